"""Where should three monitors go, if any one of them may fail?"""

import gridsec

grid = gridsec.load("case9")
plain = gridsec.place_monitors(grid, 3)
after_loss = gridsec.evaluate_monitors(grid, plain.buses, lost_monitors=1)
robust = gridsec.place_monitors(grid, 3, lost_monitors=1)
for result in (after_loss, robust):
    print(f"Monitors at {result.buses} leave {result.impact:.1f} {result.unit} once {result.worst_lost} is lost")

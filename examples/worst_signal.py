"""What does the worst attack look like?"""

import gridsec

grid = gridsec.load("case14")
placement = gridsec.place_monitors(grid)
attack = gridsec.worst_signal(grid, placement.buses, placement.worst_attack)
print(f"Up to {abs(attack.signal).max():.1f} MW at {placement.worst_attack} for {attack.time[-1]:.0f} s")
print(f"It does {attack.share:.1%} of the impact of {attack.impact:.1f} {placement.unit}, and triggers no alarm")
gridsec.plot(attack)  # matplotlib.pyplot.show() puts it on the screen

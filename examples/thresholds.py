"""Where should a monitor go, if some buses are so noisy that their alarms must be set higher?"""

import gridsec

grid = gridsec.load("case14")
threshold = {bus: 2.0 if bus >= 8 else 0.5 for bus in grid.bus.values.tolist()}  # degree²·s
print("With one threshold:", gridsec.place_monitors(grid, threshold=0.5).buses)
print("With noisy buses:", gridsec.place_monitors(grid, threshold=threshold).buses)

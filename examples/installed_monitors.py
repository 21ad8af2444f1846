"""One bus has a monitor, and only a few others have room for one. Where should the next go?"""

import gridsec

grid = gridsec.load("case14")
today = gridsec.evaluate_monitors(grid, [3])
placement = gridsec.place_monitors(grid, 1, installed=[3], candidates=[0, 5, 8, 12])
print(f"Today: {today.impact:.1f} {today.unit}")
print(f"With monitors at {placement.buses}: {placement.impact:.1f} {placement.unit}")

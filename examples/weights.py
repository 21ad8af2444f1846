"""Where should a monitor go, if one bus matters twenty times as much as the others?"""

import gridsec

grid = gridsec.load("case14")
print("With equal weights:", gridsec.place_monitors(grid).buses)
print("With bus 7 weighted:", gridsec.place_monitors(grid, weight={7: 20}).buses)

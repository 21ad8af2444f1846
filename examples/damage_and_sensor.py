"""Where should a monitor go, if flows or the frequency matter, and if it measures the frequency?"""

import gridsec

grid = gridsec.load("case9")
for damage, sensor in [("angle", "angle"), ("flow", "angle"), ("flow", "frequency"), ("frequency", "frequency")]:
    placement = gridsec.place_monitors(grid, damage=damage, sensor=sensor)
    print(f"{damage} damage, {sensor} monitor: at {placement.buses}, {placement.impact:.4g} {placement.unit}")

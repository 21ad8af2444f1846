"""A monitor costs less at a power plant, which has a data link already. What does a budget of 70 buy?"""

import gridsec

grid = gridsec.load("case14")
plants = grid.machine_bus.values.tolist()
cost = {bus: 20 if bus in plants else 45 for bus in grid.bus.values.tolist()}
placement = gridsec.place_monitors(grid, cost=cost, budget=70)
print(f"Monitors at {placement.buses} cost {placement.cost:g} and leave {placement.impact:.1f} {placement.unit}")

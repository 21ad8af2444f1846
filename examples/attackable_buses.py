"""Where should a monitor go, if the attacker can reach the power plants alone?"""

import gridsec

grid = gridsec.load("case14")
placement = gridsec.place_monitors(grid, attackable=grid.machine_bus)
print(f"A monitor at {placement.buses} leaves {placement.impact:.1f} {placement.unit}, from {placement.worst_attack}")

"""Where should a monitor go, if the attacker controls a share of each load?"""

import gridsec

placement = gridsec.place_monitors(gridsec.load("case14"), exposure="load")
print(f"A monitor at {placement.buses} leaves {placement.impact:.1f} {placement.unit}, from {placement.worst_attack}")

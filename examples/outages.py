"""Where should two monitors go, if the attack may come while any one circuit is out?"""

import gridsec

placement = gridsec.place_monitors(gridsec.load("case9"), 2, outages="n-1")
print(f"Monitors at {placement.buses} leave {placement.impact:.1f} {placement.unit}")
print(f"The worst attack is at {placement.worst_attack}, while {placement.worst_outage} is out")
print(f"Skipped, as their loss splits the grid: {placement.skipped_outages}")

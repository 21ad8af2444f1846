"""Which other buses would do nearly as well?"""

import gridsec

placement = gridsec.place_monitors(gridsec.load("case14"), 2)
print(placement.buses, placement.impact)
print(placement.alternatives(within=0.1))

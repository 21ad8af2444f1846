"""Where do PMUs leave the least oscillation unseen?"""

import gridsec

print(gridsec.place_monitors(gridsec.load("case14"), 3, sensor="pmu"))

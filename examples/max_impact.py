"""How many PMUs keep every unseen swing to 10 MW RMS?"""

import gridsec

print(gridsec.place_monitors(gridsec.load("case14"), sensor="pmu", max_impact=10))

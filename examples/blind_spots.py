"""Where does the grid amplify an oscillating load most?"""

import gridsec

spots = gridsec.blind_spots(gridsec.load("case14"), [], sensor="pmu", source_mw=1)
print(spots[["impact", "hz", "circuit"]].to_pandas().nlargest(3, "impact"))

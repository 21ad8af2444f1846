"""Does the choice survive other machine data, another attack energy, and the real power flow?"""

import gridsec

study = gridsec.sensitivity(gridsec.load("case9"), n_monitors=1)
print(study.reset_coords()[["impact", "regret", "buses"]].to_pandas())
print(study.attrs["summary"])
print(study.attrs["power_flow"])
gridsec.plot(study)  # matplotlib.pyplot.show() puts it on the screen

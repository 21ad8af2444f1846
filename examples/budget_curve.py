"""When does one more monitor stop paying?"""

import gridsec

curve = gridsec.budget_curve(gridsec.load("case9"), max_monitors=8)
print(curve[["impact", "saving", "buses"]].to_pandas())
print(curve.attrs["summary"])
gridsec.plot(curve)  # matplotlib.pyplot.show() puts it on the screen

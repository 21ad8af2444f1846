"""Where should one monitor go?"""

import pandapower.networks as pn

import gridsec

placement = gridsec.place_monitors(pn.case14())
print(placement)

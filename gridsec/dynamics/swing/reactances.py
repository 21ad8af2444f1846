"""How far power at a bus moves that bus's angle at once."""

import numpy as np
import xarray as xr

from gridsec.dynamics.swing.equations import swing_equations
from gridsec.dynamics.swing.island import Island


def self_reactances(grid: xr.Dataset) -> np.ndarray:
    """F_ii of each visible bus: how far power there moves its angle at once.

    It is the flat model's at any operating point, so that both answer the same question.
    """
    equations = swing_equations(grid, "flat")
    result = np.zeros(equations.network.n_buses)
    for number in np.unique(equations.island[equations.dynamic]):
        island = Island(equations, number)
        result[island.buses] = island.self_reactances()
    return result[~grid["hidden"].values.astype(bool)]

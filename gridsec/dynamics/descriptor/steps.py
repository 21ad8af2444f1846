"""A time series of power through the linear equations."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsec.dynamics.descriptor.equations import Equations


def integrate(equations: Equations, buses: list[int], time: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The readings over (time, reading) under power over (time, bus), from rest and by the trapezoidal rule."""
    a, b, mass = equations.a, equations.b[:, buses].toarray(), equations.mass
    factors = lru_cache(8)(lambda step: splu(sparse.csc_array(sparse.diags_array(2 * mass / step) - a)))
    x, rate = np.zeros((2, len(mass)))
    readings = np.zeros((len(time), len(equations.readings)))
    for k in range(1, len(time)):
        step = float(f"{time[k] - time[k - 1]:.9g}")  # equal steps differ by rounding, and share one factorisation
        x = factors(step).solve(2 * mass / step * x + rate + b @ power[k])
        rate = (a @ x + b @ power[k]) * (mass != 0)
        readings[k] = x[equations.readings]
    return readings

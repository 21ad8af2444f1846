"""A time series of power through the nonlinear equations of ANDES."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.andes.parts import Device
from gridsec.adapters.andes.system import start_system
from gridsec.adapters.notes import quiet
from gridsec.errors import GridsecError

STEP_TOLERANCE = 1e-4
"""Of Newton's last correction, as a share of the largest power in per unit. A fixed one would hide a small signal."""

ROUNDING = 1e-11
"""Per unit. Newton's method gets no nearer."""


def stored_devices(grid: xr.Dataset) -> list[Device]:
    """Those that the grid's linear model was made from."""
    columns = (grid[f"device_{name}"].values.tolist() for name in ("model", "unit", "bus", "data"))
    return [Device(model, unit, bus, json.loads(data)) for model, unit, bus, data in zip(*columns, strict=True)]


def simulate(grid: xr.Dataset, buses: Sequence[int], time: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The readings over (time, reading) under MW over (time, bus), from rest and by the trapezoidal rule.

    They are each bus's change of angle in degrees, and then the relative change of its voltage.
    """
    n, devices = grid.sizes["bus"], stored_devices(grid)
    with quiet():
        try:
            system = start_system(grid, devices, buses).system
        except (KeyError, ValueError, IndexError) as error:
            raise GridsecError(f"the grid's devices are damaged ({error}); make it again from its source") from error
        steps = system.TDS
        steps.config.tol = max(STEP_TOLERANCE * np.abs(power).max() / BASE_MVA, ROUNDING)
        steps.config.g_scale = steps.config.linesearch = steps.config.reset_tiny = 0
        angle, magnitude = system.Bus.a.v[:n].copy(), system.Bus.v.v[:n].copy()
        readings = np.zeros((len(time), 2 * n))
        for k in range(1, len(time)):
            system.ZIP.pp0.v[:] = -power[k] / BASE_MVA
            system.dae.t[...], steps.h = time[k], time[k] - time[k - 1]
            if not steps.itm_step():
                raise GridsecError(
                    f"the nonlinear simulation breaks down after {time[k]:.4g} s, under {np.abs(power[k]).sum():.4g} "
                    "MW, so the linear model does not hold for a signal this large; add monitors, or limit the attack"
                )
            readings[k] = np.r_[np.degrees(system.Bus.a.v[:n] - angle), system.Bus.v.v[:n] / magnitude - 1]
    return readings

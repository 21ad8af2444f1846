"""A time series of power through the nonlinear equations of ANDES."""

import json
from collections.abc import Sequence
from functools import lru_cache
from math import comb
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.andes.linearise import jacobian, open_empty_dead_bands
from gridsec.adapters.andes.records import Device
from gridsec.adapters.andes.system import start_system
from gridsec.errors import GridsecError
from gridsec.runtime.settings import quiet

STEP_TOLERANCE = 1e-4
"""Of Newton's last correction, as a share of the largest power in per unit. A fixed one would hide a small signal."""

ROUNDING = 1e-9
"""Per unit. Newton's method gets no nearer."""

PREDICTED_FROM, MOST_ROUNDS = 5, 8
"""The steps that a prediction goes by, and the corrections after which it is given up."""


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
        stepper = _Stepper(system, max(STEP_TOLERANCE * np.abs(power).max() / BASE_MVA, ROUNDING))
        angle, magnitude = system.Bus.a.v[:n].copy(), system.Bus.v.v[:n].copy()
        readings = np.zeros((len(time), 2 * n))
        for k in range(1, len(time)):
            system.ZIP.pp0.v[:] = -power[k] / BASE_MVA
            if not stepper.advance(time[k]):
                raise GridsecError(
                    f"the nonlinear simulation breaks down after {time[k]:.4g} s, under {np.abs(power[k]).sum():.4g} "
                    "MW, so the linear model does not hold for a signal this large; add monitors, or limit the attack"
                )
            readings[k] = np.r_[np.degrees(system.Bus.a.v[:n] - angle), system.Bus.v.v[:n] / magnitude - 1]
    return readings


class _Stepper:
    """The trapezoidal rule on the equations of ANDES.

    Working them out is what takes the time. So a step starts from a prediction, and is corrected with the Jacobian at
    rest, which mostly takes two rounds. One that needs many, as when a limit is reached, is left to ANDES.
    """

    def __init__(self, system: Any, tolerance: float) -> None:
        self._system, self._dae, self._tolerance, self._time = system, system.dae, tolerance, 0.0
        config = system.TDS.config
        config.tol, config.g_scale, config.linesearch, config.reset_tiny = tolerance, 0, 0, 0
        open_empty_dead_bands(system)
        at_rest, mass = jacobian(system), sparse.diags_array(np.r_[self._dae.Tf, np.zeros(self._dae.m)])
        self._factors = lru_cache(8)(lambda step: splu(sparse.csc_array(2 / step * mass - at_rest)))
        self._rates, self._step = np.zeros(self._dae.n), 0.0
        self._latest = [np.r_[self._dae.x, self._dae.y]]
        """The unknowns after the last equal steps, the newest first."""

    def advance(self, time: float) -> bool:
        """Take one step, to this time. False if the equations have no solution there."""
        step = float(f"{time - self._time:.9g}")  # equal steps differ by rounding
        self._latest = self._latest[: PREDICTED_FROM if step == self._step else 1]
        self._dae.t[...], self._time, self._step = time, time, step
        if not self._correct_prediction():
            self._put(self._latest[0])
            self._dae.f[:], self._system.TDS.h, self._latest = self._rates, step, []
            if not self._system.TDS.itm_step():
                return False
            self._rates = self._dae.f.copy()
        self._latest.insert(0, np.r_[self._dae.x, self._dae.y])
        return True

    def _put(self, unknowns: np.ndarray) -> None:
        self._dae.x[:], self._dae.y[:] = np.split(unknowns, [self._dae.n])
        self._system.vars_to_models()

    def _correct_prediction(self) -> bool:
        system, dae, known = self._system, self._dae, len(self._latest)
        try:
            factors = self._factors(self._step)
        except RuntimeError:
            return False

        def rates() -> np.ndarray:
            return 2 / self._step * dae.Tf * (dae.x - self._latest[0][: dae.n]) - self._rates

        self._put(np.dot([(-1) ** k * comb(known, k + 1) for k in range(known)], self._latest))
        for rounds in range(MOST_ROUNDS):
            # Unless the error is said to be small, ANDES looks at no limit in the first rounds.
            system.TDS.niter, system.TDS.mis = rounds, [0.0]
            system.TDS.fg_update(models=system.exist.pflow_tds)
            is_free = np.ones(dae.n)
            for limiter in system.antiwindups:
                for places, _, _ in limiter.x_set:
                    is_free[places] = 0
            correction = factors.solve(np.r_[(dae.f - rates()) * is_free, dae.g])
            self._put(np.r_[dae.x, dae.y] + correction)
            if np.abs(correction).max() <= self._tolerance:
                self._rates = rates() * is_free
                return True
        return False

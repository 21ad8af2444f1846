"""Theorem 2's program with each z between two bounds, as Clarabel solves it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.cases import Cases
from gridsec.impact.energy.engine import EnergyEngine
from gridsec.search.choice import Choice

BIG_M = 2.0
"""In units of one known set's impact. A better set has δ γ ≤ Q < 1, so none is cut off; more would blunt the bounds."""


class Relaxed(NamedTuple):
    """What the solver made of one branch."""

    bound: float | None
    """On every set in the branch that is below the big M. None unless the solver reached its full accuracy."""
    z: np.ndarray
    """Of the candidates. It only guides the search, so a rough one will do."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """cvxpy compiles it once, in the process that first solves it, as the bounds on z are parameters."""

    engine: EnergyEngine
    cases: Cases
    choice: Choice
    scale: float
    """The impact of one known set."""

    @cached_property
    def _program(self) -> Any:
        import cvxpy as cp  # slow to import

        from gridsec.impact.energy.sdp import dissipation, well_scaled

        choice, n = self.choice, len(self.choice.candidates)
        # The installed monitors follow the candidates, with z held at 1.
        watched = np.r_[choice.candidates, choice.installed].astype(int)
        z, worst = cp.Variable(len(watched), name="z"), cp.Variable()
        constraints = [z >= cp.Parameter(len(watched), name="lowest"), z <= cp.Parameter(len(watched), name="highest")]
        if n:
            unit = choice.prices.max() or 1.0
            constraints.append(choice.prices / unit @ z[:n] <= choice.room([]) / unit)
        for number in range(len(self.cases)):
            # A plant's scaling has made δ and A_e 1.
            plant = well_scaled(self.engine.plant(self.cases[number], richness=None).watching(watched), self.scale)
            gamma, beta = cp.Variable(len(watched), nonneg=True), cp.Variable(plant.b.shape[1], nonneg=True)
            constraints += [cp.sum(gamma) + cp.sum(beta) <= worst, gamma <= BIG_M * z]
            constraints += dissipation(plant, gamma, beta, self.engine.terms.until_damage)
        return cp.Problem(cp.Minimize(worst), constraints)

    def solve(self, task: tuple[np.ndarray, np.ndarray, float]) -> Relaxed:
        """From the lowest and the highest z of the candidates, and the seconds that Clarabel may take."""
        from gridsec.impact.energy.sdp import solve

        lowest, highest, seconds = task
        program, held = self._program, np.ones(len(self.choice.installed))
        program.param_dict["lowest"].value = np.r_[lowest, held]
        program.param_dict["highest"].value = np.r_[highest, held]
        try:
            value = solve(program, "CLARABEL", time_limit=seconds, warm_start=False)
        except GridsecError:
            return Relaxed(None, (lowest + highest) / 2)
        z = np.clip(program.var_dict["z"].value[: len(lowest)], 0, 1)
        return Relaxed(self.scale * value if program.status == "optimal" else None, z)

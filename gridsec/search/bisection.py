"""The steps of :mod:`.loop` for an engine whose cuts come in bulk, as those of PMUs do.

With many monitors, the next better set is only a little better. So this asks for a much better one, and bisects towards
the level at which none is left. Only the cuts of that last level are put through the full equations.
"""

import numpy as np

from gridsec.runtime.deadline import Deadline
from gridsec.search.first_guess import BOLDEST_STEP
from gridsec.search.loop import MARGIN, ConstraintGeneration, Round
from gridsec.search.separation import Effort, WorstCase

ROUND_TIME = 0.75
"""The share of the time left that a round may take. It is large, as a verification is mostly one screening."""

NARROWEST_BRACKET = 1.01
"""The ratio of two levels between which bisection does not pay."""


class BisectingGeneration(ConstraintGeneration):
    """Constraint generation that bisects on the level."""

    _too_low = 0.0
    """The highest level at which the master problem has been infeasible on the way."""

    def _start_round(self) -> Round:
        return Round(self._deadline.share(ROUND_TIME))

    def _next_level(self, current: Round) -> float:
        highest = super()._next_level(current)
        # A set that fails its verification is mostly one swap away from another that is as good as it seemed.
        just_above_bound = self._infeasible_level * self._step
        if self._too_low < just_above_bound < highest:
            return just_above_bound
        lowest = max(self._too_low, highest / BOLDEST_STEP)
        if highest <= lowest * NARROWEST_BRACKET:
            return highest
        return float(np.sqrt(lowest * highest))

    def _ends_round(self, current: Round, level: float, deadline: Deadline) -> bool:
        if level < self._upper_estimate / self._step:
            self._too_low = level
            return False
        return self._confirm_infeasible(current, level, deadline)

    def _separate(self, current: Round, monitors: tuple[int, ...], level: float) -> WorstCase:
        """Look for many cuts at once. A set may miss the level, and still be the best so far."""
        to_beat = self._upper_estimate / self._separation_error
        worst = self._separation.find_cuts(monitors, level * MARGIN, Effort.BULK, upper_cutoff=to_beat)
        if self._seeming_impact(worst) < self._upper_estimate:
            self._accept(current, worst)
        else:
            current.refute(worst, level)
        return worst

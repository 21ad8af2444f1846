"""The cheapest monitors that keep the impact at or below a target.

This is constraint generation with the level fixed at the target, and the price as the master problem's objective. Its
cheapest set is tried, and each signal that does more adds a cut. So the price only rises, and the first set that no
attack refutes is the cheapest.
"""

from contextlib import suppress
from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from gridsec.errors import GridsecError
from gridsec.limits import MAX_LOSSES
from gridsec.runtime.deadline import Deadline, OutOfTimeError, current_deadline, time_is_up
from gridsec.runtime.terminal import Report
from gridsec.search.feasible import FeasibleSet
from gridsec.search.guessing import guessing_pays
from gridsec.search.loop import MARGIN, STEP_SHARE
from gridsec.search.master import MasterProblem
from gridsec.search.separation import Effort, WorstCase
from gridsec.search.verification import Verifier

ON_TARGET = 1 + 1e-6
"""A signal must pass the target by this factor to rule a set out. Nearer than that, rounding decides."""

FINEST_TOLERANCE = 1e-5
"""The tolerance for a set whose bounds lie on both sides of the target."""

CHEAPER = 1 - 1e-9
"""A set is cheaper than another below this share of its price, which is well clear of the rounding in a budget."""

MOST_MONITORS = 150
"""The least impact that can be had is sought with up to so many monitors."""


class UnreachableError(Exception):
    """No set meets the target. The least impact lies between ``lower`` and ``upper``, which may be infinite."""

    def __init__(self, lower: float, upper: float) -> None:
        super().__init__(lower, upper)
        self.lower = lower
        self.upper = upper


class Reached(NamedTuple):
    """The end of a search for the cheapest set."""

    feasible: FeasibleSet
    """The sets that cost no more than the one that was found, which is their start."""
    worst: WorstCase | None
    """The found set's worst case. None where the time ran out before any set met the target."""
    is_cheapest: bool
    """Whether it is proved that no cheaper set meets the target."""


class TargetSearch:
    """One search for the cheapest set that meets a target."""

    def __init__(self, verifier: Verifier, master: MasterProblem, target: float, report: Report) -> None:
        self._verifier = verifier
        self._finest_verifier: Verifier | None = None
        self._master = master
        self._feasible = master.feasible
        self._target = target
        self._level = target * ON_TARGET
        self._report = report

    def run(self) -> Reached:
        """Return the cheapest set, or raise :class:`UnreachableError` if all candidates together miss the target."""
        master = self._master
        deadline = current_deadline().share(1.0)  # Ctrl-C ends it at once
        best = None
        chosen = self._feasible.start
        budget = self._feasible.budgets[0]
        with suppress(OutOfTimeError):
            while not deadline.expired():
                master.set_budget(budget, chosen)
                cheapest = master.cheapest(self._level, deadline)
                if cheapest is None:
                    if master.confirm(self._level, 0.0, deadline) is None:
                        continue  # a reduced model has misled
                    if best is None:
                        raise self._unreachable()
                    return self._reached(best, is_cheapest=True)

                chosen = cheapest
                price = float(self._feasible.prices[0, chosen].sum())
                master.set_budget(price, chosen)
                self._report(f"no fewer or cheaper monitors than {price:g} will do: searching", 0, None)
                if found := self._try_sets_at_this_price(chosen, deadline):
                    best = found
                    budget = self._price(best.monitors) * CHEAPER
                    if not budget and not deadline.expired():  # nothing is cheaper than a free set
                        return self._reached(best, is_cheapest=True)
        if best is None:
            return Reached(self._no_dearer_than(chosen), None, is_cheapest=False)
        return self._reached(best, is_cheapest=False)

    def _try_sets_at_this_price(self, chosen: list[int], deadline: Deadline) -> WorstCase | None:
        """Return the first set that meets the target, of ``chosen`` and those that the local search then proposes."""
        monitors: tuple[int, ...] | None = self._feasible.monitors(chosen)
        while monitors is not None and not deadline.expired():
            if worst := self._meets_target(monitors):
                return worst
            monitors = self._master.solve_locally(self._level, deadline)
        return None

    def _meets_target(self, monitors: tuple[int, ...]) -> WorstCase | None:
        """Return a set's worst case if it meets the target. Either way, add its cuts."""
        cutoff = self._level * MARGIN
        separation = self._verifier.separation
        if guessing_pays(separation):
            # The first sets are blind to most of a large grid, which makes their attacks very slow to solve.
            quick = separation.find_cuts(monitors, cutoff, Effort.MINIMAL_BULK)
            if quick.signals:
                self._master.add_cuts(quick.signals)
                return None
        worst = self._verifier.refute_or_verify(monitors, cutoff)
        if worst.lower < cutoff and worst.upper > self._target and not time_is_up():
            with suppress(GridsecError):  # where rounding allows no closer bounds, those that there are must do
                self._finest_verifier = self._finest_verifier or self._verifier.with_tolerance(FINEST_TOLERANCE)
                worst = self._finest_verifier.verify(monitors, cutoff)
        self._master.add_cuts(worst.signals)
        if worst.lower >= cutoff or (time_is_up() and worst.upper > self._target):
            return None
        return worst

    def _price(self, monitors: tuple[int, ...]) -> float:
        return float(self._feasible.prices[0] @ np.isin(self._feasible.candidates, monitors))

    def _no_dearer_than(self, chosen: list[int]) -> FeasibleSet:
        return replace(self._feasible, budgets=self._feasible.prices[:, chosen].sum(axis=1), start=chosen)

    def _reached(self, best: WorstCase, *, is_cheapest: bool) -> Reached:
        return Reached(self._no_dearer_than(self._feasible.positions(best.monitors)), best, is_cheapest)

    def _unreachable(self) -> UnreachableError:
        """Bound the impact with a monitor at every candidate, by a set that grows until it does as well."""
        separation = self._verifier.separation
        step = 1 + STEP_SHARE * separation.tolerance
        chosen = self._feasible.start
        lower = self._level
        while len(chosen) <= MOST_MONITORS and not time_is_up():
            lower = max(lower, self._master.unavoidable_damage())
            if lower == np.inf:
                break
            chosen = self._master.extended(chosen, lower * step)
            monitors = self._feasible.monitors(chosen)
            if comb(len(monitors), separation.lost) > MAX_LOSSES:
                break
            cutoff = lower * step * MARGIN
            worst = self._verifier.refute_or_verify(monitors, cutoff)
            if worst.lower < cutoff:
                return UnreachableError(lower, worst.upper)
            self._master.add_cuts(worst.signals)
        return UnreachableError(lower, np.inf)

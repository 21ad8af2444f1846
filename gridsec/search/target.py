"""The cheapest monitors that keep the impact at or below a target.

At one level the cover has one set of rows. Its cheapest set is tried, and each signal that does more adds a row. So the
price only rises, and the first set that no attack refutes is the cheapest.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from gridsec.errors import GridsecError
from gridsec.limits import MAX_LOSSES
from gridsec.runtime.deadline import OutOfTimeError, time_is_up, was_interrupted
from gridsec.search.feasible import FeasibleSet, check_losses
from gridsec.search.loop import MARGIN, SEARCHED
from gridsec.search.master import MasterProblem
from gridsec.search.separation import WorstCase, sweep
from gridsec.search.verification import Verifier

ON_TARGET = 1 + 1e-6
"""A signal must pass the target by this factor to rule a set out. Nearer than that, rounding decides."""

CHEAPER = 1 - 1e-9

MOST_MONITORS = 150
"""The least impact that can be had is sought with up to so many."""


class UnreachableError(Exception):
    """No set meets the target. The least impact lies between ``args``, of which the second may be infinite."""


class Reached(NamedTuple):
    """The choice of all sets that cost no more than the one found, which is its start."""

    feasible: FeasibleSet
    worst: WorstCase | None
    """None where the time ran out before any set met the target."""
    is_cheapest: bool


def attacked(verifier: Verifier, monitors: tuple[int, ...], upper_cutoff: float) -> WorstCase:
    """Ever closer looks, until one finds so much damage or all cases are checked."""
    separation = verifier.separation
    if unwatched := verifier.unwatched(monitors):
        return unwatched
    check_losses(separation.lost, max(len(monitors), separation.lost + 1))
    if separation.strategy.in_bulk:
        worst = sweep(separation, monitors, upper_cutoff, upper_cutoff)
    elif (worst := separation.probe(monitors, upper_cutoff, time_is_up)).lower < upper_cutoff:
        worst = separation.hunt(monitors, upper_cutoff, time_is_up)
    return worst if worst.lower >= upper_cutoff else verifier.verify(monitors, upper_cutoff)


class Target:
    """``finer`` makes a prover with a far smaller tolerance, for a set whose bounds lie on both sides of the target."""

    def __init__(self, verifier: Verifier, finer: Callable[[], Verifier], master: MasterProblem, target: float) -> None:
        self._verifier, self._finer, self._master, self._target = verifier, finer, master, target
        self._feasible = master.feasible

    def reach(self, report: Callable[[float], None]) -> Reached:
        """Raises :class:`UnreachableError` where all candidates together do not meet the target."""
        master, level = self._master, self._target * ON_TARGET
        best, chosen, most = None, self._feasible.start, self._feasible.budgets[0]

        def stop() -> bool:
            return time_is_up() or was_interrupted()

        with suppress(OutOfTimeError):
            while not stop():
                master.limit(most, chosen)
                cheapest = master.cheapest(level, stop) if most >= 0 else None
                if cheapest is None:
                    if most >= 0 and master.confirm(level, 0.0, stop) is None:
                        continue
                    if best is None:
                        raise UnreachableError(*self._least(level))
                    return self._reached(best, is_cheapest=True)
                chosen, price = cheapest, float(self._feasible.prices[0, cheapest].sum())
                master.limit(price, chosen)
                report(price)
                monitors: tuple[int, ...] | None = self._feasible.monitors(chosen)
                while monitors is not None and not stop():
                    if (worst := self._meets(monitors, level)) is not None:
                        best, most = worst, self._price(monitors) * CHEAPER or -1.0
                        break
                    monitors = master.guess(level, stop)
        if best is not None:
            return self._reached(best, is_cheapest=False)
        return Reached(self._within(chosen), None, False)

    def _price(self, monitors: tuple[int, ...]) -> float:
        return float(self._feasible.prices[0] @ np.isin(self._feasible.candidates, monitors))

    def _within(self, chosen: list[int]) -> FeasibleSet:
        return replace(self._feasible, budgets=self._feasible.prices[:, chosen].sum(axis=1), start=chosen)

    def _reached(self, best: WorstCase, *, is_cheapest: bool) -> Reached:
        return Reached(
            self._within(np.flatnonzero(np.isin(self._feasible.candidates, best.monitors)).tolist()), best, is_cheapest
        )

    def _meets(self, monitors: tuple[int, ...], level: float) -> WorstCase | None:
        """The worst case if it meets the target. If not, its signals join the cover."""
        worst = attacked(self._verifier, monitors, level * MARGIN)
        if worst.lower < level * MARGIN and worst.upper > self._target and not time_is_up():
            with suppress(GridsecError):  # where rounding allows no closer bounds, those that there are must do
                worst = self._finer().verify(monitors, level * MARGIN)
        self._master.add(worst.signals)
        if worst.lower >= level * MARGIN or (time_is_up() and worst.upper > self._target):
            return None
        return worst

    def _least(self, level: float) -> tuple[float, float]:
        """Bounds on the impact with every candidate, from a set that grows until it does as well."""
        master, step = self._master, 1 + SEARCHED * self._verifier.separation.tolerance
        chosen, lower = self._feasible.start, level
        while len(chosen) <= MOST_MONITORS and not time_is_up():
            lower = max(lower, master.past_every_monitor())
            if lower == np.inf:
                break
            chosen = master.extended(chosen, lower * step)
            monitors = self._feasible.monitors(chosen)
            if comb(len(monitors), self._verifier.separation.lost) > MAX_LOSSES:
                break
            worst = attacked(self._verifier, monitors, lower * step * MARGIN)
            if worst.lower < lower * step * MARGIN:
                return lower, worst.upper
            master.add(worst.signals)
        return lower, np.inf

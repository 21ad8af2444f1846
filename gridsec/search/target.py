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
from gridsec.runtime.clock import OutOfTimeError, was_interrupted
from gridsec.search.choice import Choice, check_losses
from gridsec.search.cover import Cover
from gridsec.search.descent import MARGIN, SEARCHED
from gridsec.search.prover import Prover
from gridsec.search.solution import WorstCase
from gridsec.search.sweep import sweep

ON_TARGET = 1 + 1e-6
"""A signal must pass the target by this factor to rule a set out. Nearer than that, rounding decides."""

CHEAPER = 1 - 1e-9

MOST_MONITORS = 150
"""The least impact that can be had is sought with up to so many."""


class UnreachableError(Exception):
    """No set meets the target. The least impact lies between ``args``, of which the second may be infinite."""


class Reached(NamedTuple):
    """The choice of all sets that cost no more than the one found, which is its start."""

    choice: Choice
    worst: WorstCase | None
    """None where the time ran out before any set met the target."""
    is_cheapest: bool


def attacked(prover: Prover, monitors: tuple[int, ...], too_much: float) -> WorstCase:
    """Ever closer looks, until one finds so much damage or all cases are checked."""
    shortlist, engine = prover.shortlist, prover.shortlist.engine
    if unwatched := prover.unwatched(monitors):
        return unwatched
    check_losses(shortlist.lost, max(len(monitors), shortlist.lost + 1))
    if engine.ranks_closely:
        worst = sweep(shortlist, monitors, too_much, too_much)
    elif (worst := shortlist.probe(monitors, too_much, engine.stop)).lower < too_much:
        worst = shortlist.hunt(monitors, too_much, engine.stop)
    return worst if worst.lower >= too_much else prover.verify(monitors, too_much)


class Target:
    """``finer`` makes a prover with a far smaller tolerance, for a set whose bounds lie on both sides of the target."""

    def __init__(self, prover: Prover, finer: Callable[[], Prover], cover: Cover, target: float) -> None:
        self._prover, self._finer, self._cover, self._target = prover, finer, cover, target
        self._choice, self._engine = cover.choice, prover.shortlist.engine

    def reach(self, report: Callable[[float], None]) -> Reached:
        """Raises :class:`UnreachableError` where all candidates together do not meet the target."""
        cover, level = self._cover, self._target * ON_TARGET
        best, chosen, most = None, self._choice.start, self._choice.budgets[0]

        def stop() -> bool:
            return self._engine.stop() or was_interrupted()

        with suppress(OutOfTimeError):
            while not stop():
                cover.limit(most, chosen)
                cheapest = cover.cheapest(level, stop) if most >= 0 else None
                if cheapest is None:
                    if most >= 0 and cover.confirm(level, 0.0, stop) is None:
                        continue
                    if best is None:
                        raise UnreachableError(*self._least(level))
                    return self._reached(best, is_cheapest=True)
                chosen, price = cheapest, float(self._choice.prices[0, cheapest].sum())
                cover.limit(price, chosen)
                report(price)
                monitors: tuple[int, ...] | None = self._choice.monitors(chosen)
                while monitors is not None and not stop():
                    if (worst := self._meets(monitors, level)) is not None:
                        best, most = worst, self._price(monitors) * CHEAPER or -1.0
                        break
                    monitors = cover.guess(level, stop)
        if best is not None:
            return self._reached(best, is_cheapest=False)
        return Reached(self._within(chosen), None, False)

    def _price(self, monitors: tuple[int, ...]) -> float:
        return float(self._choice.prices[0] @ np.isin(self._choice.candidates, monitors))

    def _within(self, chosen: list[int]) -> Choice:
        return replace(self._choice, budgets=self._choice.prices[:, chosen].sum(axis=1), start=chosen)

    def _reached(self, best: WorstCase, *, is_cheapest: bool) -> Reached:
        return Reached(
            self._within(np.flatnonzero(np.isin(self._choice.candidates, best.monitors)).tolist()), best, is_cheapest
        )

    def _meets(self, monitors: tuple[int, ...], level: float) -> WorstCase | None:
        """The worst case if it meets the target. If not, its signals join the cover."""
        worst = attacked(self._prover, monitors, level * MARGIN)
        if worst.lower < level * MARGIN and worst.upper > self._target and not self._engine.stop():
            with suppress(GridsecError):  # where rounding allows no closer bounds, those that there are must do
                worst = self._finer().verify(monitors, level * MARGIN)
        self._cover.add(worst.signals)
        if worst.lower >= level * MARGIN or (self._engine.stop() and worst.upper > self._target):
            return None
        return worst

    def _least(self, level: float) -> tuple[float, float]:
        """Bounds on the impact with every candidate, from a set that grows until it does as well."""
        cover, step = self._cover, 1 + SEARCHED * self._prover.shortlist.tolerance
        chosen, lower = self._choice.start, level
        while len(chosen) <= MOST_MONITORS and not self._engine.stop():
            lower = max(lower, cover.past_every_monitor())
            if lower == np.inf:
                break
            chosen = cover.extended(chosen, lower * step)
            monitors = self._choice.monitors(chosen)
            if comb(len(monitors), self._prover.shortlist.lost) > MAX_LOSSES:
                break
            worst = attacked(self._prover, monitors, lower * step * MARGIN)
            if worst.lower < lower * step * MARGIN:
                return lower, worst.upper
            cover.add(worst.signals)
        return lower, np.inf

"""The cases that were ever among the worst. Their signals are kept, and refute most sets of monitors at once."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gridsec.impact.cases import Case, Cases
from gridsec.impact.engine import Attack, Engine, Signal
from gridsec.search.batch import Loss, worst_loss
from gridsec.search.solution import WorstCase

ROUGH = 1 / 8
"""The share of the user's tolerance for a set that may be dropped again."""

ALL_LISTED = 24
"""With no more cases than this, all are listed from the start."""

PROBED, RANKED = 4, 8
"""How many listed cases a probe tries, and how many cases a hunt takes from the ranking at a time."""

CLEARLY = 1.05
"""A probe ends with a signal that refutes a set by this factor. One that barely does would refute few others."""

MANY_TESTS = 1000
"""More than any case takes, but still a quick look, which proves no upper bound."""

CLOSE = 0.85
"""A hunt looks for new signals in the cases whose known ones come this close to the worst."""

FEWEST_GLANCED, GLANCED_AMONG, MOST_GLANCES, NEWS = 60, 2000, 8, 1.02
"""A glance pays from so many attack sets. It tries a few of the highest, and keeps those signals that
beat the known ones by this factor."""

LEADERS = 12
"""The neighbourhoods that come first in a ranking."""

MOST_STATES_GLANCED = 16
"""With more, the scores of all cost more than a probe."""

NEIGHBOURHOOD = 0.25
"""A case is passed over where another's signal is this loud, beside that one's own bus. It would ask for the same."""


def apart_from(signal: Signal, case: Case, pending: np.ndarray, cases: Cases, level: float) -> np.ndarray:
    """The pending cases that attack some bus outside the neighbourhood where this case's signal rings at a level."""
    use = signal.use[:-1]
    near = use > max(1 / level, NEIGHBOURHOOD * use[list(case.attacked)].max())
    return pending[~near[cases.sets[pending % len(cases.sets)]].all(axis=1)]


class Shortlist:
    """Finds lower bounds on the impact against a set of monitors."""

    def __init__(self, engine: Engine, cases: Cases, lost: int, tolerance: float) -> None:
        self.engine, self.cases, self.lost, self.tolerance = engine, cases, lost, tolerance
        self._attacks: dict[int, Attack] = {}
        self._scored: tuple[tuple[int, ...], np.ndarray] | None = None
        if len(cases) <= ALL_LISTED:
            self.add(range(len(cases)))

    def __len__(self) -> int:
        return len(self._attacks)

    def __contains__(self, number: int) -> bool:
        return number in self._attacks

    def add(self, numbers: Iterable[int]) -> list[int]:
        """List these cases, and return the new ones. Once the time is up, one in all is enough."""
        new = []
        for number in numbers:
            if number not in self._attacks and not (self._attacks and self.engine.stop()):
                self._attacks[number] = self.engine.attack(self.cases[number])
                new.append(number)
        return new

    def worst_first(self, monitors: tuple[int, ...]) -> list[int]:
        """The listed cases, by the damage of their best known signal."""
        return sorted(self._attacks, key=lambda number: -self._attacks[number].known_lower(monitors, self.lost))

    def bound(self, worst: WorstCase, number: int, share: float, **limits: float) -> tuple[WorstCase, Loss]:
        """Bound one listed case to a share of the tolerance. It becomes the worst case if it is worse."""
        loss = worst_loss(
            self._attacks[number], worst.monitors, self.lost, share * self.tolerance, self.engine.stop, **limits
        )
        if worst.case is None or loss.bounds.lower > worst.lower:
            case = self.cases[number]
            earlier = worst.signals[:-1] if case == worst.case else worst.signals
            signals = (*earlier, loss.bounds.signal)
            worst = replace(worst, lower=loss.bounds.lower, case=case, left=loss.left, signals=signals)
        return worst, loss

    def glance(self, monitors: tuple[int, ...], known: float, stop: Callable[[], bool]) -> list[Signal]:
        """Quick signals from all over the grid that do clearly more than a ``known`` damage."""
        cases, signals = self.cases, []
        if len(cases.sets) < FEWEST_GLANCED or cases.n_states > MOST_STATES_GLANCED:
            return []
        scores = self.scores(monitors, stop)
        pending = np.argsort(-scores, kind="stable")[:GLANCED_AMONG]
        pending = pending[scores[pending] > max(known, scores.max() / 2)]
        for _ in range(MOST_GLANCES):
            if not len(pending) or stop():
                break
            case, pending = cases[pending[0]], pending[1:]
            signal = self.engine.quick_signal(case, monitors, self.lost)
            if signal and (damage := signal.damage(monitors, self.lost)) > NEWS * known:
                signals.append(signal)
                pending = apart_from(signal, case, pending, cases, damage)
        return signals

    def probe(self, monitors: tuple[int, ...], too_much: float, stop: Callable[[], bool]) -> WorstCase:
        """A quick look at the listed cases that seem worst. It ends once the damage is ``too_much``."""
        if not self._attacks:
            return self.hunt(monitors, too_much, stop)
        worst, found = self._mix(WorstCase(monitors), self.worst_first(monitors)[:PROBED], CLEARLY * too_much)
        if worst.lower < too_much:
            worst = self.bound(worst, max(found, key=found.__getitem__), ROUGH, too_much=too_much, tests=1)[0]
        return worst

    def hunt(self, monitors: tuple[int, ...], too_much: float, stop: Callable[[], bool]) -> WorstCase:
        """A closer look at every listed case, and at the next cases of the ranking for as long as one is worse."""
        worst = self._examine(WorstCase(monitors), self.worst_first(monitors), too_much)
        if worst.lower >= too_much or len(self) == len(self.cases):
            return worst
        order = self.rank(monitors, stop)
        for start in range(0, len(order), RANKED):
            before = worst
            worst = self._examine(worst, self.add(order[start : start + RANKED].tolist()), too_much)
            if worst.case == before.case or worst.lower >= too_much or stop():
                break
        return worst

    def _mix(
        self, worst: WorstCase, numbers: list[int], too_much: float = np.inf
    ) -> tuple[WorstCase, dict[int, float]]:
        """The damage of each case's best mix of signals, with no new eigenvalues."""
        found = {}
        for number in numbers:
            worst, loss = self.bound(worst, number, ROUGH, enough=worst.lower, too_much=too_much, tests=0)
            found[number] = loss.bounds.lower
            if worst.lower >= too_much or self.engine.stop():
                break
        return worst, found

    def _examine(self, worst: WorstCase, numbers: list[int], too_much: float) -> WorstCase:
        worst, found = self._mix(worst, numbers)
        for place, number in enumerate(sorted(found, key=found.__getitem__, reverse=True)[:PROBED]):
            if worst.lower >= too_much or found[number] < CLOSE * worst.lower or self.engine.stop():
                break
            limits = {"enough": worst.lower, "too_much": too_much, "tests": 1 if place else MANY_TESTS}
            worst = self.bound(worst, number, ROUGH, **limits)[0]
        return worst

    def rank(self, monitors: tuple[int, ...], stop: Callable[[], bool]) -> np.ndarray:
        """All cases, those that look worst first. Neighbours do much alike, so at the top one stands for them all."""
        order, leaders = np.argsort(-self.scores(monitors, stop), kind="stable"), list[int]()
        pending = order[:GLANCED_AMONG] if len(self.cases.sets) >= FEWEST_GLANCED else order[:0]
        while len(pending) and len(leaders) < LEADERS and not stop():
            leaders.append(number := int(pending[0]))
            if (signal := self.engine.quick_signal(case := self.cases[number], monitors, self.lost)) is None:
                return order
            pending = apart_from(signal, case, pending[1:], self.cases, signal.damage(monitors, self.lost))
        ahead = list(dict.fromkeys([*order[: RANKED // 2].tolist(), *leaders]))
        return np.r_[ahead, order[~np.isin(order, ahead)]].astype(int)

    def scores(self, monitors: tuple[int, ...], stop: Callable[[], bool]) -> np.ndarray:
        """The engine's guess at every case's impact."""
        if self._scored is None or self._scored[0] != monitors:
            scores = np.zeros((self.cases.n_states, len(self.cases.sets)))
            for state in range(len(scores)):
                if not (state and stop()):
                    scores[state] = self.engine.scores(self.cases, state, monitors, self.lost, stop)
            self._scored = monitors, scores.ravel()
        return self._scored[1]

"""The cases that were ever among the worst. Their signals are kept, and refute most sets of monitors at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from gridsec.impact.energy.bounds import Attack
from gridsec.impact.energy.plant import Case, Plants
from gridsec.impact.energy.ranking import Ranking
from gridsec.search.cases import Cases, Loss, worst_loss

ROUGH = 1 / 8
"""The share of the user's tolerance for a set that may be dropped again."""

ALL_SUSPECT = 24
"""With no more cases than this, all are suspects from the start."""

PROBED, RANKED = 4, 8
"""How many suspects a probe tries, and how many cases a hunt takes from the ranking at a time."""

CLOSE = 0.85
"""A hunt looks for new signals in the cases whose known ones come this close to the worst."""


@dataclass(frozen=True)
class Verdict:
    """The worst case found against a set of monitors."""

    monitors: tuple[int, ...]
    lower: float = 0.0
    upper: float = np.inf
    """Proved for every case."""
    case: Case | None = None
    left: tuple[int, ...] = ()
    """The monitors that the worst case has not lost."""
    uses: tuple[np.ndarray, ...] = field(default=(), repr=False)
    """Of the signals met on the way: each bus's share of its threshold, then the energy's, for one unit of damage."""


class Suspects:
    """Finds lower bounds on the impact against a set of monitors."""

    def __init__(self, plants: Plants, cases: Cases, lost: int, tolerance: float, richness: int) -> None:
        self.plants, self.cases, self.lost, self.tolerance, self.richness = plants, cases, lost, tolerance, richness
        self._attacks: dict[int, Attack] = {}
        self._ranking = lru_cache(maxsize=max(1, 10_000 // plants.game.network.n_buses))(
            lambda outage: Ranking(plants, outage, cases.buses)
        )
        self._ranked: tuple[tuple[int, ...], np.ndarray] | None = None
        if len(cases) <= ALL_SUSPECT:
            self.add(range(len(cases)))

    def __len__(self) -> int:
        return len(self._attacks)

    def add(self, numbers: Iterable[int]) -> list[int]:
        """Make suspects of these cases, and return the new ones."""
        new = [number for number in numbers if number not in self._attacks]
        for number in new:
            plant = self.plants.plant(self.cases[number], self.richness)
            self._attacks[number] = Attack(plant, self.plants.game.until_damage)
        return new

    def worst_first(self, monitors: tuple[int, ...]) -> list[int]:
        """The suspects, by the damage of their best known signal."""
        return sorted(self._attacks, key=lambda number: -self._attacks[number].known_lower(monitors, self.lost))

    def bound(self, verdict: Verdict, number: int, share: float, **limits: float) -> tuple[Verdict, Loss]:
        """Bound one suspect to a share of the tolerance. It takes over the verdict if it is worse."""
        loss = worst_loss(self._attacks[number], verdict.monitors, self.lost, share * self.tolerance, **limits)
        if verdict.case is None or loss.bounds.lower > verdict.lower:
            use, n_buses = loss.bounds.use, self.plants.game.network.n_buses
            case = self.cases[number]
            earlier = verdict.uses[:-1] if case == verdict.case else verdict.uses
            uses = (*earlier, np.append(use[:n_buses], use[n_buses:].max()))
            verdict = replace(verdict, lower=loss.bounds.lower, case=case, left=loss.left, uses=uses)
        return verdict, loss

    def probe(self, monitors: tuple[int, ...], too_much: float, stop: Callable[[], bool]) -> Verdict:
        """A quick look at the suspects that seem worst. It ends once the damage is ``too_much``."""
        if not self._attacks:
            return self.hunt(monitors, too_much, stop)
        verdict, found = self._mix(Verdict(monitors), self.worst_first(monitors)[:PROBED])
        if verdict.lower < too_much:
            verdict = self.bound(verdict, max(found, key=found.__getitem__), ROUGH, too_much=too_much, tests=1)[0]
        return verdict

    def hunt(self, monitors: tuple[int, ...], too_much: float, stop: Callable[[], bool]) -> Verdict:
        """A closer look at every suspect, and at the next cases of the ranking for as long as one is worse."""
        verdict = self._examine(Verdict(monitors), self.worst_first(monitors), too_much)
        if verdict.lower >= too_much or len(self) == len(self.cases):
            return verdict
        order = self.rank(monitors, stop)
        for start in range(0, len(order), RANKED):
            before = verdict
            verdict = self._examine(verdict, self.add(order[start : start + RANKED].tolist()), too_much)
            if verdict.case == before.case or verdict.lower >= too_much or stop():
                break
        return verdict

    def _mix(self, verdict: Verdict, numbers: list[int]) -> tuple[Verdict, dict[int, float]]:
        """The damage of each suspect's best mix of signals, with no new eigenvalues."""
        found = {}
        for number in numbers:
            verdict, loss = self.bound(verdict, number, ROUGH, enough=verdict.lower, tests=0)
            found[number] = loss.bounds.lower
        return verdict, found

    def _examine(self, verdict: Verdict, numbers: list[int], too_much: float) -> Verdict:
        verdict, found = self._mix(verdict, numbers)
        for place, number in enumerate(sorted(found, key=found.__getitem__, reverse=True)[:PROBED]):
            if verdict.lower >= too_much or found[number] < CLOSE * verdict.lower:
                break
            limits = {"enough": verdict.lower, "too_much": too_much, "tests": 1 if place else np.inf}
            verdict = self.bound(verdict, number, ROUGH, **limits)[0]
        return verdict

    def rank(self, monitors: tuple[int, ...], stop: Callable[[], bool]) -> np.ndarray:
        """All cases, those that look worst first."""
        if self._ranked is None or self._ranked[0] != monitors:
            scores = np.zeros((len(self.cases.outages), len(self.cases.sets)))
            for row, outage in enumerate(self.cases.outages):
                if not (row and stop()):
                    scores[row] = self._ranking(outage).scores(self.cases.sets, monitors, self.lost, stop)
            self._ranked = monitors, np.argsort(-scores.ravel(), kind="stable")
        return self._ranked[1]

"""Finds the worst case against a set of monitors, without solving every case.

The cases that were ever among the worst are *known*: their signals are kept, and serve against every set. Any other
case is only asked whether it beats the worst so far, which screening or one test mostly denies.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from gridsec.clock import Clock
from gridsec.errors import GridsecError
from gridsec.impact.bounds import Attack
from gridsec.impact.plant import Case, Plants
from gridsec.impact.ranking import Ranking
from gridsec.placement.cases import Batch, Cases, bound_batch, drifting_islands, worst_loss
from gridsec.placement.screen import screen_cases, worth_screening
from gridsec.workers import Workers

PROBING, FINAL = 1 / 8, 1 / 50
"""Shares of the user's tolerance: for a set that may be dropped again, and for a figure that is reported."""

WIDEST = 0.65
"""The share of the tolerance past which the bounds on a set have not met."""

ALL_KNOWN = 24
"""With no more cases than this, all are known from the start."""

PROBED, SUSPECTS, LEARNT = 3, 12, 4
"""How many known cases a probe tries, how many others a hunt tries, and how many become known at a time."""

LARGEST_WAVE, LARGEST_BATCH = 2048, 16
"""Cases that are tried at one level, and in one task. Neither depends on the workers, so no answer does."""


@dataclass(frozen=True)
class Verdict:
    """The worst case found against a set of monitors, with bounds for all the cases that were tried."""

    monitors: tuple[int, ...]
    lower: float = 0.0
    upper: float = 0.0
    case: Case | None = None
    left: tuple[int, ...] = ()
    """The monitors that the worst case has not lost."""
    uses: tuple[np.ndarray, ...] = field(default=(), repr=False)
    """Of the signals met on the way: each bus's share of its threshold, then the energy's, for one unit of damage."""


def bounds_apart(lower: float, upper: float) -> GridsecError:
    """The error for bounds that rounding keeps apart."""
    return GridsecError(
        f"the bounds did not meet: the impact lies between {lower:.6g} and {upper:.6g}. The model is too stiff for "
        "this tolerance; raise tolerance, or bring attack_energy / threshold or the machines' data closer together"
    )


class Adversary:
    """Plays all cases of a game against any monitors."""

    def __init__(
        self, plants: Plants, cases: Cases, lost: int, tolerance: float, workers: Workers, clock: Clock, richness: int
    ) -> None:
        self.plants, self.cases, self.lost, self.richness = plants, cases, lost, richness
        self.known: dict[int, Attack] = {}
        self.on_progress: Callable[[float], None] = lambda done: None
        self.screened = 0
        """How many cases the screening dismissed in the last full check."""
        self._tolerance, self._workers, self._clock = tolerance, workers, clock
        self._proved = lru_cache(maxsize=4)(lambda monitors: np.full(len(cases), np.inf))
        self._screen = lru_cache(maxsize=2)(self._new_screen)
        self._ranking = lru_cache(maxsize=max(1, 10_000 // plants.game.network.n_buses))(
            lambda outage: Ranking(plants, outage, cases.buses)
        )
        if len(cases) <= ALL_KNOWN:
            self._learn(range(len(cases)))

    def probe(self, monitors: tuple[int, ...], too_much: float) -> Verdict:
        """Try the few known cases that look worst. The upper bound holds for them alone."""
        if not self.known:
            return self.hunt(monitors, too_much)
        return self._try_known(Verdict(monitors), self._worst_known(monitors)[:PROBED], PROBING, too_much)

    def hunt(self, monitors: tuple[int, ...], too_much: float) -> Verdict:
        """Try every known case, and others for as long as the likeliest are worse. The upper bound holds for those."""
        verdict = self._try_known(Verdict(monitors), self._worst_known(monitors), FINAL, too_much)
        if verdict.lower >= too_much or len(self.known) == len(self.cases):
            return verdict
        order = np.argsort(-self._scores(monitors), kind="stable")
        before = -1
        while before < len(self.known) and verdict.lower < too_much:
            before = len(self.known)
            suspects = order[: SUSPECTS + before]
            verdict = self._try_others(verdict, self._open(verdict, suspects), lambda: False)
            if self._clock.expired():
                break
        return verdict

    def verify(self, monitors: tuple[int, ...], too_much: float = np.inf, *, hurry: bool = False) -> Verdict:
        """Try every case. The upper bound holds for all, also where ``too_much`` or the clock cuts this short.

        In a ``hurry`` the screening always runs, as it gives a finite bound soonest.
        """
        if unwatched := self._unwatched(monitors):
            return unwatched
        verdict, proved = self.hunt(monitors, too_much), self._proved(monitors)
        pending = self._open(verdict, np.arange(len(proved)))
        if len(pending) and verdict.lower < too_much and (hurry or worth_screening(self.plants, self.cases)):
            np.minimum(proved, self._screen(monitors), out=proved)
            self.screened = len(pending) - len(self._open(verdict, pending))
        # The loosest bounds go first, so that the bound on all of them falls steadily.
        pending, wave = pending[np.argsort(-proved[pending], kind="stable")], 4 * LARGEST_BATCH
        while verdict.lower < too_much and not self._clock.expired():
            if not len(pending := self._open(verdict, pending)):
                break
            verdict = self._try_others(verdict, pending[:wave], partial(self._tick, 1 - len(pending) / len(proved)))
            pending, wave = pending[wave:], min(4 * wave, LARGEST_WAVE)
        verdict = replace(verdict, upper=max(verdict.lower, float(proved.max())))
        finished = verdict.lower < too_much and not self._clock.expired()
        if finished and verdict.upper > verdict.lower * (1 + WIDEST * self._tolerance):
            raise bounds_apart(verdict.lower, verdict.upper)
        return verdict

    def confirm(self, verdict: Verdict) -> tuple[float, float]:
        """Bounds for the worst known cases, on richer models than those that gave the verdict."""
        lower = upper = 0.0
        for number in self._worst_known(verdict.monitors)[:PROBED]:
            batch = self._batch([self.cases[number]], verdict.monitors, upper)._replace(richness=self.richness + 1)
            lower, upper = np.maximum((lower, upper), bound_batch(self.plants, batch)[0]).tolist()
        return lower, upper

    def _settled(self, verdict: Verdict) -> float:
        """A case proved to be below this needs no more work. The slack keeps a second look from redoing the first."""
        return verdict.upper * (1 + FINAL * self._tolerance)

    def _open(self, verdict: Verdict, numbers: np.ndarray) -> np.ndarray:
        """Those of the cases that may yet beat the verdict."""
        return numbers[self._proved(verdict.monitors)[numbers] > self._settled(verdict)]

    def _tick(self, done: float) -> bool:
        self.on_progress(done)
        return self._clock.expired()

    def _new_screen(self, monitors: tuple[int, ...]) -> np.ndarray:
        return screen_cases(
            self.plants, self.cases, monitors, self.lost, self.richness, self._workers, lambda: self._tick(0)
        )

    def _scores(self, monitors: tuple[int, ...]) -> np.ndarray:
        scores = np.zeros((len(self.cases.outages), len(self.cases.sets)))
        for row, outage in enumerate(self.cases.outages):
            if not self._clock.expired():
                scores[row] = self._ranking(outage).scores(self.cases.sets, monitors, self.lost, self._clock.expired)
        return scores.ravel()

    def _unwatched(self, monitors: tuple[int, ...]) -> Verdict | None:
        """The verdict where an attacked island can be left with no monitor that sees its drift."""
        game = self.plants.game
        for buses in drifting_islands(game, self.cases.buses):
            inside = [] if game.is_blind else np.intersect1d(monitors, buses).tolist()
            if len(inside) <= self.lost:
                reaches = np.isin(self.cases.sets, buses[game.exposure[buses] > 0]).any(axis=1)
                others = [bus for bus in monitors if bus not in inside]
                return Verdict(
                    monitors, np.inf, np.inf, self.cases[reaches.argmax()], tuple(others[self.lost - len(inside) :])
                )
        return None

    def _learn(self, numbers: range | list[int]) -> None:
        for number in numbers:
            plant = self.plants.plant(self.cases[number], self.richness)
            self.known[number] = Attack(plant, self.plants.game.until_damage)

    def _worst_known(self, monitors: tuple[int, ...]) -> list[int]:
        return sorted(self.known, key=lambda number: -self.known[number].known_lower(monitors, self.lost))

    def _try_known(self, verdict: Verdict, numbers: list[int], share: float, too_much: float) -> Verdict:
        monitors, n_buses = verdict.monitors, self.plants.game.network.n_buses
        proved = self._proved(monitors) if share == FINAL else None
        for number in numbers:
            if verdict.lower >= too_much:
                return replace(verdict, upper=np.inf)
            if proved is not None and proved[number] <= self._settled(verdict):
                continue
            bounds, left = worst_loss(
                self.known[number], monitors, self.lost, share * self._tolerance, verdict.upper, too_much
            )
            if proved is not None:
                proved[number] = min(proved[number], bounds.upper)
            if verdict.case is None or bounds.lower > verdict.lower:
                use = np.append(bounds.use[:n_buses], bounds.use[n_buses:].max())
                verdict = Verdict(monitors, bounds.lower, verdict.upper, self.cases[number], left, (*verdict.uses, use))
            verdict = replace(verdict, upper=max(verdict.upper, bounds.upper))
        return verdict

    def _batch(self, cases: list[Case], monitors: tuple[int, ...], level: float) -> Batch:
        return Batch(cases, monitors, self.lost, level, FINAL * self._tolerance, self.richness)

    def _try_others(self, verdict: Verdict, numbers: np.ndarray, stop: Callable[[], bool]) -> Verdict:
        """Bound these cases on the workers, and learn the worst of those that beat the verdict."""
        monitors, proved = verdict.monitors, self._proved(verdict.monitors)
        if not verdict.case:  # a first level, so that the others need not all be solved
            self._learn(first := numbers[:1].tolist())
            verdict, numbers = self._try_known(verdict, first, FINAL, np.inf), numbers[1:]
        numbers = numbers[np.argsort(numbers // len(self.cases.sets), kind="stable")]  # one outage after another
        size = int(np.clip(len(numbers) // 8, 4, LARGEST_BATCH))
        groups = [numbers[start : start + size] for start in range(0, len(numbers), size)]
        batches = [self._batch([self.cases[number] for number in group], monitors, verdict.upper) for group in groups]
        worse, upper = {}, verdict.upper
        for group, results in zip(groups, self._workers.map(bound_batch, batches, stop), strict=False):
            for number, (low, high) in zip(group.tolist(), results, strict=True):
                proved[number], upper = min(proved[number], high), max(upper, high)
                if low > verdict.lower:
                    worse[number] = low
        learnt = sorted(worse, key=lambda number: -worse[number])[:LEARNT]
        self._learn(learnt)
        verdict = self._try_known(verdict, learnt, FINAL, np.inf)
        return replace(verdict, upper=max(verdict.upper, upper))

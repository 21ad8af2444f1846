"""Proves an upper bound on the impact against a set of monitors, without solving every case.

The worst suspect is solved. Any other case is only asked whether it beats that, which screening or one test mostly
denies. One that does beat it becomes a suspect.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.energy.plant import Case
from gridsec.impact.energy.screen import screen_cases, worth_screening
from gridsec.runtime.clock import Clock
from gridsec.runtime.workers import Workers
from gridsec.search.cases import Batch, bound_batch, drifting_islands
from gridsec.search.shortlist import Suspects, Verdict

FINE = 1 / 50
"""The share of the user's tolerance for a figure that is reported."""

WIDEST = 0.65
"""The share of the tolerance past which the bounds on a set have not met."""

CONFIRMED, PROMOTED = 2, 4
"""How many suspects a richer model checks, and how many cases become suspects at a time."""

LEAST_SECONDS = 1e-3
"""About what one case takes on the smallest grids."""

LARGEST_WAVE, LARGEST_BATCH = 1024, 16
"""Cases that are tried at one level, and in one task. Neither depends on the workers, so no answer does."""


def bounds_apart(lower: float, upper: float) -> GridsecError:
    """The error for bounds that rounding keeps apart."""
    return GridsecError(
        f"the bounds did not meet: the impact lies between {lower:.6g} and {upper:.6g}. The model is too stiff for "
        "this tolerance; raise tolerance, or bring attack_energy / threshold or the machines' data closer together"
    )


class Adversary:
    """Plays all cases of a game against any monitors."""

    def __init__(self, suspects: Suspects, workers: Workers, clock: Clock) -> None:
        self.suspects, self.cases = suspects, suspects.cases
        self.on_progress: Callable[[float], None] = lambda done: None
        self._workers, self._clock, self._fine = workers, clock, FINE * suspects.tolerance
        workers.expect(len(self.cases) * LEAST_SECONDS)
        # Each case's upper bound against the latest sets, so that a second look goes on where the first ended.
        self._proved = lru_cache(maxsize=4)(lambda monitors: np.full(len(suspects.cases), np.inf))
        self._screen = lru_cache(maxsize=2)(self._new_screen)

    def verify(self, monitors: tuple[int, ...], too_much: float = np.inf, *, hurry: bool = False) -> Verdict:
        """Try every case. The upper bound holds for all, also where ``too_much`` or the clock cuts this short.

        In a ``hurry`` the screening always runs, as it gives a finite bound soonest.
        """
        if unwatched := self._unwatched(monitors):
            return unwatched
        suspects, proved, expired = self.suspects, self._proved(monitors), self._clock.expired
        verdict, order = Verdict(monitors), np.arange(len(proved))
        if len(suspects) < len(order):
            verdict, order = suspects.hunt(monitors, too_much, expired), suspects.rank(monitors, expired)
        verdict = self._try_suspects(verdict, suspects.worst_first(monitors), too_much)
        if not hurry:  # a case that overturns the set should show before the screening has been paid for
            verdict = self._go_through(verdict, order[: int(np.clip(len(order) // 40, 16, 256))], too_much)
        unsettled = len(self._open(verdict, order)) and verdict.lower < too_much and not expired()
        if unsettled and (hurry or worth_screening(suspects, monitors, verdict.lower)):
            np.minimum(proved, self._screen(monitors), out=proved)
            if hurry:  # with the loosest bounds first, the bound on all of them falls steadily
                order = order[np.argsort(-proved[order], kind="stable")]
        verdict = self._go_through(verdict, order, too_much)
        verdict = replace(verdict, upper=max(verdict.lower, float(proved.max())))
        finished = verdict.lower < too_much and not expired()
        if finished and verdict.upper > verdict.lower * (1 + WIDEST * suspects.tolerance):
            raise bounds_apart(verdict.lower, verdict.upper)
        return verdict

    def confirm(self, verdict: Verdict) -> tuple[float, float]:
        """Bounds for the worst suspects, on richer models than those that gave the verdict."""
        assert verdict.case is not None
        runners_up = [self.cases[number] for number in self.suspects.worst_first(verdict.monitors)[:CONFIRMED]]
        lower = upper = 0.0
        for case in list(dict.fromkeys([verdict.case, *runners_up]))[:CONFIRMED]:
            batch = self._batch([case], verdict.monitors, upper)._replace(richness=self.suspects.richness + 1)
            lower, upper = np.maximum((lower, upper), bound_batch(self.suspects.plants, batch)[0]).tolist()
        return lower, upper

    def _go_through(self, verdict: Verdict, pending: np.ndarray, too_much: float) -> Verdict:
        """Settle these cases in ever larger waves."""
        wave = 8 * LARGEST_BATCH
        while verdict.lower < too_much and not self._clock.expired() and len(pending := self._open(verdict, pending)):
            done = np.mean(self._proved(verdict.monitors) <= self._level(verdict))
            worse = self._try_others(verdict, pending[:wave], partial(self._tick, float(done)))
            self.suspects.add(worse[:PROMOTED])
            verdict = self._try_suspects(verdict, worse[:PROMOTED], too_much)
            pending, wave = np.r_[worse[PROMOTED:], pending[wave:]].astype(int), min(2 * wave, LARGEST_WAVE)
        return verdict

    def _level(self, verdict: Verdict) -> float:
        """What the other cases are to be proved below."""
        return verdict.lower * (1 + self._fine)

    def _open(self, verdict: Verdict, numbers: np.ndarray) -> np.ndarray:
        """Those of the cases that may yet beat the verdict. The slack keeps a second look from redoing the first."""
        return numbers[self._proved(verdict.monitors)[numbers] > self._level(verdict) * (1 + self._fine)]

    def _tick(self, done: float) -> bool:
        self.on_progress(done)
        return self._clock.expired()

    def _new_screen(self, monitors: tuple[int, ...]) -> np.ndarray:
        return screen_cases(self.suspects, monitors, self._workers, partial(self._tick, 0))

    def _unwatched(self, monitors: tuple[int, ...]) -> Verdict | None:
        """The verdict where an attacked island can be left with no monitor that sees its drift."""
        game, lost = self.suspects.plants.game, self.suspects.lost
        for buses in drifting_islands(game, self.cases.buses):
            inside = [] if game.is_blind else np.intersect1d(monitors, buses).tolist()
            if len(inside) <= lost:
                reaches = np.isin(self.cases.sets, buses[game.exposure[buses] > 0]).any(axis=1)
                left = [bus for bus in monitors if bus not in inside][lost - len(inside) :]
                return Verdict(monitors, np.inf, np.inf, self.cases[int(reaches.argmax())], tuple(left))
        return None

    def _try_suspects(self, verdict: Verdict, numbers: list[int], too_much: float) -> Verdict:
        proved = self._proved(verdict.monitors)
        # The worst so far goes first, so that the others need only be dismissed.
        for number in sorted(numbers, key=lambda number: self.cases[number] != verdict.case):
            if verdict.lower >= too_much or (verdict.case and self._clock.expired()):
                break
            if len(self._open(verdict, np.array([number]))) or verdict.case is None:
                verdict, loss = self.suspects.bound(
                    verdict, number, FINE, enough=self._level(verdict), too_much=too_much
                )
                proved[number] = min(proved[number], loss.bounds.upper)
        return verdict

    def _batch(self, cases: list[Case], monitors: tuple[int, ...], level: float) -> Batch:
        return Batch(cases, monitors, self.suspects.lost, level, self._fine, self.suspects.richness)

    def _try_others(self, verdict: Verdict, numbers: np.ndarray, stop: Callable[[], bool]) -> list[int]:
        """Dismiss these cases on the workers. Return those that beat the verdict instead, the worst first."""
        proved, level = self._proved(verdict.monitors), self._level(verdict)
        numbers = np.sort(numbers)  # one outage after another
        size = int(np.clip(len(numbers) // 8, 4, LARGEST_BATCH))
        groups = [numbers[start : start + size].tolist() for start in range(0, len(numbers), size)]
        batch = self._batch([], verdict.monitors, level)._replace(too_much=np.nextafter(level, np.inf))
        batches = [batch._replace(cases=[self.cases[number] for number in group]) for group in groups]
        worse = {}
        for group, results in zip(groups, self._workers.map(bound_batch, batches, stop), strict=False):
            for number, (lower, upper) in zip(group, results, strict=True):
                proved[number] = min(proved[number], upper)
                if lower > level:
                    worse[number] = lower
        return sorted(worse, key=worse.__getitem__, reverse=True)

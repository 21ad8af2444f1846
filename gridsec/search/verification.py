"""Proves an upper bound on the impact against a set of monitors, without solving every case.

The worst case of the shortlist is solved. Any other is only asked whether it beats that, which screening or one test
mostly denies. One that does beat it joins the shortlist.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.engine import AttackScenario, endless_attack, reached_islands
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.workers import Workers
from gridsec.search.separation import Batch, Separation, WorstCase, bound_batch

FINE = 1 / 50
"""The share of the user's tolerance for a figure that is reported."""

WIDEST = 0.65
"""The share of the tolerance past which the bounds on a set have not met."""

PROMOTED = 4
"""How many cases join the shortlist at a time."""

FIRST_TRIED, MOST_TRIED_FIRST = 24, 256
"""The fewest and the most cases that are tried before any screening."""

HARMLESS = 0.5
"""A case whose score is below this share of the worst stands a chance in the screening."""

FEWEST_SETS, FEWEST_HARMLESS = 100, 0.25
"""With fewer attack sets, or a smaller share of harmless ones, screening saves nothing worth having."""

LEAST_SECONDS = 1e-3
"""About what one case takes on the smallest grids."""

LARGEST_WAVE, LARGEST_BATCH = 1024, 16
"""Cases that are tried at one level, and in one task. Neither depends on the workers, so no answer does."""


def bounds_apart(lower: float, upper: float) -> GridsecError:
    """The error for bounds that rounding keeps apart."""
    return GridsecError(
        f"the bounds did not meet: the impact lies between {lower:.6g} and {upper:.6g}. Rounding hides the rest, as "
        "the monitors see too little of some attack, or the model is too stiff. Raise tolerance, add monitors, limit "
        "the attack more (attack_energy or source_mw), or bring the grid's extreme values closer together"
    )


class Verifier:
    """Plays all cases against any monitors."""

    def __init__(self, separation: Separation, workers: Workers, deadline: Deadline) -> None:
        self.separation, self.scenarios = separation, separation.scenarios
        self.on_progress: Callable[[float], None] = lambda done: None
        self._workers, self._deadline, self._fine = workers, deadline, FINE * separation.tolerance
        workers.expect(len(self.scenarios) * LEAST_SECONDS)
        # Each case's upper bound against the latest sets, so that a second look goes on where the first ended.
        self._proved = lru_cache(maxsize=4)(self._known_bounds)
        self._subset: tuple[tuple[int, ...], np.ndarray] | None = None
        self._screened_at: dict[tuple[int, ...], float] = {}

    def verify(self, monitors: tuple[int, ...], upper_cutoff: float = np.inf, *, hurry: bool = False) -> WorstCase:
        """Try every case. The upper bound holds for all, also where ``upper_cutoff`` or the clock cuts this short.

        In a ``hurry`` the screening always runs, as it gives a finite bound soonest.
        """
        if unwatched := self.unwatched(monitors):
            return unwatched
        separation, proved, expired = self.separation, self._proved(monitors), self._deadline.expired
        worst, order = WorstCase(monitors), np.arange(len(proved))
        if len(separation) < len(order):
            if not (len(separation) and self._has_dismissed_for(monitors)):
                worst = separation.hunt(monitors, upper_cutoff, expired)
            order = separation.rank(monitors, expired)
        if not worst.is_confirmed and worst.lower < upper_cutoff and not expired():
            worst = replace(worst, lower=0.0)  # a quick look may have overrated it
        worst = self._try_listed(worst, separation.worst_first(monitors), upper_cutoff)
        if not hurry:  # a case that overturns the set should show before the screening has been paid for
            worst = self._go_through(worst, self._likeliest(worst, order), upper_cutoff)
        unsettled = len(self._open(worst, order)) and worst.lower < upper_cutoff and not expired()
        if unsettled and (hurry or self._screening_pays(monitors, worst.lower)):
            self.screen(monitors, self._level(worst))
            if hurry:  # with the loosest bounds first, the bound on all of them falls steadily
                order = order[np.argsort(-proved[order], kind="stable")]
        worst = self._go_through(worst, order, upper_cutoff)
        worst = replace(worst, upper=max(worst.lower, float(proved.max())))
        if worst.lower >= upper_cutoff or expired():
            return worst
        confirmed = worst.confirmed()
        if confirmed.upper <= confirmed.lower * (1 + WIDEST * separation.tolerance):
            return confirmed
        if worst.is_confirmed or worst.upper > worst.lower * (1 + WIDEST * separation.tolerance):
            raise bounds_apart(confirmed.lower, confirmed.upper)
        worst.signals[-1].refine()
        return self.verify(monitors, upper_cutoff, hurry=hurry)

    def dismiss_for_supersets(self, monitors: tuple[int, ...], level: float) -> None:
        """Find the cases that stay below a level, so that no set that holds these monitors need try them again."""
        if len(monitors) > self.separation.lost and not self.unwatched(monitors):
            worst, proved = WorstCase(monitors, level), self._proved(monitors)
            if self._screening_pays(monitors, level):
                self.screen(monitors, level)
            self._try_others(worst, self._open(worst, np.arange(len(proved))), self._deadline.expired)
            self._subset = monitors, proved

    def _has_dismissed_for(self, monitors: tuple[int, ...]) -> bool:
        return self._subset is not None and set(self._subset[0]) <= set(monitors)

    def _known_bounds(self, monitors: tuple[int, ...]) -> np.ndarray:
        if self._subset and self._has_dismissed_for(monitors):
            return self._subset[1].copy()
        return np.full(len(self.scenarios), np.inf)

    def _go_through(self, worst: WorstCase, pending: np.ndarray, upper_cutoff: float) -> WorstCase:
        """Settle these cases in ever larger waves."""
        wave = 4 * LARGEST_BATCH
        while (
            worst.lower < upper_cutoff and not self._deadline.expired() and len(pending := self._open(worst, pending))
        ):
            done = np.mean(self._proved(worst.monitors) <= self._level(worst))
            worse = self._try_others(worst, pending[:wave], partial(self._tick, float(done)))
            self.separation.add(worse[:PROMOTED])
            worst = self._try_listed(worst, worse[:PROMOTED], upper_cutoff)
            pending, wave = np.r_[worse[PROMOTED:], pending[wave:]].astype(int), min(2 * wave, LARGEST_WAVE)
        return worst

    def _likeliest(self, worst: WorstCase, order: np.ndarray) -> np.ndarray:
        """The top of the ranking, and the cases that look too harmful for the screening to dismiss."""
        if len(order) <= FIRST_TRIED:
            return order
        scores = self.separation.scores(worst.monitors, self._deadline.expired)[order]
        return order[(np.arange(len(order)) < FIRST_TRIED) | (scores > HARMLESS * worst.lower)][:MOST_TRIED_FIRST]

    def _screening_pays(self, monitors: tuple[int, ...], level: float) -> bool:
        if self.separation.strategy.always_screens:
            return True
        if len(self.scenarios.sets) < FEWEST_SETS:
            return False
        looks_harmless = self.separation.scores(monitors, self._deadline.expired) < HARMLESS * level
        return float(np.mean(looks_harmless)) >= FEWEST_HARMLESS

    def _level(self, worst: WorstCase) -> float:
        """What the other cases are to be proved below."""
        return worst.lower * (1 + self._fine)

    def _open(self, worst: WorstCase, numbers: np.ndarray) -> np.ndarray:
        """Those of the cases that may yet beat the worst case. The slack keeps a second look from redoing the first."""
        return numbers[self._proved(worst.monitors)[numbers] > self._level(worst) * (1 + self._fine)]

    def _tick(self, done: float) -> bool:
        self.on_progress(done)
        return self._deadline.expired()

    def screen(self, monitors: tuple[int, ...], level: float) -> None:
        """Bound all cases cheaply, unless that has just been done for these monitors at about this level."""
        proved, separation = self._proved(monitors), self.separation
        if level < self._screened_at.get(monitors, np.inf) / (1 + separation.tolerance) or proved.max() == np.inf:
            self._screened_at = {monitors: level}
            self.on_progress(0)
            found = separation.engine.screen(self.scenarios, monitors, separation.lost, self._workers, level)
            np.minimum(proved, found, out=proved)

    def unwatched(self, monitors: tuple[int, ...]) -> WorstCase | None:
        """The worst case where an island that needs a monitor can be left with none."""
        engine, lost = self.separation.engine, self.separation.lost
        n_attacked = self.scenarios.sets.shape[1]
        for island in reached_islands(engine, self.scenarios.buses):
            inside = [] if island.is_blind else np.intersect1d(monitors, island.buses).tolist()
            if len(inside) <= lost and (scenario := endless_attack(engine, island, self.scenarios.buses, n_attacked)):
                left = [bus for bus in monitors if bus not in inside][lost - len(inside) :]
                return WorstCase(monitors, np.inf, np.inf, scenario, tuple(left))
        return None

    def _try_listed(self, worst: WorstCase, numbers: list[int], upper_cutoff: float) -> WorstCase:
        proved = self._proved(worst.monitors)
        # The worst so far goes first, so that the others need only be dismissed.
        for number in sorted(numbers, key=lambda number: self.scenarios[number] != worst.scenario):
            if (
                worst.lower >= upper_cutoff
                or (worst.scenario and self._deadline.expired())
                or number not in self.separation
            ):
                break
            if len(self._open(worst, np.array([number]))) or worst.scenario is None:
                worst, loss = self.separation.bound(
                    worst, number, FINE, lower_cutoff=self._level(worst), upper_cutoff=upper_cutoff
                )
                proved[number] = min(proved[number], loss.bounds.upper)
        return worst

    def _batch(self, scenarios: list[AttackScenario], monitors: tuple[int, ...], level: float) -> Batch:
        return Batch(scenarios, monitors, self.separation.lost, level, self._fine)

    def _try_others(self, worst: WorstCase, numbers: np.ndarray, stop: Callable[[], bool]) -> list[int]:
        """Dismiss these cases on the workers. Return those that beat the worst case instead, the worst first."""
        proved, level = self._proved(worst.monitors), self._level(worst)
        numbers = np.sort(numbers)  # one state after another
        size = int(np.clip(len(numbers) // 16, 4, LARGEST_BATCH))
        groups = [numbers[start : start + size].tolist() for start in range(0, len(numbers), size)]
        batch = self._batch([], worst.monitors, level)._replace(upper_cutoff=np.nextafter(level, np.inf))
        batches = [batch._replace(scenarios=[self.scenarios[number] for number in group]) for group in groups]
        worse = {}
        for group, results in zip(groups, self._workers.map(bound_batch, batches, stop), strict=False):
            for number, (lower, upper) in zip(group, results, strict=True):
                proved[number] = min(proved[number], upper)
                if lower > level:
                    worse[number] = lower
        return sorted(worse, key=worse.__getitem__, reverse=True)

"""The set-cover problem over the signals found so far.

A signal scaled to some damage either overspends its energy or alarms some buses. A set of monitors keeps the impact
below that damage only if it holds an alarmed bus, and one more for each monitor that may be lost. So where no
affordable set does this for every signal, that damage is a lower bound on every placement.
"""

from collections.abc import Callable, Iterable

import numpy as np

from gridsec.search.binary import OutOfTimeError
from gridsec.search.choice import Choice, solve_cover

SHARPNESS = 12
"""The local search minimises the sum of the signals' damages to this power, a smooth stand-in for their maximum."""


class Cover:
    """Proposes sets of monitors that no signal found so far refutes."""

    def __init__(self, choice: Choice, lost: int) -> None:
        self.choice, self._lost, self._last = choice, lost, choice.start
        self._buses = np.r_[choice.candidates, choice.installed].astype(int)
        self._installed = list(range(len(choice.candidates), len(self._buses)))
        # For each signal: the damage at which it rings each bus's alarm, and that at which its energy is spent.
        self._alarm = np.empty((0, len(self._buses)))
        self._spent = np.empty(0)

    def add(self, uses: Iterable[np.ndarray]) -> None:
        """Keep signals, each given by its use of every bus's threshold and then of the energy, per unit of damage."""
        with np.errstate(divide="ignore", over="ignore"):
            for use in uses:
                self._alarm = np.vstack([self._alarm, 1 / use[self._buses]])
                self._spent = np.append(self._spent, 1 / use[-1])

    def guess(self, level: float) -> tuple[int, ...] | None:
        """A set that keeps every signal below this damage, by a local search. None proves nothing."""
        strain = self._strain(level)
        starts = [self._last] if len(self.choice.budgets) > 1 else [self._last, []]
        for start in starts:
            chosen = self._improve(start, strain)
            if self._covers(chosen, level):
                self._last = chosen
                return self.choice.monitors(chosen)
        return None

    def solve(self, level: float, stop: Callable[[], bool] | None) -> tuple[int, ...] | None:
        """As :meth:`guess`, but None proves that there is no such set."""
        chosen = self._any_cover(level, stop)
        if chosen is None:
            return None
        strain = self._strain(level)
        improved = self._improve(chosen, strain)
        self._last = improved if self._covers(improved, level) else self._fill(chosen, strain)
        return self.choice.monitors(self._last)

    def lower_bound(self, proved: float, ceiling: float, stop: Callable[[], bool]) -> float:
        """The highest damage between these two that no set is shown to prevent, by bisection until ``stop()``."""
        levels = np.unique(np.minimum(self._alarm, self._spent[:, None]))
        levels = levels[(levels > proved) & (levels < ceiling)]
        while len(levels) and not stop():
            middle = len(levels) // 3  # a low level is quick to prove, and one near the optimum may take for ever
            try:
                preventable = self._any_cover(levels[middle], stop) is not None
            except OutOfTimeError:
                break
            proved, levels = (proved, levels[:middle]) if preventable else (float(levels[middle]), levels[middle + 1 :])
        return proved

    def _rows(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """For each signal that can do this damage: the candidates that it alarms, and how many of them it takes."""
        alarmed = self._alarm[self._spent >= level] < level
        needed = self._lost + 1 - alarmed[:, self._installed].sum(axis=1)
        return alarmed[needed > 0, : len(self.choice.candidates)], needed[needed > 0]

    def _covers(self, chosen: list[int], level: float) -> bool:
        hits, needed = self._rows(level)
        return bool(np.all(hits[:, chosen].sum(axis=1) >= needed))

    def _any_cover(self, level: float, stop: Callable[[], bool] | None) -> list[int] | None:
        hits, needed = self._rows(level)
        if np.any(hits.sum(axis=1) < needed):
            return None
        prices = self.choice.prices[0]
        room_for_two = len(prices) > 1 and np.partition(prices, 1)[:2].sum() <= self.choice.room([])[0]
        if len(needed) and not room_for_two and not np.any(np.all(hits >= needed[:, None], axis=0)):
            return None
        return solve_cover(self.choice, hits, needed, stop=stop)

    def _strain(self, level: float) -> np.ndarray:
        """What each signal adds to the local search's objective if a given bus is the one to stop it."""
        finite = self._spent[self._spent < np.inf]
        scale = level if level < np.inf else np.max(finite, initial=1.0)
        alarm = np.minimum(self._alarm / scale, 1e6)
        damage = np.minimum(alarm, (self._spent / scale)[:, None])
        # Where the energy binds, all buses tie. The second term prefers the one that comes closest to an alarm.
        return np.minimum(damage, 4) ** SHARPNESS * np.maximum(damage, 1) + 1e-6 * np.log1p(alarm)

    def _with_one_more(self, chosen: list[int], strain: np.ndarray) -> np.ndarray:
        """The objective with each candidate added, infinite where it is chosen already or breaks a budget."""
        held = np.sort(strain[:, chosen + self._installed], axis=1)
        rank = min(self._lost, held.shape[1])  # the monitor that decides is the best one that is not lost
        added = strain[:, : len(self.choice.candidates)]
        if rank < held.shape[1]:
            added = np.minimum(added, held[:, rank, None])
        if rank:
            added = np.maximum(added, held[:, rank - 1, None])
        objective = added.sum(axis=0)
        objective[np.any(self.choice.prices > self.choice.room(chosen)[:, None], axis=0)] = np.inf
        objective[chosen] = np.inf
        return objective

    def _fill(self, chosen: list[int], strain: np.ndarray) -> list[int]:
        """Spend what is left, greedily: one more monitor never hurts."""
        while (objective := self._with_one_more(chosen, strain)).min(initial=np.inf) < np.inf:
            chosen = [*chosen, int(objective.argmin())]
        return chosen

    def _improve(self, chosen: list[int], strain: np.ndarray) -> list[int]:
        """Move one monitor at a time for as long as that helps."""
        chosen, unmoved = self._fill(chosen, strain), 0
        while unmoved < len(chosen):
            moving, others = chosen[0], chosen[1:]
            objective = self._with_one_more(others, strain)
            best = int(objective.argmin())
            if objective[best] < objective[moving] * (1 - 1e-9):
                chosen, unmoved = self._fill([*others, best], strain), 1
            else:
                chosen, unmoved = [*others, moving], unmoved + 1
        return chosen

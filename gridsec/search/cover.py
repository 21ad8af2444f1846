"""The set-cover problem over the signals found so far.

A signal scaled to some damage either overspends its energy or alarms some buses. A set of monitors keeps the impact
below that damage only if it holds an alarmed bus, and one more for each monitor that may be lost. So where no
affordable set does this for every signal, that damage is a lower bound on every placement.
"""

from collections.abc import Callable, Iterable

import numpy as np

from gridsec.impact.engine import Signal
from gridsec.search.binary import OutOfTimeError
from gridsec.search.choice import Choice, solve_cover

CLOSE_ENOUGH = 1e-3
"""What a lower bound that is short of the optimum anyway gives up, so that its rows hold in the full equations."""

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
        self._signals: list[Signal] = []

    def add(self, signals: Iterable[Signal]) -> None:
        """Keep these as rows."""
        if new := list(signals):
            self._alarm = np.vstack([self._alarm, *(self._damages(signal)[:-1] for signal in new)])
            self._spent = np.r_[self._spent, [self._damages(signal)[-1] for signal in new]]
            self._signals += new

    def _damages(self, signal: Signal) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / signal.use[np.r_[self._buses, -1]]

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

    def confirm(self, level: float, slack: float, stop: Callable[[], bool] | None) -> float | None:
        """Where no set meets the rows at this level: the damage that the full equations prove, or None if they do not.

        A row may come out a little weaker there, and then the proof is for the level less that share of it.
        """
        while len(doubtful := self._doubtful(level)):
            estimates, before = [self._signals[row] for row in doubtful], level
            alarmed = self._alarm[doubtful] < level
            for row in doubtful:
                if stop and stop():
                    raise OutOfTimeError
                self._confirm_row(row)
            weaker = (self._alarm[doubtful] < level) & ~alarmed
            if not weaker.any() and self._spent[doubtful].min() >= level:
                continue
            level, slack = level * (1 - slack), 0.0
            if (chosen := self._any_cover(level, stop)) is not None:
                for signal in estimates:
                    if self._damage_against(signal, chosen) >= before:
                        signal.distrust()
                return None
        return level

    def lower_bound(self, proved: float, ceiling: float, stop: Callable[[], bool], *, confirm: bool = True) -> float:
        """The highest damage between these two that no set is shown to prevent, by bisection until ``stop()``."""
        exact = np.array([not (confirm and signal.replay) for signal in self._signals], dtype=bool)
        reached = np.minimum(self._alarm, self._spent[:, None])
        proved = max(proved, min(float(reached[exact].min(axis=1).max(initial=0)), ceiling))  # past every monitor
        levels = np.empty(0) if stop() else np.unique(reached[(reached > proved) & (reached < ceiling)])
        while len(levels) and not stop():
            middle = len(levels) // 3  # a low level is quick to prove, and one near the optimum may take for ever
            try:
                found: float | None = (
                    None if self._any_cover(levels[middle], stop) is not None else float(levels[middle])
                )
                if found and confirm:
                    found = self.confirm(found, CLOSE_ENOUGH, stop)
            except OutOfTimeError:
                break
            proved, levels = (max(proved, found), levels[middle + 1 :]) if found else (proved, levels[:middle])
        return proved

    def _doubtful(self, level: float) -> np.ndarray:
        """The rows that count at this level, follow from no other, and are not yet known to hold."""
        estimated = np.array([signal.replay is not None for signal in self._signals], dtype=bool)
        if not estimated.any():
            return np.empty(0, dtype=int)
        rows, hits, needed = self._numbered_rows(level)
        outside = hits.astype(np.float32) @ (~hits).T.astype(np.float32)
        implies = (outside == 0) & (needed[:, None] >= needed)
        kept: list[int] = []
        for i in np.lexsort((estimated[rows], -needed, hits.sum(axis=1))):
            if not implies[kept, i].any():
                kept.append(i)
        return rows[kept][estimated[rows[kept]]]

    def _confirm_row(self, row: int) -> None:
        self._signals[row] = self._signals[row].confirmed()
        damages = self._damages(self._signals[row])
        self._alarm[row], self._spent[row] = damages[:-1], damages[-1]

    def _damage_against(self, signal: Signal, chosen: list[int]) -> float:
        damages = self._damages(signal)
        return float(np.sort(damages[chosen + self._installed])[self._lost :].min(initial=damages[-1]))

    def _numbered_rows(self, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signals that can do this damage: their rows, the candidates that each alarms, and how many it takes."""
        rows = np.flatnonzero(self._spent >= level)
        alarmed = self._alarm[rows] < level
        needed = self._lost + 1 - alarmed[:, self._installed].sum(axis=1)
        return rows[needed > 0], alarmed[needed > 0, : len(self.choice.candidates)], needed[needed > 0]

    def _rows(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        return self._numbered_rows(level)[1:]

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

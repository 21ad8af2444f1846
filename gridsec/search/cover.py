"""The set-cover problem over the signals found so far.

A signal scaled to some damage either overspends its energy or alarms some buses. A set of monitors keeps the impact
below that damage only if it holds an alarmed bus, and one more for each monitor that may be lost. So where no
affordable set does this for every signal, that damage is a lower bound on every placement.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gridsec.impact.engine import Signal
from gridsec.runtime.clock import OutOfTimeError
from gridsec.search.choice import Choice, solve_cover
from gridsec.search.swaps import Swaps
from gridsec.search.weighting import meet_rows, prefer, spend_rest

CLOSE_ENOUGH = 1e-3
"""What a lower bound that is short of the optimum anyway gives up, so that its rows hold in the full equations."""


class Cover:
    """Proposes sets of monitors that no signal found so far refutes."""

    def __init__(self, choice: Choice, lost: int, *, many: bool = False) -> None:
        """With ``many``, signals come by the dozen."""
        self._many = many
        self.choice, self._lost, self._last = choice, lost, choice.start
        self._buses = np.r_[choice.candidates, choice.installed].astype(int)
        self._installed = list(range(len(choice.candidates), len(self._buses)))
        # For each signal: the damage at which it rings each bus's alarm, and that at which its energy is spent.
        self._alarm = np.empty((0, len(self._buses)))
        self._spent = np.empty(0)
        self._signals: list[Signal] = []
        self._used = np.zeros(len(choice.candidates), dtype=int)

    def add(self, signals: Iterable[Signal]) -> None:
        """Keep these as rows."""
        if new := list(signals):
            self._alarm = np.vstack([self._alarm, *(self._damages(signal)[:-1] for signal in new)])
            self._spent = np.r_[self._spent, [self._damages(signal)[-1] for signal in new]]
            self._signals += new

    @property
    def signals(self) -> list[Signal]:
        """Those behind the rows, in the order in which they came."""
        return list(self._signals)

    def _damages(self, signal: Signal) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / signal.use[np.r_[self._buses, -1]]

    def most_damage(self, monitors: tuple[int, ...]) -> float:
        """That of the signals so far against a set that may be chosen."""
        alarms = np.sort(self._alarm[:, np.isin(self._buses, monitors)], axis=1)[:, self._lost :]
        return float(np.minimum(alarms.min(axis=1, initial=np.inf), self._spent).max(initial=0))

    def guess(self, level: float, stop: Callable[[], bool]) -> tuple[int, ...] | None:
        """A set that keeps every signal below this damage, by a local search. None proves nothing."""
        one_budget = len(self.choice.budgets) == 1
        if self._many and one_budget:
            hits, needed = self._rows(level)
            chosen = meet_rows(self.choice, hits, needed, spend_rest(self.choice, hits, self._last), stop)
            return None if chosen is None else self._settle(chosen, level)
        swaps = self._swaps(level)
        for start in [self._last, []] if one_budget else [self._last]:
            if self._covers(chosen := swaps.improve(start), level):
                return self._propose(chosen)
        return None

    def solve(self, level: float, stop: Callable[[], bool] | None) -> tuple[int, ...] | None:
        """As :meth:`guess`, but None proves that there is no such set."""
        if (chosen := self._any_cover(level, stop)) is None:
            return None
        if self._many:
            return self._settle(chosen, level)
        swaps = self._swaps(level)
        return self._propose(improved if self._covers(improved := swaps.improve(chosen), level) else swaps.fill(chosen))

    def cheapest(self, level: float, stop: Callable[[], bool] | None) -> list[int] | None:
        """The candidates of the cheapest such set, or None if there is none."""
        hits, needed = self._rows(level)
        return (
            None
            if np.any(hits.sum(axis=1) < needed)
            else solve_cover(self.choice, hits, needed, self.choice.prices[0], stop)
        )

    def limit(self, budget: float, start: list[int]) -> None:
        """Go on with another first budget, from a set within it."""
        self.choice, self._last = (
            replace(self.choice, budgets=np.r_[budget, self.choice.budgets[1:]], start=start),
            start,
        )

    def _swaps(self, level: float) -> Swaps:
        return Swaps(self.choice, self._lost, self._alarm, self._spent, level)

    def _settle(self, chosen: list[int], level: float) -> tuple[int, ...]:
        hits, needed = self._rows(level)
        chosen = spend_rest(self.choice, hits, prefer(self.choice, hits, needed, chosen, self._used))
        self._used[chosen] = self._used.max(initial=0) + 1
        return self._propose(chosen)

    def _propose(self, chosen: list[int]) -> tuple[int, ...]:
        self._last = chosen
        return self.choice.monitors(chosen)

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
        proved = max(proved, min(self.past_every_monitor(confirm=False), ceiling))
        reached = np.minimum(self._alarm, self._spent[:, None])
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

    def past_every_monitor(self, *, confirm: bool = True) -> float:
        """The most that one signal does against all candidates at once. Without ``confirm``, one known to hold."""
        kept = min(self._lost, len(self._buses))
        alarms = np.partition(np.pad(self._alarm, ((0, 0), (0, 1)), constant_values=np.inf), kept, axis=1)[:, kept]
        damage = np.minimum(alarms, self._spent)
        if confirm and len(damage) and self._signals[row := int(damage.argmax())].replay:
            self._confirm_row(row)
            return self.past_every_monitor()
        return float(damage[[not signal.replay for signal in self._signals]].max(initial=0))

    def extended(self, chosen: list[int], level: float) -> list[int]:
        """A set with the further candidates that keep every signal below this damage, whatever they cost."""
        rows, hits, needed = self._numbered_rows(level)
        chosen = list(chosen)
        for row, hit, need in zip(rows, hits, needed, strict=True):
            keenest = [i for i in np.argsort(self._alarm[row, : len(hit)])[:need].tolist() if i not in chosen]
            chosen += keenest[: max(need - hit[chosen].sum(), 0)]
        return chosen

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
        alarmed = (self._alarm < level)[rows]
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

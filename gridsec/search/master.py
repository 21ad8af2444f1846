"""A local search for a few monitors and few signals: it lowers the damage of all the signals, one swap at a time.

A local search for many monitors and many signals: it meets the rows of a cover, and heeds the stubborn ones most.

Each step gives a monitor to a row that lacks one, takes away the least missed monitors until the budget holds, and
raises the weight of the rows that are still open (Gao, Yao, Weise and Li, 2015).

The set-cover problem over the signals found so far.

A signal scaled to some damage either overspends its energy or alarms some buses. A set of monitors keeps the impact
below that damage only if it holds an alarmed bus, and one more for each monitor that may be lost. So where no
affordable set does this for every signal, that damage is a lower bound on every placement.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gridsec.impact.engine import Signal
from gridsec.runtime.deadline import OutOfTimeError
from gridsec.search.feasible import FeasibleSet, solve_cover

SHARPNESS = 12
"""The local search minimises the sum of the signals' damages to this power, a smooth stand-in for their maximum."""


class Swaps:
    """``alarm`` has a column for each candidate and then each installed monitor, as the cover's has."""

    def __init__(self, feasible: FeasibleSet, lost: int, alarm: np.ndarray, spent: np.ndarray, level: float) -> None:
        self.feasible, self._lost = feasible, lost
        self._installed = list(range(len(feasible.candidates), alarm.shape[1]))
        scale = level if level < np.inf else np.max(spent[spent < np.inf], initial=1.0)
        alarm = np.minimum(alarm / scale, 1e6)
        damage = np.minimum(alarm, (spent / scale)[:, None])
        # What each signal adds to the objective if a given bus is the one to stop it. Where the attacker's own limit
        # binds, all buses tie, and the second term prefers the one that comes closest to an alarm.
        self._strain = np.minimum(damage, 4) ** SHARPNESS * np.maximum(damage, 1) + 1e-6 * np.log1p(alarm)

    def _with_one_more(self, chosen: list[int]) -> np.ndarray:
        """The objective with each candidate added, infinite where it is chosen already or breaks a budget."""
        held = np.sort(self._strain[:, chosen + self._installed], axis=1)
        rank = min(self._lost, held.shape[1])  # the monitor that decides is the best one that is not lost
        added = self._strain[:, : len(self.feasible.candidates)]
        if rank < held.shape[1]:
            added = np.minimum(added, held[:, rank, None])
        if rank:
            added = np.maximum(added, held[:, rank - 1, None])
        objective = added.sum(axis=0)
        objective[np.any(self.feasible.prices > self.feasible.room(chosen)[:, None], axis=0)] = np.inf
        objective[chosen] = np.inf
        return objective

    def fill(self, chosen: list[int]) -> list[int]:
        """Spend what is left, greedily: one more monitor never hurts."""
        while (objective := self._with_one_more(chosen)).min(initial=np.inf) < np.inf:
            chosen = [*chosen, int(objective.argmin())]
        return chosen

    def improve(self, chosen: list[int]) -> list[int]:
        """Move one monitor at a time for as long as that helps."""
        chosen, unmoved = self.fill(chosen), 0
        while unmoved < len(chosen):
            moving, others = chosen[0], chosen[1:]
            objective = self._with_one_more(others)
            best = int(objective.argmin())
            if objective[best] < objective[moving] * (1 - 1e-9):
                chosen, unmoved = self.fill([*others, best]), 1
            else:
                chosen, unmoved = [*others, moving], unmoved + 1
        return chosen


STEPS_PER_MONITOR, TABU = 40, 3
"""How long it tries, and for how many steps a monitor that was taken away stays away."""


def meet_rows(
    feasible: FeasibleSet, hits: np.ndarray, needed: np.ndarray, start: list[int], stop: Callable[[], bool]
) -> list[int] | None:
    """A set near ``start``, under a choice's one budget, with ``needed`` of each row's hits. None proves nothing."""
    prices, budget = feasible.prices[0], feasible.room([])[0]
    hits = hits & (prices <= budget)
    if np.any(hits.sum(axis=1) < needed):
        return None
    per_price = 1 / np.maximum(prices, 1e-9 * (budget or 1.0))
    columns, rng = np.ascontiguousarray(hits.T), np.random.default_rng(len(hits))
    chosen, weight = list(start), np.ones(len(hits), dtype=np.float32)
    lacking, moved = needed - columns[chosen].sum(axis=0), np.full(len(prices), -TABU)
    for step in range(STEPS_PER_MONITOR * (len(chosen) + 2)):
        if not len(open_rows := np.flatnonzero(lacking > 0)):
            return chosen
        if not step % 64 and stop():
            break
        allowed = hits[open_rows[rng.integers(len(open_rows))]].copy()
        allowed[chosen] = False
        options = np.flatnonzero(allowed)
        gain = weight[open_rows] @ hits[open_rows][:, options] * per_price[options] * (step - moved[options] >= TABU)
        best = options[gain == gain.max()]
        new = int(best[moved[best].argmin()])
        lacking, moved[new] = lacking - columns[new], step
        while prices[chosen].sum() + prices[new] > budget:
            loss = columns[chosen] @ (weight * (lacking >= 0)) * per_price[chosen]
            dropped = chosen.pop(int(np.lexsort((moved[chosen], loss, moved[chosen] == step - 1))[0]))
            lacking, moved[dropped] = lacking + columns[dropped], step
        chosen.append(new)
        weight[lacking > 0] += 1
    return None


def prefer(
    feasible: FeasibleSet, hits: np.ndarray, needed: np.ndarray, chosen: list[int], used: np.ndarray
) -> list[int]:
    """Trade each monitor for the one that was ``used`` last among those that do as well.

    Most signals against a set are known only near its monitors, so a set that moves little meets few surprises.
    """
    chosen = list(chosen)
    for place in np.argsort(used[chosen]).tolist():
        others = chosen[:place] + chosen[place + 1 :]
        options = np.setdiff1d(np.flatnonzero(used > used[chosen[place]]), others)
        relied_on = np.flatnonzero(hits[:, others].sum(axis=1) < needed)
        fits = (feasible.prices[:, options] <= feasible.room(others)[:, None]).all(axis=0)
        if len(options := options[fits & hits[np.ix_(relied_on, options)].all(axis=0)]):
            chosen[place] = int(options[used[options].argmax()])
    return chosen


def spend_rest(feasible: FeasibleSet, hits: np.ndarray, chosen: list[int]) -> list[int]:
    """Add monitors for as long as any fits, each for the rows that have fewest: one more never hurts."""
    while len(
        options := np.setdiff1d(np.flatnonzero((feasible.prices <= feasible.room(chosen)[:, None]).all(axis=0)), chosen)
    ):
        had = hits[:, chosen].sum(axis=1)
        scarce = hits[had <= had.min(initial=len(chosen)) + 1]
        chosen = [*chosen, int(options[scarce.sum(axis=0)[options].argmax()])]
    return chosen


CLOSE_ENOUGH = 1e-3
"""What a lower bound that is short of the optimum anyway gives up, so that its rows hold in the full equations."""


class MasterProblem:
    """Proposes sets of monitors that no signal found so far refutes."""

    def __init__(self, feasible: FeasibleSet, lost: int, *, many: bool = False) -> None:
        """With ``many``, signals come by the dozen."""
        self._many = many
        self.feasible, self._lost, self._last = feasible, lost, feasible.start
        self._buses = np.r_[feasible.candidates, feasible.installed].astype(int)
        self._installed = list(range(len(feasible.candidates), len(self._buses)))
        # For each signal: the damage at which it rings each bus's alarm, and that at which its energy is spent.
        self._alarm = np.empty((0, len(self._buses)))
        self._spent = np.empty(0)
        self._signals: list[Signal] = []
        self._used = np.zeros(len(feasible.candidates), dtype=int)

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
        one_budget = len(self.feasible.budgets) == 1
        if self._many and one_budget:
            hits, needed = self._rows(level)
            chosen = meet_rows(self.feasible, hits, needed, spend_rest(self.feasible, hits, self._last), stop)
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
            else solve_cover(self.feasible, hits, needed, self.feasible.prices[0], stop)
        )

    def limit(self, budget: float, start: list[int]) -> None:
        """Go on with another first budget, from a set within it."""
        self.feasible, self._last = (
            replace(self.feasible, budgets=np.r_[budget, self.feasible.budgets[1:]], start=start),
            start,
        )

    def _swaps(self, level: float) -> Swaps:
        return Swaps(self.feasible, self._lost, self._alarm, self._spent, level)

    def _settle(self, chosen: list[int], level: float) -> tuple[int, ...]:
        hits, needed = self._rows(level)
        chosen = spend_rest(self.feasible, hits, prefer(self.feasible, hits, needed, chosen, self._used))
        self._used[chosen] = self._used.max(initial=0) + 1
        return self._propose(chosen)

    def _propose(self, chosen: list[int]) -> tuple[int, ...]:
        self._last = chosen
        return self.feasible.monitors(chosen)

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
                        signal.refine()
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
        return rows[needed > 0], alarmed[needed > 0, : len(self.feasible.candidates)], needed[needed > 0]

    def _rows(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        return self._numbered_rows(level)[1:]

    def _covers(self, chosen: list[int], level: float) -> bool:
        hits, needed = self._rows(level)
        return bool(np.all(hits[:, chosen].sum(axis=1) >= needed))

    def _any_cover(self, level: float, stop: Callable[[], bool] | None) -> list[int] | None:
        hits, needed = self._rows(level)
        if np.any(hits.sum(axis=1) < needed):
            return None
        prices = self.feasible.prices[0]
        room_for_two = len(prices) > 1 and np.partition(prices, 1)[:2].sum() <= self.feasible.room([])[0]
        if len(needed) and not room_for_two and not np.any(np.all(hits >= needed[:, None], axis=0)):
            return None
        return solve_cover(self.feasible, hits, needed, stop=stop)

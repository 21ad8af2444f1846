"""The master problem: a set-cover problem with one cut for each signal found so far.

Scale a signal until its damage is some level. If the attacker's own limit allows that, a set of monitors keeps the
impact below the level only if it holds a bus whose alarm the signal then triggers, and one more for each monitor that
may be lost. With x[m] = 1 for a monitor at bus m, the signal's cut is

    Σ x[m] over the buses m whose alarm it triggers  ≥  1 + lost.

So where no feasible set meets every cut, the level is a lower bound on the impact of every placement. A signal from a
reduced model counts for such a proof only once it is *confirmed* in the full equations.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsec.impact.engine import Signal
from gridsec.runtime.deadline import Deadline, OutOfTimeError
from gridsec.search.feasible import FeasibleSet, solve_cover
from gridsec.search.local_search import SwapSearch, cover_by_weighting, prefer_recent, spend_rest

CLOSE_ENOUGH = 1e-3
"""What a lower bound that is short of the optimum anyway gives up, so that its cuts hold in the full equations."""


class _Cuts(NamedTuple):
    """The cuts that bind at one level."""

    rows: np.ndarray
    """The numbers of their signals."""
    hits: np.ndarray
    """For each cut, the candidates whose alarm its signal triggers."""
    needed: np.ndarray
    """How many of those each cut needs, beyond the installed monitors."""

    def are_met_by(self, chosen: list[int]) -> bool:
        return bool(np.all(self.hits[:, chosen].sum(axis=1) >= self.needed))

    def can_be_met(self) -> bool:
        """Return whether all candidates together meet the cuts."""
        return bool(np.all(self.hits.sum(axis=1) >= self.needed))


class MasterProblem:
    """Proposes sets of monitors that no signal found so far refutes. With ``in_bulk``, cuts come by the dozen."""

    def __init__(self, feasible: FeasibleSet, lost: int, *, in_bulk: bool = False) -> None:
        self.feasible = feasible
        self._lost = lost
        self._in_bulk = in_bulk
        # The columns are the candidates and then the installed monitors. The rows are the signals.
        self._buses = np.r_[feasible.candidates, feasible.installed].astype(int)
        self._installed = list(range(len(feasible.candidates), len(self._buses)))
        self._signals: list[Signal] = []
        self._room = np.empty((0, len(self._buses)))  # for more rows than there are, so that few are ever copied
        self._at_alarm = self._room  # the damage at which a signal triggers a bus's alarm
        self._at_limit = np.empty(0)  # the damage at which it reaches the attacker's own limit
        self._last_proposed = feasible.start
        self._last_used = np.zeros(len(feasible.candidates), dtype=int)  # the latest proposal with each candidate

    @property
    def signals(self) -> list[Signal]:
        """The signals behind the cuts, in the order in which they came."""
        return list(self._signals)

    @property
    def is_confirmed(self) -> bool:
        """Whether every cut holds in the full equations."""
        return not self._is_unconfirmed().any()

    @property
    def is_nearly_blind(self) -> bool:
        """Whether there are too few cuts to say where the last set's monitors belong. Others go by the buses' order."""
        return len(self._signals) <= len(self._last_proposed)

    def add_cuts(self, signals: Iterable[Signal]) -> None:
        """Add one cut for each of these signals."""
        new = list(signals)
        if not new:
            return
        damages = np.array([self._damages(signal) for signal in new])
        n_old = len(self._signals)
        n_rows = n_old + len(new)
        if n_rows > len(self._room):
            self._room = np.empty((2 * n_rows, len(self._buses)))
            self._room[:n_old] = self._at_alarm
        self._room[n_old:n_rows] = damages[:, :-1]
        self._at_alarm = self._room[:n_rows]
        self._at_limit = np.r_[self._at_limit, damages[:, -1]]
        self._signals += new

    def start_at(self, chosen: list[int]) -> tuple[int, ...] | None:
        """Go on from this set and return its monitors, unless it breaks a budget or leaves a known signal unlimited."""
        if np.any(self.feasible.room(chosen) < 0) or not self._cuts(np.inf).are_met_by(chosen):
            return None
        self._last_used[chosen] = self._last_used.max(initial=0) + 1
        return self._propose(chosen)

    def set_budget(self, budget: float, start: list[int]) -> None:
        """Go on with another first budget, from a set within it."""
        self.feasible = replace(self.feasible, budgets=np.r_[budget, self.feasible.budgets[1:]], start=start)
        self._last_proposed = start

    def most_damage(self, monitors: tuple[int, ...]) -> float:
        """Return the most that a known signal does against a feasible set."""
        not_lost = np.sort(self._at_alarm[:, np.isin(self._buses, monitors)], axis=1)[:, self._lost :]
        first_alarm = not_lost.min(axis=1, initial=np.inf)
        return float(np.minimum(first_alarm, self._at_limit).max(initial=0))

    def _damages(self, signal: Signal) -> np.ndarray:
        """Return the damage at which a signal triggers each column's alarm, and last that at its own limit."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / signal.use[np.r_[self._buses, -1]]

    def _cuts(self, level: float) -> _Cuts:
        rows = np.flatnonzero(self._at_limit >= level)
        triggers = (self._at_alarm < level)[rows]
        needed = self._lost + 1 - triggers[:, self._installed].sum(axis=1)
        binds = needed > 0
        return _Cuts(rows[binds], triggers[binds, : len(self.feasible.candidates)], needed[binds])

    # Finding a set

    def solve_locally(self, level: float, deadline: Deadline) -> tuple[int, ...] | None:
        """Return monitors that keep every known signal below the level, if a local search finds any."""
        cuts = self._cuts(level)
        has_one_budget = len(self.feasible.budgets) == 1
        if self._in_bulk and has_one_budget:
            start = spend_rest(self.feasible, cuts.hits, self._last_proposed)
            cover = cover_by_weighting(self.feasible, cuts.hits, cuts.needed, start, deadline)
            return None if cover is None else self._propose_near_recent(cover, cuts)
        swaps = self._swap_search(level)
        starts = [self._last_proposed, []] if has_one_budget else [self._last_proposed]
        for start in starts:
            chosen = swaps.improve(start)
            if cuts.are_met_by(chosen):
                return self._propose(chosen)
        return None

    def solve(self, level: float, deadline: Deadline) -> tuple[int, ...] | None:
        """Return monitors that keep every known signal below the level. None proves that there are none."""
        chosen = self._any_cover(level, deadline)
        if chosen is None:
            return None
        cuts = self._cuts(level)
        if self._in_bulk:
            return self._propose_near_recent(chosen, cuts)
        swaps = self._swap_search(level)
        improved = swaps.improve(chosen)
        return self._propose(improved if cuts.are_met_by(improved) else swaps.fill(chosen))

    def cheapest(self, level: float, deadline: Deadline) -> list[int] | None:
        """Return the candidates of the cheapest set that keeps every known signal below the level, or None."""
        cuts = self._cuts(level)
        if not cuts.can_be_met():
            return None
        return solve_cover(self.feasible, cuts.hits, cuts.needed, self.feasible.prices[0], deadline)

    def extended(self, chosen: list[int], level: float) -> list[int]:
        """Return a set with further candidates that keep every known signal below the level, whatever they cost."""
        chosen = list(chosen)
        for row, hits, needed in zip(*self._cuts(level), strict=True):
            most_sensitive = np.argsort(self._at_alarm[row, : len(hits)])[:needed].tolist()
            n_lacking = max(needed - hits[chosen].sum(), 0)
            chosen += [position for position in most_sensitive if position not in chosen][:n_lacking]
        return chosen

    def _any_cover(self, level: float, deadline: Deadline) -> list[int] | None:
        cuts = self._cuts(level)
        if not cuts.can_be_met():
            return None
        prices = self.feasible.prices[0]
        has_room_for_two = len(prices) > 1 and np.partition(prices, 1)[:2].sum() <= self.feasible.room([])[0]
        if len(cuts.rows) and not has_room_for_two:
            covers_alone = np.all(cuts.hits >= cuts.needed[:, None], axis=0)
            if not covers_alone.any():
                return None
        # Any cover will do. But with cuts in bulk, HiGHS decides several times sooner if it aims at the smallest.
        guide = np.ones(len(prices)) if self._in_bulk else None
        return solve_cover(self.feasible, cuts.hits, cuts.needed, guide, deadline, takes_first=self._in_bulk)

    def _swap_search(self, level: float) -> SwapSearch:
        return SwapSearch(self.feasible, self._lost, self._at_alarm, self._at_limit, level)

    def _propose_near_recent(self, cover: list[int], cuts: _Cuts) -> tuple[int, ...]:
        chosen = prefer_recent(self.feasible, cuts.hits, cuts.needed, cover, self._last_used)
        chosen = spend_rest(self.feasible, cuts.hits, chosen)
        self._last_used[chosen] = self._last_used.max(initial=0) + 1
        return self._propose(chosen)

    def _propose(self, chosen: list[int]) -> tuple[int, ...]:
        self._last_proposed = chosen
        return self.feasible.monitors(chosen)

    # Proving a lower bound

    def confirm(self, level: float, slack: float, deadline: Deadline) -> float | None:
        """Return the lower bound that the full equations prove, where no set meets the cuts at this level.

        A cut may come out a little weaker there, and then the proof is for the level less the share ``slack`` of it.
        If even that leaves a set, return None, and refine the models that have misled.
        """
        while len(rows := self._unconfirmed_rows(level)):
            estimates = [self._signals[row] for row in rows]
            triggered_before = self._at_alarm[rows] < level
            for row in rows:
                if deadline.expired():
                    raise OutOfTimeError
                self._confirm_row(row)
            has_new_hits = np.any((self._at_alarm[rows] < level) & ~triggered_before)
            if not has_new_hits and self._at_limit[rows].min() >= level:
                continue

            lowered = level * (1 - slack)
            chosen = self._any_cover(lowered, deadline)
            if chosen is not None:
                for signal in estimates:
                    if self._damage_against(signal, chosen) >= level:
                        signal.refine()
                return None
            level = lowered
            slack = 0.0
        return level

    def lower_bound(self, proved: float, ceiling: float, deadline: Deadline, *, confirm: bool = True) -> float:
        """Return the highest level between these two at which no set meets the cuts, by bisection until the deadline.

        Without ``confirm`` it is an estimate, as reduced models are taken on trust.
        """
        proved = max(proved, min(self.unavoidable_damage(confirm=False), ceiling))
        if deadline.expired():
            return proved
        damages = np.minimum(self._at_alarm, self._at_limit[:, None])
        levels = np.unique(damages[(damages > proved) & (damages < ceiling)])  # only at these do the cuts change
        while len(levels) and not deadline.expired():
            split = len(levels) // 3  # a low level is quick to prove, and one near the optimum may take for ever
            level = float(levels[split])
            try:
                bound = level if self._any_cover(level, deadline) is None else None
                if bound and confirm:
                    bound = self.confirm(bound, CLOSE_ENOUGH, deadline)
            except OutOfTimeError:
                break
            if bound:
                proved = max(proved, bound)
                levels = levels[split + 1 :]
            else:
                levels = levels[:split]
        return proved

    def unavoidable_damage(self, *, confirm: bool = True) -> float:
        """Return the most that one confirmed signal does against a monitor at every candidate bus.

        With ``confirm``, signals are put through the full equations until the worst is a confirmed one.
        """
        deciding = min(self._lost, len(self._buses))  # the first alarm that is not lost
        padded = np.pad(self._at_alarm, ((0, 0), (0, 1)), constant_values=np.inf)  # in case all are lost
        damage = np.minimum(np.partition(padded, deciding, axis=1)[:, deciding], self._at_limit)
        is_unconfirmed = self._is_unconfirmed()
        if confirm and len(damage) and is_unconfirmed[damage.argmax()]:
            self._confirm_row(int(damage.argmax()))
            return self.unavoidable_damage()
        return float(damage[~is_unconfirmed].max(initial=0))

    def _is_unconfirmed(self) -> np.ndarray:
        return np.array([signal.replay is not None for signal in self._signals], dtype=bool)

    def _unconfirmed_rows(self, level: float) -> np.ndarray:
        """Return the signals whose cuts bind at this level, follow from no other, and are not yet confirmed."""
        is_unconfirmed = self._is_unconfirmed()
        if not is_unconfirmed.any():
            return np.empty(0, dtype=int)
        rows, hits, needed = self._cuts(level)
        n_outside = hits.astype(np.float32) @ (~hits).T.astype(np.float32)  # the hits of one cut that another lacks
        implies = (n_outside == 0) & (needed[:, None] >= needed)
        essential: list[int] = []
        for cut in np.lexsort((is_unconfirmed[rows], -needed, hits.sum(axis=1))):  # strong and confirmed ones first
            if not implies[essential, cut].any():
                essential.append(cut)
        rows = rows[essential]
        return rows[is_unconfirmed[rows]]

    def _confirm_row(self, row: int) -> None:
        self._signals[row] = self._signals[row].confirmed()
        damages = self._damages(self._signals[row])
        self._at_alarm[row] = damages[:-1]
        self._at_limit[row] = damages[-1]

    def _damage_against(self, signal: Signal, chosen: list[int]) -> float:
        damages = self._damages(signal)
        not_lost = np.sort(damages[chosen + self._installed])[self._lost :]
        return float(not_lost.min(initial=damages[-1]))

"""Local searches that solve the master problem quickly. Where they find no set, that proves nothing.

:class:`SwapSearch` suits a few monitors and few cuts, and :func:`cover_by_weighting` many of both. A set is a list of
positions among the candidates.
"""

import numpy as np

from gridsec.runtime.deadline import Deadline
from gridsec.search.feasible import FeasibleSet

SHARPNESS = 12
"""The swaps minimise the sum of the signals' damages to this power, a smooth stand-in for their maximum."""

STEEP_UP_TO = 4
"""Past this multiple of the level a damage counts only in proportion, or it would drown all the others."""

LARGEST_DAMAGE = 1e6
"""The multiple of the level that stands in for an infinite damage."""

TIE_BREAK = 1e-6
"""The weight of how near a signal comes to an alarm. It is to count only among buses that allow the same damage."""

BETTER = 1 - 1e-9
"""A swap must lower the objective by this factor, so that rounding cannot make the search go round in a circle."""

STEPS_PER_MONITOR = 40
"""How long row weighting tries."""

TABU_STEPS = 3
"""For so many steps, a monitor that row weighting took away stays away."""

STEPS_BETWEEN_LOOKS = 64
"""The steps of row weighting between two looks at the time."""

LEAST_PRICE = 1e-9
"""The share of the budget at which a free candidate is priced, so that its gain for the price is finite."""


class SwapSearch:
    """Lowers the damage of all the known signals, by moving one monitor at a time.

    Parameters
    ----------
    at_alarm
        The damage at which each signal triggers each alarm: the candidates' first, and then the installed monitors'.
    at_limit
        The damage at which each signal reaches the attacker's own limit.
    level
        The damage to get below.
    """

    def __init__(
        self, feasible: FeasibleSet, lost: int, at_alarm: np.ndarray, at_limit: np.ndarray, level: float
    ) -> None:
        self._feasible = feasible
        self._lost = lost
        self._installed = list(range(len(feasible.candidates), at_alarm.shape[1]))
        scale = level if level < np.inf else np.max(at_limit[at_limit < np.inf], initial=1.0)
        at_alarm = np.minimum(at_alarm / scale, LARGEST_DAMAGE)
        damage = np.minimum(at_alarm, (at_limit / scale)[:, None])
        # What each signal adds to the objective if a given bus is the one to stop it. Where the attacker's own limit
        # binds, all buses tie, and the second term prefers the one that comes closest to an alarm.
        steep_damage = np.minimum(damage, STEEP_UP_TO) ** SHARPNESS * np.maximum(damage, 1)
        self._penalty = steep_damage + TIE_BREAK * np.log1p(at_alarm)

    def improve(self, chosen: list[int]) -> list[int]:
        """Return the set after one monitor at a time has been moved, for as long as that helps."""
        chosen = self.fill(chosen)
        n_unmoved = 0
        while n_unmoved < len(chosen):
            moving, *others = chosen
            objective = self._objective_with_one_more(others)
            best = int(objective.argmin())
            if objective[best] < objective[moving] * BETTER:
                chosen = self.fill([*others, best])
                n_unmoved = 1
            else:
                chosen = [*others, moving]
                n_unmoved += 1
        return chosen

    def fill(self, chosen: list[int]) -> list[int]:
        """Return the set with the rest of the budget spent greedily, as one more monitor never hurts."""
        while (objective := self._objective_with_one_more(chosen)).min(initial=np.inf) < np.inf:
            chosen = [*chosen, int(objective.argmin())]
        return chosen

    def _objective_with_one_more(self, chosen: list[int]) -> np.ndarray:
        """Return the objective with each candidate added. It is infinite where that one is chosen or does not fit."""
        held = np.sort(self._penalty[:, chosen + self._installed], axis=1)
        deciding = min(self._lost, held.shape[1])  # the monitor that decides is the best one that is not lost
        penalty = self._penalty[:, : len(self._feasible.candidates)]
        if deciding < held.shape[1]:
            penalty = np.minimum(penalty, held[:, deciding, None])
        if deciding:
            penalty = np.maximum(penalty, held[:, deciding - 1, None])
        objective = penalty.sum(axis=0)
        objective[~self._feasible.fits_beside(chosen)] = np.inf
        objective[chosen] = np.inf
        return objective


def cover_by_weighting(
    feasible: FeasibleSet, hits: np.ndarray, needed: np.ndarray, start: list[int], deadline: Deadline
) -> list[int] | None:
    """Return a set near ``start`` with ``needed`` of each row's ``hits``, under a single budget, if one is found.

    Each step gives a monitor to a row that lacks one, takes away the least missed monitors until the budget holds, and
    raises the weight of the rows that are still open (Gao, Yao, Weise and Li, 2015). On a large grid it saves
    sets and time over HiGHS alone: case2869pegase with 50 PMUs takes a fifth fewer sets.
    """
    prices = feasible.prices[0]
    budget = feasible.room([])[0]
    hits = hits & (prices <= budget)
    if np.any(hits.sum(axis=1) < needed):
        return None
    per_price = 1 / np.maximum(prices, LEAST_PRICE * (budget or 1.0))
    columns = np.ascontiguousarray(hits.T)
    rng = np.random.default_rng(len(hits))

    chosen = list(start)
    weight = np.ones(len(hits), dtype=np.float32)
    lacking = needed - columns[chosen].sum(axis=0)
    moved_at = np.full(len(prices), -TABU_STEPS)
    for step in range(STEPS_PER_MONITOR * (len(chosen) + 2)):
        open_rows = np.flatnonzero(lacking > 0)
        if not len(open_rows):
            return chosen
        if step % STEPS_BETWEEN_LOOKS == 0 and deadline.expired():
            break

        # Of the candidates for a random open row, take the one that meets most weight for its price.
        is_option = hits[open_rows[rng.integers(len(open_rows))]].copy()
        is_option[chosen] = False
        options = np.flatnonzero(is_option)
        is_allowed = step - moved_at[options] >= TABU_STEPS
        gain = weight[open_rows] @ hits[open_rows][:, options] * per_price[options] * is_allowed
        best = options[gain == gain.max()]
        new = int(best[moved_at[best].argmin()])
        lacking = lacking - columns[new]
        moved_at[new] = step

        # Make room for it. The monitor of the last step goes last, and of equals the oldest goes first.
        while prices[chosen].sum() + prices[new] > budget:
            loss = columns[chosen] @ (weight * (lacking >= 0)) * per_price[chosen]
            order = np.lexsort((moved_at[chosen], loss, moved_at[chosen] == step - 1))
            dropped = chosen.pop(int(order[0]))
            lacking = lacking + columns[dropped]
            moved_at[dropped] = step
        chosen.append(new)
        weight[lacking > 0] += 1
    return None


def prefer_recent(
    feasible: FeasibleSet, hits: np.ndarray, needed: np.ndarray, chosen: list[int], last_used: np.ndarray
) -> list[int]:
    """Return a cover with each monitor traded for the most recently used candidate that does as well.

    Most signals against a set are known only near its monitors, so a set that moves little meets few surprises.
    """
    chosen = list(chosen)
    for place in np.argsort(last_used[chosen]).tolist():
        others = chosen[:place] + chosen[place + 1 :]
        options = np.setdiff1d(np.flatnonzero(last_used > last_used[chosen[place]]), others)
        relying_rows = np.flatnonzero(hits[:, others].sum(axis=1) < needed)
        does_as_well = hits[np.ix_(relying_rows, options)].all(axis=0)
        options = options[does_as_well & feasible.fits_beside(others)[options]]
        if len(options):
            chosen[place] = int(options[last_used[options].argmax()])
    return chosen


def spend_rest(feasible: FeasibleSet, hits: np.ndarray, chosen: list[int]) -> list[int]:
    """Return the set with further monitors for as long as any fits, each for the rows that have the fewest."""
    while True:
        options = np.setdiff1d(np.flatnonzero(feasible.fits_beside(chosen)), chosen)
        if not len(options):
            return chosen
        n_held = hits[:, chosen].sum(axis=1)
        scarce_rows = hits[n_held <= n_held.min(initial=len(chosen)) + 1]
        chosen = [*chosen, int(options[scarce_rows.sum(axis=0)[options].argmax()])]

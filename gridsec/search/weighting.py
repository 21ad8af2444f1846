"""A local search for many monitors and many signals: it meets the rows of a cover, and heeds the stubborn ones most.

Each step gives a monitor to a row that lacks one, takes away the least missed monitors until the budget holds, and
raises the weight of the rows that are still open (Gao, Yao, Weise and Li, 2015).
"""

from collections.abc import Callable

import numpy as np

from gridsec.search.choice import Choice

STEPS_PER_MONITOR, TABU = 40, 3
"""How long it tries, and for how many steps a monitor that was taken away stays away."""


def meet_rows(
    choice: Choice, hits: np.ndarray, needed: np.ndarray, start: list[int], stop: Callable[[], bool]
) -> list[int] | None:
    """A set near ``start``, under a choice's one budget, with ``needed`` of each row's hits. None proves nothing."""
    prices, budget = choice.prices[0], choice.room([])[0]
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


def prefer(choice: Choice, hits: np.ndarray, needed: np.ndarray, chosen: list[int], used: np.ndarray) -> list[int]:
    """Trade each monitor for the one that was ``used`` last among those that do as well.

    Most signals against a set are known only near its monitors, so a set that moves little meets few surprises.
    """
    chosen = list(chosen)
    for place in np.argsort(used[chosen]).tolist():
        others = chosen[:place] + chosen[place + 1 :]
        options = np.setdiff1d(np.flatnonzero(used > used[chosen[place]]), others)
        relied_on = np.flatnonzero(hits[:, others].sum(axis=1) < needed)
        fits = (choice.prices[:, options] <= choice.room(others)[:, None]).all(axis=0)
        if len(options := options[fits & hits[np.ix_(relied_on, options)].all(axis=0)]):
            chosen[place] = int(options[used[options].argmax()])
    return chosen


def spend_rest(choice: Choice, hits: np.ndarray, chosen: list[int]) -> list[int]:
    """Add monitors for as long as any fits, each for the rows that have fewest: one more never hurts."""
    while len(
        options := np.setdiff1d(np.flatnonzero((choice.prices <= choice.room(chosen)[:, None]).all(axis=0)), chosen)
    ):
        had = hits[:, chosen].sum(axis=1)
        scarce = hits[had <= had.min(initial=len(chosen)) + 1]
        chosen = [*chosen, int(options[scarce.sum(axis=0)[options].argmax()])]
    return chosen

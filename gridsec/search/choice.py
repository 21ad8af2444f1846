"""The sets of monitors that may be chosen."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from math import comb

import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.limits import MAX_LOSSES
from gridsec.search.binary import solve_binary
from gridsec.search.branching import FEW, TooManyBranchesError, few_that_cover
from gridsec.search.shrink import essential_columns, essential_rows

SLACK = 1e-12
"""The share by which a sum of prices may pass the budget, so that 0.1 + 0.2 fits into 0.3, as do thousands of such."""

BASE, ALL_DIGITS = 2**13, 4
"""HiGHS sees prices as digits in this base. Its tolerance of 1e-6 is far below one step of a digit, and four digits
hold what a float does."""

MAX_CUTS = 50
"""How many sets may break a budget in the last bit alone, before the prices are refused."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The sets of monitors that may be chosen: ``installed``, and candidates x with ``prices`` x ≤ ``budgets``."""

    installed: np.ndarray
    candidates: np.ndarray
    prices: np.ndarray
    """One row for each budget. The first is what a monitor costs, or 1 where monitors are counted."""
    budgets: np.ndarray
    start: list[int]
    """One such set, by positions among the candidates."""

    def monitors(self, chosen: Iterable[int]) -> tuple[int, ...]:
        """The buses of a set that is given by positions among the candidates."""
        return tuple(sorted([*self.installed.tolist(), *self.candidates[list(chosen)].tolist()]))

    def room(self, chosen: list[int]) -> np.ndarray:
        """What is left of each budget."""
        return self.budgets + SLACK * np.abs(self.budgets) - self.prices[:, chosen].sum(axis=1)


def check_losses(lost: int, n_monitors: int) -> None:
    """Refuse a loss that leaves no monitor, or that can happen in too many ways to try."""
    if comb(n_monitors, lost) > MAX_LOSSES:
        raise GridsecError(
            f"lost_monitors = {lost} of {n_monitors} monitors can happen in over {MAX_LOSSES:,} ways, which is the "
            "limit; lower lost_monitors"
        )
    if lost >= n_monitors:
        raise GridsecError(
            f"lost_monitors is {lost}, which leaves none of the {n_monitors} monitor{'s' * (n_monitors != 1)}; "
            "have more monitors, or lose fewer"
        )


def solve_cover(
    choice: Choice,
    hits: np.ndarray,
    needed: np.ndarray,
    cost: np.ndarray | None = None,
    stop: Callable[[], bool] | None = None,
) -> list[int] | None:
    """An affordable set with ``needed`` candidates among each row's ``hits``, or None if there is none."""
    hits, needed = np.asarray(hits, dtype=bool)[needed > 0], needed[needed > 0]
    columns, most = _within_reach(choice)
    hits = hits[:, columns]
    if np.any(np.minimum(hits.sum(axis=1), most) < needed):
        return None
    costs = np.zeros(len(choice.candidates)) if cost is None else cost
    if most <= 1:
        return _best_single(choice, columns[hits.all(axis=0)], costs, may_be_empty=not len(needed))

    rows = essential_rows(hits, needed)
    hits, needed = hits[rows], needed[rows]
    kept = essential_columns(hits, needed, np.vstack([choice.prices, costs])[:, columns], most)
    hits, columns = hits[:, kept], columns[kept]
    rows = essential_rows(hits, needed)
    if cost is None and most <= FEW and np.all(needed == 1):
        with suppress(TooManyBranchesError):
            if (few := few_that_cover(hits[rows], most)) is None:
                return None
            if np.all(choice.room(columns[few].tolist()) >= 0):
                return columns[few].tolist()
    smaller = replace(choice, candidates=choice.candidates[columns], prices=choice.prices[:, columns], start=[])
    chosen = solve_affordable(smaller, hits[rows], needed[rows], costs[columns], stop)
    return None if chosen is None else columns[chosen].tolist()


def _within_reach(choice: Choice) -> tuple[np.ndarray, int]:
    """The candidates that fit the budgets on their own, and how many of them fit at most."""
    spent = np.all(choice.prices >= 0, axis=1)
    prices, room = choice.prices[spent], choice.room([])[spent, None]
    columns = np.flatnonzero(np.all(prices <= room, axis=0))
    cheapest = np.cumsum(np.sort(prices[:, columns], axis=1), axis=1)
    return columns, int(np.all(cheapest <= room * (1 + SLACK), axis=0).sum())  # in whatever order they are added up


def _best_single(choice: Choice, covering: np.ndarray, costs: np.ndarray, *, may_be_empty: bool) -> list[int] | None:
    """The affordable set of least cost, where there is no room for two."""
    room = choice.room([])
    fitting = covering[np.all(choice.prices[:, covering] <= room[:, None], axis=0)]
    if may_be_empty and np.all(room >= 0) and np.all(costs[fitting] >= 0):
        return []
    return [int(fitting[costs[fitting].argmin()])] if len(fitting) else None


def solve_affordable(
    choice: Choice,
    rows: np.ndarray | sparse.sparray,
    lowest: np.ndarray,
    cost: np.ndarray,
    stop: Callable[[], bool] | None = None,
) -> list[int] | None:
    """The candidates in a binary x with rows x ≥ lowest that keeps the budgets, of least cost; None if there is none.

    The candidates are the first unknowns, and any others are free of charge. Prices are rounded down, which loses no
    affordable set, and the answer is checked against the true ones. If it fails, HiGHS gets all their digits, and
    from then on a row against each set that fails.
    """
    rows, n = sparse.csr_array(rows, dtype=float), len(choice.candidates)
    prices = np.pad(choice.prices, ((0, 0), (0, len(cost) - n)))
    for n_digits in [1] + [ALL_DIGITS] * MAX_CUTS:
        digits, carries, limits = zip(
            *(_in_digits(*budget, n_digits) for budget in zip(prices, choice.room([]), strict=True)), strict=True
        )
        carried = sparse.block_diag(carries)
        n_carries = carried.shape[1]
        matrix = sparse.block_array([[rows, None], [sparse.csr_array(-np.vstack(digits)), -carried]])
        least, largest = np.r_[lowest, -np.concatenate(limits)], np.r_[np.ones(len(cost)), np.full(n_carries, n)]
        ones = solve_binary(matrix, least, np.full(len(least), np.inf), np.pad(cost, (0, n_carries)), stop, largest)
        if ones is None:
            return None
        chosen = [i for i in ones if i < n]
        if not len(broken := prices[choice.room(chosen) < 0]):
            return chosen
        # The next set must lack one of this one's expenses, or have a further reward.
        held = np.isin(np.arange(len(cost)), chosen)
        expenses, rewards = held & (broken[0] > 0), ~held & (broken[0] < 0)
        rows = sparse.vstack([rows, sparse.csr_array([rewards.astype(float) - expenses])])
        lowest = np.append(lowest, 1 - expenses.sum())
    raise GridsecError("the prices in cost differ too widely to add up exactly; round the smallest to 0")


def _in_digits(prices: np.ndarray, room: float, n_digits: int) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """prices x ≤ room as in long addition: digits x + carries c ≤ limits, with a row for each digit and whole c ≥ 0."""
    if np.all(prices >= 0):
        prices = np.minimum(prices, 2 * max(room, 0) or 1.0)  # however far out of reach, it needs no more digits
    room = min(room, 2 * np.abs(prices).sum())
    room += abs(room) * len(prices) * np.finfo(float).eps  # what a sum of floats may lose
    # A power of two scales without rounding.
    rest = np.ldexp(np.append(prices, room), -np.frexp(np.abs(prices).max(initial=0))[1]) * BASE
    digits = np.empty((n_digits, len(rest)))
    for row in digits:
        row[:] = np.floor(rest)
        rest = (rest - row) * BASE
    if n_digits == 1:
        digits //= np.gcd.reduce(digits[0, :-1].astype(int)) or 1  # so that a count of monitors stays a row of ones
    carries = np.eye(n_digits, n_digits - 1) - BASE * np.eye(n_digits, n_digits - 1, -1)
    return digits[:, :-1], sparse.csr_array(carries), digits[:, -1]

"""Integer programs in binary unknowns, on HiGHS.

The rows and columns of a set-cover problem that matter. Leaving out the others changes no optimum.

A set cover with a few monitors, by trying each monitor of the shortest row in turn.

It is exact, and on a hundred rows many times faster than HiGHS, which takes over where it gives up.

The sets of monitors that may be chosen.
"""

import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from math import comb
from operator import and_

import highspy
import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.limits import MAX_LOSSES
from gridsec.runtime.deadline import OutOfTimeError

POLL = 0.02
"""Seconds between two looks at whether HiGHS should stop."""


def solve_binary(
    rows: np.ndarray | sparse.sparray,
    lowest: np.ndarray,
    highest: np.ndarray,
    cost: np.ndarray | None = None,
    stop: Callable[[], bool] | None = None,
    largest: np.ndarray | None = None,
) -> list[int] | None:
    """The ones of a binary x with lowest ≤ rows x ≤ highest, of least cost. None proves that there is no such x.

    The proof needs ``rows`` to hold whole numbers of a few digits, as HiGHS works to a tolerance. Prices go through
    :func:`~gridsec.search.feasible.solve_affordable`. An unknown may count past 1, up to its entry in ``largest``.
    """
    matrix = sparse.csr_array(rows, dtype=float)
    n = matrix.shape[1]
    if not n:
        return [] if np.all(lowest <= 0) and np.all(highest >= 0) else None
    solver = highspy.Highs()
    for option, value in {"output_flag": False, "mip_rel_gap": 0.0, "threads": 1}.items():
        solver.setOptionValue(option, value)
    columns = np.arange(n, dtype=np.int32)
    solver.addVars(n, np.zeros(n), np.ones(n) if largest is None else largest)
    solver.changeColsIntegrality(n, columns, np.ones(n, dtype=np.uint8))
    if cost is not None:
        solver.changeColsCost(n, columns, cost)
    solver.addRows(len(lowest), lowest, highest, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    stopped = _run(solver, stop or (lambda: False))
    status, known = solver.getModelStatus(), highspy.HighsModelStatus
    if status == known.kOptimal:
        return np.flatnonzero(np.array(solver.getSolution().col_value) > 0.5).tolist()
    if stopped and status in (known.kInterrupt, known.kTimeLimit, known.kInfeasible):
        # A search that was cut short proves nothing, whatever it says.
        raise OutOfTimeError(solver.modelStatusToString(status))
    if status == known.kInfeasible:
        return None
    raise GridsecError(
        f"the integer solver HiGHS failed with '{solver.modelStatusToString(status)}' on {len(lowest):,} rows and "
        f"{n:,} unknowns; name fewer candidates, or try another version of highspy"
    )


def _run(solver: highspy.Highs, stop: Callable[[], bool]) -> bool:
    """Solve, and say whether HiGHS was told to stop.

    HiGHS gets a thread of its own. Python raises Ctrl-C in the main thread, and there it would be raised inside
    HiGHS's callback, which swallows it.
    """
    stopped = stop()
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stopped))
    running = threading.Lock()  # a join that Ctrl-C breaks takes the thread for ended, before Python 3.13
    running.acquire()

    def run() -> None:
        try:
            solver.run()
        finally:
            running.release()

    def halt() -> None:
        nonlocal stopped
        stopped = True
        solver.setOptionValue("time_limit", 0.0)  # presolve calls no callback, but it reads this as it goes

    try:
        threading.Thread(target=run, name="HiGHS").start()
        while not running.acquire(timeout=POLL):
            if stop():
                halt()
    except BaseException:
        halt()  # the thread ends on its own, and Python waits for it before it exits
        raise
    return stopped


def essential_rows(hits: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """The rows that no other implies. A row implies one that has all of its hits and needs no more of them."""
    return _unbeaten(~hits, -needed[None], np.ones(len(hits), dtype=int))


def essential_columns(hits: np.ndarray, needed: np.ndarray, charges: np.ndarray, most: int) -> np.ndarray:
    """The columns that a best cover of up to ``most`` columns can do with. ``charges`` are rows of prices or costs.

    A column beats another if it has all of its hits and no higher charge. One that is beaten ``most`` times can be
    swapped for a better one. One that is beaten as often as any row needs can be swapped or else is spare, unless a
    negative charge rewards it.
    """
    spare = np.all(charges >= 0, axis=0)
    return _unbeaten(hits.T, charges, np.where(spare, min(most, int(needed.max(initial=0))), most))


def _unbeaten(sets: np.ndarray, charges: np.ndarray, lower_cutoff: np.ndarray) -> np.ndarray:
    """The ``sets`` that fewer than ``lower_cutoff`` others contain at no higher charges. Of equals, early ones stay."""
    charges = charges[np.any(charges != charges[:, :1], axis=1)]
    order = np.lexsort([-sets.sum(axis=1), *charges[::-1]])  # no set is beaten by a later one
    rarest_first = np.argsort(sets.sum(axis=0), kind="stable")  # these rule out the most rivals
    sets, charges = np.ascontiguousarray(sets[order].take(rarest_first, axis=1)), charges[:, order]
    holders = [as_bits(member) for member in np.ascontiguousarray(sets.T)]
    kept, kept_bits = [], 0
    for i, limit in enumerate(lower_cutoff[order].tolist()):
        rivals = kept_bits  # the order has seen to the first charge
        if len(charges) > 1:
            rivals &= as_bits(np.all(charges[1:, :i] <= charges[1:, i, None], axis=0))
        for member in sets[i].nonzero()[0].data:
            rivals &= holders[member]
            if not rivals:
                break
        if rivals.bit_count() < limit:
            kept.append(i)
            kept_bits |= 1 << i
    return np.sort(order[kept])


def as_bits(flags: np.ndarray) -> int:
    """The number whose bit i is flag i. One ``&`` of two such numbers compares thousands of flags."""
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


FEW = 8
"""The most monitors for which it is worth a try."""

MOST_WORK = 500_000
"""The rows that it looks at over all its branches, before it gives up. That takes about a tenth of a second."""


class TooManyBranchesError(Exception):
    """The search was given up, and proves nothing."""


def few_that_cover(hits: np.ndarray, most: int) -> list[int] | None:
    """Up to ``most`` columns with a hit in every row. None proves that there are none."""
    order = np.argsort(-hits.sum(axis=0), kind="stable")  # the lowest bit is the column that meets most rows
    work = 0

    def master(rows: list[int], room: int) -> list[int] | None:
        nonlocal work
        if not rows:
            return []
        if (work := work + len(rows)) > MOST_WORK:
            raise TooManyBranchesError
        rows.sort(key=int.bit_count)
        if not rows[0] or _apart(rows) > room:
            return None
        options, allowed = rows[0] if room > 1 else reduce(and_, rows), -1
        while options:
            bit = options & -options
            if (rest := master([row & allowed for row in rows if not row & bit], room - 1)) is not None:
                return [int(order[bit.bit_length() - 1]), *rest]
            options, allowed = options & ~bit, allowed & ~bit  # every set that holds it has now been tried
        return None

    found = master([as_bits(row) for row in hits[:, order]], most)
    return None if found is None else sorted(found)


def _apart(rows: list[int]) -> int:
    """The size of some group of rows that share no column, and so need a monitor each."""
    taken = count = 0
    for row in rows:
        if not row & taken:
            taken, count = taken | row, count + 1
    return count


SLACK = 1e-12
"""The share by which a sum of prices may pass the budget, so that 0.1 + 0.2 fits into 0.3, as do thousands of such."""

BASE, ALL_DIGITS = 2**13, 4
"""HiGHS sees prices as digits in this base. Its tolerance of 1e-6 is far below one step of a digit, and four digits
hold what a float does."""

MAX_CUTS = 50
"""How many sets may break a budget in the last bit alone, before the prices are refused."""


@dataclass(frozen=True, eq=False)
class FeasibleSet:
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
    feasible: FeasibleSet,
    hits: np.ndarray,
    needed: np.ndarray,
    cost: np.ndarray | None = None,
    stop: Callable[[], bool] | None = None,
) -> list[int] | None:
    """An affordable set with ``needed`` candidates among each row's ``hits``, or None if there is none."""
    hits, needed = np.asarray(hits, dtype=bool)[needed > 0], needed[needed > 0]
    columns, most = _within_reach(feasible)
    hits = hits[:, columns]
    if np.any(np.minimum(hits.sum(axis=1), most) < needed):
        return None
    costs = np.zeros(len(feasible.candidates)) if cost is None else cost
    if most <= 1:
        return _best_single(feasible, columns[hits.all(axis=0)], costs, may_be_empty=not len(needed))

    rows = essential_rows(hits, needed)
    hits, needed = hits[rows], needed[rows]
    kept = essential_columns(hits, needed, np.vstack([feasible.prices, costs])[:, columns], most)
    hits, columns = hits[:, kept], columns[kept]
    rows = essential_rows(hits, needed)
    if cost is None and most <= FEW and np.all(needed == 1):
        with suppress(TooManyBranchesError):
            if (few := few_that_cover(hits[rows], most)) is None:
                return None
            if np.all(feasible.room(columns[few].tolist()) >= 0):
                return columns[few].tolist()
    smaller = replace(feasible, candidates=feasible.candidates[columns], prices=feasible.prices[:, columns], start=[])
    chosen = solve_affordable(smaller, hits[rows], needed[rows], costs[columns], stop)
    return None if chosen is None else columns[chosen].tolist()


def _within_reach(feasible: FeasibleSet) -> tuple[np.ndarray, int]:
    """The candidates that fit the budgets on their own, and how many of them fit at most."""
    spent = np.all(feasible.prices >= 0, axis=1)
    prices, room = feasible.prices[spent], feasible.room([])[spent, None]
    columns = np.flatnonzero(np.all(prices <= room, axis=0))
    cheapest = np.cumsum(np.sort(prices[:, columns], axis=1), axis=1)
    return columns, int(np.all(cheapest <= room * (1 + SLACK), axis=0).sum())  # in whatever order they are added up


def _best_single(
    feasible: FeasibleSet, covering: np.ndarray, costs: np.ndarray, *, may_be_empty: bool
) -> list[int] | None:
    """The affordable set of least cost, where there is no room for two."""
    room = feasible.room([])
    fitting = covering[np.all(feasible.prices[:, covering] <= room[:, None], axis=0)]
    if may_be_empty and np.all(room >= 0) and np.all(costs[fitting] >= 0):
        return []
    return [int(fitting[costs[fitting].argmin()])] if len(fitting) else None


def solve_affordable(
    feasible: FeasibleSet,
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
    rows, n = sparse.csr_array(rows, dtype=float), len(feasible.candidates)
    prices = np.pad(feasible.prices, ((0, 0), (0, len(cost) - n)))
    for n_digits in [1] + [ALL_DIGITS] * MAX_CUTS:
        digits, carries, limits = zip(
            *(_in_digits(*budget, n_digits) for budget in zip(prices, feasible.room([]), strict=True)), strict=True
        )
        carried = sparse.block_diag(carries)
        n_carries = carried.shape[1]
        matrix = sparse.block_array([[rows, None], [sparse.csr_array(-np.vstack(digits)), -carried]])
        least, largest = np.r_[lowest, -np.concatenate(limits)], np.r_[np.ones(len(cost)), np.full(n_carries, n)]
        ones = solve_binary(matrix, least, np.full(len(least), np.inf), np.pad(cost, (0, n_carries)), stop, largest)
        if ones is None:
            return None
        chosen = [i for i in ones if i < n]
        if not len(broken := prices[feasible.room(chosen) < 0]):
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

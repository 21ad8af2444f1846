"""The sets of monitors that may be chosen, and the integer programs that pick one of them exactly.

With x[i] = 1 for a monitor at candidate i, a set is feasible where  prices x ≤ budgets.  A *cover* also meets

    hits x ≥ needed,

where each row of ``hits`` marks the candidates that count for one requirement. :func:`solve_cover` shrinks such a
problem, and solves it on HiGHS. Where it finds no set, that is a proof that there is none.
"""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import comb
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.limits import MAX_LOSSES
from gridsec.runtime.deadline import NO_DEADLINE, Deadline, OutOfTimeError, current_deadline

SLACK = 1e-12
"""The share by which a sum of prices may pass the budget, so that 0.1 + 0.2 fits into 0.3, as do thousands of such."""

BASE = 2**13
"""HiGHS sees prices as digits in this base. Its tolerance of 1e-6 is far below one step of a digit."""

ALL_DIGITS = 4
"""So many digits hold what a float does."""

MOST_OVERSPENT = 50
"""How many sets may break a budget in the last bit alone, before the prices are refused."""

POLL = 0.02
"""Seconds between two looks at whether HiGHS should stop."""


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The sets of monitors that may be chosen: ``installed``, and candidates x with ``prices`` x ≤ ``budgets``.

    A list that is called ``chosen`` gives one such set by positions among the candidates.
    """

    installed: np.ndarray
    candidates: np.ndarray
    prices: np.ndarray
    """One row for each budget. The first is what a monitor costs, or 1 where monitors are counted."""
    budgets: np.ndarray
    start: list[int]
    """One feasible set, by positions among the candidates."""

    def monitors(self, chosen: Iterable[int]) -> tuple[int, ...]:
        """Return the buses of the installed monitors and the chosen candidates."""
        return tuple(sorted([*self.installed.tolist(), *self.candidates[list(chosen)].tolist()]))

    def positions(self, monitors: tuple[int, ...]) -> list[int]:
        """Return the positions of the candidates that are among these buses."""
        return np.flatnonzero(np.isin(self.candidates, monitors)).tolist()

    def room(self, chosen: list[int]) -> np.ndarray:
        """Return what the chosen candidates leave of each budget."""
        return self.budgets + SLACK * np.abs(self.budgets) - self.prices[:, chosen].sum(axis=1)

    def fits_beside(self, chosen: list[int]) -> np.ndarray:
        """Return for each candidate whether its price fits into what the chosen ones leave of every budget."""
        return np.all(self.prices <= self.room(chosen)[:, None], axis=0)


def check_losses(lost: int, n_monitors: int) -> None:
    """Raise if a loss leaves no monitor, or can happen in too many ways to try."""
    if comb(n_monitors, lost) > MAX_LOSSES:
        raise GridsecError(
            f"lost_monitors = {lost} of {n_monitors} monitors can happen in over {MAX_LOSSES:,} ways, which is the "
            "limit; lower lost_monitors",
            keywords=["lost_monitors"],
        )
    if lost >= n_monitors:
        noun = "monitor" if n_monitors == 1 else "monitors"
        raise GridsecError(
            f"lost_monitors is {lost}, which leaves none of the {n_monitors} {noun}; have more monitors, or lose fewer",
            keywords=["lost_monitors"],
        )


# Set cover


def solve_cover(
    feasible: FeasibleSet,
    hits: np.ndarray,
    needed: np.ndarray,
    cost: np.ndarray | None = None,
    deadline: Deadline = NO_DEADLINE,
    *,
    takes_first: bool = False,
) -> list[int] | None:
    """Return a feasible set with ``needed`` candidates among each row's ``hits``, or None if there is none.

    With a ``cost`` for each candidate, the set is one of least cost, unless HiGHS ``takes_first`` what it finds on the
    way there. At a ``deadline``, raise ``OutOfTimeError``.

    Dominated rows and columns are left out first, which changes no optimum. With many monitors that halves the time
    of the master problem, as on case118 with 20.
    """
    columns, most = _within_reach(feasible)
    hits = np.asarray(hits, dtype=bool)[needed > 0][:, columns]
    needed = needed[needed > 0]
    if np.any(np.minimum(hits.sum(axis=1), most) < needed):
        return None
    costs = np.zeros(len(feasible.candidates)) if cost is None else cost
    if most <= 1:
        return _best_single(feasible, columns[hits.all(axis=0)], costs, may_be_empty=not len(needed))

    rows = essential_rows(hits, needed)
    hits, needed = hits[rows], needed[rows]
    charges = np.vstack([feasible.prices, costs])[:, columns]
    kept = essential_columns(hits, needed, charges, most)
    hits, columns = hits[:, kept], columns[kept]
    rows = essential_rows(hits, needed)

    smaller = replace(feasible, candidates=feasible.candidates[columns], prices=feasible.prices[:, columns], start=[])
    chosen = solve_affordable(smaller, hits[rows], needed[rows], costs[columns], deadline, takes_first=takes_first)
    return None if chosen is None else columns[chosen].tolist()


def _within_reach(feasible: FeasibleSet) -> tuple[np.ndarray, int]:
    """Return the candidates that fit the budgets on their own, and how many of them fit at most."""
    has_no_rewards = np.all(feasible.prices >= 0, axis=1)
    prices = feasible.prices[has_no_rewards]
    room = feasible.room([])[has_no_rewards, None]
    columns = np.flatnonzero(np.all(prices <= room, axis=0))
    least_spent = np.cumsum(np.sort(prices[:, columns], axis=1), axis=1)
    fits = np.all(least_spent <= room * (1 + SLACK), axis=0)  # in whatever order the prices are added up
    return columns, int(fits.sum())


def _best_single(
    feasible: FeasibleSet, covering: np.ndarray, costs: np.ndarray, *, may_be_empty: bool
) -> list[int] | None:
    """Return the feasible set of least cost where there is no room for two, from the candidates that cover alone."""
    fitting = covering[feasible.fits_beside([])[covering]]
    if may_be_empty and np.all(feasible.room([]) >= 0) and np.all(costs[fitting] >= 0):
        return []
    return [int(fitting[costs[fitting].argmin()])] if len(fitting) else None


def essential_rows(hits: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Return the rows that no other implies. A row implies one that has all of its hits and needs no more of them."""
    bits = np.packbits(hits, axis=1)
    pending = np.lexsort([hits.sum(axis=1), -needed])  # no row is implied by a later one
    kept = []
    while len(pending):
        row = pending[0]
        kept.append(row)
        bytes_with_hits = np.flatnonzero(bits[row])
        lacking = bits[row, bytes_with_hits] & ~bits[np.ix_(pending, bytes_with_hits)]
        pending = pending[lacking.any(axis=1)]  # the others have all of this row's hits, so it implies them
    return np.sort(np.array(kept, dtype=int))


def essential_columns(hits: np.ndarray, needed: np.ndarray, charges: np.ndarray, most: int) -> np.ndarray:
    """Return the columns that suffice for a best cover of up to ``most``. ``charges`` are rows of prices or costs.

    A column dominates another if it has all of its hits and no higher charge. One that is dominated ``most`` times can
    be swapped for a better one. One that is dominated as often as any row needs can be swapped or else is spare, unless
    a negative charge rewards it.
    """
    has_no_reward = np.all(charges >= 0, axis=0)
    most_needed = min(most, int(needed.max(initial=0)))
    return _undominated(hits.T, charges, np.where(has_no_reward, most_needed, most))


def _undominated(sets: np.ndarray, charges: np.ndarray, too_many: np.ndarray) -> np.ndarray:
    """Return the ``sets`` that fewer than ``too_many`` others contain at no higher charges. Early equals stay."""
    charges = charges[np.any(charges != charges[:, :1], axis=1)]
    order = np.lexsort([-sets.sum(axis=1), *charges[::-1]])  # no set is dominated by a later one
    rarest_first = np.argsort(sets.sum(axis=0), kind="stable")  # these members rule out the most rivals
    sets = np.ascontiguousarray(sets[order].take(rarest_first, axis=1))
    charges = charges[:, order]
    holders = [_as_bits(member) for member in np.ascontiguousarray(sets.T)]
    kept = []
    kept_bits = 0
    for i, limit in enumerate(too_many[order].tolist()):
        rivals = kept_bits  # the order has seen to the first charge
        if len(charges) > 1:
            rivals &= _as_bits(np.all(charges[1:, :i] <= charges[1:, i, None], axis=0))
        for member in sets[i].nonzero()[0].data:
            rivals &= holders[member]
            if not rivals:
                break
        if rivals.bit_count() < limit:
            kept.append(i)
            kept_bits |= 1 << i
    return np.sort(order[kept])


def _as_bits(flags: np.ndarray) -> int:
    """Return the number whose bit i is flag i. One ``&`` of two such numbers compares thousands of flags."""
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


# Integer programs on HiGHS


def solve_affordable(
    feasible: FeasibleSet,
    rows: np.ndarray | sparse.sparray,
    lowest: np.ndarray,
    cost: np.ndarray,
    deadline: Deadline = NO_DEADLINE,
    *,
    takes_first: bool = False,
) -> list[int] | None:
    """Return the candidates in a binary x of least cost with rows x ≥ lowest that keeps the budgets, or None.

    The candidates are the first unknowns, and any others have no price. Prices are rounded down, which loses no
    feasible set, and the answer is checked against the true ones. If it fails, HiGHS gets all their digits, and from
    then on a row against each set that fails. At a ``deadline``, raise ``OutOfTimeError``.
    """
    n_candidates = len(feasible.candidates)
    rows = sparse.csr_array(rows, dtype=float)
    prices = np.pad(feasible.prices, ((0, 0), (0, len(cost) - n_candidates)))
    for n_digits in [1] + [ALL_DIGITS] * MOST_OVERSPENT:
        sums = [_in_digits(row, room, n_digits) for row, room in zip(prices, feasible.room([]), strict=True)]
        digits = sparse.csr_array(np.vstack([each.digits for each in sums]))
        carries = sparse.block_diag([each.carries for each in sums])
        limits = np.concatenate([each.limits for each in sums])
        n_carries = carries.shape[1]
        ones = solve_binary(
            sparse.block_array([[rows, None], [-digits, -carries]]),
            lowest=np.r_[lowest, -limits],
            highest=np.full(len(lowest) + len(limits), np.inf),
            cost=np.pad(cost, (0, n_carries)),
            deadline=deadline,
            largest=np.r_[np.ones(len(cost)), np.full(n_carries, n_candidates)],
            takes_first=takes_first,
        )
        if ones is None:
            return None
        chosen = [i for i in ones if i < n_candidates]
        overspent = prices[feasible.room(chosen) < 0]
        if not len(overspent):
            return chosen
        # The next set must lack one of this one's expenses, or have a further reward.
        is_held = np.isin(np.arange(len(cost)), chosen)
        expenses = is_held & (overspent[0] > 0)
        rewards = ~is_held & (overspent[0] < 0)
        rows = sparse.vstack([rows, sparse.csr_array([rewards.astype(float) - expenses])])
        lowest = np.append(lowest, 1 - expenses.sum())
    raise GridsecError(
        "the prices in cost differ too widely to add up exactly; round the smallest to 0", keywords=["cost"]
    )


class _LongAddition(NamedTuple):
    """One budget as  digits x + carries c ≤ limits,  with a row for each digit and whole numbers c ≥ 0."""

    digits: np.ndarray
    carries: sparse.csr_array
    limits: np.ndarray


def _in_digits(prices: np.ndarray, room: float, n_digits: int) -> _LongAddition:
    """Write  prices x ≤ room  in small whole numbers, which HiGHS cannot get wrong."""
    if np.all(prices >= 0):
        prices = np.minimum(prices, 2 * max(room, 0) or 1.0)  # however far out of reach, a price needs no more digits
    room = min(room, 2 * np.abs(prices).sum())
    room += abs(room) * len(prices) * np.finfo(float).eps  # what a sum of floats may lose
    _, exponent = np.frexp(np.abs(prices).max(initial=0))
    rest = np.ldexp(np.append(prices, room), -exponent) * BASE  # a power of two scales without rounding
    digits = np.empty((n_digits, len(rest)))
    for row in digits:
        row[:] = np.floor(rest)
        rest = (rest - row) * BASE
    if n_digits == 1:
        digits //= np.gcd.reduce(digits[0, :-1].astype(int)) or 1  # so that a count of monitors stays a row of ones
    carries = np.eye(n_digits, n_digits - 1) - BASE * np.eye(n_digits, n_digits - 1, -1)
    return _LongAddition(digits[:, :-1], sparse.csr_array(carries), digits[:, -1])


def solve_binary(
    rows: np.ndarray | sparse.sparray,
    lowest: np.ndarray,
    highest: np.ndarray,
    cost: np.ndarray | None = None,
    deadline: Deadline | None = None,
    largest: np.ndarray | None = None,
    *,
    takes_first: bool = False,
) -> list[int] | None:
    """Return the ones of a binary x of least cost with lowest ≤ rows x ≤ highest. None proves that there is no such x.

    The proof needs ``rows`` to hold whole numbers of a few digits, as HiGHS works to a tolerance. Prices go through
    :func:`solve_affordable`.

    Parameters
    ----------
    deadline
        When to raise ``OutOfTimeError``. By default, at the current deadline.
    largest
        The highest value of each unknown, where some may count past 1.
    takes_first
        Whether the cost only guides the search, which then ends at the first x that it finds.
    """
    matrix = sparse.csr_array(rows, dtype=float)
    n_unknowns = matrix.shape[1]
    if not n_unknowns:
        return [] if np.all(lowest <= 0) and np.all(highest >= 0) else None
    solver = highspy.Highs()
    for option, value in {"output_flag": False, "mip_rel_gap": 0.0, "threads": 1}.items():
        solver.setOptionValue(option, value)
    columns = np.arange(n_unknowns, dtype=np.int32)
    solver.addVars(n_unknowns, np.zeros(n_unknowns), np.ones(n_unknowns) if largest is None else largest)
    solver.changeColsIntegrality(n_unknowns, columns, np.ones(n_unknowns, dtype=np.uint8))
    if cost is not None:
        solver.changeColsCost(n_unknowns, columns, cost)
    if takes_first:
        solver.setOptionValue("mip_abs_gap", np.inf)
    solver.addRows(len(lowest), lowest, highest, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    was_stopped = _run_highs(solver, deadline or current_deadline())
    status = solver.getModelStatus()
    statuses = highspy.HighsModelStatus
    if status == statuses.kOptimal:
        return np.flatnonzero(np.array(solver.getSolution().col_value) > 0.5).tolist()
    if was_stopped and status in (statuses.kInterrupt, statuses.kTimeLimit, statuses.kInfeasible):
        # A search that was cut short proves nothing, whatever it says.
        raise OutOfTimeError(solver.modelStatusToString(status))
    if status == statuses.kInfeasible:
        return None
    raise GridsecError(
        f"the integer solver HiGHS failed with '{solver.modelStatusToString(status)}' on {len(lowest):,} rows and "
        f"{n_unknowns:,} unknowns; name fewer candidates, or try another version of highspy",
        keywords=["candidates"],
    )


def _run_highs(solver: highspy.Highs, deadline: Deadline) -> bool:
    """Solve, and return whether HiGHS was told to stop.

    HiGHS gets a thread of its own. Python raises Ctrl-C in the main thread, and there it would be raised inside
    HiGHS's callback, which swallows it.
    """
    is_stopped = deadline.expired()
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(is_stopped))
    running = threading.Lock()  # a join that Ctrl-C breaks takes the thread for ended, before Python 3.13
    running.acquire()

    def run() -> None:
        try:
            solver.run()
        finally:
            running.release()

    def halt() -> None:
        nonlocal is_stopped
        is_stopped = True
        solver.setOptionValue("time_limit", 0.0)  # presolve calls no callback, but it reads this as it goes

    try:
        threading.Thread(target=run, name="HiGHS").start()
        while not running.acquire(timeout=POLL):
            if deadline.expired():
                halt()
    except BaseException:  # Ctrl-C, or a strict deadline
        halt()  # the thread ends on its own, and Python waits for it before it exits
        raise
    return is_stopped

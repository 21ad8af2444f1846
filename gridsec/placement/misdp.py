"""Theorem 2 of Nguyen, Hertzberg and Teixeira (2024): the placement as one mixed-integer semidefinite program.

    min Q   over binary z, and γ_A, β_A, P_A for each attack set A
    s.t.    z may be chosen,   δ 1ᵀγ_A + A_e β_A ≤ Q,   0 ≤ γ_A ≤ M z,   Theorem 1's constraints on (γ_A, β_A, P_A)

No free solver takes such a program, so this branches on z over Clarabel. Each set that it proposes is valued by the
Riccati engine. A branch is dropped on the program's word only if Clarabel solved it to full accuracy, and has not been
caught in a wrong value. Any other branch is split further, down to single sets, whose bounds are the engine's.
"""

import heapq
import sys
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.impact.energy.engine import EnergyEngine
from gridsec.placement.relaxation import BIG_M, Relaxation
from gridsec.placement.request import Request
from gridsec.runtime.clock import was_interrupted
from gridsec.runtime.workers import Workers
from gridsec.search.choice import Choice, solve_affordable
from gridsec.search.search import Search
from gridsec.search.solution import Solution

PRUNED = 0.5
"""The share of the tolerance by which a branch may still beat the best set when it is dropped."""

MAX_CASES, MAX_WORK = 500, 6e7
"""Limits on the attack sets, and on their number times the fourth power of the states. The paper's studies fit."""

QUICK_CASES, QUICK_WORK = 20, 4e5
"""Up to these, cvxpy compiles the program in a tenth of a second."""

AMPLE_TIME = 10.0
"""Seconds beside which it does not matter that cvxpy takes one to import."""


class _Branch(NamedTuple):
    """The sets with lowest ≤ z ≤ highest, none of which does better than ``bound``."""

    bound: float
    number: int
    lowest: np.ndarray
    highest: np.ndarray


def check_program(search: Search) -> None:
    """Refuse what Theorem 2 does not cover, or what would run for hours."""
    if search.lost:
        raise GridsecError("method='misdp' cannot take lost_monitors, as Theorem 2 loses none; use method='optimal'")
    if not isinstance(search.engine, EnergyEngine):
        raise GridsecError(
            "method='misdp' takes one grid at one operating point, not several states or outages around the power "
            "flow; use method='optimal'"
        )
    cases, states, work = _size(search)
    if cases > MAX_CASES or work > MAX_WORK:
        raise GridsecError(
            f"method='misdp' needs a matrix over {states:,} states for each of {cases:,} attack sets, which would "
            "take hours; use method='optimal', which proves the same optimum"
        )


def _size(search: Search) -> tuple[int, int, int]:
    """The attack sets, the states, and the work that both make."""
    cases = search.cases()
    assert isinstance(search.engine, EnergyEngine)
    states = search.engine.states.intact.n_states(cases.buses)
    return len(cases), states, len(cases) * (states + 1) ** 4


def _may_overrun(search: Search) -> bool:
    """Whether a step of cvxpy or Clarabel, which nothing stops but the end of their process, could break the limit."""
    (cases, _, work), left = _size(search), search.clock.remaining()
    quick = cases <= QUICK_CASES and work <= QUICK_WORK and ("cvxpy" in sys.modules or left > AMPLE_TIME)
    return 0 < left < np.inf and not quick


def theorem_2(request: Request) -> Solution:
    """The best set by branch and bound, and the least bound of any branch, also when the time runs out."""
    search, purchase = request.search, request.purchase
    check_program(search)
    n = len(purchase.choice.candidates)
    root = _Branch(0.0, 0, np.zeros(n), np.ones(n))
    start = _some_set(request, root, np.zeros(n))
    assert start is not None  # the purchase is known to be possible
    best = search.evaluate(start)
    if not 0 < best.worst.upper < np.inf:
        return best._replace(lower=0.0)
    assert isinstance(search.engine, EnergyEngine)
    with Workers(None, Relaxation(search.engine, search.cases(), purchase.choice, best.worst.upper)) as solver:
        if _may_overrun(search):
            solver.start(1)
        return _branch_and_bound(request, solver, root, best)


def _branch_and_bound(request: Request, solver: Workers, root: _Branch, best: Solution) -> Solution:
    search, choice, big_m = request.search, request.purchase.choice, BIG_M * best.worst.upper
    margin = 1 + PRUNED * search.tolerance
    branches, numbers, closed, trusted = [root], count(1), np.inf, True

    def over() -> bool:
        return search.clock.expired() or was_interrupted()

    while branches and branches[0].bound * margin < best.worst.upper and not over():
        search.report(f"lower bound {branches[0].bound:.5g}, upper bound {best.worst.upper:.5g}: branching", 0, None)
        branch = _tightened(choice, branches[0])
        if _some_set(request, branch, branch.lowest) is None:
            heapq.heappop(branches)
            continue
        bound, z = None, branch.highest
        if trusted:
            task = branch.lowest, branch.highest, max(search.clock.remaining(), 0.0)
            if not (answers := list(solver.map(Relaxation.solve, [task], over))) or over():
                break
            bound, z = answers[0]
        heapq.heappop(branches)
        rounded = _some_set(request, branch, z)
        assert rounded is not None
        solution, free = search.evaluate(rounded), branch.lowest < branch.highest
        best = min(best, solution, key=lambda each: each.worst.upper)
        bound = max(bound or 0.0, branch.bound)
        # Past the big M a set's multipliers are cut off, so the program may overrate it.
        if solution.worst.upper < big_m and bound > solution.worst.upper * margin:
            trusted, bound = False, 0.0
            branches = [each._replace(bound=0.0) for each in branches]
            heapq.heapify(branches)
        if not free.any():
            closed = min(closed, solution.worst.lower)
            continue
        fixed = np.arange(len(z)) == np.where(free, z, -1).argmax()
        for lowest, highest in ((branch.lowest + fixed, branch.highest), (branch.lowest, branch.highest - fixed)):
            heapq.heappush(branches, _Branch(bound, next(numbers), lowest, highest))
    return best._replace(lower=min(closed, best.worst.lower, *(branch.bound for branch in branches)))


def _tightened(choice: Choice, branch: _Branch) -> _Branch:
    """Without the candidates that no longer fit, and with all the others if they do: one more monitor never hurts."""
    room = choice.room(np.flatnonzero(branch.lowest).tolist())
    highest = np.maximum(branch.lowest, branch.highest * np.all(choice.prices <= room[:, None], axis=0))
    all_fit = np.all(choice.room(np.flatnonzero(highest).tolist()) >= 0)
    return branch._replace(lowest=highest if all_fit else branch.lowest, highest=highest)


def _some_set(request: Request, branch: _Branch, z: np.ndarray) -> tuple[int, ...] | None:
    """A set in the branch that is close to z and spends what it can, or None if the branch holds no set."""
    choice = request.purchase.choice
    hits, needed = request.purchase.island_rows(request.question)
    each = sparse.eye_array(len(z))
    rows = sparse.vstack([each, -each, sparse.csr_array(hits, dtype=float)])
    chosen = solve_affordable(choice, rows, np.r_[branch.lowest, -branch.highest, needed], -(z + 1 / (len(z) + 1)))
    return None if chosen is None else choice.monitors(chosen)

"""Theorem 2's program with each z between two bounds, as Clarabel solves it.

Theorem 2 of Nguyen, Hertzberg and Teixeira (2024): the placement as one mixed-integer semidefinite program.

    min Q   over binary z, and γ_A, β_A, P_A for each attack set A
    s.t.    z may be chosen,   δ 1ᵀγ_A + A_e β_A ≤ Q,   0 ≤ γ_A ≤ M z,   Theorem 1's constraints on (γ_A, β_A, P_A)

No free solver takes such a program, so this branches on z over Clarabel. Each set that it proposes is valued by the
Riccati engine. A branch is dropped on the program's word only if Clarabel solved it to full accuracy, and has not been
caught in a wrong value. Any other branch is split further, down to single sets, whose bounds are the engine's.
"""

import heapq
import sys
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.impact.engine import AttackScenarios
from gridsec.impact.stealthy.engine import StealthyEngine
from gridsec.placement.request import Request
from gridsec.runtime.deadline import was_interrupted
from gridsec.runtime.workers import Workers
from gridsec.search.feasible import FeasibleSet, solve_affordable
from gridsec.search.search import Search
from gridsec.search.separation import Solution

BIG_M = 2.0
"""In units of one known set's impact. A better set has δ γ ≤ Q < 1, so none is cut off; more would blunt the bounds."""


class Relaxed(NamedTuple):
    """What the solver made of one branch."""

    bound: float | None
    """On every set in the branch that is below the big M. None unless the solver reached its full accuracy."""
    z: np.ndarray
    """Of the candidates. It only guides the search, so a rough one will do."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """cvxpy compiles it once, in the process that first solves it, as the bounds on z are parameters."""

    engine: StealthyEngine
    cases: AttackScenarios
    feasible: FeasibleSet
    scale: float
    """The impact of one known set."""

    @cached_property
    def _program(self) -> Any:
        import cvxpy as cp  # slow to import

        from gridsec.impact.stealthy.theorem_1 import dissipation, well_scaled

        feasible, n = self.feasible, len(self.feasible.candidates)
        # The installed monitors follow the candidates, with z held at 1.
        watched = np.r_[feasible.candidates, feasible.installed].astype(int)
        z, worst = cp.Variable(len(watched), name="z"), cp.Variable()
        inequalities = [z >= cp.Parameter(len(watched), name="lowest"), z <= cp.Parameter(len(watched), name="highest")]
        if n:
            unit = feasible.prices.max() or 1.0
            inequalities.append(feasible.prices / unit @ z[:n] <= feasible.room([]) / unit)
        for number in range(len(self.cases)):
            # A plant's scaling has made δ and A_e 1.
            plant = well_scaled(self.engine.plant(self.cases[number], model_order=None).watching(watched), self.scale)
            gamma, beta = cp.Variable(len(watched), nonneg=True), cp.Variable(plant.b.shape[1], nonneg=True)
            inequalities += [cp.sum(gamma) + cp.sum(beta) <= worst, gamma <= BIG_M * z]
            inequalities += dissipation(plant, gamma, beta, self.engine.terms.until_damage)
        return cp.Problem(cp.Minimize(worst), inequalities)

    def solve(self, task: tuple[np.ndarray, np.ndarray, float]) -> Relaxed:
        """From the lowest and the highest z of the candidates, and the seconds that Clarabel may take."""
        from gridsec.impact.stealthy.theorem_1 import solve

        lowest, highest, seconds = task
        program, held = self._program, np.ones(len(self.feasible.installed))
        program.param_dict["lowest"].value = np.r_[lowest, held]
        program.param_dict["highest"].value = np.r_[highest, held]
        try:
            value = solve(program, "CLARABEL", time_limit=seconds, warm_start=False)
        except GridsecError:
            return Relaxed(None, (lowest + highest) / 2)
        z = np.clip(program.var_dict["z"].value[: len(lowest)], 0, 1)
        return Relaxed(self.scale * value if program.status == "optimal" else None, z)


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
    if not isinstance(search.engine, StealthyEngine):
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
    cases = search.scenarios()
    assert isinstance(search.engine, StealthyEngine)
    states = search.engine.conditions.intact.n_states(cases.buses)
    return len(cases), states, len(cases) * (states + 1) ** 4


def _may_overrun(search: Search) -> bool:
    """Whether a step of cvxpy or Clarabel, which nothing stops but the end of their process, could break the limit."""
    (cases, _, work), left = _size(search), search.deadline.remaining()
    quick = cases <= QUICK_CASES and work <= QUICK_WORK and ("cvxpy" in sys.modules or left > AMPLE_TIME)
    return 0 < left < np.inf and not quick


def theorem_2(request: Request) -> Solution:
    """The best set by branch and bound, and the least bound of any branch, also when the time runs out."""
    search, constraints = request.search, request.constraints
    check_program(search)
    n = len(constraints.feasible.candidates)
    root = _Branch(0.0, 0, np.zeros(n), np.ones(n))
    start = _some_set(request, root, np.zeros(n))
    assert start is not None  # the purchase is known to be possible
    best = search.evaluate(start)
    if not 0 < best.worst.upper < np.inf:
        return best._replace(lower=0.0)
    assert isinstance(search.engine, StealthyEngine)
    with Workers(None, Relaxation(search.engine, search.scenarios(), constraints.feasible, best.worst.upper)) as solver:
        if _may_overrun(search):
            solver.start(1)
        return _branch_and_bound(request, solver, root, best)


def _branch_and_bound(request: Request, solver: Workers, root: _Branch, best: Solution) -> Solution:
    search, feasible, big_m = request.search, request.constraints.feasible, BIG_M * best.worst.upper
    margin = 1 + PRUNED * search.tolerance
    branches, numbers, closed, trusted = [root], count(1), np.inf, True

    def over() -> bool:
        return search.deadline.expired() or was_interrupted()

    while branches and branches[0].bound * margin < best.worst.upper and not over():
        search.report(f"lower bound {branches[0].bound:.5g}, upper bound {best.worst.upper:.5g}: branching", 0, None)
        branch = _tightened(feasible, branches[0])
        if _some_set(request, branch, branch.lowest) is None:
            heapq.heappop(branches)
            continue
        bound, z = None, branch.highest
        if trusted:
            task = branch.lowest, branch.highest, max(search.deadline.remaining(), 0.0)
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


def _tightened(feasible: FeasibleSet, branch: _Branch) -> _Branch:
    """Without the candidates that no longer fit, and with all the others if they do: one more monitor never hurts."""
    room = feasible.room(np.flatnonzero(branch.lowest).tolist())
    highest = np.maximum(branch.lowest, branch.highest * np.all(feasible.prices <= room[:, None], axis=0))
    all_fit = np.all(feasible.room(np.flatnonzero(highest).tolist()) >= 0)
    return branch._replace(lowest=highest if all_fit else branch.lowest, highest=highest)


def _some_set(request: Request, branch: _Branch, z: np.ndarray) -> tuple[int, ...] | None:
    """A set in the branch that is close to z and spends what it can, or None if the branch holds no set."""
    feasible = request.constraints.feasible
    hits, needed = request.constraints.island_rows(request.problem)
    each = sparse.eye_array(len(z))
    rows = sparse.vstack([each, -each, sparse.csr_array(hits, dtype=float)])
    chosen = solve_affordable(feasible, rows, np.r_[branch.lowest, -branch.highest, needed], -(z + 1 / (len(z) + 1)))
    return None if chosen is None else feasible.monitors(chosen)

"""Theorem 2 of Nguyen, Hertzberg and Teixeira (2024): the placement as one mixed-integer semidefinite program.

    minimise    Q    over a binary z, and over γ_A, β_A and P_A for each attack set A
    subject to  1ᵀz = n_s
                δ 1ᵀγ_A + A_e β_A ≤ Q
                0 ≤ γ_A ≤ M z
                Theorem 1's matrix inequality in (γ_A, β_A, P_A)

z marks the monitored buses, and the paper writes z̄_A for γ_A. gridsec puts the placement constraints in the place of
1ᵀz = n_s. This is ``method="misdp"``.

No free solver takes such a program, so this module branches on z and has a semidefinite solver take the relaxations.
Each set that it proposes is valued by the Riccati engine. A branch is dropped on the program's word only if the solver
reached its full accuracy, and has not been caught in a wrong value. Any other branch is split further, down to single
sets, whose bounds are the engine's.

That accuracy is known only for Clarabel with its own settings. With any other solver, or with options, "solved" may
mean little, so the lower bound counts only as far as the default search confirms it.
"""

import heapq
import sys
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError, warn_of_cautions
from gridsec.impact.engine import AttackScenarios
from gridsec.impact.stealthy.plant import Plants
from gridsec.impact.stealthy.scaling import well_scaled
from gridsec.impact.stealthy.solvers import Solver, UnsolvedError
from gridsec.notes import Caution, Note
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.runtime.workers import Workers
from gridsec.search.feasible import FeasibleSet, solve_affordable
from gridsec.search.search import Search
from gridsec.search.separation import Solution

BIG_M = 2.0
"""M, in units of one known set's impact. A better set has δ γ ≤ Q < 1, so none is cut off; more would blunt bounds."""

PRUNED = 0.5
"""The share of the tolerance by which a branch may still beat the best set when it is dropped."""

MAX_SETS = 500
MAX_WORK = 6e7
"""Limits on the attack sets, and on their number times the fourth power of the states. The paper's studies fit."""

QUICK_SETS = 20
QUICK_WORK = 4e5
"""Up to these sizes, cvxpy compiles the program in a tenth of a second."""

AMPLE_TIME = 10.0
"""Seconds beside which it does not matter that cvxpy takes one to import."""


class Relaxed(NamedTuple):
    """What the solver made of one branch."""

    bound: float | None
    """A bound on every set in the branch that is below the big M. None unless the solver reached its full accuracy."""
    z: np.ndarray
    """The relaxed z of the candidates. It only guides the search, so a rough one will do."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Theorem 2's program with each z between two bounds. These are parameters, so cvxpy compiles it only once."""

    plants: Plants
    scenarios: AttackScenarios
    feasible: FeasibleSet
    scale: float
    """The impact of one known set, which is the unit of Q."""
    solver: Solver

    @cached_property
    def _program(self) -> Any:
        import cvxpy as cp  # slow to import

        from gridsec.impact.stealthy.theorem_1 import dissipation

        feasible = self.feasible
        n_candidates = len(feasible.candidates)
        # The installed monitors follow the candidates, with z held at 1.
        watched = np.r_[feasible.candidates, feasible.installed].astype(int)
        z = cp.Variable(len(watched), name="z")
        q = cp.Variable()
        constraints = [z >= cp.Parameter(len(watched), name="lowest"), z <= cp.Parameter(len(watched), name="highest")]
        if n_candidates:
            unit = feasible.prices.max() or 1.0
            constraints.append(feasible.prices / unit @ z[:n_candidates] <= feasible.room([]) / unit)
        for number in range(len(self.scenarios)):
            # A plant is scaled so that δ and A_e are 1.
            plant = well_scaled(
                self.plants.plant(self.scenarios[number], model_order=None).watching(watched), self.scale
            )
            gamma = cp.Variable(len(watched), nonneg=True)
            beta = cp.Variable(plant.b.shape[1], nonneg=True)
            constraints.append(cp.sum(gamma) + cp.sum(beta) <= q)
            constraints.append(gamma <= BIG_M * z)
            constraints += dissipation(plant, gamma, beta, self.plants.terms.until_damage)
        return cp.Problem(cp.Minimize(q), constraints)

    def solve(self, task: tuple[np.ndarray, np.ndarray, float]) -> Relaxed:
        """Solve it for the lowest and the highest z of the candidates, within a number of seconds."""
        lowest, highest, seconds = task
        program = self._program
        installed = np.ones(len(self.feasible.installed))
        program.param_dict["lowest"].value = np.r_[lowest, installed]
        program.param_dict["highest"].value = np.r_[highest, installed]
        try:
            value = self.solver.solve(program, seconds)
        except UnsolvedError:
            return Relaxed(None, (lowest + highest) / 2)
        z = np.clip(program.var_dict["z"].value[: len(lowest)], 0, 1)
        return Relaxed(self.scale * value if program.status == "optimal" else None, z)


class _Branch(NamedTuple):
    """The sets with lowest ≤ z ≤ highest, none of which does better than ``bound``."""

    bound: float
    number: int
    """Orders branches of equal bound."""
    lowest: np.ndarray
    highest: np.ndarray


def theorem_2(problem: Problem, search: Search, constraints: PlacementConstraints, solver: Solver) -> Solution:
    """Return the best set by branch and bound, with the least bound of any branch, also when the time runs out."""
    plants = check_program(problem, search)
    if solver == Solver():
        solution = _solve(problem, search, constraints, plants, solver)
    else:
        proved = search.best(constraints.feasible)  # first, as the branching may take all the time there is
        solution = _confirmed(_solve(problem, search, constraints, plants, solver), proved, solver, search.tolerance)
    warn_of_cautions(solution.notices)
    return solution


def _confirmed(claimed: Solution, proved: Solution, solver: Solver, tolerance: float) -> Solution:
    """Return a solver's solution with no higher a lower bound than the default search has proved.

    If the solver has dropped the best set, or had no time to value any, the search's own solution takes its place.
    """
    is_refuted = claimed.lower > proved.worst.upper
    claims_optimum = claimed.worst.upper <= claimed.lower * (1 + tolerance)
    is_beaten = claimed.worst.upper > max(proved.worst.upper, proved.lower * (1 + tolerance))
    note: Note
    if is_refuted or (is_beaten and (claims_optimum or claimed.worst.upper == np.inf)):
        template = "The branching with {solver} missed the best buses, so the answer is that of the default search."
        advice = "Give the solver tighter tolerances, or more time."
        note = Caution("solver_overruled", template, advice=advice, solver=solver.name)
        return proved._replace(notices=(*claimed.notices, note))
    template = "{solver} took the relaxations, and the lower bound is no higher than the default search has proved."
    note = Note("solver_confirmed", template, solver=solver.name)
    return claimed._replace(lower=min(claimed.lower, proved.lower), notices=(*claimed.notices, note))


def _solve(
    problem: Problem, search: Search, constraints: PlacementConstraints, plants: Plants, solver: Solver
) -> Solution:
    n_candidates = len(constraints.feasible.candidates)
    root = _Branch(0.0, 0, np.zeros(n_candidates), np.ones(n_candidates))
    start = _some_set(problem, constraints, root, np.zeros(n_candidates))
    assert start is not None  # the constraints are known to allow some set
    best = search.evaluate(start)
    if not 0 < best.worst.upper < np.inf:
        return best._replace(lower=0.0)
    relaxation = Relaxation(plants, search.scenarios(), constraints.feasible, best.worst.upper, solver)
    with Workers(None, relaxation) as workers:
        if _may_overrun(plants, search, solver):
            workers.start(1)
        return _branch_and_bound(problem, search, constraints, workers, root, best)


def check_program(problem: Problem, search: Search) -> Plants:
    """Refuse what Theorem 2 does not cover, or what would run for hours. Return the plants of its attack sets."""
    if search.lost:
        raise GridsecError(
            "method='misdp' cannot take lost_monitors, as Theorem 2 loses none; use method='optimal'",
            keywords=["method", "lost_monitors"],
        )
    plants = problem.published_plants("method='misdp'")
    size = _Size.of(plants, search)
    if size.n_sets > MAX_SETS or size.work > MAX_WORK:
        raise GridsecError(
            f"method='misdp' needs a matrix over {size.n_states:,} states for each of {size.n_sets:,} attack sets, "
            "which would take hours; use method='optimal', which proves the same optimum",
            keywords=["method"],
        )
    return plants


class _Size(NamedTuple):
    n_sets: int
    n_states: int
    work: int

    @classmethod
    def of(cls, plants: Plants, search: Search) -> "_Size":
        scenarios = search.scenarios()
        n_states = plants.conditions.intact.n_states(scenarios.buses)
        return cls(len(scenarios), n_states, len(scenarios) * (n_states + 1) ** 4)


def _may_overrun(plants: Plants, search: Search, solver: Solver) -> bool:
    """Return whether a step of cvxpy or the solver could break the time limit. Only ending their process stops one."""
    size = _Size.of(plants, search)
    seconds = search.deadline.remaining()
    is_small = size.n_sets <= QUICK_SETS and size.work <= QUICK_WORK
    is_quick = is_small and solver.takes_time_limit and ("cvxpy" in sys.modules or seconds > AMPLE_TIME)
    return 0 < seconds < np.inf and not is_quick


def _branch_and_bound(
    problem: Problem, search: Search, constraints: PlacementConstraints, solver: Workers, root: _Branch, best: Solution
) -> Solution:
    big_m = BIG_M * best.worst.upper
    margin = 1 + PRUNED * search.tolerance
    branches = [root]
    numbers = count(1)
    lowest_of_single_sets = np.inf
    is_solver_trusted = True
    was_solved: list[bool] = []
    deadline = search.deadline.share(1.0)  # Ctrl-C ends it at once

    while branches and branches[0].bound * margin < best.worst.upper and not deadline.expired():
        search.report(f"lower bound {branches[0].bound:.5g}, upper bound {best.worst.upper:.5g}: branching", 0, None)
        branch = _tightened(constraints.feasible, branches[0])
        if _some_set(problem, constraints, branch, branch.lowest) is None:
            heapq.heappop(branches)
            continue

        # Bound the branch. A single set needs no program, as the engine values it below.
        is_open = branch.lowest < branch.highest
        relaxed = Relaxed(None, branch.highest)
        if is_solver_trusted and is_open.any():
            task = branch.lowest, branch.highest, max(search.deadline.remaining(), 0.0)
            answers = list(solver.map(Relaxation.solve, [task], deadline))
            if not answers or deadline.expired():
                break
            relaxed = answers[0]
            was_solved.append(relaxed.bound is not None)
        heapq.heappop(branches)
        bound = max(relaxed.bound or 0.0, branch.bound)

        # Value a set near the relaxed z.
        rounded = _some_set(problem, constraints, branch, relaxed.z)
        assert rounded is not None
        solution = search.evaluate(rounded)
        best = min(best, solution, key=lambda each: each.worst.upper)
        # A set below the bound shows the solver wrong, unless the big M has cut off that set's multipliers.
        if solution.worst.upper < big_m and bound > solution.worst.upper * margin:
            is_solver_trusted = False
            bound = 0.0
            branches = [each._replace(bound=0.0) for each in branches]
            heapq.heapify(branches)

        # Split on the open candidate with the largest z.
        if not is_open.any():
            lowest_of_single_sets = min(lowest_of_single_sets, solution.worst.lower)
            continue
        fixed = np.arange(len(is_open)) == np.where(is_open, relaxed.z, -1).argmax()
        heapq.heappush(branches, _Branch(bound, next(numbers), branch.lowest + fixed, branch.highest))
        heapq.heappush(branches, _Branch(bound, next(numbers), branch.lowest, branch.highest - fixed))
    lower = min(lowest_of_single_sets, best.worst.lower, *(branch.bound for branch in branches))
    return best._replace(lower=lower, notices=_solver_notices(was_solved, is_trusted=is_solver_trusted))


def _solver_notices(was_solved: list[bool], *, is_trusted: bool) -> tuple[Note, ...]:
    """Return a notice if the proof owes nothing to the solver, as its time then says nothing of Theorem 2."""
    if is_trusted and (any(was_solved) or not was_solved):
        return ()
    template = "The solver {failure}, so the sets were valued one by one. The bounds hold all the same."
    failure = "solved no relaxation to its full accuracy" if is_trusted else "gave a bound that proved to be wrong"
    return (Note("solver_of_no_use", template, failure=failure),)


def _tightened(feasible: FeasibleSet, branch: _Branch) -> _Branch:
    """Drop the candidates that no longer fit, and take all the others if they do: one more monitor never hurts."""
    room = feasible.room(np.flatnonzero(branch.lowest).tolist())
    highest = np.maximum(branch.lowest, branch.highest * np.all(feasible.prices <= room[:, None], axis=0))
    all_fit = np.all(feasible.room(np.flatnonzero(highest).tolist()) >= 0)
    return branch._replace(lowest=highest if all_fit else branch.lowest, highest=highest)


def _some_set(
    problem: Problem, constraints: PlacementConstraints, branch: _Branch, z: np.ndarray
) -> tuple[int, ...] | None:
    """Return a set in the branch that is close to z and spends what it can, or None if the branch holds no set."""
    hits, needed = constraints.island_rows(problem)
    each = sparse.eye_array(len(z))
    rows = sparse.vstack([each, -each, sparse.csr_array(hits, dtype=float)])
    reward = z + 1 / (len(z) + 1)
    chosen = solve_affordable(constraints.feasible, rows, np.r_[branch.lowest, -branch.highest, needed], -reward)
    return None if chosen is None else constraints.feasible.monitors(chosen)

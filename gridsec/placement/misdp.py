"""Theorem 2 of Nguyen, Hertzberg and Teixeira (2024): the placement as one mixed-integer semidefinite program.

    min Q   over binary z, and γ_A, β_A, P_A for each attack set A
    s.t.    z may be chosen,   δ 1ᵀγ_A + A_e β_A ≤ Q,   0 ≤ γ_A ≤ M z,   Theorem 1's constraints on (γ_A, β_A, P_A)

No free solver takes such a program, so this branches on z over Clarabel. The lower bound rests on the program alone.
Each set that it proposes is valued by the Riccati engine, so the bounds meet only where the two agree.
"""

import heapq
import warnings
from itertools import count
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.impact.energy.engine import EnergyEngine
from gridsec.impact.energy.sdp import dissipation, well_scaled
from gridsec.placement.request import Request
from gridsec.question.purchase import island_rows
from gridsec.runtime.clock import was_interrupted
from gridsec.search.binary import OutOfTimeError
from gridsec.search.choice import Choice, solve_affordable
from gridsec.search.search import Search
from gridsec.search.solution import Solution

BIG_M = 2.0
"""In units of one known set's impact. A better set has δ γ ≤ Q < 1, so none is cut off; more would blunt the bounds."""

PRUNED = 0.5
"""The share of the tolerance by which a branch may still beat the best set when it is dropped."""

MAX_CASES, MAX_WORK = 500, 6e7
"""Limits on the attack sets, and on their number times the fourth power of the states. The paper's studies fit."""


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
    cases = search.cases()
    states = search.engine.states.intact.n_states(cases.buses)
    if len(cases) > MAX_CASES or len(cases) * (states + 1) ** 4 > MAX_WORK:
        raise GridsecError(
            f"method='misdp' needs a matrix over {states:,} states for each of {len(cases):,} attack sets, which would "
            "take hours; use method='optimal', which proves the same optimum"
        )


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
    return _branch_and_bound(request, root, best)


def _branch_and_bound(request: Request, root: _Branch, best: Solution) -> Solution:
    search, choice = request.search, request.purchase.choice
    relaxation, tolerance = _Relaxation(search, choice, best.worst.upper), search.tolerance
    branches, numbers, closed = [root], count(1), np.inf
    while branches and branches[0].bound * (1 + PRUNED * tolerance) < best.worst.upper:
        search.report(f"lower bound {branches[0].bound:.5g}, upper bound {best.worst.upper:.5g}: branching", 0, None)
        branch = _tightened(choice, branches[0])
        if _some_set(request, branch, branch.lowest) is None:
            heapq.heappop(branches)
            continue
        try:
            bound, z = relaxation.solve(branch)
        except OutOfTimeError:
            break
        heapq.heappop(branches)
        rounded = _some_set(request, branch, z)
        assert rounded is not None
        solution, free = search.evaluate(rounded), branch.lowest < branch.highest
        _check_agreement(bound, solution, relaxation.big_m, tolerance, exact=not free.any())
        best = min(best, solution, key=lambda each: each.worst.upper)
        if not free.any():
            closed = min(closed, bound)
            continue
        fixed = np.arange(len(z)) == np.where(free, z, -1).argmax()
        for lowest, highest in ((branch.lowest + fixed, branch.highest), (branch.lowest, branch.highest - fixed)):
            heapq.heappush(branches, _Branch(max(bound, branch.bound), next(numbers), lowest, highest))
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
    hits, needed = island_rows(request.question, choice)
    each = sparse.eye_array(len(z))
    rows = sparse.vstack([each, -each, sparse.csr_array(hits, dtype=float)])
    chosen = solve_affordable(choice, rows, np.r_[branch.lowest, -branch.highest, needed], -(z + 1 / (len(z) + 1)))
    return None if chosen is None else choice.monitors(chosen)


def _check_agreement(bound: float, solution: Solution, big_m: float, tolerance: float, *, exact: bool) -> None:
    """Refuse a bound that is at odds with a set in its branch, which would otherwise pass for a proof or a time-out."""
    lower, upper = solution.worst.lower, solution.worst.upper
    # Past the big M a set's multipliers are cut off, so the program may overrate it.
    too_high = upper < big_m and bound > upper * (1 + PRUNED * tolerance)
    too_low = exact and bound * (1 + PRUNED * tolerance) < min(lower, big_m)
    if too_high or too_low:
        raise GridsecError(
            f"Clarabel gives {bound:.7g} where the impact is proved to lie between {lower:.7g} and {upper:.7g}; the "
            "program is too stiff for it at this tolerance, so raise tolerance or use method='optimal'"
        )


class _Relaxation:
    """The program with z between two bounds. cvxpy compiles it once, as the bounds are parameters."""

    def __init__(self, search: Search, choice: Choice, scale: float) -> None:
        engine, n = search.engine, len(choice.candidates)
        assert isinstance(engine, EnergyEngine)
        self._clock, self._scale, self.big_m = search.clock, scale, BIG_M * scale
        # The installed monitors follow the candidates, with z held at 1.
        watched = np.r_[choice.candidates, choice.installed].astype(int)
        self._held = np.ones(len(choice.installed))
        self._z, worst = cp.Variable(len(watched)), cp.Variable()
        self._lowest, self._highest = cp.Parameter(len(watched)), cp.Parameter(len(watched))
        constraints = [self._z >= self._lowest, self._z <= self._highest]
        if n:
            unit = choice.prices.max() or 1.0
            constraints.append(choice.prices / unit @ self._z[:n] <= choice.room([]) / unit)
        cases = search.cases()
        for number in range(len(cases)):
            # A plant's scaling has made δ and A_e 1.
            plant = well_scaled(engine.plant(cases[number], richness=None).watching(watched), scale)
            gamma, beta = cp.Variable(len(watched), nonneg=True), cp.Variable(plant.b.shape[1], nonneg=True)
            constraints += [cp.sum(gamma) + cp.sum(beta) <= worst, gamma <= BIG_M * self._z]
            constraints += dissipation(plant, gamma, beta, engine.terms.until_damage)
        self._program = cp.Problem(cp.Minimize(worst), constraints)

    def solve(self, branch: _Branch) -> tuple[float, np.ndarray]:
        """A bound on every set in the branch that is below the big M, and the candidates' z that reach it."""
        if self._clock.expired() or was_interrupted():
            raise OutOfTimeError
        self._lowest.value, self._highest.value = np.r_[branch.lowest, self._held], np.r_[branch.highest, self._held]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._program.solve(solver="CLARABEL", time_limit=max(self._clock.remaining(), 0.0), warm_start=False)
            status = self._program.status
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Clarabel is not even an Exception.
            status = str(error)
        if status != cp.OPTIMAL and self._clock.expired():
            raise OutOfTimeError
        if status == cp.INFEASIBLE:
            return self.big_m, branch.lowest
        if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise GridsecError(f"Clarabel failed on Theorem 2's program ({status}); use method='optimal'")
        return self._scale * float(self._program.value), np.clip(self._z.value[: len(branch.lowest)], 0, 1)

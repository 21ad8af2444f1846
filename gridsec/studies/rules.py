"""The two rules from control theory: modal observability and the observability Gramian.

The rules that :func:`gridsec.compare` scores. A new rule is one more entry in :data:`RULES`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gridsec.dynamics.model import OSCILLATING, Response
from gridsec.dynamics.swing.equations import self_reactances
from gridsec.placement.centrality import centrality
from gridsec.placement.methods import Request
from gridsec.problem.problem import Problem
from gridsec.search.separation import Solution
from gridsec.studies.datasets import LeftOutError
from gridsec.studies.dc_flow import contingency_severity, transfer_sensitivity
from gridsec.studies.pmu_coverage import widest_view

MAX_STATES = 1_500
"""Of one island. Both rules take a dense decomposition, whose time grows with the cube of this."""

SLOWEST_MODES = 3
"""The inter-area modes, which wide-area monitoring is designed to see."""

BLOCK = 256
"""Attacked buses taken at a time, to bound the memory."""


def _islands(problem: Problem) -> list[np.ndarray]:
    """The visible buses of each island that has more states than its drift."""
    model, island, visible = problem.points[0].conditions.intact, problem.network.island, problem.buses.visible
    sizes = {number: model.n_states(np.flatnonzero(island == number)) for number in np.unique(island[visible])}
    if (states := max(sizes.values())) > MAX_STATES:
        raise LeftOutError(f"it would take too long on {states:,} states, as its limit is {MAX_STATES:,}")
    return [visible[island[visible] == number] for number, size in sizes.items() if size > 1]


def _exact(problem: Problem, buses: np.ndarray, gains: np.ndarray | float = 1.0) -> Response:
    model = problem.points[0].conditions.intact
    return model.response((np.arange(model.n_inputs)[:, None] == buses) * gains, None)


def _swings(response: Response) -> tuple[np.ndarray, np.ndarray]:
    """An island's a and c, less the drift of all angles together, which never decays."""
    k, n = len(response.drift_states), len(response.a)
    a, c = response.a[k:, k:], response.angles
    # The first state is the drift plus a₁₂ a⁻¹ times the others.
    return a, c[:, k:n] + c[:, :k] @ linalg.solve(a.T, response.a[:k, k:].T).T


def modal_observability(problem: Problem) -> np.ndarray:
    """Σ_k |c_i v_k|² / ‖C v_k‖²: the bus's share of the shape of each of its island's slowest oscillating modes."""
    scores = np.zeros(problem.network.n_buses)
    for buses in _islands(problem):
        a, c = _swings(_exact(problem, buses[:1]))
        poles, vectors = np.linalg.eig(a)
        swinging = np.flatnonzero(poles.imag > OSCILLATING * np.abs(poles).max())
        slowest = swinging[np.argsort(poles.imag[swinging])[:SLOWEST_MODES]]
        shapes = np.abs(c[buses] @ vectors[:, slowest]) ** 2
        scores[buses] = (shapes / np.maximum(shapes.sum(axis=0), np.finfo(float).tiny)).sum(axis=1)
    if not scores.any():
        raise LeftOutError("the grid has no oscillating mode")
    return scores


def gramian_traces(problem: Problem) -> np.ndarray:
    """tr(Bᵀ W_i B), where W_i is the observability Gramian of bus i's angle and B holds the attackable buses.

    That is the energy at the bus after a unit impulse at each of those in turn, whatever the states' coordinates. It
    equals c_i X c_iᵀ with the one controllability Gramian X.
    """
    scores, exposure = np.zeros(problem.network.n_buses), problem.exposure
    for buses in _islands(problem):
        a, c = _swings(_exact(problem, buses[:1]))
        targets, forces = np.intersect1d(problem.attackable, buses[exposure[buses] > 0]), np.zeros_like(a)
        for start in range(0, len(targets), BLOCK):
            block = targets[start : start + BLOCK]
            b = _exact(problem, block, exposure[block]).b[-len(a) :]
            forces += b @ b.T
        gramian = linalg.solve_continuous_lyapunov(a, -forces)
        scores[buses] = np.maximum(np.sum(c[buses] @ gramian * c[buses], axis=1), 0)
    if not scores.any():
        raise LeftOutError("the grid has no mode but the drift of all angles together")
    return scores


RANDOM_DRAWS = 5
"""The baseline is the middle one of these, so that one lucky draw does not pass for the rule."""

MAX_BETWEENNESS_BUSES = 3_000
"""Betweenness takes about a minute at this size, and grows with its square."""

MAX_ALL_PAIRS_BUSES = 20_000
"""The same for the rules that need one sparse solve, or one compiled search, for each bus or branch."""


class Rule(NamedTuple):
    """What a rule picks, in a planner's words, and how.

    ``choose`` raises :class:`LeftOutError` where the rule does not apply. It may also name rules to take the best of.
    """

    description: str
    choose: Callable[[Request], Solution] | tuple[str, ...]


def by_score(
    score: Callable[[Problem], np.ndarray], max_buses: int = MAX_ALL_PAIRS_BUSES
) -> Callable[[Request], Solution]:
    """The rule that takes the highest total of a score, which is 0 or more at each position.

    Of several states, a bus has the highest score that it has in any.
    """

    def choose(request: Request) -> Solution:
        _check_size(request.problem, max_buses)
        in_each_state = [part.numbering.spread(score(own)) for own, part, _ in request.problem.intact()]
        return request.highest_scoring(np.max(in_each_state, axis=0))

    return choose


def _central(name: str, weighted: bool = False) -> Callable[[Request], Solution]:
    max_buses = MAX_BETWEENNESS_BUSES if name == "betweenness" else MAX_ALL_PAIRS_BUSES

    def choose(request: Request) -> Solution:
        _check_size(request.problem, max_buses)
        return request.highest_scoring(centrality(request.problem, name, weighted))

    return choose


def _check_size(problem: Problem, max_buses: int) -> None:
    if len(problem.buses.visible) > max_buses:
        raise LeftOutError(f"it would take too long on more than {max_buses:,} buses")


def short_circuit_strength(problem: Problem) -> np.ndarray:
    """1 / |X_ii|, with X_ii the reactance from the bus to the machines' internal voltages."""
    reactance = np.abs(self_reactances(problem.grid))
    if not reactance.all():
        raise LeftOutError("some machine has no transient reactance, so a fault there would draw an infinite current")
    strength = np.zeros(problem.network.n_buses)
    strength[problem.buses.visible] = 1 / reactance
    return strength


def _pmu(request: Request) -> Solution:
    return request.search.evaluate(widest_view(request.problem, request.constraints))


def _random(request: Request) -> Solution:
    problem, search, constraints, _, seed = request
    draws = np.random.default_rng(seed).random((RANDOM_DRAWS, problem.network.n_buses))
    narrowed = (constraints.highest_scoring(problem, scores) for scores in draws)
    solutions = [search.evaluate(each.monitors(each.start)) for each in narrowed]
    return sorted(solutions, key=lambda solution: solution.worst.upper)[RANDOM_DRAWS // 2]


RULES = {
    "optimal": Rule("The least worst-case impact, proved", Request.best),
    "degree": Rule("The most neighbours", _central("degree")),
    "closeness": Rule("The fewest hops to all other buses", _central("closeness")),
    "betweenness": Rule("On the most shortest paths, by hops", _central("betweenness")),
    "combined": Rule("The best of degree, closeness and betweenness", ("degree", "closeness", "betweenness")),
    "weighted degree": Rule("The most susceptance to the neighbours", _central("degree", True)),
    "weighted closeness": Rule("The least reactance along the paths to all other buses", _central("closeness", True)),
    "weighted betweenness": Rule("On the most shortest paths, by reactance", _central("betweenness", True)),
    "weighted combined": Rule(
        "The best of the three weighted centralities",
        ("weighted degree", "weighted closeness", "weighted betweenness"),
    ),
    "n-1": Rule("At the circuits whose loss loads the others most", by_score(contingency_severity)),
    "pmu": Rule("Where PMUs would observe the most buses", _pmu),
    "ptdf": Rule("Where an injection moves the most flow", by_score(transfer_sensitivity)),
    "short circuit": Rule("The highest short-circuit power", by_score(short_circuit_strength)),
    "modal": Rule("Where the slowest swing modes show most", by_score(modal_observability)),
    "gramian": Rule("Where disturbances at all buses show most", by_score(gramian_traces)),
    "random": Rule(f"The median of {RANDOM_DRAWS} random choices", _random),
}

"""The ways to choose monitors, and the search for the fewest that meet a target.

A row of :data:`METHODS` is a value of ``method=``, and a rule that :func:`gridsec.compare` scores. Most rules give each
bus a score, and take the feasible set with the highest total.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.stealthy.solvers import Solver
from gridsec.notes import Note
from gridsec.placement.centrality import CENTRALITIES, centrality, in_blocks
from gridsec.placement.pmu_coverage import widest_view
from gridsec.placement.scores import (
    contingency_severity,
    gramian_traces,
    modal_observability,
    short_circuit_strength,
    transfer_sensitivity,
)
from gridsec.placement.theorem_2 import theorem_2
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.runtime.deadline import Deadline
from gridsec.search.search import Search
from gridsec.search.separation import Solution
from gridsec.search.target import UnreachableError
from gridsec.text.figures import with_unit

SCORING_TIME = 0.4
"""The share of the time left that a centrality may take. The rest is for checking the buses that it picks."""

MAX_BETWEENNESS_BUSES = 3_000
"""Betweenness takes about a minute at this size, and grows with its square."""

MAX_ALL_PAIRS_BUSES = 20_000
"""The limit for the rules that need one sparse solve, or one compiled search, for each bus or branch."""

RANDOM_DRAWS = 5
"""The random rule is the middle one of so many draws, so that a lucky one does not pass for the rule."""


class Request(NamedTuple):
    """What every way to choose monitors is given: a problem, its running search, and the placement constraints."""

    problem: Problem
    search: Search
    constraints: PlacementConstraints
    seed: int = 0
    solver: Solver | None = None
    """The user's solver for Theorem 2, if any."""

    def best(self) -> Solution:
        """Return the feasible set with the least impact."""
        return self.search.best(self.constraints.feasible)

    def highest_scoring(self, scores: np.ndarray) -> Solution:
        """Return the set with the highest total of these scores, by position. The impact decides among ties."""
        self.search.forget()  # or the pick among sets with equal impacts would depend on which rules came before
        return self.search.best(self.constraints.highest_scoring(self.problem, scores))


class Method(NamedTuple):
    """One way to choose monitors."""

    description: str
    """What it picks, in a planner's words."""
    choose: Callable[[Request], Solution]
    """It raises :class:`~gridsec.placement.scores.LeftOutError` where the method does not apply."""
    proves: bool = False
    """Whether its lower bound holds for every feasible set."""
    max_buses: float = np.inf
    """The size above which a comparison leaves it out, so that one rule does not hold up all the others."""
    parts: tuple[str, ...] = ()
    """The methods that it is the best of, if any. A comparison reuses their results."""


class _Sample:
    """The buses from which a centrality follows its paths: all in a random order, or as many as the time allows."""

    def __init__(self, buses: np.ndarray, deadline: Deadline) -> None:
        self._buses = np.random.default_rng(0).permutation(buses).tolist()
        self._deadline = deadline
        self.size = len(buses)

    def __iter__(self) -> Iterator[list[int]]:
        n_done = 0
        for block in in_blocks(self._buses):
            if n_done and self._deadline.expired():
                self.size = n_done
                return
            yield block
            n_done += len(block)


def _most_central(names: list[str], weighted: bool, request: Request) -> Solution:
    """Return the best of the sets that these centralities pick."""
    deadline = request.search.deadline
    n_buses = len(request.problem.buses.visible)
    solutions: list[Solution] = []
    notices = []
    for name in names:
        if solutions and deadline.expired():
            notices.append(
                Note("centrality_not_tried", "The time ran out before the {name} centrality was tried.", name=name)
            )
            continue
        sample = _Sample(request.problem.buses.visible, deadline.share(SCORING_TIME))
        scores = centrality(request.problem, name, weighted, sample)
        n_sources = sample.size
        if n_sources < n_buses:
            template = (
                "The time ran out, so the {name} centrality is estimated from the paths that start at a random sample "
                "of {n_sources:,} of the {n_buses:,} buses. The exact scores may pick other buses."
            )
            notices.append(Note("centrality_estimated", template, name=name, n_sources=n_sources, n_buses=n_buses))
        solutions.append(request.highest_scoring(scores))
    best = min(solutions, key=lambda solution: solution.worst.upper)
    return best._replace(notices=tuple(notices))


def _by_centrality(description: str, name: str, *, weighted: bool = False) -> Method:
    max_buses = MAX_BETWEENNESS_BUSES if name == "betweenness" else MAX_ALL_PAIRS_BUSES
    return Method(description, partial(_most_central, [name], weighted), max_buses=max_buses)


def _by_best_centrality(description: str, *, weighted: bool = False) -> Method:
    parts = tuple(f"weighted {name}" if weighted else name for name in CENTRALITIES)
    return Method(description, partial(_most_central, list(CENTRALITIES), weighted), parts=parts)


def _by_score(description: str, score: Callable[[Problem], np.ndarray]) -> Method:
    """Return the method that takes the highest total of a score, which is 0 or more at each position."""
    return Method(description, partial(_highest_in_any_condition, score), max_buses=MAX_ALL_PAIRS_BUSES)


def _highest_in_any_condition(score: Callable[[Problem], np.ndarray], request: Request) -> Solution:
    """Return the set with the highest total, where a bus has its highest score in any operating condition."""
    scores = [each.point.numbering.spread(score(each.problem)) for each in request.problem.intact()]
    return request.highest_scoring(np.max(scores, axis=0))


def _most_observed(request: Request) -> Solution:
    return request.search.evaluate(widest_view(request.problem, request.constraints))


def _median_of_draws(request: Request) -> Solution:
    request.search.forget()  # or the order of draws with equal impacts would depend on which rules came before
    solutions = []
    for scores in np.random.default_rng(request.seed).random((RANDOM_DRAWS, request.problem.network.n_buses)):
        drawn = request.constraints.highest_scoring(request.problem, scores)
        solutions.append(request.search.evaluate(drawn.monitors(drawn.start)))
    return sorted(solutions, key=lambda solution: solution.worst.upper)[RANDOM_DRAWS // 2]


def _by_theorem_2(request: Request) -> Solution:
    return theorem_2(request.problem, request.search, request.constraints, request.solver or Solver())


METHODS = {
    "optimal": Method("The least worst-case impact, proved", Request.best, proves=True),
    "degree": _by_centrality("The most neighbours", "degree"),
    "closeness": _by_centrality("The fewest hops to all other buses", "closeness"),
    "betweenness": _by_centrality("On the most shortest paths, by hops", "betweenness"),
    "combined": _by_best_centrality("The best of degree, closeness and betweenness"),
    "weighted degree": _by_centrality("The most susceptance to the neighbours", "degree", weighted=True),
    "weighted closeness": _by_centrality(
        "The least reactance along the paths to all other buses", "closeness", weighted=True
    ),
    "weighted betweenness": _by_centrality("On the most shortest paths, by reactance", "betweenness", weighted=True),
    "weighted combined": _by_best_centrality("The best of the three weighted centralities", weighted=True),
    "n-1": _by_score("At the circuits whose loss loads the others most", contingency_severity),
    "pmu": Method("Where PMUs would observe the most buses", _most_observed),
    "ptdf": _by_score("Where an injection moves the most flow", transfer_sensitivity),
    "short circuit": _by_score("The highest short-circuit power", short_circuit_strength),
    "modal": _by_score("Where the slowest swing modes show most", modal_observability),
    "gramian": _by_score("Where disturbances at all buses show most", gramian_traces),
    "random": Method(f"The median of {RANDOM_DRAWS} random choices", _median_of_draws),
    "misdp": Method("The least worst-case impact, by the paper's Theorem 2", _by_theorem_2, proves=True),
}

RULES = tuple(name for name in METHODS if name != "misdp")
"""The methods that a comparison can score. Theorem 2 would only find the optimum a second time."""


def fewest(request: Request) -> tuple[Solution, bool]:
    """Return the best of the cheapest sets that meet ``max_impact``, and whether it is proved that none is cheaper."""
    target = request.constraints.max_impact
    assert target is not None
    try:
        return request.search.cheapest(request.constraints.feasible, target)
    except UnreachableError as error:
        lower, upper = error.lower, error.upper
    unit = request.problem.unit
    opening = f"max_impact is {with_unit(target, unit)}, but even with a monitor at every candidate bus the impact is"
    if lower == np.inf:
        raise GridsecError(f"{opening} infinite; add candidates", keywords=["max_impact"])
    least = with_unit(_rounded_up(upper), unit) if upper < np.inf else f"at least {with_unit(lower, unit)}"
    raise GridsecError(
        f"{opening} {least}; raise max_impact to that, add candidates, or make the alarms more sensitive",
        keywords=["max_impact"],
    )


def _rounded_up(value: float) -> float:
    """Round up to five digits, so that the figure in a message is itself a target that can be met."""
    step = 10.0 ** (np.floor(np.log10(value)) - 4)
    return float(np.ceil(value / step) * step)

"""The ways to choose monitors that ``method=`` names, and the search for the fewest that meet a target."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gridsec.errors import GridsecError
from gridsec.notes import Note
from gridsec.placement.centrality import CENTRALITIES, centrality, in_blocks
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


class Request(NamedTuple):
    """What every way to choose monitors is given: a problem, its running search, and the placement constraints."""

    problem: Problem
    search: Search
    constraints: PlacementConstraints
    weighted: bool = False
    seed: int = 0

    def best(self) -> Solution:
        """Return the feasible set with the least impact."""
        return self.search.best(self.constraints.feasible)

    def highest_scoring(self, scores: np.ndarray) -> Solution:
        """Return the set with the highest total of these scores, by position. The impact decides among ties."""
        return self.search.best(self.constraints.highest_scoring(self.problem, scores))


class Method(NamedTuple):
    """One value of ``method=``."""

    choose: Callable[[Request], Solution]
    proves: bool
    """Whether its lower bound holds for every feasible set."""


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


def _most_central(names: list[str], request: Request) -> Solution:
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
        scores = centrality(request.problem, name, request.weighted, sample)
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


def _by_theorem_2(request: Request) -> Solution:
    return theorem_2(request.problem, request.search, request.constraints)


METHODS = {
    "optimal": Method(Request.best, proves=True),
    **{name: Method(partial(_most_central, [name]), proves=False) for name in CENTRALITIES},
    "combined": Method(partial(_most_central, list(CENTRALITIES)), proves=False),
    "misdp": Method(_by_theorem_2, proves=True),
}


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

"""The ways to choose monitors that ``method=`` names."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from gridsec.placement.centrality import CENTRALITIES, centrality_until
from gridsec.placement.misdp import theorem_2
from gridsec.placement.request import Request
from gridsec.search.solution import Solution

SCORING_TIME = 0.4
"""The share of the time left that a centrality may take. The rest is for checking the buses that it picks."""


class Method(NamedTuple):
    """How it chooses, and whether its lower bound holds for every placement."""

    choose: Callable[[Request], Solution]
    proves: bool


def _most_central(names: list[str], request: Request) -> Solution:
    """The best of the sets that these centralities pick."""
    clock, n_buses = request.search.clock, len(request.question.buses.visible)
    solutions: list[Solution] = []
    notices = []
    for name in names:
        if solutions and clock.expired():
            notices.append(f"The time ran out before the {name} centrality was tried.")
            continue
        scores, n_sources = centrality_until(request.question, name, request.weighted, clock.share(SCORING_TIME))
        if n_sources < n_buses:
            notices.append(
                f"The time ran out, so the {name} centrality is estimated from the paths that start at a random sample "
                f"of {n_sources:,} of the {n_buses:,} buses. The exact scores may pick other buses."
            )
        solutions.append(request.highest_scoring(scores))
    return min(solutions, key=lambda solution: solution.worst.upper)._replace(notices=tuple(notices))


METHODS = {
    "optimal": Method(Request.best, proves=True),
    **{name: Method(partial(_most_central, [name]), proves=False) for name in CENTRALITIES},
    "combined": Method(partial(_most_central, list(CENTRALITIES)), proves=False),
    "misdp": Method(theorem_2, proves=True),
}

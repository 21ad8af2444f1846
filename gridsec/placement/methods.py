"""How many monitors a target takes.

The ways to choose monitors that ``method=`` names.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gridsec.errors import GridsecError
from gridsec.placement.centrality import CENTRALITIES, centrality_until
from gridsec.placement.request import Request
from gridsec.placement.theorem_2 import theorem_2
from gridsec.search.separation import Solution
from gridsec.search.target import UnreachableError
from gridsec.text.figures import with_unit


def fewest(request: Request) -> tuple[Solution, bool]:
    """The best of the cheapest sets that meet ``max_impact``, and whether it is proved that none is cheaper."""
    target, unit = request.constraints.max_impact, request.problem.unit
    assert target is not None
    try:
        return request.search.cheapest(request.constraints.feasible, target)
    except UnreachableError as error:
        lower, upper = error.args
    opening = f"max_impact is {with_unit(target, unit)}, but even with a monitor at every candidate bus the impact is"
    if lower == np.inf:
        raise GridsecError(f"{opening} infinite; add candidates")
    least = with_unit(_rounded_up(upper), unit) if upper < np.inf else f"at least {with_unit(lower, unit)}"
    raise GridsecError(f"{opening} {least}; raise max_impact to that, add candidates, or make the alarms keener")


def _rounded_up(value: float) -> float:
    """To five digits, so that the figure in the message is itself a target that can be met."""
    step = 10.0 ** (np.floor(np.log10(value)) - 4)
    return float(np.ceil(value / step) * step)


SCORING_TIME = 0.4
"""The share of the time left that a centrality may take. The rest is for checking the buses that it picks."""


class Method(NamedTuple):
    """How it chooses, and whether its lower bound holds for every placement."""

    choose: Callable[[Request], Solution]
    proves: bool


def _most_central(names: list[str], request: Request) -> Solution:
    """The best of the sets that these centralities pick."""
    deadline, n_buses = request.search.deadline, len(request.problem.buses.visible)
    solutions: list[Solution] = []
    notices = []
    for name in names:
        if solutions and deadline.expired():
            notices.append(f"The time ran out before the {name} centrality was tried.")
            continue
        scores, n_sources = centrality_until(request.problem, name, request.weighted, deadline.share(SCORING_TIME))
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

"""The ways to choose monitors that ``method=`` names."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from gridsec.placement.centrality import CENTRALITIES, centrality
from gridsec.placement.request import Request
from gridsec.search.solution import Solution


class Method(NamedTuple):
    """How it chooses, and whether its lower bound holds for every placement."""

    choose: Callable[[Request], Solution]
    proves: bool


def _central(name: str, request: Request) -> Solution:
    return request.highest_scoring(centrality(request.question, name, request.weighted))


def _combined(request: Request) -> Solution:
    return min((_central(name, request) for name in CENTRALITIES), key=lambda solution: solution.worst.upper)


def _misdp(request: Request) -> Solution:
    from gridsec.placement.misdp import theorem_2  # cvxpy is slow to import

    return theorem_2(request)


METHODS = {
    "optimal": Method(Request.best, proves=True),
    **{name: Method(partial(_central, name), proves=False) for name in CENTRALITIES},
    "combined": Method(_combined, proves=False),
    "misdp": Method(_misdp, proves=True),
}

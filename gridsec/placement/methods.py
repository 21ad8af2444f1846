"""The ways to choose monitors that ``method=`` names."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from gridsec.placement.centrality import CENTRALITIES, centrality
from gridsec.question.purchase import Purchase
from gridsec.search.search import Contest, Outcome


class Method(NamedTuple):
    """``choose(contest, purchase, weighted)``, and whether its lower bound holds for every placement."""

    choose: Callable[[Contest, Purchase, bool], Outcome]
    proves: bool


def _optimal(contest: Contest, purchase: Purchase, weighted: bool) -> Outcome:
    return contest.best(purchase)


def _central(name: str, contest: Contest, purchase: Purchase, weighted: bool) -> Outcome:
    return contest.highest_scoring(purchase, centrality(contest.problem, name, weighted))


def _combined(contest: Contest, purchase: Purchase, weighted: bool) -> Outcome:
    outcomes = [_central(name, contest, purchase, weighted) for name in CENTRALITIES]
    return min(outcomes, key=lambda outcome: outcome.verdict.upper)


def _misdp(contest: Contest, purchase: Purchase, weighted: bool) -> Outcome:
    from gridsec.placement.misdp import theorem_2  # cvxpy is slow to import

    return theorem_2(contest, purchase)


METHODS = {
    "optimal": Method(_optimal, proves=True),
    **{name: Method(partial(_central, name), proves=False) for name in CENTRALITIES},
    "combined": Method(_combined, proves=False),
    "misdp": Method(_misdp, proves=True),
}

"""The rules that :func:`gridsec.compare` scores. A new rule is one more entry in :data:`RULES`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridsec.dynamics.swing.reactances import self_reactances
from gridsec.placement.centrality import centrality
from gridsec.placement.request import Request
from gridsec.question.question import Question
from gridsec.search.solution import Solution
from gridsec.studies.flows import contingency_severity, transfer_sensitivity
from gridsec.studies.observability import gramian_traces, modal_observability
from gridsec.studies.pmu_coverage import widest_view
from gridsec.studies.scoring import LeftOutError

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
    score: Callable[[Question], np.ndarray], max_buses: int = MAX_ALL_PAIRS_BUSES
) -> Callable[[Request], Solution]:
    """The rule that takes the highest total of a score, which is 0 or more at each position.

    Of several states, a bus has the highest score that it has in any.
    """

    def choose(request: Request) -> Solution:
        _check_size(request.question, max_buses)
        in_each_state = [part.numbering.spread(score(own)) for own, part in request.question.intact()]
        return request.highest_scoring(np.max(in_each_state, axis=0))

    return choose


def _central(name: str, weighted: bool = False) -> Callable[[Request], Solution]:
    max_buses = MAX_BETWEENNESS_BUSES if name == "betweenness" else MAX_ALL_PAIRS_BUSES

    def choose(request: Request) -> Solution:
        _check_size(request.question, max_buses)
        return request.highest_scoring(centrality(request.question, name, weighted))

    return choose


def _check_size(question: Question, max_buses: int) -> None:
    if len(question.buses.visible) > max_buses:
        raise LeftOutError(f"it would take too long on more than {max_buses:,} buses")


def short_circuit_strength(question: Question) -> np.ndarray:
    """1 / |X_ii|, with X_ii the reactance from the bus to the machines' internal voltages."""
    reactance = np.abs(self_reactances(question.grid))
    if not reactance.all():
        raise LeftOutError("some machine has no transient reactance, so a fault there would draw an infinite current")
    strength = np.zeros(question.network.n_buses)
    strength[question.buses.visible] = 1 / reactance
    return strength


def _pmu(request: Request) -> Solution:
    return request.search.evaluate(widest_view(request.question, request.purchase))


def _random(request: Request) -> Solution:
    question, search, purchase, _, seed = request
    draws = np.random.default_rng(seed).random((RANDOM_DRAWS, question.network.n_buses))
    narrowed = (purchase.highest_scoring(question, scores) for scores in draws)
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

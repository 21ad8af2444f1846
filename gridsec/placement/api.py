"""The three questions: where to put monitors, how good given ones are, and what one attack does."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gridsec.errors import GridsecError, check_choice, warn
from gridsec.impact.cases import remainders
from gridsec.impact.energy.engine import EnergyEngine
from gridsec.placement.answer import Impact
from gridsec.placement.fewest import fewest
from gridsec.placement.methods import METHODS
from gridsec.placement.request import Request
from gridsec.placement.result import Placement, placement_of
from gridsec.placement.summary import skipped_notice
from gridsec.question import arguments
from gridsec.question.purchase import Purchase
from gridsec.question.question import Question
from gridsec.question.scenario import ScenarioKeywords, takes_scenario
from gridsec.runtime.clock import Clock
from gridsec.runtime.progress import progress_bar
from gridsec.search.search import Search


@takes_scenario
def place_monitors(
    network: Any,
    n_monitors: int | None = None,
    n_attacked: int = 1,
    *,
    method: str = "optimal",
    weighted: bool = False,
    candidates: Iterable[Hashable] | None = None,
    installed: Iterable[Hashable] | None = None,
    cost: Mapping[Hashable, float] | None = None,
    budget: float | None = None,
    max_impact: float | None = None,
    time_limit: float | None = None,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> Placement:
    """Find the buses whose monitors leave an undetected attacker the least damage.

    It minimises, over the sets M of monitors, the largest ``attack_impact(M, A)`` over the sets A of attacked buses.
    With ``sensor="pmu"`` that covers one source of active power within ``band``, in phase at all attacked buses, where
    each PMU measures all circuits at its bus.

    Parameters
    ----------
    network
        A pandapower net, a networkx graph or a grid Dataset. It is not modified. A mapping or a list of several
        gives the states of one grid, such as summer and winter, and the worst case then ranges over them all.
    n_monitors
        How many new monitors to place. By default, one per island.
    n_attacked
        How many buses the attacker injects power at.
    method
        ``"optimal"``; the most central buses by ``"degree"``, ``"closeness"`` or ``"betweenness"``; ``"combined"``,
        the best of those three; or ``"misdp"``, the paper's mixed-integer program, which is slow.
    weighted
        Whether a centrality counts susceptances and reactances, rather than neighbours and hops.
    candidates, installed
        The buses that may get a monitor, and those that have one already.
    cost, budget
        A mapping from bus to price, and the most to spend, in place of ``n_monitors``.
    max_impact
        In place of ``n_monitors``: take the fewest new monitors, or with ``cost`` the cheapest, whose impact is at most
        this; and of those, the best.
    time_limit
        Seconds after which the best set so far comes back, with the bounds proved by then.
    executor
        A ``concurrent.futures`` executor or a ``dask.distributed.Client``. By default, this machine's cores.
    progress
        Whether to show the two bounds closing, on stderr.
    **scenario
        ``sensor``, ``threshold``, ``alarm_mw`` and the other keywords of :class:`~gridsec.question.scenario.Scenario`.

    Examples
    --------
    >>> import gridsec
    >>> gridsec.place_monitors(gridsec.load("paper14")).buses
    (2,)
    >>> len(gridsec.place_monitors(gridsec.load("case9"), sensor="pmu", alarm_mw=2, max_impact=2.5).buses)
    3
    """
    check_choice("method", method, list(METHODS))
    if max_impact is not None and method != "optimal":
        raise GridsecError(
            f"max_impact needs a proof that no fewer monitors do, which method={method!r} lacks; leave method out"
        )
    if method == "misdp":
        _check_published("method='misdp'", scenario)
    weighted, progress = arguments.flag("weighted", weighted), arguments.flag("progress", progress)
    clock = Clock(arguments.time_limit(time_limit))
    question = Question.of(network, scenario)
    purchase = Purchase.of(
        question,
        n_monitors,
        n_attacked,
        candidates=candidates,
        installed=installed,
        cost=cost,
        budget=budget,
        max_impact=max_impact,
    )
    choose, proves = METHODS[method]
    with (
        progress_bar(progress) as report,
        question.search(n_attacked, executor=executor, clock=clock, report=report) as search,
    ):
        request = Request(question, search, purchase, weighted)
        solution, finished = (choose(request), True) if max_impact is None else fewest(request)
    name = f"weighted {method}" if weighted and not proves else method
    return placement_of(
        question, solution, purchase, method=name, proves=proves, seconds=clock.elapsed(), finished=finished
    )


@takes_scenario
def evaluate_monitors(
    network: Any,
    monitors: Iterable[Hashable],
    n_attacked: int = 1,
    *,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> Placement:
    """Find the worst attack against monitors at the given buses. The arguments are those of :func:`place_monitors`.

    Examples
    --------
    >>> import gridsec
    >>> round(gridsec.evaluate_monitors(gridsec.load("paper14"), [4]).impact, 2)
    15.18
    """
    clock, question = Clock(), Question.of(network, scenario)
    question.check_sensor()
    if not (positions := question.buses.positions(monitors, "monitors")):
        raise GridsecError("monitors is empty; name at least one bus")
    with (
        progress_bar(arguments.flag("progress", progress)) as report,
        question.search(n_attacked, executor=executor, clock=clock, report=report) as search,
    ):
        solution = search.evaluate(positions)
    return placement_of(question, solution, None, method="given", proves=False, seconds=clock.elapsed())


@takes_scenario
def attack_impact(
    network: Any,
    monitors: Iterable[Hashable],
    attacked: Iterable[Hashable],
    *,
    solver: str = "riccati",
    **scenario: Unpack[ScenarioKeywords],
) -> Impact:
    """The most damage that an attack at given buses can do without ringing an alarm.

    That is sup ∫ Σ y_i² dt, with ∫ y_m² dt ≤ ``threshold`` at each monitor and ∫ u² dt ≤ ``attack_energy``.
    With ``sensor="pmu"`` it is the largest RMS swing of a circuit under one source of active power within ``band`` that
    rings no alarm, where each PMU measures all circuits at its bus. Several attacked buses oscillate in phase.

    Parameters
    ----------
    solver
        ``"riccati"``, whose ``value`` is its upper bound; or the name of a cvxpy solver such as ``"CLARABEL"`` or
        ``"MOSEK"``, whose ``value`` is that of the paper's Theorem 1 as published. The bounds are gridsec's own either
        way, and a solver's value may lie outside them by its own error.

    Examples
    --------
    >>> import gridsec
    >>> round(gridsec.attack_impact(gridsec.load("paper14"), monitors=[2], attacked=[2]).value, 2)
    14.0
    """
    published = not (isinstance(solver, str) and solver.lower() == "riccati")
    if published:
        _check_published(f"solver={solver!r}", scenario)
        from gridsec.impact.energy.sdp import check_solver  # cvxpy is slow to import

        solver = check_solver(solver)
    question = attack_question(network, attacked, scenario)
    positions = question.buses.positions(monitors, "monitors")
    if not question.exposure[question.attackable].any():
        return Impact(0.0, 0.0, 0.0, question.unit, assumptions=question.assumptions, notices=question.notices)
    with question.search(len(question.attackable)) as search:
        solution = search.evaluate(positions)
    lower, upper = solution.worst.lower, solution.worst.upper
    value = _published_value(search, positions, solver, upper) if published and 0 < upper < np.inf else upper
    if abs(value - upper) > 2 * question.scenario.tolerance * upper:
        message = f"{solver} gives {value:.6g}, but the impact is proved to lie between {lower:.6g} and {upper:.6g}"
        warn(message)
    notices = (*question.notices, *skipped_notice(question), *question.scope(len(question.attackable)))
    return Impact(value, lower, upper, question.unit, question.reduced, question.assumptions, notices)


def attack_question(network: Any, attacked: Iterable[Hashable], scenario: Mapping[str, Any]) -> Question:
    """The question in which the attacker has these buses and no others."""
    question = Question.of(network, scenario)
    if not (positions := question.buses.positions(attacked, "attacked")):
        raise GridsecError("attacked is empty; name at least one bus")
    if len(outside := np.setdiff1d(positions, question.attackable)):
        raise GridsecError(f"attacked: bus {question.buses.describe(outside)} is not in attackable; add it there")
    if not (parts := tuple(part for part in question.parts if len(part.numbering.nodes(positions)) == len(positions))):
        raise GridsecError(
            f"attacked: no state has all of the buses {question.buses.describe(positions)} as nodes of their own; "
            "attack buses that are in service together"
        )
    return replace(question, parts=parts, attackable=np.sort(positions))


def _check_published(what: str, scenario: Mapping[str, Any]) -> None:
    if isinstance(sensor := scenario.get("sensor"), str) and sensor == "pmu":
        raise GridsecError(
            f"{what} cannot be used with sensor='pmu', as the paper's programs know no band and no worst circuit; "
            "leave it out, and the answer is proved all the same"
        )


def _published_value(search: Search, monitors: list[int], solver: str, scale: float) -> float:
    from gridsec.impact.energy.sdp import check_states, theorem_1

    engine, cases = search.engine, search.cases()
    if not isinstance(engine, EnergyEngine):
        raise GridsecError(
            f"solver={solver!r} takes one grid at one operating point, not several states or outages around the power "
            "flow; leave it out, or ask for each state apart"
        )
    check_states(engine.states.intact.n_states(cases.buses))
    plants = (engine.plant(cases[number], richness=None) for number in range(len(cases)))
    ways = remainders(monitors, search.lost)
    return max(
        theorem_1(plant.watching(list(left)), engine.terms.until_damage, solver, scale)
        for plant in plants
        for left in ways
    )

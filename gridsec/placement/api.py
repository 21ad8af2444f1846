"""The three questions: where to put monitors, how good given ones are, and what one attack does."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gridsec.errors import GridsecError, check_choice, warn
from gridsec.impact.engine import remainders
from gridsec.impact.stealthy.engine import StealthyEngine
from gridsec.placement.answer import Impact
from gridsec.placement.methods import METHODS, fewest
from gridsec.placement.request import Request
from gridsec.placement.result import Placement, placement_of
from gridsec.placement.summary import skipped_notice
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.problem.scenario import ScenarioKeywords, takes_scenario
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.terminal import progress_bar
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
        ``sensor``, ``threshold``, ``alarm_mw`` and the other keywords of :class:`~gridsec.problem.scenario.Scenario`.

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
    deadline = Deadline(arguments.time_limit(time_limit))
    problem = Problem.of(network, scenario)
    constraints = PlacementConstraints.of(
        problem,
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
        problem.search(n_attacked, executor=executor, deadline=deadline, report=report) as search,
    ):
        request = Request(problem, search, constraints, weighted)
        solution, finished = (choose(request), True) if max_impact is None else fewest(request)
    name = f"weighted {method}" if weighted and not proves else method
    return placement_of(
        problem, solution, constraints, method=name, proves=proves, seconds=deadline.elapsed(), finished=finished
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
    deadline, problem = Deadline(), Problem.of(network, scenario)
    problem.check_sensor()
    if not (positions := problem.buses.positions(monitors, "monitors")):
        raise GridsecError("monitors is empty; name at least one bus")
    with (
        progress_bar(arguments.flag("progress", progress)) as report,
        problem.search(n_attacked, executor=executor, deadline=deadline, report=report) as search,
    ):
        solution = search.evaluate(positions)
    return placement_of(problem, solution, None, method="given", proves=False, seconds=deadline.elapsed())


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
        from gridsec.impact.stealthy.theorem_1 import check_solver  # cvxpy is slow to import

        solver = check_solver(solver)
    problem = attack_question(network, attacked, scenario)
    positions = problem.buses.positions(monitors, "monitors")
    if not problem.exposure[problem.attackable].any():
        return Impact(0.0, 0.0, 0.0, problem.unit, assumptions=problem.assumptions, notices=problem.notices)
    with problem.search(len(problem.attackable)) as search:
        solution = search.evaluate(positions)
    lower, upper = solution.worst.lower, solution.worst.upper
    value = _published_value(search, positions, solver, upper) if published and 0 < upper < np.inf else upper
    if abs(value - upper) > 2 * problem.scenario.tolerance * upper:
        message = f"{solver} gives {value:.6g}, but the impact is proved to lie between {lower:.6g} and {upper:.6g}"
        warn(message)
    notices = (*problem.notices, *skipped_notice(problem), *problem.scope(len(problem.attackable)))
    return Impact(value, lower, upper, problem.unit, problem.reduced, problem.assumptions, notices)


def attack_question(network: Any, attacked: Iterable[Hashable], scenario: Mapping[str, Any]) -> Problem:
    """The question in which the attacker has these buses and no others."""
    problem = Problem.of(network, scenario)
    if not (positions := problem.buses.positions(attacked, "attacked")):
        raise GridsecError("attacked is empty; name at least one bus")
    if len(outside := np.setdiff1d(positions, problem.attackable)):
        raise GridsecError(f"attacked: bus {problem.buses.describe(outside)} is not in attackable; add it there")
    if not (parts := tuple(part for part in problem.parts if len(part.numbering.nodes(positions)) == len(positions))):
        raise GridsecError(
            f"attacked: no state has all of the buses {problem.buses.describe(positions)} as nodes of their own; "
            "attack buses that are in service together"
        )
    return replace(problem, parts=parts, attackable=np.sort(positions))


def _check_published(what: str, scenario: Mapping[str, Any]) -> None:
    if isinstance(sensor := scenario.get("sensor"), str) and sensor == "pmu":
        raise GridsecError(
            f"{what} cannot be used with sensor='pmu', as the paper's programs know no band and no worst circuit; "
            "leave it out, and the answer is proved all the same"
        )


def _published_value(search: Search, monitors: list[int], solver: str, scale: float) -> float:
    from gridsec.impact.stealthy.theorem_1 import check_states, theorem_1

    engine, cases = search.engine, search.scenarios()
    if not isinstance(engine, StealthyEngine):
        raise GridsecError(
            f"solver={solver!r} takes one grid at one operating point, not several states or outages around the power "
            "flow; leave it out, or ask for each state apart"
        )
    check_states(engine.conditions.intact.n_states(cases.buses))
    plants = (engine.plant(cases[number], model_order=None) for number in range(len(cases)))
    ways = remainders(monitors, search.lost)
    return max(
        theorem_1(plant.watching(list(left)), engine.terms.until_damage, solver, scale)
        for plant in plants
        for left in ways
    )

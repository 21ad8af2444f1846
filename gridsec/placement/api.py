"""The three main functions: where to put monitors, how good given ones are, and what one attack does."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Unpack

import numpy as np

from gridsec.errors import GridsecError, warn
from gridsec.impact.engine import remainders
from gridsec.impact.stealthy.plant import Plants
from gridsec.impact.stealthy.solvers import Solver
from gridsec.options import ScenarioKeywords
from gridsec.placement.answer import Solved, solved_from, unseen_source, why_infinite
from gridsec.placement.methods import Method, Request, fewest
from gridsec.placement.own_rules import Rule, as_method, named_method
from gridsec.placement.result import Impact, Placement, placement_of
from gridsec.placement.scores import LeftOutError
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem, check_published
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.terminal import progress_bar
from gridsec.search.search import Search
from gridsec.search.separation import Solution

OUTAGE_TIME = 0.8
"""The share of a time limit that the outages' own operating points may take. The rest is kept for the search."""


@takes_scenario
def place_monitors(
    network: Any,
    n_monitors: int | None = None,
    n_attacked: int = 1,
    *,
    method: Rule = "optimal",
    weighted: bool = False,
    seed: int = 0,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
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
    each PMU measures all circuits at its bus, unless ``injection``, ``signals`` or ``channels`` says otherwise.

    Parameters
    ----------
    network
        A pandapower net, a networkx graph or a grid Dataset. It is not modified. A mapping or a list of several
        gives the operating conditions of one grid, such as summer and winter, and the worst case then ranges over
        them all.
    n_monitors
        How many new monitors to place. By default, one per island that can be attacked, and one more for each that may
        be lost. It may be 0 if some are ``installed``.
    n_attacked
        How many buses the attacker injects power at.
    method
        ``"optimal"``; the most central buses by ``"degree"``, ``"closeness"`` or ``"betweenness"``; ``"combined"``,
        the best of those three; any other rule of :func:`compare`, such as ``"pmu"`` or ``"ptdf"``; or ``"misdp"``,
        the paper's mixed-integer program, which is slow.

        Or a function, such as ``nx.eigenvector_centrality``. It gets the graph of :func:`to_networkx`, and returns a
        finite score for every node, as a mapping or a Series by label. The monitors go to the highest scores, with one
        on each island that needs it, and the impact decides among equal scores. Under a ``budget`` they go to the
        highest total, and if some scores are negative, all are first raised until the lowest is just above 0.
    weighted
        Whether a centrality counts susceptances and reactances, rather than neighbours and hops.
    seed
        The seed of ``method="random"``.
    solver, solver_options
        For ``method="misdp"``: the cvxpy solver of its relaxations, by default ``"CLARABEL"``, and a mapping of options
        for cvxpy's ``solve``. With another solver, or with any option, the default search runs too, and the lower bound
        is no higher than that proves. So a loose solver costs time, and cannot make the answer wrong. The path to
        ``"MOSEK"`` has been tested with a stand-in, and has not run with MOSEK itself.
    candidates, installed
        The buses that may get a new monitor (by default, all), and those that have one already (by default, those with
        rows in ``channels``). A bus is its label, its name, or a voltage level such as ``"220 kV and up"``.
    cost, budget
        A mapping from bus to price, and the most to spend on new monitors, in place of ``n_monitors``. A bus with no
        price gets no monitor.
    max_impact
        In place of ``n_monitors``: take the fewest new monitors, or with ``cost`` the cheapest, whose impact is at most
        this; and of those, the best. A target that cannot be met is an error that gives the least possible impact.
    time_limit
        Seconds after which the best set so far comes back, with the bounds proved by then. Of a rule's scores,
        only those of closeness and betweenness can be cut short.
    executor
        A ``concurrent.futures`` executor or a ``dask.distributed.Client``. By default, this machine's cores.
    progress
        Whether to show progress on stderr.
    **scenario
        The scenario keywords below.

    Returns
    -------
    Placement
        The buses, the worst attack on them, and the bounds that are proved. Printing it gives a summary.

    Examples
    --------
    >>> import gridsec
    >>> gridsec.place_monitors(gridsec.load("paper14")).buses
    (2,)
    >>> len(gridsec.place_monitors(gridsec.load("case9"), sensor="pmu", alarm_mw=2, max_impact=2.5).buses)
    3
    """
    solved = solve_placement(
        network,
        n_monitors,
        n_attacked,
        method=method,
        weighted=weighted,
        seed=seed,
        solver=solver,
        solver_options=solver_options,
        candidates=candidates,
        installed=installed,
        cost=cost,
        budget=budget,
        max_impact=max_impact,
        time_limit=time_limit,
        executor=executor,
        progress=progress,
        **scenario,
    )
    return placement_of(solved)


def solve_placement(
    network: Any,
    n_monitors: int | None = None,
    n_attacked: int = 1,
    *,
    method: Rule = "optimal",
    weighted: bool = False,
    seed: int = 0,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    executor: Any = None,
    progress: bool = False,
    **keywords: Any,
) -> Solved:
    """Do the work of :func:`place_monitors`. The ``keywords`` are its placement constraints and its scenario."""
    limits = {name: keywords.pop(name, None) for name in ("candidates", "installed", "cost", "budget", "max_impact")}
    name, method = named_method(method, weighted=arguments.flag("weighted", weighted))
    has_target = limits["max_impact"] is not None
    if has_target and method != "optimal":
        raise GridsecError(
            f"max_impact needs a proof that no fewer monitors do, which method={name!r} lacks; leave method out",
            keywords=["max_impact", "method"],
        )
    if method == "misdp":
        check_published("method", method, keywords)
    chosen_solver = _solver_of_method(name, solver, solver_options, is_misdp=method == "misdp")
    seed = arguments.count("seed", seed, least=0)
    progress = arguments.flag("progress", progress)
    deadline = Deadline(arguments.time_limit(time_limit))
    problem = Problem.of(network, keywords, deadline=deadline.share(OUTAGE_TIME), progress=progress)
    constraints = PlacementConstraints.of(problem, n_monitors, n_attacked, **limits)
    chosen = as_method(name, method, problem.grid)
    with (
        progress_bar(progress) as report,
        problem.search(n_attacked, executor=executor, deadline=deadline, report=report) as search,
    ):
        request = Request(problem, search, constraints, seed=seed, solver=chosen_solver)
        if has_target:
            solution, finished = fewest(request)
        else:
            solution = _chosen_by(name, chosen, request)
            finished = True
    return solved_from(
        problem, solution, constraints, method=name, proves=chosen.proves, seconds=deadline.elapsed(), finished=finished
    )


def _solver_of_method(name: str, solver: object, options: object, *, is_misdp: bool) -> Solver | None:
    """Return the solver that the user chose for Theorem 2, if any. No other method takes one."""
    if solver is None and options is None:
        return None
    if not is_misdp:
        given = "solver_options" if solver is None else "solver"
        raise GridsecError(
            f"{given} is for method='misdp', and method={name!r} uses no such solver; leave it out, or use that method",
            keywords=[given, "method"],
        )
    return Solver.checked(Solver().name if solver is None else solver, options)


def _chosen_by(name: str, method: Method, request: Request) -> Solution:
    """Return a method's solution. A rule that a comparison would leave out is an error here."""
    try:
        return method.choose(request)
    except LeftOutError as reason:
        raise GridsecError(
            f"method={name!r} does not apply here: {reason}; choose another method", keywords=["method"]
        ) from None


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
    """Find the worst attack against monitors at the given buses.

    Parameters
    ----------
    network
        As in :func:`gridsec.place_monitors`.
    monitors
        The buses that have a monitor: labels, names, or a voltage level such as ``"220 kV and up"``.
    n_attacked, executor, progress
        As in :func:`gridsec.place_monitors`.

    Returns
    -------
    Placement
        The given buses with their ``impact`` and ``worst_attack``. Its ``status`` is ``"evaluated"``, and it does not
        say whether other buses would do better.

    Examples
    --------
    >>> import gridsec
    >>> round(gridsec.evaluate_monitors(gridsec.load("paper14"), [4]).impact, 2)
    15.18
    """
    return placement_of(solve_given(network, monitors, n_attacked, executor=executor, progress=progress, **scenario))


def solve_given(
    network: Any,
    monitors: Iterable[Hashable],
    n_attacked: int = 1,
    *,
    executor: Any = None,
    progress: bool = False,
    **scenario: Any,
) -> Solved:
    """Do the work of :func:`evaluate_monitors`."""
    deadline = Deadline()
    progress = arguments.flag("progress", progress)
    problem = Problem.of(network, scenario, progress=progress)
    problem.check_sensor()
    positions = problem.buses.positions(monitors, "monitors")
    if not positions:
        raise GridsecError("monitors is empty; name at least one bus")
    with (
        progress_bar(progress) as report,
        problem.search(n_attacked, executor=executor, deadline=deadline, report=report) as search,
    ):
        solution = search.evaluate(positions)
    return solved_from(problem, solution, None, method="given", proves=False, seconds=deadline.elapsed())


@takes_scenario
def attack_impact(
    network: Any,
    monitors: Iterable[Hashable],
    attacked: Iterable[Hashable],
    *,
    solver: str = "riccati",
    solver_options: Mapping[str, Any] | None = None,
    **scenario: Unpack[ScenarioKeywords],
) -> Impact:
    """Find the most damage that an attack at given buses can do without triggering an alarm.

    That is sup ∫ Σ y_i² dt, with ∫ y_m² dt ≤ ``threshold`` at each monitor and ∫ u² dt ≤ ``attack_energy``.
    With ``sensor="pmu"`` it is the largest RMS swing of a circuit under one source of active power within ``band`` that
    triggers no alarm, where each PMU measures all circuits at its bus unless ``channels`` says otherwise.
    Several attacked buses oscillate in phase unless their ``signals`` are independent, and ``injection`` adds reactive
    power.

    Parameters
    ----------
    network
        As in :func:`gridsec.place_monitors`.
    monitors, attacked
        The buses that have a monitor, and those at which the signal enters.
    solver
        ``"riccati"``, whose ``value`` is its upper bound; or the name of a cvxpy solver such as ``"CLARABEL"`` or
        ``"MOSEK"``, whose ``value`` is that of the paper's Theorem 1 as published. The bounds are gridsec's own either
        way, and a solver's value may lie outside them by its own error.
    solver_options
        Options for cvxpy's ``solve``, such as ``{"eps": 1e-6}`` for SCS. They need a cvxpy solver.

    Returns
    -------
    Impact
        The impact's ``value``, with its proven bounds and its unit.

    Examples
    --------
    >>> import gridsec
    >>> round(gridsec.attack_impact(gridsec.load("paper14"), monitors=[2], attacked=[2]).value, 2)
    14.0
    """
    argument = f"solver={solver!r}"
    is_published = not (isinstance(solver, str) and solver.lower() == "riccati")
    if is_published:
        check_published("solver", solver, scenario)
        chosen = Solver.checked(solver, solver_options, also=("riccati",))
    elif solver_options is not None:
        raise GridsecError(
            "solver_options go to a cvxpy solver, and solver='riccati' is none; name one, such as solver='CLARABEL'",
            keywords=["solver_options", "solver"],
        )
    problem = Problem.of(network, scenario).attacked_at(attacked)
    positions = problem.buses.positions(monitors, "monitors")
    assumptions = tuple(map(str, problem.assumptions))
    if not problem.exposure[problem.attackable].any():
        return Impact(0.0, 0.0, 0.0, problem.unit, assumptions=assumptions, notices=tuple(map(str, problem.notices)))
    n_attacked = len(problem.attackable)
    with problem.search(n_attacked) as search:
        worst = search.evaluate(positions).worst
    value = worst.upper
    if is_published and 0 < worst.upper < np.inf:
        value = _published_value(problem.published_plants(argument), search, positions, chosen, scale=worst.upper)
        if abs(value - worst.upper) > 2 * problem.scenario.tolerance * worst.upper:
            bounds = f"{worst.lower:.6g} and {worst.upper:.6g}"
            warn(f"{chosen.name} gives {value:.6g}, but the impact is proved to lie between {bounds}")
    unseen = unseen_source(problem, worst)
    infinite = why_infinite(problem, worst) if worst.lower == np.inf else None
    notices = (
        *problem.notices,
        *filter(None, [infinite, unseen]),
        *problem.unused_row_notices(positions),
        *problem.splitting_notices,
        *problem.scope(n_attacked),
    )
    in_words = str(unseen) if unseen and problem.is_beyond_the_load(worst.upper) else str(infinite or "")
    return Impact(
        value, worst.lower, worst.upper, problem.unit, problem.reduced, assumptions, tuple(map(str, notices)), in_words
    )


def _published_value(plants: Plants, search: Search, monitors: list[int], solver: Solver, scale: float) -> float:
    """Return the largest value of Theorem 1 over the outages and over the monitors that may be lost."""
    from gridsec.impact.stealthy.theorem_1 import check_states, theorem_1

    scenarios = search.scenarios()
    check_states(plants.conditions.intact.n_states(scenarios.buses))
    values = []
    for number in range(len(scenarios)):
        plant = plants.plant(scenarios[number], model_order=None)
        for left in remainders(monitors, search.lost):
            values.append(theorem_1(plant.watching(list(left)), plants.terms.until_damage, solver, scale))
    return max(values)

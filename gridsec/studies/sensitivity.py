"""How the recommended buses fare under other assumptions, and which buses do best across them all.

Under a variation v, a set of monitors M has the impact Q_v(M), and

    regret_v(M) = Q_v(M) / min_M' Q_v(M') − 1

The study gives the regret of the base case's buses. The robust buses are the M with the least max_v regret_v(M).
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.schema import as_json
from gridsec.notes import Note
from gridsec.options import ScenarioKeywords
from gridsec.problem import arguments
from gridsec.problem.attrs import result_attrs
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.terminal import progress_bar
from gridsec.runtime.workers import Workers
from gridsec.studies.datasets import choice_variables, gaps
from gridsec.studies.regret import (
    LARGE_REGRET,
    Optimum,
    RobustBuses,
    RobustSearch,
    Shared,
    SolvedVariation,
    Task,
    find_optimum,
)
from gridsec.studies.variations import BASE_CASE, POWER_FLOW, Variation, variations
from gridsec.text.figures import figure, percent, rounded_with_unit
from gridsec.text.threats import WORDS

TRIED_FIRST = ("exposure", "machines", "dynamics", "loads", "outages", "operating_point")
"""These parameters mostly decide the placement, so they are varied before the time can run out."""

OUT_OF_TIME = "the time ran out"
UNSEEN_SWING = "a swing larger than the whole load goes unseen"


@takes_scenario
def sensitivity(
    network: Any,
    n_monitors: int | None = None,
    n_attacked: int = 1,
    *,
    candidates: Iterable[Hashable] | None = None,
    installed: Iterable[Hashable] | None = None,
    cost: Mapping[Hashable, float] | None = None,
    budget: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Place the monitors again under other assumptions, and judge the base case's buses under each.

    Machine data that you gave are not varied, and the alarms stay fixed while the grid varies. By ``parameter``, the
    variations are:

    - ``attack_energy``, or with PMUs ``alarm_mhz``: times 0.1, 0.3, 3 and 10. Its ratio to ``threshold``, or to
      ``alarm_mw``, is what decides the placement.
    - ``source_mw``, where you gave one: times 0.5 and 2.
    - ``slack sn_mva``: the assumed ratings at slack buses, times 0.2 and 5.
    - ``sn_mva``, ``h_s``, ``xd_transient_pu``, ``damping_pu``: times 0.5 and 2, on every other machine where that value
      is assumed. The damping is also tried at a fifth.
    - ``machines``: six draws, in which each plant's assumed values vary on their own between 0.5 and 2 times.
    - ``reactances``: three draws, in which each branch's impedance is off by up to 10 %. Around a power flow, that is
      solved again. With full dynamics, shunts hold every voltage, so that each device works as it did.
    - ``loads``, ``dynamics``: with full dynamics, the other load models, and classical machines.
    - ``exposure``: attacks in proportion to the load, and at plants alone.
    - ``outages``: any one circuit out. Where the circuits times the buses pass 2,000, one of the five busiest, in
      the area if there is one.
    - ``operating_point``: a flat grid is linearised around its power flow.

    Parameters
    ----------
    network, n_monitors, n_attacked, candidates, installed, cost, budget
        As in :func:`gridsec.place_monitors`.
    seed
        The seed of the draws of machine data and reactances.
    time_limit
        Seconds after which no further variation is begun. Those that are left are ``skipped``.
    executor, progress
        As in :func:`gridsec.place_monitors`.

    Returns
    -------
    xarray.Dataset
        Over ``variation``, such as ``"h_s × 2"``. The first is the base case, ``"today"``.

        - ``parameter``, ``factor``, ``description``: what is varied, by how much, and the same in plain words.
        - ``impact``: the optimum under this variation.
        - ``impact_today``: the impact of the base case's buses under it.
        - ``regret``: ``impact_today / impact - 1``. Within the tolerance it is 0, and the buses stay the base case's.
        - ``buses``, ``monitor``: the optimal buses as text, and as marks over ``bus``.
        - ``robust``, over ``bus`` alone: where some regret is over 10 %, the buses whose largest regret is the least,
          to about 1 %. Otherwise, or if none do better, the base case's.
        - ``impact_robust``, ``regret_robust``: the impact and the regret of those buses.
        - ``bus_name``, ``installed``, over ``bus`` alone: each bus's name, and whether it had a monitor before.

        The attributes ``summary``, ``robust_summary`` and ``power_flow`` give the outcome in words. A variation with no
        answer has no row: ``skipped`` maps it to the reason, and ``skipped_descriptions`` to its description, both as
        JSON.

    Examples
    --------
    >>> import gridsec
    >>> study = gridsec.sensitivity(gridsec.load("paper14"), 1)
    >>> study.buses.sel(variation="today").item()
    '2'
    """
    progress = arguments.flag("progress", progress)
    seed = arguments.count("seed", seed, least=0)
    problem = Problem.of(network, scenario, solve=True, progress=progress)
    constraints = PlacementConstraints.of(
        problem, n_monitors, n_attacked, candidates=candidates, installed=installed, cost=cost, budget=budget
    )
    time_limit = arguments.time_limit(time_limit)
    return sensitivity_of(
        problem, constraints, n_attacked, None, seed=seed, time_limit=time_limit, executor=executor, progress=progress
    )


def sensitivity_of(
    problem: Problem,
    constraints: PlacementConstraints,
    n_attacked: int,
    base_monitors: tuple[int, ...] | None,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Return the sensitivity study of a problem that is posed already.

    Where several sets are optimal in the base case, ``base_monitors`` holds the positions of the one to judge.
    """
    deadline = Deadline(time_limit)
    shared = Shared(constraints.feasible, problem.check_attack_sets(n_attacked))
    tried = list(variations(problem, seed))
    problems, skipped = _pose_all(tried, deadline, progress=progress)
    with progress_bar(progress) as report, Workers(executor, shared, deadline) as workers:
        report("the base case", 0, len(problems))
        base = find_optimum(shared, Task(problem, None), executor)
        if base_monitors not in (None, base.monitors):  # with the same start, every later tie falls the same way
            base = find_optimum(shared, Task(problem, base_monitors), executor)
        optima = {BASE_CASE: base}

        names = [each.name for each in sorted(tried[1:], key=_rank) if each.name in problems]
        workers.expect(deadline.elapsed() * len(names) / 2)
        tasks = [Task(problems[name], base.monitors) for name in names]
        attempts = workers.map(_attempt, tasks, deadline)
        for done, (name, attempt) in enumerate(zip_longest(names, attempts), 2):
            report(name, done, len(problems))
            if attempt is None:
                skipped[name] = OUT_OF_TIME
            elif attempt.optimum is None:
                skipped[name] = attempt.reason
            else:
                optima[name] = attempt.optimum

        report("the best buses across the variations", 0, None)
        rows = [SolvedVariation(each, problems[each.name], optima[each.name]) for each in tried if each.name in optima]
        robust = RobustSearch(rows, shared, workers, executor, deadline).run()
    notices = _notices(problem, rows)
    attrs = result_attrs(
        problem,
        "sensitivity",
        n_attacked=shared.n_attacked,
        seed=seed,
        reduced=int(any(row.optimum.reduced for row in rows)),
        assumptions=constraints.assumptions,
        summary=" ".join([_summary(rows, skipped), *notices]),
        notices=notices,
        robust_summary=_robust_summary(problem, rows, robust),
        power_flow=_power_flow_summary(problem, optima, skipped),
        skipped=as_json(skipped),
        skipped_descriptions=as_json({each.name: each.description for each in tried if each.name in skipped}),
    )
    return _dataset(problem, constraints, rows, robust).assign_attrs(attrs)


def _pose_all(
    tried: Sequence[Variation], deadline: Deadline, *, progress: bool
) -> tuple[dict[str, Problem], dict[str, str]]:
    """Return by name the problem of each variation that has one, and the reason for each that has none."""
    problems = {}
    reasons = {}
    with progress_bar(progress) as report:
        for done, variation in enumerate(tried):
            if deadline.expired() and variation.name != BASE_CASE:
                reasons[variation.name] = OUT_OF_TIME
                continue
            report("the model of each variation", done, len(tried))
            try:
                problems[variation.name] = variation.pose()
            except GridsecError as error:
                reasons[variation.name] = error.cause
    return problems, reasons


def _rank(variation: Variation) -> int:
    return TRIED_FIRST.index(variation.parameter) if variation.parameter in TRIED_FIRST else len(TRIED_FIRST)


class _Attempt(NamedTuple):
    """What a worker returns for one variation. An exception would end the other variations too."""

    optimum: Optimum | None
    reason: str = ""


def _attempt(shared: Shared, task: Task) -> _Attempt:
    try:
        return _Attempt(find_optimum(shared, task))
    except GridsecError as error:  # the base case has an answer, so this is the variation's own doing
        return _Attempt(None, error.cause)


# The result and its sentences.


def _dataset(
    problem: Problem, constraints: PlacementConstraints, rows: list[SolvedVariation], robust: RobustBuses
) -> xr.Dataset:
    units = {"units": problem.unit or "1"}
    optima = np.array([row.optimum.impact for row in rows])
    variables = {
        "impact": ("variation", optima, units),
        "impact_today": ("variation", [row.optimum.base_impact for row in rows], units),
        "regret": ("variation", [row.optimum.regret for row in rows], {"units": "1"}),
        **choice_variables(problem.buses, "variation", [row.optimum.monitors for row in rows]),
        "installed": ("bus", np.isin(problem.buses.visible, constraints.feasible.installed)),
        "robust": ("bus", np.isin(problem.buses.visible, robust.monitors)),
        "impact_robust": ("variation", robust.impacts, units),
        "regret_robust": ("variation", gaps(robust.impacts, optima), {"units": "1"}),
    }
    coords = {
        "variation": np.array([row.variation.name for row in rows]),
        "parameter": ("variation", np.array([row.variation.parameter for row in rows])),
        "factor": ("variation", [row.variation.factor for row in rows]),
        "description": ("variation", np.array([row.variation.description for row in rows])),
    }
    return xr.Dataset(variables, coords=coords)


def _notices(base: Problem, rows: list[SolvedVariation]) -> list[Note]:
    """Return the notices that a variation has and the base case has not, such as on an outage that it lacks."""
    return [
        Note(
            "in_one_variation",
            'Under "{variation}": {note}',
            variation=row.variation.name,
            description=row.variation.description,
            note=note,
            note_code=note.code,
        )
        for row in rows
        for note in row.problem.notices
        if note not in base.notices
    ]


def _summary(rows: list[SolvedVariation], skipped: Mapping[str, str]) -> str:
    base, *others = rows
    n_kept = sum(row.optimum.monitors == base.optimum.monitors for row in others)
    sentences = [f"The base case's buses stay optimal in {n_kept} of {len(others)} variations."]
    worst = max(rows, key=lambda row: row.optimum.regret)
    if worst.optimum.regret and worst.problem.is_beyond_the_load(worst.optimum.base_impact):
        sentences.append(f"They lose most with {worst.variation.name}, where {UNSEEN_SWING}.")
    elif worst.optimum.regret:
        regret = percent(worst.optimum.regret)
        sentences.append(f"They lose most with {worst.variation.name}: {regret} more impact than the optimum there.")
    late = [name for name, reason in skipped.items() if reason == OUT_OF_TIME]
    if late:
        sentences.append(f"The time ran out before {len(late)} more were tried.")
    for name, reason in skipped.items():
        if name != POWER_FLOW and name not in late:  # the power flow has a sentence of its own
            sentences.append(f"No answer for {name}: {reason}.")
    return " ".join(sentences)


def _robust_summary(problem: Problem, rows: list[SolvedVariation], robust: RobustBuses) -> str:
    base_regret = max(row.optimum.regret for row in rows)
    if base_regret <= LARGE_REGRET:
        return (
            f"In the {len(rows) - 1} variations tried, the base case's buses lose at most {percent(base_regret)}. "
            "No others were sought."
        )
    if not robust.in_time:
        return "The time ran out before buses that do better across all variations were found."
    if robust.monitors == rows[0].optimum.monitors:
        return (
            f"No other buses do better across all variations. To lose less, add a "
            f"{WORDS[problem.sensor.threat].monitor} or get better data for the assumptions."
        )
    best = f"Across all variations, the best choice is {problem.buses.in_words(robust.monitors)}"
    if problem.is_beyond_the_load(robust.impacts.max()):
        return f"{best}, but even there, in some variation {UNSEEN_SWING}."
    regrets = gaps(robust.impacts, np.array([row.optimum.impact for row in rows]))
    is_unseen = any(problem.is_beyond_the_load(row.optimum.base_impact) for row in rows)
    before = "" if is_unseen else f", not {percent(base_regret)}"
    return f"{best}: it loses at most {percent(regrets.max())}{before}, and {percent(regrets[0])} in the base case."


def _power_flow_summary(problem: Problem, optima: Mapping[str, Optimum], skipped: Mapping[str, str]) -> str:
    if POWER_FLOW in skipped:
        return f"The flat answer was not checked around the power flow: {skipped[POWER_FLOW]}."
    if POWER_FLOW not in optima:
        return "The base case's answer is the one around the power flow."
    flat = optima[BASE_CASE]
    solved = optima[POWER_FLOW]
    if problem.is_beyond_the_load(solved.base_impact):
        return f"With the flat choice, {UNSEEN_SWING} around the power flow."
    impact = rounded_with_unit(solved.base_impact, problem.unit)
    before = "more than the whole load" if problem.is_beyond_the_load(flat.impact) else figure(flat.impact)
    opening = f"Around the power flow, the flat choice has an impact of {impact}, not {before}"
    if solved.monitors == flat.monitors:
        return f"{opening}, and is still optimal."
    better = problem.buses.in_words(solved.monitors)
    return f"{opening}. That is {percent(solved.regret)} above the optimum there, at {better}."

"""Whether the recommended buses survive other assumptions, what they lose where they do not, and which do better."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import zip_longest
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsec.grid.schema import as_json
from gridsec.notes import Note
from gridsec.options import ScenarioKeywords
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem, result_attrs
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.terminal import progress_bar
from gridsec.runtime.workers import Workers
from gridsec.studies.datasets import choice_variables, gaps
from gridsec.studies.regret import LARGE_REGRET, TODAY, Row, Task, optimum, optimum_or_reason, robust_buses
from gridsec.studies.variations import POWER_FLOW, Variation, variations

TELLING = ("exposure", "machines", "dynamics", "loads", "outages", "operating_point")
"""These parameters mostly decide, so they are varied first."""

OUT_OF_TIME = "the time ran out"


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
    """Place the monitors again under other assumptions, and judge today's choice under each.

    It varies A_e/δ, or with PMUs ``alarm_mhz`` and any ``source_mw``; each assumed machine value, on all machines
    together and then plant by plant, in draws from ``seed``; where the attacker can push; one circuit out; and the
    operating point of a flat grid. With full dynamics it varies the load model, and tries classical machines. What the
    user has given stays as it is. After ``time_limit`` seconds no further variation is begun, and those that are left
    are ``skipped``. The other arguments are those of :func:`gridsec.place_monitors`.

    Returns
    -------
    A Dataset over ``variation``, which starts with ``"today"`` and has the coordinates ``parameter`` and ``factor``.
    ``impact`` is the optimum, ``impact_today`` is that of today's buses, and ``regret = impact_today / impact - 1``.
    The optimal buses are ``monitor`` over ``bus``, and the text ``buses``; they are today's wherever those are within
    the tolerance of the optimum. Where some regret is over 10 %, ``robust`` marks the buses whose largest regret is the
    least, and otherwise today's; they have ``impact_robust`` and ``regret_robust``. The attributes ``summary``,
    ``robust_summary`` and ``power_flow`` say this in words, and ``skipped`` maps each variation that has no answer to
    the reason, as JSON.

    Examples
    --------
    >>> import gridsec
    >>> study = gridsec.sensitivity(gridsec.load("paper14"), 1)
    >>> study.buses.sel(variation="today").item()
    '2'
    """
    progress, seed = arguments.flag("progress", progress), arguments.count("seed", seed, least=0)
    problem = Problem.of(network, scenario, solve=True)
    constraints = PlacementConstraints.of(
        problem, n_monitors, n_attacked, candidates=candidates, installed=installed, cost=cost, budget=budget
    )
    seconds = arguments.time_limit(time_limit)
    running = {"seed": seed, "time_limit": seconds, "executor": executor, "progress": progress}
    return sensitivity_of(problem, constraints, n_attacked, None, **running)


def sensitivity_of(
    problem: Problem,
    constraints: PlacementConstraints,
    n_attacked: int,
    today: tuple[int, ...] | None,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """The study. Where several sets are optimal, ``today`` says at which positions the one to judge is."""
    deadline, n_attacked = Deadline(time_limit), problem.check_attack_sets(n_attacked)
    tried = [Variation(TODAY, TODAY, 1.0, problem), *variations(problem, seed)]
    asked = {each.name: each.problem for each in tried if not isinstance(each.problem, str)}
    skipped = {each.name: each.problem for each in tried if isinstance(each.problem, str)}
    shared = constraints.feasible, n_attacked
    with progress_bar(progress) as report, Workers(executor, shared, deadline) as workers:
        report(TODAY, 0, len(asked))
        rows = {TODAY: optimum(shared, Task(problem, None), executor)}
        if today not in (None, rows[TODAY].monitors):  # with the same start, every later tie falls the same way
            rows = {TODAY: optimum(shared, Task(problem, today), executor)}
        others = sorted(tried[1:], key=lambda each: (*TELLING, each.parameter).index(each.parameter))
        today, names = rows[TODAY].monitors, [each.name for each in others if each.name in asked]
        workers.expect(deadline.elapsed() * len(names) / 2)
        found = workers.map(optimum_or_reason, [Task(asked[name], today) for name in names], deadline)
        for done, (name, row) in enumerate(zip_longest(names, found, fillvalue=OUT_OF_TIME), 2):
            report(name, done, len(asked))
            if isinstance(row, str):
                skipped[name] = row
            else:
                rows[name] = row
        rows = {name: rows[name] for name in asked if name in rows}
        report("the best buses across the variations", 0, None)
        robust, impacts, is_best = robust_buses(asked, rows, shared, workers, executor, deadline)
    uncovered = [
        f'Under "{name}": {notice}' for name in rows for notice in asked[name].notices if notice not in problem.notices
    ]
    attrs = result_attrs(
        problem,
        "sensitivity",
        n_attacked=n_attacked,
        seed=seed,
        reduced=int(any(row.reduced for row in rows.values())),
        assumptions=constraints.assumptions,
        summary=_summary(rows, skipped) + "".join(f" {notice}" for notice in uncovered),
        notices=map(Note, uncovered),
        robust_summary=_robust_sentence(problem, rows, robust, impacts, is_best=is_best),
        power_flow=_power_flow_sentence(problem, rows, skipped),
        skipped=as_json(skipped),
    )
    kept = [each for each in tried if each.name in rows]
    return _dataset(problem, constraints, kept, list(rows.values()), robust, impacts).assign_attrs(attrs)


def _dataset(
    problem: Problem,
    constraints: PlacementConstraints,
    tried: list[Variation],
    rows: list[Row],
    robust: tuple[int, ...],
    impacts: np.ndarray,
) -> xr.Dataset:
    units, least = {"units": problem.unit or "1"}, np.array([row.impact for row in rows])
    variables = {
        "impact": ("variation", least, units),
        "impact_today": ("variation", [row.impact_today for row in rows], units),
        "regret": ("variation", [row.regret for row in rows], {"units": "1"}),
        **choice_variables(problem.buses, "variation", [row.monitors for row in rows]),
        "installed": ("bus", np.isin(problem.buses.visible, constraints.feasible.installed)),
        "robust": ("bus", np.isin(problem.buses.visible, robust)),
        "impact_robust": ("variation", impacts, units),
        "regret_robust": ("variation", gaps(impacts, least), {"units": "1"}),
    }
    coords = {
        "variation": np.array([each.name for each in tried]),
        "parameter": ("variation", np.array([each.parameter for each in tried])),
        "factor": ("variation", [each.factor for each in tried]),
    }
    return xr.Dataset(variables, coords=coords)


def _summary(rows: dict[str, Row], skipped: dict[str, str]) -> str:
    kept = sum(row.monitors == rows[TODAY].monitors for row in rows.values()) - 1
    worst = max(rows, key=lambda name: rows[name].regret)
    text = f"Today's buses stay optimal in {kept} of {len(rows) - 1} variations."
    if rows[worst].regret:
        text += f" They lose most with {worst}: {rows[worst].regret:.1%} more impact than the optimum there."
    if late := [name for name, why in skipped.items() if why == OUT_OF_TIME]:
        text += f" The time ran out before {len(late)} more were tried."
    others = {name: why for name, why in skipped.items() if name != POWER_FLOW and name not in late}
    return text + "".join(f" No answer for {name}: {why}." for name, why in others.items())


def _robust_sentence(
    problem: Problem, rows: dict[str, Row], robust: tuple[int, ...], impacts: np.ndarray, *, is_best: bool
) -> str:
    today = max(row.regret for row in rows.values())
    if today <= LARGE_REGRET:
        return (
            f"In the {len(rows) - 1} variations tried, today's buses lose at most {today:.1%}. No others were sought."
        )
    if not is_best:
        return "The time ran out before buses that do better across all variations were found."
    if robust == rows[TODAY].monitors:
        return "No other buses do better across all variations. To lose less, add a monitor or settle the assumptions."
    regret = gaps(impacts, np.array([row.impact for row in rows.values()]))
    return (
        f"Across all variations, the best choice is {_named(problem, robust)}: "
        f"it loses at most {regret.max():.1%}, not {today:.1%}, and {regret[0]:.1%} under today's assumptions."
    )


def _power_flow_sentence(problem: Problem, rows: dict[str, Row], skipped: dict[str, str]) -> str:
    if POWER_FLOW in skipped:
        return f"The flat answer was not checked around the power flow: {skipped[POWER_FLOW]}."
    if POWER_FLOW not in rows:
        return "Today's answer is the one around the power flow."
    flat, ac = rows[TODAY], rows[POWER_FLOW]
    unit = f" {problem.unit}".rstrip()
    text = f"Around the power flow, the flat choice has an impact of {ac.impact_today:.4g}{unit}, not {flat.impact:.4g}"
    if ac.monitors == flat.monitors:
        return f"{text}, and is still optimal."
    return f"{text}. That is {ac.regret:.1%} above the optimum there, at {_named(problem, ac.monitors)}."


def _named(problem: Problem, monitors: tuple[int, ...]) -> str:
    return f"bus{'es' * (len(monitors) > 1)} {problem.buses.describe(monitors)}"

"""What given monitors leave under each outage in turn, as a contingency table."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.schema import as_json
from gridsec.options import ScenarioKeywords
from gridsec.problem import arguments
from gridsec.problem.attrs import result_attrs
from gridsec.problem.outages import Outage
from gridsec.problem.problem import Problem
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.runs import map_runs
from gridsec.runtime.terminal import progress_bar
from gridsec.search.separation import WorstCase
from gridsec.studies.datasets import bus_variables, gaps
from gridsec.text.wording import circuit_key

INTACT = "intact"
"""The label of the first row, in which no circuit is out."""


class _Row(NamedTuple):
    """One outage, or None for the intact grid, and the operating conditions that have it: one for each grid."""

    outage: Outage | None
    conditions: list[int]


class _Task(NamedTuple):
    """The search for the worst attack in some operating conditions."""

    conditions: list[int]
    monitors: list[int]
    n_attacked: int


@takes_scenario
def outage_study(
    network: Any,
    monitors: Iterable[Hashable],
    n_attacked: int = 1,
    *,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Find the worst attack against given monitors in the intact grid, and with each circuit out in turn.

    Here ``outages`` is ``"n-1"`` by default. Every value that is assumed is that of the intact grid, so that the rows
    differ by the outage alone.

    Parameters
    ----------
    network
        A pandapower net, a networkx graph or a grid Dataset. With a mapping or a list of several, each row holds the
        worst case over those that have the circuit in service.
    monitors
        The buses that have a monitor.
    n_attacked
        How many buses the attacker injects power at.
    executor
        A ``concurrent.futures`` executor or a ``dask.distributed.Client``. By default, this machine's cores.
    progress
        Whether to show how many outages are done, on stderr.

    Returns
    -------
    xarray.Dataset
        Over ``outage``, whose labels are ``"intact"`` and then such as ``"line:7"``: its ``description``, the proven
        upper bound ``impact``, its ``increase`` as a share of the intact grid's, and the text ``worst_attack``.
        ``attacked`` marks those buses over ``outage`` and ``bus``, and ``lost`` the monitors that the worst case loses.
        With PMUs it also has the ``circuit`` that swings most, the tone ``hz`` that carries most of that, and the
        source's RMS ``source_mw``. With several operating conditions, ``worst_state`` names the worst.

        An outage that splits the grid, or leaves it no operating point, has no row. The attribute ``skipped_outages``
        lists these, and the notices say why.

    Examples
    --------
    >>> import gridsec
    >>> study = gridsec.outage_study(gridsec.load("case9"), monitors=[3, 7], sensor="pmu")
    >>> study.sizes["outage"], study.impact.idxmax().item()
    (7, 'line:5')
    """
    progress = arguments.flag("progress", progress)
    if scenario.get("outages") is None:
        scenario["outages"] = "n-1"
    problem = Problem.of(network, scenario, progress=progress)
    problem.check_sensor()
    positions = problem.buses.positions(monitors, "monitors")
    if not positions:
        raise GridsecError("monitors is empty; name at least one bus")
    n_attacked = problem.check_attack_sets(n_attacked)

    rows = _rows(problem)
    tasks = [_Task(row.conditions, positions, n_attacked) for row in rows]
    worst_cases = []
    with progress_bar(progress) as report:
        for worst in map_runs(_worst_case, problem, tasks, executor):
            worst_cases.append(worst)
            report("the worst attack under each outage", len(worst_cases), len(tasks))
    return _dataset(problem, rows, worst_cases, n_attacked)


def _rows(problem: Problem) -> list[_Row]:
    """Return the intact grid, and then each outage."""
    rows: dict[Any, _Row] = {}
    for condition in range(problem.n_conditions):
        outage = problem.outage(condition)
        key = outage.identity if outage else None
        rows.setdefault(key, _Row(outage, [])).conditions.append(condition)
    return list(rows.values())


def _worst_case(problem: Problem, task: _Task) -> WorstCase:
    """Return the worst case in a task's operating conditions, with the condition's number in the whole problem."""
    with problem.only(task.conditions).search(task.n_attacked) as search:
        worst = search.evaluate(task.monitors).worst.without_models()
    assert worst.scenario is not None
    return replace(worst, scenario=worst.scenario._replace(condition=task.conditions[worst.scenario.condition]))


def _dataset(problem: Problem, rows: list[_Row], worst_cases: list[WorstCase], n_attacked: int) -> xr.Dataset:
    buses = problem.buses
    impact = np.array([worst.upper for worst in worst_cases])
    scenarios = [worst.scenario for worst in worst_cases if worst.scenario]
    descriptions = [row.outage.description if row.outage else "the intact grid" for row in rows]
    attacks = [", ".join(map(str, buses.labels_at(scenario.attacked))) for scenario in scenarios]
    variables: dict[str, Any] = {
        "description": ("outage", np.array(descriptions, dtype=str)),
        "impact": ("outage", impact, {"units": problem.unit or "1"}),
        "increase": ("outage", gaps(impact, impact[0]), {"units": "1"}),
        "worst_attack": ("outage", np.array(attacks, dtype=str)),
    }
    details = problem.sensor.bus_details([problem.oscillation(worst) for worst in worst_cases])
    variables |= {name: ("outage", *values_and_attrs) for name, (_, *values_and_attrs) in details.items()}
    if None not in problem.grids:
        variables["worst_state"] = ("outage", [str(problem.key(scenario.condition)) for scenario in scenarios])
    lost = [np.setdiff1d(worst.monitors, worst.left) for worst in worst_cases]
    variables |= {
        **bus_variables(buses, buses.visible),
        "monitor": ("bus", np.isin(buses.visible, worst_cases[0].monitors)),
        "attacked": (("outage", "bus"), np.array([np.isin(buses.visible, each.attacked) for each in scenarios])),
        "lost": (("outage", "bus"), np.array([np.isin(buses.visible, each) for each in lost])),
    }

    worst = worst_cases[int(impact.argmax())]
    notices = (*problem.splitting_notices, *problem.sensor_notices(replace(worst, upper=np.inf)))
    skipped = as_json(list(dict.fromkeys(each.outage.label for each in problem.omitted)))
    attrs = result_attrs(
        problem, "outage_study", notices, n_attacked=n_attacked, reduced=int(problem.reduced), skipped_outages=skipped
    )
    return xr.Dataset(variables, coords={"outage": _labels(rows)}, attrs=attrs)


def _labels(rows: Sequence[_Row]) -> list[str]:
    """Return each row's label. A graph's parallel edges have the same ends, so the second gets "(2)" after it."""
    counts: Counter[str] = Counter()
    labels = []
    for row in rows:
        label = circuit_key(row.outage.label) if row.outage else INTACT
        counts[label] += 1
        labels.append(label if counts[label] == 1 else f"{label} ({counts[label]})")
    return labels

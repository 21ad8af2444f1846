"""What an attack at each single bus can do against given monitors, as a Dataset to draw and as a table of buses."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.grid.buses import Buses
from gridsec.grid.schema import as_json, bus_values, is_physical
from gridsec.impact.engine import AttackScenario, reached_islands
from gridsec.options import ScenarioKeywords
from gridsec.placement.answer import Solved
from gridsec.problem import arguments
from gridsec.problem.attrs import result_attrs
from gridsec.problem.problem import Problem
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.terminal import progress_bar
from gridsec.search.separation import WorstCase

TOLERANCE = 2e-3
"""The tolerance of a placement's map. It is enough for a colour, and for a figure of three digits."""

SHARE = 1 / 8
"""The share of the tolerance to which each attack is bounded. The rest is for its model's error."""

TIME_LIMIT = 20.0
"""Seconds that someone will wait for a map."""

ALWAYS_WHOLE = 300
"""The map of up to so many buses has no time limit, and so no grey bus."""


@takes_scenario
def blind_spots(
    network: Any,
    monitors: Iterable[Hashable] = (),
    *,
    time_limit: float | None = None,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Find the impact of an attack at each bus alone, against monitors at the given buses or against none.

    With ``sensor="pmu"``, no monitors and ``source_mw=1``, that is each bus's amplification: the most MW that a circuit
    swings for each MW of an oscillating load there.

    Parameters
    ----------
    network
        As in :func:`gridsec.place_monitors`.
    monitors
        The buses that have a monitor. By default, none.
    time_limit
        Seconds after which the buses that are left get NaN.
    executor, progress
        As in :func:`gridsec.place_monitors`.

    Returns
    -------
    xarray.Dataset
        Over ``bus``. :func:`gridsec.plot` draws it as a map.

        - ``impact``: the proven upper bound on an attack at this bus alone. It is NaN where the bus is not attackable.
        - ``bus_name``, ``attackable``, ``monitor``: the bus's name, whether the attacker can reach it, and whether it
          has a monitor.
        - ``circuit``, ``hz``, ``source_mw``: with PMUs, the circuit that swings most, such as ``"line:7"``, the tone
          that carries most of that swing, and the source's RMS.
        - ``installed``, ``attacked``, ``lost``: the marks of a placement's map, as in
          :meth:`gridsec.Placement.to_dataframe`.

    Examples
    --------
    >>> import gridsec
    >>> spots = gridsec.blind_spots(gridsec.load("case9"), [], sensor="pmu", source_mw=1)
    >>> int(spots.impact.idxmax()), round(float(spots.impact.max()), 1)
    (0, 1.6)
    """
    seconds = arguments.time_limit(time_limit)
    problem = Problem.of(network, scenario)
    problem.check_sensor()
    positions = tuple(sorted(problem.buses.positions(monitors, "monitors")))
    found = _attack_each_bus(problem, positions, (), seconds, executor, arguments.flag("progress", progress))
    worst = max(found.values(), key=lambda each: each.upper, default=WorstCase(positions))
    return _dataset(problem, found, worst, installed=[])


def placement_map(
    solved: Solved, *, time_limit: float | None = TIME_LIMIT, executor: Any = None, progress: bool = False
) -> xr.Dataset:
    """Return the blind spots of a placement, under its own scenario and with its own worst case."""
    problem = solved.problem
    worst = solved.worst
    answer = solved.answer
    assert worst.scenario is not None
    if len(problem.buses.visible) <= ALWAYS_WHOLE and time_limit == TIME_LIMIT:
        time_limit = None
    coarse = problem.with_keywords(tolerance=TOLERANCE / SHARE)
    found = _attack_each_bus(coarse, worst.monitors, worst.scenario.attacked, time_limit, executor, progress)
    if solved.n_attacked == 1:  # the placement's own bound holds for each, and is the tighter one at the worst
        found = {bus: replace(each, upper=min(each.upper, worst.upper)) for bus, each in found.items()}
    installed = problem.buses.positions(list(answer.installed), "installed")
    spots = _dataset(problem, found, worst, installed)
    return spots.assign_attrs(tolerance=TOLERANCE, status=answer.status, worst_case_impact=answer.impact)


def placement_drawing(solved: Solved) -> str:
    """Return all that a placement's map needs but its colours, as JSON. It takes no search."""
    problem = solved.problem
    out_of_reach = np.setdiff1d(problem.buses.visible, _exposed(problem))
    return as_json(_drawing(problem, solved.worst) | {"out_of_reach": out_of_reach.tolist()})


def _exposed(problem: Problem) -> np.ndarray:
    """Return the buses that can be attacked, and at which a signal enters."""
    return problem.attackable[problem.exposure[problem.attackable] > 0]


def _attack_each_bus(
    problem: Problem,
    monitors: tuple[int, ...],
    first: Sequence[int],
    seconds: float | None,
    executor: Any,
    progress: bool,
) -> dict[int, WorstCase]:
    """Return each bus's worst case, for as many buses as the time allows.

    Those in ``first`` have precedence, and then those of the user's area.
    """
    found = _infinite_attacks(problem, monitors)
    if not problem.can_be_bounded:
        return found
    # The rest are shuffled, so that those done in time cover the whole grid.
    shuffled = np.random.default_rng(0).permutation(np.setdiff1d(_exposed(problem), list(found)))
    is_shown = np.isin(shuffled, problem.area.extent(problem.buses))
    order = shuffled[np.lexsort((~is_shown, ~np.isin(shuffled, first)))].tolist()
    with progress_bar(progress) as report, problem.search(executor=executor, deadline=Deadline(seconds)) as search:
        for number, worst in enumerate(search.worst_at_each_bus(order, monitors, SHARE)):
            found[order[number]] = worst
            report("an attack at each bus", number + 1, len(order))
    return found


def _infinite_attacks(problem: Problem, monitors: tuple[int, ...]) -> dict[int, WorstCase]:
    """Return the worst case of each bus whose impact is infinite, as no monitor need be left on its island."""
    attackable = _exposed(problem)
    engine = problem.engine
    found = {}
    for island in reached_islands(engine, attackable):
        if island.needs_monitor and np.isin(monitors, island.buses).sum() <= problem.scenario.lost_monitors:
            for bus in np.intersect1d(attackable, island.exposed).tolist():
                scenario = AttackScenario((bus,), island.condition)
                if engine.is_endless(scenario, bus):
                    found[bus] = WorstCase(monitors, np.inf, np.inf, scenario, monitors)
    return found


def _dataset(problem: Problem, found: dict[int, WorstCase], worst: WorstCase, installed: list[int]) -> xr.Dataset:
    buses = problem.buses
    at_each_bus = [found.get(bus) for bus in buses.visible.tolist()]
    marked: dict[str, Any] = {
        "attackable": _exposed(problem),
        "monitor": worst.monitors,
        "installed": installed,
        "attacked": worst.scenario.attacked if worst.scenario else (),
        "lost": [bus for bus in worst.monitors if worst.scenario and bus not in worst.left],
    }
    variables = {
        "bus_name": ("bus", np.array(buses.names, dtype=str)[buses.visible]),
        "impact": ("bus", [each.upper if each else np.nan for each in at_each_bus], {"units": problem.unit or "1"}),
        **problem.sensor.bus_details([problem.oscillation(each) if each else None for each in at_each_bus]),
        **{name: ("bus", np.isin(buses.visible, members)) for name, members in marked.items()},
    }
    notices = problem.sensor_notices(replace(worst, upper=np.inf))
    attrs = result_attrs(problem, "blind_spots", notices, map=as_json(_drawing(problem, worst)))
    return xr.Dataset(variables, coords={"bus": buses.codec.encode(buses.labels_at(buses.visible))}, attrs=attrs)


def _drawing(problem: Problem, worst: WorstCase) -> dict[str, Any]:
    """Return all that a map needs, by position: every node, the lines between them, and the worst oscillation."""
    grid = problem.grid
    buses = problem.buses
    outage = problem.outage(worst.scenario.condition) if worst.scenario else None
    return {
        "x": grid["x"].values.tolist(),
        "y": grid["y"].values.tolist(),
        "visible": buses.visible.tolist(),
        "labels": list(map(str, buses.codec.encode(buses.labels_at(buses.visible)).tolist())),
        "ends": problem.network.ends.tolist(),
        "out": outage.branches.tolist() if outage else [],
        **_landmarks(grid),
        **_own_area(problem, worst),
        **_worst_oscillation(problem, worst),
    }


def _landmarks(grid: xr.Dataset) -> dict[str, Any]:
    """Return what lets a planner recognise the grid on a map: its voltage levels, plants and transformers."""
    if not is_physical(grid):
        return {}
    is_plant = (grid["inertia"].values > 0) | (grid["generation"].values > 0) | grid["slack"].values.astype(bool)
    is_plant |= bus_values(grid, "infinite_bus_susceptance") > 0
    return {
        "kv": np.nan_to_num(grid["vn_kv"].values).tolist() if "vn_kv" in grid else [0.0] * grid.sizes["bus"],
        "plants": np.flatnonzero(is_plant).tolist(),
        "transformers": np.flatnonzero(np.isin(grid["branch_table"].values, ("trafo", "trafo3w"))).tolist(),
    }


def _own_area(problem: Problem, worst: WorstCase) -> dict[str, Any]:
    """Return the map's entry on the user's area and circuits, with the zone of each bus of the worst attack."""
    area = problem.area
    buses = problem.buses
    if area.is_whole:
        return {}
    attacked = worst.scenario.attacked if worst.scenario else ()
    entry = {
        "title": area.title(buses),
        "inside": [] if area.inside is None else np.flatnonzero(area.inside).tolist(),
        "counted": np.flatnonzero(area.counted(buses)).tolist(),
        "zones": [[int(bus), _zone_of(buses, bus)] for bus in attacked],
    }
    return {"area": entry}


def _zone_of(buses: Buses, bus: int) -> str:
    """Return a bus's zone, such as ``zone 11 (OREGON)``, or else another group that says where it is, if any."""
    groups = [group for group in buses.groups if group.kind != "owner" and buses.labels[bus] in group.labels]
    if not groups:
        return ""
    group = min(groups, key=lambda group: len(group.labels))
    return f"{group.kind} {group.number or group.name}" + (f" ({group.name})" if group.number and group.name else "")


def _worst_oscillation(problem: Problem, worst: WorstCase) -> dict[str, Any]:
    """Return the map's entry on how the worst source swings each branch, and how near it comes to each alarm."""
    oscillation = problem.oscillation(worst)
    if oscillation is None or worst.scenario is None or worst.tones is None:
        return {}
    local, point, condition = problem.within(worst.scenario.condition)
    scenario = AttackScenario(tuple(point.numbering.nodes(worst.scenario.attacked)), condition)
    swings = local.sensor.swings(point.conditions, local.exposure, scenario, worst.tones, worst.lower)
    if swings is None:
        return {}
    flows = np.zeros(problem.grid.sizes["branch"])
    flows[point.numbering.rows] = swings.flows
    shares = point.numbering.spread(swings.alarm_shares)
    entry = {
        "branch": oscillation.branch,
        "hz": oscillation.hz,
        "source_mw": oscillation.source_mw,
        "swings": [float(f"{mw:.4g}") for mw in flows],
        "shares": [[bus, float(f"{shares[bus]:.4g}")] for bus in worst.left],
    }
    return {"oscillation": entry}


_OF_ONE_BUS = ("monitor", "installed", "attacked", "lost")
"""The columns that are true at one bus of a node alone, so that they can be counted."""

_OF_THE_NODE: dict[str, Any] = {"impact": np.nan, "hz": np.nan, "source_mw": np.nan, "circuit": "", "attackable": False}
"""The columns that are the same at all buses of a node, each with its value at a bus that is left out."""


def bus_frame(problem: Problem, spots: xr.Dataset) -> pd.DataFrame:
    """Return blind spots as a table with a row for every bus of the input, those that are fused or left out included.

    No column has the name of one in ``net.bus``, so that the two can be joined.
    """
    buses = problem.buses
    directory = buses.directory
    names = _of_the_input(problem, "input_name")
    labels = _input_order(buses, list(names))
    nodes = np.array([directory.nodes.get(label, -1) for label in labels])
    is_modelled = nodes >= 0
    stands_for_node = is_modelled & [buses.labels[node] == label for node, label in zip(nodes, labels, strict=True)]
    rows = np.searchsorted(buses.visible, nodes)

    columns = {"bus_name": np.array([directory.names[label] or names.get(label, "") for label in labels], dtype=object)}
    kv = _of_the_input(problem, "input_kv")
    if kv:
        columns["kv"] = np.array([kv.get(label, np.nan) for label in labels])
    for name in _OF_ONE_BUS:
        columns[name] = spots[name].values[rows] & stands_for_node
    units = {}
    for name, empty in _OF_THE_NODE.items():
        if name in spots:
            columns[name] = np.where(is_modelled, spots[name].values[rows], empty)
            if spots[name].attrs:
                units[name] = spots[name].attrs["units"]

    notes = []
    for row, label in enumerate(labels):
        remarks = {
            f"left out, as {directory.left_out.get(label)}": not is_modelled[row],
            f"one node with bus {buses.labels[nodes[row]]}": is_modelled[row] and not stands_for_node[row],
            "out of the attacker's reach": is_modelled[row] and not columns["attackable"][row],
            "not computed in time": columns["attackable"][row] and np.isnan(columns["impact"][row]),
        }
        notes.append("; ".join(remark for remark, holds in remarks.items() if holds))
    frame = pd.DataFrame({**columns, "note": notes}, index=pd.Index(labels, name="bus", tupleize_cols=False))
    frame.attrs["units"] = units
    return frame


def _input_order(buses: Buses, in_the_input: list[Hashable]) -> list[Hashable]:
    """Return the label of every bus, in the order of the user's own table where the grid has kept that."""
    known: list[Any] = list(buses.directory.names)
    if not in_the_input and len(known) > len(buses.visible):  # a grid of format version 1 lacks that order
        known.sort()
    return [label for label in dict.fromkeys([*in_the_input, *known]) if label in buses.directory.names]


def _of_the_input(problem: Problem, variable: str) -> dict[Hashable, Any]:
    """Return a variable over the input's buses by label, as the first grid that has the bus gives it."""
    values: dict[Hashable, Any] = {}
    for grid in problem.grids.values():
        for label, value in Buses(grid).by_label("input_label", variable).items():
            values.setdefault(label, value)
    return values

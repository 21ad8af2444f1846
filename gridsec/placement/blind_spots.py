"""What lets a planner recognise the grid on a map: its voltage levels, transformers and plants.

What an attack at each single bus can do against given monitors, with all that a map of it needs.

A placement as a DataFrame with a row for every bus of the input.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.grid.buses import Buses
from gridsec.grid.schema import as_json, is_physical
from gridsec.impact.engine import AttackScenario, reached_islands
from gridsec.placement.answer import Answer
from gridsec.placement.oscillation import Oscillation, what_it_moves
from gridsec.problem import arguments
from gridsec.problem.problem import Problem, result_attrs
from gridsec.problem.scenario import ScenarioKeywords, takes_scenario
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.terminal import progress_bar
from gridsec.search.separation import WorstCase
from gridsec.text.figures import with_unit


def grid_features(grid: xr.Dataset) -> dict[str, Any]:
    """By position, for JSON. A graph has none of them."""
    if not is_physical(grid):
        return {}
    plants = (grid["inertia"].values > 0) | (grid["generation"].values > 0) | grid["slack"].values.astype(bool)
    return {
        "kv": np.nan_to_num(grid["vn_kv"].values).tolist() if "vn_kv" in grid else [0.0] * grid.sizes["bus"],
        "plants": np.flatnonzero(plants).tolist(),
        "transformers": [i for i, table in enumerate(grid["branch_table"].values) if table.startswith("trafo")],
    }


TOLERANCE = 2e-3
"""Enough for a colour, and for a figure of three digits."""

SHARE = 1 / 8
"""That of the tolerance to which a case is bounded. The rest is for its model's error."""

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
    """The impact of an attack at each bus alone, against monitors at the given buses or against none.

    With ``sensor="pmu"``, no monitors and ``source_mw=1``, that is each bus's amplification: the most MW that a circuit
    swings for each MW of an oscillating load there.

    Parameters
    ----------
    time_limit
        Seconds after which the buses that are left get NaN.

    The other arguments are those of :func:`gridsec.place_monitors`.

    Returns
    -------
    A Dataset over ``bus`` with the proven upper bound ``impact``, which is NaN where the bus is not ``attackable``.
    With PMUs it also has the ``circuit`` that swings most, such as ``"line:7"``, the tone ``hz`` that carries most of
    that, and the source's RMS ``source_mw``. :func:`gridsec.plot` draws it as a map.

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
    found = _each_bus(problem, positions, [], seconds, executor, arguments.flag("progress", progress))
    worst = max(found.values(), key=lambda each: each.upper, default=WorstCase(positions))
    title = f"largest impact {with_unit(worst.upper, problem.unit)}" if found else "no bus was computed in time"
    return _dataset(problem, found, worst, title, installed=[])


def placement_map(
    placement: Answer, *, time_limit: float | None = TIME_LIMIT, executor: Any = None, progress: bool = False
) -> xr.Dataset:
    """The blind spots of a placement, under its own scenario and with its own worst case."""
    problem, worst, stopped = placement._problem, placement._worst, placement.status == "time_limit"
    assert worst is not None
    assert worst.scenario is not None
    time_limit = None if len(problem.buses.visible) <= ALWAYS_WHOLE and time_limit == TIME_LIMIT else time_limit
    coarse = replace(problem, scenario=replace(problem.scenario, tolerance=TOLERANCE / SHARE))
    found = _each_bus(coarse, worst.monitors, list(worst.scenario.attacked), time_limit, executor, progress)
    if (
        len(worst.scenario.attacked) == 1
    ):  # the placement's own bound holds for each, and is the tighter one at the worst
        found = {bus: replace(each, upper=min(each.upper, worst.upper)) for bus, each in found.items()}
    title = f"worst-case impact {'at most ' * stopped}{with_unit(placement.impact, placement.unit)}"
    title = "no bound proved yet" if stopped and placement.impact == np.inf else title
    result = _dataset(problem, found, worst, title, problem.buses.positions(list(placement.installed), "installed"))
    return result.assign_attrs(tolerance=TOLERANCE, status=placement.status)


def _exposed(problem: Problem) -> np.ndarray:
    return problem.attackable[problem.exposure[problem.attackable] > 0]


def _each_bus(
    problem: Problem,
    monitors: tuple[int, ...],
    first: list[int],
    seconds: float | None,
    executor: Any,
    progress: bool,
) -> dict[int, WorstCase]:
    """Each bus's worst case, for as many as the time allows."""
    attackable = _exposed(problem)
    found: dict[int, WorstCase] = {}
    engine = problem.engine
    for island in reached_islands(engine, attackable):
        if island.needs_monitor and np.isin(monitors, island.buses).sum() <= problem.scenario.lost_monitors:
            for bus in np.intersect1d(attackable, island.exposed).tolist():
                if engine.is_endless(case := AttackScenario((bus,), island.condition), bus):
                    found[bus] = WorstCase(monitors, np.inf, np.inf, case, monitors)
    # The rest are shuffled, so that those done in time cover the whole grid.
    order = np.random.default_rng(0).permutation(np.setdiff1d(attackable, list(found)))
    order = order[np.argsort(~np.isin(order, first), kind="stable")].tolist()
    with progress_bar(progress) as report, problem.search(executor=executor, deadline=Deadline(seconds)) as search:
        for done, (bus, worst) in enumerate(
            zip(order, search.worst_at_each_bus(order, monitors, SHARE), strict=False), 1
        ):
            found[bus] = worst
            report("an attack at each bus", done, len(order))
    return found


def _dataset(
    problem: Problem, found: dict[int, WorstCase], worst: WorstCase, title: str, installed: list[int]
) -> xr.Dataset:
    buses, unit = problem.buses, {"units": problem.unit or "1"}
    cases = [found.get(bus) for bus in buses.visible.tolist()]
    marked: dict[str, Any] = {
        "attackable": _exposed(problem),
        "monitor": worst.monitors,
        "installed": installed,
        "attacked": worst.scenario.attacked if worst.scenario else (),
        "lost": [bus for bus in worst.monitors if worst.scenario and bus not in worst.left],
    }
    variables: dict[str, Any] = {
        "bus_name": ("bus", np.array(buses.names, dtype=str)[buses.visible]),
        "impact": ("bus", [each.upper if each else np.nan for each in cases], unit),
    }
    if problem.scenario.sensor == "pmu":
        swings = [Oscillation.of(problem, each) if each else None for each in cases]
        variables |= {
            "hz": ("bus", [each.hz if each else np.nan for each in swings], {"units": "Hz"}),
            "source_mw": ("bus", [each.source_mw if each else np.nan for each in swings], unit),
            "circuit": ("bus", np.array(["{}:{}".format(*each.circuit(problem)) if each else "" for each in swings])),
        }
    variables |= {name: ("bus", np.isin(buses.visible, members)) for name, members in marked.items()}
    notices = problem.sensor.notices(replace(worst, upper=np.inf), 0.0, optimal=False)
    attrs = result_attrs(problem, "blind_spots", notices=notices, map=_drawing(problem, worst, title))
    return xr.Dataset(variables, coords={"bus": buses.codec.encode(buses.labels_at(buses.visible))}, attrs=attrs)


def _drawing(problem: Problem, worst: WorstCase, title: str) -> str:
    """The points, hidden nodes included, the lines between them, and the worst oscillation on those, as JSON."""
    outage = problem.outage(worst.scenario.condition) if worst.scenario else None
    drawing = {
        "title": title,
        **{axis: problem.grid[axis].values.tolist() for axis in "xy"},
        "visible": problem.buses.visible.tolist(),
        "ends": problem.network.ends.tolist(),
        "out": outage.branches.tolist() if outage else [],
        **grid_features(problem.grid),
    }
    if oscillation := Oscillation.of(problem, worst):
        swings, shares = what_it_moves(problem, worst)
        drawing["oscillation"] = oscillation._asdict() | {
            "swings": [float(f"{mw:.4g}") for mw in swings],
            "shares": [[bus, float(f"{shares[bus]:.4g}")] for bus in worst.left],
        }
    return as_json(drawing)


_OWN = ("monitor", "installed", "attacked", "lost")
"""True at one bus of a node alone, so that they can be counted."""

_SHARED: dict[str, Any] = {"impact": np.nan, "hz": np.nan, "source_mw": np.nan, "circuit": "", "attackable": False}
"""The same at all buses of a node, and this at a bus that is left out."""


def bus_frame(problem: Problem, spots: xr.Dataset) -> pd.DataFrame:
    """From the placement's blind spots. No column has the name of one in ``net.bus``, so that the two can be joined."""
    buses, directory = problem.buses, problem.buses.directory
    names, kv = _of_the_input(problem, "input_name"), _of_the_input(problem, "input_kv")
    known: list[Any] = list(directory.names)
    # A grid that an earlier version saved lacks the order of its net.
    labels = list(dict.fromkeys([*names, *(sorted(known) if not names and len(known) > len(buses.visible) else known)]))
    labels = [label for label in labels if label in directory.names]
    nodes = np.array([directory.nodes.get(label, -1) for label in labels])
    modelled, rows = nodes >= 0, np.searchsorted(buses.visible, nodes)
    stands = np.array([buses.labels[node] == label for node, label in zip(nodes, labels, strict=True)]) & modelled
    columns = {"bus_name": np.array([directory.names[label] or names.get(label, "") for label in labels], dtype=object)}
    if kv:
        columns["kv"] = np.array([kv.get(label, np.nan) for label in labels])
    columns |= {name: spots[name].values[rows] & stands for name in _OWN}
    columns |= {
        name: np.where(modelled, spots[name].values[rows], empty) for name, empty in _SHARED.items() if name in spots
    }
    notes = []
    for i, label in enumerate(labels):
        remarks = {
            f"left out, as {directory.left_out.get(label)}": not modelled[i],
            f"one node with bus {buses.labels[nodes[i]]}": modelled[i] and not stands[i],
            "out of the attacker's reach": modelled[i] and not columns["attackable"][i],
            "not computed in time": columns["attackable"][i] and np.isnan(columns["impact"][i]),
        }
        notes.append("; ".join(remark for remark, holds in remarks.items() if holds))
    frame = pd.DataFrame({**columns, "note": notes}, index=pd.Index(labels, name="bus", tupleize_cols=False))
    frame.attrs["units"] = {name: spots[name].attrs["units"] for name in _SHARED if name in spots and spots[name].attrs}
    return frame


def _of_the_input(problem: Problem, variable: str) -> dict[Hashable, Any]:
    """By label, as the first state that has the bus gives it."""
    values: dict[Hashable, Any] = {}
    for grid in problem.grids.values():
        for label, value in Buses(grid).by_label("input_label", variable).items():
            values.setdefault(label, value)
    return values

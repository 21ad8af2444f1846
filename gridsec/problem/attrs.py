"""The attributes by which a stored result says which problem it answers."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridsec.grid.schema import FORMAT_VERSION, as_json, model_attrs, note_attrs
from gridsec.notes import Note
from gridsec.options import OPTIONS
from gridsec.problem.problem import Problem
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensors.base import by_bus


def result_attrs(
    problem: Problem, content: str, notices: Iterable[Note] = (), assumptions: Iterable[Note] = (), **asked: Any
) -> dict[str, Any]:
    """Return the attributes that every result has: its format, the scenario with its defaults filled in, and notes.

    ``notices`` and ``assumptions`` follow the problem's own, and the notices end with what the result covers. ``asked``
    holds further attributes.
    """
    scenario = problem.scenario
    buses = problem.buses
    all_notices = [*problem.notices, *notices, *problem.scope(asked.get("n_attacked", 1))]
    is_every_bus = len(problem.attackable) == len(buses.visible)
    attrs = {
        "format_version": FORMAT_VERSION,
        "content": content,
        "grid_name": problem.grid.attrs.get("grid_name", ""),
        "labels": buses.codec.kind,
        "operating_point": problem.grid.attrs["operating_point"],
        **model_attrs(problem.grid),
        **_plain_keywords(scenario, problem.sensor.threat),
        **problem.sensor.attrs(),
        "threat": problem.sensor.threat,
        "attackable": "all" if is_every_bus else as_json(buses.labels_at(problem.attackable)),
        "exposure": by_bus(problem.exposure, buses),
        "weight": by_bus(np.nan_to_num(problem.weight), buses),
        **problem.area.attrs(problem.grid, buses),
        "outages": as_json([outage.label for outage in problem.outages]),
        **note_attrs("assumptions", dict.fromkeys([*problem.assumptions, *assumptions])),
        **note_attrs("notices", dict.fromkeys(all_notices)),
    }
    if problem.total_load_mw:
        attrs["total_load_mw"] = problem.total_load_mw
    if None not in problem.grids:
        attrs["states"] = as_json(list(problem.grids))
    return attrs | asked


def _plain_keywords(scenario: Scenario, threat: str) -> dict[str, Any]:
    """Return those of a threat's keywords whose value is one word or one number, which a file can hold as it is."""
    values = {name: getattr(scenario, name) for name, option in OPTIONS.items() if option.threat in (None, threat)}
    return {name: value for name, value in values.items() if isinstance(value, str | int | float)}

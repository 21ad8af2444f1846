"""The attributes that every result shares."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridsec.grid.schema import FORMAT_VERSION, model_attrs
from gridsec.question.question import Question
from gridsec.question.wording import as_json, by_bus


def result_attrs(question: Question, content: str, notices: Iterable[str] = (), **asked: Any) -> dict[str, Any]:
    """Return its format, the scenario with the defaults filled in, and the notices, which end with what it covers."""
    scenario, buses = question.scenario, question.buses
    notices = dict.fromkeys([*question.notices, *notices, *question.scope(asked.get("n_attacked", 1))])
    every_bus = len(question.attackable) == len(buses.visible)
    return {
        "format_version": FORMAT_VERSION,
        "content": content,
        "grid_name": question.grid.attrs.get("grid_name", ""),
        "labels": buses.codec.kind,
        "operating_point": question.grid.attrs["operating_point"],
        **model_attrs(question.grid),
        **question.sensor.attrs(),
        **{name: getattr(scenario, name) for name in ("signals", "tolerance", "sensor")},
        "attackable": "all" if every_bus else as_json(buses.labels_at(question.attackable)),
        "exposure": by_bus(question.exposure, buses),
        "weight": by_bus(np.nan_to_num(question.weight), buses),
        "outages": as_json([outage.label for outage in question.outages]),
        "lost_monitors": scenario.lost_monitors,
        "assumptions": as_json(question.assumptions),
        "notices": as_json(list(notices)),
        **({} if None in question.grids else {"states": as_json(list(question.grids))}),
        **asked,
    }

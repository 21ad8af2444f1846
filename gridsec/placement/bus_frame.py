"""A placement as a DataFrame with a row for every bus of the input."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.grid.labels import Buses
from gridsec.question.question import Question

_OWN = ("monitor", "installed", "attacked", "lost")
"""True at one bus of a node alone, so that they can be counted."""

_SHARED: dict[str, Any] = {"impact": np.nan, "hz": np.nan, "source_mw": np.nan, "circuit": "", "attackable": False}
"""The same at all buses of a node, and this at a bus that is left out."""


def bus_frame(question: Question, spots: xr.Dataset) -> pd.DataFrame:
    """From the placement's blind spots. No column has the name of one in ``net.bus``, so that the two can be joined."""
    buses, directory = question.buses, question.buses.directory
    names, kv = _of_the_input(question, "input_name"), _of_the_input(question, "input_kv")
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


def _of_the_input(question: Question, variable: str) -> dict[Hashable, Any]:
    """By label, as the first state that has the bus gives it."""
    values: dict[Hashable, Any] = {}
    for grid in question.grids.values():
        for label, value in Buses(grid).by_label("input_label", variable).items():
            values.setdefault(label, value)
    return values

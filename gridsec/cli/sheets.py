"""A result as named tables. The first is what a CSV file holds, and a workbook holds them all."""

import json
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.cli.text import study_subject, study_table
from gridsec.errors import listing, warn
from gridsec.placement.bus_frame import bus_frame
from gridsec.placement.result import Placement
from gridsec.placement.summary import rows, title

MAX_FURTHER_VALUES = 1_000_000
"""In a sheet other than the first. Past this, a workbook takes minutes to write and to open."""

_FIRST = {
    "comparison": ("rule",),
    "budget_curve": ("n_monitors",),
    "sensitivity": ("variation",),
    "blind_spots": ("bus",),
    "bus_study": ("bus",),
    "random_graph_study": ("n_buses", "graph", "n_attacked", "rule"),
    "frequency_response": ("hz", "branch", "end"),
    "worst_signal": ("time",),
    "replay": ("time",),
    "modes": ("mode",),
}
"""The dimensions whose entries are the rows of a study's first table."""

_SENTENCES = ("assumptions", "notices", "summary", "map")
"""Attributes that the summary has in words, or that serve a plot alone."""

Sheets = Iterator[tuple[str, pd.DataFrame]]


def placement_sheets(placement: Placement, spots: xr.Dataset, alternatives: pd.DataFrame | None) -> Sheets:
    """Every bus, any alternatives, and the summary with the figures and the scenario."""
    buses = bus_frame(placement._question, spots).reset_index()
    if left := int((buses["attackable"] & buses["impact"].isna()).sum()):
        warn(f"the time ran out, so {left:,} buses have no impact in the table")
    yield "buses", _with_unit(buses, spots)
    if alternatives is not None:
        yield "alternatives", _with_unit(alternatives.copy(), spots)
    said = [("Result", title(placement)), *rows(placement)]
    yield "summary", _summary(said, placement.to_dataset(), spots)


def study_sheets(study: xr.Dataset) -> Sheets:
    """The study's own table, one for each further set of dimensions, and the summary."""
    first, table = _FIRST[study.attrs["content"]], study_table(study)
    yield study.attrs["content"].replace("_", " "), _with_unit(_table(study, first), study)
    said = [("Result", f"{study_subject(study)}: {table.title}")]
    said += [("Finding", text) for text in table.findings] + [("Note", text) for text in table.notes]
    rest = study.drop_vars([name for name, variable in study.data_vars.items() if _belongs(variable.dims, first)])
    shapes = {variable.dims for variable in rest.data_vars.values()}
    for dims in sorted(shapes - {()}, key=lambda dims: (len(dims), str(dims))):
        if any(set(dims) < set(other) and "time" not in other for other in shapes):
            continue
        names = [name for name, variable in study.data_vars.items() if variable.dims == dims]
        if sum(study[name].size for name in names) > MAX_FURTHER_VALUES:
            note = f"The workbook leaves out {listing(names)}, as that is too large for a sheet; a .nc file holds all."
            warn(note)
            said.append(("Note", note))
        else:
            further = _series(study, names) if "time" in dims else _table(rest, dims)
            yield f"by {', '.join(map(str, dims))}"[:31], further
    yield "summary", _summary(said, study, study)


def _belongs(dims: tuple[Hashable, ...], to: tuple[Hashable, ...]) -> bool:
    """Whether a variable is in the table over these dimensions. That over time has all series but those of each bus."""
    return "time" in dims and "bus" not in dims if to == ("time",) else bool(dims) and set(dims) <= set(to)


def _table(study: xr.Dataset, dims: tuple[Hashable, ...]) -> pd.DataFrame:
    """A row for each combination of the dimensions' entries."""
    names = [name for name, variable in study.data_vars.items() if _belongs(variable.dims, dims)]
    if dims == ("time",):
        return _series(study, names)
    table = study[names].to_dataframe(dims).reset_index()
    if "buses" in table and "bus_name" in study and any(study["bus_name"].values):
        chosen = study["monitor"].transpose(..., "bus").values.astype(bool)
        named = [", ".join(f'"{name}"' for name in study["bus_name"].values[row]) for row in chosen]
        table.insert(table.columns.get_loc("buses") + 1, "bus_names", named)
    return table


def _series(study: xr.Dataset, names: Iterable[Hashable]) -> pd.DataFrame:
    """A row for each time, and a column for each series, such as ``angle bus 3``."""
    columns = {"time": study["time"].values}
    for name in names:
        variable = study[name].transpose(..., "time")
        entries = [
            [f"{dim} {entry}".removeprefix("model ") for entry in study[dim].values] for dim in variable.dims[:-1]
        ]
        for at in np.ndindex(variable.shape[:-1]):
            parts = (texts[i] for texts, i in zip(entries, at, strict=True))
            columns[" ".join([str(name), *parts])] = variable.values[at]
    return pd.DataFrame(columns)


def _with_unit(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """The impact's unit depends on the question, so it goes along also where there is no summary."""
    if "impact" in table and (unit := result["impact"].attrs.get("units", "1")) != "1":
        table.insert(table.columns.get_loc("impact") + 1, "impact_unit", unit)
    return table


def _summary(said: list[tuple[str, str]], result: xr.Dataset, tabled: xr.Dataset) -> pd.DataFrame:
    """The words, the single figures, the units of the other sheets' columns, and the scenario."""
    lines: list[tuple[Any, Any, str]] = [(heading, text, "") for heading, text in said if text]
    lines += [("Assumed", text, "") for text in json.loads(result.attrs.get("assumptions", "[]"))]
    lines += [(name, item.values.item(), _unit(item)) for name, item in result.variables.items() if not item.dims]
    lines += [
        (f"column {name}", None, _unit(item)) for name, item in tabled.variables.items() if item.dims and _unit(item)
    ]
    lines += [(name, value, "") for name, value in result.attrs.items() if name not in _SENTENCES]
    return pd.DataFrame(lines, columns=["item", "value", "unit"])[["item", "unit", "value"]]


def _unit(variable: xr.Variable) -> str:
    return "" if variable.attrs.get("units", "1") == "1" else variable.attrs["units"]

"""Studies and alternatives as the text that the terminal shows.

A result as named tables. The first is what a CSV file holds, and a workbook holds them all.
"""

import json
import math
import textwrap
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.errors import warn
from gridsec.grid.buses import numbering_note
from gridsec.grid.schema import assumptions_of
from gridsec.notes import listing
from gridsec.placement.alternatives import CLOSE, swaps_of
from gridsec.placement.answer import Solved
from gridsec.placement.blind_spots import bus_frame
from gridsec.placement.result import placement_of
from gridsec.placement.summary import WIDTH, model_clause, rows, title
from gridsec.text.tables import Column, Table, figure, table_of, words


def study_subject(study: xr.Dataset) -> str:
    """The grid, its states and its model."""
    states = f" in the states {listing(json.loads(study.attrs['states']))}" if "states" in study.attrs else ""
    return f"{study.attrs.get('grid_name') or 'Grid'}{states}{model_clause(study)}"


def study_table(study: xr.Dataset) -> Table:
    """The study's table, with every notice, and a note on which number is which where buses have two."""
    table = table_of(study)
    numbering = numbering_note(study["bus"].values, study["bus_name"].values) if "bus_name" in study else ""
    notes = [*table.notes, *json.loads(study.attrs.get("notices", "[]")), numbering]
    if (state := json.loads(study.attrs.get("worst_state", "null"))) is not None:
        notes.insert(0, f"The worst case is in the state {state!r}.")
    return table._replace(notes=[note for note in dict.fromkeys(notes) if note])


def study_text(study: xr.Dataset) -> str:
    """The findings, the table, the notes and the assumptions."""
    table = study_table(study)
    assumed = [_wrapped(f"- {sentence}", "  ") for sentence in assumptions_of(study)]
    blocks = [
        [f"{study_subject(study)}: {table.title}"],
        [_wrapped(sentence) for sentence in table.findings],
        _lines(table.columns) if table.rows else [],
        [_wrapped(sentence) for sentence in table.notes],
        ["Assumed", *assumed] if assumed else [],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def alternatives_text(placement: Solved) -> str:
    """Every move of one monitor that comes close, the best first."""
    swaps, buses = swaps_of(placement)[0], placement.problem.buses
    if not swaps:
        return f"No monitor can move without adding over {CLOSE:.0%} to the impact."
    columns = [
        words("Monitor at", (buses.describe([swap.monitor]) for swap in swaps)),
        words("Moved to", (buses.describe([swap.bus]) for swap in swaps)),
        Column(
            f"Impact ({placement.answer.unit})" if placement.answer.unit else "Impact",
            [figure(swap.impact, 4) for swap in swaps],
        ),
    ]
    if 0 < placement.answer.impact < math.inf:
        changes = (round(swap.impact / placement.answer.impact - 1, 3) + 0.0 for swap in swaps)
        columns.append(Column("Change", [f"{change:+.1%}" for change in changes]))
    return "\n".join(_lines(columns))


def _lines(columns: list[Column]) -> list[str]:
    """A row stays on one line, so that grep finds it whole."""
    return ["  ".join(cells).rstrip() for cells in zip(*map(_padded, columns), strict=True)]


def _padded(column: Column) -> list[str]:
    cells = [" ".join(cell.split()) for cell in (column.heading, *column.cells)]
    width = max(map(len, cells))
    return [cell.rjust(width) if column.numeric else cell.ljust(width) for cell in cells]


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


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


def placement_sheets(placement: Solved, spots: xr.Dataset, alternatives: pd.DataFrame | None) -> Sheets:
    """Every bus, any alternatives, and the summary with the figures and the scenario."""
    buses = bus_frame(placement.problem, spots).reset_index()
    if left := int((buses["attackable"] & buses["impact"].isna()).sum()):
        warn(f"the time ran out, so {left:,} buses have no impact in the table")
    yield "buses", _with_unit(buses, spots)
    if alternatives is not None:
        yield "alternatives", _with_unit(alternatives.copy(), spots)
    said = [("Result", title(placement)), *rows(placement)]
    yield "summary", _summary(said, placement_of(placement).to_dataset(), spots)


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

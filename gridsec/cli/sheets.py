"""A result as the text that the terminal shows, and as named tables for a spreadsheet.

The first table is what a CSV file holds, and a workbook holds them all.
"""

import math
import textwrap
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import pandas as pd
import xarray as xr

from gridsec.errors import warn
from gridsec.grid.buses import describe_bus, numbering_note
from gridsec.grid.schema import assumptions_of, json_attr, notes_in
from gridsec.notes import listing
from gridsec.placement.alternatives import CLOSE
from gridsec.placement.answer import Solved
from gridsec.placement.blind_spots import bus_frame
from gridsec.placement.result import placement_of
from gridsec.placement.summary import WIDTH, model_clause, rows
from gridsec.placement.wiring import WiringList
from gridsec.search.ties import Swap
from gridsec.studies.frames import ROWS, belongs, series_table, table_over
from gridsec.text.columns import Column, Table, words
from gridsec.text.figures import figure
from gridsec.text.tables import table_of


def study_subject(study: xr.Dataset) -> str:
    """Return what a study is about: the grid, its operating conditions and its model."""
    keys = json_attr(study, "states")
    conditions = "" if keys is None else f" in the operating conditions {listing(keys)}"
    return f"{study.attrs.get('grid_name') or 'Grid'}{conditions}{model_clause(study)}"


def study_table(study: xr.Dataset) -> Table:
    """Return a study's table, with every notice, and a note on which number is which where buses have two."""
    table = table_of(study)
    numbering = numbering_note(study["bus"].values, study["bus_name"].values) if "bus_name" in study else ""
    notes = [*table.notes, *notes_in(study, "notices"), numbering]
    worst_condition = json_attr(study, "worst_state")
    if worst_condition is not None:
        notes.insert(0, f"The worst case is in the operating condition {worst_condition!r}.")
    return table._replace(notes=[note for note in dict.fromkeys(notes) if note])


def study_text(study: xr.Dataset) -> str:
    """Return a study as text: its findings, its table, its notes and its assumptions."""
    table = study_table(study)
    blocks = [
        [f"{study_subject(study)}: {table.title}"],
        [_wrapped(sentence) for sentence in table.findings],
        _lines(table.columns) if table.rows else [],
        [notes_text(table.notes, assumptions_of(study))],
    ]
    return "\n\n".join(filter(None, map("\n".join, blocks)))


def notes_text(notes: Iterable[str], assumptions: Iterable[str]) -> str:
    """Return some notes as wrapped text, with a list of the assumptions below them."""
    assumed = [_wrapped(f"- {sentence}", "  ") for sentence in assumptions]
    blocks = [[_wrapped(sentence) for sentence in notes], ["Assumed", *assumed] if assumed else []]
    return "\n\n".join(filter(None, map("\n".join, blocks)))


def alternatives_text(solved: Solved, swaps: list[Swap]) -> str:
    """Return the moves of one monitor that come close, as a table."""
    if not swaps:
        return f"No monitor can move without adding over {CLOSE:.0%} to the impact."
    buses = solved.problem.buses
    answer = solved.answer
    columns = [
        words("Monitor at", (buses.describe([swap.monitor]) for swap in swaps)),
        words("Moved to", (buses.describe([swap.bus]) for swap in swaps)),
        Column(f"Impact ({answer.unit})" if answer.unit else "Impact", [figure(swap.impact, 4) for swap in swaps]),
    ]
    if 0 < answer.impact < math.inf:
        changes = (round(swap.impact / answer.impact - 1, 3) + 0.0 for swap in swaps)  # adding 0.0 turns -0.0 into 0.0
        columns.append(Column("Change", [f"{change:+.1%}" for change in changes]))
    return "\n".join(_lines(columns))


def wiring_text(wired: WiringList) -> str:
    """Return the circuits that each new PMU must measure, as a table below the finding."""
    buses = wired.solved.problem.buses

    def named(label: Hashable) -> str:
        return "" if label is None else describe_bus(label, buses.directory.names[label])

    lines = []
    for bus, circuits in wired.circuits.items():
        for label, to_bus, ckt in (route for route, is_needed in circuits.items() if is_needed):
            lines.append((named(bus), " ".join(map(str, label or ["edge"])), named(to_bus), ckt))
        if not any(circuits.values()):
            lines.append((named(bus), "none", "", ""))
    headings = ("New PMU at", "Circuit to measure", "To bus", "ckt")
    columns = [words(heading, cells) for heading, *cells in zip(headings, *lines, strict=True) if any(cells)]
    return "\n".join([_wrapped(wired.finding), *(["", *_lines(columns)] if lines else [])])


def _lines(columns: list[Column]) -> list[str]:
    """Return a table's lines. A row is never wrapped, so that grep finds it whole."""
    return ["  ".join(cells).rstrip() for cells in zip(*map(_padded, columns), strict=True)]


def _padded(column: Column) -> list[str]:
    cells = [" ".join(cell.split()) for cell in (column.heading, *column.cells)]
    width = max(map(len, cells))
    return [cell.rjust(width) if column.numeric else cell.ljust(width) for cell in cells]


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


MAX_FURTHER_VALUES = 1_000_000
"""The most values in a sheet other than the first. Past this, a workbook takes minutes to write and to open."""

LONGEST_SHEET_NAME = 31
"""The characters that Excel allows."""

_SENTENCES = ("assumptions", "assumption_codes", "notices", "notice_codes", "summary", "map")
"""Attributes that the summary has in words, or that serve a plot alone."""

Sheets = Iterator[tuple[str, pd.DataFrame]]


def placement_sheets(
    solved: Solved, spots: xr.Dataset, alternatives: pd.DataFrame | None, ties: list[str], wired: WiringList | None
) -> Sheets:
    """Yield a placement's tables: every bus, any alternatives and wiring list, and the summary with the scenario."""
    buses = bus_frame(solved.problem, spots).reset_index()
    n_left = int((buses["attackable"] & buses["impact"].isna()).sum())
    if n_left:
        warn(f"the time ran out, so {n_left:,} buses have no impact in the table")
    yield "buses", _with_unit(buses, spots)
    if alternatives is not None:
        yield "alternatives", _with_unit(alternatives.copy(), spots)
    said: list[tuple[str, str]] = [*rows(solved, ties)]
    if wired is not None:
        yield "wiring", wired.table()
        said.append(("Wiring", wired.finding))
    yield "summary", _summary(said, placement_of(solved).to_dataset(), spots)


def study_sheets(study: xr.Dataset) -> Sheets:
    """Yield a study's own table, one for each further set of dimensions, and the summary."""
    first = ROWS[study.attrs["content"]]
    yield study.attrs["content"].replace("_", " "), _with_unit(_table(study, first), study)

    table = study_table(study)
    said = [("Result", f"{study_subject(study)}: {table.title}")]
    said += [("Finding", text) for text in table.findings]
    said += [("Note", text) for text in table.notes]
    rest = study.drop_vars([name for name, variable in study.data_vars.items() if belongs(variable.dims, first)])
    shapes = {variable.dims for variable in rest.data_vars.values()}
    for dims in sorted(shapes - {()}, key=lambda dims: (len(dims), str(dims))):
        is_part_of_another = any(set(dims) < set(other) and "time" not in other for other in shapes)
        if is_part_of_another:
            continue
        names = [name for name, variable in study.data_vars.items() if variable.dims == dims]
        if sum(study[name].size for name in names) > MAX_FURTHER_VALUES:
            note = f"The workbook leaves out {listing(names)}, as that is too large for a sheet; a .nc file holds all."
            warn(note)
            said.append(("Note", note))
        else:
            further = series_table(study, names) if "time" in dims else _table(rest, dims)
            yield f"by {', '.join(map(str, dims))}"[:LONGEST_SHEET_NAME], further
    yield "summary", _summary(said, study, study)


def _table(study: xr.Dataset, dims: tuple[Hashable, ...]) -> pd.DataFrame:
    """Return the table over some dimensions, with the names of any chosen buses beside their labels."""
    table = table_over(study, dims)
    if "buses" in table and "bus_name" in study and any(study["bus_name"].values):
        chosen = study["monitor"].transpose(..., "bus").values.astype(bool)
        named = [", ".join(f'"{name}"' for name in study["bus_name"].values[row]) for row in chosen]
        table.insert(table.columns.get_loc("buses") + 1, "bus_names", named)
    return table


def _with_unit(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """Add the impact's unit as a column, as it depends on the scenario and a CSV file has no summary."""
    if "impact" in table and (unit := result["impact"].attrs.get("units", "1")) != "1":
        table.insert(table.columns.get_loc("impact") + 1, "impact_unit", unit)
    return table


def _summary(said: list[tuple[str, str]], result: xr.Dataset, tabled: xr.Dataset) -> pd.DataFrame:
    """Return the last sheet: the words, the single figures, the other sheets' units, and the scenario."""
    lines: list[tuple[Any, Any, str]] = [(heading, text, "") for heading, text in said if text]
    lines += [("Assumed", text, "") for text in assumptions_of(result)]
    lines += [(name, item.values.item(), _unit(item)) for name, item in result.variables.items() if not item.dims]
    lines += [
        (f"column {name}", None, _unit(item)) for name, item in tabled.variables.items() if item.dims and _unit(item)
    ]
    lines += [(name, value, "") for name, value in result.attrs.items() if name not in _SENTENCES]
    return pd.DataFrame(lines, columns=["item", "value", "unit"])[["item", "unit", "value"]]


def _unit(variable: xr.Variable) -> str:
    return "" if variable.attrs.get("units", "1") == "1" else variable.attrs["units"]

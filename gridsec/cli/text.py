"""Studies and alternatives as the text that the terminal shows."""

import json
import math
import textwrap

import xarray as xr

from gridsec.errors import listing
from gridsec.grid.labels import numbering_note
from gridsec.grid.schema import assumptions_of
from gridsec.placement.alternatives import CLOSE, swaps_of
from gridsec.placement.result import Placement
from gridsec.placement.summary import WIDTH, model_clause
from gridsec.report.columns import Column, Table, figure, words
from gridsec.report.tables import table_of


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


def alternatives_text(placement: Placement) -> str:
    """Every move of one monitor that comes close, the best first."""
    swaps, buses = swaps_of(placement)[0], placement._question.buses
    if not swaps:
        return f"No monitor can move without adding over {CLOSE:.0%} to the impact."
    columns = [
        words("Monitor at", (buses.describe([swap.monitor]) for swap in swaps)),
        words("Moved to", (buses.describe([swap.bus]) for swap in swaps)),
        Column(
            f"Impact ({placement.unit})" if placement.unit else "Impact", [figure(swap.impact, 4) for swap in swaps]
        ),
    ]
    if 0 < placement.impact < math.inf:
        changes = (round(swap.impact / placement.impact - 1, 3) + 0.0 for swap in swaps)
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

"""A study as the text that the terminal shows."""

import textwrap

import xarray as xr

from gridsec.grid.labels import numbering_note
from gridsec.grid.schema import assumptions_of
from gridsec.placement.summary import WIDTH, model_clause
from gridsec.report.columns import Column, Table
from gridsec.report.tables import table_of


def study_table(study: xr.Dataset) -> Table:
    """The study's table, with a note on which number is which where buses have two."""
    table = table_of(study)
    note = numbering_note(study["bus"].values, study["bus_name"].values) if "bus_name" in study else ""
    return table._replace(notes=[*table.notes, note]) if note and note not in table.notes else table


def study_text(study: xr.Dataset) -> str:
    """The findings, the table, the notes and the assumptions. A row stays on one line, so that grep finds it whole."""
    table = study_table(study)
    lines = zip(*map(_padded, table.columns), strict=True) if table.rows else ()
    assumed = [_wrapped(f"- {sentence}", "  ") for sentence in assumptions_of(study)]
    blocks = [
        [f"{study.attrs.get('grid_name') or 'Grid'}{model_clause(study)}: {table.title}"],
        [_wrapped(sentence) for sentence in table.findings],
        ["  ".join(cells).rstrip() for cells in lines],
        [_wrapped(sentence) for sentence in table.notes],
        ["Assumed", *assumed] if assumed else [],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _padded(column: Column) -> list[str]:
    cells = [" ".join(cell.split()) for cell in (column.heading, *column.cells)]
    width = max(map(len, cells))
    return [cell.rjust(width) if column.numeric else cell.ljust(width) for cell in cells]


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)

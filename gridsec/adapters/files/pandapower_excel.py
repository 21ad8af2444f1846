"""pandapower's Excel workbooks, of version 1 and later: one sheet for each table, with the index in column A."""

from pathlib import Path
from typing import Any

import pandas as pd

from gridsec.adapters.files.foreign import refuse_foreign_parts
from gridsec.adapters.files.stored_net import USED_TABLES, net_from_tables, refuse_foreign_code
from gridsec.adapters.files.workbook import Sheet, read_sheets
from gridsec.adapters.notes import Caution
from gridsec.errors import GridsecError, listing, raise_problems
from gridsec.grid.schema import MACHINE_COLUMNS

_TYPED_STATES = {"true": True, "false": False}


def read_excel(path: Path) -> tuple[Any, list[str]]:
    """The net in a workbook, and notes."""
    sheets = read_sheets(path)
    refuse_foreign_code([sheet.rows for sheet in sheets.values()], path)
    refuse_foreign_parts(path, sheets)
    # Excel takes "Load" and "load" for one name.
    sheets = {name.strip().lower(): sheet for name, sheet in sheets.items()} | sheets
    if "bus" in sheets and "parameters" not in sheets:
        raise GridsecError(
            f"{path} has no sheet 'parameters', so its version and units are unknown; save it with pandapower.to_excel"
        )
    used = {name: sheets[name] for name in (*USED_TABLES, "parameters", "user_pf_options") if name in sheets}
    raise_problems(str(path), [problem for sheet in used.values() for problem in sheet.problems])
    notes: list[str] = []
    tables = {name: _table(sheet, path, notes) for name, sheet in used.items()}
    parameters = _settings(tables.pop("parameters", pd.DataFrame()))
    parameters["user_pf_options"] = _settings(tables.pop("user_pf_options", pd.DataFrame()))
    net, more_notes = net_from_tables(tables, parameters, path)
    return net, notes + more_notes


def _table(sheet: Sheet, path: Path, notes: list[str]) -> pd.DataFrame:
    """Return a sheet as a table, and add to the notes what the user may not expect of it."""
    filled = sheet.filled_rows()
    if not filled:
        return pd.DataFrame()
    header, *below = filled
    names = _column_names(sheet.rows[header], f"{path}: the sheet {sheet.name!r}")
    sheet.spread_merged_cells(header, names)
    # People hide the many columns that they do not edit, but may hide a row to be rid of it.
    notes += sheet.hidden_parts(below, {}, str(path))
    unnamed = {
        j + 1 for i in below for j, cell in enumerate(sheet.rows[i]) if j and j not in names and cell is not None
    }
    if unnamed:
        notes.append(
            Caution(
                f"On the sheet {sheet.name!r} of {path}, the values in column {listing(sorted(unnamed))} "
                "have no header, and are passed over; give them one if they should count."
            )
        )
    width = len(sheet.rows[header])
    body = [sheet.rows[i] + [None] * (width - len(sheet.rows[i])) for i in below]
    body = [row for row in body if any(row[j] is not None for j in (0, *names))]
    columns = {name: [row[j] if name == "name" else _state(row[j]) for row in body] for j, name in names.items()}
    index = [int(row[0]) if isinstance(row[0], str) and row[0].strip().isdecimal() else row[0] for row in body]
    return pd.DataFrame(columns, index=pd.Index(index), dtype=object)


def _column_names(header: list[Any], subject: str) -> dict[int, str]:
    """Return the names of the columns beside the index, by their positions."""
    names: dict[int, str] = {}
    for j, title in enumerate(header):
        if j and title is not None:
            name = str(title).strip()
            # A machine column that was typed as "H_s" must not pass for a column of the user's own.
            name = name.lower() if name.lower() in MACHINE_COLUMNS else name
            if name in names.values():
                raise GridsecError(f"{subject} has the column {name!r} twice; remove one")
            names[j] = name
    return names


def _state(cell: Any) -> Any:
    return _TYPED_STATES.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell


def _settings(table: pd.DataFrame) -> dict[Any, Any]:
    """Version 1 lists settings down one column, and later ones along one row."""
    if list(table.columns) in (["parameter"], ["parameters"]):
        settings = table.iloc[:, 0].to_dict()
    else:
        settings = table.iloc[0].to_dict() if len(table) else {}
    return {key: value for key, value in settings.items() if value is not None}

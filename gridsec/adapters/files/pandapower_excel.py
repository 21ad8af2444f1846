"""pandapower's Excel workbooks, of version 1 and later: one sheet for each table, with the index in column A."""

from pathlib import Path
from typing import Any

import pandas as pd

from gridsec.adapters.files.foreign import refuse_foreign_parts
from gridsec.adapters.files.stored_net import USED_TABLES, net_from_tables, refuse_foreign_code
from gridsec.adapters.files.workbook import read_sheets
from gridsec.errors import GridsecError
from gridsec.grid.schema import MACHINE_COLUMNS

_TYPED_STATES = {"true": True, "false": False}


def read_excel(path: Path) -> tuple[Any, list[str]]:
    """The net in a workbook, and notes."""
    sheets = read_sheets(path)
    refuse_foreign_code(sheets, path)
    refuse_foreign_parts(path, sheets)
    if "bus" in sheets and "parameters" not in sheets:
        raise GridsecError(
            f"{path} has no sheet 'parameters', so its version and units are unknown; save it with pandapower.to_excel"
        )
    wanted = (*USED_TABLES, "parameters", "user_pf_options")
    tables = {name: _table(sheets[name], f"{path}: the sheet {name!r}") for name in wanted if name in sheets}
    parameters = _settings(tables.pop("parameters", pd.DataFrame()))
    parameters["user_pf_options"] = _settings(tables.pop("user_pf_options", pd.DataFrame()))
    return net_from_tables(tables, parameters, path)


def _table(rows: list[list[Any]], subject: str) -> pd.DataFrame:
    rows = [[None if cell == "" else cell for cell in row] for row in rows]
    rows = [row for row in rows if any(cell is not None for cell in row)]
    if not rows:
        return pd.DataFrame()
    width = max(map(len, rows))
    header, *body = (row + [None] * (width - len(row)) for row in rows)
    columns = {}
    for j, title in enumerate(header):
        if j and title is not None:
            name = str(title).strip()
            # A machine column that was typed as "H_s" must not pass for a column of the user's own.
            name = name.lower() if name.lower() in MACHINE_COLUMNS else name
            if name in columns:
                raise GridsecError(f"{subject} has the column {name!r} twice; remove one")
            columns[name] = [row[j] if name == "name" else _state(row[j]) for row in body]
    index = [int(row[0]) if isinstance(row[0], str) and row[0].strip().isdecimal() else row[0] for row in body]
    return pd.DataFrame(columns, index=pd.Index(index), dtype=object)


def _state(cell: Any) -> Any:
    return _TYPED_STATES.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell


def _settings(table: pd.DataFrame) -> dict[Any, Any]:
    """Version 1 lists settings down one column, and later ones along one row."""
    if list(table.columns) in (["parameter"], ["parameters"]):
        settings = table.iloc[:, 0].to_dict()
    else:
        settings = table.iloc[0].to_dict() if len(table) else {}
    return {key: value for key, value in settings.items() if value is not None}

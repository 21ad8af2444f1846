"""The machine table of a case with its assumed values, written out for the user to correct."""

import os
import re
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gridsec.adapters.load import read_source
from gridsec.adapters.notes import warn_of_cautions
from gridsec.errors import GridsecError
from gridsec.grid.schema import MACHINE_COLUMNS
from gridsec.runtime.output import whole_file

_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-+=@])')
"""Also after a semicolon, where a spreadsheet in many countries starts a new cell."""

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\ufffe\uffff]")


def machine_table(
    path_or_case_name: str | os.PathLike[str], *, machines: Any = None, boundary: str | os.PathLike[str] | None = None
) -> pd.DataFrame:
    """One row for each machine or gen, with the values in use. Passed as ``machines``, it gives the same grid."""
    net, _, _ = read_source(path_or_case_name, boundary=boundary)
    if isinstance(net, xr.Dataset):
        raise GridsecError(
            f"{path_or_case_name} is a finished grid, whose machines are fixed; give the case that it was made from"
        )
    from gridsec.adapters.machines.kinds import is_machine
    from gridsec.adapters.net.convert import study_net

    study = study_net(net, machines)
    warn_of_cautions(study.notes)
    # Without its row, a gen that only a .dyr file shows to be an inverter would come back as a machine.
    inverters = study.units[~is_machine(study.units) & (study.units["table"] != "sgen")]
    rows = study.machines
    if len(inverters):
        rows = pd.concat([rows, inverters.assign(h_s=0.0, damping_pu=0.0)], ignore_index=True)
    assumed = rows[[f"{column}_assumed" for column in MACHINE_COLUMNS]].to_numpy()
    return pd.DataFrame(
        {
            "bus": study.tables.labels[rows["bus"]],
            **{column: rows[column] for column in MACHINE_COLUMNS},
            "element": rows["table"] + " " + rows["element"].astype(str),
            "bus_name": [study.tables.names[bus] for bus in rows["bus"]],
            "assumed": [" ".join(c for c, flag in zip(MACHINE_COLUMNS, row, strict=True) if flag) for row in assumed],
        }
    )


def write_machine_table(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str | None:
    """Write a workbook to a path that ends in .xlsx and CSV to any other, or with no path return the CSV text."""
    table = table.map(lambda cell: _CONTROL_CHARACTERS.sub(" ", cell).strip() if isinstance(cell, str) else cell)
    if path is None:
        return _csv(table)
    suffix = Path(path).suffix.lower()
    if suffix not in (".xlsx", ".csv", ".txt", ""):
        raise GridsecError(f"cannot write a machine table to {path}; give a name that ends in .csv or .xlsx")
    with whole_file(path) as scratch:
        if suffix == ".xlsx":
            _write_workbook(table, scratch)
        else:
            text = _csv(table)
            # Excel needs the byte-order mark to see that names are in UTF-8.
            scratch.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
    return None


def _csv(table: pd.DataFrame) -> str:
    inert = table.map(lambda cell: _FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell)
    return inert.to_csv(index=False, lineterminator="\n")


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "machines"
    for row in [tuple(table.columns), *table.itertuples(index=False, name=None)]:
        sheet.append([None if pd.isna(cell) else cell for cell in row])
    for column in sheet.iter_cols():
        sheet.column_dimensions[column[0].column_letter].width = 18
        for cell in column:
            if isinstance(cell.value, str):
                cell.data_type = "s"
    sheet.freeze_panes = "A2"
    book.save(path)

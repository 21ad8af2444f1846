"""Tables as CSV files and workbooks, in which a text stays a text."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsec.errors import GridsecError
from gridsec.runtime.output import whole_file

MAX_ROWS, MAX_COLUMNS, MAX_CHARACTERS = 1_048_575, 16_384, 32_767
"""What Excel holds below the headings of a sheet, and in a cell."""

_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-+=@])')
"""Also after a semicolon, where a spreadsheet in many countries starts a new cell."""

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def write_sheets(sheets: Iterable[tuple[str, pd.DataFrame]], path: str | os.PathLike[str]) -> None:
    """Write named tables to a path that ends in .xlsx, or the first alone as CSV. An index is not written."""
    with whole_file(path) as scratch:
        if Path(path).suffix.lower() == ".xlsx":
            _write_workbook(list(sheets), scratch)
        else:
            text = csv_text(next(iter(sheets))[1])
            # Excel needs the byte-order mark to see that names are in UTF-8.
            scratch.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def csv_text(table: pd.DataFrame) -> str:
    """A text that would be a formula gets an apostrophe before it, and one that would lose its zeros gets quotes."""
    return "".join(",".join(map(_csv_cell, row)) + "\n" for row in _rows(table))


def _csv_cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = _FORMULA_START.sub(r"\1'", value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",]|^0\d', text) else text


def _rows(table: pd.DataFrame) -> Iterator[list[Any]]:
    yield [_plain(str(heading)) for heading in table.columns]
    for row in table.itertuples(index=False, name=None):
        yield [_plain(value) for value in row]


def _plain(value: Any) -> Any:
    """None, a truth value, a finite number or a text of one line."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return _CONTROL_CHARACTERS.sub(" ", str(value)).strip() or None


def _write_workbook(sheets: list[tuple[str, pd.DataFrame]], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for name, table in sheets:
        if len(table) > MAX_ROWS or len(table.columns) > MAX_COLUMNS:
            raise GridsecError(
                f"the sheet {name!r} would have {len(table):,} rows and {len(table.columns):,} columns, which is more "
                "than Excel holds; write a .csv or a .nc file"
            )
    book = Workbook(write_only=True)
    for name, table in sheets:
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for i, column in enumerate(zip(*_rows(table.head(200)), strict=True), 1):
            longest = max((len(value) for value in column if isinstance(value, str)), default=0)
            sheet.column_dimensions[get_column_letter(i)].width = min(max(longest + 2, 12), 110)
        for i, row in enumerate(_rows(table)):
            cells = [_workbook_cell(sheet, value) for value in row]
            for heading in filter(None, () if i else cells):
                heading.font = Font(bold=True)
            sheet.append(cells)
    book.save(path)


def _workbook_cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, int) and abs(value) >= 10**15:  # Excel keeps 15 digits
        value = str(value)
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, value if len(value) <= MAX_CHARACTERS else value[: MAX_CHARACTERS - 1] + "…")
    cell.data_type, cell.number_format = "s", "@"  # the format keeps it a text when someone edits it
    return cell

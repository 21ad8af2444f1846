"""Writing tables as CSV files and workbooks, in which a text stays a text."""

import errno
import math
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsec.errors import GridsecError
from gridsec.runtime.files import Draft, whole_file

# What Excel holds below the headings of a sheet, and in a cell.
MAX_ROWS = 1_048_575
MAX_COLUMNS = 16_384
MAX_CHARACTERS = 32_767
MAX_DIGITS = 15

# A column is as wide as its longest text in the first rows, within these bounds, in characters.
_MEASURED_ROWS = 200
_NARROWEST = 12
_WIDEST = 110

_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-+=@])')
"""Where a formula would start. After a semicolon counts too, as spreadsheets in many countries start a cell there."""

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")

_PART_WITH_DATE = "docProps/core.xml"


def write_sheets(
    sheets: Iterable[tuple[str, pd.DataFrame]], path: str | os.PathLike[str], *, keep_old: bool = False
) -> Path | None:
    """Write named tables to a path that ends in .xlsx, or the first alone as CSV. An index is not written.

    With ``keep_old``, an earlier file that differs from the new one is kept as a backup, whose path is returned.
    """
    target = Path(os.path.expanduser(path))
    with whole_file(path) as draft:
        if target.suffix.lower() == ".xlsx":
            _write_workbook(list(sheets), draft)
        else:
            _, table = next(iter(sheets))
            text = csv_text(table)
            # Excel needs the byte-order mark to see that names are in UTF-8.
            draft.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
        draft.keeps_old = keep_old and target.exists() and not _holds(target, draft)
    return draft.backup


def _holds(path: Path, draft: Draft) -> bool:
    """Return whether a file has the draft's content, down to comments and colours. A workbook's date may differ."""
    if path.suffix.lower() != ".xlsx":
        return path.read_bytes() == draft.getvalue()
    try:
        return _checksums(path) == _checksums(draft)
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def _checksums(workbook: Path | Draft) -> dict[str, tuple[int, int]]:
    with zipfile.ZipFile(workbook) as archive:
        parts = [part for part in archive.infolist() if part.filename != _PART_WITH_DATE]
    return {part.filename: (part.file_size, part.CRC) for part in parts}


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV.

    A text that would be a formula gets an apostrophe before it, and one that would lose its zeros gets quotes.
    """
    return "".join(",".join(map(_csv_cell, row)) + "\n" for row in _rows(table))


def _csv_cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = _FORMULA_START.sub(r"\1'", value)
    if re.search(r'[",]|^0\d', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _rows(table: pd.DataFrame) -> Iterator[list[Any]]:
    yield [_plain(str(heading)) for heading in table.columns]
    for row in table.itertuples(index=False, name=None):
        yield [_plain(value) for value in row]


def _plain(value: Any) -> Any:
    """Return a value as None, a truth value, a finite number or a text of one line."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return _CONTROL_CHARACTERS.sub(" ", str(value)).strip() or None


def _write_workbook(sheets: list[tuple[str, pd.DataFrame]], draft: Draft) -> None:
    from openpyxl import Workbook

    for name, table in sheets:
        if len(table) > MAX_ROWS or len(table.columns) > MAX_COLUMNS:
            raise GridsecError(
                f"the sheet {name!r} would have {len(table):,} rows and {len(table.columns):,} columns, which is more "
                "than Excel holds; write a .csv or a .nc file"
            )
    book = Workbook(write_only=True)
    try:
        for name, table in sheets:
            _fill_sheet(book.create_sheet(name), table)
        book.save(draft)
    except Exception as error:
        # A sheet that stays open would fail again, with a traceback, once Python collects it.
        for sheet in book.worksheets:
            with suppress(Exception):
                sheet.close()
        # openpyxl passes each sheet through a temporary file. Where lxml is installed, a failure there is no OSError.
        if isinstance(error, OSError) or type(error).__name__ == "SerialisationError":
            reason = getattr(error, "strerror", None) or error
            raise OSError(errno.ENOSPC, f"a sheet could not pass through the temporary folder ({reason})") from error
        raise


def _fill_sheet(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    for i, column in enumerate(zip(*_rows(table.head(_MEASURED_ROWS)), strict=True), 1):
        longest = max((len(value) for value in column if isinstance(value, str)), default=0)
        sheet.column_dimensions[get_column_letter(i)].width = min(max(longest + 2, _NARROWEST), _WIDEST)
    for i, row in enumerate(_rows(table)):
        cells = [_workbook_cell(sheet, value) for value in row]
        if i == 0:
            for heading in filter(None, cells):
                heading.font = Font(bold=True)
        sheet.append(cells)
    sheet.close()


def _workbook_cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, int) and abs(value) >= 10**MAX_DIGITS:
        value = str(value)
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, value if len(value) <= MAX_CHARACTERS else value[: MAX_CHARACTERS - 1] + "…")
    cell.data_type = "s"
    cell.number_format = "@"  # The format keeps it a text when someone edits it.
    return cell

"""The sheets of an Excel workbook as its user sees them, read within the size limit."""

import io
import re
import zipfile
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from gridsec.adapters.files.text import check_file_size, read_bytes
from gridsec.errors import GridsecError
from gridsec.notes import Caution, Note
from gridsec.runtime.settings import quiet

_BYTES_PER_CELL = 8
"""What a cell takes in memory even when empty, as one far-off cell in a small file spans billions of them."""

_BYTES_PER_MERGED_CELL = 100
"""What a cell that a merged one covers counts towards the size limit: about as much as if it were written out."""

_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
"""How a program that calculates no formulas asks Excel to do so. XlsxWriter then stores 0 as each result."""

_LISTED_SHEET = re.compile(rb"""<(?:\w+:)?sheet\s[^<>]*:id=["']\w""")
"""A sheet's entry in the workbook's own list of its sheets."""


class Merged(NamedTuple):
    """A merged cell: its name, such as B2:B15, and the positions that it covers, from 0."""

    name: str
    rows: range
    columns: range


@dataclass
class Sheet:
    """A sheet's values, row by row. A formula gives its saved result, and a merged cell counts in each of its rows."""

    name: str
    is_hidden: bool
    rows: list[list[Any]] = field(default_factory=list)
    merged: list[Merged] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What keeps the sheet from being read. They matter only if the sheet is used."""

    def filled_rows(self) -> list[int]:
        """Return the positions of the rows that hold a value."""
        return [i for i, row in enumerate(self.rows) if any(cell is not None for cell in row)]

    def spread_merged_cells(self, header: int, columns: Collection[int]) -> None:
        """Copy a merged cell's value across the ``columns`` that it covers, in the rows below the ``header``."""
        filled = [i for i in self.filled_rows() if i > header]
        for merged in self.merged:
            if len(merged.columns) > 1 and merged.columns.start in columns:
                covered = [j for j in columns if j in merged.columns]
                for i in _within(filled, merged.rows):
                    for j in covered:
                        _set_cell(self.rows[i], j, _cell(self.rows[i], merged.columns.start))

    def hidden_parts(self, rows: Iterable[int], columns: Mapping[int, str], subject: str) -> list[Note]:
        """Return a caution if the user cannot see some of the rows, or of the named columns, that count."""
        rows = list(rows)
        parts = [f"row {i + 1}" for i in rows if i in self.hidden_rows]
        for j, name in columns.items():
            is_hidden = any(j in hidden for hidden in self.hidden_columns)
            if is_hidden and any(_cell(self.rows[i], j) is not None for i in rows):
                parts.append(f"the column {name!r}")
        if self.is_hidden and rows:
            parts = ["the whole sheet"]
        if not parts:
            return []
        return [
            Caution(
                "hidden_cells",
                "What is hidden or filtered out on the sheet {sheet!r} of {table} counts all the same: {parts:5}.",
                advice="Delete what should not count, and show the rest.",
                sheet=self.name,
                table=subject,
                parts=parts,
            )
        ]


def read_sheets(path: Path) -> dict[str, Sheet]:
    """Return the sheets of a workbook by their names."""
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise GridsecError(f"{path} is not an .xlsx workbook, or has a password; save it from Excel as plain .xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_file_size(sum(member.file_size for member in archive.infolist()), f"{path}, once unpacked,")
            settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        with quiet():
            return _read_workbook(path, data, settings)
    except GridsecError:
        raise
    except Exception as error:  # A damaged archive or sheet can raise anything.
        raise GridsecError(f"{path} is cut off, damaged or no Excel workbook ({error}); save it again") from error


def _read_workbook(path: Path, data: bytes, settings: bytes) -> dict[str, Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    if len(book.sheetnames) < len(_LISTED_SHEET.findall(settings)):  # openpyxl passes over one that it cannot find
        raise ValueError("a sheet is missing")
    sheets = {}
    n_bytes = 0
    for stored in book.worksheets:
        sheet = Sheet(stored.title, is_hidden=stored.sheet_state != "visible")
        # The size that a sheet states for itself is often wrong.
        stored.reset_dimensions()
        for row in stored.iter_rows(values_only=True):
            n_bytes += (len(row) + _BYTES_PER_CELL) * _BYTES_PER_CELL
            check_file_size(n_bytes, f"{path}, once unpacked,")
            sheet.rows.append([None if value == "" else value for value in row])
        # openpyxl gives a sheet's layout only in the mode in which it builds each merged cell, with no size limit.
        with stored._get_source() as source:
            _read_layout(source, sheet, is_calculated=not _TO_BE_CALCULATED.search(settings))
        filled = sheet.filled_rows()
        for merged in sheet.merged:
            n_bytes += len(_within(filled, merged.rows)) * merged.columns.stop * _BYTES_PER_MERGED_CELL
            check_file_size(n_bytes, f"{path}, once its merged cells are filled in,")
        _fill_merged_rows(sheet, filled)
        sheets[sheet.name] = sheet
    return sheets


def _read_layout(source: IO[bytes], sheet: Sheet, *, is_calculated: bool) -> None:
    """Note a sheet's merged cells, what it hides, and the formulas that have no result."""
    results: dict[str, str | None] = {}
    number = 0
    for _, element in iterparse(source):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            previous = number
            number = int(float(element.get("r", previous + 1)))
            if number <= previous:  # openpyxl would drop the row
                raise ValueError(f"row {number} follows row {previous}")
            if _is_hidden(element, "ht"):
                sheet.hidden_rows.add(number - 1)
            results |= _formula_results(element, number)
            element.clear()
        elif tag == "col" and _is_hidden(element, "width"):
            sheet.hidden_columns.append(range(int(element.attrib["min"]) - 1, int(element.attrib["max"])))
        elif tag == "mergeCell":
            sheet.merged.append(_merged_cell(element.attrib["ref"], len(sheet.rows)))
    # A workbook that asks to be calculated, and has no result but 0, holds only stand-ins for its results.
    has_placeholders = not is_calculated and set(results.values()) <= {"0", None}
    sheet.problems += [
        f"{place} of the sheet {sheet.name!r} is a formula with no saved result; open the workbook in a spreadsheet "
        "program, recalculate it and save it"
        for place, result in results.items()
        if result is None or has_placeholders
    ]


def _is_hidden(element: Element, size: str) -> bool:
    """Return whether a row or a column is hidden, or has been dragged to no size."""
    return element.get("hidden") in ("1", "true") or element.get(size) == "0"


def _formula_results(row: Element, number: int) -> dict[str, str | None]:
    """Return the saved result of each formula in a row, or None, by its place."""
    from openpyxl.utils.cell import coordinate_to_tuple

    namespace = row.tag.removesuffix("row")
    results: dict[str, str | None] = {}
    if next(row.iter(f"{namespace}f"), None) is None:
        return results
    column = 0
    for cell in row:
        column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
        if cell.find(f"{namespace}f") is not None:
            result = cell.findtext(f"{namespace}v")
            is_text = cell.get("t") in ("str", "inlineStr")  # only a text can be empty
            results[f"row {number}, column {column}"] = result if result or is_text else None
    return results


def _merged_cell(name: str, n_rows: int) -> Merged:
    from openpyxl.utils.cell import range_boundaries

    left, top, right, bottom = range_boundaries(name)
    # A name such as B:B gives no rows, and one such as 2:2 no columns.
    return Merged(name, range((top or 1) - 1, bottom or n_rows), range((left or 1) - 1, right or 1))


def _fill_merged_rows(sheet: Sheet, filled: list[int]) -> None:
    """Copy each merged cell's value down its first column. A row with no value of its own only adds height."""
    for merged in sheet.merged:
        rows = _within(filled, merged.rows)
        if not rows:
            continue
        value = _cell(sheet.rows[merged.rows.start], merged.columns.start)
        covered = [cell for i in rows for cell in sheet.rows[i][merged.columns.start : merged.columns.stop]]
        others = [cell for cell in covered if cell is not None and cell != value]
        if others:
            sheet.problems.append(
                f"the merged cell {merged.name} of the sheet {sheet.name!r} hides the value {str(others[0])!r} behind "
                "the one that it shows; unmerge it, and give each cell its value"
            )
        for i in rows:
            for j in range(merged.columns.start, min(merged.columns.stop, len(sheet.rows[i]))):
                sheet.rows[i][j] = None
            _set_cell(sheet.rows[i], merged.columns.start, value)


def _within(positions: list[int], span: range) -> list[int]:
    """Return the sorted positions that lie in the span."""
    return positions[bisect_left(positions, span.start) : bisect_left(positions, span.stop)]


def _cell(row: list[Any], column: int) -> Any:
    return row[column] if column < len(row) else None


def _set_cell(row: list[Any], column: int, value: Any) -> None:
    row.extend([None] * (column + 1 - len(row)))
    row[column] = value

"""Opening an Excel workbook within the size limit."""

import io
import zipfile
from pathlib import Path
from typing import Any

from gridsec.adapters.files.text import check_file_size, read_bytes
from gridsec.adapters.notes import quiet
from gridsec.errors import GridsecError

_BYTES_PER_CELL = 8
"""What a cell takes in memory even when empty, as one far-off cell in a small file spans billions of them."""


def read_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """The values of each sheet, row by row. A formula gives the result that was saved with it."""
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise GridsecError(f"{path} is not an .xlsx workbook, or has a password; save it from Excel as plain .xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_file_size(sum(member.file_size for member in archive.infolist()), f"{path}, once unpacked,")
        with quiet():
            sheets, formulas = _cells(path, data, results=False)
            if formulas:
                sheets, formulas = _cells(path, data, results=True, expected=formulas)
    except GridsecError:
        raise
    except Exception as error:  # A damaged archive or sheet can raise anything.
        raise GridsecError(f"{path} is cut off, damaged or no Excel workbook ({error}); save it again") from error
    if formulas:
        sheet, row, column = min(formulas)
        raise GridsecError(
            f"{path}: row {row + 1}, column {column + 1} of the sheet {sheet!r} is a formula with no saved result; "
            "open the workbook in a spreadsheet program and save it"
        )
    return sheets


def _cells(
    path: Path, data: bytes, *, results: bool, expected: set[tuple[str, int, int]] | None = None
) -> tuple[dict[str, list[list[Any]]], set[tuple[str, int, int]]]:
    """The sheets, and the cells that are formulas; with ``results``, those of ``expected`` that have no result."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    sheets: dict[str, list[list[Any]]] = {}
    formulas, n_cells = set(), 0
    for sheet in book.worksheets:
        # The size that a sheet states for itself is often wrong.
        sheet.reset_dimensions()
        rows = sheets[sheet.title] = []
        for i, row in enumerate(sheet.iter_rows()):
            n_cells += len(row) + _BYTES_PER_CELL
            check_file_size(n_cells * _BYTES_PER_CELL, f"{path}, once unpacked,")
            rows.append([cell.value for cell in row])
            for j, cell in enumerate(row):
                lacks_result = expected and (sheet.title, i, j) in expected and cell.value is None
                if cell.data_type == "f" or (lacks_result and cell.data_type == "n"):
                    formulas.add((sheet.title, i, j))
    return sheets, formulas

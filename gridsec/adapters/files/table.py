"""Tables with a ``bus`` column, from a DataFrame, a CSV file or a workbook, however they were saved."""

import csv
import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gridsec.adapters.files.cells import clean, decimal_mark, is_infinity, to_flag, to_number
from gridsec.adapters.files.text import read_text
from gridsec.adapters.files.workbook import read_sheets
from gridsec.adapters.notes import Caution
from gridsec.errors import GridsecError, listing, raise_problems, suggestion
from gridsec.grid.labels import plain

KEY_COLUMNS = ("bus", "bus_label", "bus_name", "name")
"""The first of these that a table has gives its buses. All but ``bus`` say whether a number is a label or a name."""

_OTHER_WORDS = {
    "h_s": "h|inertia.*|h_?\\(.*|m",
    "xd_transient_pu": "x_?['′]?_?d.*|.*reactance.*",
    "damping_pu": "d|d_pu|damp.*",
    "sn_mva": "sn|s|mva.*|mbase|rat(ing|ed).*",
    "cost": "price.*",
}
"""What people call a column instead. To pass over one of these would drop data that were meant to count."""

_USUAL_DECIMAL_MARK = {",": ".", ";": ",", "\t": "", "|": ""}
"""For each delimiter, the decimal mark that goes with it."""

_NOT_GIVEN = ("", "nan", "na", "n/a", "null", "none")

_HEADER_ROWS = 100
"""How far down a header may stand."""


class Row(NamedTuple):
    """Where a row stands, for messages, and its cells that are not empty."""

    place: str
    cells: dict[str, Any]


@dataclass(frozen=True)
class Table:
    """A table's rows, and the problems so far, to which the caller adds its own before it raises them."""

    subject: str
    rows: list[Row]
    problems: list[str]
    key: str
    """``bus``, ``bus_label`` or ``bus_name``. Whichever gives the buses, a row has that cell as ``bus``."""
    notes: list[str]


class _Sheet(NamedTuple):
    header: list[Any]
    rows: list[tuple[str, list[Any]]]
    usual_mark: str


def read_table(
    source: Any,
    subject: str,
    *,
    numeric: Sequence[str],
    flags: Sequence[str] = (),
    textual: Sequence[str] = (),
    remarks: Sequence[str] = (),
    infinite: Sequence[str] = (),
) -> Table:
    """Read a table that has ``bus`` and any of the other columns.

    ``remarks`` are passed over without a note, and the numeric columns in ``infinite`` may hold ``inf``.
    """
    known = ["bus", *numeric, *flags, *textual]
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        subject = f"{subject} {path}"
        sheet = _from_file(path, known, subject)
    else:
        sheet = _from_frame(source, subject)
    names = [_column_name(cell) for cell in sheet.header]
    key = next((name for name in KEY_COLUMNS if name in names), None)
    names = ["bus" if name == key else name for name in names]
    problems = _header_problems(sheet.header, names, known)
    if key is None:
        raise_problems(subject, [*problems, "it has no column 'bus'; add one with the buses' labels"])
    rows = _filled_rows(sheet, names, known, problems)
    if not rows and not problems:
        problems.append("it has no rows; add some, or leave the table out")
    mark = decimal_mark((row.cells.get(column) for row in rows for column in numeric), sheet.usual_mark)
    for row in rows:
        for column, cell in list(row.cells.items()):
            try:
                if column in textual:
                    row.cells[column] = str(cell)
                elif column in infinite and is_infinity(cell):
                    row.cells[column] = float("inf")
                elif column != "bus":
                    row.cells[column] = to_flag(cell) if column in flags else to_number(cell, mark)
            except ValueError as reason:
                problems.append(f"{row.place}: {column} = {str(row.cells.pop(column))!r} {reason}")
    notes = _passed_over(sheet, names, [*known, *remarks], subject)
    return Table(subject, rows, problems, "bus_name" if key == "name" else str(key), notes)


def _from_frame(source: Any, subject: str) -> _Sheet:
    if isinstance(source, list | dict):
        try:
            source = pd.DataFrame(source)
        except (TypeError, ValueError) as error:
            raise GridsecError(f"{subject} cannot be read as a DataFrame: {error}") from error
    if not isinstance(source, pd.DataFrame):
        raise GridsecError(f"{subject} must be a DataFrame or the name of a file, not a {type(source).__name__}")
    places = [f"row {index}" for index in source.index]
    if (index := _column_name(source.index.name)) in KEY_COLUMNS and index not in map(_column_name, source.columns):
        source = source.reset_index()
    rows = [list(row) for row in source.itertuples(index=False, name=None)]
    return _Sheet(list(source.columns), list(zip(places, rows, strict=True)), ".")


def _from_file(path: Path, known: list[str], subject: str) -> _Sheet:
    if path.suffix.lower() in (".xls", ".ods"):
        raise GridsecError(f"{subject} is in a format that gridsec does not read; save it as .xlsx or CSV")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        sheets = {
            name: _below_header([(f"row {i + 1}", row) for i, row in enumerate(rows)], known, "")
            for name, rows in read_sheets(path).items()
        }
        fitting = [name for name, sheet in sheets.items() if _fit(sheet.header, known) > 1]
        if len(fitting) > 1:
            raise GridsecError(f"{subject} has such a table on the sheets {listing(fitting)}; keep only one")
        candidates = list(sheets.values())
    else:
        text = read_text(path)
        candidates = [
            _below_header(_csv_rows(text, delimiter, subject), known, mark)
            for delimiter, mark in _USUAL_DECIMAL_MARK.items()
        ]
    best = max(candidates, key=lambda sheet: (_fit(sheet.header, known), len(sheet.header)), default=None)
    if best is None or not best.header:
        raise GridsecError(
            f"{subject} has no header with a column 'bus'; start it with a row such as {','.join(known[:3])}"
        )
    return best


def _csv_rows(text: str, delimiter: str, subject: str) -> list[tuple[str, list[Any]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(f"line {reader.line_num}", list(row)) for row in reader]
    except csv.Error as error:
        raise GridsecError(f"{subject} is no CSV table: line {reader.line_num}: {error}") from error


def _below_header(rows: list[tuple[str, list[Any]]], known: list[str], usual_mark: str) -> _Sheet:
    """The rows from the header on. Of several rows with ``bus``, the header is the one with the most known names."""
    fits = [_fit(cells, known) for _, cells in rows[:_HEADER_ROWS]]
    if not any(fits):
        return _Sheet([], [], usual_mark)
    start = fits.index(max(fits))
    return _Sheet(rows[start][1], rows[start + 1 :], usual_mark)


def _fit(cells: list[Any], known: list[str]) -> int:
    names = {_column_name(cell) for cell in cells}
    return len(names.intersection(known) | {"bus"}) if names.intersection(KEY_COLUMNS) else 0


def _column_name(cell: Any) -> str:
    return "" if cell is None else re.sub(r"[\s_-]+", "_", clean(str(cell)).lower())


def _header_problems(header: list[Any], names: list[str], known: list[str]) -> list[str]:
    problems = [f"the column {name!r} appears twice; remove one" for name in known if names.count(name) > 1]
    unknown = [(cell, name) for cell, name in zip(header, names, strict=True) if name and name not in known]
    has_values = bool(set(names).intersection(known) - {"bus", "bus_name"})
    for cell, name in unknown:
        meant = [column for column in known if re.fullmatch(_OTHER_WORDS.get(column, "(?!)"), name)]
        meant += [column for column in known if name.startswith(column) and column != "bus"]
        # A misspelling keeps its first letter, which tells "Date" from "candidate".
        alike = [column for column in known if column[0] == name[0]]
        hint = f" Did you mean {meant[0]!r}?" if meant else suggestion(name, alike)
        # Beside a column "bus", one such as "bus_kv" is no misspelling of it or of "bus_name".
        if "'bus" in hint and "bus" in names:
            hint = ""
        if hint or not has_values:
            problems.append(
                f"the column {str(cell)!r} is unknown; remove it, or use one of {', '.join(known)}"
                + (f".{hint}" if hint else "")
            )
    return problems


def _passed_over(sheet: _Sheet, names: list[str], known: list[str], subject: str) -> list[str]:
    """Name the user's own columns. One that holds only numbers may have been meant to count, so it is a caution."""
    notes: list[str] = []
    for i, name in enumerate(names):
        if name and name not in known:
            cells = [cell for _, row in sheet.rows if i < len(row) and (cell := _content(row[i])) is not None]
            is_numeric = cells and all(re.fullmatch(r"[-+.,\de]+", str(cell)) for cell in cells)
            note = f"The column {str(sheet.header[i]).strip()!r} of {subject} is unknown, and is passed over."
            notes.append(Caution(note) if is_numeric else note)
    return notes


def _filled_rows(sheet: _Sheet, names: list[str], known: list[str], problems: list[str]) -> list[Row]:
    rows = []
    for place, cells in sheet.rows:
        filled = {i: value for i, cell in enumerate(cells) if (value := _content(cell)) is not None}
        # A bus may be called "NA" or "None".
        if filled and (at := names.index("bus")) < len(cells) and isinstance(cells[at], str) and clean(cells[at]):
            filled[at] = clean(cells[at])
        # pandas writes its row numbers as a first column with no header.
        if not names[0] and str(filled.get(0)).isdigit():
            del filled[0]
        if stray := [value for i, value in filled.items() if i >= len(names) or not names[i]]:
            problems.append(
                f"{place} has {str(stray[0])!r} under no header; remove it, or if it is part of a number with a "
                "decimal comma, separate the columns by semicolons"
            )
        elif names.index("bus") not in filled and not any(names[i] in known for i in filled):
            continue
        elif names.index("bus") not in filled:
            problems.append(f"{place} has no bus; give one, or remove the row")
        else:
            rows.append(Row(place, {names[i]: value for i, value in filled.items() if names[i] in known}))
    return rows


def _content(cell: Any) -> Any:
    """A cell's value, or None if it is empty."""
    if isinstance(cell, str):
        text = clean(cell)
        return None if text.lower() in _NOT_GIVEN else text
    return None if pd.api.types.is_scalar(cell) and pd.isna(cell) else plain(cell)

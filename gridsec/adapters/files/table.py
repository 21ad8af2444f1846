"""Tables with a ``bus`` column, from a DataFrame, a CSV file or a workbook, however they were saved."""

import csv
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gridsec.adapters.files.cells import clean, decimal_mark, is_infinity, to_flag, to_number
from gridsec.adapters.files.text import read_text
from gridsec.adapters.files.workbook import read_sheets
from gridsec.errors import GridsecError, raise_problems, suggestion
from gridsec.grid.buses import plain
from gridsec.notes import Caution, listing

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

_SPLIT_NUMBER = re.compile(r"[+-]?(\d+(\.\d{3})*,\d+([eE][+-]?\d+)?|\d{1,3},\d{3}\.\d*)")
"""A number with a decimal comma, or a comma after its thousands, which a comma-separated file makes two cells."""

_OPEN_QUOTE = 'opens a quote (") that is not closed at the end of its cell; close it, or remove it'
_QUOTED_ROWS = 'opens a quote (") that takes in further rows; close it on that line, or remove it'


class Row(NamedTuple):
    """Where a row stands, for messages, and its cells that are not empty."""

    place: str
    cells: dict[str, Any]


@dataclass(frozen=True)
class InputTable:
    """A table's rows, and the problems so far, to which the caller adds its own before it raises them."""

    subject: str
    rows: list[Row]
    problems: list[str]
    key: str
    """``bus``, ``bus_label`` or ``bus_name``. Whichever gives the buses, a row has that cell as ``bus``."""
    notes: list[str]
    unread: list[tuple[Row, str]]
    """Titles and remarks in the shape of a row. If one names a bus of the grid, it is a lost row, with this problem."""


class _Record(NamedTuple):
    """A row as it stands in the source. In a CSV file, a quote may carry it over several lines."""

    place: str
    cells: list[Any]
    lines: tuple[str, ...] = ()


class _Sheet(NamedTuple):
    """A source's cells, before they are given a meaning."""

    header: list[Any]
    rows: list[_Record]
    top: Sequence[_Record] = ()
    """Any titles, and then the header."""
    delimiter: str = ""
    problems: Sequence[str] = ()
    notes: Sequence[str] = ()


def read_table(
    source: Any,
    subject: str,
    *,
    numeric: Sequence[str],
    flags: Sequence[str] = (),
    textual: Sequence[str] = (),
    remarks: Sequence[str] = (),
    infinite: Sequence[str] = (),
) -> InputTable:
    """Read a table that has ``bus`` and any of the other columns.

    ``remarks`` are passed over without a note, and the numeric columns in ``infinite`` may hold ``inf``.
    """
    known = ["bus", *numeric, *flags, *textual]
    values = [*numeric, *flags]
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        subject = f"{subject} {path}"
        sheet = _from_file(path, known, values, subject)
        usual_mark = _USUAL_DECIMAL_MARK.get(sheet.delimiter, "")
    else:
        sheet = _from_frame(source, subject)
        usual_mark = "."
    names = [_column_name(cell) for cell in sheet.header]
    key = next((name for name in KEY_COLUMNS if name in names), None)
    names = ["bus" if name == key else name for name in names]
    problems = _header_problems(sheet.header, names, known)
    if key is None:
        raise_problems(subject, [*problems, "it has no column 'bus'; add one with the buses' labels"])
    problems += _earlier_tables(sheet, known)
    problems += _shifted_rows(sheet, names, values)
    rows = _filled_rows(sheet, names, known, problems)
    if not rows and not problems:
        problems.append("it has no rows; add some, or leave the table out")
    mark = decimal_mark((row.cells.get(column) for row in rows for column in numeric), usual_mark)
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
    notes = [*sheet.notes, *_passed_over(sheet, names, [*known, *remarks], subject)]
    notes += _decimals_as_remarks(sheet, names, known, subject)
    unread = _unread_rows(sheet, names, values)
    return InputTable(subject, rows, problems, "bus_name" if key == "name" else str(key), notes, unread)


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
    return _Sheet(list(source.columns), [_Record(place, row) for place, row in zip(places, rows, strict=True)])


def _from_file(path: Path, known: list[str], values: list[str], subject: str) -> _Sheet:
    if path.suffix.lower() in (".xls", ".ods"):
        raise GridsecError(f"{subject} is in a format that gridsec does not read; save it as .xlsx or CSV")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        candidates = _from_workbook(path, known, values, subject)
    else:
        text = read_text(path)
        candidates = [_from_csv(text, delimiter, known) for delimiter in _USUAL_DECIMAL_MARK]
    best = max(candidates, key=lambda sheet: (_fit(sheet.header, known), len(sheet.header)), default=None)
    if best is not None:
        raise_problems(subject, best.problems)
    if best is None or not best.header:
        raise GridsecError(
            f"{subject} has no header with a column 'bus'; start it with a row such as {','.join(known[:3])}"
        )
    return best


def _from_workbook(path: Path, known: list[str], values: list[str], subject: str) -> list[_Sheet]:
    """Return each sheet as a candidate for the table. Merged cells count across the columns of ``values``."""
    candidates = []
    fitting = []
    for name, sheet in read_sheets(path).items():
        records = [_Record(f"row {i + 1}", row) for i, row in enumerate(sheet.rows)]
        candidate = _below_header(records, known)._replace(problems=sheet.problems)
        if candidate.header:
            header = len(candidate.top) - 1
            columns = {j: _column_name(cell) for j, cell in enumerate(candidate.header) if _column_name(cell) in values}
            sheet.spread_merged_cells(header, columns)
            below = [i for i in sheet.filled_rows() if i > header]
            candidate = candidate._replace(notes=sheet.hidden_parts(below, columns, subject))
        if _fit(candidate.header, known) > 1:
            fitting.append(f"{name} (hidden)" if sheet.is_hidden else name)
        candidates.append(candidate)
    if len(fitting) > 1:
        raise GridsecError(f"{subject} has such a table on the sheets {listing(fitting)}; keep only one")
    return candidates


def _from_csv(text: str, delimiter: str, known: list[str]) -> _Sheet:
    """Return the text as a candidate for the table, if this is its delimiter."""
    # The reader asks for the empty line at the end only as a row of its own, or within a quote that is still open.
    lines = [*text.split("\n"), ""]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    records = []
    problems = []
    start = 0
    try:
        for cells in reader:
            record = _Record(f"line {start + 1}", list(cells), tuple(lines[start : reader.line_num]))
            if (cells and reader.line_num == len(lines)) or _has_stray_quote(record, delimiter):
                problems.append(f"{record.place} {_OPEN_QUOTE}")
            records.append(record)
            start = reader.line_num
    except csv.Error:
        too_long = f"has a cell of over {csv.field_size_limit():,} characters; check that this is a CSV table"
        problems.append(f"line {start + 1} {_OPEN_QUOTE if reader.line_num > start + 1 else too_long}")
    return _below_header(records, known)._replace(delimiter=delimiter, problems=problems)


def _has_stray_quote(record: _Record, delimiter: str) -> bool:
    """Whether a quote has run on over a delimiter or a line's end, up to another that was not meant to close it."""
    if not any(delimiter in cell or "\n" in cell for cell in record.cells):
        return False
    if len(record.lines) == 1 and not any(delimiter in cell and '"' in cell for cell in record.cells):
        return False
    # Spaces after a closing quote do no harm.
    text = re.sub(r'" +', '"', "\n".join(record.lines))
    try:
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return False


def _below_header(records: list[_Record], known: list[str]) -> _Sheet:
    """The rows from the header on. Of several rows with ``bus``, the header is the one with the most known names."""
    fits = [_fit(record.cells, known) for record in records[:_HEADER_ROWS]]
    if not any(fits):
        return _Sheet([], [])
    start = fits.index(max(fits))
    header = records[start].cells
    # Tables that were joined, or laid out for printing, repeat their header.
    rows = [record for record in records[start + 1 :] if not _repeats(record.cells, header)]
    return _Sheet(header, rows, top=records[: start + 1])


def _repeats(cells: list[Any], header: list[Any]) -> bool:
    return all(_column_name(cell) == _column_name(title) for cell, title in zip_longest(cells, header))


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
            cells = [cell for _, row, _ in sheet.rows if i < len(row) and (cell := _content(row[i])) is not None]
            is_numeric = cells and all(re.fullmatch(r"[-+.,\de]+", str(cell)) for cell in cells)
            note = f"The column {str(sheet.header[i]).strip()!r} of {subject} is unknown, and is passed over."
            notes.append(Caution(note) if is_numeric else note)
    return notes


def _filled_rows(sheet: _Sheet, names: list[str], known: list[str], problems: list[str]) -> list[Row]:
    rows = []
    for place, cells, _ in sheet.rows:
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


def _shifted_rows(sheet: _Sheet, names: list[str], values: list[str]) -> list[str]:
    """Name the lines of a CSV file in which a delimiter within a cell may have moved values to the next column.

    Such a line has a cell too many, though that is often an empty one at its end.
    """
    if not sheet.delimiter:
        return []
    filled = [record for record in sheet.rows if any(map(str.strip, record.cells))]
    width = len(names)
    if all(len(record.cells) <= width for record in filled):
        return []
    splits = [_split_cell(record.cells, names, values, sheet.delimiter) for record in filled]
    # Some programs end each row with a delimiter. That is certain if a row in which no cell can be split has one too.
    if not all(splits):
        width = max(width, min(len(record.cells) for record in filled))
    return [
        f"{record.place} has {len(record.cells)} cells under a header of {len(names)}, so {split!r} may be one value "
        "that has shifted the columns; write numbers with a decimal point and no other mark, put such a text in "
        "quotes, or remove the empty cells at the line's end"
        for record, split in zip(filled, splits, strict=True)
        # A value past the header is a problem of its own.
        if split and len(record.cells) > width and not any(map(str.strip, record.cells[len(names) :]))
    ]


def _split_cell(cells: list[str], names: list[str], values: list[str], delimiter: str) -> str:
    """Return the first two neighbouring cells that may be one number or one text, where that would change a value."""
    last = max(j for j, name in enumerate(names) if name in ("bus", *values))
    for name, left, right in zip(names[: last + 1], cells, cells[1:], strict=False):
        joined = f"{left.strip()}{delimiter}{right.strip()}"
        is_one_number = name not in ("", "bus", "bus_name") and _SPLIT_NUMBER.fullmatch(joined)
        is_one_text = name not in ("bus", "element", *values) and _content(left) and _content(right)
        if is_one_number or (is_one_text and not _is_value(left.strip())):
            return joined
    return ""


def _decimals_as_remarks(sheet: _Sheet, names: list[str], known: list[str], subject: str) -> list[str]:
    """Warn where the digits after a decimal comma may have slipped into a column of words, which is passed over."""
    if sheet.delimiter != ",":
        return []
    doubts = []
    for j in range(1, len(names)):
        if names[j - 1] in known and names[j - 1] not in ("bus", "bus_name") and names[j] not in known:
            pairs = {record.place: record.cells[j - 1 : j + 1] for record in sheet.rows if len(record.cells) > j}
            if any(_content(right) and not _is_value(right) for _, right in pairs.values()):
                joined = {place: ",".join(pair) for place, pair in pairs.items()}
                doubts += [f"{text} in {place}" for place, text in joined.items() if _SPLIT_NUMBER.fullmatch(text)]
    if not doubts:
        return []
    return [Caution(f"In {subject}, {listing(doubts, 3)} is read as two cells; write a decimal with a point.")]


def _unread_rows(sheet: _Sheet, names: list[str], values: list[str]) -> list[tuple[Row, str]]:
    """Return what has the shape of a row but is not read as one, each with the problem that it is if it names a bus."""
    at = names.index("bus")

    def as_row(place: str, cells: list[Any]) -> Row | None:
        has_value = any(name in values and _is_value(_content(cell)) for name, cell in zip(names, cells, strict=False))
        bus = _content(cells[at]) if has_value and at < len(cells) else None
        return None if bus is None else Row(place, {"bus": bus})

    unread = []
    for record in sheet.top[:-1]:
        unread.append((as_row(record.place, record.cells), "stands above the header; move the header to the top"))
    for record in (*sheet.top, *sheet.rows):
        own_bus = _content(record.cells[at]) if at < len(record.cells) else None
        if len(record.lines) > 1:
            inside = [as_row(record.place, line.replace('"', "").split(sheet.delimiter)) for line in record.lines]
            own = Row(record.place, {"bus": own_bus})
            if own in inside:
                inside.remove(own)
            unread += [(row, _QUOTED_ROWS) for row in inside]
        elif own_bus is None and record.cells and isinstance(record.cells[0], str):
            for delimiter in _USUAL_DECIMAL_MARK:
                row = as_row(record.place, record.cells[0].split(delimiter))
                unread.append((row, "has a whole row in its first cell; separate its cells as those of the header"))
    return [(row, f"{row.place} {problem}") for row, problem in unread if row is not None]


def _earlier_tables(sheet: _Sheet, known: list[str]) -> list[str]:
    """Name each header that has rows of its own above the table's header."""
    return [
        f"{record.place} and {sheet.top[-1].place} each start a table; join them under one header"
        for record, following in pairwise(record for record in sheet.top if any(map(_column_name, record.cells)))
        if _fit(record.cells, known) > 1 and any(_is_value(_content(cell)) for cell in following.cells)
    ]


def _is_value(cell: Any) -> bool:
    """Whether a cell holds a number, with either decimal mark, or says yes or no."""
    for read in (partial(to_number, mark="."), partial(to_number, mark=","), to_flag):
        with suppress(ValueError):
            read(cell)
            return True
    return is_infinity(cell)


def _content(cell: Any) -> Any:
    """A cell's value, or None if it is empty."""
    if isinstance(cell, str):
        text = clean(cell)
        return None if text.lower() in _NOT_GIVEN else text
    return None if pd.api.types.is_scalar(cell) and pd.isna(cell) else plain(cell)

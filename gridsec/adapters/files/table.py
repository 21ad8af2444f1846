"""A user's table with a ``bus`` column, as checked rows of values.

No value may be dropped or moved in silence. So a misspelt column, a row above the header, or a decimal comma that
has shifted the columns is a problem or a caution.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from gridsec.adapters.files.cells import (
    DELIMITERS,
    KEY_COLUMNS,
    RawTable,
    Record,
    clean,
    column_name,
    content,
    decimal_mark,
    from_file,
    from_frame,
    header_score,
    is_infinity,
    is_value,
    to_flag,
    to_number,
)
from gridsec.errors import raise_problems, suggestion
from gridsec.notes import Caution, Note

_OTHER_WORDS = {
    "h_s": r"h|inertia.*|h_?\(.*|m",
    "xd_transient_pu": "x_?['′]?_?d.*|.*reactance.*",
    "damping_pu": "d|d_pu|damp.*",
    "sn_mva": "sn|s|mva.*|mbase|rat(ing|ed).*",
    "cost": "price.*",
    "alarm": "thresh.*|limit.*|trigger.*|level",
    "low_hz": "band.*|(f_?)?(low|min).*|from_hz",
    "high_hz": "(f_?)?(high|max).*|to_hz",
}
"""What people call a column instead. To pass over one of these would drop data that were meant to count."""

_SPLIT_NUMBER = re.compile(r"[+-]?(\d+(\.\d{3})*,\d+([eE][+-]?\d+)?|\d{1,3},\d{3}\.\d*)")
"""A number with a decimal comma, or a comma after its thousands, which a comma-separated file makes two cells."""

_ABOVE_HEADER = "stands above the header; move the header to the top"
_WITHIN_QUOTE = 'opens a quote (") that takes in further rows; close it on that line, or remove it'
_WITHIN_CELL = "has a whole row in its first cell; separate its cells as those of the header"


class Row(NamedTuple):
    """Where a row stands, for messages, and its cells that are not empty."""

    place: str
    cells: dict[str, Any]


@dataclass(frozen=True)
class InputTable:
    """A table's rows, and the problems so far, to which the caller adds its own before it raises them."""

    subject: str
    """The table's name in messages."""
    rows: list[Row]
    problems: list[str]
    key: str
    """``bus``, ``bus_label`` or ``bus_name``. Whichever gives the buses, a row has that cell as ``bus``."""
    notes: list[Note]
    unread: list[tuple[Row, str]]
    """Titles and remarks in the shape of a row. If one names a bus of the grid, it is a lost row, with this problem."""


def read_table(
    source: Any,
    subject: str,
    *,
    numeric: Sequence[str],
    flags: Sequence[str] = (),
    textual: Sequence[str] = (),
    remarks: Sequence[str] = (),
    infinite: Sequence[str] = (),
    required: Sequence[str] = (),
) -> InputTable:
    """Read a DataFrame or a file that has ``bus`` and any of the other columns.

    ``remarks`` are passed over without a note, and the numeric columns in ``infinite`` may hold ``inf``. The table must
    have the columns in ``required``, which also tell it from other tables in a workbook.
    """
    value_columns = [*numeric, *flags]
    known = ["bus", *value_columns, *textual]
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        subject = f"{subject} {path}"
        raw = from_file(path, known, value_columns, subject, required)
        usual_mark = DELIMITERS.get(raw.delimiter, "")
    else:
        raw = from_frame(source, subject)
        usual_mark = "."

    names = [column_name(cell) for cell in raw.header]
    key = next((name for name in KEY_COLUMNS if name in names), None)
    names = ["bus" if name == key else name for name in names]
    problems = _header_problems(raw.header, names, known)
    if key is None:
        raise_problems(subject, [*problems, "it has no column 'bus'; add one with the buses' labels"])
    if lacking := [column for column in required if column not in names]:
        raise_problems(subject, [*problems, *(f"it has no column {column!r}; add one" for column in lacking)])
    problems += _earlier_tables(raw, known)
    problems += _shifted_rows(raw, names, value_columns)
    rows = _filled_rows(raw, names, known, problems)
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
                elif column in flags:
                    row.cells[column] = to_flag(cell)
                elif column != "bus":
                    row.cells[column] = to_number(cell, mark)
            except ValueError as reason:
                del row.cells[column]
                problems.append(f"{row.place}: {column} = {str(cell)!r} {reason}")

    notes: list[Note] = [
        *raw.notes,
        *_unknown_column_notes(raw, names, [*known, *remarks], subject),
        *_split_decimal_notes(raw, names, known, subject),
    ]
    unread = list(_unread_rows(raw, names, value_columns))
    return InputTable(subject, rows, problems, "bus_name" if key == "name" else str(key), notes, unread)


def _header_problems(header: list[Any], names: list[str], known: list[str]) -> list[str]:
    """Name the columns that appear twice or look misspelt, and all unknown ones if no known one holds values."""
    problems = [f"the column {name!r} appears twice; remove one" for name in known if names.count(name) > 1]
    has_values = bool(set(names).intersection(known) - {"bus", "bus_name"})
    for heading, name in zip(header, names, strict=True):
        if not name or name in known:
            continue
        hint = _column_hint(name, known, has_bus="bus" in names)
        problem = f"the column {str(heading)!r} is unknown; remove it, or use one of {', '.join(known)}"
        if hint:
            problems.append(f"{problem}.{hint}")
        elif not has_values:
            problems.append(problem)
    return problems


def _column_hint(name: str, known: list[str], *, has_bus: bool) -> str:
    """Return `` Did you mean 'x'?`` for the known column that an unknown one may stand for, or nothing."""
    meant = [column for column in known if column in _OTHER_WORDS and re.fullmatch(_OTHER_WORDS[column], name)]
    meant += [column for column in known if name.startswith(column) and column != "bus"]
    # A misspelling keeps its first letter, which tells "Date" from "candidate".
    candidates = meant[:1] or [column for column in known if column[0] == name[0]]
    if has_bus:  # Beside a column "bus", one such as "bus_kv" is no misspelling of it or of "bus_name".
        candidates = [column for column in candidates if not column.startswith("bus")]
    return f" Did you mean {meant[0]!r}?" if meant and candidates else suggestion(name, candidates)


def _earlier_tables(raw: RawTable, known: list[str]) -> list[str]:
    """Name each header that has rows of its own above the table's header."""
    filled = [record for record in raw.top if any(map(column_name, record.cells))]
    return [
        f"{record.place} and {raw.top[-1].place} each start a table; join them under one header"
        for record, following in pairwise(filled)
        if header_score(record.cells, known) > 1 and any(is_value(content(cell)) for cell in following.cells)
    ]


def _filled_rows(raw: RawTable, names: list[str], known: list[str], problems: list[str]) -> list[Row]:
    """Return the rows that have a bus, and add a problem for each other row that holds a value."""
    bus_column = names.index("bus")
    rows = []
    for record in raw.records:
        filled = _filled_cells(record, names, bus_column)
        stray = [value for j, value in filled.items() if j >= len(names) or not names[j]]
        if stray:
            problems.append(
                f"{record.place} has {str(stray[0])!r} under no header; remove it, or if it is part of a number with a "
                "decimal comma, separate the columns by semicolons"
            )
            continue
        cells = {names[j]: value for j, value in filled.items() if names[j] in known}
        if bus_column in filled:
            rows.append(Row(record.place, cells))
        elif cells:
            problems.append(f"{record.place} has no bus; give one, or remove the row")
    return rows


def _filled_cells(record: Record, names: list[str], bus_column: int) -> dict[int, Any]:
    """Return what a record's cells hold, by their positions, without the empty ones."""
    filled = {j: value for j, value in enumerate(map(content, record.cells)) if value is not None}
    bus = _cell(record.cells, bus_column)
    if filled and isinstance(bus, str) and clean(bus):  # A bus may be called "NA" or "None".
        filled[bus_column] = clean(bus)
    if not names[0] and str(filled.get(0)).isdigit():  # pandas writes its row numbers as a column with no header.
        del filled[0]
    return filled


def _cell(cells: list[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else None


def _unknown_column_notes(raw: RawTable, names: list[str], known: list[str], subject: str) -> Iterator[Note]:
    """Yield a note on each of the user's own columns. One of numbers alone may be meant to count: it is a caution."""
    for j, name in enumerate(names):
        if not name or name in known:
            continue
        cells = (content(_cell(record.cells, j)) for record in raw.records)
        texts = [str(cell) for cell in cells if cell is not None]
        is_numeric = texts and all(re.fullmatch(r"[-+.,\de]+", text) for text in texts)
        kind = Caution if is_numeric else Note
        yield kind(
            "unknown_column",
            "The column {column!r} of {table} is unknown, and is passed over.",
            column=str(raw.header[j]).strip(),
            table=subject,
        )


def _shifted_rows(raw: RawTable, names: list[str], value_columns: list[str]) -> list[str]:
    """Name the lines of a CSV file in which a delimiter within a cell may have moved values to the next column.

    Such a line has a cell too many, though that is often an empty one at its end.
    """
    if not raw.delimiter:
        return []
    filled = [record for record in raw.records if any(map(str.strip, record.cells))]
    width = len(names)
    if all(len(record.cells) <= width for record in filled):
        return []
    splits = [_split_cell(record.cells, names, value_columns, raw.delimiter) for record in filled]
    # Some programs end each row with a delimiter. That is certain if a row in which no cell can be split has one too.
    if not all(splits):
        width = max(width, min(len(record.cells) for record in filled))
    problems = []
    for record, split in zip(filled, splits, strict=True):
        has_stray_value = any(map(str.strip, record.cells[len(names) :]))  # which is a problem of its own
        if split and len(record.cells) > width and not has_stray_value:
            problems.append(
                f"{record.place} has {len(record.cells)} cells under a header of {len(names)}, so {split!r} may be one "
                "value that has shifted the columns; write numbers with a decimal point and no other mark, put such a "
                "text in quotes, or remove the empty cells at the line's end"
            )
    return problems


def _split_cell(cells: list[str], names: list[str], value_columns: list[str], delimiter: str) -> str:
    """Return the first two neighbouring cells that may be one number or one text, where that would change a value."""
    last = max(j for j, name in enumerate(names) if name in ("bus", *value_columns))
    for name, left, right in zip(names[: last + 1], cells, cells[1:], strict=False):
        joined = f"{left.strip()}{delimiter}{right.strip()}"
        is_one_number = name not in ("", "bus", "bus_name") and _SPLIT_NUMBER.fullmatch(joined)
        is_one_text = name not in ("bus", "element", *value_columns) and content(left) and content(right)
        if is_one_number or (is_one_text and not is_value(left.strip())):
            return joined
    return ""


def _split_decimal_notes(raw: RawTable, names: list[str], known: list[str], subject: str) -> Iterator[Note]:
    """Yield a caution if the digits after a decimal comma may have slipped into a column of words that is not read."""
    if raw.delimiter != ",":
        return
    doubts = []
    for j, (name, following) in enumerate(pairwise(names)):
        if name not in known or name in ("bus", "bus_name") or following in known:
            continue
        pairs = {record.place: record.cells[j : j + 2] for record in raw.records if len(record.cells) > j + 1}
        if any(content(right) and not is_value(right) for _, right in pairs.values()):
            joined = {place: ",".join(pair) for place, pair in pairs.items()}
            doubts += [f"{text} in {place}" for place, text in joined.items() if _SPLIT_NUMBER.fullmatch(text)]
    if doubts:
        yield Caution(
            "split_decimal",
            "In {table}, {cells:3} is read as two cells",
            advice="write a decimal with a point.",
            table=subject,
            cells=doubts,
        )


def _unread_rows(raw: RawTable, names: list[str], value_columns: list[str]) -> Iterator[tuple[Row, str]]:
    """Yield what has the shape of a row but is not read as one, each with the problem that it is if it names a bus."""
    bus_column = names.index("bus")

    def buses_of(rows: list[list[Any]]) -> list[Any]:
        """Return the bus of each list of cells that has both a bus and a value."""
        buses = []
        for cells in rows:
            values = (cell for name, cell in zip(names, cells, strict=False) if name in value_columns)
            if any(is_value(content(cell)) for cell in values):
                buses.append(content(_cell(cells, bus_column)))
        return [bus for bus in buses if bus is not None]

    def unread(record: Record, buses: list[Any], problem: str) -> list[tuple[Row, str]]:
        return [(Row(record.place, {"bus": bus}), f"{record.place} {problem}") for bus in buses]

    for record in raw.top[:-1]:
        yield from unread(record, buses_of([record.cells]), _ABOVE_HEADER)
    for record in (*raw.top, *raw.records):
        own_bus = content(_cell(record.cells, bus_column))
        if len(record.lines) > 1:
            quoted = buses_of([line.replace('"', "").split(raw.delimiter) for line in record.lines])
            if own_bus in quoted:
                quoted.remove(own_bus)
            yield from unread(record, quoted, _WITHIN_QUOTE)
        elif own_bus is None and isinstance(_cell(record.cells, 0), str):
            splits = [record.cells[0].split(delimiter) for delimiter in DELIMITERS]
            yield from unread(record, buses_of(splits), _WITHIN_CELL)

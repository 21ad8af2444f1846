"""The cells of a table as people and spreadsheets write them: where they stand in their source, and what each holds.

The source is a DataFrame, a CSV file with any usual delimiter, or one sheet of a workbook. Titles may stand above the
header, and numbers may have either decimal mark. :mod:`gridsec.adapters.files.table` makes checked rows of the cells.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import zip_longest
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsec.adapters.files.text import read_text
from gridsec.adapters.files.workbook import read_sheets
from gridsec.errors import GridsecError, raise_problems
from gridsec.grid.buses import plain
from gridsec.notes import Note, listing

KEY_COLUMNS = ("bus", "bus_label", "bus_name", "name")
"""The first of these that a table has gives its buses. All but ``bus`` say whether a number is a label or a name."""

DELIMITERS = {",": ".", ";": ",", "\t": "", "|": ""}
"""The delimiters of a CSV file, each with the decimal mark that usually goes with it, if one does."""

_HEADER_ROWS = 100
"""How far down a header may stand."""

_OPEN_QUOTE = 'opens a quote (") that is not closed at the end of its cell; close it, or remove it'

_NOT_GIVEN = ("", "nan", "na", "n/a", "null", "none")
_FLAGS = {"yes": 1.0, "y": 1.0, "true": 1.0, "x": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)

_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
"""A number such as 1.234, which is a decimal in some countries, and over a thousand in others."""

_GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '’])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?")
"""A number with a mark between its thousands, such as 1,250.5 or 1 250."""

_LARGEST_NUMBER = 1e300
"""A number of this size counts as infinite, as it would overflow in the first product."""


class Record(NamedTuple):
    """A row as it stands in the source."""

    place: str
    """Where it stands, for messages, such as ``line 3``."""
    cells: list[Any]
    lines: tuple[str, ...] = ()
    """Its text in a CSV file, where a quote may carry it over several lines."""


class RawTable(NamedTuple):
    """A table's cells, before they are given a meaning."""

    header: list[Any]
    records: list[Record]
    """The rows below the header."""
    top: Sequence[Record] = ()
    """Any titles, and then the header."""
    delimiter: str = ""
    """Empty unless the source is a CSV file."""
    problems: Sequence[str] = ()
    notes: Sequence[Note] = ()


def from_frame(source: Any, subject: str) -> RawTable:
    """Return the cells of a DataFrame, or of a list or dict that makes one."""
    if isinstance(source, list | dict):
        try:
            source = pd.DataFrame(source)
        except (TypeError, ValueError) as error:
            raise GridsecError(f"{subject} cannot be read as a DataFrame: {error}") from error
    if not isinstance(source, pd.DataFrame):
        raise GridsecError(f"{subject} must be a DataFrame or the name of a file, not a {type(source).__name__}")
    places = [f"row {index}" for index in source.index]
    index_name = column_name(source.index.name)
    if index_name in KEY_COLUMNS and index_name not in map(column_name, source.columns):
        source = source.reset_index()
    rows = source.itertuples(index=False, name=None)
    return RawTable(list(source.columns), [Record(place, list(row)) for place, row in zip(places, rows, strict=True)])


def from_file(
    path: Path, known: list[str], value_columns: list[str], subject: str, required: Sequence[str] = ()
) -> RawTable:
    """Return the cells of a file, on the sheet or with the delimiter that gives the most ``known`` columns.

    A merged cell of a workbook counts in each of the ``value_columns`` that it covers. A sheet that lacks a
    ``required`` column is passed over, if another has them all.
    """
    if path.suffix.lower() in (".xls", ".ods"):
        raise GridsecError(f"{subject} is in a format that gridsec does not read; save it as .xlsx or CSV")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        candidates = _from_workbook(path, known, value_columns, subject, required)
    else:
        text = read_text(path)
        candidates = [_from_csv(text, delimiter, known) for delimiter in DELIMITERS]
    best = max(candidates, key=lambda raw: (header_score(raw.header, known), len(raw.header)), default=RawTable([], []))
    raise_problems(subject, best.problems)
    if not best.header:
        example = ",".join(["bus", *required] if required else known[:3])
        raise GridsecError(f"{subject} has no header with a column 'bus'; start it with a row such as {example}")
    return best


def _from_workbook(
    path: Path, known: list[str], value_columns: list[str], subject: str, required: Sequence[str]
) -> list[RawTable]:
    """Return each sheet as a candidate for the table."""
    candidates = []
    incomplete = []
    fitting_sheets = []
    for name, sheet in read_sheets(path).items():
        records = [Record(f"row {i + 1}", row) for i, row in enumerate(sheet.rows)]
        candidate = _split_at_header(records, known)._replace(problems=sheet.problems)
        if candidate.header:
            header_row = len(candidate.top) - 1
            names = map(column_name, candidate.header)
            columns = {j: column for j, column in enumerate(names) if column in value_columns}
            sheet.spread_merged_cells(header_row, columns)
            below = [i for i in sheet.filled_rows() if i > header_row]
            candidate = candidate._replace(notes=sheet.hidden_parts(below, columns, subject))
        if not set(required) <= set(map(column_name, candidate.header)):
            incomplete.append(candidate)
            continue
        if header_score(candidate.header, known) > 1:
            fitting_sheets.append(f"{name} (hidden)" if sheet.is_hidden else name)
        candidates.append(candidate)
    if len(fitting_sheets) > 1:
        raise GridsecError(f"{subject} has such a table on the sheets {listing(fitting_sheets)}; keep only one")
    return candidates or incomplete


def _from_csv(text: str, delimiter: str, known: list[str]) -> RawTable:
    """Return the text as a candidate for the table, if this is its delimiter."""
    # The reader asks for the empty line at the end only as a row of its own, or within a quote that is still open.
    lines = [*text.split("\n"), ""]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    records = []
    problems = []
    start = 0
    try:
        for cells in reader:
            record = Record(f"line {start + 1}", list(cells), tuple(lines[start : reader.line_num]))
            if (cells and reader.line_num == len(lines)) or _has_stray_quote(record, delimiter):
                problems.append(f"{record.place} {_OPEN_QUOTE}")
            records.append(record)
            start = reader.line_num
    except csv.Error:
        too_long = f"has a cell of over {csv.field_size_limit():,} characters; check that this is a CSV table"
        problems.append(f"line {start + 1} {_OPEN_QUOTE if reader.line_num > start + 1 else too_long}")
    return _split_at_header(records, known)._replace(delimiter=delimiter, problems=problems)


def _has_stray_quote(record: Record, delimiter: str) -> bool:
    """Return whether a quote has run over a delimiter or a line's end, up to one that was not meant to close it."""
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


def _split_at_header(records: list[Record], known: list[str]) -> RawTable:
    """Return the table whose header is the record with the most known columns, or an empty one if none has buses."""
    scores = [header_score(record.cells, known) for record in records[:_HEADER_ROWS]]
    if not any(scores):
        return RawTable([], [])
    start = scores.index(max(scores))
    header = records[start].cells
    # Tables that were joined, or laid out for printing, repeat their header.
    below = [record for record in records[start + 1 :] if not _repeats_header(record.cells, header)]
    return RawTable(header, below, top=records[: start + 1])


def _repeats_header(cells: list[Any], header: list[Any]) -> bool:
    return all(column_name(cell) == column_name(title) for cell, title in zip_longest(cells, header))


def header_score(cells: list[Any], known: list[str]) -> int:
    """Return how many known columns the cells name, or 0 if they name no column of buses."""
    names = {column_name(cell) for cell in cells}
    return len(names.intersection(known) | {"bus"}) if names.intersection(KEY_COLUMNS) else 0


def column_name(cell: Any) -> str:
    """Return a heading as gridsec spells its columns, such as ``bus_name`` for "Bus name"."""
    return "" if cell is None else re.sub(r"[\s_-]+", "_", clean(str(cell)).lower())


def clean(text: str) -> str:
    """Return a text without the invisible and look-alike characters that come with pasting."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return visible.replace("\N{MINUS SIGN}", "-").strip()


def content(cell: Any) -> Any:
    """Return what a cell holds, or None if it is empty or says so, as "n/a" does."""
    if isinstance(cell, str):
        text = clean(cell)
        return None if text.lower() in _NOT_GIVEN else text
    return None if pd.api.types.is_scalar(cell) and pd.isna(cell) else plain(cell)


def decimal_mark(cells: Iterable[Any], usual: str) -> str:
    """Return the mark that a table's unambiguous numbers use: ``usual`` if none has one, and none if they disagree."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and not _AMBIGUOUS_NUMBER.fullmatch(cell):
            digits = _ungrouped(cell)
            if _PLAIN_NUMBER.fullmatch(digits.replace(",", ".")):
                marks |= {mark for mark in ".," if mark in digits}
    if not marks:
        return usual
    return marks.pop() if len(marks) == 1 else ""


def to_number(cell: Any, mark: str) -> float:
    """Return a cell's finite number, or raise a ValueError that says what is wrong. ``mark`` is the decimal mark."""
    number = _parse_number(cell, mark) if isinstance(cell, str) else cell
    if isinstance(number, bool | np.bool_) or not isinstance(number, Real):
        raise ValueError("is not a number; give a plain number without a unit, or leave the cell empty")
    if not abs(number) < _LARGEST_NUMBER or math.isnan(number):  # type: ignore[operator]
        raise ValueError("is not finite; give a number, or leave the cell empty")
    return float(number)


def _parse_number(text: str, mark: str) -> float | None:
    if not _AMBIGUOUS_NUMBER.fullmatch(text):
        text = _ungrouped(text)
    elif not mark or mark not in text:
        whole = re.sub("[.,]", "", text)
        raise ValueError(f"is ambiguous; write {whole} for thousands, or {text}0 for a decimal")
    text = text.replace(",", ".")
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else None


def _ungrouped(text: str) -> str:
    grouped = _GROUPED_NUMBER.fullmatch(text)
    return text.replace(grouped["group"], "") if grouped else text


def to_flag(cell: Any) -> float:
    """Return 1 or 0 for a cell that says yes or no, or raise a ValueError."""
    text = str(cell).lower()
    if re.fullmatch(r"[01]([.,]0*)?", text):
        return float(text[0])
    if text not in _FLAGS:
        raise ValueError("is neither yes nor no; write yes, no, true, false, x, 1 or 0")
    return _FLAGS[text]


def is_infinity(cell: Any) -> bool:
    """Return whether a cell holds plus infinity, as a number or a word."""
    return str(cell).lower().removeprefix("+") in ("inf", "infinity", "∞")


def is_value(cell: Any) -> bool:
    """Return whether a cell holds a number, with either decimal mark, or says yes or no."""
    for mark in ".,":
        with suppress(ValueError):
            to_number(cell, mark)
            return True
    with suppress(ValueError):
        to_flag(cell)
        return True
    return is_infinity(cell)

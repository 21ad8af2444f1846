"""Tables with a ``bus`` column, from a DataFrame, a CSV file or a workbook, however they were saved."""

import csv
import io
import os
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from gridsec.adapters.files.cells import clean, decimal_mark, to_flag, to_number
from gridsec.adapters.files.text import read_text
from gridsec.adapters.files.workbook import read_sheets
from gridsec.errors import GridsecError, listing, raise_problems, suggestion
from gridsec.grid.labels import Buses, plain

FLAG_COLUMNS = ("candidate", "installed", "attackable")

_USUAL_DECIMAL_MARK = {",": ".", ";": ",", "\t": "", "|": ""}
"""For each delimiter, the decimal mark that goes with it."""

_NOT_GIVEN = ("", "nan", "na", "n/a", "null", "none")
_MOST_SUGGESTIONS = 10
"""Each one searches all names, which takes too long for a table that is wrong throughout."""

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


class _Sheet(NamedTuple):
    header: list[Any]
    rows: list[tuple[str, list[Any]]]
    usual_mark: str


def read_table(
    source: Any, subject: str, *, numeric: Sequence[str], flags: Sequence[str] = (), textual: Sequence[str] = ()
) -> Table:
    """Read a table that has ``bus`` and any of the other columns."""
    known = ["bus", *numeric, *flags, *textual]
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        subject = f"{subject} {path}"
        sheet = _from_file(path, known, subject)
    else:
        sheet = _from_frame(source, subject)
    names = [_column_name(cell) for cell in sheet.header]
    problems = _header_problems(sheet.header, names, known)
    if "bus" not in names:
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
                elif column != "bus":
                    row.cells[column] = to_flag(cell) if column in flags else to_number(cell, mark)
            except ValueError as reason:
                problems.append(f"{row.place}: {column} = {str(row.cells.pop(column))!r} {reason}")
    return Table(subject, rows, problems)


class BusFinder:
    """Finds the bus that a row means: by its label, and by its name only where no label fits."""

    def __init__(self, labels: Sequence[Hashable], names: Sequence[str]) -> None:
        self._labels = labels
        self._listed = listing(labels)
        self._by_label: dict[str, list[int]] = defaultdict(list)
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for i, (label, name) in enumerate(zip(labels, names, strict=True)):
            self._by_label[clean(str(label))].append(i)
            self._by_name[clean(name)].append(i)

    def named(self, row: Row) -> list[int]:
        """The positions of the buses with the row's ``bus`` as their name."""
        return self._lookup(self._by_name, row)

    def find(self, row: Row, problems: list[str]) -> int | None:
        """The position of the row's bus, or None and a problem."""
        found = self._lookup(self._by_label, row) or self.named(row)
        if len(found) == 1:
            return found[0]
        cell = str(row.cells["bus"])
        if found:
            buses = listing(repr(self._labels[i]) for i in found)
            problems.append(f"{row.place}: {cell!r} fits the buses {buses}; give one label")
        else:
            hint = "" if cell.isdigit() or len(problems) > _MOST_SUGGESTIONS else suggestion(cell, self._by_name)
            problems.append(
                f"{row.place}: there is no bus with the label or name {cell!r}; "
                f"the buses are {self._listed}" + (f".{hint}" if hint else "")
            )
        return None

    @staticmethod
    def _lookup(index: Mapping[str, list[int]], row: Row) -> list[int]:
        text = str(row.cells["bus"])
        # Spreadsheets write 7 as 7.0 or 7,00. Three zeros may be thousands, so they are not taken.
        whole = re.fullmatch(r"\+?(-?)0*(\d+)(?:[.,](?:0{1,2}|0{4,}))?", text)
        return index.get(text) or (index.get(whole[1] + whole[2], []) if whole else [])


def read_bus_table(source: Any, grid: xr.Dataset, columns: Sequence[str]) -> dict[str, dict[Hashable, float]]:
    """For each of ``columns`` that has a value in the table, a mapping from the grid's bus labels to values."""
    flags = [column for column in columns if column in FLAG_COLUMNS]
    numeric = [column for column in columns if column not in flags]
    table = read_table(source, "the bus table", numeric=numeric, flags=flags, textual=("bus_name",))
    buses = Buses(grid)
    labels, names = list(buses.labels_at(buses.visible)), [buses.names[i] for i in buses.visible]
    if "alias_label" in grid:
        labels += buses.codec.decode(grid["alias_label"].values)
        names += grid["alias_name"].values.tolist()
    if "left_out_label" in grid:
        labels += buses.codec.decode(grid["left_out_label"].values)
        names += [""] * grid.sizes["left_out"]
    finder = BusFinder(labels, names)
    values: dict[str, dict[Hashable, float]] = {column: {} for column in columns}
    seen: dict[int, Row] = {}
    for row in table.rows:
        if (found := finder.find(row, table.problems)) is None:
            continue
        try:
            node = buses.position(labels[found], row.place)
        except GridsecError as error:
            table.problems.append(str(error))
            continue
        if seen.setdefault(node, row) is not row:
            table.problems.append(
                f"{row.place} is a duplicate of {seen[node].place}, as both are for bus {buses.describe([node])} "
                "or one that closed switches join to it; give one row for each"
            )
        for column in row.cells.keys() & values.keys():
            values[column][buses.labels[node]] = row.cells[column]
    raise_problems(table.subject, table.problems)
    return {column: given for column, given in values.items() if given}


def _from_frame(source: Any, subject: str) -> _Sheet:
    if isinstance(source, list | dict):
        try:
            source = pd.DataFrame(source)
        except (TypeError, ValueError) as error:
            raise GridsecError(f"{subject} cannot be read as a DataFrame: {error}") from error
    if not isinstance(source, pd.DataFrame):
        raise GridsecError(f"{subject} must be a DataFrame or the name of a file, not a {type(source).__name__}")
    places = [f"row {index}" for index in source.index]
    if _column_name(source.index.name) == "bus" and "bus" not in map(_column_name, source.columns):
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
    return len(names.intersection(known)) if "bus" in names else 0


def _column_name(cell: Any) -> str:
    return "" if cell is None else re.sub(r"[\s_-]+", "_", clean(str(cell)).lower())


def _header_problems(header: list[Any], names: list[str], known: list[str]) -> list[str]:
    problems = [f"the column {name!r} appears twice; remove one" for name in known if names.count(name) > 1]
    for cell, name in zip(header, names, strict=True):
        if name and name not in known:
            hint = suggestion(name, known)
            problems.append(
                f"the column {str(cell)!r} is unknown; remove it, or use one of {', '.join(known)}"
                + (f".{hint}" if hint else "")
            )
    return problems


def _filled_rows(sheet: _Sheet, names: list[str], known: list[str], problems: list[str]) -> list[Row]:
    rows = []
    for place, cells in sheet.rows:
        filled = {i: value for i, cell in enumerate(cells) if (value := _content(cell)) is not None}
        # pandas writes its row numbers as a first column with no header.
        if not names[0] and str(filled.get(0)).isdigit():
            del filled[0]
        if stray := [value for i, value in filled.items() if i >= len(names) or not names[i]]:
            problems.append(
                f"{place} has {str(stray[0])!r} under no header; remove it, or if it is part of a number with a "
                "decimal comma, separate the columns by semicolons"
            )
        elif filled and names.index("bus") not in filled:
            problems.append(f"{place} has no bus; give one, or remove the row")
        elif filled:
            rows.append(Row(place, {names[i]: value for i, value in filled.items() if names[i] in known}))
    return rows


def _content(cell: Any) -> Any:
    """A cell's value, or None if it is empty."""
    if isinstance(cell, str):
        text = clean(cell)
        return None if text.lower() in _NOT_GIVEN else text
    return None if pd.api.types.is_scalar(cell) and pd.isna(cell) else plain(cell)

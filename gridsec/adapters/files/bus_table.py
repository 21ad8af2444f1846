"""The buses of a user's table: which one each row means, and the table of values for each bus."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from gridsec.adapters.files.cells import clean
from gridsec.adapters.files.table import InputTable, Row, read_table
from gridsec.errors import GridsecError, raise_problems, suggestion, warn
from gridsec.grid.buses import Buses
from gridsec.grid.groups import group_of
from gridsec.grid.naming import level_of
from gridsec.notes import Caution, Note, listing
from gridsec.options import OPTIONS

FLAG_COLUMNS = ("candidate", "installed", "attackable")
"""The columns of the bus table that say yes or no."""

INFINITE_COLUMNS = tuple(name for name, option in OPTIONS.items() if option.by_bus and option.may_be_infinite)
"""The columns that may hold ``inf``. An infinite alarm switches its channel off."""

REMARK_COLUMNS = ("vn_kv", "load_mw")
"""What the table to start from says of each bus, besides its name."""

_YES_BY_DEFAULT = ("candidate", "attackable")

_FORMULA_GUARD = re.compile(r"""(^|;)'(?=[\s"]*[-+=@])""")
"""The apostrophe that keeps a spreadsheet from running a name in a CSV file as a formula."""

_WHOLE_NUMBER = re.compile(r"\+?(?P<sign>-?)0*(?P<digits>\d+)(?:[.,](?:0{1,2}|0{4,}))?")
"""Spreadsheets write 7 as 7.0 or 7,00. Three zeros may be thousands, so they are not taken."""

_MOST_SUGGESTIONS = 10
"""Each suggestion searches all names, which takes too long for a table that is wrong throughout."""


class BusFinder:
    """Finds the bus that a row means, as its position among the given labels and names.

    A table's numbers are all labels, or else all names; other text may be either. A row for a bus that was not read,
    such as one above the header, is added to the table's problems.
    """

    goes_by_name: bool
    """True if the table's numbers are read as names."""
    notes: list[Note]

    def __init__(self, labels: Sequence[Hashable], names: Sequence[str], table: InputTable) -> None:
        self._labels = labels
        self._names = names
        self._key = table.key
        self._listed = listing(filter(None, names) if table.key == "bus_name" else labels) or "unnamed"
        self._by_label: dict[str, list[int]] = defaultdict(list)
        self._by_name: dict[str, list[int]] = defaultdict(list)
        self._by_loose_name: dict[str, list[int]] = defaultdict(list)
        for i, (label, name) in enumerate(zip(labels, names, strict=True)):
            self._by_label[clean(str(label))].append(i)
            self._by_name[clean(name)].append(i)
            self._by_loose_name[_loose(name)].append(i)

        lost = [problem for row, problem in table.unread if self._labelled(row) or self.named(row)]
        table.problems.extend(dict.fromkeys(lost))
        numbers_as_names = self._numbers_as_names(table)
        self.goes_by_name = table.key == "bus_name" or numbers_as_names is not None
        self.notes = [note for note in (numbers_as_names, self._disagreeing_names(table)) if note is not None]

    def find(self, row: Row, problems: list[str]) -> int | None:
        """Return the position of the row's bus, or add a problem and return None."""
        cell = str(row.cells["bus"])
        is_number = bool(_WHOLE_NUMBER.fullmatch(cell))
        may_be_label = self._key != "bus_name" and not (self.goes_by_name and is_number)
        may_be_name = self.goes_by_name or (self._key == "bus" and not is_number)
        found = self._labelled(row) if may_be_label else []
        if not found and may_be_name:
            found = self.named(row)
        if len(found) == 1:
            return found[0]

        if found:
            buses = listing(repr(self._labels[i]) for i in found)
            problem = f"{cell!r} fits the buses {buses}; give one label"
        elif self.named(row):
            problem = (
                f"{cell!r} is a bus's name and no label, but the table's numbers are read as labels; "
                "use one numbering throughout"
            )
        else:
            what = {"bus_name": "name", "bus_label": "label"}.get(self._key, "label or name")
            problem = f"there is no bus with the {what} {cell!r}; the buses are {self._listed}"
            hint = "" if cell.isdigit() or len(problems) > _MOST_SUGGESTIONS else suggestion(cell, self._by_name)
            if hint:
                problem += f".{hint}"
        problems.append(f"{row.place}: {problem}")
        return None

    def named(self, row: Row) -> list[int]:
        """Return the positions of the buses named as the row's ``bus``, if need be in other capitals or spacing."""
        return _look_up(self._by_name, row) or self._by_loose_name.get(_loose(str(row.cells["bus"])), [])

    def is_set(self, row: Row) -> bool:
        """Return whether a row is for a voltage level or a group of buses, and not for a bus that is called so."""
        cell = str(row.cells["bus"])
        return bool(level_of(cell) or group_of(cell)) and not (self._labelled(row) or self.named(row))

    def _labelled(self, row: Row) -> list[int]:
        return _look_up(self._by_label, row)

    def _numbers_as_names(self, table: InputTable) -> Note | None:
        """Return a caution if the numbers in a column ``bus`` must be names: all are, and some is no label."""
        if table.key != "bus":
            return None
        numbered = [row for row in table.rows if _WHOLE_NUMBER.fullmatch(str(row.cells["bus"]))]
        no_label = [row.cells["bus"] for row in numbered if not self._labelled(row)]
        if not no_label or not all(map(self.named, numbered)):
            return None
        return Caution(
            "numbers_read_as_names",
            "The numbers in {table} are read as the buses' names, as all are names and {number} is no label",
            advice="call the column bus_name to confirm that.",
            table=table.subject,
            number=str(no_label[0]),
        )

    def _disagreeing_names(self, table: InputTable) -> Note | None:
        """Return a caution if the name beside a label is that of another bus, as after a renumbering."""
        if self.goes_by_name:
            return None
        rows = []
        for row in table.rows:
            name = row.cells.get("bus_name")
            if name is None:
                continue
            labelled = self._labelled(row)
            named = self.named(Row(row.place, {"bus": name}))
            if len(labelled) != 1 or not named:
                continue
            bus = labelled[0]
            # A spreadsheet may have taken the zeros off the bus's own name.
            if bus not in named and self._names[bus].lstrip("0") != name:
                rows.append(f"{row.place} is for bus {self._labels[bus]}, but {name!r} is bus {self._labels[named[0]]}")
        if not rows:
            return None
        return Caution(
            "table_names_disagree",
            "In {table}, the column bus_name names other buses than those that count: {rows:2}.",
            advice="Remove the other column if the names are right, and bus_name if not.",
            table=table.subject,
            rows=rows,
        )


def _look_up(index: Mapping[str, list[int]], row: Row) -> list[int]:
    """Return the entry for a row's bus as it is written, or else as it was before a spreadsheet saved it."""
    text = str(row.cells["bus"])
    if text in index:
        return index[text]
    whole = _WHOLE_NUMBER.fullmatch(text)
    original = whole["sign"] + whole["digits"] if whole else _FORMULA_GUARD.sub(r"\1", text)
    return index.get(original, [])


def _loose(name: str) -> str:
    return " ".join(clean(name).casefold().split())


def _values_of_sets(
    rows: Sequence[Row], columns: Sequence[str], buses: Buses, problems: list[str]
) -> dict[str, dict[Hashable, float]]:
    """Return each column's values by label from rows for levels and groups. Two that disagree are a problem."""
    values: dict[str, dict[Hashable, float]] = {column: {} for column in columns}
    for row in rows:
        try:
            labels = buses.labels_at(buses.positions(str(row.cells["bus"]), row.place))
        except GridsecError as error:
            problems.append(str(error))
            continue
        for column in [column for column in columns if column in row.cells]:
            value = row.cells[column]
            disagreeing = [label for label in labels if values[column].setdefault(label, value) != value]
            if disagreeing:
                problems.append(
                    f"{row.place} gives bus {listing(disagreeing, 4)} another {column} than an earlier row; part them"
                )
    return values


def read_bus_table(source: Any, grid: xr.Dataset, columns: Sequence[str]) -> dict[str, dict[Hashable, float]]:
    """Return, for each of ``columns`` that has a value in the table, its values by the grid's bus labels.

    Where ``candidate`` or ``attackable`` only ever says no, it means all the other buses. A row for a voltage level or
    a group, such as ``zone 11``, holds at those of its buses that have no value of their own.
    """
    table = read_table(
        source,
        "the bus table",
        numeric=[column for column in columns if column not in FLAG_COLUMNS],
        flags=[column for column in columns if column in FLAG_COLUMNS],
        textual=("bus_name",),
        remarks=REMARK_COLUMNS,
        infinite=INFINITE_COLUMNS,
    )
    buses = Buses(grid)
    directory = buses.directory
    labels = [*directory.nodes, *directory.left_out]
    finder = BusFinder(labels, [directory.names.get(label, "") for label in labels], table)
    values: dict[str, dict[Hashable, float]] = {column: {} for column in columns}
    first_row: dict[int, Row] = {}
    rows_of_sets = []
    for row in table.rows:
        if table.key == "bus" and finder.is_set(row):
            rows_of_sets.append(row)
            continue
        found = finder.find(row, table.problems)
        filled = row.cells.keys() & values.keys()
        # A row with no value says nothing, so its bus may be fused with another or left out.
        if found is None or not filled:
            continue
        try:
            node = buses.position(labels[found], row.place)
        except GridsecError as error:
            table.problems.append(str(error))
            continue
        if first_row.setdefault(node, row) is not row:
            table.problems.append(
                f"{row.place} is a duplicate of {first_row[node].place}, as both are for bus {buses.describe([node])} "
                "or one that closed switches join to it; give one row for each"
            )
        for column in filled:
            values[column][buses.labels[node]] = row.cells[column]
    for column, of_sets in _values_of_sets(rows_of_sets, columns, buses, table.problems).items():
        values[column] = of_sets | values[column]
    raise_problems(table.subject, table.problems)

    for column in _YES_BY_DEFAULT:
        flags = values.get(column)
        if flags and not any(flags.values()):
            values[column] = dict.fromkeys(buses.labels_at(buses.visible), 1.0) | flags
    # These values join no list of assumptions, so a warning is the only way to tell the user.
    for note in table.notes + finder.notes:
        warn(note)
    return {column: given for column, given in values.items() if given}

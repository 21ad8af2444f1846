"""Which bus each row of a table means.

The command line's table of values for each bus.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from gridsec.adapters.files.cells import clean
from gridsec.adapters.files.table import InputTable, Row, read_table
from gridsec.errors import GridsecError, raise_problems, suggestion, warn_of_cautions
from gridsec.grid.buses import Buses
from gridsec.notes import Caution, listing

_FORMULA_GUARD = re.compile(r"""(^|;)'(?=[\s"]*[-+=@])""")
"""The apostrophe that keeps a spreadsheet from running a name in a CSV file as a formula."""

_MOST_SUGGESTIONS = 10
"""Each one searches all names, which takes too long for a table that is wrong throughout."""

_WHOLE = re.compile(r"\+?(-?)0*(\d+)(?:[.,](?:0{1,2}|0{4,}))?")
"""Spreadsheets write 7 as 7.0 or 7,00. Three zeros may be thousands, so they are not taken."""


class BusFinder:
    """Finds the bus that a row means.

    A table's numbers are all labels, or else all names; other text may be either. A row for a bus that was not read,
    such as one above the header, is added to the table's problems.
    """

    def __init__(self, labels: Sequence[Hashable], names: Sequence[str], table: InputTable) -> None:
        self._labels, self._names, self._key = labels, names, table.key
        self._listed = listing(filter(None, names) if table.key == "bus_name" else labels) or "unnamed"
        self._by_label: dict[str, list[int]] = defaultdict(list)
        self._by_name: dict[str, list[int]] = defaultdict(list)
        self._by_loose_name: dict[str, list[int]] = defaultdict(list)
        for i, (label, name) in enumerate(zip(labels, names, strict=True)):
            self._by_loose_name[_loose(name)].append(i)
            self._by_label[clean(str(label))].append(i)
            self._by_name[clean(name)].append(i)
        lost = [problem for row, problem in table.unread if self._lookup(self._by_label, row) or self.named(row)]
        table.problems.extend(dict.fromkeys(lost))
        numbered = [row for row in table.rows if _WHOLE.fullmatch(str(row.cells["bus"]))]
        no_label = [row.cells["bus"] for row in numbered if not self._lookup(self._by_label, row)]
        self.goes_by_name = table.key == "bus_name" or (
            table.key == "bus" and bool(no_label) and all(map(self.named, numbered))
        )
        self.notes: list[str] = []
        if self.goes_by_name and table.key == "bus":
            self.notes.append(
                Caution(
                    f"The numbers in {table.subject} are read as the buses' names, as all are names and "
                    f"{no_label[0]} is no label; call the column bus_name to confirm that."
                )
            )

        if at_odds := [text for row in table.rows if (text := self._disagreement(row))]:
            self.notes.append(
                Caution(
                    f"In {table.subject}, the column bus_name names other buses than those that count: "
                    f"{listing(at_odds, 2)}. Remove the other column if the names are right, and bus_name if not."
                )
            )

    def _disagreement(self, row: Row) -> str:
        """Where the name beside a label is that of another bus, as after a renumbering, what to tell the user."""
        if self.goes_by_name or (name := row.cells.get("bus_name")) is None:
            return ""
        found, named = self._lookup(self._by_label, row), self.named(Row(row.place, {"bus": name}))
        # A spreadsheet may have taken the zeros off the bus's own name.
        if len(found) != 1 or not named or found[0] in named or self._names[found[0]].lstrip("0") == name:
            return ""
        return f"{row.place} is for bus {self._labels[found[0]]}, but {name!r} is bus {self._labels[named[0]]}"

    def named(self, row: Row) -> list[int]:
        """The positions of the buses with the row's ``bus`` as their name, if need be in other capitals or spacing."""
        return self._lookup(self._by_name, row) or self._by_loose_name.get(_loose(str(row.cells["bus"])), [])

    def find(self, row: Row, problems: list[str]) -> int | None:
        """The position of the row's bus, or None and a problem."""
        cell = str(row.cells["bus"])
        is_number = _WHOLE.fullmatch(cell)
        found = (
            [] if self._key == "bus_name" or (self.goes_by_name and is_number) else self._lookup(self._by_label, row)
        )
        if not found and (self.goes_by_name or (self._key == "bus" and not is_number)):
            found = self.named(row)
        if len(found) == 1:
            return found[0]
        if found:
            buses = listing(repr(self._labels[i]) for i in found)
            problems.append(f"{row.place}: {cell!r} fits the buses {buses}; give one label")
        elif self.named(row):
            problems.append(
                f"{row.place}: {cell!r} is a bus's name and no label, but the table's numbers are read as labels; "
                "use one numbering throughout"
            )
        else:
            what = {"bus_name": "name", "bus_label": "label"}.get(self._key, "label or name")
            hint = "" if cell.isdigit() or len(problems) > _MOST_SUGGESTIONS else suggestion(cell, self._by_name)
            problems.append(
                f"{row.place}: there is no bus with the {what} {cell!r}; "
                f"the buses are {self._listed}" + (f".{hint}" if hint else "")
            )
        return None

    @staticmethod
    def _lookup(index: Mapping[str, list[int]], row: Row) -> list[int]:
        text = str(row.cells["bus"])
        whole = _WHOLE.fullmatch(text)
        return index.get(text) or index.get(whole[1] + whole[2] if whole else _FORMULA_GUARD.sub(r"\1", text), [])


def _loose(name: str) -> str:
    return " ".join(clean(name).casefold().split())


FLAG_COLUMNS = ("candidate", "installed", "attackable")
INFINITE_COLUMNS = ("alarm_mw", "alarm_mhz")
"""An infinite alarm switches the channel off."""
REMARK_COLUMNS = ("vn_kv", "load_mw")
"""What the table to start from says of each bus, besides its name."""

_ALL_BY_DEFAULT = ("candidate", "attackable")


def read_bus_table(source: Any, grid: xr.Dataset, columns: Sequence[str]) -> dict[str, dict[Hashable, float]]:
    """For each of ``columns`` that has a value in the table, a mapping from the grid's bus labels to values.

    Where ``candidate`` or ``attackable`` only ever says no, it means all the other buses.
    """
    flags = [column for column in columns if column in FLAG_COLUMNS]
    numeric = [column for column in columns if column not in flags]
    table = read_table(
        source,
        "the bus table",
        numeric=numeric,
        flags=flags,
        textual=("bus_name",),
        remarks=REMARK_COLUMNS,
        infinite=INFINITE_COLUMNS,
    )
    buses = Buses(grid)
    directory = buses.directory
    labels = [*directory.nodes, *directory.left_out]
    finder = BusFinder(labels, [directory.names.get(label, "") for label in labels], table)
    values: dict[str, dict[Hashable, float]] = {column: {} for column in columns}
    seen: dict[int, Row] = {}
    for row in table.rows:
        # A row with no value says nothing, so its bus may be fused with another or left out.
        if (found := finder.find(row, table.problems)) is None or not row.cells.keys() & values.keys():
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
    for column in _ALL_BY_DEFAULT:
        if (marks := values.get(column)) and not any(marks.values()):
            values[column] = dict.fromkeys(buses.labels_at(buses.visible), 1.0) | marks
    # These values join no list of assumptions, so a warning is the only way to tell the user.
    warn_of_cautions(map(Caution, table.notes + finder.notes))
    return {column: given for column, given in values.items() if given}

"""The user's bus labels: how a Dataset stores them, how a message shows them, and how they map to positions."""

import ast
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, warn
from gridsec.grid.groups import LOADS, PLANTS, Group, has_plant, stored_groups
from gridsec.grid.naming import SETS, Directory, Meant, argument_error, is_number
from gridsec.notes import Note, listing


def plain(label: Any) -> Hashable:
    """Return a label with numpy's scalars turned into Python's."""
    if isinstance(label, tuple):
        return tuple(plain(part) for part in label)
    return label.item() if isinstance(label, np.generic) else label


def _is_literal(label: Hashable) -> bool:
    try:
        return bool(ast.literal_eval(repr(label)) == label)
    except (ValueError, SyntaxError):
        return False


@dataclass(frozen=True)
class LabelCodec:
    """Stores labels in an array that netCDF can hold.

    Integers and texts are stored as they are, and tuples or a mixture as Python literals. Any other object is kept
    itself, which works in memory alone.
    """

    kind: str
    """``"integer"``, ``"text"``, ``"literal"`` or ``"object"``."""

    @classmethod
    def fitting(cls, labels: Iterable[Hashable]) -> "LabelCodec":
        """Return the simplest codec for these labels."""
        labels = [plain(label) for label in labels]
        if all(type(label) is int and abs(label) < 2**63 for label in labels):
            return cls("integer")
        if all(type(label) is str for label in labels):
            return cls("text")
        return cls("literal" if all(map(_is_literal, labels)) else "object")

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "LabelCodec":
        """Return the codec that a grid or a result was made with."""
        return cls(dataset.attrs.get("labels", "object"))

    def encode(self, labels: Iterable[Hashable]) -> np.ndarray:
        """Return the array that stands for these labels."""
        labels = [plain(label) for label in labels]
        if self.kind == "object":
            return np.fromiter(labels, dtype=object, count=len(labels))
        if self.kind == "literal":
            return np.array([repr(label) for label in labels], dtype=str)
        return np.array(labels, dtype=np.int64 if self.kind == "integer" else str)

    def decode(self, stored: np.ndarray) -> list[Hashable]:
        """Return the labels that an array stands for."""
        labels = stored.tolist()
        return [ast.literal_eval(label) for label in labels] if self.kind == "literal" else labels


def _is_other_number(label: object, name: str) -> bool:
    """Return whether a bus's name is a number that a reader could take for another bus's label."""
    return is_number(name) and name != str(label)


def describe_bus(label: Hashable, name: str) -> str:
    """Return a bus as messages show it: ``4 ("North")``, or ``7 (named "8")`` if its name is a number too."""
    if not name or name == str(label):
        return str(label)
    return f'{label} (named "{name}")' if is_number(name) else f'{label} ("{name}")'


def describe_buses(labels: Iterable[Hashable], names: Iterable[str], most: int = 12) -> str:
    """Return up to ``most`` buses for a message. Two numberings are kept apart, as in ``7, 15 (named "8", "16")``."""
    labels = list(labels)
    names = list(names)
    if len(labels) > 1 and all(map(is_number, names)) and any(map(_is_other_number, labels, names)):
        quoted = ", ".join(f'"{name}"' for name in names[:most])
        more = f" and {len(labels) - most} more" if len(labels) > most else ""
        return f"{listing(labels[:most], most)} (named {quoted}){more}"
    return listing(map(describe_bus, labels, names), most)


def numbering_note(labels: Iterable[Hashable], names: Iterable[str]) -> str:
    """Return a note on which of a bus's two numbers is its label, or an empty text where no bus has two."""
    for label, name in zip(labels, names, strict=True):
        if _is_other_number(label, name):
            return Note(
                "two_numberings",
                "A bus goes by its label: its index or number in the grid's data. Its name is another number: "
                'bus {label} is named "{name}".',
                label=str(label),
                name=name,
            )
    return ""


class Buses:
    """Translates between the user's buses and positions along a grid's ``bus`` dimension.

    Where a method takes an ``argument``, that is the keyword in which the user gave the buses, for its messages.
    """

    def __init__(self, grid: xr.Dataset) -> None:
        self.codec = LabelCodec.of(grid)
        self._grid = grid
        self.labels = self._stored("bus")
        self.names: list[str] = grid["bus_name"].values.tolist()
        self.hidden: np.ndarray = grid["hidden"].values.astype(bool)
        self.visible: np.ndarray = np.flatnonzero(~self.hidden)
        self._positions = {label: i for i, label in enumerate(self.labels)}
        self._aliases = dict(zip(self._stored("alias_label"), self._stored("alias_bus"), strict=True))

    def _stored(self, variable: str) -> list[Hashable]:
        return self.codec.decode(self._grid[variable].values) if variable in self._grid.variables else []

    def by_label(self, labels: str, values: str) -> dict[Hashable, Any]:
        """Return the variable ``values`` by the labels in the variable ``labels``. It is empty if either is absent."""
        if labels not in self._grid.variables or values not in self._grid.variables:
            return {}
        return dict(zip(self._stored(labels), self._grid[values].values.tolist(), strict=True))

    @cached_property
    def directory(self) -> Directory:
        """Every bus of the input, for looking up what the user wrote."""
        nodes = {self.labels[i]: i for i in self.visible.tolist()}
        names = {label: self.names[i] for label, i in nodes.items()}
        nodes |= {alias: nodes[label] for alias, label in self._aliases.items() if label in nodes}
        left_out = self.by_label("left_out_label", "left_out_reason")
        other_names = self.by_label("input_label", "input_name") | self.by_label("alias_label", "alias_name")
        names |= {label: other_names.get(label, "") for label in (*nodes, *left_out) if label not in names}
        kv = np.where(self.hidden, np.nan, self._grid["vn_kv"].values) if "vn_kv" in self._grid else None
        return Directory(nodes, left_out, names, kv, self.groups)

    @cached_property
    def groups(self) -> list[Group]:
        """The grid's areas, zones and the like, its plants and its loads. A union holds those of all its conditions."""
        groups = stored_groups(self._grid, self._stored("member_label"))
        if self._grid.attrs.get("content") == "union":
            return groups
        marks = {PLANTS: has_plant(self._grid, self.positions_in("machine_bus")), LOADS: self.load > 0}
        for kind, is_member in marks.items():
            groups.append(Group(kind, "", "", list(self.labels_at(np.flatnonzero(is_member & ~self.hidden)))))
        return groups

    @property
    def load(self) -> np.ndarray:
        """The load at each position, in MW."""
        return self._grid["load"].values

    def positions_in(self, variable: str) -> np.ndarray:
        """Return the positions of the labels in a variable such as ``from_bus``, with -1 for an unknown label."""
        return np.array([self._positions.get(label, -1) for label in self._stored(variable)], dtype=int)

    @cached_property
    def ends(self) -> np.ndarray:
        """The positions of each branch's two buses."""
        ends = np.column_stack([self.positions_in("from_bus"), self.positions_in("to_bus")])
        ends.flags.writeable = False
        return ends

    def find(self, items: Iterable[Any], argument: str) -> list[Meant]:
        """Return the buses that each label, name, voltage level or group in ``argument`` stands for."""
        return self.directory.find(map(plain, items), argument)

    def position(self, bus: Any, argument: str) -> int:
        """Return the position of the one bus that the user named in ``argument``."""
        positions = self.find([bus], argument)[0].positions
        if len(positions) > 1:
            raise argument_error(argument, f"{bus!r} stands for {len(positions)} buses; give one")
        return positions[0]

    def positions(self, buses: Any, argument: str, *, distinct: bool = True) -> list[int]:
        """Return the positions of one bus or several, each once. With ``distinct``, a node named twice is an error."""
        found = self.find(self.as_items(buses), argument)
        self.check_name_column(getattr(buses, "name", None), found, argument)
        if distinct:
            self._check_distinct(found, argument)
        return list(dict.fromkeys(position for meant in found for position in meant.positions))

    def as_items(self, buses: Any) -> Iterable[Any]:
        """Return one bus or several as several. A tuple may be either."""
        if isinstance(buses, xr.DataArray):
            buses = buses.values
        if isinstance(buses, np.ndarray):
            buses = buses.tolist()
        is_single = isinstance(buses, str) or not isinstance(buses, Iterable)
        if is_single or (isinstance(buses, tuple | frozenset) and self._is_label(buses)):
            return [buses]
        return buses

    def _check_distinct(self, found: Sequence[Meant], argument: str) -> None:
        """Refuse a node that is named twice. A voltage level or a group may cover one that is named on its own too."""
        named: dict[int, Any] = {}
        for given, kind, positions in found:
            if kind in SETS:
                continue
            position = positions[0]
            if position in named:
                is_fused = self.labels[position] in self._aliases.values()
                if named[position] == given or not is_fused:
                    raise GridsecError(
                        f"{argument} names bus {self.labels[position]} twice; give each bus once", keywords=[argument]
                    )
                raise argument_error(
                    argument,
                    f"buses {named[position]} and {given} are one node, joined by closed switches; give one of them",
                )
            named[position] = given

    def check_name_column(self, column: Any, found: Sequence[Meant], argument: str) -> None:
        """Warn if items that come from a ``column`` of names were read as the labels of other buses.

        pandapower's own cases hold whole numbers in ``net.bus.name``, which pass for labels.
        """
        if not (isinstance(column, str) and column in ("name", "bus_name")):
            return
        for given, kind, positions in found:
            if kind == "label" and self.names[positions[0]] != str(given) and self.directory.named(str(given)):
                warn(
                    f"{argument} comes from a column of names, but its {given!r} is read as a label, which is bus "
                    f"{self.describe(positions)}; to go by names, write 'name:' before each, as in "
                    "'name:' + net.bus.name.astype(str)"
                )
                return

    def labels_at(self, positions: Iterable[int]) -> tuple[Hashable, ...]:
        """Return the labels at these positions."""
        return tuple(self.labels[i] for i in positions)

    def describe(self, positions: Iterable[int], most: int = 12) -> str:
        """Return the buses at these positions with their names, for a message."""
        positions = list(positions)
        return describe_buses(self.labels_at(positions), (self.names[i] for i in positions), most)

    def in_words(self, positions: Iterable[int], most: int = 12) -> str:
        """Return the buses at these positions for a sentence, such as ``bus 4 ("North")`` or ``buses 4, 7``."""
        positions = list(positions)
        return f"{'bus' if len(positions) == 1 else 'buses'} {self.describe(positions, most)}"

    def _is_label(self, label: Any) -> bool:
        try:
            return label in self._positions
        except TypeError:
            return False

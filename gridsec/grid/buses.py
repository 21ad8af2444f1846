"""The user's bus labels: how a Dataset stores them, and how they map to positions."""

import ast
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, warn
from gridsec.grid.naming import Directory, Meant, is_number
from gridsec.notes import listing


def plain(label: Any) -> Hashable:
    """A label with numpy's scalars turned into Python's."""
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

    @classmethod
    def fitting(cls, labels: Iterable[Hashable]) -> "LabelCodec":
        """The simplest codec for these labels."""
        labels = [plain(label) for label in labels]
        if all(type(label) is int and abs(label) < 2**63 for label in labels):
            return cls("integer")
        if all(type(label) is str for label in labels):
            return cls("text")
        return cls("literal" if all(map(_is_literal, labels)) else "object")

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "LabelCodec":
        """The codec that a grid or a result was made with."""
        return cls(dataset.attrs.get("labels", "object"))

    def encode(self, labels: Iterable[Hashable]) -> np.ndarray:
        """The array that stands for these labels."""
        labels = [plain(label) for label in labels]
        if self.kind == "object":
            return np.fromiter(labels, dtype=object, count=len(labels))
        if self.kind == "literal":
            return np.array([repr(label) for label in labels], dtype=str)
        return np.array(labels, dtype=np.int64 if self.kind == "integer" else str)

    def decode(self, stored: np.ndarray) -> list[Hashable]:
        """The labels that an array stands for."""
        labels = stored.tolist()
        return [ast.literal_eval(label) for label in labels] if self.kind == "literal" else labels


def _is_rival(label: object, name: str) -> bool:
    """Whether a bus's name is a number that a reader could take for a label."""
    return is_number(name) and name != str(label)


def describe_bus(label: Hashable, name: str) -> str:
    """A bus as messages and summaries show it: ``4 ("North")``, or ``7 (named "8")`` if its name is a number too."""
    if not name or name == str(label):
        return str(label)
    return f'{label} ({"named " * is_number(name)}"{name}")'


def describe_buses(labels: Iterable[Hashable], names: Iterable[str], most: int = 12) -> str:
    """Several buses. Two numberings are kept apart, as in ``7, 15 (named "8", "16")``."""
    labels, names = list(labels), list(names)
    if len(labels) > 1 and all(map(is_number, names)) and any(map(_is_rival, labels, names)):
        quoted = ", ".join(f'"{name}"' for name in names[:most])
        more = f" and {len(labels) - most} more" * (len(labels) > most)
        return f"{listing(labels[:most], most)} (named {quoted}){more}"
    return listing(map(describe_bus, labels, names), most)


def numbering_note(labels: Iterable[Hashable], names: Iterable[str]) -> str:
    """A sentence on which number is which, or nothing where no bus has two."""
    for label, name in zip(labels, names, strict=True):
        if _is_rival(label, name):
            return (
                "A bus goes by its label: its index or number in the grid's data. Its name is another number: "
                f'bus {label} is named "{name}".'
            )
    return ""


class Buses:
    """Translates between the user's buses and positions along a grid's ``bus`` dimension."""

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
        """One variable of the grid by the labels in another. Empty if the grid lacks them."""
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
        others = self.by_label("input_label", "input_name") | self.by_label("alias_label", "alias_name")
        names |= {label: others.get(label, "") for label in (*nodes, *left_out) if label not in names}
        kv = np.where(self.hidden, np.nan, self._grid["vn_kv"].values) if "vn_kv" in self._grid else None
        return Directory(nodes, left_out, names, kv)

    @property
    def load(self) -> np.ndarray:
        """The MW at each position."""
        return self._grid["load"].values

    def positions_in(self, variable: str) -> np.ndarray:
        """The positions of the labels that a variable of the grid holds, such as ``from_bus``; -1 for a stray one."""
        return np.array([self._positions.get(label, -1) for label in self._stored(variable)], dtype=int)

    @property
    def ends(self) -> np.ndarray:
        """The positions of each branch's two buses."""
        return np.column_stack([self.positions_in("from_bus"), self.positions_in("to_bus")])

    def find(self, items: Iterable[Any], argument: str) -> list[Meant]:
        """The buses that each label, name or voltage level in ``argument`` stands for."""
        return self.directory.find(map(plain, items), argument)

    def position(self, bus: Any, argument: str) -> int:
        """The position of the one bus that the user named in ``argument``."""
        positions = self.find([bus], argument)[0].positions
        if len(positions) > 1:
            raise GridsecError(f"{argument}: {bus!r} stands for {len(positions)} buses; give one")
        return positions[0]

    def positions(self, buses: Any, argument: str, *, distinct: bool = True) -> list[int]:
        """The positions of one bus or several. A node named twice is an error, or else is kept once."""
        column = getattr(buses, "name", None)
        if isinstance(buses, xr.DataArray):
            buses = buses.values
        if isinstance(buses, np.ndarray):
            buses = buses.tolist()
        single = isinstance(buses, str) or not isinstance(buses, Iterable)
        if single or (isinstance(buses, tuple | frozenset) and self._is_label(buses)):
            buses = [buses]
        found = self.find(buses, argument)
        self.check_name_column(column, found, argument)
        named: dict[int, Any] = {}
        for given, kind, (position, *_) in found:
            if kind == "level":
                continue
            if distinct and position in named:
                if named[position] == given or position not in map(self._positions.get, self._aliases.values()):
                    raise GridsecError(f"{argument} names bus {self.labels[position]} twice; give each bus once")
                raise GridsecError(
                    f"{argument}: buses {named[position]} and {given} are one node, joined by closed switches; "
                    "give one of them"
                )
            named[position] = given
        return list(dict.fromkeys(position for meant in found for position in meant.positions))

    def check_name_column(self, column: Any, found: Sequence[Meant], argument: str) -> None:
        """pandapower's own cases hold whole numbers in ``net.bus.name``, which pass for labels."""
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
        """The labels at these positions."""
        return tuple(self.labels[i] for i in positions)

    def describe(self, positions: Iterable[int], most: int = 12) -> str:
        """The buses at these positions with their names, for a message."""
        positions = list(positions)
        return describe_buses(self.labels_at(positions), (self.names[i] for i in positions), most)

    def _is_label(self, label: Any) -> bool:
        try:
            return label in self._positions
        except TypeError:
            return False

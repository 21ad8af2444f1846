"""The user's bus labels: how a Dataset stores them, and how they map to positions."""

import ast
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, listing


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


def describe_bus(label: Hashable, name: str) -> str:
    """A bus as messages and summaries show it, such as ``4 ("North")``."""
    return f'{label} ("{name}")' if name else str(label)


class Buses:
    """Translates between the user's labels and positions along a grid's ``bus`` dimension."""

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

    def positions_in(self, variable: str) -> np.ndarray:
        """The positions of the labels that a variable of the grid holds, such as ``from_bus``; -1 for a stray one."""
        return np.array([self._positions.get(label, -1) for label in self._stored(variable)], dtype=int)

    def position(self, label: Any, argument: str) -> int:
        """The position of a bus that the user named in ``argument``."""
        label = plain(label)
        try:
            found = None if isinstance(label, bool) else self._positions.get(self._aliases.get(label, label))
        except TypeError:
            found = None
        if found is None or self.hidden[found]:
            raise GridsecError(f"{argument}: {self._why_unknown(label)}")
        return found

    def positions(self, labels: Any, argument: str, *, distinct: bool = True) -> list[int]:
        """The positions of one bus or several. A node named twice is an error, or else is kept once."""
        if isinstance(labels, xr.DataArray):
            labels = labels.values
        if isinstance(labels, np.ndarray):
            labels = labels.tolist()
        single = isinstance(labels, str) or not isinstance(labels, Iterable)
        if single or (isinstance(labels, tuple | frozenset) and self._is_label(labels)):
            labels = [labels]
        found: dict[int, Any] = {}
        for label in labels:
            position = self.position(label, argument)
            if distinct and position in found:
                if found[position] == label:
                    raise GridsecError(f"{argument} names bus {label} twice; give each bus once")
                raise GridsecError(
                    f"{argument}: buses {found[position]} and {label} are one node, joined by closed switches; "
                    "give one of them"
                )
            found[position] = label
        return list(found)

    def labels_at(self, positions: Iterable[int]) -> tuple[Hashable, ...]:
        """The labels at these positions."""
        return tuple(self.labels[i] for i in positions)

    def describe(self, positions: Iterable[int], most: int = 12) -> str:
        """The buses at these positions with their names, for a message."""
        return listing((describe_bus(self.labels[i], self.names[i]) for i in positions), most)

    def from_text(self, texts: Sequence[str]) -> list[Hashable]:
        """Labels as typed on a command line. A text that spells no label is passed on, for :meth:`position` to name."""
        known = [*self.labels, *self._aliases, *self._stored("left_out_label")]
        spelt: Mapping[str, Hashable] = {str(label): label for label in known}
        return [spelt.get(text.strip(), text.strip()) for text in texts]

    def _is_label(self, label: Any) -> bool:
        try:
            return label in self._positions
        except TypeError:
            return False

    def _why_unknown(self, label: Any) -> str:
        left_out = self._stored("left_out_label")
        if label in left_out:
            reason = self._grid["left_out_reason"].values[left_out.index(label)]
            return f"bus {label} is not in the model, as {reason}; choose another bus"
        named = [i for i in self.visible if self.names[i] == str(label)]
        hint = f" It is the name of bus {self.labels[named[0]]}, but buses go by their labels." if named else ""
        return f"there is no bus {label!r}; the buses are {listing(self.labels_at(self.visible))}.{hint}"

"""The circuits at a bus, found as people name them: by their label, or by the far bus and PSS/E's circuit identifier.

A grid from a PSS/E file has each identifier in its ``branch_name``, such as ``4-5 circuit 1``. So has every grid that
was stored from one, and a net that was read from one and saved.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.buses import Buses

_PSSE_NAME = re.compile(r"(\d+(?:-\d+){1,2}) circuit (.+)")
_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:[.,]0+)?")


class Route(NamedTuple):
    """What is said of one circuit at a bus. A circuit must fit every part that is given."""

    label: tuple[str, int] | None = None
    """Its table and its index, such as ``("line", 7)``. A graph's edge has none."""
    to_bus: Hashable | None = None
    ckt: str = ""


class Circuit(NamedTuple):
    """One line, transformer or edge, as it is seen from one of its nodes."""

    label: tuple[str, int] | None
    name: str
    ends: tuple[int, ...]
    """Its ends at this node, where 2 i is the first end of branch i and 2 i + 1 its second. As a rule there is one."""
    far: tuple[int, ...]
    """The nodes of its other terminals. A three-winding transformer has two."""
    ckt: str
    terminals: tuple[str, ...]
    """The identifier and the bus numbers in its PSS/E record. Both are empty if the grid is from another source."""
    n_parallel: int
    """How many equal circuits the grid holds as this one."""


class Circuits:
    """Finds the circuits at the buses of one grid."""

    def __init__(self, grid: xr.Dataset) -> None:
        self.buses = Buses(grid)
        self._ends = self.buses.ends
        self._tables = grid["branch_table"].values
        self._indices = grid["branch_index"].values
        self._names = grid["branch_name"].values
        self._n_parallel = grid["circuits"].values
        self._at_node: dict[int, list[Circuit]] = {}

    def node(self, bus: Hashable) -> int | None:
        """Return the position of the bus with this label, or None if this grid lacks it."""
        return self.buses.directory.nodes.get(bus)

    def has(self, label: tuple[str, int]) -> bool:
        """Return whether a circuit is in service anywhere in the grid."""
        return bool(np.any((self._tables == label[0]) & (self._indices == label[1])))

    def at(self, bus: Hashable) -> list[Circuit]:
        """Return the circuits at a bus, and at those that closed switches join to it."""
        node = self.node(bus)
        if node is None:
            return []
        if node not in self._at_node:
            by_element: dict[Hashable, list[int]] = {}
            for end in np.flatnonzero(self._ends.ravel() == node).tolist():
                table = self._tables[end // 2]
                identity = self._ends.ravel()[end ^ 1] if table == "edge" else self._indices[end // 2]
                by_element.setdefault((table, identity), []).append(end)
            self._at_node[node] = [self._circuit(node, ends) for ends in by_element.values()]
        return self._at_node[node]

    def fitting(self, bus: Hashable, route: Route) -> list[Circuit]:
        """Return the circuits at a bus that fit all that is said of one."""
        found = self.at(bus)
        if route.label is not None:
            found = [circuit for circuit in found if circuit.label == route.label]
        if route.to_bus is not None:
            found = [circuit for circuit in found if self.node(route.to_bus) in circuit.far]
        if route.ckt:
            is_singled_out = route.label is not None
            spelt_so = [circuit for circuit in found if circuit.ckt == route.ckt]
            found = spelt_so or [each for each in found if _may_be(each, route.ckt, is_singled_out=is_singled_out)]
        # Buses that closed switches join are one node, and each may have its own circuit 1 to the same far bus.
        between_these = [each for each in found if {str(bus), str(route.to_bus)} <= set(each.terminals)]
        return between_these or found

    def route_of(self, circuit: Circuit) -> Route:
        """Return all that can be said of a circuit."""
        far = self.buses.labels[circuit.far[0]] if circuit.far else None
        return Route(circuit.label, far, circuit.ckt)

    def _circuit(self, node: int, ends: list[int]) -> Circuit:
        branch = ends[0] // 2
        table = str(self._tables[branch])
        far = self._ends.ravel()[np.array(ends) ^ 1]
        if self.buses.hidden[far].any():  # the other windings lead on from the star point
            far = self._ends[(self._tables == table) & (self._indices == self._indices[branch])].ravel()
        name = str(self._names[branch])
        record = _PSSE_NAME.fullmatch(name)
        return Circuit(
            label=None if table == "edge" else (table, int(self._indices[branch])),
            name=name,
            ends=tuple(ends),
            far=tuple(other for other in dict.fromkeys(far.tolist()) if other != node and not self.buses.hidden[other]),
            ckt=record[2].strip() if record else "",
            terminals=tuple(record[1].split("-")) if record else (),
            n_parallel=int(self._n_parallel[branch]),
        )


def _may_be(circuit: Circuit, ckt: str, *, is_singled_out: bool) -> bool:
    """Return whether an identifier may be a circuit's, once a spreadsheet has had it as a number.

    A circuit with no identifier passes for circuit 1. Any other may be one that is out of service, or one of several
    that the grid holds as one, so only a label can say that it is meant.
    """
    if circuit.ckt:
        return _bare(circuit.ckt) == _bare(ckt)
    return is_singled_out or (_bare(ckt) == "1" and circuit.n_parallel == 1)


def _bare(ckt: str) -> str:
    number = _WHOLE_NUMBER.fullmatch(ckt)
    return number[1] if number else ckt.casefold()

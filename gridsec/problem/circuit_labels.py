"""The labels by which users know circuits, and the circuits that they name in ``outages`` and ``circuits``."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.files.channel_table import as_pair
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.naming import argument_error
from gridsec.grid.schema import is_graph
from gridsec.notes import listing
from gridsec.options import OPTIONS

CircuitLabel = tuple[Hashable, Hashable]
"""A circuit's table and index, such as ``("line", 7)``, or the two buses of a graph's edge."""


def circuit_label(grid: xr.Dataset, buses: Buses, ends: np.ndarray, branch: int) -> CircuitLabel:
    """Return the label of one row of the grid. ``ends`` holds the two buses of every row."""
    table = str(grid["branch_table"].values[branch])
    if table == "edge":
        first, second = buses.labels_at(ends[branch])
        return first, second
    return table, int(grid["branch_index"].values[branch])


def branch_labels(grid: xr.Dataset, buses: Buses) -> list[CircuitLabel]:
    """Return the label of each branch. The three windings of a transformer have the same."""
    if is_graph(grid):
        return [(buses.labels[first], buses.labels[second]) for first, second in buses.ends.tolist()]
    return list(zip(grid["branch_table"].values.tolist(), grid["branch_index"].values.tolist(), strict=True))


def branches_among(labels: Iterable[CircuitLabel], grid: xr.Dataset, buses: Buses) -> np.ndarray:
    """Return whether each branch has one of these labels. A graph's edge has no direction."""
    wanted = set(labels)
    if is_graph(grid):
        wanted |= {(second, first) for first, second in wanted}
    return np.array([label in wanted for label in branch_labels(grid, buses)], dtype=bool)


def labels_with_name(name: Any, grid: xr.Dataset) -> list[CircuitLabel]:
    """Return the labels of the circuits with this name, for a hint."""
    if not (isinstance(name, str) and name):
        return []
    rows = np.flatnonzero(grid["branch_name"].values == name)
    labels = [(str(grid["branch_table"].values[row]), int(grid["branch_index"].values[row])) for row in rows]
    return list(dict.fromkeys(labels))


def named_circuits(keyword: str, given: Any, grid: xr.Dataset, buses: Buses) -> list[CircuitLabel]:
    """Return the labels of the one circuit or the several in a keyword, and refuse any that the grid lacks.

    A circuit is a pair such as ``("line", 7)``, or a text as results and tables write it, such as ``"line:7"``.
    """
    every = "".join(f", or {word!r} for all" for word in OPTIONS[keyword].words)
    if not isinstance(given, Iterable):
        raise GridsecError(f"{keyword} must be a list such as [('line', 7)]{every}, not {given!r}", keywords=[keyword])
    labels = dict.fromkeys(branch_labels(grid, buses))
    has_edges = is_graph(grid)

    def find(circuit: Any) -> CircuitLabel | None:
        with suppress(TypeError, GridsecError):  # a part cannot be hashed, or is no bus
            spellings = _as_edge(circuit, buses) if has_edges else _as_element(circuit)
            return next((label for label in spellings if label in labels), None)
        return None

    circuits = [given] if isinstance(given, str) else list(given)
    if len(circuits) == 2:  # these may be the two parts of one circuit
        are_parts = not any(isinstance(each, tuple | list | np.ndarray) or find(each) for each in circuits)
        if are_parts or find(circuits):
            circuits = [tuple(circuits)]
    found = []
    for circuit in circuits:
        label = find(circuit)
        if label is None:
            raise argument_error(keyword, _why_unknown(circuit, grid, buses, f"{listing(labels, 6)}{every}"))
        found.append(label)
    return found


def _as_element(circuit: Any) -> list[CircuitLabel]:
    """Return the label that a line or a transformer would have, if it is written as one."""
    pair = as_pair(circuit)
    return [(str(pair[0]).lower(), pair[1])] if pair else []


def _as_edge(circuit: Any, buses: Buses) -> list[CircuitLabel]:
    """Return the labels that a graph's edge may have. It is written as a pair of buses, or as ``1:2``."""
    ends: Any = as_pair(circuit)
    if isinstance(circuit, str) and circuit.count(":") == 1:
        ends = [buses.directory.spelt.get(end.strip(), end) for end in circuit.split(":")]
    if ends is None:
        return []
    found = buses.find(ends, f"{circuit!r} is no circuit, which on a graph is a pair of buses")
    if any(len(end.positions) > 1 for end in found):
        return []
    first, second = buses.labels_at(end.positions[0] for end in found)
    return [(first, second), (second, first)]


def _why_unknown(circuit: Any, grid: xr.Dataset, buses: Buses, choices: str) -> str:
    """Return what is wrong with a circuit that the grid lacks. It may be a name, or two names that pass for a pair."""
    for name in circuit if isinstance(circuit, tuple) else [circuit]:
        labels = labels_with_name(name, grid)
        if labels:
            return f"{name!r} is a name; give the circuit as {listing(labels)}"
    if is_graph(grid) and isinstance(circuit, tuple | list):
        try:
            _as_edge(circuit, buses)
        except GridsecError as error:
            return str(error)
    return f"{circuit!r} is no circuit in service here; the circuits are {choices}"

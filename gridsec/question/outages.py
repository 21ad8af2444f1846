"""The single circuits that may be out during an attack."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import xarray as xr

from gridsec.components import components
from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, listing
from gridsec.grid.check import describe_branch
from gridsec.grid.labels import Buses, plain


class Outage(NamedTuple):
    """One circuit: its label for the user, its rows in the grid, and its share of each."""

    label: tuple[Hashable, Hashable]
    description: str
    branches: np.ndarray
    share: np.ndarray


def circuits(grid: xr.Dataset, buses: Buses, network: Network) -> list[Outage]:
    """One circuit of each of the grid's elements. A three-winding transformer goes out whole."""
    rows: dict[tuple[str, int], list[int]] = {}
    keys = zip(grid["branch_table"].values.tolist(), grid["branch_index"].values.tolist(), strict=True)
    for row, key in enumerate(keys):
        rows.setdefault(key, []).append(row)
    share = 1 / grid["circuits"].values
    return [
        Outage(
            (buses.labels[network.ends[at[0], 0]], buses.labels[network.ends[at[0], 1]]) if key[0] == "edge" else key,
            _describe(grid, buses, network, at),
            np.array(at),
            share[at],
        )
        for key, at in rows.items()
    ]


def _describe(grid: xr.Dataset, buses: Buses, network: Network, rows: list[int]) -> str:
    """Such as ``line 7 from bus 4 to 5``. A graph's edge is known by its ends already."""
    text = describe_branch(grid, rows[0])
    ends = [buses.labels[bus] for bus in network.ends[rows].ravel() if not buses.hidden[bus]]
    if text.startswith("edge") or not ends:
        return text
    return (
        f"{text} from bus {ends[0]} to {' and '.join(map(str, ends[1:]))}" if ends[1:] else f"{text} at bus {ends[0]}"
    )


def splitting(grid: xr.Dataset, network: Network, outages: Sequence[Outage]) -> list[bool]:
    """Whether each outage cuts a bus or a machine off from the rest of its island."""
    real = ~grid["hidden"].values.astype(bool) | (grid["inertia"].values > 0) | (grid["damping"].values > 0)
    bridge, n_islands = _bridges(network), len(np.unique(network.island[real]))

    def splits(lost: np.ndarray) -> bool:
        if len(lost) <= 1 and not bridge[lost].any():
            return False
        if len(lost) == 1 and real[network.ends[lost]].all():
            return True
        # What is cut off may be a star point or an open line end alone.
        kept = network.susceptance != 0
        kept[lost] = False
        return len(np.unique(components(network.ends[kept], network.n_buses)[real])) > n_islands

    return [splits(outage.branches[outage.share == 1]) for outage in outages]


def _bridges(network: Network) -> np.ndarray:
    """Whether each branch is the only way between its ends."""
    live = network.susceptance != 0
    pairs = [(u, v) for u, v in np.sort(network.ends[live], axis=1).tolist()]
    branches = Counter(pairs)
    only_ways = {(min(pair), max(pair)) for pair in nx.bridges(nx.Graph(list(branches)))}
    bridge = np.zeros(len(live), dtype=bool)
    bridge[live] = [pair in only_ways and branches[pair] == 1 for pair in pairs]
    return bridge


def wanted_outages(grid: xr.Dataset, buses: Buses, network: Network, wanted: Any) -> tuple[list[Outage], list[Any]]:
    """The circuits that the keyword ``outages`` stands for, and the labels in it that this grid lacks."""
    known = circuits(grid, buses, network)
    if isinstance(wanted, str):
        return known, []
    by_label: dict[Any, list[Outage]] = {}
    for outage in known:
        edge = grid["branch_table"].values[outage.branches[0]] == "edge"
        for label in {outage.label, outage.label[::-1]} if edge else [outage.label]:
            by_label.setdefault(label, []).append(outage)
    found = {int(outage.branches[0]): outage for label in wanted for outage in _find(by_label, label)}
    return [found[row] for row in sorted(found)], [label for label in wanted if not _find(by_label, label)]


def listed(wanted: Any, grid: xr.Dataset, buses: Buses) -> str | list[Any] | None:
    """The keyword ``outages`` as ``"n-1"`` or a list, also where it names one circuit or can be read only once."""
    if wanted is None or isinstance(wanted, str):
        return wanted
    if not isinstance(wanted, Iterable):
        raise GridsecError(f"outages must be 'n-1' or a list such as [('line', 7)], not {wanted!r}")
    labels = list(wanted)
    if len(labels) == 2:
        is_plain = not any(isinstance(label, tuple | list | np.ndarray) for label in labels)
        if is_plain or wanted_outages(grid, buses, Network.of(grid), [labels])[0]:
            labels = [tuple(labels)]
    return [_by_labels(edge, buses) for edge in labels] if (grid["branch_table"] == "edge").all() else labels


def _by_labels(edge: Any, buses: Buses) -> Any:
    """A graph's edge, whose ends may be given by name."""
    if not isinstance(edge, tuple | list) or len(edge) != 2 or not any(isinstance(end, str) for end in edge):
        return edge
    try:
        ends = buses.directory.find(map(plain, edge), "outages")
    except GridsecError as error:
        why = str(error).removeprefix("outages: ")
        raise GridsecError(f"outages: {edge!r} is no circuit, which on a graph is a pair of buses: {why}") from None
    return tuple(buses.labels[end.positions[0]] for end in ends)


def circuits_named(name: Any, grid: xr.Dataset) -> list[tuple[str, int]]:
    """The labels of the circuits with this name, for a hint."""
    if not (isinstance(name, str) and name):
        return []
    rows = np.flatnonzero(grid["branch_name"].values == name)
    return list(dict.fromkeys((str(grid["branch_table"].values[i]), int(grid["branch_index"].values[i])) for i in rows))


def unknown_outage(label: Any, grid: xr.Dataset, buses: Buses) -> GridsecError:
    """The error for a circuit that no state of the grid has."""
    for name in label if isinstance(label, tuple) and all(isinstance(part, str) for part in label) else [label]:
        if named := circuits_named(name, grid):
            return GridsecError(f"outages: {name!r} is a name; give the circuit as {listing(named)}")
    known = listing((outage.label for outage in circuits(grid, buses, Network.of(grid))), 6)
    return GridsecError(f"outages: {label!r} is no circuit in service here; the circuits are {known}")


def _find(by_label: dict[Any, list[Outage]], label: Any) -> list[Outage]:
    try:
        return by_label.get(plain(tuple(label)), []) if isinstance(label, tuple | list) else []
    except TypeError:
        return []

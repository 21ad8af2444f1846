"""Which buses are one node, which branches carry power between nodes, and which islands have a machine."""

from dataclasses import dataclass

import numpy as np

from gridsec.adapters.net.in_service import BRANCH_ENDS, CONVERTER_TABLES, SWITCHED_TABLES, NetTables
from gridsec.components import components

NOWHERE = -1
"""In place of a node: for a bus outside the model, or a branch's open end."""


@dataclass(frozen=True)
class Topology:
    """The model's nodes. Those of the user's buses come first, in the net's order, and the star points follow.

    A branch with an open end, or with both ends on one node, carries nothing in the flat model and is no more than a
    shunt in the AC one, so the grid has no branch for it.
    """

    node: np.ndarray
    """For each bus, its node."""
    bus: np.ndarray
    """For each node but the star points, the bus that stands for it."""
    island: np.ndarray
    """For each node, a number that its island shares."""
    stars: np.ndarray
    """For each star point, its row of ``trafo3w``."""
    ends: dict[str, np.ndarray]
    """For each table of branches, the nodes at each row's ends; all NOWHERE for a row that joins nothing."""
    energised: np.ndarray
    """For each bus, whether the power flow holds it: it is in the model, or a converter may feed it from there."""

    @property
    def n_nodes(self) -> int:
        return len(self.island)

    def joining(self, table: str) -> np.ndarray:
        """For each row of a table of branches, whether it joins nodes of the model."""
        return (self.ends[table] != NOWHERE).any(axis=1)

    def total(self, buses: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """Add up real or complex values at buses to their nodes."""
        if np.iscomplexobj(values):
            return self.total(buses, np.real(values)) + 1j * self.total(buses, np.imag(values))
        nodes = self.node[buses]
        inside = nodes != NOWHERE
        weights = np.broadcast_to(values, nodes.shape)[inside]
        return np.bincount(nodes[inside], weights, minlength=self.n_nodes).astype(float)


def fuse_buses(tables: NetTables) -> np.ndarray:
    """For each bus, the one with the lowest label among those that closed switches join it to."""
    ends = tables.ends("switch")
    fusing = tables.in_service[ends].all(axis=1) & (tables["switch"]["z_ohm"].to_numpy() <= 0)
    group = components(ends[fusing], len(tables.labels))
    by_label = np.argsort(tables.labels)
    _, first = np.unique(group[by_label], return_index=True)
    return by_label[first][group]


def find_topology(tables: NetTables, fused: np.ndarray, machine_buses: np.ndarray) -> Topology:
    """Number the nodes of the islands that hold one of ``machine_buses``."""
    ends = {table: _closed_ends(tables, table, fused) for table in BRANCH_ENDS}
    pairs = np.vstack([np.column_stack([end, at.max(axis=1)]) for at in ends.values() for end in at.T])
    island = components(pairs[pairs[:, 0] != NOWHERE], len(fused))[fused]
    modelled = tables.in_service & np.isin(island, island[machine_buses])
    converter_buses = np.concatenate([tables.ends(table)[:, 0] for table in CONVERTER_TABLES])
    energised = modelled | (tables.in_service & np.isin(island, island[converter_buses]))

    bus = np.unique(fused[modelled])
    node = np.where(modelled, np.searchsorted(bus, fused), NOWHERE)
    ends = {table: np.where(at == NOWHERE, NOWHERE, node[at]) for table, at in ends.items()}
    a_terminal = ends["trafo3w"].max(axis=1)
    stars = np.flatnonzero(a_terminal != NOWHERE)
    return Topology(node, bus, island[np.concatenate([bus, bus[a_terminal[stars]]])], stars, ends, energised)


def _closed_ends(tables: NetTables, table: str, fused: np.ndarray) -> np.ndarray:
    buses = tables.ends(table)
    closed = tables.in_service[buses]
    switches = tables.open_switches
    for bus, element, kind in zip(switches["bus"], switches["element"], switches["et"], strict=True):
        if SWITCHED_TABLES[kind] == table:
            row = tables[table].index.get_loc(element)
            closed[row, np.argmax(buses[row] == bus)] = False
    ends = np.where(closed, fused[buses], NOWHERE)
    joins = (closed & (ends != ends.max(axis=1, keepdims=True))).any(axis=1)
    ends[~joins] = NOWHERE
    return ends

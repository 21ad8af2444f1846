"""The model's nodes: which buses are one node, which islands have a machine, and what the grid holds for each node."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import (
    BRANCH_ENDS,
    CONVERTER_TABLES,
    MACHINE_TABLES,
    SWITCHED_TABLES,
    NetTables,
    describe,
    numbers,
)
from gridsec.notes import Caution, Note
from gridsec.numbering import components

NOWHERE = -1
"""In place of a node: for a bus outside the model, or a branch's open end."""

UNKNOWN_LEVEL = "gridsec_unknown_level"
"""A column of ``net.bus`` that marks the buses whose file gives no base voltage, so that ``vn_kv`` only stands in."""

_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_GENERATORS = ("gen", "sgen", "asymmetric_sgen")
_SOURCES = (*MACHINE_TABLES, *CONVERTER_TABLES, "asymmetric_sgen", "storage", "xward", "ssc", "dcline")
"""A bus with one of these exchanges power that nobody can take to be zero, whatever the schedule says."""

_REACTIVE_LOADS = {
    "load": ("q_mvar",),
    "asymmetric_load": ("q_a_mvar", "q_b_mvar", "q_c_mvar"),
    "ward": ("qs_mvar",),
}


@dataclass(frozen=True)
class Topology:
    """The model's nodes. The nodes of the user's buses come first, in the net's order, and the star points follow.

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
        """Return, for each row of a table of branches, whether it joins nodes of the model."""
        return (self.ends[table] != NOWHERE).any(axis=1)

    def total(self, buses: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """Return each node's sum of the real or complex values that are given at buses."""
        if np.iscomplexobj(values):
            return self.total(buses, np.real(values)) + 1j * self.total(buses, np.imag(values))
        nodes = self.node[buses]
        inside = nodes != NOWHERE
        weights = np.broadcast_to(values, nodes.shape)[inside]
        return np.bincount(nodes[inside], weights, minlength=self.n_nodes).astype(float)


def fuse_buses(tables: NetTables) -> np.ndarray:
    """Return, for each bus, the bus with the lowest label among those that closed switches join it to."""
    ends = tables.ends("switch")
    fusing = tables.in_service[ends].all(axis=1) & (tables["switch"]["z_ohm"].to_numpy() <= 0)
    group = components(ends[fusing], len(tables.labels))
    by_label = np.argsort(tables.labels)
    _, first = np.unique(group[by_label], return_index=True)
    return by_label[first][group]


def find_topology(tables: NetTables, fused: np.ndarray, machine_buses: np.ndarray) -> Topology:
    """Number the nodes of the islands that hold one of ``machine_buses``. ``fused`` comes from :func:`fuse_buses`."""
    bus_ends = {table: _closed_ends(tables, table, fused) for table in BRANCH_ENDS}
    # Pairing each end with the branch's highest one also ties the three ends of a three-winding transformer together.
    pairs = np.vstack([np.column_stack([end, ends.max(axis=1)]) for ends in bus_ends.values() for end in ends.T])
    bus_island = components(pairs[pairs[:, 0] != NOWHERE], len(fused))[fused]
    modelled = tables.in_service & np.isin(bus_island, bus_island[machine_buses])
    converter_buses = np.concatenate([tables.ends(table)[:, 0] for table in CONVERTER_TABLES])
    energised = modelled | (tables.in_service & np.isin(bus_island, bus_island[converter_buses]))

    bus = np.unique(fused[modelled])
    node = np.where(modelled, np.searchsorted(bus, fused), NOWHERE)
    node_ends = {table: np.where(ends == NOWHERE, NOWHERE, node[ends]) for table, ends in bus_ends.items()}
    one_terminal = node_ends["trafo3w"].max(axis=1)
    stars = np.flatnonzero(one_terminal != NOWHERE)
    island = bus_island[np.concatenate([bus, bus[one_terminal[stars]]])]
    return Topology(node, bus, island, stars, node_ends, energised)


def _closed_ends(tables: NetTables, table: str, fused: np.ndarray) -> np.ndarray:
    """Return the fused bus at each end of a table's branches, with NOWHERE where nothing is joined."""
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


def left_out_notes(tables: NetTables, topology: Topology) -> list[Note]:
    """Return a note on the buses in service that the model lacks, if there are any."""
    left_out = np.flatnonzero(tables.in_service & (topology.node == NOWHERE))
    if not len(left_out):
        return []
    return [
        Caution(
            "buses_without_machine",
            "Left out, with no path to a machine: {n_buses:,} {n_buses:bus|buses}, namely {buses}",
            advice="close a switch, or add a gen or an ext_grid, to study that part.",
            n_buses=len(left_out),
            buses=tables.describe_buses(left_out),
        )
    ]


def node_labels(tables: NetTables, topology: Topology) -> np.ndarray:
    """Return each node's label. A star point gets a negative one, below all of the user's."""
    hidden = min(tables.labels.min(), 0) - 1 - np.arange(len(topology.stars))
    return np.concatenate([tables.labels[topology.bus], hidden])


def bus_variables(tables: NetTables, topology: Topology) -> dict[str, Any]:
    """Return the grid's names, voltages, coordinates, aliases and left-out buses."""
    left_out = np.flatnonzero(topology.node == NOWHERE)
    aliases = np.setdiff1d(np.flatnonzero(topology.node != NOWHERE), topology.bus)
    star_names = [f"star point of {describe('trafo3w', tables['trafo3w'], row)}" for row in topology.stars]
    coordinates = _node_coordinates(tables, topology, aliases)
    kv = np.where(numbers(tables["bus"], UNKNOWN_LEVEL) == 1, np.nan, numbers(tables["bus"], "vn_kv"))
    return {
        "hidden": np.arange(topology.n_nodes) >= len(topology.bus),
        "bus_name": [tables.names[i] for i in topology.bus] + star_names,
        "vn_kv": np.concatenate([kv[topology.bus], np.full(len(star_names), np.nan)]),
        "input_label": tables.labels,
        "input_name": tables.names,
        "input_kv": kv,
        "x": coordinates[:, 0],
        "y": coordinates[:, 1],
        "alias_label": tables.labels[aliases],
        "alias_bus": tables.labels[topology.bus[topology.node[aliases]]],
        "alias_name": [tables.names[i] for i in aliases],
        "left_out_label": tables.labels[left_out],
        "left_out_reason": [
            "its island has no machine" if tables.in_service[i] else "it is out of service" for i in left_out
        ],
    }


def _node_coordinates(tables: NetTables, topology: Topology, aliases: np.ndarray) -> np.ndarray:
    """Return each node's x and y. A fused bus stands in for one that has none, and a star lies amid its terminals."""
    bus = tables["bus"]
    of_buses = np.array([_coordinates(geo) for geo in bus["geo"]]) if "geo" in bus else np.full((len(bus), 2), np.nan)
    of_nodes = of_buses[topology.bus]
    for alias in aliases:
        if np.isnan(of_nodes[topology.node[alias]]).any():
            of_nodes[topology.node[alias]] = of_buses[alias]
    terminals = topology.ends["trafo3w"][topology.stars]
    of_stars = [of_nodes[nodes[nodes != NOWHERE]].mean(axis=0) for nodes in terminals]
    return np.vstack([of_nodes, *of_stars])


def _coordinates(geo: Any) -> tuple[float, float]:
    """Return the point of a GeoJSON geometry, or the middle of a busbar that is drawn as a line."""
    try:
        # A workbook holds the JSON text as a JSON text.
        while isinstance(geo, str):
            geo = json.loads(geo)
        points = geo["coordinates"]
        point = np.mean(points, axis=0) if isinstance(points[0], list | tuple) else points
        x, y = map(float, point[:2])
    except (TypeError, ValueError, LookupError, OverflowError, RecursionError):
        return np.nan, np.nan
    return (x, y) if np.isfinite(x + y) else (np.nan, np.nan)


def active_power(table: str, frame: pd.DataFrame) -> np.ndarray:
    """Return each row's scheduled MW at 1 per unit, with the table's own sign."""
    if table.endswith("ward"):
        return numbers(frame, "ps_mw") + numbers(frame, "pz_mw")
    if table.startswith("asymmetric"):
        power = numbers(frame, "p_a_mw") + numbers(frame, "p_b_mw") + numbers(frame, "p_c_mw")
    elif table == "motor":
        power = numbers(frame, "pn_mech_mw") * numbers(frame, "loading_percent") / numbers(frame, "efficiency_percent")
    else:
        power = numbers(frame, "p_mw")
    return power * numbers(frame, "scaling")


def injection_variables(tables: NetTables, topology: Topology, shunt_power: np.ndarray) -> dict[str, np.ndarray]:
    """Return the grid's ``load``, ``generation``, ``injection`` and ``zero_injection``.

    ``shunt_power`` is the MW that the shunts of each bus draw at 1 per unit.
    """

    def total(*names: str) -> np.ndarray:
        parts = [topology.total(tables.ends(name)[:, 0], active_power(name, tables[name])) for name in names]
        return np.sum(parts, axis=0)

    load = total(*_LOADS)
    generation = total(*_GENERATORS)
    shunts = topology.total(np.arange(len(shunt_power)), shunt_power)
    dc_links = topology.total(tables.ends("dcline").ravel(), _dcline_power(tables["dcline"]).ravel())
    exchanges_power = load != 0
    for table in _SOURCES:
        exchanges_power |= topology.total(tables.ends(table).ravel(), 1.0) > 0
    for table, columns in _REACTIVE_LOADS.items():
        frame = tables[table]
        reactive = sum(numbers(frame, column) for column in columns) * np.nan_to_num(numbers(frame, "scaling"), nan=1)
        exchanges_power |= topology.total(tables.ends(table)[:, 0], reactive) != 0
    return {
        "load": load,
        "generation": generation,
        "injection": generation + dc_links - load - total("storage") - shunts,
        "zero_injection": ~exchanges_power,
    }


def _dcline_power(frame: pd.DataFrame) -> np.ndarray:
    """Return the MW into the grid at each end. A negative ``p_mw`` reverses a link; the receiver bears the losses."""
    schedule = numbers(frame, "p_mw")
    sent = np.abs(schedule)
    received = sent * (1 - numbers(frame, "loss_percent") / 100) - numbers(frame, "loss_mw")
    return np.where(schedule > 0, [-sent, received], [received, -sent]).T

"""The grid's buses: their labels, names and places, and what became of those that are not nodes."""

import json
from typing import Any

import numpy as np

from gridsec.adapters.net.in_service import NetTables, describe, numbers
from gridsec.adapters.net.topology import NOWHERE, Topology
from gridsec.adapters.notes import Caution, count

UNKNOWN_LEVEL = "gridsec_unknown_level"
"""A column of ``net.bus`` that marks the buses whose file gives no base voltage, so that ``vn_kv`` only stands in."""


def node_labels(tables: NetTables, topology: Topology) -> np.ndarray:
    """Each node's label. A star point gets a negative one, below all of the user's."""
    hidden = min(tables.labels.min(), 0) - 1 - np.arange(len(topology.stars))
    return np.concatenate([tables.labels[topology.bus], hidden])


def bus_variables(tables: NetTables, topology: Topology) -> dict[str, Any]:
    """The grid's names, voltages, coordinates, aliases and left-out buses."""
    left_out = np.flatnonzero(topology.node == NOWHERE)
    aliases = np.setdiff1d(np.flatnonzero(topology.node != NOWHERE), topology.bus)
    stars = [f"star point of {describe('trafo3w', tables['trafo3w'], row)}" for row in topology.stars]
    places = _node_places(tables, topology, aliases)
    kv = np.where(numbers(tables["bus"], UNKNOWN_LEVEL) == 1, np.nan, numbers(tables["bus"], "vn_kv"))
    return {
        "hidden": np.arange(topology.n_nodes) >= len(topology.bus),
        "bus_name": [tables.names[i] for i in topology.bus] + stars,
        "vn_kv": np.concatenate([kv[topology.bus], np.full(len(stars), np.nan)]),
        "input_label": tables.labels,
        "input_name": tables.names,
        "input_kv": kv,
        "x": places[:, 0],
        "y": places[:, 1],
        "alias_label": tables.labels[aliases],
        "alias_bus": tables.labels[topology.bus[topology.node[aliases]]],
        "alias_name": [tables.names[i] for i in aliases],
        "left_out_label": tables.labels[left_out],
        "left_out_reason": [
            "its island has no machine" if tables.in_service[i] else "it is out of service" for i in left_out
        ],
    }


def left_out_notes(tables: NetTables, topology: Topology) -> list[str]:
    """Name the buses in service that the model lacks."""
    dead = np.flatnonzero(tables.in_service & (topology.node == NOWHERE))
    if not len(dead):
        return []
    return [
        Caution(
            f"Left out, with no path to a machine: {count(len(dead), 'bus', 'buses')}, namely "
            f"{tables.describe_buses(dead)}; close a switch, or add a gen or an ext_grid, to study that part."
        )
    ]


def _node_places(tables: NetTables, topology: Topology, aliases: np.ndarray) -> np.ndarray:
    bus = tables["bus"]
    of_buses = np.array([_place(geo) for geo in bus["geo"]]) if "geo" in bus else np.full((len(bus), 2), np.nan)
    places = of_buses[topology.bus]
    for alias in aliases:
        if np.isnan(places[topology.node[alias]]).any():
            places[topology.node[alias]] = of_buses[alias]
    terminals = topology.ends["trafo3w"][topology.stars]
    return np.vstack([places, *(places[nodes[nodes != NOWHERE]].mean(axis=0) for nodes in terminals)])


def _place(geo: Any) -> tuple[float, float]:
    """The point of a GeoJSON geometry, or the middle of a busbar that is drawn as a line."""
    try:
        # A workbook holds the JSON text as a JSON text.
        while isinstance(geo, str):
            geo = json.loads(geo)
        points = geo["coordinates"]
        x, y = map(float, (np.mean(points, axis=0) if isinstance(points[0], list | tuple) else points)[:2])
    except (TypeError, ValueError, LookupError, OverflowError, RecursionError):
        return np.nan, np.nan
    return (x, y) if np.isfinite(x + y) else (np.nan, np.nan)

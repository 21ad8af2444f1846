"""What a CGMES or UCTE file says beyond pandapower's own columns, on its way through the net to the grid.

A reader attaches the file's identifiers to the net. It also adds the voltages of the flat model and of the machines'
data, where the file's equipment and not ``vn_kv`` sets them.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import NetTables, numbers
from gridsec.adapters.net.topology import Topology

FLAT_KV = "gridsec_flat_kv"
"""A column of ``net.bus``: the bus's voltage in the flat model."""

RATED_KV = "gridsec_rated_kv"
"""A column of ``net.gen``: the voltage that the machine's x'd is per unit on."""

_ENTRY = "gridsec_identifiers"


class Identifiers(NamedTuple):
    """What each of a file's own identifiers stands for in the net."""

    nodes: dict[str, int]
    """The index of the bus."""
    branches: dict[str, tuple[str, int]]
    """The table and the index of the branch, also where it is switched off and the net lacks it."""
    units: dict[str, int | None]
    """The index of the gen, or None for a unit that is switched off."""


def attach_identifiers(net: Any, identifiers: Identifiers) -> None:
    """Keep a file's identifiers with the net that was read from it."""
    net[_ENTRY] = identifiers


def identifiers_of(net: Mapping[str, Any]) -> Identifiers | None:
    """Return the identifiers of the net's file, if it has any."""
    found = net.get(_ENTRY)
    return found if isinstance(found, Identifiers) else None


def identifier_variables(net: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return the grid's variables over ``input_node``, ``input_branch`` and ``input_gen``."""
    identifiers = identifiers_of(net)
    if identifiers is None:
        return {}
    running = {identifier: index for identifier, index in identifiers.units.items() if index is not None}
    return {
        "node_identifier": list(identifiers.nodes),
        "node_label": list(identifiers.nodes.values()),
        "input_branch_identifier": list(identifiers.branches),
        "input_branch_table": [table for table, _ in identifiers.branches.values()],
        "input_branch_index": [index for _, index in identifiers.branches.values()],
        "gen_identifier": list(running),
        "gen_index": list(running.values()),
    }


def at_flat_voltages(tables: NetTables, topology: Topology, values: dict[str, Any]) -> dict[str, Any]:
    """Return the grid's ``flat_voltage``, and its ``susceptance`` at those voltages in place of ``vn_kv``.

    The DC flow of a branch is in proportion to the voltage at each of its ends.
    """
    bus = tables["bus"]
    if FLAT_KV not in bus:
        return {}
    per_unit = numbers(bus, FLAT_KV) / numbers(bus, "vn_kv")
    flat = np.concatenate([per_unit[topology.bus], np.ones(len(topology.stars))])
    start = np.array(values["from_bus"], dtype=int)
    end = np.array(values["to_bus"], dtype=int)
    susceptance = np.array(values["susceptance"]) * flat[start] * flat[end]
    return {"susceptance": susceptance.tolist(), "flat_voltage": flat}


def reactances_on_flat_voltages(tables: NetTables, machines: pd.DataFrame) -> np.ndarray:
    """Return each machine's x'd, per unit on its bus's voltage in the flat model and not on its own rated one."""
    reactance = machines["xd_transient_pu"].to_numpy()
    rated_kv = np.full(len(machines), np.nan)
    is_gen = (machines["table"] == "gen").to_numpy()
    rated_kv[is_gen] = numbers(tables["gen"], RATED_KV)[machines["row"][is_gen]]
    ratio = rated_kv / numbers(tables["bus"], FLAT_KV)[machines["bus"]]
    return reactance * np.nan_to_num(ratio, nan=1.0) ** 2

"""The voltages of the flat model and of the machines' data, where a file's equipment and not ``vn_kv`` sets them."""

from typing import Any

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import NetTables, numbers
from gridsec.adapters.net.topology import Topology

FLAT_KV = "gridsec_flat_kv"
"""A column of ``net.bus``: the bus's voltage in the flat model."""

RATED_KV = "gridsec_rated_kv"
"""A column of ``net.gen``: the voltage that the machine's x'd is per unit on."""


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

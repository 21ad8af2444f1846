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


def at_rated_voltages(
    tables: NetTables, topology: Topology, machines: pd.DataFrame, values: dict[str, Any]
) -> dict[str, Any]:
    """Return the grid's ``machine_voltage``, and its ``susceptance`` at the flat voltages in place of ``vn_kv``.

    The DC flow of a branch is in proportion to the voltage at each of its ends.
    """
    bus = tables["bus"]
    if FLAT_KV not in bus:
        return {}
    base_kv = numbers(bus, "vn_kv")
    flat = np.concatenate([(numbers(bus, FLAT_KV) / base_kv)[topology.bus], np.ones(len(topology.stars))])
    start = np.array(values["from_bus"], dtype=int)
    end = np.array(values["to_bus"], dtype=int)
    susceptance = np.array(values["susceptance"]) * flat[start] * flat[end]

    # The machines at a node act in parallel, each with the ohms that its own rated voltage gives.
    machines = machines[machines["xd_transient_pu"] > 0]
    rated = numbers(tables["gen"], RATED_KV)[machines["row"]] / base_kv[machines["bus"]]
    tie = (machines["sn_mva"] / machines["xd_transient_pu"]).to_numpy()
    on_rating = np.bincount(machines["node"], tie, minlength=len(flat))
    on_base = np.bincount(machines["node"], tie / rated**2, minlength=len(flat))
    squared = np.divide(on_rating, on_base, out=flat**2, where=on_base > 0)
    return {"susceptance": susceptance.tolist(), "machine_voltage": np.sqrt(squared)}

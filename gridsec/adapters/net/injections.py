"""The scheduled active power at each node."""

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import CONVERTER_TABLES, MACHINE_TABLES, NetTables, numbers
from gridsec.adapters.net.topology import Topology

_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_GENERATORS = ("gen", "sgen", "asymmetric_sgen")
_SOURCES = (*MACHINE_TABLES, *CONVERTER_TABLES, "asymmetric_sgen", "storage", "xward", "ssc", "dcline")
"""A bus with one of these exchanges power that nobody can take to be zero, whatever the schedule says."""

_REACTIVE_LOADS = {
    "load": ("q_mvar",),
    "asymmetric_load": ("q_a_mvar", "q_b_mvar", "q_c_mvar"),
    "ward": ("qs_mvar",),
}


def active_power(table: str, frame: pd.DataFrame) -> np.ndarray:
    """Each row's scheduled MW at 1 per unit, with the table's own sign."""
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
    """The grid's ``load``, ``generation``, ``injection`` and ``zero_injection``."""

    def total(*names: str) -> np.ndarray:
        parts = [topology.total(tables.ends(name)[:, 0], active_power(name, tables[name])) for name in names]
        return np.sum(parts, axis=0)

    load, generation = total(*_LOADS), total(*_GENERATORS)
    shunts = topology.total(np.arange(len(shunt_power)), shunt_power)
    links = topology.total(tables.ends("dcline").ravel(), _dcline_power(tables["dcline"]).ravel())
    active = load != 0
    for table in _SOURCES:
        active |= topology.total(tables.ends(table).ravel(), 1.0) > 0
    for table, columns in _REACTIVE_LOADS.items():
        frame = tables[table]
        reactive = sum(numbers(frame, column) for column in columns) * np.nan_to_num(numbers(frame, "scaling"), nan=1)
        active |= topology.total(tables.ends(table)[:, 0], reactive) != 0
    return {
        "load": load,
        "generation": generation,
        "injection": generation + links - load - total("storage") - shunts,
        "zero_injection": ~active,
    }


def _dcline_power(frame: pd.DataFrame) -> np.ndarray:
    """The MW into the grid at each end. A negative ``p_mw`` reverses the link, and the receiver bears the losses."""
    schedule = numbers(frame, "p_mw")
    sent = np.abs(schedule)
    received = sent * (1 - numbers(frame, "loss_percent") / 100) - numbers(frame, "loss_mw")
    return np.where(schedule > 0, [-sent, received], [received, -sent]).T

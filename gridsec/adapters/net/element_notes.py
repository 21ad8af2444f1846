"""The notes on elements that the model holds only in part."""

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import (
    CONVERTER_TABLES,
    NetTables,
    describe,
    numbers,
)
from gridsec.adapters.net.topology import NOWHERE, Topology
from gridsec.adapters.notes import Caution
from gridsec.errors import listing

_PARTLY_MODELLED = {
    ("tcsc",): "Taken as a fixed series reactance at its firing angle, without its control: {}.",
    ("svc", "ssc"): "Voltage control is not modelled for {}: it is a fixed admittance around the power flow, "
    "and absent from the flat model.",
    CONVERTER_TABLES: "The converter {} is no synchronous tie and no machine: it is a fixed admittance around the "
    "power flow, and its power is absent from the flat model's flows.",
}


def element_notes(tables: NetTables, topology: Topology) -> list[str]:
    """Compensators, converters, DC links, taps of no known type, and impedances that differ by direction."""
    modelled = tables.rows_at(topology.node != NOWHERE)

    def named(table: str, rows: np.ndarray) -> list[str]:
        return [describe(table, tables[table], row) for row in np.flatnonzero(rows)]

    notes: list[str] = []
    for group, sentence in _PARTLY_MODELLED.items():
        if elements := [element for table in group for element in named(table, modelled[table])]:
            notes.append(Caution(sentence.format(listing(elements))))
    if links := named("dcline", modelled["dcline"]):
        notes.append(f"A DC link carries its scheduled power, but is no synchronous tie: {listing(links, 4)}.")
    if idle := [
        element
        for table in ("trafo", "trafo3w")
        for element in named(table, modelled[table] & _idle_taps(tables[table]))
    ]:
        notes.append(
            Caution(
                f"A tap position without a tap_changer_type is ignored, as in pandapower, for {listing(idle, 4)}; "
                'set tap_changer_type to "Ratio", "Symmetrical" or "Ideal" to apply it.'
            )
        )
    impedance = tables["impedance"]
    lopsided = topology.joining("impedance") & ~np.isclose(numbers(impedance, "xft_pu"), numbers(impedance, "xtf_pu"))
    if uneven := named("impedance", lopsided):
        notes.append(f"The flat model uses xft_pu in both directions, though xtf_pu differs: {listing(uneven, 4)}.")
    return notes


def _idle_taps(frame: pd.DataFrame) -> np.ndarray:
    """The transformers with a tap changer that is off its neutral position, but of no type that pandapower knows."""
    idle = np.zeros(len(frame), dtype=bool)
    for tap in ("tap", "tap2"):
        kind = frame.get(f"{tap}_changer_type", pd.Series(None, frame.index, dtype=object))
        moved = np.abs(numbers(frame, f"{tap}_pos") - np.nan_to_num(numbers(frame, f"{tap}_neutral"))) > 0
        steps = np.abs([numbers(frame, f"{tap}_step_{unit}") for unit in ("percent", "degree")])
        idle |= moved & (steps > 0).any(axis=0) & ~kind.isin(["Ratio", "Symmetrical", "Ideal"]).to_numpy()
    return idle & (numbers(frame, "tap_dependency_table") != 1)

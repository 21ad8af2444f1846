"""The notes on elements that the model holds only in part."""

import numpy as np

from gridsec.adapters.net.in_service import (
    CONVERTER_TABLES,
    NetTables,
    describe,
    numbers,
)
from gridsec.adapters.net.taps import IdleTaps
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


def element_notes(tables: NetTables, topology: Topology, idle_taps: list[IdleTaps]) -> list[str]:
    """Compensators, converters, DC links, taps that cannot be applied, and impedances that differ by direction."""
    modelled = tables.rows_at(topology.node != NOWHERE)

    def named(table: str, rows: np.ndarray) -> list[str]:
        return [describe(table, tables[table], row) for row in np.flatnonzero(rows)]

    notes: list[str] = []
    for group, sentence in _PARTLY_MODELLED.items():
        if elements := [element for table in group for element in named(table, modelled[table])]:
            notes.append(Caution(sentence.format(listing(elements))))
    if links := named("dcline", modelled["dcline"]):
        notes.append(f"A DC link carries its scheduled power, but is no synchronous tie: {listing(links, 4)}.")
    idle: dict[tuple[str, str], list[str]] = {}
    for taps in idle_taps:
        idle.setdefault((taps.lacking, taps.fix), []).extend(named(taps.table, modelled[taps.table] & taps.rows))
    notes += [
        Caution(f"A tap position without {lacking} is ignored for {listing(elements, 4)}; {fix} to apply it.")
        for (lacking, fix), elements in idle.items()
        if elements
    ]
    impedance = tables["impedance"]
    lopsided = topology.joining("impedance") & ~np.isclose(numbers(impedance, "xft_pu"), numbers(impedance, "xtf_pu"))
    if uneven := named("impedance", lopsided):
        notes.append(f"The flat model uses xft_pu in both directions, though xtf_pu differs: {listing(uneven, 4)}.")
    return notes

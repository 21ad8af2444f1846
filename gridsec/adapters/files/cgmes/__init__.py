"""Reading a CGMES 2.4.15 or 3.0 model, from a zip or a folder."""

from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from gridsec.adapters.files.cgmes.branches import BRANCH_CLASSES, branch_identifiers, read_branches
from gridsec.adapters.files.cgmes.documents import assemble_model
from gridsec.adapters.files.cgmes.injections import (
    INJECTION_CLASSES,
    UNIT_CLASSES,
    bus_kinds,
    note_solved_mismatches,
    read_loads,
    read_shunts,
    read_units,
)
from gridsec.adapters.files.cgmes.network import Network, settle_levels
from gridsec.adapters.files.perunit.build import build_net
from gridsec.adapters.files.perunit.case import Case, Findings, stack
from gridsec.adapters.files.perunit.physical import BASE_MVA, EUROPEAN_HZ, assumed_slack_notes
from gridsec.adapters.net.file_data import Identifiers, attach_identifiers
from gridsec.notes import Note


def read_cgmes(path: Path, boundary: Path | None = None) -> tuple[pandapowerNet, list[Note]]:
    """Return the net of a model, and notes on what was assumed or left out to make it.

    Buses, branches and units each count from 1 in the order of their names, so the order of the files does not matter.
    """
    findings = Findings(str(path))
    network = Network(assemble_model(path, boundary, findings))
    findings.raise_problems()
    frequency = _frequency(network)
    settle_levels(network, network.equipment(*UNIT_CLASSES), frequency)
    findings.raise_problems()
    branch, three_winding, open_lines = read_branches(network)
    units = read_units(network)
    load, voltage_dependent = read_loads(network)
    shunt = stack([read_shunts(network), open_lines, voltage_dependent])
    findings.raise_problems()
    known = (*BRANCH_CLASSES, *INJECTION_CLASSES)
    findings.unused(
        "equipment_left_out",
        "This equipment is left out",
        (item for item in network.equipment() if item.kind not in known),
    )
    findings.notes.append(
        Note("buses_numbered", "The model numbers no buses, so they count from 1 in the order of their names.")
    )
    case = Case(
        path.stem,
        BASE_MVA,
        frequency,
        bus=network.buses.assign(kind=bus_kinds(network, units)).join(network.regions),
        machine=units.drop(columns="priority", errors="ignore"),
        branch=branch,
        load=load,
        shunt=shunt,
        dc_line=pd.DataFrame(),
        three_winding=three_winding,
        left_out_at=note_solved_mismatches(network, load),
    )
    findings.note("nan_values", "A value of NaN is taken as not given", network.model.unknown_values)
    net, notes = build_net(case, findings)
    attach_identifiers(net, _identifiers(network, units))
    with_voltage = list(network.buses.number[network.buses.vm > 0])
    if len(units):
        with_voltage += list(units.bus[~units.fixed_q])
    return net, notes + assumed_slack_notes(net, with_voltage)


def _identifiers(network: Network, units: pd.DataFrame) -> Identifiers:
    """Return where each of the model's own identifiers is in the net."""
    nodes = sorted((row.number, node.key) for node, row in network.row_of.items())
    running = {identifier: number for number, identifier in enumerate(units.get("identifier", ()), 1)}
    return Identifiers(
        nodes={key: number for number, key in nodes},
        branches=branch_identifiers(network),
        units={item.key: running.get(item.key) for item in network.equipment(*UNIT_CLASSES)},
    )


def _frequency(network: Network) -> float:
    for item in network.model.of("BaseFrequency"):
        if (frequency := item.number("frequency", 0.0)) > 0:
            return frequency
    network.model.findings.notes.append(
        Note("assumed_frequency", "The model gives no frequency, so {hz:g} Hz is assumed.", hz=EUROPEAN_HZ)
    )
    return EUROPEAN_HZ

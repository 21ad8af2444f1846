"""Conversion of a net and its ``.dyr`` file to a grid with full dynamics.

The classical conversion gives the network and its power flow. Each unit's records then become devices of ANDES, which
are started at that power flow and linearised. Notes say where the model differs from the file.
"""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.adapters.andes.devices import Modelled, fall_back, model_unit, record_problems
from gridsec.adapters.andes.library import require_andes
from gridsec.adapters.andes.linearise import Linear, NotAtRestError, linearise
from gridsec.adapters.andes.records import EVENTS, Unit
from gridsec.adapters.andes.system import start_system
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.dynamic_records import DynamicRecord, read_records
from gridsec.adapters.files.text import read_text
from gridsec.adapters.machines.dyr import (
    CLASSICAL_ONLY,
    LONGEST_MODEL_NAME,
    NumberedUnit,
    match_records,
    numbered_units,
)
from gridsec.adapters.machines.overrides import is_dyr_file
from gridsec.adapters.machines.units import TYPICAL
from gridsec.adapters.net.convert import AnalysedNet, analyse_net, net_to_grid
from gridsec.adapters.net.in_service import MACHINE_TABLES, numbers
from gridsec.adapters.net.topology import active_power
from gridsec.errors import GridsecError, collected_warnings, warn
from gridsec.grid.buses import Buses
from gridsec.grid.check import check_grid
from gridsec.grid.power_flow import machine_output
from gridsec.grid.schema import assumptions_of, load_note, note_attrs, with_assumptions, with_variables
from gridsec.notes import Caution, Note, count, listing
from gridsec.runtime.settings import quiet

_DIFFERS = "The model differs from {file} for {percent:.3g} % of the capacity:"


def full_grid(
    net: Any, machines: Any, loads: str, *, name: str | None = None, notes: Sequence[Note] = (), from_file: bool = False
) -> xr.Dataset:
    """Return a net's grid with the dynamics of the ``.dyr`` file ``machines``. The rest is as in ``net_to_grid``."""
    if not is_dyr_file(machines):
        raise GridsecError(
            'dynamics="full" needs the models of the units; give a PSS/E .dyr file as machines',
            keywords=["dynamics", "machines"],
        )
    require_andes()
    path = Path(os.path.expanduser(machines))
    grid = _classical_grid(net, machines=path, name=name, notes=notes, from_file=from_file)
    classical_notes = assumptions_of(grid)

    findings = Findings(str(path))
    records = [record for record in read_records(read_text(path), findings) if record.model not in EVENTS]
    with quiet():
        analysed = analyse_net(net, path)
        solved = analysed.solved_net()  # again, as the grid does not keep each element's own power
        units, strays = _find_units(net, analysed, solved, grid, records)
    findings.problems += [problem for unit in units for problem in record_problems(unit)]
    findings.raise_problems()

    nodes = _nodes_by_label(grid)
    modelled = {unit: model_unit(unit, nodes) for unit in units}
    grid = grid.assign_attrs(dynamics="full", loads=loads)
    grid, linear = _linear_model(grid, modelled, _solved_loads(analysed, solved))
    grid = with_variables(grid, linear.values)
    for unit, each in modelled.items():
        each.remarks.extend(f"{model} held at a limit" for model in sorted(linear.held.get(unit.name, ())))

    difference = _difference_note(path.name, modelled, strays)
    assumptions = _model_notes(path.name, grid)
    if difference:
        assumptions.append(difference)
    assumptions += [note for note in classical_notes if note.code not in CLASSICAL_ONLY]
    grid = with_assumptions(grid, assumptions).assign_attrs(note_attrs("classical_assumptions", classical_notes))
    check_grid(grid, "the net")
    if difference:
        warn(_on_separate_lines(difference))
    return grid


def _classical_grid(net: Any, **keywords: Any) -> xr.Dataset:
    """Return the classical grid around the power flow, with only the warnings that hold for full dynamics too."""
    with collected_warnings() as messages:
        grid = net_to_grid(net, operating_point="power_flow", **keywords)
    for message in messages:
        if not (isinstance(message, Note) and message.code in CLASSICAL_ONLY):
            warn(message)
    return grid


def _nodes_by_label(grid: xr.Dataset) -> dict[int, int]:
    """Return the label of each bus's node, for fused buses too."""
    nodes = {label: label for label in grid["bus"].values.tolist()}
    if "alias_label" in grid:
        nodes |= dict(zip(grid["alias_label"].values.tolist(), grid["alias_bus"].values.tolist(), strict=True))
    return nodes


def _solved_loads(analysed: AnalysedNet, solved: Any) -> np.ndarray:
    """Return the MW of each node's loads at their solved voltage."""
    loads = solved["load"]
    change = numbers(solved["res_load"].loc[loads.index], "p_mw") - active_power("load", loads)
    return analysed.values["load"] + analysed.topology.total(loads["bus"].to_numpy(dtype=int), change)


def _find_units(
    net: Any, analysed: AnalysedNet, solved: Any, grid: xr.Dataset, records: list[DynamicRecord]
) -> tuple[list[Unit], list[DynamicRecord]]:
    """Return the grid's units, each with its solved output and its records, and the records that belong to no unit."""
    numbered = {(unit.table, net[unit.table].index[unit.row]): unit for unit in numbered_units(net)}
    records_of = _records_by_unit(records, list(numbered.values()), "machine_id" in net["gen"])

    machines = analysed.machines.set_index(["table", "element"])
    running = analysed.units.set_index(["table", "element"])
    running = running.assign(is_machine=running.index.isin(machines.index))
    running.loc[machines.index, "sn_mva"] = machines["sn_mva"]
    outputs = _outputs(analysed, solved, running, machine_output(grid, Buses(grid).ends))
    labels = grid["bus"].values
    times_named = Counter(str(numbered[key]) for key in running.index)
    units = []
    for key, node, rating, power in zip(running.index, running["node"], running["sn_mva"], outputs, strict=True):
        unit = numbered[key]
        name = f"unit {unit}"
        if times_named[str(unit)] > 1:
            name += f" ({key[0]} {key[1]})"
        classical = None
        if key in machines.index:
            machine = machines.loc[key]
            classical = {"H": machine["h_s"], "D": machine["damping_pu"], "xd1": machine["xd_transient_pu"]}
        units.append(Unit(name, int(labels[node]), rating, power.real, power.imag, classical, records_of[unit]))
    return units, records_of[None]


def _records_by_unit(
    records: list[DynamicRecord], units: list[NumberedUnit], has_ids: bool
) -> defaultdict[NumberedUnit | None, list[DynamicRecord]]:
    """Return each unit's records, and under None those of no unit."""
    # The classical conversion has already reported what does not match.
    matched = match_records(records, units, has_ids, Findings(""))
    # A record goes with its generator's, whose id need not be the unit's where that is alone at its bus.
    owner = {(unit.bus, unit.machine_id): unit for unit in units}
    owner |= {(record.bus, record.machine_id): unit for unit, record in matched.items()}
    by_unit = defaultdict(list)
    for record in records:
        by_unit[owner.get((record.bus, record.machine_id))].append(record)
    return by_unit


def _outputs(analysed: AnalysedNet, solved: Any, units: pd.DataFrame, machine_totals: np.ndarray) -> np.ndarray:
    """Return each unit's MVA. ``machine_totals`` is the MVA of all machines at each node.

    The power flow fixes only the sum at a node, and pandapower's shares ignore the ratings. So units that regulate one
    voltage keep the reactive power that a file gives them, and machines share the rest by their ratings.
    """
    power = np.zeros(len(units), dtype=complex)
    stored_mvar = np.zeros(len(units))
    holds_voltage = np.zeros(len(units), dtype=bool)
    for table in MACHINE_TABLES:
        frame = analysed.tables[table]
        in_table = units.index.get_level_values("table") == table
        rows = units["row"].to_numpy()[in_table]
        energised = np.flatnonzero(analysed.topology.energised[analysed.tables.ends(table)[:, 0]])
        results = solved[f"res_{table}"].loc[solved[table].index].iloc[np.searchsorted(energised, rows)]
        fixed_mvar = (numbers(frame, "fixed_q_mvar") * numbers(frame, "scaling"))[rows]
        is_fixed = np.isfinite(fixed_mvar) & ~units["slack"].to_numpy()[in_table]
        scheduled = units["dispatch"].to_numpy()[in_table] + 1j * fixed_mvar
        power[in_table] = np.where(is_fixed, scheduled, numbers(results, "p_mw") + 1j * numbers(results, "q_mvar"))
        stored_mvar[in_table] = numbers(frame, "stored_q_mvar")[rows]
        holds_voltage[in_table] = ~is_fixed & (table != "sgen")

    node = units["node"].to_numpy()
    is_machine = units["is_machine"].to_numpy()

    def at_own_node(values: np.ndarray) -> np.ndarray:
        return np.bincount(node, values, len(machine_totals))[node]

    regulates = is_machine & holds_voltage
    is_regulated = at_own_node(regulates) > 0
    keeps_stored = holds_voltage & is_regulated & np.isfinite(stored_mvar)
    power.imag = np.where(keeps_stored, stored_mvar, np.where(regulates, 0, power.imag))
    weight = np.where(regulates | (is_machine & ~is_regulated), units["sn_mva"], 0)
    rest = machine_totals[node] - at_own_node(power.real * is_machine) - 1j * at_own_node(power.imag * is_machine)
    return power + rest * weight / np.where(weight > 0, at_own_node(weight), 1)


def _linear_model(grid: xr.Dataset, modelled: dict[Unit, Modelled], load: np.ndarray) -> tuple[xr.Dataset, Linear]:
    """Return the grid with its devices, and its linear model. ``load`` is the MW of each node's loads.

    A unit that does not start at the power flow falls back to the classical model, in ``modelled`` too.
    """
    position = {label: i for i, label in enumerate(grid["bus"].values.tolist())}
    while True:
        devices = [device for each in modelled.values() for device in each.devices]
        net_load = load.copy()
        for unit, each in modelled.items():
            if not each.devices:
                net_load[position[unit.bus]] -= unit.p_mw
        values = {
            "device_model": [device.model for device in devices],
            "device_bus": [device.bus for device in devices],
            "device_unit": [device.unit for device in devices],
            "device_data": [json.dumps(device.values) for device in devices],
            "active_load": net_load,
        }
        trial = with_variables(grid, values)
        try:
            with quiet():
                return trial, linearise(start_system(trial, devices), trial)
        except NotAtRestError as failure:
            for unit in [unit for unit in modelled if unit.name in failure.models]:
                classical = fall_back(unit, f"its {failure.models[unit.name]} does not start at the power flow")
                if classical.devices == modelled[unit].devices:
                    message = f"{unit.name} does not start even as a classical machine; check its data"
                    raise GridsecError(message) from None
                modelled[unit] = classical


def _model_notes(file: str, grid: xr.Dataset) -> list[Note]:
    """Return the assumptions of the linear model that the grid holds."""
    notes = [
        Note(
            "full_dynamics",
            "The dynamics are those of {file} in the equations of ANDES, for small signals around the power flow. "
            "Limits that are not reached play no part, a dead band passes nothing, and stators have no resistance.",
            file=file,
        ),
        load_note(grid.attrs["loads"]),
    ]
    if any(name.startswith("BusFreq") for name in grid["state_name"].values):
        template = "Controllers measure a bus's frequency with lags of 0.02 s and 0.1 s, as ANDES does."
        notes.append(Note("frequency_meter_lags", template))
    if len(set(grid["device_unit"].values)) > len(set(grid["device_bus"].values)):
        template = "Machines at one bus share by their ratings whatever reactive power the input does not assign."
        notes.append(Note("reactive_power_shared", template))
    return notes


def _difference_note(file: str, modelled: Mapping[Unit, Modelled], strays: Sequence[DynamicRecord]) -> Note | None:
    """Return one note on all in which the model differs from the file, by falling share of the capacity."""
    capacity = {unit: unit.sn_mva if unit.sn_mva > 0 else abs(unit.p_mw) for unit in modelled}
    units_by_remark = defaultdict(list)
    for unit, each in modelled.items():
        for remark in each.remarks:
            units_by_remark[remark].append(unit)

    def percent(units: Sequence[Unit]) -> float:
        return 100 * sum(capacity[unit] for unit in units) / sum(capacity.values())

    differences = []
    for remark, units in sorted(units_by_remark.items(), key=lambda item: -percent(item[1])):
        names = listing((unit.name for unit in units), 4)
        differences.append(f"{remark}: {count(len(units), 'unit')}, {percent(units):.3g} % ({names})")
    if strays:
        names = listing((f"{record.model[:LONGEST_MODEL_NAME]} (line {record.line})" for record in strays), 4)
        differences.append(f"left out, as they belong to no unit: {names}")
    if any(each.is_classical for each in modelled.values()):
        differences.append(f"a classical machine has {TYPICAL['damping_pu']:g} pu added to its D, for its governor")
    if not differences:
        return None
    return Caution(
        "model_differs_from_file",
        _DIFFERS + " " + "; ".join(_fields_of(differences)),
        file=file,
        percent=percent([unit for unit, each in modelled.items() if each.remarks]),
        differences=differences,
    )


def _on_separate_lines(difference: Note) -> Note:
    """Return the note on the differences as a warning shows it, with a line for each."""
    return difference.reworded("\n  - ".join([_DIFFERS, *_fields_of(difference.facts["differences"])]))


def _fields_of(differences: Sequence[str]) -> list[str]:
    """Return a template's field for each difference. One field for the list would cut it, and join it by commas."""
    return [f"{{differences[{i}]}}" for i in range(len(differences))]

"""The units of a net, each with its own solved output and its records, and the loads.

What a grid with full dynamics says of itself: its assumptions, and all in which it differs from the file.

From a net and its ``.dyr`` file to a grid with full dynamics.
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
from gridsec.adapters.andes.linearise import Linear, NotAtRest, linearise
from gridsec.adapters.andes.records import EVENTS, Unit
from gridsec.adapters.andes.system import start_system
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.dynamic_records import MACHINE_MODELS, DynamicRecord, read_records
from gridsec.adapters.files.text import read_text
from gridsec.adapters.machines.dyr import match_records, numbered_units
from gridsec.adapters.machines.units import TYPICAL
from gridsec.adapters.net.convert import net_to_grid
from gridsec.adapters.net.in_service import MACHINE_TABLES, numbers
from gridsec.adapters.net.study import Study, study_net
from gridsec.adapters.net.topology import active_power
from gridsec.errors import GridsecError, collected_warnings, warn_of_cautions
from gridsec.grid.buses import Buses
from gridsec.grid.check import check_grid
from gridsec.grid.power_flow import machine_output
from gridsec.grid.schema import assumptions_of, load_note, note_attrs, with_variables
from gridsec.notes import Caution, count, listing
from gridsec.runtime.settings import quiet


def solved_loads(study: Study, solved: Any) -> np.ndarray:
    """The MW of each node's loads at their solved voltage."""
    loads = solved["load"]
    change = numbers(solved["res_load"].loc[loads.index], "p_mw") - active_power("load", loads)
    return study.values["load"] + study.topology.total(loads["bus"].to_numpy(dtype=int), change)


def find_units(
    net: Any, study: Study, solved: Any, grid: xr.Dataset, records: list[DynamicRecord]
) -> tuple[list[Unit], list[DynamicRecord]]:
    """The units in the grid, and the records that belong to no unit of the net."""
    listed = {(unit.table, net[unit.table].index[unit.row]): unit for unit in numbered_units(net)}
    generators = [record for record in records if record.model in MACHINE_MODELS or record.is_inverter]
    matched = match_records(generators, list(listed.values()), "machine_id" in net["gen"], Findings(""))
    # A record goes with its generator's, whose id need not be the unit's where that is alone at its bus.
    owner = {(unit.bus, unit.machine_id): unit for unit in listed.values()}
    owner |= {(record.bus, record.machine_id): unit for unit, record in matched.items()}
    own = defaultdict(list)
    for record in records:
        own[owner.get((record.bus, record.machine_id))].append(record)

    machines = study.machines.set_index(["table", "element"])
    table = study.units.set_index(["table", "element"])
    table = table.assign(is_machine=table.index.isin(machines.index))
    table.loc[machines.index, "sn_mva"] = machines["sn_mva"]
    outputs, labels = _outputs(study, solved, table, machine_output(grid, Buses(grid).ends)), grid["bus"].values
    units, times_named = [], Counter(str(listed[key]) for key in table.index)
    for key, node, rating, power in zip(table.index, table["node"], table["sn_mva"], outputs, strict=True):
        unit, classical = listed[key], None
        if key in machines.index:
            machine = machines.loc[key]
            classical = {"H": machine["h_s"], "D": machine["damping_pu"], "xd1": machine["xd_transient_pu"]}
        name = f"unit {unit}" + (f" ({key[0]} {key[1]})" if times_named[str(unit)] > 1 else "")
        units.append(Unit(name, int(labels[node]), rating, power.real, power.imag, classical, own[unit]))
    return units, own[None]


def _outputs(study: Study, solved: Any, units: pd.DataFrame, machine_totals: np.ndarray) -> np.ndarray:
    """Each unit's MVA. The power flow fixes only the sum at a node, and pandapower's shares ignore the ratings.

    So units that regulate one voltage keep the reactive power that a file gives them, and machines share the rest by
    their ratings.
    """
    power, stored, is_free = np.zeros(len(units), dtype=complex), np.zeros(len(units)), np.zeros(len(units), dtype=bool)
    for name in MACHINE_TABLES:
        frame, at = study.tables[name], units.index.get_level_values("table") == name
        rows = units["row"].to_numpy()[at]
        energised = np.flatnonzero(study.topology.energised[study.tables.ends(name)[:, 0]])
        results = solved[f"res_{name}"].loc[solved[name].index].iloc[np.searchsorted(energised, rows)]
        fixed = (numbers(frame, "fixed_q_mvar") * numbers(frame, "scaling"))[rows]
        is_fixed = np.isfinite(fixed) & ~units["slack"].to_numpy()[at]
        scheduled = units["dispatch"].to_numpy()[at] + 1j * fixed
        power[at] = np.where(is_fixed, scheduled, numbers(results, "p_mw") + 1j * numbers(results, "q_mvar"))
        stored[at], is_free[at] = numbers(frame, "stored_q_mvar")[rows], ~is_fixed & (name != "sgen")
    node, is_machine = units["node"].to_numpy(), units["is_machine"].to_numpy()

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(node, values, len(machine_totals))[node]

    regulates = is_machine & is_free
    shared = is_free & (total(regulates) > 0)
    power.imag = np.where(shared & np.isfinite(stored), stored, np.where(regulates, 0, power.imag))
    weight = np.where(regulates | (is_machine & (total(regulates) == 0)), units["sn_mva"], 0)
    rest = machine_totals[node] - total(power.real * is_machine) - 1j * total(power.imag * is_machine)
    return power + rest * weight / np.where(weight > 0, total(weight), 1)


def assumptions(file: str, grid: xr.Dataset) -> list[str]:
    """Those of the linear model that the grid holds."""
    notes = [
        f"The dynamics are those of {file} in the equations of ANDES, for small signals around the power flow. "
        "Limits that are not reached play no part, a dead band passes nothing, and stators have no resistance.",
        load_note(grid.attrs["loads"]),
    ]
    if any(name.startswith("BusFreq") for name in grid["state_name"].values):
        notes.append("Controllers measure a bus's frequency with lags of 0.02 s and 0.1 s, as ANDES does.")
    if len(set(grid["device_unit"].values)) > len(set(grid["device_bus"].values)):
        notes.append("Machines at one bus share by their ratings whatever reactive power the input does not assign.")
    return notes


def differences(file: str, modelled: Mapping[Unit, Modelled], strays: Sequence[DynamicRecord]) -> list[str]:
    """The one warning, if there is a need for it: a line for each difference, by falling share of the capacity."""
    capacity = {unit: unit.sn_mva if unit.sn_mva > 0 else abs(unit.p_mw) for unit in modelled}
    by_remark = defaultdict(list)
    for unit, (_, remarks) in modelled.items():
        for remark in remarks:
            by_remark[remark].append(unit)

    def share(units: Sequence[Unit]) -> float:
        return 100 * sum(capacity[unit] for unit in units) / sum(capacity.values())

    lines = [
        f"{remark}: {count(len(units), 'unit')}, {share(units):.3g} % ({listing((unit.name for unit in units), 4)})"
        for remark, units in sorted(by_remark.items(), key=lambda item: -share(item[1]))
    ]
    if named := [f"{record.model[:20]} (line {record.line})" for record in strays]:
        lines.append(f"left out, as they belong to no unit: {listing(named, 4)}")
    if any(remark.startswith("a classical machine") for remark in by_remark):
        lines.append(f"a classical machine has {TYPICAL['damping_pu']:g} pu added to its D, for its governor")
    affected = share([unit for unit, each in modelled.items() if each.remarks])
    heading = f"The model differs from {file} for {affected:.3g} % of the capacity:"
    return [Caution("\n  - ".join([heading, *lines]))] if lines else []


_CLASSICAL_ONLY = ("Machine data come from", "gridsec uses the classical machine model")
"""How the notes of the classical conversion start that do not hold here."""


def full_grid(
    net: Any, machines: Any, loads: str, *, name: str | None = None, notes: Sequence[str] = (), from_file: bool = False
) -> xr.Dataset:
    """The grid of a net with the dynamics of the ``.dyr`` file ``machines``. The rest is as in ``net_to_grid``."""
    if not (isinstance(machines, str | os.PathLike) and Path(machines).suffix.lower() == ".dyr"):
        raise GridsecError('dynamics="full" needs the models of the units; give a PSS/E .dyr file as machines')
    require_andes()
    path = Path(os.path.expanduser(machines))
    grid = _classical_grid(net, machines=path, name=name, notes=notes, from_file=from_file)

    findings = Findings(str(path))
    records = [record for record in read_records(read_text(path), findings) if record.model not in EVENTS]
    with quiet():
        study = study_net(net, path)
        solved = study.solved_net()  # again, as the grid does not keep each element's own power
        units, strays = find_units(net, study, solved, grid, records)
    findings.problems += [problem for unit in units for problem in record_problems(unit)]
    findings.raise_problems()
    nodes = {label: label for label in grid["bus"].values.tolist()}
    if "alias_label" in grid:
        nodes |= dict(zip(grid["alias_label"].values.tolist(), grid["alias_bus"].values.tolist(), strict=True))
    modelled = {unit: model_unit(unit, nodes) for unit in units}
    grid = grid.assign_attrs(dynamics="full", loads=loads)
    grid, linear = _linear_model(grid, modelled, solved_loads(study, solved))

    for unit, (_, remarks) in modelled.items():
        remarks += [f"{model} held at a limit" for model in sorted(linear.held.get(unit.name, ()))]
    grid, classical = with_variables(grid, linear.values), assumptions_of(grid)
    added = [*assumptions(path.name, grid), *differences(path.name, modelled, strays)]
    kept = [note for note in assumptions_of(grid) if not note.startswith(_CLASSICAL_ONLY)]
    unbroken = [note.replace(":\n  - ", ": ").replace("\n  - ", "; ") for note in added]
    grid.attrs |= {
        **note_attrs("assumptions", [*unbroken, *kept]),
        **note_attrs("classical_assumptions", classical),
    }
    check_grid(grid, "the net")
    warn_of_cautions(added)
    return grid


def _classical_grid(net: Any, **keywords: Any) -> xr.Dataset:
    with collected_warnings() as messages:
        grid = net_to_grid(net, operating_point="power_flow", **keywords)
    warn_of_cautions(Caution(text) for text in messages if not text.startswith(_CLASSICAL_ONLY))
    return grid


def _linear_model(grid: xr.Dataset, modelled: dict[Unit, Modelled], load: np.ndarray) -> tuple[xr.Dataset, Linear]:
    """The grid with its devices, and its linear model. A unit that does not start falls back, in ``modelled`` too."""
    position = {label: i for i, label in enumerate(grid["bus"].values.tolist())}
    while True:
        devices = [device for each in modelled.values() for device in each.devices]
        netted = load.copy()
        for unit in (unit for unit, each in modelled.items() if not each.devices):
            netted[position[unit.bus]] -= unit.p_mw
        values = {
            "device_model": [device.model for device in devices],
            "device_bus": [device.bus for device in devices],
            "device_unit": [device.unit for device in devices],
            "device_data": [json.dumps(device.values) for device in devices],
            "active_load": netted,
        }
        trial = with_variables(grid, values)
        try:
            with quiet():
                return trial, linearise(start_system(trial, devices), trial)
        except NotAtRest as failure:
            for unit in [unit for unit in modelled if unit.name in failure.models]:
                plain = fall_back(unit, f"its {failure.models[unit.name]} does not start at the power flow")
                if plain.devices == modelled[unit].devices:
                    raise GridsecError(
                        f"{unit.name} does not start even as a classical machine; check its data"
                    ) from None
                modelled[unit] = plain

"""From a net and its ``.dyr`` file to a grid with full dynamics."""

import json
import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.andes.devices import Modelled, fall_back, model_unit, record_problems
from gridsec.adapters.andes.layouts import EVENTS
from gridsec.adapters.andes.library import require_andes
from gridsec.adapters.andes.linearise import Linear, NotAtRest, linearise
from gridsec.adapters.andes.parts import Unit
from gridsec.adapters.andes.system import start_system
from gridsec.adapters.andes.units import find_units, solved_loads, solved_net
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.dynamic_records import DynamicRecord, read_records
from gridsec.adapters.files.text import read_text
from gridsec.adapters.machines.units import TYPICAL
from gridsec.adapters.net.convert import net_to_grid, study_net
from gridsec.adapters.notes import Caution, count, quiet, warn_of_cautions
from gridsec.errors import GridsecError, GridsecWarning, listing
from gridsec.grid.check import check_grid
from gridsec.grid.schema import assumptions_of, with_variables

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
        solved = solved_net(study)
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
    added = [*_assumptions(path, loads, grid, linear), *_differences(path, modelled, strays)]
    kept = [note for note in assumptions_of(grid) if not note.startswith(_CLASSICAL_ONLY)]
    grid = with_variables(grid, linear.values, assumptions=json.dumps([*added, *kept], ensure_ascii=False))
    check_grid(grid, "the net")
    warn_of_cautions(added)
    return grid


def _classical_grid(net: Any, **keywords: Any) -> xr.Dataset:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GridsecWarning)
        grid = net_to_grid(net, operating_point="power_flow", **keywords)
    ours = [str(each.message) for each in caught if each.category is GridsecWarning]
    warn_of_cautions(Caution(text) for text in ours if not text.startswith(_CLASSICAL_ONLY))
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


def _assumptions(path: Path, loads: str, grid: xr.Dataset, linear: Linear) -> list[str]:
    notes = [
        f"The dynamics are those of {path.name} in the equations of ANDES, for small signals around the power flow. "
        "Limits that are not reached play no part, a dead band passes nothing, and stators have no resistance.",
        f"Active loads are of constant {loads} (set loads to change that), and reactive loads of constant impedance.",
    ]
    if any(name.startswith("BusFreq") for name in linear.values["state_name"]):
        notes.append("Controllers measure a bus's frequency with lags of 0.02 s and 0.1 s, as ANDES does.")
    if len(set(zip(grid["device_bus"].values, grid["device_unit"].values, strict=True))) > len(
        set(grid["device_bus"].values)
    ):
        notes.append("Machines at one bus share by their ratings whatever reactive power the input does not assign.")
    return notes


def _differences(path: Path, modelled: dict[Unit, Modelled], strays: Sequence[DynamicRecord]) -> list[str]:
    """The one warning: all in which the model differs from the file, by falling share of the capacity."""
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
    if strays:
        lines.append(
            f"left out, as they belong to no unit: {listing((f'{r.model[:20]} (line {r.line})' for r in strays), 4)}"
        )
    if any(remark.startswith("a classical machine") for remark in by_remark):
        lines.append(f"a classical machine has {TYPICAL['damping_pu']:g} pu of damping for its governor, unless given")
    affected = share([unit for unit, each in modelled.items() if each.remarks])
    heading = f"The model differs from {path.name} for {affected:.3g} % of the capacity:"
    return [Caution("\n  - ".join([heading, *lines]))] if lines else []

"""From a net and its ``.dyr`` file to a grid with full dynamics."""

import json
import os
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
from gridsec.adapters.andes.units import find_units, solved_loads
from gridsec.adapters.andes.wording import assumptions, differences
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.dynamic_records import read_records
from gridsec.adapters.files.text import read_text
from gridsec.adapters.net.convert import net_to_grid
from gridsec.adapters.net.study import study_net
from gridsec.adapters.notes import Caution, quiet, warn_of_cautions
from gridsec.errors import GridsecError, collected_warnings
from gridsec.grid.check import check_grid
from gridsec.grid.schema import assumptions_of, stored_assumptions, with_variables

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
    grid, classical = with_variables(grid, linear.values), grid.attrs["assumptions"]
    added = [*assumptions(path.name, grid), *differences(path.name, modelled, strays)]
    kept = [note for note in assumptions_of(grid) if not note.startswith(_CLASSICAL_ONLY)]
    unbroken = [note.replace(":\n  - ", ": ").replace("\n  - ", "; ") for note in added]
    grid.attrs |= {
        "assumptions": stored_assumptions([*unbroken, *kept]),
        "classical_assumptions": classical,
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

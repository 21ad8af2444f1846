"""From a pandapower net to the grid. Each step is a module of this folder."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.machines.overrides import ByLabel
from gridsec.adapters.machines.units import unit_variables
from gridsec.adapters.net.buses import node_labels
from gridsec.adapters.net.controls import control_variables
from gridsec.adapters.net.in_service import (
    text_of,
)
from gridsec.adapters.net.power_flow import (
    NoPowerFlow,
    power_flow_variables,
    unusual_voltages,
)
from gridsec.adapters.net.rated_voltages import reactances_on_flat_voltages
from gridsec.adapters.net.stored_solution import difference_notes
from gridsec.adapters.net.study import Study, study_net
from gridsec.adapters.notes import Caution, quiet, warn_of_cautions
from gridsec.errors import GridsecError
from gridsec.grid.check import check_grid
from gridsec.grid.schema import CONVERGED, MACHINE_COLUMNS, MACHINES_BY, make_grid, swing_parameters
from gridsec.runtime.settings import in_turn


@in_turn
def net_to_grid(
    net: Any,
    *,
    machines: Any = None,
    operating_point: str = "flat",
    name: str | None = None,
    notes: Sequence[str] = (),
    solve: bool = True,
    from_file: bool = False,
) -> xr.Dataset:
    """Convert a pandapower net, which is left as it is.

    ``machines`` is a machine table or a ``.dyr`` file, and ``notes`` join the assumptions. The grid holds the AC power
    flow wherever it converges, even with the flat operating point, unless ``solve`` is False.
    It is compared with the stored solution of a net ``from_file``. Another net's results often predate its last change,
    so they are compared only where the power flow is the operating point.
    """
    study = study_net(net, machines, notes)
    assumptions = list(study.notes)
    solution: dict[str, np.ndarray] = {}
    outcome = "the AC power flow was not run"
    if solve or operating_point == "power_flow":
        solved = None
        try:
            solved, solution = _solve(study)
            outcome = CONVERGED
        except NoPowerFlow as reason:
            outcome = str(reason)
        if from_file or operating_point == "power_flow":
            source = "file" if from_file else "net"
            with quiet():
                found = study.values | solution
                assumptions += difference_notes(
                    study.tables, study.topology, found, outcome, notes, solved=solved, source=source
                )
        if solution:
            unusual = unusual_voltages(study.tables, study.topology, solution["voltage"])
            assumptions += map(Caution, unusual) if operating_point == "power_flow" else unusual
    if operating_point == "power_flow" and outcome != CONVERGED:
        raise GridsecError(
            f"the net has no operating point: {outcome}. Correct the net, or use the flat model "
            '(operating_point="flat"), which needs no power flow.'
        )
    labels, frequency = node_labels(study.tables, study.topology), float(net["f_hz"])
    values = study.values | solution | _machine_variables(study, labels, frequency)
    values |= unit_variables(study.machines, study.units, study.tables)
    values |= {end: labels[np.array(values[end], dtype=int)] for end in ("from_bus", "to_bus")}
    grid = make_grid(
        labels.tolist(),
        values,
        name=text_of(net.get("name") if name is None else name),
        frequency_hz=frequency,
        assumptions=assumptions,
        operating_point=operating_point,
        power_flow=outcome,
    )
    if any(isinstance(note, ByLabel) for note in assumptions):
        grid.attrs[MACHINES_BY] = "label"
    check_grid(grid, "the net")
    warn_of_cautions(assumptions)
    return grid


def _solve(study: Study) -> tuple[Any, dict[str, np.ndarray]]:
    """Return the solved net, and the grid's variables of its power flow."""
    tables, topology, groups = study.tables, study.topology, study.branches
    with quiet():
        solved = study.solved_net()
        solution = power_flow_variables(solved, tables, topology, groups, study.machines)
        return solved, solution | control_variables(solved, tables, topology, groups, study.machines, solution)


def _machine_variables(study: Study, labels: np.ndarray, frequency_hz: float) -> dict[str, np.ndarray]:
    machines = study.machines
    nodes = machines["node"].to_numpy()
    columns = {key: machines[key].to_numpy() for name in MACHINE_COLUMNS for key in (name, f"{name}_assumed")}
    on_bus = columns | {"xd_transient_pu": reactances_on_flat_voltages(study.tables, machines)}
    return {"machine_bus": labels[nodes], **columns, **swing_parameters(nodes, len(labels), on_bus, frequency_hz)}

"""What each node holds in a solved net's power flow, so that the grid can be solved again without the net.

From a pandapower net to the grid. Each step is a module of this folder.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.adapters.machines.overrides import ByLabel
from gridsec.adapters.machines.units import unit_variables
from gridsec.adapters.net.branches import Branches, own_shunts
from gridsec.adapters.net.file_data import reactances_on_flat_voltages
from gridsec.adapters.net.in_service import (
    CONVERTER_TABLES,
    NetTables,
    numbers,
    text_of,
)
from gridsec.adapters.net.power_flow import (
    NoPowerFlow,
    machine_rows,
    power_flow_variables,
    unusual_voltages,
)
from gridsec.adapters.net.ppc import Matrices
from gridsec.adapters.net.stored_solution import difference_notes
from gridsec.adapters.net.study import Study, study_net
from gridsec.adapters.net.topology import Topology, node_labels
from gridsec.errors import GridsecError, warn_of_cautions
from gridsec.grid.check import check_grid
from gridsec.grid.schema import CONVERGED, MACHINE_COLUMNS, MACHINES_BY, make_grid, swing_parameters
from gridsec.notes import Caution
from gridsec.runtime.settings import in_turn, quiet

_NEARBY_PU = np.array([-0.02, 0.0, 0.02])


def control_variables(
    net: Any,
    tables: NetTables,
    topology: Topology,
    groups: list[Branches],
    machines: pd.DataFrame,
    solution: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """The grid's ``CONTROL_VARIABLES``. ``solution`` holds its variables of the power flow."""
    matrices, buses, voltage = Matrices(net), topology.bus, solution["voltage"]

    def with_stars(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        return np.pad(values, (0, len(topology.stars)), constant_values=fill)

    def total(table: str, values: np.ndarray) -> np.ndarray:
        return topology.total(numbers(net[table], "bus").astype(int), np.nan_to_num(values.astype(complex)))

    def has_machine(table: str, among: np.ndarray | bool = True) -> np.ndarray:
        return total(table, machine_rows(net, table, tables, topology, machines) & among) != 0

    setpoint, up, down = (with_stars(values, np.nan) for values in matrices.regulation(buses))
    for table in ("svc", "ssc", *CONVERTER_TABLES):
        if len(net.get(table, ())):
            holds = total(table, _holds_voltage(net[table])) != 0
            setpoint[holds], up[holds], down[holds] = voltage[holds], np.nan, np.nan

    current, impedance = map(with_stars, matrices.dependent_loads(buses))
    modelled = [(group.table, group.index, group.winding) for group in groups if group.table != "tcsc"]
    impedance[: len(buses)] += matrices.passive_loads(buses, modelled)
    for group in groups:
        np.subtract.at(impedance, np.column_stack([group.start, group.end]), own_shunts(tables, group).conj())
    impedance[len(buses) :] = (solution["shunt_conductance"] - 1j * solution["shunt_susceptance"])[len(buses) :]
    if len(svc := net["svc"]):
        drawn = numbers(net["res_svc"].loc[svc.index], "q_mvar") * ~_holds_voltage(svc)
        impedance += 1j * total("svc", drawn) / voltage**2
    if len(net["xward"]):
        squared, linear = _xward_loads(net)
        current, impedance = current + total("xward", linear), impedance + total("xward", squared)

    gen = net["gen"]
    balances = (numbers(gen, "slack") == 1) | (numbers(gen, "slack_weight") > 0)
    return {
        "voltage_setpoint": setpoint,
        "reactive_room_up": up,
        "reactive_room_down": down,
        "machine_regulates": has_machine("ext_grid") | has_machine("gen", numbers(gen, "in_service") == 1),
        "machine_balances": has_machine("ext_grid") | has_machine("gen", balances),
        "slack_weight": with_stars(matrices.slack_weights(buses)),
        "current_load_p": current.real,
        "current_load_q": current.imag,
        "impedance_load_p": impedance.real,
        "impedance_load_q": impedance.imag,
    }


def _holds_voltage(frame: pd.DataFrame) -> np.ndarray:
    """Which compensators or converters regulate the voltage of their bus."""
    is_controlled = numbers(frame, "controllable") == 1
    if "control_mode_ac" not in frame:
        return is_controlled
    return is_controlled & frame["control_mode_ac"].isin(["vm_pu", "slack"]).to_numpy()


def _xward_loads(net: Any) -> tuple[np.ndarray, np.ndarray]:
    """The terms in |V|² and |V| of what flows towards each extended ward's source, which holds E and gives no MW.

    That flow depends on |V| alone. The parabola through three nearby voltages is exact without resistance.
    """
    xward = net["xward"]
    rated = numbers(net["bus"].loc[xward["bus"]], "vn_kv")
    y = rated**2 / (numbers(xward, "r_ohm") + 1j * numbers(xward, "x_ohm"))
    source, solved = numbers(xward, "vm_pu"), numbers(net["res_bus"].loc[xward["bus"]], "vm_pu")
    v = solved + _NEARBY_PU[:, None]
    angle = np.angle(y) - np.sign(y.imag) * np.arccos(np.clip(y.real * source / (v * np.abs(y)), -1, 1))
    low, middle, high = v * np.conj(y * (v - source * np.exp(1j * angle)))
    step = _NEARBY_PU[-1]
    squared = (low - 2 * middle + high) / (2 * step**2)
    return squared, (high - low) / (2 * step) - 2 * squared * solved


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

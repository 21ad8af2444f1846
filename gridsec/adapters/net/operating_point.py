"""A solved net's operating point as the grid stores it.

The grid keeps the voltages and the admittances, which the linear model needs. It also keeps what each node holds in
the power flow, so that it can be solved again without the net, as after an outage.
"""

from typing import Any

import numpy as np
import pandas as pd

from gridsec.adapters.net.branches import Branches, own_shunts, tcsc_susceptance
from gridsec.adapters.net.in_service import CONVERTER_TABLES, NetTables, numbers
from gridsec.adapters.net.power_flow import NoPowerFlowError, has_fixed_q
from gridsec.adapters.net.ppc import Matrices
from gridsec.adapters.net.topology import Topology
from gridsec.notes import Caution, Note

USUAL_PU = (0.8, 1.25)
"""No grid is run outside these voltages, so a solution there points to an error in the data."""

_XWARD_STEP_PU = 0.02
"""The spacing of the three voltages through which an extended ward's flow is fitted."""


def operating_point_variables(
    solved: Any, tables: NetTables, topology: Topology, groups: list[Branches], machines: pd.DataFrame
) -> dict[str, np.ndarray]:
    """Return the grid's ``POWER_FLOW_VARIABLES`` and ``CONTROL_VARIABLES`` from the solved pandapower net."""
    solution = _power_flow_variables(solved, tables, topology, groups, machines)
    current, impedance = _voltage_dependent_loads(solved, tables, topology, groups, solution)
    return {
        **solution,
        **_regulation_variables(solved, topology, solution["voltage"]),
        **_machine_roles(solved, tables, topology, machines),
        "slack_weight": _with_stars(Matrices(solved).slack_weights(topology.bus), topology),
        "current_load_p": current.real,
        "current_load_q": current.imag,
        "impedance_load_p": impedance.real,
        "impedance_load_q": impedance.imag,
    }


def unusual_voltage_notes(tables: NetTables, topology: Topology, voltage: np.ndarray, *, is_used: bool) -> list[Note]:
    """Return a note on the buses with a voltage that no grid is run at. It warns if the model uses the power flow."""
    low, high = USUAL_PU
    at_buses = voltage[: len(topology.bus)]
    unusual = np.flatnonzero((at_buses < low) | (at_buses > high))
    if not len(unusual):
        return []
    worst = unusual[np.argmax(np.abs(np.log(at_buses[unusual])))]
    kind = Caution if is_used else Note
    return [
        kind(
            "unusual_voltages",
            "The power flow is outside {low:g} to {high:g} pu at {n_buses:,} {n_buses:bus|buses}, with {worst:.2f} pu "
            "at bus {bus}",
            advice="check the phase shifts, taps, rated voltages and loads near it.",
            low=low,
            high=high,
            n_buses=len(unusual),
            worst=float(at_buses[worst]),
            bus=tables.describe_bus(topology.bus[worst]),
        )
    ]


def _power_flow_variables(
    net: Any, tables: NetTables, topology: Topology, groups: list[Branches], machines: pd.DataFrame
) -> dict[str, np.ndarray]:
    """Return the voltages, and the admittances of the branches and the nodes.

    Whatever leaves a node by another way than the grid's branches and machines becomes its shunt admittance. That
    covers loads, inverters, converters, compensators and open-ended lines alike.
    """
    buses = net["res_bus"].loc[topology.bus]
    stars = net["res_trafo3w"].loc[tables["trafo3w"].index[topology.stars]]
    magnitude = np.concatenate([numbers(buses, "vm_pu"), numbers(stars, "vm_internal_pu")])
    angle = np.concatenate([numbers(buses, "va_degree"), numbers(stars, "va_internal_degree")])
    if not (np.isfinite(angle) & (magnitude > 0)).all():
        raise NoPowerFlowError("the AC power flow leaves some buses without a voltage")
    voltage = magnitude * np.exp(1j * np.radians(angle))
    corners = [_admittances(net, tables, group) for group in groups]
    current = np.zeros(topology.n_nodes, dtype=complex)
    for group, y in zip(groups, corners, strict=True):
        np.add.at(current, group.start, y[:, 0] * voltage[group.start] + y[:, 1] * voltage[group.end])
        np.add.at(current, group.end, y[:, 2] * voltage[group.start] + y[:, 3] * voltage[group.end])
    shunt = (np.conj(_machine_output(net, tables, topology, machines) / voltage) - current) / voltage
    if not np.isfinite(shunt).all():
        raise NoPowerFlowError("the AC power flow leaves some powers undefined")
    admittance = np.vstack([np.zeros((0, 4)), *corners])
    return {
        "voltage": magnitude,
        "voltage_angle": angle,
        "shunt_conductance": shunt.real,
        "shunt_susceptance": shunt.imag,
        "ac_conductance": admittance.real,
        "ac_susceptance": admittance.imag,
    }


def _admittances(net: Any, tables: NetTables, group: Branches) -> np.ndarray:
    """Return the four corners of each branch's admittance matrix, in MVA."""
    if group.table == "tcsc":
        firing_angle = numbers(net["res_tcsc"].loc[group.index], "thyristor_firing_angle_degree")
        return np.outer(-1j * tcsc_susceptance(tables, group, firing_angle), [1, -1, -1, 1])
    corners = Matrices(net).ac_branches(group.rows)
    corners[:, [0, 3]] += own_shunts(tables, group)
    return corners


def _machine_rows(net: Any, table: str, tables: NetTables, topology: Topology, machines: pd.DataFrame) -> np.ndarray:
    """Return which rows of a solved net's table are machines.

    The table holds the user's rows at energised buses. After them come the added slacks, which stand for machines, or
    the sgens that stand in for gens.
    """
    rows = np.flatnonzero(topology.energised[tables.ends(table)[:, 0]])
    own = np.isin(rows, machines["row"][machines["table"] == table])
    return np.concatenate([own, np.full(len(net[table]) - len(own), table == "ext_grid")])


def _machine_output(net: Any, tables: NetTables, topology: Topology, machines: pd.DataFrame) -> np.ndarray:
    """Return the MVA that the machines put into each node."""

    def solved(table: str) -> np.ndarray:
        results = net[f"res_{table}"].loc[net[table].index]
        return numbers(results, "p_mw") + 1j * numbers(results, "q_mvar")

    def total(table: str, power: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return topology.total(net[table]["bus"].to_numpy(dtype=int)[rows], power[rows])

    gen = net["gen"]
    fixed = has_fixed_q(gen)
    scheduled = (numbers(gen, "p_mw") + 1j * numbers(gen, "fixed_q_mvar")) * numbers(gen, "scaling")
    power = {"ext_grid": solved("ext_grid"), "gen": np.where(fixed, scheduled, solved("gen")), "sgen": solved("sgen")}
    is_machine = {table: _machine_rows(net, table, tables, topology, machines) for table in power}
    output = np.sum([total(table, power[table], is_machine[table]) for table in power], axis=0)
    # pandapower shares a bus's reactive power out evenly. An inverter beside a machine keeps what the file gives it.
    surplus = 1j * np.nan_to_num(power["gen"].imag - numbers(gen, "stored_q_mvar"))
    is_regulated = total("gen", np.ones(len(gen)), is_machine["gen"] & ~fixed).real > 0
    output += total("gen", surplus, ~is_machine["gen"] & ~fixed) * is_regulated
    nodes = np.unique(machines["node"])
    output[nodes] += Matrices(net).unreported_output(topology.bus[nodes])
    return output


def _regulation_variables(net: Any, topology: Topology, voltage: np.ndarray) -> dict[str, np.ndarray]:
    """Return each node's voltage set point and reactive reserves. Power electronics hold a voltage with no limit."""
    regulation = Matrices(net).regulation(topology.bus)
    setpoint, room_up, room_down = (_with_stars(values, topology, np.nan) for values in regulation)
    for table in ("svc", "ssc", *CONVERTER_TABLES):
        if len(net.get(table, ())):
            is_held = _node_totals(net[table], _holds_voltage(net[table]), topology) != 0
            setpoint[is_held] = voltage[is_held]
            room_up[is_held] = np.nan
            room_down[is_held] = np.nan
    return {"voltage_setpoint": setpoint, "reactive_room_up": room_up, "reactive_room_down": room_down}


def _holds_voltage(frame: pd.DataFrame) -> np.ndarray:
    """Return which compensators or converters regulate the voltage of their bus."""
    is_controlled = numbers(frame, "controllable") == 1
    if "control_mode_ac" not in frame:
        return is_controlled
    return is_controlled & frame["control_mode_ac"].isin(["vm_pu", "slack"]).to_numpy()


def _machine_roles(net: Any, tables: NetTables, topology: Topology, machines: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return at which nodes a machine holds the voltage, and at which one takes a part of the imbalance."""

    def has_machine(table: str, among: np.ndarray | bool = True) -> np.ndarray:
        rows = _machine_rows(net, table, tables, topology, machines) & among
        return _node_totals(net[table], rows, topology) != 0

    gen = net["gen"]
    has_ext_grid = has_machine("ext_grid")
    balances = (numbers(gen, "slack") == 1) | (numbers(gen, "slack_weight") > 0)
    return {
        "machine_regulates": has_ext_grid | has_machine("gen", numbers(gen, "in_service") == 1),
        "machine_balances": has_ext_grid | has_machine("gen", balances),
    }


def _voltage_dependent_loads(
    net: Any, tables: NetTables, topology: Topology, groups: list[Branches], solution: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the MVA at 1 per unit that each node draws in proportion to |V|, and in proportion to |V|²."""
    matrices = Matrices(net)
    n_buses = len(topology.bus)
    current, impedance = (_with_stars(values, topology) for values in matrices.dependent_loads(topology.bus))
    modelled = [group.rows for group in groups if group.table != "tcsc"]
    impedance[:n_buses] += matrices.passive_loads(topology.bus, modelled)
    for group in groups:
        np.subtract.at(impedance, np.column_stack([group.start, group.end]), own_shunts(tables, group).conj())
    impedance[n_buses:] = (solution["shunt_conductance"] - 1j * solution["shunt_susceptance"])[n_buses:]
    svc = net["svc"]
    if len(svc):
        drawn = numbers(net["res_svc"].loc[svc.index], "q_mvar") * ~_holds_voltage(svc)
        impedance += 1j * _node_totals(svc, drawn, topology) / solution["voltage"] ** 2
    if len(net["xward"]):
        squared, linear = _xward_loads(net)
        current += _node_totals(net["xward"], linear, topology)
        impedance += _node_totals(net["xward"], squared, topology)
    return current, impedance


def _xward_loads(net: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms in |V|² and |V| of what flows towards each extended ward's source, which gives no MW.

    That flow depends on |V| alone. The parabola through three nearby voltages is exact without resistance.
    """
    xward = net["xward"]
    rated_kv = numbers(net["bus"].loc[xward["bus"]], "vn_kv")
    y = rated_kv**2 / (numbers(xward, "r_ohm") + 1j * numbers(xward, "x_ohm"))
    source = numbers(xward, "vm_pu")
    solved = numbers(net["res_bus"].loc[xward["bus"]], "vm_pu")
    step = _XWARD_STEP_PU
    v = solved + np.array([[-step], [0.0], [step]])
    angle = np.angle(y) - np.sign(y.imag) * np.arccos(np.clip(y.real * source / (v * np.abs(y)), -1, 1))
    low, middle, high = v * np.conj(y * (v - source * np.exp(1j * angle)))
    squared = (low - 2 * middle + high) / (2 * step**2)
    return squared, (high - low) / (2 * step) - 2 * squared * solved


def _with_stars(at_buses: np.ndarray, topology: Topology, fill: float = 0.0) -> np.ndarray:
    return np.pad(at_buses, (0, len(topology.stars)), constant_values=fill)


def _node_totals(frame: pd.DataFrame, values: np.ndarray, topology: Topology) -> np.ndarray:
    """Return each node's complex sum of one value for each row of a solved net's table."""
    return topology.total(numbers(frame, "bus").astype(int), np.nan_to_num(values.astype(complex)))

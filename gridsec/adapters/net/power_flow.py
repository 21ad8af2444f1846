"""The slacks, and the AC power flow as the grid stores it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged
from pandapower.run import runpp

from gridsec.adapters.machines.units import describe_units
from gridsec.adapters.net.branches import Branches, tcsc_susceptance
from gridsec.adapters.net.in_service import NetTables, numbers
from gridsec.adapters.net.ppc import Matrices, add_slacks, assemble_net
from gridsec.adapters.net.topology import Topology

MAX_ITERATIONS = 30
"""Three times pandapower's default, which heavily loaded grids exceed."""

_USER_OPTIONS = (
    "enforce_q_lims",
    "enforce_p_lims",
    "distributed_slack",
    "voltage_depend_loads",
    "consider_line_temperature",
    "trafo_model",
    "tolerance_mva",
)
"""The entries of ``net.user_pf_options`` that say which operating point the user means."""


class NoPowerFlow(Exception):
    """Why a net has no AC solution."""


def choose_slacks(machines: pd.DataFrame, topology: Topology) -> tuple[pd.DataFrame, list[str]]:
    """The machines that must become a slack, as their island has none: one at its largest plant."""
    island = topology.island[machines["node"]]
    lacking = machines.assign(island=island)[~np.isin(island, island[machines["slack"]])]
    if not len(lacking):
        return lacking, []
    plants = lacking.groupby("node")[["sn_mva", "dispatch"]].transform("sum")
    # Among equals the sort keeps the order of the units, so a gen comes before an sgen of the same plant.
    chosen = lacking.iloc[np.lexsort((-plants["dispatch"], -plants["sn_mva"]))].drop_duplicates("island")
    return chosen, [
        f"Where an island has no slack, its largest plant balances the power flow: {describe_units(chosen)}; "
        "set slack=True on a gen to choose another."
    ]


def slack_variables(machines: pd.DataFrame, added: pd.DataFrame, n_nodes: int) -> dict[str, np.ndarray]:
    """The grid's ``slack`` and ``slack_angle``."""
    slack, angle = np.zeros(n_nodes, dtype=bool), np.zeros(n_nodes)
    slack[machines["node"][machines["slack"]]] = slack[added["node"]] = True
    held = machines[machines["angle"].notna()]
    angle[held["node"]] = held["angle"]
    return {"slack": slack, "slack_angle": angle}


def solve_power_flow(tables: NetTables, rows: dict[str, np.ndarray], added_slacks: pd.DataFrame) -> Any:
    """A solved net of the chosen rows."""
    given = tables.net.get("user_pf_options")
    options = {key: given[key] for key in _USER_OPTIONS if key in given} if isinstance(given, dict) else {}
    for start in _starts(tables):
        try:
            net = assemble_net(tables, rows)
            for table, row, bus in added_slacks[["table", "row", "bus"]].itertuples(index=False):
                if table == "gen":
                    net["gen"].loc[rows["gen"][:row].sum(), ["slack", "slack_weight"]] = True, 1.0
                else:
                    add_slacks(net, [bus])
            runpp(net, max_iteration=MAX_ITERATIONS, numba=False, lightsim2grid=False, **start, **options)
        except LoadflowNotConverged:
            continue
        except Exception as error:  # pandapower raises anything from UserWarning to KeyError.
            raise NoPowerFlow(f"pandapower cannot run the AC power flow ({error})") from error
        return net
    raise NoPowerFlow("the AC power flow does not converge")


def _starts(tables: NetTables) -> Iterator[dict[str, Any]]:
    """Where Newton's method starts: as pandapower would, then from the net's own results, then flat."""
    setpoints = np.concatenate([numbers(tables[table], "vm_pu") for table in ("ext_grid", "gen")])
    usable = setpoints[setpoints > 0]
    yield {"init_vm_pu": float(usable.mean()) if len(usable) else 1.0}
    results = tables.net.get("res_bus")
    if isinstance(results, pd.DataFrame) and results.index.equals(tables["bus"].index):
        magnitude, angle = numbers(results, "vm_pu"), numbers(results, "va_degree")
        yield {"init_vm_pu": np.nan_to_num(magnitude, nan=1.0), "init_va_degree": np.nan_to_num(angle)}
    yield {"init": "flat"}


def power_flow_variables(
    net: Any, tables: NetTables, topology: Topology, groups: list[Branches], machines: pd.DataFrame
) -> dict[str, np.ndarray]:
    """The grid's variables of the power flow.

    Whatever leaves a node by another way than the grid's branches and machines becomes its shunt admittance. That
    covers loads, inverters, converters, compensators and open-ended lines alike.
    """
    buses, stars = net["res_bus"].loc[topology.bus], net["res_trafo3w"].loc[tables["trafo3w"].index[topology.stars]]
    magnitude = np.concatenate([numbers(buses, "vm_pu"), numbers(stars, "vm_internal_pu")])
    angle = np.concatenate([numbers(buses, "va_degree"), numbers(stars, "va_internal_degree")])
    if not (np.isfinite(angle) & (magnitude > 0)).all():
        raise NoPowerFlow("the AC power flow leaves some buses without a voltage")
    voltage = magnitude * np.exp(1j * np.radians(angle))
    corners = [_admittances(net, tables, group) for group in groups]
    current = np.zeros(topology.n_nodes, dtype=complex)
    for group, y in zip(groups, corners, strict=True):
        np.add.at(current, group.start, y[:, 0] * voltage[group.start] + y[:, 1] * voltage[group.end])
        np.add.at(current, group.end, y[:, 2] * voltage[group.start] + y[:, 3] * voltage[group.end])
    shunt = (np.conj(_machine_output(net, topology, machines) / voltage) - current) / voltage
    if not np.isfinite(shunt).all():
        raise NoPowerFlow("the AC power flow leaves some powers undefined")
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
    if group.table != "tcsc":
        return Matrices(net).ac_branches(group.table, group.index, group.winding)
    firing_angle = numbers(net["res_tcsc"].loc[group.index], "thyristor_firing_angle_degree")
    return np.outer(-1j * tcsc_susceptance(tables, group, firing_angle), [1, -1, -1, 1])


def _machine_output(net: Any, topology: Topology, machines: pd.DataFrame) -> np.ndarray:
    """The MVA that the machines put into each node."""
    output = np.zeros(topology.n_nodes, dtype=complex)
    synchronous = machines["element"][machines["table"] == "sgen"]
    for table, index in (("ext_grid", net["ext_grid"].index), ("gen", net["gen"].index), ("sgen", synchronous)):
        buses, results = net[table]["bus"].loc[index].to_numpy(dtype=int), net[f"res_{table}"].loc[index]
        output += topology.total(buses, numbers(results, "p_mw"))
        output += 1j * topology.total(buses, numbers(results, "q_mvar"))
    nodes = np.unique(machines["node"])
    output[nodes] += Matrices(net).unreported_output(topology.bus[nodes])
    return output

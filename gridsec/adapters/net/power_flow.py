"""A distributed slack in each island of a net. pandapower solves one only where the net is a single island.

The slacks, and the AC power flow as the grid stores it.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged
from pandapower.create import create_sgens
from pandapower.run import runpp

from gridsec.adapters.machines.units import describe_units
from gridsec.adapters.net.branches import Branches, own_shunts, tcsc_susceptance
from gridsec.adapters.net.in_service import CONVERTER_TABLES, NetTables, numbers
from gridsec.adapters.net.ppc import Matrices, add_slacks, assemble_net, solver_options, start_from
from gridsec.adapters.net.stored_solution import Start
from gridsec.adapters.net.topology import NOWHERE, Topology
from gridsec.grid.power_flow import COLLAPSED_PU
from gridsec.notes import count

_SHARING_TABLES = ("ext_grid", "gen", "xward")

Solver = Callable[[Callable[[Any], None], bool], Any]
"""Solves the net once the given function has changed it, with a distributed slack or without, and returns it."""


def solve_with_distributed_slack(net: Any, island: np.ndarray, solve: Solver) -> Any:
    """Return the solved net. ``island`` has a number for each bus, which is negative outside the model.

    Each island in which several units share the slack is solved alone. The whole net is then solved at the dispatch
    that this gives, which leaves its ordinary slacks nothing more to take up.
    """
    weights = _slack_weights(net, island)

    def give_weights(net: Any) -> None:
        for table, values in weights.items():
            net[table]["slack_weight"] = values

    is_coupled = any(len(net.get(table, ())) for table in CONVERTER_TABLES) or weights["xward"].any()
    if len(np.unique(island[island >= 0])) == 1 or is_coupled:
        return solve(give_weights, True)

    def solve_alone(number: int) -> Any:
        def keep_island(net: Any) -> None:
            give_weights(net)
            net["bus"]["in_service"] &= island == number

        return solve(keep_island, True)

    sharing = [
        island[_buses(net, table)][(weights[table] > 0) | _is_slack(net, table)] for table in ("ext_grid", "gen")
    ]
    numbers_of_islands, n_units = np.unique(np.concatenate(sharing), return_counts=True)
    parts = {number: solve_alone(number) for number in numbers_of_islands[n_units > 1] if number >= 0}

    def take_dispatch(net: Any) -> None:
        give_weights(net)
        for number, part in parts.items():
            _take_dispatch(net, part, island == number)

    solved = solve(take_dispatch, False)
    for number, part in parts.items():
        buses = np.flatnonzero(island == number)
        Matrices(solved).set_slack_weights(buses, Matrices(part).slack_weights(buses))
    return solved


def _buses(net: Any, table: str) -> np.ndarray:
    return numbers(net[table], "bus").astype(int)


def _is_running(net: Any, table: str) -> np.ndarray:
    return numbers(net[table], "in_service") == 1


def _is_slack(net: Any, table: str) -> np.ndarray:
    return _is_running(net, table) & ((numbers(net[table], "slack") == 1) | (table == "ext_grid"))


def _slack_weights(net: Any, island: np.ndarray) -> dict[str, np.ndarray]:
    """Return each table's weights. In an island where no unit has one, the slacks share alike."""
    weights = {t: np.nan_to_num(numbers(net[t], "slack_weight")) * _is_running(net, t) for t in _SHARING_TABLES}
    weighted = np.concatenate([island[_buses(net, table)][weights[table] != 0] for table in _SHARING_TABLES])
    for table in ("ext_grid", "gen"):
        weights[table][_is_slack(net, table) & ~np.isin(island[_buses(net, table)], weighted)] = 1.0
    return weights


def _take_dispatch(net: Any, part: Any, in_island: np.ndarray) -> None:
    """Give the units of one island the power and the angles that they have in its own solution, ``part``."""
    angle = numbers(part["res_bus"], "va_degree")
    grids = net["ext_grid"]
    at = _buses(net, "ext_grid")
    grids["va_degree"] = np.where(in_island[at], angle[at], numbers(grids, "va_degree"))

    gen = net["gen"]
    at = _buses(net, "gen")
    runs = in_island[at] & _is_running(net, "gen")
    weight = numbers(gen, "slack_weight") * runs
    weight_at_bus = np.bincount(at, weight, minlength=len(in_island))[at]
    share = np.divide(weight, weight_at_bus, out=np.zeros(len(gen)), where=weight_at_bus != 0)
    solved_mw = numbers(part["res_gen"].loc[gen.index], "p_mw")
    solved_mw[runs] += share[runs] * Matrices(part).unreported_output(at[runs]).real
    gen.loc[runs, "p_mw"] = solved_mw[runs]
    gen.loc[runs, "scaling"] = 1.0
    # A slack gen can hold no other angle than 0. Any other becomes an ordinary gen, but still has no reactive limit.
    is_turned = runs & _is_slack(net, "gen") & (np.abs(angle[at]) > 1e-9)
    gen.loc[is_turned, ["slack", "min_q_mvar", "max_q_mvar"]] = False, np.nan, np.nan


MAX_ITERATIONS = 30
"""Three times pandapower's default, which heavily loaded grids exceed."""

HEALTHY_PU = 0.9
"""A root with a voltage below this may be on the lower half of the nose curve, so another start must confirm it."""

_SAME_ROOT_PU = 1e-4
_TOLERANCE_PU = (1e-8, 1e-4)
"""pandapower's own, and the most that a jumper may raise it to."""
_ROUNDING = 20 * np.finfo(float).eps

USUAL_PU = (0.8, 1.25)
"""No grid is run outside these voltages, so a solution there points to an error in the data."""

ABSURD_PU = 2.0
"""A solution with a higher voltage is refused."""


class NoPowerFlow(Exception):
    """Why a net has no AC solution."""


def choose_slacks(machines: pd.DataFrame, slacks: pd.DataFrame, topology: Topology) -> tuple[pd.DataFrame, list[str]]:
    """The machines that must become a slack, as their island has none: one at its largest plant."""
    island = topology.island[machines["node"]]
    lacking = machines.assign(island=island)[~np.isin(island, topology.island[slacks["node"]])]
    if not len(lacking):
        return lacking, []
    plants = lacking.groupby("node")[["sn_mva", "dispatch"]].transform("sum")
    # Among equals the sort keeps the order of the units, so a gen comes before an sgen of the same plant.
    chosen = lacking.iloc[np.lexsort((-plants["dispatch"], -plants["sn_mva"]))].drop_duplicates("island")
    return chosen, [
        f"Where an island has no slack, its largest plant balances the power flow: {describe_units(chosen)}; "
        "set slack=True on a gen to choose another."
    ]


def slack_variables(slacks: pd.DataFrame, added: pd.DataFrame, n_nodes: int) -> dict[str, np.ndarray]:
    """The grid's ``slack`` and ``slack_angle``."""
    slack, angle = np.zeros(n_nodes, dtype=bool), np.zeros(n_nodes)
    slack[slacks["node"]] = slack[added["node"]] = True
    held = slacks[slacks["angle"].notna()]
    angle[held["node"]] = held["angle"]
    return {"slack": slack, "slack_angle": angle}


def solve_power_flow(
    tables: NetTables,
    topology: Topology,
    added_slacks: pd.DataFrame,
    starts: Iterable[Start],
    largest_admittance_mva: float,
) -> Any:
    """The energised part as a solved net, at the highest voltages that any of the starts leads to."""
    options = solver_options(tables)
    # Across a jumper, rounding alone leaves more of a mismatch than pandapower accepts. Its "MVA" are per unit.
    rounding = _ROUNDING * largest_admittance_mva / tables.net["sn_mva"]
    options.setdefault("tolerance_mva", float(np.clip(rounding, *_TOLERANCE_PU)))
    new_net = partial(_net_to_solve, tables, tables.rows_at(topology.energised), added_slacks)
    if not options.get("distributed_slack"):
        return _highest_root(new_net, starts, options, tables)
    all_starts = list(starts)

    def solve(change: Callable[[Any], None], is_distributed: bool) -> Any:
        def changed_net() -> Any:
            change(net := new_net())
            return net

        return _highest_root(changed_net, all_starts, options | {"distributed_slack": is_distributed}, tables)

    island = np.where(topology.node == NOWHERE, NOWHERE, topology.island[topology.node])
    return solve_with_distributed_slack(new_net(), island, solve)


def _highest_root(
    new_net: Callable[[], Any], starts: Iterable[Start], options: dict[str, Any], tables: NetTables
) -> Any:
    best, highest = None, 0.0
    for start in starts:
        try:
            net = new_net()
            if start.results is not None:
                start_from(net, *start.results)
            runpp(net, max_iteration=MAX_ITERATIONS, numba=False, lightsim2grid=False, **start.keywords, **options)
        except LoadflowNotConverged:
            continue
        except Exception as error:  # pandapower raises anything from UserWarning to KeyError.
            raise NoPowerFlow(f"pandapower cannot run the AC power flow ({error})") from error
        lowest = _lowest_voltage(net)
        is_confirmed = abs(lowest - highest) < _SAME_ROOT_PU and lowest >= COLLAPSED_PU
        if best is None or lowest > highest + _SAME_ROOT_PU:
            best, highest = net, lowest
        if highest >= HEALTHY_PU or is_confirmed:
            break
    if best is None:
        raise NoPowerFlow("the AC power flow does not converge")
    if highest < COLLAPSED_PU:
        bus = tables.describe_buses([np.nanargmin(numbers(best["res_bus"], "vm_pu"))])
        raise NoPowerFlow(f"the AC power flow finds only a collapsed state, with {highest:.3f} pu at or near bus {bus}")
    magnitude = numbers(best["res_bus"], "vm_pu")
    if (peak := np.nanmax(magnitude)) > ABSURD_PU:
        raise NoPowerFlow(
            f"the AC power flow has {peak:.4g} pu at bus {tables.describe_buses([np.nanargmax(magnitude)])}, so a set "
            "point or a rated voltage near it must be wrong"
        )
    return best


def unusual_voltages(tables: NetTables, topology: Topology, voltage: np.ndarray) -> list[str]:
    """Return a sentence on the buses at which the power flow has a voltage that no grid is run at, if there are any."""
    low, high = USUAL_PU
    at_buses = voltage[: len(topology.bus)]
    unusual = np.flatnonzero((at_buses < low) | (at_buses > high))
    if not len(unusual):
        return []
    worst = unusual[np.argmax(np.abs(np.log(at_buses[unusual])))]
    return [
        f"The power flow is outside {low:g} to {high:g} pu at {count(len(unusual), 'bus', 'buses')}, with "
        f"{at_buses[worst]:.2f} pu at bus {tables.describe_buses([topology.bus[worst]])}; check the phase shifts, "
        "taps, rated voltages and loads near it."
    ]


def _net_to_solve(tables: NetTables, rows: dict[str, np.ndarray], added_slacks: pd.DataFrame) -> Any:
    net = assemble_net(tables, rows)
    for table, row, bus in added_slacks[["table", "row", "bus"]].itertuples(index=False):
        if table == "gen":
            net["gen"].loc[rows["gen"][:row].sum(), "slack"] = True
        else:
            add_slacks(net, [bus])
    # A pandapower gen can only hold a voltage, so an sgen stands in for one that holds its reactive power.
    if (fixed := _has_fixed_q(net["gen"])).any():
        gen = net["gen"][fixed]
        power = {"p_mw": gen["p_mw"].to_numpy(), "q_mvar": numbers(gen, "fixed_q_mvar")}
        create_sgens(net, gen["bus"].to_numpy(), scaling=gen["scaling"].to_numpy(), **power)
        net["gen"].loc[fixed, "in_service"] = False
    return net


def _has_fixed_q(gen: pd.DataFrame) -> np.ndarray:
    return np.isfinite(numbers(gen, "fixed_q_mvar")) & (numbers(gen, "slack") != 1)


def _lowest_voltage(net: Any) -> float:
    magnitude = np.concatenate([numbers(net["res_bus"], "vm_pu"), numbers(net["res_trafo3w"], "vm_internal_pu")])
    return float(np.nanmin(magnitude, initial=np.inf))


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
    shunt = (np.conj(_machine_output(net, tables, topology, machines) / voltage) - current) / voltage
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
        corners = Matrices(net).ac_branches(group.table, group.index, group.winding)
        corners[:, [0, 3]] += own_shunts(tables, group)
        return corners
    firing_angle = numbers(net["res_tcsc"].loc[group.index], "thyristor_firing_angle_degree")
    return np.outer(-1j * tcsc_susceptance(tables, group, firing_angle), [1, -1, -1, 1])


def machine_rows(net: Any, table: str, tables: NetTables, topology: Topology, machines: pd.DataFrame) -> np.ndarray:
    """Which rows of a solved net swing. It holds those at energised buses, then added slacks or stand-ins for gens."""
    rows = np.flatnonzero(topology.energised[tables.ends(table)[:, 0]])
    own = np.isin(rows, machines["row"][machines["table"] == table])
    return np.concatenate([own, np.full(len(net[table]) - len(own), table == "ext_grid")])


def _machine_output(net: Any, tables: NetTables, topology: Topology, machines: pd.DataFrame) -> np.ndarray:
    """The MVA that the machines put into each node."""

    def solved(table: str) -> np.ndarray:
        results = net[f"res_{table}"].loc[net[table].index]
        return numbers(results, "p_mw") + 1j * numbers(results, "q_mvar")

    def total(table: str, power: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return topology.total(net[table]["bus"].to_numpy(dtype=int)[rows], power[rows])

    def swings(table: str) -> np.ndarray:
        return machine_rows(net, table, tables, topology, machines)

    gen, fixed = net["gen"], _has_fixed_q(net["gen"])
    scheduled = (numbers(gen, "p_mw") + 1j * numbers(gen, "fixed_q_mvar")) * numbers(gen, "scaling")
    power = {"ext_grid": solved("ext_grid"), "gen": np.where(fixed, scheduled, solved("gen")), "sgen": solved("sgen")}
    output = np.sum([total(table, values, swings(table)) for table, values in power.items()], axis=0)
    # pandapower shares a bus's reactive power out evenly. An inverter beside a machine keeps what the file gives it.
    surplus = 1j * np.nan_to_num(power["gen"].imag - numbers(gen, "stored_q_mvar"))
    regulated = total("gen", np.ones(len(gen)), swings("gen") & ~fixed).real > 0
    output += total("gen", surplus, ~swings("gen") & ~fixed) * regulated
    nodes = np.unique(machines["node"])
    output[nodes] += Matrices(net).unreported_output(topology.bus[nodes])
    return output

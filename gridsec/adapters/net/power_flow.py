"""The AC power flow of a net: its slacks, the voltages that Newton's method starts from, and the root that is taken.

The power flow has several roots, and which one Newton's method finds depends on its start. So starts are tried in turn,
and the root with the highest voltages wins.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged
from pandapower.create import create_sgens
from pandapower.run import runpp
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from gridsec.adapters.machines.units import describe_units
from gridsec.adapters.net.branches import Branches
from gridsec.adapters.net.in_service import CONVERTER_TABLES, NetTables, numbers
from gridsec.adapters.net.ppc import Matrices, add_slacks, assemble_net, solver_options, start_from
from gridsec.adapters.net.stored_solution import stored_voltages
from gridsec.adapters.net.topology import NOWHERE, Topology
from gridsec.grid.power_flow import COLLAPSED_PU
from gridsec.notes import Note

MAX_ITERATIONS = 30
"""Three times pandapower's default, which heavily loaded grids exceed."""

HEALTHY_PU = 0.9
"""A root with a voltage below this may be on the lower half of the nose curve, so another start must confirm it."""

ABSURD_PU = 2.0
"""A solution with a higher voltage is refused, as only wrong data give one."""

_SAME_ROOT_PU = 1e-4
"""Two solutions whose lowest voltages lie this near each other are one root."""

_TOLERANCE_PU = (1e-8, 1e-4)
"""pandapower's own tolerance of the mismatch, and the most that a jumper may raise it to."""

_ROUNDING = 20 * np.finfo(float).eps
"""The mismatch that rounding alone leaves, as a share of the largest admittance."""

_SETPOINT_WEIGHT = 1e6
"""In the start from the unloaded grid, how much more a voltage set point weighs than all branches at its bus."""

_NOMINAL_WEIGHT = 1e-9
"""The relative weight of that start's pull towards 1 per unit, which settles an island with no set point."""

_ZERO_DEGREE = 1e-9
"""A solved angle below this is the reference angle of 0, but for rounding."""

_SHARING_TABLES = ("ext_grid", "gen", "xward")
"""The tables whose rows can take a part of a distributed slack."""

_Solver = Callable[[Callable[[Any], None], bool], Any]
"""``solve(change, is_distributed)`` applies a change to a new net, solves it and returns it."""


class NoPowerFlowError(Exception):
    """A net has no AC solution. The message is a clause that says why."""


def choose_slacks(machines: pd.DataFrame, slacks: pd.DataFrame, topology: Topology) -> tuple[pd.DataFrame, list[Note]]:
    """Return a machine at the largest plant of each island that has no slack, and a note if there is any."""
    island = topology.island[machines["node"]]
    candidates = machines.assign(island=island)[~np.isin(island, topology.island[slacks["node"]])]
    if not len(candidates):
        return candidates, []
    plants = candidates.groupby("node")[["sn_mva", "dispatch"]].transform("sum")
    # Among equals the sort keeps the order of the units, so a gen comes before an sgen of the same plant.
    chosen = candidates.iloc[np.lexsort((-plants["dispatch"], -plants["sn_mva"]))].drop_duplicates("island")
    note = Note(
        "slack_chosen",
        "Where an island has no slack, its largest plant balances the power flow: {units:4}",
        advice="set slack=True on a gen to choose another.",
        units=describe_units(chosen),
    )
    return chosen, [note]


def slack_variables(slacks: pd.DataFrame, added_slacks: pd.DataFrame, n_nodes: int) -> dict[str, np.ndarray]:
    """Return the grid's ``slack`` and ``slack_angle``."""
    is_slack = np.zeros(n_nodes, dtype=bool)
    is_slack[slacks["node"]] = True
    is_slack[added_slacks["node"]] = True
    angle = np.zeros(n_nodes)
    with_angle = slacks[slacks["angle"].notna()]
    angle[with_angle["node"]] = with_angle["angle"]
    return {"slack": is_slack, "slack_angle": angle}


class Start(NamedTuple):
    """A start of Newton's method."""

    keywords: dict[str, Any]
    """The keywords for ``runpp``."""
    results: tuple[np.ndarray, pd.Series] | None = None
    """The voltages of the buses and of the star points, where a keyword says ``"results"``."""


def starts(tables: NetTables, topology: Topology, groups: list[Branches], passive: Matrices) -> Iterator[Start]:
    """Yield the starts in turn: the net's own solution if it has one, the unloaded grid, pandapower's, a flat one."""
    stored = stored_voltages(tables)
    known = None if stored is None else np.nan_to_num(stored, nan=1.0)
    unloaded = _unloaded_voltages(tables, topology, groups, passive)
    at_buses = np.where(topology.node == NOWHERE, 1.0, unloaded[topology.node])
    # pandapower starts a star point at its first bus's voltage. With a tap between them, a stiff winding diverges.
    if len(topology.stars) and not any(len(tables[table]) for table in ("ssc", *CONVERTER_TABLES)):
        stars = tables["trafo3w"].index[topology.stars]
        if known is not None:
            at_stars = pd.Series(_star_voltages(known, topology, groups, passive), stars)
            yield Start({"init": "results"}, (known, at_stars))
        yield Start({"init_vm_pu": "results"}, (at_buses, pd.Series(unloaded[len(topology.bus) :], stars)))
    # pandapower compares these with a text, so they must be lists and not arrays.
    if known is not None:
        yield Start({"init_vm_pu": np.abs(known).tolist(), "init_va_degree": np.angle(known, deg=True).tolist()})
    yield Start({"init_vm_pu": at_buses.tolist()})
    setpoints = np.concatenate([numbers(tables[table], "vm_pu") for table in ("ext_grid", "gen")])
    usable = setpoints[setpoints > 0]
    yield Start({"init_vm_pu": float(usable.mean()) if len(usable) else 1.0})
    yield Start({"init": "flat"})


def _star_voltages(at_buses: np.ndarray, topology: Topology, groups: list[Branches], passive: Matrices) -> np.ndarray:
    """Return the mean of each star point's terminal voltages, seen through the ratios and weighted by stiffness."""
    windings = next(group for group in groups if group.table == "trafo3w")
    impedance, ratio = passive.series_branches(windings.rows)
    _, shift = passive.dc_branches(windings.rows)
    is_first = windings.winding == 0
    star = np.where(is_first, windings.end, windings.start)
    terminal = np.where(is_first, windings.start, windings.end)
    seen = at_buses[topology.bus[terminal]] * (ratio * np.exp(1j * np.radians(shift))) ** np.where(is_first, -1, 1)
    total = np.zeros(topology.n_nodes, dtype=complex)
    np.add.at(total, star, seen / impedance)
    return total[len(topology.bus) :] / np.bincount(star, 1 / impedance)[len(topology.bus) :]


def _unloaded_voltages(tables: NetTables, topology: Topology, groups: list[Branches], passive: Matrices) -> np.ndarray:
    """Return each node's voltage magnitude as the set points and the tap ratios alone give it.

    A flat start across a stiff transformer with a tap drives a current so large that Newton's method ends at a
    collapsed root. This is a DC power flow in log V, with the logarithm of each ratio in place of a phase shift.
    """
    size = topology.n_nodes
    laplacian = coo_array((size, size)).tocsr()
    drive = np.zeros(size)
    for group in groups:
        if group.table != "tcsc":
            impedance, ratio = passive.series_branches(group.rows)
            weight = 1 / impedance
            rows = np.tile(np.arange(len(weight)), 2)
            signs = np.repeat([1.0, -1.0], len(weight))
            nodes = np.concatenate([group.start, group.end])
            incidence = coo_array((signs, (rows, nodes)), shape=(len(weight), size))
            laplacian += incidence.T @ diags_array(weight) @ incidence
            drive += incidence.T @ (weight * np.log(ratio))
    setpoint = np.full(size, np.nan)
    for table in ("gen", "ext_grid"):
        nodes = topology.node[tables.ends(table)[:, 0]]
        values = numbers(tables[table], "vm_pu")
        usable = (nodes != NOWHERE) & (values > 0)
        setpoint[nodes[usable]] = values[usable]
    pull = (laplacian.diagonal() + 1) * np.where(setpoint > 0, _SETPOINT_WEIGHT, _NOMINAL_WEIGHT)
    logarithm = spsolve((laplacian + diags_array(pull)).tocsc(), drive + pull * np.nan_to_num(np.log(setpoint)))
    return np.exp(np.nan_to_num(np.atleast_1d(logarithm)))


def solve_power_flow(
    tables: NetTables,
    topology: Topology,
    added_slacks: pd.DataFrame,
    starts: Iterable[Start],
    largest_admittance_mva: float,
) -> Any:
    """Return the energised part as a solved pandapower net, or raise :class:`NoPowerFlowError`."""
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
            net = new_net()
            change(net)
            return net

        return _highest_root(changed_net, all_starts, options | {"distributed_slack": is_distributed}, tables)

    island = np.where(topology.node == NOWHERE, NOWHERE, topology.island[topology.node])
    return _solve_with_distributed_slack(new_net(), island, solve)


def _net_to_solve(tables: NetTables, rows: dict[str, np.ndarray], added_slacks: pd.DataFrame) -> Any:
    net = assemble_net(tables, rows)
    for table, row, bus in added_slacks[["table", "row", "bus"]].itertuples(index=False):
        if table == "gen":
            row_in_net = rows["gen"][:row].sum()
            net["gen"].loc[row_in_net, "slack"] = True
        else:
            add_slacks(net, [bus])
    # A pandapower gen can only hold a voltage, so an sgen stands in for one that holds its reactive power.
    is_fixed = has_fixed_q(net["gen"])
    if is_fixed.any():
        gen = net["gen"][is_fixed]
        power = {"p_mw": gen["p_mw"].to_numpy(), "q_mvar": numbers(gen, "fixed_q_mvar")}
        create_sgens(net, gen["bus"].to_numpy(), scaling=gen["scaling"].to_numpy(), **power)
        net["gen"].loc[is_fixed, "in_service"] = False
    return net


def has_fixed_q(gen: pd.DataFrame) -> np.ndarray:
    """Return which gens hold their reactive power, and not a voltage."""
    return np.isfinite(numbers(gen, "fixed_q_mvar")) & (numbers(gen, "slack") != 1)


def _highest_root(
    new_net: Callable[[], Any], starts: Iterable[Start], options: dict[str, Any], tables: NetTables
) -> Any:
    """Solve a new net from each start until a root is healthy or found twice, and return the best of them."""
    best = None
    best_voltage = 0.0
    for start in starts:
        try:
            net = new_net()
            if start.results is not None:
                start_from(net, *start.results)
            runpp(net, max_iteration=MAX_ITERATIONS, numba=False, lightsim2grid=False, **start.keywords, **options)
        except LoadflowNotConverged:
            continue
        except Exception as error:  # pandapower raises anything from UserWarning to KeyError.
            raise NoPowerFlowError(f"pandapower cannot run the AC power flow ({error})") from error
        voltage = _lowest_voltage(net)
        is_confirmed = abs(voltage - best_voltage) < _SAME_ROOT_PU and voltage >= COLLAPSED_PU
        if best is None or voltage > best_voltage + _SAME_ROOT_PU:
            best = net
            best_voltage = voltage
        if best_voltage >= HEALTHY_PU or is_confirmed:
            break
    if best is None:
        raise NoPowerFlowError("the AC power flow does not converge")
    _check_root(best, tables)
    return best


def _check_root(net: Any, tables: NetTables) -> None:
    """Raise :class:`NoPowerFlowError` if a solved net's voltages have collapsed, or are absurdly high."""
    magnitude = numbers(net["res_bus"], "vm_pu")
    lowest = _lowest_voltage(net)
    if lowest < COLLAPSED_PU:
        bus = tables.describe_bus(np.nanargmin(magnitude))
        raise NoPowerFlowError(
            f"the AC power flow finds only a collapsed solution, with {lowest:.3f} pu at or near bus {bus}"
        )
    highest = np.nanmax(magnitude)
    if highest > ABSURD_PU:
        bus = tables.describe_bus(np.nanargmax(magnitude))
        raise NoPowerFlowError(
            f"the AC power flow has {highest:.4g} pu at bus {bus}, so a set point or a rated voltage near it must be "
            "wrong"
        )


def _lowest_voltage(net: Any) -> float:
    magnitude = np.concatenate([numbers(net["res_bus"], "vm_pu"), numbers(net["res_trafo3w"], "vm_internal_pu")])
    return float(np.nanmin(magnitude, initial=np.inf))


def _solve_with_distributed_slack(net: Any, island: np.ndarray, solve: _Solver) -> Any:
    """Return the solved net. ``island`` has a number for each bus, which is negative outside the model.

    pandapower distributes a slack only where the net is a single island. So each island in which several units share
    the slack is solved alone. The whole net is then solved at the dispatch that this gives, which leaves its ordinary
    slacks nothing more to take up.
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

    def islands_of_sharers(table: str) -> np.ndarray:
        return island[_buses(net, table)][(weights[table] > 0) | _is_slack(net, table)]

    sharers = np.concatenate([islands_of_sharers("ext_grid"), islands_of_sharers("gen")])
    islands, n_sharers = np.unique(sharers, return_counts=True)
    parts = {number: solve_alone(number) for number in islands[n_sharers > 1] if number >= 0}

    def take_dispatch(net: Any) -> None:
        give_weights(net)
        for number, part in parts.items():
            _take_dispatch(net, part, island == number)

    solved = solve(take_dispatch, False)
    for number, part in parts.items():
        buses = np.flatnonzero(island == number)
        Matrices(solved).set_slack_weights(buses, Matrices(part).slack_weights(buses))
    return solved


def _slack_weights(net: Any, island: np.ndarray) -> dict[str, np.ndarray]:
    """Return each table's weights. In an island where no unit has one, the slacks share alike."""
    weights = {
        table: np.nan_to_num(numbers(net[table], "slack_weight")) * _is_running(net, table) for table in _SHARING_TABLES
    }
    weighted = np.concatenate([island[_buses(net, table)][weights[table] != 0] for table in _SHARING_TABLES])
    for table in ("ext_grid", "gen"):
        weights[table][_is_slack(net, table) & ~np.isin(island[_buses(net, table)], weighted)] = 1.0
    return weights


def _take_dispatch(net: Any, part: Any, in_island: np.ndarray) -> None:
    """Give the units of one island the power and the angles that they have in its own solution, ``part``."""
    angle = numbers(part["res_bus"], "va_degree")
    ext_grid = net["ext_grid"]
    ext_grid_bus = _buses(net, "ext_grid")
    ext_grid["va_degree"] = np.where(in_island[ext_grid_bus], angle[ext_grid_bus], numbers(ext_grid, "va_degree"))

    gen = net["gen"]
    gen_bus = _buses(net, "gen")
    runs = in_island[gen_bus] & _is_running(net, "gen")
    weight = numbers(gen, "slack_weight") * runs
    weight_at_bus = np.bincount(gen_bus, weight, minlength=len(in_island))[gen_bus]
    share = np.divide(weight, weight_at_bus, out=np.zeros(len(gen)), where=weight_at_bus != 0)
    solved_mw = numbers(part["res_gen"].loc[gen.index], "p_mw")
    solved_mw[runs] += share[runs] * Matrices(part).unreported_output(gen_bus[runs]).real
    gen.loc[runs, "p_mw"] = solved_mw[runs]
    gen.loc[runs, "scaling"] = 1.0
    # A slack gen can hold no other angle than 0. Any other becomes an ordinary gen, but still has no reactive limit.
    is_turned = runs & _is_slack(net, "gen") & (np.abs(angle[gen_bus]) > _ZERO_DEGREE)
    gen.loc[is_turned, ["slack", "min_q_mvar", "max_q_mvar"]] = False, np.nan, np.nan


def _buses(net: Any, table: str) -> np.ndarray:
    return numbers(net[table], "bus").astype(int)


def _is_running(net: Any, table: str) -> np.ndarray:
    return numbers(net[table], "in_service") == 1


def _is_slack(net: Any, table: str) -> np.ndarray:
    return _is_running(net, table) & ((numbers(net[table], "slack") == 1) | (table == "ext_grid"))

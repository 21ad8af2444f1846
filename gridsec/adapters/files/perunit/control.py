"""Settling which machines are slacks and which voltage each bus holds, in the form that pandapower needs.

The voltages that a file stores can decide this, as for a machine at its reactive limit. But a file keeps its old
voltages when its data are edited, so they count only if they solve the case. That is judged from the mismatch

    ΔS = S_scheduled − V · conj(Y V)

that the stored voltages V leave at each bus.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import (
    ISOLATED,
    PQ,
    PV,
    SLACK,
    WINDINGS,
    Case,
    Findings,
    fused_buses,
    islands,
    running,
    stack,
    stored_voltage,
)
from gridsec.notes import Note

SAME_VOLTAGE_PU = 1e-4
"""Files round voltages to four or five decimals."""

AT_LIMIT_MVAR = 1e-2
"""Files round a machine's output and its limits apart."""

SAME_OUTPUT_SHARE = 0.02
"""A plant's stored reactive power fits the stored voltages if they call for the same within this share of its MVA."""

ANGLE_ROUNDING_RAD = 2e-4
MAGNITUDE_ROUNDING_PU = 1e-3
"""The error across a branch whose voltages are stored to a hundredth of a degree and a thousandth of a per unit."""

SOLVED_SHARE = 0.01
"""Stored voltages solve an island if, rounding aside, their mismatches add up to less than this share of its power."""

LEAST_WINDING_PU = 1e-7
"""Stands in for a star impedance of 0, which has no inverse."""


@dataclass(frozen=True)
class Mismatch:
    """The stored voltages held against the data. Each series is by bus number, and fused buses share one value."""

    power: pd.Series
    """The MVA that the data put into the bus, less what the stored voltages carry away. NaN where one is lacking."""
    rounding: pd.Series
    """How much of the real and of the imaginary part of ``power`` may come from rounded voltages."""
    is_solved: pd.Series
    """Whether the stored voltages solve the bus's island."""


def settle_controls(case: Case, findings: Findings) -> None:
    """Give the machines the columns ``slack`` and ``fixed_q``, and all that hold one node's voltage the same value."""
    if case.machine.empty:
        return
    if case.load_buses_stop_machines:
        _stop_machines_on_load_buses(case, findings)
    island = islands(case)
    case.machine = case.machine.assign(slack=_choose_slacks(case, island, findings))
    slack_buses = case.machine.bus[case.machine.slack]
    _fix_reactive_power(case, slack_buses, findings)
    mismatch = stored_mismatch(case)
    _yield_to_stored_voltages(case, mismatch, findings)
    _hold_dc_terminals(case, mismatch, findings)
    _agree_on_voltages(case, findings)
    # pandapower holds a slack gen at the angle 0, so the stored angles of its island turn along.
    origin = case.at(slack_buses, "va").groupby(slack_buses.map(island)).first()
    case.bus = case.bus.assign(va=case.bus.va - case.bus.number.map(island).map(origin).fillna(0.0))


def _stop_machines_on_load_buses(case: Case, findings: Findings) -> None:
    """Switch off the machines on PQ buses, as PSS/E does, except those that the stored solution shows running."""
    machine = case.machine
    doubtful = machine[machine.in_service & (case.at(machine.bus, "kind") == PQ)]
    if doubtful.empty:
        return
    if_running = stored_mismatch(case, undecided=doubtful.bus)
    if_stopped = stored_mismatch(replace(case, machine=machine.drop(doubtful.index)), undecided=doubtful.bus)
    fits_running = if_running.is_solved & (if_running.power.abs() < if_stopped.power.abs())
    runs = doubtful.bus.map(fits_running)
    is_confirmed = doubtful.bus.map(if_running.is_solved & if_running.power.notna())
    machine.loc[doubtful.index[~runs], "in_service"] = False

    def named(chosen: pd.Series) -> list[Note]:
        rows = doubtful[chosen].itertuples()
        return [Note("machine_output", "{machine}, of {mw:g} MW", machine=row.name, mw=row.p) for row in rows]

    findings.note(
        "load_bus_machine_kept",
        "PSS/E ignores a machine on a bus of type 1, but the stored solution has these running, so they are kept",
        named(runs),
    )
    findings.unused(
        "load_bus_machine_off",
        "A machine on a bus of type 1 is switched off, as in PSS/E and in the stored solution",
        named(~runs & is_confirmed),
    )
    findings.unused(
        "load_bus_machine_off_unchecked",
        "A machine on a bus of type 1 is switched off, as in PSS/E, with no stored solution to check that against; "
        "give the bus the type 2 to run it",
        named(~runs & ~is_confirmed),
    )


def _choose_slacks(case: Case, island: pd.Series, findings: Findings) -> pd.Series:
    """Return which machines are slacks: the first on each slack bus, and the largest of an island that has none."""
    units = running(case.machine)
    units = units.assign(
        island=units.bus.map(island),
        kind=case.at(units.bus, "kind"),
        va=case.at(units.bus, "va"),
        capacity=units.max_p_mw.fillna(units.p.abs()),
    )
    named = units[units.kind == SLACK].drop_duplicates("bus")
    # Slack gens all have one angle in pandapower.
    angle = named.va.fillna(0.0)
    agrees = angle == angle.groupby(named.island).transform("first")
    findings.note(
        "further_slack",
        "These further slack buses of an island keep their scheduled power, not their angle",
        named.bus[~agrees].astype(int),
    )
    without_slack = units[~units.island.isin(named.island)]
    largest = without_slack.sort_values("capacity", ascending=False, kind="stable").drop_duplicates("island")
    findings.note(
        "largest_machine_as_slack",
        "Where an island has no running machine on a slack bus, its largest machine is the slack, at bus",
        largest.bus.astype(int),
    )
    return pd.Series(case.machine.index.isin([*named.index[agrees], *largest.index]), case.machine.index)


def _fix_reactive_power(case: Case, slack_buses: pd.Series, findings: Findings) -> None:
    """Mark the machines that hold no voltage, and so keep their reactive power. None at a slack bus does."""
    machine = case.machine
    holds_no_voltage = (case.at(machine.bus, "kind") == PQ) | machine.get("fixed_q", False)
    machine["fixed_q"] = machine.in_service & holds_no_voltage & ~machine.bus.isin(slack_buses)
    findings.note(
        "fixed_reactive_power",
        "Machines on PQ buses, or with a fixed power factor, keep their reactive power in the power flow, at bus",
        machine.bus[machine.fixed_q].astype(int).unique(),
    )
    findings.refuse(machine[machine.fixed_q & machine.q.isna()], "holds its reactive power, but has none; give it one")


def _yield_to_stored_voltages(case: Case, mismatch: Mismatch, findings: Findings) -> None:
    """Replace a set point where the file's solution has the machine's own bus at another voltage for a reason.

    The reasons are that the machine regulates another bus, or is at a reactive limit. Stored voltages that do not
    solve the case are no solution, and replace nothing.
    """
    machine = case.machine
    stored = case.at(machine.bus, "vm")
    regulates = machine.in_service & ~machine.fixed_q
    on_pv_bus = regulates & (case.at(machine.bus, "kind") == PV)
    is_remote = on_pv_bus & machine.get("remote", False)
    is_limited = on_pv_bus & _is_at_reactive_limit(case, stored, mismatch)
    yields = (is_remote | is_limited) & machine.bus.map(mismatch.is_solved) & (stored > 0)
    # A plant's machines share one voltage, though not all of them need be at their limit.
    yields = regulates & machine.bus.isin(machine.bus[yields])
    findings.note(
        "stored_voltage_held",
        "Machines that regulate another bus, or are at a reactive limit, hold their stored voltage, at bus",
        machine.bus[yields].astype(int).unique(),
    )
    findings.note(
        "remote_set_point_held_locally",
        "No stored voltages solve the case, so machines that regulate another bus hold its set point at their own, "
        "at bus",
        machine.bus[is_remote & ~yields].astype(int).unique(),
    )
    machine["vm"] = machine.vm.mask(yields, stored)


def _is_at_reactive_limit(case: Case, stored_vm: pd.Series, mismatch: Mismatch) -> pd.Series:
    """Return for each machine whether the stored solution has it off its set point because of a reactive limit."""
    machine = case.machine
    at_top = (machine.q - machine.get("max_q", np.inf)).abs() < AT_LIMIT_MVAR
    at_bottom = (machine.q - machine.get("min_q", -np.inf)).abs() < AT_LIMIT_MVAR
    is_below = stored_vm < machine.vm - SAME_VOLTAGE_PU
    is_above = stored_vm > machine.vm + SAME_VOLTAGE_PU
    # The stored voltages must also call for the reactive power that puts the machine at its limit.
    unexplained = np.abs(np.imag(machine.bus.map(mismatch.power))) - np.imag(machine.bus.map(mismatch.rounding))
    plant_mva = np.hypot(machine.p, machine.q).where(machine.in_service).groupby(machine.bus).transform("sum")
    is_contradicted = unexplained > SAME_OUTPUT_SHARE * plant_mva + AT_LIMIT_MVAR
    is_contradicted &= ~machine.bus.isin(_converter_buses(case))
    return ((at_top & is_below) | (at_bottom & is_above)) & ~is_contradicted


def _converter_buses(case: Case) -> list[float]:
    """Return the buses at which a DC line, or equipment that was left out, exchanges an unknown reactive power."""
    ends = [*case.dc_line.from_bus, *case.dc_line.to_bus] if len(case.dc_line) else []
    return ends + case.left_out_at


def _hold_dc_terminals(case: Case, mismatch: Mismatch, findings: Findings) -> None:
    """Let the voltages of a stored solution stand in for the reactive power of the converters."""
    dc_line = case.dc_line
    if dc_line.empty:
        return
    from_file = pd.Series(True, dc_line.index)
    if "follows_solution" in dc_line:
        for end in ("from", "to"):
            buses = dc_line[f"{end}_bus"]
            is_solved = buses.map(mismatch.is_solved)
            dc_line[f"vm_{end}"] = dc_line[f"vm_{end}"].mask(is_solved, stored_voltage(case, buses))
            from_file &= is_solved
    findings.note(
        "dc_line_file_voltages",
        "In the power flow, these DC lines hold the file's voltages at both ends",
        dc_line.name[dc_line.in_service & from_file],
    )
    findings.note(
        "dc_line_set_points",
        "No stored voltages solve the case, so these DC lines hold their AC set points, or 1 pu where they have none",
        dc_line.name[dc_line.in_service & ~from_file],
    )


def _agree_on_voltages(case: Case, findings: Findings) -> None:
    """Give all that hold one node's voltage the last machine's set point, as MATPOWER does."""
    node = fused_buses(case)
    machine = case.machine
    dc_line = case.dc_line
    regulates = machine.in_service & ~machine.fixed_q
    unusable = regulates & ~(machine.vm > 0)
    findings.refuse(machine[unusable], "has a voltage set point of {vm:g}; give a positive one, such as 1")
    machine["vm"] = machine.vm.mask(machine.fixed_q, stored_voltage(case, machine.bus))
    dc_ends = [("from_bus", "vm_from"), ("to_bus", "vm_to")] if len(dc_line) else []
    dc_terminals = [running(dc_line)[list(end)].set_axis(["bus", "vm"], axis=1) for end in dc_ends]
    # The last holder of a node wins, so a DC terminal yields to a regulating machine.
    set_points = machine[["bus", "vm"]]
    holders = stack([set_points[machine.fixed_q], *dc_terminals, set_points[regulates]])
    if holders.empty:
        return
    held = holders.groupby(holders.bus.map(node)).vm.last()

    def agreed(buses: pd.Series, own_vm: pd.Series) -> pd.Series:
        return buses.map(node).map(held).fillna(own_vm)

    agreed_vm = agreed(machine.bus, machine.vm)
    differs = regulates & ((agreed_vm - machine.vm).abs() > SAME_VOLTAGE_PU)
    findings.note(
        "differing_set_points",
        "Machines with different voltage set points all take the last one's, at bus",
        machine.bus[differs].astype(int).unique(),
    )
    machine["vm"] = agreed_vm
    case.dc_line = dc_line.assign(**{vm: agreed(dc_line[bus], dc_line[vm]) for bus, vm in dc_ends})


def stored_mismatch(case: Case, undecided: pd.Series | None = None) -> Mismatch:
    """Return the mismatch of a checked case. The buses ``undecided`` do not count against their island."""
    numbers = pd.Index(case.bus.number)
    node = fused_buses(case).to_numpy()
    with np.errstate(all="ignore"):
        voltage = (case.bus.vm.where(case.bus.vm > 0) * np.exp(1j * np.radians(case.bus.va))).to_numpy()
        flows = stack([_branch_flows(case, numbers, voltage, node), _winding_flows(case, numbers, voltage)])
        injections = _injections(case, numbers, np.abs(voltage))

    def at_nodes(rows: pd.DataFrame, column: str) -> np.ndarray:
        total = np.zeros(len(node), dtype=complex)
        if len(rows):
            np.add.at(total, node[rows.position.to_numpy()], rows[column].to_numpy())
        return total[node]

    power = at_nodes(injections, "power") - at_nodes(flows, "power")
    rounding = at_nodes(flows, "stiffness").real * (ANGLE_ROUNDING_RAD + 1j * MAGNITUDE_ROUNDING_PU)

    free_p, free_q = _free_buses(case, undecided)
    excess_p = (np.abs(power.real) - rounding.real).clip(min=0)
    excess_q = (np.abs(power.imag) - rounding.imag).clip(min=0)
    excess_p[np.isin(node, node[numbers.isin(free_p)])] = 0.0
    excess_q[np.isin(node, node[numbers.isin(free_q)])] = 0.0
    share_of_node = 1 / np.bincount(node)[node]
    is_solved = _in_solved_island(case, np.nan_to_num(excess_p + excess_q) * share_of_node, injections)
    return Mismatch(pd.Series(power, numbers), pd.Series(rounding, numbers), pd.Series(is_solved, numbers))


def _in_solved_island(case: Case, excess_mva: np.ndarray, injections: pd.DataFrame) -> np.ndarray:
    """Return for each bus whether its island is solved. ``excess_mva`` is each bus's mismatch beyond rounding."""
    island = islands(case).to_numpy()
    excess = np.bincount(island, excess_mva)
    turnover = np.zeros(len(excess))
    if len(injections):
        # Each MW is counted where it enters and where it leaves.
        np.add.at(turnover, island[injections.position], np.nan_to_num(np.abs(injections.power.to_numpy().real)) / 2)
    # A flat start, with one angle throughout, is no solution even where the flows are too small to show it.
    angles = case.bus.va.where((case.bus.kind != ISOLATED) & (case.bus.vm > 0))
    has_angles = angles.groupby(island).transform("nunique").to_numpy() > 1
    return has_angles & (excess <= SOLVED_SHARE * turnover)[island]


def _free_buses(case: Case, undecided: pd.Series | None) -> tuple[list[float], list[float]]:
    """Return the buses whose active power the data do not fix, and those whose reactive power they do not."""
    free_p = [*case.bus.number[case.bus.kind == SLACK], *case.left_out_at]
    if undecided is not None:
        free_p += list(undecided)
    free_q = list(free_p)
    if len(case.machine):
        free_q += list(case.machine.bus[case.machine.in_service & (case.at(case.machine.bus, "kind") != PQ)])
    dc_line = running(case.dc_line)
    if len(dc_line):
        free_q += [*dc_line.from_bus, *dc_line.to_bus]
    return free_p, free_q


def _injections(case: Case, numbers: pd.Index, magnitude: np.ndarray) -> pd.DataFrame:
    """Return the MVA that each machine, load, shunt and DC terminal puts into the bus at its ``position``."""
    parts = []

    def add(buses: pd.Series, power: pd.Series, exponent: int = 0) -> None:
        position = numbers.get_indexer(buses)
        scaled = power.to_numpy(dtype=complex) * magnitude[position] ** exponent
        parts.append(pd.DataFrame({"position": position, "power": scaled}))

    machine, load, shunt, dc_line = map(running, (case.machine, case.load, case.shunt, case.dc_line))
    if len(machine):
        add(machine.bus, machine.p.fillna(0.0) + 1j * machine.q.fillna(0.0))
    if len(load):
        add(load.bus, -load.p - 1j * load.q)
        add(load.bus, -load.p_i - 1j * load.q_i, exponent=1)
        add(load.bus, -load.p_z - 1j * load.q_z, exponent=2)
    if len(shunt):
        add(shunt.bus, -shunt.g + 1j * shunt.b, exponent=2)
    if len(dc_line):
        add(dc_line.from_bus, -dc_line.p_from)
        add(dc_line.to_bus, dc_line.p_to)
    return stack(parts)


def _branch_flows(case: Case, numbers: pd.Index, voltage: np.ndarray, node: np.ndarray) -> pd.DataFrame:
    """Return the MVA into each end of each branch, and its ``stiffness`` in MVA for a per unit across it."""
    branch = running(case.branch)
    if branch.empty:
        return pd.DataFrame()
    start = numbers.get_indexer(branch.from_bus)
    end = numbers.get_indexer(branch.to_bus)
    # Between fused buses the stored voltages cannot resolve the current.
    series = np.where(node[start] == node[end], 0, 1 / (branch.r + 1j * branch.x).to_numpy())
    charging = 0.5j * branch.b.to_numpy()
    inner = voltage[start] / (branch.ratio * np.exp(1j * np.radians(branch["shift"]))).to_numpy()
    parts = []
    for position, near, far, shunt in (
        (start, inner, voltage[end], branch.g_from + 1j * branch.b_from),
        (end, voltage[end], inner, branch.g_to + 1j * branch.b_to),
    ):
        through = near * np.conj(series * (near - far) + charging * near)
        at_bus = np.abs(voltage[position]) ** 2 * np.conj(shunt.to_numpy())
        parts.append(_flows(case, position, through + at_bus, series))
    return stack(parts)


def _winding_flows(case: Case, numbers: pd.Index, voltage: np.ndarray) -> pd.DataFrame:
    """Return the MVA into each winding of the three-winding transformers, and its ``stiffness`` in MVA per unit."""
    unit = running(case.three_winding)
    if unit.empty:
        return pd.DataFrame()
    position = np.array([numbers.get_indexer(unit[f"bus{k}"]) for k in WINDINGS])
    impedance = np.array([unit[f"r{k}"] + 1j * unit[f"x{k}"] for k in WINDINGS])
    ratio = np.array([unit[f"ratio{k}"] * np.exp(1j * np.radians(unit[f"shift{k}"])) for k in WINDINGS])
    series = 1 / np.where(np.abs(impedance) < LEAST_WINDING_PU, 1j * LEAST_WINDING_PU, impedance)
    inner = voltage[position] / ratio
    star = (series * inner).sum(axis=0) / series.sum(axis=0)
    power = inner * np.conj(series * (inner - star))
    power[0] += np.abs(voltage[position[0]]) ** 2 * (unit.g_from - 1j * unit.b_from).to_numpy()
    own_admittance = series * (1 - series / series.sum(axis=0))
    return _flows(case, position.ravel(), power.ravel(), own_admittance.ravel())


def _flows(case: Case, position: np.ndarray, power_pu: np.ndarray, admittance_pu: np.ndarray) -> pd.DataFrame:
    """Return the rows ``position``, ``power`` and ``stiffness`` of some branch ends, in MVA."""
    stiffness = np.abs(admittance_pu) * case.base_mva
    return pd.DataFrame({"position": position, "power": power_pu * case.base_mva, "stiffness": stiffness})

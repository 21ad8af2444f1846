"""Whether the voltages that a file stores solve its case, from the power mismatch that they leave at each bus.

A file keeps its old voltages when its data are edited, so they say something about the case only if they solve it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import ISOLATED, PQ, SLACK, WINDINGS, Case, bus_groups, fused_buses, stack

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
    """How much of its real and imaginary part may come from rounded voltages."""
    is_solved: pd.Series
    """Whether the stored voltages solve the bus's island."""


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
    island = bus_groups(case, ["branch", "three_winding", "switch"]).to_numpy()
    share_of_node = 1 / np.bincount(node)[node]
    excess = np.bincount(island, np.nan_to_num(excess_p + excess_q) * share_of_node)
    turnover = np.zeros(len(excess))
    if len(injections):
        # Each MW is counted where it enters and where it leaves.
        np.add.at(turnover, island[injections.position], np.nan_to_num(np.abs(injections.power.to_numpy().real)) / 2)
    # A flat start, with one angle throughout, is no solution even where the flows are too small to show it.
    angles = case.bus.va.where((case.bus.kind != ISOLATED) & (case.bus.vm > 0))
    has_angles = angles.groupby(island).transform("nunique").to_numpy() > 1
    is_solved = has_angles & (excess <= SOLVED_SHARE * turnover)[island]
    return Mismatch(pd.Series(power, numbers), pd.Series(rounding, numbers), pd.Series(is_solved, numbers))


def _free_buses(case: Case, undecided: pd.Series | None) -> tuple[list[float], list[float]]:
    """Return the buses whose active power the data do not fix, and those whose reactive power they do not."""
    free_p = [*case.bus.number[case.bus.kind == SLACK], *case.left_out_at, *([] if undecided is None else undecided)]
    free_q = list(free_p)
    if len(case.machine):
        free_q += list(case.machine.bus[case.machine.in_service & (case.at(case.machine.bus, "kind") != PQ)])
    if len(case.dc_line):
        running = case.dc_line[case.dc_line.in_service]
        free_q += [*running.from_bus, *running.to_bus]
    return free_p, free_q


def _running(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.in_service] if len(table) else table


def _injections(case: Case, numbers: pd.Index, magnitude: np.ndarray) -> pd.DataFrame:
    """Return the MVA that each machine, load, shunt and DC terminal puts into the bus at its ``position``."""
    parts = []

    def add(buses: pd.Series, power: pd.Series, exponent: int = 0) -> None:
        position = numbers.get_indexer(buses)
        scaled = power.to_numpy(dtype=complex) * magnitude[position] ** exponent
        parts.append(pd.DataFrame({"position": position, "power": scaled}))

    machine, load, shunt, dc_line = map(_running, (case.machine, case.load, case.shunt, case.dc_line))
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


def _flows(case: Case, position: np.ndarray, power_pu: np.ndarray, admittance_pu: np.ndarray) -> pd.DataFrame:
    stiffness = np.abs(admittance_pu) * case.base_mva
    return pd.DataFrame({"position": position, "power": power_pu * case.base_mva, "stiffness": stiffness})


def _branch_flows(case: Case, numbers: pd.Index, voltage: np.ndarray, node: np.ndarray) -> pd.DataFrame:
    """Return the MVA into each end of each branch, and its ``stiffness`` in MVA for a per unit across it."""
    branch = _running(case.branch)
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
    """Return the same as `_branch_flows` for each winding of the three-winding transformers."""
    unit = _running(case.three_winding)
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

"""The solution and the power balance that a file holds, and how far gridsec's power flow lies from them.

Power that a reader drops or invents anywhere in an island ends up at that island's slack. So one comparison, of what
the slack gives with what the file schedules for it, covers every kind of element in every format.

The voltages that Newton's method starts from. Which root of the power flow it finds depends on them.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from gridsec.adapters.net.branches import Branches
from gridsec.adapters.net.in_service import CONVERTER_TABLES, NetTables, numbers
from gridsec.adapters.net.ppc import Matrices
from gridsec.adapters.net.topology import NOWHERE, Topology
from gridsec.grid.schema import CONVERGED
from gridsec.notes import Caution, Omission, listing

SAME_MAGNITUDE_PU = 0.002
SAME_ANGLE_DEGREE = 0.2
"""Two programs that stop at their own tolerances, and a file's rounding, stay within these."""

_CLOCK_DEGREE = 30

_HIGHEST_PU = 3.0
"""A higher stored value is no voltage in per unit. Some programs write kV at a few buses."""

_ROUNDING_PU = 2e-4
"""Of a voltage that is stored to a hundredth of a degree."""

SCHEDULED_SLACK = "scheduled_slack"
"""A column of ``net.gen`` that marks the slacks whose ``p_mw`` a power flow file gave. pandapower's own have none."""

SAME_POWER_MW = 1.0
SAME_POWER_SHARE = 0.01
"""A gap below this many MW, and also below this share of its island's load, is rounding or a solver's tolerance."""

LEAST_SHARE = 1e-4
"""In a large island, the rounding of its many loads alone adds up to this share."""

MOST_LOSSES = 0.05
"""A transmission grid loses less than this share of its load."""

_AFTER_OPTIMAL_POWER_FLOW = (
    "They come from an optimal power flow, but gridsec reads the set points and not the results. To use that dispatch, "
    'copy it into the net: net.gen[["p_mw", "vm_pu"]] = net.res_gen[["p_mw", "vm_pu"]], net.ext_grid["vm_pu"] = '
    'net.res_bus.vm_pu[net.ext_grid.bus].values, and "p_mw" and "q_mvar" of any controllable sgen, load or storage.'
)
_OLDER_RESULTS = (
    "gridsec reads the set points and not the results. If the net has changed since, run its power flow again. If that "
    "had options, give them to pandapower.set_user_pf_options; if it had another dispatch, copy that into the net."
)


class _Gap(NamedTuple):
    """An island whose slack gives other power than its file schedules. ``bus`` is a position in ``net.bus``."""

    bus: int
    scheduled_mw: float
    needed_mw: float
    load_mw: float
    is_losses: bool
    """Whether the file's schedule balances the island but for its losses."""

    @property
    def mw(self) -> float:
        """The power that the island lacks. It is negative where the island has too much."""
        return self.needed_mw - self.scheduled_mw

    @property
    def is_beyond_losses(self) -> bool:
        """Whether the file schedules its slack, and a schedule that ignores the losses would not explain the gap."""
        return self.scheduled_mw != 0 and abs(self.mw) > MOST_LOSSES * self.load_mw


def stored_voltages(tables: NetTables) -> np.ndarray | None:
    """Each bus's complex voltage, NaN where it has none. A net whose angles are all alike holds no solution."""
    results = tables.net.get("res_bus")
    if not (isinstance(results, pd.DataFrame) and results.index.is_unique):
        return None
    results = results.reindex(tables["bus"].index)
    magnitude, angle = numbers(results, "vm_pu"), numbers(results, "va_degree")
    known = tables.in_service & (magnitude > 0) & (magnitude < _HIGHEST_PU) & np.isfinite(angle)
    if len(np.unique(angle[known])) < 2:
        return None
    return np.where(known, magnitude * np.exp(1j * np.radians(angle)), np.nan)


def difference_notes(
    tables: NetTables,
    topology: Topology,
    values: dict[str, Any],
    outcome: str,
    notes: Sequence[str],
    *,
    solved: Any = None,
    source: str = "file",
) -> list[str]:
    """Say where the power flow differs from the voltages or the power balance of the ``source``, a file or a net.

    ``values`` are the grid's variables, and ``solved`` is the net with its power flow, if it has one. The reader's
    ``notes`` may tell why they differ.
    """
    cause = _cause(notes)
    if tables.net.get("OPF_converged"):
        cause = _AFTER_OPTIMAL_POWER_FLOW
    elif source == "net":
        cause = _OLDER_RESULTS
    gaps = _balance_gaps(tables, topology, values, solved)
    balance = _describe_gaps(gaps, tables, has_losses=solved is not None) if gaps else ""
    stored = stored_voltages(tables)
    if stored is None or np.isnan(stored[topology.bus]).all():
        return _balance_notes(balance, gaps, notes)
    if outcome != CONVERGED:
        return [Caution(_joined(f"The {source} holds a solution, but {outcome}.", balance, cause))]
    stored = stored[topology.bus]
    ours = (values["voltage"] * np.exp(1j * np.radians(values["voltage_angle"])))[: len(stored)]
    voltages = _voltage_difference(tables, topology, values, stored, ours, source)
    if not (voltages or gaps):
        return []
    misfit = _stored_misfit(topology, values, stored, ours)
    if not (voltages or _explains(misfit, gaps, topology)):
        return _balance_notes(balance, gaps, notes)
    return [Caution(_joined(voltages, balance, _describe_misfit(misfit, tables, topology), cause))]


def _joined(*sentences: str) -> str:
    return " ".join(sentence for sentence in sentences if sentence)


def _balance_notes(balance: str, gaps: list[_Gap], notes: Sequence[str]) -> list[str]:
    """Many files never update their slack's power, so a gap alone is a caution only if something was left out."""
    if all(gap.is_losses for gap in gaps):
        return []
    if any(gap.is_beyond_losses for gap in gaps) and any(isinstance(note, Omission) for note in notes):
        return [Caution(_joined(balance, _cause(notes)))]
    return [balance]


def _voltage_difference(
    tables: NetTables, topology: Topology, values: dict[str, Any], stored: np.ndarray, ours: np.ndarray, source: str
) -> str:
    """Return a sentence on the largest gaps between the two sets of voltages, or nothing if they agree."""
    size = len(stored)
    turn = ours / stored / np.abs(ours / stored)
    # Angles count from each island's slack, or from its first bus if the slack has no stored voltage.
    order = np.argsort(~values["slack"][:size], kind="stable")
    order = order[~np.isnan(turn[order])]
    islands, first = np.unique(topology.island[order], return_index=True)
    origin = np.ones(topology.island.max() + 1, dtype=complex)
    origin[islands] = turn[order[first]]
    magnitude = np.nan_to_num(np.abs(np.abs(ours) - np.abs(stored)))
    angle = np.nan_to_num(np.angle(turn / origin[topology.island[:size]], deg=True))
    shift = np.asarray(values["phase_shift"])
    if ((shift != 0) & (shift % _CLOCK_DEGREE == 0)).any():
        # Many programs solve without the turns of the vector groups, which change no flow.
        clocks = np.round(angle / _CLOCK_DEGREE) * _CLOCK_DEGREE
        angle = angle - clocks if np.abs(angle - clocks).max() <= SAME_ANGLE_DEGREE else angle
    angle = np.abs(angle)
    if magnitude.max() <= SAME_MAGNITUDE_PU and angle.max() <= SAME_ANGLE_DEGREE:
        return ""
    at_magnitude, at_angle = (tables.describe_buses([topology.bus[np.argmax(gap)]]) for gap in (magnitude, angle))
    return (
        f"The power flow differs from the voltages stored in the {source} by up to {magnitude.max():.4f} pu, at bus "
        f"{at_magnitude}, and {angle.max():.2f} degrees, at bus {at_angle}."
    )


def _stored_misfit(topology: Topology, values: dict[str, Any], stored: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """Return the MW that the stored voltages have each node feed in beyond its data, or 0 where that is unknown."""
    start, end = (np.array(values[key], dtype=int) for key in ("from_bus", "to_bus"))
    y = values["ac_conductance"] + 1j * values["ac_susceptance"]

    def sent(at_buses: np.ndarray) -> np.ndarray:
        # A star point has no stored voltage, so the buses beside one give NaN.
        v, power = np.pad(at_buses, (0, len(topology.stars)), constant_values=np.nan), np.zeros(topology.n_nodes)
        np.add.at(power, start, (v[start] * np.conj(y[:, 0] * v[start] + y[:, 1] * v[end])).real)
        np.add.at(power, end, (v[end] * np.conj(y[:, 2] * v[start] + y[:, 3] * v[end])).real)
        return power

    gap = np.nan_to_num(sent(stored) - sent(ours)) * ~values["slack"]
    # Across a stiff branch, the rounding of the stored angles alone gives a gap.
    stiffness = np.bincount(np.concatenate([start, end]), np.tile(np.abs(y[:, 1]), 2), minlength=len(gap))
    gap[np.abs(gap) <= _ROUNDING_PU * stiffness] = 0.0
    return gap


def _explains(misfit: np.ndarray, gaps: list[_Gap], topology: Topology) -> bool:
    """Whether the stored voltages show at other buses most of the power that some slack makes up for."""
    in_island = np.bincount(topology.island, misfit)
    return any(abs(in_island[topology.island[topology.node[gap.bus]]] - gap.mw) < abs(gap.mw) / 2 for gap in gaps)


def _describe_misfit(misfit: np.ndarray, tables: NetTables, topology: Topology) -> str:
    """Name the bus whose scheduled power fits the stored voltages least, which is where to look for the cause."""
    worst = np.argmax(np.abs(misfit))
    if not misfit[worst]:
        return ""
    return (
        f"The stored voltages have bus {tables.describe_buses([topology.bus[worst]])} feed in "
        f"{abs(misfit[worst]):.4g} MW {'more' if misfit[worst] > 0 else 'less'} than its data give."
    )


def _cause(notes: Sequence[str]) -> str:
    if omitted := " ".join(note for note in notes if isinstance(note, Omission)):
        return f"That may come from what was left out. {omitted}"
    return (
        "No element was left out, so the stored voltages may be older than the other data, or rest on controls that "
        "gridsec does not run; solve the case and save it again."
    )


def _balance_gaps(tables: NetTables, topology: Topology, values: dict[str, Any], solved: Any) -> list[_Gap]:
    """Return the islands that are out of balance, the worst first.

    ``values`` are the grid's variables. ``solved`` is the net with its power flow, or None if it has none.
    """
    gen = tables["gen"] if solved is None else solved["gen"]
    buses = numbers(gen, "bus").astype(int)
    is_slack = (numbers(gen, SCHEDULED_SLACK) == 1) & (topology.node[buses] != NOWHERE)
    buses = buses[is_slack]
    if not len(buses):
        return []
    island = topology.island[topology.node[buses]]
    load = np.bincount(topology.island, np.abs(values["load"]))
    scheduled = np.bincount(island, numbers(gen, "p_mw")[is_slack], minlength=len(load))
    lossless_gap = -np.bincount(topology.island, values["injection"])
    if solved is None:
        needed = scheduled + lossless_gap
        tolerance = np.maximum(MOST_LOSSES * load, SAME_POWER_MW)
    else:
        reported = numbers(solved["res_gen"].loc[gen.index], "p_mw")[is_slack]
        needed = np.bincount(island, reported + Matrices(solved).unreported_output(buses).real, minlength=len(load))
        tolerance = np.clip(SAME_POWER_MW, LEAST_SHARE * load, SAME_POWER_SHARE * load)
        tolerance[load == 0] = SAME_POWER_MW
    is_losses = np.abs(lossless_gap) <= tolerance
    gaps = [
        _Gap(int(buses[first]), float(scheduled[k]), float(needed[k]), float(load[k]), bool(is_losses[k]))
        for k, first in zip(*np.unique(island, return_index=True), strict=True)
        if abs(needed[k] - scheduled[k]) > tolerance[k]
    ]
    return sorted(gaps, key=lambda gap: -abs(gap.mw))


def _describe_gaps(gaps: list[_Gap], tables: NetTables, has_losses: bool) -> str:
    """Return one sentence on the gaps. ``has_losses`` says whether they come from a power flow."""
    islands = (
        f"the slack at bus {tables.describe_buses([gap.bus])} gives {_megawatts(gap.needed_mw)} MW, which is "
        f"{_megawatts(abs(gap.mw))} MW {'more' if gap.mw > 0 else 'less'} than the file's "
        f"{_megawatts(gap.scheduled_mw)} MW"
        for gap in gaps
    )
    return f"To balance the power{'' if has_losses else ', losses aside'}, {listing(islands, 3)}."


def _megawatts(power: float) -> str:
    # Adding zero turns -0 into 0.
    return f"{power:,.0f}" if abs(power) >= 1000 else f"{round(power, 4) + 0.0:.4g}"


_HELD = 1e6
"""How much more a voltage set point weighs than all branches at its bus."""

_LOOSE = 1e-9
"""The same for the pull towards 1 per unit, which settles an island with no set point."""


class Start(NamedTuple):
    """The keywords for ``runpp``, and the voltages of the buses and the star points that ``"results"`` stands for."""

    keywords: dict[str, Any]
    results: tuple[np.ndarray, pd.Series] | None = None


def starts(tables: NetTables, topology: Topology, groups: list[Branches], passive: Matrices) -> Iterator[Start]:
    """The net's own solution if it has one, the unloaded grid, pandapower's start, and a flat one."""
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
    """The mean of each one's terminal voltages, seen through the windings' ratios and weighted by their stiffness."""
    group = next(group for group in groups if group.table == "trafo3w")
    rows, is_first = (group.table, group.index, group.winding), group.winding == 0
    (impedance, ratio), (_, shift) = passive.series_branches(*rows), passive.dc_branches(*rows)
    star, terminal = np.where(is_first, [group.end, group.start], [group.start, group.end])
    seen = at_buses[topology.bus[terminal]] * (ratio * np.exp(1j * np.radians(shift))) ** np.where(is_first, -1, 1)
    total = np.zeros(topology.n_nodes, dtype=complex)
    np.add.at(total, star, seen / impedance)
    return total[len(topology.bus) :] / np.bincount(star, 1 / impedance)[len(topology.bus) :]


def _unloaded_voltages(tables: NetTables, topology: Topology, groups: list[Branches], passive: Matrices) -> np.ndarray:
    """Each node's voltage magnitude as the set points and the tap ratios alone give it.

    A flat start across a stiff transformer with a tap drives a current so large that Newton's method ends at a
    collapsed root. This is a DC power flow in log V, with the logarithm of each ratio in place of a phase shift.
    """
    size = topology.n_nodes
    laplacian, drive = coo_array((size, size)).tocsr(), np.zeros(size)
    for group in groups:
        if group.table != "tcsc":
            impedance, ratio = passive.series_branches(group.table, group.index, group.winding)
            weight = 1 / impedance
            rows = np.tile(np.arange(len(weight)), 2)
            signs, nodes = np.repeat([1.0, -1.0], len(weight)), np.concatenate([group.start, group.end])
            incidence = coo_array((signs, (rows, nodes)), shape=(len(weight), size))
            laplacian += incidence.T @ diags_array(weight) @ incidence
            drive += incidence.T @ (weight * np.log(ratio))
    setpoint = np.full(size, np.nan)
    for table in ("gen", "ext_grid"):
        nodes, values = topology.node[tables.ends(table)[:, 0]], numbers(tables[table], "vm_pu")
        usable = (nodes != NOWHERE) & (values > 0)
        setpoint[nodes[usable]] = values[usable]
    pull = (laplacian.diagonal() + 1) * np.where(setpoint > 0, _HELD, _LOOSE)
    logarithm = spsolve((laplacian + diags_array(pull)).tocsc(), drive + pull * np.nan_to_num(np.log(setpoint)))
    return np.exp(np.nan_to_num(np.atleast_1d(logarithm)))

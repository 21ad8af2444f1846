"""The solution and the power balance that a file holds, and how far gridsec's power flow lies from them.

Power that a reader drops or invents anywhere in an island ends up at that island's slack. So one comparison, of what
the slack gives with what the file schedules for it, covers every kind of element in every format.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import NetTables, numbers
from gridsec.adapters.net.ppc import Matrices
from gridsec.adapters.net.topology import NOWHERE, Topology
from gridsec.notes import Caution, Note, Omission

SCHEDULED_SLACK = "scheduled_slack"
"""A column of ``net.gen`` that marks the slacks whose ``p_mw`` a power flow file gave. pandapower's own have none."""

SAME_MAGNITUDE_PU = 0.002
SAME_ANGLE_DEGREE = 0.2
"""Two programs that stop at their own tolerances, and a file's rounding, stay within these."""

SAME_POWER_MW = 1.0
SAME_POWER_SHARE = 0.01
"""A gap below this many MW, and also below this share of its island's load, is rounding or a solver's tolerance."""

LEAST_SHARE = 1e-4
"""In a large island, the rounding of its many loads alone adds up to this share."""

MOST_LOSSES = 0.05
"""A transmission grid loses less than this share of its load."""

_CLOCK_DEGREE = 30
"""A transformer's vector group turns the phase by a multiple of this."""

_HIGHEST_PU = 3.0
"""A higher stored value is no voltage in per unit. Some programs write kV at a few buses."""

_ROUNDING_PU = 2e-4
"""The error of a voltage whose angle is stored to a hundredth of a degree."""

_AFTER_OPTIMAL_POWER_FLOW = Note(
    "optimal_power_flow_results",
    "They come from an optimal power flow, but gridsec reads the set points and not the results.",
    advice='To use that dispatch, copy it into the net: net.gen[["p_mw", "vm_pu"]] = net.res_gen[["p_mw", "vm_pu"]], '
    'net.ext_grid["vm_pu"] = net.res_bus.vm_pu[net.ext_grid.bus].values, and "p_mw" and "q_mvar" of any controllable '
    "sgen, load or storage.",
)
_OLDER_RESULTS = Note(
    "older_results",
    "gridsec reads the set points and not the results.",
    advice="If the net has changed since, run its power flow again. If that had options, give them to "
    "pandapower.set_user_pf_options; if it had another dispatch, copy that into the net.",
)
_NOTHING_LEFT_OUT = Note(
    "nothing_left_out",
    "No element was left out, so the stored voltages may be older than the other data, or rest on controls that "
    "gridsec does not run",
    advice="solve the case and save it again.",
)


class _Imbalance(NamedTuple):
    """An island whose slack gives other power than its file schedules."""

    bus: int
    """The slack's position in ``net.bus``."""
    scheduled_mw: float
    needed_mw: float
    load_mw: float
    is_losses: bool
    """True if the file's schedule balances the island but for its losses."""

    @property
    def mw(self) -> float:
        """The power that the island lacks. It is negative where the island has too much."""
        return self.needed_mw - self.scheduled_mw

    @property
    def is_beyond_losses(self) -> bool:
        """True if the file schedules its slack, and a schedule that ignores the losses would not explain the gap."""
        return self.scheduled_mw != 0 and abs(self.mw) > MOST_LOSSES * self.load_mw


def stored_voltages(tables: NetTables) -> np.ndarray | None:
    """Return each bus's stored complex voltage, NaN where it has none, or None if the net holds no solution.

    Angles that are all alike are a flat start, and no solution.
    """
    results = tables.net.get("res_bus")
    if not (isinstance(results, pd.DataFrame) and results.index.is_unique):
        return None
    results = results.reindex(tables["bus"].index)
    magnitude = numbers(results, "vm_pu")
    angle = numbers(results, "va_degree")
    known = tables.in_service & (magnitude > 0) & (magnitude < _HIGHEST_PU) & np.isfinite(angle)
    if len(np.unique(angle[known])) < 2:
        return None
    return np.where(known, magnitude * np.exp(1j * np.radians(angle)), np.nan)


def difference_notes(
    tables: NetTables,
    topology: Topology,
    values: dict[str, Any],
    reader_notes: Sequence[Note],
    *,
    solved: Any,
    failure: Exception | None,
    from_file: bool,
) -> list[Note]:
    """Return a note on where the power flow differs from the stored voltages or power balance, if it does.

    Parameters
    ----------
    values
        The grid's variables, with those of the power flow if there is one.
    reader_notes
        What the file's reader noted. Its omissions may be why the two differ.
    solved, failure
        The pandapower net with its power flow, or else the error that says why it has none. The other is None.
    """
    source = "file" if from_file else "net"
    omissions = [note for note in reader_notes if isinstance(note, Omission)]
    imbalances = _imbalances(tables, topology, values, solved)
    balance = _describe_imbalances(imbalances, tables, has_losses=failure is None) if imbalances else None
    stored = stored_voltages(tables)
    if stored is None or np.isnan(stored[topology.bus]).all():
        return _balance_notes(balance, imbalances, omissions)
    cause = _likely_cause(tables, omissions, from_file)
    if failure is not None:
        template = "The {source} holds a solution, but {reason}."
        unsolved = Note("unsolved", template, source=source, reason=str(failure))
        return [_joined("stored_solution_not_found", unsolved=unsolved, balance=balance, likely_cause=cause)]

    stored = stored[topology.bus]
    ours = (values["voltage"] * np.exp(1j * np.radians(values["voltage_angle"])))[: len(stored)]
    voltages = _voltage_difference(tables, topology, values, stored, ours, source)
    if not (voltages or imbalances):
        return []
    misfit = _stored_misfit(topology, values, stored, ours)
    if not (voltages or _explains(misfit, imbalances, topology)):
        return _balance_notes(balance, imbalances, omissions)
    worst_bus = _describe_misfit(misfit, tables, topology)
    return [
        _joined("stored_solution_differs", voltages=voltages, balance=balance, misfit=worst_bus, likely_cause=cause)
    ]


def _joined(code: str, **sentences: Note | None) -> Caution:
    """Return one caution of several sentences, each of which is one of its facts. A sentence may be None."""
    facts: dict[str, Any] = {name: sentence for name, sentence in sentences.items() if sentence is not None}
    return Caution(code, " ".join("{" + name + "}" for name in facts), **facts)


def _likely_cause(tables: NetTables, omissions: list[Omission], from_file: bool) -> Note:
    if tables.net.get("OPF_converged"):
        return _AFTER_OPTIMAL_POWER_FLOW
    if not from_file:
        return _OLDER_RESULTS
    return _omissions_as_cause(omissions) if omissions else _NOTHING_LEFT_OUT


def _omissions_as_cause(omissions: list[Omission]) -> Note:
    return Note("omissions", "That may come from what was left out. {omissions}", omissions=" ".join(omissions))


def _balance_notes(balance: Note | None, imbalances: list[_Imbalance], omissions: list[Omission]) -> list[Note]:
    """Return the note on an imbalance that no stored voltage bears out.

    Many files never update their slack's power, so it is a caution only if something was left out.
    """
    if balance is None or all(imbalance.is_losses for imbalance in imbalances):
        return []
    if omissions and any(imbalance.is_beyond_losses for imbalance in imbalances):
        return [_joined("imbalance_after_omission", balance=balance, likely_cause=_omissions_as_cause(omissions))]
    return [balance]


def _voltage_difference(
    tables: NetTables, topology: Topology, values: dict[str, Any], stored: np.ndarray, ours: np.ndarray, source: str
) -> Note | None:
    """Return a sentence on the largest gaps between the two sets of voltages, or None if they agree."""
    magnitude = np.nan_to_num(np.abs(np.abs(ours) - np.abs(stored)))
    angle = _angle_gaps(topology, values, stored, ours)
    if magnitude.max() <= SAME_MAGNITUDE_PU and angle.max() <= SAME_ANGLE_DEGREE:
        return None
    return Note(
        "voltage_difference",
        "The power flow differs from the voltages stored in the {source} by up to {magnitude:.4f} pu, at bus "
        "{magnitude_bus}, and {angle:.2f} degrees, at bus {angle_bus}.",
        source=source,
        magnitude=float(magnitude.max()),
        magnitude_bus=tables.describe_bus(topology.bus[np.argmax(magnitude)]),
        angle=float(angle.max()),
        angle_bus=tables.describe_bus(topology.bus[np.argmax(angle)]),
    )


def _angle_gaps(topology: Topology, values: dict[str, Any], stored: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """Return how many degrees each bus's two angles lie apart, or 0 where none is stored."""
    n_buses = len(stored)
    turn = ours / stored / np.abs(ours / stored)
    # Angles count from each island's slack, or from its first bus if the slack has no stored voltage.
    order = np.argsort(~values["slack"][:n_buses], kind="stable")
    order = order[~np.isnan(turn[order])]
    islands, first = np.unique(topology.island[order], return_index=True)
    origin = np.ones(topology.island.max() + 1, dtype=complex)
    origin[islands] = turn[order[first]]
    angle = np.nan_to_num(np.angle(turn / origin[topology.island[:n_buses]], deg=True))
    shift = np.asarray(values["phase_shift"])
    if ((shift != 0) & (shift % _CLOCK_DEGREE == 0)).any():
        # Many programs solve without the turns of the vector groups, which change no flow.
        without_clocks = angle - np.round(angle / _CLOCK_DEGREE) * _CLOCK_DEGREE
        if np.abs(without_clocks).max() <= SAME_ANGLE_DEGREE:
            angle = without_clocks
    return np.abs(angle)


def _stored_misfit(topology: Topology, values: dict[str, Any], stored: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """Return the MW that the stored voltages have each node feed in beyond its data, or 0 where that is unknown."""
    start = np.array(values["from_bus"], dtype=int)
    end = np.array(values["to_bus"], dtype=int)
    y = values["ac_conductance"] + 1j * values["ac_susceptance"]

    def sent(at_buses: np.ndarray) -> np.ndarray:
        # A star point has no stored voltage, so the buses beside one give NaN.
        v = np.pad(at_buses, (0, len(topology.stars)), constant_values=np.nan)
        power = np.zeros(topology.n_nodes)
        np.add.at(power, start, (v[start] * np.conj(y[:, 0] * v[start] + y[:, 1] * v[end])).real)
        np.add.at(power, end, (v[end] * np.conj(y[:, 2] * v[start] + y[:, 3] * v[end])).real)
        return power

    misfit = np.nan_to_num(sent(stored) - sent(ours)) * ~values["slack"]
    # Across a stiff branch, the rounding of the stored angles alone gives a misfit.
    stiffness = np.bincount(np.concatenate([start, end]), np.tile(np.abs(y[:, 1]), 2), minlength=len(misfit))
    misfit[np.abs(misfit) <= _ROUNDING_PU * stiffness] = 0.0
    return misfit


def _explains(misfit: np.ndarray, imbalances: list[_Imbalance], topology: Topology) -> bool:
    """Return whether the stored voltages show at other buses most of the power that some slack makes up for."""
    by_island = np.bincount(topology.island, misfit)
    for imbalance in imbalances:
        shown = by_island[topology.island[topology.node[imbalance.bus]]]
        if abs(shown - imbalance.mw) < abs(imbalance.mw) / 2:
            return True
    return False


def _describe_misfit(misfit: np.ndarray, tables: NetTables, topology: Topology) -> Note | None:
    """Return a sentence on the bus whose power fits the stored voltages least, which is where to look for the cause."""
    worst = np.argmax(np.abs(misfit))
    if not misfit[worst]:
        return None
    return Note(
        "worst_misfit",
        "The stored voltages have bus {bus} feed in {mw:.4g} MW {direction} than its data give.",
        bus=tables.describe_bus(topology.bus[worst]),
        mw=float(abs(misfit[worst])),
        direction="more" if misfit[worst] > 0 else "less",
    )


def _imbalances(tables: NetTables, topology: Topology, values: dict[str, Any], solved: Any) -> list[_Imbalance]:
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
    islands, first_slacks = np.unique(island, return_index=True)
    imbalances = [
        _Imbalance(int(bus), float(scheduled[k]), float(needed[k]), float(load[k]), bool(is_losses[k]))
        for k, bus in zip(islands, buses[first_slacks], strict=True)
        if abs(needed[k] - scheduled[k]) > tolerance[k]
    ]
    return sorted(imbalances, key=lambda imbalance: -abs(imbalance.mw))


def _describe_imbalances(imbalances: list[_Imbalance], tables: NetTables, has_losses: bool) -> Note:
    """Return one sentence on the imbalances. ``has_losses`` says whether they come from a power flow."""
    slacks = [
        f"the slack at bus {tables.describe_bus(each.bus)} gives {_megawatts(each.needed_mw)} MW, which is "
        f"{_megawatts(abs(each.mw))} MW {'more' if each.mw > 0 else 'less'} than the file's "
        f"{_megawatts(each.scheduled_mw)} MW"
        for each in imbalances
    ]
    template = "To balance the power, {slacks:3}." if has_losses else "To balance the power, losses aside, {slacks:3}."
    return Note("imbalance", template, slacks=slacks, lacking_mw=[each.mw for each in imbalances])


def _megawatts(power: float) -> str:
    # Adding zero turns -0 into 0.
    return f"{power:,.0f}" if abs(power) >= 1000 else f"{round(power, 4) + 0.0:.4g}"

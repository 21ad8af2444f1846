"""The power flow solution that a file holds, and how far gridsec's own lies from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import NetTables, numbers
from gridsec.adapters.net.topology import Topology
from gridsec.adapters.notes import Caution, Omission
from gridsec.grid.schema import CONVERGED

SAME_MAGNITUDE_PU = 0.002
SAME_ANGLE_DEGREE = 0.2
"""Two programs that stop at their own tolerances, and a file's rounding, stay within these."""

_CLOCK_DEGREE = 30

_HIGHEST_PU = 3.0
"""A higher stored value is no voltage in per unit. Some programs write kV at a few buses."""

_ROUNDING_PU = 2e-4
"""Of a voltage that is stored to a hundredth of a degree."""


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
    source: str = "file",
    cause: str = "",
) -> list[str]:
    """A caution if the power flow in the grid's ``values`` is not the one stored in the ``source``, a file or a net.

    ``cause`` says why, where that is known. Otherwise the reader's ``notes`` may tell.
    """
    cause = cause or _cause(notes)
    stored = stored_voltages(tables)
    if stored is None or np.isnan(stored := stored[topology.bus]).all():
        return []
    if outcome != CONVERGED:
        return [Caution(f"The {source} holds a solution, but {outcome}. {cause}")]
    size = len(stored)
    ours = (values["voltage"] * np.exp(1j * np.radians(values["voltage_angle"])))[:size]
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
        return []
    at_magnitude, at_angle = (tables.describe_buses([topology.bus[np.argmax(gap)]]) for gap in (magnitude, angle))
    imbalance = _imbalance(tables, topology, values, stored, ours)
    return [
        Caution(
            f"The power flow differs from the voltages stored in the {source} by up to {magnitude.max():.4f} pu, "
            f"at bus {at_magnitude}, and {angle.max():.2f} degrees, at bus {at_angle}.{imbalance} {cause}"
        )
    ]


def _imbalance(
    tables: NetTables, topology: Topology, values: dict[str, Any], stored: np.ndarray, ours: np.ndarray
) -> str:
    """Name the bus whose scheduled power fits the stored voltages least, which is where to look for the cause."""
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
    if not gap[worst := np.argmax(np.abs(gap))]:
        return ""
    return (
        f" The stored voltages have bus {tables.describe_buses([topology.bus[worst]])} feed in "
        f"{abs(gap[worst]):.4g} MW {'more' if gap[worst] > 0 else 'less'} than its data give."
    )


def _cause(notes: Sequence[str]) -> str:
    if omitted := " ".join(note for note in notes if isinstance(note, Omission)):
        return f"That may come from what was left out. {omitted}"
    return (
        "No element was left out, so the stored voltages may be older than the other data, or rest on controls that "
        "gridsec does not run; solve the case and save it again."
    )

"""A grid's AC power flow: the stored solution in complex numbers, and a new solution once branches have changed.

With V in per unit and Y in MVA, each node keeps the balance

    V conj(Y V) + current_load |V| = schedule + λ weight,

where λ is the imbalance that a distributed slack shares out. A node that holds its voltage leaves its reactive power
free, and a slack its active power too. Newton's method starts from the solution before the outage.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.schema import CONTROL_VARIABLES, with_data
from gridsec.notes import Note
from gridsec.numbering import components

COLLAPSED_PU = 0.5
"""The nose of a loaded line's PV curve lies above this voltage, so a root below it is no operating point."""

_NEAR_MAGNITUDE = 0.1
_NEAR_ANGLE = np.radians(30)
"""A root continues its start if no voltage magnitude, and no angle across a branch, has moved by as much as these."""

_CONTINUATION_STEPS = 10
_NEWTON_ITERATIONS = 12

_SETTLED = 1e-8
"""The last correction, in per unit and radians. Unlike a mismatch, it is not swamped by rounding at a jumper."""

_AT_LIMIT_MVAR = 1e-6
"""A bus passes a reactive limit only by more than this, so that rounding alone does not free its voltage."""


def voltages(grid: xr.Dataset) -> np.ndarray:
    """Return each bus's complex voltage, per unit."""
    return grid["voltage"].values * np.exp(1j * np.radians(grid["voltage_angle"].values))


def branch_admittances(grid: xr.Dataset) -> np.ndarray:
    """Return the corners of each branch's 2 × 2 admittance matrix in MVA: from-from, from-to, to-from and to-to."""
    return grid["ac_conductance"].values + 1j * grid["ac_susceptance"].values


def shunt_admittances(grid: xr.Dataset) -> np.ndarray:
    """Return each bus's shunt admittance in MVA, which stands for all at the bus that is no machine."""
    return grid["shunt_conductance"].values + 1j * grid["shunt_susceptance"].values


def admittance_matrix(ends: np.ndarray, corners: np.ndarray, shunts: np.ndarray) -> sparse.coo_array:
    """Return the bus admittance matrix Y, from each branch's ends and corners, and each node's shunt."""
    nodes = np.arange(len(shunts))
    rows = np.r_[ends[:, [0, 0, 1, 1]].ravel(), nodes]
    columns = np.r_[ends[:, [0, 1, 0, 1]].ravel(), nodes]
    return sparse.coo_array((np.r_[corners.ravel(), shunts], (rows, columns)), shape=(len(nodes), len(nodes)))


def machine_output(grid: xr.Dataset, ends: np.ndarray) -> np.ndarray:
    """Return the complex power that the machines put into each bus, in MVA."""
    voltage = voltages(grid)
    return voltage * np.conj(admittance_matrix(ends, branch_admittances(grid), shunt_admittances(grid)) @ voltage)


@dataclass(frozen=True)
class PowerFlow:
    """The power-flow equations of a grid, in MVA."""

    admittance: sparse.coo_array
    """Y, with the loads of constant impedance."""
    current_load: np.ndarray
    """The power of the loads of constant current, at 1 per unit."""
    schedule: np.ndarray
    holds_angle: np.ndarray
    holds_voltage: np.ndarray
    weight: np.ndarray
    """Each node's part in a distributed slack, or 0."""
    reference: int | None = None
    """With a distributed slack, the one node of its island that holds its angle. λ takes the place of its power."""

    def surplus(self, voltage: np.ndarray) -> np.ndarray:
        """Return the complex power that each node must feed in beyond its schedule."""
        return voltage * np.conj(self.admittance @ voltage) + self.current_load * np.abs(voltage) - self.schedule

    def solve_within_limits(self, start: np.ndarray, room_up: np.ndarray, room_down: np.ndarray) -> np.ndarray | None:
        """Return the voltages with each node within its reactive room in Mvar (NaN for no limit), or None.

        As in pandapower, a bus that passes a reactive limit stays at it, and does not hold its voltage again.
        """
        flow = self
        root = flow.solve(start)
        while root is not None:
            reactive = flow.surplus(root).imag
            allowed = np.fmax(np.fmin(reactive, room_up), -room_down)
            passed = flow.holds_voltage & (np.abs(reactive - allowed) > _AT_LIMIT_MVAR)
            if not passed.any():
                break
            schedule = flow.schedule + 1j * allowed * passed
            flow = replace(flow, schedule=schedule, holds_voltage=flow.holds_voltage & ~passed)
            root = flow.solve(root)
        return root

    def solve(self, start: np.ndarray) -> np.ndarray | None:
        """Return the root that the start leads to, or None.

        A root far from the start may be on another branch of solutions. So it is found again by continuation: the
        schedule moves in small steps from one that the start solves to the true one.
        """
        root = self._newton(start)
        if root is not None and self._is_near(root, start):
            return root
        mismatch = self.surplus(start)
        root = start
        for remaining in np.linspace(1, 0, _CONTINUATION_STEPS + 1)[1:]:
            root = replace(self, schedule=self.schedule + remaining * mismatch)._newton(root)
            if root is None:
                break
        return root

    def _is_near(self, root: np.ndarray, start: np.ndarray) -> bool:
        change = root / start
        across = np.angle(change[self.admittance.row] / change[self.admittance.col])
        return bool(np.abs(np.abs(change) - 1).max() < _NEAR_MAGNITUDE and np.abs(across).max() < _NEAR_ANGLE)

    def _newton(self, voltage: np.ndarray) -> np.ndarray | None:
        """Return the root that Newton's method reaches from these voltages, or None.

        The unknowns are the angles and then the logarithms of the magnitudes, and the equations are P and then Q.
        With the terms S_ij = V_i conj(Y_ij V_j), ∂S/∂θ = j (diag(S) - S_ij) and ∂S/∂ln|V| = diag(S) + S_ij.
        """
        y = self.admittance
        n = len(voltage)
        unknown = ~np.r_[self.holds_angle, self.holds_voltage]
        # λ takes the column of the angle that is held. It enters linearly, so each iteration finds it anew.
        solved = unknown | (np.arange(2 * n) == self.reference)
        size = int(solved.sum())
        if not size:
            return voltage

        # The Jacobian has four blocks with the pattern of Y and its diagonal, and then the entries of λ.
        i = np.r_[y.row, np.arange(n)]
        j = np.r_[y.col, np.arange(n)]
        rows = np.r_[i, i, n + i, n + i]
        columns = np.r_[j, n + j, j, n + j]
        kept = solved[rows] & unknown[columns]
        slack_rows = np.flatnonzero(self.weight)
        slack_columns = np.full_like(slack_rows, self.reference or 0)
        place = np.cumsum(solved) - 1
        pattern = place[np.r_[rows[kept], slack_rows]], place[np.r_[columns[kept], slack_columns]]

        for _ in range(_NEWTON_ITERATIONS):
            terms = voltage[y.row] * np.conj(y.data * voltage[y.col])
            power = voltage * np.conj(y @ voltage)
            load = self.current_load * np.abs(voltage)
            by_angle = 1j * np.r_[-terms, power]
            by_magnitude = np.r_[terms, power + load]
            entries = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag][kept]
            jacobian = sparse.csc_array((np.r_[entries, -self.weight[slack_rows]], pattern), shape=(size, size))
            mismatch = power + load - self.schedule
            step = np.zeros(2 * n)
            try:
                step[solved] = splu(jacobian).solve(-np.r_[mismatch.real, mismatch.imag][solved])
            except RuntimeError:  # The Jacobian is singular.
                return None
            step[~unknown] = 0.0
            largest = np.abs(step).max()
            if not largest < np.pi:  # The method diverges, or has met a NaN.
                return None
            voltage = voltage * np.exp(step[n:] + 1j * step[:n])
            if largest < _SETTLED:
                return voltage
        return None


class NoOperatingPointError(GridsecError):
    """The grid has no operating point after a change. The ``cause`` is a note that says why, as a clause."""


def outage_assumption(grid: xr.Dataset) -> Note:
    """Return the note that says what :func:`after_outage` holds constant."""
    return Note(
        "outage_power_flow",
        "After an outage, {slack} takes up the change in losses, generators hold their voltages {limits} reactive "
        "limits, and the dispatch, taps and switched shunts stay as they were.",
        slack="the distributed slack" if grid["slack_weight"].values.any() else "the slack",
        limits="within their" if np.isfinite(grid["reactive_room_up"].values).any() else "without",
    )


def after_outage(grid: xr.Dataset, branches: np.ndarray, share: np.ndarray) -> xr.Dataset:
    """Return the solved grid once the branches in these rows have each lost the given share of their circuits.

    Every bus and branch stays, so one that is wholly out has admittances of 0. A star point that is left without
    branches keeps its voltage, and is joined to nothing. Raise :class:`NoOperatingPointError` if the outage splits
    the grid, or leaves it without an operating point.
    """
    check_controls(grid, "outages", "outages")
    buses = Buses(grid)
    ends = buses.ends
    remaining = np.ones(len(ends))
    remaining[branches] = 1 - np.asarray(share, dtype=float)

    live = grid["susceptance"].values != 0
    island_before = components(ends[live], len(buses.labels))
    island_after = components(ends[live & (remaining > 0)], len(buses.labels))
    affected = np.isin(island_before, island_before[ends[branches]])
    if len(np.unique(island_after[affected & ~buses.hidden])) > len(np.unique(island_before[affected])):
        raise NoOperatingPointError(Note("outage_splits_grid", "it splits the grid"))
    stranded = affected & ~np.isin(island_after, island_after[~buses.hidden])

    corners = branch_admittances(grid) * remaining[:, None]
    return with_data(solved_again(grid, buses, corners, affected, stranded), _branch_values(grid, remaining))


def with_load(grid: xr.Dataset, node: int, load_mw: float) -> xr.Dataset:
    """Return the solved grid with a further load of constant power at a node, which the slack of its island supplies.

    Raise :class:`NoOperatingPointError` if that leaves it without an operating point.
    """
    check_controls(grid, "new loads", "load_mw")
    buses = Buses(grid)
    island = components(buses.ends[grid["susceptance"].values != 0], len(buses.labels))
    added = np.where(np.arange(len(island)) == node, load_mw, 0.0)
    nowhere = np.zeros(len(island), dtype=bool)
    solved = solved_again(grid, buses, branch_admittances(grid), island == island[node], nowhere, added)
    changed = {
        "load": grid["load"].values + added,
        "injection": grid["injection"].values - added,
        "zero_injection": grid["zero_injection"].values & (added == 0),
    }
    return with_data(solved, changed)


def check_controls(grid: xr.Dataset, subject: str, *keywords: str) -> None:
    """Refuse a grid whose power flow cannot be solved again for the ``subject``, as it lacks the set points."""
    if any(name not in grid.variables for name in CONTROL_VARIABLES):
        raise GridsecError(
            f"{subject} around the power flow need the voltage set points, which this grid lacks, as those saved by "
            "gridsec 0.1.0 do; make the grid again from its source",
            keywords=keywords,
        )


def solved_again(
    grid: xr.Dataset,
    buses: Buses,
    corners: np.ndarray,
    affected: np.ndarray,
    stranded: np.ndarray,
    added_mw: np.ndarray | float = 0.0,
) -> xr.Dataset:
    """Return the grid with these admittances of its branches, and with its new power flow.

    The ``affected`` nodes are one island, of which the ``stranded`` ones are left with no branch. ``added_mw`` is
    any new load at each node.
    """
    ends = buses.ends
    fixed = stranded | ~affected
    flow = _changed_equations(grid, ends, corners, affected, fixed)
    flow = replace(flow, schedule=flow.schedule - added_mw)
    before = voltages(grid)
    setpoint = grid["voltage_setpoint"].values
    voltage = flow.solve_within_limits(
        start=np.where(np.isnan(setpoint) | fixed, before, before / np.abs(before) * setpoint),
        room_up=np.where(fixed, np.nan, grid["reactive_room_up"].values),
        room_down=np.where(fixed, np.nan, grid["reactive_room_down"].values),
    )
    if voltage is None:
        raise NoOperatingPointError(Note("outage_not_converged", "the AC power flow does not converge"))
    lowest = int(np.abs(voltage).argmin())
    if abs(voltage[lowest]) < COLLAPSED_PU:
        collapse = Note(
            "outage_voltage_collapse",
            "the AC power flow finds only a collapsed solution, with {voltage:.3f} pu at bus {bus}",
            voltage=float(abs(voltage[lowest])),
            bus=buses.describe([lowest]),
        )
        raise NoOperatingPointError(collapse)

    changed = _bus_values(grid, ends, corners, voltage, flow.surplus(voltage), stranded)
    changed |= {"ac_conductance": corners.real, "ac_susceptance": corners.imag}
    return with_data(grid, changed).assign_attrs(operating_point="power_flow")


def _changed_equations(
    grid: xr.Dataset, ends: np.ndarray, changed: np.ndarray, affected: np.ndarray, fixed: np.ndarray
) -> PowerFlow:
    """Return the equations with the ``changed`` admittances of the branches, and the schedule of the intact grid.

    The ``affected`` nodes are those of the changed island, and the ``fixed`` ones keep their voltages.
    """
    corners = branch_admittances(grid)
    current_load = grid["current_load_p"].values + 1j * grid["current_load_q"].values
    load_admittance = np.conj(grid["impedance_load_p"].values + 1j * grid["impedance_load_q"].values)
    zeros = np.zeros(len(fixed))
    intact = PowerFlow(admittance_matrix(ends, corners, load_admittance), current_load, zeros, fixed, fixed, zeros)

    weight = grid["slack_weight"].values * affected
    slack = grid["slack"].values.astype(bool) & affected
    if weight.any():  # Under a distributed slack, only the first slack holds its angle.
        slack &= np.cumsum(slack) == 1
    return PowerFlow(
        admittance_matrix(ends, changed, load_admittance),
        current_load,
        schedule=intact.surplus(voltages(grid)),
        holds_angle=fixed | slack,
        holds_voltage=fixed | slack | ~np.isnan(grid["voltage_setpoint"].values),
        weight=weight,
        reference=int(slack.argmax()) if weight.any() else None,
    )


def _bus_values(
    grid: xr.Dataset,
    ends: np.ndarray,
    corners: np.ndarray,
    voltage: np.ndarray,
    surplus: np.ndarray,
    stranded: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return the buses' variables at the new solution. As in the intact grid, all that is no machine is a shunt."""
    output = machine_output(grid, ends)
    output += surplus.real * grid["machine_balances"].values + 1j * surplus.imag * grid["machine_regulates"].values
    branches_alone = admittance_matrix(ends, corners, np.zeros(len(voltage)))
    shunt = (np.conj(output / voltage) - branches_alone @ voltage) / voltage
    shunt[stranded] = 0.0
    return {
        "voltage": np.abs(voltage),
        "voltage_angle": np.angle(voltage, deg=True),
        "shunt_conductance": shunt.real,
        "shunt_susceptance": shunt.imag,
        "reactive_room_up": grid["reactive_room_up"].values - surplus.imag,
        "reactive_room_down": grid["reactive_room_down"].values + surplus.imag,
    }


def _branch_values(grid: xr.Dataset, remaining: np.ndarray) -> dict[str, np.ndarray]:
    """Return the branches' variables with the ``remaining`` share of each one's circuits."""
    return {
        "circuits": np.maximum(np.rint(grid["circuits"].values * remaining).astype(int), 1),
        "rating": grid["rating"].values * np.where(remaining > 0, remaining, np.nan),
        "susceptance": grid["susceptance"].values * remaining,
    }

"""A grid's solved power flow in complex numbers, which netCDF cannot hold.

Newton's method for a power flow that starts near its solution, and which of its roots count.

The grid after the loss of a circuit, with a power flow of its own, from the grid alone.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.schema import CONTROL_VARIABLES
from gridsec.numbering import components


def voltages(grid: xr.Dataset) -> np.ndarray:
    """Each bus's, per unit."""
    return grid["voltage"].values * np.exp(1j * np.radians(grid["voltage_angle"].values))


def branch_admittances(grid: xr.Dataset) -> np.ndarray:
    """The corners of each branch's 2 × 2 matrix in MVA: from-from, from-to, to-from and to-to."""
    return grid["ac_conductance"].values + 1j * grid["ac_susceptance"].values


def shunt_admittances(grid: xr.Dataset) -> np.ndarray:
    """Each bus's in MVA, with all there that is no machine."""
    return grid["shunt_conductance"].values + 1j * grid["shunt_susceptance"].values


def admittance_matrix(ends: np.ndarray, corners: np.ndarray, shunts: np.ndarray) -> sparse.coo_array:
    """Y, with a row for each shunt."""
    nodes = np.arange(len(shunts))
    rows, columns = np.r_[ends[:, [0, 0, 1, 1]].ravel(), nodes], np.r_[ends[:, [0, 1, 0, 1]].ravel(), nodes]
    return sparse.coo_array((np.r_[corners.ravel(), shunts], (rows, columns)), shape=(len(nodes),) * 2)


def machine_output(grid: xr.Dataset, ends: np.ndarray) -> np.ndarray:
    """The MVA that the machines put into each bus."""
    voltage = voltages(grid)
    return voltage * np.conj(admittance_matrix(ends, branch_admittances(grid), shunt_admittances(grid)) @ voltage)


COLLAPSED_PU = 0.5
"""The nose of a loaded line lies above this, so a root below it is no operating point."""

_NEAR = 0.1, np.radians(30)
"""A root whose magnitudes and whose angles across branches have moved less than this continues the start."""

_STEPS = 10
_ITERATIONS = 12
_SETTLED = 1e-8
"""The last correction, in per unit and radians. Unlike a mismatch, it is not swamped by rounding at a jumper."""


@dataclass(frozen=True)
class PowerFlow:
    """V conj(Y V) + current_load |V| = schedule + λ weight, in MVA, in the parts that a node does not leave free."""

    admittance: sparse.coo_array
    """With the loads of constant impedance."""
    current_load: np.ndarray
    schedule: np.ndarray
    holds_angle: np.ndarray
    holds_voltage: np.ndarray
    weight: np.ndarray
    """Of a distributed slack, or else 0."""
    reference: int | None = None
    """With a distributed slack, the one node of its island that holds its angle. λ takes the place of its power."""

    def surplus(self, voltage: np.ndarray) -> np.ndarray:
        """The MVA that each node must feed in beyond its schedule."""
        return voltage * np.conj(self.admittance @ voltage) + self.current_load * np.abs(voltage) - self.schedule

    def solve(self, start: np.ndarray) -> np.ndarray | None:
        """The root that the start leads to, or None. One far from it is found again by small steps."""
        root = self._newton(start)
        if root is not None and self._is_near(root, start):
            return root
        gap, root = self.surplus(start), start
        for left in np.linspace(1, 0, _STEPS + 1)[1:]:
            if (root := replace(self, schedule=self.schedule + left * gap)._newton(root)) is None:
                break
        return root

    def _is_near(self, root: np.ndarray, start: np.ndarray) -> bool:
        change = root / start
        across = np.angle(change[self.admittance.row] / change[self.admittance.col])
        return bool(np.abs(np.abs(change) - 1).max() < _NEAR[0] and np.abs(across).max() < _NEAR[1])

    def _newton(self, voltage: np.ndarray) -> np.ndarray | None:
        """The unknowns are the angles and the logarithms of the magnitudes, and the equations are P and then Q.

        With the terms S_ij = V_i conj(Y_ij V_j), ∂S/∂θ = j (diag(S) - S_ij) and ∂S/∂ln|V| = diag(S) + S_ij.
        """
        y, n = self.admittance, len(voltage)
        unknown = ~np.r_[self.holds_angle, self.holds_voltage]
        sharing = np.flatnonzero(self.weight)
        # λ takes the column of the angle that is held. It enters linearly, so each iteration finds it anew.
        solved = unknown | (np.arange(2 * n) == self.reference)
        place, size = np.cumsum(solved) - 1, int(solved.sum())
        if not size:
            return voltage
        i, j = np.r_[y.row, np.arange(n)], np.r_[y.col, np.arange(n)]
        rows, columns = np.r_[i, i, n + i, n + i], np.r_[j, n + j, j, n + j]
        kept = solved[rows] & unknown[columns]
        held = np.full_like(sharing, self.reference or 0)
        at = place[np.r_[rows[kept], sharing]], place[np.r_[columns[kept], held]]
        for _ in range(_ITERATIONS):
            terms = voltage[y.row] * np.conj(y.data * voltage[y.col])
            power, load = voltage * np.conj(y @ voltage), self.current_load * np.abs(voltage)
            by_angle, by_magnitude = 1j * np.r_[-terms, power], np.r_[terms, power + load]
            entries = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag][kept]
            jacobian = sparse.csc_array((np.r_[entries, -self.weight[sharing]], at), shape=(size, size))
            gap, step = power + load - self.schedule, np.zeros(2 * n)
            try:
                step[solved] = splu(jacobian).solve(-np.r_[gap.real, gap.imag][solved])
            except RuntimeError:  # It is singular.
                return None
            step[~unknown] = 0.0
            if not (largest := np.abs(step).max()) < np.pi:
                return None
            voltage = voltage * np.exp(step[n:] + 1j * step[:n])
            if largest < _SETTLED:
                return voltage
        return None


_AT_LIMIT_MVAR = 1e-6


def outage_assumption(grid: xr.Dataset) -> str:
    """The sentence that says what :func:`after_outage` holds."""
    balance = "the distributed slack" if grid["slack_weight"].values.any() else "the slack"
    limits = "within their" if np.isfinite(grid["reactive_room_up"].values).any() else "without"
    return (
        f"After an outage, {balance} takes up the change in losses, generators hold their voltages {limits} reactive "
        "limits, and the dispatch, taps and switched shunts stay as they were."
    )


def after_outage(grid: xr.Dataset, branches: np.ndarray, share: np.ndarray) -> xr.Dataset | str:
    """The solved grid once these branches have lost the given share of their circuits, or why it has no solution.

    Every bus and branch stays, so one that is wholly out has admittances of 0. A star point that is left without
    branches keeps its voltage, and is joined to nothing.
    """
    if any(name not in grid.variables for name in CONTROL_VARIABLES):
        raise GridsecError(
            "outages around the power flow need the voltage set points, which this grid lacks, as those saved by "
            "gridsec 0.1.0 do; make the grid again from its source"
        )
    buses = Buses(grid)
    ends = buses.ends
    left = np.ones(len(ends))
    left[branches] = 1 - np.asarray(share, dtype=float)
    corners, before = branch_admittances(grid), voltages(grid)

    size, live = len(before), grid["susceptance"].values != 0
    was, now = components(ends[live], size), components(ends[live & (left > 0)], size)
    touched = np.isin(was, was[ends[branches]])
    if len(np.unique(now[touched & ~buses.hidden])) > len(np.unique(was[touched])):
        return "it splits the grid"
    idle = touched & ~np.isin(now, now[~buses.hidden])

    current, impedance = (
        grid[f"{kind}_load_p"].values + 1j * grid[f"{kind}_load_q"].values for kind in ("current", "impedance")
    )
    setpoint, weight = grid["voltage_setpoint"].values, grid["slack_weight"].values * touched
    fixed, slack = idle | ~touched, grid["slack"].values.astype(bool) & touched
    if weight.any():
        slack &= np.cumsum(slack) == 1
    nothing = np.zeros(size)
    intact = PowerFlow(admittance_matrix(ends, corners, impedance.conj()), current, nothing, fixed, fixed, nothing)
    flow = PowerFlow(
        admittance_matrix(ends, corners * left[:, None], impedance.conj()),
        current,
        intact.surplus(before),
        holds_angle=fixed | slack,
        holds_voltage=fixed | slack | ~np.isnan(setpoint),
        weight=weight,
        reference=int(slack.argmax()) if weight.any() else None,
    )
    start = np.where(np.isnan(setpoint) | fixed, before, before / np.abs(before) * setpoint)
    up, down = grid["reactive_room_up"].values, grid["reactive_room_down"].values
    voltage = _within_limits(flow, start, np.where(fixed, np.nan, up), np.where(fixed, np.nan, down))
    if voltage is None:
        return "the AC power flow does not converge"
    magnitude = np.abs(voltage)
    if magnitude[lowest := int(magnitude.argmin())] < COLLAPSED_PU:
        return (
            f"the AC power flow finds only a collapsed state, with {magnitude[lowest]:.3f} pu at bus "
            f"{buses.describe([lowest])}"
        )

    # As in the intact grid, all that is no machine becomes the bus's shunt.
    surplus = flow.surplus(voltage)
    output = machine_output(grid, ends)
    output += surplus.real * grid["machine_balances"].values + 1j * surplus.imag * grid["machine_regulates"].values
    shunt = (np.conj(output / voltage) - admittance_matrix(ends, corners * left[:, None], nothing) @ voltage) / voltage
    shunt[idle] = 0.0
    changed = {
        "voltage": magnitude,
        "voltage_angle": np.angle(voltage, deg=True),
        "shunt_conductance": shunt.real,
        "shunt_susceptance": shunt.imag,
        "reactive_room_up": up - surplus.imag,
        "reactive_room_down": down + surplus.imag,
        "circuits": np.maximum(np.rint(grid["circuits"].values * left).astype(int), 1),
        "rating": grid["rating"].values * np.where(left > 0, left, np.nan),
        "susceptance": grid["susceptance"].values * left,
        **{name: grid[name].values * left[:, None] for name in ("ac_conductance", "ac_susceptance")},
    }
    variables = {name: grid.variables[name].copy(deep=False, data=values) for name, values in changed.items()}
    return grid.assign(variables).assign_attrs(operating_point="power_flow")


def _within_limits(flow: PowerFlow, voltage: np.ndarray, up: np.ndarray, down: np.ndarray) -> np.ndarray | None:
    """As in pandapower, a bus that passes a reactive limit stays at it, and gives up its voltage for good."""
    while (root := flow.solve(voltage)) is not None:
        reactive = flow.surplus(root).imag
        allowed = np.fmax(np.fmin(reactive, up), -down)
        passed = flow.holds_voltage & (np.abs(reactive - allowed) > _AT_LIMIT_MVAR)
        if not passed.any():
            break
        flow = replace(flow, schedule=flow.schedule + 1j * allowed * passed, holds_voltage=flow.holds_voltage & ~passed)
        voltage = root
    return root

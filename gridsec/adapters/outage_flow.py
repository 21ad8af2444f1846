"""The grid after the loss of a circuit, with a power flow of its own, from the grid alone."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gridsec.adapters.newton import COLLAPSED_PU, PowerFlow
from gridsec.components import components
from gridsec.errors import GridsecError
from gridsec.grid.labels import Buses
from gridsec.grid.phasors import admittance_matrix, branch_admittances, machine_output, voltages
from gridsec.grid.schema import CONTROL_VARIABLES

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

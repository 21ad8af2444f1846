"""A grid with other series impedances, for a study of errors in the branch data."""

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.power_flow import (
    PowerFlow,
    admittance_matrix,
    branch_admittances,
    check_controls,
    shunt_admittances,
    solved_again,
    voltages,
)
from gridsec.grid.schema import with_data, with_variables
from gridsec.notes import Note
from gridsec.numbering import components


def with_impedances(grid: xr.Dataset, factors: np.ndarray) -> xr.Dataset:
    """Return the grid with each branch's series impedance multiplied by a factor. A line keeps its charging.

    A flat grid then no longer holds a power flow. With classical machines that is solved again, as after an outage.
    """
    susceptance = grid["susceptance"].values / factors
    grid = with_data(grid, {"susceptance": susceptance})
    if grid.attrs["operating_point"] == "flat":
        return grid.assign_attrs(power_flow="its reactances have changed since")

    # A line's corners are y + shunt, -y, -y and y + shunt. A transformer's shunt is too small to be kept apart.
    before = branch_admittances(grid)
    shunts = np.zeros_like(before)
    is_line = grid["branch_table"].values == "line"
    shunts[np.ix_(is_line, [0, 3])] = before[is_line][:, [0, 3]] + before[is_line][:, [1, 2]]
    corners = (before - shunts) / factors[:, None] + shunts

    buses = Buses(grid)
    ends = buses.ends
    island = components(ends[susceptance != 0], len(buses.labels))
    if grid.attrs.get("dynamics") == "full":
        return _at_the_same_voltages(grid, ends, corners, island)
    check_controls(grid, "other reactances")
    for number in np.unique(island[ends]):  # each island has its own slack
        here = np.where((island[ends[:, 0]] == number)[:, None], corners, branch_admittances(grid))
        grid = solved_again(grid, buses, here, island == number, stranded=np.zeros(len(island), dtype=bool))
    return grid


def _at_the_same_voltages(grid: xr.Dataset, ends: np.ndarray, corners: np.ndarray, island: np.ndarray) -> xr.Dataset:
    """Return a grid with full dynamics and these admittances, in which only the buses' angles have moved.

    Shunts hold each voltage magnitude, and take up the change in losses at the slack. Every device and load then works
    as it did, so that only the network's part of the linear model changes, and ANDES is not needed.
    """
    nothing = np.zeros(len(island))
    before = voltages(grid)
    old = admittance_matrix(ends, branch_admittances(grid), nothing)
    new = admittance_matrix(ends, corners, nothing)
    slacks_first = np.argsort(~grid["slack"].values.astype(bool), kind="stable")
    references = slacks_first[np.unique(island[slacks_first], return_index=True)[1]]
    flow = PowerFlow(
        new,
        current_load=nothing,
        schedule=before * np.conj(old @ before),
        holds_angle=np.isin(np.arange(len(island)), references),
        holds_voltage=np.ones(len(island), dtype=bool),
        weight=nothing,
    )
    after = flow.solve(before)
    if after is None:
        raise GridsecError(Note("outage_not_converged", "the AC power flow does not converge"))
    added_shunts = -np.conj(flow.surplus(after)) / np.abs(after) ** 2

    change = (_jacobian(old, before) - _jacobian(admittance_matrix(ends, corners, added_shunts), after)).tocoo()
    # The equation of a bus's angle is its balance of MW, and that of its voltage its balance of Mvar.
    states = np.r_[grid["angle_state"].values, grid["voltage_state"].values]
    entries = {"a_row": states[change.row], "a_column": states[change.col], "a_value": change.data}
    grid = with_variables(grid, {name: np.r_[grid[name].values, added] for name, added in entries.items()})
    shunts = shunt_admittances(grid) + added_shunts
    solution = {
        "voltage_angle": grid["voltage_angle"].values + np.angle(after / before, deg=True),
        "shunt_conductance": shunts.real,
        "shunt_susceptance": shunts.imag,
        "ac_conductance": corners.real,
        "ac_susceptance": corners.imag,
    }
    return with_data(grid, solution)


def _jacobian(admittance: sparse.coo_array, voltage: np.ndarray) -> sparse.csr_array:
    """Return how the MW and Mvar that leave each bus change with the angles in degrees and the relative voltages."""
    terms = sparse.diags_array(voltage) @ admittance.conj() @ sparse.diags_array(voltage.conj())
    power = sparse.diags_array(terms.sum(axis=1))
    by_angle = 1j * np.pi / 180 * (power - terms)
    by_magnitude = power + terms
    return sparse.block_array([[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]], format="csr")

"""A grid's solved power flow in complex numbers, which netCDF cannot hold."""

import numpy as np
import xarray as xr
from scipy import sparse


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

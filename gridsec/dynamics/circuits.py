"""The active power that enters one circuit at each of its ends, as rows over all the readings that a model may have."""

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.dynamics.network import Network, incidence
from gridsec.grid.phasors import branch_admittances, voltages


def circuit_rows(grid: xr.Dataset) -> sparse.csr_array:
    """Row 2 i is the first end of branch i, and row 2 i + 1 its second. A branch's parallel circuits share its flow.

    In the flat model a flow is b (θi − θj). Otherwise it is P = Re(V_i conj(Y_ii V_i + Y_ij V_j)), linearised.
    """
    network = Network.of(grid)
    n, near, far = network.n_buses, network.ends.ravel(), network.ends[:, ::-1].ravel()
    across = incidence(np.column_stack([near, far]), 2 * n)
    if grid.attrs["operating_point"] == "flat":
        rows = sparse.diags_array(np.repeat(network.susceptance, 2)) @ across
    else:
        voltage, admittance = voltages(grid), branch_admittances(grid)
        own = np.abs(voltage[near]) ** 2 * admittance[:, [0, 3]].ravel().real
        mutual = voltage[near] * np.conj(admittance[:, [1, 2]].ravel() * voltage[far])
        places = np.tile(np.arange(len(near)), 2), n + np.r_[near, far]
        by_magnitude = sparse.csr_array((np.r_[2 * own + mutual.real, mutual.real], places), shape=across.shape)
        rows = sparse.diags_array(np.radians(-mutual.imag)) @ across + by_magnitude
    return sparse.csr_array(sparse.diags_array(1 / np.repeat(grid["circuits"].values, 2)) @ rows)

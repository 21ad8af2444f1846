"""The buses and branches of a grid, as arrays alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.grid.buses import Buses
from gridsec.numbering import components


def incidence(ends: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix with one row per branch: +1 at its first end and -1 at its second."""
    rows = np.repeat(np.arange(len(ends)), 2)
    return sparse.csr_array((np.tile([1.0, -1.0], len(ends)), (rows, ends.ravel())), shape=(len(ends), size))


def laplacian(ends: np.ndarray, weights: np.ndarray, size: int) -> sparse.csc_array:
    """The matrix L with (L θ)_i = Σ b_ij (θ_i - θ_j)."""
    start, end = ends.T
    rows, columns = np.concatenate([start, end, start, end]), np.concatenate([start, end, end, start])
    values = np.concatenate([weights, weights, -weights, -weights])
    return sparse.csc_array((values, (rows, columns)), shape=(size, size))


@dataclass(frozen=True, eq=False)
class Network:
    """What every model of a grid has in common."""

    n_buses: int
    ends: np.ndarray
    """The two buses of each branch."""
    susceptance: np.ndarray

    @classmethod
    def of(cls, grid: xr.Dataset) -> "Network":
        """With the buses by position."""
        buses = Buses(grid)
        return cls(len(buses.labels), buses.ends, grid["susceptance"].values.astype(float))

    @cached_property
    def island(self) -> np.ndarray:
        """The island of each bus."""
        return components(self.ends[self.susceptance != 0], self.n_buses)

    @cached_property
    def flows(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Each pair of joined buses, and the rows b_ij (θ_i - θ_j) with parallel circuits added up."""
        joined = (self.ends[:, 0] != self.ends[:, 1]) & (self.susceptance != 0)
        pairs, which = np.unique(np.sort(self.ends[joined], axis=1), axis=0, return_inverse=True)
        total = np.bincount(which.ravel(), self.susceptance[joined], minlength=len(pairs)).astype(float)
        return pairs, sparse.csr_array(sparse.diags_array(total) @ incidence(pairs, self.n_buses))

    def without(self, branches: np.ndarray, share: np.ndarray) -> "Network":
        """The network once these branches have lost the given share of their susceptance."""
        susceptance = self.susceptance.copy()
        susceptance[branches] *= 1 - share
        return replace(self, susceptance=susceptance)

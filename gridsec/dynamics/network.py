"""The buses and branches of a grid as plain arrays, which every linear model has in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.grid.buses import Buses
from gridsec.numbering import components

Outages = Sequence[tuple[np.ndarray, np.ndarray]]
"""For each outage: its branches, and the share of each one's circuits that is out."""


@dataclass(frozen=True, eq=False)
class Network:
    """The topology of a grid, with its buses numbered by position."""

    n_buses: int
    ends: np.ndarray
    """The two buses of each branch."""
    susceptance: np.ndarray
    """The susceptance of each branch, which is 0 where the branch is out."""

    @classmethod
    def of(cls, grid: xr.Dataset) -> "Network":
        """Return the network of a grid."""
        buses = Buses(grid)
        return cls(len(buses.labels), buses.ends, grid["susceptance"].values.astype(float))

    @cached_property
    def island(self) -> np.ndarray:
        """The number of each bus's island."""
        return components(self.ends[self.susceptance != 0], self.n_buses)

    @cached_property
    def flows(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Each pair of joined buses, and its row b_ij (θ_i - θ_j) with parallel circuits added up."""
        joined = (self.ends[:, 0] != self.ends[:, 1]) & (self.susceptance != 0)
        pairs, pair_of_branch = np.unique(np.sort(self.ends[joined], axis=1), axis=0, return_inverse=True)
        total = np.bincount(pair_of_branch.ravel(), self.susceptance[joined], minlength=len(pairs)).astype(float)
        return pairs, sparse.csr_array(sparse.diags_array(total) @ incidence(pairs, self.n_buses))

    def without(self, branches: np.ndarray, share: np.ndarray) -> "Network":
        """Return the network once these branches have lost the given share of their susceptance."""
        susceptance = self.susceptance.copy()
        susceptance[branches] *= 1 - share
        return replace(self, susceptance=susceptance)


def incidence(ends: np.ndarray, size: int) -> sparse.csr_array:
    """Return the matrix with one row for each branch: +1 at its first end and -1 at its second."""
    rows = np.repeat(np.arange(len(ends)), 2)
    signs = np.tile([1.0, -1.0], len(ends))
    return sparse.csr_array((signs, (rows, ends.ravel())), shape=(len(ends), size))


def laplacian(ends: np.ndarray, weights: np.ndarray, size: int) -> sparse.csc_array:
    """Return the matrix L with (L θ)_i = Σ b_ij (θ_i - θ_j), where b are the branches' weights."""
    start, end = ends.T
    rows = np.concatenate([start, end, start, end])
    columns = np.concatenate([start, end, end, start])
    values = np.concatenate([weights, weights, -weights, -weights])
    return sparse.csc_array((values, (rows, columns)), shape=(size, size))

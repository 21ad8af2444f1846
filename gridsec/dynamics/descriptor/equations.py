"""The equations that a grid stores, as arrays alone."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.components import components
from gridsec.dynamics.network import Network
from gridsec.grid.labels import Buses


@dataclass(frozen=True, eq=False)
class Equations:
    """``E x' = A x + B u`` with a diagonal E, where u is each bus's power and the readings are entries of x."""

    mass: np.ndarray
    """The diagonal of E."""
    a: sparse.csr_array
    b: sparse.csr_array
    readings: np.ndarray
    """The entries that are the buses' angles and then, if there are any, their voltages."""
    drift: np.ndarray
    names: np.ndarray
    owners: np.ndarray
    network: Network

    @classmethod
    def of(cls, grid: xr.Dataset) -> "Equations":
        """With the buses by position."""
        network, size = Network.of(grid), grid.sizes["state"]
        in_a = grid["a_row"].values, grid["a_column"].values
        in_b = grid["b_row"].values, Buses(grid).positions_in("b_bus")
        readings = np.r_[grid["angle_state"].values, grid["voltage_state"].values]
        return cls(
            grid["state_mass"].values.astype(float),
            sparse.csr_array((grid["a_value"].values.astype(float), in_a), shape=(size, size)),
            sparse.csr_array((grid["b_value"].values.astype(float), in_b), shape=(size, network.n_buses)),
            readings[readings >= 0].astype(np.int64),
            grid["state_drift"].values.astype(float),
            grid["state_name"].values,
            grid["state_owner"].values,
            network,
        )

    @cached_property
    def _groups(self) -> np.ndarray:
        """A number for each entry of x and then each island, which is the same for all that are tied together."""
        size, island = len(self.mass), self.network.island
        a, b = self.a.tocoo(), self.b.tocoo()
        starts = np.r_[a.row, b.row, self.readings]
        ends = np.r_[a.col, size + island[b.col], size + np.resize(island, len(self.readings))]
        return components(np.column_stack([starts, ends]), size + island.max() + 1)

    def members(self, island: int) -> np.ndarray:
        """The entries of x that belong to an island."""
        size = len(self.mass)
        return np.flatnonzero(self._groups[:size] == self._groups[size + island])

    @property
    def ties_islands(self) -> bool:
        """Whether the equations join buses that no branches join."""
        of_islands = self._groups[len(self.mass) :]
        return len(np.unique(of_islands)) < len(of_islands)

    @cached_property
    def digest(self) -> str:
        """A text that changes with anything that the poles depend on."""
        parts = self.mass, self.drift, self.a.data, self.a.indices, self.a.indptr
        return hashlib.sha256(np.concatenate(parts).astype("<f8").tobytes()).hexdigest()

"""The equations that a grid stores, as arrays alone.

A time series of power through the linear equations.

The response at one frequency, with each unit's own equations eliminated first.

Split x into the readings (k) and the inner entries (i), and let P = s E - A. The readings then follow from
P_kk - P_ki P_ii⁻¹ P_ik, which is as small and as sparse as the power flow's Jacobian. P_ii has one block for each unit,
and a block touches only a few readings, so a few right-hand sides serve all blocks at once.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridsec.dynamics.network import Network
from gridsec.dynamics.transfer import Pencil, Ports, Transfer, factor
from gridsec.grid.buses import Buses
from gridsec.numbering import components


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


def integrate(equations: Equations, buses: list[int], time: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The readings over (time, reading) under power over (time, bus), from rest and by the trapezoidal rule."""
    a, b, mass = equations.a, equations.b[:, buses].toarray(), equations.mass
    factors = lru_cache(8)(lambda step: splu(sparse.csc_array(sparse.diags_array(2 * mass / step) - a)))
    x, rate = np.zeros((2, len(mass)))
    readings = np.zeros((len(time), len(equations.readings)))
    for k in range(1, len(time)):
        step = float(f"{time[k] - time[k - 1]:.9g}")  # equal steps differ by rounding, and share one factorisation
        x = factors(step).solve(2 * mass / step * x + rate + b @ power[k])
        rate = (a @ x + b @ power[k]) * (mass != 0)
        readings[k] = x[equations.readings]
    return readings


MOST_TOUCHED = 12
"""A block that more readings drive is no single unit, and is not eliminated."""


class Condensed:
    """Makes the transfer at any s."""

    def __init__(self, equations: Equations) -> None:
        a, mass = equations.a, sparse.diags_array(equations.mass).tocsr()
        inner, block = _inner_blocks(equations)
        kept = np.setdiff1d(np.arange(len(equations.mass)), inner)
        readings = sparse.eye_array(len(equations.mass), format="csr")[equations.readings]
        self._ports = Ports(equations.b[kept], readings[:, kept])
        self._kept = Pencil(-a[kept][:, kept], mass[kept][:, kept])
        self._inner = Pencil(-a[inner][:, inner], mass[inner][:, inner]) if len(inner) else None

        drive, self._effect = a[inner][:, kept].tocoo(), a[kept][:, inner].tocoo()
        pairs, which = np.unique(block[drive.row] * len(kept) + drive.col, return_inverse=True)
        of_block, touched = np.divmod(pairs, len(kept))
        side = np.arange(len(pairs)) - np.searchsorted(of_block, of_block)
        self._sides = np.zeros((len(inner), side.max(initial=0) + 1), dtype=complex, order="F")
        self._sides[drive.row, side[which]] = drive.data
        columns = np.full((block.max(initial=0) + 1, self._sides.shape[1]), -1)
        columns[of_block, side] = touched
        columns = columns[block[self._effect.col]]
        self._used = columns >= 0
        self._places = self._effect.row[np.nonzero(self._used)[0]], columns[self._used]

    def transfer(self, s: complex) -> Transfer:
        """G(s)."""
        matrix = self._kept.at(s)
        if self._inner is not None:
            # Blocks this small have next to no fill, and wider panels only cost time.
            solved = splu(self._inner.at(s), relax=1, panel_size=1).solve(self._sides)
            values = (self._effect.data[:, None] * solved[self._effect.col])[self._used]
            matrix = matrix - sparse.csc_array((values, self._places), shape=matrix.shape)
        return Transfer(factor(matrix), self._ports)


def _inner_blocks(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """The entries of x to eliminate, and the block of each."""
    a, size = equations.a, len(equations.mass)
    outer = np.union1d(equations.readings, equations.b.tocoo().row)
    inner = np.setdiff1d(np.arange(size), outer)
    if not len(inner):
        return inner, inner
    n_blocks, block = connected_components(a[inner][:, inner], directed=False)
    block, drive = block.astype(np.int64), a[inner][:, outer].tocoo()
    n_touched = np.bincount(np.unique(block[drive.row] * size + drive.col) // size, minlength=n_blocks)
    small = n_touched[block] <= MOST_TOUCHED
    return inner[small], block[small]

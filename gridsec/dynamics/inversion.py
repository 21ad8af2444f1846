"""The size of the response to every input at once, by a selected inversion.

The columns of R P⁻¹ have the squared lengths diag(X), with X = P⁻ᴴ RᵀR P⁻¹. That is the covariance of y in Pᴴ y = w,
where the noise w has the covariance RᵀR. So nodes are eliminated one by one, with the noise that each passes on to its
neighbours, and then put back in reverse. Each needs X, and Z = P⁻ᴴ, only among those neighbours.

On a large grid both passes go through :mod:`.compiled` if numba is installed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.sweep import compiled_code
from gridsec.dynamics.transfer import factor
from gridsec.runtime.deadline import time_is_up

LARGEST_SHARE = 1e4
"""No rows are swapped. A neighbour's share past this would cost too many digits."""

ROUNDING = 1e-14
"""Flows are differences of angles. This share of the angles' own squares is added, and exceeds what rounding takes."""

KEPT_BYTES = 150e6
"""The memory for the matrices that are worked on side by side."""


def squared_columns(
    matrix_at: Callable[[complex], sparse.sparray],
    exponents: Sequence[complex] | np.ndarray,
    rows: sparse.sparray,
) -> np.ndarray | None:
    """Return |R P(s)⁻¹ e|² over (unknown, exponent), or None if rounding or the time forbids.

    Parameters
    ----------
    matrix_at
        Gives P(s), with the same pattern at every s.
    exponents
        The values of s.
    rows
        The matrix R.
    """
    noise = sparse.coo_array(rows.T @ rows + sparse.diags_array(ROUNDING * (rows * rows).sum(axis=0)))
    size = noise.shape[0]
    pattern = sparse.coo_array(matrix_at(exponents[0]))
    plan = _plan(np.r_[pattern.row, noise.row], np.r_[pattern.col, noise.col], size)
    of_matrix = plan.slots(pattern.col, pattern.row)
    of_noise = plan.slots(noise.row, noise.col)
    diagonal = plan.slots(*np.diag_indices(size))
    compiled = compiled_code(size)
    eliminate, put_back = (compiled.eliminate, compiled.put_back) if compiled else (_eliminate, _put_back)

    n_slots = len(plan.keys)
    n_batches = int(np.ceil(32 * n_slots * len(exponents) / KEPT_BYTES))  # a slot holds two complex numbers
    squares = []
    for batch in np.array_split(np.asarray(exponents), min(n_batches, len(exponents))):
        z, x = np.zeros((2, n_slots, len(batch)), dtype=complex)
        z[of_matrix] = np.transpose([sparse.coo_array(matrix_at(s)).data.conj() for s in batch])
        x[of_noise] = noise.data[:, None]
        with np.errstate(all="ignore"):
            eliminate(plan.stars, z, x)
            shares = np.abs(z)
            shares[diagonal] = 0
            if time_is_up() or not shares.max() < LARGEST_SHARE:
                return None
            put_back(plan.stars, z, x)
        if time_is_up():
            return None
        squares.append(x[diagonal].real)
    return np.hstack(squares)


class _Stars(NamedTuple):
    """For each node in its turn, the square of the slots among its later neighbours and, last, the node itself."""

    starts: np.ndarray
    widths: np.ndarray
    slots: np.ndarray
    """All squares, row by row."""

    def of(self, node: int) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """Return the slots of a node's own entry, of its column, of its row, and of the mesh of its neighbours."""
        start, width = self.starts[node], self.widths[node]
        square = self.slots[start : start + width**2].reshape(width, width)
        return square[-1, -1], square[:-1, -1], square[-1, :-1], square[:-1, :-1]


class _Plan(NamedTuple):
    """An order of elimination that makes little fill, with a slot for each entry and for all fill."""

    stars: _Stars
    place: np.ndarray
    """Each node's place in that order."""
    keys: np.ndarray
    """For each slot, in rising order: its row's place times the number of nodes, plus its column's place."""

    def slots(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.keys, self.place[rows] * len(self.place) + self.place[columns])


def _plan(rows: np.ndarray, columns: np.ndarray, size: int) -> _Plan:
    """Return the plan for a matrix with entries at these places."""
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    links = links + links.T
    place = factor(sparse.diags_array(1 + 2 * links.sum(axis=1)) - links).perm_c.astype(np.int64)
    order = np.argsort(place)
    later_neighbours = [set(row) for row in sparse.triu(links[order][:, order], 1).tolil().rows]
    for neighbours in later_neighbours:
        if neighbours:
            heir = min(neighbours)
            later_neighbours[heir] |= neighbours - {heir}

    widths = np.array([len(neighbours) + 1 for neighbours in later_neighbours])
    members = np.array([each for node, later in enumerate(later_neighbours) for each in (*sorted(later), node)])
    centres = np.repeat(np.arange(size), widths)
    keys = np.union1d(centres * size + members, members * size + centres)
    starts = np.cumsum(widths**2) - widths**2
    slots = np.empty((widths**2).sum(), dtype=np.int64)
    for width in np.unique(widths).tolist():
        nodes = members[widths[centres] == width].reshape(-1, width)
        squares = np.searchsorted(keys, nodes[:, :, None] * size + nodes[:, None])
        slots[starts[widths == width, None] + np.arange(width**2)] = squares.reshape(len(nodes), -1)
    return _Plan(_Stars(starts, widths, slots), place, keys)


def _eliminate(stars: _Stars, matrix: np.ndarray, noise: np.ndarray) -> None:
    """Leave in place each node's pivot, its neighbours' shares, and the covariance of its noise with theirs.

    It breaks off once the time is up.
    """
    for node in range(len(stars.widths)):
        if time_is_up():
            return
        own, column, row, mesh = stars.of(node)
        down = matrix[column] / matrix[own]
        across = matrix[row]
        matrix[mesh] -= down[:, None] * across
        matrix[column] = down
        matrix[row] = across / matrix[own]
        shared = noise[column] - down * noise[own]
        noise[mesh] -= down[:, None] * noise[row] + shared[:, None] * down.conj()
        noise[column] = shared


def _put_back(stars: _Stars, z: np.ndarray, x: np.ndarray) -> None:
    """Turn what :func:`_eliminate` has left into Z and X, in place. It breaks off once the time is up.

    A node has y = w / pivot − across · (its neighbours' y).
    """
    for node in reversed(range(len(stars.widths))):
        if time_is_up():
            return
        own, column, row, mesh = stars.of(node)
        pivot = z[own]
        down = z[column]
        across = z[row]
        inverse = z[mesh]

        with_noise = np.einsum("ijf,jf->if", inverse, x[column]) / pivot.conj()
        passed_on = np.einsum("ijf,jf->if", x[mesh], across.conj())
        x[own] = x[own] / np.abs(pivot) ** 2 + (across * (passed_on - 2 * with_noise)).sum(axis=0).real
        covariance = with_noise - passed_on
        x[column] = covariance
        x[row] = covariance.conj()

        mutual = -np.einsum("ijf,jf->if", inverse, down)
        z[column] = mutual
        z[row] = -np.einsum("if,ijf->jf", across, inverse)
        z[own] = 1 / pivot - (across * mutual).sum(axis=0)

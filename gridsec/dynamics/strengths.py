"""The size of the response to every input at once, by selected inversion.

The columns of R P⁻¹ have the squared lengths diag(X), with X = P⁻ᴴ RᵀR P⁻¹. That is the covariance of y in Pᴴ y = w,
where the noise w has the covariance RᵀR. So nodes are eliminated one by one, with the noise that each passes on to its
neighbours, and then put back in reverse. Each needs X, and Z = P⁻ᴴ, only among those neighbours.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.transfer import factor

LARGEST_SHARE = 1e4
"""No rows are swapped. A neighbour's share past this would cost too many digits."""

ROUNDING = 1e-14
"""Flows are differences of angles. This share of the angles' own squares is added, and exceeds what rounding takes."""

KEPT_BYTES = 150e6
"""For the matrices that are worked on side by side."""


class _Star(NamedTuple):
    """Where a node's own entry, its column and row among its later neighbours, and theirs among each other are kept."""

    own: int
    column: np.ndarray
    row: np.ndarray
    mesh: np.ndarray


def squared_columns(
    matrix_at: Callable[[complex], sparse.sparray],
    exponents: Sequence[complex] | np.ndarray,
    rows: sparse.sparray,
    stop: Callable[[], bool],
) -> np.ndarray | None:
    """|R P(s)⁻¹ e|² over (unknown, exponent), for matrices of one pattern. None if rounding or the time forbids."""
    noise = sparse.coo_array(rows.T @ rows + sparse.diags_array(ROUNDING * (rows * rows).sum(axis=0)))
    first = sparse.coo_array(matrix_at(exponents[0]))
    if not (planned := _plan(np.r_[first.row, noise.row], np.r_[first.col, noise.col], noise.shape[0], stop)):
        return None
    stars, slot_of, n_slots = planned
    result = []
    for batch in np.array_split(np.asarray(exponents), int(np.ceil(32 * n_slots * len(exponents) / KEPT_BYTES))):
        z, x = np.zeros((2, n_slots, len(batch)), dtype=complex)
        z[slot_of(first.col, first.row)] = np.transpose([sparse.coo_array(matrix_at(s)).data.conj() for s in batch])
        x[slot_of(noise.row, noise.col)] = noise.data[:, None]
        with np.errstate(all="ignore"):
            if not (_eliminate(stars, z, x, stop) and _put_back(stars, z, x, stop)):
                return None
        result.append(x[slot_of(*np.diag_indices(noise.shape[0]))].real)
    return np.hstack(result)


def _plan(
    rows: np.ndarray, columns: np.ndarray, size: int, stop: Callable[[], bool]
) -> tuple[list[_Star], Callable[..., np.ndarray], int] | None:
    """The nodes in an order that makes little fill, where each entry is kept, and how many are."""
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    links = links + links.T
    place = factor(sparse.diags_array(1 + 2 * links.sum(axis=1)) - links).perm_c.astype(np.int64)
    order = np.argsort(place)
    later = [set(each) for each in sparse.triu(links[order][:, order], 1).tolil().rows]
    for neighbours in later:
        if neighbours:
            heir = min(neighbours)
            later[heir] |= neighbours - {heir}
    meshes = [np.array(sorted(each), dtype=np.int64) for each in later]
    near, far = np.repeat(np.arange(size), [len(each) for each in meshes]), np.concatenate(meshes)
    keys = np.sort(np.r_[near * size + far, far * size + near, np.arange(size) * (size + 1)])
    stars = []
    for node, mesh in enumerate(meshes):
        if stop():
            return None
        nodes = np.append(mesh, node)
        slots = np.searchsorted(keys, nodes[:, None] * size + nodes)
        stars.append(_Star(slots[-1, -1], slots[:-1, -1], slots[-1, :-1], slots[:-1, :-1]))
    return stars, lambda i, j: np.searchsorted(keys, place[i] * size + place[j]), len(keys)


def _eliminate(stars: list[_Star], a: np.ndarray, noise: np.ndarray, stop: Callable[[], bool]) -> bool:
    """Leave each node's pivot, its neighbours' shares, and the covariance of its noise with theirs."""
    for own, column, row, mesh in stars:
        if stop():
            return False
        down, across = a[column] / a[own], a[row]
        a[mesh] -= down[:, None] * across
        a[column], a[row] = down, across / a[own]
        shared = noise[column] - down * noise[own]
        noise[mesh] -= down[:, None] * noise[row] + shared[:, None] * down.conj()
        noise[column] = shared
    shares = np.delete(a, [star.own for star in stars], axis=0)
    return bool(np.abs(shares).max(initial=0) < LARGEST_SHARE)


def _put_back(stars: list[_Star], z: np.ndarray, x: np.ndarray, stop: Callable[[], bool]) -> bool:
    """Turn that into Z and X. A node has y = w / pivot − across · (its neighbours' y)."""
    for own, column, row, mesh in reversed(stars):
        if stop():
            return False
        pivot, down, across, inverse = z[own], z[column], z[row], z[mesh]
        with_noise = np.einsum("ijf,jf->if", inverse, x[column]) / pivot.conj()
        passed_on = np.einsum("ijf,jf->if", x[mesh], across.conj())
        x[own] = x[own] / np.abs(pivot) ** 2 + (across * (passed_on - 2 * with_noise)).sum(axis=0).real
        x[column] = with_noise = with_noise - passed_on
        x[row] = with_noise.conj()
        z[column] = mutual = -np.einsum("ijf,jf->if", inverse, down)
        z[row] = -np.einsum("if,ijf->jf", across, inverse)
        z[own] = 1 / pivot - (across * mutual).sum(axis=0)
    return True

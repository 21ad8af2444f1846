"""The response of sparse linear equations at one frequency.

Sylvester equations between matrices in real Schur form.

The size of the response to every input at once, by selected inversion.

The columns of R P⁻¹ have the squared lengths diag(X), with X = P⁻ᴴ RᵀR P⁻¹. That is the covariance of y in Pᴴ y = w,
where the noise w has the covariance RᵀR. So nodes are eliminated one by one, with the noise that each passes on to its
neighbours, and then put back in reverse. Each needs X, and Z = P⁻ᴴ, only among those neighbours.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from gridsec.runtime.deadline import time_is_up


def factor(matrix: sparse.sparray) -> SuperLU:
    """The sparse LU of a matrix whose pattern is symmetric, as a network's is."""
    # The symmetric mode halves the factors of a grid, and a solve then takes a third of the time.
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options={"SymmetricMode": True})


def n_negative_eigenvalues(matrix: sparse.sparray) -> int | None:
    """Count those of a real symmetric matrix by the signs of its pivots. None where a pivot is 0."""
    try:
        lu = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return int(np.sum(lu.U.diagonal() < 0)) if np.array_equal(lu.perm_r, lu.perm_c) else None


class Pencil:
    """P(s) = P₀ + s P₁ + s² P₂ + …, kept on one pattern, as adding sparse matrices costs more than their LU."""

    def __init__(self, *terms: sparse.sparray) -> None:
        entries = [sparse.coo_array(term) for term in terms]
        places = np.concatenate([each.row for each in entries]), np.concatenate([each.col for each in entries])
        power = np.repeat(np.arange(len(entries)), [each.nnz for each in entries])
        values = np.concatenate([each.data for each in entries])
        self._terms = [sparse.csc_array((values * (power == k), places), terms[0].shape) for k in range(len(terms))]

    def at(self, s: complex) -> sparse.csc_array:
        """P(s), whose inverse is the response to a drive that varies as e^(s t)."""
        first = self._terms[0]
        values = sum(term.data * s**k for k, term in enumerate(self._terms))
        return sparse.csc_array((values, first.indices, first.indptr), shape=first.shape)


class Ports:
    """Where power enters the equations, and what is read of them. Transposing costs more than a small solve."""

    def __init__(self, inputs: sparse.csr_array, readings: sparse.csr_array) -> None:
        self.inputs, self.readings = inputs, readings
        self.inputs_transposed, self.readings_transposed = inputs.T, readings.T


class Transfer(NamedTuple):
    """G(s) = readings P(s)⁻¹ inputs, at one s."""

    lu: SuperLU
    ports: Ports

    def also_reading(self, rows: sparse.csr_array) -> "Transfer":
        """The same with further readings: these rows over the present ones.

        The rows act on the model's own unknowns, so that a difference of two nearly equal angles keeps its digits.
        """
        readings = self.ports.readings
        return Transfer(self.lu, Ports(self.ports.inputs, sparse.vstack([readings, rows @ readings], format="csr")))

    def respond(self, power: sparse.sparray | np.ndarray) -> np.ndarray:
        """G power: every reading under each column of injections."""
        driven = self.ports.inputs @ (power if isinstance(power, np.ndarray) else power.toarray())
        return self.ports.readings @ self.lu.solve(driven.astype(complex, order="F"))

    def transposed(self, rows: sparse.sparray | np.ndarray) -> np.ndarray:
        """(rows G)ᵀ: what each row over the first readings sees of 1 at each input, as an array (input, row)."""
        seen = np.zeros((self.ports.readings.shape[0], rows.shape[0]))
        seen[: rows.shape[1]] = (rows if isinstance(rows, np.ndarray) else rows.toarray()).T
        driven = self.ports.readings_transposed @ seen
        return self.ports.inputs_transposed @ self.lu.solve(driven.astype(complex, order="F"), "T")


BLOCK = 80
"""LAPACK's solver is not blocked, and is fast only up to about this size."""


def sylvester(a: np.ndarray, b: np.ndarray, c: np.ndarray, **options: str | int) -> np.ndarray:
    """X with a X + X b = c, or what the options of LAPACK's ``dtrsyl`` make of that. Large ones go by halves."""
    if len(b) > max(len(a), BLOCK) and options == {"tranb": "T"}:
        return sylvester(b, a, c.T, **options).T
    if len(a) <= BLOCK or "trana" in options:
        x, scale, _ = lapack.dtrsyl(a, b, c, **options)
        return x if scale == 1 else x / scale
    half = len(a) // 2 + bool(a[len(a) // 2, len(a) // 2 - 1])  # not through a 2 × 2 block
    lower = sylvester(a[half:, half:], b, c[half:], **options)
    return np.vstack([sylvester(a[:half, :half], b, c[:half] - a[:half, half:] @ lower, **options), lower])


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
) -> np.ndarray | None:
    """|R P(s)⁻¹ e|² over (unknown, exponent), for matrices of one pattern. None if rounding or the time forbids."""
    noise = sparse.coo_array(rows.T @ rows + sparse.diags_array(ROUNDING * (rows * rows).sum(axis=0)))
    first = sparse.coo_array(matrix_at(exponents[0]))
    if not (planned := _plan(np.r_[first.row, noise.row], np.r_[first.col, noise.col], noise.shape[0])):
        return None
    stars, slot_of, n_slots = planned
    result = []
    for batch in np.array_split(np.asarray(exponents), int(np.ceil(32 * n_slots * len(exponents) / KEPT_BYTES))):
        z, x = np.zeros((2, n_slots, len(batch)), dtype=complex)
        z[slot_of(first.col, first.row)] = np.transpose([sparse.coo_array(matrix_at(s)).data.conj() for s in batch])
        x[slot_of(noise.row, noise.col)] = noise.data[:, None]
        with np.errstate(all="ignore"):
            if not (_eliminate(stars, z, x) and _put_back(stars, z, x)):
                return None
        result.append(x[slot_of(*np.diag_indices(noise.shape[0]))].real)
    return np.hstack(result)


def _plan(
    rows: np.ndarray, columns: np.ndarray, size: int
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
        if time_is_up():
            return None
        nodes = np.append(mesh, node)
        slots = np.searchsorted(keys, nodes[:, None] * size + nodes)
        stars.append(_Star(slots[-1, -1], slots[:-1, -1], slots[-1, :-1], slots[:-1, :-1]))
    return stars, lambda i, j: np.searchsorted(keys, place[i] * size + place[j]), len(keys)


def _eliminate(stars: list[_Star], a: np.ndarray, noise: np.ndarray) -> bool:
    """Leave each node's pivot, its neighbours' shares, and the covariance of its noise with theirs."""
    for own, column, row, mesh in stars:
        if time_is_up():
            return False
        down, across = a[column] / a[own], a[row]
        a[mesh] -= down[:, None] * across
        a[column], a[row] = down, across / a[own]
        shared = noise[column] - down * noise[own]
        noise[mesh] -= down[:, None] * noise[row] + shared[:, None] * down.conj()
        noise[column] = shared
    shares = np.delete(a, [star.own for star in stars], axis=0)
    return bool(np.abs(shares).max(initial=0) < LARGEST_SHARE)


def _put_back(stars: list[_Star], z: np.ndarray, x: np.ndarray) -> bool:
    """Turn that into Z and X. A node has y = w / pivot − across · (its neighbours' y)."""
    for own, column, row, mesh in reversed(stars):
        if time_is_up():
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

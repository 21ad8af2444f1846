"""The response of sparse linear equations at one frequency."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu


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

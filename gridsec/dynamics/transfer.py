"""The linear algebra behind a transfer function, G(s) = readings P(s)⁻¹ inputs, with a sparse matrix polynomial P.

:class:`Transfer` solves for a few inputs or a few readings at one s. :func:`sylvester` serves the dense models, whose
matrices are in real Schur form.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

SYLVESTER_BLOCK = 80
"""LAPACK's solver of Sylvester equations is not blocked, and is fast only up to about this size."""

FEWEST_ORDERED = 2000
"""With fewer unknowns, sorting a matrix costs as much as finding its order of elimination anew."""


def factor(matrix: sparse.sparray, *, is_ordered: bool = False) -> SuperLU:
    """Return the sparse LU of a matrix whose pattern is symmetric, as a network's is.

    If it ``is_ordered``, its unknowns are eliminated as they come.
    """
    # The symmetric mode halves the factors of a grid, and a solve then takes a third of the time.
    # Its factors are so sparse that wider panels only cost time.
    options = {"diag_pivot_thresh": 0.1, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    return splu(sparse.csc_array(matrix), "NATURAL" if is_ordered else "MMD_AT_PLUS_A", **options)


class Pencil:
    """P(s) = P₀ + s P₁ + s² P₂ + …, kept on one pattern, as adding sparse matrices costs more than their LU."""

    def __init__(self, *terms: sparse.sparray) -> None:
        entries = [sparse.coo_array(term) for term in terms]
        rows = np.concatenate([term.row for term in entries])
        columns = np.concatenate([term.col for term in entries])
        values = np.concatenate([term.data for term in entries])
        power = np.repeat(np.arange(len(entries)), [term.nnz for term in entries])
        shape = terms[0].shape
        self._terms = [sparse.csc_array((values * (power == k), (rows, columns)), shape) for k in range(len(terms))]

    def at(self, s: complex) -> sparse.csc_array:
        """Return P(s), whose inverse is the response to a drive that varies as e^(s t)."""
        first = self._terms[0]
        values = sum(term.data * s**k for k, term in enumerate(self._terms))
        return sparse.csc_array((values, first.indices, first.indptr), shape=first.shape)


class Ports:
    """Where power enters the equations, and what is read of them."""

    def __init__(self, inputs: sparse.csr_array, readings: sparse.csr_array) -> None:
        self.inputs = inputs
        self.readings = readings
        # Transposing costs more than a small solve, so it is done once.
        self.inputs_transposed = inputs.T
        self.readings_transposed = readings.T


class Transfer(NamedTuple):
    """G(s) = readings P(s)⁻¹ inputs at one s, with P(s) factored."""

    lu: SuperLU
    ports: Ports

    def also_reading(self, rows: sparse.csr_array) -> "Transfer":
        """Return the transfer with further readings, which are these rows over the present ones.

        The rows act on the model's own unknowns, so that a difference of two nearly equal angles keeps its digits.
        """
        readings = self.ports.readings
        return Transfer(self.lu, Ports(self.ports.inputs, sparse.vstack([readings, rows @ readings], format="csr")))

    def respond(self, power: sparse.sparray | np.ndarray) -> np.ndarray:
        """Return G power: every reading under each column of injections."""
        driven = self.ports.inputs @ (power if isinstance(power, np.ndarray) else power.toarray())
        return self.ports.readings @ self.lu.solve(driven.astype(complex, order="F"))

    def transposed(self, rows: sparse.sparray | np.ndarray) -> np.ndarray:
        """Return (rows G)ᵀ over (input, row): what each row over the first readings sees of 1 at each input."""
        seen = np.zeros((self.ports.readings.shape[0], rows.shape[0]))
        seen[: rows.shape[1]] = (rows if isinstance(rows, np.ndarray) else rows.toarray()).T
        driven = self.ports.readings_transposed @ seen
        return self.ports.inputs_transposed @ self.lu.solve(driven.astype(complex, order="F"), "T")


class Transfers:
    """Factors P(s) at one s after another. The order of elimination takes half of that time, and is found only once."""

    def __init__(self, ports: Ports) -> None:
        self._ports = ports
        self._order: np.ndarray | None = None

    def of(self, matrix: sparse.csc_array) -> Transfer:
        """Return the transfer with this P(s)."""
        if matrix.shape[0] < FEWEST_ORDERED:
            return Transfer(factor(matrix), self._ports)
        if self._order is None:
            self._order = np.argsort(factor(matrix).perm_c)
            self._ports = Ports(self._ports.inputs[self._order], self._ports.readings[:, self._order])
        return Transfer(factor(matrix[:, self._order][self._order], is_ordered=True), self._ports)


def sylvester(a: np.ndarray, b: np.ndarray, c: np.ndarray, **options: str | int) -> np.ndarray:
    """Return X with a X + X b = c, for a and b in real Schur form. Large equations are solved by halves.

    The options are those of LAPACK's ``dtrsyl``, which transpose a or b, or change the sign.
    """
    if len(b) > max(len(a), SYLVESTER_BLOCK) and options == {"tranb": "T"}:
        return sylvester(b, a, c.T, **options).T
    if len(a) <= SYLVESTER_BLOCK or "trana" in options:
        x, scale, _ = lapack.dtrsyl(a, b, c, **options)
        return x if scale == 1 else x / scale
    half = len(a) // 2
    if a[half, half - 1]:  # the cut must not go through a 2 × 2 block
        half += 1
    lower = sylvester(a[half:, half:], b, c[half:], **options)
    upper = sylvester(a[:half, :half], b, c[:half] - a[:half, half:] @ lower, **options)
    return np.vstack([upper, lower])

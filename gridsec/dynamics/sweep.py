"""A transfer function at a fixed list of frequencies, factored once for very many solves.

On a large grid the solves go through :mod:`.compiled` if numba is installed. Otherwise SuperLU gives the same numbers.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridsec.dynamics.transfer import Ports, Transfer

FEWEST_COMPILED = 2000
"""With fewer unknowns, compiled code would not pay for the seconds that it takes to compile once."""

SIDE_BY_SIDE = 32
"""The compiled solve takes so many columns at a time, which costs about as much as ``FEWEST_SIDE_BY_SIDE`` singly."""

FEWEST_SIDE_BY_SIDE = 7

ALL = slice(None)


def compiled_code(n_unknowns: int) -> ModuleType | None:
    """Return :mod:`.compiled` for equations of this size. It is None for small ones, and where numba does not work."""
    return _compiled_module() if n_unknowns >= FEWEST_COMPILED else None


@cache
def _compiled_module() -> ModuleType | None:
    try:
        from gridsec.dynamics import compiled
    except ImportError:
        return None
    return None if compiled.numba.config.DISABLE_JIT else compiled


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a matrix as the compiled solve takes it. Indices without a sign spare it a test at each use."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


class _Product:
    """The two sides of left P(s)⁻¹ right, each in the forms that the solves need."""

    def __init__(self, left: sparse.csr_array, right: sparse.csc_array) -> None:
        self.left = left
        self.right = right

    @cached_property
    def arrays(self) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        return _arrays(self.left.astype(float, copy=False)), _arrays(self.right.astype(float, copy=False))

    @cached_property
    def dense_right(self) -> np.ndarray:
        return self.right.toarray(order="F").astype(complex)

    @cached_property
    def transposed(self) -> "_Product":
        return _Product(self.right.T, self.left.T)


class _Triangles:
    """SuperLU's factors as L D U, for the compiled solve. They take a quarter of the memory that SuperLU holds."""

    def __init__(self, lu: SuperLU, solve: Callable[..., None]) -> None:
        self._solve = solve
        upper = sparse.csr_array(lu.U)
        lower = sparse.csc_array(lu.L)
        self._inverse_pivots = 1 / upper.diagonal()
        upper.data *= np.repeat(self._inverse_pivots, np.diff(upper.indptr))
        for triangle in (lower, upper):
            triangle.data[triangle.indices == np.repeat(np.arange(lu.shape[0]), np.diff(triangle.indptr))] = 0
            triangle.eliminate_zeros()
        self._lower = _arrays(lower)
        self._upper = _arrays(upper)
        self._equation_place = lu.perm_r.astype(np.uint32)
        self._unknown_place = lu.perm_c.astype(np.uint32)

    def write(self, product: _Product, out: np.ndarray, *, by_rows: bool = False, only_peaks: bool = False) -> None:
        """Write a product into an array over (solve, value), by a solve for each of its columns or else its rows."""
        left, right = product.arrays
        lower, upper, pivots = self._lower, self._upper, self._inverse_pivots
        if by_rows:  # U by rows is Uᵀ by columns
            equations = upper, pivots, lower, self._unknown_place, self._equation_place, right, left
        else:
            equations = lower, pivots, upper, self._equation_place, self._unknown_place, left, right
        n_solves = product.left.shape[0] if by_rows else product.right.shape[1]
        lanes = (0,) * (SIDE_BY_SIDE if n_solves >= FEWEST_SIDE_BY_SIDE else 1)
        self._solve(*equations, lanes, out, only_peaks)


class Sweep:
    """G(s) at each of some s. Its length counts them."""

    def __init__(self, transfers: Iterable[Transfer]) -> None:
        self.factors: list[SuperLU | _Triangles] = []
        self.ports: list[Ports] = []
        for lu, ports in transfers:
            compiled = compiled_code(lu.shape[0])
            self.factors.append(_Triangles(lu, compiled.solve) if compiled else lu)
            self.ports.append(ports)

    def __len__(self) -> int:
        return len(self.factors)

    def under(self, power: sparse.sparray | np.ndarray) -> "Response":
        """Return the response to each column of injections. Nothing is solved until it is read."""
        return Response(self, sparse.csc_array(power))


class Response:
    """The response of a grid to some columns of injections, at the frequencies of a :class:`Sweep`."""

    def __init__(self, sweep: Sweep, power: sparse.csc_array) -> None:
        self._sweep = sweep
        self._power = power
        self._driven: dict[Ports, sparse.csc_array] = {}
        self._solved: dict[int, np.ndarray] = {}
        """All unknowns, at each frequency where :meth:`peaks` has needed SuperLU, which solves for them all."""

    def read(self, rows: sparse.csr_array | None = None, at: slice | np.ndarray = ALL) -> np.ndarray:
        """Return rows G power over (frequency, row, column), at some of the frequencies. By default all is read."""
        numbers = np.arange(len(self._sweep))[at].tolist()
        n_rows = self._sweep.ports[0].readings.shape[0] if rows is None else rows.shape[0]
        n_columns = self._power.shape[1]
        by_rows = n_rows < n_columns and not self._solved
        values = np.empty((len(numbers), *((n_rows, n_columns) if by_rows else (n_columns, n_rows))), dtype=complex)
        for out, number, product in zip(values, numbers, self._products(rows, numbers), strict=True):
            factors = self._sweep.factors[number]
            if isinstance(factors, _Triangles):
                factors.write(product, out, by_rows=by_rows)
            elif number in self._solved:
                out.T[:] = product.left @ self._solved[number]
            elif by_rows:
                out.T[:] = product.transposed.left @ factors.solve(product.transposed.dense_right, "T")
            else:
                out.T[:] = product.left @ factors.solve(product.dense_right)
        return values if by_rows else values.swapaxes(1, 2)

    def peaks(self, rows: sparse.csr_array) -> np.ndarray:
        """Return the largest |rows G power| under any column, over (frequency, row)."""
        numbers = list(range(len(self._sweep)))
        peaks = np.empty((len(numbers), rows.shape[0]))
        for number, product in enumerate(self._products(rows, numbers)):
            factors = self._sweep.factors[number]
            if isinstance(factors, _Triangles):
                squares = np.zeros((1, rows.shape[0]), dtype=complex)
                factors.write(product, squares, only_peaks=True)
                peaks[number] = np.sqrt(squares[0].real)
            else:
                self._solved[number] = np.ascontiguousarray(factors.solve(product.dense_right))
                peaks[number] = np.abs(product.left @ self._solved[number]).max(axis=1)
        return peaks

    def _products(self, rows: sparse.csr_array | None, numbers: list[int]) -> Iterator[_Product]:
        """Yield the product at each of these frequencies. As a rule they all have the same ports, and so share it."""
        products: dict[Ports, _Product] = {}
        for number in numbers:
            ports = self._sweep.ports[number]
            if ports not in self._driven:
                self._driven[ports] = sparse.csc_array(ports.inputs @ self._power)
            if ports not in products:
                left = ports.readings if rows is None else rows @ ports.readings
                products[ports] = _Product(sparse.csr_array(left), self._driven[ports])
            yield products[ports]

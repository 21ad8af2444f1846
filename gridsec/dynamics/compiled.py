"""Triangular solves and the selected inversion, compiled by numba.

Only :func:`.sweep.compiled_code` imports this module, and only for a large grid.

SuperLU solves one column after another, and always for every unknown. Here several columns go through the factors side
by side, and only the unknowns are visited that the injections reach or that the readings depend on. These are the
sparse vector methods of Tinney, Brandwajn and Chan (1985). The work then depends on what is asked, and not on the grid.

A sparse matrix is the three arrays ``(starts, indices, values)`` of scipy's compressed formats.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

Compressed = tuple[np.ndarray, np.ndarray, np.ndarray]

Stars = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Where each node's square of slots starts, its width, and the slots, as :mod:`.inversion` plans them."""


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have a function compiled at its first call. The code is kept on disk if some folder may be written to."""
    options = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, **options)


@_compiled
def _reached(triangle: Compressed, seeds: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Return, in rising order, the unknowns that the entries of a triangle lead to from ``place[seeds]``."""
    starts, indices, _ = triangle
    is_reached = np.zeros(len(place), np.bool_)
    for seed in seeds:
        is_reached[place[seed]] = True
    reached = np.empty(len(place), np.uint32)
    count = 0
    for unknown in range(len(place)):
        if is_reached[unknown]:
            reached[count] = unknown
            count += 1
            for entry in range(starts[unknown], starts[unknown + 1]):
                is_reached[indices[entry]] = True
    return reached[:count]


@_compiled
def solve(
    lower: Compressed,
    inverse_pivots: np.ndarray,
    upper: Compressed,
    equation_place: np.ndarray,
    unknown_place: np.ndarray,
    left: Compressed,
    right: Compressed,
    lanes: tuple[int, ...],
    out: np.ndarray,
    only_peaks: bool,
) -> None:
    """Write left (L D U)⁻¹ right into ``out``, which is over (column of right, row of left).

    ``lower`` and ``right`` are stored by columns, and ``upper`` and ``left`` by rows. The triangles leave out their
    diagonals of 1. The two places give where each row of ``right`` and each column of ``left`` is in the factors.
    As many columns are solved side by side as ``lanes`` has entries: a tuple's length is known to the compiler.
    With ``only_peaks``, ``out`` has one entry for each row of left, which is raised to that row's largest square.
    """
    width = len(lanes)
    n_rows = len(left[0]) - 1
    n_columns = len(right[0]) - 1
    driven = _reached(lower, right[1], equation_place)
    needed = _reached(upper, left[1], unknown_place)

    # The unknowns that take part are packed together, with real and imaginary parts apart.
    slot = np.zeros(len(inverse_pivots), np.uint32)
    n_slots = 1
    for unknowns in (needed, driven):
        for unknown in unknowns:
            if not slot[unknown]:
                slot[unknown] = n_slots
                n_slots += 1
    x = np.empty((n_slots, 2 * width))
    is_zero = np.empty(n_slots, np.bool_)
    own = np.empty(2 * width)

    for first in range(0, n_columns, width):
        n_used = min(width, n_columns - first)
        x[:] = 0
        is_zero[:] = True
        for lane in range(n_used):
            for entry in range(right[0][first + lane], right[0][first + lane + 1]):
                i = slot[equation_place[right[1][entry]]]
                x[i, lane] += right[2][entry]
                is_zero[i] = False

        for unknown in driven:
            j = slot[unknown]
            if is_zero[j]:
                continue
            pivot = inverse_pivots[unknown]
            for lane in range(2 * width):
                own[lane] = x[j, lane]
            for lane in range(width):
                x[j, lane] = pivot.real * own[lane] - pivot.imag * own[width + lane]
                x[j, width + lane] = pivot.real * own[width + lane] + pivot.imag * own[lane]
            for entry in range(lower[0][unknown], lower[0][unknown + 1]):
                i = slot[lower[1][entry]]
                value = lower[2][entry]
                is_zero[i] = False
                for lane in range(width):
                    x[i, lane] -= value.real * own[lane] - value.imag * own[width + lane]
                    x[i, width + lane] -= value.real * own[width + lane] + value.imag * own[lane]

        for unknown in needed[::-1]:
            i = slot[unknown]
            for lane in range(2 * width):
                own[lane] = x[i, lane]
            for entry in range(upper[0][unknown], upper[0][unknown + 1]):
                j = slot[upper[1][entry]]
                value = upper[2][entry]
                for lane in range(width):
                    own[lane] -= value.real * x[j, lane] - value.imag * x[j, width + lane]
                    own[width + lane] -= value.real * x[j, width + lane] + value.imag * x[j, lane]
            for lane in range(2 * width):
                x[i, lane] = own[lane]

        for row in range(n_rows):
            own[:] = 0
            for entry in range(left[0][row], left[0][row + 1]):
                j = slot[unknown_place[left[1][entry]]]
                for lane in range(2 * width):
                    own[lane] += left[2][entry] * x[j, lane]
            if only_peaks:
                for lane in range(width):
                    own[lane] = own[lane] ** 2 + own[width + lane] ** 2
                peak = out[0, row].real
                for lane in range(width):
                    peak = max(peak, own[lane])
                out[0, row] = peak
            else:
                for lane in range(n_used):
                    out[first + lane, row] = complex(own[lane], own[width + lane])


@_compiled
def eliminate(stars: Stars, matrix: np.ndarray, noise: np.ndarray) -> None:
    """Do the first pass of :mod:`.inversion`, on arrays over (slot, exponent)."""
    starts, widths, slots = stars
    exponents = range(matrix.shape[1])
    for node in range(len(widths)):
        n = widths[node] - 1
        square = slots[starts[node] : starts[node] + (n + 1) ** 2].reshape(n + 1, n + 1)
        own, column, row = square[n, n], square[:n, n], square[n, :n]
        per_pivot = np.reciprocal(matrix[own])
        for i in column:
            for s in exponents:
                matrix[i, s] *= per_pivot[s]
                noise[i, s] -= matrix[i, s] * noise[own, s]
        for i in range(n):
            for j in range(n):
                mesh, down, across, other = square[i, j], column[i], row[j], column[j]
                for s in exponents:
                    matrix[mesh, s] -= matrix[down, s] * matrix[across, s]
                    noise[mesh, s] -= matrix[down, s] * noise[across, s] + noise[down, s] * np.conj(matrix[other, s])
        for j in row:
            for s in exponents:
                matrix[j, s] *= per_pivot[s]


@_compiled
def put_back(stars: Stars, z: np.ndarray, x: np.ndarray) -> None:
    """Do the second pass of :mod:`.inversion`, on what :func:`eliminate` has left."""
    starts, widths, slots = stars
    exponents = range(z.shape[1])
    for node in range(len(widths) - 1, -1, -1):
        n = widths[node] - 1
        square = slots[starts[node] : starts[node] + (n + 1) ** 2].reshape(n + 1, n + 1)
        own, column, row = square[n, n], square[:n, n], square[n, :n]
        sums = np.zeros((4, n, z.shape[1]), np.complex128)
        with_noise, passed_on, new_column, new_row = sums[0], sums[1], sums[2], sums[3]
        for i in range(n):
            for j in range(n):
                mesh, down, across, own_across = square[i, j], column[j], row[j], row[i]
                for s in exponents:
                    with_noise[i, s] += z[mesh, s] * x[down, s]
                    passed_on[i, s] += x[mesh, s] * np.conj(z[across, s])
                    new_column[i, s] -= z[mesh, s] * z[down, s]
                    new_row[j, s] -= z[own_across, s] * z[mesh, s]

        per_pivot = np.reciprocal(z[own])
        for s in exponents:
            x[own, s] *= abs(per_pivot[s]) ** 2
            z[own, s] = per_pivot[s]
            for i in range(n):
                shared = with_noise[i, s] * np.conj(per_pivot[s])
                x[own, s] += (z[row[i], s] * (passed_on[i, s] - 2 * shared)).real
                x[column[i], s] = shared - passed_on[i, s]
                x[row[i], s] = np.conj(x[column[i], s])
                z[own, s] -= z[row[i], s] * new_column[i, s]
                z[column[i], s] = new_column[i, s]
                z[row[i], s] = new_row[i, s]

"""The response at one frequency, with each unit's own equations eliminated first.

Split x into the readings (k) and the inner entries (i), and let P = s E - A. The readings then follow from
P_kk - P_ki P_ii⁻¹ P_ik, which is as small and as sparse as the power flow's Jacobian. P_ii has one block for each unit,
and a block touches only a few readings, so a few right-hand sides serve all blocks at once.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridsec.dynamics.descriptor.equations import Equations
from gridsec.dynamics.transfer import Pencil, Ports, Transfer, factor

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

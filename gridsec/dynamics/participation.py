"""Participation factors: how much each state of ``E x' = A x`` takes part in a mode.

With the mode's right eigenvector v and left eigenvector w, state k has the factor |w_k E_kk v_k|, whatever its unit.
The poles are known, so inverse iteration finds both vectors from one sparse LU. That needs no dense matrix.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from gridsec.dynamics.swing.equations import Equations
from gridsec.dynamics.transfer import Pencil
from gridsec.numbering import components
from gridsec.runtime.deadline import give_up_if_late

SAME_POLE = 1e-6
"""Poles within this share of each other are one repeated pole, as equal units in parallel have."""

OFFSET = 1e-10
"""The LU is taken this share away from the pole, so that it is not singular."""

ROUNDS = 2
"""Each round of inverse iteration leaves about ``OFFSET / SAME_POLE`` of the nearest other mode."""


class FreeMotion(NamedTuple):
    """The equations ``E x' = A x`` of a grid with no power injected."""

    mass: np.ndarray
    """The diagonal of E. It is 0 at the algebraic entries."""
    a: sparse.csr_array

    @classmethod
    def of_swings(cls, equations: Equations) -> "FreeMotion":
        """Return the swing equations in first order. After their unknowns come the speeds of those with inertia."""
        is_inertial = equations.inertia > 0
        pick = sparse.eye_array(len(is_inertial), format="csr")[np.flatnonzero(is_inertial)]
        stiffness = sparse.csr_array(equations.stiffness + sparse.diags_array(equations.idle.astype(float)))
        blocks = [
            [-sparse.diags_array((~is_inertial).astype(float)) @ stiffness, pick.T],
            [-pick @ stiffness, -pick @ sparse.diags_array(equations.damping) @ pick.T],
        ]
        mass = np.r_[np.where(is_inertial, 1.0, equations.damping), equations.inertia[is_inertial]]
        return cls(mass, sparse.block_array(blocks, format="csr"))


class Shares(NamedTuple):
    """The share of each mode's participation that each group of states has, over (pole, group)."""

    gross: np.ndarray
    """From the sum of the sizes of the group's factors."""
    net: np.ndarray
    """From the size of their complex sum. For a group of all angles, it is the same against any reference angle."""


def participation(motion: FreeMotion, poles: np.ndarray, groups: sparse.csr_array) -> Shares:
    """Return the share of each mode's participation that each group of states has.

    ``groups`` has a row for each group, with a 1 at its entries of x. The modes of a repeated pole have no shapes of
    their own, so each gets the factors of all of them together.
    """
    pencil = Pencil(-motion.a, sparse.diags_array(motion.mass))
    mass = motion.mass[:, None]
    shares = Shares(*np.zeros((2, len(poles), groups.shape[0])))
    for members in _repeated(poles):
        give_up_if_late()
        lu = splu(pencil.at(poles[members].mean() * (1 + OFFSET)), relax=1, panel_size=4)
        right, left = np.random.default_rng(0).standard_normal((2, len(mass), len(members)))
        for _ in range(ROUNDS):
            right = np.linalg.qr(lu.solve(mass * right))[0]
            left = np.linalg.qr(lu.solve(mass * left, "T"))[0]
        left *= mass
        # This is the diagonal of the projection on the pole's modes, V (WᵀE V)⁻¹ WᵀE.
        factors = np.sum(right @ np.linalg.pinv(left.T @ right) * left, axis=1)
        factors /= np.abs(factors).sum()
        shares.gross[members] = groups @ np.abs(factors)
        shares.net[members] = np.abs(groups @ factors)
    return shares


def _repeated(poles: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the positions of each distinct pole."""
    if not len(poles):
        return
    # Between logarithms, a distance is a share.
    points = np.column_stack([np.log(np.abs(poles)), np.angle(poles)])
    distinct = components(KDTree(points).query_pairs(SAME_POLE, output_type="ndarray"), len(poles))
    for number in range(distinct.max() + 1):
        yield np.flatnonzero(distinct == number)

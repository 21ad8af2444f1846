"""Flat swing equations whose branches differ so much in strength that plain angles would lose the flows.

The flow on a closed switch is a huge susceptance times the difference of two angles that agree to the last digit. So
the nodes are grouped by how strongly they are tied together, and each angle is measured from the head of its group.
The differences that matter are then unknowns themselves, and keep their digits.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.components import components
from gridsec.dynamics.network import incidence
from gridsec.dynamics.swing.equations import Equations
from gridsec.dynamics.transfer import Pencil

STIFF = 1e7
"""A branch this many times stronger than what holds its group in place loses about 7 of its flow's 16 digits."""

STEP = 10.0
"""The ratio of the strengths that tie a group together to those that tie it into the next larger one."""


class RelativeEquations(NamedTuple):
    """``pencil(s) z = anglesᵀ u``, where the nodes' angles are ``angles z``."""

    pencil: Pencil
    angles: sparse.csr_array


def relative_equations(equations: Equations, rate: float) -> RelativeEquations | None:
    """Return the equations in unknowns that keep their digits near this angular frequency, or None if angles do."""
    if not equations.is_laplacian:
        return None
    links = sparse.coo_array(sparse.triu(equations.stiffness, 1))
    ends = np.column_stack([links.row, links.col])
    strength = np.abs(links.data)
    admittance = rate * equations.damping + rate**2 * equations.inertia + equations.idle
    if strength.max(initial=0) * STEP < STIFF * strength.min(initial=admittance[equations.dynamic].min()):
        return None

    measured_from, held_by = _groups(ends, strength, admittance)
    if np.all(strength < STIFF * held_by[ends].max(axis=1)):
        return None
    angles = _sums_along_chains(measured_from)
    across = incidence(ends, len(admittance)) @ angles  # whole numbers, so that nothing is rounded before it cancels
    stiffness = across.T @ sparse.diags_array(-links.data) @ across
    stiffness += angles.T @ sparse.diags_array(equations.idle.astype(float)) @ angles
    damping = angles.T @ sparse.diags_array(equations.damping) @ angles
    inertia = angles.T @ sparse.diags_array(equations.inertia) @ angles
    return RelativeEquations(Pencil(stiffness, damping, inertia), angles)


def _groups(ends: np.ndarray, strength: np.ndarray, admittance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the node that each angle is measured from, or -1, and the strength with which each node is held in place.

    Groups merge as ever weaker branches count. A group is held once its machines' admittance is as strong as those.
    """
    size = len(admittance)
    measured_from = np.full(size, -1)
    held_by = np.zeros(size)
    level = strength.max()
    while not held_by.all():
        level /= STEP
        group = components(ends[strength >= level], size)
        is_held = np.bincount(group, admittance)[group] >= level
        held_by[is_held & (held_by == 0)] = level
        head = np.unique(group, return_index=True)[1][group]
        joins = ~is_held & (measured_from < 0) & (head != np.arange(size))
        measured_from[joins] = head[joins]
    return measured_from, held_by


def _sums_along_chains(measured_from: np.ndarray) -> sparse.csr_array:
    """Return the matrix that adds up each node's angle from its own unknown and those of its chain of heads."""
    size = len(measured_from)
    nodes = np.flatnonzero(measured_from >= 0)
    step = sparse.csr_array((np.ones(len(nodes)), (nodes, measured_from[nodes])), shape=(size, size))
    total = sparse.eye_array(size, format="csr")
    while step.nnz:  # each round doubles the length of the chains
        total = total + step @ total
        step = step @ step
    return sparse.csr_array(total)

"""The poles of an island of the swing equations, or where they can be."""

import hashlib
from functools import lru_cache

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from gridsec.dynamics.swing.equations import Equations
from gridsec.dynamics.swing.island import SLOWER, Island

QUICK_STATES, MOST_STATES = 200, 1500
"""Up to the first, all poles are found at once. Up to the second, they are where a bound would be poor."""

MOST_POINTS = 2000
"""On the line that stands for the swings."""


def poles_of(equations: Equations, island: Island) -> np.ndarray:
    """All but the drift. They are kept with the equations, as they are slow to find."""
    if island.number not in equations.poles:
        equations.poles[island.number] = _eigenvalues(island.full_model().with_drift_first().a[1:, 1:])
    return equations.poles[island.number]


def _eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """A grid may be edited, so loading it and each question on it check its stability. One solve serves them all."""
    if not (found := _remembered(hashlib.sha256(np.ascontiguousarray(matrix).data).digest())):
        found.append(np.linalg.eigvals(matrix))
    return found[0].copy()


@lru_cache(64)
def _remembered(digest: bytes) -> list[np.ndarray]:
    """The place for the eigenvalues of the matrix with this digest, empty at first."""
    return []


def nearest_poles(equations: Equations, island: Island) -> np.ndarray | None:
    """As :meth:`gridsec.dynamics.model.Model.nearest_poles`.

    In the flat model a mode x has s² xᴴM x + s xᴴD x + xᴴK x = 0 with real terms. So none oscillates where no node has
    inertia. Where all have, each swing decays at a mean of their D / 2M, and is no faster than the undamped ones.
    The slowest and the fastest mode are estimated, and then checked by counting.
    """
    if island.number in equations.poles or island.n_states <= QUICK_STATES:
        return poles_of(equations, island)
    if equations.is_laplacian and (points := _points_for_poles(island)) is not None:
        return points
    return poles_of(equations, island) if island.n_states <= MOST_STATES else None


def _points_for_poles(island: Island) -> np.ndarray | None:
    """Return points that stand for the poles of a flat model, or None where the poles themselves serve better."""
    d = island.n_dynamic
    if 0 < island.n_inertial < d:
        return None
    slowest = island.rates[0] / SLOWER
    stiffest = _stiffest(island)
    mass = np.pad(island.mass, (0, len(island.unknowns) - d))
    if island.has_mode_below(slowest) or island.n_softer_than(stiffest * mass) != d:
        return None
    if not island.n_inertial:
        return -np.array([slowest, stiffest], dtype=complex)
    decay = island.damping[:d] / island.inertia[:d] / 2
    fastest = np.sqrt(stiffest)
    is_close = decay.min() > np.median(decay) / 4
    if (is_close or island.n_states > MOST_STATES) and 4 * fastest < MOST_POINTS * decay.min():
        swings = -decay.min() + 1j * np.append(np.arange(0, fastest, decay.min() / 4), fastest)
        return np.r_[swings, -slowest, -2 * decay.max()]
    return None


def _stiffest(island: Island) -> float:
    """A little more than the largest eigenvalue of the stiffness between the dynamic nodes, over their masses."""
    root = np.sqrt(island.mass)[:, None]

    def stiffness(x: np.ndarray) -> np.ndarray:
        return island.restoring(island.extend(x.reshape(-1, 1) / root)) / root

    if len(root) == 1:
        return 1.05 * float(stiffness(np.ones(1)).item())
    operator, start = (
        LinearOperator((len(root),) * 2, stiffness, dtype=float),
        np.random.default_rng(0).random(len(root)),
    )
    return 1.05 * float(eigsh(operator, 1, which="LA", v0=start, tol=1e-3, return_eigenvectors=False)[0])

"""The two rules from control theory: modal observability and the observability Gramian."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from gridsec.dynamics.swing.island import Island
from gridsec.dynamics.system import OSCILLATING
from gridsec.question.question import Problem
from gridsec.studies.scoring import LeftOutError

MAX_STATES = 1_500
"""Of one island. Both rules take a dense decomposition, whose time grows with the cube of this."""

SLOWEST_MODES = 3
"""The inter-area modes, which wide-area monitoring is designed to see."""

BLOCK = 256
"""Attacked buses taken at a time, to bound the memory."""


def _swings(problem: Problem) -> Iterator[tuple[Island, np.ndarray, np.ndarray, np.ndarray]]:
    """Each island with its a, b and c, less the drift of all angles together, which never decays."""
    network = problem.game.network
    islands = [Island(network, number) for number in np.unique(network.island[network.dynamic])]
    if (states := max(island.n_states for island in islands)) > MAX_STATES:
        raise LeftOutError(f"it would take too long on {states:,} states, as its limit is {MAX_STATES:,}")
    for island in islands:
        if island.n_states > 1:
            model = island.full_model().with_drift_first()
            a = model.a[1:, 1:]
            # The first state is the drift plus a₁₂ a⁻¹ times the others.
            yield island, a, model.b[1:], model.c[:, 1:] + np.outer(model.c[:, 0], linalg.solve(a.T, model.a[0, 1:]))


def modal_observability(problem: Problem) -> np.ndarray:
    """Σ_k |c_i v_k|² / ‖C v_k‖²: the bus's share of the shape of each of its island's slowest oscillating modes."""
    scores = np.zeros(problem.game.network.n_buses)
    for island, a, _, c in _swings(problem):
        poles, vectors = np.linalg.eig(a)
        swinging = np.flatnonzero(poles.imag > OSCILLATING * np.abs(poles).max())
        slowest = swinging[np.argsort(poles.imag[swinging])[:SLOWEST_MODES]]
        shapes = np.abs(c @ vectors[:, slowest]) ** 2 * ~problem.buses.hidden[island.buses, None]
        scores[island.buses] = (shapes / np.maximum(shapes.sum(axis=0), np.finfo(float).tiny)).sum(axis=1)
    if not scores.any():
        raise LeftOutError("the grid has no oscillating mode")
    return scores


def gramian_traces(problem: Problem) -> np.ndarray:
    """tr(Bᵀ W_i B), where W_i is the observability Gramian of bus i's angle and B holds the attackable buses.

    That is the energy at the bus after a unit impulse at each of those in turn, whatever the states' coordinates. It
    equals c_i X c_iᵀ with the one controllability Gramian X.
    """
    scores, exposure = np.zeros(problem.game.network.n_buses), problem.game.exposure
    for island, a, b, c in _swings(problem):
        targets, forces = np.intersect1d(problem.attackable, island.buses), np.zeros((island.n_dynamic,) * 2)
        for start in range(0, len(targets), BLOCK):
            block = targets[start : start + BLOCK]
            force = island.inject((island.unknowns[:, None] == block) * exposure[block])[0]
            forces += force @ force.T
        gramian = linalg.solve_continuous_lyapunov(a, -b @ forces @ b.T)
        scores[island.buses] = np.maximum(np.sum(c @ gramian * c, axis=1), 0)
    if not scores.any():
        raise LeftOutError("the grid has no mode but the drift of all angles together")
    return scores

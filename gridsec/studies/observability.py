"""The two rules from control theory: modal observability and the observability Gramian."""

import numpy as np
from scipy import linalg

from gridsec.dynamics.first_order import Response
from gridsec.dynamics.model import OSCILLATING
from gridsec.question.question import Question
from gridsec.studies.scoring import LeftOutError

MAX_STATES = 1_500
"""Of one island. Both rules take a dense decomposition, whose time grows with the cube of this."""

SLOWEST_MODES = 3
"""The inter-area modes, which wide-area monitoring is designed to see."""

BLOCK = 256
"""Attacked buses taken at a time, to bound the memory."""


def _islands(question: Question) -> list[np.ndarray]:
    """The visible buses of each island that has more states than its drift."""
    model, island, visible = question.parts[0].states.intact, question.network.island, question.buses.visible
    sizes = {number: model.n_states(np.flatnonzero(island == number)) for number in np.unique(island[visible])}
    if (states := max(sizes.values())) > MAX_STATES:
        raise LeftOutError(f"it would take too long on {states:,} states, as its limit is {MAX_STATES:,}")
    return [visible[island[visible] == number] for number, size in sizes.items() if size > 1]


def _exact(question: Question, buses: np.ndarray, gains: np.ndarray | float = 1.0) -> Response:
    model = question.parts[0].states.intact
    return model.response((np.arange(model.n_inputs)[:, None] == buses) * gains, None)


def _swings(response: Response) -> tuple[np.ndarray, np.ndarray]:
    """An island's a and c, less the drift of all angles together, which never decays."""
    k, n = len(response.drift_states), len(response.a)
    a, c = response.a[k:, k:], response.angles
    # The first state is the drift plus a₁₂ a⁻¹ times the others.
    return a, c[:, k:n] + c[:, :k] @ linalg.solve(a.T, response.a[:k, k:].T).T


def modal_observability(question: Question) -> np.ndarray:
    """Σ_k |c_i v_k|² / ‖C v_k‖²: the bus's share of the shape of each of its island's slowest oscillating modes."""
    scores = np.zeros(question.network.n_buses)
    for buses in _islands(question):
        a, c = _swings(_exact(question, buses[:1]))
        poles, vectors = np.linalg.eig(a)
        swinging = np.flatnonzero(poles.imag > OSCILLATING * np.abs(poles).max())
        slowest = swinging[np.argsort(poles.imag[swinging])[:SLOWEST_MODES]]
        shapes = np.abs(c[buses] @ vectors[:, slowest]) ** 2
        scores[buses] = (shapes / np.maximum(shapes.sum(axis=0), np.finfo(float).tiny)).sum(axis=1)
    if not scores.any():
        raise LeftOutError("the grid has no oscillating mode")
    return scores


def gramian_traces(question: Question) -> np.ndarray:
    """tr(Bᵀ W_i B), where W_i is the observability Gramian of bus i's angle and B holds the attackable buses.

    That is the energy at the bus after a unit impulse at each of those in turn, whatever the states' coordinates. It
    equals c_i X c_iᵀ with the one controllability Gramian X.
    """
    scores, exposure = np.zeros(question.network.n_buses), question.exposure
    for buses in _islands(question):
        a, c = _swings(_exact(question, buses[:1]))
        targets, forces = np.intersect1d(question.attackable, buses[exposure[buses] > 0]), np.zeros_like(a)
        for start in range(0, len(targets), BLOCK):
            block = targets[start : start + BLOCK]
            b = _exact(question, block, exposure[block]).b[-len(a) :]
            forces += b @ b.T
        gramian = linalg.solve_continuous_lyapunov(a, -forces)
        scores[buses] = np.maximum(np.sum(c[buses] @ gramian * c[buses], axis=1), 0)
    if not scores.any():
        raise LeftOutError("the grid has no mode but the drift of all angles together")
    return scores

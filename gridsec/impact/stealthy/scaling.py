"""An attack's plant in the states and the units that suit Theorem 1's matrix inequality. Its impact stays the same."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from gridsec.impact.stealthy.plant import Plant

MAX_STATES = 120
"""The most states in Theorem 1. A solver needs memory for the fourth power of the states, and time for the sixth."""


def well_scaled(plant: Plant, scale: float) -> Plant:
    """Return the plant with its damage divided by ``scale``, and with states of about equal size."""
    plant = _without_unseen_drifts(plant)
    a, b, basis = _without_stuck_drifts(plant.a, plant.b)
    rows = np.vstack([plant.damage / np.sqrt(scale), plant.sensors])
    rows = np.hstack([rows[:, : len(basis)] @ basis, rows[:, len(basis) :]])

    # Balancing the system matrix evens out each state's part in a, b and the outputs.
    n = len(a)
    driven = np.linalg.norm(b, axis=1)[:, None]
    seen = np.linalg.norm(rows[:, :n], axis=0)
    sizes = linalg.lapack.dgebal(np.block([[a, driven], [seen, 0]]), scale=1)[3]
    sizes = sizes[:n] / sizes[n]
    rows[:, :n] *= sizes
    return Plant(
        a=a * sizes / sizes[:, None],
        b=b / sizes[:, None],
        damage=rows[: len(plant.damage)],
        sensors=rows[len(plant.damage) :],
        drift=np.empty((rows.shape[1], 0)),
    )


def with_signals_in(plant: Plant, units: np.ndarray) -> Plant:
    """Return the plant under signals that are counted in other units, each a multiple of its present one."""
    of_columns = np.r_[np.ones(len(plant.a)), units]
    return replace(plant, b=plant.b * units, damage=plant.damage * of_columns, sensors=plant.sensors * of_columns)


def _without_stuck_drifts(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a and b without the drifts that no signal moves, and the basis of the states that are left.

    One signal cannot move the drifts of two islands apart.
    """
    n_drifts = np.sum(~a.any(axis=0))
    if n_drifts > b.shape[1]:
        stuck = linalg.null_space(np.hstack([a, b]).T)
        if stuck.size:
            basis = linalg.null_space(stuck.T)
            return basis.T @ a @ basis, basis.T @ b, basis
    return a, b, np.eye(len(a))


def _without_unseen_drifts(plant: Plant) -> Plant:
    """Return the plant without the drifts that no output shows, as no matrix inequality is strict on them."""
    n, p = plant.b.shape
    is_kept = np.vstack([plant.a, plant.damage[:, :n], plant.sensors[:, :n]]).any(axis=0)
    columns = np.r_[is_kept, np.ones(p, dtype=bool)]
    a = plant.a[np.ix_(is_kept, is_kept)]
    b = plant.b[is_kept]
    rows = [plant.damage[:, columns], plant.sensors[:, columns]]
    if not len(a):  # P needs a state, so it gets an idle one
        a = -np.ones((1, 1))
        b = np.zeros((1, p))
        rows = [np.pad(each, ((0, 0), (1, 0))) for each in rows]
    return Plant(a, b, rows[0], rows[1], np.empty((len(a) + p, 0)))

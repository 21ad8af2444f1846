"""Upper bounds for many attacks at once, from their frequency responses alone.

Let one signal u cause the damage z = G u and the readings y_m = h_m u, with each limit scaled to 1. Any stable filters
ψ_m split the damage into what the readings account for, and the rest:

    z = Σ_m G ψ_m y_m + G ψ_0 u,   with ψ_0 = 1 − Σ_m ψ_m h_m.

All of that is causal, so for any weights w that add up to 1, and up to any time,

    impact ≤ max over ω of |G|² Σ_j |ψ_j|² / w_j.

Lawson's reweighted least squares picks the weights, and the filters among a few fixed ones, in a step or two where an
attack is harmless. However poorly it fits them, the bound holds. It is loosest where the damage takes long to arrive.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gridsec.impact.energy.axis import Axis

MOST_MONITORS = 4
STAGES = ((1, 3), (2, 4), (MOST_MONITORS, 8))
"""Each is tried on the attacks that are left: how many monitors have filters, and how many steps fit those."""

MOST_FILTERS = 120
"""Of all monitors together."""

HOPELESS = 1.05
"""A fit is given up once it cannot get below so many times the level."""

RIDGE, LEAST_SHARE = 1e-11, 1e-9
"""They keep the least squares solvable where filters are nearly alike, and a weight from vanishing."""


class Spectra(NamedTuple):
    """Some attacks with one signal each, on one island."""

    damage: np.ndarray
    """|G|² over (attack, point)."""
    heard: np.ndarray
    """h over (attack, monitor, point), the most telling monitor first."""
    drift: np.ndarray | None
    """The residue of h at 0, over (attack, monitor). None where the monitors see no drift."""
    must_cancel: bool
    """Whether the damage counts the drift, so that ψ_0 must be 0 at rest."""

    def of(self, attacks: np.ndarray, n_monitors: int) -> "Spectra":
        """Those of some of the attacks, at the first monitors."""
        drift = None if self.drift is None else self.drift[attacks, :n_monitors]
        return Spectra(self.damage[attacks], self.heard[attacks, :n_monitors], drift, self.must_cancel)


def most_telling(damage: np.ndarray, heard: np.ndarray, count: int) -> np.ndarray:
    """For each attack, up to so many monitors in turn: each that which lowers the damage of the worst tones most."""
    loudness, attacks = np.abs(heard) ** 2, np.arange(len(heard))
    order, together = np.empty((len(heard), min(count, heard.shape[1])), dtype=int), np.ones_like(damage)
    for place in range(order.shape[1]):
        left = damage[:, None] / (together[:, None] + loudness)
        left /= left.max(axis=2).min(axis=1)[:, None, None] + 1e-300
        scores = np.einsum("amp,amp->am", left, left)
        scores[attacks[:, None], order[:, :place]] = np.inf
        order[:, place] = scores.argmin(axis=1)
        together += loudness[attacks, order[:, place]]
    return order


def certify(axis: Axis, spectra: Spectra, level: float, stop: Callable[[], bool]) -> np.ndarray:
    """A bound on each attack's impact. One that is below the level is not refined."""
    bounds = np.full(len(spectra.damage), np.inf) if spectra.must_cancel else axis.peak(spectra.damage)
    if spectra.must_cancel and spectra.drift is None:
        return bounds
    tried = 0
    for n_monitors, n_steps in STAGES:
        left = np.flatnonzero(bounds > level)
        if len(left) and spectra.heard.shape[1] > tried and not stop():
            some, tried = spectra.of(left, n_monitors), n_monitors
            with np.errstate(all="ignore"):  # a fit that fails bounds nothing
                found = _fit(axis, some, MOST_FILTERS // some.heard.shape[1], n_steps, level, stop)
                bounds[left] = np.minimum(bounds[left], found)
    return bounds


def _fit(
    axis: Axis, spectra: Spectra, n_filters: int, n_steps: int, level: float, stop: Callable[[], bool]
) -> np.ndarray:
    filters, at_rest = axis.filters(n_filters, block_drift=spectra.drift is not None)
    products = (filters.conj()[:, :, None] * filters[:, None, :]).reshape(len(filters), -1)
    products = np.vstack([products.real, -products.imag])

    (n_attacks, n_monitors, n_points), open_ones = spectra.heard.shape, np.arange(len(spectra.damage))
    bounds, stress = np.full(n_attacks, np.inf), np.full((n_attacks, n_points), 1 / n_points)
    w = np.full((n_attacks, 1 + n_monitors), 1 / (1 + n_monitors))
    for step in range(n_steps):
        amounts = _least_squares(spectra, stress * spectra.damage, w, filters, at_rest, products)
        psi = np.tensordot(amounts, filters.T, 1)
        rest = 1 - np.einsum("amp,amp->ap", psi, spectra.heard)
        parts = spectra.damage[:, None] * np.abs(np.concatenate([rest[:, None], psi], axis=1)) ** 2
        w = _shares(np.sqrt(np.einsum("ajp,ap->aj", parts, stress)))
        total = np.einsum("ajp,aj->ap", parts, 1 / w)
        bounds[open_ones] = np.minimum(bounds[open_ones], axis.peak(total))
        # The stressed mean is about the least that these filters can reach.
        hopeless = (step > 0) & (np.einsum("ap,ap->a", stress, total) > HOPELESS * level) & (level > 0)
        if not len(left := np.flatnonzero((bounds[open_ones] > level) & ~hopeless)) or stop():
            break
        open_ones, spectra, w = open_ones[left], spectra.of(left, n_monitors), w[left]
        stress = _shares(stress[left] * total[left])
    return bounds


def _shares(values: np.ndarray) -> np.ndarray:
    """Each row in proportion, with a sum of 1 and none at 0."""
    values = np.nan_to_num(values / (values.max(axis=1, keepdims=True) + 1e-300)) + LEAST_SHARE
    return values / values.sum(axis=1, keepdims=True)


def _least_squares(
    spectra: Spectra, weight: np.ndarray, w: np.ndarray, filters: np.ndarray, at_rest: np.ndarray, products: np.ndarray
) -> np.ndarray:
    """The amounts (attack, monitor, filter) with the least Σ weight Σ_j |ψ_j|² / w_j."""
    (n_attacks, n_monitors, n_points), n_filters, heard = spectra.heard.shape, len(at_rest), spectra.heard
    weight = weight / (weight.max(axis=1, keepdims=True) + 1e-300) + 1e-300
    normal: np.ndarray = np.empty((n_attacks, n_monitors, n_filters, n_monitors, n_filters))
    for i in range(n_monitors):
        own = weight * (np.abs(heard[:, i]) ** 2 + (w[:, 0] / w[:, 1 + i])[:, None])
        normal[:, i, :, i] = (own @ products[:n_points]).reshape(-1, n_filters, n_filters)
        for j in range(i):
            mutual = weight * heard[:, j].conj() * heard[:, i]
            normal[:, j, :, i] = (np.hstack([mutual.real, mutual.imag]) @ products).reshape(-1, n_filters, n_filters)
    size = n_monitors * n_filters
    normal = normal.reshape(n_attacks, size, size)
    normal[:, range(size), range(size)] *= 1 + RIDGE
    sides = [np.tensordot(weight[:, None] * heard, filters, 1).real.reshape(n_attacks, size)]
    if spectra.must_cancel:
        assert spectra.drift is not None
        sides.append((spectra.drift[:, :, None] * at_rest).reshape(n_attacks, size))
    solved = np.stack(sides, axis=2)
    for matrix, side in zip(normal, solved, strict=True):  # by Cholesky, which reads only the blocks that are filled
        side[:] = lapack.dposv(matrix.T, side, lower=1, overwrite_a=1)[1]
    amounts = solved[:, :, 0]
    if spectra.must_cancel:
        reached = np.einsum("ak,akc->ac", sides[1], solved)
        amounts = amounts + solved[:, :, 1] * ((1 - reached[:, 0]) / reached[:, 1])[:, None]
    return amounts.reshape(n_attacks, n_monitors, n_filters)

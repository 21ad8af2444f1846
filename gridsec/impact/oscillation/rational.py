"""One rational interpolation for every response of a grid, over a range of frequencies.

All responses share their poles. So the barycentric weights that fit a few random mixtures of them fit them all, and
any response follows from its values at the nodes. This is the AAA algorithm of Nakatsukasa, Sète and Trefethen (2018),
for several functions at once and with samples that are added until new ones bring no surprise.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

FIRST_SAMPLES, MOST_NODES = 24, 56
"""With more nodes than this, the range is split in two."""

NARROWEST = 1e-3
"""A range below this share of its frequency is not split again. Its error is measured like any other's."""

EASING, LOOSEST = 3.0, 1e-7
"""Each split eases a tighter tolerance than the second by the first, in case it is rounding that does not fit."""

PROBE_SPACING = 1e-5
"""The step between the solves from which rounding is measured, as a share of their frequency."""

OVER_ROUNDING = 5.0
"""No fit need be closer than this many times the measured rounding."""

SURPRISE = 5.0
"""New samples may miss by so many times the tolerance."""

CHECKS = 5
"""Frequencies between the nodes at which each response's own error is measured."""


class Sample(NamedTuple):
    """The mixtures at one frequency, over (kind, mixture), and the share of each kind's size that is rounding."""

    values: np.ndarray
    noise: float


class Piece(NamedTuple):
    """f(ω) = Σ_k w_k f_k / (ω − ω_k) / Σ_k w_k / (ω − ω_k), between the first node and the last."""

    nodes: np.ndarray
    weights: np.ndarray
    mixtures: np.ndarray
    """Over (node, kind, mixture)."""
    checks: np.ndarray

    def cardinals(self, omega: np.ndarray) -> np.ndarray:
        """The factor on each node's value, over (node, frequency)."""
        apart = omega - self.nodes[:, None]
        terms = np.where((apart == 0).any(axis=0), apart == 0, self.weights[:, None] / np.where(apart == 0, 1, apart))
        return terms / terms.sum(axis=0)

    def poles(self) -> np.ndarray:
        """As complex frequencies."""
        arrow = np.diag(np.r_[0j, self.nodes])
        arrow[0, 1:], arrow[1:, 0] = self.weights, 1
        poles = linalg.eigvals(arrow, np.diag(np.r_[0, np.ones(len(self.nodes))]))
        return poles[np.isfinite(poles)]


def interpolate(sample: Callable[[float], Sample], low: float, high: float, tolerance: float) -> list[Piece]:
    """Pieces that cover this range, each with the relative error ``tolerance`` on the mixtures."""
    omega = np.unique(np.r_[np.linspace(low, high, FIRST_SAMPLES - 4), np.geomspace(low, high, 6)[1:-1]])
    nodes = np.array([low, high])
    if tolerance < LOOSEST:
        # A fit to the rounding would split without end, and fill the band with false poles.
        rounding = np.median([_rounding(sample, probe) for probe in omega[len(omega) // 6 :: len(omega) // 3]])
        tolerance = max(tolerance, min(OVER_ROUNDING * float(rounding), LOOSEST))
    while True:
        piece, fits = _fit(sample, omega, nodes, tolerance)
        nodes, new = piece.nodes, _new_samples(piece, omega)
        if not fits and len(nodes) >= MOST_NODES and high - low > NARROWEST * high:
            middle = float(nodes[len(nodes) // 2])
            eased = max(tolerance, min(EASING * tolerance, LOOSEST))
            return interpolate(sample, low, middle, eased) + interpolate(sample, middle, high, eased)
        if fits or len(nodes) >= MOST_NODES:
            misses = _misses(piece, new, *_table(sample, new, tolerance))
            if misses.max() <= SURPRISE or not fits:
                groups = np.array_split(np.arange(len(new)), min(CHECKS, len(new)))
                return [piece._replace(checks=new[[group[misses[group].argmax()] for group in groups]])]
        omega = np.union1d(omega, new)


def _rounding(sample: Callable[[float], Sample], omega: float) -> float:
    """Return the share of the mixtures that is rounding, from their fourth difference over very small steps."""
    values = np.array([sample(omega * (1 + PROBE_SPACING * step)).values for step in range(-2, 3)])
    size = np.linalg.norm(values[2], axis=1)
    # That difference has √70 times the spread of its terms.
    spread = np.linalg.norm(np.diff(values, 4, axis=0)[0], axis=1) / np.sqrt(70)
    return float((spread / np.where(size > 0, size, 1)).max())


def _table(sample: Callable[[float], Sample], omega: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The mixtures over (frequency, kind, mixture), and the error that each may have."""
    values, noise = map(np.array, zip(*map(sample, omega.tolist()), strict=True))
    size = np.linalg.norm(values, axis=2, keepdims=True)
    return values, np.where(size > 0, size, 1) * np.maximum(noise, tolerance)[:, None, None]


def _misses(piece: Piece, omega: np.ndarray, values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    fitted = (piece.cardinals(omega).T @ piece.mixtures.reshape(len(piece.nodes), -1)).reshape(values.shape)
    return np.linalg.norm((fitted - values) / allowed, axis=2).max(axis=1)


def _fit(
    sample: Callable[[float], Sample], omega: np.ndarray, nodes: np.ndarray, tolerance: float
) -> tuple[Piece, bool]:
    """Make a node of the sample that is missed most, until all fit or too few are left to judge by."""
    values, allowed = _table(sample, omega, tolerance)
    chosen = np.isin(omega, nodes)
    while True:
        apart = (omega[~chosen, None] - omega[chosen])[:, None, None]
        loewner = (values[~chosen, ..., None] - values[chosen].transpose(1, 2, 0)) / (
            apart * allowed[~chosen, ..., None]
        )
        loewner = loewner.reshape(-1, chosen.sum())
        scale = np.linalg.norm(loewner, axis=0) + np.finfo(float).tiny
        weights = np.linalg.svd(np.linalg.qr(loewner / scale, mode="r"))[2][-1].conj() / (scale / scale.max())
        piece = Piece(omega[chosen], weights, values[chosen], np.empty(0))
        misses = _misses(piece, omega, values, allowed)
        if misses.max() <= 1 or chosen.sum() >= min(0.6 * len(omega), MOST_NODES):
            return piece, bool(misses.max() <= 1)
        chosen[misses.argmax()] = True


def _new_samples(piece: Piece, omega: np.ndarray) -> np.ndarray:
    """The widest gap between each two nodes, and the peak of each pole that is too sharp for the samples so far."""
    gaps, firsts = np.diff(omega), np.searchsorted(omega, piece.nodes)
    widest = [first + gaps[first:last].argmax() for first, last in pairwise(firsts)]
    poles = piece.poles()
    poles = poles[(poles.real > omega[0]) & (poles.real < omega[-1])]
    nearest = np.abs(poles.real[:, None] - omega).min(axis=1)
    return np.setdiff1d(np.r_[omega[widest] + gaps[widest] / 2, poles.real[nearest > np.abs(poles.imag)]], omega)

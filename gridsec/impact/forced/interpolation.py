"""One rational interpolation for every response of a grid, over a range of frequencies.

All responses share their poles. So the barycentric weights that fit a few random mixtures of them fit them all, and
any response follows from its values at the nodes. This is the AAA algorithm of Nakatsukasa, Sète and Trefethen (2018),
for several functions at once and with samples that are added until new ones bring no surprise.

The full equations of one state of the grid at a few frequencies, from which the whole band follows.
"""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from gridsec.dynamics.channels import METER_TIME_CONSTANT
from gridsec.dynamics.transfer import Transfer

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


TOLERANCES = (1e-7, 1e-10, 1e-11, 1e-11)
"""Of the interpolation, at each step of richness. Each step also has four times the pieces."""

WIDEST_RATIO = 40.0
"""Of a piece's highest frequency to its lowest."""

SOURCES, MIXTURES = 2, 3
"""Random injections, and random sums of the flows and of the angles under each."""

ROUNDING = 2e-14
"""What a solve leaves of the terms that a flow is the difference of."""

SAFETY = 10.0
"""A response's error is taken to be at most this many times that which the checks show."""

REACH, NARROWEST_PANEL = 3.5, 1e-9
"""A panel's half-width is at most its distance to any pole over the first, or this share of its frequency."""


class Curves(NamedTuple):
    """Responses over the band, by their values at the nodes."""

    values: np.ndarray
    """Over (response, node)."""
    error: np.ndarray
    """Over (response, piece), as a share of the band's ``sizes``."""
    metered: np.ndarray
    """Which are angles that go through a frequency meter. The others are flows."""

    def at(self, rows: np.ndarray | list[int]) -> "Curves":
        """Some of them."""
        return Curves(self.values[rows], self.error[rows], self.metered[rows])


class Band:
    """``transfers`` are at the angular frequencies ``omega``: the nodes of each piece in turn, then the checks."""

    def __init__(
        self,
        transfer_at: Callable[[complex], Transfer],
        flows: sparse.csr_array,
        buses: np.ndarray,
        hz: tuple[float, float],
        model_order: int,
    ) -> None:
        low, high = 2 * np.pi * np.array(hz)
        edges = np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / np.log(WIDEST_RATIO))))
        edges = np.unique([np.linspace(*ends, 1 + 4**model_order) for ends in pairwise(edges)])
        sample = _sampler(transfer_at, flows, buses)
        self._pieces = [
            piece for ends in pairwise(edges.tolist()) for piece in interpolate(sample, *ends, TOLERANCES[model_order])
        ]
        self._starts = np.array([piece.nodes[0] for piece in self._pieces])
        self._firsts = np.cumsum([0, *(len(piece.nodes) for piece in self._pieces)])
        self._mixtures = np.concatenate([piece.mixtures for piece in self._pieces])
        self.nodes = np.concatenate([piece.nodes for piece in self._pieces])
        checks = np.concatenate([piece.checks for piece in self._pieces])
        self.omega = np.r_[self.nodes, checks]
        self.transfers = [transfer_at(omega) for omega in self.omega]
        self._checked, self._check_pieces = self.cardinals(checks), self.piece_of(checks)
        self._check_sizes = self.sizes(self._checked)

    def piece_of(self, omega: np.ndarray) -> np.ndarray:
        """The number of the piece that holds each frequency."""
        return np.maximum(np.searchsorted(self._starts, omega, side="right") - 1, 0)

    def cardinals(self, omega: np.ndarray) -> np.ndarray:
        """The factor on each node's value, over (node, frequency)."""
        result, numbers = np.zeros((len(self.nodes), len(omega)), dtype=complex), self.piece_of(omega)
        for number in np.unique(numbers).tolist():
            inside = numbers == number
            result[self._firsts[number] : self._firsts[number + 1], inside] = self._pieces[number].cardinals(
                omega[inside]
            )
        return result

    def sizes(self, cardinals: np.ndarray) -> np.ndarray:
        """That of a typical flow and of a typical angle, which the error follows: an array (2, frequency)."""
        return np.linalg.norm(self._mixtures.transpose(1, 2, 0) @ cardinals, axis=1) + np.finfo(float).tiny

    def curves(self, solved: np.ndarray, metered: np.ndarray | bool) -> Curves:
        """From values at all the ``transfers``. Those at the checks give each response's own error."""
        values, metered = solved[:, : len(self.nodes)], np.broadcast_to(metered, len(solved))
        missed = np.abs(values @ self._checked - solved[:, len(self.nodes) :]) / self._check_sizes[metered.astype(int)]
        firsts = np.searchsorted(self._check_pieces, np.arange(len(self._pieces)))
        return Curves(values, SAFETY * np.maximum.reduceat(missed, firsts, axis=1), metered)

    def slowest_decay(self) -> float:
        """About that of the least damped swing within the band, per second."""
        rates = [
            abs(pole.imag)
            for piece in self._pieces
            for pole in piece.poles()
            if piece.nodes[0] <= pole.real <= piece.nodes[-1]
        ]
        return float(min(rates, default=np.inf))

    @cached_property
    def edges(self) -> np.ndarray:
        """Panels on which every response is close to a polynomial, as no pole is near: an array (panel, 2)."""
        done = []
        for piece in self._pieces:
            poles, panels = np.r_[piece.poles(), 0, 1j / METER_TIME_CONSTANT], piece.nodes[None, [0, -1]]
            while len(panels):
                middle, half = panels.mean(axis=1), np.diff(panels)[:, 0] / 2
                narrow = half <= np.maximum(
                    np.abs(middle[:, None] - poles).min(axis=1) / REACH, NARROWEST_PANEL * middle
                )
                done.append(panels[narrow])
                panels = halved(panels[~narrow])
        edges = np.vstack(done)
        return edges[np.argsort(edges[:, 0])]


def halved(edges: np.ndarray) -> np.ndarray:
    """Two panels for each."""
    middle = edges.mean(axis=1)
    return np.column_stack([edges[:, 0], middle, middle, edges[:, 1]]).reshape(-1, 2)


def _sampler(
    transfer_at: Callable[[complex], Transfer], flows: sparse.csr_array, buses: np.ndarray
) -> Callable[[float], Sample]:
    """The random numbers are fixed, so that every worker finds the same nodes."""
    rng = np.random.default_rng(0)
    at_buses = rng.standard_normal((len(buses), SOURCES))
    of_flows, of_angles = rng.standard_normal((MIXTURES, flows.shape[0])), rng.standard_normal((MIXTURES, len(buses)))
    terms = abs(flows)

    @cache
    def sample(omega: float) -> Sample:
        transfer = transfer_at(omega)
        power = np.zeros((transfer.ports.inputs.shape[1], SOURCES))
        power[buses] = at_buses
        readings = transfer.respond(power)
        moved = flows @ readings
        noise = ROUNDING * linalg.norm(terms @ np.abs(readings)) / (linalg.norm(moved) or 1.0)
        return Sample(np.array([(of_flows @ moved).ravel(), (of_angles @ readings[buses]).ravel()]), float(noise))

    return sample

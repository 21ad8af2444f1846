"""The full equations of one state of the grid at a few frequencies, from which the whole band follows."""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from gridsec.dynamics.outputs import METER_TIME_CONSTANT
from gridsec.dynamics.transfer import Transfer
from gridsec.impact.oscillation.rational import Sample, interpolate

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

REACH, NARROWEST = 3.5, 1e-9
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
        richness: int,
    ) -> None:
        low, high = 2 * np.pi * np.array(hz)
        edges = np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / np.log(WIDEST_RATIO))))
        edges = np.unique([np.linspace(*ends, 1 + 4**richness) for ends in pairwise(edges)])
        sample = _sampler(transfer_at, flows, buses)
        self._pieces = [
            piece for ends in pairwise(edges.tolist()) for piece in interpolate(sample, *ends, TOLERANCES[richness])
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
                narrow = half <= np.maximum(np.abs(middle[:, None] - poles).min(axis=1) / REACH, NARROWEST * middle)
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

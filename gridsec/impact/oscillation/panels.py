"""Bounds on |H|² that hold at every frequency of a panel, and not at samples alone.

On a panel, |H|² is a polynomial but for a small remainder. In Bernstein's basis, whose members are positive, a sum of
polynomials is positive throughout if its coefficients are. So no notch between two samples can hide, and as a panel is
halved, its coefficients close in on the values.
"""

from functools import reduce
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gridsec.dynamics.outputs import meter
from gridsec.impact.oscillation.band import Band, Curves

DEGREE = 8

_POINTS = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
_TO_BERNSTEIN = np.linalg.inv([comb(DEGREE, k) * _POINTS**k * (1 - _POINTS) ** (DEGREE - k) for k in range(DEGREE + 1)])
_TO_TAIL = np.linalg.inv(chebyshev.chebvander(2 * _POINTS - 1, DEGREE)).T[:, -2:]
"""The last two Chebyshev coefficients, which together exceed all that follow."""


class Squares(NamedTuple):
    """|H|² of some responses, each over (response, panel, point)."""

    plain: np.ndarray
    safe: np.ndarray
    """At the same points, but with the interpolation's error on the safe side."""
    coefficients: np.ndarray
    """Bernstein's, of a polynomial that is on the safe side everywhere."""


class Panels:
    """Ranges of frequency, each with its points."""

    def __init__(self, band: Band, edges: np.ndarray) -> None:
        self.edges = edges
        self.omega = np.minimum(edges[:, :1] + np.diff(edges) * _POINTS, edges[:, 1:])
        self.cardinals = band.cardinals(self.omega.ravel())
        self.meter = np.abs(meter(1j * self.omega))
        self._sizes = band.sizes(self.cardinals).reshape(2, *self.omega.shape)
        self._sizes[1] *= self.meter
        self.reach = 2 * (np.abs(self.cardinals) ** 2).sum(axis=0).reshape(self.omega.shape).max(axis=1)
        """On each panel, |H|² is below this times the sum of its squares at the nodes."""
        self._piece = band.piece_of(edges.mean(axis=1))

    def amplitudes(self, curves: Curves) -> np.ndarray:
        """|H| over (response, panel, point)."""
        result = np.abs(curves.values @ self.cardinals).reshape(len(curves.values), *self.omega.shape)
        result[curves.metered] *= self.meter
        return result

    def squares(self, curves: Curves, side: int) -> Squares:
        """The safe side is above for a ``side`` of 1, and below for -1."""
        amplitude = self.amplitudes(curves)
        error = self._sizes[curves.metered.astype(int)] * curves.error[:, self._piece, None]
        plain, moved = amplitude**2, error * (2 * amplitude + error)
        flat = plain.reshape(-1, DEGREE + 1)
        # numpy is slow to reduce along rows this short, so these go column by column.
        remainder = np.add(*np.abs(flat @ _TO_TAIL).T) + reduce(np.maximum, moved.reshape(flat.shape).T)
        coefficients = (flat @ _TO_BERNSTEIN + side * remainder[:, None]).reshape(plain.shape)
        return Squares(plain, plain + moved if side > 0 else np.maximum(plain - moved, 0), coefficients)

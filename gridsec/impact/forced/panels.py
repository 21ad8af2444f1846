"""Bounds on a response between its samples.

A *panel* is a narrow range of frequency on which |H|² is a polynomial but for a small remainder. In Bernstein's basis,
whose members are positive, a sum of polynomials is positive throughout if its coefficients are. So no notch between two
samples can hide. Halving a panel brings its coefficients closer to the values.
"""

from functools import cached_property, reduce
from itertools import pairwise
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gridsec.dynamics.channels import meter
from gridsec.impact.forced.interpolation import ANGLE, Band, Curves, interpolated

DEGREE = 8
"""The degree of the polynomials on a panel."""

LOW_DEGREE = 3
"""The degree of the polynomials that bound many responses at once. Twice this must not pass ``DEGREE``."""

RANKED_POINTS = [0, 4]
"""The points of each panel at which a guess tries a tone: its start and its middle."""

ABOVE = 1
"""The safe side of a damage, which must not be too small."""

BELOW = -1
"""The safe side of what a channel reads, which must not be too large."""

POINTS = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
"""Chebyshev's points on a panel that runs from 0 to 1."""


def _basis(degree: int, points: np.ndarray = POINTS) -> np.ndarray:
    """Return Bernstein's basis over (member, point)."""
    return np.array([comb(degree, k) * points**k * (1 - points) ** (degree - k) for k in range(degree + 1)])


_TO_BERNSTEIN = np.linalg.inv(_basis(DEGREE))
"""From the values at the points to the coefficients in Bernstein's basis."""

_TO_QUARTERS = np.hstack([_basis(DEGREE, (quarter + POINTS) / 4) @ _TO_BERNSTEIN for quarter in range(4)])
"""From Bernstein's coefficients on a panel to those on each of its quarters in turn."""

_CHEBYSHEV = chebyshev.chebvander(2 * POINTS - 1, DEGREE).T
_TO_CHEBYSHEV = np.linalg.inv(_CHEBYSHEV)
"""From the values at the points to the coefficients in Chebyshev's basis."""

_TO_TAIL = _TO_CHEBYSHEV[:, -2:]
"""From the values at the points to the last two Chebyshev coefficients, which together exceed all that follow."""

_FROM_LOW_DEGREE = _basis(LOW_DEGREE)
"""From Bernstein's coefficients of the low degree to the values at the points."""

_TO_LOW_DEGREE = np.linalg.pinv(_FROM_LOW_DEGREE)
"""From the values at the points to Bernstein's coefficients of the closest polynomial of the low degree."""

_FROM_STRAIGHT = _basis(1)
_TO_STRAIGHT = np.linalg.pinv(_FROM_STRAIGHT)

_LOW = slice(LOW_DEGREE + 1)
_TO_TERMS = np.hstack(
    [
        _TO_CHEBYSHEV[:, _LOW] @ _CHEBYSHEV[_LOW] @ _TO_LOW_DEGREE,
        _TO_CHEBYSHEV[:, LOW_DEGREE + 1 : -2],
        2 * _TO_TAIL,
    ]
)
"""From the values at the points to the *terms* of a function.

They are Bernstein's coefficients of its Chebyshev series up to the low degree, and then the further Chebyshev
coefficients. The last two count twice, for all that follow.
"""


class Squares(NamedTuple):
    """|H|² of some responses, in three forms that are each over (response, panel, point)."""

    plain: np.ndarray
    """The interpolated values."""
    safe: np.ndarray
    """The values with the interpolation's error on the safe side."""
    coefficients: np.ndarray
    """Bernstein's coefficients of a polynomial that is on the safe side all over the panel."""

    def at(self, rows: np.ndarray) -> "Squares":
        """Return the squares of some of the responses."""
        return Squares(self.plain[rows], self.safe[rows], self.coefficients[rows])

    def with_panels(self, kept: np.ndarray, more: "Squares") -> "Squares":
        """Return the squares on the panels that are kept, followed by those on further panels."""
        return Squares(*(np.hstack([old[:, kept], new]) for old, new in zip(self, more, strict=True)))


def bernstein(values: np.ndarray, side: int, error: np.ndarray | float = 0.0) -> np.ndarray:
    """Return the coefficients of a polynomial that is on one ``side`` of a smooth function all over each panel.

    The values are over (…, point of a panel). ``error`` holds a further margin for each row of them.
    """
    by_panel = values.reshape(-1, DEGREE + 1)
    # numpy is slow to reduce along rows this short, so these go column by column.
    remainder = np.add(*np.abs(by_panel @ _TO_TAIL).T) + error
    return (by_panel @ _TO_BERNSTEIN + side * remainder[:, None]).reshape(values.shape)


def on_quarters(coefficients: np.ndarray) -> np.ndarray:
    """Return the coefficients of the same polynomials on each quarter of a panel. The last axis holds whole panels."""
    return (coefficients.reshape(-1, DEGREE + 1) @ _TO_QUARTERS).reshape(*coefficients.shape[:-1], -1)


def low_degree_bound(sizes: np.ndarray) -> np.ndarray:
    """Return Bernstein's coefficients of a bound of the low degree on |H|, from the sizes of its terms: (…, term)."""
    return sizes[..., _LOW] + sizes[..., LOW_DEGREE + 1 :].sum(axis=-1, keepdims=True)


def straight_fit(values: np.ndarray) -> np.ndarray:
    """Return both ends of a straight line that is close to values over (…, point of a panel)."""
    return values @ _TO_STRAIGHT


def along_line(ends: np.ndarray) -> np.ndarray:
    """Return the values over (…, point of a panel) of straight lines with these ends."""
    return ends @ _FROM_STRAIGHT


def at_points(low_degree: np.ndarray) -> np.ndarray:
    """Return the values over (…, point of a panel) of polynomials of the low degree, from Bernstein's coefficients."""
    return (low_degree.reshape(-1, LOW_DEGREE + 1) @ _FROM_LOW_DEGREE).reshape(*low_degree.shape[:-1], DEGREE + 1)


def squared_coefficients(low_degree: np.ndarray) -> np.ndarray:
    """Return Bernstein's coefficients of the squares of polynomials of the low degree, from their own."""
    squares = at_points(low_degree) ** 2
    return (squares.reshape(-1, DEGREE + 1) @ _TO_BERNSTEIN).reshape(squares.shape)


def root_above(squares: np.ndarray) -> np.ndarray:
    """Return Bernstein's coefficients of polynomials of the low degree whose squares are above some polynomials.

    Those are given by their values over (row, point of a panel).
    """
    close = np.maximum(np.sqrt(np.maximum(squares, 0)) @ _TO_LOW_DEGREE, 0)
    shortfall = np.maximum(squares @ _TO_BERNSTEIN - squared_coefficients(close), 0)
    # Raising a polynomial by d raises each coefficient of its square by 2 d c + d², with c its own in that degree.
    own = at_points(close) @ _TO_BERNSTEIN
    return close + largest(np.sqrt(own**2 + shortfall) - own)[:, None]


def largest(values: np.ndarray) -> np.ndarray:
    """Return the largest of values over (…, point of a panel) on each panel."""
    return reduce(np.maximum, np.moveaxis(values, -1, 0))


class Panels:
    """Narrow ranges of frequency, each with the points at which a polynomial is fitted.

    Attributes
    ----------
    edges, omega
        Each panel's two ends and its points, as angular frequencies.
    band, piece
        The number of each panel's band, and of its piece of the interpolation.
    cardinals
        The factor on each of the band's nodes, over (node, point of any panel).
    meter
        The frequency meter's gain, over (panel, point).
    reach
        On each panel, |H|² is below this times the sum of its squares at the nodes.
    """

    def __init__(self, band: Band, edges: np.ndarray) -> None:
        self.edges = edges
        self.omega = np.minimum(edges[:, :1] + np.diff(edges) * POINTS, edges[:, 1:])
        self.band = band.band_of(edges.mean(axis=1))
        self.piece = band.piece_of(edges.mean(axis=1))
        self.cardinals = band.cardinals_in(self.omega.ravel(), np.repeat(self.piece, DEGREE + 1))
        self.meter = np.abs(meter(1j * self.omega))
        self.reach = 2 * (np.abs(self.cardinals) ** 2).sum(axis=0).reshape(self.omega.shape).max(axis=1)
        self._sizes = band.sizes(self.cardinals).reshape(-1, *self.omega.shape)
        self._sizes[ANGLE] *= self.meter
        self._nodes_of_piece = {piece: band.nodes_of(piece) for piece in np.unique(self.piece).tolist()}

    @cached_property
    def ranked(self) -> np.ndarray:
        """The points of all panels at which a guess tries a tone. They include the end of each band."""
        n_panels, n_points = self.omega.shape
        ends_band = np.flatnonzero(np.diff(self.band, append=-1))
        within = np.arange(n_panels)[:, None] * n_points + RANKED_POINTS
        return np.sort(np.r_[within.ravel(), (ends_band + 1) * n_points - 1])

    @cached_property
    def to_terms(self) -> np.ndarray:
        """Each node's factor in the terms of a response, over (node, panel, term). See :func:`low_degree_bound`."""
        return self.cardinals.reshape(-1, *self.omega.shape) @ _TO_TERMS

    @cached_property
    def to_terms_by_end(self) -> np.ndarray:
        """Each node's factor in the terms of a response times a straight line from 1 at one end of the panel to 0.

        It is over (end, node, panel, term).
        """
        return self.cardinals.reshape(-1, *self.omega.shape) * _FROM_STRAIGHT[:, None, None] @ _TO_TERMS

    def amplitudes(self, curves: Curves) -> np.ndarray:
        """Return |H| over (response, panel, point)."""
        amplitude = np.abs(curves.values @ self.cardinals).reshape(len(curves.values), *self.omega.shape)
        amplitude[curves.metered] *= self.meter
        return amplitude

    def squares(self, curves: Curves, side: int) -> Squares:
        """Return |H|², with its errors on the ``side`` ``ABOVE`` or ``BELOW``."""
        amplitude = self.amplitudes(curves)
        error = self._sizes[curves.kind] * curves.error[:, self.piece, None]
        plain = amplitude**2
        square_error = error * (2 * amplitude + error)
        safe = plain + square_error if side == ABOVE else np.maximum(plain - square_error, 0)
        return Squares(plain, safe, bernstein(plain, side, largest(square_error).ravel()))

    # Responses to several inputs

    def interpolated(self, values: np.ndarray, *, ranked: bool = False) -> np.ndarray:
        """Return values over (…, node) at all points or at the ``ranked`` ones."""
        rows = values.reshape(-1, values.shape[-1])
        found = np.zeros((len(rows), len(self.ranked) if ranked else self.omega.size), dtype=values.dtype)
        for nodes, points, cardinals in self._ranked_blocks if ranked else self._blocks:
            live = np.flatnonzero(rows[:, nodes.start])  # a channel is 0 outside its band
            if len(live) == len(rows):
                np.matmul(rows[:, nodes], cardinals, out=found[:, points])
            else:
                live = np.flatnonzero(rows[:, nodes].any(axis=1))
                found[live, points] = rows[live, nodes] @ cardinals
        return found.reshape(*values.shape[:-1], found.shape[1])

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice, np.ndarray]]:
        return self._by_piece(np.arange(self.omega.size))

    @cached_property
    def _ranked_blocks(self) -> list[tuple[slice, slice, np.ndarray]]:
        return self._by_piece(self.ranked)

    def _by_piece(self, points: np.ndarray) -> list[tuple[slice, slice, np.ndarray]]:
        """Return, for each run of these points in one piece, that piece's nodes, the run, and their cardinals."""
        pieces = self.piece[points // (DEGREE + 1)]
        blocks = []
        for start, end in pairwise([*np.flatnonzero(np.diff(pieces, prepend=-1)).tolist(), len(points)]):
            nodes = self._nodes_of_piece[pieces[start]]
            blocks.append((nodes, slice(start, end), self.cardinals[nodes][:, points[start:end]]))
        return blocks

    def at_ranked(self, values: np.ndarray) -> np.ndarray:
        """Return values over (node, …) as those over (ranked point, …), in single precision."""
        columns = values.reshape(len(values), values[0].size).astype(np.complex64)
        found = np.empty((len(self.ranked), columns.shape[1]), dtype=np.complex64)
        for nodes, points, cardinals in self._ranked_blocks:
            np.matmul(cardinals.T.astype(np.complex64), columns[nodes], out=found[points])
        return found.reshape(len(found), *values.shape[1:])

    def values(self, curves: Curves, *, ranked: bool = False) -> np.ndarray:
        """Return H over (input, response, point). A meter's phase is left out, as no RMS depends on it."""
        values = self.interpolated(curves.values.swapaxes(0, 1), ranked=ranked)
        values[:, curves.metered] *= self.meter.ravel()[self.ranked if ranked else slice(None)]
        return values

    def errors(self, curves: Curves) -> np.ndarray:
        """Return the most by which H may be off, over (input, response, panel)."""
        return curves.error.swapaxes(0, 1)[..., self.piece] * self.largest_sizes[curves.kind]

    def peaks(self, curves: Curves) -> np.ndarray:
        """Return a crude bound on |H| of some flows over (input, response, panel), which takes no values at points."""
        return interpolated(np.abs(curves.values.swapaxes(0, 1)), self._largest_cardinals)

    @cached_property
    def largest_sizes(self) -> np.ndarray:
        """The most that :meth:`Band.sizes` reaches, over (kind, panel)."""
        return largest(self._sizes)

    @cached_property
    def _largest_cardinals(self) -> np.ndarray:
        squares = np.abs(self.cardinals).reshape(-1, *self.omega.shape) ** 2
        return np.sqrt(largest(bernstein(squares, ABOVE)))

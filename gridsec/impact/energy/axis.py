"""All frequencies from 0 to infinity, in panels that lie well away from every pole.

On such a panel a response's square is a polynomial but for a small remainder, so a few samples bound it throughout.
"""

from math import comb

import numpy as np
from numpy.polynomial import chebyshev

POINTS = 8
"""In each panel."""

CLEARANCE = 1.5
"""No pole is nearer to a panel's middle than so many times half its width."""

MOST_PANELS = 400
"""A grid that needs more is so lightly damped that its cases are better solved one by one."""

PIECES = 4
"""A panel's polynomial is bounded on so many pieces, where its coefficients in Bernstein's basis lie close to it."""

LEAST_REMAINDER = 0.01
"""This share of a panel's peak is always added, in case the last coefficients are small by chance."""

_NODES = -np.cos(np.pi * (np.arange(POINTS) + 0.5) / POINTS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, POINTS - 1)).T


def _to_bernstein() -> np.ndarray:
    x, degree = (1 + _NODES) / 2, POINTS - 1
    on_one = np.linalg.inv([comb(degree, k) * x**k * (1 - x) ** (degree - k) for k in range(POINTS)])
    pieces = (chebyshev.chebvander(2 * (piece + x) / PIECES - 1, degree).T for piece in range(PIECES))
    return np.hstack([_TO_CHEBYSHEV @ values @ on_one for values in pieces])


_TO_BERNSTEIN = _to_bernstein()


class TooSharpError(Exception):
    """The poles are too many and too near the axis."""


class Axis:
    """``s`` holds the points, panel by panel. The last panel reaches to infinity, and is a polynomial in 1 / ω."""

    def __init__(self, poles: np.ndarray) -> None:
        """From points at least as near to the axis as the poles, the largest pole among them. A drift is not one."""
        size = np.abs(poles)
        self.slowest, top = float(size.min()), 2 * float(size.max())
        edges = [0.0]
        while edges[-1] < top:
            if len(edges) > MOST_PANELS:
                raise TooSharpError
            edges.append(edges[-1] + 2 * _half_width(edges[-1], np.append(poles, -self.slowest)))
        self.middle, self.half_width = np.add(edges[1:], edges[:-1]) / 2, np.diff(edges) / 2
        finite = self.middle[:, None] + self.half_width[:, None] * _NODES
        self.s = 1j * np.r_[finite.ravel(), 2 * edges[-1] / (1 - _NODES)]

    def peak(self, squares: np.ndarray) -> np.ndarray:
        """For each row of values at the points, a bound at every frequency.

        The last two Chebyshev coefficients together exceed all that follow, and are put on the safe side.
        """
        panels = squares.reshape(-1, POINTS)
        remainder = np.abs(panels @ _TO_CHEBYSHEV[:, -2:]).sum(axis=1)
        bounds = (1 + LEAST_REMAINDER) * (panels @ _TO_BERNSTEIN).max(axis=1) + remainder
        return np.nan_to_num(bounds.reshape(len(squares), -1).max(axis=1), nan=np.inf, posinf=np.inf)

    def filters(self, most: int, *, block_drift: bool) -> tuple[np.ndarray, np.ndarray]:
        """Up to so many stable filters with real coefficients: their values (point, filter), and those at 0.

        Those that block the drift are 0 there, and their slopes are given instead.
        """
        groups = np.array_split(np.arange(len(self.middle)), min(len(self.middle), (most - 1) // 2))
        low = np.array([self.middle[each[0]] - self.half_width[each[0]] for each in groups])
        half = np.array([self.half_width[each].sum() for each in groups])
        poles, s = -CLEARANCE * half + 1j * (low + half), np.append(self.s, 0)[:, None]
        above, below = half / (s - poles), half / (s - poles.conj())
        values = np.hstack([np.ones_like(s), above + below, 1j * (above - below)])
        if block_drift:
            # Times s, the pairs span the same with the constant. Near rest, where a drift makes a fit's weights huge,
            # they then no longer all look alike, which would cost the fit all its digits.
            values[:, 1:] *= s
            return values[:-1] * (s / (s + self.slowest))[:-1], values[-1].real / self.slowest
        return values[:-1], values[-1].real


def _half_width(start: float, poles: np.ndarray) -> float:
    """The largest h for which no pole is within CLEARANCE × h of the frequency start + h."""
    ahead, excess = np.abs(poles.imag) - start, CLEARANCE**2 - 1
    return float(((np.sqrt(ahead**2 + excess * (ahead**2 + poles.real**2)) - ahead) / excess).min())

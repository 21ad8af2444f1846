"""All frequencies from 0 to infinity, in panels that lie well away from every pole.

On such a panel a response's square is a polynomial but for a small remainder, so a few samples bound it throughout.

The frequency responses of all attacks in one state of the grid, from the full equations.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import comb

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from gridsec.dynamics.channels import METER_TIME_CONSTANT, Output, meter
from gridsec.dynamics.transfer import Transfer
from gridsec.impact.stealthy.attack import Plants
from gridsec.runtime.deadline import OutOfTimeError, time_is_up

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


KEPT_FACTORS = 500_000
"""The factors are kept while the points times the model's inputs are fewer than this."""

KEPT_BYTES = 200e6
"""For what the monitors hear, and for the products of the attacks' responses."""

FEWEST_FOR_INVERSION = 60
"""For fewer buses, a solve for each is quicker than a selected inversion."""

SOLVED_AT_ONCE = 256

SLOWER, AT_REST = 8.0, 1e-3
"""The axis resolves rates so many times slower than any pole, and the drift is read at this share of those."""

RESOLVED = 1e-13
"""Rounding leaves the place of a pole in doubt if its decay is below this share of the largest pole."""


def axis_for(plants: Plants, condition: int, buses: np.ndarray) -> Axis | None:
    """One on which the responses to attacks at these buses are smooth, if there is one of a useful size."""
    if (poles := plants.conditions[condition].nearest_poles(buses)) is None:
        return None
    if plants.terms.damage.metered or plants.terms.sensor.metered or not len(poles):
        poles = np.append(poles, -1 / METER_TIME_CONSTANT)
    if poles.real.max() > -RESOLVED * np.abs(poles).max():
        return None
    try:
        return Axis(np.append(poles, -np.abs(poles).min() / SLOWER))
    except TooSharpError:
        return None


class Responses:
    """Those to a signal of the largest energy at each of some buses, over the points of an axis.

    Its methods raise :class:`~gridsec.runtime.deadline.OutOfTimeError` once the time is up.
    """

    def __init__(self, plants: Plants, condition: int, buses: np.ndarray, axis: Axis) -> None:
        self.axis, self.buses, self.model = axis, buses, plants.conditions[condition]
        self._plants, self._rows = plants, plants.damage_rows(condition)
        self._gain = plants.exposure[buses] * np.sqrt(plants.terms.attack_energy)
        self._exponents = np.append(axis.s, 1j * AT_REST * axis.slowest)
        self._kept: list[Transfer] = []
        self._heard: dict[int, np.ndarray] = {}

    def damage(self, sets: np.ndarray) -> np.ndarray:
        """|G|² over (set, point) under one shared signal, or a bound on it where the buses are too many."""
        at = np.searchsorted(self.buses, sets).T
        if len(at) > 1 and 8 * len(self.buses) ** 2 * len(self.axis.s) <= KEPT_BYTES:
            return np.maximum(sum(self._products[i, j] for i in at for j in at), 0)
        return len(at) * self._squares[at].sum(axis=0)

    def heard(self, sets: np.ndarray, monitors: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Over their alarms: what the monitors read over (set, monitor, point), and its residue at 0."""
        if 16 * len(self._heard) * len(self.buses) * len(self._exponents) > KEPT_BYTES:
            self._heard = {bus: table for bus, table in self._heard.items() if bus in monitors}
        if new := [bus for bus in monitors if bus not in self._heard]:
            terms = self._plants.terms
            rows = (np.array(new)[:, None] == np.arange(len(terms.threshold))) / np.sqrt(terms.threshold)
            tables = np.stack([transfer.transposed(rows)[self.buses].T for transfer in self._transfers()], axis=2)
            self._heard |= zip(new, tables * self._gain[:, None] * self._meter(terms.sensor), strict=True)
        at = np.searchsorted(self.buses, sets)
        heard = np.zeros((len(sets), len(monitors), len(self._exponents)), dtype=complex)
        for column, bus in enumerate(monitors):
            heard[:, column] = self._heard[bus][at].sum(axis=1)
        return heard[:, :, :-1], (heard[:, :, -1] * self._exponents[-1]).real

    def missed(self, monitors: np.ndarray, average: np.ndarray) -> np.ndarray:
        """Over (bus, point), the damage's square once ``average`` × the monitors' angles is taken from the angles."""
        picked = sparse.eye_array(len(average), format="csr")[monitors]
        rows = sparse.csr_array(self._rows - sparse.csr_array(self._rows @ average) @ picked)
        if len(self.buses) >= FEWEST_FOR_INVERSION:
            squares = self.model.strengths(rows, self.axis.s)
            if squares is not None:
                return squares[self.buses] * self._gain[:, None] ** 2 * self._damage_gain
        squares = np.empty((len(self.buses), len(self.axis.s)))
        for point, block, angles in self._solved():
            squares[block, point] = (np.abs(rows @ angles) ** 2).sum(axis=0)
        return squares * self._damage_gain

    @cached_property
    def _squares(self) -> np.ndarray:
        return self.missed(np.empty(0, dtype=int), np.empty((self._rows.shape[1], 0)))

    @cached_property
    def _products(self) -> np.ndarray:
        products = np.empty((len(self.buses), len(self.buses), len(self.axis.s)))
        for point, _, angles in self._solved(len(self.buses)):
            damage = self._rows @ angles
            parts = np.vstack([damage.real, damage.imag])
            products[:, :, point] = parts.T @ parts * self._damage_gain[point]
        # Where two attacks cancel, rounding must not take from what is left.
        products[np.diag_indices(len(self.buses))] *= 1 + 1e-12
        return products

    @cached_property
    def _damage_gain(self) -> np.ndarray:
        return np.abs(self._meter(self._plants.terms.damage)[:-1]) ** 2

    def _meter(self, output: Output) -> np.ndarray:
        if output.metered:
            return self._plants.terms.frequency_unit * np.asarray(meter(self._exponents))
        return np.ones(len(self._exponents))

    def _solved(self, size: int = SOLVED_AT_ONCE) -> Iterator[tuple[int, slice, np.ndarray]]:
        """For each point and each block of the buses: all angles, with a column for each bus of the block."""
        for point, transfer in zip(range(len(self.axis.s)), self._transfers(), strict=False):
            for block in (slice(start, start + size) for start in range(0, len(self.buses), size)):
                power = (np.arange(self.model.n_inputs)[:, None] == self.buses[block]) * self._gain[block]
                yield point, block, transfer.respond(power)[: self._rows.shape[1]]
                self._check_time()

    def _transfers(self) -> Iterator[Transfer]:
        yield from list(self._kept)
        for s in self._exponents[len(self._kept) :]:
            self._check_time()
            transfer = self.model.transfer(s)
            if len(self._exponents) * self.model.n_inputs <= KEPT_FACTORS:
                self._kept.append(transfer)
            yield transfer

    def _check_time(self) -> None:
        if time_is_up():
            raise OutOfTimeError

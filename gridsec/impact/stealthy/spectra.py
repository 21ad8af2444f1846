"""The frequency responses of all attacks at once, from the full equations, for the screening.

An :class:`Axis` cuts all frequencies from 0 to infinity into panels that lie well away from every pole. On such a panel
a response's square is a polynomial but for a small remainder, so a few samples bound it throughout.
:class:`Responses` gives those samples, for the damage and for the monitors.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from gridsec.dynamics.channels import METER_TIME_CONSTANT, Output, meter
from gridsec.dynamics.transfer import Transfer
from gridsec.impact.stealthy.plant import Plants
from gridsec.runtime.deadline import OutOfTimeError, time_is_up

POINTS = 8
"""The samples in each panel."""

CLEARANCE = 1.5
"""No pole is nearer to a panel's middle than so many times half its width."""

MOST_PANELS = 400
"""A grid that needs more panels is so lightly damped that its attacks are better solved one by one."""

PIECES = 4
"""A panel's polynomial is bounded on so many pieces, where its coefficients in Bernstein's basis lie close to it."""

LEAST_REMAINDER = 0.01
"""This share of a panel's peak is always added, in case the last coefficients are small by chance."""

RESOLVED = 1e-13
"""Rounding leaves the place of a pole in doubt if its decay is below this share of the largest pole."""

SLOWER = 8.0
"""The axis resolves rates so many times slower than any pole."""

AT_REST = 1e-3
"""The drift is read at this share of the slowest rate that the axis resolves."""

KEPT_FACTORS = 500_000
"""The factors are kept while the points times the model's inputs are fewer than this."""

KEPT_BYTES = 200e6
"""The room for the monitors' readings, and again for the products of the attacks' responses."""

FEWEST_FOR_INVERSION = 60
"""For fewer attacked buses, a solve for each is quicker than a selected inversion."""

SOLVED_AT_ONCE = 256
"""Attacked buses whose responses are held at a time, to bound the memory."""

PRODUCT_ROUNDING = 1e-12
"""Each attack's own square is raised by this share, so that where two cancel, rounding takes nothing from the rest."""

_NODES = -np.cos(np.pi * (np.arange(POINTS) + 0.5) / POINTS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, POINTS - 1)).T


def _to_bernstein() -> np.ndarray:
    """Return the matrix from a panel's samples to its polynomial's coefficients in Bernstein's basis on each piece."""
    x = (1 + _NODES) / 2
    degree = POINTS - 1
    on_one_piece = np.linalg.inv([comb(degree, k) * x**k * (1 - x) ** (degree - k) for k in range(POINTS)])
    pieces = [chebyshev.chebvander(2 * (piece + x) / PIECES - 1, degree).T for piece in range(PIECES)]
    return np.hstack([_TO_CHEBYSHEV @ values @ on_one_piece for values in pieces])


_TO_BERNSTEIN = _to_bernstein()


class TooSharpError(Exception):
    """The poles are too many and too near the imaginary axis."""


class Filters(NamedTuple):
    """Some stable filters with real coefficients."""

    values: np.ndarray
    """Their values over (point, filter)."""
    at_rest: np.ndarray
    """Their values at s = 0, or their slopes there if they block the drift."""


class Axis:
    """The imaginary axis in panels. The last panel reaches to infinity, and there the polynomial is one in 1 / ω.

    Parameters
    ----------
    poles
        The poles other than the drift, or points that are at least as near to every frequency and as large.

    Attributes
    ----------
    s
        The points at which a response is sampled, panel by panel.
    """

    def __init__(self, poles: np.ndarray) -> None:
        size = np.abs(poles)
        self.slowest = float(size.min())
        top = 2 * float(size.max())
        poles = np.append(poles, -self.slowest)  # the pole of the filters that block the drift
        edges = [0.0]
        while edges[-1] < top:
            if len(edges) > MOST_PANELS:
                raise TooSharpError
            edges.append(edges[-1] + 2 * _half_width(edges[-1], poles))
        self.middle = np.add(edges[1:], edges[:-1]) / 2
        self.half_width = np.diff(edges) / 2
        finite = self.middle[:, None] + self.half_width[:, None] * _NODES
        self.s = 1j * np.r_[finite.ravel(), 2 * edges[-1] / (1 - _NODES)]

    def peak(self, squares: np.ndarray) -> np.ndarray:
        """Return a bound at every frequency, for each row of values at the points.

        The last two Chebyshev coefficients together exceed all that follow, and are put on the safe side.
        """
        panels = squares.reshape(-1, POINTS)
        remainder = np.abs(panels @ _TO_CHEBYSHEV[:, -2:]).sum(axis=1)
        bounds = (1 + LEAST_REMAINDER) * (panels @ _TO_BERNSTEIN).max(axis=1) + remainder
        return np.nan_to_num(bounds.reshape(len(squares), -1).max(axis=1), nan=np.inf, posinf=np.inf)

    def filters(self, most: int, *, block_drift: bool) -> Filters:
        """Return up to ``most`` filters that are smooth on the panels: a constant, and a pair for each group of panels.

        Filters that ``block_drift`` are 0 at s = 0.
        """
        n_panels = len(self.middle)
        groups = np.array_split(np.arange(n_panels), min(n_panels, (most - 1) // 2))
        low = np.array([self.middle[group[0]] - self.half_width[group[0]] for group in groups])
        half = np.array([self.half_width[group].sum() for group in groups])
        poles = -CLEARANCE * half + 1j * (low + half)
        s = np.append(self.s, 0)[:, None]
        above = half / (s - poles)
        below = half / (s - poles.conj())
        values = np.hstack([np.ones_like(s), above + below, 1j * (above - below)])
        if not block_drift:
            return Filters(values[:-1], values[-1].real)
        # Times s, the pairs span the same with the constant. Near rest, where a drift makes a fit's weights huge, they
        # then do not all look alike, which would cost the fit all its digits.
        values[:, 1:] *= s
        high_pass = s / (s + self.slowest)
        return Filters(values[:-1] * high_pass[:-1], values[-1].real / self.slowest)


def _half_width(start: float, poles: np.ndarray) -> float:
    """Return the largest h for which no pole is within CLEARANCE × h of the frequency start + h."""
    ahead = np.abs(poles.imag) - start
    excess = CLEARANCE**2 - 1
    return float(((np.sqrt(ahead**2 + excess * (ahead**2 + poles.real**2)) - ahead) / excess).min())


def axis_for(plants: Plants, condition: int, buses: np.ndarray) -> Axis | None:
    """Return an axis on which the responses to attacks at these buses are smooth, if there is one of a useful size."""
    poles = plants.conditions[condition].nearest_poles(buses)
    if poles is None:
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
    """The responses to a signal with all of the attacker's energy at each of some buses, at the points of an axis.

    The methods raise :class:`~gridsec.runtime.deadline.OutOfTimeError` once the time is up.
    """

    def __init__(self, plants: Plants, condition: int, buses: np.ndarray, axis: Axis) -> None:
        self.axis = axis
        self.buses = buses
        self.model = plants.conditions[condition]
        self.terms = plants.terms
        self._damage_rows = plants.damage_rows(condition)
        self._gain = plants.exposure[buses] * np.sqrt(plants.terms.attack_energy)
        self._exponents = np.append(axis.s, 1j * AT_REST * axis.slowest)  # the last one reads the drift
        self._kept_transfers: list[Transfer] = []
        self._readings: dict[int, np.ndarray] = {}

    def damage(self, sets: np.ndarray) -> np.ndarray:
        """Return |G|² over (set, point) under one shared signal, or a bound on it where the buses are too many."""
        members = np.searchsorted(self.buses, sets).T
        products_fit = 8 * len(self.buses) ** 2 * len(self.axis.s) <= KEPT_BYTES
        if len(members) > 1 and products_fit:
            return np.maximum(sum(self._products[i, j] for i in members for j in members), 0)
        return len(members) * self._squares[members].sum(axis=0)

    def readings(self, sets: np.ndarray, monitors: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the monitors' readings h over (set, monitor, point), and their residues at 0 over (set, monitor).

        Each reading is divided by the root of its monitor's threshold.
        """
        self._read(monitors)
        members = np.searchsorted(self.buses, sets)
        readings = np.zeros((len(sets), len(monitors), len(self._exponents)), dtype=complex)
        for column, bus in enumerate(monitors):
            readings[:, column] = self._readings[bus][members].sum(axis=1)
        return readings[:, :, :-1], (readings[:, :, -1] * self._exponents[-1]).real

    def missed(self, monitors: np.ndarray, average: np.ndarray) -> np.ndarray:
        """Return |G|² over (bus, point) for the part of the angles that ``average`` × the monitors' angles misses."""
        picked = sparse.eye_array(len(average), format="csr")[monitors]
        rows = sparse.csr_array(self._damage_rows - sparse.csr_array(self._damage_rows @ average) @ picked)
        if len(self.buses) >= FEWEST_FOR_INVERSION:
            squares = self.model.strengths(rows, self.axis.s)
            if squares is not None:
                return squares[self.buses] * self._gain[:, None] ** 2 * self._damage_gain
        squares = np.empty((len(self.buses), len(self.axis.s)))
        for point, block, angles in self._solved():
            squares[block, point] = (np.abs(rows @ angles) ** 2).sum(axis=0)
        return squares * self._damage_gain

    def _read(self, monitors: Sequence[int]) -> None:
        """Keep what these monitors read of an attack at each bus, over (bus, exponent)."""
        if 16 * len(self._readings) * len(self.buses) * len(self._exponents) > KEPT_BYTES:
            self._readings = {bus: table for bus, table in self._readings.items() if bus in monitors}
        new = [bus for bus in monitors if bus not in self._readings]
        if new:
            threshold = self.terms.threshold
            rows = (np.array(new)[:, None] == np.arange(len(threshold))) / np.sqrt(threshold)
            tables = np.stack([transfer.transposed(rows)[self.buses].T for transfer in self._transfers()], axis=2)
            tables = tables * self._gain[:, None] * self._meter(self.terms.sensor)
            self._readings.update(zip(new, tables, strict=True))

    @cached_property
    def _squares(self) -> np.ndarray:
        """|G|² over (bus, point), which is what an estimate from no monitors misses."""
        return self.missed(np.empty(0, dtype=int), np.empty((self._damage_rows.shape[1], 0)))

    @cached_property
    def _products(self) -> np.ndarray:
        """Re(G_iᴴ G_j) over (bus i, bus j, point)."""
        products = np.empty((len(self.buses), len(self.buses), len(self.axis.s)))
        for point, _, angles in self._solved(len(self.buses)):
            damage = self._damage_rows @ angles
            parts = np.vstack([damage.real, damage.imag])
            products[:, :, point] = parts.T @ parts * self._damage_gain[point]
        products[np.diag_indices(len(self.buses))] *= 1 + PRODUCT_ROUNDING
        return products

    @cached_property
    def _damage_gain(self) -> np.ndarray:
        return np.abs(self._meter(self.terms.damage)[:-1]) ** 2

    def _meter(self, output: Output) -> np.ndarray:
        if output.metered:
            return self.terms.frequency_unit * np.asarray(meter(self._exponents))
        return np.ones(len(self._exponents))

    def _solved(self, block_size: int = SOLVED_AT_ONCE) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Yield each point with each block of the buses, and all angles with a column for each bus of the block."""
        for point, transfer in zip(range(len(self.axis.s)), self._transfers(), strict=False):
            for start in range(0, len(self.buses), block_size):
                block = slice(start, start + block_size)
                power = (np.arange(self.model.n_inputs)[:, None] == self.buses[block]) * self._gain[block]
                yield point, block, transfer.respond(power)[: self._damage_rows.shape[1]]
                _check_time()

    def _transfers(self) -> Iterator[Transfer]:
        """Yield the factored equations at each exponent, and keep them if there is room for all."""
        yield from list(self._kept_transfers)
        for s in self._exponents[len(self._kept_transfers) :]:
            _check_time()
            transfer = self.model.transfer(s)
            if len(self._exponents) * self.model.n_inputs <= KEPT_FACTORS:
                self._kept_transfers.append(transfer)
            yield transfer


def _check_time() -> None:
    if time_is_up():
        raise OutOfTimeError

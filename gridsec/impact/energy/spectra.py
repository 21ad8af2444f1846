"""The frequency responses of all attacks in one state of the grid, from the full equations."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gridsec.dynamics.outputs import METER_TIME_CONSTANT, Output, meter
from gridsec.dynamics.transfer import Transfer
from gridsec.impact.energy.axis import Axis, TooSharpError
from gridsec.impact.energy.plants import Plants
from gridsec.runtime.clock import OutOfTimeError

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


def axis_for(plants: Plants, state: int, buses: np.ndarray) -> Axis | None:
    """One on which the responses to attacks at these buses are smooth, if there is one of a useful size."""
    if (poles := plants.states[state].nearest_poles(buses)) is None:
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

    Its methods raise :class:`~gridsec.runtime.clock.OutOfTimeError` once the time is up.
    """

    def __init__(self, plants: Plants, state: int, buses: np.ndarray, axis: Axis) -> None:
        self.axis, self.buses, self.model = axis, buses, plants.states[state]
        self._plants, self._rows = plants, plants.damage_rows(state)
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
            squares = self.model.strengths(rows, self.axis.s, self._plants.stop)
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
        if self._plants.stop():
            raise OutOfTimeError

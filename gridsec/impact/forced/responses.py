"""Frequencies at which all of the PMUs' channels read 0 of a source.

A machine with no damping is a tuned absorber. At its own frequency it takes up all that a source at its bus injects,
so nothing else in the grid moves. Damage and readings then vanish together, and their ratio is as smooth as ever, but
no interpolation resolves 0 / 0. Dividing every response by (ω − zero) changes no impact of a source of any size.

The response of the whole grid to any case, over the band.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.transfer import Transfer
from gridsec.impact.engine import AttackScenario
from gridsec.impact.forced.bounds import Panels, Squares
from gridsec.impact.forced.interpolation import Band, Curves
from gridsec.impact.forced.wiring import ForcedTerms, Wiring, seen

MOST_STEPS = 12
"""Of the Gauss-Newton iteration, which takes about four where there is a zero."""

SPACING = 1e-6
"""Of the two frequencies from which a slope is taken, as a share of theirs."""

NEAR = 0.05
"""A zero that is further than this share from the first guess is not the one that is sought."""

SAME_FREQUENCY = 1e-12
"""Zeros whose frequencies agree to this share are one and the same but for rounding."""


class Zero(NamedTuple):
    """A complex angular frequency at which every channel reads 0."""

    omega: complex
    is_harmless: bool
    """Whether no circuit that counts swings there either."""

    @property
    def is_real(self) -> bool:
        """Whether a steady tone has this frequency."""
        return abs(self.omega.imag) <= SAME_FREQUENCY * abs(self.omega)


def zero_near(
    guess: float, readings_at: Callable[[np.ndarray], np.ndarray], channels: sparse.csr_array, damage: sparse.csr_array
) -> Zero | None:
    """Return the channels' common zero near a frequency, if they have one. ``readings_at`` solves the equations."""
    omega = complex(guess)
    for _ in range(MOST_STEPS):
        here, above = readings_at(np.array([omega, omega * (1 + SPACING)])).T
        slope = (above - here) / SPACING
        heard, heard_slope = channels @ here, channels @ slope
        if not heard_slope.any():
            return None
        step = -np.vdot(heard_slope, heard) / np.vdot(heard_slope, heard_slope)
        if _vanishes(heard, heard_slope):
            return Zero(omega * (1 + step), _vanishes(damage @ (here + step * slope), damage @ slope))
        omega *= 1 + step
        if abs(step) < SAME_FREQUENCY or abs(omega - guess) > NEAR * guess:
            return None
    return None


def _vanishes(values: np.ndarray, slope: np.ndarray) -> bool:
    return bool(np.linalg.norm(values) <= SAME_FREQUENCY * np.linalg.norm(slope))


def zero_cancelling(omega: np.ndarray, zeros: Sequence[complex]) -> np.ndarray:
    """Return the factor at each frequency that cancels these zeros of a response."""
    factor = np.ones(len(omega), dtype=complex)
    for zero in zeros:
        factor *= zero / (omega - zero)
    return factor


KEPT_BYTES = 100e6
"""For the responses of the latest cases."""

LEADING = 4
"""The circuits whose mean square shows that most others cannot be the worst."""


class Swing(NamedTuple):
    """What one case does."""

    readings: np.ndarray
    """Over (reading, transfer of the band)."""
    rows: np.ndarray
    """Those of the damage that can be the worst."""
    circuits: Curves
    harm: Squares


class Responses:
    """Solves the full equations, and keeps what cases share."""

    def __init__(self, conditions: OperatingConditions, exposure: np.ndarray, terms: ForcedTerms) -> None:
        self.conditions, self.exposure, self.terms = copy(conditions), exposure, terms
        self.distrusted: dict[AttackScenario, int] = {}
        """The richness of each case on which the first interpolation has misled."""
        room = max(2, 12_000 // conditions.intact.n_readings)
        self.wiring = lru_cache(room)(self._wiring)
        self.band = lru_cache(room)(self._band)
        self._swings: dict[tuple[AttackScenario, int], Swing] = {}

    def _wiring(self, condition: int) -> Wiring:
        model = self.conditions[condition]
        low, high = 2 * np.pi * np.array(self.terms.band)
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
        is_stiff = any(model.is_stiff(3j * omega) for omega in decades)
        return Wiring(self.terms, model.network, reads_flows=is_stiff)

    def transfer(self, condition: int, omega: complex) -> Transfer:
        """Return the response at this angular frequency, with the readings that the state's wiring acts on."""
        transfer = self.conditions[condition].transfer(1j * omega)
        return transfer.also_reading(self.terms.circuits) if self.wiring(condition).reads_flows else transfer

    def _solve(self, transfers: Sequence[Transfer], power: np.ndarray, condition: int) -> np.ndarray:
        """Return the readings over (transfer, column of ``power``, reading)."""
        solved = np.array([transfer.respond(power).T for transfer in transfers])
        if self.wiring(condition).reads_flows:  # no terms are left by which to tell a flow of 0 from rounding noise
            model = self.conditions[condition]
            for column, gains in enumerate(power.T):
                idle_ends = np.repeat(~model.carrying(np.flatnonzero(gains)), 2)
                solved[:, column, model.n_readings + np.flatnonzero(idle_ends)] = 0
        return solved

    def _band(self, condition: int, model_order: int) -> tuple[Band, Panels]:
        visible = np.flatnonzero(~np.isnan(self.terms.weight))
        band = Band(
            partial(self.transfer, condition), self.wiring(condition).flows, visible, self.terms.band, model_order
        )
        return band, Panels(band, band.edges)

    def power(self, sets: Sequence[Sequence[int]] | np.ndarray) -> np.ndarray:
        """A column for each attack set: the gain with which its source enters at each of the model's inputs."""
        buses = np.array(sets)
        power = np.zeros((self.conditions.intact.n_inputs, len(buses)))
        power[buses.T, np.arange(len(buses))] = self.exposure[buses.T]
        return power

    def exactly(self, scenario: AttackScenario, omega: np.ndarray) -> np.ndarray:
        """The readings at these frequencies, each from a solve of its own."""
        transfers = [self.transfer(scenario.condition, each) for each in omega]
        return self._solve(transfers, self.power([scenario.attacked]), scenario.condition)[:, 0].T

    def use(
        self, scenario: AttackScenario, readings: np.ndarray, omega: np.ndarray, mean_square: np.ndarray
    ) -> np.ndarray:
        """Return the share of each bus's alarm, and then of the source's limit, that these tones of a case use."""
        return self.wiring(scenario.condition).use(
            readings, omega, mean_square, lambda: self.swing(scenario, 0).readings
        )

    def swings(self, power: np.ndarray, condition: int, model_order: int) -> list[Swing]:
        """One for each column."""
        solved = self._solve(self.band(condition, model_order)[0].transfers, power, condition)
        return [
            self._worst_circuits(np.ascontiguousarray(each), condition, model_order)
            for each in solved.transpose(1, 2, 0)
        ]

    def swing(self, scenario: AttackScenario, model_order: int) -> Swing:
        """That of one case."""
        kept = self._swings
        swing = (
            kept.pop((scenario, model_order), None)
            or self.swings(self.power([scenario.attacked]), scenario.condition, model_order)[0]
        )
        while len(kept) * (swing.readings.nbytes + 3 * swing.harm.plain.nbytes) > KEPT_BYTES:
            del kept[next(iter(kept))]
        kept[scenario, model_order] = swing
        return swing

    def without_zeros(self, scenario: AttackScenario, model_order: int, zeros: Sequence[complex]) -> Swing:
        """Return the swing of a source that grows towards these complex frequencies, so that it cancels zeros there."""
        swing = self.swing(scenario, model_order)
        if not zeros:
            return swing
        omega = self.band(scenario.condition, model_order)[0].omega
        return self._worst_circuits(swing.readings * zero_cancelling(omega, zeros), scenario.condition, model_order)

    def size(self, condition: int, model_order: int) -> int:
        """The bytes of one case's readings."""
        return 16 * self.wiring(condition).circuits.shape[1] * len(self.band(condition, model_order)[0].transfers)

    def _worst_circuits(self, readings: np.ndarray, condition: int, model_order: int) -> Swing:
        """Drop each circuit that stays below the leading ones' mean at every frequency, by Cauchy and Schwarz."""
        band, panels = self.band(condition, model_order)
        damage = self.wiring(condition).damage
        parts = damage @ readings.view(float)
        lengths = np.einsum("ij,ij->i", parts, parts)
        leading = (
            np.argpartition(-lengths, min(LEADING, len(lengths)) - 1)[:LEADING] if len(lengths) else np.empty(0, int)
        )
        least = (
            panels.squares(band.curves(parts[leading].view(complex), False), -1).coefficients.sum(axis=0).min(axis=1)
        )
        rows = np.union1d(leading, np.flatnonzero(lengths > (least / LEADING / panels.reach).min()))
        values = seen(damage[rows], readings)
        harmed = values.any(axis=1)
        circuits = band.curves(values[harmed], False)
        return Swing(readings, rows[harmed], circuits, panels.squares(circuits, 1))

"""The response of the whole grid to a source over the band, and the zeros that all of the PMUs' channels share.

A machine with no damping is a tuned absorber. At its own frequency it takes up all that a source at its bus injects,
so nothing else in the grid moves. Damage and readings then vanish together, and their ratio is as smooth as ever, but
no interpolation resolves 0 / 0. Dividing every response by (ω − zero) changes no impact of a source of any size.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.transfer import Transfer
from gridsec.impact.engine import AttackScenario
from gridsec.impact.forced.bounds import ABOVE, BELOW, Panels, Squares
from gridsec.impact.forced.interpolation import Band, Curves, random_mixtures
from gridsec.impact.forced.wiring import ForcedTerms, Wiring, seen
from gridsec.runtime.caches import cached_method

KEPT_READINGS = 12_000
"""The readings of the kept operating conditions add up to this: all of a small grid's, and two of a large one's."""

KEPT_BYTES = 100e6
"""The memory for the swings of the latest attack scenarios."""

LEADING = 4
"""The mean square of so many circuits shows that most others cannot be the worst."""

MOST_STEPS = 12
"""The most steps of the search for a zero, which takes about four where there is one."""

SPACING = 1e-6
"""The distance between the two frequencies from which a slope is taken, as a share of theirs."""

NEAR = 0.05
"""A zero that is further than this share from the first guess is not the one that is sought."""

SAME_FREQUENCY = 1e-12
"""Zeros whose frequencies agree to this share are one and the same but for rounding."""


class PanelledBand(NamedTuple):
    """The interpolation over the band, with the panels on which a bound starts."""

    band: Band
    panels: Panels


class Swing(NamedTuple):
    """What a source of size 1 does over the band."""

    readings: np.ndarray
    """Over (reading, transfer of the band)."""
    rows: np.ndarray
    """The rows of the wiring's damage that can be the worst."""
    circuits: Curves
    """The responses of those rows."""
    damage: Squares
    """The squares of those responses, on the band's panels."""


class Responses:
    """Solves the full equations, and keeps what the attack scenarios share.

    Attributes
    ----------
    exposure
        The gain with which a source enters at each bus.
    inputs
        The model's input through which a source enters at each bus.
    refined_orders
        The model order to start from, for each attack scenario on which a lower one has proved too coarse.
    """

    def __init__(self, conditions: OperatingConditions, exposure: np.ndarray, terms: ForcedTerms) -> None:
        self.conditions = copy(conditions)
        self.exposure = exposure
        self.terms = terms
        self.inputs = conditions.intact.inputs[terms.injection]
        self.refined_orders: dict[AttackScenario, int] = {}
        self._n_kept = max(2, KEPT_READINGS // conditions.intact.n_readings)
        self._wirings = cached_method(self._build_wiring, self._n_kept)
        self._bands = cached_method(self._build_band, self._n_kept)
        self._swings: dict[tuple[AttackScenario, int], Swing] = {}

    # What all sources share in one operating condition

    def wiring(self, condition: int) -> Wiring:
        """Return the rows that are read of the grid in an operating condition."""
        return self._wirings(condition)

    def band(self, condition: int, model_order: int) -> PanelledBand:
        """Return the interpolation in an operating condition."""
        return self._bands(condition, model_order)

    def transfer(self, condition: int, omega: complex) -> Transfer:
        """Return the full equations at an angular frequency, with the readings that the wiring acts on."""
        transfer = self.conditions[condition].transfer(1j * omega)
        return transfer.also_reading(self.terms.circuits) if self._wirings(condition).reads_flows else transfer

    def _build_wiring(self, condition: int) -> Wiring:
        model = self.conditions[condition]
        low, high = 2 * np.pi * np.array(self.terms.band)
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
        is_stiff = any(model.is_stiff(3j * omega) for omega in decades)  # 3 is well within each decade
        return Wiring(self.terms, model.network, reads_flows=is_stiff)

    def _build_band(self, condition: int, model_order: int) -> PanelledBand:
        transfer_at = partial(self.transfer, condition)
        visible = np.flatnonzero(~np.isnan(self.terms.weight))
        sample = random_mixtures(transfer_at, self.wiring(condition).flows, visible, self.inputs[visible])
        band = Band(transfer_at, sample, self.terms.band, model_order)
        return PanelledBand(band, Panels(band, band.edges))

    # One source at a few tones

    def sources(self, sets: Sequence[Sequence[int]] | np.ndarray) -> np.ndarray:
        """Return a column for each attack set, with the gain at which its source enters each of the model's inputs."""
        buses = np.array(sets).T
        n_sets = len(sets)
        sources = np.zeros((self.conditions.intact.n_inputs, n_sets))
        sources[self.inputs[buses], np.arange(n_sets)] = self.exposure[buses]
        return sources

    def exactly(self, scenario: AttackScenario, omega: np.ndarray) -> np.ndarray:
        """Return the readings over (reading, frequency), from a solve of the full equations at each frequency."""
        transfers = [self.transfer(scenario.condition, each) for each in omega]
        return self._solve(transfers, self.sources([scenario.attacked]), scenario.condition)[:, 0].T

    def use(
        self, scenario: AttackScenario, readings: np.ndarray, omega: np.ndarray, mean_square: np.ndarray
    ) -> np.ndarray:
        """Return the share of each bus's alarm, and then of the source's limit, that tones with these readings use."""
        wiring = self.wiring(scenario.condition)
        return wiring.use(readings, omega, mean_square, over_band=lambda: self.swing(scenario, 0).readings)

    def _solve(self, transfers: Sequence[Transfer], sources: np.ndarray, condition: int) -> np.ndarray:
        """Return the readings over (transfer, source, reading)."""
        solved = np.array([transfer.respond(sources).T for transfer in transfers])
        if self.wiring(condition).reads_flows:  # no terms are left by which to tell a flow of 0 from rounding noise
            model = self.conditions[condition]
            for source, gains in enumerate(sources[self.inputs].T):
                idle_ends = np.repeat(~model.carrying(np.flatnonzero(gains)), 2)
                solved[:, source, model.n_readings + np.flatnonzero(idle_ends)] = 0
        return solved

    # Sources over the whole band

    def swings(self, sources: np.ndarray, condition: int, model_order: int) -> list[Swing]:
        """Return the swing of each column of :meth:`sources`."""
        solved = self._solve(self.band(condition, model_order).band.transfers, sources, condition)
        by_source = solved.transpose(1, 2, 0)
        return [self._worst_circuits(np.ascontiguousarray(readings), condition, model_order) for readings in by_source]

    def swing(self, scenario: AttackScenario, model_order: int) -> Swing:
        """Return the swing of one attack scenario. The latest ones are kept."""
        kept = self._swings
        swing = kept.pop((scenario, model_order), None)
        if swing is None:
            swing = self.swings(self.sources([scenario.attacked]), scenario.condition, model_order)[0]
        n_bytes = swing.readings.nbytes + 3 * swing.damage.plain.nbytes
        while len(kept) * n_bytes > KEPT_BYTES:
            del kept[next(iter(kept))]
        kept[scenario, model_order] = swing
        return swing

    def without_zeros(self, scenario: AttackScenario, model_order: int, zeros: Sequence[complex]) -> Swing:
        """Return the swing of a source that grows towards these complex frequencies, so that it cancels zeros there."""
        swing = self.swing(scenario, model_order)
        if not zeros:
            return swing
        omega = self.band(scenario.condition, model_order).band.omega
        return self._worst_circuits(swing.readings * zero_cancelling(omega, zeros), scenario.condition, model_order)

    def bytes_per_source(self, condition: int, model_order: int) -> int:
        """Return the memory that one source's readings over the band take."""
        n_readings = self.wiring(condition).circuits.shape[1]
        return 16 * n_readings * len(self.band(condition, model_order).band.transfers)

    def _worst_circuits(self, readings: np.ndarray, condition: int, model_order: int) -> Swing:
        """Return the swing with these readings, without the circuits that cannot be the worst.

        By Cauchy and Schwarz, those are sure to stay below the leading circuits' mean at every frequency.
        """
        band, panels = self.band(condition, model_order)
        damage = self.wiring(condition).damage
        parts = damage @ readings.view(float)  # real and imaginary, side by side
        squared_lengths = np.einsum("ij,ij->i", parts, parts)
        leading = np.empty(0, int)
        if len(parts):
            leading = np.argpartition(-squared_lengths, min(LEADING, len(parts)) - 1)[:LEADING]
        of_leading = panels.squares(band.curves(parts[leading].view(complex), metered=False), BELOW)
        least_mean = of_leading.coefficients.sum(axis=0).min(axis=1) / LEADING
        rows = np.union1d(leading, np.flatnonzero(squared_lengths > (least_mean / panels.reach).min()))

        values = seen(damage[rows], readings)
        is_swung = values.any(axis=1)
        circuits = band.curves(values[is_swung], metered=False)
        return Swing(readings, rows[is_swung], circuits, panels.squares(circuits, ABOVE))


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
    """Return the channels' common zero near an angular frequency, if they have one, by Gauss-Newton steps.

    ``readings_at`` solves the full equations at some frequencies, and the other arguments are rows over its readings.
    """
    omega = complex(guess)
    for _ in range(MOST_STEPS):
        here, above = readings_at(np.array([omega, omega * (1 + SPACING)])).T
        slope = (above - here) / SPACING
        heard = channels @ here
        heard_slope = channels @ slope
        if not heard_slope.any():
            return None
        step = -np.vdot(heard_slope, heard) / np.vdot(heard_slope, heard_slope)
        if _vanishes(heard, heard_slope):
            return Zero(omega * (1 + step), is_harmless=_vanishes(damage @ (here + step * slope), damage @ slope))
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

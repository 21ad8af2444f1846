"""The response of the whole grid to a source, at a few tones or over all bands."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.model import ABSORBED
from gridsec.dynamics.transfer import Transfer
from gridsec.impact.engine import AttackScenario
from gridsec.impact.forced.interpolation import Band, Curves, random_mixtures
from gridsec.impact.forced.panels import ABOVE, BELOW, Panels, Squares
from gridsec.impact.forced.wiring import Drive, ForcedTerms, Wiring, seen
from gridsec.runtime.caches import cached_method

KEPT_READINGS = 12_000
"""The readings of the kept operating conditions add up to this: all of a small grid's, and two of a large one's."""

KEPT_BYTES = 100e6
"""The memory for the swings of the latest attack scenarios."""

LEADING = 4
"""The mean square of so many circuits shows that most others cannot be the worst."""


class PanelledBand(NamedTuple):
    """The interpolation over the band, with the panels on which a bound starts."""

    band: Band
    panels: Panels


class Swing(NamedTuple):
    """What 1 at each input of a source does over the bands."""

    readings: np.ndarray
    """Over (reading, input, transfer of the band)."""
    rows: np.ndarray
    """The rows of the wiring's damage that can be the worst."""
    circuits: Curves
    """The responses of those rows. They have an axis for the inputs if there are several."""
    damage: Squares | None
    """With one input, the squares of those responses on the band's panels."""


class Responses:
    """Solves the full equations, and keeps what the attack scenarios share.

    Attributes
    ----------
    exposure
        The gain with which a source enters at each bus.
    inputs, gains
        Over (bus, kind of injection): the model's input through which a source enters, and the gain there.
    refined_orders
        The model order to start from, for each attack scenario on which a lower one has proved too coarse.
    """

    def __init__(self, conditions: OperatingConditions, exposure: np.ndarray, terms: ForcedTerms) -> None:
        self.conditions = copy(conditions)
        self.exposure = exposure
        self.terms = terms
        self.inputs = np.column_stack([conditions.intact.inputs[injection] for injection in terms.injections])
        self.gains = exposure[:, None] * (self.inputs != ABSORBED)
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
        low, high = 2 * np.pi * np.array([self.terms.bands[0][0], self.terms.bands[-1][1]])
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
        is_stiff = any(model.is_stiff(3j * omega) for omega in decades)  # 3 is well within each decade
        return Wiring(self.terms, model.network, reads_flows=is_stiff)

    def _build_band(self, condition: int, model_order: int) -> PanelledBand:
        transfer_at = partial(self.transfer, condition)
        visible = np.flatnonzero(~np.isnan(self.terms.weight))
        wiring = self.wiring(condition)
        inputs = self.inputs[visible][self.inputs[visible] != ABSORBED]
        sample = random_mixtures(transfer_at, wiring.fitted_flows, visible, wiring.fitted_voltages, inputs)
        band = Band(transfer_at, sample, self.terms.bands, model_order)
        return PanelledBand(band, Panels(band, band.edges))

    # One source at a few tones

    def at_buses(self, buses: np.ndarray) -> np.ndarray:
        """Return the gain at each of the model's inputs, over (model's input, bus, kind of injection)."""
        gains = self.gains[buses]
        columns = np.zeros((self.conditions.intact.n_inputs, *gains.shape))
        columns[self.inputs[buses], *np.indices(gains.shape)] = gains
        return columns

    def sources(self, attacked: Sequence[int]) -> np.ndarray:
        """Return a column for each input of an attack on these buses, with its gain at each of the model's inputs."""
        columns = self.at_buses(np.sort(attacked))
        return columns.reshape(len(columns), -1) if self.terms.independent else columns.sum(axis=1)

    def exactly(self, scenario: AttackScenario, omega: np.ndarray) -> np.ndarray:
        """Return the readings over (reading, input, frequency), from a solve of the full equations at each."""
        transfers = [self.transfer(scenario.condition, each) for each in omega]
        return self._solve(transfers, self.sources(scenario.attacked), scenario.condition).T

    def use(self, scenario: AttackScenario, readings: np.ndarray, drive: Drive) -> np.ndarray:
        """Return the share of each bus's alarm, and then of a source's limit, that tones with these readings use."""
        return self.wiring(scenario.condition).use(readings, drive, over_band=lambda: self.swing(scenario, 0).readings)

    def _solve(self, transfers: Sequence[Transfer], sources: np.ndarray, condition: int) -> np.ndarray:
        """Return the readings over (transfer, source, reading)."""
        solved = np.array([transfer.respond(sources).T for transfer in transfers])
        if self.wiring(condition).reads_flows:  # no terms are left by which to tell a flow of 0 from rounding noise
            model = self.conditions[condition]
            for source, gains in enumerate(sources.T):
                idle_ends = np.repeat(~model.carrying(np.flatnonzero(gains[self.inputs].any(axis=1))), 2)
                solved[:, source, model.n_readings + np.flatnonzero(idle_ends)] = 0
        return solved

    # Sources over the whole band

    def swings(self, sources: np.ndarray, condition: int, model_order: int) -> list[Swing]:
        """Return the swing of each column of gains, as a source with one input."""
        solved = self._solve(self.band(condition, model_order).band.transfers, sources, condition)
        by_source = solved.transpose(1, 2, 0)[:, :, None]
        return [self.swing_of(np.ascontiguousarray(readings), condition, model_order) for readings in by_source]

    def swing(self, scenario: AttackScenario, model_order: int) -> Swing:
        """Return the swing of one attack scenario. The latest ones are kept."""
        kept = self._swings
        swing = kept.pop((scenario, model_order), None)
        if swing is None:
            transfers = self.band(scenario.condition, model_order).band.transfers
            solved = self._solve(transfers, self.sources(scenario.attacked), scenario.condition)
            swing = self.swing_of(np.ascontiguousarray(solved.T), scenario.condition, model_order)
        of_circuits = swing.circuits.values.nbytes if swing.damage is None else 3 * swing.damage.plain.nbytes
        while len(kept) * (swing.readings.nbytes + of_circuits) > KEPT_BYTES:
            del kept[next(iter(kept))]
        kept[scenario, model_order] = swing
        return swing

    def swing_of(self, readings: np.ndarray, condition: int, model_order: int) -> Swing:
        """Return the swing with these readings, over (reading, input, transfer of the band)."""
        band, panels = self.band(condition, model_order)
        damage = self.wiring(condition).damage
        if readings.shape[1] > 1:  # a mix of the inputs may cancel on the leading circuits, so any can be the worst
            values = seen(damage, readings)
            rows = np.flatnonzero(values.any(axis=(1, 2)))
            return Swing(readings, rows, band.curves(values[rows]), None)
        rows = self._worst_circuits(readings[:, 0], condition, model_order)
        values = seen(damage[rows], readings[:, 0])
        is_swung = values.any(axis=1)
        circuits = band.curves(values[is_swung])
        return Swing(readings, rows[is_swung], circuits, panels.squares(circuits, ABOVE))

    def bytes_per_source(self, condition: int, model_order: int) -> int:
        """Return the memory that one source's readings over the band take."""
        n_readings = self.wiring(condition).circuits.shape[1]
        return 16 * n_readings * len(self.band(condition, model_order).band.transfers)

    def _worst_circuits(self, readings: np.ndarray, condition: int, model_order: int) -> np.ndarray:
        """Return the rows of the damage that can be the worst under one input, which has these readings.

        By Cauchy and Schwarz, the others are sure to stay below the leading circuits' mean at every frequency.
        """
        band, panels = self.band(condition, model_order)
        damage = self.wiring(condition).damage
        parts = damage @ readings.view(float)  # real and imaginary, side by side
        squared_lengths = np.einsum("ij,ij->i", parts, parts)
        leading = np.empty(0, int)
        if len(parts):
            leading = np.argpartition(-squared_lengths, min(LEADING, len(parts)) - 1)[:LEADING]
        of_leading = panels.squares(band.curves(parts[leading].view(complex)), BELOW)
        least_mean = of_leading.coefficients.sum(axis=0).min(axis=1) / LEADING
        return np.union1d(leading, np.flatnonzero(squared_lengths > (least_mean / panels.reach).min()))

"""The response of the whole grid to any case, over the band."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gridsec.dynamics.states import States
from gridsec.dynamics.transfer import Transfer
from gridsec.impact.cases import Case
from gridsec.impact.oscillation.band import Band, Curves
from gridsec.impact.oscillation.panels import Panels, Squares
from gridsec.impact.oscillation.terms import OscillationTerms
from gridsec.impact.oscillation.wiring import Wiring, seen
from gridsec.impact.oscillation.zeros import zero_cancelling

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

    def __init__(self, states: States, exposure: np.ndarray, terms: OscillationTerms) -> None:
        self.states, self.exposure, self.terms = copy(states), exposure, terms
        self.stop: Callable[[], bool] = lambda: False
        self.distrusted: dict[Case, int] = {}
        """The richness of each case on which the first interpolation has misled."""
        room = max(2, 12_000 // states.intact.n_readings)
        self.wiring = lru_cache(room)(self._wiring)
        self.band = lru_cache(room)(self._band)
        self._swings: dict[tuple[Case, int], Swing] = {}

    def _wiring(self, state: int) -> Wiring:
        model = self.states[state]
        low, high = 2 * np.pi * np.array(self.terms.band)
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
        is_stiff = any(model.is_stiff(3j * omega) for omega in decades)
        return Wiring(self.terms, model.network, reads_flows=is_stiff)

    def transfer(self, state: int, omega: complex) -> Transfer:
        """Return the response at this angular frequency, with the readings that the state's wiring acts on."""
        transfer = self.states[state].transfer(1j * omega)
        return transfer.also_reading(self.terms.circuits) if self.wiring(state).reads_flows else transfer

    def _solve(self, transfers: Sequence[Transfer], power: np.ndarray, state: int) -> np.ndarray:
        """Return the readings over (transfer, column of ``power``, reading)."""
        solved = np.array([transfer.respond(power).T for transfer in transfers])
        if self.wiring(state).reads_flows:  # no terms are left by which to tell a flow of 0 from rounding noise
            model = self.states[state]
            for column, gains in enumerate(power.T):
                idle_ends = np.repeat(~model.carrying(np.flatnonzero(gains)), 2)
                solved[:, column, model.n_readings + np.flatnonzero(idle_ends)] = 0
        return solved

    def _band(self, state: int, richness: int) -> tuple[Band, Panels]:
        visible = np.flatnonzero(~np.isnan(self.terms.weight))
        band = Band(partial(self.transfer, state), self.wiring(state).flows, visible, self.terms.band, richness)
        return band, Panels(band, band.edges)

    def power(self, sets: Sequence[Sequence[int]] | np.ndarray) -> np.ndarray:
        """A column for each attack set: the gain with which its source enters at each of the model's inputs."""
        buses = np.array(sets)
        power = np.zeros((self.states.intact.n_inputs, len(buses)))
        power[buses.T, np.arange(len(buses))] = self.exposure[buses.T]
        return power

    def exactly(self, case: Case, omega: np.ndarray) -> np.ndarray:
        """The readings at these frequencies, each from a solve of its own."""
        transfers = [self.transfer(case.state, each) for each in omega]
        return self._solve(transfers, self.power([case.attacked]), case.state)[:, 0].T

    def use(self, case: Case, readings: np.ndarray, omega: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
        """Return the share of each bus's alarm, and then of the source's limit, that these tones of a case use."""
        return self.wiring(case.state).use(readings, omega, mean_square, lambda: self.swing(case, 0).readings)

    def swings(self, power: np.ndarray, state: int, richness: int) -> list[Swing]:
        """One for each column."""
        solved = self._solve(self.band(state, richness)[0].transfers, power, state)
        return [self._worst_circuits(np.ascontiguousarray(each), state, richness) for each in solved.transpose(1, 2, 0)]

    def swing(self, case: Case, richness: int) -> Swing:
        """That of one case."""
        kept = self._swings
        swing = kept.pop((case, richness), None) or self.swings(self.power([case.attacked]), case.state, richness)[0]
        while len(kept) * (swing.readings.nbytes + 3 * swing.harm.plain.nbytes) > KEPT_BYTES:
            del kept[next(iter(kept))]
        kept[case, richness] = swing
        return swing

    def without_zeros(self, case: Case, richness: int, zeros: Sequence[complex]) -> Swing:
        """Return the swing of a source that grows towards these complex frequencies, so that it cancels zeros there."""
        swing = self.swing(case, richness)
        if not zeros:
            return swing
        omega = self.band(case.state, richness)[0].omega
        return self._worst_circuits(swing.readings * zero_cancelling(omega, zeros), case.state, richness)

    def size(self, state: int, richness: int) -> int:
        """The bytes of one case's readings."""
        return 16 * self.wiring(state).circuits.shape[1] * len(self.band(state, richness)[0].transfers)

    def _worst_circuits(self, readings: np.ndarray, state: int, richness: int) -> Swing:
        """Drop each circuit that stays below the leading ones' mean at every frequency, by Cauchy and Schwarz."""
        band, panels = self.band(state, richness)
        damage = self.wiring(state).damage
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

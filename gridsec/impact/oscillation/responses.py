"""The response of the whole grid to any case, over the band."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsec.dynamics.states import States
from gridsec.impact.cases import Case
from gridsec.impact.oscillation.band import Band, Curves
from gridsec.impact.oscillation.panels import Panels, Squares
from gridsec.impact.oscillation.terms import OscillationTerms
from gridsec.impact.oscillation.wiring import Wiring, seen

KEPT_BYTES = 100e6
"""For the responses of the latest cases."""

FAINT = 1e-6
"""Where no circuit swings more than this, all may be rounding noise."""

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
        self.wiring = lru_cache(room)(lambda state: Wiring(terms, self.states[state].network))
        self.band = lru_cache(room)(self._band)
        self._swings: dict[tuple[Case, int], Swing] = {}

    def _band(self, state: int, richness: int) -> tuple[Band, Panels]:
        visible = np.flatnonzero(~np.isnan(self.terms.weight))
        band = Band(self.states[state], self.wiring(state).flows, visible, self.terms.band, richness)
        return band, Panels(band, band.edges)

    def power(self, sets: Sequence[Sequence[int]] | np.ndarray) -> np.ndarray:
        """A column for each attack set: the gain with which its source enters at each of the model's inputs."""
        buses = np.array(sets)
        power = np.zeros((self.states.intact.n_inputs, len(buses)))
        power[buses.T, np.arange(len(buses))] = self.exposure[buses.T]
        return power

    def exactly(self, case: Case, omega: np.ndarray) -> np.ndarray:
        """The readings at these frequencies, each from a solve of its own."""
        model, power = self.states[case.state], self.power([case.attacked])
        return np.hstack([model.transfer(1j * each).respond(power) for each in omega])

    def swings(self, power: np.ndarray, state: int, richness: int) -> list[Swing]:
        """One for each column."""
        band, panels = self.band(state, richness)
        solved = np.array([transfer.respond(power).T for transfer in band.transfers])
        return [
            self._worst_circuits(np.ascontiguousarray(each), state, band, panels) for each in solved.transpose(1, 2, 0)
        ]

    def swing(self, case: Case, richness: int) -> Swing:
        """That of one case."""
        kept = self._swings
        swing = kept.pop((case, richness), None) or self.swings(self.power([case.attacked]), case.state, richness)[0]
        while len(kept) * (swing.readings.nbytes + 3 * swing.harm.plain.nbytes) > KEPT_BYTES:
            del kept[next(iter(kept))]
        kept[case, richness] = swing
        return swing

    def size(self, state: int, richness: int) -> int:
        """The bytes of one case's readings."""
        return 16 * self.states.intact.n_readings * len(self.band(state, richness)[0].transfers)

    def _worst_circuits(self, readings: np.ndarray, state: int, band: Band, panels: Panels) -> Swing:
        """Drop each circuit that stays below the leading ones' mean at every frequency, by Cauchy and Schwarz."""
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
        values = parts[rows].view(complex)
        if lengths.max(initial=0) < FAINT**2:
            values = seen(damage[rows], readings)
        harmed = values.any(axis=1)
        circuits = band.curves(values[harmed], False)
        return Swing(readings, rows[harmed], circuits, panels.squares(circuits, 1))

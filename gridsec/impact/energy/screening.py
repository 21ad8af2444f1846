"""A cheap upper bound for every case, with no model of any."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gridsec.impact.cases import remainders
from gridsec.impact.energy.certificates import MOST_MONITORS, Spectra, certify, most_telling
from gridsec.impact.energy.estimate import Estimate
from gridsec.impact.energy.plants import Plants
from gridsec.impact.energy.spectra import Responses, axis_for
from gridsec.runtime.clock import OutOfTimeError

BLOCK_VALUES = 60_000
"""The attack sets of one block, times the points. That keeps a block in the processor's cache, and a step short."""

PILOT, LOOSE = 16, 5.0
"""Where the alarms are very keen, no filter fits closely enough. So many sets show whether the certificates all stay so
many times above the level, and then the plain estimate does better."""


class Screen:
    """That of attacks at some buses, in one state of the grid."""

    def __init__(self, plants: Plants, state: int, buses: np.ndarray) -> None:
        self._plants, self._island = plants, plants.states[state].network.island
        axis = axis_for(plants, state, buses)
        self._responses = None if axis is None else Responses(plants, state, buses, axis)
        self._estimate: Callable[..., Estimate] = lru_cache(64)(Estimate.of)

    def bounds(self, sets: np.ndarray, monitors: tuple[int, ...], lost: int, level: float) -> np.ndarray:
        """One for each row of attacked buses. Those that the time or the grid's sharp modes forbid are infinite."""
        bounds, responses, terms = np.full(len(sets), np.inf), self._responses, self._plants.terms
        if responses is None:
            return bounds
        island = self._island[sets[:, 0]]
        is_simple = (self._island[sets] == island[:, None]).all(axis=1) & (sets.shape[1] == 1 or not terms.independent)
        size = max(16, BLOCK_VALUES // len(responses.axis.s))
        try:
            for number in np.unique(island[is_simple]):
                rows = np.flatnonzero(is_simple & (island == number))
                inside = [bus for bus in monitors if self._island[bus] == number]
                pilot = rows[:: -(-len(rows) // PILOT)]
                bounds[pilot] = self._certified(responses, sets[pilot], inside, lost, level)
                if len(rest := np.setdiff1d(rows, pilot)) and (
                    lost or not level or bounds[pilot].min() < LOOSE * level
                ):
                    for block in np.array_split(rest, -(-len(rest) // size)):
                        bounds[block] = self._certified(responses, sets[block], inside, lost, level)
            if not is_simple.all() or (not lost and np.median(bounds) > LOOSE * level):
                estimates = (self._estimate(responses, terms, left) for left in remainders(monitors, lost))
                bounds = np.minimum(bounds, np.max([each.bounds(sets) for each in estimates], axis=0))
        except OutOfTimeError:
            pass
        return bounds

    def _certified(
        self, responses: Responses, sets: np.ndarray, monitors: list[int], lost: int, level: float
    ) -> np.ndarray:
        """Of ``lost`` + 1 groups of the monitors, one is left whole."""
        terms, number = self._plants.terms, self._island[sets[0, 0]]
        damage, (heard, drift) = responses.damage(sets), responses.heard(sets, monitors)
        drifts, counts = responses.model.drifts[number], np.nansum(terms.weight[self._island == number]) > 0
        order, bounds = most_telling(damage, heard, MOST_MONITORS * (lost + 1)), np.zeros(len(sets))
        for first in range(lost + 1):
            group = np.arange(len(sets))[:, None], order[:, first :: lost + 1]
            residues = drift[group] if drifts and terms.sensor.sees_drift else None
            spectra = Spectra(damage, heard[group], residues, bool(drifts and counts and terms.damage.sees_drift))
            bounds = np.maximum(bounds, certify(responses.axis, spectra, level, self._plants.stop))
        return bounds

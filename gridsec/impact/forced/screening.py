"""All cases at once, from two tables that no set of monitors changes.

One holds the most that each bus's source does to any circuit. The other holds what a PMU reads of every source, which
takes one solve with the transpose for each channel. Their ratio ranks the cases, and with a few channels bounds them.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gridsec.dynamics.channels import meter
from gridsec.impact.forced.interpolation import Curves
from gridsec.impact.forced.responses import Responses
from gridsec.impact.forced.wiring import FAINT
from gridsec.runtime.deadline import time_is_up
from gridsec.runtime.workers import Mapper

KEPT_BYTES = 300e6
"""For how loud each source is at the latest PMUs. Half as much is for all that they read."""

BLOCK = 1024
"""Attack sets at a time, to bound the memory."""

SOURCES_IN_TASK, SOURCES_AT_ONCE, SOLVED_BYTES = 64, 16, 50e6
"""Fewer are solved at once where their responses would take more room than that."""

RANKED_POINTS = [0, 4]
"""Those of each panel at which tones are tried."""

RANGES = 6
"""The band is cut into so many, and each case is bounded by the channel that hears it best in each."""

STEPS = 12
"""Of the search for those channels' multipliers. Any multipliers give a true bound."""


def _envelopes(responses: Responses, task: tuple[int, np.ndarray]) -> np.ndarray:
    """For each of these buses, the largest of any circuit's coefficients."""
    condition, buses = task
    found = []
    size = int(np.clip(SOLVED_BYTES // responses.size(condition, 0), 1, SOURCES_AT_ONCE))
    for start in range(0, len(buses), size):
        swings = responses.swings(responses.power(buses[start : start + size, None]), condition, 0)
        found += [
            [swing.harm.plain.max(axis=0, initial=0), swing.harm.coefficients.max(axis=0, initial=0)]
            for swing in swings
        ]
        if time_is_up():
            break
    return np.array(found)


class Survey:
    """That of one state of the grid."""

    def __init__(self, responses: Responses, condition: int) -> None:
        self._responses, self._condition, self._wiring = responses, condition, responses.wiring(condition)
        self._band, self._panels = responses.band(condition, 0)
        n, (n_panels, n_points) = len(responses.exposure), self._panels.omega.shape
        self._ranked = (np.arange(n_panels)[:, None] * n_points + RANKED_POINTS).ravel()
        self._ranked = np.append(self._ranked, n_panels * n_points - 1)
        self._envelope = np.full((n, n_panels, n_points), np.inf)
        self._envelope[responses.exposure == 0] = 0
        # Until it is known, a source is taken to swing some circuit by its own size.
        guess = responses.exposure * np.sqrt(np.nanmax(responses.terms.weight))
        self._swings = np.outer(guess, np.ones(len(self._ranked))).astype(np.float32)
        self._read = lru_cache(max(2, int(KEPT_BYTES / 2 / (80 * n * len(self._band.transfers)))))(self._new_read)
        self._loudness = lru_cache(max(2, int(KEPT_BYTES / self._swings.nbytes)))(
            lambda bus: self._loudest(self._read(bus), bus)
        )

    def _new_read(self, bus: int) -> np.ndarray:
        """What the bus's channels read of each bus's source: an array (source, channel, transfer)."""
        rows, exposure = self._wiring.channels[self._wiring.of([bus])].toarray(), self._responses.exposure
        read = np.array([transfer.transposed(rows)[: len(exposure)] for transfer in self._band.transfers])
        return np.multiply(read.transpose(1, 2, 0), exposure[:, None, None], order="C")

    def _loudest(self, read: np.ndarray, bus: int) -> np.ndarray:
        """The largest share of an alarm, over (source, tone)."""
        cardinals = self._panels.cardinals[:, self._ranked]
        values = read[:, :, : len(cardinals)].astype(np.complex64).reshape(-1, len(cardinals))
        heard = np.abs(values @ cardinals.astype(np.complex64)).reshape(*read.shape[:2], len(self._ranked))
        heard[:, self._wiring.metered[self._wiring.of([bus])]] *= self._panels.meter.ravel()[self._ranked]
        return heard.max(axis=1, initial=0)

    def scores(self, sets: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """The damage of each set's best tone; for several buses, as if they all swung the same circuit."""
        result, size = np.zeros(len(sets)), len(sets) if sets.shape[1] == 1 else BLOCK
        for start in range(0, len(sets), size):
            block = sets[start : start + size]
            loudest = np.zeros((lost + 1, len(block), len(self._ranked)), dtype=np.float32)
            for bus in monitors:
                if time_is_up():
                    return result
                heard = (
                    self._loudness(bus)[block[:, 0]]
                    if sets.shape[1] == 1
                    else self._loudest(self._read(bus)[block].sum(axis=1), bus)
                )
                for place in loudest:
                    place[:], heard = np.maximum(place, heard), np.minimum(place, heard)
            floor = max(1 / self._responses.terms.source_mw, 1e-30)
            result[start : start + size] = (self._swings[block].sum(axis=1) / np.maximum(loudest[-1], floor)).max(
                axis=1
            )
        return result

    def bounds(self, sets: np.ndarray, monitors: Sequence[int], lost: int, workers: Mapper) -> np.ndarray:
        """An upper bound for each set. Of ``lost`` + 1 groups of the monitors, one is left whole."""
        self._complete(np.unique(sets), workers)
        result, size = np.full(len(sets), np.inf), 16 * BLOCK
        for start in range(0, len(sets), size):
            block = sets[start : start + size]
            if not time_is_up():
                groups = [monitors[first :: lost + 1] for first in range(lost + 1)]
                result[start : start + size] = np.max([self._bounds(block, group) for group in groups], axis=0)
        return result

    def _complete(self, buses: np.ndarray, workers: Mapper) -> None:
        lacking, size = buses[self._envelope[buses, 0, 0] == np.inf], SOURCES_IN_TASK
        tasks = [(self._condition, lacking[start : start + size]) for start in range(0, len(lacking), size)]
        for (_, block), found in zip(tasks, workers.map(_envelopes, tasks, time_is_up), strict=False):
            self._envelope[block[: len(found)]] = found[:, 1]
            self._swings[block[: len(found)]] = np.sqrt(found[:, 0].reshape(len(found), -1)[:, self._ranked])

    def _keenest(self, sets: np.ndarray, monitors: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """For each set and range: that channel's values at the transfers, and whether it is a meter."""
        band, every = self._band, np.arange(len(sets))
        order = np.array_split(np.argsort(band.nodes), min(RANGES, len(band.nodes)))
        values = np.zeros((len(sets), len(order), len(band.transfers)), dtype=complex)
        metered, best = np.zeros(values.shape[:2], dtype=bool), np.zeros(values.shape[:2])
        for bus in monitors:
            meters = self._wiring.metered[self._wiring.of([bus])]
            if time_is_up() or not len(meters):
                continue
            read = self._read(bus)[sets].sum(axis=1)
            heard = np.abs(read[:, :, : len(band.nodes)])
            heard[:, meters] *= np.abs(meter(1j * band.nodes))
            for column, nodes in enumerate(order):
                least = heard[:, :, nodes].min(axis=2)
                channel = least.argmax(axis=1)
                better = np.flatnonzero(least[every, channel] > best[:, column])
                best[better, column] = least[better, channel[better]]
                values[better, column], metered[better, column] = read[better, channel[better]], meters[channel[better]]
        return values, metered

    def _bounds(self, sets: np.ndarray, monitors: Sequence[int]) -> np.ndarray:
        values, metered = self._keenest(sets, monitors)
        result, source = np.full(len(sets), np.inf), self._responses.terms.source_mw**-2
        for start in range(0, len(sets), BLOCK // 8):
            block = slice(start, start + BLOCK // 8)
            if time_is_up():
                break
            curves: Curves = self._band.curves(values[block].reshape(-1, values.shape[2]), metered[block].ravel())
            heard = self._panels.squares(curves, -1).coefficients.reshape(*metered[block].shape, -1)
            # Rounding can leave a smooth trace of a flow that is truly 0, and that must not bound anything.
            size = self._responses.exposure[sets[block]].sum(axis=1, keepdims=True)
            trace = FAINT * size / self._wiring.lowest_unmetered_alarm
            heard = heard - np.where(metered[block], 0, trace**2)[:, :, None]
            heard = np.pad(heard, ((0, 0), (0, int(source > 0)), (0, 0)), constant_values=source)
            # |Σ H|² ≤ n Σ |H|², which unlike the square of a sum holds for the coefficients too.
            harm = sets.shape[1] * self._envelope[sets[block]].sum(axis=1).reshape(len(heard), -1)
            known = np.isfinite(harm[:, 0])
            result[block][known] = np.sqrt(_least_cover(harm[known], heard[known]))
        return result


def _least_cover(harm: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """For each case, a small Σ w with w·heard ≥ harm in every column, by multiplicative updates."""
    w, stress = np.full(heard.shape[:2], 1 / heard.shape[1]), np.ones_like(harm)
    best, positive, tiny = np.full(len(harm), np.inf), np.maximum(heard, 0), 1e-100
    for _ in range(STEPS):
        covered = np.einsum("sc,scj->sj", w, heard)
        ratio = harm / np.maximum(covered, tiny)
        best = np.minimum(
            best, np.where(covered.min(axis=1, initial=np.inf) > tiny, w.sum(axis=1) * ratio.max(axis=1), np.inf)
        )
        covered = np.einsum("sc,scj->sj", w, positive) + tiny
        stress *= (harm + tiny) / covered
        stress /= stress.sum(axis=1, keepdims=True)
        w = w * np.einsum("scj,sj->sc", positive, stress / covered) + tiny
    return best

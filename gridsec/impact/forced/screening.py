"""A score and a cheap upper bound for all attack sets at once, from :mod:`.tables` that no set of monitors changes.

The *envelope* holds the most that each bus's source does to any circuit. Its ratio to what the PMUs read of the source
ranks the attack sets. With multipliers on the few channels that read most, it also bounds the impact, as in
:mod:`.bounds`.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from gridsec.dynamics.channels import meter
from gridsec.dynamics.sweep import SIDE_BY_SIDE
from gridsec.impact.forced.envelopes import Envelopes
from gridsec.impact.forced.interpolation import ANGLE
from gridsec.impact.forced.loudness import Loudness, undetected
from gridsec.impact.forced.panels import BELOW, on_quarters, squared_coefficients
from gridsec.impact.forced.tables import Tables
from gridsec.runtime.caches import cached_method
from gridsec.runtime.deadline import time_is_up

STEPS = 12
"""The steps of the search for those channels' multipliers. Any multipliers give a true bound."""

KEPT_BYTES = 300e6
"""The memory for how loud each source is at the latest PMUs. Half as much again is for all that they read."""

SCORED_AT_ONCE = 1024
"""How many attack sets of several buses are scored at a time, to bound the memory."""

BOUNDED_AT_ONCE = 32
"""How many attack sets are bounded on the panels at a time, so that they stay in the processor's cache."""


def kept_readings(tables: Tables) -> int:
    """Return for how many PMUs the result of :meth:`Tables.read_by_pmu` may be kept."""
    channels_of_a_pmu = max(len(tables.wiring.bus) / len(tables.gains), 5)
    n_bytes = 8 * channels_of_a_pmu * tables.gains[tables.scored].size * len(tables.panels.ranked)
    return max(2, int(KEPT_BYTES / 2 / n_bytes))


class Screening:
    """The scores and the bounds of attack sets that have one input."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._wiring = tables.wiring
        self._band = tables.band
        self._panels = tables.panels
        self._source_mw = tables.terms.source_mw
        self._read = cached_method(tables.read_by_pmu, kept_readings(tables))
        self._loudness = Loudness(tables.wiring, (len(tables.panels.ranked), len(tables.scored)), KEPT_BYTES)

    # Scores

    def scores(self, sets: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """Return the damage of each attack set's best tone. Several buses count as if they swung the same circuit."""
        scores = np.zeros(len(sets))
        numbers, places = self._tables.scored_sets(sets)
        swings = self._tables.swings[:, :, 0]
        if sets.shape[1] == 1:
            by_monitor = self._loudness.at(monitors, self._listen)
            if by_monitor is not None:
                scores[numbers] = undetected(swings, by_monitor, lost, self._source_mw).max(axis=0)[places[:, 0]]
            return scores
        for start in range(0, len(numbers), SCORED_AT_ONCE):
            block = places[start : start + SCORED_AT_ONCE].T
            by_monitor = []
            for monitor in monitors:
                if time_is_up():
                    return scores
                by_monitor.append(np.abs(self._read(monitor)[:, :, block, 0].sum(axis=2)).max(axis=1, initial=0))
            by_tone = undetected(swings[:, block].sum(axis=1), by_monitor, lost, self._source_mw)
            scores[numbers[start : start + SCORED_AT_ONCE]] = by_tone.max(axis=0)
        return scores

    def _listen(self, channels: np.ndarray) -> np.ndarray:
        return np.abs(self._tables.at_ranked_points(channels)[..., 0])

    # Bounds

    def bounds_against(
        self, sets: np.ndarray, envelopes: Envelopes, monitors: Sequence[int], level: float
    ) -> np.ndarray:
        """Return an upper bound on each attack set's impact. One that is below the level is made no closer.

        The envelopes are over (attack set, bus of the set).
        """
        read, picks = self._most_sensitive(sets, self._wiring.channels_at(monitors))
        own_limit = self._source_mw**-2
        bounds = np.full(len(sets), np.inf)
        for start in range(0, len(sets), BOUNDED_AT_ONCE):
            if time_is_up():
                break
            block = slice(start, start + BOUNDED_AT_ONCE)
            damage = squared_coefficients(envelopes.sizes[block, :, 0].sum(axis=1))
            damage = damage.reshape(len(damage), -1)
            curves = self._band.curves(read[block].reshape(-1, read.shape[2]), self._wiring.kind[picks[block]].ravel())
            heard = self._panels.squares(curves, BELOW).coefficients.reshape(*picks[block].shape, damage.shape[1])
            size = self._tables.gains[sets[block]].sum(axis=1)
            heard *= np.maximum(1 - self._tables.faint_share(picks[block], size, read[block]) ** 2, 0)[:, :, None]
            if own_limit > 0:
                heard = np.pad(heard, ((0, 0), (0, 1), (0, 0)), constant_values=own_limit)
            if not heard.shape[1]:
                continue
            squares = _least_cover(damage, heard, level**2)
            failed = np.flatnonzero(squares > level**2)
            if len(failed):  # at a notch, the coefficients lie far below the values
                closer = _least_cover(on_quarters(damage[failed]), on_quarters(heard[failed]), level**2)
                squares[failed] = np.minimum(squares[failed], closer)
            bounds[block] = np.sqrt(squares)
        return bounds

    def _most_sensitive(self, sets: np.ndarray, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pick, for each attack set and range of the band, the channel whose faintest reading there is loudest.

        Return its readings over (attack set, range, transfer), and its number over (attack set, range).
        """
        band = self._band
        ranges = self._tables.ranges if len(channels) else []
        buses, places = np.unique(sets, return_inverse=True)
        places = places.reshape(sets.shape)
        every_set = np.arange(len(sets))
        picked = np.zeros((len(sets), len(ranges), len(band.omega)), dtype=complex)
        picks = np.zeros((len(sets), len(ranges)), dtype=int)
        loudest = np.zeros((len(sets), len(ranges)))
        for start in range(0, len(channels), SIDE_BY_SIDE):
            if time_is_up():
                break
            some = channels[start : start + SIDE_BY_SIDE]
            read = self._tables.read(some, buses)[..., 0]
            if not np.array_equal(places, every_set[:, None]):
                read = read[:, :, places.T].sum(axis=2)
            gain = np.where(self._wiring.kind[some] == ANGLE, np.abs(meter(1j * band.nodes))[:, None], 1)
            for number, nodes in enumerate(ranges):
                faintest = reduce(np.minimum, (np.abs(read[node]) * gain[node, :, None] for node in nodes))
                channel = faintest.argmax(axis=0)
                better = np.flatnonzero(faintest[channel, every_set] > loudest[:, number])
                channel = channel[better]
                loudest[better, number] = faintest[channel, better]
                picked[better, number] = read[:, channel, better].T
                picks[better, number] = some[channel]
        return picked, picks


def _least_cover(damage: np.ndarray, heard: np.ndarray, enough: float) -> np.ndarray:
    """Return, for each attack set s, a small Σ_c w_sc with Σ_c w_sc heard_scj ≥ damage_sj in every column j.

    The multipliers w come from multiplicative updates, which put ever more stress on the columns least covered.
    """
    tiny = 1e-100  # keeps every division finite
    positive = np.maximum(heard, 0)
    multipliers = np.full(heard.shape[:2], 1 / heard.shape[1])
    stress = np.ones_like(damage)
    best = np.full(len(damage), np.inf)
    for _ in range(STEPS):
        covered = np.einsum("sc,scj->sj", multipliers, heard)
        ratio = damage / np.maximum(covered, tiny)
        covers_all = covered.min(axis=1, initial=np.inf) > tiny
        best = np.minimum(best, np.where(covers_all, multipliers.sum(axis=1) * ratio.max(axis=1), np.inf))
        if best.max() <= enough:
            break

        covered = np.einsum("sc,scj->sj", multipliers, positive) + tiny
        stress *= (damage + tiny) / covered
        stress /= stress.sum(axis=1, keepdims=True)
        multipliers = multipliers * np.einsum("scj,sj->sc", positive, stress / covered) + tiny
    return best

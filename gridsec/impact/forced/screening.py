"""A score and a cheap upper bound for all attack sets at once, from two tables that no set of monitors changes.

One table, the *envelope*, holds the most that each bus's source does to any circuit. The other holds what a PMU reads
of every source, which takes one solve with the transpose for each channel. Their ratio ranks the attack sets. With
multipliers on the few channels that hear a source best, it also bounds the impact, as in :mod:`.bounds`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from gridsec.dynamics.channels import meter
from gridsec.impact.forced.interpolation import ANGLE
from gridsec.impact.forced.panels import BELOW
from gridsec.impact.forced.responses import Responses
from gridsec.runtime.caches import cached_method
from gridsec.runtime.deadline import time_is_up
from gridsec.runtime.workers import Mapper

RANGES = 6
"""The bands are cut into so many ranges, and an attack set is bounded by the channel that hears it best in each."""

FEWEST_RANGES = 3
"""One band of several has at least so many ranges."""

STEPS = 12
"""The steps of the search for those channels' multipliers. Any multipliers give a true bound."""

SKETCHED = 8
"""How many random sums stand for the circuits that count, in a score."""

SUM_OVER_LARGEST = 2.5
"""About how much more all circuits swing together, by the root of their squares, than the one that swings most."""

KEPT_BYTES = 300e6
"""The memory for how loud each source is at the latest PMUs. Half as much again is for all that they read."""

SCORED_AT_ONCE = 1024
"""How many attack sets of several buses are scored at a time, to bound the memory."""

MATCHED_AT_ONCE = 16_384
"""How many attack sets are matched with their most sensitive channels at a time, to bound the memory."""

BOUNDED_AT_ONCE = 128
"""How many attack sets are bounded on the panels at a time, to bound the memory."""

SOURCES_IN_TASK = 64
"""How many buses' envelopes a worker finds in one task."""

SOURCES_AT_ONCE = 16
"""How many sources are solved for at a time, unless their readings would take more than ``SOLVED_BYTES``."""

SOLVED_BYTES = 50e6

BoundsAgainst = Callable[[np.ndarray, Sequence[int]], np.ndarray]
"""Takes some attack sets and monitors of which none is lost, and returns an upper bound on each set's impact."""


class Tables:
    """The two tables in one operating condition, each filled as it is needed.

    Attributes
    ----------
    envelope
        Over (bus, kind of injection, panel, point): Bernstein's coefficients of a bound on the squared damage. They are
        infinite until known.
    swings
        The damage over (bus, kind of injection, ranked point). Until it is known, a source is taken to swing a circuit
        by its own size, or by what the :attr:`sketch` shows if that is less and only some circuits count.
    ranges
        The numbers of the nodes in each range.
    """

    def __init__(self, responses: Responses, condition: int) -> None:
        # The engine keeps its tables, so holding the responses themselves would make a reference cycle.
        self._condition = condition
        self._inputs = responses.inputs
        self.gains = responses.gains
        self.terms = responses.terms
        self.wiring = responses.wiring(condition)
        self.band, self.panels = responses.band(condition, 0)

        self.envelope = np.full((*self.gains.shape, *self.panels.omega.shape), np.inf)
        self.envelope[self.gains == 0] = 0
        own_size = self.gains * np.sqrt(self.terms.branch_weight.max())
        self.swings = np.repeat(own_size[:, :, None], len(self.panels.ranked), axis=2).astype(np.float32)

        if not self.terms.branch_weight.all():
            np.minimum(self.swings, np.linalg.norm(self.sketch, axis=2) / SUM_OVER_LARGEST, out=self.swings)

        n_bands = len(self.terms.bands)
        self.ranges: list[np.ndarray] = []
        for band in range(n_bands):
            nodes = np.flatnonzero(self.band.band_at[: len(self.band.nodes)] == band)
            self.ranges += np.array_split(nodes, min(max(RANGES // n_bands, FEWEST_RANGES), len(nodes)))

        channels_of_a_pmu = max(len(self.wiring.bus) / len(self.gains), 5)
        bytes_read = 16 * channels_of_a_pmu * self.gains.size * len(self.band.transfers)
        self.read = cached_method(self._solve_transposed, max(2, int(KEPT_BYTES / 2 / bytes_read)))

    @cached_property
    def sketch(self) -> np.ndarray:
        """Random sums of the circuits that count, over (bus, kind of injection, sum, ranked point).

        Of any mix of sources, they read about as much as all those circuits together. No bound relies on that.
        """
        damage = self.wiring.damage
        rows = np.random.default_rng(0).standard_normal((SKETCHED, damage.shape[0])) @ damage / np.sqrt(SKETCHED)
        transfers = self.band.transfers[: len(self.band.nodes)]
        read = np.zeros((*self.gains.shape, SKETCHED, len(transfers)), dtype=np.complex64)
        for node, transfer in enumerate(transfers):
            read[..., node] = transfer.transposed(rows).take(self._inputs, axis=0) * self.gains[:, :, None]
        return self.at_ranked_points(read)

    def _solve_transposed(self, monitor: int) -> np.ndarray:
        """Return what a PMU's channels read of each bus's source, over (bus, kind of injection, channel, transfer)."""
        channels = self.wiring.channels_at([monitor])
        rows = self.wiring.channels[channels].toarray()
        read = np.zeros((len(self.band.transfers), *self.gains.shape, len(channels)), dtype=complex)
        for at_one, transfer, band in zip(read, self.band.transfers, self.band.band_at, strict=True):
            listens = self.wiring.band[channels] == band
            if listens.all():
                at_one[:] = transfer.transposed(rows).take(self._inputs, axis=0)
            elif listens.any():
                at_one[..., listens] = transfer.transposed(rows[listens]).take(self._inputs, axis=0)
        return np.multiply(np.moveaxis(read, 0, -1), self.gains[:, :, None, None], order="C")

    def metered(self, monitor: int) -> np.ndarray:
        """Return which of a PMU's channels go through the frequency meter."""
        return self.wiring.kind[self.wiring.channels_at([monitor])] == ANGLE

    def at_ranked_points(self, read: np.ndarray) -> np.ndarray:
        """Return readings over (…, transfer) as those over (…, ranked point), in single precision."""
        return self.panels.interpolated(read.astype(np.complex64, copy=False), ranked=True)

    def bounds(
        self, sets: np.ndarray, monitors: Sequence[int], lost: int, workers: Mapper, bounds_against: BoundsAgainst
    ) -> np.ndarray:
        """Return an upper bound on each attack set's impact. It is infinite for those not reached in time."""
        self._find_envelopes(np.unique(sets), workers)
        # Of lost + 1 groups of the monitors, one is left whole.
        groups = [monitors[first :: lost + 1] for first in range(lost + 1)]
        bounds = np.full(len(sets), np.inf)
        for start in range(0, len(sets), MATCHED_AT_ONCE):
            if time_is_up():
                break
            block = slice(start, start + MATCHED_AT_ONCE)
            bounds[block] = np.max([bounds_against(sets[block], group) for group in groups], axis=0)
        return bounds

    def _find_envelopes(self, buses: np.ndarray, workers: Mapper) -> None:
        lacking = buses[np.isinf(self.envelope[buses, :, 0, 0]).any(axis=1)]
        starts = range(0, len(lacking), SOURCES_IN_TASK)
        tasks = [(self._condition, lacking[start : start + SOURCES_IN_TASK]) for start in starts]
        for (_, block), (values, coefficients) in zip(tasks, workers.map(_envelopes, tasks), strict=False):
            reached = block[: len(values)]
            self.envelope[reached] = coefficients
            self.swings[reached] = np.sqrt(values.reshape(*values.shape[:2], -1)[:, :, self.panels.ranked])


class Screening:
    """The scores and the bounds of attack sets that have one input."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._wiring = tables.wiring
        self._band = tables.band
        self._panels = tables.panels
        self._source_mw = tables.terms.source_mw
        self._loudness = cached_method(self._loudness_of_each_bus, max(2, int(KEPT_BYTES / tables.swings.nbytes)))

    def _read(self, monitor: int) -> np.ndarray:
        """Return what a PMU's channels read of each bus's source, over (bus, channel, transfer)."""
        return self._tables.read(monitor)[:, 0]

    # Scores

    def scores(self, sets: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """Return the damage of each attack set's best tone. Several buses count as if they swung the same circuit."""
        scores = np.zeros(len(sets))
        is_single = sets.shape[1] == 1
        size = len(sets) if is_single else SCORED_AT_ONCE
        own_limit = max(1 / self._source_mw, 1e-30)  # never 0, nor so small that single precision overflows
        for start in range(0, len(sets), size):
            block = sets[start : start + size]
            # The loudest monitors may be lost, so each tone keeps its lost + 1 loudest, in falling order.
            loudest = np.zeros((lost + 1, len(block), len(self._panels.ranked)), dtype=np.float32)
            for monitor in monitors:
                if time_is_up():
                    return scores
                if is_single:
                    heard = self._loudness(monitor)[block[:, 0]]
                else:
                    heard = self._loudness_of(self._read(monitor)[block].sum(axis=1), monitor)
                for rank in loudest:
                    quieter = np.minimum(rank, heard)
                    np.maximum(rank, heard, out=rank)
                    heard = quieter
            by_tone = self._tables.swings[block, 0].sum(axis=1) / np.maximum(loudest[-1], own_limit)
            scores[start : start + size] = by_tone.max(axis=1)
        return scores

    def _loudness_of_each_bus(self, monitor: int) -> np.ndarray:
        return self._loudness_of(self._read(monitor), monitor)

    def _loudness_of(self, read: np.ndarray, monitor: int) -> np.ndarray:
        """Return the largest share of any of a PMU's alarms over (source, tone), from what its channels read."""
        heard = np.abs(self._tables.at_ranked_points(read))
        heard[:, self._tables.metered(monitor)] *= self._panels.meter.ravel()[self._panels.ranked]
        return heard.max(axis=1, initial=0)

    # Bounds

    def bounds_against(self, sets: np.ndarray, monitors: Sequence[int]) -> np.ndarray:
        """Return an upper bound on each attack set's impact against these monitors."""
        read, kind, trace = self._most_sensitive(sets, monitors)
        own_limit = self._source_mw**-2
        bounds = np.full(len(sets), np.inf)
        for start in range(0, len(sets), BOUNDED_AT_ONCE):
            if time_is_up():
                break
            block = slice(start, start + BOUNDED_AT_ONCE)
            curves = self._band.curves(read[block].reshape(-1, read.shape[2]), kind[block].ravel())
            heard = self._panels.squares(curves, BELOW).coefficients.reshape(*kind[block].shape, -1)
            # Rounding can leave a smooth trace of a flow that is truly 0, and that must not bound anything.
            size = self._tables.gains[sets[block]].sum(axis=1)
            heard = heard - ((size * trace[block]) ** 2)[:, :, None]
            if own_limit > 0:
                heard = np.pad(heard, ((0, 0), (0, 1), (0, 0)), constant_values=own_limit)
            # |Σ H|² ≤ n Σ |H|², which unlike the square of a sum holds for the coefficients too.
            damage = sets.shape[1] * self._tables.envelope[sets[block]].sum(axis=1).reshape(len(heard), -1)
            is_known = np.isfinite(damage[:, 0])
            bounds[block][is_known] = np.sqrt(_least_cover(damage[is_known], heard[is_known]))
        return bounds

    def _most_sensitive(self, sets: np.ndarray, monitors: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pick, for each attack set and range of the band, the channel whose faintest reading there is loudest.

        Return its readings over (attack set, range, transfer), and its kind and its trace over (attack set, range).
        """
        band = self._band
        ranges = self._tables.ranges
        every_set = np.arange(len(sets))
        picked = np.zeros((len(sets), len(ranges), len(band.transfers)), dtype=complex)
        kind = np.zeros((len(sets), len(ranges)), dtype=int)
        trace = np.zeros((len(sets), len(ranges)))
        loudest = np.zeros((len(sets), len(ranges)))
        for monitor in monitors:
            channels = self._wiring.channels_at([monitor])
            if time_is_up() or not len(channels):
                continue
            read = self._read(monitor)[sets].sum(axis=1)
            heard = np.abs(read[:, :, : len(band.nodes)])
            heard[:, self._tables.metered(monitor)] *= np.abs(meter(1j * band.nodes))
            for number, nodes in enumerate(ranges):
                faintest = heard[:, :, nodes].min(axis=2)
                channel = faintest.argmax(axis=1)
                better = np.flatnonzero(faintest[every_set, channel] > loudest[:, number])
                channel = channel[better]
                loudest[better, number] = faintest[better, channel]
                picked[better, number] = read[better, channel]
                kind[better, number] = self._wiring.kind[channels[channel]]
                trace[better, number] = self._wiring.trace[channels[channel]]
        return picked, kind, trace


def _envelopes(responses: Responses, task: tuple[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest of any circuit's squares and of their coefficients, over (bus, injection, panel, point).

    The task is an operating condition and some buses. Once the time is up, the result covers only the first of them.
    """
    condition, buses = task
    values = []
    coefficients = []
    n_injections = len(responses.terms.injections)
    bytes_per_bus = n_injections * responses.bytes_per_source(condition, 0)
    size = int(np.clip(SOLVED_BYTES // bytes_per_bus, 1, SOURCES_AT_ONCE))
    for start in range(0, len(buses), size):
        sources = responses.at_buses(buses[start : start + size])
        for swing in responses.swings(sources.reshape(len(sources), -1), condition, 0):
            assert swing.damage is not None
            values.append(swing.damage.plain.max(axis=0, initial=0))
            coefficients.append(swing.damage.coefficients.max(axis=0, initial=0))
        if time_is_up():
            break
    shape = (-1, n_injections, *values[0].shape)
    return np.reshape(values, shape), np.reshape(coefficients, shape)


def _least_cover(damage: np.ndarray, heard: np.ndarray) -> np.ndarray:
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

        covered = np.einsum("sc,scj->sj", multipliers, positive) + tiny
        stress *= (damage + tiny) / covered
        stress /= stress.sum(axis=1, keepdims=True)
        multipliers = multipliers * np.einsum("scj,sj->sc", positive, stress / covered) + tiny
    return best

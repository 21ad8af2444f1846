"""What the screening knows of each bus's source whatever the monitors: its envelope, and what each channel reads.

A channel's readings of all sources take one solve with the transpose at each frequency.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gridsec.impact.forced.envelopes import Envelopes, envelopes, neighbours_together
from gridsec.impact.forced.interpolation import ANGLE
from gridsec.impact.forced.panels import LOW_DEGREE, along_line, at_points
from gridsec.impact.forced.responses import Responses
from gridsec.runtime.workers import Mapper

RANGES = 6
"""The bands are cut into so many ranges, and an attack set is bounded by the channel that reads most of it in each."""

FEWEST_RANGES = 3
"""One band of several has at least so many ranges."""

SKETCHED = 8
"""How many random sums stand for the circuits that count, in a score."""

FEWEST_SKETCHED = 500
"""With fewer buses, all true envelopes are found early. A rough score then needs no sketch if all circuits count."""

NEAREST_SCORED = 1500
"""With an area, the sources at so many buses get a score: those that swing it most."""

OTHERS_SCORED = 500
"""So do about this many of the others. Far sources look alike from the area, and the screening bounds them all."""

SOURCES_IN_TASK = 64
"""How many buses' envelopes a worker finds in one task."""


class Tables:
    """The tables of one operating condition, each filled as it is needed.

    Attributes
    ----------
    envelopes
        Those of every bus. Their sizes are infinite until known.
    ranges
        The numbers of the nodes in each range.
    """

    def __init__(self, responses: Responses, condition: int) -> None:
        # The engine keeps its tables, so holding the responses themselves would make a reference cycle.
        self._condition = condition
        self._network = responses.conditions[condition].network
        self._sources = responses.sources_at(np.arange(len(responses.gains)))
        self._has_area = responses.area is not None
        self.gains = responses.gains
        self.terms = responses.terms
        self.wiring = responses.wiring(condition)
        self.band, self.panels = responses.band(condition, 0)

        n_buses, n_injections = self.gains.shape
        n_panels = len(self.panels.edges)
        sizes = np.full((n_buses, n_injections, n_panels, LOW_DEGREE + 1), np.inf)
        sizes[self.gains == 0] = 0
        self.envelopes = Envelopes(sizes, np.zeros((n_buses, n_injections - 1, n_panels, 2), dtype=complex))

        n_bands = len(self.terms.bands)
        self.ranges: list[np.ndarray] = []
        for band in range(n_bands):
            nodes = np.flatnonzero(self.band.band_at[: len(self.band.nodes)] == band)
            self.ranges += np.array_split(nodes, min(max(RANGES // n_bands, FEWEST_RANGES), len(nodes)))

    # What the channels read

    def read(self, channels: np.ndarray, buses: np.ndarray, at: Sequence[int] | None = None) -> np.ndarray:
        """Return what channels read of the sources at some buses, over (frequency, channel, bus, kind of injection).

        ``at`` are some of the band's frequencies, by their numbers. By default they are all read.
        """
        numbers = np.arange(len(self.band.omega)) if at is None else np.asarray(at)
        if len(self.terms.bands) == 1:
            return self._read_rows(self.wiring.channels[channels], buses, numbers)
        read = np.zeros((len(numbers), len(channels), len(buses), self.gains.shape[1]), dtype=complex)
        for band in range(len(self.terms.bands)):
            inside = self.band.band_at[numbers] == band
            listens = self.wiring.band[channels] == band
            rows = self.wiring.channels[channels[listens]]
            read[np.ix_(inside, listens)] = self._read_rows(rows, buses, numbers[inside])
        return read

    def _read_rows(self, rows: sparse.csr_array, buses: np.ndarray, at: np.ndarray) -> np.ndarray:
        n_injections = self.gains.shape[1]
        columns = (n_injections * buses[:, None] + np.arange(n_injections)).ravel()
        read = self.band.sweep.under(self._sources[:, columns]).read(rows, at)
        return read.reshape(*read.shape[:2], len(buses), n_injections)

    def faint_share(self, channels: np.ndarray, size: np.ndarray, read: np.ndarray) -> np.ndarray:
        """Return the share of a channel's readings over (…, frequency) that may be rounding, for sources of a size.

        Rounding can leave a smooth trace of a flow that is truly 0, and that must not bound anything. The trace falls
        with the reading itself, at the frequencies at which little of a far source arrives.
        """
        peak = np.abs(read).max(axis=-1)
        return size * self.wiring.trace[channels] / np.where(peak > 0, peak, np.inf)

    # What the scores work with

    @cached_property
    def scored(self) -> np.ndarray:
        """The buses whose sources get a score, in rising order."""
        n_buses = len(self.gains)
        if not self._has_area or n_buses <= NEAREST_SCORED + OTHERS_SCORED:
            return np.arange(n_buses)
        highest = np.array([len(self.band.nodes) - 1])  # at which a swing falls off soonest with the distance
        read = self._read_rows(self._random_sums, np.arange(n_buses), highest)
        by_swing = np.argsort(-np.linalg.norm(read[0], axis=0).max(axis=1), kind="stable")
        others = by_swing[NEAREST_SCORED:]
        return np.sort(np.r_[by_swing[:NEAREST_SCORED], others[:: len(others) // OTHERS_SCORED]])

    def scored_sets(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the attack sets that get a score, and the places of their buses among the scored."""
        places = np.full(len(self.gains), -1)
        places[self.scored] = np.arange(len(self.scored))
        numbers = np.flatnonzero((places[sets] >= 0).all(axis=1))
        return numbers, places[sets[numbers]]

    @cached_property
    def swings(self) -> np.ndarray:
        """The damage over (ranked point, scored bus, kind of injection).

        Until a source's envelope is known, this is what the :attr:`sketch` shows of all circuits together, which is
        seldom too low. On a small grid it is the source's own size.
        """
        if self.terms.branch_weight.all() and len(self.gains) < FEWEST_SKETCHED:
            own_size = self.gains[self.scored] * np.sqrt(self.terms.branch_weight.max())
            return np.repeat(own_size[None], len(self.panels.ranked), axis=0).astype(np.float32)
        return np.linalg.norm(self.sketch, axis=1)

    @cached_property
    def sketch(self) -> np.ndarray:
        """Random sums of the circuits that count, over (ranked point, sum, scored bus, kind of injection).

        Of any mix of sources, they read about as much as all those circuits together. No bound relies on that.
        """
        return self.panels.at_ranked(self._read_rows(self._random_sums, self.scored, np.arange(len(self.band.nodes))))

    @cached_property
    def _random_sums(self) -> sparse.csr_array:
        damage = self.wiring.damage
        weights = np.random.default_rng(0).standard_normal((SKETCHED, damage.shape[0])) / np.sqrt(SKETCHED)
        return sparse.csr_array(weights @ damage)

    def read_by_pmu(self, monitor: int) -> np.ndarray:
        """Return what one PMU reads behind its meter, over (ranked point, channel, scored bus, kind of injection)."""
        return self.at_ranked_points(self.wiring.channels_at([monitor]))

    def at_ranked_points(self, channels: np.ndarray) -> np.ndarray:
        """Return what channels read behind any meter, over (ranked point, channel, scored bus, kind of injection)."""
        read = self.panels.at_ranked(self.read(channels, self.scored, range(len(self.band.nodes))))
        meter = self.panels.meter.ravel()[self.panels.ranked].astype(np.float32)
        read[:, self.wiring.kind[channels] == ANGLE] *= meter[:, None, None, None]
        return read

    # The envelopes

    @cached_property
    def place_in_order(self) -> np.ndarray:
        """Each bus's place in an order that keeps neighbours together."""
        return np.argsort(neighbours_together(self._network))

    def find_envelopes(self, buses: np.ndarray, workers: Mapper) -> None:
        """Work out the envelopes that these buses lack, until the time is up."""
        lacking = buses[np.isinf(self.envelopes.sizes[buses, :, 0, 0]).any(axis=1)]
        if len(lacking) > SOURCES_IN_TASK:
            lacking = lacking[np.argsort(self.place_in_order[lacking])]
        starts = range(0, len(lacking), SOURCES_IN_TASK)
        tasks = [(self._condition, lacking[start : start + SOURCES_IN_TASK]) for start in starts]
        for (_, block), found in zip(tasks, workers.map(envelopes, tasks), strict=False):
            reached = block[: len(found.sizes)]
            self.envelopes.sizes[reached] = found.sizes
            self.envelopes.likeness[reached] = found.likeness
            is_scored = np.isin(reached, self.scored, kind="table")
            sizes, likeness = found.at(is_scored)
            swings = self.ranked(at_points(sizes))
            swings[:, 1:] = np.hypot(swings[:, 1:], swings[:, :1] * np.abs(self.ranked(along_line(likeness))))
            self.swings[:, np.searchsorted(self.scored, reached[is_scored])] = np.moveaxis(swings, -1, 0)

    def ranked(self, values: np.ndarray) -> np.ndarray:
        """Return values over (…, panel, point) as those over (…, ranked point)."""
        return values.reshape(*values.shape[:-2], self.panels.omega.size)[..., self.panels.ranked]

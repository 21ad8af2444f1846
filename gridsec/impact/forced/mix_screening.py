"""The scores and the cheap upper bounds of :mod:`.screening`, for attack sets that have several inputs.

By the envelopes, no mix v does more than a sum of a few terms e_j |a_j v|. So it is enough to know how large each a_j v
can be while the PMUs see little of v, which is the root of a_j W⁻¹ a_j*, as in :mod:`.mix_bounds`. That is a bound.

From afar, the inputs look alike to the PMUs and to the circuits too, and the mix that hides best does next to nothing.
So a score also takes from the tables' sketch how far the inputs cancel on the circuits.
"""

from collections.abc import Sequence

import numpy as np

from gridsec.dynamics.channels import meter
from gridsec.dynamics.sweep import SIDE_BY_SIDE
from gridsec.impact.forced.envelopes import Envelopes
from gridsec.impact.forced.interpolation import ANGLE
from gridsec.impact.forced.mix_bounds import UNHEARD, Cover
from gridsec.impact.forced.mixes import factor, inverse, leverages, squared, whitened
from gridsec.impact.forced.panels import DEGREE, along_line, at_points, largest
from gridsec.impact.forced.screening import KEPT_BYTES, kept_readings
from gridsec.impact.forced.tables import Tables
from gridsec.runtime.caches import cached_method
from gridsec.runtime.deadline import time_is_up

SCORED_AT_ONCE = 1024
"""How many attack sets are scored at a time, to bound the memory."""

BOUNDED_AT_ONCE = 32
"""How many attack sets are bounded at a time, to bound the memory."""

BALANCING_STEPS = 3
"""The steps in which a score shifts weight to the PMUs that hear its tone best."""

STEPS = 8
"""The steps of the search for a bound's multipliers. Any multipliers give a true bound."""

CIRCUITS = -1
"""Stands for the circuits that count, in the place of a monitor."""

LARGEST_SCORE = 1e30
"""The score of a mix that single precision cannot hear."""


class MixScreening:
    """The scores and the bounds of attack sets that have several inputs."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._terms = tables.terms
        self._read = cached_method(tables.read_by_pmu, kept_readings(tables))
        self._scored: np.ndarray | None = None
        self._hearing = cached_method(self._hearing_of_scored, 1)

    def _by_input(self, members: np.ndarray) -> np.ndarray:
        """Turn values over (attack set, bus of the set, kind of injection, …) into (input, attack set, …)."""
        n_sets, n_buses, n_injections, *others = members.shape
        if self._terms.independent:
            return members.reshape(n_sets, n_buses * n_injections, *others).swapaxes(0, 1)
        return members.sum(axis=1).swapaxes(0, 1)

    def _of_sets(self, table: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return a table over (point, row, bus, kind of injection) as one over (input, attack set, row, point)."""
        return np.ascontiguousarray(self._by_input(table.transpose(2, 3, 1, 0)[places]))

    def _own_rows(self, n_inputs: int, n_sets: int, n_points: int) -> np.ndarray:
        """Return the rows of the sources' own limits, if they have any, over (input, attack set, row, point)."""
        n_rows = n_inputs if self._terms.source_mw < np.inf else 0
        rows = np.eye(n_inputs, n_rows)[:, None, :, None] / self._terms.source_mw
        return np.broadcast_to(rows, (n_inputs, n_sets, n_rows, n_points))

    # Scores

    def scores(self, sets: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """Return about the damage of each attack set's best tone."""
        n_inputs = self._terms.n_inputs(sets.shape[1])
        if sets is not self._scored:
            self._scored = sets
            n_bytes = 8 * n_inputs**2 * min(len(sets), SCORED_AT_ONCE) * len(self._tables.panels.ranked)
            self._hearing = cached_method(self._hearing_of_scored, max(2, int(KEPT_BYTES / n_bytes)))
        scores = np.zeros(len(sets))
        numbers, places = self._tables.scored_sets(sets)
        for start in range(0, len(numbers), SCORED_AT_ONCE):
            block = slice(start, start + SCORED_AT_ONCE)
            hearings = []
            for monitor in monitors:
                if time_is_up():
                    return scores
                hearings.append(self._hearing(monitor, start))
            swings = self._of_sets(self._tables.swings[:, None], places[block])
            own = self._own_rows(n_inputs, swings.shape[1], swings.shape[3]).astype(np.complex64)
            with np.errstate(all="ignore"):
                found = _best_tones(self._hearing(CIRCUITS, start) * swings, hearings, own, lost)
            scores[numbers[block]] = np.minimum(found, LARGEST_SCORE)
        return scores

    def _hearing_of_scored(self, monitor: int, start: int) -> np.ndarray:
        """Return a few rows that hear about as a PMU's loudest channel does, over (input, attack set, row, point).

        The rows of the ``CIRCUITS`` read 1 of each input alone.
        """
        assert self._scored is not None
        tables = self._tables
        places = tables.scored_sets(self._scored)[1][start : start + SCORED_AT_ONCE]
        if monitor == CIRCUITS:
            rows = factor(self._of_sets(tables.sketch, places)).transpose(1, 2, 0, 3)
            return rows / np.linalg.norm(rows, axis=2, keepdims=True)
        rows = self._of_sets(self._read(monitor), places)
        with np.errstate(all="ignore"):
            weighted = rows * np.sqrt(np.fmin(leverages(rows), 1))
            return np.ascontiguousarray(factor(weighted).transpose(1, 2, 0, 3))

    # Bounds

    def bounds_against(
        self, sets: np.ndarray, envelopes: Envelopes, monitors: Sequence[int], level: float
    ) -> np.ndarray:
        """Return an upper bound on each attack set's impact, as :meth:`Screening.bounds_against` does."""
        channels = self._tables.wiring.channels_at(monitors)
        bounds = np.full(len(sets), np.inf)
        if not len(channels) and self._terms.source_mw == np.inf:
            return bounds
        read, picks = self._most_telling(sets, channels)
        for start in range(0, len(sets), BOUNDED_AT_ONCE):
            if time_is_up():
                break
            block = slice(start, start + BOUNDED_AT_ONCE)
            with np.errstate(all="ignore"):
                found = self._bounds_of(sets[block], envelopes.at(block), read[:, block], picks[block])
            bounds[block] = np.where(np.isnan(found), np.inf, found)
        return bounds

    def _most_telling(self, sets: np.ndarray, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pick for each attack set, in the middle of each range of the band, as many channels as there are inputs.

        Return their readings over (input, attack set, pick, transfer), and their numbers over (attack set, pick).
        """
        tables = self._tables
        n_inputs = self._terms.n_inputs(sets.shape[1])
        middles = [nodes[len(nodes) // 2] for nodes in tables.ranges]
        n_picks = n_inputs * len(middles) if len(channels) else 0
        read = np.zeros((n_inputs, len(sets), n_picks, len(tables.band.omega)), dtype=complex)
        if not n_picks:
            return read, np.zeros((len(sets), 0), dtype=int)
        buses, places = np.unique(sets, return_inverse=True)
        places = places.reshape(sets.shape)
        heard = self._of_sets(tables.read(channels, buses, middles), places)
        heard[:, :, tables.wiring.kind[channels] == ANGLE] *= meter(1j * tables.band.nodes[middles])
        picks = channels[_pivots(heard)]

        picked = np.unique(picks)
        for start in range(0, len(picked), SIDE_BY_SIDE):
            if time_is_up():
                break
            some = picked[start : start + SIDE_BY_SIDE]
            attack_set, pick = np.nonzero(np.isin(picks, some))
            channel = np.searchsorted(some, picks[attack_set, pick])
            members = tables.read(some, buses).transpose(1, 2, 3, 0)[channel[:, None], places[attack_set]]
            read[:, attack_set, pick] = self._by_input(members)
        return read, picks

    def _bounds_of(self, sets: np.ndarray, envelopes: Envelopes, read: np.ndarray, picks: np.ndarray) -> np.ndarray:
        tables = self._tables
        panels = tables.panels
        n_inputs, n_sets, n_picks, n_transfers = read.shape
        flat = read.reshape(n_inputs, -1, n_transfers).swapaxes(0, 1)
        curves = tables.band.curves(flat, tables.wiring.kind[picks].ravel())
        heard = panels.values(curves).reshape(n_inputs, n_sets, n_picks, panels.omega.size)
        errors = panels.errors(curves).reshape(n_inputs, n_sets, n_picks, len(panels.edges))
        faint_share = tables.faint_share(picks, self._by_input(tables.gains[sets])[:, :, None], read)
        errors += faint_share[..., None] * largest(np.abs(heard).reshape(*errors.shape, DEGREE + 1))

        rows = np.concatenate([heard, self._own_rows(n_inputs, n_sets, panels.omega.size)], axis=2)
        n_injections = len(self._terms.injections)
        limit_of_row = np.r_[:n_picks, n_picks + np.arange(rows.shape[2] - n_picks) // n_injections]
        sizes, directions = self._terms_of_damage(envelopes)
        swings = tables.ranked(at_points(sizes))
        ranked = panels.ranked
        weights = _multipliers(rows[..., ranked], swings, directions[..., ranked], limit_of_row)[:, :, None]
        hidden = np.sqrt((weights[:, :n_picks] * errors**2).sum(axis=2))
        cover = Cover(factor(rows * np.sqrt(weights)), hidden)
        reach = cover.root_of_largest(squared(whitened(directions, cover.inverted)).sum(axis=0).swapaxes(0, 1))
        reach[~(reach < UNHEARD)] = np.inf
        peaks = largest(sizes).swapaxes(0, 1)
        return np.sqrt(cover.impact(np.where(peaks > 0, peaks * reach, 0).sum(axis=0)).max(axis=1))

    def _terms_of_damage(self, envelopes: Envelopes) -> tuple[np.ndarray, np.ndarray]:
        """Return e over (attack set, term, panel, coefficient), and a over (input, attack set, term, point).

        There is a term for each kind of injection at each bus of a set.
        """
        n_sets, n_buses, n_injections = envelopes.sizes.shape[:3]
        n_points = self._tables.panels.omega.size
        likeness = along_line(envelopes.likeness).reshape(n_sets, n_buses, n_injections - 1, n_points)
        directions = np.zeros((n_sets, n_buses, n_injections, n_buses, n_injections, n_points), dtype=complex)
        for bus in range(n_buses):
            directions[:, bus, :, bus] = np.eye(n_injections)[:, :, None]
            directions[:, bus, 1:, bus, 0] = likeness[:, bus]
        directions = directions.reshape(n_sets, n_buses, n_injections, -1, n_points)
        return envelopes.sizes.reshape(n_sets, -1, *envelopes.sizes.shape[3:]), self._by_input(directions)


def _best_tones(circuits: np.ndarray, hearings: list[np.ndarray], own: np.ndarray, lost: int) -> np.ndarray:
    """Return about what each attack set's best tone does. All rows are over (input, attack set, row, point)."""
    n_inputs, n_sets = circuits.shape[:2]
    n_monitors = len(hearings)
    rows = np.concatenate([*hearings, own], axis=2)
    if not rows.shape[2]:
        return np.full(n_sets, np.inf)

    def by_monitor(by_row: np.ndarray) -> np.ndarray:
        return by_row.reshape(n_sets, -1, n_inputs, by_row.shape[-1]).sum(axis=2)

    for _ in range(min(lost, n_monitors)):  # at each point, the monitor that hears most on its own is lost
        telling = by_monitor(leverages(rows))[:, :n_monitors].argmax(axis=1)
        rows = rows * (np.arange(rows.shape[2])[:, None] // n_inputs != telling[:, None])

    point = squared(whitened(circuits, inverse(factor(rows)))).sum(axis=(0, 2)).argmax(axis=1)
    rows = np.take_along_axis(rows, point[None, :, None, None], axis=3)
    circuits = np.take_along_axis(circuits, point[None, :, None, None], axis=3)

    # With equal weights a tone counts as loud as all monitors together. Lawson's steps lead to the loudest alone.
    weights = np.full((n_sets, rows.shape[2] // n_inputs, 1), n_inputs / rows.shape[2], dtype=np.float32)
    best = np.full(n_sets, np.nan)
    for _ in range(BALANCING_STEPS):
        inverted = inverse(factor(rows * np.repeat(np.sqrt(weights), n_inputs, axis=1)))
        through = whitened(circuits, inverted)
        leading = squared(through).sum(axis=0).argmax(axis=1)
        direction = np.take_along_axis(through, leading[None, :, None], axis=2)[:, :, 0].conj()
        mix = (inverted * direction).sum(axis=1)
        mix /= np.abs(mix).max(axis=0)
        swing = np.sqrt(squared((circuits * mix[:, :, None]).sum(axis=0)).sum(axis=1))
        loudness = np.sqrt(by_monitor(squared((rows * mix[:, :, None]).sum(axis=0))))
        best = np.fmax(best, (swing / loudness.max(axis=1))[:, 0])
        weights = weights * loudness
        weights /= weights.sum(axis=1, keepdims=True)
    return np.where(circuits.any(axis=(0, 2, 3)), np.nan_to_num(best, nan=np.inf, posinf=np.inf), 0)


def _pivots(heard: np.ndarray) -> np.ndarray:
    """Return the rows that Gram and Schmidt's method would pivot on, from values over (input, set, row, point).

    The result is over (set, pivot of any point): the loudest row, then the loudest of what that one misses, and so on.
    """
    tiny = np.finfo(float).tiny
    left = heard / (np.abs(heard).max(axis=2, keepdims=True) + tiny)
    pivots = []
    for _ in range(len(heard)):
        lengths = squared(left).sum(axis=0)
        pivot = lengths.argmax(axis=1)[:, None]
        pivots.append(pivot[:, 0])
        row = np.take_along_axis(left, pivot[None], axis=2)
        left = left - row * (left * row.conj()).sum(axis=0) / (squared(row).sum(axis=0) + tiny)
    return np.hstack(pivots)


def _multipliers(rows: np.ndarray, swings: np.ndarray, directions: np.ndarray, limit_of_row: np.ndarray) -> np.ndarray:
    """Return weights over (attack set, row) under which the bound is small at every point, for its terms' e and a.

    The rows of one limit share its multiplier, and the multipliers add up to 1. They come from multiplicative updates,
    which put ever more stress on the points that are covered least.
    """
    tiny = 1e-100  # keeps every division finite
    first_rows = np.flatnonzero(np.diff(limit_of_row, prepend=-1))
    multipliers = np.full((rows.shape[1], len(first_rows)), 1 / len(first_rows))
    best = multipliers.copy()
    least = np.full(len(best), np.inf)
    stress = np.ones_like(swings[:, 0])
    for _ in range(STEPS):
        inverted = inverse(factor(rows * np.sqrt(multipliers[:, limit_of_row, None])))
        terms = whitened(directions, inverted)
        sizes = np.sqrt(squared(terms).sum(axis=0))
        damage = (swings * sizes).sum(axis=1) + tiny
        is_better = damage.max(axis=1) < least
        least[is_better] = damage.max(axis=1)[is_better]
        best[is_better] = multipliers[is_better]

        stress *= (damage / damage.max(axis=1, keepdims=True)) ** 4
        stress /= stress.sum(axis=1, keepdims=True)
        through = whitened(rows, inverted)
        gain = np.zeros(rows.shape[1:3])
        for swing, size, own_row in zip(
            swings.swapaxes(0, 1), sizes.swapaxes(0, 1), np.moveaxis(terms, 2, 0), strict=True
        ):
            heard = squared((through * own_row.conj()[:, :, None]).sum(axis=0))
            gain += np.einsum("srp,sp->sr", heard, stress * swing / (size * damage))
        multipliers = multipliers * np.sqrt(np.add.reduceat(gain, first_rows, axis=1)) + tiny
        multipliers /= multipliers.sum(axis=1, keepdims=True)
    return best[:, limit_of_row]

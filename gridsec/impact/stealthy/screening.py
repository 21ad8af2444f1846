"""Cheap upper bounds for many stealthy attacks at once, from their frequency responses and with no model of any.

**The fitted bound.** Let one signal u cause the damage z = G u and the readings y_m = h_m u, with each limit scaled to
1. Any stable filters ψ_m split the damage into what the readings account for, and the rest:

    z = Σ_m G ψ_m y_m + G ψ_0 u,   with ψ_0 = 1 − Σ_m ψ_m h_m.

All of that is causal, so for any weights w that add up to 1, and up to any time,

    impact ≤ max over ω of |G|² Σ_j |ψ_j|² / w_j.

Lawson's reweighted least squares picks the weights, and the filters among a few fixed ones, in a step or two where an
attack is harmless. However poorly it fits them, the bound holds. It is loosest where the damage takes long to arrive.

**The plain bound** holds for independent signals and for several islands too. Estimate every angle as a fixed average
of the monitored ones. An undetected attack keeps the estimate's damage below a known level B², and what the estimate
misses is at most the H∞ gain r of its error. That gain is a norm of the attack vector, so on each island

    impact(A) ≤ (B + Σ_{a in A} r_a)².
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gridsec.dynamics.network import Network, laplacian
from gridsec.dynamics.transfer import factor
from gridsec.impact.engine import remainders
from gridsec.impact.stealthy.plant import Plants
from gridsec.impact.stealthy.spectra import Axis, Filters, Responses, axis_for
from gridsec.runtime.caches import cached_method
from gridsec.runtime.deadline import OutOfTimeError, time_is_up

BLOCK_VALUES = 60_000
"""The attack sets of one block, times the points. That keeps a block in the processor's cache, and a step short."""

SMALLEST_BLOCK = 16
"""The attack sets of one block, however many the points are."""

PILOT = 16
"""Attack sets that are fitted first, to show whether fitting the others is worth the time."""

LOOSE = 5.0
"""Where the alarms are very sensitive, fitted bounds stay so many times above the level, and plain ones do better."""

KEPT_ESTIMATES = 64
"""The sets of monitors whose plain bounds are kept."""

MOST_MONITORS = 4
"""The monitors that have filters in one fit."""

STAGES = ((1, 3), (2, 4), (MOST_MONITORS, 8))
"""Each stage is tried on the attacks that are left: how many monitors have filters, and how many steps fit those."""

MOST_FILTERS = 120
"""The filters of all monitors together."""

HOPELESS = 1.05
"""A fit is given up once it cannot get below so many times the level."""

RIDGE = 1e-11
"""The diagonal of the normal equations is raised by this share, so that they are solvable where filters look alike."""

LEAST_SHARE = 1e-9
"""No weight falls below this share of the largest, as the bound divides by it."""

TINY = 1e-300
"""Added where an attack that does no damage would give 0 / 0."""


class Screen:
    """The screening of attacks at some buses, in one operating condition."""

    def __init__(self, plants: Plants, condition: int, buses: np.ndarray) -> None:
        self._terms = plants.terms
        self._island = plants.conditions[condition].network.island
        axis = axis_for(plants, condition, buses)
        self._responses = None if axis is None else Responses(plants, condition, buses, axis)
        self._estimate = cached_method(self._new_estimate, KEPT_ESTIMATES)

    def bounds(self, sets: np.ndarray, monitors: tuple[int, ...], lost: int, level: float) -> np.ndarray:
        """Return an upper bound for each row of attacked buses. One that is below the ``level`` is not made closer.

        A bound is infinite where the time was up first, or the grid's modes are too sharp for an axis.
        """
        bounds = np.full(len(sets), np.inf)
        responses = self._responses
        if responses is None:
            return bounds
        island = self._island[sets[:, 0]]
        has_one_signal = sets.shape[1] == 1 or not self._terms.independent
        can_fit = (self._island[sets] == island[:, None]).all(axis=1) & has_one_signal
        block_size = max(SMALLEST_BLOCK, BLOCK_VALUES // len(responses.axis.s))
        try:
            for number in np.unique(island[can_fit]):
                rows = np.flatnonzero(can_fit & (island == number))
                inside = [bus for bus in monitors if self._island[bus] == number]
                pilot = rows[:: ceil(len(rows) / PILOT)]
                bounds[pilot] = self._fitted(responses, sets[pilot], inside, lost, level)
                rest = np.setdiff1d(rows, pilot)
                fitting_pays = lost or not level or bounds[pilot].min() < LOOSE * level
                if len(rest) and fitting_pays:
                    for block in np.array_split(rest, ceil(len(rest) / block_size)):
                        bounds[block] = self._fitted(responses, sets[block], inside, lost, level)
            if not can_fit.all() or (not lost and np.median(bounds) > LOOSE * level):
                plain = [self._estimate(left).bounds(sets) for left in remainders(monitors, lost)]
                bounds = np.minimum(bounds, np.max(plain, axis=0))
        except OutOfTimeError:
            pass  # the bounds found so far hold
        return bounds

    def _fitted(
        self, responses: Responses, sets: np.ndarray, monitors: list[int], lost: int, level: float
    ) -> np.ndarray:
        """Return the fitted bounds of attack sets on one island, against the monitors on that island."""
        terms = self._terms
        number = self._island[sets[0, 0]]
        drifts = responses.model.drifts[number]
        has_weight = np.nansum(terms.weight[self._island == number]) > 0
        must_cancel = bool(drifts and has_weight and terms.damage.sees_drift)
        damage = responses.damage(sets)
        readings, residues = responses.readings(sets, monitors)

        # Of lost + 1 groups of the monitors, one is left whole. So the worst of the groups' bounds holds.
        n_groups = lost + 1
        order = _most_telling(damage, readings, MOST_MONITORS * n_groups)
        bounds = np.zeros(len(sets))
        for first in range(n_groups):
            group = (np.arange(len(sets))[:, None], order[:, first::n_groups])
            drift = residues[group] if drifts and terms.sensor.sees_drift else None
            spectra = Spectra(damage, readings[group], drift, must_cancel)
            bounds = np.maximum(bounds, _fit_in_stages(responses.axis, spectra, level))
        return bounds

    def _new_estimate(self, monitors: tuple[int, ...]) -> "Estimate":
        assert self._responses is not None
        return Estimate.of(self._responses, monitors)


# The fitted bound


class Spectra(NamedTuple):
    """The frequency responses of some attacks on one island, with one signal each."""

    damage: np.ndarray
    """|G|² over (attack, point)."""
    readings: np.ndarray
    """h over (attack, monitor, point), with the most telling monitor first."""
    drift: np.ndarray | None
    """The residue of h at 0, over (attack, monitor). None where the monitors see no drift."""
    must_cancel: bool
    """Whether the damage counts the drift, so that ψ_0 must be 0 at rest."""

    def part(self, attacks: np.ndarray, n_monitors: int) -> "Spectra":
        """Return the spectra of some of the attacks, at their first monitors."""
        drift = None if self.drift is None else self.drift[attacks, :n_monitors]
        return Spectra(self.damage[attacks], self.readings[attacks, :n_monitors], drift, self.must_cancel)


def _most_telling(damage: np.ndarray, readings: np.ndarray, count: int) -> np.ndarray:
    """Return up to ``count`` monitors for each attack. Each in turn lowers the damage of the worst tones most."""
    n_attacks, n_monitors, _ = readings.shape
    attacks = np.arange(n_attacks)
    squares = np.abs(readings) ** 2
    order = np.empty((n_attacks, min(count, n_monitors)), dtype=int)
    used = np.ones_like(damage)  # of the attacker's energy and of the monitors chosen so far
    for place in range(order.shape[1]):
        damage_left = damage[:, None] / (used[:, None] + squares)
        damage_left /= damage_left.max(axis=2).min(axis=1)[:, None, None] + TINY
        scores = np.einsum("amp,amp->am", damage_left, damage_left)
        scores[attacks[:, None], order[:, :place]] = np.inf
        order[:, place] = scores.argmin(axis=1)
        used += squares[attacks, order[:, place]]
    return order


def _fit_in_stages(axis: Axis, spectra: Spectra, level: float) -> np.ndarray:
    """Return a bound on each attack's impact, with more monitors for as long as it is above the level."""
    bounds = np.full(len(spectra.damage), np.inf) if spectra.must_cancel else axis.peak(spectra.damage)
    if spectra.must_cancel and spectra.drift is None:
        return bounds
    monitors_tried = 0
    for n_monitors, n_steps in STAGES:
        unsettled = np.flatnonzero(bounds > level)
        if len(unsettled) and spectra.readings.shape[1] > monitors_tried and not time_is_up():
            monitors_tried = n_monitors
            with np.errstate(all="ignore"):  # a fit that fails bounds nothing
                found = _fit(axis, spectra.part(unsettled, n_monitors), n_steps, level)
                bounds[unsettled] = np.minimum(bounds[unsettled], found)
    return bounds


def _fit(axis: Axis, spectra: Spectra, n_steps: int, level: float) -> np.ndarray:
    """Return the least bound on each attack's impact that some steps of Lawson's method reach.

    Each step minimises a mean over the points, and then stresses those points at which the bound is highest.
    """
    n_attacks, n_monitors, n_points = spectra.readings.shape
    filters = axis.filters(MOST_FILTERS // n_monitors, block_drift=spectra.drift is not None)
    products = (filters.values.conj()[:, :, None] * filters.values[:, None, :]).reshape(n_points, -1)
    products = np.vstack([products.real, -products.imag])

    bounds = np.full(n_attacks, np.inf)
    unsettled = np.arange(n_attacks)
    stress = np.full((n_attacks, n_points), 1 / n_points)
    w = np.full((n_attacks, 1 + n_monitors), 1 / (1 + n_monitors))
    for step in range(n_steps):
        amounts = _least_squares(spectra, stress * spectra.damage, w, filters, products)
        psi = np.tensordot(amounts, filters.values.T, 1)
        psi_0 = 1 - np.einsum("amp,amp->ap", psi, spectra.readings)
        parts = spectra.damage[:, None] * np.abs(np.concatenate([psi_0[:, None], psi], axis=1)) ** 2
        w = _shares(np.sqrt(np.einsum("ajp,ap->aj", parts, stress)))
        total = np.einsum("ajp,aj->ap", parts, 1 / w)
        bounds[unsettled] = np.minimum(bounds[unsettled], axis.peak(total))

        # The stressed mean is about the least that these filters can reach.
        is_hopeless = (step > 0) & (np.einsum("ap,ap->a", stress, total) > HOPELESS * level) & (level > 0)
        left = np.flatnonzero((bounds[unsettled] > level) & ~is_hopeless)
        if not len(left) or time_is_up():
            break
        unsettled = unsettled[left]
        spectra = spectra.part(left, n_monitors)
        w = w[left]
        stress = _shares(stress[left] * total[left])
    return bounds


def _shares(values: np.ndarray) -> np.ndarray:
    """Return each row in proportion, with a sum of 1 and no entry at 0."""
    values = np.nan_to_num(values / (values.max(axis=1, keepdims=True) + TINY)) + LEAST_SHARE
    return values / values.sum(axis=1, keepdims=True)


def _least_squares(
    spectra: Spectra, weight: np.ndarray, w: np.ndarray, filters: Filters, products: np.ndarray
) -> np.ndarray:
    """Return the amounts of the filters in each ψ_m, over (attack, monitor, filter), that minimise a weighted sum.

    The sum runs over the points, of ``weight`` × Σ_j |ψ_j|² / w_j. ``products`` holds the product of each two filters
    at each point: first the real parts, and then the imaginary parts negated.
    """
    h = spectra.readings
    n_attacks, n_monitors, n_points = h.shape
    n_filters = len(filters.at_rest)
    weight = weight / (weight.max(axis=1, keepdims=True) + TINY) + TINY

    # Cholesky reads one triangle of the normal equations, so only that is filled.
    normal: np.ndarray = np.empty((n_attacks, n_monitors, n_filters, n_monitors, n_filters))
    for i in range(n_monitors):
        own = weight * (np.abs(h[:, i]) ** 2 + (w[:, 0] / w[:, 1 + i])[:, None])
        normal[:, i, :, i] = (own @ products[:n_points]).reshape(-1, n_filters, n_filters)
        for j in range(i):
            mutual = weight * h[:, j].conj() * h[:, i]
            normal[:, j, :, i] = (np.hstack([mutual.real, mutual.imag]) @ products).reshape(-1, n_filters, n_filters)
    size = n_monitors * n_filters
    normal = normal.reshape(n_attacks, size, size)
    normal[:, range(size), range(size)] *= 1 + RIDGE

    sides = [np.tensordot(weight[:, None] * h, filters.values, 1).real.reshape(n_attacks, size)]
    if spectra.must_cancel:
        assert spectra.drift is not None
        sides.append((spectra.drift[:, :, None] * filters.at_rest).reshape(n_attacks, size))
    solved = np.stack(sides, axis=2)
    for matrix, side in zip(normal, solved, strict=True):
        side[:] = lapack.dposv(matrix.T, side, lower=1, overwrite_a=1)[1]
    amounts = solved[:, :, 0]
    if spectra.must_cancel:
        # Add as much of the second solution as makes Σ ψ_m h_m = 1 at rest.
        at_rest = np.einsum("ak,akc->ac", sides[1], solved)
        amounts = amounts + solved[:, :, 1] * ((1 - at_rest[:, 0]) / at_rest[:, 1])[:, None]
    return amounts.reshape(n_attacks, n_monitors, n_filters)


# The plain bound


class Estimate(NamedTuple):
    """The terms of the plain bound against one set of monitors. Each array runs over the buses."""

    island: np.ndarray
    base: np.ndarray
    """The B of the bus's island. It is infinite on an island whose drift counts, and that has no monitor."""
    gain: np.ndarray
    """The bus's own r."""

    @classmethod
    def of(cls, responses: Responses, monitors: tuple[int, ...]) -> "Estimate":
        """Return the terms for these monitors. Only an island whose drift counts needs an estimate other than 0."""
        terms = responses.terms
        network = responses.model.network
        watched = np.array(monitors, dtype=int)
        base = np.zeros(network.n_buses)
        average = np.zeros((network.n_buses, len(watched)))
        for number in np.flatnonzero(responses.model.drifts):
            buses = np.flatnonzero(network.island == number)
            weight = np.nan_to_num(terms.weight[buses])
            if not (terms.damage.sees_drift and weight.any()):
                continue
            inside = network.island[watched] == number
            if inside.any():
                average[np.ix_(buses, inside)] = _settled_angles(network, buses, watched[inside])
                largest_estimate = np.abs(average[buses]) @ np.sqrt(terms.threshold[watched])
                base[buses] = np.sqrt(weight @ largest_estimate**2)
            else:
                base[buses] = np.inf
        gain = np.zeros(network.n_buses)
        gain[responses.buses] = np.sqrt(responses.axis.peak(responses.missed(watched, average)))
        return cls(network.island, base, gain)

    def bounds(self, sets: np.ndarray) -> np.ndarray:
        """Return (B + Σ r)² for each row of attacked buses, added up over the islands that it touches."""
        total = np.zeros(len(sets))
        for member in sets.T:
            on_same_island = self.island[sets] == self.island[member][:, None]
            island_bound = (self.base[member] + np.where(on_same_island, self.gain[sets], 0).sum(axis=1)) ** 2
            total += island_bound / on_same_island.sum(axis=1)  # each member adds its share of its island's bound
        return total


def _settled_angles(network: Network, buses: np.ndarray, monitors: np.ndarray) -> np.ndarray:
    """Return the angles over (bus, monitor) that settle on an island with one monitor held at 1 and the others at 0."""
    stiffness = laplacian(network.ends, np.abs(network.susceptance), network.n_buses)
    angles = (buses[:, None] == monitors).astype(float)
    is_free = ~angles.any(axis=1)
    if is_free.any():
        rows = sparse.csr_array(stiffness)[buses[is_free]]
        angles[is_free] = -factor(rows[:, buses[is_free]]).solve(rows[:, monitors].toarray())
    return angles / angles.sum(axis=1, keepdims=True)

"""Upper bounds for many attacks at once, from their frequency responses alone.

Let one signal u cause the damage z = G u and the readings y_m = h_m u, with each limit scaled to 1. Any stable filters
ψ_m split the damage into what the readings account for, and the rest:

    z = Σ_m G ψ_m y_m + G ψ_0 u,   with ψ_0 = 1 − Σ_m ψ_m h_m.

All of that is causal, so for any weights w that add up to 1, and up to any time,

    impact ≤ max over ω of |G|² Σ_j |ψ_j|² / w_j.

Lawson's reweighted least squares picks the weights, and the filters among a few fixed ones, in a step or two where an
attack is harmless. However poorly it fits them, the bound holds. It is loosest where the damage takes long to arrive.

A plain bound on any attack set from its members, also for independent signals and for several islands.

Estimate every angle as a fixed average Θ y of the monitored ones. An undetected attack keeps the estimate's damage
below a known level B², and what the estimate misses is at most the H∞ gain r of the estimate's error. That gain is a
norm of the attack vector, so on each island

    impact(A) ≤ (B + Σ_{a in A} r_a)².

A cheap upper bound for every case, with no model of any.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gridsec.dynamics.network import Network, laplacian
from gridsec.dynamics.transfer import factor
from gridsec.impact.engine import remainders
from gridsec.impact.stealthy.attack import Plants
from gridsec.impact.stealthy.plant import StealthyTerms
from gridsec.impact.stealthy.spectra import Axis, Responses, axis_for
from gridsec.runtime.deadline import OutOfTimeError, time_is_up

MOST_MONITORS = 4
STAGES = ((1, 3), (2, 4), (MOST_MONITORS, 8))
"""Each is tried on the attacks that are left: how many monitors have filters, and how many steps fit those."""

MOST_FILTERS = 120
"""Of all monitors together."""

HOPELESS = 1.05
"""A fit is given up once it cannot get below so many times the level."""

RIDGE, LEAST_SHARE = 1e-11, 1e-9
"""They keep the least squares solvable where filters are nearly alike, and a weight from vanishing."""


class Spectra(NamedTuple):
    """Some attacks with one signal each, on one island."""

    damage: np.ndarray
    """|G|² over (attack, point)."""
    heard: np.ndarray
    """h over (attack, monitor, point), the most telling monitor first."""
    drift: np.ndarray | None
    """The residue of h at 0, over (attack, monitor). None where the monitors see no drift."""
    must_cancel: bool
    """Whether the damage counts the drift, so that ψ_0 must be 0 at rest."""

    def of(self, attacks: np.ndarray, n_monitors: int) -> "Spectra":
        """Those of some of the attacks, at the first monitors."""
        drift = None if self.drift is None else self.drift[attacks, :n_monitors]
        return Spectra(self.damage[attacks], self.heard[attacks, :n_monitors], drift, self.must_cancel)


def most_telling(damage: np.ndarray, heard: np.ndarray, count: int) -> np.ndarray:
    """For each attack, up to so many monitors in turn: each that which lowers the damage of the worst tones most."""
    loudness, attacks = np.abs(heard) ** 2, np.arange(len(heard))
    order, together = np.empty((len(heard), min(count, heard.shape[1])), dtype=int), np.ones_like(damage)
    for place in range(order.shape[1]):
        left = damage[:, None] / (together[:, None] + loudness)
        left /= left.max(axis=2).min(axis=1)[:, None, None] + 1e-300
        scores = np.einsum("amp,amp->am", left, left)
        scores[attacks[:, None], order[:, :place]] = np.inf
        order[:, place] = scores.argmin(axis=1)
        together += loudness[attacks, order[:, place]]
    return order


def certify(axis: Axis, spectra: Spectra, level: float) -> np.ndarray:
    """A bound on each attack's impact. One that is below the level is not refined."""
    bounds = np.full(len(spectra.damage), np.inf) if spectra.must_cancel else axis.peak(spectra.damage)
    if spectra.must_cancel and spectra.drift is None:
        return bounds
    tried = 0
    for n_monitors, n_steps in STAGES:
        left = np.flatnonzero(bounds > level)
        if len(left) and spectra.heard.shape[1] > tried and not time_is_up():
            some, tried = spectra.of(left, n_monitors), n_monitors
            with np.errstate(all="ignore"):  # a fit that fails bounds nothing
                found = _fit(axis, some, MOST_FILTERS // some.heard.shape[1], n_steps, level)
                bounds[left] = np.minimum(bounds[left], found)
    return bounds


def _fit(axis: Axis, spectra: Spectra, n_filters: int, n_steps: int, level: float) -> np.ndarray:
    filters, at_rest = axis.filters(n_filters, block_drift=spectra.drift is not None)
    products = (filters.conj()[:, :, None] * filters[:, None, :]).reshape(len(filters), -1)
    products = np.vstack([products.real, -products.imag])

    (n_attacks, n_monitors, n_points), open_ones = spectra.heard.shape, np.arange(len(spectra.damage))
    bounds, stress = np.full(n_attacks, np.inf), np.full((n_attacks, n_points), 1 / n_points)
    w = np.full((n_attacks, 1 + n_monitors), 1 / (1 + n_monitors))
    for step in range(n_steps):
        amounts = _least_squares(spectra, stress * spectra.damage, w, filters, at_rest, products)
        psi = np.tensordot(amounts, filters.T, 1)
        rest = 1 - np.einsum("amp,amp->ap", psi, spectra.heard)
        parts = spectra.damage[:, None] * np.abs(np.concatenate([rest[:, None], psi], axis=1)) ** 2
        w = _shares(np.sqrt(np.einsum("ajp,ap->aj", parts, stress)))
        total = np.einsum("ajp,aj->ap", parts, 1 / w)
        bounds[open_ones] = np.minimum(bounds[open_ones], axis.peak(total))
        # The stressed mean is about the least that these filters can reach.
        hopeless = (step > 0) & (np.einsum("ap,ap->a", stress, total) > HOPELESS * level) & (level > 0)
        if not len(left := np.flatnonzero((bounds[open_ones] > level) & ~hopeless)) or time_is_up():
            break
        open_ones, spectra, w = open_ones[left], spectra.of(left, n_monitors), w[left]
        stress = _shares(stress[left] * total[left])
    return bounds


def _shares(values: np.ndarray) -> np.ndarray:
    """Each row in proportion, with a sum of 1 and none at 0."""
    values = np.nan_to_num(values / (values.max(axis=1, keepdims=True) + 1e-300)) + LEAST_SHARE
    return values / values.sum(axis=1, keepdims=True)


def _least_squares(
    spectra: Spectra, weight: np.ndarray, w: np.ndarray, filters: np.ndarray, at_rest: np.ndarray, products: np.ndarray
) -> np.ndarray:
    """The amounts (attack, monitor, filter) with the least Σ weight Σ_j |ψ_j|² / w_j."""
    (n_attacks, n_monitors, n_points), n_filters, heard = spectra.heard.shape, len(at_rest), spectra.heard
    weight = weight / (weight.max(axis=1, keepdims=True) + 1e-300) + 1e-300
    normal: np.ndarray = np.empty((n_attacks, n_monitors, n_filters, n_monitors, n_filters))
    for i in range(n_monitors):
        own = weight * (np.abs(heard[:, i]) ** 2 + (w[:, 0] / w[:, 1 + i])[:, None])
        normal[:, i, :, i] = (own @ products[:n_points]).reshape(-1, n_filters, n_filters)
        for j in range(i):
            mutual = weight * heard[:, j].conj() * heard[:, i]
            normal[:, j, :, i] = (np.hstack([mutual.real, mutual.imag]) @ products).reshape(-1, n_filters, n_filters)
    size = n_monitors * n_filters
    normal = normal.reshape(n_attacks, size, size)
    normal[:, range(size), range(size)] *= 1 + RIDGE
    sides = [np.tensordot(weight[:, None] * heard, filters, 1).real.reshape(n_attacks, size)]
    if spectra.must_cancel:
        assert spectra.drift is not None
        sides.append((spectra.drift[:, :, None] * at_rest).reshape(n_attacks, size))
    solved = np.stack(sides, axis=2)
    for matrix, side in zip(normal, solved, strict=True):  # by Cholesky, which reads only the blocks that are filled
        side[:] = lapack.dposv(matrix.T, side, lower=1, overwrite_a=1)[1]
    amounts = solved[:, :, 0]
    if spectra.must_cancel:
        reached = np.einsum("ak,akc->ac", sides[1], solved)
        amounts = amounts + solved[:, :, 1] * ((1 - reached[:, 0]) / reached[:, 1])[:, None]
    return amounts.reshape(n_attacks, n_monitors, n_filters)


class Estimate(NamedTuple):
    """For each bus: its island, that island's B, and its own r."""

    island: np.ndarray
    base: np.ndarray
    gain: np.ndarray

    @classmethod
    def of(cls, responses: Responses, terms: StealthyTerms, monitors: tuple[int, ...]) -> "Estimate":
        """B is infinite on an island whose drift counts, and that has no monitor."""
        network, watched = responses.model.network, np.array(monitors, dtype=int)
        base, gain = np.zeros((2, network.n_buses))
        average = np.zeros((network.n_buses, len(watched)))
        for number in np.flatnonzero(responses.model.drifts) if terms.damage.sees_drift else ():
            buses, inside = np.flatnonzero(network.island == number), network.island[watched] == number
            if (weight := np.nan_to_num(terms.weight[buses])).any():
                base[buses] = np.inf
                if inside.any():
                    average[np.ix_(buses, inside)] = _harmonic(network, buses, watched[inside])
                    base[buses] = np.sqrt(weight @ (np.abs(average[buses]) @ np.sqrt(terms.threshold[watched])) ** 2)
        gain[responses.buses] = np.sqrt(responses.axis.peak(responses.missed(watched, average)))
        return cls(network.island, base, gain)

    def bounds(self, sets: np.ndarray) -> np.ndarray:
        """(B + Σ r)² for each row of attacked buses, added up over the islands that it touches."""
        total = np.zeros(len(sets))
        for member in sets.T:
            together = self.island[sets] == self.island[member][:, None]
            total += (self.base[member] + np.where(together, self.gain[sets], 0).sum(axis=1)) ** 2 / together.sum(
                axis=1
            )
        return total


def _harmonic(network: Network, buses: np.ndarray, monitors: np.ndarray) -> np.ndarray:
    """The angles that settle between the monitors when one is held at 1 and the others at 0."""
    weights = laplacian(network.ends, np.abs(network.susceptance), network.n_buses)
    estimate = (buses[:, None] == monitors).astype(float)
    if (free := ~estimate.any(axis=1)).any():
        rows = sparse.csr_array(weights)[buses[free]]
        estimate[free] = -factor(rows[:, buses[free]]).solve(rows[:, monitors].toarray())
    return estimate / estimate.sum(axis=1, keepdims=True)


BLOCK_VALUES = 60_000
"""The attack sets of one block, times the points. That keeps a block in the processor's cache, and a step short."""

PILOT, LOOSE = 16, 5.0
"""Where the alarms are very keen, no filter fits closely enough. So many sets show whether the certificates all stay so
many times above the level, and then the plain estimate does better."""


class Screen:
    """That of attacks at some buses, in one state of the grid."""

    def __init__(self, plants: Plants, condition: int, buses: np.ndarray) -> None:
        self._plants, self._island = plants, plants.conditions[condition].network.island
        axis = axis_for(plants, condition, buses)
        self._responses = None if axis is None else Responses(plants, condition, buses, axis)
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
            bounds = np.maximum(bounds, certify(responses.axis, spectra, level))
        return bounds

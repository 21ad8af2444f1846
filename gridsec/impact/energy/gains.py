"""Upper bounds for all attack sets at once, from a few attacks' gains.

Estimate every angle as a fixed average Θ y of the monitored ones. An undetected attack keeps the estimate's damage
below a known level B², and what the estimate misses is at most the H∞ gain r of the estimate's error. That gain is a
norm of the attack vector, so for one signal or several

    impact(A) ≤ (B + Σ_{a in A} r_a)².

Nor is each r_a computed. Power at a bus with no machine divides among the machine buses (the anchors) in fixed shares
α, after moving some angles f at once. So r_a ≤ |f| + Σ |α_n| r_n, and only the anchors need a model.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.first_order import Response
from gridsec.dynamics.network import Network, laplacian
from gridsec.dynamics.transfer import factor
from gridsec.impact.energy.bounds import CuttingPlanes
from gridsec.impact.energy.checkpoints import SAFETY, sketched
from gridsec.impact.energy.plant import Plant, compressed, observed
from gridsec.impact.energy.plants import ROUGHEST, Plants

GAIN_TOLERANCE = 0.05
"""Of a gain squared. The bound is loose anyway, and at this tolerance a gain mostly takes one test."""


class Estimate(NamedTuple):
    """The angles of one island, in one state of the grid, from those at one set of monitors."""

    state: int
    island: int
    buses: np.ndarray
    monitors: np.ndarray
    average: np.ndarray
    """Θ, with a row for each of the island's buses. It has no column where the damage ignores the drift."""
    base: float
    """B."""

    @classmethod
    def of(cls, plants: Plants, state: int, island: int, monitors: tuple[int, ...]) -> "Estimate":
        """The island must have a monitor if the damage counts its drift."""
        terms, network = plants.terms, plants.states[state].network
        buses = np.flatnonzero(network.island == island)
        weight = np.nan_to_num(terms.weight[buses])
        if not (terms.damage.sees_drift and weight.any() and plants.states.intact.drifts[island]):
            return cls(state, island, buses, np.empty(0, dtype=int), np.empty((len(buses), 0)), 0.0)
        inside = np.intersect1d(monitors, buses)
        average = _harmonic(network, buses, inside)
        base = np.sqrt(weight @ (np.abs(average) @ np.sqrt(terms.threshold[inside])) ** 2)
        return cls(state, island, buses, inside, average, float(base))


def _harmonic(network: Network, buses: np.ndarray, monitors: np.ndarray) -> np.ndarray:
    """The angles that settle between the monitors when one is held at 1 and the others at 0."""
    weights = laplacian(network.ends, np.abs(network.susceptance), network.n_buses)
    estimate = (buses[:, None] == monitors).astype(float)
    if (free := ~estimate.any(axis=1)).any():
        rows = sparse.csr_array(weights)[buses[free]]
        estimate[free] = -factor(rows[:, buses[free]]).solve(rows[:, monitors].toarray())
    return estimate / estimate.sum(axis=1, keepdims=True)


def gains(plants: Plants, task: tuple[list[Estimate], np.ndarray]) -> np.ndarray:
    """r of an attack at each of some inputs, with an exposure of 1, for estimates of one island and state."""
    estimates, inputs = task
    terms, state, buses = plants.terms, estimates[0].state, estimates[0].buses
    root_weight = np.sqrt(np.nan_to_num(terms.weight[buses]))[:, None]
    result = np.full((len(estimates), len(inputs)), np.inf)
    for column, at in enumerate(inputs):
        if plants.stop():
            break
        power = np.eye(plants.states.intact.n_inputs, 1, -at)
        response = plants.response(power, state, ROUGHEST)
        plant = observed(response, plants.damage_rows(state), terms, compress=False)
        for row, estimate in enumerate(estimates):
            if not len(estimate.monitors):
                error = Plant(plant.a, plant.b, compressed(plant.damage), plant.sensors[:0], plant.drift[:, :0])
            else:
                angles = response.angles[:, 1:]  # less the drift, which Θ gets right
                missed = compressed(root_weight * (angles[buses] - estimate.average @ angles[estimate.monitors]))
                error = Plant(plant.a[1:, 1:], plant.b[1:], missed, missed[:0], plant.drift[1:, :0])
            result[row, column] = np.sqrt(CuttingPlanes(error, False, plants.stop).bound([], GAIN_TOLERANCE).upper)
            if plants.is_reduced(response, power):
                result[row, column] += _reduction_error(plants, estimate, response, power)
    return result


def _reduction_error(plants: Plants, estimate: Estimate, response: Response, power: np.ndarray) -> float:
    """How much a reduced model may understate r by."""

    def missed_rows() -> np.ndarray:
        rows = sketched(plants.damage_rows(estimate.state))
        rows[:, estimate.monitors] -= rows[:, estimate.buses] @ estimate.average
        return rows

    points, terms = plants.checkpoints(estimate.state), plants.terms
    table = points.table(("missed", *estimate.monitors), missed_rows)
    error = points.compare(response, power * np.sqrt(terms.attack_energy), [table])[1]
    return SAFETY * float((np.linalg.norm(error, axis=(1, 2)) * terms.gain(terms.damage, points.exponents)).max())


def gains_between(plants: Plants, task: tuple[list[Estimate], np.ndarray, np.ndarray]) -> np.ndarray:
    """Bounds on r at some buses that are no anchors, from the anchors' gains."""
    estimates, buses, anchor_gains = task
    terms, state = plants.terms, estimates[0].state
    anchors = plants.states[state].anchors(estimates[0].island)
    assert anchors is not None
    rows = plants.damage_rows(state) * (np.sqrt(terms.attack_energy) * terms.gain(terms.damage, np.inf))
    result = np.empty((len(estimates), len(buses)))
    for block in np.array_split(np.arange(len(buses)), -(-len(buses) // 32)):
        shares, at_once = anchors.divide(buses[block])
        with np.errstate(invalid="ignore"):  # an unknown gain is infinite
            result[:, block] = anchor_gains @ np.abs(shares)
        for row, estimate in enumerate(estimates):
            missed = at_once.copy()
            missed[estimate.buses] -= estimate.average @ at_once[estimate.monitors]
            result[row, block] += np.linalg.norm(rows @ missed, axis=0)
    return result


def set_bounds(sets: np.ndarray, island: np.ndarray, base: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """(B + Σ r)² for each row of attacked buses, added up over the islands that it touches. All else is per bus."""
    total = np.zeros(len(sets))
    for member in sets.T:
        together = island[sets] == island[member][:, None]
        total += (base[member] + np.where(together, gain[sets], 0).sum(axis=1)) ** 2 / together.sum(axis=1)
    return total

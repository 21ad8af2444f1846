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

from gridsec.dynamics.network import Network, laplacian
from gridsec.dynamics.swing.island import Island, factor
from gridsec.impact.energy.bounds import Attack
from gridsec.impact.energy.plant import Plant, Plants, compressed

GAIN_TOLERANCE = 0.05
"""Of a gain squared. The bound is loose anyway, and at this tolerance a gain mostly takes one test."""


class Screen(NamedTuple):
    """One island, during one outage, against one set of monitors."""

    outage: int | None
    number: int
    monitors: np.ndarray
    estimate: np.ndarray
    """Θ, with a row for each of the island's buses. It has no column where the damage ignores the drift."""
    base: float
    """B."""

    @classmethod
    def of(cls, plants: Plants, outage: int | None, number: int, monitors: tuple[int, ...]) -> "Screen":
        """The island must have a monitor if the damage counts its drift."""
        game, network, buses = plants.game, plants.network(outage), plants.island(outage, number).buses
        if game.damage != "angle" or not game.weight[buses].any():
            return cls(outage, number, np.empty(0, dtype=int), np.empty((len(buses), 0)), 0.0)
        inside = np.intersect1d(monitors, buses)
        estimate = _harmonic(network, buses, inside)
        base = np.sqrt(game.weight[buses] @ (np.abs(estimate) @ np.sqrt(game.threshold[inside])) ** 2)
        return cls(outage, number, inside, estimate, float(base))


def _harmonic(network: Network, buses: np.ndarray, monitors: np.ndarray) -> np.ndarray:
    """The angles that settle between the monitors when one is held at 1 and the others at 0."""
    weights = laplacian(network.ends, np.abs(network.susceptance), network.n_buses)
    estimate = (buses[:, None] == monitors).astype(float)
    if (free := ~estimate.any(axis=1)).any():
        rows = sparse.csr_array(weights)[buses[free]]
        estimate[free] = -factor(rows[:, buses[free]]).solve(rows[:, monitors].toarray())
    return estimate / estimate.sum(axis=1, keepdims=True)


def anchors(network: Network, island: Island) -> np.ndarray:
    """The unknowns through which power at any other bus of the island reaches the machines."""
    dynamic = island.unknowns[: island.n_dynamic]
    terminals = np.unique(network.at_bus[dynamic])
    others = ~np.isin(island.unknowns, np.union1d(dynamic, terminals))
    # Around a power flow, a rotor feels its terminal's voltage magnitude too.
    touched = abs(island.stiffness[: island.n_dynamic]) @ others.astype(float) > 0
    return np.union1d(terminals, dynamic[touched])


def gains(plants: Plants, task: tuple[list[Screen], np.ndarray, int]) -> np.ndarray:
    """r of an attack at each of some unknowns, with an exposure of 1, for screens of one island and outage."""
    screens, unknowns, richness = task
    game, outage = plants.game, screens[0].outage
    buses = plants.island(outage, screens[0].number).buses
    result = np.empty((len(screens), len(unknowns)))
    for column, unknown in enumerate(unknowns):
        plant = plants.driven([unknown], np.eye(len(game.network.at_bus), 1, -unknown), outage, richness)
        for row, screen in enumerate(screens):
            error = Plant(plant.a, plant.b, plant.damage, plant.sensors[:0], plant.drift[:, :0])
            if len(screen.monitors):
                angles = plant.sensors[:, 1:] * np.sqrt(game.threshold)[:, None]  # less the drift, which Θ gets right
                missed = np.sqrt(game.weight[buses])[:, None] * (
                    angles[buses] - screen.estimate @ angles[screen.monitors]
                )
                missed = compressed(missed)
                error = Plant(plant.a[1:, 1:], plant.b[1:], missed, missed[:0], plant.drift[1:, :0])
            result[row, column] = np.sqrt(Attack(error, until_damage=False).bound([], GAIN_TOLERANCE).upper)
    return result


def gains_between(plants: Plants, task: tuple[list[Screen], np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
    """Bounds on r at some buses that are no anchors, from the anchors and their gains."""
    screens, buses, anchored, anchor_gains = task
    game, network = plants.game, plants.network(screens[0].outage)
    island = plants.island(screens[0].outage, screens[0].number)
    free = np.sort(np.setdiff1d(island.unknowns[island.n_dynamic :], anchored))
    columns = sparse.csr_array(network.stiffness[:, free])
    lu, coupling = factor(columns[free]), columns[anchored]
    rows = game.damage_rows(network) * (np.sqrt(game.attack_energy) * game.filter_gain(game.damage, np.inf))
    n_angles = np.searchsorted(free, network.n_buses)
    result = np.empty((len(screens), len(buses)))
    for block in np.array_split(np.arange(len(buses)), -(-len(buses) // 32)):
        moved = lu.solve((free[:, None] == buses[block]).astype(float))
        result[:, block] = anchor_gains @ np.abs(coupling @ moved)
        for row, screen in enumerate(screens):
            angles = np.zeros((network.n_buses, len(block)))
            angles[free[:n_angles]] = moved[:n_angles]
            angles[island.buses] -= screen.estimate @ angles[screen.monitors]
            result[row, block] += np.linalg.norm(rows @ angles, axis=0)
    return result


def set_bounds(sets: np.ndarray, island: np.ndarray, base: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """(B + Σ r)² for each row of attacked buses, added up over the islands that it touches. All else is per bus."""
    total = np.zeros(len(sets))
    for member in sets.T:
        together = island[sets] == island[member][:, None]
        total += (base[member] + np.where(together, gain[sets], 0).sum(axis=1)) ** 2 / together.sum(axis=1)
    return total

"""The attacker's moves, and the worst that one of them does to a set of monitors."""

from collections.abc import Sequence
from itertools import chain, combinations
from math import comb
from typing import NamedTuple

import numpy as np

from gridsec.impact.energy.bounds import Attack, Bounds
from gridsec.impact.energy.plant import Case, Game, Plants


class Cases:
    """Every attack set, on the intact grid and during each outage, under one running number."""

    def __init__(self, game: Game, attackable: np.ndarray, n_attacked: int) -> None:
        members = chain.from_iterable(combinations(attackable.tolist(), n_attacked))
        sets = np.fromiter(members, np.int32, comb(len(attackable), n_attacked) * n_attacked).reshape(-1, n_attacked)
        self.sets = sets[game.exposure[sets].any(axis=1)]
        self.buses = np.unique(self.sets)
        self.outages: list[int | None] = [None, *range(len(game.outages))]

    def __len__(self) -> int:
        return len(self.sets) * len(self.outages)

    def __getitem__(self, number: int) -> Case:
        outage, row = divmod(int(number), len(self.sets))
        return Case(tuple(self.sets[row].tolist()), self.outages[outage])


def reached_islands(game: Game, attacked: np.ndarray) -> np.ndarray:
    """The numbers of the islands that a signal at one of these buses enters."""
    return np.unique(game.network.island[attacked[game.exposure[attacked] > 0]])


def drifting_islands(game: Game, attacked: np.ndarray) -> list[np.ndarray]:
    """The buses of each island where an attack at one of these buses does damage without end, if it is unwatched."""
    island = game.network.island[: game.network.n_buses]
    return [np.flatnonzero(island == n) for n in reached_islands(game, attacked) if game.drift_damage[n] > 0]


def unwatched_islands(game: Game, attacked: np.ndarray, monitors: Sequence[int], lost: int) -> list[np.ndarray]:
    """Those of the drifting islands that can be left with no monitor."""
    return [buses for buses in drifting_islands(game, attacked) if np.isin(monitors, buses).sum() <= lost]


def remainders(monitors: Sequence[int], lost: int) -> list[tuple[int, ...]]:
    """What may be left of the monitors once some are lost."""
    return list(combinations(monitors, len(monitors) - lost))


class Loss(NamedTuple):
    """An attack's bounds against the monitors that are left after the worst loss."""

    bounds: Bounds
    left: tuple[int, ...]


def worst_loss(attack: Attack, monitors: Sequence[int], lost: int, tolerance: float, **limits: float) -> Loss:
    """As :meth:`Attack.bound`, but for the worst way to take ``lost`` monitors away."""
    ways = remainders(monitors, lost)
    if len(ways) > 1:
        ways.sort(key=attack.known_lower, reverse=True)
    worst, upper = None, 0.0
    for left in ways:
        bounds = attack.bound(left, tolerance, **limits)
        upper = max(upper, bounds.upper)
        if worst is None or bounds.lower > worst.bounds.lower:
            worst = Loss(bounds, left)
        if bounds.lower >= limits.get("too_much", np.inf):
            break
        limits["enough"] = max(limits.get("enough", 0), bounds.lower)
    assert worst is not None
    return Loss(worst.bounds._replace(upper=upper), worst.left)


class Batch(NamedTuple):
    """Cases for one worker to bound. Those below ``level`` or above ``too_much`` need not be bounded any closer."""

    cases: list[Case]
    monitors: tuple[int, ...]
    lost: int
    level: float
    tolerance: float
    richness: int
    too_much: float = np.inf


def bound_batch(plants: Plants, batch: Batch) -> list[tuple[float, float]]:
    """A lower and an upper bound for each case."""
    results, rows = [], range(len(batch.monitors))
    for case in batch.cases:
        attack = Attack(plants.plant(case, batch.richness).watching(list(batch.monitors)), plants.game.until_damage)
        bounds = worst_loss(attack, rows, batch.lost, batch.tolerance, enough=batch.level, too_much=batch.too_much)[0]
        results.append((bounds.lower, bounds.upper))
    return results

"""Runs the bounds of :mod:`gridsec.impact.energy.screening` over every case, on the workers."""

from collections.abc import Callable

import numpy as np

from gridsec.impact.energy.plant import Plants
from gridsec.impact.energy.screening import Screen, anchors, gains, gains_between, set_bounds
from gridsec.runtime.workers import Workers
from gridsec.search.cases import remainders
from gridsec.search.shortlist import Suspects

FEWEST_SETS = 200
"""With no more attack sets than this, screening saves nothing worth having."""

PILOT = 12
"""The buses whose gains foretell how much the screening would dismiss."""


def worth_screening(suspects: Suspects, monitors: tuple[int, ...], level: float) -> bool:
    """Whether screening stands to dismiss more attack sets than it needs models, by a trial on a few buses."""
    plants, cases = suspects.plants, suspects.cases
    game, (n_sets, n_attacked) = plants.game, cases.sets.shape
    models = len(cases.buses) if n_attacked > 1 else game.network.dynamic.sum()
    if n_sets <= max(FEWEST_SETS, models):
        return False
    rng, exposed = np.random.default_rng(0), cases.buses[game.exposure[cases.buses] > 0]
    left, trials = remainders(monitors, suspects.lost)[0], []
    sample = rng.choice(exposed, min(PILOT, len(exposed)), replace=False)
    for number in np.unique(game.network.island[sample]):
        screen, buses = Screen.of(plants, None, number, left), sample[game.network.island[sample] == number]
        found = gains(plants, ([screen], buses, suspects.richness))[0] * game.exposure[buses]
        trials += (screen.base / n_attacked + found).tolist()
    dismissed = np.mean(rng.choice(trials, (1000, n_attacked)).sum(axis=1) ** 2 < level)
    return bool(dismissed * n_sets > 1.5 * models)


def screen_cases(
    suspects: Suspects, monitors: tuple[int, ...], workers: Workers, tick: Callable[[], bool]
) -> np.ndarray:
    """An upper bound for every case. Those not reached when ``tick()`` turns true are infinite."""
    plants, cases, richness = suspects.plants, suspects.cases, suspects.richness
    game, ways = plants.game, remainders(monitors, suspects.lost)
    exposed = cases.buses[game.exposure[cases.buses] > 0]
    bounds = np.full((len(cases.outages), len(cases.sets)), np.inf)
    for row, outage in enumerate(cases.outages):
        island = plants.network(outage).island
        base, gain = np.zeros((2, len(ways), game.network.n_buses))
        for number in np.unique(island[exposed]):
            screens = [Screen.of(plants, outage, number, left) for left in ways]
            buses = exposed[island[exposed] == number]
            found = _gains_at(plants, screens, buses, cases.sets.shape[1] > 1, richness, workers, tick)
            if found is None:
                return bounds.ravel()
            base[:, plants.island(outage, number).buses] = [[screen.base] for screen in screens]
            gain[:, buses] = found * game.exposure[buses]
        bounds[row] = np.max([set_bounds(cases.sets, island, *each) for each in zip(base, gain, strict=True)], axis=0)
    return bounds.ravel()


def _gains_at(
    plants: Plants,
    screens: list[Screen],
    buses: np.ndarray,
    exactly: bool,
    richness: int,
    workers: Workers,
    tick: Callable[[], bool],
) -> np.ndarray | None:
    """The gains at buses of one island: ``exactly``, or through the anchors where those are fewer."""
    outage = screens[0].outage
    modelled = anchors(plants.network(outage), plants.island(outage, screens[0].number))
    if exactly or len(modelled) >= len(buses):
        modelled = buses
    tasks = [(screens, modelled[start : start + 8], richness) for start in range(0, len(modelled), 8)]
    if len(found := list(workers.map(gains, tasks, tick))) < len(tasks):
        return None
    result = np.zeros((len(screens), len(plants.game.network.at_bus)))
    result[:, modelled] = np.hstack(found)
    if len(rest := np.setdiff1d(buses, modelled)):
        between = [(screens, rest[i : i + 512], modelled, result[:, modelled]) for i in range(0, len(rest), 512)]
        if len(found := list(workers.map(gains_between, between, tick))) < len(between):
            return None
        result[:, rest] = np.hstack(found)
    return np.nan_to_num(result[:, buses], nan=np.inf, posinf=np.inf)

"""Runs the bounds of :mod:`gridsec.impact.screening` over every case, on the workers."""

from collections.abc import Callable

import numpy as np

from gridsec.impact.plant import Plants
from gridsec.impact.screening import Screen, anchors, gains, gains_between, set_bounds
from gridsec.placement.cases import Cases, remainders
from gridsec.placement.suspects import Suspects
from gridsec.workers import Workers

FEWEST_SETS, SETS_PER_MODEL = 200, 3
"""Screening is tried on more attack sets than the first, if there are this many for each model that it needs."""


def worth_screening(plants: Plants, cases: Cases) -> bool:
    """Whether screening stands to save more than it costs."""
    network = plants.game.network
    models = len(cases.buses) if cases.sets.shape[1] > 1 else network.dynamic.sum()
    return bool(len(cases.sets) > max(FEWEST_SETS, SETS_PER_MODEL * models))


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

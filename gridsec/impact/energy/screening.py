"""Runs the bounds of :mod:`.gains` over every case, on the workers."""

from collections.abc import Callable

import numpy as np

from gridsec.impact.cases import Cases, remainders
from gridsec.impact.energy.gains import Estimate, gains, gains_between, set_bounds
from gridsec.impact.energy.plants import Plants
from gridsec.runtime.workers import Mapper

FEWEST_SETS = 200
"""With no more attack sets than this, screening saves nothing worth having."""

PILOT = 12
"""The buses whose gains foretell how much the screening would dismiss."""


def worth_screening(plants: Plants, cases: Cases, monitors: tuple[int, ...], lost: int, level: float) -> bool:
    """Whether screening stands to dismiss more attack sets than it needs models, by a trial on a few buses."""
    (n_sets, n_attacked), model = cases.sets.shape, plants.states.intact
    if n_sets <= FEWEST_SETS:
        return False
    island, exposed = model.network.island, cases.buses[plants.exposure[cases.buses] > 0]
    models = sum(len(_modelled(plants, 0, n, exposed[island[exposed] == n], n_attacked)) for n in set(island[exposed]))
    if n_sets <= models:
        return False
    rng, left, trials = np.random.default_rng(0), remainders(monitors, lost)[0], []
    sample = rng.choice(exposed, min(PILOT, len(exposed)), replace=False)
    for number in np.unique(island[sample]):
        estimate, buses = Estimate.of(plants, 0, number, left), sample[island[sample] == number]
        trials += (estimate.base / n_attacked + gains(plants, ([estimate], buses))[0] * plants.exposure[buses]).tolist()
    dismissed = np.mean(rng.choice(trials, (1000, n_attacked)).sum(axis=1) ** 2 < level)
    return bool(dismissed * n_sets > 1.5 * models)


def screen_cases(
    plants: Plants, cases: Cases, monitors: tuple[int, ...], lost: int, workers: Mapper, stop: Callable[[], bool]
) -> np.ndarray:
    """An upper bound for every case. Those not reached when ``stop()`` turns true are infinite."""
    ways, exposed = remainders(monitors, lost), cases.buses[plants.exposure[cases.buses] > 0]
    bounds = np.full((cases.n_states, len(cases.sets)), np.inf)
    for state in range(cases.n_states):
        island = plants.states[state].network.island
        base, gain = np.zeros((2, len(ways), len(island)))
        for number in np.unique(island[exposed]):
            estimates = [Estimate.of(plants, state, number, left) for left in ways]
            buses = exposed[island[exposed] == number]
            found = _gains_at(plants, estimates, buses, cases.sets.shape[1], workers, stop)
            if found is None:
                return bounds.ravel()
            base[:, island == number] = [[estimate.base] for estimate in estimates]
            gain[:, buses] = found * plants.exposure[buses]
        bounds[state] = np.max([set_bounds(cases.sets, island, *each) for each in zip(base, gain, strict=True)], axis=0)
    return bounds.ravel()


def _modelled(plants: Plants, state: int, island: int, buses: np.ndarray, n_attacked: int) -> np.ndarray:
    """The inputs that get a model: the anchors where those are fewer, unless each bus's gain serves many sets."""
    anchors = plants.states[state].anchors(island) if n_attacked == 1 else None
    return buses if anchors is None or len(anchors.inputs) >= len(buses) else anchors.inputs


def _gains_at(
    plants: Plants,
    estimates: list[Estimate],
    buses: np.ndarray,
    n_attacked: int,
    workers: Mapper,
    stop: Callable[[], bool],
) -> np.ndarray | None:
    """The gains at buses of one island."""
    modelled = _modelled(plants, estimates[0].state, estimates[0].island, buses, n_attacked)
    tasks = [(estimates, modelled[start : start + 8]) for start in range(0, len(modelled), 8)]
    if len(found := list(workers.map(gains, tasks, stop))) < len(tasks):
        return None
    result = np.zeros((len(estimates), plants.states.intact.n_inputs))
    result[:, modelled] = np.hstack(found)
    if len(rest := np.setdiff1d(buses, modelled)):
        between = [(estimates, rest[i : i + 512], result[:, modelled]) for i in range(0, len(rest), 512)]
        if len(found := list(workers.map(gains_between, between, stop))) < len(between):
            return None
        result[:, rest] = np.hstack(found)
    return np.nan_to_num(result[:, buses], nan=np.inf, posinf=np.inf)

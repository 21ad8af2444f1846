"""The paper's question as an :class:`~gridsec.impact.engine.Engine`.

:mod:`.sdp` is Theorem 1 as published. :mod:`.bounds` brackets the same number much faster.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gridsec.dynamics.states import States
from gridsec.impact.cases import Case, Cases
from gridsec.impact.energy.attack import EnergyAttack
from gridsec.impact.energy.plants import Plants
from gridsec.impact.energy.ranking import Ranking
from gridsec.impact.energy.screening import Screen
from gridsec.impact.energy.terms import EnergyTerms
from gridsec.impact.engine import Signal, islands_of
from gridsec.runtime.workers import Mapper

FEWEST_SETS, FEWEST_HARMLESS = 100, 0.25
"""With fewer attack sets in a state, or a smaller share of harmless ones, screening saves nothing worth having."""

SETS_IN_TASK = 256


class EnergyEngine(Plants):
    """Its impacts are energies."""

    ranks_closely = False

    def __init__(self, states: States, exposure: np.ndarray, terms: EnergyTerms) -> None:
        super().__init__(states, exposure, terms)
        network = states.intact.network
        weighted = np.bincount(network.island, np.nan_to_num(terms.weight)) > 0
        needs_monitor = weighted & states.intact.drifts & terms.damage.sees_drift
        self.n_states, self.islands = len(states), islands_of(network.island, exposure, needs_monitor)
        self.is_blind = bool(needs_monitor.any()) and not terms.sensor.sees_drift
        self._ranking = lru_cache(max(1, 10_000 // network.n_buses))(lambda state: Ranking(self, state))
        self.screening = lru_cache(max(1, 1_000 // network.n_buses))(
            lambda state, buses: Screen(self, state, np.array(buses))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return EnergyEngine, (self.states, self.exposure, self.terms)

    def attack(self, case: Case, watchable: Sequence[int] | None = None) -> EnergyAttack:
        return EnergyAttack(self, case, watchable)

    def is_possible(self, sets: np.ndarray, state: int) -> np.ndarray:
        return np.ones(len(sets), dtype=bool)

    def is_endless(self, case: Case, bus: int) -> bool:
        """It is, if a signal moves that island's drift. Theorem 1 then has no solution, whatever else it enters."""
        model = self.states[case.state]
        return any(model.moves_drift(power, model.network.island[bus]) for power in self.power(case).T)

    def scores(
        self, cases: Cases, state: int, monitors: Sequence[int], lost: int, stop: Callable[[], bool]
    ) -> np.ndarray:
        return self._ranking(state).scores(cases, monitors, lost, stop)

    def quick_signal(self, case: Case, monitors: Sequence[int], lost: int) -> Signal | None:
        return self._ranking(case.state).signal(case.attacked, monitors, lost)

    def worth_screening(self, cases: Cases, harmless: Callable[[], float]) -> bool:
        return len(cases.sets) >= FEWEST_SETS and harmless() >= FEWEST_HARMLESS

    def screen(
        self,
        cases: Cases,
        monitors: tuple[int, ...],
        lost: int,
        workers: Mapper,
        stop: Callable[[], bool],
        level: float = 0.0,
    ) -> np.ndarray:
        blocks = np.array_split(cases.sets, -(-len(cases.sets) // SETS_IN_TASK))
        buses = tuple(cases.buses.tolist())
        tasks = [(state, buses, sets, monitors, lost, level) for state in range(cases.n_states) for sets in blocks]
        found = np.concatenate([np.empty(0), *workers.map(_screen, tasks, stop)])
        return np.pad(found, (0, len(cases) - len(found)), constant_values=np.inf)

    def reduces(self, buses: np.ndarray) -> bool:
        return self.states.intact.reduces(buses, 0)


def _screen(engine: EnergyEngine, task: tuple[Any, ...]) -> np.ndarray:
    state, buses, *asked = task
    return engine.screening(state, buses).bounds(*asked)

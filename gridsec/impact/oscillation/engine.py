"""The control room's question as an :class:`~gridsec.impact.engine.Engine`."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gridsec.dynamics.outputs import branch_weights
from gridsec.dynamics.states import States
from gridsec.impact.cases import Case, Cases
from gridsec.impact.engine import islands_of
from gridsec.impact.oscillation.attack import OscillationAttack
from gridsec.impact.oscillation.responses import Responses
from gridsec.impact.oscillation.survey import Survey
from gridsec.impact.oscillation.terms import OscillationTerms
from gridsec.impact.oscillation.wiring import FAINT, seen
from gridsec.runtime.workers import Mapper


class OscillationEngine(Responses):
    """Its impacts are RMS flows."""

    is_blind, ranks_closely = False, True

    def __init__(self, states: States, exposure: np.ndarray, terms: OscillationTerms) -> None:
        super().__init__(states, exposure, terms)
        network = states.intact.network
        counted = network.island[network.ends[branch_weights(terms.weight, network.ends) > 0, 0]]
        needs_monitor = np.isin(np.arange(network.island.max() + 1), counted) & (terms.source_mw == np.inf)
        self.n_states, self.islands = len(states), islands_of(network.island, exposure, needs_monitor)
        self._survey = lru_cache(max(2, 12_000 // states.intact.n_readings))(lambda state: Survey(self, state))
        self._in_band = lru_cache(1)(lambda state: self.transfer(state, 2 * np.pi * np.sqrt(np.prod(terms.band))))

    def __reduce__(self) -> tuple[Any, ...]:
        return OscillationEngine, (self.states, self.exposure, self.terms)

    def attack(self, case: Case, watchable: Sequence[int] | None = None) -> OscillationAttack:
        return OscillationAttack(self, case, watchable)

    def is_possible(self, sets: np.ndarray, state: int) -> np.ndarray:
        return np.ones(len(sets), dtype=bool)

    def is_endless(self, case: Case, bus: int) -> bool:
        """It is, if the source enters no other island, whose PMUs would limit it, and swings a circuit that counts."""
        power = self.power([case.attacked])
        island = self.states.intact.network.island
        if np.any(island[np.flatnonzero(power)] != island[bus]):
            return False
        flows = seen(self.wiring(case.state).damage, self._in_band(case.state).respond(power))
        return bool(np.abs(flows).max(initial=0) > FAINT * power.sum() * np.sqrt(np.nanmax(self.terms.weight)))

    def scores(
        self, cases: Cases, state: int, monitors: Sequence[int], lost: int, stop: Callable[[], bool]
    ) -> np.ndarray:
        return self._survey(state).scores(cases.sets, monitors, lost, stop)

    def quick_signal(self, case: Case, monitors: Sequence[int], lost: int) -> None:
        return None

    def worth_screening(self, cases: Cases, harmless: Callable[[], float]) -> bool:
        return True

    def screen(
        self,
        cases: Cases,
        monitors: tuple[int, ...],
        lost: int,
        workers: Mapper,
        stop: Callable[[], bool],
        level: float = 0.0,
    ) -> np.ndarray:
        bounds = np.full((cases.n_states, len(cases.sets)), np.inf)
        for state in range(cases.n_states):
            if not stop():
                bounds[state] = self._survey(state).bounds(cases.sets, monitors, lost, workers, stop)
        return bounds.ravel()

    def reduces(self, buses: np.ndarray) -> bool:
        return False

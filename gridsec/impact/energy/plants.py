"""The plant of any case."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache

import numpy as np

from gridsec.dynamics.first_order import Response
from gridsec.dynamics.states import States
from gridsec.impact.cases import Case
from gridsec.impact.energy.checkpoints import Checkpoints
from gridsec.impact.energy.plant import Plant, observed
from gridsec.impact.energy.terms import EnergyTerms

ROUGHEST = -1
"""The richness at which a case that is likely harmless is tried first. Its error is allowed for, like any other."""


class Plants:
    """Makes plants, and keeps what cases share."""

    def __init__(self, states: States, exposure: np.ndarray, terms: EnergyTerms) -> None:
        self.states, self.exposure, self.terms = copy(states), exposure, terms
        self.stop: Callable[[], bool] = lambda: False
        self.damage_rows = lru_cache(128)(lambda state: terms.damage.rows(self.states[state].network, terms.weight))
        self.checkpoints = lru_cache(max(2, 3_000 // len(exposure)))(self._checkpoints)

    def _checkpoints(self, state: int) -> Checkpoints:
        intact = self.states.intact
        firsts = np.unique(intact.network.island, return_index=True)[1]
        reduced = [bus for bus in firsts if intact.reduces(np.array([bus]), 0)]
        return Checkpoints(self.states[state], intact.spectrum(np.array(reduced)))

    def power(self, case: Case) -> np.ndarray:
        """The gain with which each of the case's signals enters at each of the model's inputs."""
        attacked, independent = [bus for bus in case.attacked if self.exposure[bus]], self.terms.independent
        power = np.zeros((self.states.intact.n_inputs, len(attacked) if independent else 1))
        power[attacked, range(len(attacked)) if independent else 0] = self.exposure[attacked]
        return power

    def plant(self, case: Case, richness: int | None = 0) -> Plant:
        """The plant, with ``a`` in real Schur form. A richness of None gives the exact model, and no Schur form."""
        response = self.response(self.power(case), case.state, richness)
        return observed(response, self.damage_rows(case.state), self.terms)

    def response(
        self, power: np.ndarray, state: int, richness: int | None, exact_at: Sequence[complex] = ()
    ) -> Response:
        """That to signals with an energy of 1, which enter with these gains."""
        return self.states[state].response(power * np.sqrt(self.terms.attack_energy), richness, exact_at)

    def is_reduced(self, response: Response, power: np.ndarray) -> bool:
        """Whether it has fewer states than the exact model."""
        return len(response.a) < self.states.intact.n_states(np.flatnonzero(power.any(axis=1)))

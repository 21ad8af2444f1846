"""The plant of any case."""

from copy import copy
from functools import lru_cache

import numpy as np

from gridsec.dynamics.states import States
from gridsec.impact.cases import Case
from gridsec.impact.energy.plant import Plant, observed
from gridsec.impact.energy.terms import EnergyTerms


class Plants:
    """Makes plants, and keeps what cases share."""

    def __init__(self, states: States, exposure: np.ndarray, terms: EnergyTerms, richness: int = 0) -> None:
        self.states, self.exposure, self.terms, self.richness = copy(states), exposure, terms, richness
        self.damage_rows = lru_cache(128)(lambda state: terms.damage.rows(self.states[state].network, terms.weight))

    def power(self, case: Case) -> np.ndarray:
        """The gain with which each of the case's signals enters at each of the model's inputs."""
        attacked, independent = [bus for bus in case.attacked if self.exposure[bus]], self.terms.independent
        power = np.zeros((self.states.intact.n_inputs, len(attacked) if independent else 1))
        power[attacked, range(len(attacked)) if independent else 0] = self.exposure[attacked]
        return power

    def plant(self, case: Case, richness: int | None = 0) -> Plant:
        """The plant, with ``a`` in real Schur form. A richness of None gives the exact model, and no Schur form."""
        return self.driven(self.power(case), case.state, richness)

    def driven(self, power: np.ndarray, state: int, richness: int | None) -> Plant:
        """The plant whose signals enter with these gains."""
        response = self.states[state].response(power * np.sqrt(self.terms.attack_energy), richness)
        return observed(response, self.damage_rows(state), self.terms)

"""The attacker's moves."""

from collections.abc import Sequence
from itertools import chain, combinations
from math import comb
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    """One move of the attacker: the attacked buses, in one state of the grid."""

    attacked: tuple[int, ...]
    state: int = 0


class Cases:
    """Every attack set that a signal enters, in every state of the grid, under one running number."""

    def __init__(self, sets: np.ndarray, n_states: int) -> None:
        self.sets, self.n_states, self.buses = sets, n_states, np.unique(sets)

    @classmethod
    def of(cls, attackable: np.ndarray, n_attacked: int, exposure: np.ndarray, n_states: int) -> "Cases":
        """Every way to pick so many of these buses."""
        members = chain.from_iterable(combinations(attackable.tolist(), n_attacked))
        sets = np.fromiter(members, np.int32, comb(len(attackable), n_attacked) * n_attacked).reshape(-1, n_attacked)
        return cls(sets[exposure[sets].any(axis=1)], n_states)

    def __len__(self) -> int:
        return len(self.sets) * self.n_states

    def __getitem__(self, number: int) -> Case:
        state, row = divmod(int(number), len(self.sets))
        return Case(tuple(self.sets[row].tolist()), state)


def remainders(monitors: Sequence[int], lost: int) -> list[tuple[int, ...]]:
    """What may be left of the monitors once some are lost."""
    return list(combinations(monitors, max(len(monitors) - lost, 0)))

"""A local search for a few monitors and few signals: it lowers the damage of all the signals, one swap at a time."""

import numpy as np

from gridsec.search.choice import Choice

SHARPNESS = 12
"""The local search minimises the sum of the signals' damages to this power, a smooth stand-in for their maximum."""


class Swaps:
    """``alarm`` has a column for each candidate and then each installed monitor, as the cover's has."""

    def __init__(self, choice: Choice, lost: int, alarm: np.ndarray, spent: np.ndarray, level: float) -> None:
        self.choice, self._lost = choice, lost
        self._installed = list(range(len(choice.candidates), alarm.shape[1]))
        scale = level if level < np.inf else np.max(spent[spent < np.inf], initial=1.0)
        alarm = np.minimum(alarm / scale, 1e6)
        damage = np.minimum(alarm, (spent / scale)[:, None])
        # What each signal adds to the objective if a given bus is the one to stop it. Where the attacker's own limit
        # binds, all buses tie, and the second term prefers the one that comes closest to an alarm.
        self._strain = np.minimum(damage, 4) ** SHARPNESS * np.maximum(damage, 1) + 1e-6 * np.log1p(alarm)

    def _with_one_more(self, chosen: list[int]) -> np.ndarray:
        """The objective with each candidate added, infinite where it is chosen already or breaks a budget."""
        held = np.sort(self._strain[:, chosen + self._installed], axis=1)
        rank = min(self._lost, held.shape[1])  # the monitor that decides is the best one that is not lost
        added = self._strain[:, : len(self.choice.candidates)]
        if rank < held.shape[1]:
            added = np.minimum(added, held[:, rank, None])
        if rank:
            added = np.maximum(added, held[:, rank - 1, None])
        objective = added.sum(axis=0)
        objective[np.any(self.choice.prices > self.choice.room(chosen)[:, None], axis=0)] = np.inf
        objective[chosen] = np.inf
        return objective

    def fill(self, chosen: list[int]) -> list[int]:
        """Spend what is left, greedily: one more monitor never hurts."""
        while (objective := self._with_one_more(chosen)).min(initial=np.inf) < np.inf:
            chosen = [*chosen, int(objective.argmin())]
        return chosen

    def improve(self, chosen: list[int]) -> list[int]:
        """Move one monitor at a time for as long as that helps."""
        chosen, unmoved = self.fill(chosen), 0
        while unmoved < len(chosen):
            moving, others = chosen[0], chosen[1:]
            objective = self._with_one_more(others)
            best = int(objective.argmin())
            if objective[best] < objective[moving] * (1 - 1e-9):
                chosen, unmoved = self.fill([*others, best]), 1
            else:
                chosen, unmoved = [*others, moving], unmoved + 1
        return chosen

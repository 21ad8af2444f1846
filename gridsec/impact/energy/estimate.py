"""A plain bound on any attack set from its members, also for independent signals and for several islands.

Estimate every angle as a fixed average Θ y of the monitored ones. An undetected attack keeps the estimate's damage
below a known level B², and what the estimate misses is at most the H∞ gain r of the estimate's error. That gain is a
norm of the attack vector, so on each island

    impact(A) ≤ (B + Σ_{a in A} r_a)².
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.network import Network, laplacian
from gridsec.dynamics.transfer import factor
from gridsec.impact.energy.spectra import Responses
from gridsec.impact.energy.terms import EnergyTerms


class Estimate(NamedTuple):
    """For each bus: its island, that island's B, and its own r."""

    island: np.ndarray
    base: np.ndarray
    gain: np.ndarray

    @classmethod
    def of(cls, responses: Responses, terms: EnergyTerms, monitors: tuple[int, ...]) -> "Estimate":
        """B is infinite on an island whose drift counts, and that has no monitor."""
        network, watched = responses.model.network, np.array(monitors, dtype=int)
        base, gain = np.zeros((2, network.n_buses))
        average = np.zeros((network.n_buses, len(watched)))
        for number in np.flatnonzero(responses.model.drifts) if terms.damage.sees_drift else ():
            buses, inside = np.flatnonzero(network.island == number), network.island[watched] == number
            if (weight := np.nan_to_num(terms.weight[buses])).any():
                base[buses] = np.inf
                if inside.any():
                    average[np.ix_(buses, inside)] = _harmonic(network, buses, watched[inside])
                    base[buses] = np.sqrt(weight @ (np.abs(average[buses]) @ np.sqrt(terms.threshold[watched])) ** 2)
        gain[responses.buses] = np.sqrt(responses.axis.peak(responses.missed(watched, average)))
        return cls(network.island, base, gain)

    def bounds(self, sets: np.ndarray) -> np.ndarray:
        """(B + Σ r)² for each row of attacked buses, added up over the islands that it touches."""
        total = np.zeros(len(sets))
        for member in sets.T:
            together = self.island[sets] == self.island[member][:, None]
            total += (self.base[member] + np.where(together, self.gain[sets], 0).sum(axis=1)) ** 2 / together.sum(
                axis=1
            )
        return total


def _harmonic(network: Network, buses: np.ndarray, monitors: np.ndarray) -> np.ndarray:
    """The angles that settle between the monitors when one is held at 1 and the others at 0."""
    weights = laplacian(network.ends, np.abs(network.susceptance), network.n_buses)
    estimate = (buses[:, None] == monitors).astype(float)
    if (free := ~estimate.any(axis=1)).any():
        rows = sparse.csr_array(weights)[buses[free]]
        estimate[free] = -factor(rows[:, buses[free]]).solve(rows[:, monitors].toarray())
    return estimate / estimate.sum(axis=1, keepdims=True)

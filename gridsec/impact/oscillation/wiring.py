"""What is read of one state of the grid: the circuits that count as damage, and each bus's channels."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridsec.dynamics.network import Network
from gridsec.dynamics.outputs import CANCELLED, branch_weights, meter
from gridsec.impact.oscillation.terms import OscillationTerms


def seen(rows: sparse.csr_array, readings: np.ndarray) -> np.ndarray:
    """rows × readings, with exactly 0 in a row that holds nothing but noise."""
    values = rows @ readings
    return values * (np.abs(values).max(axis=1) > CANCELLED * (abs(rows) @ np.abs(readings).max(axis=1)))[:, None]


class Wiring:
    """``damage`` has a row for each circuit end, times the root of its weight. A channel's row is over its alarm."""

    def __init__(self, terms: OscillationTerms, network: Network) -> None:
        n, self._terms = network.n_buses, terms
        live = np.repeat(network.susceptance != 0, 2) & (abs(terms.circuits).sum(axis=1) > 0)
        weight = np.repeat(branch_weights(terms.weight, network.ends), 2)
        ends = np.flatnonzero(live & (weight > 0) & ((np.arange(len(live)) % 2 == 0) | (not terms.lossless)))
        self.branch, self.root_weight = ends // 2, np.sqrt(weight[ends])
        self.damage = sparse.csr_array(sparse.diags_array(self.root_weight) @ terms.circuits[ends])
        at = network.ends.ravel()
        self._watchers = np.column_stack([at[ends], at[ends ^ 1] if terms.lossless else at[ends]])
        self.flows = terms.circuits[np.flatnonzero(live)]

        flows, meters = np.flatnonzero(live & (terms.alarm_mw[at] < np.inf)), np.flatnonzero(terms.alarm_mhz < np.inf)
        rows = sparse.vstack(
            [terms.circuits[flows], sparse.eye_array(n, terms.circuits.shape[1], format="csr")[meters]]
        )
        scale = np.r_[1 / terms.alarm_mw[at[flows]], terms.mhz / terms.alarm_mhz[meters]]
        order = np.argsort(bus := np.r_[at[flows], meters], kind="stable")
        self.channels = sparse.csr_array(sparse.diags_array(scale) @ rows)[order]
        self.bus, self.metered = bus[order], order >= len(flows)
        self._first = np.searchsorted(self.bus, np.arange(n + 1))

    def of(self, monitors: Sequence[int]) -> np.ndarray:
        """The channels of these buses."""
        return np.concatenate([np.empty(0, int), *(np.arange(*self._first[bus : bus + 2]) for bus in monitors)])

    def caps(self, rows: np.ndarray, monitors: Sequence[int]) -> np.ndarray:
        """What these rows of the damage cannot pass, as a PMU measures that very flow."""
        watchers = self._watchers[rows]
        return (
            np.where(np.isin(watchers, monitors), self._terms.alarm_mw[watchers], np.inf).min(axis=1)
            * self.root_weight[rows]
        )

    def use(self, readings: np.ndarray, omega: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
        """The share of each bus's keenest alarm, and then of the source's limit, that tones with these readings use."""
        squares = np.abs(seen(self.channels, readings)) ** 2
        squares[self.metered] *= np.abs(meter(1j * omega)) ** 2
        use = np.zeros(len(self._first))
        np.maximum.at(use, self.bus, squares @ mean_square)
        use[-1] = mean_square.sum() / self._terms.source_mw**2
        return np.sqrt(use)

"""A quick guess at which attack sets are the worst. It only orders the work, and no bound relies on it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from gridsec.dynamics.outputs import Output
from gridsec.impact.energy.plants import Plants

SKETCH_ROWS = 40
"""Random mixtures of the damage's outputs that stand for them all. One solve gives one's response to every bus."""

BLOCK = 4096
"""Attack sets scored at a time, to bound the memory."""


class Ranking:
    """Scores attack sets by the damage of the best of a few exponential signals, in one state of the grid."""

    def __init__(self, plants: Plants, state: int, attackable: np.ndarray) -> None:
        self._plants, terms = plants, plants.terms
        slowest, fastest, n_swings = plants.states.intact.spectrum(attackable)
        rates = np.geomspace(slowest / 2, fastest, 7)
        # Many machines have many sharp modes, which crowd towards the fastest.
        crowded = np.linspace(0.3, 0.95, min(10, n_swings // 16)) * fastest
        exponents = np.r_[np.r_[rates, crowded] * (0.02 + 1j), rates[::3] if terms.until_damage else []]
        self._transfers = {s: plants.states[state].transfer(s) for s in exponents if not plants.stop()}
        rows = plants.damage_rows(state)
        mixture = np.random.default_rng(0).standard_normal((rows.shape[0], SKETCH_ROWS)) / np.sqrt(SKETCH_ROWS)
        self._damage = self._responses(rows if rows.shape[0] <= SKETCH_ROWS else mixture.T @ rows, terms.damage)

    def _responses(self, rows: sparse.sparray | np.ndarray, output: Output) -> np.ndarray:
        """What each row sees of an attack at each bus: an array (bus, exponent, row)."""
        terms, exposure = self._plants.terms, self._plants.exposure
        result = np.zeros((len(exposure), len(self._transfers), rows.shape[0]), dtype=complex)
        for k, (s, transfer) in enumerate(self._transfers.items()):
            if self._plants.stop():
                break
            result[:, k] = transfer.transposed(rows)[: len(exposure)] * terms.gain(output, s)
        return result * (exposure * np.sqrt(terms.attack_energy))[:, None, None]

    def scores(self, sets: np.ndarray, monitors: Sequence[int], lost: int, stop: Callable[[], bool]) -> np.ndarray:
        """For each row of attacked buses, about a lower bound on its impact."""
        terms = self._plants.terms
        watched = self._responses(
            (np.array(monitors, dtype=int)[:, None] == np.arange(len(self._damage))) / np.sqrt(terms.threshold),
            terms.sensor,
        )
        result = np.zeros(len(sets))
        for start in range(0, len(sets), BLOCK):
            if stop():
                break
            block = sets[start : start + BLOCK].T
            damage = sum(self._damage[members] for members in block).view(float)  # type: ignore[union-attr]
            alarms = np.sort(np.abs(sum(watched[members] for members in block)) ** 2, axis=2)
            use = alarms[:, :, : max(len(monitors) - lost, 0)].max(axis=2, initial=1)
            result[start : start + BLOCK] = (np.einsum("ijk,ijk->ij", damage, damage) / use).max(axis=1, initial=0)
        return result

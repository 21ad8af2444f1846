"""A quick guess at which attack sets are the worst. It only orders the work, and no bound relies on it."""

from collections.abc import Callable

import numpy as np

from gridsec.dynamics.swing.island import factor
from gridsec.impact.energy.plant import Plants

SKETCH_ROWS = 40
"""Random mixtures of the damage's outputs that stand for them all. One solve gives one's response to every bus."""

BLOCK = 4096
"""Attack sets scored at a time, to bound the memory."""


class Ranking:
    """Scores attack sets by the damage of the best of a few exponential signals, during one outage."""

    def __init__(self, plants: Plants, outage: int | None, attackable: np.ndarray) -> None:
        self.game, network = plants.game, plants.network(outage)
        self._islands = [plants.island(outage, number) for number in np.unique(network.island[attackable])]
        spans = np.array([island.rates for island in plants.islands(attackable)])
        rates = np.geomspace(spans.min() / 2, spans.max(), 7)
        # Many machines have many sharp modes, which crowd towards the fastest.
        crowded = np.linspace(0.3, 0.95, min(10, sum(i.n_inertial for i in self._islands) // 16)) * spans.max()
        self._exponents = np.r_[np.r_[rates, crowded] * (0.02 + 1j), rates[::3] if self.game.until_damage else []]
        self._factors = [[factor(island.pencil(s)) for island in self._islands] for s in self._exponents]
        rows = self.game.damage_rows(network)
        mixture = np.random.default_rng(0).standard_normal((rows.shape[0], SKETCH_ROWS)) / np.sqrt(SKETCH_ROWS)
        outputs = rows.T.toarray() if rows.shape[0] <= SKETCH_ROWS else rows.T @ mixture
        self._damage = self._responses(outputs, self.game.damage)

    def _responses(self, outputs: np.ndarray, kind: str) -> np.ndarray:
        """What each column of ``outputs`` sees of an attack at each bus: an array (bus, exponent, output)."""
        game = self.game
        result = np.zeros((len(outputs), len(self._exponents), outputs.shape[1]), dtype=complex)
        for k, (s, factors) in enumerate(zip(self._exponents, self._factors, strict=True)):
            for island, lu in zip(self._islands, factors, strict=True):
                seen = np.zeros((len(island.unknowns), outputs.shape[1]), dtype=complex)
                seen[island.bus_rows] = outputs[island.buses]
                result[island.buses, k] = lu.solve(seen, "T")[island.bus_rows] * game.filter_gain(kind, s)
        return result * (game.exposure * np.sqrt(game.attack_energy))[:, None, None]

    def scores(self, sets: np.ndarray, monitors: tuple[int, ...], lost: int, stop: Callable[[], bool]) -> np.ndarray:
        """For each row of attacked buses, about a lower bound on its impact."""
        rows = (np.arange(len(self._damage))[:, None] == monitors) / np.sqrt(self.game.threshold)[:, None]
        watched = self._responses(rows, self.game.sensor)
        result = np.zeros(len(sets))
        for start in range(0, len(sets), BLOCK):
            if stop():
                break
            block = sets[start : start + BLOCK].T
            damage = sum(self._damage[members] for members in block).view(float)  # type: ignore[union-attr]
            alarms = np.sort(np.abs(sum(watched[members] for members in block)) ** 2, axis=2)[:, :, -1 - lost]
            result[start : start + BLOCK] = (np.einsum("ijk,ijk->ij", damage, damage) / np.maximum(alarms, 1)).max(
                axis=1
            )
        return result

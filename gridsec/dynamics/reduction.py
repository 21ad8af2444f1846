"""Small models of a large island, each good for one attack.

The response to one attack has a low rank. It is sampled at a sequence of frequencies until further samples add no
new direction, and the swing equations are projected on the samples' span. The drift and the angles that the attack
moves at once stay exact.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import SuperLU

from gridsec.dynamics.island import Island, Model, factor

RANK_TOLERANCE = 1e-5
"""A direction that holds less of any sample is dropped. Impacts then err by about as much."""

RICHER = 0.03
"""What each step of richness multiplies that tolerance by."""

FIRST_SAMPLES, SPARE_DIRECTIONS = 12, 4
"""The frequencies sampled at first, and how many sampled directions must be redundant before sampling stops."""


def _spread(index: int) -> float:
    """The van der Corput sequence 1, 1/2, 1/4, 3/4, 1/8, …, of which every beginning is evenly spread."""
    digits = f"{index:b}"
    return int(digits[::-1], 2) / 2 ** len(digits) if index else 1.0


class Reducer:
    """Makes reduced models of one island. Each frequency is factored once and serves every attack."""

    def __init__(self, island: Island) -> None:
        self.island = island
        self._factors: list[SuperLU] = []

    def model(self, force: np.ndarray, richness: int) -> Model:
        """A stable model in Schur form that reproduces the response to each column of ``force``."""
        island = self.island
        tolerance = RANK_TOLERANCE * RICHER**richness
        force = force[:, force.any(axis=0)]
        power = np.zeros((len(island.unknowns), force.shape[1]), dtype=complex)
        power[: island.n_dynamic] = force
        samples = [force / island.mass[:, None]]  # the limit of high frequencies
        wanted = FIRST_SAMPLES * (1 + richness)
        while (2 * wanted + 1) * force.shape[1] < 2 * island.n_dynamic or len(samples) == 1:
            for index in range(len(samples) - 1, wanted):
                samples.append(self._factor(index).solve(power)[: island.n_dynamic])
            blocks, spare = self._directions(samples, tolerance)
            if spare >= SPARE_DIRECTIONS * force.shape[1]:
                model = island.project(linalg.block_diag(*blocks), blocks[0].shape[1]).triangular()
                # A projection keeps a symmetric model stable, but need not keep one around a power flow so.
                if np.all(np.diag(model.a)[1:] < 0):
                    return model
                tolerance *= RICHER
            wanted += max(2, wanted // 5)
        return island.triangular_model

    def _directions(self, samples: list[np.ndarray], tolerance: float) -> tuple[list[np.ndarray], int]:
        """Bases for the nodes with and without inertia, and how many sampled directions proved redundant."""
        island = self.island
        stacked = np.hstack(samples)
        stacked -= stacked.mean(axis=0)  # the drift joins the basis anyway, and would dwarf the slow samples
        stacked /= np.maximum(np.linalg.norm(stacked, axis=0), np.finfo(float).tiny)
        stacked = np.hstack([stacked.real, stacked.imag[:, samples[0].shape[1] :]])
        blocks, spare = [], stacked.shape[1]
        for nodes in (slice(0, island.n_inertial), slice(island.n_inertial, island.n_dynamic)):
            part, root = stacked[nodes], np.sqrt(island.mass[nodes])[:, None]
            if not len(part):
                blocks.append(np.zeros((0, 0)))
                continue
            q, r, _ = linalg.qr(part - part.mean(axis=0), mode="economic", pivoting=True, check_finite=False)
            rank = min(int(np.sum(np.abs(np.diag(r)) > tolerance)), len(part) - 1)
            spare = min(spare, stacked.shape[1] - rank)
            blocks.append(np.linalg.qr(np.hstack([root, root * q[:, :rank]]))[0] / root)
        return blocks, spare

    def _factor(self, index: int) -> SuperLU:
        if index == len(self._factors):
            # Evenly spaced below the slowest mode, and by equal ratios above it.
            slow, fast = self.island.rates
            frequency = slow * np.sinh(_spread(index) * np.arcsinh(fast / slow))
            self._factors.append(factor(self.island.pencil(1j * frequency)))
        return self._factors[index]

"""Small models of a large island, each good for one attack.

The response to one attack has a low rank. It is sampled at a few frequencies, and the swing equations are projected
on the samples' span. The drift and the angles that the attack moves at once stay exact.

Where its response x leaves the residual r in the full equations at the
frequency ω, the true response of a symmetric network is within |r / √D| / ω of it, in the norm |√D x|. Samples are
added until that is small at each of the model's own resonances and on a grid of frequencies between them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import SuperLU

from gridsec.dynamics.model import FirstOrder
from gridsec.dynamics.swing.island import SwingIsland
from gridsec.dynamics.transfer import factor

RESPONSE_TOLERANCE = 5e-4
"""The bound on the response's relative error. It is pessimistic, and impacts err by much less."""

RICHER = 0.03
"""What each step of richness multiplies that tolerance by."""

REDUNDANT = 1e-10
"""A direction that holds less of any sample is rounding noise."""

ROUNDING, STANDSTILL = 1e-13, 1e-4
"""The same where a solution is to be kept whole, and the share of the slowest mode's rate that is as good as 0."""

LEAST_DAMPING = 0.02
"""In the error's norm, each machine has at least this share of the damping that is usual for its inertia."""


class _Trial(NamedTuple):
    """A basis, extended to all unknowns, and the error bound that it leaves at some frequencies."""

    shapes: np.ndarray
    n_inertial: int
    frequencies: np.ndarray
    error: np.ndarray


class Reducer:
    """Makes reduced models of one island. Each frequency is factored once and serves every attack.

    The frequencies are chosen in turn, each where the model of a random attack, which stirs every mode, is worst. So
    they follow from the island alone, and every worker finds the same.
    """

    def __init__(self, island: SwingIsland) -> None:
        self.island = island
        self._factors: list[SuperLU] = []
        self._worst_errors: list[float] = []
        d = island.n_dynamic
        usual = island.mass * island.damping.sum() / island.mass.sum()
        self._root_damping = np.sqrt(np.maximum(island.damping[:d], LEAST_DAMPING * usual))[:, None]
        self._random = (np.random.default_rng(0).standard_normal(d) * np.sqrt(island.mass))[:, None]
        self._random_samples = [self._random / island.mass[:, None]]

    def model(self, force: np.ndarray, model_order: int) -> FirstOrder:
        """A stable model in Schur form that reproduces the response to each column of ``force``."""
        island, force = self.island, force[:, force.any(axis=0)]
        tolerance = RESPONSE_TOLERANCE * RICHER**model_order
        samples = [force / island.mass[:, None]]  # the limit of high frequencies
        most = (island.n_dynamic // force.shape[1] - 2) // 2  # with more, the exact model is no larger
        # A real attack mostly needs a sample less than the random one.
        wanted = next((n for n in range(1, most) if self._random_error(n) < 2 * tolerance), most)
        while wanted < most:
            samples += [self._sample(index, force) for index in range(len(samples) - 1, wanted)]
            trial = self._try(samples, force)
            if trial.error.max() < tolerance:
                model = island.project(trial.shapes, trial.n_inertial).triangular()
                # A projection keeps a symmetric model stable, but need not keep one around a power flow so.
                if np.all(np.diag(model.a)[1:] < 0):
                    return model
            wanted += 1 + wanted // 6
        return island.triangular_model

    def matching(self, force: np.ndarray, exponents: Sequence[complex]) -> FirstOrder:
        """A model that holds the full equations' own solutions at these exponents, and so repeats them."""
        island, force = self.island, force[:, force.any(axis=0)]
        power = np.pad(force, ((0, len(island.unknowns) - len(force)), (0, 0))).astype(complex)
        # The pencil is as good as singular at a slower rate, where the response no longer changes but for its drift.
        slowest = STANDSTILL * island.rates[0]
        rates = {complex(s) if abs(s) > slowest else complex(slowest) for s in exponents}
        ordered = sorted(rates, key=lambda s: (s.real, s.imag))
        samples = [factor(island.pencil.at(s)).solve(power)[: len(force)] for s in ordered]
        basis, n_inertial = self._basis([force / island.mass[:, None], *samples], ROUNDING)
        return island.project(island.extend(basis), n_inertial).triangular()

    def _sample(self, index: int, force: np.ndarray) -> np.ndarray:
        self._random_error(index + 1)
        power = np.zeros((len(self.island.unknowns), force.shape[1]), dtype=complex)
        power[: len(force)] = force
        return self._factors[index].solve(power)[: len(force)]

    def _random_error(self, n_samples: int) -> float:
        """The error of the random attack's model from so many samples, once their frequencies have been chosen."""
        while len(self._worst_errors) <= n_samples:
            trial = self._try(self._random_samples, self._random)
            self._worst_errors.append(float(trial.error.max()))
            frequency = trial.frequencies[trial.error.argmax()] if self._factors else self.island.rates[0] / 2
            self._factors.append(factor(self.island.pencil.at(1j * frequency)))
            power = np.pad(self._random, ((0, len(self.island.unknowns) - len(self._random)), (0, 0)))
            self._random_samples.append(self._factors[-1].solve(power.astype(complex))[: len(self._random)])
        return self._worst_errors[n_samples]

    def _try(self, samples: list[np.ndarray], force: np.ndarray) -> _Trial:
        island, d = self.island, self.island.n_dynamic
        basis, n_inertial = self._basis(samples)
        shapes = island.extend(basis)
        restoring = island.restoring(shapes)
        inertia, damping = island.inertia[:d, None], island.damping[:d, None]
        m, c, k = basis.T @ (inertia * basis), basis.T @ (damping * basis), basis.T @ restoring

        slow, fast = island.rates
        resonances = np.sqrt(np.abs(np.linalg.eigvals(k[:n_inertial, :n_inertial])))
        frequencies = np.concatenate([np.geomspace(slow / 4, 1.2 * fast, 12), resonances[resonances > slow / 4]])
        s = 1j * frequencies[:, None, None]
        modal = np.linalg.solve(k + s * c + s * s * m, (basis.T @ force)[None])
        modal = np.ascontiguousarray(modal.transpose(1, 0, 2)).reshape(len(k), -1)
        s = np.repeat(s.ravel(), force.shape[1])
        weighted = np.hstack([restoring, damping * basis, inertia * basis, force]) / self._root_damping
        terms = np.vstack([modal, s * modal, s * s * modal, -np.tile(np.eye(force.shape[1]), len(frequencies))])
        error = _lengths(weighted, terms) / (s.imag * _lengths(self._root_damping * basis, modal))
        return _Trial(shapes, n_inertial, frequencies, error.reshape(len(frequencies), -1).max(axis=1))

    def _basis(self, samples: list[np.ndarray], redundant: float = REDUNDANT) -> tuple[np.ndarray, int]:
        """The span of the drift and the samples, apart for the nodes with and without inertia."""
        island = self.island
        stacked = np.hstack(samples)
        stacked = np.hstack([stacked.real, stacked.imag[:, samples[0].shape[1] :]]) * np.sqrt(island.mass)[:, None]
        blocks = []
        for nodes in (slice(0, island.n_inertial), slice(island.n_inertial, island.n_dynamic)):
            part, root = stacked[nodes], np.sqrt(island.mass[nodes])[:, None]
            if not len(part):
                blocks.append(np.zeros((0, 0)))
                continue
            # Twice as long as any sample, the drift is the first pivot and so is kept whole.
            part = np.hstack([2 * root / np.linalg.norm(root), part / (np.linalg.norm(part, axis=0) + 1e-300)])
            q, r, _ = linalg.qr(part, mode="economic", pivoting=True, check_finite=False)
            blocks.append(q[:, : np.sum(np.abs(np.diag(r)) > redundant)] / root)
        basis = linalg.block_diag(*blocks) if all(block.size for block in blocks) else max(blocks, key=len)
        return basis, blocks[0].shape[1]


def _lengths(real: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The length of each column of the product of a real matrix and a complex one."""
    parts = real @ np.ascontiguousarray(columns).view(float)
    return np.sqrt(np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1))

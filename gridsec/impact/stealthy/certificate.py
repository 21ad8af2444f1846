"""A solution of Theorem 1's matrix inequality with a strict margin, found with no semidefinite solver.

:mod:`.cutting_planes` gives multipliers γ and β that pass. Raised a little, they also pass for a harder plant, in which
every state does a little damage and can be pushed by a further weak signal. The largest solution P of that plant's
Riccati equation then satisfies the true plant's inequality with room to spare, which is what lets an eigenvalue test
in floating point decide it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gridsec.impact.stealthy.plant import Plant
from gridsec.impact.stealthy.scaling import well_scaled, with_signals_in
from gridsec.runtime.settings import warnings_ignored

MARGINS = 10.0 ** -np.arange(3, 15)
"""The weights of the further damage and of the further signals that are tried, the largest first."""

LOST = 1e-15
"""An eigenvalue below this share of the largest is lost in rounding."""


class Certificate(NamedTuple):
    """The matrices and the multipliers of Theorem 1, in the user's units."""

    a: np.ndarray
    b: np.ndarray
    damage: np.ndarray
    sensors: np.ndarray
    p: np.ndarray
    gamma: np.ndarray
    beta: np.ndarray

    def matrix(self) -> np.ndarray:
        """Return the matrix that Theorem 1 needs to be negative semidefinite."""
        top = self.p @ np.hstack([self.a, self.b])
        half = np.pad(top, ((0, len(self.beta)), (0, 0)))
        of_signals = np.diag(np.r_[np.zeros(len(self.a)), self.beta])
        return half + half.T - of_signals + self.damage.T @ self.damage - self.sensors.T * self.gamma @ self.sensors

    def holds(self, until_damage: bool) -> bool:
        """Return whether every inequality holds by more than rounding can change it, here or in anyone's own check."""
        if not all(np.isfinite(part).all() for part in self):
            return False
        if np.r_[self.gamma, self.beta].min() < 0 or not np.array_equal(self.p, self.p.T):
            return False
        a, b, damage, sensors, p, gamma, beta = map(np.abs, self)
        size_of_terms = Certificate(a, b, damage, sensors, p, -gamma, -beta).matrix()
        # A sum of k terms is right to k times the rounding unit times their size.
        rounding = (len(size_of_terms) + max(len(damage), len(sensors))) * np.finfo(float).eps
        if np.linalg.eigvalsh(self.matrix())[-1] >= -rounding * np.linalg.norm(size_of_terms, 2):
            return False
        return not until_damage or bool(np.linalg.eigvalsh(self.p)[0] > rounding * np.linalg.norm(p, 2))

    def evened_out(self) -> "Certificate":
        """Return it in states that give the matrix an even diagonal. They differ by powers of two, which is exact."""
        diagonal = np.abs(np.diag(self.matrix()))
        n = len(self.a)
        sizes = 2.0 ** np.round(np.log2(diagonal[n:].max() / diagonal[:n]) / 2)
        of_columns = np.r_[sizes, np.ones(len(self.beta))]
        return self._replace(
            a=self.a * sizes / sizes[:, None],
            b=self.b / sizes[:, None],
            damage=self.damage * of_columns,
            sensors=self.sensors * of_columns,
            p=self.p * np.outer(sizes, sizes),
        )


def certify(
    plant: Plant, multipliers: np.ndarray, until_damage: bool, threshold: np.ndarray, attack_energy: float
) -> Certificate | None:
    """Return a certificate that holds for these multipliers, or None if none was found.

    Parameters
    ----------
    multipliers
        Those of the plant's sensors and then of its signals, for limits of 1. They add up to the bound.
    threshold, attack_energy
        The δ of each sensor and A_e, which the plant has had taken out.
    """
    n_signals = plant.b.shape[1]
    gamma = multipliers[:-n_signals] / threshold
    beta = multipliers[-n_signals:] / attack_energy
    # Each multiplier goes into its own row or column, so that all of them are 1 while P is sought.
    weighted = with_signals_in(plant, multipliers[-n_signals:] ** -0.5)
    weighted = replace(weighted, sensors=weighted.sensors * np.sqrt(multipliers[:-n_signals, None]))
    for solved, p in _solutions(well_scaled(weighted, 1.0)):
        system = with_signals_in(solved, np.sqrt(beta))
        found = Certificate(system.a, system.b, system.damage, system.sensors / np.sqrt(gamma[:, None]), p, gamma, beta)
        if (np.diag(found.matrix()) < 0).all() and found.evened_out().holds(until_damage):
            return found.evened_out()
    return None


def _solutions(plant: Plant) -> Iterator[tuple[Plant, np.ndarray]]:
    """Yield the plant in new states with its P, for ever smaller margins.

    P spans many orders of magnitude, as some states can hardly be reached. So it is found twice: roughly, and then in
    the states in which that rough one is the identity.
    """
    n = len(plant.a)
    for margin in MARGINS:
        root = np.sqrt(margin)
        try:
            values, rotation = np.linalg.eigh(_largest_solution(plant, root * np.eye(n), root * np.eye(n), margin))
            sizes = np.maximum(np.abs(values), LOST * np.abs(values).max()) ** -0.5
            to_old = rotation * sizes
            to_new = (rotation / sizes).T
            of_columns = linalg.block_diag(to_old, np.eye(plant.b.shape[1]))
            whitened = replace(
                plant,
                a=to_new @ plant.a @ to_old,
                b=to_new @ plant.b,
                damage=plant.damage @ of_columns,
                sensors=plant.sensors @ of_columns,
            )
            p = _largest_solution(whitened, root * to_new, root * to_old, margin)
        except (np.linalg.LinAlgError, ValueError):
            continue
        yield whitened, p


def _largest_solution(plant: Plant, pushes: np.ndarray, harm: np.ndarray, margin: float) -> np.ndarray:
    """Return the largest P that solves the harder plant's Riccati equation, with every multiplier at 1.

    That plant has further signals that enter through ``pushes``. Its further damage is that of the rows ``harm`` over
    the states, and ``margin`` times the energy of its own signals.
    """
    n, n_signals = plant.b.shape
    supply = plant.sensors.T @ plant.sensors - plant.damage.T @ plant.damage
    supply += linalg.block_diag(-harm.T @ harm, (1 - margin) * np.eye(n_signals))
    supply = linalg.block_diag((supply + supply.T) / 2, np.eye(n))
    b = np.hstack([plant.b, pushes])
    # The stabilising solution in reversed time is the largest, so it is positive definite if any is.
    with warnings_ignored("An ill-conditioned matrix"):
        p = linalg.solve_continuous_are(-plant.a, -b, supply[:n, :n], supply[n:, n:], s=supply[:n, n:])
    return (p + p.T) / 2

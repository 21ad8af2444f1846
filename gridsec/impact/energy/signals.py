"""Families of attack signals that end at time 0, and the energies that they put on a plant's rows.

Every signal here is computed from its input through the plant's own equations. So its energies are true ones, however
poorly its exponents were guessed, and it gives a valid lower bound.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gridsec.dynamics.first_order import Response
from gridsec.dynamics.sylvester import sylvester
from gridsec.impact.energy.plant import Plant

ROUNDING = 1e-14
"""An energy that is a sum of terms of either sign is trusted to this share of the terms' size."""


def _follow(plant: Plant | Response, t: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The matrix Z for which the input u = inputs·e^(t τ) v gives z = (x, u) = Z e^(t τ) v: X t = a X + b inputs."""
    if not len(plant.a):
        return inputs
    return np.vstack([sylvester(plant.a, t, -plant.b @ inputs, isgn=-1), inputs])


def responses(plant: Plant | Response, exponents: np.ndarray) -> np.ndarray:
    """z under the input e^(s τ), for each signal and each exponent s: an array (signal, row of z, exponent)."""
    even = np.arange(0, 2 * len(exponents), 2)
    t = np.zeros((2 * len(exponents),) * 2, order="F")
    t[even, even] = t[even + 1, even + 1] = exponents.real
    t[even, even + 1], t[even + 1, even] = exponents.imag, -exponents.imag
    p = plant.b.shape[1]
    result = np.empty((p, len(plant.a) + p, len(t)))
    for signal in range(p):
        inputs = np.zeros((p, len(t)))
        inputs[signal, even] = 1
        result[signal] = _follow(plant, t, inputs)
    return result.view(complex)


def energies(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    """|row·z|² for each row and each complex column z."""
    parts = (rows @ np.ascontiguousarray(z, dtype=complex).view(float)) ** 2
    return parts[:, 0::2] + parts[:, 1::2]


@dataclass(frozen=True, eq=False)
class Transients:
    """All inputs made of given growing exponentials: z = basis·e^(t τ) v for τ ≤ 0, with the input energy |v|².

    The exponentials enter through an orthonormal (Takenaka-Malmquist) basis, as they are nearly dependent themselves.
    """

    plant: Plant
    exponents: np.ndarray
    t: np.ndarray
    inputs: np.ndarray
    """The input is u = inputs·e^(t τ) v."""

    @classmethod
    def spanning(cls, plant: Plant, exponents: np.ndarray) -> "Transients":
        """From exponents with a positive real part, of which one stands for each conjugate pair."""
        # With the fast ones first, each basis function lives on its own time scale and the forms stay accurate.
        exponents = exponents[np.argsort(-np.abs(exponents))]
        width = np.where(exponents.imag == 0, 1, 2)
        rate = np.repeat(exponents.real, width)
        gain = np.sqrt(2 * rate)
        t = np.triu(np.outer(gain, gain), 1)  # t + tᵀ = gain gainᵀ is what makes the basis orthonormal
        np.fill_diagonal(t, rate)
        pairs, first = exponents[width == 2], (np.cumsum(width) - 2)[width == 2]
        t[first, first + 1] = pairs.real + np.abs(pairs)
        t[first + 1, first] = -(pairs.imag**2) / t[first, first + 1]
        inputs = gain[None]
        if (p := plant.b.shape[1]) > 1:
            # Mixtures of the signals of which as few as can be drive a drift, which would swamp the others when slow.
            mixtures = np.linalg.svd(plant.drift)[2].T if plant.drift.any() else np.eye(p)
            t, inputs = np.kron(np.eye(p), t), np.kron(mixtures, inputs)
        return cls(plant, exponents, np.asfortranarray(t), inputs)

    @cached_property
    def basis(self) -> np.ndarray:
        """It follows from the inputs, by the plant's equations."""
        return _follow(self.plant, self.t, self.inputs)

    @cached_property
    def damage(self) -> np.ndarray:
        """The damage as a quadratic form in v."""
        return self.form(self.plant.damage)

    def form(self, rows: np.ndarray) -> np.ndarray:
        """∫ |rows z|² dτ as a quadratic form in v."""
        seen = rows @ self.basis
        return sylvester(self.t, self.t, seen.T @ seen, trana="T")

    def use(self, v: np.ndarray) -> np.ndarray | None:
        """One signal's energy at each sensor and then each input, over its damage; None if it does none.

        Each errs on the side of less damage by as much as rounding may have moved it.
        """
        gramian, seen = sylvester(self.t, self.t, np.outer(v, v), tranb="T"), _seen(self)
        energy = np.einsum("ij,ij->i", seen @ gramian, seen)
        error = ROUNDING * (np.abs(seen) @ np.sqrt(np.abs(np.diag(gramian)))) ** 2
        n_limits = len(seen) - len(self.plant.damage)
        damage = (energy - error)[n_limits:].sum()
        return np.maximum(energy + error, 0)[:n_limits] / damage if damage > 0 else None


@lru_cache(1)
def _seen(transients: Transients) -> np.ndarray:
    """The rows of the sensors, the inputs and the damage on e^(t τ) v. They are too large to keep for every case."""
    plant, basis = transients.plant, transients.basis
    return np.vstack([plant.sensors @ basis, transients.inputs, plant.damage @ basis])

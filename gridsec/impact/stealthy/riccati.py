"""Families of attack signals that end at time 0, and the energies that they put on a plant's rows.

Every signal here is computed from its input through the plant's own equations. So its energies are true ones, however
poorly its exponents were guessed, and it gives a valid lower bound.

The test of a set of multipliers: do they satisfy Theorem 1's matrix inequality for some P?

Write the damage less the weighted limits as the form [[Q, S], [Sᵀ, -R]] on z = (x, u). The inequality has a solution

- at all, if R ≻ 0 and the form is negative on every sinusoid. Its sign can change only at the imaginary eigenvalues
  of the Riccati equation's Hamiltonian, so one sinusoid between each two neighbouring eigenvalues decides this;
- with P ⪰ 0, if the form is also negative on the transients whose exponents are the Hamiltonian's unstable
  eigenvalues, as there it equals -xᵀ P x for the largest solution P.

A missed imaginary eigenvalue would be a false proof. So the sinusoids are skipped only where every eigenvalue has its
mirror image across the axis, and otherwise they are tried between all eigenvalues, imaginary or not, and in a sweep.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from gridsec.dynamics.model import Response
from gridsec.dynamics.transfer import sylvester
from gridsec.impact.stealthy.plant import Plant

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


SLOWEST = 1e-14
"""An eigenvalue below this share of the largest is zero to rounding."""

LEAST_GROWTH = 1e-7
"""The least ratio of a transient's growth to its frequency. Nearer the axis it is as good as a sinusoid."""


CLEAR = 1e-4
"""How well an eigenvalue's mirror image must match, and how far from the axis it must be, to leave no doubt."""

IN_DOUBT = 1e-6
"""An eigenvalue below this share of the largest may have no right digit.

Near 0 an eigenvalue and its mirror image are a double one, which rounding moves by 1e-8 of the largest.
"""

GARBLED = 1e-3
"""The relative error of a mirror image past which the eigenvalues prove nothing."""

PER_DECADE = 4
"""Exponents that are tried where the eigenvalues are in doubt. Their mixtures match any real one to 1e-6 in energy."""


class InconclusiveError(Exception):
    """Rounding has left a test without an answer."""


def hamiltonian_eigenvalues(plant: Plant, limits: np.ndarray) -> np.ndarray | None:
    """Those of [[Ã, G], [-Q̃, -Ãᵀ]], one of each conjugate pair; None where R is not positive definite.

    Here Ã = A + B R⁻¹ Sᵀ, Q̃ = Q + S R⁻¹ Sᵀ and G = B R⁻¹ Bᵀ. A limit that does not bind leaves R nearly singular, and
    then these formulas lose every digit. Two changes of variables, which keep the eigenvalues, prevent that.
    """
    n, p = plant.b.shape
    # Before anything is squared, take as the input the part of the limits that the input moves at once.
    turn, size = np.linalg.qr(limits[:, n:], mode="complete")
    limits, whiten = turn.T @ limits[:, :n], np.linalg.inv(size[:p])
    b, direct = plant.b @ whiten, plant.damage[:, n:] @ whiten
    r = np.eye(p) - direct.T @ direct
    if (r[0, 0] if p == 1 else np.linalg.eigvalsh(r)[0]) <= 0:
        return None
    if not n:
        return np.ones(1, dtype=complex)
    # With B on the first p states and exactly 0 on the others, rounding in a huge G cannot pose as a further input.
    turn, b = np.linalg.qr(b, mode="complete")
    limits = limits @ turn
    damage = plant.damage[:, :n] @ turn - direct @ limits[:p]
    s = damage.T @ direct
    gain = np.linalg.solve(r, np.hstack([s.T, b.T]))
    a = turn.T @ plant.a @ turn + b @ (gain[:, :n] - limits[:p])
    g, q = b @ gain[:, n:], damage.T @ damage - limits[p:].T @ limits[p:] + s @ gain[:, :n]
    sizes = np.abs(g).max(), np.abs(q).max()
    balance = np.sqrt(sizes[1] / sizes[0]) if all(sizes) else 1.0
    hamiltonian = np.empty((2 * n, 2 * n), order="F")
    hamiltonian[:n, :n] = a
    hamiltonian[n:, n:] = -a.T
    hamiltonian[:n, n:] = g * balance
    hamiltonian[n:, :n] = q / -balance
    if not np.isfinite(hamiltonian).all():
        raise InconclusiveError
    real, imaginary, _, _, failed = lapack.dgeev(hamiltonian, compute_vl=0, compute_vr=0, overwrite_a=1)
    if failed:
        raise InconclusiveError
    return (real + 1j * imaginary)[imaginary >= 0]


def pencil_eigenvalues(plant: Plant, limits: np.ndarray) -> np.ndarray:
    """The same eigenvalues from a larger pencil in which nothing is inverted or squared. It is slower, and surer.

    Its unknowns are x, the costate λ, u and the outputs y = rows z. With J = ±1 for the damage's rows and the limits',
    s x = A x + B u, and [s λ; 0] = -[Aᵀ; Bᵀ] λ - rowsᵀ J y.
    """
    (n, p), rows = plant.b.shape, np.vstack([plant.damage, limits])
    q, signed = len(rows), rows.T * np.r_[np.ones(len(plant.damage)), -np.ones(len(limits))]
    matrix = np.block(
        [
            [plant.a, np.zeros((n, n)), plant.b, np.zeros((n, q))],
            [np.zeros((n + p, n)), -np.vstack([plant.a.T, plant.b.T]), np.zeros((n + p, p)), -signed],
            [rows[:, :n], np.zeros((q, n)), rows[:, n:], -np.eye(q)],
        ]
    )
    balanced = linalg.matrix_balance(matrix, permute=False)[0]
    eigenvalues = linalg.eigvals(balanced, np.diag(np.arange(len(matrix)) < 2 * n).astype(float))
    eigenvalues = eigenvalues[np.argsort(np.abs(eigenvalues))[: 2 * n]]
    if not np.isfinite(eigenvalues).all():
        raise InconclusiveError
    return eigenvalues[eigenvalues.imag >= 0]


def _image_error(eigenvalues: np.ndarray) -> np.ndarray:
    """How far each eigenvalue's mirror image -conj(λ) is from the nearest eigenvalue."""
    return np.abs(eigenvalues[:, None] + eigenvalues.conj()).min(axis=1)


def none_imaginary(plant: Plant, eigenvalues: np.ndarray) -> bool:
    """Whether every eigenvalue is beyond doubt off the imaginary axis."""
    distance, size = np.abs(eigenvalues.real), np.abs(eigenvalues)
    clear = (distance > CLEAR * size) & (_image_error(eigenvalues) < CLEAR * distance)
    return bool(clear.all() and min(size.min(), _slowest(plant)) > IN_DOUBT * size.max())


def _slowest(plant: Plant) -> float:
    """The slowest rate that is not 0 to rounding."""
    return float(plant.rates[plant.rates > SLOWEST * plant.rates.max()].min())


def worst_sinusoids(plant: Plant, limits: np.ndarray, eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exponents and the responses z of sinusoids that do more damage than the weighted limits allow."""
    size = np.abs(eigenvalues)
    # The sizes of real eigenvalues count too, as rounding may have turned a small imaginary pair into a real one.
    edges = np.sort(np.where(eigenvalues.imag > 0, eigenvalues.imag, size))
    edges = np.maximum(edges, SLOWEST * (size.max() or 1.0))
    frequencies = np.concatenate([edges[:1] / 2, np.sqrt(edges[1:] * edges[:-1]), edges[-1:] * 2])
    ratio, z = _ratios(plant, limits, frequencies)
    if ratio.max() <= 1:
        frequencies = _peaks(plant, limits, frequencies)
        ratio, z = _ratios(plant, limits, frequencies)
    if ratio.max() <= 1 and _garbled(plant, eigenvalues):
        raise InconclusiveError
    return 1j * frequencies[ratio > 1], z[:, ratio > 1]


def _ratios(plant: Plant, limits: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most damage for its use of the limits that a sinusoid of each frequency does, and its response."""
    z = worst_directions(plant, limits, responses(plant, 1j * frequencies))
    ratio = energies(plant.damage, z).sum(axis=0) / energies(limits, z).sum(axis=0)
    if not np.isfinite(ratio).all():
        raise InconclusiveError
    return ratio, z


def _peaks(plant: Plant, limits: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """The frequencies of the ratio's highest peaks, by a sweep that relies on no eigenvalue of the Hamiltonian."""
    rates = plant.rates
    sweep = _ladder(rates.min() / 1e3, rates.max() * 1e2, at_least=60)
    grid = np.unique(np.concatenate([sweep, rates, tried]))
    ratio = np.pad(_ratios(plant, limits, grid)[0], 1)
    tops = np.flatnonzero((ratio[1:-1] >= ratio[:-2]) & (ratio[1:-1] >= ratio[2:]))
    tops = tops[np.argsort(-ratio[tops + 1])[:4]]
    best = grid[tops]
    step = np.log(grid[np.minimum(tops + 1, len(grid) - 1)] / grid[np.maximum(tops - 1, 0)])
    for _ in range(5):
        around = best[:, None] * np.exp(step[:, None] * np.linspace(-1, 1, 9))
        highest = _ratios(plant, limits, around.ravel())[0].reshape(around.shape).argmax(axis=1)
        best, step = around[range(len(best)), highest], step / 4
    return best


def _ladder(slowest: float, fastest: float, at_least: int = 2) -> np.ndarray:
    return np.geomspace(slowest, fastest, max(at_least, round(PER_DECADE * np.log10(fastest / slowest))))


def _garbled(plant: Plant, eigenvalues: np.ndarray) -> bool:
    """Whether some eigenvalue is far from the mirror image of any, itself included, which only rounding can cause.

    Those well below the plant's slowest rate are exempt: they are a drift's zeros, and the sweep covers them.
    """
    size = np.abs(eigenvalues)
    return bool(np.any((_image_error(eigenvalues) > GARBLED * size) & (size > plant.rates.min() / 100)))


def worst_directions(plant: Plant, limits: np.ndarray, z: np.ndarray) -> np.ndarray:
    """For each exponent, the combination of the signals' responses with the most damage for its use of the limits."""
    if len(z) == 1:
        return z[0]
    z = z.transpose(2, 1, 0)
    whiten = np.linalg.inv(np.linalg.qr(limits @ z, mode="r"))
    best = np.linalg.svd(plant.damage @ z @ whiten, full_matrices=False)[2][:, :1].conj().transpose(0, 2, 1)
    return (z @ (whiten @ best))[:, :, 0].T


def deciding_transients(plant: Plant, limits: np.ndarray, eigenvalues: np.ndarray) -> Transients:
    """The transients on which the form equals -xᵀ P x, and any that rounding may have put on the wrong side."""
    size = np.abs(eigenvalues)
    mirrored = _image_error(eigenvalues) < 0.1 * np.abs(eigenvalues.real)
    kept = (eigenvalues.real > 0) | ~mirrored
    floor = np.maximum(LEAST_GROWTH * size, SLOWEST * (size.max() or 1.0))
    growth = np.maximum(np.abs(eigenvalues.real), floor)
    exponents = (growth + 1j * eigenvalues.imag)[kept]
    # Eigenvalues this far below the largest may have no right digit, so a ladder of exponents stands in for them.
    in_doubt, slowest = IN_DOUBT * size.max(), _slowest(plant)
    if min(slowest, size.min()) < in_doubt:
        lowest = min(slowest, in_doubt, _drift_rate(plant, limits)) / 100
        exponents = np.r_[exponents, _ladder(lowest, 10 * in_doubt)]
    return Transients.spanning(plant, exponents)


def _drift_rate(plant: Plant, limits: np.ndarray) -> float:
    """The rate of growth at which a harmful drift uses as much of the weighted limits as the input that drives it.

    A drift that does no damage only uses up the limits, so nothing is gained by so slow a signal.
    """
    seen = np.linalg.norm(limits @ plant.drift)
    if not (seen and (plant.damage @ plant.drift).any()):
        return np.inf
    return float(seen / np.linalg.norm(limits[:, len(plant.a) :]))


def worst_transient(transients: Transients, limits: np.ndarray) -> np.ndarray | None:
    """The v of the transient with the most damage for its use of the weighted limits, if it exceeds them."""
    n = len(transients.t)
    # damage / (damage + limits) is as good a ratio as damage / limits, and its denominator is better conditioned.
    total = transients.form(limits) + transients.damage
    share, vectors, found, _, failed = lapack.dsygvx(transients.damage, total, range="I", il=n, iu=n, overwrite_b=1)
    if failed or not found or not np.isfinite(share[0]):
        raise InconclusiveError
    return vectors[:, 0] if share[0] > 0.5 else None

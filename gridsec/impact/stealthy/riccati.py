"""The test of some multipliers: do they satisfy Theorem 1's matrix inequality for some P? If not, which signal wins?

Write the damage less the weighted limits as the form [[Q, S], [Sᵀ, -R]] on z = (x, u). The inequality has a solution

- at all, if R ≻ 0 and the form is negative on every sinusoid. Its sign can change only at the imaginary eigenvalues
  of the Riccati equation's Hamiltonian, so one sinusoid between each two neighbouring eigenvalues decides this;
- with P ⪰ 0, if the form is also negative on the transients whose exponents are the Hamiltonian's unstable
  eigenvalues, as there it equals -xᵀ P x for the largest solution P.

A missed imaginary eigenvalue would be a false proof. So the sinusoids are skipped only where every eigenvalue has its
mirror image across the axis, and otherwise they are tried between all eigenvalues, imaginary or not, and in a sweep.

Every signal here ends at time 0, and is computed from its input through the plant's own equations. So its energies are
true ones, however poorly its exponents were guessed, and it gives a valid lower bound.

Throughout, ``limits`` are the rows over z of the monitors and the inputs, each times the root of its multiplier. A
plant has n states and p inputs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from gridsec.dynamics.model import Response
from gridsec.dynamics.transfer import sylvester
from gridsec.impact.stealthy.plant import Plant

ROUNDING = 1e-14
"""An energy that is a sum of terms of either sign is trusted to this share of the terms' size."""

SLOWEST = 1e-14
"""An eigenvalue below this share of the largest is zero to rounding."""

IN_DOUBT = 1e-6
"""An eigenvalue below this share of the largest may have no right digit.

Near 0 an eigenvalue and its mirror image are a double one, which rounding moves by 1e-8 of the largest.
"""

CLEAR = 1e-4
"""How well an eigenvalue's mirror image must match, and how far from the axis it must be, to leave no doubt."""

MIRRORED = 0.1
"""A stable eigenvalue gives no transient if its mirror image matches to this share of its distance from the axis."""

GARBLED = 1e-3
"""The relative error of a mirror image past which the eigenvalues prove nothing."""

LEAST_GROWTH = 1e-7
"""The least ratio of a transient's growth to its frequency. Nearer the axis it is as good as a sinusoid."""

PER_DECADE = 4
"""Exponents that are tried where the eigenvalues are in doubt. Their mixtures match any real one to 1e-6 in energy."""

PEAKS = 4
"""The highest peaks of a sweep that are looked at more closely."""

ZOOMS = 5
"""How often the frequencies around a peak are set four times closer."""


class InconclusiveError(Exception):
    """Rounding has left a test without an answer."""


# The signals that a test tries


def responses(plant: Plant | Response, exponents: np.ndarray) -> np.ndarray:
    """Return z under the input e^(s τ) at each input and for each exponent s, over (input, row of z, exponent)."""
    # Each exponent is a real block of two by two, so that all are solved at once in real arithmetic.
    even = np.arange(0, 2 * len(exponents), 2)
    t = np.zeros((2 * len(exponents), 2 * len(exponents)), order="F")
    t[even, even] = t[even + 1, even + 1] = exponents.real
    t[even, even + 1] = exponents.imag
    t[even + 1, even] = -exponents.imag
    p = plant.b.shape[1]
    result = np.empty((p, len(plant.a) + p, len(t)))
    for signal in range(p):
        inputs = np.zeros((p, len(t)))
        inputs[signal, even] = 1
        result[signal] = _follow(plant, t, inputs)
    return result.view(complex)


def _follow(plant: Plant | Response, t: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Return the Z for which u = inputs·e^(t τ) v gives z = Z e^(t τ) v. Its top X solves X t = a X + b inputs."""
    if not len(plant.a):
        return inputs
    return np.vstack([sylvester(plant.a, t, -plant.b @ inputs, isgn=-1), inputs])


def energies(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return |row·z|² for each row and each complex column z."""
    parts = (rows @ np.ascontiguousarray(z, dtype=complex).view(float)) ** 2
    return parts[:, 0::2] + parts[:, 1::2]


@dataclass(frozen=True, eq=False)
class Transients:
    """All inputs made of given growing exponentials: u = inputs·e^(t τ) v for τ ≤ 0, with the energy |v|².

    The exponentials enter through an orthonormal (Takenaka-Malmquist) basis, as they are nearly dependent themselves.
    """

    plant: Plant
    exponents: np.ndarray
    t: np.ndarray
    inputs: np.ndarray

    @classmethod
    def spanning(cls, plant: Plant, exponents: np.ndarray) -> "Transients":
        """Return the transients of exponents with a positive real part, of which one stands for each conjugate pair."""
        # With the fast ones first, each basis function lives on its own time scale and the forms stay accurate.
        exponents = exponents[np.argsort(-np.abs(exponents))]
        width = np.where(exponents.imag == 0, 1, 2)
        rate = np.repeat(exponents.real, width)
        gain = np.sqrt(2 * rate)
        t = np.triu(np.outer(gain, gain), 1)  # t + tᵀ = gain gainᵀ is what makes the basis orthonormal
        np.fill_diagonal(t, rate)
        pairs = exponents[width == 2]
        first = (np.cumsum(width) - 2)[width == 2]
        t[first, first + 1] = pairs.real + np.abs(pairs)
        t[first + 1, first] = -(pairs.imag**2) / t[first, first + 1]
        inputs = gain[None]
        p = plant.b.shape[1]
        if p > 1:
            # A drift would swamp all else in a slow signal. So mix the inputs such that as few as can be drive one.
            mixtures = np.linalg.svd(plant.drift)[2].T if plant.drift.any() else np.eye(p)
            t = np.kron(np.eye(p), t)
            inputs = np.kron(mixtures, inputs)
        return cls(plant, exponents, np.asfortranarray(t), inputs)

    @cached_property
    def basis(self) -> np.ndarray:
        """The plant's response: z = basis·e^(t τ) v."""
        return _follow(self.plant, self.t, self.inputs)

    @cached_property
    def damage(self) -> np.ndarray:
        """The damage as a quadratic form in v."""
        return self.form(self.plant.damage)

    def form(self, rows: np.ndarray) -> np.ndarray:
        """Return ∫ |rows z|² dτ as a quadratic form in v."""
        seen = rows @ self.basis
        return sylvester(self.t, self.t, seen.T @ seen, trana="T")

    def use(self, v: np.ndarray) -> np.ndarray | None:
        """Return one signal's energy at each sensor and then each input, over its damage, or None if it does none.

        Each energy errs on the side of less damage by as much as rounding may have moved it.
        """
        gramian = sylvester(self.t, self.t, np.outer(v, v), tranb="T")
        outputs = self._outputs
        energy = np.einsum("ij,ij->i", outputs @ gramian, outputs)
        error = ROUNDING * (np.abs(outputs) @ np.sqrt(np.abs(np.diag(gramian)))) ** 2
        n_limits = len(outputs) - len(self.plant.damage)
        damage = (energy - error)[n_limits:].sum()
        return np.maximum(energy + error, 0)[:n_limits] / damage if damage > 0 else None

    @cached_property
    def _outputs(self) -> np.ndarray:
        """The rows of the sensors, the inputs and the damage on e^(t τ) v."""
        return np.vstack([self.plant.sensors @ self.basis, self.inputs, self.plant.damage @ self.basis])

    def release(self) -> None:
        """Free what :meth:`use` keeps. With a row for each bus, it is too large to keep for every attack."""
        self.__dict__.pop("_outputs", None)


# The Hamiltonian's eigenvalues


def hamiltonian_eigenvalues(plant: Plant, limits: np.ndarray) -> np.ndarray | None:
    """Return the eigenvalues of [[Ã, G], [-Q̃, -Ãᵀ]], one of each conjugate pair, or None unless R ≻ 0.

    Here Ã = A + B R⁻¹ Sᵀ, Q̃ = Q + S R⁻¹ Sᵀ and G = B R⁻¹ Bᵀ. A limit that does not bind leaves R nearly singular, and
    then these formulas lose every digit. Two changes of variables, which keep the eigenvalues, prevent that.
    """
    n, p = plant.b.shape
    # Before anything is squared, take as the input the part of the limits that the input moves at once.
    limit_rotation, triangle = np.linalg.qr(limits[:, n:], mode="complete")
    limits = limit_rotation.T @ limits[:, :n]
    whiten = np.linalg.inv(triangle[:p])
    b = plant.b @ whiten
    feedthrough = plant.damage[:, n:] @ whiten
    r = np.eye(p) - feedthrough.T @ feedthrough
    least_of_r = r[0, 0] if p == 1 else np.linalg.eigvalsh(r)[0]
    if least_of_r <= 0:
        return None
    if not n:
        return np.ones(1, dtype=complex)  # with no states R decides alone, and any eigenvalue off the axis says so

    # With B on the first p states and exactly 0 on the others, rounding in a huge G cannot pose as a further input.
    rotation, b = np.linalg.qr(b, mode="complete")
    limits = limits @ rotation
    damage = plant.damage[:, :n] @ rotation - feedthrough @ limits[:p]
    s = damage.T @ feedthrough
    gain = np.linalg.solve(r, np.hstack([s.T, b.T]))
    a = rotation.T @ plant.a @ rotation + b @ (gain[:, :n] - limits[:p])
    g = b @ gain[:, n:]
    q = damage.T @ damage - limits[p:].T @ limits[p:] + s @ gain[:, :n]

    g_size = np.abs(g).max()
    q_size = np.abs(q).max()
    balance = np.sqrt(q_size / g_size) if g_size and q_size else 1.0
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
    """Return the Hamiltonian's eigenvalues from a larger pencil, in which nothing is inverted or squared.

    This is slower, and surer. The unknowns are x, the costate λ, u and the outputs y = rows z. With J = +1 for the
    damage's rows and -1 for the limits', s x = A x + B u, and [s λ; 0] = -[Aᵀ; Bᵀ] λ - rowsᵀ J y.
    """
    n, p = plant.b.shape
    rows = np.vstack([plant.damage, limits])
    q = len(rows)
    signed = rows.T * np.r_[np.ones(len(plant.damage)), -np.ones(len(limits))]
    matrix = np.block(
        [
            [plant.a, np.zeros((n, n)), plant.b, np.zeros((n, q))],
            [np.zeros((n + p, n)), -np.vstack([plant.a.T, plant.b.T]), np.zeros((n + p, p)), -signed],
            [rows[:, :n], np.zeros((q, n)), rows[:, n:], -np.eye(q)],
        ]
    )
    balanced = linalg.matrix_balance(matrix, permute=False)[0]
    is_differential = np.arange(len(matrix)) < 2 * n
    eigenvalues = linalg.eigvals(balanced, np.diag(is_differential).astype(float))
    eigenvalues = eigenvalues[np.argsort(np.abs(eigenvalues))[: 2 * n]]  # the others are infinite
    if not np.isfinite(eigenvalues).all():
        raise InconclusiveError
    return eigenvalues[eigenvalues.imag >= 0]


def none_imaginary(plant: Plant, eigenvalues: np.ndarray) -> bool:
    """Return whether every eigenvalue is beyond doubt off the imaginary axis."""
    distance = np.abs(eigenvalues.real)
    size = np.abs(eigenvalues)
    is_clear = (distance > CLEAR * size) & (_image_error(eigenvalues) < CLEAR * distance)
    return bool(is_clear.all() and min(size.min(), _slowest_rate(plant)) > IN_DOUBT * size.max())


def _are_garbled(plant: Plant, eigenvalues: np.ndarray) -> bool:
    """Return whether some eigenvalue is far from the mirror image of any, itself included. Only rounding causes that.

    Eigenvalues well below the plant's slowest rate are exempt: they are a drift's zeros, and the sweep covers them.
    """
    size = np.abs(eigenvalues)
    return bool(np.any((_image_error(eigenvalues) > GARBLED * size) & (size > plant.rates.min() / 100)))


def _image_error(eigenvalues: np.ndarray) -> np.ndarray:
    """Return how far each eigenvalue's mirror image -conj(λ) is from the nearest eigenvalue."""
    return np.abs(eigenvalues[:, None] + eigenvalues.conj()).min(axis=1)


def _slowest_rate(plant: Plant) -> float:
    """Return the plant's slowest rate that is not 0 to rounding."""
    return float(plant.rates[plant.rates > SLOWEST * plant.rates.max()].min())


def _ladder(slowest: float, fastest: float, at_least: int = 2) -> np.ndarray:
    return np.geomspace(slowest, fastest, max(at_least, round(PER_DECADE * np.log10(fastest / slowest))))


# Sinusoids decide whether there is any P


def worst_sinusoids(plant: Plant, limits: np.ndarray, eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the exponents and the responses z of sinusoids that do more damage than the weighted limits allow."""
    size = np.abs(eigenvalues)
    # The sizes of real eigenvalues count too, as rounding may have turned a small imaginary pair into a real one.
    edges = np.sort(np.where(eigenvalues.imag > 0, eigenvalues.imag, size))
    edges = np.maximum(edges, SLOWEST * (size.max() or 1.0))
    frequencies = np.concatenate([edges[:1] / 2, np.sqrt(edges[1:] * edges[:-1]), edges[-1:] * 2])
    ratio, z = _ratios(plant, limits, frequencies)
    if ratio.max() <= 1:
        frequencies = _peaks(plant, limits, frequencies)
        ratio, z = _ratios(plant, limits, frequencies)
    if ratio.max() <= 1 and _are_garbled(plant, eigenvalues):
        raise InconclusiveError
    return 1j * frequencies[ratio > 1], z[:, ratio > 1]


def worst_directions(plant: Plant, limits: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return for each exponent the combination of the inputs' responses with the most damage for its use of the limits.

    ``z`` runs over (input, row of z, exponent), and the result over (row of z, exponent).
    """
    if len(z) == 1:
        return z[0]
    z = z.transpose(2, 1, 0)
    whiten = np.linalg.inv(np.linalg.qr(limits @ z, mode="r"))
    directions = np.linalg.svd(plant.damage @ z @ whiten, full_matrices=False)[2]
    best = directions[:, :1].conj().transpose(0, 2, 1)
    return (z @ (whiten @ best))[:, :, 0].T


def _ratios(plant: Plant, limits: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the most damage for its use of the limits that a sinusoid of each frequency does, and its response z."""
    z = worst_directions(plant, limits, responses(plant, 1j * frequencies))
    ratio = energies(plant.damage, z).sum(axis=0) / energies(limits, z).sum(axis=0)
    if not np.isfinite(ratio).all():
        raise InconclusiveError
    return ratio, z


def _peaks(plant: Plant, limits: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """Return the frequencies of the highest ratios, by a sweep that relies on no eigenvalue of the Hamiltonian."""
    sweep = _ladder(plant.rates.min() / 1e3, plant.rates.max() * 1e2, at_least=60)
    sweep = np.unique(np.concatenate([sweep, plant.rates, tried]))
    ratio = np.pad(_ratios(plant, limits, sweep)[0], 1)
    tops = np.flatnonzero((ratio[1:-1] >= ratio[:-2]) & (ratio[1:-1] >= ratio[2:]))
    tops = tops[np.argsort(-ratio[tops + 1])[:PEAKS]]
    best = sweep[tops]
    log_width = np.log(sweep[np.minimum(tops + 1, len(sweep) - 1)] / sweep[np.maximum(tops - 1, 0)])
    for _ in range(ZOOMS):
        around = best[:, None] * np.exp(log_width[:, None] * np.linspace(-1, 1, 9))
        highest = _ratios(plant, limits, around.ravel())[0].reshape(around.shape).argmax(axis=1)
        best = around[range(len(best)), highest]
        log_width = log_width / 4
    return best


# Transients decide whether P ⪰ 0


def deciding_transients(plant: Plant, limits: np.ndarray, eigenvalues: np.ndarray) -> Transients:
    """Return the transients on which the form equals -xᵀ P x, and any that rounding may have put on the wrong side."""
    size = np.abs(eigenvalues)
    is_mirrored = _image_error(eigenvalues) < MIRRORED * np.abs(eigenvalues.real)
    kept = (eigenvalues.real > 0) | ~is_mirrored
    least_growth = np.maximum(LEAST_GROWTH * size, SLOWEST * (size.max() or 1.0))
    growth = np.maximum(np.abs(eigenvalues.real), least_growth)
    exponents = (growth + 1j * eigenvalues.imag)[kept]
    # Eigenvalues this far below the largest may have no right digit, so a ladder of exponents stands in for them.
    in_doubt = IN_DOUBT * size.max()
    slowest = _slowest_rate(plant)
    if min(slowest, size.min()) < in_doubt:
        lowest = min(slowest, in_doubt, _drift_rate(plant, limits)) / 100
        exponents = np.r_[exponents, _ladder(lowest, 10 * in_doubt)]
    return Transients.spanning(plant, exponents)


def _drift_rate(plant: Plant, limits: np.ndarray) -> float:
    """Return the rate of growth at which a harmful drift uses as much of the limits as the input that drives it.

    It is infinite for a drift that does no damage. That only uses up the limits, so a slow signal gains nothing.
    """
    seen = np.linalg.norm(limits @ plant.drift)
    if not (seen and (plant.damage @ plant.drift).any()):
        return np.inf
    return float(seen / np.linalg.norm(limits[:, len(plant.a) :]))


def worst_transient(transients: Transients, limits: np.ndarray) -> np.ndarray | None:
    """Return the v of the transient with the most damage for its use of the limits, or None unless it exceeds them."""
    last = len(transients.t)
    # damage / (damage + limits) is as good a ratio as damage / limits, and its denominator is better conditioned.
    total = transients.form(limits) + transients.damage
    share, vectors, found, _, failed = lapack.dsygvx(
        transients.damage, total, range="I", il=last, iu=last, overwrite_b=1
    )
    if failed or not found or not np.isfinite(share[0]):
        raise InconclusiveError
    return vectors[:, 0] if share[0] > 0.5 else None

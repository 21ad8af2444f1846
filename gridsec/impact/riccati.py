"""The test of a set of multipliers: do they satisfy Theorem 1's matrix inequality for some P?

Write the damage less the weighted limits as the form [[Q, S], [Sᵀ, -R]] on z = (x, u). The inequality has a solution

- at all, if R ≻ 0 and the form is negative on every sinusoid. Its sign can change only at the imaginary eigenvalues
  of the Riccati equation's Hamiltonian, so one sinusoid between each two neighbouring eigenvalues decides this;
- with P ⪰ 0, if the form is also negative on the transients whose exponents are the Hamiltonian's unstable
  eigenvalues, as there it equals -xᵀ P x for the largest solution P.

A missed imaginary eigenvalue would be a false proof. So the sinusoids are skipped only where every eigenvalue has its
mirror image across the axis, and otherwise they are tried between all eigenvalues, imaginary or not.
"""

import numpy as np
from scipy.linalg import lapack

from gridsec.impact.plant import Plant
from gridsec.impact.signals import Transients, energies, responses

SLOWEST = 1e-14
"""An eigenvalue below this share of the largest is zero to rounding."""

LEAST_GROWTH = 1e-7
"""The least ratio of a transient's growth to its frequency. Nearer the axis it is as good as a sinusoid."""


CLEAR = 1e-4
"""How well an eigenvalue's mirror image must match, and how far from the axis it must be, to leave no doubt."""


class InconclusiveError(Exception):
    """Rounding has left a test without an answer."""


def hamiltonian_eigenvalues(plant: Plant, form: np.ndarray) -> np.ndarray:
    """Those of [[Ã, G], [-Q̃, -Ãᵀ]] with Ã = A + B R⁻¹ Sᵀ, Q̃ = Q + S R⁻¹ Sᵀ and G = B R⁻¹ Bᵀ; one of each pair."""
    n = len(plant.a)
    if not n:
        return np.ones(1, dtype=complex)
    q, s, r = form[:n, :n], form[:n, n:], -form[n:, n:]
    inverse = 1 / r if r.size == 1 else np.linalg.inv(r)
    gain = inverse @ s.T
    g, q = plant.b @ inverse @ plant.b.T, q + s @ gain
    sizes = np.abs(g).max(), np.abs(q).max()
    balance = np.sqrt(sizes[1] / sizes[0]) if all(sizes) else 1.0
    hamiltonian = np.empty((2 * n, 2 * n), order="F")
    hamiltonian[:n, :n] = plant.a + plant.b @ gain
    hamiltonian[n:, n:] = -hamiltonian[:n, :n].T
    hamiltonian[:n, n:] = g * balance
    hamiltonian[n:, :n] = q / -balance
    if not np.isfinite(hamiltonian).all():
        raise InconclusiveError
    real, imaginary, _, _, failed = lapack.dgeev(hamiltonian, compute_vl=0, compute_vr=0, overwrite_a=1)
    if failed:
        raise InconclusiveError
    return (real + 1j * imaginary)[imaginary >= 0]


def _image_error(eigenvalues: np.ndarray) -> np.ndarray:
    """How far each eigenvalue's mirror image -conj(λ) is from the nearest eigenvalue."""
    return np.abs(eigenvalues[:, None] + eigenvalues.conj()).min(axis=1)


def none_imaginary(eigenvalues: np.ndarray) -> bool:
    """Whether every eigenvalue is beyond doubt off the imaginary axis."""
    distance, size = np.abs(eigenvalues.real), np.abs(eigenvalues)
    clear = (distance > CLEAR * size) & (size > CLEAR**2 * size.max())
    return bool(clear.all() and (_image_error(eigenvalues) < CLEAR * distance).all())


def worst_sinusoids(plant: Plant, limits: np.ndarray, eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exponents and the responses z of the sinusoids that do more damage than the weighted limits allow."""
    size = np.abs(eigenvalues)
    # The sizes of real eigenvalues count too, as rounding may have turned a small imaginary pair into a real one.
    edges = np.sort(np.where(eigenvalues.imag > 0, eigenvalues.imag, size))
    edges = np.maximum(edges, SLOWEST * (size.max() or 1.0))
    exponents = 1j * np.concatenate([edges[:1] / 2, np.sqrt(edges[1:] * edges[:-1]), edges[-1:] * 2])
    z = worst_directions(plant, limits, responses(plant, exponents))
    ratio = energies(plant.damage, z).sum(axis=0) / energies(limits, z).sum(axis=0)
    if not np.isfinite(ratio).all():
        raise InconclusiveError
    violated = ratio > 1
    return exponents[violated], z[:, violated]


def worst_directions(plant: Plant, limits: np.ndarray, z: np.ndarray) -> np.ndarray:
    """For each exponent, the combination of the signals' responses with the most damage for its use of the limits."""
    if len(z) == 1:
        return z[0]
    z = z.transpose(2, 1, 0)
    whiten = np.linalg.inv(np.linalg.qr(limits @ z, mode="r"))
    best = np.linalg.svd(plant.damage @ z @ whiten, full_matrices=False)[2][:, :1].conj().transpose(0, 2, 1)
    return (z @ (whiten @ best))[:, :, 0].T


def deciding_transients(plant: Plant, eigenvalues: np.ndarray) -> Transients:
    """The transients on which the form equals -xᵀ P x, and any that rounding may have put on the wrong side."""
    size = np.abs(eigenvalues)
    mirrored = _image_error(eigenvalues) < 0.1 * np.abs(eigenvalues.real)
    kept = (eigenvalues.real > 0) | ~mirrored
    floor = np.maximum(LEAST_GROWTH * size, SLOWEST * (size.max() or 1.0))
    growth = np.maximum(np.abs(eigenvalues.real), floor)
    return Transients.spanning(plant, (growth + 1j * eigenvalues.imag)[kept])


def worst_transient(transients: Transients, limits: np.ndarray) -> np.ndarray | None:
    """The v of the transient with the most damage for its use of the weighted limits, if it exceeds them."""
    n = len(transients.t)
    # damage / (damage + limits) is as good a ratio as damage / limits, and its denominator is better conditioned.
    total = transients.form(limits) + transients.damage
    share, vectors, found, _, failed = lapack.dsygvx(transients.damage, total, range="I", il=n, iu=n, overwrite_b=1)
    if failed or not found or not np.isfinite(share[0]):
        raise InconclusiveError
    return vectors[:, 0] if share[0] > 0.5 else None

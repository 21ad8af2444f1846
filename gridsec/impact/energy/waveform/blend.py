"""The weights v with the most damage vᵀ W v, under the limits vᵀ R_j v ≤ 1.

A mix of several v, which adds up their energies, is a convex question. Under two limits one v does as well as the best
mix. Under more it need not, and the best v is sought near the mix.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import linprog, minimize

DEPENDENT = 1e-11
"""A combination of shapes with less energy than this, against that of its parts, is mostly rounding."""

GAP = 1e-3
"""The mix is good enough within this share of its upper bound."""

ROUNDS, NEW_VECTORS, STARTS = 60, 3, 12
"""The most rounds of the mix, the vectors that each adds, and the starts of the search for one v."""


class Blend(NamedTuple):
    """The best weights found, their damage, and the damage of the best mix."""

    weights: np.ndarray
    damage: float
    mixed: float


def best_blend(forms: np.ndarray, zero: np.ndarray) -> Blend:
    """``forms`` holds W and then each R_j. The weights also satisfy ``zero @ v = 0``."""
    basis = _whitened(forms[1:].sum(axis=0), zero)
    forms = basis.T @ forms @ basis
    mix, rivals, mixed = _best_mix(forms)
    near = linalg.orth(np.hstack([mix, rivals]))
    small, rng = near.T @ forms @ near, np.random.default_rng(0)
    starts = [near.T @ mix @ rng.choice([-1.0, 1.0], mix.shape[1]) for _ in range(STARTS)]
    best = starts[0]
    for number, start in enumerate(starts):
        shaken = start + rng.standard_normal(len(start)) * number / STARTS**2
        best = max(best, start, _climb(small, shaken, mixed), key=lambda v: _damage(small, v))
        if _damage(small, best) >= (1 - GAP) * mixed:
            break
    return Blend(basis @ near @ best, _damage(small, best), mixed)


def _whitened(total: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Independent combinations that ``zero`` maps to 0, orthonormal under the sum of the limits."""
    size = np.sqrt(np.diag(total))
    basis = np.diag(1 / np.where(size > 0, size, np.inf))
    if len(zero):
        basis = basis @ linalg.null_space(zero @ basis)
    values, vectors = np.linalg.eigh(basis.T @ total @ basis)
    kept = values > DEPENDENT * values[-1]
    return basis @ vectors[:, kept] / np.sqrt(values[kept])


def _damage(forms: np.ndarray, v: np.ndarray) -> float:
    """That of v, once it is scaled to its tightest limit."""
    energies = forms @ v @ v
    return float(energies[0] / energies[1:].max()) if energies[1:].max() > 0 else 0.0


def _best_mix(forms: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """By column generation: the vectors of the mix at their sizes, others that are nearly as good, and its damage."""
    n_limits, size = len(forms) - 1, forms.shape[1]
    prices, vectors, upper = np.full(n_limits, 1 / n_limits), np.empty((size, 0)), np.inf
    largest = max(size - NEW_VECTORS * n_limits, 0), size - 1
    for _ in range(ROUNDS):
        ratios, found = linalg.eigh(forms[0], np.tensordot(prices, forms[1:], 1), subset_by_index=largest)
        if ratios[-1] < upper:
            upper, rivals = ratios[-1], found
        vectors = np.hstack([vectors, found[:, -NEW_VECTORS:] / np.linalg.norm(found[:, -NEW_VECTORS:], axis=0)])
        energies = np.sum(vectors * (forms @ vectors), axis=1)
        mix = linprog(-energies[0] / upper, A_ub=energies[1:], b_ub=np.ones(n_limits))
        if -mix.fun >= 1 - GAP:
            break
        # No price is left at zero, so that the priced limits stay positive definite.
        prices = (1 - GAP / 4) * mix.ineqlin.marginals / mix.ineqlin.marginals.sum() + GAP / 4 / n_limits
    used = mix.x > 0
    return vectors[:, used] * np.sqrt(mix.x[used]), rivals / np.linalg.norm(rivals, axis=0), float(-mix.fun * upper)


def _climb(forms: np.ndarray, start: np.ndarray, scale: float) -> np.ndarray:
    """The nearest local optimum."""
    damage, limits = forms[0] / scale, forms[1:]
    within = {"type": "ineq", "fun": lambda v: 1 - limits @ v @ v, "jac": lambda v: -2 * limits @ v}
    found = minimize(lambda v: (-v @ damage @ v, -2 * damage @ v), start, jac=True, constraints=within, method="SLSQP")
    return found.x if np.isfinite(found.x).all() else start

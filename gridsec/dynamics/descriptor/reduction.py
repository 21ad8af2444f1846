"""Small, stable models of a large island, each good for one attack.

First the response is expanded in a chain of all-pass filters, whose poles are some of the island's own. This is the
low-rank ADI iteration: each link costs one sparse solve, and what is left of a mode λ after the links with the poles p
is Π |λ - p| / |λ + conj p|. The chain is stable, and its states are orthonormal, so its controllability Gramian is
the identity. Balanced truncation then needs only one small Lyapunov equation, and keeps the model stable.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from scipy import linalg

from gridsec.dynamics.descriptor.island import ZERO, DescriptorIsland, Rest
from gridsec.dynamics.transfer import sylvester

LEFT_OVER, DROPPED = 1e-3, 3e-5
"""The most that the chain leaves of any mode, and the least Hankel singular value kept, over the largest."""

RICHER = 0.1
"""What each step of richness multiplies those by."""

RICHEST = 3
"""At this richness the Hankel singular values end in rounding. Past it the chain is kept whole, and is longer."""

REAL = 1e-3
"""A pole whose frequency is below this share of its size counts as real, as a pair so close would lose digits."""

ROUNDING, STANDSTILL = 1e-13, 1e-4
"""A direction that holds less of any solution is noise, and this share of the slowest rate is as good as 0."""


class Reducer:
    """Makes reduced models of one island. The chain follows from the poles alone, so every worker finds the same."""

    def __init__(self, island: DescriptorIsland, poles: np.ndarray) -> None:
        self.island = island
        poles = poles[(poles.imag >= 0) & (poles.real < -ZERO * np.abs(poles).max())]
        self._poles = np.where(poles.imag < REAL * np.abs(poles), poles.real, poles)
        self._factor = cache(lambda pole: island.factor(-pole.conjugate()))
        self._chain = lru_cache(8)(self._links)

    def model(self, force: np.ndarray, model_order: int) -> Rest:
        """A stable model in Schur form of the response to each column of ``force``."""
        links, t, gain = self._chain(model_order)
        force = self.island.without_drift(force)
        shapes = self._expand(force, links)
        return _side_by_side([self._truncated(t, gain, shapes[:, :, k], model_order) for k in range(force.shape[1])])

    def matching(self, force: np.ndarray, exponents: Sequence[complex]) -> Rest:
        """A model that holds the full equations' own solutions at these exponents and at rest, and so repeats them."""
        island, slowest = self.island, STANDSTILL * np.abs(self._poles).min()
        rates = {complex(s) for s in exponents if abs(s) > slowest} | {complex(slowest)}
        force, parts = island.without_drift(force), []
        for column, basis in zip(force.T, self._solutions(force, rates), strict=True):
            a = basis.T @ island.without_drift(island.rates_and_angles(basis)[0])
            parts.append(_in_schur_form(a, column @ basis, island.rows(basis)))
        return _side_by_side(parts)

    def _solutions(self, force: np.ndarray, exponents: set[complex]) -> list[np.ndarray]:
        """For each column, an orthonormal basis of it and of its responses at these exponents.

        The responses themselves are nearly dependent, and rounding would take what a transient makes of their
        differences. So each solve starts from the newest direction, as in Ruhe's rational Arnoldi method.
        """
        island = self.island
        bases = [self._widened(np.empty((len(force), 0)), column[:, None]) for column in force.T]
        for s in sorted(exponents, key=lambda s: (-abs(s), s.real)):
            lu = island.factor(s)
            for k, basis in enumerate(bases):
                for solved in island.solve(lu, basis[:, -1:]).T:
                    bases[k] = self._widened(self._widened(basis, solved.real[:, None]), solved.imag[:, None])
        return bases

    def _widened(self, basis: np.ndarray, column: np.ndarray) -> np.ndarray:
        """An orthonormal basis with the part of a column that is new to it, if there is any."""
        new = column
        for _ in range(2):  # the second pass removes what rounding left of the first
            new = self.island.without_drift(new - basis @ (basis.T @ new))
        length = np.linalg.norm(new)
        return np.hstack([basis, new / length]) if length > ROUNDING * np.linalg.norm(column) else basis

    def _links(self, model_order: int) -> tuple[list[complex], np.ndarray, np.ndarray]:
        """The chain's poles, each at the mode of which most is left, and its equations φ' = t φ + gain u."""
        poles, links, blocks, gains = self._poles, [], [], []
        left = np.ones(len(poles))
        while left.max() > LEFT_OVER * RICHER ** (model_order + (model_order > RICHEST)):
            links.append(pole := complex(poles[left.argmax()]))
            for each in {pole, pole.conjugate()}:
                left *= np.abs((poles - each) / (poles + each.conjugate()))
            blocks.append([[2 * pole.real, abs(pole)], [-abs(pole), 0]] if pole.imag else [[pole.real]])
            gains += [np.sqrt(-4 * pole.real), 0] if pole.imag else [np.sqrt(-2 * pole.real)]
        gain = np.array(gains)
        return links, linalg.block_diag(*blocks) - np.tril(np.outer(gain, gain), -1), gain

    def _expand(self, force: np.ndarray, links: list[complex]) -> np.ndarray:
        """Z with ξ ≈ Z φ, as an array (entry, state of the chain, signal)."""
        columns = []
        for pole in links:
            solved = self.island.solve(self._factor(pole), force)
            gain = np.sqrt(-(4 if pole.imag else 2) * pole.real)
            if pole.imag:
                second = gain * abs(pole) / pole.imag * solved.imag
                first = gain * solved.real - pole.real / abs(pole) * second
                columns += [first, second]
            else:
                first = gain * solved
                columns.append(first)
            force = force - gain * first
        return np.stack(columns, axis=1)

    def _truncated(self, t: np.ndarray, gain: np.ndarray, shapes: np.ndarray, model_order: int) -> Rest:
        rows = self.island.rows(shapes)
        if model_order > RICHEST:
            return _in_schur_form(t[::-1, ::-1], gain[::-1], rows[:, ::-1])  # reversed, it is upper triangular
        # The drift's rate moves every angle, and counts as it does at the usual frequency of the swings.
        usual = np.median(self._poles.imag[self._poles.imag > 0]) if self._poles.imag.any() else -self._poles.real.max()
        seen = np.vstack([rows[:1] * np.sqrt(len(rows)) / usual, rows[1:]])
        squares, directions = linalg.eigh(sylvester(t.T, t.T, -seen.T @ seen, tranb="T"), driver="evd")
        basis = directions[:, squares > (DROPPED * RICHER**model_order) ** 2 * squares.max()]
        return _in_schur_form(basis.T @ t @ basis, gain @ basis, rows @ basis)


def _in_schur_form(a: np.ndarray, b: np.ndarray, rows: np.ndarray) -> Rest:
    a, turn = linalg.schur(a, check_finite=False) if len(a) else (a, a)
    return Rest(a, (b @ turn)[:, None], rows @ turn)


def _side_by_side(parts: list[Rest]) -> Rest:
    """One model from that of each signal."""
    a, b, rows, _ = zip(*parts, strict=True)
    return parts[0] if len(parts) == 1 else Rest(linalg.block_diag(*a), linalg.block_diag(*b), np.hstack(rows))

"""Small, stable models of a large island of a grid's own equations, each good for one attack.

First the response is expanded in a chain of all-pass filters, whose poles are some of the island's own. This is the
low-rank ADI iteration: each link costs one sparse solve, and what is left of a mode λ after the links with the poles p
is Π |λ - p| / |λ + conj p|. The chain is stable, and its states are orthonormal, so its controllability Gramian is
the identity. Balanced truncation then needs only one small Lyapunov equation, and keeps the model stable.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gridsec.dynamics.decay import Solver
from gridsec.dynamics.descriptor.island import ZERO, DescriptorIsland, Rest
from gridsec.dynamics.transfer import sylvester
from gridsec.runtime.caches import cached_method

LEFT_OVER = 1e-3
"""The most that the chain leaves of any mode, at the model order 0."""

DROPPED = 3e-5
"""The least Hankel singular value that is kept, over the largest, at the model order 0."""

REFINEMENT = 0.1
"""What each higher model order multiplies ``LEFT_OVER`` and ``DROPPED`` by."""

HIGHEST_ORDER = 3
"""At this model order the Hankel singular values end in rounding. Past it the chain is kept whole, and is longer."""

REAL = 1e-3
"""A pole whose frequency is below this share of its size counts as real, as a pair so close would lose digits."""

ROUNDING = 1e-13
"""A direction that holds less than this share of a solution is rounding noise."""

STANDSTILL = 1e-4
"""An exponent below this share of the slowest mode's rate is as good as 0."""

GROWING = 1e-3
"""An exponent whose real part is below this share of its size is too near the axis to be a link of a chain."""


class _Chain(NamedTuple):
    """A chain of all-pass filters, with the equations φ' = a φ + gain u."""

    poles: list[complex]
    """One for each link. A complex pole stands for its pair, and has two states."""
    a: np.ndarray
    gain: np.ndarray

    @classmethod
    def with_poles(cls, poles: list[complex]) -> "_Chain":
        """Return the chain that has a link for each of these poles."""
        blocks = []
        gains = []
        for pole in poles:
            if pole.imag:
                blocks.append([[2 * pole.real, abs(pole)], [-abs(pole), 0]])
                gains += [np.sqrt(-4 * pole.real), 0]
            else:
                blocks.append([[pole.real]])
                gains.append(np.sqrt(-2 * pole.real))
        gain = np.array(gains)
        return cls(poles, linalg.block_diag(*blocks) - np.tril(np.outer(gain, gain), -1), gain)

    def whole(self, rows: np.ndarray) -> Rest:
        """Return the chain as a model with these rows. Reversed, its matrix is upper triangular."""
        return _in_schur_form(self.a[::-1, ::-1], self.gain[::-1], rows[:, ::-1])


class Reducer:
    """Makes reduced models of one island. The chain follows from the poles alone, so every worker finds the same."""

    def __init__(self, island: DescriptorIsland, poles: np.ndarray) -> None:
        self.island = island
        poles = poles[(poles.imag >= 0) & (poles.real < -ZERO * np.abs(poles).max())]
        self._poles = np.where(poles.imag < REAL * np.abs(poles), poles.real, poles)
        self._kept_solvers = cache(island.solver)
        self._chain = cached_method(self._build_chain, 8)

    def model(self, force: np.ndarray, model_order: int) -> Rest:
        """Return a stable model in Schur form of the response to each column of ``force``."""
        chain = self._chain(model_order)
        shapes = self._expand(self.island.without_drift(force), chain, self._kept_solvers)
        by_signal = [self._truncated(chain, shapes[:, :, signal], model_order) for signal in range(force.shape[1])]
        return _side_by_side(by_signal)

    def _build_chain(self, model_order: int) -> _Chain:
        """Add links, each at the mode of which most is left, until little enough is left of any."""
        steps = model_order + 1 if model_order > HIGHEST_ORDER else model_order
        links = []
        left_over = np.ones(len(self._poles))
        while left_over.max() > LEFT_OVER * REFINEMENT**steps:
            pole = complex(self._poles[left_over.argmax()])
            links.append(pole)
            for each in {pole, pole.conjugate()}:
                left_over *= np.abs((self._poles - each) / (self._poles + each.conjugate()))
        return _Chain.with_poles(links)

    def _expand(self, force: np.ndarray, chain: _Chain, solver_at: Callable[[complex], Solver]) -> np.ndarray:
        """Return Z with ξ ≈ Z φ, as an array over (entry, state of the chain, signal)."""
        columns = []
        for pole in chain.poles:
            solved = self.island.solve(solver_at(-pole.conjugate()), force)
            if pole.imag:
                gain = np.sqrt(-4 * pole.real)
                second = gain * abs(pole) / pole.imag * solved.imag
                first = gain * solved.real - pole.real / abs(pole) * second
                columns += [first, second]
            else:
                gain = np.sqrt(-2 * pole.real)
                first = gain * solved
                columns.append(first)
            force = force - gain * first
        return np.stack(columns, axis=1)

    def _truncated(self, chain: _Chain, shapes: np.ndarray, model_order: int) -> Rest:
        """Return the balanced truncation of the chain under one signal."""
        rows = self.island.rows(shapes)
        if model_order > HIGHEST_ORDER:
            return chain.whole(rows)
        # The drift's rate moves every angle, and counts as it does at the usual frequency of the swings.
        swings = self._poles.imag[self._poles.imag > 0]
        usual = np.median(swings) if len(swings) else -self._poles.real.max()
        seen = np.vstack([rows[:1] * np.sqrt(len(rows)) / usual, rows[1:]])
        observability = sylvester(chain.a.T, chain.a.T, -seen.T @ seen, tranb="T")
        squares, directions = linalg.eigh(observability, driver="evd")
        basis = directions[:, squares > (DROPPED * REFINEMENT**model_order) ** 2 * squares.max()]
        return _in_schur_form(basis.T @ chain.a @ basis, chain.gain @ basis, rows @ basis)

    def matching(self, force: np.ndarray, exponents: Sequence[complex]) -> Rest:
        """Return a model that holds the full equations' solutions at these exponents and at rest, so repeating them.

        A projection can have poles near an exponent that grows, and rounding then spoils its solution there. So those
        exponents get a chain with their mirror images as poles, which is exact at them, and stable. What the chain
        leaves over is projected on its solutions at the other exponents.
        """
        island = self.island
        slowest = STANDSTILL * np.abs(self._poles).min()
        distinct = {complex(s.real, abs(s.imag)) for s in exponents if abs(s) > slowest}
        growing = {s for s in distinct if s.real > GROWING * abs(s)}
        steady = (distinct - growing) | {complex(slowest)}
        force = island.without_drift(force)
        if not growing:
            return _side_by_side(self._projected(force, steady))
        chain = _Chain.with_poles([-s.conjugate() for s in sorted(growing, key=lambda s: (-abs(s), s.real))])
        shapes = self._expand(force, chain, island.solver)
        chains = [chain.whole(island.rows(shapes[:, :, signal])) for signal in range(force.shape[1])]
        left_over = self._projected(force - np.einsum("ikj,k->ij", shapes, chain.gain), steady)
        return _side_by_side([_behind(*pair) for pair in zip(chains, left_over, strict=True)])

    def _projected(self, force: np.ndarray, exponents: set[complex]) -> list[Rest]:
        """Return, for each column of a force, the equations projected on their solutions at these exponents."""
        island = self.island
        by_signal = []
        for column, basis in zip(force.T, self._solutions(force, exponents), strict=True):
            rates, _ = island.rates_and_angles(basis)
            by_signal.append(_in_schur_form(basis.T @ island.without_drift(rates), column @ basis, island.rows(basis)))
        return by_signal

    def _solutions(self, force: np.ndarray, exponents: set[complex]) -> list[np.ndarray]:
        """Return, for each column of a force, an orthonormal basis of it and of its responses at these exponents.

        The responses themselves are nearly dependent, and rounding would take what a transient makes of their
        differences. So each solve starts from the newest direction, as in Ruhe's rational Arnoldi method.
        """
        island = self.island
        bases = [self._widened(np.empty((len(force), 0)), column[:, None]) for column in force.T]
        for s in sorted(exponents, key=lambda s: (-abs(s), s.real)):
            solver = island.solver(s)
            for signal, basis in enumerate(bases):
                for solved in island.solve(solver, basis[:, -1:]).T:  # one column, or none if the force is 0
                    with_real_part = self._widened(basis, solved.real[:, None])
                    bases[signal] = self._widened(with_real_part, solved.imag[:, None])
        return bases

    def _widened(self, basis: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return an orthonormal basis with the part of a column that is new to it, if there is any."""
        new = column
        for _ in range(2):  # the second pass removes what rounding left of the first
            new = self.island.without_drift(new - basis @ (basis.T @ new))
        length = np.linalg.norm(new)
        return np.hstack([basis, new / length]) if length > ROUNDING * np.linalg.norm(column) else basis


def _in_schur_form(a: np.ndarray, b: np.ndarray, rows: np.ndarray) -> Rest:
    a, rotation = linalg.schur(a, check_finite=False) if len(a) else (a, a)
    return Rest(a, (b @ rotation)[:, None], rows @ rotation)


def _behind(chain: Rest, left_over: Rest) -> Rest:
    """Join a chain and the model of what it leaves over, which the chain's all-pass output u - bᵀ φ drives."""
    a = linalg.block_diag(left_over.a, chain.a)
    a[: len(left_over.a), len(left_over.a) :] = -left_over.b @ chain.b.T
    return Rest(a, np.vstack([left_over.b, chain.b]), np.hstack([left_over.rows, chain.rows]))


def _side_by_side(by_signal: list[Rest]) -> Rest:
    """Join the models of several signals into one."""
    if len(by_signal) == 1:
        return by_signal[0]
    a, b, rows, _ = zip(*by_signal, strict=True)
    return Rest(linalg.block_diag(*a), linalg.block_diag(*b), np.hstack(rows))

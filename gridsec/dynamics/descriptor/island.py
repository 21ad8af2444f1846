"""One island of a grid's own equations, with its algebraic entries eliminated and its drift split off.

Let d be the drift and w = d / |d|² over the dynamic entries. Then x = d θ + ξ with θ = w·x and w·ξ = 0. The rest ξ does
not depend on θ, which only adds up a rate that ξ and the power give. So the drift's pole is exactly 0 in every model.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from gridsec.dynamics.decay import Solver
from gridsec.dynamics.descriptor.equations import Equations
from gridsec.dynamics.transfer import Pencil
from gridsec.errors import GridsecError
from gridsec.notes import Note
from gridsec.runtime.deadline import give_up_if_late

MAX_STATES = 10_000
"""The most states of an island that is written out. The matrix then takes 0.8 GB, and all its poles five minutes."""

BLOCK = 256
"""How many columns are solved for at a time, to bound the memory."""

ZERO = 1e-11
"""A pole below this share of the largest is left out, once it is shown to be a 0 that no power moves."""

ROUNDING = 2e-14
"""An energy is trusted to this share, times the factor by which a pole is smaller than the terms that add up to it."""

NEGLIGIBLE = 1e-7
"""Rounding that changes an energy by less than this share is left to the tolerance's own slack."""


class Rest(NamedTuple):
    """The dense model ``ξ' = a ξ + b u`` of all but an island's drift."""

    a: np.ndarray
    b: np.ndarray
    rows: np.ndarray
    """Over ξ: the drift's rate, and then each of the island's angles less the drift."""
    rounding: float = 0.0
    """The share by which rounding in these matrices may have changed an energy, where that is not negligible."""


class DescriptorIsland:
    """The equations of one island, with each dynamic row divided by its mass.

    Attributes
    ----------
    entries
        The island's entries of x. The ``size`` dynamic ones come first, and then the algebraic ones.
    buses, angles
        The island's buses, and the place of each one's angle among the entries.
    drift, weights
        d and w, over the dynamic entries. Both are 0 unless the island ``drifts``.
    """

    def __init__(self, equations: Equations, number: int) -> None:
        members = equations.members(number)
        is_dynamic = equations.mass[members] != 0
        self.entries = np.r_[members[is_dynamic], members[~is_dynamic]]
        self.size = int(is_dynamic.sum())
        self.digest = equations.digest, number
        self.buses = np.flatnonzero(equations.network.island == number)
        self.n_grid_buses = equations.network.n_buses
        self.n_inputs = equations.b.shape[1]
        place = np.zeros(len(equations.mass), dtype=int)
        place[self.entries] = np.arange(len(members))
        self.angles = place[equations.readings[self.buses]]

        mass = equations.mass[self.entries]
        per_mass = sparse.diags_array(1 / np.where(mass != 0, mass, 1))
        self._a = sparse.csr_array(per_mass @ equations.a[self.entries][:, self.entries])
        self._b = sparse.csr_array(per_mass @ equations.b[self.entries])
        self._dynamic_rows = self._a[: self.size]
        self._coupling = self._a[self.size :, : self.size]
        self._pencil = Pencil(-self._a, sparse.diags_array((mass != 0).astype(float)))

        self.drift = equations.drift[self.entries[: self.size]]
        self.drifts = bool(self.drift.any())
        self.weights = self.drift / (self.drift @ self.drift) if self.drifts else self.drift
        self._reference = int(np.abs(self.drift).argmax()) if self.drifts else 0

    # The algebraic entries

    @cached_property
    def _algebraic(self) -> SuperLU:
        return splu(sparse.csc_array(self._a[self.size :, self.size :]))

    def extend(self, dynamic: np.ndarray) -> np.ndarray:
        """Return all entries from the dynamic ones, where no power is injected."""
        return np.vstack([dynamic, -self._algebraic.solve(self._coupling @ dynamic)])

    def inject(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split power at the grid's buses into the force on the dynamic entries, and the angles that move at once."""
        at_once = self.moved_at_once(power)
        return (self._b @ power)[: self.size] + self._dynamic_rows @ at_once, at_once[self.angles]

    def moved_at_once(self, power: np.ndarray) -> np.ndarray:
        """Return all entries under power at the grid's buses, while the dynamic ones stand still."""
        drive = self._b @ power
        return np.vstack([np.zeros((self.size, power.shape[1])), -self._algebraic.solve(drive[self.size :])])

    def rates_and_angles(self, dynamic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x' and the buses' angles for each column x, where no power is injected."""
        entries = self.extend(dynamic)
        return self._dynamic_rows @ entries, entries[self.angles]

    def rate_terms(self, dynamic: np.ndarray) -> np.ndarray:
        """Return the size of the terms that x' is the sum of, for each column x."""
        return abs(self._dynamic_rows) @ np.abs(self.extend(dynamic))

    # The drift

    def without_drift(self, dynamic: np.ndarray) -> np.ndarray:
        """Return ξ for each column x."""
        return dynamic - np.outer(self.drift, self.weights @ dynamic)

    def rows(self, shapes: np.ndarray) -> np.ndarray:
        """Return the rows of a :class:`Rest` whose state q stands for ξ = shapes q."""
        rates, angles = self.rates_and_angles(shapes)
        return np.vstack([self.weights @ rates, angles])

    def leaders(self, poles: np.ndarray) -> np.ndarray:
        """Return how far an impulse on each dynamic entry moves the drift in the end: its pole's left eigenvector."""
        rates = np.abs(nonzero_poles(poles))
        if not (self.drifts and len(rates)):
            return self.weights
        s = 1e-3 * rates.min()
        lu = self.factor(s)
        shape = self.weights
        for _ in range(6):  # each round leaves a thousandth of any other mode
            shape = s * lu.solve(np.pad(shape, (0, len(self.entries) - self.size)), "T")[: self.size]
        return shape

    # Sparse solves

    def factor(self, s: complex) -> SuperLU:
        """Return the LU of s E - A, drift and all. Near s = 0 it loses digits that :meth:`solver` keeps."""
        return splu(self._pencil.at(s if s.imag else s.real), relax=1, panel_size=4)

    def solve(self, solver: Solver, force: np.ndarray) -> np.ndarray:
        """Return ξ under each column of a force that varies as e^(s t), from the :meth:`solver` at that s."""
        return self.without_drift(self._dynamic(solver(self._relative(force))))

    def mode_at(self, s: float, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the right and left eigenvectors of the pole nearest to s, other than the drift.

        Both are over the dynamic entries. Where several poles are as near, each is a random mix of theirs.
        """
        right, left = np.random.default_rng(0).standard_normal((2, self.n_states))
        solve = self.solver(s)
        solve_transposed = self.solver(s, transposed=True)
        for _ in range(rounds):
            right = solve(right / np.linalg.norm(right))
            left = solve_transposed(left / np.linalg.norm(left))
        left = self._dynamic(left)
        if self.drifts:  # the left eigenvector of any other pole is orthogonal to the drift
            left[self._reference] = -(left @ self.drift) / self.drift[self._reference]
        return self._dynamic(right), left

    # The state matrix of ξ, as a SparseSystem. Its states are relative to the reference entry,
    # which is the one that the drift moves most.

    @property
    def n_states(self) -> int:
        """The number of states other than the drift."""
        return len(self._free)

    def rates(self, states: np.ndarray) -> np.ndarray:
        """Return the state matrix times each column."""
        return self._relative(self._dynamic_rows @ self.extend(self._dynamic(states)))

    def solver(self, s: complex, *, transposed: bool = False) -> Solver:
        """Return the function that solves with s less the state matrix, or with the transpose of that."""
        matrix = self._relative_pencil.at(s if s.imag else s.real)
        # An exciter's row is thousands of times larger than others, and would win every pivot. That costs three digits.
        row_scale = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), np.finfo(float).tiny)
        lu = splu(sparse.csc_array(sparse.diags_array(row_scale) @ matrix), relax=1, panel_size=4)

        def solve(states: np.ndarray) -> np.ndarray:
            drive = np.zeros((len(self.entries), *states.shape[1:]), dtype=states.dtype)
            drive[self._free] = states
            scale = row_scale[:, None] if states.ndim > 1 else row_scale
            solved = scale * lu.solve(drive, "T") if transposed else lu.solve(scale * drive)
            return solved[self._free]

        return solve

    @cached_property
    def _relative_pencil(self) -> Pencil:
        """s E - A, with the drift's rate as the unknown in place of the reference entry.

        Unlike s E - A itself, it keeps its digits near s = 0.
        """
        if not self.drifts:
            return self._pencil
        size = len(self.entries)
        others = sparse.diags_array((np.arange(size) != self._reference).astype(float))
        moved = np.flatnonzero(self.drift)
        drift = sparse.coo_array((self.drift[moved], (moved, np.full(len(moved), self._reference))), shape=(size, size))
        return Pencil(drift - self._a @ others, sparse.diags_array((np.arange(size) < self.size) * 1.0) @ others)

    # The exact dense model

    def matrix(self) -> np.ndarray:
        """Return the dense state matrix of ξ."""
        if self.size > MAX_STATES:
            too_large = Note(
                "too_many_states",
                "an island's model has {n_states:,} states, and a list of its modes or a stealthy attack on it needs "
                "all its poles, which is limited to {limit:,}",
                advice='study one region, use dynamics="classical", or place PMUs (sensor="pmu"), which has no limit',
                n_states=self.size,
                limit=MAX_STATES,
            )
            raise GridsecError(too_large, keywords=["dynamics", "sensor"])
        n_states = self.n_states
        matrix = np.empty((n_states, n_states), order="F")
        for start in range(0, n_states, BLOCK):
            give_up_if_late()
            unit_vectors = np.eye(n_states, min(BLOCK, n_states - start), -start)
            matrix[:, start : start + BLOCK] = self.rates(unit_vectors)
        return matrix

    def exact(self, force: np.ndarray) -> Rest:
        """Return the exact model in real Schur form, once it is known that no power moves a further pole at 0."""
        return self._schur._replace(b=self._schur.b @ self._relative(force))

    @property
    def n_exact(self) -> int:
        """The number of states of the exact model, with the drift."""
        return len(self._schur.a) + int(self.drifts)

    @cached_property
    def _free(self) -> np.ndarray:
        """The entries that stand for ξ: all but the reference entry."""
        return np.delete(np.arange(self.size), [self._reference] if self.drifts else [])

    def _dynamic(self, states: np.ndarray) -> np.ndarray:
        """Return the dynamic entries of states in the coordinates of :meth:`matrix`. The reference entry is 0."""
        return np.insert(states, self._reference, 0, axis=0) if self.drifts else states

    def _relative(self, dynamic: np.ndarray) -> np.ndarray:
        """Return each column x in the coordinates of :meth:`matrix`."""
        if not self.drifts:
            return dynamic
        return (dynamic - np.outer(self.drift / self.drift[self._reference], dynamic[self._reference]))[self._free]

    @cached_property
    def _schur(self) -> Rest:
        """The exact model, with a ``b`` that acts on any force in the coordinates of :meth:`matrix`."""
        rows = self.rows(self.without_drift(np.eye(self.size)[:, self._free]))
        if not len(self._free):
            return Rest(np.zeros((0, 0)), np.zeros((0, 0)), rows)
        balanced, (scale, _) = linalg.matrix_balance(self.matrix(), permute=False, separate=True)
        a, rotation = linalg.schur(balanced)
        below_diagonal = np.abs(np.diag(a, -1))
        pole_sizes = np.abs(np.diag(a)) + np.r_[below_diagonal, 0] + np.r_[0, below_diagonal]
        idle = pole_sizes <= ZERO * pole_sizes.max()
        # A slow pole that shares its states with a fast one is the difference of large terms, and keeps few digits.
        terms = np.einsum("ij,ij->j", np.abs(rotation), np.abs(balanced) @ np.abs(rotation))
        rounding = ROUNDING * float((terms[~idle] / pole_sizes[~idle]).max(initial=0))
        if idle.any():
            # Two integrators of one error keep their difference forever. That is a pole at 0 which no power moves.
            a, rotation = linalg.lapack.dtrsen(~idle, a, rotation, job="N")[:2]
            n_kept = int((~idle).sum())
            a = a[:n_kept, :n_kept]
            rotation = rotation[:, :n_kept]
        return Rest(
            a, rotation.T / scale, rows @ (rotation * scale[:, None]), rounding if rounding > NEGLIGIBLE else 0.0
        )


def nonzero_poles(poles: np.ndarray) -> np.ndarray:
    """Return the poles that are not 0 to rounding."""
    return poles[np.abs(poles) > ZERO * np.abs(poles).max(initial=0)]


def is_moved(left: np.ndarray, force: np.ndarray, noise: float) -> np.ndarray:
    """Return whether each column of a force moves the mode with this left eigenvector, by more than a share of noise.

    The terms are compared one by one, so that a large force on a fast state hides no small one on a slow state.
    """
    left = np.where(np.abs(left) > noise * np.abs(left).max(initial=0), left, 0)
    return np.abs(left @ force) > noise * (np.abs(left) @ np.abs(force))

"""One island of the swing equations, with its algebraic unknowns eliminated, as a first-order model.

The poles of an island of the swing equations, or where they can be.
"""

import hashlib
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from gridsec.dynamics.model import FirstOrder
from gridsec.dynamics.swing.equations import Equations
from gridsec.dynamics.transfer import Pencil, factor, n_negative_eigenvalues

SLOWER = 4.0
"""In the flat model, no mode is more than so many times slower than :attr:`Island.rates` says."""

SLOWEST = 1e-18
"""A rate below this share of the fastest is lost in rounding."""


class SwingIsland:
    """The unknowns of one island, split into dynamic ones (d) and algebraic ones (a), with one LU of K_aa.

    The dynamic nodes with inertia come before those with damping alone.
    """

    def __init__(self, equations: Equations, number: int) -> None:
        self.number, members = number, np.flatnonzero(equations.island == number)
        kind = np.where(equations.inertia[members] > 0, 0, np.where(equations.dynamic[members], 1, 2))
        order = np.argsort(kind, kind="stable")
        self.unknowns = members[order]
        self._is_symmetric = equations.is_laplacian
        self.n_inertial, self.n_dynamic = int(np.sum(kind == 0)), int(np.sum(kind < 2))
        self.n_states = self.n_inertial + self.n_dynamic
        self.buses = members[members < equations.network.n_buses]
        self.bus_rows = np.argsort(order)[: len(self.buses)]
        self.inertia, self.damping = equations.inertia[self.unknowns], equations.damping[self.unknowns]
        self.stiffness = sparse.csr_array(equations.stiffness[:, self.unknowns])[self.unknowns]
        d = self.n_dynamic
        self._dynamic_rows = self.stiffness[:d]
        if d < len(members):
            self._coupling = self.stiffness[d:, :d]
            self._lu = factor(self.stiffness[d:, d:])

    def extend(self, dynamic: np.ndarray) -> np.ndarray:
        """All unknowns from the dynamic ones, where no power is injected: z_a = -K_aa⁻¹ K_ad z_d."""
        if self.n_dynamic == len(self.unknowns):
            return dynamic
        return np.vstack([dynamic, -self._lu.solve(self._coupling @ dynamic)])

    def inject(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split power at the unknowns into the force on the dynamic nodes, and the bus angles that it moves at once."""
        d = self.n_dynamic
        at_once = np.zeros_like(power)
        if d == len(self.unknowns):
            return power, at_once[self.bus_rows]
        at_once[d:] = self._lu.solve(power[d:])
        return power[:d] - self._dynamic_rows @ at_once, at_once[self.bus_rows]

    @cached_property
    def pencil(self) -> Pencil:
        """K + s D + s² M."""
        return Pencil(self.stiffness, sparse.diags_array(self.damping), sparse.diags_array(self.inertia))

    def restoring(self, unknowns: np.ndarray) -> np.ndarray:
        """K z at the dynamic nodes. Of extended ones, that is (K_dd - K_da K_aa⁻¹ K_ad) z_d."""
        return self._dynamic_rows @ unknowns

    @cached_property
    def mass(self) -> np.ndarray:
        """What multiplies the highest derivative at each dynamic node: M, or else D."""
        return np.r_[self.inertia[: self.n_inertial], self.damping[self.n_inertial : self.n_dynamic]]

    @cached_property
    def drift_rate(self) -> np.ndarray:
        """How fast a constant force on each dynamic node drives the drift in the end: l / (l·D 1), where l K = 0."""
        pinned = sparse.csr_array(([abs(self.stiffness[0, 0]) or 1.0], ([0], [0])), shape=self.stiffness.shape)
        left = factor((self.stiffness + pinned).T).solve(np.eye(len(self.unknowns), 1)[:, 0])
        return left[: self.n_dynamic] / (left @ self.damping)

    @cached_property
    def rates(self) -> tuple[float, float]:
        """Rough rates of the slowest and the fastest mode.

        In the flat model the slowest is checked by counting, and is right within the factor ``SLOWER``. Where that
        check fails down to rounding, it is ``SLOWEST`` times the fastest or less.
        """
        d = self.n_dynamic
        fast = float(_rate(np.abs(self.stiffness.diagonal()[:d]), self.inertia[:d], self.damping[:d]).max()) or 1.0
        if d == 1:
            return fast / 10, fast
        shift = 1e-6 * fast
        slow = self._slowest_near(shift)
        while slow < 10 * shift and shift > SLOWEST * fast:  # the iteration cannot tell modes below its shift apart
            shift /= 1000
            slow = self._slowest_near(shift) or slow
        slow = min(slow or shift, fast)
        while self._is_symmetric and slow > SLOWEST * fast and self.has_mode_below(slow / SLOWER):
            slow /= SLOWER
        return slow, fast

    def _slowest_near(self, shift: float) -> float:
        """Estimate the slowest mode's rate by inverse iteration, away from the drift. It is 0 where rounding wins."""
        d = self.n_dynamic
        try:
            lu = factor(self.pencil.at(shift))
        except RuntimeError:
            return 0.0
        shape = np.zeros(len(self.unknowns))
        shape[:d] = np.random.default_rng(0).standard_normal(d)
        for _ in range(4):
            shape[:d] = self.mass * (shape[:d] - np.average(shape[:d], weights=self.mass))
            shape[d:] = 0
            if not shape.any():
                return 0.0
            shape = lu.solve(shape / np.linalg.norm(shape))
        slowest = shape[:d] - np.average(shape[:d], weights=self.mass)
        stiffness = abs(slowest @ self.restoring(self.extend(slowest[:, None]))[:, 0])
        return (
            float(_rate(stiffness, slowest**2 @ self.inertia[:d], slowest**2 @ self.damping[:d])) if stiffness else 0.0
        )

    def has_mode_below(self, rate: float) -> bool:
        """Return whether some shape other than the drift may have K < rate D + rate² M, in the flat model."""
        return self.n_softer_than(rate * self.damping + rate**2 * self.inertia) != 1

    def n_softer_than(self, springs: np.ndarray) -> int | None:
        """Count the modes of a symmetric K that these springs at the dynamic nodes outweigh. None if that fails.

        By Sylvester's law of inertia, they are the negative pivots that K − diag(springs) has and K_aa has not.
        """
        count = n_negative_eigenvalues(self.stiffness - sparse.diags_array(springs))
        return None if count is None or self._n_negative_held is None else count - self._n_negative_held

    @cached_property
    def _n_negative_held(self) -> int | None:
        d = self.n_dynamic
        return n_negative_eigenvalues(self.stiffness[d:, d:]) if d < len(self.unknowns) else 0

    def full_model(self) -> FirstOrder:
        """The exact model."""
        return self.project(self.extend(np.diag(self.mass**-0.5)), self.n_inertial)

    def project(self, shapes: np.ndarray, n_inertial: int) -> FirstOrder:
        """The model on ``z = shapes q``, an extended basis, with the state (q, q' of the inertial part).

        The basis is orthonormal under :attr:`mass` and spans the drift. Its first ``n_inertial`` columns move the
        nodes with inertia alone, and the rest move the others alone.
        """
        basis, r, m = shapes[: self.n_dynamic], shapes.shape[1], n_inertial
        stiffness = basis.T @ self.restoring(shapes)
        a = np.zeros((r + m, r + m))
        a[:m, r:] = np.eye(m)
        a[m:r, :r] = -stiffness[m:]
        a[r:, :r] = -stiffness[:m]
        a[r:, r:] = -(basis[:, :m].T * self.damping[: self.n_dynamic]) @ basis[:, :m]
        b = np.vstack([np.zeros((m, len(basis))), basis[:, m:].T, basis[:, :m].T])
        c = np.hstack([shapes[self.bus_rows], np.zeros((len(self.buses), m))])
        return FirstOrder(a, b, c, np.r_[self.mass @ basis, np.zeros(m)])

    @cached_property
    def triangular_model(self) -> FirstOrder:
        """The exact model in Schur form."""
        return self.full_model().triangular()


def _rate(k: np.ndarray, m: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return about the size of the smaller root of m s² + c s + k."""
    return k / np.maximum(np.sqrt(k * m), c)


QUICK_STATES, MOST_STATES = 200, 1500
"""Up to the first, all poles are found at once. Up to the second, they are where a bound would be poor."""

MOST_POINTS = 2000
"""On the line that stands for the swings."""


def poles_of(equations: Equations, island: SwingIsland) -> np.ndarray:
    """All but the drift. They are kept with the equations, as they are slow to find."""
    if island.number not in equations.poles:
        equations.poles[island.number] = _eigenvalues(island.full_model().with_drift_first().a[1:, 1:])
    return equations.poles[island.number]


def _eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """A grid may be edited, so loading it and each question on it check its stability. One solve serves them all."""
    if not (found := _remembered(hashlib.sha256(np.ascontiguousarray(matrix).data).digest())):
        found.append(np.linalg.eigvals(matrix))
    return found[0].copy()


@lru_cache(64)
def _remembered(digest: bytes) -> list[np.ndarray]:
    """The place for the eigenvalues of the matrix with this digest, empty at first."""
    return []


def nearest_poles(equations: Equations, island: SwingIsland) -> np.ndarray | None:
    """As :meth:`gridsec.dynamics.model.Model.nearest_poles`.

    In the flat model a mode x has s² xᴴM x + s xᴴD x + xᴴK x = 0 with real terms. So none oscillates where no node has
    inertia. Where all have, each swing decays at a mean of their D / 2M, and is no faster than the undamped ones.
    The slowest and the fastest mode are estimated, and then checked by counting.
    """
    if island.number in equations.poles or island.n_states <= QUICK_STATES:
        return poles_of(equations, island)
    if equations.is_laplacian and (points := _points_for_poles(island)) is not None:
        return points
    return poles_of(equations, island) if island.n_states <= MOST_STATES else None


def _points_for_poles(island: SwingIsland) -> np.ndarray | None:
    """Return points that stand for the poles of a flat model, or None where the poles themselves serve better."""
    d = island.n_dynamic
    if 0 < island.n_inertial < d:
        return None
    slowest = island.rates[0] / SLOWER
    stiffest = _stiffest(island)
    mass = np.pad(island.mass, (0, len(island.unknowns) - d))
    if island.has_mode_below(slowest) or island.n_softer_than(stiffest * mass) != d:
        return None
    if not island.n_inertial:
        return -np.array([slowest, stiffest], dtype=complex)
    decay = island.damping[:d] / island.inertia[:d] / 2
    fastest = np.sqrt(stiffest)
    is_close = decay.min() > np.median(decay) / 4
    if (is_close or island.n_states > MOST_STATES) and 4 * fastest < MOST_POINTS * decay.min():
        swings = -decay.min() + 1j * np.append(np.arange(0, fastest, decay.min() / 4), fastest)
        return np.r_[swings, -slowest, -2 * decay.max()]
    return None


def _stiffest(island: SwingIsland) -> float:
    """A little more than the largest eigenvalue of the stiffness between the dynamic nodes, over their masses."""
    root = np.sqrt(island.mass)[:, None]

    def stiffness(x: np.ndarray) -> np.ndarray:
        return island.restoring(island.extend(x.reshape(-1, 1) / root)) / root

    if len(root) == 1:
        return 1.05 * float(stiffness(np.ones(1)).item())
    operator, start = (
        LinearOperator((len(root),) * 2, stiffness, dtype=float),
        np.random.default_rng(0).random(len(root)),
    )
    return 1.05 * float(eigsh(operator, 1, which="LA", v0=start, tol=1e-3, return_eigenvectors=False)[0])

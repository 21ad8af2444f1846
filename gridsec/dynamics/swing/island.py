"""One island of the swing equations, with its algebraic unknowns eliminated, as a first-order model."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gridsec.dynamics.first_order import FirstOrder
from gridsec.dynamics.swing.equations import Equations
from gridsec.dynamics.transfer import Pencil, factor


class Island:
    """The unknowns of one island, split into dynamic ones (d) and algebraic ones (a), with one LU of K_aa.

    The dynamic nodes with inertia come before those with damping alone.
    """

    def __init__(self, equations: Equations, number: int) -> None:
        self.number, members = number, np.flatnonzero(equations.island == number)
        kind = np.where(equations.inertia[members] > 0, 0, np.where(equations.dynamic[members], 1, 2))
        order = np.argsort(kind, kind="stable")
        self.unknowns = members[order]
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
        """Rough rates of the slowest and the fastest mode. They only place samples, and no bound relies on them."""
        d = self.n_dynamic
        inertia, damping = self.inertia[:d], self.damping[:d]

        def rate(k: np.ndarray, m: np.ndarray, c: np.ndarray) -> np.ndarray:
            """About the smaller root of m s² + c s + k, in size."""
            return k / np.maximum(np.sqrt(k * m), c)

        fast = float(rate(np.abs(self.stiffness.diagonal()[:d]), inertia, damping).max()) or 1.0
        if d == 1:
            return fast / 10, fast
        lu = factor(self.pencil.at(1e-6 * fast))
        shape = np.zeros(len(self.unknowns))
        shape[:d] = np.random.default_rng(0).standard_normal(d)
        for _ in range(4):  # inverse iteration, away from the drift
            shape[:d] = self.mass * (shape[:d] - np.average(shape[:d], weights=self.mass))
            shape[d:] = 0
            shape = lu.solve(shape / np.linalg.norm(shape))
        slowest = shape[:d] - np.average(shape[:d], weights=self.mass)
        stiffness = abs(slowest @ self.restoring(self.extend(slowest[:, None]))[:, 0])
        return min(float(rate(stiffness, slowest**2 @ inertia, slowest**2 @ damping)), fast), fast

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

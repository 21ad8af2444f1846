"""Newton's method for a power flow that starts near its solution, and which of its roots count."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

COLLAPSED_PU = 0.5
"""The nose of a loaded line lies above this, so a root below it is no operating point."""

_NEAR = 0.1, np.radians(30)
"""A root whose magnitudes and whose angles across branches have moved less than this continues the start."""

_STEPS = 10
_ITERATIONS = 12
_SETTLED = 1e-8
"""The last correction, in per unit and radians. Unlike a mismatch, it is not swamped by rounding at a jumper."""


@dataclass(frozen=True)
class PowerFlow:
    """V conj(Y V) + current_load |V| = schedule + λ weight, in MVA, in the parts that a node does not leave free."""

    admittance: sparse.coo_array
    """With the loads of constant impedance."""
    current_load: np.ndarray
    schedule: np.ndarray
    holds_angle: np.ndarray
    holds_voltage: np.ndarray
    weight: np.ndarray
    """Of a distributed slack, or else 0."""
    reference: int | None = None
    """With a distributed slack, the one node of its island that holds its angle. λ takes the place of its power."""

    def surplus(self, voltage: np.ndarray) -> np.ndarray:
        """The MVA that each node must feed in beyond its schedule."""
        return voltage * np.conj(self.admittance @ voltage) + self.current_load * np.abs(voltage) - self.schedule

    def solve(self, start: np.ndarray) -> np.ndarray | None:
        """The root that the start leads to, or None. One far from it is found again by small steps."""
        root = self._newton(start)
        if root is not None and self._is_near(root, start):
            return root
        gap, root = self.surplus(start), start
        for left in np.linspace(1, 0, _STEPS + 1)[1:]:
            if (root := replace(self, schedule=self.schedule + left * gap)._newton(root)) is None:
                break
        return root

    def _is_near(self, root: np.ndarray, start: np.ndarray) -> bool:
        change = root / start
        across = np.angle(change[self.admittance.row] / change[self.admittance.col])
        return bool(np.abs(np.abs(change) - 1).max() < _NEAR[0] and np.abs(across).max() < _NEAR[1])

    def _newton(self, voltage: np.ndarray) -> np.ndarray | None:
        """The unknowns are the angles and the logarithms of the magnitudes, and the equations are P and then Q.

        With the terms S_ij = V_i conj(Y_ij V_j), ∂S/∂θ = j (diag(S) - S_ij) and ∂S/∂ln|V| = diag(S) + S_ij.
        """
        y, n = self.admittance, len(voltage)
        unknown = ~np.r_[self.holds_angle, self.holds_voltage]
        sharing = np.flatnonzero(self.weight)
        # λ takes the column of the angle that is held. It enters linearly, so each iteration finds it anew.
        solved = unknown | (np.arange(2 * n) == self.reference)
        place, size = np.cumsum(solved) - 1, int(solved.sum())
        if not size:
            return voltage
        i, j = np.r_[y.row, np.arange(n)], np.r_[y.col, np.arange(n)]
        rows, columns = np.r_[i, i, n + i, n + i], np.r_[j, n + j, j, n + j]
        kept = solved[rows] & unknown[columns]
        held = np.full_like(sharing, self.reference or 0)
        at = place[np.r_[rows[kept], sharing]], place[np.r_[columns[kept], held]]
        for _ in range(_ITERATIONS):
            terms = voltage[y.row] * np.conj(y.data * voltage[y.col])
            power, load = voltage * np.conj(y @ voltage), self.current_load * np.abs(voltage)
            by_angle, by_magnitude = 1j * np.r_[-terms, power], np.r_[terms, power + load]
            entries = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag][kept]
            jacobian = sparse.csc_array((np.r_[entries, -self.weight[sharing]], at), shape=(size, size))
            gap, step = power + load - self.schedule, np.zeros(2 * n)
            try:
                step[solved] = splu(jacobian).solve(-np.r_[gap.real, gap.imag][solved])
            except RuntimeError:  # It is singular.
                return None
            step[~unknown] = 0.0
            if not (largest := np.abs(step).max()) < np.pi:
                return None
            voltage = voltage * np.exp(step[n:] + 1j * step[:n])
            if largest < _SETTLED:
                return voltage
        return None

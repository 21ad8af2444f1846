"""The small linear program of the cutting planes.

It has a handful of rows and is solved thousands of times, each time with one more column, so a general solver would
spend nearly all its time on set-up. No bound relies on this one's accuracy: each is recomputed from its result.
"""

import numpy as np

OPTIMAL = 1e-11
"""The largest gain, relative to the objective, that counts as none. Far below any tolerance on an impact."""

PIVOT = 1e-11
"""The smallest pivot, in columns scaled to a largest entry of 1."""


class Mixer:
    """max Σ λ_k over λ ≥ 0 with Σ λ_k use_k ≤ 1: the mix of known signals that does the most damage.

    Row k of ``use`` is the share of each limit that signal k takes to do one unit of damage. The dual solution w is
    the least Σ w_j with w·use_k ≥ 1 for every k: the cheapest multipliers that no known signal refutes.
    """

    def __init__(self, n_limits: int) -> None:
        # The slack variables come first, then the signals.
        self._columns = np.eye(n_limits)
        self._value = np.zeros(n_limits)
        self._basis = np.arange(n_limits)
        self._inverse = np.eye(n_limits)

    def __len__(self) -> int:
        return len(self._value) - len(self._basis)

    def add(self, use: np.ndarray) -> None:
        """Add signals, none of which is free of every limit."""
        scale = 1 / use.max(axis=1)
        self._columns = np.concatenate([self._columns, use * scale[:, None]])
        self._value = np.concatenate([self._value, scale])

    def solve(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signals in the best mix, the damage that each does in it, and the multipliers w."""
        columns, value, basis, inverse = self._columns, self._value, self._basis, self._inverse
        m = len(basis)
        for _ in range(50 * m):
            prices = value[basis] @ inverse
            gain = value - columns @ prices
            entering = gain.argmax()
            if gain[entering] <= OPTIMAL * prices.sum():
                break
            step = inverse @ columns[entering]
            room = np.maximum(inverse.sum(axis=1), 0) + PIVOT**2
            leaving = np.where(step > PIVOT, step / room, 0).argmax()
            if step[leaving] <= PIVOT:
                break
            row = inverse[leaving] / step[leaving]
            inverse -= step[:, None] * row
            inverse[leaving] = row
            basis[leaving] = entering
            if step[leaving] < 1e-4:  # a small pivot magnifies the rounding errors so far
                inverse[:] = np.linalg.pinv(columns[basis].T)
        signals = basis >= m
        amounts = np.maximum(inverse.sum(axis=1), 0) * value[basis]
        return basis[signals] - m, amounts[signals], np.maximum(value[basis] @ inverse, 0)

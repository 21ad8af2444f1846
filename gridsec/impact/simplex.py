"""The small linear program that finds the best mix of known signals:

    max Σ λ_k   over λ ≥ 0,   with Σ λ_k use_k ≤ 1 at each limit.

Here use_k is the share of each limit that signal k takes to do one unit of damage, and λ_k is its damage in the mix.
The dual solution w is the least Σ w_j with w·use_k ≥ 1 for every k: the cheapest multipliers that no known signal
refutes.

The program has a handful of rows and is solved thousands of times, each time with one more column, so a general solver
would spend nearly all its time on set-up. No bound relies on this one's accuracy: each is recomputed from its result.
"""

import numpy as np

OPTIMAL = 1e-11
"""The largest gain, relative to the objective, that counts as none. It is far below any tolerance on an impact."""

PIVOT = 1e-11
"""The smallest pivot, in columns that are scaled to a largest entry of 1. A smaller one may be rounding alone."""

SMALL_PIVOT = 1e-4
"""A pivot below this magnifies the rounding errors so far, so the basis is inverted anew."""

PIVOTS_PER_LIMIT = 50
"""Far more pivots than a solve takes. The cap only ends one that cycles."""


class Mixer:
    """The revised simplex method on the program above. Each solve starts from the basis of the last."""

    def __init__(self, n_limits: int) -> None:
        # Each row of _columns is one column of the program. The slack variables come first, and then the signals.
        self._columns = np.eye(n_limits)
        self._value = np.zeros(n_limits)
        self._basis = np.arange(n_limits)
        self._inverse = np.eye(n_limits)

    def __len__(self) -> int:
        """Return the number of signals added so far."""
        return len(self._value) - len(self._basis)

    def add(self, use: np.ndarray) -> None:
        """Add a signal for each row of ``use``. Each must use some limit."""
        scale = 1 / use.max(axis=1)
        self._columns = np.concatenate([self._columns, use * scale[:, None]])
        self._value = np.concatenate([self._value, scale])

    def solve(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the numbers of the signals in the best mix, the damage λ that each does in it, and the dual w."""
        columns = self._columns
        value = self._value
        basis = self._basis
        inverse = self._inverse
        n_limits = len(basis)
        for _ in range(PIVOTS_PER_LIMIT * n_limits):
            prices = value[basis] @ inverse
            gain = value - columns @ prices
            entering = gain.argmax()
            if gain[entering] <= OPTIMAL * prices.sum():
                break
            step = inverse @ columns[entering]
            # Every limit is 1, so the basic variables are the sums of the inverse's rows.
            room = np.maximum(inverse.sum(axis=1), 0) + PIVOT**2
            leaving = np.where(step > PIVOT, step / room, 0).argmax()
            if step[leaving] <= PIVOT:
                break
            row = inverse[leaving] / step[leaving]
            inverse -= step[:, None] * row
            inverse[leaving] = row
            basis[leaving] = entering
            if step[leaving] < SMALL_PIVOT:
                inverse[:] = np.linalg.pinv(columns[basis].T)
        is_signal = basis >= n_limits
        amounts = np.maximum(inverse.sum(axis=1), 0) * value[basis]
        multipliers = np.maximum(value[basis] @ inverse, 0)
        return basis[is_signal] - n_limits, amounts[is_signal], multipliers

"""Frequencies at which all of the PMUs' channels read 0 of a source.

A machine with no damping is a tuned absorber. At its own frequency it takes up all that a source at its bus injects,
so nothing else in the grid moves. Damage and readings then vanish together, and their ratio is as smooth as ever, but
no interpolation resolves 0 / 0. Dividing every response by (ω − zero) changes no impact of a source of any size.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

MOST_STEPS = 12
"""Of the Gauss-Newton iteration, which takes about four where there is a zero."""

SPACING = 1e-6
"""Of the two frequencies from which a slope is taken, as a share of theirs."""

NEAR = 0.05
"""A zero that is further than this share from the first guess is not the one that is sought."""

SAME_FREQUENCY = 1e-12
"""Zeros whose frequencies agree to this share are one and the same but for rounding."""


class Zero(NamedTuple):
    """A complex angular frequency at which every channel reads 0."""

    omega: complex
    is_harmless: bool
    """Whether no circuit that counts swings there either."""

    @property
    def is_real(self) -> bool:
        """Whether a steady tone has this frequency."""
        return abs(self.omega.imag) <= SAME_FREQUENCY * abs(self.omega)


def zero_near(
    guess: float, readings_at: Callable[[np.ndarray], np.ndarray], channels: sparse.csr_array, damage: sparse.csr_array
) -> Zero | None:
    """Return the channels' common zero near a frequency, if they have one. ``readings_at`` solves the equations."""
    omega = complex(guess)
    for _ in range(MOST_STEPS):
        here, above = readings_at(np.array([omega, omega * (1 + SPACING)])).T
        slope = (above - here) / SPACING
        heard, heard_slope = channels @ here, channels @ slope
        if not heard_slope.any():
            return None
        step = -np.vdot(heard_slope, heard) / np.vdot(heard_slope, heard_slope)
        if _vanishes(heard, heard_slope):
            return Zero(omega * (1 + step), _vanishes(damage @ (here + step * slope), damage @ slope))
        omega *= 1 + step
        if abs(step) < SAME_FREQUENCY or abs(omega - guess) > NEAR * guess:
            return None
    return None


def _vanishes(values: np.ndarray, slope: np.ndarray) -> bool:
    return bool(np.linalg.norm(values) <= SAME_FREQUENCY * np.linalg.norm(slope))


def zero_cancelling(omega: np.ndarray, zeros: Sequence[complex]) -> np.ndarray:
    """Return the factor at each frequency that cancels these zeros of a response."""
    factor = np.ones(len(omega), dtype=complex)
    for zero in zeros:
        factor *= zero / (omega - zero)
    return factor

"""A stealthy signal on even steps of time, which is what most simulators take.

The signal is designed on steps that are the even step times a power of two, so a slow part costs few samples. It is
linear between those samples, and so filling in the others changes nothing.
"""

import numpy as np

from gridsec.impact.stealthy.replay import Replay
from gridsec.impact.stealthy.waveform import MARGIN, Clock, Waveform, trapezoid_energies

STEP_BITS = 26
"""The binary digits that a step keeps. Its multiples are then exact, and the change is lost in the signal's margin."""

DAMAGE_ERROR = 0.01
"""The share by which the trapezoid rule, on the even samples, may miss the exact damage."""


def clock_of(step: float, most_steps: int) -> Clock:
    """Return the clock for a step of about this length."""
    fraction, exponent = np.frexp(step)
    return Clock(float(np.ldexp(np.round(fraction * 2**STEP_BITS), exponent - STEP_BITS)), most_steps)


def filled_in(replay: Replay, waveform: Waveform, clock: Clock) -> Waveform | None:
    """Return the signal at every step of the clock, or None if those samples do not show its damage.

    It keeps within every limit both exactly and by the trapezoid rule.
    """
    time = clock.step * np.arange(round(waveform.time[-1] / clock.step) + 1)
    signal = np.column_stack([np.interp(time, waveform.time, column) for column in waveform.signal.T])
    running = np.pad(np.cumsum(replay.energies(time, signal), axis=1), ((0, 0), (1, 0)))
    exact = running[:, -1]
    rough = trapezoid_energies(replay, time, signal).sum(axis=1)
    if abs(rough[0] / exact[0] - 1) > DAMAGE_ERROR:
        return None
    gain = (1 - MARGIN) / np.maximum(exact, rough)[1:].max()
    return Waveform(time, np.sqrt(gain) * signal, gain * running)

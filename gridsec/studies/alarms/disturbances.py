"""Finding the dropouts and the steps in one series, and taking them out of its changes."""

from typing import NamedTuple

import numpy as np

from gridsec.adapters.recordings.repairs import positions_in, runs
from gridsec.studies.alarms.detector import Filter

STILL = 0.02
"""A series stands still where it bends by less than this share of the usual, or has shrunk to this share."""

BEND_SECONDS = 0.2
"""A bend is taken over this time to either side. From one sample to the next, rounding would swamp it."""

STILL_SECONDS = 1.0
"""The least time for which a series must stand still. No live series does, unless it is coarsely rounded."""

STILL_TURNS = 30
"""A coarsely rounded series must stand still for so many times as long as it usually does."""

STEP = 8.0
"""A step is a change of this many times the median one, which is 5.4 standard deviations of Gaussian noise."""

STEP_SECONDS = 0.5
"""The longest step. Large changes that go on for longer, or that recur sooner, belong to an event."""

SAMPLED = 10_000
"""About so many values give the median of a long series."""


class Changes(NamedTuple):
    """The changes of a series from each sample to the next, with a straight line across each dropout."""

    with_steps: np.ndarray
    """As a detector meets them."""
    without_steps: np.ndarray
    """As the quiet RMS is taken of them."""
    missing: np.ndarray
    """The positions within dropouts."""
    steps: np.ndarray
    """The positions at which ``without_steps`` differs from ``with_steps``."""


def changes_of(series: np.ndarray, band: Filter) -> Changes:
    """Return the changes of a series. The band sets how many samples give the level beside a gap or a step."""
    series = np.array(series, dtype=float)
    series[np.isinf(series)] = np.nan
    rate_hz = band.rate_hz
    with_steps = np.diff(series)
    is_missing = np.isnan(with_steps) | _stands_still(series, rate_hz)
    with_steps[is_missing] = 0
    # One sample is a poor level for a gap or a step to start from, as it holds all the noise above the band.
    reach = max(1, round(rate_hz / band.high_hz / 2))
    measured = with_steps.copy()

    starts, ends = runs(is_missing)
    is_inside = (starts > 0) & (ends < len(with_steps))
    starts = starts[is_inside]
    ends = ends[is_inside]
    before, after = _offsets(measured, starts, ends, reach)
    rise = (series[ends] + after) - (series[starts] + before)
    with_steps[positions_in(starts, ends)] = np.repeat(rise / (ends - starts), ends - starts)
    with_steps[starts] += before
    with_steps[ends - 1] -= after

    starts, ends = _steps(measured, rate_hz)
    before, after = _offsets(measured, starts, ends, reach)
    steps = positions_in(starts, ends)
    without_steps = with_steps.copy() if len(steps) else with_steps
    without_steps[steps] = 0
    without_steps[starts] += before
    without_steps[ends - 1] -= after
    return Changes(with_steps, without_steps, np.flatnonzero(is_missing), steps)


def _usual(sizes: np.ndarray) -> float:
    """Return the median of the sizes above 0, or infinity if there is none."""
    sample = sizes[:: 1 + len(sizes) // SAMPLED]
    sample = sample[sample > 0]
    return float(np.median(sample)) if len(sample) else np.inf


def _stands_still(series: np.ndarray, rate_hz: float) -> np.ndarray:
    """Mark the changes where a value is held, a historian has drawn a straight line, or the circuit is switched off."""
    lag = max(1, min(round(BEND_SECONDS * rate_hz), len(series) // 4))
    bends = np.abs(series[2 * lag :] - 2 * series[lag:-lag] + series[: -2 * lag])
    sizes = np.abs(series[lag:-lag])
    is_still = (bends < STILL * _usual(bends)) | (sizes < STILL * _usual(sizes))
    n_turns = int(np.count_nonzero(~is_still & ~np.isnan(bends)))
    usual_length = (n_turns + np.count_nonzero(is_still)) / max(n_turns, 1)
    starts, ends = runs(is_still)
    is_long = ends - starts >= min(max(STILL_SECONDS * rate_hz, STILL_TURNS * usual_length), len(bends))
    marks = np.zeros(len(series) - 1, dtype=bool)
    # The jumps into such a stretch and out of it belong to it.
    marks[positions_in(np.maximum(starts[is_long] - 1, 0), np.minimum(ends[is_long] + 2 * lag, len(marks)))] = True
    return marks


def _steps(changes: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where each step or spike starts, and where it has ended."""
    sizes = np.abs(changes)
    large = np.flatnonzero(sizes > STEP * _usual(sizes))
    longest = max(2, STEP_SECONDS * rate_hz)
    starts = large[np.diff(large, prepend=-np.inf) > longest]
    ends = large[np.diff(large, append=np.inf) > longest] + 1
    is_short = ends - starts <= longest
    return starts[is_short], ends[is_short]


def _offsets(changes: np.ndarray, starts: np.ndarray, ends: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how far the mean of ``reach`` samples lies above the nearest one, before each run and after it."""
    before = np.zeros(len(starts))
    after = np.zeros(len(starts))
    for distance in range(1, reach):
        share = 1 - distance / reach
        earlier = starts - distance
        later = ends - 1 + distance
        before -= share * changes.take(earlier, mode="clip") * (earlier >= 0)
        after += share * changes.take(later, mode="clip") * (later < len(changes))
    return before, after

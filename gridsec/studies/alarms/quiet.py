"""The quiet RMS of the channels of a recording, in one band.

The detector's windows tell the quiet stretches from events and dropouts. The RMS is then taken of those stretches
whole, which gives far sharper edges to the band than a window can.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, maximum_filter1d
from scipy.special import fdtri

from gridsec.adapters.recordings.repairs import runs
from gridsec.studies.alarms.detector import OVERLAP, Detector, tukey_taper
from gridsec.studies.alarms.disturbances import Changes, changes_of

MOST_MISSING = 0.2
"""The share of a window that may lie in dropouts."""

SURELY_QUIET = 0.1
"""The share of the windows, from the quietest up, that is taken to hold no event."""

CHANCE = 1e-4
"""How often a window of steady noise may be taken for an event."""

EVENT_RATIOS = (3.0, 16.0)
"""The least and the most ratio of a window's mean square to the quiet one from which it counts as an event.

Real noise rises and falls through the day, so less is no event even where chance cannot explain it.
"""

TONE_RATIO = 20.0
"""A line of a window's spectrum that is so many times its quiet value is an event too."""

FAINTEST_TONE = 0.1
"""Such a line must hold this share of the band's quiet mean square, or it does not matter."""

FEWEST_FOR_TONES = 6 * OVERLAP
"""The windows that it takes to know the quiet value of each line."""

MEDIAN_SHARE = np.log(2)
"""The median of one line's mean square, as a share of its mean. For a sum of lines it is higher."""

FLANK_RATIO = 1.5
"""An event goes on until the mean square is below this many times the quiet one."""

GRID_EVENT = 0.1
"""An event in this share of the channels is left out of all, as it also moves those in which it hardly shows."""

LONGEST_PIECE = 16
"""A quiet stretch is transformed in pieces of at most so many windows."""


class Fit(NamedTuple):
    """What one series does in one band. Its figures are NaN if no window has enough data."""

    quiet_rms: float
    quiet_share: float
    """The share of the windows with data that hold no event."""
    quiet_s: float
    """The seconds that the RMS is taken of."""
    mean_squares: np.ndarray
    """What the detector reads in each window, or NaN in a dropout."""


def fit_quiet(channels: Sequence[np.ndarray], detectors: Sequence[Detector]) -> list[Fit]:
    """Return the quiet RMS of each channel of a recording. Their detectors have the same windows."""
    surveys = [_survey(series, detector) for series, detector in zip(channels, detectors, strict=True)]
    has_data = ~np.isnan([mean_squares for _, mean_squares in surveys])
    n_events = np.sum(has_data & ~np.array([is_quiet for is_quiet, _ in surveys]), axis=0)
    is_grid_event = n_events >= np.maximum(2, GRID_EVENT * has_data.sum(axis=0))
    fits = []
    for series, detector, (is_quiet, mean_squares) in zip(channels, detectors, surveys, strict=True):
        if not is_quiet.any():
            fits.append(Fit(np.nan, np.nan, np.nan, mean_squares))
            continue
        share = is_quiet.sum() / np.count_nonzero(~np.isnan(mean_squares))
        if (is_quiet & ~is_grid_event).any():
            is_quiet = is_quiet & ~is_grid_event
        mean_square, n_used = _mean_square(changes_of(series, detector.band), detector, is_quiet)
        fits.append(Fit(np.sqrt(mean_square), share, n_used / detector.band.rate_hz, mean_squares))
    return fits


def _survey(series: np.ndarray, detector: Detector) -> tuple[np.ndarray, np.ndarray]:
    """Return which windows of a series are quiet, and the mean square that the detector reads in each."""
    changes = changes_of(series, detector.band)
    spectra = detector.spectra(changes.without_steps)
    mean_squares = spectra.sum(axis=1)
    has_data = (detector.counts(changes.missing) <= MOST_MISSING * detector.size) & (mean_squares > 0)
    has_step = detector.counts(changes.steps) > 0
    mean_squares[has_step] = detector.spectra(changes.with_steps, has_step).sum(axis=1)
    mean_squares[~has_data] = np.nan
    return _quiet_windows(spectra, has_data) if has_data.any() else has_data, mean_squares


def _quiet_windows(spectra: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    """Mark the windows that hold no event.

    It starts from the quietest, and takes in more for as long as chance explains them. So an event may fill most of
    the recording, where a median would fail at half.
    """
    mean_squares = np.where(has_data, spectra.sum(axis=1), np.inf)
    is_quiet = mean_squares <= np.quantile(mean_squares[has_data], SURELY_QUIET, method="higher")
    while True:
        spectrum = spectra.mean(axis=0, where=is_quiet[:, None])
        # The mean alone would climb the flanks of an event.
        level = min(spectrum.sum(), np.median(mean_squares[is_quiet]) / MEDIAN_SHARE)
        grown = is_quiet | (mean_squares <= _event_ratio(spectrum, int(is_quiet.sum())) * level)
        if grown.sum() == is_quiet.sum():
            break
        is_quiet = grown
    is_event = has_data & ~is_quiet
    if is_quiet.sum() >= FEWEST_FOR_TONES:
        usual = np.median(spectra[is_quiet][:: 1 + is_quiet.sum() // 1000], axis=0) / MEDIAN_SHARE
        level = usual.sum()
        tone = np.maximum(TONE_RATIO * maximum_filter1d(usual, 3), FAINTEST_TONE * level)
        is_event |= has_data & (spectra > tone).any(axis=1)
    is_event = binary_propagation(is_event, mask=has_data & (mean_squares > FLANK_RATIO * level))
    left = is_quiet & ~is_event
    return left if left.any() else is_quiet


def _event_ratio(spectrum: np.ndarray, n_windows: int) -> float:
    """Return the ratio to the level of so many quiet windows that one more passes only by ``CHANCE``.

    The mean square of white noise scatters little from window to window, and that of one lightly damped mode a lot.
    """
    # Each line has two degrees of freedom, and Hann's window makes about two lines move as one.
    freedom = max(2.0, 1 / np.sum((spectrum / spectrum.sum()) ** 2))
    n_independent = 1 + (n_windows - 1) * 2 / OVERLAP
    return float(np.clip(fdtri(freedom, freedom * n_independent, 1 - CHANCE), *EVENT_RATIOS))


def _mean_square(changes: Changes, detector: Detector, is_quiet: np.ndarray) -> tuple[float, int]:
    """Return the mean square of the quiet stretches, and how many samples they have."""
    total = 0.0
    total_weight = 0.0
    starts, ends = _quiet_stretches(detector, is_quiet)
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        n_pieces = -(-(end - start) // (LONGEST_PIECE * detector.size))
        size = (end - start) // n_pieces
        taper = tukey_taper(size, int(np.clip(size // 8, detector.size // 4, detector.size)))
        pieces = changes.without_steps[start : start + n_pieces * size].reshape(n_pieces, size)
        weight = n_pieces * np.sum(taper**2)
        total += weight * detector.band.spectra(pieces, taper).sum() / n_pieces
        first, last = np.searchsorted(changes.missing, [start, start + pieces.size])
        total_weight += weight - np.sum(taper[(changes.missing[first:last] - start) % size] ** 2)
    return total / total_weight, int(np.sum(ends - starts))


def _quiet_stretches(detector: Detector, is_quiet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each stretch of quiet windows starts and ends.

    A window is all but deaf at its ends. So beside one that is not quiet, a stretch loses up to half a window.
    """
    first, after_last = runs(is_quiet)
    starts = detector.starts[first]
    ends = detector.starts[after_last - 1] + detector.size
    has_neighbour = np.array([first > 0, after_last < len(is_quiet)])
    spare = (ends - starts - detector.size) // np.maximum(has_neighbour.sum(axis=0), 1)
    lost = has_neighbour * np.minimum(detector.size // 2, spare)
    return starts + lost[0], ends - lost[1]

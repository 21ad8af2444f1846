"""A recording made ready for the search for tones: free of drift and of rare jumps, and boiled down to a few series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage
from scipy.signal.windows import tukey

from gridsec.adapters.files.channel_table import Band

MOST_JUMPS = 5
JUMP = 4.0
"""Up to so many seconds of a recording are taken for faults or switching, if they move this many times faster than all
others. The edges of a square wave are more, and stay."""

JUMP_SECONDS = 0.25
"""How much is left out on each side of a jump."""

SHORTEST_GAP = 1.0
"""Seconds. A shorter gap in some of the channels does not mislead the search."""

LOST_TIME = 0.1
"""The share of the time that the search gives up, to keep channels that have gaps of their own."""

ROUNDING = 1e-12
"""Changes below this share of their channel's values are rounding, whose patterns would pass for tones."""

N_COMPONENTS = 16
"""How many combinations of the channels are searched. Each tone and each lightly damped mode takes up one or two."""

LEAST_BINS = 24
"""The fewest frequencies whose median stands for the background. A tone raises only a few of them."""

QUIETEST = 1e-7
"""A background is at least this share of its channel's highest peak in power, as a simulation may have no noise."""


class Changes(NamedTuple):
    """How much each channel changes from one sample to the next. This takes out its level and its drift."""

    seconds: np.ndarray
    """The middle between each two samples."""
    values: np.ndarray
    """Over (time, channel), and 0 where the change is not known."""
    is_known: np.ndarray
    interval: float
    is_missing: np.ndarray
    """Over (time, channel): which changes are not known because the recording lacks them."""

    def gain(self, hz: float | np.ndarray) -> np.ndarray:
        """Return the phasor of the changes of a sinusoid whose own phasor is 1."""
        return 2j * np.sin(np.pi * np.asarray(hz) * self.interval)


class Components(NamedTuple):
    """A few combinations of the channels' changes, with no more samples than the band needs."""

    seconds: np.ndarray
    values: np.ndarray
    """Over (time, component)."""
    interval: float
    floor: float
    """The least power that a background is given."""
    recorded: np.ndarray
    """Over time: 1, or 0 in a gap. All components have the same gaps."""

    def background(self) -> "Background":
        """Return the spectrum of each component without its peaks."""
        return background_of(self.values, self.interval, self.floor)


class Background(NamedTuple):
    """Smooth spectra, as the variance that white noise of the same level would have."""

    hz: np.ndarray
    log_power: np.ndarray
    """Over (frequency, column)."""

    def at(self, hz: float | np.ndarray) -> np.ndarray:
        """Return each column's level at one frequency, or at several."""
        return np.exp([np.interp(hz, self.hz, column) for column in self.log_power.T]).T


def changes_of(seconds: np.ndarray, values: np.ndarray) -> Changes:
    """Return the changes of evenly spaced values over (time, channel), without their gaps and their rare jumps."""
    interval = float(seconds[-1] - seconds[0]) / (len(seconds) - 1)
    changes = np.diff(values, axis=0)
    is_missing = ~np.isfinite(changes)
    is_known = ~is_missing
    changes[is_missing] = 0
    changes -= is_known * _mean(changes, is_known)
    is_known &= ~_jumps(changes, interval)
    changes *= is_known
    changes -= is_known * _mean(changes, is_known)
    changes *= np.abs(changes).max(axis=0) > ROUNDING * np.fmax.reduce(np.abs(values), axis=0)
    return Changes(seconds[:-1] + interval / 2, changes, is_known, interval, is_missing)


def _mean(changes: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    return changes.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)


def _jumps(changes: np.ndarray, interval: float) -> np.ndarray:
    """Return which changes are at or beside a jump of their channel, or of a tenth of all channels."""
    sizes = np.abs(changes)
    starts = np.arange(0, len(changes), max(round(1 / interval), 1))
    largest_by_second = np.sort(np.maximum.reduceat(sizes, starts), axis=0)
    usual = largest_by_second[-min(MOST_JUMPS + 1, len(starts))]
    is_jump = sizes > JUMP * usual
    is_shared = is_jump.sum(axis=1) > max(changes.shape[1] / 10, 1)
    width = 2 * round(JUMP_SECONDS / interval) + 1
    return ndimage.maximum_filter1d(is_jump | is_shared[:, None], width, axis=0)


def complete_parts(changes: Changes, band: Band) -> Iterator[Changes]:
    """Yield one or two parts of a recording in which all channels have the same gaps.

    Where a channel comes back from a gap of its own, its noise would pass for a tone that sets in. So either that
    channel is left out, or all channels are for that time. The first part prefers the channels with the fewest gaps,
    and the second those with the highest peaks in the band.
    """
    in_gap = np.zeros_like(changes.is_missing)
    shortest = np.ones(max(round(SHORTEST_GAP / changes.interval), 1), dtype=bool)
    for channel in np.flatnonzero(changes.is_missing.any(axis=0)):
        in_gap[:, channel] = ndimage.binary_opening(changes.is_missing[:, channel], shortest)
    if (in_gap == in_gap[:, :1]).all():
        yield changes
        return
    shares = in_gap.mean(axis=0)
    yield _with_same_gaps(changes, in_gap, np.argsort(shares, kind="stable"))

    hz = fft.rfftfreq(len(in_gap), changes.interval)
    in_band = (hz >= band[0]) & (hz <= band[1])
    background = background_of(changes.values, changes.interval, np.finfo(float).tiny).at(hz[in_band])
    peaks = (_periodogram(changes.values)[in_band] / background).max(axis=0, initial=0)
    yield _with_same_gaps(changes, in_gap, np.lexsort([-peaks, shares > 0.5]))  # mostly empty channels come last


def _with_same_gaps(changes: Changes, in_gap: np.ndarray, order: np.ndarray) -> Changes:
    """Return the first channel in this order, with as many of the next as cost little time, and with all their gaps."""
    is_lost = in_gap[:, order[0]]
    most_lost = is_lost.mean() + LOST_TIME
    channels = []
    for channel in order.tolist():
        with_it = is_lost | in_gap[:, channel]
        if with_it.mean() <= most_lost:
            is_lost = with_it
            channels.append(channel)
    is_missing = changes.is_missing[:, channels] | is_lost[:, None]
    is_known = changes.is_known[:, channels] & ~is_missing
    return Changes(changes.seconds, changes.values[:, channels] * is_known, is_known, changes.interval, is_missing)


def components_of(changes: Changes, band: Band) -> Components:
    """Return the combinations of the channels that stand out most from their backgrounds, within a band."""
    duration = len(changes.seconds) * changes.interval
    n_samples = min(len(changes.seconds), int(np.ceil(3.5 * band[1] * duration)))
    hz = np.arange(n_samples + 1) / (2 * duration)  # zeros double the length, to keep the two ends apart
    spectra = np.array([fft.rfft(column, 2 * len(column))[: len(hz)] for column in changes.values.T]).T
    spectra *= np.interp(hz, [1.4 * band[1], 1.7 * band[1]], [1, 0])[:, None]
    values = fft.irfft(spectra, axis=0)[:n_samples]

    # Each channel is scaled as a whole, and not filtered, as a filter would blur a tone's start and end.
    power = _periodogram(values)
    background = background_of(values, duration / n_samples, QUIETEST * power.max(axis=0) + np.finfo(float).tiny)
    scale = 1 / np.sqrt(np.exp(np.log(background.at(np.geomspace(*band, 12))).mean(axis=0)))
    usual = Background(background.hz, np.median(background.log_power + 2 * np.log(scale), axis=1, keepdims=True))
    in_band = (hz >= band[0]) & (hz <= band[1])
    weighted = spectra[in_band] * scale / np.sqrt(usual.at(hz[in_band]))
    powers, directions = linalg.eigh((weighted.conj().T @ weighted).real)
    strongest = np.flatnonzero(powers > QUIETEST * powers[-1])[-N_COMPONENTS:]
    values = values * scale @ directions[:, strongest]
    interval = duration / n_samples
    floor = QUIETEST * _periodogram(values).max(initial=0)
    seconds = changes.seconds[0] + interval * np.arange(n_samples)
    recorded = 1 - np.interp(seconds, changes.seconds, changes.is_missing.all(axis=1))
    return Components(seconds, values, interval, floor, recorded)


def background_of(values: np.ndarray, interval: float, floor: float | np.ndarray) -> Background:
    """Return the spectrum of each column without its peaks, which is nowhere below ``floor``."""
    power = _periodogram(values)
    centres: list[float] = []
    levels = []
    first = 1
    while not centres or first + LEAST_BINS <= len(power):
        width = max(LEAST_BINS, first // 2)
        some = power[first : first + width]
        centres.append((first + (len(some) - 1) / 2) / (len(values) * interval))
        levels.append(np.maximum(np.median(some, axis=0) / np.log(2), floor))
        first += width // 2
    return Background(np.array(centres), np.log(levels))


def _periodogram(values: np.ndarray) -> np.ndarray:
    taper = tukey(len(values), 0.5)[:, None]
    return np.abs(fft.rfft(values * taper, axis=0)) ** 2 / np.sum(taper**2)

"""Putting the rows of a recording on even steps, whatever their order, repeats, gaps and rounding."""

from dataclasses import dataclass

import numpy as np

from gridsec.adapters.recordings.raw import RawRecording, check_size
from gridsec.adapters.recordings.repairs import LONGEST_FILL_S, unwrap
from gridsec.errors import GridsecError
from gridsec.notes import Caution, Note, count

FEWEST_SAMPLES = 10
"""Fewer samples show no rate, let alone an oscillation."""

_RATES_HZ = (1e-4, 1e6)
"""Beyond these rates, the times are not what they were taken for."""

_PMU_RATES = (10, 12, 15, 20, 25, 30, 50, 60, 100, 120)
"""The reporting rates of IEEE C37.118."""

_ON_STEP = 0.4
"""A time stamp within this share of a step of the even steps is a rounded one."""

_MOST_CLASHES = 0.01
"""The share of rows that may repeat a time with other values, before the times themselves are in doubt."""

_MOST_EMPTY = 20
"""How many times longer than its rows a recording may be. More comes from a wrong time stamp."""


@dataclass(frozen=True)
class Steps:
    """The even steps of a recording, and where its rows lie on them."""

    rate_hz: float
    size: int
    first_second: float
    rows: np.ndarray | slice
    """The rows that are used, in order of time."""
    places: np.ndarray
    """The step of each of those rows: whole numbers, unless the rows must be interpolated."""

    def place(self, column: np.ndarray, *, is_angle: bool = False) -> np.ndarray:
        """Return a column on the even steps, as a new array with NaN where there is no row."""
        values = np.array(column[self.rows], dtype=float)
        values[np.abs(values) > 1e15] = np.nan  # Historians mark a bad value by infinity or the largest float.
        if self.places.dtype.kind == "f":
            if is_angle:
                unwrap(values)
            return self._interpolated(values)
        if len(values) == self.size:
            return values
        series = np.full(self.size, np.nan)
        series[self.places] = values
        return series

    def _interpolated(self, values: np.ndarray) -> np.ndarray:
        from scipy.interpolate import CubicSpline

        known = ~np.isnan(values)
        if known.sum() < 2:
            return np.full(self.size, np.nan)
        places = self.places[known]
        steps = np.arange(self.size)
        series = CubicSpline(places, values[known], extrapolate=False)(steps)
        after = np.clip(np.searchsorted(places, steps), 1, len(places) - 1)
        series[places[after] - places[after - 1] > 1 + max(2, LONGEST_FILL_S * self.rate_hz)] = np.nan
        return series


def even_steps(raw: RawRecording) -> Steps:
    """Return the even steps of a recording, and add to its notices what was wrong with its times."""
    rows = np.flatnonzero(np.abs(raw.seconds) < 1e15)
    if len(rows) < len(raw.seconds):
        template = "{count:,} {count:row|rows} with values but no time {count:is|are} left out."
        raw.notices.append(Caution("rows_without_time", template, count=len(raw.seconds) - len(rows)))
    if (np.diff(raw.seconds[rows]) < 0).any():
        rows = rows[np.argsort(raw.seconds[rows], kind="stable")]
        raw.notices.append(Note("rows_sorted", "The rows were not in order of time, and are sorted."))
    _restore_fractions(raw, rows)
    rows = _without_repeats(raw, rows)
    if len(rows) < FEWEST_SAMPLES:
        raise GridsecError(
            f"{raw.subject} has {count(len(rows), 'sample')}, and a recording needs at least {FEWEST_SAMPLES}; "
            "export a longer time"
        )
    first = float(raw.seconds[rows[0]])
    seconds = raw.seconds[rows] - first
    rate, places = _rate_and_places(seconds, raw)
    if places.dtype.kind == "i":
        is_new = np.diff(places, prepend=-1) > 0
        if not is_new.all():
            template = "{count:,} {count:row|rows} between the even steps {count:is|are} left out."
            raw.notices.append(Caution("rows_between_steps", template, count=int((~is_new).sum())))
            rows = rows[is_new]
            places = places[is_new]
    size = int(places[-1] + 1e-6) + 1
    check_size(size, len(raw.meanings), raw.subject)
    if places.dtype.kind == "i" and size > len(rows):
        template = "{count:,} of the {total:,} steps {count:has|have} no row."
        raw.notices.append(Note("rows_missing", template, count=size - len(rows), total=size))
    is_every_row = len(rows) == len(raw.seconds) and (np.diff(rows) == 1).all()
    return Steps(rate, size, first, slice(None) if is_every_row else rows, places)


def _restore_fractions(raw: RawRecording, rows: np.ndarray) -> None:
    """Spread the rows of each second evenly over it, if the stamps are whole seconds with a PMU's number of rows."""
    seconds = raw.seconds[rows]
    if len(rows) < 3 or np.count_nonzero(np.diff(seconds)) > len(rows) / 5:
        return
    wholes, firsts, counts = np.unique(seconds, return_index=True, return_counts=True)
    rate = counts.max()
    if len(wholes) < 4 or rate not in _PMU_RATES or (np.diff(wholes) % 1).any() or (counts[1:-1] != rate).any():
        return
    firsts[0] -= rate - counts[0]  # The first second may have begun before the recording.
    raw.seconds[rows] += (np.arange(len(rows)) - np.repeat(firsts, counts)) / rate
    template = "The time stamps are whole seconds, so the {rate} rows of each are taken to be evenly spaced."
    raw.assumptions.append(Note("whole_seconds", template, rate=int(rate)))


def _without_repeats(raw: RawRecording, rows: np.ndarray) -> np.ndarray:
    """Return the first of the sorted rows for each time, and fill its empty cells from the rows that repeat it."""
    is_repeat = np.diff(raw.seconds[rows], prepend=-np.inf) == 0
    if not is_repeat.any():
        return rows
    firsts = rows[~is_repeat]
    repeats = rows[is_repeat]
    originals = firsts[np.cumsum(~is_repeat)[is_repeat] - 1]
    clashes = np.zeros(len(repeats), dtype=bool)
    for column in raw.samples.values():
        clashes |= np.abs(column[repeats] - column[originals]) > 0
        adds = np.isnan(column[originals]) & ~np.isnan(column[repeats])
        column[originals[adds]] = column[repeats[adds]]
    n_clashes = int(clashes.sum())
    if n_clashes > max(FEWEST_SAMPLES, _MOST_CLASHES * len(rows)):
        raise GridsecError(
            f"{raw.subject} has {n_clashes:,} rows that repeat an earlier time with other values, the first "
            f"{raw.seconds[repeats[clashes][0]] - raw.seconds[rows[0]]:g} s after its start. Either its times have "
            "lost their fractions of a second, or the clock was put back, or it lists its PMUs one below the other; "
            "export it in UTC with milliseconds, and with a column for each channel"
        )
    if n_clashes:
        template = (
            "{count:,} {count:row repeats|rows repeat} a time with other values. The first row of a time is used."
        )
        raw.notices.append(Caution("rows_clash", template, count=n_clashes))
    if len(repeats) > n_clashes:
        template = "{count:,} repeated {count:row is|rows are} counted once."
        raw.notices.append(Note("rows_repeated", template, count=len(repeats) - n_clashes))
    return firsts


def _rate_and_places(seconds: np.ndarray, raw: RawRecording) -> tuple[float, np.ndarray]:
    """Return the sample rate of rising times from 0, and the step on which each lies."""
    gaps = np.diff(seconds)
    usual = np.median(gaps)
    if not 1 / _RATES_HZ[1] <= usual <= 1 / _RATES_HZ[0]:
        raise GridsecError(f"{raw.subject} has {usual:g} s between its samples; give its times in seconds")
    if seconds[-1] > _MOST_EMPTY * usual * len(seconds):
        raise GridsecError(
            f"{raw.subject} has no row for {gaps.max():,.0f} s, from {seconds[gaps.argmax()]:g} s after its start, so "
            "it is nearly all gap; correct that time stamp, or read the parts one by one"
        )
    # Rounded stamps make single steps uneven, but their errors cancel along each unbroken stretch.
    step = gaps[gaps < 1.6 * usual].mean()
    counted = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
    fitted = 1 / np.polyfit(counted, seconds, 1)[0]
    nearest = max(1, round(1 / step)) if step < 1.5 else 1 / round(step)
    is_near = abs(nearest * step - 1) < 0.01
    for rate in (nearest, fitted) if is_near else (fitted,):
        exact = seconds * rate
        # The first stamp is as rounded as any other.
        exact -= np.angle(np.exp(2j * np.pi * exact[:: 1 + len(exact) // 10_007]).mean()) / (2 * np.pi)
        places = np.rint(exact)
        errors = np.abs(exact - places)
        if np.mean(errors > _ON_STEP) < 1e-3 and np.mean(np.diff(places) == 0) < _MOST_CLASHES:
            if errors.max() > 0.01:
                template = "The time stamps are up to {ms:.2g} ms off even steps of 1/{rate:g} s, and are put on those."
                raw.notices.append(Note("times_rounded", template, ms=float(1e3 * errors.max() / rate), rate=rate))
            return float(rate), (places - places[0]).astype(np.int64)
    rate = float(f"{1 / usual:.3g}")
    template = "The rows are unevenly spaced, and are interpolated to {rate:g} samples a second."
    raw.notices.append(Note("times_uneven", template, rate=rate))
    return rate, seconds * rate

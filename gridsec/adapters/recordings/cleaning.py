"""Cleaning the columns of a recording, with a record of all that was repaired or left out."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridsec.adapters.recordings import repairs
from gridsec.adapters.recordings.raw import RawRecording
from gridsec.adapters.recordings.timing import FEWEST_SAMPLES, Steps
from gridsec.errors import GridsecError
from gridsec.grid.recording import Channel
from gridsec.notes import Caution, Note

_OFF_NOMINAL = 0.2
"""A frequency this share away from nominal is a marker for a missing value."""

_REPAIRS = {
    "dropouts": "{count:,} {count:sample|samples} of {columns:4} stood still or at an impossible value, as in a "
    "dropout, and {count:is|are} taken as missing.",
    "averaged_wraps": "{count:,} {count:sample|samples} of {columns:4}, where the angle was averaged across ±180°, "
    "{count:is|are} taken as missing, with the magnitude.",
    "spikes": "{count:,} {count:sample|samples} of {columns:4} {count:is a spike|are spikes} or a jump at an end, and "
    "{count:is|are} taken as missing.",
    "gaps_filled": "{count:,} missing {count:sample|samples} of {columns:4}, in gaps of up to {seconds:g} s, "
    "{count:is|are} interpolated.",
    "gaps_left": "{count:,} {count:sample|samples} of {columns:4}, in longer gaps, {count:stays|stay} missing.",
}
"""The sentence for each kind of repair, by the code of its note."""


@dataclass(frozen=True)
class Phasor:
    """A cleaned magnitude and unwrapped angle, with their columns. A part that is absent or dead is None."""

    magnitude: np.ndarray | None = None
    angle: np.ndarray | None = None
    magnitude_column: int = -1
    angle_column: int = -1

    @property
    def is_whole(self) -> bool:
        """Whether it has both parts."""
        return self.magnitude is not None and self.angle is not None


def typical(column: np.ndarray) -> float:
    """Return the median of the values above 0 in a sample of a column, or 0 if there are none."""
    sample = column[:: 1 + len(column) // 10_000]
    sample = sample[(sample > 0) & (sample < 1e15)]
    return float(np.median(sample)) if len(sample) else 0.0


def _is_alive(series: np.ndarray) -> bool:
    """Return whether a series has some values, and not all the same."""
    return _has_values(series) and bool(np.fmax.reduce(series) > np.fmin.reduce(series))


def _has_values(series: np.ndarray) -> bool:
    return len(series) - int(np.count_nonzero(np.isnan(series))) >= FEWEST_SAMPLES // 2


class Cleaner:
    """Gives the columns of a recording on even steps, with NaN for each bad sample."""

    def __init__(self, raw: RawRecording, steps: Steps) -> None:
        self.rate_hz = steps.rate_hz
        self._raw = raw
        self._steps = steps
        self._repaired: dict[str, Counter[str]] = defaultdict(Counter)
        self._dead: list[str] = []
        self._copies: list[str] = []
        self._conflicting: list[str] = []

    def _name(self, position: int) -> str:
        return self._raw.meanings[position].channel.column

    def distinct_columns(self) -> list[int]:
        """Return the positions of the columns to use. Of several that measure the same, that is the first live one."""
        samples = self._raw.samples
        same = defaultdict(list)
        for position, meaning in enumerate(self._raw.meanings):
            same[meaning.channel._replace(column="")].append(position)
        distinct = []
        for positions in same.values():
            kept = positions[0]
            if len(positions) > 1:
                kept = next((position for position in positions if _is_alive(samples[position])), kept)
            distinct.append(kept)
            for other in positions:
                if other != kept:
                    column = samples.pop(other)
                    is_copy = not (np.abs(column - samples[kept]) > 0).any()
                    if is_copy:  # One of the two may have fewer dropouts.
                        np.copyto(samples[kept], column, where=np.isnan(samples[kept]))
                    (self._copies if is_copy else self._conflicting).append(self._name(other))
        return distinct

    def _placed(self, position: int, *, is_angle: bool = False) -> np.ndarray:
        column = self._raw.samples.pop(position)
        scale = self._raw.meanings[position].scale
        return self._steps.place(column if scale == 1 else column * scale, is_angle=is_angle)

    def _drop(self, code: str, position: int, series: np.ndarray, bad: np.ndarray) -> None:
        """Make samples missing, and count them."""
        if n_bad := np.count_nonzero(~np.isnan(series[bad])):
            self._repaired[code][self._name(position)] += int(n_bad)
            series[bad] = np.nan

    def plain(self, position: int, around: float | None = None) -> np.ndarray | None:
        """Return a column that is no part of a phasor, or None if it is dead. A value far from ``around`` is bad."""
        series = self._placed(position)
        if around and _is_alive(series):
            self._drop("dropouts", position, series, np.abs(series - around) > _OFF_NOMINAL * around)
        if not _is_alive(series):
            self._dead.append(self._name(position))
            return None
        self._drop("dropouts", position, series, repairs.frozen(series, self.rate_hz))
        self._drop("spikes", position, series, repairs.spikes(series))
        return series

    def phasor(self, of_magnitude: int | None, of_angle: int | None) -> Phasor:
        """Return the phasor in two columns. One part may stand still, as a reference angle does, but not both."""
        columns = [position for position in (of_magnitude, of_angle) if position is not None]
        parts = {position: self._placed(position, is_angle=position == of_angle) for position in columns}
        is_off = of_magnitude is not None and not (parts[of_magnitude] > 0).any() and _has_values(parts[of_magnitude])
        if is_off or not any(map(_is_alive, parts.values())):
            self._dead += map(self._name, columns)
            return Phasor()
        if of_magnitude is not None:
            # A phasor of length 0 has no angle. An open circuit's current is such, and carries no oscillation either.
            is_zero = parts[of_magnitude] <= 0
            for position, series in parts.items():
                self._drop("dropouts", position, series, is_zero)
        for position, series in parts.items():
            self._drop("dropouts", position, series, repairs.frozen(series, self.rate_hz))
        if of_angle is not None:
            self._check_degrees(of_angle, parts[of_angle])
            averaged = repairs.averaged_wraps(parts[of_angle])
            self._drop("averaged_wraps", of_angle, parts[of_angle], averaged)
            for series in parts.values():
                series[averaged] = np.nan
        for position, series in list(parts.items()):
            self._drop("spikes", position, series, repairs.spikes(series, is_angle=position == of_angle))
            if position == of_angle:
                repairs.unwrap(series)
            if not _has_values(series):
                self._dead.append(self._name(position))
                del parts[position]
        of_magnitude = -1 if of_magnitude is None else of_magnitude
        of_angle = -1 if of_angle is None else of_angle
        return Phasor(parts.get(of_magnitude), parts.get(of_angle), of_magnitude, of_angle)

    def _check_degrees(self, position: int, angle: np.ndarray) -> None:
        """Refuse an angle that wraps at π."""
        if np.fmax.reduce(np.abs(angle)) < 2 * np.pi + 0.01:
            sizes = np.abs(np.diff(angle))
            n_wraps = np.count_nonzero(np.abs(sizes - 2 * np.pi) < 0.3)
            if n_wraps and n_wraps >= 0.9 * np.count_nonzero(sizes > 1):
                raise GridsecError(
                    f"{self._raw.subject}: the angle {self._name(position)!r} jumps by 2π, so it is in radians; give "
                    "it in degrees, or end its name with (rad)"
                )

    def finish(self, channel: Channel, series: np.ndarray) -> bool:
        """Fill the short gaps of a channel in place, and return whether it is worth keeping."""
        if not (_has_values(series) if channel.quantity == "voltage_angle" else _is_alive(series)):
            self._dead.append(channel.column if channel.quantity != "mhz" else f"the frequency from {channel.column}")
            return False
        if n_missing := int(np.count_nonzero(np.isnan(series))):
            n_filled = repairs.fill_short_gaps(series, self.rate_hz) + repairs.fill_short_ends(series, self.rate_hz)
            for code, number in (("gaps_filled", n_filled), ("gaps_left", n_missing - n_filled)):
                if number:
                    # The MW and the Mvar from one current miss the same samples.
                    self._repaired[code][channel.column] = max(number, self._repaired[code][channel.column])
        return True

    def notices(self) -> Iterator[Note]:
        """Yield a note on each kind of repair, and a caution on what is left out."""
        longest = max(repairs.LONGEST_FILL_S, 1 / self.rate_hz)
        for code, template in _REPAIRS.items():
            if counts := self._repaired.get(code):
                columns = [column for column, _ in counts.most_common()]
                yield Note(code, template, count=counts.total(), columns=columns, seconds=longest)
        if self._copies:
            yield Note(
                "listed_twice", "{columns} {columns:is|are} listed twice, and counted once.", columns=self._copies
            )
        if self._conflicting:
            yield Caution(
                "measured_twice",
                "{columns} {columns:is|are} left out, as another column measures the same, with other values",
                advice="if they are parallel circuits, give each its own ckt.",
                columns=self._conflicting,
            )
        if self._dead:
            template = "{columns} {columns:is|are} left out as dead: empty, or at one value throughout."
            yield Caution("dead_channels", template, columns=list(dict.fromkeys(self._dead)))

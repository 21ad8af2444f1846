"""The columns of a table that hold its times."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gridsec.adapters.recordings import stamps
from gridsec.adapters.recordings.table import Numbers, Table
from gridsec.errors import GridsecError
from gridsec.notes import shortened

_TIME = re.compile(
    r"(utc|local|gps|unix|epoch)?[ _]?((date[ _/]?)?time[ _]?(stamp)?|t|ts|seconds?|secs?|soc|utc|(uhr)?zeit(stempel)?)"
    r"([ _]?[(\[].*[)\]]|[ _](s|sec|seconds|ms|us|ns|utc|local))?",
    re.IGNORECASE,
)
_DATE = re.compile(r"(date|datum|day)([ _]?[(\[].*[)\]])?", re.IGNORECASE)
_MILLISECONDS = re.compile(r"ms|msecs?|millis(econds?)?", re.IGNORECASE)

_CUT_SHORT = re.compile(r"\d\d:\d\d[.,]\d")
"""Excel's mm:ss.0, which has lost the hour and the milliseconds."""


class Clock:
    """Finds the columns that hold the time, and reads them. The date and the milliseconds may have their own."""

    def __init__(self, table: Table, numbers: Numbers, taken: Iterable[int]) -> None:
        self._table = table
        self._numbers = numbers
        free = sorted(set(range(len(table.headings))) - set(taken))

        def named(pattern: re.Pattern[str]) -> int | None:
            return next((j for j in free if any(map(pattern.fullmatch, table.headings[j].cells))), None)

        date = named(_DATE)
        candidates = (table.time_column, named(_TIME), date, *(j for j in free[:1] if j == 0))
        time = next((j for j in candidates if j is not None), None)
        if time is None:
            raise self._no_times()
        self._time = time
        self._is_guess = all(j is None for j in candidates[:3])
        self._date = None if date == time else date
        milliseconds = named(_MILLISECONDS)
        self._milliseconds = None if milliseconds == time else milliseconds
        self.columns = [j for j in (self._time, self._date, self._milliseconds) if j is not None]
        self._written: stamps.WrittenStamps | None = None
        self._parts: list[pd.Series] = []
        self._fractions: list[np.ndarray] = []
        self._example = ""

    def _no_times(self) -> GridsecError:
        return GridsecError(
            f"{self._table.subject} has no times; give it a column 'time' with seconds or time stamps, or make them "
            "the index of a DataFrame"
        )

    def add(self, block: pd.DataFrame) -> None:
        """Read the times of the next rows."""
        cells = block[self._time]
        if self._milliseconds is not None:
            self._fractions.append(self._numbers.of(block[self._milliseconds], self._milliseconds) / 1e3)
        if not self._example:
            examples = [str(cell) for cell in cells.dropna()[:20]]
            self._example = shortened(examples[0], 60) if examples else ""
            if cells.dtype.kind == "O" and not self._parts and any(map(stamps.is_stamp, examples)):
                self._written = stamps.WrittenStamps(self._table.subject)
        if self._written:
            texts = cells.astype(str)
            if self._date is not None and stamps.CLOCK.match(self._example.strip()):
                texts = block[self._date].astype(str).str.removesuffix(" 00:00:00") + " " + texts
            self._written.add(texts.tolist())
        elif cells.dtype.kind == "M":
            self._parts.append(cells)
        elif cells.dtype.kind == "m":
            self._parts.append(cells.dt.total_seconds())
        else:
            self._parts.append(pd.Series(self._numbers.of(cells, self._time)))

    def times(self) -> stamps.Times:
        """Return the times of all rows."""
        heading = self._table.headings[self._time]
        if self._written:
            seconds, start, notes = self._written.times()
        elif self._parts[0].dtype.kind == "M":
            seconds, start, notes = stamps.from_datetimes(pd.concat(self._parts))
        else:
            seconds, start, notes = stamps.from_numbers(np.concatenate(self._parts), " ".join(heading.cells))
        if np.isnan(seconds).mean() > 0.9:
            advice = "write them as 2024-03-31 14:05:00.033, or in seconds, in a column 'time'"
            if _CUT_SHORT.fullmatch(self._example.strip()):
                advice = "a spreadsheet cuts times like that as it saves them, so give the file as it was exported"
            raise GridsecError(
                f"{self._table.subject} has times such as {self._example!r} in its column {heading.name!r}, which "
                f"gridsec cannot read; {advice}"
            )
        steps = np.diff(seconds)
        if self._is_guess and not self._written and min((steps < 0).sum(), (steps > 0).sum()) > 0.001 * len(steps) + 1:
            raise self._no_times()  # The first column goes up and down, so it is a measurement.
        if self._fractions and not np.any(seconds % 1 > 0):
            seconds = seconds + np.concatenate(self._fractions)
        return seconds, start, notes

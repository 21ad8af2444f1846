"""Reading a table of channels, in which a row is one quantity that a PMU measures.

This checks all that takes no grid. :mod:`gridsec.problem.channels` then finds each row's bus and circuit.
"""

import ast
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsec.adapters.files.cells import column_name
from gridsec.adapters.files.table import InputTable, Row, read_table
from gridsec.errors import GridsecError, raise_problems, suggestion
from gridsec.grid.buses import plain
from gridsec.limits import LIMITS_HZ
from gridsec.notes import shortened

WITH_ALARM = ("mw", "mvar", "mhz", "pu")
"""The quantities that an alarm can listen to."""

RECORDED = {
    "hz": "mhz",
    "kv": "pu",
    "voltage_angle": "mhz",
    "ampere": "mw and mvar",
    "current_pu": "mw and mvar",
    "current_angle": "mw and mvar",
}
"""The further quantities of a recording, each with those that a detector works out from it."""

ON_CIRCUITS = ("mw", "mvar", "ampere", "current_pu", "current_angle")
"""The quantities that are measured on a circuit. The others belong to the bus."""

_REMARKS = ("bus_name", "to_bus_name", "circuit_name", "needed", "installed", "quiet_rms", "triggers", "window_s")
"""The columns that a wiring list, a table to start from or one of fitted alarms has besides."""

_SAME_EDGE = 1e-6
"""Frequencies within this share of each other are one edge of a band, as some programs save single precision."""

_LABEL = re.compile(r"([a-z]\w*?)\s*[:\s,]\s*(-?\d{1,18})|([a-z]+)_?(\d{1,18})", re.IGNORECASE)

Band = tuple[float, float]


class Entry(NamedTuple):
    """One row as it was written. What it leaves empty is None, or an empty text."""

    place: str
    bus: Any
    quantity: str
    circuit: Any = None
    """A text, or a pair such as ``("line", 7)``."""
    to_bus: Any = None
    ckt: str = ""
    band: Band | None = None
    alarm: float | None = None
    column: str = ""
    """The column of a recording that holds it."""
    base_kv: float | None = None
    """The nominal line-to-line voltage of the bus, for a recording."""


@dataclass(frozen=True)
class ChannelTable:
    """The rows of a table of channels, before they are matched to a grid."""

    subject: str
    entries: tuple[Entry, ...]
    source: InputTable | None
    """What the rows were read from, or None for a mapping from bus to its circuits."""

    @property
    def bands(self) -> list[Band]:
        """The bands that the rows name, in rising order."""
        return distinct_bands(entry.band for entry in self.entries)


def read_channel_table(source: Any) -> ChannelTable:
    """Read a DataFrame, a list of rows, a CSV or xlsx file, or a mapping from bus to its wired circuits."""
    if isinstance(source, pd.Series):
        source = source.to_dict()
    if isinstance(source, Mapping) and "quantity" not in map(column_name, source):
        entries = [entry for bus, circuits in source.items() for entry in _entries_of_pmu(plain(bus), circuits)]
        return ChannelTable("channels", tuple(entries), None)
    is_list_of_rows = isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source)
    if not (is_list_of_rows or isinstance(source, str | os.PathLike | pd.DataFrame | dict)):
        raise GridsecError(
            "channels must be a DataFrame, the name of a CSV or xlsx file, or a mapping from bus to its circuits such "
            f"as {{4: [('line', 7)]}}, not {shortened(repr(source), 60)}; PMUs that have all channels go in installed",
            keywords=["channels"],
        )
    table = read_table(
        pd.DataFrame(list(source), dtype=object) if is_list_of_rows else source,
        "the table of channels",
        numeric=("low_hz", "high_hz", "alarm", "base_kv"),
        textual=("quantity", "circuit", "to_bus", "ckt", "column", *_REMARKS),
        infinite=("alarm",),
        required=("quantity",),
    )
    # A cell that could not be read would pass for an empty one in what follows.
    raise_problems(table.subject, table.problems)
    entries = list(map(_entry, table.rows))
    problems = []
    for row, entry in zip(table.rows, entries, strict=True):
        problems += [f"{row.place}: {problem}" for problem in (*_quantity_problems(entry), *_number_problems(row))]
    raise_problems(table.subject, problems or list(_overlaps(entries)))
    return ChannelTable(table.subject, tuple(entries), table)


def is_same_band(first: Band, second: Band) -> bool:
    """Return whether two bands are the same but for rounding."""
    return all(abs(one - other) <= _SAME_EDGE * other for one, other in zip(first, second, strict=True))


def distinct_bands(bands: Iterable[Band | None]) -> list[Band]:
    """Return each of these bands once, in rising order."""
    distinct: list[Band] = []
    for band in sorted({band for band in bands if band is not None}):
        if not (distinct and is_same_band(band, distinct[-1])):
            distinct.append(band)
    return distinct


def as_pair(circuit: Any) -> tuple[Any, Any] | None:
    """Return the two parts of a circuit such as ``line 7``, ``line:7``, ``("line", 7)`` or a graph's ``(0, 1)``."""
    if isinstance(circuit, str):
        text = circuit.strip()
        if found := _LABEL.fullmatch(text):
            table, index = filter(None, found.groups())
            return table, int(index)
        try:
            circuit = ast.literal_eval(text.removeprefix("edge").strip())
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            return None
    if isinstance(circuit, tuple | list | np.ndarray) and len(circuit) == 2:
        return plain(circuit[0]), plain(circuit[1])
    return None


def _entry(row: Row) -> Entry:
    cells = row.cells
    has_band = "low_hz" in cells and "high_hz" in cells
    return Entry(
        place=row.place,
        bus=cells["bus"],
        quantity=column_name(cells.get("quantity")),
        circuit=cells.get("circuit"),
        to_bus=cells.get("to_bus"),
        ckt=cells.get("ckt", "").strip("'\" "),  # PSS/E pads an identifier to two characters, within quotes
        band=(cells["low_hz"], cells["high_hz"]) if has_band else None,
        alarm=cells.get("alarm"),
        column=cells.get("column", ""),
        base_kv=cells.get("base_kv"),
    )


def _quantity_problems(entry: Entry) -> Iterator[str]:
    quantity = entry.quantity
    names_circuit = entry.circuit is not None or entry.to_bus is not None
    if quantity not in (*WITH_ALARM, *RECORDED):
        what = f"the quantity {quantity!r} is unknown" if quantity else "it has no quantity"
        hint = suggestion(quantity, [*WITH_ALARM, *RECORDED]) if len(quantity) > 1 else ""  # P is no slip for pu
        yield f"{what}; write one of {', '.join(WITH_ALARM)}, or for a recording also {', '.join(RECORDED)}.{hint}"
    elif quantity in ON_CIRCUITS and not names_circuit:
        yield f"{quantity} is measured on a circuit, and the row names none; give circuit, such as 'line 7', or to_bus"
    elif quantity not in ON_CIRCUITS and (names_circuit or entry.ckt):
        yield f"{quantity} is measured at the bus, but the row names a circuit; leave circuit, to_bus and ckt empty"


def _number_problems(row: Row) -> Iterator[str]:
    low = row.cells.get("low_hz")
    high = row.cells.get("high_hz")
    if (low is None) != (high is None):
        yield "it has only one of low_hz and high_hz; give both, or neither for a row that holds in every band"
    elif low is not None and high is not None:
        if high <= low * (1 + _SAME_EDGE):
            yield f"its band runs from {low:g} to {high:g} Hz; high_hz must be above low_hz"
        elif low < LIMITS_HZ[0] or high > LIMITS_HZ[1]:
            yield f"its band of {low:g} to {high:g} Hz must lie between {LIMITS_HZ[0]:g} and {LIMITS_HZ[1]:g} Hz"
    if row.cells.get("alarm", 1) <= 0:
        yield f"alarm is {row.cells['alarm']:g}; give an RMS above 0, or inf for none, or leave it empty"
    if row.cells.get("base_kv", 1) <= 0:
        yield f"base_kv is {row.cells['base_kv']:g}; give the nominal line-to-line voltage, or leave it empty"


def _overlaps(entries: list[Entry]) -> Iterator[str]:
    first_row = {entry.band: entry.place for entry in reversed(entries)}
    for below, above in pairwise(distinct_bands(first_row)):
        if above[0] < below[1]:
            yield (
                f"the bands of {first_row[below]} ({below[0]:.12g} to {below[1]:.12g} Hz) and {first_row[above]} "
                f"({above[0]:.12g} to {above[1]:.12g} Hz) overlap; bands may touch, so end one where the next starts"
            )


def _entries_of_pmu(bus: Any, circuits: Any) -> Iterator[Entry]:
    """Yield the rows of a PMU that measures its bus's frequency and voltage, and these circuits."""
    place = f"bus {bus!r}"
    if not isinstance(circuits, Iterable) or isinstance(circuits, Mapping):
        raise GridsecError(
            f"channels: {place} needs a list of its circuits such as [('line', 7)], or [] for none, not {circuits!r}",
            keywords=["channels"],
        )
    listed = [circuits] if isinstance(circuits, str) else list(circuits)
    is_one_pair = len(listed) == 2 and not any(map(as_pair, listed))
    if is_one_pair and (isinstance(circuits, tuple) or isinstance(listed[0], str) != isinstance(listed[1], str)):
        listed = [tuple(listed)]
    yield from (Entry(place, bus, quantity) for quantity in WITH_ALARM if quantity not in ON_CIRCUITS)
    for circuit in listed:
        written = plain(circuit) if circuit is not None else "None"
        yield from (Entry(place, bus, quantity, written) for quantity in WITH_ALARM if quantity in ON_CIRCUITS)

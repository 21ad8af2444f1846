"""The Dataset of a recording: its format, its check, and its channels as a table of channels.

A recording has one variable, ``value``, over ``time`` and ``channel``. ``time`` is in evenly spaced seconds from the
start, and a gap that was too long to fill is NaN. The coordinates along ``channel`` are the columns of a table of
channels. They are texts, empty where they do not apply, but ``bus`` holds whole numbers if all buses are such.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.schema import FORMAT_VERSION, note_attrs, notes_in
from gridsec.notes import Note

UNITS = {"mw": "MW", "mvar": "Mvar", "mhz": "mHz", "pu": "pu", "voltage_angle": "degrees"}
"""The quantities of a recording. Flows leave the bus, ``mhz`` is off nominal, and angles are unwrapped."""

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")

_SAME_TIME = 1e-3
"""The share of a step by which a time may be off through rounding."""


class Channel(NamedTuple):
    """What one series of samples measures, in the words of a table of channels."""

    bus: str
    quantity: str
    circuit: str = ""
    to_bus: str = ""
    ckt: str = ""
    column: str = ""
    """The column of the source that it was read or worked out from."""


def make_recording(
    values: np.ndarray,
    channels: Sequence[Channel],
    sample_rate_hz: float,
    *,
    assumptions: Iterable[Note] = (),
    notices: Iterable[Note] = (),
    **attrs: Any,
) -> xr.Dataset:
    """Return the recording of ``values``, which has a row for each time and a column for each channel."""
    coords: dict[str, Any] = {"time": ("time", np.arange(len(values)) / sample_rate_hz, {"units": "s"})}
    for name in Channel._fields:
        coords[name] = ("channel", np.array([getattr(channel, name) for channel in channels], dtype=str))
    if all(_WHOLE_NUMBER.fullmatch(channel.bus) for channel in channels):
        coords["bus"] = ("channel", coords["bus"][1].astype(np.int64))
    attrs = {
        "format_version": FORMAT_VERSION,
        "content": "recording",
        "sample_rate_hz": float(sample_rate_hz),
        **attrs,
        **note_attrs("assumptions", assumptions),
        **note_attrs("notices", notices),
    }
    return xr.Dataset({"value": (("time", "channel"), values)}, coords, attrs)


def check_recording(recording: Any, subject: str = "the recording") -> None:
    """Refuse anything but a sound recording. One that was cut in time, or to some of its channels, is sound."""
    if not isinstance(recording, xr.Dataset) or str(recording.attrs.get("content")) != "recording":
        raise GridsecError(f"{subject} is not a recording; give the PMUs' own file, or what load_recording made of it")
    if problem := _problem(recording):
        raise GridsecError(f"{subject} {problem}; make it again with gridsec.load_recording")
    notes_in(recording, "assumptions")
    notes_in(recording, "notices")


def _problem(recording: xr.Dataset) -> str:
    """Return what is wrong with a Dataset that says it is a recording, or an empty text."""
    version = recording.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        return f"has the format version {version}, and this gridsec reads those up to {FORMAT_VERSION}"
    dimensions = {"value": ("time", "channel"), "time": ("time",), **dict.fromkeys(Channel._fields, ("channel",))}
    for name, dims in dimensions.items():
        if name not in recording.variables or recording[name].dims != dims:
            return f"has no {name!r} over {' and '.join(dims)}"
    if recording["value"].dtype.kind != "f" or recording["time"].dtype.kind not in "fi":
        return "has values or times that are not plain numbers"
    if recording.sizes["time"] < 2 or not recording.sizes["channel"]:
        return "has no channels, or fewer than two samples"
    if unknown := set(map(str, recording["quantity"].values)) - set(UNITS):
        return f"has the unknown quantity {min(unknown)!r}"
    rate = recording.attrs.get("sample_rate_hz")
    if not isinstance(rate, int | float | np.integer | np.floating):
        return "has no attribute 'sample_rate_hz'"
    if not np.all(np.abs(np.diff(recording["time"].values) * rate - 1) < _SAME_TIME):
        return f"has times that are not evenly spaced at its sample_rate_hz of {rate:g}"
    return ""


def time_unit_hint(recording: xr.Dataset) -> str:
    """Return a sentence for the end of an error on a slow recording whose times had no unit, or else nothing."""
    units = [note.facts["unit"] for note in notes_in(recording, "assumptions") if note.code == "time_unit"]
    if "seconds" not in units:
        return ""
    return ". Its times were taken as seconds. If they are not, name their unit, as in the heading 'time (ms)'"


def channel_table(recording: xr.Dataset) -> pd.DataFrame:
    """Return a table of channels with one row for each channel of a recording, in order. An empty cell is None.

    The buses are as the source gave them: labels or names.
    """
    columns = {}
    for name in Channel._fields:
        cells: list[Any] = [str(cell) or None for cell in recording[name].values]
        if name in ("bus", "to_bus"):
            cells = [int(cell) if cell and _WHOLE_NUMBER.fullmatch(cell) else cell for cell in cells]
        columns[name] = pd.Series(cells, dtype=None if name == "bus" else object)
    return pd.DataFrame(columns)

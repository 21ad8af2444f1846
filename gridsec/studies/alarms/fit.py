"""The table of channels whose alarms are fitted to a recording."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.adapters.files.channel_table import WITH_ALARM, Band
from gridsec.adapters.recordings.load import load_recording
from gridsec.errors import GridsecError, warn_of_cautions
from gridsec.grid.recording import UNITS, Channel, channel_table, make_recording, time_unit_hint
from gridsec.grid.schema import notes_in
from gridsec.notes import Caution, Note
from gridsec.problem import arguments
from gridsec.problem.sensors.pmu_alarms import BAND, Bands, checked_bands
from gridsec.studies.alarms.detector import FEWEST_CYCLES, Detector, Filter, count_triggers
from gridsec.studies.alarms.quiet import fit_quiet

MOSTLY_QUIET = 0.5
"""With a smaller share of its windows quiet, a channel's loud state may well be its normal one."""

ENOUGH_CYCLES = 30
"""From fewer cycles of a band's lowest frequency, the RMS of ambient swings is often more than 10 % off."""

FITTED = ("low_hz", "high_hz", "alarm", "quiet_rms", "triggers", "window_s")
"""The columns that follow those of the recording's channels."""


def fit_alarms(recording: Any, band: Any = BAND, margin: float = 3, *, channels: Any = None) -> pd.DataFrame:
    """Set the alarm of each channel in each band from a recording of a quiet time.

    The alarm is ``margin`` times the channel's quiet RMS behind an ideal band-pass filter. Events, steps, ramps,
    dropouts and frozen values are left out of that RMS.

    Parameters
    ----------
    recording
        The result of :func:`gridsec.load_recording`, or anything that it reads. It must hold two cycles of the lowest
        frequency, and should hold hundreds.
    band
        The lowest and the highest frequency in Hz, or a list of such pairs that do not overlap.
    margin
        The alarm as a multiple of the quiet RMS.
    channels
        As in :func:`gridsec.load_recording`.

    Returns
    -------
    pandas.DataFrame
        A table of channels, ready for ``channels=``, with a row for each channel and band. ``alarm`` and ``quiet_rms``
        are in the unit of the row's ``quantity``. ``triggers`` is how often the recording itself would have triggered
        the alarm, in a detector that takes the RMS over a sliding Hann window of ``window_s`` seconds.
        ``attrs["assumptions"]`` and ``attrs["notices"]`` say so in sentences, with those of the recording.

        A channel with no usable data in a band gets a warning and no row, so a placement takes it as deaf there. If
        that leaves a PMU with no row, it gets rows with the alarm ``inf``, as it would else have every channel.

    Examples
    --------
    >>> import gridsec, numpy as np, pandas as pd
    >>> seconds = np.arange(18_000) / 30
    >>> flow = 400 + 3 * np.random.default_rng(0).normal(size=len(seconds))
    >>> flow += 20 * np.sin(5 * seconds) * (abs(seconds - 300) < 30)  # an event
    >>> wiring = [{"column": "P", "bus": 15, "quantity": "mw", "circuit": "line 21"}]
    >>> alarms = gridsec.fit_alarms(pd.DataFrame({"P": flow}, index=seconds), channels=wiring)
    >>> print(alarms[["bus", "circuit", "alarm", "quiet_rms", "triggers"]].round(1))
       bus  circuit  alarm  quiet_rms  triggers
    0   15  line 21    3.2        1.1         1
    """
    bands, notes = checked_bands(band)
    margin = arguments.number("margin", margin)
    recording = load_recording(recording, channels)
    _check_suits(recording, bands)
    table = _labelled_channels(recording)
    table = table[table["quantity"].isin(WITH_ALARM)]
    if table.empty:
        raise GridsecError(f"the recording has no channel that an alarm listens to; give it {' or '.join(WITH_ALARM)}")
    table = pd.concat([_fitted(recording, table, each, margin) for each in bands])
    table = table.sort_index(kind="stable").reset_index(drop=True)
    _check_has_data(table)

    assumptions = [*notes_in(recording, "assumptions"), *notes, *_detector_notes(table)]
    notices = list(_notices(table))
    warn_of_cautions(notices)
    has_data = table["quiet_rms"].notna()
    is_kept = has_data | ~table["bus"].isin(table.loc[has_data, "bus"])
    table = pd.concat([table[is_kept], *_rows_of_dead_pmus(recording, bands)], ignore_index=True)
    table = table[["bus", "quantity", "circuit", "to_bus", "ckt", *FITTED, "column"]]
    table.attrs = {"assumptions": assumptions, "notices": [*notices, *notes_in(recording, "notices")]}
    return table


def _check_suits(recording: xr.Dataset, bands: Bands) -> None:
    """Refuse a recording that is too slow or too short for a band."""
    rate_hz = recording.attrs["sample_rate_hz"]
    seconds = recording.sizes["time"] / rate_hz
    for low, high in bands:
        if 2 * high > rate_hz * (1 + 1e-6):  # a rate from rounded timestamps is not exact
            raise GridsecError(
                f"the recording is too slow for the band of {low:g} to {high:g} Hz: a sample rate of {rate_hz:.4g} "
                f"Hz shows nothing above {rate_hz / 2:.4g} Hz; export it at a higher rate, or give a band that ends "
                f"below that{time_unit_hint(recording)}",
                keywords=["band"],
            )
        needed = FEWEST_CYCLES * Filter(low, high, rate_hz).cycle_s
        if recording.sizes["time"] < round(needed * rate_hz):
            cause, fix = (
                ("lowest frequency", "a band that starts higher") if 2 * low <= high else ("width", "a wider band")
            )
            raise GridsecError(
                f"the recording is too short for the band of {low:g} to {high:g} Hz: it has {seconds:.4g} s, and "
                f"{FEWEST_CYCLES} cycles of the band's {cause} take {needed:.4g} s; give a longer one, or {fix}",
                keywords=["band"],
            )


def _labelled_channels(recording: xr.Dataset) -> pd.DataFrame:
    """Return the recording's channels. If its source said that a number is a label or a name, the cell says so."""
    table = channel_table(recording)
    prefix = {"bus_name": "name", "bus_label": "label"}.get(recording.attrs.get("bus_key", ""))
    for column in ("bus", "to_bus") if prefix else ():
        table[column] = [f"{prefix}:{cell}" if isinstance(cell, int) else cell for cell in table[column].tolist()]
    return table


def _fitted(recording: xr.Dataset, table: pd.DataFrame, band: Band, margin: float) -> pd.DataFrame:
    """Return a table with its channels' figures in one band. With no usable data, an alarm is infinite."""
    rate_hz = float(recording.attrs["sample_rate_hz"])
    # A frequency that was worked out from an angle has passed no meter yet.
    notes = [note for note in notes_in(recording, "assumptions") if note.code == "frequency_from_angle"]
    unmetered = [str(bus) for note in notes for bus in note.facts["buses"]]
    needs_meter = (recording["quantity"].values == "mhz") & np.isin(recording["bus"].values.astype(str), unmetered)
    values = recording["value"].values
    detectors = [Detector.of(Filter(*band, rate_hz, needs_meter[channel]), len(values) - 1) for channel in table.index]
    fits = fit_quiet([values[:, channel] for channel in table.index], detectors)
    alarms = [np.inf if np.isnan(fit.quiet_rms) else margin * fit.quiet_rms for fit in fits]
    return table.assign(
        low_hz=band[0],
        high_hz=band[1],
        alarm=alarms,
        quiet_rms=[fit.quiet_rms for fit in fits],
        triggers=[count_triggers(fit.mean_squares, alarm) for fit, alarm in zip(fits, alarms, strict=True)],
        window_s=float(f"{detectors[0].window_s:.3g}"),
        quiet_share=[fit.quiet_share for fit in fits],
        quiet_s=[fit.quiet_s for fit in fits],
    )


def _rows_of_dead_pmus(recording: xr.Dataset, bands: Bands) -> list[pd.DataFrame]:
    """Return rows with no alarm for the PMUs of which no channel is in the recording, as all were dead."""
    notes = [note for note in notes_in(recording, "notices") if note.code == "dead_pmus"]
    channels = [Channel(bus, "mhz") for note in notes for bus in note.facts["buses"]]
    if not channels:
        return []
    empty = make_recording(np.empty((0, len(channels))), channels, 1, bus_key=recording.attrs.get("bus_key"))
    return [_labelled_channels(empty).assign(low_hz=low, high_hz=high, alarm=np.inf, triggers=0) for low, high in bands]


def _check_has_data(table: pd.DataFrame) -> None:
    for (low, high), rows in table.groupby(["low_hz", "high_hz"]):
        if rows["quiet_rms"].isna().all():
            raise GridsecError(
                f"the recording is too short for the band of {low:g} to {high:g} Hz once its dropouts and frozen "
                f"values are left out: no channel has {rows['window_s'].iloc[0]:g} s of live data in one piece; give "
                "a better recording, or a band that starts higher",
                keywords=["band"],
            )


def _names(rows: pd.DataFrame) -> list[str]:
    """Return the channels of these rows as a message names them."""
    return [
        f"{row.quantity} at bus {row.bus}" + (f" ({row.column})" if row.column else "") for row in rows.itertuples()
    ]


def _detector_notes(table: pd.DataFrame) -> Iterator[Note]:
    for (low, high), rows in table.groupby(["low_hz", "high_hz"]):
        yield Note(
            "detector",
            "The detector takes the RMS from {low_hz:g} to {high_hz:g} Hz over a sliding Hann window of {window_s:g} "
            "s. It triggers at once, and again only after a whole window below the alarm.",
            low_hz=low,
            high_hz=high,
            window_s=float(rows["window_s"].iloc[0]),
        )


def _notices(table: pd.DataFrame) -> Iterator[Note]:
    """Yield for each band how high its alarms are, how often they would have triggered, and which to doubt."""
    for (low, high), rows in table.groupby(["low_hz", "high_hz"]):
        band = f"{low:g} to {high:g} Hz"
        live = rows.dropna(subset="quiet_rms")
        medians = live.groupby("quantity", sort=False)["alarm"].median()
        yield Note(
            "typical_alarms",
            "From {band}, {count:,} {count:alarm is|alarms are} fitted, with a median RMS of {medians}.",
            band=band,
            count=len(live),
            medians=[f"{alarm:.3g} {UNITS[str(quantity)]}" for quantity, alarm in medians.items()],
        )
        triggered = live[live["triggers"] > 0].sort_values("triggers", ascending=False, kind="stable")
        template = "From {band}, the recording itself would have triggered no alarm."
        if len(triggered):
            template = (
                "From {band}, the recording itself would have triggered {count:,} of {n_alarms:,} "
                "{n_alarms:alarm|alarms}, at most {most:,} {most:time|times} each: {channels:3}."
            )
        most = int(live["triggers"].max())
        names = _names(triggered)
        yield Note("triggers", template, band=band, channels=names, count=len(names), n_alarms=len(live), most=most)
        if dead := _names(rows[rows["quiet_rms"].isna()]):
            yield Caution(
                "no_usable_data",
                "From {band}, {channels:4} {channels:has|have} no alarm, as no window has enough live data. A "
                "placement takes {channels:it|them} as deaf there.",
                band=band,
                channels=dead,
            )
        if restless := _names(live[live["quiet_share"] < MOSTLY_QUIET]):
            yield Caution(
                "mostly_events",
                "From {band}, {channels:4} {channels:is|are} quiet for less than half of the recording, and "
                "{channels:its alarm is|their alarms are} fitted to that part.",
                advice="If the rest is normal too, fit a recording of the rest alone.",
                band=band,
                channels=restless,
            )
        if (seconds := float(live["quiet_s"].median())) * low < ENOUGH_CYCLES:
            yield Note(
                "little_quiet_data",
                "From {band}, a typical alarm rests on only {seconds:.0f} s of quiet data, so it may be well over 10 % "
                "off.",
                advice="Give at least {needed:g} s.",
                band=band,
                seconds=seconds,
                needed=ENOUGH_CYCLES / low,
            )

"""From the columns as they were recorded to MW, Mvar, mHz, pu and unwrapped angles, one bus at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from math import sqrt
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.recordings.cleaning import Cleaner, Phasor, typical
from gridsec.adapters.recordings.raw import RawRecording
from gridsec.adapters.recordings.repairs import fill_short_gaps
from gridsec.adapters.recordings.timing import FEWEST_SAMPLES, even_steps
from gridsec.adapters.recordings.voltage_levels import TO_LINE, Level, find_levels, given_level
from gridsec.errors import GridsecError, raise_problems, warn_of_cautions
from gridsec.grid.recording import UNITS, Channel, make_recording
from gridsec.notes import Caution, Note

BASE_MVA = 100.0
"""The base of a current in per unit."""

_OFF_NOMINAL_HZ = 3.0
"""No grid runs further from 50 or 60 Hz than this."""

_HIGHEST_KV = 1_300
"""No grid has a higher voltage, so a column above this is in volts."""

_HIGHEST_MW = 50_000
"""No circuit carries more, so a column above this is in a smaller unit."""

_KILO = {"mw": "kW", "mvar": "kvar"}

_DERIVATIVE = np.array([1, -9, 45, 0, -45, 9, -1]) / 60
"""The central difference of sixth order, which is true to 1 % up to a sixth of the sample rate."""

_VOLTAGES = {"kv", "pu", "voltage_angle"}

Route = tuple[str, str, str]
"""The ``circuit``, ``to_bus`` and ``ckt`` of a column. All are empty for one that belongs to the bus."""

Columns = dict[str, int]
"""The position of the column that holds each quantity of one route."""

Series = Iterator[tuple[Channel, np.ndarray]]


def to_recording(raw: RawRecording) -> xr.Dataset:
    """Return the recording of a reader's columns. They are taken out of ``raw`` one by one, to free their memory."""
    steps = even_steps(raw)
    cleaner = Cleaner(raw, steps)
    converter = _Converter(raw, cleaner)
    # A voltage's angle may give a frequency too. Memory is taken only as a row is written.
    n_angles = sum(each.channel.quantity == "voltage_angle" for each in raw.meanings)
    values = np.empty((len(raw.meanings) + n_angles, steps.size))
    channels: list[Channel] = []
    for channel, series in converter.series():
        if cleaner.finish(channel, series):
            values[len(channels)] = series
            channels.append(channel)
    notices = [*raw.notices, *cleaner.notices(), *converter.notices()]
    if not channels:
        reasons = " ".join(note for note in notices if isinstance(note, Caution))
        raise GridsecError(f"{raw.subject} has no channel that can be used. {reasons}")
    live = {channel.bus for channel in channels}
    if dead := list(dict.fromkeys(each.channel.bus for each in raw.meanings if each.channel.bus not in live)):
        notices.append(Note("dead_pmus", "No channel is left at {buses:bus|buses} {buses}.", buses=dead))
    warn_of_cautions(notices)
    attrs: dict[str, Any] = {"bus_key": raw.bus_key}
    if raw.start and abs(steps.first_second) < 1e9:
        attrs["start"] = (datetime.fromisoformat(raw.start) + timedelta(seconds=steps.first_second)).isoformat()
    else:
        attrs["start_s"] = steps.first_second
    if converter.nominal_hz:
        attrs["nominal_hz"] = float(converter.nominal_hz)
    assumptions = [*raw.assumptions, *converter.assumptions()]
    return make_recording(
        values[: len(channels)].T, channels, steps.rate_hz, assumptions=assumptions, notices=notices, **attrs
    )


def _fullest_first(candidates: Iterable[tuple[Any, np.ndarray | None]]) -> list[Any]:
    """Return the keys of the series that exist, from that with the fewest missing samples to that with the most."""
    counts = [(key, np.count_nonzero(np.isnan(series))) for key, series in candidates if series is not None]
    return [key for key, _ in sorted(counts, key=lambda pair: pair[1])]


class _Converter:
    """Works out the channels, and keeps what it assumed and what it could not use."""

    def __init__(self, raw: RawRecording, cleaner: Cleaner) -> None:
        self._raw = raw
        self._cleaner = cleaner
        self._channels = [meaning.channel for meaning in raw.meanings]
        self._buses: dict[str, dict[Route, Columns]] = defaultdict(lambda: defaultdict(dict))
        for position in cleaner.distinct_columns():
            channel = self._channels[position]
            self._buses[channel.bus][channel.circuit, channel.to_bus, channel.ckt][channel.quantity] = position
        self.nominal_hz = self._nominal_hz()
        self._levels = self._voltage_levels()
        self._check_flows()
        self._to_note: dict[str, list[str]] = defaultdict(list)
        """The buses or columns that each note is about, by its code."""

    def _medians(self, quantity: str) -> dict[int, float]:
        """Return the usual value of each live column of a quantity."""
        medians = {
            position: typical(column) * self._raw.meanings[position].scale
            for position, column in self._raw.samples.items()
            if self._channels[position].quantity == quantity
        }
        return {position: median for position, median in medians.items() if median > 0}

    def _nominal_hz(self) -> int | None:
        medians = self._medians("hz")
        if not medians:
            return self._raw.nominal_hz
        middle = sorted(medians, key=medians.__getitem__)[len(medians) // 2]
        for nominal in (50, 60):
            if abs(medians[middle] - nominal) < _OFF_NOMINAL_HZ:
                return nominal
        raise GridsecError(
            f"{self._raw.subject}: the column {self._channels[middle].column!r} is about {medians[middle]:.4g}, so it "
            "is no frequency near 50 or 60 Hz; give a deviation from nominal in mHz, as the quantity mhz"
        )

    def _voltage_levels(self) -> dict[int, Level]:
        medians = self._medians("kv")
        problems = [
            f"the column {self._channels[position].column!r} is about {median:.4g}, so it is no voltage in per unit; "
            "if it is in kV, give it the quantity kv"
            for position, median in self._medians("pu").items()
            if median > 2
        ]
        problems += [
            f"the column {self._channels[position].column!r} is about {median:.4g}, so it is no voltage in kV; if it "
            "is in volts, end its name with (V)"
            for position, median in medians.items()
            if median > _HIGHEST_KV
        ]
        raise_problems(self._raw.subject, problems)
        levels = find_levels(medians, self.nominal_hz)
        for position, median in medians.items():
            if base_kv := self._raw.meanings[position].base_kv:
                levels[position] = given_level(median, base_kv, self._channels[position].column)
        return levels

    def _check_flows(self) -> None:
        """Refuse flows that are too large for their unit."""
        problems = []
        for position, column in self._raw.samples.items():
            quantity = self._channels[position].quantity
            if quantity not in _KILO:
                continue
            # Each value counts once, so that a dropout's huge marker does not.
            values = np.unique(np.abs(column[:: 1 + len(column) // 10_000]))
            size = typical(values) * self._raw.meanings[position].scale if len(values) > FEWEST_SAMPLES else 0
            if size > _HIGHEST_MW:
                problems.append(
                    f"the column {self._channels[position].column!r} is about {size:.3g}, so it is no flow in "
                    f"{UNITS[quantity]}; end its name with its unit, such as ({_KILO[quantity]})"
                )
        raise_problems(self._raw.subject, problems)

    def series(self) -> Series:
        """Yield each channel with its samples, in which the bad ones are NaN."""
        for routes in self._buses.values():
            voltages = {route: self._voltage(columns) for route, columns in routes.items()}
            yield from self._of_bus(routes, voltages)
            of_bus = voltages.get(("", "", ""), Phasor())
            if not of_bus.is_whole and sum(bool(_VOLTAGES & set(columns)) for columns in routes.values()) == 1:
                of_bus = next((each for each in voltages.values() if each.is_whole), of_bus)
            for route, columns in routes.items():
                # A substation's circuits may be at different voltages, so none borrows another circuit's.
                yield from self._of_circuit(columns, voltages[route] if _VOLTAGES & set(columns) else of_bus)
            for columns in routes.values():
                for position in columns.values():
                    self._raw.samples.pop(position, None)

    def _voltage(self, columns: Columns) -> Phasor:
        return self._cleaner.phasor(columns.get("kv", columns.get("pu")), columns.get("voltage_angle"))

    def _derived_channel(self, position: int, quantity: str) -> Channel:
        """Return the channel of a quantity that is worked out from a column."""
        source = self._channels[position]
        if quantity in ("mw", "mvar"):
            return source._replace(quantity=quantity)
        return Channel(source.bus, quantity, column=source.column)

    def _of_bus(self, routes: dict[Route, Columns], voltages: dict[Route, Phasor]) -> Series:
        """Yield the frequency, voltage and angle of a bus, each from the one of its columns that misses the least."""
        frequencies = [columns[name] for columns in routes.values() for name in ("hz", "mhz") if name in columns]
        magnitudes = _fullest_first((each, each.magnitude) for each in voltages.values())
        angles = _fullest_first((each, each.angle) for each in voltages.values())
        if len(magnitudes) > 1 or len(frequencies) > 1:
            self._to_note["several_voltages"].append(self._channels[min(next(iter(routes.values())).values())].bus)
        measured = {position: self._measured_frequency(position) for position in frequencies}
        if alive := _fullest_first(measured.items()):
            yield self._derived_channel(alive[0], "mhz"), np.asarray(measured[alive[0]])
        elif angles:
            self._to_note["frequency_from_angle"].append(self._channels[angles[0].angle_column].bus)
            yield self._derived_channel(angles[0].angle_column, "mhz"), self._frequency(angles[0])
        for voltage in magnitudes[:1]:
            yield self._derived_channel(voltage.magnitude_column, "pu"), self._per_unit(voltage)
        for voltage in angles[:1]:
            yield self._derived_channel(voltage.angle_column, "voltage_angle"), np.array(voltage.angle)

    def _measured_frequency(self, position: int) -> np.ndarray | None:
        """Return a column of frequency in mHz off nominal, or None if it is dead."""
        if self._channels[position].quantity == "mhz":
            mhz = self._cleaner.plain(position)
            if mhz is not None and any(np.mean(np.abs(mhz - hz) < 0.2) > 0.9 for hz in (50, 60)):
                self._to_note["mhz_like_hz"].append(self._channels[position].column)
            return mhz
        hz = self._cleaner.plain(position, around=self.nominal_hz)
        return None if hz is None or self.nominal_hz is None else 1e3 * (hz - self.nominal_hz)

    def _frequency(self, voltage: Phasor) -> np.ndarray:
        """Return the rate at which an angle turns, in mHz."""
        angle = np.array(voltage.angle)
        fill_short_gaps(angle, self._cleaner.rate_hz)
        slope = np.full(len(angle), np.nan)
        slope[3:-3] = np.convolve(angle, _DERIVATIVE, mode="valid")
        at_edge = np.isnan(slope) & ~np.isnan(angle)
        slope[at_edge] = np.gradient(angle)[at_edge]
        return slope * (1e3 * self._cleaner.rate_hz / 360)

    def _per_unit(self, voltage: Phasor) -> np.ndarray:
        level = self._levels.get(voltage.magnitude_column)
        return np.asarray(voltage.magnitude) / (level.one_pu if level else 1.0)

    def _of_circuit(self, columns: Columns, voltage: Phasor) -> Series:
        """Yield the MW and Mvar of a circuit: as they were recorded, or else from the phasors."""
        wanted = []
        for quantity in ("mw", "mvar"):
            series = self._cleaner.plain(columns[quantity]) if quantity in columns else None
            if series is None:
                wanted.append(quantity)
            else:
                yield self._channels[columns[quantity]], series
        magnitude = columns.get("ampere", columns.get("current_pu"))
        angle = columns.get("current_angle")
        given = [position for position in (magnitude, angle) if position is not None]
        if not (wanted and given):
            return
        current = self._cleaner.phasor(magnitude, angle)
        if not (current.is_whole and voltage.is_whole):
            self._to_note["no_power"].append(self._channels[given[0]].column)
            return
        mva = self._mva(voltage, current)
        radians = np.radians(np.asarray(voltage.angle) - current.angle)
        for quantity in wanted:
            yield (
                self._derived_channel(given[0], quantity),
                mva * (np.cos(radians) if quantity == "mw" else np.sin(radians)),
            )

    def _mva(self, voltage: Phasor, current: Phasor) -> np.ndarray:
        """Return the apparent power of all three phases."""
        of_current = self._channels[current.magnitude_column]
        of_voltage = self._channels[voltage.magnitude_column]
        self._to_note["power_from_phasors"].append(of_current.column)
        if of_current.quantity == "current_pu":
            self._to_note["current_base"].append(of_current.column)
            return BASE_MVA * self._per_unit(voltage) * current.magnitude
        level = self._levels.get(voltage.magnitude_column)
        base_kv = self._raw.meanings[voltage.magnitude_column].base_kv
        if level and level.way:
            to_line_kv = TO_LINE[level.way]
        elif base_kv:
            to_line_kv = base_kv
        else:
            doubt = "is in per unit"
            if level:
                doubt = f"is about {level.one_pu:.4g} kV, which may be phase to ground or line to line"
            raise GridsecError(
                f"{self._raw.subject}: the power of {of_current.column!r} is in doubt, as the voltage "
                f"{of_voltage.column!r} {doubt}; in that voltage's row of channels, give the bus's nominal "
                "line-to-line voltage in a column base_kv. That table needs a row for every column that is to be read",
                keywords=["channels"],
            )
        return (sqrt(3) * to_line_kv / 1e3) * np.asarray(voltage.magnitude) * current.magnitude

    def assumptions(self) -> Iterator[Note]:
        """Yield all that the conversion took for granted."""
        if self.nominal_hz:
            yield Note("nominal_frequency", "The nominal frequency is taken as {hz} Hz.", hz=self.nominal_hz)
        by_level = defaultdict(list)
        for position, level in self._levels.items():
            by_level[level.way, level.base_kv].append(self._channels[position].column)
        for (way, base_kv), columns in by_level.items():
            template = "The kV of {columns:4} are taken as {way}, with 1 pu at {base_kv:g} kV line to line."
            if not base_kv:
                template = "The kV of {columns:4} are taken as {way}, with 1 pu at each column's median."
            if not way:
                template = "The kV of {columns:4} show no one nominal voltage, so 1 pu is each column's median."
            yield Note("voltage_level", template, columns=columns, way=way, base_kv=base_kv)
        if columns := self._to_note["power_from_phasors"]:
            template = (
                "The MW and Mvar of {count} {count:circuit|circuits} are those of three balanced phases, from RMS "
                "phasors, with the current flowing from the bus into the circuit."
            )
            yield Note("power_from_phasors", template, count=len(columns))
        if self._to_note["current_base"]:
            yield Note("current_base", "Currents in per unit are taken to be on {mva:g} MVA.", mva=BASE_MVA)
        if buses := self._to_note["frequency_from_angle"]:
            template = "The frequency at {buses:bus|buses} {buses:4} is the rate at which the voltage's angle turns."
            yield Note("frequency_from_angle", template, buses=buses)

    def notices(self) -> Iterator[Note]:
        """Yield what the conversion could not use."""
        if buses := self._to_note["several_voltages"]:
            template = (
                "{buses:Bus|Buses} {buses:4} {buses:has|have} several voltages or frequencies. The most complete one "
                "stands for the bus, and each circuit's power is from its own."
            )
            yield Note("several_voltages", template, buses=buses)
        if columns := self._to_note["mhz_like_hz"]:
            yield Caution(
                "mhz_like_hz",
                "{columns} {columns:is|are} read as mHz off nominal, but {columns:stays|stay} near 50 or 60",
                advice="if that is in Hz, write the quantity hz.",
                columns=columns,
            )
        if columns := self._to_note["no_power"]:
            yield Caution(
                "no_power",
                "The {columns:current|currents} {columns} {columns:is|are} left out, as MW and Mvar take a live "
                "magnitude and angle of both the current and its bus's voltage.",
                columns=columns,
            )

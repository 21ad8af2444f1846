"""The alarm of every single channel, from the keywords' alarms at each bus and the rows of the table of channels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.adapters.files.channel_table import Band, is_same_band
from gridsec.dynamics.channels import CHANNELS, Channel, meter
from gridsec.errors import raise_problems
from gridsec.grid.buses import Buses
from gridsec.grid.circuits import Circuits
from gridsec.impact.engine import AttackScenario, Tones
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.impact.forced.wiring import Drive
from gridsec.notes import Note
from gridsec.problem.channels import ChannelRow, Channels, all_rows
from gridsec.problem.sensors.pmu_alarms import CHANNEL_OF, Listening
from gridsec.text.wording import and_list


class Placed(NamedTuple):
    """A row of the table on one grid."""

    number: int
    """Its place among the rows."""
    channel: Channel
    at: list[int]
    """Its circuit ends, or its bus. There is none if this operating condition lacks the circuit."""
    levels: np.ndarray
    """Its alarm in each band, which is infinite where it is deaf."""


def placed_rows(rows: Sequence[ChannelRow], listening: Listening, circuits: Circuits) -> Iterator[Placed]:
    """Yield the rows whose bus is on a grid. ``listening`` is over that grid's buses."""
    for number, row in enumerate(rows):
        node = circuits.node(row.bus)
        if node is None:
            continue
        at = [node]
        if row.route is not None:
            at = [end for circuit in circuits.fitting(row.bus, row.route) for end in circuit.ends]
        yield Placed(number, CHANNEL_OF[row.quantity], at, _levels_of(row, listening, node))


def single_alarms(
    channels: Channels, listening: Listening, grid: xr.Dataset, buses: Buses
) -> dict[Channel, np.ndarray]:
    """Return each kind of channel's alarms over (circuit end, band) or (bus, band), on one grid."""
    bus_of_end = buses.ends.ravel()
    wired = [buses.directory.nodes[bus] for bus in channels.buses if bus in buses.directory.nodes]
    alarms = {}
    for channel, by_bus in listening.levels.items():
        levels = by_bus.copy()
        levels[wired] = np.inf
        alarms[channel] = levels[bus_of_end] if channel.on_circuits else levels
    if wired:
        for _, channel, at, levels in placed_rows(channels.rows, listening, Circuits(grid)):
            alarms[channel][at] = np.minimum(alarms[channel][at], levels)
    return alarms


def check_rows(channels: Channels, listening: Listening, grid: xr.Dataset, buses: Buses) -> None:
    """Refuse a row whose band is not listened to, and rows that give one channel two alarms in one band."""
    if not channels.rows:
        return
    asked = and_list([f"{low:g} to {high:g}" for low, high in listening.bands])
    strays = [
        f"{row.place}: its band of {row.band[0]:.12g} to {row.band[1]:.12g} Hz is not among those of band ({asked} "
        "Hz); correct it, remove the row, or leave band out to use the table's bands"
        for row in channels.rows
        if row.band is not None and not _holds_in(row, listening.bands).any()
    ]
    raise_problems(channels.subject, strays, keywords=["band"])

    circuits = Circuits(grid)
    first: dict[tuple[object, ...], tuple[ChannelRow, float]] = {}
    problems = []
    for row in channels.rows:
        # Two rows may spell one circuit in two ways.
        circuit = row.route and (tuple(circuits.fitting(row.bus, row.route)) or row.route)
        levels = _levels_of(row, listening, buses.directory.nodes[row.bus])
        for band in np.flatnonzero(_holds_in(row, listening.bands)).tolist():
            earlier, level = first.setdefault((row.bus, row.quantity, circuit, band), (row, levels[band]))
            if level != levels[band]:
                problems.append(
                    f"{earlier.place} and {row.place} give the same {row.quantity} channel at bus {row.bus} two alarms "
                    f"in one band, {level:g} and {levels[band]:g}; keep one row for each channel and band"
                )
    raise_problems(channels.subject, list(dict.fromkeys(problems)))


def silent_row_notices(channels: Channels, listening: Listening, buses: Buses) -> Iterator[Note]:
    """Yield a notice on the rows that have no alarm of their own, and whose keyword is off."""
    silent = []
    for row in () if channels.is_mapping else channels.rows:
        levels = _levels_of(row, listening, buses.directory.nodes[row.bus])
        if row.alarm is None and np.isinf(levels[_holds_in(row, listening.bands)]).any():
            silent.append(row)
    if silent:
        keywords = list(dict.fromkeys(CHANNEL_OF[row.quantity].keyword for row in silent))
        yield Note(
            "rows_without_alarm",
            "In the table of channels, {count:,} {count:row does|rows do} not listen, as {count:its|their} alarm is "
            "empty and {named} {keywords:is|are} off: {rows:4}.",
            advice="Fill in the column alarm, or set {named}.",
            count=len(silent),
            named=and_list(keywords),
            keywords=keywords,
            rows=[row.place for row in silent],
        )


def rows_with_alarms(bus: int, listening: Listening, circuits: Sequence[Circuits], buses: Buses) -> list[ChannelRow]:
    """Return the rows of a PMU that has every channel, with the keywords' alarms written out.

    A channel has one row, unless its alarm differs between the bands or the bands come from the table.
    """
    rows = []
    for row in all_rows(buses.labels[bus], circuits, CHANNEL_OF):
        levels = listening.levels[CHANNEL_OF[row.quantity]][bus].tolist()
        if len(set(levels)) == 1 and not listening.has_bands_of_table:
            rows.append(row._replace(alarm=levels[0]))
        else:
            rows += [row._replace(band=band, alarm=level) for band, level in zip(listening.bands, levels, strict=True)]
    return [row for row in rows if row.alarm != np.inf]


class RowHearing:
    """Says how near a signal comes to the alarm of each row, on one grid."""

    def __init__(
        self, engine: ForcedEngine, grid: xr.Dataset, listening: Listening, rows: Sequence[ChannelRow]
    ) -> None:
        self._engine = engine
        self._n_rows = len(rows)
        self._placed = list(placed_rows(rows, listening, Circuits(grid)))
        self._readers = {alarm.channel: alarm.rows for alarm in engine.terms.alarms}

    def __call__(self, scenario: AttackScenario, tones: Tones) -> np.ndarray:
        """Return the share of each row's alarm that these tones use for a damage of 1, by the full equations."""
        engine = self._engine
        wiring = engine.wiring(scenario.condition)
        drive = Drive.of(tones)
        readings = engine.exactly(scenario, drive.omega)
        moved = drive.response(readings) / drive.rms(wiring.damage, readings).max()
        in_band = drive.band[:, None] == np.arange(len(engine.terms.bands))
        in_service = np.repeat(engine.conditions[scenario.condition].network.susceptance != 0, 2)
        rms = {}
        for channel in CHANNELS:
            reader = wiring.circuits if channel.is_damage else self._readers.get(channel)
            if reader is not None:
                gain = meter(1j * drive.omega) if channel.metered else 1.0
                rms[channel] = np.sqrt(np.abs(gain * (reader @ moved[: reader.shape[1]])) ** 2 @ in_band)
                if channel.on_circuits:
                    rms[channel][~in_service] = 0
        shares = np.zeros(self._n_rows)
        for number, channel, at, levels in self._placed:
            if channel in rms:
                shares[number] = (rms[channel][at] / levels).max(initial=0)
        return shares


def _holds_in(row: ChannelRow, bands: Sequence[Band]) -> np.ndarray:
    return np.array([row.band is None or is_same_band(row.band, band) for band in bands])


def _levels_of(row: ChannelRow, listening: Listening, node: int) -> np.ndarray:
    """Return a row's alarm in each band: its own or else the keyword's, and infinite in a band that is not its own."""
    alarm = listening.levels[CHANNEL_OF[row.quantity]][node] if row.alarm is None else row.alarm
    return np.where(_holds_in(row, listening.bands), alarm, np.inf)

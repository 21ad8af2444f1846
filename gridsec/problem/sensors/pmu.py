"""PMUs against a forced oscillation: each has an alarm on the RMS, within a band, of all that it measures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from gridsec.adapters.files.channel_table import is_same_band
from gridsec.dynamics.channels import CHANNELS, Channel, Weights, circuit_rows
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.model import INJECTIONS, REACTIVE_POWER
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.circuits import Circuits
from gridsec.grid.schema import as_json, is_physical
from gridsec.impact.engine import AttackScenario, Engine, Tones
from gridsec.impact.forced.connection import SiteFigures, site_figures
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.impact.forced.interpolation import SAFETY
from gridsec.impact.forced.wiring import Alarm, Drive, ForcedTerms
from gridsec.notes import Note, Quantity, listing
from gridsec.options import FORCED_OSCILLATION
from gridsec.problem.channels import ChannelRow, Channels
from gridsec.problem.conditions import Grids, all_with_voltages, as_grids
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensors.base import Hearing, Local, Oscillation, SensorVariation, Swings, span
from gridsec.problem.sensors.pmu_alarms import CHANNEL_OF, Listening, keyword_for_voltages, needs_voltages
from gridsec.problem.sensors.pmu_channels import (
    RowHearing,
    check_rows,
    rows_with_alarms,
    silent_row_notices,
    single_alarms,
)
from gridsec.problem.sensors.pmu_notices import edge_notices, source_parts
from gridsec.problem.sensors.pmu_replay import PmuPlayer
from gridsec.problem.sensors.pmu_signal import pmu_signal
from gridsec.problem.sensors.signals import Player, TimeSeries, WorstAttack
from gridsec.search.separation import CUTS_IN_BULK, Strategy, WorstCase
from gridsec.text.bands import bands_in_words
from gridsec.text.figures import three_digits
from gridsec.text.wording import and_list, circuit_key

PHASOR_HZ = 3.0
"""Past this frequency, the network's own transients and a PMU's filters start to matter."""

SOURCE_FACTORS = (0.5, 2.0)
"""The multiples of a limit on the source that a sensitivity study tries."""

INTERPOLATED = Note(
    "interpolation_premise",
    "The upper bound takes the interpolation over the band to err by at most {safety:g} times what its checks against "
    "the full equations show.",
    safety=SAFETY,
)

ACTIVE_POWER_ONLY = Note(
    "active_power_only",
    "The source is taken to be of active power alone. One with reactive power too, as from an exciter or an inverter, "
    "may do several times more.",
    advice="To cover it, use injection='pq' (--injection pq).",
)


@dataclass(frozen=True, eq=False)
class PmuSensor:
    """The :class:`~gridsec.problem.sensors.base.Wirable` sensor, with the channels of :data:`CHANNELS`."""

    threat: ClassVar[str] = FORCED_OSCILLATION
    strategy: ClassVar[Strategy] = CUTS_IN_BULK
    may_creep: ClassVar[bool] = True
    why_not_published: ClassVar[str] = "the paper's programs know no band and no worst circuit"
    player: ClassVar[type[Player]] = PmuPlayer

    grid: xr.Dataset
    buses: Buses
    listening: Listening
    terms: ForcedTerms
    """The terms but for their alarms, which :meth:`alarms` wires to the circuits of one grid."""
    assumptions: tuple[Note, ...]
    channels: Channels
    """The PMUs that have only some channels, or alarms of their own."""
    keyword_notices: tuple[Note, ...]

    @classmethod
    def grids(cls, network: Any, scenario: Scenario, *, solve: bool) -> Grids:
        keyword = keyword_for_voltages(scenario)
        grids = as_grids(network, solve=solve or bool(keyword))
        if not keyword:
            return grids
        value = "pq" if keyword == "injection" else ""
        return all_with_voltages(grids, keyword, value)

    @classmethod
    def of(cls, grid: xr.Dataset, buses: Buses, scenario: Scenario, weights: Weights) -> Self:
        if not grid.sizes["branch"]:
            raise GridsecError(
                f"sensor={scenario.sensor!r} measures and protects circuits, and the grid has none; use sensor='angle'",
                keywords=["sensor"],
            )
        listening, assumptions = Listening.of(scenario, grid, buses)
        channels = scenario.channels or Channels()
        check_rows(channels, listening, grid, buses)
        source_mw = np.inf if scenario.source_mw is None else scenario.source_mw
        if source_mw == np.inf:
            _check_listens(listening, channels, scenario)
        terms = ForcedTerms(
            bands=listening.bands,
            alarms=(),
            source_mw=source_mw,
            weight=weights.buses,
            branch_weight=weights.branches,
            circuits=circuit_rows(grid),
            lossless=_is_lossless(grid),
            injections=tuple(INJECTIONS[letter] for letter in scenario.injection),
            independent=scenario.signals == "independent",
        )
        notices = (*channels.notices, *silent_row_notices(channels, listening, buses), *_band_notices(terms, grid))
        return cls(grid, buses, listening, terms, tuple(assumptions), channels, notices)

    def on(self, grid: xr.Dataset, local: Local, weights: Weights) -> Self:
        terms = replace(self.terms, weight=weights.buses, branch_weight=weights.branches)
        if grid is not self.grid:
            terms = replace(terms, circuits=circuit_rows(grid), lossless=_is_lossless(grid))
        levels = {
            channel: np.column_stack([local(channel.keyword, in_band) for in_band in levels.T])
            for channel, levels in self.listening.levels.items()
        }
        listening = self.listening._replace(levels=levels)
        return replace(self, grid=grid, buses=Buses(grid), listening=listening, terms=terms)

    def alarms(self) -> tuple[Alarm, ...]:
        """Return the alarm of every single channel in each band. The sensor must be :meth:`on` one grid."""
        alarms = []
        for channel, levels in single_alarms(self.channels, self.listening, self.grid, self.buses).items():
            if channel.is_damage or levels.min() < np.inf:
                rows = self.terms.circuits if channel.is_damage else channel.rows(self.grid)
                alarms.append(Alarm(channel, rows, levels))
        return tuple(alarms)

    @property
    def _switched_on(self) -> list[Channel]:
        """The kinds of channel that listen somewhere, by their keyword or by a row's own alarm."""
        by_rows = {CHANNEL_OF[row.quantity] for row in self.channels.rows if row.alarm not in (None, np.inf)}
        return [channel for channel in CHANNELS if channel in by_rows or channel in self.listening.switched_on]

    def rows_of(self, monitors: Sequence[int], grids: Grids) -> list[ChannelRow]:
        circuits = [Circuits(grid) for grid in grids.values()]
        rows = []
        for bus in monitors:
            own = [row for row in self.channels.rows if self.buses.directory.nodes[row.bus] == bus]
            own = own or rows_with_alarms(bus, self.listening, circuits, self.buses)
            if all(row.route for row in own):  # if none of them were needed, the PMU would pass for one with all
                own.insert(0, ChannelRow(own[0].bus if own else self.buses.labels[bus], "mhz", alarm=np.inf))
            rows += own
        return rows

    def rewired(self, rows: Sequence[ChannelRow]) -> Self:
        return replace(self, channels=Channels(tuple(rows)))

    def hearing(self, rows: Sequence[ChannelRow], conditions: OperatingConditions, exposure: np.ndarray) -> Hearing:
        return RowHearing(self.rewired(rows).engine(conditions, exposure), self.grid, self.listening, rows)

    def linearises(self, row: ChannelRow) -> bool:
        return needs_voltages(row) and row in self.channels.rows

    def site_figures(
        self, conditions: OperatingConditions, sites: list[int], monitor_sets: list[list[int]], tolerance: float
    ) -> Iterator[SiteFigures]:
        engine = self.engine(conditions, exposure=np.ones(len(self.buses.labels)))
        return site_figures(engine, sites, monitor_sets, tolerance)

    def engine(self, conditions: OperatingConditions, exposure: np.ndarray) -> ForcedEngine:
        # The rows run over angles and voltages, and a flat model has the angles alone.
        n_readings = conditions.intact.n_readings
        alarms = tuple(alarm._replace(rows=alarm.rows[:, :n_readings]) for alarm in self.alarms())
        terms = replace(self.terms, circuits=self.terms.circuits[:, :n_readings], alarms=alarms)
        return ForcedEngine(conditions, exposure, terms)

    def published_plants(self, conditions: OperatingConditions, exposure: np.ndarray) -> None:
        """There are none, for the reason in ``why_not_published``."""

    def check_bounded(self, engine: Engine) -> None:
        """PMUs can always bound the damage, as :meth:`of` refuses alarms that are all off."""

    def reduces(self, conditions: OperatingConditions, buses: np.ndarray) -> bool:
        """The engine works on the full equations, however large the grid."""
        return False

    def floor(self, worst: WorstCase, islands: list[np.ndarray], attackable: np.ndarray, lost: int) -> float:
        """A source within the band moves no drift, so there is no floor."""
        return 0.0

    def variations(self) -> Iterator[SensorVariation]:
        terms = self.terms
        levels = self.listening.levels
        for quantity, channel in CHANNEL_OF.items():
            for factor in channel.sensitivity_factors if channel in self._switched_on else ():
                scaled = self.listening._replace(levels=levels | {channel: factor * levels[channel]})
                sensor = replace(self, listening=scaled, channels=self.channels.scaled(quantity, factor))
                yield SensorVariation(channel.keyword, f"{channel.name} alarm", factor, sensor)
        if terms.source_mw < np.inf:
            for factor in SOURCE_FACTORS:
                limited = replace(terms, source_mw=factor * terms.source_mw)
                yield SensorVariation("source_mw", "source's limit", factor, replace(self, terms=limited))

    def swings(
        self, conditions: OperatingConditions, exposure: np.ndarray, scenario: AttackScenario, tones: Tones, size: float
    ) -> Swings:
        engine = self.engine(conditions, exposure)
        drive = Drive.of(tones).times(size)
        readings = engine.exactly(scenario, drive.omega)
        flows = drive.rms(engine.wiring(scenario.condition).circuits, readings).reshape(-1, 2).max(axis=1)
        flows[conditions[scenario.condition].network.susceptance == 0] = 0
        return Swings(flows, engine.use(scenario, readings, drive)[:-1])

    def worst_signal(self, attack: WorstAttack) -> TimeSeries:
        return pmu_signal(self.engine(attack.conditions, attack.exposure), self.grid, self.buses, attack)

    def bus_details(self, oscillations: Sequence[Oscillation | None]) -> dict[str, Any]:
        hz = [each.hz if each else np.nan for each in oscillations]
        source_mw = [each.source_mw if each else np.nan for each in oscillations]
        circuits = [circuit_key(each.circuit) if each else "" for each in oscillations]
        return {
            "hz": ("bus", hz, {"units": "Hz"}),
            "source_mw": ("bus", source_mw, {"units": self.unit or "1"}),
            "circuit": ("bus", np.array(circuits)),
        }

    @property
    def unit(self) -> str:
        return self._rms_unit("MW")

    def _rms_unit(self, unit: str) -> str:
        return f"{unit} RMS" if is_physical(self.grid) else ""

    def premises(self, *, reduced: bool) -> tuple[Note, ...]:
        has_reactive_input = is_physical(self.grid) and self.grid.attrs.get("dynamics") != "state_space"
        is_left_out = has_reactive_input and REACTIVE_POWER not in self.terms.injections
        return (ACTIVE_POWER_ONLY, INTERPOLATED) if is_left_out else (INTERPOLATED,)

    def attrs(self) -> dict[str, Any]:
        rows = [row.record() for row in self.channels.rows] or None
        return {**self.listening.attrs(self.buses), "source_mw": self.terms.source_mw, "channels": as_json(rows)}

    def keywords(self) -> dict[str, Any]:
        return {**self.listening.keywords(self.buses), "channels": self.channels.keyword()}

    def settings(self) -> dict[str, str]:
        terms = self.terms
        size = "at any size" if terms.source_mw == np.inf else "with at most {limit}"
        source = Note(
            "source_setting",
            "A forced oscillation of {power}, {bands}, " + size,
            power=self._power,
            bands=bands_in_words(terms.bands),
            low_hz=terms.bands[0][0],
            high_hz=terms.bands[-1][1],
            limit=Quantity(terms.source_mw, self.unit),
        )
        shown = [channel for channel in CHANNELS if not channel.needs_voltages or channel in self._switched_on]
        measured = and_list([f"of {channel.measured}" for channel in shown])
        within = "that band" if len(terms.bands) == 1 else "each band"
        rows = {"Source": source, "Monitors measure": f"The RMS, within {within}, {measured}"}
        for channel in shown:
            levels = self.listening.levels[channel]
            unit = self._rms_unit(channel.unit)
            if np.all(levels == levels[:, :1]):
                rows[f"Alarm on {channel.name}"] = span(levels[:, 0], self.buses, unit)
                continue
            for (low, high), in_band in zip(terms.bands, levels.T, strict=True):
                rows[f"Alarm on {channel.name}, {low:g} to {high:g} Hz"] = span(in_band, self.buses, unit)
        if self.channels.rows:
            rows["Wiring"] = Note(
                "wiring_setting",
                "{n_buses:The PMU at bus|PMUs at buses} {buses} {n_buses:has|have} only the channels that were given"
                "{own_alarms}. Any other has all",
                n_buses=len(self.channels.buses),
                buses=listing(self.channels.buses),
                own_alarms=", whose own alarms come first" if any(row.alarm for row in self.channels.rows) else "",
            )
        return rows | {"Damage": "The RMS swing of the circuit that swings most"}

    def meaning(self, impact: float, n_attacked: int) -> Note:
        is_weighted = not np.isin(self.terms.branch_weight, (0, 1)).all()
        template = "The most that {source} can swing a circuit{weighted} without triggering an alarm{proviso}."
        facts = {
            "proviso": self.proviso,
            "source": self._source(n_attacked),
            "weighted": ", times the root of its weight," if is_weighted else "",
        }
        if 0 < impact < np.inf and not is_weighted:
            template += " One tone of that size is {peak_to_peak} from peak to peak."
            facts["peak_to_peak"] = three_digits(np.sqrt(8) * impact) + (" MW" if self.unit else "")
        return Note("meaning_of_impact", template, **facts)

    def coverage(self, n_attacked: int) -> tuple[Note, ...]:
        template = "The bound covers {source}{proviso}."
        facts: dict[str, Any] = {"low_hz": self.terms.bands[0][0], "high_hz": self.terms.bands[-1][1]}
        facts["proviso"] = self.proviso
        return (Note("covered_sources", template, source=self._source(n_attacked), **facts, n_buses=n_attacked),)

    @property
    def proviso(self) -> str:
        wired = self.channels.buses
        if not wired:
            return ", if each PMU measures all circuits at its bus"
        where = f"bus {wired[0]}" if len(wired) == 1 else f"buses {listing(wired, 6)}"
        return f", with the given channels at {where}, and if any other PMU measures all circuits at its bus"

    def attacker(self, n_attacked: int) -> str:
        if n_attacked > 1 and self.terms.independent:
            return f"a coordinated set of {n_attacked} sources of {self._power}"
        return f"one source of {self._power}"

    def _source(self, n_attacked: int) -> str:
        phases = ""
        if n_attacked > 1:
            phases = " at any phases" if self.terms.independent else f" in phase at {n_attacked} buses"
        return f"{self.attacker(n_attacked)} that oscillates{phases} {bands_in_words(self.terms.bands)}"

    @property
    def _power(self) -> str:
        return "active and reactive power" if REACTIVE_POWER in self.terms.injections else "active power"

    def tone_notices(self, attack: WorstAttack) -> Iterator[Note]:
        if self.terms.n_inputs(len(attack.attacked)) > 1:
            yield source_parts(attack, self.terms.injections, self.buses, has_units=bool(self.unit))
        yield from edge_notices(attack, self.terms.bands, partial(self.engine, attack.conditions, attack.exposure))

    def notices(self, worst: WorstCase, floor: float, *, optimal: bool) -> Iterator[Note]:
        if is_physical(self.grid) and self.grid.attrs.get("dynamics", "classical") == "classical":
            yield Note(
                "no_controllers",
                "The machines are classical, with no exciters, governors or stabilisers, and the real grid may swing "
                "twice as much.",
                advice="With a .dyr file, use dynamics='full' (--dynamics full).",
            )


def _check_listens(listening: Listening, channels: Channels, scenario: Scenario) -> None:
    """Refuse a band in which every alarm is off, as nothing then limits a source."""
    keywords = [channel.keyword for channel in CHANNELS if scenario.injection == "pq" or not channel.needs_voltages]
    lowest = np.min(list(listening.levels.values()), axis=(0, 1))
    for (low, high), level in zip(listening.bands, lowest, strict=True):
        rows = (row for row in channels.rows if row.band is None or is_same_band(row.band, (low, high)))
        if level == np.inf and all(row.alarm in (None, np.inf) for row in rows):
            where = f" from {low:g} to {high:g} Hz" if len(listening.bands) > 1 else ""
            raise GridsecError(
                f"{and_list(keywords)} are inf{where}, so no PMU ever triggers; give one a finite value, or set "
                "source_mw",
                keywords=[*keywords, "source_mw"],
            )


def _band_notices(terms: ForcedTerms, grid: xr.Dataset) -> Iterator[Note]:
    """Yield a notice if a band reaches past the frequencies that the model is made for."""
    high_hz = terms.bands[-1][1]
    if is_physical(grid) and high_hz > PHASOR_HZ:
        yield Note(
            "band_beyond_phasors",
            "The band reaches {high_hz:g} Hz, but a phasor model holds up to about {limit_hz:g} Hz. Past that it "
            "misses the network's own transients, shafts and fast converter controls.",
            high_hz=high_hz,
            limit_hz=PHASOR_HZ,
        )


def _is_lossless(grid: xr.Dataset) -> bool:
    return bool(grid.attrs["operating_point"] == "flat")

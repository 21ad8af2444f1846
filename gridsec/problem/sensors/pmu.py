"""PMUs against a forced oscillation: each has an alarm on the RMS, within a band, of all that it measures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import CHANNELS, Channel, Weights, circuit_rows
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.schema import as_json, is_physical
from gridsec.impact.engine import AttackScenario, Engine, Tones
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.impact.forced.interpolation import SAFETY
from gridsec.impact.forced.wiring import Alarm, ForcedTerms
from gridsec.limits import LIMITS_HZ
from gridsec.notes import Note, Quantity
from gridsec.options import FORCED_OSCILLATION
from gridsec.problem import arguments
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensors.base import (
    Local,
    Oscillation,
    SensorVariation,
    Swings,
    as_keyword,
    by_bus,
    default_at,
    span,
)
from gridsec.problem.sensors.pmu_signal import PmuPlayer, pmu_signal
from gridsec.problem.sensors.signals import Player, TimeSeries, WorstAttack
from gridsec.search.separation import CUTS_IN_BULK, Strategy, WorstCase
from gridsec.text.figures import three_digits

BAND = (0.1, 2.0)
"""The default band in Hz: from the slowest inter-area swings to the fastest local ones."""

NARROWEST_BAND = 1e-6
"""A band whose ends differ by less than this share is empty."""

AT_EDGE = 1e-3
"""A tone within this share of an end of the band is taken to be there."""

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


@dataclass(frozen=True, eq=False)
class PmuSensor:
    """The :class:`~gridsec.problem.sensors.base.Sensor` with every channel of :data:`CHANNELS` at each bus."""

    threat: ClassVar[str] = FORCED_OSCILLATION
    strategy: ClassVar[Strategy] = CUTS_IN_BULK
    may_creep: ClassVar[bool] = True
    why_not_published: ClassVar[str] = "the paper's programs know no band and no worst circuit"
    player: ClassVar[type[Player]] = PmuPlayer

    grid: xr.Dataset
    buses: Buses
    terms: ForcedTerms
    assumptions: tuple[Note, ...]

    @classmethod
    def of(cls, grid: xr.Dataset, buses: Buses, scenario: Scenario, weights: Weights) -> Self:
        if scenario.signals == "independent":
            raise GridsecError(
                f"signals='independent' cannot be used with sensor={scenario.sensor!r}: sources that choose their own "
                "phases make the program over tones a semidefinite one; use signals='shared'",
                keywords=["signals", "sensor"],
            )
        if not grid.sizes["branch"]:
            raise GridsecError(
                f"sensor={scenario.sensor!r} measures and protects circuits, and the grid has none; use sensor='angle'",
                keywords=["sensor"],
            )
        band, assumptions = _band(scenario.band)
        alarms = []
        for channel in CHANNELS:
            levels, notes = _alarm_levels(channel, getattr(scenario, channel.keyword), grid, buses)
            alarms.append(Alarm(channel, channel.rows(grid), levels))
            assumptions += notes
        source_mw = np.inf if scenario.source_mw is None else scenario.source_mw
        if source_mw == np.inf and all(alarm.levels.min() == np.inf for alarm in alarms):
            keywords = [channel.keyword for channel in CHANNELS]
            raise GridsecError(
                f"{' and '.join(keywords)} are inf, so no PMU ever triggers; give one a finite value, or set source_mw",
                keywords=[*keywords, "source_mw"],
            )
        terms = ForcedTerms(band, tuple(alarms), source_mw, *weights, circuit_rows(grid), _is_lossless(grid))
        return cls(grid, buses, terms, tuple(assumptions))

    def on(self, grid: xr.Dataset, local: Local, weights: Weights) -> Self:
        terms = replace(self.terms, weight=weights.buses, branch_weight=weights.branches)
        alarms = [alarm._replace(levels=local(alarm.channel.keyword, alarm.levels)) for alarm in terms.alarms]
        if grid is not self.grid:
            alarms = [alarm._replace(rows=alarm.channel.rows(grid)) for alarm in alarms]
            terms = replace(terms, circuits=circuit_rows(grid), lossless=_is_lossless(grid))
        return replace(self, grid=grid, buses=Buses(grid), terms=replace(terms, alarms=tuple(alarms)))

    def engine(self, conditions: OperatingConditions, exposure: np.ndarray) -> ForcedEngine:
        # The rows run over angles and voltages, and a flat model has the angles alone.
        n_readings = conditions.intact.n_readings
        alarms = tuple(alarm._replace(rows=alarm.rows[:, :n_readings]) for alarm in self.terms.alarms)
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
        for varied in terms.alarms:
            if varied.levels.min() == np.inf:
                continue
            for factor in varied.channel.sensitivity_factors:
                scaled = varied._replace(levels=factor * varied.levels)
                alarms = tuple(scaled if alarm is varied else alarm for alarm in terms.alarms)
                sensor = replace(self, terms=replace(terms, alarms=alarms))
                yield SensorVariation(varied.channel.keyword, f"{varied.channel.name} alarm", factor, sensor)
        if terms.source_mw < np.inf:
            for factor in SOURCE_FACTORS:
                limited = replace(terms, source_mw=factor * terms.source_mw)
                yield SensorVariation("source_mw", "source's limit", factor, replace(self, terms=limited))

    def swings(
        self, conditions: OperatingConditions, exposure: np.ndarray, scenario: AttackScenario, tones: Tones, size: float
    ) -> Swings:
        engine = self.engine(conditions, exposure)
        omega = 2 * np.pi * tones.hz
        mean_square = size**2 * tones.mean_square
        readings = engine.exactly(scenario, omega)
        at_ends = engine.wiring(scenario.condition).circuits @ readings
        flows = np.sqrt(np.abs(at_ends) ** 2 @ mean_square).reshape(-1, 2).max(axis=1)
        flows[conditions[scenario.condition].network.susceptance == 0] = 0
        return Swings(flows, engine.use(scenario, readings, omega, mean_square)[:-1])

    def worst_signal(self, attack: WorstAttack) -> TimeSeries:
        return pmu_signal(self.engine(attack.conditions, attack.exposure), self.grid, self.buses, attack)

    def bus_details(self, oscillations: Sequence[Oscillation | None]) -> dict[str, Any]:
        hz = [each.hz if each else np.nan for each in oscillations]
        source_mw = [each.source_mw if each else np.nan for each in oscillations]
        circuits = [f"{each.circuit[0]}:{each.circuit[1]}" if each else "" for each in oscillations]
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
        return (INTERPOLATED,)

    def attrs(self) -> dict[str, Any]:
        alarms = {alarm.channel.keyword: by_bus(alarm.levels, self.buses) for alarm in self.terms.alarms}
        return {"band": as_json(self.terms.band), **alarms, "source_mw": self.terms.source_mw}

    def keywords(self) -> dict[str, Any]:
        alarms = {alarm.channel.keyword: as_keyword(alarm.levels, self.buses) for alarm in self.terms.alarms}
        return {"band": self.terms.band, **alarms}

    def settings(self) -> dict[str, str]:
        terms = self.terms
        size = "at any size" if terms.source_mw == np.inf else "with at most {limit}"
        source = Note(
            "source_setting",
            "A forced oscillation of active power, between {low_hz:g} and {high_hz:g} Hz, " + size,
            low_hz=terms.band[0],
            high_hz=terms.band[1],
            limit=Quantity(terms.source_mw, self.unit),
        )
        measured = " and of ".join(alarm.channel.measured for alarm in terms.alarms)
        rows = {"Source": source, "Monitors measure": f"The RMS, within that band, of {measured}"}
        for channel, _, levels in terms.alarms:
            rows[f"Alarm on {channel.name}"] = span(levels, self.buses, self._rms_unit(channel.unit))
        return rows | {"Damage": "The RMS swing of the circuit that swings most"}

    def meaning(self, impact: float, n_attacked: int) -> Note:
        is_weighted = not np.isin(self.terms.branch_weight, (0, 1)).all()
        template = (
            "The most that {source} can swing a circuit{weighted} without triggering an alarm, if each PMU measures "
            "all circuits at its bus."
        )
        facts = {
            "source": self._source(n_attacked),
            "weighted": ", times the root of its weight," if is_weighted else "",
        }
        if 0 < impact < np.inf and not is_weighted:
            template += " One tone of that size is {peak_to_peak} from peak to peak."
            facts["peak_to_peak"] = three_digits(np.sqrt(8) * impact) + (" MW" if self.unit else "")
        return Note("meaning_of_impact", template, **facts)

    def coverage(self, n_attacked: int) -> tuple[Note, ...]:
        template = "The bound covers {source}, if each PMU measures all circuits at its bus."
        low_hz, high_hz = self.terms.band
        source = self._source(n_attacked)
        return (Note("covered_sources", template, source=source, low_hz=low_hz, high_hz=high_hz, n_buses=n_attacked),)

    def _source(self, n_attacked: int) -> str:
        low, high = self.terms.band
        in_phase = f" in phase at {n_attacked} buses" if n_attacked > 1 else ""
        return f"one source of active power that oscillates{in_phase} between {low:g} and {high:g} Hz"

    def notices(self, worst: WorstCase, floor: float, *, optimal: bool) -> Iterator[Note]:
        if worst.tones is not None and 0 < worst.lower < np.inf:
            for edge, side in zip(self.terms.band, ("slower", "faster"), strict=True):
                if np.isclose(worst.tones.main_hz, edge, rtol=AT_EDGE, atol=0):
                    yield Note(
                        "tone_at_band_edge",
                        "The worst source is at the edge of the band, {hz:g} Hz. A {side} one may do more, and is not "
                        "covered.",
                        advice="If the alarms listen further out, widen band.",
                        hz=edge,
                        side=side,
                    )
        if not is_physical(self.grid):
            return
        if self.terms.band[1] > PHASOR_HZ:
            yield Note(
                "band_beyond_phasors",
                "The band reaches {high_hz:g} Hz, but a phasor model holds up to about {limit_hz:g} Hz. Past that it "
                "misses the network's own transients, shafts and fast converter controls.",
                high_hz=self.terms.band[1],
                limit_hz=PHASOR_HZ,
            )
        if self.grid.attrs.get("dynamics", "classical") == "classical":
            yield Note(
                "no_controllers",
                "The machines are classical, with no exciters, governors or stabilisers, and the real grid may swing "
                "twice as much.",
                advice="With a .dyr file, use dynamics='full' (--dynamics full).",
            )


def _is_lossless(grid: xr.Dataset) -> bool:
    return bool(grid.attrs["operating_point"] == "flat")


def _band(band: Any) -> tuple[tuple[float, float], list[Note]]:
    """Return the keyword ``band`` as two frequencies, and a note if the default was used."""
    if band is None:
        note = Note(
            "default_band",
            "The source oscillates, and the alarms listen, from {low_hz:g} to {high_hz:g} Hz",
            advice="set band to change it.",
            low_hz=BAND[0],
            high_hz=BAND[1],
        )
        return BAND, [note]
    if not isinstance(band, list | tuple | np.ndarray) or np.ndim(np.array(band, dtype=object)) != 1 or len(band) != 2:
        message = f"band must be the lowest and the highest frequency in Hz, such as (0.1, 2.0), not {band!r}"
        raise GridsecError(message, keywords=["band"])
    low = arguments.number("band", band[0], part="the lowest frequency of band")
    high = arguments.number("band", band[1], part="the highest frequency of band")
    if high <= low * (1 + NARROWEST_BAND):
        raise GridsecError(
            f"band is {'reversed' if high < low else 'empty'}, as it runs from {low:g} to {high:g} Hz; "
            "give the lowest frequency first, and then a higher one",
            keywords=["band"],
        )
    if low < LIMITS_HZ[0] or high > LIMITS_HZ[1]:
        message = f"band must lie between {LIMITS_HZ[0]:g} and {LIMITS_HZ[1]:g} Hz; narrow it"
        raise GridsecError(message, keywords=["band"])
    return (low, high), []


def _alarm_levels(channel: Channel, value: Any, grid: xr.Dataset, buses: Buses) -> tuple[np.ndarray, list[Note]]:
    """Return a channel's alarm at each bus, which is infinite at a hidden node, and a note if the default was used."""
    if isinstance(value, float):
        levels = np.full(len(buses.labels), value)
    else:
        levels = arguments.per_bus(channel.keyword, {} if value is None else value, buses, zero=False, infinite=True)
    levels[buses.hidden] = np.inf
    n_lacking = int(np.isnan(levels).sum())
    if not n_lacking:
        return levels, []
    if not is_physical(grid):
        raise GridsecError(
            f"{channel.keyword} has no default on a graph, which has no units; give one for every bus, or inf for none",
            keywords=[channel.keyword],
        )
    note = _default_alarm(channel, grid)
    levels[np.isnan(levels)] = note.facts["level"]
    return levels, [default_at(note, n_lacking, buses)]


def _default_alarm(channel: Channel, grid: xr.Dataset) -> Note:
    """Return the note on the alarm that is assumed for a channel on this grid. Its fact ``level`` is that alarm."""
    template = "A PMU triggers at {level:.4g} {unit} RMS in {place}"
    facts = {"keyword": channel.keyword, "level": channel.default_alarm, "unit": channel.unit, "place": channel.place}
    if channel.load_share is not None:
        by_load = channel.load_share * float(grid["load"].values.sum())
        if 0 < by_load < channel.default_alarm:
            template += ", {share:.0%} of the total load"
            facts |= {"level": by_load, "share": channel.load_share}
    return Note("default_alarm", template, advice="set {keyword} to your control room's value.", **facts)

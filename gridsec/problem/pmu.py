"""The control room's question: PMUs with alarms on the RMS of flows and frequencies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import CHANNELS, circuit_rows
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.schema import as_json, is_physical
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.impact.forced.interpolation import SAFETY
from gridsec.impact.forced.wiring import Alarm, ForcedTerms
from gridsec.problem import arguments
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensor import Local
from gridsec.search.separation import CUTS_IN_BULK, WorstCase
from gridsec.text.figures import by_bus, span, three_digits, with_unit

BAND = (0.1, 2.0)
"""Hz: from the slowest inter-area swings to the fastest local ones."""

ALARM_MW, ALARM_SHARE, ALARM_MHZ = 10.0, 0.01, 5.0
"""The default alarms. On a small grid, that on flows is this share of the total load."""

AT_EDGE = 1e-3
"""A tone within this share of an end of the band is taken to be there."""

PHASOR_HZ = 3.0
"""Past this, the network's own transients and a PMU's filters start to matter."""

LIMITS_HZ = (1e-6, 1e6)
"""Beyond these, rounding leaves too little of a response."""

ALARM_FACTORS, SOURCE_FACTORS = (0.1, 0.3, 3.0, 10.0), (0.5, 2.0)
"""Only the ratio of the two alarms decides the placement, so varying the one covers the other."""

FULLY_WIRED = "each PMU measures all circuits at its bus"

INTERPOLATED = (
    f"The upper bound takes the interpolation over the band to err by at most {SAFETY:g} times what its checks against "
    "the full equations show."
)


@dataclass(frozen=True, eq=False)
class PmuSensor:
    """A :class:`~gridsec.problem.sensor.Sensor`."""

    grid: xr.Dataset
    buses: Buses
    terms: ForcedTerms
    assumptions: tuple[str, ...]

    @classmethod
    def of(cls, grid: xr.Dataset, buses: Buses, scenario: Scenario, weight: np.ndarray) -> Self:
        """With the defaults filled in."""
        if scenario.signals == "independent":
            raise GridsecError(
                "signals='independent' cannot be used with sensor='pmu': sources that choose their own phases make "
                "the program over tones a semidefinite one; use signals='shared'"
            )
        if not grid.sizes["branch"]:
            raise GridsecError("sensor='pmu' measures and protects circuits, and the grid has none; use sensor='angle'")
        assumptions: list[str] = []
        band = _band(scenario.band, assumptions)
        alarm_mw, alarm_mhz = (
            _alarms(name, getattr(scenario, name), grid, buses, assumptions) for name in ("alarm_mw", "alarm_mhz")
        )
        source = (
            np.inf if scenario.source_mw is None else arguments.number("source_mw", scenario.source_mw, infinite=True)
        )
        if source == np.minimum(alarm_mw, alarm_mhz).min() == np.inf:
            raise GridsecError(
                "alarm_mw and alarm_mhz are both inf, so no PMU ever rings; give one a finite value, or set source_mw"
            )
        alarms = tuple(Alarm(c, c.rows(grid), v) for c, v in zip(CHANNELS, (alarm_mw, alarm_mhz), strict=True))
        terms = ForcedTerms(band, alarms, source, weight, *_circuits(grid))
        return cls(grid, buses, terms, tuple(assumptions))

    @property
    def unit(self) -> str:
        return "MW RMS" if is_physical(self.grid) else ""

    def on(self, grid: xr.Dataset, local: Local) -> Self:
        terms = self.terms
        own: dict[str, Any] = {
            "weight": local("weight", terms.weight),
            "alarms": tuple(
                Alarm(a.channel, a.channel.rows(grid), local(a.channel.keyword, a.levels)) for a in terms.alarms
            ),
        }
        if grid is not self.grid:
            own["circuits"], own["lossless"] = _circuits(grid)
        return replace(self, grid=grid, buses=Buses(grid), terms=replace(terms, **own))

    strategy = CUTS_IN_BULK

    def reduces(self, conditions: OperatingConditions, buses: np.ndarray) -> bool:
        return False

    def engine(self, conditions: OperatingConditions, exposure: np.ndarray) -> ForcedEngine:
        circuits = self.terms.circuits[:, : conditions.intact.n_readings]
        return ForcedEngine(
            conditions,
            exposure,
            replace(
                self.terms,
                circuits=circuits,
                alarms=tuple(a._replace(rows=a.rows[:, : circuits.shape[1]]) for a in self.terms.alarms),
            ),
        )

    def attrs(self) -> dict[str, Any]:
        terms = self.terms
        return {
            "band": as_json(terms.band),
            "alarm_mw": by_bus(terms.alarms[0].levels, self.buses),
            "alarm_mhz": by_bus(terms.alarms[1].levels, self.buses),
            "source_mw": terms.source_mw,
        }

    def settings(self) -> dict[str, str]:
        terms = self.terms
        return {
            "Source": f"Active power that oscillates for good, between {terms.band[0]:g} and {terms.band[1]:g} Hz, "
            + ("at any size" if terms.source_mw == np.inf else f"with at most {with_unit(terms.source_mw, self.unit)}"),
            "Monitors measure": "The RMS, within that band, of the bus's frequency and of each circuit's flow there",
            "Alarm on flows": span(terms.alarms[0].levels, self.buses, self.unit),
            "Alarm on frequency": span(terms.alarms[1].levels, self.buses, self.unit.replace("MW", "mHz")),
            "Damage": "The RMS swing of the circuit that swings most",
        }

    def meaning(self, impact: float, n_attacked: int) -> str:
        is_weighted = np.any(self.terms.weight[self.buses.visible] != 1)
        text = (
            f"The most that {self._source(n_attacked)} can swing a circuit"
            f"{', times the root of its weight,' * bool(is_weighted)} without ringing an alarm, if {FULLY_WIRED}."
        )
        if 0 < impact < np.inf and not is_weighted:
            peak_to_peak = three_digits(np.sqrt(8) * impact) + " MW" * bool(self.unit)
            text += f" One tone of that size is {peak_to_peak} from peak to peak."
        return text

    def coverage(self, n_attacked: int) -> tuple[str, ...]:
        return (f"The bound covers {self._source(n_attacked)}, if {FULLY_WIRED}.",)

    @property
    def premises(self) -> tuple[str, ...]:
        return (INTERPOLATED,)

    def _source(self, n_attacked: int) -> str:
        low, high = self.terms.band
        in_phase = f" in phase at {n_attacked} buses" if n_attacked > 1 else ""
        return f"one source of active power that oscillates{in_phase} between {low:g} and {high:g} Hz"

    def floor(self, worst: WorstCase, islands: list[np.ndarray], attackable: np.ndarray, lost: int) -> float:
        """There is no drift, and so none."""
        return 0.0

    def notices(self, worst: WorstCase, floor: float, *, optimal: bool) -> Iterator[str]:
        if worst.tones is not None and 0 < worst.lower < np.inf:
            for edge, side in zip(self.terms.band, ("slower", "faster"), strict=True):
                if np.isclose(worst.tones.main_hz, edge, rtol=AT_EDGE, atol=0):
                    yield (
                        f"The worst source is at the edge of the band, {edge:g} Hz. A {side} one may do more, and is "
                        "not covered. If the alarms listen further out, widen band."
                    )
        if self.terms.band[1] > PHASOR_HZ and is_physical(self.grid):
            yield (
                f"The band reaches {self.terms.band[1]:g} Hz, but a phasor model holds up to about {PHASOR_HZ:g} Hz. "
                "Past that it misses the network's own transients, shafts and fast converter controls."
            )
        if is_physical(self.grid) and self.grid.attrs.get("dynamics", "classical") == "classical":
            yield (
                "The machines are classical, with no exciters, governors or stabilisers, and the real grid may swing "
                "twice as much. With a .dyr file, use dynamics='full' (--dynamics full)."
            )

    def variations(self) -> Iterator[tuple[str, float, Self]]:
        terms = self.terms
        for factor in ALARM_FACTORS if terms.alarms[1].levels.min() < np.inf else ():
            yield (
                "alarm_mhz",
                factor,
                replace(
                    self,
                    terms=replace(
                        terms,
                        alarms=(terms.alarms[0], terms.alarms[1]._replace(levels=factor * terms.alarms[1].levels)),
                    ),
                ),
            )
        for factor in SOURCE_FACTORS if terms.source_mw < np.inf else ():
            yield "source_mw", factor, replace(self, terms=replace(terms, source_mw=factor * terms.source_mw))


def _circuits(grid: xr.Dataset) -> tuple[Any, bool]:
    return circuit_rows(grid), grid.attrs["operating_point"] == "flat"


def _band(band: Any, assumptions: list[str]) -> tuple[float, float]:
    if band is None:
        assumptions.append(
            f"The source oscillates, and the alarms listen, from {BAND[0]:g} to {BAND[1]:g} Hz; set band to change it."
        )
        return BAND
    if not isinstance(band, list | tuple | np.ndarray) or np.ndim(np.array(band, dtype=object)) != 1 or len(band) != 2:
        raise GridsecError(f"band must be the lowest and the highest frequency in Hz, such as (0.1, 2.0), not {band!r}")
    low, high = (
        arguments.number(f"the {end} frequency of band", value)
        for end, value in zip(("lowest", "highest"), band, strict=True)
    )
    if high <= low * (1 + 1e-6):
        raise GridsecError(
            f"band is {'reversed' if high < low else 'empty'}, as it runs from {low:g} to {high:g} Hz; "
            "give the lowest frequency first, and then a higher one"
        )
    if low < LIMITS_HZ[0] or high > LIMITS_HZ[1]:
        raise GridsecError(f"band must lie between {LIMITS_HZ[0]:g} and {LIMITS_HZ[1]:g} Hz; narrow it")
    return low, high


def _alarms(name: str, value: Any, grid: xr.Dataset, buses: Buses, assumptions: list[str]) -> np.ndarray:
    """At each bus; infinite at a hidden node. A default that is used joins the assumptions."""
    if value is None or arguments.is_mapping(value):
        alarms = arguments.per_bus(name, {} if value is None else value, buses, zero=False, infinite=True)
    else:
        alarms = np.full(len(buses.labels), arguments.number(name, value, infinite=True))
    alarms[buses.hidden] = np.inf
    if lacking := int(np.isnan(alarms).sum()):
        if not is_physical(grid):
            raise GridsecError(
                f"{name} has no default on a graph, which has no units; give one for every bus, or inf for none"
            )
        default, sentence = _default_alarm(name, grid)
        where = f" It holds at the {lacking} buses that have none of their own." if lacking < len(buses.visible) else ""
        assumptions.append(f"{sentence}; set {name} to your control room's value.{where}")
        alarms[np.isnan(alarms)] = default
    return alarms


def _default_alarm(name: str, grid: xr.Dataset) -> tuple[float, str]:
    if name == "alarm_mhz":
        return ALARM_MHZ, f"A PMU rings at {ALARM_MHZ:g} mHz RMS in its bus's frequency"
    share = ALARM_SHARE * float(grid["load"].values.sum())
    if 0 < share < ALARM_MW:
        return share, f"A PMU rings at {share:.4g} MW RMS in a circuit, {ALARM_SHARE:.0%} of the total load"
    return ALARM_MW, f"A PMU rings at {ALARM_MW:g} MW RMS in a circuit"

"""The paper's monitors against a stealthy attack: each adds up the energy of its bus's angle or frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import OUTPUTS, Output, Weights
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.network import Network
from gridsec.dynamics.swing.equations import self_reactances
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.schema import is_physical
from gridsec.impact.engine import AttackScenario, Engine, Tones
from gridsec.impact.stealthy.attack import SAFETY
from gridsec.impact.stealthy.engine import StealthyEngine
from gridsec.impact.stealthy.plant import Plants, StealthyTerms
from gridsec.notes import Note, Quantity
from gridsec.options import STEALTHY_ATTACK
from gridsec.problem import arguments
from gridsec.problem.conditions import Grids, as_grids
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensors.base import Local, Oscillation, SensorVariation, as_keyword, by_bus, default_at, span
from gridsec.problem.sensors.signals import Player, TimeSeries, WorstAttack
from gridsec.problem.sensors.stealthy_signal import StealthyPlayer, energy_unit, stealthy_signal
from gridsec.search.separation import ONE_CUT_AT_A_TIME, Strategy, WorstCase

GRAPH_ATTACK_ENERGY = 50.0
GRAPH_THRESHOLD = 1.0
"""The defaults on a graph. Their ratio is that at which the paper's 14-bus result comes out."""

ALARM_SHARE = 0.1
"""By default, this share of a typical bus's reaction to the attack power triggers the alarm within a second."""

FREQUENCY_ALARM_HZ = 0.02
"""The default alarm of a frequency monitor, which is about a governor's dead band."""

NEAR_FLOOR = 0.1
"""Within this share of the floor, little is left for a choice of buses to gain."""

LARGE_ANGLE = 15.0
"""Degrees, as an average over all buses and one second. The buses near the attack then move several times as far."""

RATIO_FACTORS = (0.1, 0.3, 3.0, 10.0)
"""Only the ratio of the attack energy to the threshold decides the placement, so varying the one covers the other."""

REDUCED = Note(
    "reduced_model_premise",
    "The bounds were proved on reduced models of this large grid. The upper one takes their error to be at most "
    "{safety:g} times what their checks against the full equations show, and the lower one rests on signals that were "
    "put through those equations.",
    safety=SAFETY,
)


@dataclass(frozen=True, eq=False)
class StealthySensor:
    """The :class:`~gridsec.problem.sensors.base.Sensor` of the paper, which triggers once ∫ y² dt passes δ."""

    threat: ClassVar[str] = STEALTHY_ATTACK
    strategy: ClassVar[Strategy] = ONE_CUT_AT_A_TIME
    may_creep: ClassVar[bool] = False
    why_not_published: ClassVar[str] = ""
    player: ClassVar[type[Player]] = StealthyPlayer

    grid: xr.Dataset
    buses: Buses
    scenario: Scenario
    terms: StealthyTerms
    assumptions: tuple[Note, ...]

    @classmethod
    def grids(cls, network: Any, scenario: Scenario, *, solve: bool) -> Grids:
        return as_grids(network, solve=solve)

    @classmethod
    def of(cls, grid: xr.Dataset, buses: Buses, scenario: Scenario, weights: Weights) -> Self:
        attack_energy = scenario.attack_energy
        assumptions = []
        if attack_energy is None:
            attack_energy, note = _default_attack_energy(grid)
            assumptions.append(note)
        threshold, threshold_notes = _thresholds(grid, buses, scenario)
        terms = StealthyTerms(
            attack_energy=attack_energy,
            threshold=threshold,
            weight=weights.buses,
            branch_weight=weights.branches,
            independent=scenario.signals == "independent",
            until_damage=scenario.stealth == "until_damage",
            damage=OUTPUTS[scenario.damage],
            sensor=OUTPUTS[scenario.sensor],
            frequency_unit=1 / 360 if is_physical(grid) else 1.0,
        )
        return cls(grid, buses, scenario, terms, (*assumptions, *threshold_notes))

    def on(self, grid: xr.Dataset, local: Local, weights: Weights) -> Self:
        threshold = local("threshold", self.terms.threshold)
        terms = replace(self.terms, threshold=threshold, weight=weights.buses, branch_weight=weights.branches)
        return replace(self, grid=grid, buses=Buses(grid), terms=terms)

    def engine(self, conditions: OperatingConditions, exposure: np.ndarray) -> StealthyEngine:
        return StealthyEngine(conditions, exposure, self.terms)

    def published_plants(self, conditions: OperatingConditions, exposure: np.ndarray) -> Plants:
        return Plants(conditions, exposure, self.terms)

    def check_bounded(self, engine: Engine) -> None:
        if any(island.is_blind for island in engine.islands):
            raise GridsecError(
                "damage='angle' is infinite under sensor='frequency', wherever the monitors are: a slow drift of all "
                "angles hardly changes the frequency; use sensor='angle', or damage='flow' or 'frequency'",
                keywords=["damage", "sensor"],
            )

    def reduces(self, conditions: OperatingConditions, buses: np.ndarray) -> bool:
        return conditions.intact.reduces(buses, 0)

    def floor(self, worst: WorstCase, islands: list[np.ndarray], attackable: np.ndarray, lost: int) -> float:
        """Return the damage of the worst island's drift, up to the lowest threshold there that is not lost."""
        assert worst.scenario is not None
        floors = [0.0]
        for buses in islands:
            thresholds = np.sort(self.terms.threshold[[bus for bus in worst.monitors if bus in buses]])
            # A shared signal that must enter other islands too cannot move this one alone.
            moves_alone = self.terms.independent or np.isin(attackable, buses).sum() >= len(worst.scenario.attacked)
            if moves_alone and len(thresholds) > lost:
                floors.append(float(np.nansum(self.terms.weight[buses]) * thresholds[lost]))
        return max(floors)

    def variations(self) -> Iterator[SensorVariation]:
        for factor in RATIO_FACTORS:
            terms = replace(self.terms, attack_energy=factor * self.terms.attack_energy)
            yield SensorVariation("attack_energy", "attack energy", factor, replace(self, terms=terms))

    def swings(
        self, conditions: OperatingConditions, exposure: np.ndarray, scenario: AttackScenario, tones: Tones, size: float
    ) -> None:
        """A stealthy attack is a transient, so it has no steady swings."""

    def worst_signal(self, attack: WorstAttack) -> TimeSeries:
        return stealthy_signal(self.engine(attack.conditions, attack.exposure), self.grid, self.buses, attack)

    def bus_details(self, oscillations: Sequence[Oscillation | None]) -> dict[str, Any]:
        return {}

    @property
    def unit(self) -> str:
        return energy_unit(self.grid, self.terms.damage.unit)

    @property
    def keyword_notices(self) -> tuple[Note, ...]:
        return ()

    @property
    def proviso(self) -> str:
        return ""

    def premises(self, *, reduced: bool) -> tuple[Note, ...]:
        """On the full equations, the bounds rest on nothing unproved."""
        return (REDUCED,) if reduced else ()

    def attrs(self) -> dict[str, Any]:
        return {
            "threshold": by_bus(self.terms.threshold, self.buses),
            "threshold_units": energy_unit(self.grid, self.terms.sensor.unit) or "1",
            "attack_energy": self.terms.attack_energy,
            "attack_energy_units": energy_unit(self.grid, "MW") or "1",
        }

    def keywords(self) -> dict[str, Any]:
        return {"threshold": as_keyword(self.terms.threshold, self.buses), "attack_energy": self.terms.attack_energy}

    def settings(self) -> dict[str, str]:
        terms = self.terms
        attack_energy = Quantity(terms.attack_energy, energy_unit(self.grid, "MW"))
        return {
            "Attack energy": Note("one_value", "{value}", value=attack_energy),
            "Monitors measure": f"The {terms.sensor.quantity}",
            "Alarm threshold": span(terms.threshold, self.buses, energy_unit(self.grid, terms.sensor.unit)),
            "Stealth": "No alarm until the damage is done" if terms.until_damage else "No alarm, ever",
            "Damage": f"The change of the {terms.damage.quantity}",
        }

    def meaning(self, impact: float, n_attacked: int) -> Note:
        damage = self.terms.damage
        acts = "injects active power and triggers no alarm" if self.unit else "triggers no alarm"
        template = "The most that an attacker who {acts} can do: the squared change of the {output}, summed over time."
        is_whole = self.scenario.area is None and self.scenario.circuits is None
        facts: dict[str, Any] = {"acts": acts, "output": damage.everywhere + ("" if is_whole else " that counts")}
        total_weight = np.nansum(self.terms.weight) if damage.at_buses else len(Network.of(self.grid).flows[0])
        is_total_known = damage.at_buses or bool(np.all(self.terms.branch_weight == 1))
        if self.unit and total_weight and is_total_known and 0 < impact < np.inf:
            template += " That is as if each were off by {offset:.3g} for one second."
            unit = "degrees" if damage.unit == "degree" else damage.unit
            facts["offset"] = Quantity(float(np.sqrt(impact / total_weight)), unit)
        return Note("meaning_of_impact", template, **facts)

    def attacker(self, n_attacked: int) -> str:
        return "an attacker"

    def tone_notices(self, attack: WorstAttack) -> Iterator[Note]:
        """A signal of limited energy has no steady tones."""
        return iter(())

    def coverage(self, n_attacked: int) -> tuple[Note, ...]:
        """The attacks are all those of the paper, so there is no restriction to state."""
        return ()

    def notices(self, worst: WorstCase, floor: float, *, optimal: bool) -> Iterator[Note]:
        if worst.upper <= min(floor * (1 + NEAR_FLOOR), worst.lower * (1 + self.scenario.tolerance)):
            yield Note(
                "near_floor",
                "The impact is within {share:.0%} of the floor of {floor}, which a slow drift of all angles together "
                "reaches wherever the monitors are. So {outlook}, more monitors gain little, and only a lower "
                "threshold helps much.",
                share=NEAR_FLOOR,
                floor=Quantity(floor, self.unit),
                outlook="the choice among good buses hardly matters" if optimal else "other buses can hardly do better",
            )
        large_impact = LARGE_ANGLE**2 * np.nansum(self.terms.weight)
        if self.unit and self.terms.damage.sees_drift and large_impact < worst.lower < np.inf:
            yield Note(
                "large_angles",
                "Angles this large are beyond the linear model, so use the impact to compare placements, not as a "
                "forecast.",
                advice="The choice of buses depends on attack_energy / threshold alone.",
            )


def _thresholds(grid: xr.Dataset, buses: Buses, scenario: Scenario) -> tuple[np.ndarray, list[Note]]:
    """Return δ at each bus, and a note if the default was used."""
    if isinstance(scenario.threshold, float):
        return np.full(len(buses.labels), scenario.threshold), []
    given = arguments.per_bus("threshold", {} if scenario.threshold is None else scenario.threshold, buses, zero=False)
    n_lacking = int(np.isnan(given[buses.visible]).sum())
    if not n_lacking:
        return np.nan_to_num(given, nan=1.0), []
    default, note = _default_threshold(grid, OUTPUTS[scenario.sensor])
    return np.nan_to_num(given, nan=default), [default_at(note, n_lacking, buses)]


def _default_attack_energy(grid: xr.Dataset) -> tuple[float, Note]:
    """Return the attack energy that is assumed on this grid, and the note that says so."""
    code = "default_attack_energy"
    advice = "set attack_energy to change it."
    if not is_physical(grid):
        return GRAPH_ATTACK_ENERGY, Note(code, "Attack energy {energy:g}", advice=advice, energy=GRAPH_ATTACK_ENERGY)
    power, source = _attack_power(grid)
    template = "Attack energy {energy:.6g} MW²·s: {source}, {power_mw:.4g} MW, for one second"
    return power**2, Note(code, template, advice=advice, energy=power**2, source=source, power_mw=power)


def _default_threshold(grid: xr.Dataset, output: Output) -> tuple[float, Note]:
    """Return the threshold that is assumed for monitors of this output, and the note that says so."""
    code = "default_threshold"
    advice = "set threshold to change it."
    if not is_physical(grid):
        return GRAPH_THRESHOLD, Note(code, "Alarm threshold {threshold:g}", advice=advice, threshold=GRAPH_THRESHOLD)
    facts: dict[str, Any]
    if output.metered:
        level = FREQUENCY_ALARM_HZ
        template = "Alarm threshold {threshold:.6g} {unit}: {mhz:g} mHz for one second"
        facts = {"mhz": 1000 * level}
    else:
        power = _attack_power(grid)[0]
        level = ALARM_SHARE * power * float(np.median(np.abs(self_reactances(grid))))
        if not level:
            raise GridsecError(
                "there is no default threshold, as most buses have a machine with no transient reactance; set "
                "threshold",
                keywords=["threshold"],
            )
        template = (
            "Alarm threshold {threshold:.6g} {unit}: {degrees:.3g} degrees for one second, a tenth of what "
            "{power_mw:.4g} MW does to a typical bus"
        )
        facts = {"degrees": level, "power_mw": power}
    unit = energy_unit(grid, output.unit)
    return level**2, Note(code, template, advice=advice, threshold=level**2, unit=unit, **facts)


def _attack_power(grid: xr.Dataset) -> tuple[float, str]:
    """Return the MW from which the defaults follow, and what in the grid has that size."""
    largest_load = float(grid["load"].values.max())
    if largest_load > 0:
        return largest_load, "the largest load at a bus"
    if "sn_mva" not in grid:
        raise GridsecError(
            "the grid has no load or rating to take a default from; set attack_energy and threshold",
            keywords=["attack_energy", "threshold"],
        )
    return float(grid["sn_mva"].values.max()), "the largest machine's rating"

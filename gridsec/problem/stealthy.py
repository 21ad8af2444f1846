"""The attack energy and the alarm threshold that are assumed where the user gives none, and their units.

The paper's question: monitors of the energy of an angle or a frequency.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import OUTPUTS, Output
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.network import Network
from gridsec.dynamics.swing.equations import self_reactances
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.schema import is_physical
from gridsec.impact.stealthy.engine import StealthyEngine
from gridsec.impact.stealthy.plant import StealthyTerms
from gridsec.problem import arguments
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensor import Local
from gridsec.search.separation import ONE_CUT_AT_A_TIME, WorstCase
from gridsec.text.figures import by_bus, span, with_unit

GRAPH_ATTACK_ENERGY, GRAPH_THRESHOLD = 50.0, 1.0
"""The ratio at which the paper's 14-bus result comes out."""

ALARM_SHARE = 0.1
"""The share of a typical bus's reaction to the attack power that rings the alarm within a second."""

FREQUENCY_ALARM_HZ = 0.02
"""About a governor's dead band."""


def energy_unit(grid: xr.Dataset, unit: str) -> str:
    """The unit of ∫ y² dt for a y in this unit; none on a graph."""
    return f"{unit}²·s" if is_physical(grid) else ""


def default_attack_energy(grid: xr.Dataset) -> tuple[float, str]:
    """A_e, and a sentence that says so."""
    if not is_physical(grid):
        return GRAPH_ATTACK_ENERGY, f"Attack energy {GRAPH_ATTACK_ENERGY:g}; set attack_energy to change it."
    power, source = _attack_power(grid)
    return power**2, (
        f"Attack energy {power**2:.6g} MW²·s: {source}, {power:.4g} MW, for one second; set attack_energy to change it."
    )


def default_threshold(grid: xr.Dataset, sensor: Output) -> tuple[float, str]:
    """δ, and a sentence that says so."""
    if not is_physical(grid):
        return GRAPH_THRESHOLD, f"Alarm threshold {GRAPH_THRESHOLD:g}; set threshold to change it."
    if sensor.metered:
        level, meaning = FREQUENCY_ALARM_HZ, f"{1000 * FREQUENCY_ALARM_HZ:g} mHz for one second"
    else:
        power = _attack_power(grid)[0]
        level = ALARM_SHARE * power * float(np.median(np.abs(self_reactances(grid))))
        meaning = f"{level:.3g} degrees for one second, a tenth of what {power:.4g} MW does to a typical bus"
        if not level:
            raise GridsecError(
                "there is no default threshold, as most buses have a machine with no transient reactance; set threshold"
            )
    return (
        level**2,
        f"Alarm threshold {level**2:.6g} {energy_unit(grid, sensor.unit)}: {meaning}; set threshold to change it.",
    )


def _attack_power(grid: xr.Dataset) -> tuple[float, str]:
    if (load := float(grid["load"].values.max())) > 0:
        return load, "the largest load at a bus"
    if "sn_mva" not in grid:
        raise GridsecError("the grid has no load or rating to take a default from; set attack_energy and threshold")
    return float(grid["sn_mva"].values.max()), "the largest machine's rating"


NEAR_FLOOR = 0.1
"""Within this share of the floor, little is left for a choice of buses to gain."""

LARGE_ANGLE = 15.0
"""Degrees, as an average over all buses and one second. The buses near the attack then move several times as far."""

RATIO_FACTORS = (0.1, 0.3, 3.0, 10.0)
"""Only A_e/δ decides the placement, so varying the one covers the other."""

_STEALTH = {True: "No alarm until the damage is done", False: "No alarm, ever"}


@dataclass(frozen=True, eq=False)
class StealthySensor:
    """A :class:`~gridsec.problem.sensor.Sensor`."""

    grid: xr.Dataset
    buses: Buses
    scenario: Scenario
    terms: StealthyTerms
    assumptions: tuple[str, ...]

    @classmethod
    def of(cls, grid: xr.Dataset, buses: Buses, scenario: Scenario, weight: np.ndarray) -> Self:
        """With the defaults filled in."""
        attack_energy, assumptions = scenario.attack_energy, []
        if attack_energy is None:
            attack_energy, sentence = default_attack_energy(grid)
            assumptions.append(sentence)
        terms = StealthyTerms(
            attack_energy=attack_energy,
            threshold=_thresholds(grid, buses, scenario, assumptions),
            weight=weight,
            independent=scenario.signals == "independent",
            until_damage=scenario.stealth == "until_damage",
            damage=OUTPUTS[scenario.damage],
            sensor=OUTPUTS[scenario.sensor],
            frequency_unit=1 / 360 if is_physical(grid) else 1.0,
        )
        return cls(grid, buses, scenario, terms, tuple(assumptions))

    @property
    def unit(self) -> str:
        return energy_unit(self.grid, self.terms.damage.unit)

    def on(self, grid: xr.Dataset, local: Local) -> Self:
        arrays: dict[str, Any] = {name: local(name, getattr(self.terms, name)) for name in ("threshold", "weight")}
        return replace(self, grid=grid, buses=Buses(grid), terms=replace(self.terms, **arrays))

    strategy = ONE_CUT_AT_A_TIME

    def reduces(self, conditions: OperatingConditions, buses: np.ndarray) -> bool:
        return conditions.intact.reduces(buses, 0)

    def engine(self, conditions: OperatingConditions, exposure: np.ndarray) -> StealthyEngine:
        return StealthyEngine(conditions, exposure, self.terms)

    def attrs(self) -> dict[str, Any]:
        return {
            "threshold": by_bus(self.terms.threshold, self.buses),
            "threshold_units": energy_unit(self.grid, self.terms.sensor.unit) or "1",
            "attack_energy": self.terms.attack_energy,
            "attack_energy_units": energy_unit(self.grid, "MW") or "1",
            "stealth": self.scenario.stealth,
            "damage": self.scenario.damage,
        }

    def settings(self) -> dict[str, str]:
        terms = self.terms
        return {
            "Attack energy": with_unit(terms.attack_energy, energy_unit(self.grid, "MW")),
            "Monitors measure": f"The {terms.sensor.quantity}",
            "Alarm threshold": span(terms.threshold, self.buses, energy_unit(self.grid, terms.sensor.unit)),
            "Stealth": _STEALTH[terms.until_damage],
            "Damage": f"The change of the {terms.damage.quantity}",
        }

    def coverage(self, n_attacked: int) -> tuple[str, ...]:
        """The question is the paper's, with nothing left out."""
        return ()

    @property
    def premises(self) -> tuple[str, ...]:
        """On the full equations there is none."""
        return ()

    def meaning(self, impact: float, n_attacked: int) -> str:
        damage = self.terms.damage
        text = (
            f"The most that an attacker who {'injects active power and ' * bool(self.unit)}rings no alarm can do: "
            f"the squared change of the {damage.everywhere}, summed over time."
        )
        total = np.nansum(self.terms.weight) if damage.at_buses else len(Network.of(self.grid).flows[0])
        if self.unit and total and 0 < impact < np.inf and (damage.at_buses or self.scenario.weight is None):
            unit = damage.unit.replace("degree", "degrees")
            text += f" That is as if each were off by {np.sqrt(impact / total):.3g} {unit} for one second."
        return text

    def floor(self, worst: WorstCase, islands: list[np.ndarray], attackable: np.ndarray, lost: int) -> float:
        """The damage of the worst island's drift, up to the threshold of its keenest monitor that is not lost."""
        terms, floors = self.terms, [0.0]
        assert worst.scenario is not None
        for buses in islands:
            thresholds = np.sort(terms.threshold[[bus for bus in worst.monitors if bus in buses]])
            # A shared signal that must enter other islands too cannot move this one alone.
            alone = terms.independent or np.isin(attackable, buses).sum() >= len(worst.scenario.attacked)
            if alone and len(thresholds) > lost:
                floors.append(float(np.nansum(terms.weight[buses]) * thresholds[lost]))
        return max(floors)

    def notices(self, worst: WorstCase, floor: float, *, optimal: bool) -> Iterator[str]:
        if worst.upper <= min(floor * (1 + NEAR_FLOOR), worst.lower * (1 + self.scenario.tolerance)):
            yield (
                f"The impact is within {NEAR_FLOOR:.0%} of the floor of {with_unit(floor, self.unit)}, which a slow "
                f"drift of all angles together reaches wherever the monitors are. So "
                f"{'the choice among good buses hardly matters' if optimal else 'other buses can hardly do better'}, "
                "more monitors gain little, and only a lower threshold helps much."
            )
        large = LARGE_ANGLE**2 * np.nansum(self.terms.weight)
        if self.unit and self.terms.damage.sees_drift and large < worst.lower < np.inf:
            yield (
                "Angles this large are beyond the linear model, so use the impact to compare placements, not as a "
                "forecast. The choice of buses depends on attack_energy / threshold alone."
            )

    def variations(self) -> Iterator[tuple[str, float, Self]]:
        for factor in RATIO_FACTORS:
            terms = replace(self.terms, attack_energy=factor * self.terms.attack_energy)
            yield "attack_energy", factor, replace(self, terms=terms)


def _thresholds(grid: xr.Dataset, buses: Buses, scenario: Scenario, assumptions: list[str]) -> np.ndarray:
    """δ at each bus. A default that is used joins the assumptions."""
    if isinstance(scenario.threshold, float):
        return np.full(len(buses.labels), scenario.threshold)
    given = arguments.per_bus("threshold", {} if scenario.threshold is None else scenario.threshold, buses, zero=False)
    if not (lacking := int(np.isnan(given[buses.visible]).sum())):
        return np.nan_to_num(given, nan=1.0)
    default, sentence = default_threshold(grid, OUTPUTS[scenario.sensor])
    where = f" It holds at the {lacking} buses that have none of their own." if lacking < len(buses.visible) else ""
    assumptions.append(sentence + where)
    return np.nan_to_num(given, nan=default)

"""A grid and a scenario, checked against each other and turned into the arrays that the engine and the search see."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
import xarray as xr

from gridsec.dynamics.swing.equations import swing_network
from gridsec.dynamics.swing.stability import stability_problems
from gridsec.errors import GridsecError, listing, raise_problems
from gridsec.grid.labels import Buses
from gridsec.grid.schema import FORMAT_VERSION, assumptions_of, is_physical
from gridsec.impact.energy.plant import Game
from gridsec.limits import MAX_ATTACK_SETS
from gridsec.question import arguments
from gridsec.question.defaults import default_attack_energy, default_threshold, energy_unit
from gridsec.question.inputs import as_grid
from gridsec.question.outages import Outage, resolve_outages
from gridsec.question.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Problem:
    """All that is fixed before monitors are chosen."""

    grid: xr.Dataset
    buses: Buses
    scenario: Scenario
    game: Game
    attackable: np.ndarray
    outages: tuple[Outage, ...]
    skipped_outages: tuple[Outage, ...]
    assumptions: tuple[str, ...]

    @classmethod
    def of(cls, network: Any, keywords: Mapping[str, Any]) -> "Problem":
        """From a net, a graph or a grid, and the scenario keywords."""
        scenario = Scenario.of(keywords)
        grid = as_grid(network)
        buses, swing = Buses(grid), swing_network(grid)
        raise_problems("the grid", list(stability_problems(grid, swing, must_decay=True)))
        outages, skipped = resolve_outages(grid, buses, swing, scenario.outages)
        for outage in outages:
            problems = stability_problems(grid, swing.without(outage.branches, outage.share), must_decay=True)
            raise_problems(f"the grid without {outage.description}", list(problems))

        assumptions = list(assumptions_of(grid))
        attack_energy = scenario.attack_energy
        if attack_energy is None:
            attack_energy, sentence = default_attack_energy(grid)
            assumptions.append(sentence)
        threshold = _thresholds(grid, buses, scenario, assumptions)
        exposure = _exposure(grid, buses, scenario.exposure)
        weight = np.where(buses.hidden, np.nan, _ones_unless_given("weight", scenario.weight, buses))
        if not np.nansum(weight):
            raise GridsecError("weight is 0 at every bus, so nothing counts as damage; give some bus a weight")

        attackable = buses.visible
        if scenario.attackable is not None:
            attackable = np.sort(buses.positions(scenario.attackable, "attackable", distinct=False)).astype(int)
            if not len(attackable):
                raise GridsecError("attackable is empty; name at least one bus")
        if not exposure[attackable].any():
            raise GridsecError(
                "exposure is 0 at every attackable bus, so there is no attack; give some bus an exposure"
            )

        game = Game(
            network=swing,
            outages=tuple((outage.branches, outage.share) for outage in outages),
            attack_energy=attack_energy,
            exposure=exposure,
            threshold=threshold,
            weight=np.nan_to_num(weight),
            flow_weight=weight,
            independent=scenario.signals == "independent",
            until_damage=scenario.stealth == "until_damage",
            damage=scenario.damage,
            sensor=scenario.sensor,
            frequency_unit=1 / 360 if is_physical(grid) else 1.0,
        )
        return cls(grid, buses, scenario, game, attackable, tuple(outages), tuple(skipped), tuple(assumptions))

    @property
    def unit(self) -> str:
        """That of the impact."""
        return energy_unit(self.grid, self.scenario.damage)

    def check_attack_sets(self, n_attacked: Any) -> int:
        """``n_attacked`` as a number of buses that the attacker can have and the search can go through."""
        n_attacked = arguments.count("n_attacked", n_attacked)
        if n_attacked > len(self.attackable):
            raise GridsecError(f"n_attacked is {n_attacked}, but only {len(self.attackable)} buses can be attacked")
        sets = comb(len(self.attackable), n_attacked) * (1 + len(self.outages))
        if sets > MAX_ATTACK_SETS:
            raise GridsecError(
                f"n_attacked = {n_attacked} among {len(self.attackable):,} buses"
                + (f", with {len(self.outages):,} outages," if self.outages else "")
                + f" makes {f'{sets:,}' if sets < 10**15 else 'over 10^15'} attack sets, "
                f"and the limit is {MAX_ATTACK_SETS:,}; lower n_attacked, or name the buses at risk in attackable"
                + (", or name fewer outages" if self.outages else "")
            )
        return n_attacked

    def check_sensor(self) -> None:
        """Refuse a damage that no placement of these monitors can bound."""
        if self.game.is_blind:
            raise GridsecError(
                "damage='angle' is infinite under sensor='frequency', wherever the monitors are: a slow drift of all "
                "angles hardly changes the frequency; use sensor='angle', or damage='flow' or 'frequency'"
            )

    def describe_islands(self, islands: Iterable[np.ndarray]) -> str:
        """Islands, each given by its buses, for a message."""
        shown = (island[~self.buses.hidden[island]] for island in islands)
        return listing((f"[{self.buses.describe(island, most=4)}]" for island in shown), most=30)

    def attrs(self, content: str, **question: Any) -> dict[str, Any]:
        """The attributes of a result: its format, and the scenario that made it, with the defaults filled in."""
        game, scenario, buses = self.game, self.scenario, self.buses

        def by_bus(values: np.ndarray) -> float | str:
            values = values[buses.visible]
            if np.all(values == values[0]):
                return float(values[0])
            return as_json(list(zip(buses.labels_at(buses.visible), values.tolist(), strict=True)))

        every_bus = len(self.attackable) == len(buses.visible)
        return {
            "format_version": FORMAT_VERSION,
            "content": content,
            "grid_name": self.grid.attrs.get("grid_name", ""),
            "labels": buses.codec.kind,
            "operating_point": self.grid.attrs["operating_point"],
            "threshold": by_bus(game.threshold),
            "threshold_units": energy_unit(self.grid, scenario.sensor) or "1",
            "attack_energy": game.attack_energy,
            "attack_energy_units": energy_unit(self.grid, "power") or "1",
            **{name: getattr(scenario, name) for name in ("signals", "stealth", "tolerance", "damage", "sensor")},
            "attackable": "all" if every_bus else as_json(buses.labels_at(self.attackable)),
            "exposure": by_bus(game.exposure),
            "weight": by_bus(game.weight),
            "outages": as_json([outage.label for outage in self.outages]),
            "lost_monitors": scenario.lost_monitors,
            "assumptions": as_json(self.assumptions),
            **question,
        }


def as_json(value: Any) -> str:
    """JSON text, as a netCDF attribute holds no list or mapping."""
    return json.dumps(value, ensure_ascii=False, default=str)


def _ones_unless_given(name: str, value: Any, buses: Buses) -> np.ndarray:
    if value is None:
        return np.ones(len(buses.labels))
    return np.nan_to_num(arguments.per_bus(name, value, buses, zero=True), nan=1.0)


def _exposure(grid: xr.Dataset, buses: Buses, exposure: Any) -> np.ndarray:
    if not isinstance(exposure, str):
        return _ones_unless_given("exposure", exposure, buses)
    load = np.where(buses.hidden, 0, np.maximum(grid["load"].values, 0))
    if not load.max() > 0:
        raise GridsecError("exposure='load' needs loads, and the grid has none; give a mapping from bus to gain")
    return load / load.max()


def _thresholds(grid: xr.Dataset, buses: Buses, scenario: Scenario, assumptions: list[str]) -> np.ndarray:
    """δ at each bus. A default that is used joins the assumptions."""
    if isinstance(scenario.threshold, float):
        return np.full(len(buses.labels), scenario.threshold)
    given = arguments.per_bus("threshold", {} if scenario.threshold is None else scenario.threshold, buses, zero=False)
    if not (lacking := int(np.isnan(given[buses.visible]).sum())):
        return np.nan_to_num(given, nan=1.0)
    default, sentence = default_threshold(grid, scenario.sensor)
    where = f" It holds at the {lacking} buses that have none of their own." if lacking < len(buses.visible) else ""
    assumptions.append(sentence + where)
    return np.nan_to_num(given, nan=default)

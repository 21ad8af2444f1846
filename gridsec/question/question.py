"""A grid and a scenario, checked against each other and turned into the arrays that the engine and the search see."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
import xarray as xr

from gridsec.dynamics.network import Network
from gridsec.dynamics.states import States, model_of
from gridsec.errors import GridsecError, check_choice, listing, raise_problems
from gridsec.grid.labels import Buses
from gridsec.grid.schema import FORMAT_VERSION, assumptions_of
from gridsec.impact.engine import Engine, islands_to_watch
from gridsec.limits import MAX_ATTACK_SETS
from gridsec.question import arguments
from gridsec.question.energy import EnergySensor
from gridsec.question.inputs import as_grid
from gridsec.question.outages import Outage, resolve_outages
from gridsec.question.pmu import PmuSensor
from gridsec.question.scenario import Scenario
from gridsec.question.sensor import Sensor
from gridsec.question.wording import as_json, by_bus
from gridsec.search.search import Search
from gridsec.search.solution import WorstCase

SENSORS: dict[str, Callable[[xr.Dataset, Buses, Scenario, np.ndarray], Sensor]] = {
    "angle": EnergySensor.of,
    "frequency": EnergySensor.of,
    "pmu": PmuSensor.of,
}
"""For each value of the keyword ``sensor``, what checks its keywords against the grid and the buses' weights."""


@dataclass(frozen=True, eq=False)
class Question:
    """All that is fixed before monitors are chosen."""

    grid: xr.Dataset
    buses: Buses
    scenario: Scenario
    sensor: Sensor
    states: States
    exposure: np.ndarray
    weight: np.ndarray
    """NaN at hidden nodes."""
    attackable: np.ndarray
    outages: tuple[Outage, ...]
    skipped_outages: tuple[Outage, ...]

    @classmethod
    def of(cls, network: Any, keywords: Mapping[str, Any]) -> "Question":
        """From a net, a graph or a grid, and the scenario keywords."""
        scenario = Scenario.of(keywords)
        check_choice("sensor", scenario.sensor, list(SENSORS))
        grid = as_grid(network)
        buses, model = Buses(grid), model_of(grid)
        raise_problems("the grid", list(model.problems(grid, must_decay=True, may_creep=scenario.sensor == "pmu")))
        outages, skipped = resolve_outages(grid, buses, model.network, scenario.outages)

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

        states = States(model, [(outage.branches, outage.share) for outage in outages])
        sensor = SENSORS[scenario.sensor](grid, buses, scenario, weight)
        return cls(grid, buses, scenario, sensor, states, exposure, weight, attackable, tuple(outages), tuple(skipped))

    @property
    def network(self) -> Network:
        """The intact one."""
        return self.states.intact.network

    @property
    def unit(self) -> str:
        """That of the impact."""
        return self.sensor.unit

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Those behind the grid, then the scenario's defaults."""
        return assumptions_of(self.grid) + self.sensor.assumptions

    @property
    def engine(self) -> Engine:
        """A new one, so that its factorisations end with its use."""
        return self.sensor.engine(self.states, self.exposure)

    @property
    def reduced(self) -> bool:
        """Whether the bounds come from reduced models that are checked against the full equations."""
        return self.engine.reduces(self.attackable)

    def search(self, n_attacked: Any = 1, **running: Any) -> Search:
        """A new search, with the ``executor``, ``clock`` and ``report`` that are given."""
        asked = (
            self.attackable,
            self.check_attack_sets(n_attacked),
            self.scenario.lost_monitors,
            self.scenario.tolerance,
        )
        return Search(self.engine, *asked, **running)

    def outage(self, state: int) -> Outage | None:
        """The circuit that is out in this state of the grid."""
        return self.outages[state - 1] if state else None

    def floor(self, worst: WorstCase) -> float:
        """The damage that these monitors could not prevent wherever they were."""
        islands = islands_to_watch(self.engine, self.attackable)
        return self.sensor.floor(worst, islands, self.attackable, self.scenario.lost_monitors)

    def check_attack_sets(self, n_attacked: Any) -> int:
        """``n_attacked`` as a number of buses that the attacker can have and the search can go through.

        Only then are the outages checked for stability, so that a question that is too large is refused at once.
        """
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
        if unstable := self._unstable_outage:
            raise_problems(*unstable)
        return n_attacked

    @cached_property
    def _unstable_outage(self) -> tuple[str, list[str]] | None:
        """The first state that is not stable, and its problems."""
        model, outages = self.states.intact, self.states.outages
        for i in model.doubtful_outages(outages) if outages else ():
            if problems := list(model.without(*outages[i]).problems(self.grid, must_decay=True)):
                return f"the grid without {self.outages[i].description}", problems
        return None

    def check_sensor(self) -> None:
        """Refuse a damage that no placement of these monitors can bound."""
        if self.engine.is_blind:
            raise GridsecError(
                "damage='angle' is infinite under sensor='frequency', wherever the monitors are: a slow drift of all "
                "angles hardly changes the frequency; use sensor='angle', or damage='flow' or 'frequency'"
            )

    def describe_islands(self, islands: Iterable[np.ndarray]) -> str:
        """Islands, each given by its buses, for a message."""
        shown = (island[~self.buses.hidden[island]] for island in islands)
        return listing((f"[{self.buses.describe(island, most=4)}]" for island in shown), most=30)

    def attrs(self, content: str, **asked: Any) -> dict[str, Any]:
        """The attributes of a result: its format, and the scenario that made it, with the defaults filled in."""
        scenario, buses = self.scenario, self.buses
        every_bus = len(self.attackable) == len(buses.visible)
        return {
            "format_version": FORMAT_VERSION,
            "content": content,
            "grid_name": self.grid.attrs.get("grid_name", ""),
            "labels": buses.codec.kind,
            "operating_point": self.grid.attrs["operating_point"],
            **self.sensor.attrs(),
            **{name: getattr(scenario, name) for name in ("signals", "tolerance", "sensor")},
            "attackable": "all" if every_bus else as_json(buses.labels_at(self.attackable)),
            "exposure": by_bus(self.exposure, buses),
            "weight": by_bus(np.nan_to_num(self.weight), buses),
            "outages": as_json([outage.label for outage in self.outages]),
            "lost_monitors": scenario.lost_monitors,
            "assumptions": as_json(self.assumptions),
            **asked,
        }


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

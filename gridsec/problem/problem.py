"""What was assumed for a question, over all its states.

Whether the attacker can have so many buses, and the search can go through all their sets.

The keywords ``exposure``, ``weight`` and ``attackable``, as arrays over the buses.

A grid and a scenario, checked against each other and turned into the arrays that the engine and the search see.

The attributes that every result shares.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
import xarray as xr

from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, check_choice, raise_problems, warn
from gridsec.grid.buses import Buses, plain
from gridsec.grid.power_flow import outage_assumption
from gridsec.grid.schema import FORMAT_VERSION, as_json, assumptions_of, model_attrs
from gridsec.grid.union import Union, unite
from gridsec.impact.conditions import JointEngine, Member
from gridsec.impact.engine import AttackScenario, Engine, islands_to_watch
from gridsec.impact.stealthy.attack import SAFETY
from gridsec.limits import MAX_ATTACK_SETS
from gridsec.notes import listing
from gridsec.problem import arguments
from gridsec.problem.arguments import is_mapping, per_bus
from gridsec.problem.conditions import (
    Grids,
    OmittedOutage,
    Outage,
    Part,
    as_grids,
    listed,
    naming_state,
    omission_notices,
    parts_of,
    unstable_outage,
)
from gridsec.problem.pmu import PmuSensor
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensor import Sensor
from gridsec.problem.stealthy import StealthySensor
from gridsec.search.search import Search
from gridsec.search.separation import WorstCase
from gridsec.text.figures import by_bus


def most_loaded(grids: Grids) -> Hashable:
    """The key of the state that sets the defaults. Ties go by the data, so the order of the states does not matter."""
    names = "load", "susceptance", "transient_reactance", "inertia"
    return max(grids, key=lambda key: [float(grids[key][name].values.sum()) for name in names])


def assumptions_behind(grids: Grids, parts: tuple[Part, ...], defaults: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the grids and their outages, each once, and then the sentences on the sensor's ``defaults``."""
    each = {key: assumptions_of(grid) for key, grid in grids.items()}
    sentences = [
        sentence if all(sentence in other for other in each.values()) else f"In the state {key!r}: {sentence}"
        for key, own in each.items()
        for sentence in own
    ]
    sentences += [outage_assumption(grids[key]) for key in dict.fromkeys(p.key for p in parts if p.outages[0])]
    sentences += defaults
    if len(each) > 1 and defaults:
        sentences.append(
            f"Assumed alarms and attacks are the same in all states: those of {most_loaded(grids)!r}, "
            "which has the most load."
        )
    return tuple(dict.fromkeys(sentences))


def check_within_limits(n_attacked: int, attackable: np.ndarray, parts: Sequence[Part], n_outages: int) -> None:
    """Refuse more buses than some state has, and more attack sets than the limit."""
    if n_attacked > len(attackable):
        raise GridsecError(f"n_attacked is {n_attacked}, but only {len(attackable)} buses can be attacked")
    for part in parts:
        if 0 < (there := len(part.numbering.nodes(attackable))) < n_attacked:
            raise GridsecError(
                f"n_attacked is {n_attacked}, but in the state {part.key!r} only {there} of the buses can be "
                "attacked; lower n_attacked, or add buses to attackable"
            )
    sets = comb(len(attackable), n_attacked) * sum(len(part.conditions) for part in parts)
    if sets > MAX_ATTACK_SETS:
        raise GridsecError(
            f"n_attacked = {n_attacked} among {len(attackable):,} buses"
            + (f", with {n_outages:,} outages," if n_outages else "")
            + f" makes {f'{sets:,}' if sets < 10**15 else 'over 10^15'} attack sets, "
            f"and the limit is {MAX_ATTACK_SETS:,}; lower n_attacked, or name the buses at risk in attackable"
            + (", or name fewer outages" if n_outages else "")
        )


_DEFAULTS = {
    "exposure": ("a gain of 1", "put them out of the attacker's reach"),
    "weight": ("a weight of 1", "leave them out of the damage"),
}


def gains_of(scenario: Scenario, buses: Buses) -> np.ndarray | None:
    """None where each state's own loads set them."""
    return None if isinstance(scenario.exposure, str) else _ones_unless_given("exposure", scenario.exposure, buses)


def weights_of(scenario: Scenario, buses: Buses) -> np.ndarray:
    """NaN at hidden nodes."""
    weight = np.where(buses.hidden, np.nan, _ones_unless_given("weight", scenario.weight, buses))
    if not np.nansum(weight):
        raise GridsecError("weight is 0 at every bus, so nothing counts as damage; give some bus a weight")
    return weight


def attackable_of(scenario: Scenario, buses: Buses) -> np.ndarray:
    """Their positions, in rising order."""
    if scenario.attackable is None:
        return buses.visible
    if not (positions := buses.positions(scenario.attackable, "attackable", distinct=False)):
        raise GridsecError("attackable is empty; name at least one bus")
    return np.sort(positions)


def exposure_by_load(grid: xr.Dataset) -> np.ndarray:
    """1 at the bus with the largest load."""
    load = np.where(grid["hidden"].values, 0, np.maximum(grid["load"].values, 0))
    if not load.max() > 0:
        raise GridsecError("exposure='load' needs loads, and the grid has none; give a mapping from bus to gain")
    return load / load.max()


def _ones_unless_given(name: str, value: Any, buses: Buses) -> np.ndarray:
    if value is None:
        return np.ones(len(buses.labels))
    return np.nan_to_num(per_bus(name, value, buses, zero=True), nan=1.0)


def left_at_one(scenario: Scenario, buses: Buses) -> tuple[str, ...]:
    """A sentence where ``exposure`` or ``weight`` leaves buses at 1, as one who lists the loaded ones may expect 0."""
    sentences = []
    for name, (default, purpose) in _DEFAULTS.items():
        if is_mapping(value := getattr(scenario, name)):
            pairs = (value.to_series() if isinstance(value, xr.DataArray) else value).items()
            named = [position for key, _ in pairs for position in buses.directory.one(plain(key), name).positions]
            if len(rest := np.setdiff1d(buses.visible, named)):
                sentences.append(
                    f"{name} has no value for {len(rest):,} of the {len(buses.visible):,} buses, which keep {default}: "
                    f"bus{'es' * (len(rest) > 1)} {buses.describe(rest, most=4)}. "
                    f"Give them 0 to {purpose}."
                )
    return tuple(sentences)


SENSORS: dict[str, Callable[[xr.Dataset, Buses, Scenario, np.ndarray], Sensor]] = {
    "angle": StealthySensor.of,
    "frequency": StealthySensor.of,
    "pmu": PmuSensor.of,
}
"""For each value of the keyword ``sensor``, what checks its keywords against the grid and the buses' weights."""

REDUCED = (
    "The bounds were proved on reduced models of this large grid. The upper one takes their error to be at most "
    f"{SAFETY:g} times what their checks against the full equations show, and the lower one rests on signals that were "
    "put through those equations."
)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that is fixed before monitors are chosen. Its arrays run over the buses of all states together."""

    grids: Grids
    union: Union
    buses: Buses
    scenario: Scenario
    sensor: Sensor
    parts: tuple[Part, ...]
    omitted: tuple[OmittedOutage, ...]
    gain: np.ndarray | None
    """The keyword ``exposure``; None for each state's own loads."""
    weight: np.ndarray
    """NaN at hidden nodes."""
    attackable: np.ndarray
    keyword_notices: tuple[str, ...] = ()

    @classmethod
    def of(cls, network: Any, keywords: Mapping[str, Any], *, solve: bool = False) -> "Problem":
        """From a net, a graph or a grid, or several as states, and the scenario keywords.

        A net's power flow is run only to ``solve`` it.
        """
        scenario = Scenario.of(keywords)
        check_choice("sensor", scenario.sensor, list(SENSORS))
        grids = as_grids(network, solve=solve)
        union = unite(grids)
        buses = Buses(union.grid)
        scenario = replace(scenario, outages=listed(scenario.outages, union.grid, buses))
        parts, omitted = parts_of(grids, union, scenario.outages, may_creep=scenario.sensor == "pmu")

        gain, weight = gains_of(scenario, buses), weights_of(scenario, buses)
        attackable = attackable_of(scenario, buses)
        sensor = SENSORS[scenario.sensor](grids[most_loaded(grids)], buses, scenario, weight)
        # The arrays stand for these now, and the user's own iterables may not survive the way to a worker.
        scenario = replace(scenario, attackable=None if scenario.attackable is None else buses.labels_at(attackable))
        remarks = left_at_one(scenario, buses)
        problem = cls(grids, union, buses, scenario, sensor, parts, omitted, gain, weight, attackable, remarks)
        if not problem.exposure[attackable].any():
            raise GridsecError(
                "exposure is 0 at every attackable bus, so there is no attack; give some bus an exposure"
            )
        for doubt in (*union.notices, *omission_notices(omitted)):
            warn(doubt)
        return problem

    def on(self, grids: Grids, **changes: Any) -> "Problem":
        """With the same buses and alarms, on other dynamics of the same states or with other ``outages``."""
        scenario = replace(self.scenario, **changes)
        union = unite(grids)
        parts, omitted = parts_of(grids, union, scenario.outages, may_creep=scenario.sensor == "pmu")
        return replace(self, grids=grids, union=union, scenario=scenario, parts=parts, omitted=omitted)

    def within(self, condition: int) -> tuple["Problem", Part, int]:
        """The question on the one part that has this state, in its own positions; that part; and the state there."""
        part, condition = self._conditions[condition]
        grids: Grids = {None: part.grid}
        alone, buses = unite(grids), Buses(part.grid)
        own = Problem(
            grids,
            alone,
            buses,
            self.scenario,
            self._sensor_on(part),
            (replace(part, numbering=alone.numberings[0]),),
            (),
            self._exposure_on(part),
            part.local("weight", self.weight, self.buses),
            np.sort(part.numbering.nodes(self.attackable)).astype(int),
        )
        return own, part, condition

    def intact(self) -> Iterator[tuple["Problem", Part]]:
        """The same for each of the user's states, with every circuit in service."""
        return (self.within(condition)[:2] for condition in range(len(self._conditions)) if not self.outage(condition))

    @property
    def grid(self) -> xr.Dataset:
        """The user's, or the union of several states, which has no equations."""
        return self.union.grid

    @cached_property
    def network(self) -> Network:
        """That of :attr:`grid`."""
        return Network.of(self.grid)

    @cached_property
    def exposure(self) -> np.ndarray:
        """The largest gain with which a signal enters at each bus."""
        return np.max([part.numbering.spread(self._exposure_on(part)) for part in self.parts], axis=0)

    @property
    def outages(self) -> tuple[Outage, ...]:
        """Those that are studied, each once."""
        return _each_once(part.in_question(outage) for part in self.parts for outage in part.outages if outage)

    @property
    def skipped_outages(self) -> tuple[Outage, ...]:
        """Those that split the grid."""
        return _each_once(each.outage for each in self.omitted if not each.reason)

    @property
    def unit(self) -> str:
        """That of the impact."""
        return self.sensor.unit

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Those behind the grid, then the scenario's defaults."""
        return assumptions_behind(self.grids, self.parts, self.sensor.assumptions)

    @property
    def notices(self) -> tuple[str, ...]:
        """What the reader of any answer to it should know."""
        return *self.union.notices, *omission_notices(self.omitted), *self.keyword_notices

    @property
    def premises(self) -> tuple[str, ...]:
        """What its upper bounds rest on that is not itself proved."""
        return (*self.sensor.premises, *[REDUCED] * self.reduced)

    def scope(self, n_attacked: int) -> tuple[str, ...]:
        """Return what a bound on this many attacked buses covers, and what it rests on."""
        return *self.sensor.coverage(n_attacked), *self.premises

    @property
    def engine(self) -> Engine:
        """A new one, so that its factorisations end with its use."""
        return self._engine_on(self.parts[0]) if self._is_plain else JointEngine(self._members)

    @cached_property
    def reduced(self) -> bool:
        """Whether the bounds come from reduced models that are checked against the full equations."""
        return any(
            self.sensor.reduces(part.conditions, np.array(nodes))
            for part in self.parts
            if (nodes := part.numbering.nodes(self.attackable))
        )

    @property
    def _is_plain(self) -> bool:
        return len(self.parts) == len(self.grids) == 1

    @cached_property
    def _members(self) -> list[Member]:
        return [Member(self._engine_on(part), part.numbering) for part in self.parts]

    @cached_property
    def _conditions(self) -> list[tuple[Part, int]]:
        """For each of the engine's states: its part, and its number there."""
        return [(part, condition) for part in self.parts for condition in range(len(part.conditions))]

    def _engine_on(self, part: Part) -> Engine:
        return self._sensor_on(part).engine(part.conditions, self._exposure_on(part))

    def _sensor_on(self, part: Part) -> Sensor:
        return self.sensor.on(part.grid, lambda name, values: part.local(name, values, self.buses))

    def _exposure_on(self, part: Part) -> np.ndarray:
        if self.gain is not None:
            return part.local("exposure", self.gain, self.buses)
        with naming_state(part.key):
            return exposure_by_load(part.grid)

    def search(self, n_attacked: Any = 1, **running: Any) -> Search:
        """A new search, with the ``executor``, ``clock`` and ``report`` that are given."""
        n_attacked, scenario = self.check_attack_sets(n_attacked), self.scenario
        return Search(
            self.engine,
            self.attackable,
            n_attacked,
            scenario.lost_monitors,
            scenario.tolerance,
            self.sensor.strategy,
            **running,
        )

    def outage(self, condition: int) -> Outage | None:
        """The circuit that is out in one of the engine's states."""
        part, condition = self._conditions[condition]
        return (outage := part.outages[condition]) and part.in_question(outage)

    def key(self, condition: int) -> Hashable:
        """The user's key for the grid of one of the engine's states; None where there is only the one."""
        return self._conditions[condition][0].key

    def gains(self, case: AttackScenario) -> np.ndarray:
        """Those with which the signal enters at the attacked buses."""
        part = self._conditions[case.condition][0]
        return self._exposure_on(part)[part.numbering.nodes(case.attacked)]

    def floor(self, worst: WorstCase) -> float:
        """The damage that these monitors could not prevent wherever they were."""
        if self._is_plain:
            islands = islands_to_watch(self.engine, self.attackable, 1)
            return self.sensor.floor(worst, islands, self.attackable, self.scenario.lost_monitors)
        monitors = list(worst.monitors)  # two of them may be on one node of a state, and are lost one by one
        return max(
            own.floor(replace(worst, monitors=tuple(part.numbering.place[monitors]))) for own, part in self.intact()
        )

    def check_attack_sets(self, n_attacked: Any) -> int:
        """``n_attacked`` as a number of buses that the attacker can have and the search can go through.

        Only then are the outages checked for stability, so that a question that is too large is refused at once.
        """
        n_attacked = arguments.count("n_attacked", n_attacked)
        check_within_limits(n_attacked, self.attackable, self.parts, len(self.outages))
        if unstable := self._unstable_outage:
            raise_problems(*unstable)
        return n_attacked

    @cached_property
    def _unstable_outage(self) -> tuple[str, list[str]] | None:
        return unstable_outage(self.parts)

    def check_sensor(self) -> None:
        """Refuse a damage that no placement of these monitors can bound."""
        if any(island.is_blind for island in self.engine.islands):
            raise GridsecError(
                "damage='angle' is infinite under sensor='frequency', wherever the monitors are: a slow drift of all "
                "angles hardly changes the frequency; use sensor='angle', or damage='flow' or 'frequency'"
            )

    def describe_islands(self, islands: Iterable[np.ndarray]) -> str:
        """Islands, each given by its buses, for a message."""
        shown = (island[~self.buses.hidden[island]] for island in islands)
        return listing((f"[{self.buses.describe(island, most=4)}]" for island in shown), most=30)


def _each_once(outages: Iterable[Outage]) -> tuple[Outage, ...]:
    return tuple({(outage.label, outage.branches.tobytes()): outage for outage in outages}.values())


def result_attrs(problem: Problem, content: str, notices: Iterable[str] = (), **asked: Any) -> dict[str, Any]:
    """Return its format, the scenario with the defaults filled in, and the notices, which end with what it covers."""
    scenario, buses = problem.scenario, problem.buses
    notices = dict.fromkeys([*problem.notices, *notices, *problem.scope(asked.get("n_attacked", 1))])
    every_bus = len(problem.attackable) == len(buses.visible)
    return {
        "format_version": FORMAT_VERSION,
        "content": content,
        "grid_name": problem.grid.attrs.get("grid_name", ""),
        "labels": buses.codec.kind,
        "operating_point": problem.grid.attrs["operating_point"],
        **model_attrs(problem.grid),
        **problem.sensor.attrs(),
        **{name: getattr(scenario, name) for name in ("signals", "tolerance", "sensor")},
        "attackable": "all" if every_bus else as_json(buses.labels_at(problem.attackable)),
        "exposure": by_bus(problem.exposure, buses),
        "weight": by_bus(np.nan_to_num(problem.weight), buses),
        "outages": as_json([outage.label for outage in problem.outages]),
        "lost_monitors": scenario.lost_monitors,
        "assumptions": as_json(problem.assumptions),
        "notices": as_json(list(notices)),
        **({} if None in problem.grids else {"states": as_json(list(problem.grids))}),
        **asked,
    }

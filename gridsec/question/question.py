"""A grid and a scenario, checked against each other and turned into the arrays that the engine and the search see."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, check_choice, listing, raise_problems, warn
from gridsec.grid.labels import Buses
from gridsec.grid.union import Union, unite
from gridsec.impact.cases import Case
from gridsec.impact.energy.checkpoints import SAFETY
from gridsec.impact.engine import Engine, islands_to_watch
from gridsec.impact.joint import JointEngine, Member
from gridsec.question import arguments
from gridsec.question.assumptions import assumptions_behind, most_loaded
from gridsec.question.attack_sets import check_within_limits
from gridsec.question.bus_keywords import attackable_of, exposure_by_load, gains_of, left_at_one, weights_of
from gridsec.question.energy import EnergySensor
from gridsec.question.outages import Outage, listed
from gridsec.question.parts import (
    Grids,
    OmittedOutage,
    Part,
    as_grids,
    naming_state,
    omission_notices,
    parts_of,
    unstable_outage,
)
from gridsec.question.pmu import PmuSensor
from gridsec.question.scenario import Scenario
from gridsec.question.sensor import Sensor
from gridsec.search.search import Search
from gridsec.search.solution import WorstCase

SENSORS: dict[str, Callable[[xr.Dataset, Buses, Scenario, np.ndarray], Sensor]] = {
    "angle": EnergySensor.of,
    "frequency": EnergySensor.of,
    "pmu": PmuSensor.of,
}
"""For each value of the keyword ``sensor``, what checks its keywords against the grid and the buses' weights."""

REDUCED = (
    "The bounds were proved on reduced models of this large grid. The upper one takes their error to be at most "
    f"{SAFETY:g} times what their checks against the full equations show, and the lower one rests on signals that were "
    "put through those equations."
)


@dataclass(frozen=True, eq=False)
class Question:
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
    def of(cls, network: Any, keywords: Mapping[str, Any], *, solve: bool = False) -> "Question":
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
        question = cls(grids, union, buses, scenario, sensor, parts, omitted, gain, weight, attackable, remarks)
        if not question.exposure[attackable].any():
            raise GridsecError(
                "exposure is 0 at every attackable bus, so there is no attack; give some bus an exposure"
            )
        for doubt in (*union.notices, *omission_notices(omitted)):
            warn(doubt)
        return question

    def on(self, grids: Grids, **changes: Any) -> "Question":
        """With the same buses and alarms, on other dynamics of the same states or with other ``outages``."""
        scenario = replace(self.scenario, **changes)
        union = unite(grids)
        parts, omitted = parts_of(grids, union, scenario.outages, may_creep=scenario.sensor == "pmu")
        return replace(self, grids=grids, union=union, scenario=scenario, parts=parts, omitted=omitted)

    def within(self, state: int) -> tuple["Question", Part, int]:
        """The question on the one part that has this state, in its own positions; that part; and the state there."""
        part, state = self._states[state]
        grids: Grids = {None: part.grid}
        alone, buses = unite(grids), Buses(part.grid)
        own = Question(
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
        return own, part, state

    def intact(self) -> Iterator[tuple["Question", Part]]:
        """The same for each of the user's states, with every circuit in service."""
        return (self.within(state)[:2] for state in range(len(self._states)) if not self.outage(state))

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
        return self.engine.reduces(self.attackable)

    @property
    def _is_plain(self) -> bool:
        return len(self.parts) == len(self.grids) == 1

    @cached_property
    def _members(self) -> list[Member]:
        return [Member(self._engine_on(part), part.numbering) for part in self.parts]

    @cached_property
    def _states(self) -> list[tuple[Part, int]]:
        """For each of the engine's states: its part, and its number there."""
        return [(part, state) for part in self.parts for state in range(len(part.states))]

    def _engine_on(self, part: Part) -> Engine:
        return self._sensor_on(part).engine(part.states, self._exposure_on(part))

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
        return Search(self.engine, self.attackable, n_attacked, scenario.lost_monitors, scenario.tolerance, **running)

    def outage(self, state: int) -> Outage | None:
        """The circuit that is out in one of the engine's states."""
        part, state = self._states[state]
        return (outage := part.outages[state]) and part.in_question(outage)

    def key(self, state: int) -> Hashable:
        """The user's key for the grid of one of the engine's states; None where there is only the one."""
        return self._states[state][0].key

    def gains(self, case: Case) -> np.ndarray:
        """Those with which the signal enters at the attacked buses."""
        part = self._states[case.state][0]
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
        if self.engine.is_blind:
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

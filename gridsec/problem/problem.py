"""The problem that is posed: a grid and a scenario, checked against each other and turned into arrays."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.decay import SPARSE_CHECK
from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.migrations import OUTDATED_DEVICES
from gridsec.grid.power_flow import outage_assumption
from gridsec.grid.schema import assumptions_of, has_outdated_devices, is_physical
from gridsec.grid.union import Union, unite
from gridsec.impact.conditions import JointEngine, Member
from gridsec.impact.engine import AttackScenario, Engine, islands_to_watch
from gridsec.impact.stealthy.plant import Plants
from gridsec.limits import MAX_ATTACK_SETS
from gridsec.notes import Note, listing
from gridsec.options import FORCED_OSCILLATION, OPTIONS
from gridsec.problem import arguments
from gridsec.problem.area import Area
from gridsec.problem.by_bus import attackable_buses, bus_weights, buses_left_at_one, exposure_by_load, ones_unless_given
from gridsec.problem.channels import Channels, check_lost_one_by_one, unused_row_notices
from gridsec.problem.circuit_labels import circuit_label
from gridsec.problem.conditions import (
    Grids,
    OmittedOutage,
    OperatingPoint,
    check_outages_stable,
    most_loaded,
    naming_condition,
    operating_points,
    outage_notices,
)
from gridsec.problem.outages import Outage, listed_outages
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensors import SENSORS
from gridsec.problem.sensors.base import Oscillation, Sensor, as_mapping
from gridsec.problem.sensors.signals import WorstAttack
from gridsec.runtime.deadline import NO_DEADLINE, Deadline
from gridsec.search.search import Search
from gridsec.search.separation import WorstCase


class Subproblem(NamedTuple):
    """A problem on one operating point alone, in that point's own positions."""

    problem: "Problem"
    point: OperatingPoint
    """Its numbering leads from the whole problem's buses to those here."""
    condition: int
    """The number here of the operating condition that was asked for."""


def scenario_of(keywords: Mapping[str, Any]) -> Scenario:
    """Return the scenario keywords, checked as far as that takes no grid."""
    return Scenario.checked(keywords, {name: sensor.threat for name, sensor in SENSORS.items()})


@dataclass(frozen=True, eq=False)
class Problem:
    """All that is fixed before monitors are chosen.

    Its arrays run over the buses of all the user's grids together. Its operating conditions are numbered through, one
    operating point after another.
    """

    grids: Grids
    union: Union
    buses: Buses
    scenario: Scenario
    sensor: Sensor
    points: tuple[OperatingPoint, ...]
    omitted: tuple[OmittedOutage, ...]
    gain: np.ndarray | None
    """The keyword ``exposure`` at each bus, or None where each grid's own loads set it."""
    weight: np.ndarray
    """Each bus's weight in the damage. It is NaN at hidden nodes."""
    attackable: np.ndarray
    area: Area
    keyword_notices: tuple[Note, ...] = ()

    @classmethod
    def of(
        cls,
        network: Any,
        keywords: Mapping[str, Any],
        *,
        solve: bool = False,
        deadline: Deadline = NO_DEADLINE,
        progress: bool = False,
    ) -> "Problem":
        """Pose the problem for a net, a graph or a grid, or for several of them, under the scenario keywords.

        A net's power flow is run only if ``solve`` is true. Outages that need power flows of their own show their
        ``progress``, and those that the ``deadline`` leaves no time for are omitted.
        """
        scenario = scenario_of(keywords)
        kind = SENSORS[scenario.sensor]
        grids = kind.grids(network, scenario, solve=solve)
        union = unite(grids)
        buses = Buses(union.grid)
        scenario = scenario.changed(outages=listed_outages(scenario.outages, union.grid, buses))
        points, omitted = operating_points(
            grids, union, scenario.outages, may_creep=kind.may_creep, deadline=deadline, progress=progress
        )

        gain = None if isinstance(scenario.exposure, str) else ones_unless_given("exposure", scenario.exposure, buses)
        weight = bus_weights(scenario, buses)
        attackable = attackable_buses(scenario, buses)
        area = Area.of(scenario, kind.threat, union.grid, buses)
        scenario = scenario.changed(**area.keywords(union.grid, buses))
        if scenario.channels is not None:
            scenario = scenario.changed(channels=Channels.of(scenario.channels, grids, buses))
            if scenario.lost_monitors:
                check_lost_one_by_one(scenario.channels.buses, grids, buses)
        sensor = kind.of(grids[most_loaded(grids)], buses, scenario, area.checked_weights(weight, buses.ends))
        if scenario.attackable is not None:  # the user's own iterable may not survive the way to a worker
            scenario = scenario.changed(attackable=buses.labels_at(attackable))
        notices = (
            *area.notices(union.grid, buses),
            *buses_left_at_one(scenario, buses, area),
            *sensor.keyword_notices,
        )
        problem = cls(grids, union, buses, scenario, sensor, points, omitted, gain, weight, attackable, area, notices)
        if not problem.exposure[attackable].any():
            raise GridsecError(
                "exposure is 0 at every attackable bus, so there is no attack; give some bus an exposure"
            )
        for doubt in (*union.notices, *outage_notices(points, omitted)):
            warn(doubt)
        return problem

    # Problems that follow from this one.

    def with_keywords(self, **changes: Any) -> "Problem":
        """Return the problem with another ``tolerance`` or ``lost_monitors``, which change none of its arrays."""
        return replace(self, scenario=self.scenario.changed(**changes))

    def on(self, grids: Grids, **changes: Any) -> "Problem":
        """Return the problem with the same buses and alarms, on other dynamics or with other ``outages``."""
        scenario = self.scenario.changed(**changes)
        union = unite(grids)
        points, omitted = operating_points(grids, union, scenario.outages, may_creep=self.sensor.may_creep)
        return replace(self, grids=grids, union=union, scenario=scenario, points=points, omitted=omitted)

    def attacked_at(self, attacked: Iterable[Hashable]) -> "Problem":
        """Return the problem in which the attacker has these buses and no others."""
        positions = self.buses.positions(attacked, "attacked")
        if not positions:
            raise GridsecError("attacked is empty; name at least one bus")
        outside = np.setdiff1d(positions, self.attackable)
        if len(outside):
            raise GridsecError(f"attacked: bus {self.buses.describe(outside)} is not in attackable; add it there")
        points = tuple(point for point in self.points if len(point.numbering.nodes(positions)) == len(positions))
        if not points:
            raise GridsecError(
                f"attacked: no operating condition has all of the buses {self.buses.describe(positions)} as nodes of "
                "their own; attack buses that are in service together"
            )
        return replace(self, points=points, attackable=np.sort(positions))

    def only(self, conditions: Iterable[int]) -> "Problem":
        """Return the problem in these operating conditions alone, which it numbers in this order."""
        points = []
        for condition in conditions:
            point, local_condition = self._conditions[condition]
            alone = OperatingConditions(point.conditions[local_condition])
            points.append(replace(point, conditions=alone, outages=(point.outages[local_condition],)))
        return replace(self, points=tuple(points))

    def within(self, condition: int) -> Subproblem:
        """Return the problem on the one operating point that has this operating condition."""
        point, local_condition = self._conditions[condition]
        grids: Grids = {None: point.grid}
        union = unite(grids)
        problem = Problem(
            grids=grids,
            union=union,
            buses=Buses(point.grid),
            scenario=self.scenario,
            sensor=self._sensor_on(point),
            points=(replace(point, numbering=union.numberings[0]),),
            omitted=(),
            gain=self._exposure_on(point),
            weight=point.local("weight", self.weight, self.buses),
            attackable=np.sort(point.numbering.nodes(self.attackable)).astype(int),
            area=self.area.on(point.numbering),
        )
        return Subproblem(problem, point, local_condition)

    def intact(self) -> Iterator[Subproblem]:
        """Yield the problem on each of the user's grids, with every circuit in service."""
        for condition in range(self.n_conditions):
            if not self.outage(condition):
                yield self.within(condition)

    # The grid and its operating conditions.

    @property
    def grid(self) -> xr.Dataset:
        """The user's grid, or the union of several, which has names and places but no equations."""
        return self.union.grid

    @cached_property
    def network(self) -> Network:
        """The buses and branches of :attr:`grid`."""
        return Network.of(self.grid)

    @cached_property
    def exposure(self) -> np.ndarray:
        """The largest gain with which a signal enters at each bus, over all operating points."""
        return np.max([point.numbering.spread(self._exposure_on(point)) for point in self.points], axis=0)

    @property
    def outages(self) -> tuple[Outage, ...]:
        """The outages that are studied, each once."""
        return _each_once(point.in_union(outage) for point in self.points for outage in point.outages if outage)

    @property
    def can_be_bounded(self) -> bool:
        """False if the time ran out before some outage's power flow was solved. That outage may be the worst."""
        return not any(each.is_unreached for each in self.omitted)

    @property
    def n_conditions(self) -> int:
        """The number of operating conditions, outages included."""
        return len(self._conditions)

    @cached_property
    def _conditions(self) -> list[tuple[OperatingPoint, int]]:
        """For each operating condition, its operating point and its number there."""
        return [(point, condition) for point in self.points for condition in range(len(point.conditions))]

    def outage(self, condition: int) -> Outage | None:
        """Return the circuit that is out in an operating condition, if any."""
        point, local_condition = self._conditions[condition]
        outage = point.outages[local_condition]
        return point.in_union(outage) if outage else None

    def key(self, condition: int) -> Hashable:
        """Return the user's key for the grid of an operating condition, or None if they gave only one grid."""
        return self._conditions[condition][0].key

    @property
    def wired_buses(self) -> list[int]:
        """The positions of the buses that have rows in the keyword ``channels``."""
        labels = self.scenario.channels.buses if self.scenario.channels else []
        return sorted({self.buses.directory.nodes[label] for label in labels})

    def describe_islands(self, islands: Iterable[np.ndarray]) -> str:
        """Return islands, each given by its buses, as a message shows them."""
        shown = (island[~self.buses.hidden[island]] for island in islands)
        return listing((f"[{self.buses.describe(island, most=4)}]" for island in shown), most=30)

    def _sensor_on(self, point: OperatingPoint) -> Sensor:
        weight = point.local("weight", self.weight, self.buses)
        weights = self.area.on(point.numbering).weights(weight, point.conditions.intact.network.ends)
        return self.sensor.on(point.grid, lambda name, values: point.local(name, values, self.buses), weights)

    def _exposure_on(self, point: OperatingPoint) -> np.ndarray:
        if self.gain is not None:
            return point.local("exposure", self.gain, self.buses)
        with naming_condition(point.key):
            return exposure_by_load(point.grid)

    # The engine and the search.

    @property
    def engine(self) -> Engine:
        """A new engine, so that its factorisations are freed after its use."""
        return self._engine_on(self.points[0]) if self.is_single else JointEngine(self._members)

    @property
    def is_single(self) -> bool:
        """Whether there is one grid at one operating point, whose own positions are then the problem's."""
        return len(self.points) == len(self.grids) == 1

    @cached_property
    def _members(self) -> list[Member]:
        return [Member(self._engine_on(point), point.numbering) for point in self.points]

    def _engine_on(self, point: OperatingPoint) -> Engine:
        return self._sensor_on(point).engine(point.conditions, self._exposure_on(point))

    def published_plants(self, argument: str) -> Plants:
        """Return the plants for the paper's programs, or refuse the ``argument`` that asks for them."""
        point = self.points[0]
        plants = self._sensor_on(point).published_plants(point.conditions, self._exposure_on(point))
        assert plants is not None  # check_published has seen to that
        if not self.is_single:
            raise GridsecError(
                f"{argument} takes one grid at one operating point, not several operating conditions or outages around "
                "the power flow; leave it out, and the answer is proved all the same"
            )
        return plants

    def search(self, n_attacked: Any = 1, **running: Any) -> Search:
        """Return a new search. ``running`` holds its ``executor``, ``deadline`` and ``report``, if any."""
        n_attacked = self.check_attack_sets(n_attacked)
        lost = self.scenario.lost_monitors
        tolerance = self.scenario.tolerance
        strategy = self.sensor.strategy
        return Search(self.engine, self.attackable, n_attacked, lost, tolerance, strategy, self.network.ends, **running)

    def check_attack_sets(self, n_attacked: Any) -> int:
        """Return ``n_attacked`` as a number of buses that the attacker can have and the search can go through.

        Only then are the outages checked for stability, so that a problem that is too large is refused at once.
        """
        n_attacked = arguments.count("n_attacked", n_attacked)
        _check_attack_size(n_attacked, self.attackable, self.points, len(self.outages))
        self._outages_are_stable  # noqa: B018 (it raises, and otherwise remembers that they are)
        return n_attacked

    @cached_property
    def _outages_are_stable(self) -> bool:
        check_outages_stable(self.points)
        return True

    def check_sensor(self) -> None:
        """Refuse a damage that no placement of these monitors can bound."""
        self.sensor.check_bounded(self.engine)

    # What a worst case means.

    def floor(self, worst: WorstCase) -> float:
        """Return the damage that these monitors could not prevent wherever they were."""
        if self.is_single:
            islands = islands_to_watch(self.engine, self.attackable, 1)
            return self.sensor.floor(worst, islands, self.attackable, self.scenario.lost_monitors)
        floors = []
        for problem, point, _ in self.intact():
            # Two monitors may be on one node here, and are still lost one by one.
            monitors = tuple(point.numbering.place[list(worst.monitors)])
            floors.append(problem.floor(replace(worst, monitors=monitors)))
        return max(floors)

    def oscillation(self, worst: WorstCase) -> Oscillation | None:
        """Return the worst case in a planner's terms, if it is made of steady tones and does a finite damage."""
        tones = worst.tones
        if tones is None or worst.scenario is None or not 0 < worst.lower < np.inf:
            return None
        at_buses = worst.lower * np.linalg.norm(tones.sizes, axis=1) * self._gains(worst.scenario)
        circuit = circuit_label(self.grid, self.buses, self.network.ends, tones.branch)
        return Oscillation(tones.branch, circuit, tones.main_hz, float(at_buses.max()), at_buses)

    def sensor_notices(self, worst: WorstCase, floor: float = 0.0, *, optimal: bool = False) -> Iterator[Note]:
        """Yield what the sensor has to tell the reader of a result with this worst case."""
        if worst.tones is not None and worst.scenario is not None and 0 < worst.lower < np.inf:
            local, point, condition = self.within(worst.scenario.condition)
            attacked = point.numbering.nodes(worst.scenario.attacked)
            scenario = AttackScenario(tuple(attacked), condition)
            monitors = point.numbering.nodes(worst.left)
            bounds = worst.lower, worst.upper
            attack = WorstAttack(point.conditions, local.exposure, scenario, *bounds, worst.tones, monitors, attacked)
            yield from local.sensor.tone_notices(attack)
        yield from self.unused_row_notices(worst.monitors)
        yield from self.sensor.notices(worst, floor, optimal=optimal)

    def unused_row_notices(self, monitors: Iterable[int]) -> Iterator[Note]:
        """Yield a notice if the keyword ``channels`` has rows for buses that are not among these monitors."""
        if self.scenario.channels:
            yield from unused_row_notices(self.scenario.channels, monitors, self.buses)

    def _gains(self, scenario: AttackScenario) -> np.ndarray:
        """Return the gain at each attacked bus, in the order of the sources of a signal."""
        point = self._conditions[scenario.condition][0]
        return self._exposure_on(point)[sorted(point.numbering.nodes(scenario.attacked))]

    # What every result says of itself.

    def keywords(self) -> dict[str, Any]:
        """Return the scenario keywords that pose this problem, with every default that follows from the grid."""
        own = [name for name, option in OPTIONS.items() if option.threat in (None, self.sensor.threat)]
        keywords = {name: getattr(self.scenario, name) for name in own} | self.sensor.keywords()
        if arguments.is_mapping(self.scenario.exposure):
            assert self.gain is not None
            keywords["exposure"] = as_mapping(self.gain, self.buses)
        if self.scenario.weight is not None:
            keywords["weight"] = as_mapping(self.weight, self.buses)
        return deepcopy(keywords)

    @property
    def unit(self) -> str:
        """The unit of the impact."""
        return self.sensor.unit

    @property
    def total_load_mw(self) -> float:
        """The whole load of the grid, in the operating condition that has the most. It is 0 on a graph."""
        loads = (np.maximum(grid["load"].values, 0).sum() for grid in self.grids.values() if is_physical(grid))
        return float(max(loads, default=0))

    @property
    def is_weighted(self) -> bool:
        """Whether some bus counts in the damage with a weight other than 1."""
        return bool(np.any(self.weight[self.buses.visible] != 1))

    def is_beyond_the_load(self, impact: float) -> bool:
        """Return whether a finite impact is a swing larger than the whole load, so that its size means nothing."""
        is_a_swing = self.sensor.threat == FORCED_OSCILLATION and not self.is_weighted
        return is_a_swing and bool(0 < self.total_load_mw < impact < np.inf)

    @cached_property
    def reduced(self) -> bool:
        """Whether the bounds come from reduced models that are checked against the full equations."""
        for point in self.points:
            nodes = point.numbering.nodes(self.attackable)
            if nodes and self.sensor.reduces(copy(point.conditions), np.array(nodes)):
                return True
        return False

    @property
    def assumptions(self) -> tuple[Note, ...]:
        """What was assumed for the grids and their outages, and then the sensor's defaults, each once."""
        of_grid = {key: assumptions_of(grid) for key, grid in self.grids.items()}
        notes = []
        for key, own in of_grid.items():
            for note in own:
                is_shared = all(note in others for others in of_grid.values())
                notes.append(note if is_shared else _in_condition(key, note))
        with_own_power_flow = dict.fromkeys(point.key for point in self.points if point.outages[0])
        notes += [outage_assumption(self.grids[key]) for key in with_own_power_flow]
        if self._is_sparsely_checked:
            notes.append(SPARSE_CHECK)
        notes += self.sensor.assumptions
        if len(self.grids) > 1 and self.sensor.assumptions:
            template = (
                "Assumed alarms and attacks are the same in all operating conditions: those of {key!r}, which has the "
                "most load."
            )
            notes.append(Note("defaults_from_most_loaded", template, key=most_loaded(self.grids)))
        return tuple(dict.fromkeys(notes))

    @cached_property
    def _is_sparsely_checked(self) -> bool:
        return any(point.conditions.intact.is_sparsely_checked() for point in self.points if not point.outages[0])

    @property
    def notices(self) -> tuple[Note, ...]:
        """What the reader of any answer to this problem should know."""
        outdated = [OUTDATED_DEVICES] if any(map(has_outdated_devices, self.grids.values())) else []
        return *outdated, *self.union.notices, *outage_notices(self.points, self.omitted), *self.keyword_notices

    @property
    def splitting_notices(self) -> tuple[Note, ...]:
        """A notice on the outages that ``"n-1"`` passed over, if any."""
        skipped = _each_once(each.outage for each in self.omitted if not each.reason)
        if not skipped:
            return ()
        template = "Outages skipped, as they split the grid: {outages}."
        return (Note("outages_that_split", template, outages=[outage.description for outage in skipped]),)

    @property
    def premises(self) -> tuple[Note, ...]:
        """What the upper bounds rest on that is not itself proved."""
        return self.sensor.premises(reduced=self.reduced)

    def scope(self, n_attacked: int) -> tuple[Note, ...]:
        """Return what a bound on this many attacked buses covers, and what it rests on."""
        return *self.sensor.coverage(n_attacked), *self.premises


def check_published(name: str, value: Any, keywords: Mapping[str, Any]) -> None:
    """Refuse an argument that asks for the paper's programs under a sensor that they do not cover."""
    sensor = scenario_of(keywords).sensor
    reason = SENSORS[sensor].why_not_published
    if reason:
        raise GridsecError(
            f"{name}={value!r} cannot be used with sensor={sensor!r}, as {reason}; leave it out, and the answer is "
            "proved all the same",
            keywords=[name, "sensor"],
        )


def _in_condition(key: Hashable, note: Note) -> Note:
    template = "In the operating condition {key!r}: {note}"
    return Note("in_one_condition", template, key=key, note=note, note_code=note.code)


def _each_once(outages: Iterable[Outage]) -> tuple[Outage, ...]:
    return tuple({outage.identity: outage for outage in outages}.values())


def _check_attack_size(
    n_attacked: int, attackable: np.ndarray, points: tuple[OperatingPoint, ...], n_outages: int
) -> None:
    """Refuse more attacked buses than some grid has, and more attack sets than the limit."""
    keywords = ["n_attacked"]
    if n_attacked > len(attackable):
        message = f"n_attacked is {n_attacked}, but only {len(attackable)} buses can be attacked"
        raise GridsecError(message, keywords=keywords)
    for point in points:
        n_there = len(point.numbering.nodes(attackable))
        if 0 < n_there < n_attacked:
            raise GridsecError(
                f"n_attacked is {n_attacked}, but in the operating condition {point.key!r} only {n_there} of the buses "
                "can be attacked; lower n_attacked, or add buses to attackable",
                keywords=keywords,
            )
    n_sets = comb(len(attackable), n_attacked) * sum(len(point.conditions) for point in points)
    if n_sets > MAX_ATTACK_SETS:
        with_outages = f", with {n_outages:,} outages," if n_outages else ""
        how_many = f"{n_sets:,}" if n_sets < 10**15 else "over 10^15"
        fewer_outages = ", or name fewer outages" if n_outages else ""
        raise GridsecError(
            f"n_attacked = {n_attacked} among {len(attackable):,} buses{with_outages} makes {how_many} attack sets, "
            f"and the limit is {MAX_ATTACK_SETS:,}; lower n_attacked, or name the buses at risk in "
            f"attackable{fewer_outages}",
            keywords=keywords,
        )

"""Several engines as one, whose worst case ranges over them all: summer and winter, or outages with their own flows.

Each member numbers its own buses and branches. A bus that it lacks cannot be attacked there, and a monitor on that bus
sees nothing there. A monitor on one of several buses that it has fused sees what their node shows.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from gridsec.impact.engine import (
    Attack,
    AttackScenario,
    AttackScenarios,
    Bounds,
    Engine,
    ExposedIsland,
    Signal,
    endless_attack,
    reached_islands,
    unwatched_islands,
)
from gridsec.numbering import Numbering
from gridsec.runtime.deadline import time_is_up
from gridsec.runtime.workers import Mapper

FEWEST_KEPT, KEPT_BUSES = 8, 8_000
"""The members that keep their factorisations at a time: so many, or as many as have so many buses together."""


class Member(NamedTuple):
    """An engine, and where its buses and branches are among those of all."""

    engine: Engine
    numbering: Numbering
    scale: float = 1.0
    """Its impacts count so many times."""

    def local(self, buses: Sequence[int]) -> tuple[int, ...]:
        """The nodes here that these buses are on, in rising order."""
        return tuple(sorted(self.numbering.nodes(buses)))

    def shared_use(self, use: np.ndarray) -> np.ndarray:
        """A signal's, over the buses of all and in their scale."""
        return np.append(self.numbering.spread(use[:-1]), use[-1]) / self.scale

    def local_sets(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of attacked buses in its own numbers, and whether it has each bus of a row as a node of its own."""
        local = np.sort(self.numbering.place[sets], axis=1)
        return local, (local[:, 0] >= 0) & np.diff(local, axis=1).all(axis=1)

    def can_attack(self, buses: Sequence[int]) -> bool:
        """Return whether this member has each of the buses as a node of its own."""
        return bool(self.local_sets(np.array([buses]))[1][0])


class JointEngine:
    """An :class:`~gridsec.impact.engine.Engine`. Its states are those of its members, one member after another."""

    def __init__(self, members: Sequence[Member], working: Callable[[int], Engine] | None = None) -> None:
        """``working`` gives the engine that works for a member. By default it is a copy, of which a few are kept."""
        self._members = tuple(members)
        engines = [member.engine for member in members]
        self._first = np.cumsum([0, *(engine.n_conditions for engine in engines)])
        self.n_conditions = int(self._first[-1])
        self.exposure = np.max([member.numbering.spread(member.engine.exposure) for member in members], axis=0)
        self.islands = self._islands()
        kept = max(FEWEST_KEPT, KEPT_BUSES // len(self.exposure))
        self._working: Callable[[int], Engine] = working or lru_cache(kept)(self._new_copy)
        self._scenarios = lru_cache(2 * FEWEST_KEPT + KEPT_BUSES // len(self.exposure))(self._local_cases)

    def __reduce__(self) -> tuple[Any, ...]:
        return JointEngine, (self._members,)

    def among(self, numbers: Sequence[int]) -> "JointEngine":
        """That of these members alone. It uses the factorisations of this one."""
        return JointEngine([self._members[number] for number in numbers], lambda place: self._working(numbers[place]))

    def _islands(self) -> list[ExposedIsland]:
        found: dict[tuple[bytes, bytes, bool], ExposedIsland] = {}
        for member, first in zip(self._members, self._first.tolist(), strict=False):
            for island in member.engine.islands:
                buses, exposed = (np.flatnonzero(np.isin(member.numbering.place, each)) for each in island[:2])
                key = buses.tobytes(), exposed.tobytes(), island.needs_monitor
                found.setdefault(key, island._replace(buses=buses, exposed=exposed, condition=first + island.condition))
        return list(found.values())

    def _new_copy(self, number: int) -> Engine:
        return copy(self._members[number].engine)

    def _find(self, condition: int) -> tuple[int, int]:
        """The number of the member that has this state, and the state's number there."""
        number = int(np.searchsorted(self._first, condition, side="right")) - 1
        return number, condition - int(self._first[number])

    def _local_cases(self, scenarios: AttackScenarios, number: int) -> tuple[np.ndarray, AttackScenarios]:
        """Which of the attack sets send a signal into a member, and those in its own numbers."""
        member = self._members[number]
        local, present = member.local_sets(scenarios.sets)
        enters = present & member.engine.exposure[local].any(axis=1)
        return enters, AttackScenarios(local[enters], member.engine.n_conditions)

    def is_endless(self, scenario: AttackScenario, bus: int) -> bool:
        number, condition = self._find(scenario.condition)
        member = self._members[number]
        return member.can_attack(scenario.attacked) and self._working(number).is_endless(
            AttackScenario(member.local(scenario.attacked), condition), member.local([bus])[0]
        )

    def attack(self, scenario: AttackScenario, watchable: Sequence[int] | None = None) -> Attack:
        number, condition = self._find(scenario.condition)
        member = self._members[number]
        attacked = member.local(scenario.attacked)
        if not (member.can_attack(scenario.attacked) and member.engine.exposure[[*attacked]].any()):
            return _Harmless(len(self.exposure))
        working = member._replace(engine=self._working(number))
        attack = working.engine.attack(
            AttackScenario(attacked, condition), None if watchable is None else member.local(watchable)
        )
        return _Renumbered(attack, working, attacked, for_others=watchable is None)

    def scores(self, scenarios: AttackScenarios, condition: int, monitors: Sequence[int], lost: int) -> np.ndarray:
        number, condition = self._find(condition)
        member, (enters, local) = self._members[number], self._scenarios(scenarios, number)
        scores = np.zeros(len(enters))
        if len(local):
            scores[enters] = self._working(number).scores(local, condition, member.local(monitors), lost)
        return member.scale * scores

    def quick_signal(self, scenario: AttackScenario, monitors: Sequence[int], lost: int) -> Signal | None:
        number, condition = self._find(scenario.condition)
        member = self._members[number]
        if not member.can_attack(scenario.attacked):
            return None
        signal = self._working(number).quick_signal(
            AttackScenario(member.local(scenario.attacked), condition), member.local(monitors), lost
        )
        return signal and Signal(member.shared_use(signal.use))

    def screen(
        self,
        scenarios: AttackScenarios,
        monitors: tuple[int, ...],
        lost: int,
        workers: Mapper,
        level: float = 0.0,
    ) -> np.ndarray:
        bounds = np.zeros((self.n_conditions, len(scenarios.sets)))
        for number, member in enumerate(self._members):
            (enters, local), conditions = self._scenarios(scenarios, number), slice(*self._first[number : number + 2])
            bounds[conditions, enters] = np.inf
            if not time_is_up() and self._can_screen(number, local, monitors, lost):
                its_workers = _OnMember(workers, number)
                found = self._working(number).screen(
                    local, member.local(monitors), lost, its_workers, level / member.scale
                )
                bounds[conditions, enters] = member.scale * found.reshape(local.n_conditions, -1)
        return bounds.ravel()

    def _can_screen(self, number: int, local: AttackScenarios, monitors: tuple[int, ...], lost: int) -> bool:
        member = self._members[number]
        unwatched = unwatched_islands(
            self._working(number), local.buses, local.sets.shape[1], member.local(monitors), lost
        )
        return bool(len(local)) and not (monitors and unwatched)


class _OnMember(NamedTuple):
    """The workers of the joint engine, for the tasks of one member."""

    workers: Mapper
    number: int

    def map(
        self, function: Callable[[Any, Any], Any], tasks: Sequence[Any], stop: Callable[[], bool] = lambda: False
    ) -> Iterator[Any]:
        return self.workers.map(partial(_run_on_member, function, self.number), tasks, stop)


def _run_on_member(function: Callable[[Any, Any], Any], number: int, engine: JointEngine, task: Any) -> Any:
    return function(engine._working(number), task)


class _Harmless:
    """An attack that cannot be made."""

    def __init__(self, n_buses: int) -> None:
        self._bounds = Bounds(0.0, 0.0, Signal(np.full(n_buses + 1, np.inf)))

    def bound(self, monitors: Sequence[int], tolerance: float, **_: float) -> Bounds:
        return self._bounds

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        return 0.0


class _Renumbered:
    """A member's attack, in the numbers of all."""

    def __init__(self, attack: Attack, member: Member, attacked: tuple[int, ...], *, for_others: bool) -> None:
        self._attack, self._member, self._attacked, self._for_others = attack, member, attacked, for_others

    @cached_property
    def _reached(self) -> list[tuple[ExposedIsland, np.ndarray]]:
        """Each attacked island, and which of the buses of all are on it."""
        islands = reached_islands(self._member.engine, np.array(self._attacked))
        return [(island, np.isin(self._member.numbering.place, island.buses)) for island in islands]

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        lower_cutoff: float = 0.0,
        upper_cutoff: float = np.inf,
        tests: float = np.inf,
    ) -> Bounds:
        member, scale = self._member, self._member.scale
        for island, is_on_it in self._reached:
            is_bare = not is_on_it[list(monitors)].any()
            if is_bare and endless_attack(member.engine, island, np.array(self._attacked), len(self._attacked)):
                return Bounds(np.inf, np.inf, Signal(np.append(np.where(is_on_it, np.inf, 0.0), 0.0)))
        lower, upper, signal = self._attack.bound(
            member.local(monitors),
            tolerance,
            lower_cutoff=lower_cutoff / scale,
            upper_cutoff=upper_cutoff / scale,
            tests=tests,
        )
        if signal.tones:
            signal = signal._replace(
                tones=signal.tones._replace(branch=int(member.numbering.rows[signal.tones.branch]))
            )
        if self._for_others:
            replay, shared = signal.replay, member.shared_use
            signal = signal._replace(use=shared(signal.use), replay=replay and (lambda: shared(replay())))
        # Scaling there and back must not round a bound past the limit that it has met.
        upper = min(scale * upper, lower_cutoff) if upper <= lower_cutoff / scale else scale * upper
        lower = max(scale * lower, upper_cutoff) if lower >= upper_cutoff / scale else scale * lower
        return Bounds(lower, upper, signal)

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        return self._member.scale * self._attack.known_lower(self._member.local(monitors), lost)

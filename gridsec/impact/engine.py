"""The attacker's moves.

What an engine answers. The search knows a question by this alone.

Every question has the form: the most damage over signals that keep each alarm of the monitors M silent, and that keep
to the attacker's own limit. The damage and the use of each limit grow in step as a signal is scaled up. So a signal
that uses the share ``use[m]`` of bus m's alarm for each unit of damage proves, against any M,

    impact(M) ≥ 1 / max(use[m] for m in M, use of its own limit).
"""

from collections.abc import Callable, Sequence
from itertools import chain, combinations, islice
from math import comb
from typing import NamedTuple, Protocol

import numpy as np

from gridsec.runtime.workers import Mapper


class AttackScenario(NamedTuple):
    """One move of the attacker: the attacked buses, in one state of the grid."""

    attacked: tuple[int, ...]
    condition: int = 0


class AttackScenarios:
    """Every attack set that a signal enters, in every state of the grid, under one running number."""

    def __init__(self, sets: np.ndarray, n_conditions: int) -> None:
        self.sets, self.n_conditions, self.buses = sets, n_conditions, np.unique(sets)

    @classmethod
    def of(cls, attackable: np.ndarray, n_attacked: int, exposure: np.ndarray, n_conditions: int) -> "AttackScenarios":
        """Every way to pick so many of these buses."""
        members = chain.from_iterable(combinations(attackable.tolist(), n_attacked))
        sets = np.fromiter(members, np.int32, comb(len(attackable), n_attacked) * n_attacked).reshape(-1, n_attacked)
        return cls(sets[exposure[sets].any(axis=1)], n_conditions)

    def __len__(self) -> int:
        return len(self.sets) * self.n_conditions

    def __getitem__(self, number: int) -> AttackScenario:
        condition, row = divmod(int(number), len(self.sets))
        return AttackScenario(tuple(self.sets[row].tolist()), condition)


def remainders(monitors: Sequence[int], lost: int) -> list[tuple[int, ...]]:
    """What may be left of the monitors once some are lost."""
    return list(combinations(monitors, max(len(monitors) - lost, 0)))


MOST_TRIED = 200
"""Attacks on one island among which to look for one that does damage without end. As a rule, the first does."""


def _nothing() -> None:
    pass


class Tones(NamedTuple):
    """A source that does a damage of 1, and the branch where it does."""

    hz: np.ndarray
    mean_square: np.ndarray
    share: np.ndarray
    """Each tone's part in the square of the damage."""
    branch: int

    @property
    def main_hz(self) -> float:
        """The tone that carries most of the damage."""
        return float(self.hz[self.share.argmax()])


class Signal(NamedTuple):
    """The share of each bus's alarm, and then of its own limit, that a signal uses for one unit of damage.

    One that was found on a reduced model proves nothing until it has been put through the full equations.
    """

    use: np.ndarray
    replay: Callable[[], np.ndarray] | None = None
    """Gives the use in the full equations. None where ``use`` is that already."""
    refine: Callable[[], None] = _nothing
    """Has its case take a richer model from now on."""
    tones: Tones | None = None
    """What it is made of, where its engine can say that in a few numbers."""

    def confirmed(self) -> "Signal":
        """As it is in the full equations."""
        return self._replace(use=self.replay(), replay=None) if self.replay else self

    def damage(self, monitors: Sequence[int], lost: int = 0) -> float:
        """The most that it does against these monitors, less any ``lost``."""
        most = np.sort(self.use[list(monitors)])[: max(len(monitors) - lost, 0)].max(initial=self.use[-1])
        return float(1 / most) if most else np.inf


class Bounds(NamedTuple):
    """A bracket on an impact, and the signal that does the lower end. The upper end holds in the full equations."""

    lower: float
    upper: float
    signal: Signal


class Attack(Protocol):
    """One case, and the signals found for it so far. They serve against every set of monitors."""

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        lower_cutoff: float = 0.0,
        upper_cutoff: float = np.inf,
        tests: float = np.inf,
    ) -> Bounds:
        """Bracket the impact against monitors at these buses, to a relative tolerance.

        Stops early once the impact is proved to be at most ``lower_cutoff`` or at least ``upper_cutoff``,
        or when the time is up.
        A number of costly ``tests`` makes it a quick look, which need give no upper bound. Where rounding keeps the
        bounds from meeting, they come back apart.
        """

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        """The most that one known signal does against these monitors, less any ``lost``. It costs next to nothing."""


class ExposedIsland(NamedTuple):
    """The buses of one island in one state, and those of them at which a signal enters."""

    buses: np.ndarray
    exposed: np.ndarray
    needs_monitor: bool
    """Whether an attack there may do damage without end if no monitor is left on it. See :func:`endless_attack`."""
    condition: int = 0
    is_blind: bool = False
    """Whether it needs a monitor, but suffers damage without end even with one, as no monitor sees its drift."""


class Engine(Protocol):
    """One question on the states of a grid. It may keep factorisations; a copy, or a worker, gets none."""

    n_conditions: int
    exposure: np.ndarray
    """The largest gain with which a signal enters at each bus."""
    islands: list[ExposedIsland]
    """Each once, under the first state that has it. Those of different states may overlap."""

    def attack(self, scenario: AttackScenario, watchable: Sequence[int] | None = None) -> Attack:
        """With ``watchable``, it meets no other monitors, and its signals serve no others."""

    def is_endless(self, scenario: AttackScenario, bus: int) -> bool:
        """Whether this attack surely does damage without end once the island of this bus has no monitor left.

        That island is one that needs a monitor, and the attack enters it. Where this says no, the bounds decide.
        """

    def scores(self, scenarios: AttackScenarios, condition: int, monitors: Sequence[int], lost: int) -> np.ndarray:
        """A guess at each attack set's impact. It only orders the work, and no bound relies on it."""

    def quick_signal(self, scenario: AttackScenario, monitors: Sequence[int], lost: int) -> Signal | None:
        """The signal behind a case's score, where that costs far less than its attack. It holds as it is."""

    def screen(
        self,
        scenarios: AttackScenarios,
        monitors: tuple[int, ...],
        lost: int,
        workers: Mapper,
        level: float = 0.0,
    ) -> np.ndarray:
        """A cheap upper bound for every case. Those not reached when the time is up are infinite.

        A bound that is below the ``level`` need not be made any closer.
        """


def islands_of(
    island: np.ndarray, exposure: np.ndarray, needs_monitor: np.ndarray, *, is_blind: bool = False
) -> list[ExposedIsland]:
    """From each bus's island, and whether each island needs a monitor."""
    members = np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])
    return [
        ExposedIsland(buses, buses[exposure[buses] > 0], bool(needs), is_blind=is_blind and bool(needs))
        for buses, needs in zip(members, needs_monitor, strict=True)
    ]


def reached_islands(engine: Engine, attacked: np.ndarray) -> list[ExposedIsland]:
    """Those that a signal at one of these buses enters."""
    is_attacked = np.isin(np.arange(len(engine.exposure)), attacked)
    return [island for island in engine.islands if is_attacked[island.exposed].any()]


def endless_attack(
    engine: Engine, island: ExposedIsland, attackable: np.ndarray, n_attacked: int
) -> AttackScenario | None:
    """Return an attack that does damage without end once this island has no monitor left, if one is quickly found."""
    if not island.needs_monitor:
        return None
    inside = np.intersect1d(attackable, island.exposed)
    outside = np.setdiff1d(attackable, inside)
    sets = combinations([*inside.tolist(), *outside.tolist()], min(n_attacked, len(attackable)))
    for buses in islice(sets, MOST_TRIED):
        if buses[0] not in inside:
            break
        scenario = AttackScenario(tuple(sorted(buses)), island.condition)
        if engine.is_endless(scenario, buses[0]):
            return scenario
    return None


def islands_to_watch(engine: Engine, attackable: np.ndarray, n_attacked: int) -> list[np.ndarray]:
    """Return the buses of each island on which a monitor must be left, or the impact is infinite."""
    return unwatched_islands(engine, attackable, n_attacked, (), 0)


def unwatched_islands(
    engine: Engine, attackable: np.ndarray, n_attacked: int, monitors: Sequence[int], lost: int
) -> list[np.ndarray]:
    """Return the buses of each island on which a monitor must be left, but need not be."""
    found: dict[bytes, np.ndarray] = {}
    for island in reached_islands(engine, attackable):
        is_bare = np.isin(monitors, island.buses).sum() <= lost
        if is_bare and island.buses.tobytes() not in found and endless_attack(engine, island, attackable, n_attacked):
            found[island.buses.tobytes()] = island.buses
    return list(found.values())

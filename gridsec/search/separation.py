"""What the search finds.

The worst that a case does to a set of monitors, some of which may be lost.

The cases that were ever among the worst. Their signals are kept, and refute most sets of monitors at once.

Many signals at a time against one set of monitors, for an engine that ranks its cases closely.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridsec.impact.engine import Attack, AttackScenario, AttackScenarios, Bounds, Engine, Signal, Tones, remainders
from gridsec.notes import Note
from gridsec.runtime.deadline import time_is_up


@dataclass(frozen=True)
class WorstCase:
    """The worst case found against a set of monitors."""

    monitors: tuple[int, ...]
    lower: float = 0.0
    upper: float = np.inf
    """Proved for every case."""
    scenario: AttackScenario | None = None
    left: tuple[int, ...] = ()
    """The monitors that the worst case has not lost."""
    signals: tuple[Signal, ...] = field(default=(), repr=False, compare=False)
    """Those met on the way. The last one does ``lower``."""

    @property
    def is_confirmed(self) -> bool:
        """Whether ``lower`` holds in the full equations."""
        return not (self.signals and self.signals[-1].replay)

    @property
    def tones(self) -> Tones | None:
        """What the worst signal is made of, where its engine says."""
        return self.signals[-1].tones if self.signals else None

    def without_models(self) -> "WorstCase":
        """Fit to be kept or sent: its signals no longer hold on to the engine."""
        return replace(self, signals=(Signal(np.empty(0), tones=self.tones),))

    def confirmed(self) -> "WorstCase":
        """With what its signal does in the full equations."""
        if self.is_confirmed:
            return self
        signal = self.signals[-1].confirmed()
        lower = signal.damage(self.left)
        return replace(self, lower=lower, upper=max(self.upper, lower), signals=(*self.signals[:-1], signal))


class Solution(NamedTuple):
    """A set of monitors with its proven bounds."""

    worst: WorstCase
    lower: float
    """No set that could be chosen does better."""
    notices: tuple[Note, ...] = ()
    """What the reader should know of how the set was chosen."""
    signals: tuple[Signal, ...] = ()
    """Those that the search has met, from which another search can start."""


class Loss(NamedTuple):
    """An attack's bounds against the monitors that are left after the worst loss."""

    bounds: Bounds
    left: tuple[int, ...]


def worst_loss(
    attack: Attack, monitors: Sequence[int], lost: int, tolerance: float, stop: Callable[[], bool], **limits: float
) -> Loss:
    """As :meth:`Attack.bound`, but for the worst way to take ``lost`` monitors away."""
    ways = remainders(monitors, lost)
    if len(ways) > 1:
        ways.sort(key=attack.known_lower, reverse=True)
    worst, upper = None, 0.0
    for left in ways:
        bounds = attack.bound(left, tolerance, **limits)
        upper = max(upper, bounds.upper)
        if worst is None or bounds.lower > worst.bounds.lower:
            worst = Loss(bounds, left)
        if left != ways[-1] and (bounds.lower >= limits.get("upper_cutoff", np.inf) or stop()):
            upper = np.inf
            break
        limits["lower_cutoff"] = max(limits.get("lower_cutoff", 0), bounds.lower)
    assert worst is not None
    return Loss(worst.bounds._replace(upper=upper), worst.left)


class Batch(NamedTuple):
    """Cases for one worker to bound. Those below ``level`` or above ``upper_cutoff`` need not be bounded any closer."""

    scenarios: list[AttackScenario]
    monitors: tuple[int, ...]
    lost: int
    level: float
    tolerance: float
    upper_cutoff: float = np.inf


def worst_of_batch(engine: Engine, batch: Batch) -> WorstCase:
    """Only the worst of the cases is bounded closely."""
    worst, upper = WorstCase(batch.monitors), 0.0
    for case in batch.scenarios:
        if worst.scenario and time_is_up():
            return worst
        attack = engine.attack(case, batch.monitors)
        bounds, left = worst_loss(
            attack, batch.monitors, batch.lost, batch.tolerance, time_is_up, lower_cutoff=worst.lower
        )
        upper = max(upper, bounds.upper)
        if worst.scenario is None or bounds.lower > worst.lower:
            worst = WorstCase(batch.monitors, bounds.lower, np.inf, case, left, (bounds.signal,)).without_models()
    return replace(worst, upper=upper)


def bound_batch(engine: Engine, batch: Batch) -> list[tuple[float, float]]:
    """A lower and an upper bound for each case."""
    results, limits = [], {"lower_cutoff": batch.level, "upper_cutoff": batch.upper_cutoff}
    for scenario in batch.scenarios:
        if time_is_up():
            results.append((0.0, np.inf))
            continue
        bounds = worst_loss(
            engine.attack(scenario, batch.monitors), batch.monitors, batch.lost, batch.tolerance, time_is_up, **limits
        )[0]
        results.append((bounds.lower, bounds.upper))
    return results


ROUGH = 1 / 8
"""The share of the user's tolerance for a set that may be dropped again."""

ALL_LISTED = 24
"""With no more cases than this, all are listed from the start."""

PROBED, RANKED = 4, 8
"""How many listed cases a probe tries, and how many cases a hunt takes from the ranking at a time."""

CLEARLY = 1.05
"""A probe ends with a signal that refutes a set by this factor. One that barely does would refute few others."""

MANY_TESTS = 1000
"""More than any case takes, but still a quick look, which proves no upper bound."""

CLOSE = 0.85
"""A hunt looks for new signals in the cases whose known ones come this close to the worst."""

FEWEST_GLANCED, GLANCED_AMONG, MOST_GLANCES, NEWS = 60, 2000, 8, 1.02
"""A glance pays from so many attack sets. It tries a few of the highest, and keeps those signals that
beat the known ones by this factor."""

LEADERS = 12
"""The neighbourhoods that come first in a ranking."""

MOST_STATES_GLANCED = 16
"""With more, the scores of all cost more than a probe."""

NEIGHBOURHOOD = 0.25
"""A case is passed over where another's signal is this loud, beside that one's own bus. It would ask for the same."""


def apart_from(
    signal: Signal, scenario: AttackScenario, pending: np.ndarray, scenarios: AttackScenarios, level: float
) -> np.ndarray:
    """The pending cases that attack some bus outside the neighbourhood where this case's signal rings at a level."""
    use = signal.use[:-1]
    near = use > max(1 / level, NEIGHBOURHOOD * use[list(scenario.attacked)].max())
    return pending[~near[scenarios.sets[pending % len(scenarios.sets)]].all(axis=1)]


class Strategy(NamedTuple):
    """How the search makes the best use of an engine. It changes the time that a proof takes, and never its result."""

    in_bulk: bool
    """Whether the engine's scores come so close, and an attack so cheap, that many can refute a set at a time."""
    always_screens: bool
    """Whether the engine's cheap bounds save time on any grid, and not only where most attacks look harmless."""


ONE_CUT_AT_A_TIME = Strategy(in_bulk=False, always_screens=False)
CUTS_IN_BULK = Strategy(in_bulk=True, always_screens=True)


class Separation:
    """Finds lower bounds on the impact against a set of monitors."""

    def __init__(
        self, engine: Engine, scenarios: AttackScenarios, lost: int, tolerance: float, strategy: Strategy
    ) -> None:
        self.strategy = strategy
        self.engine, self.scenarios, self.lost, self.tolerance = engine, scenarios, lost, tolerance
        self._attacks: dict[int, Attack] = {}
        self._scored: tuple[tuple[int, ...], np.ndarray] | None = None
        if len(scenarios) <= ALL_LISTED:
            self.add(range(len(scenarios)))

    def __len__(self) -> int:
        return len(self._attacks)

    def __contains__(self, number: int) -> bool:
        return number in self._attacks

    def add(self, numbers: Iterable[int]) -> list[int]:
        """List these cases, and return the new ones. Once the time is up, one in all is enough."""
        new = []
        for number in numbers:
            if number not in self._attacks and not (self._attacks and time_is_up()):
                self._attacks[number] = self.engine.attack(self.scenarios[number])
                new.append(number)
        return new

    def worst_first(self, monitors: tuple[int, ...]) -> list[int]:
        """The listed cases, by the damage of their best known signal."""
        return sorted(self._attacks, key=lambda number: -self._attacks[number].known_lower(monitors, self.lost))

    def bound(self, worst: WorstCase, number: int, share: float, **limits: float) -> tuple[WorstCase, Loss]:
        """Bound one listed case to a share of the tolerance. It becomes the worst case if it is worse."""
        loss = worst_loss(
            self._attacks[number], worst.monitors, self.lost, share * self.tolerance, time_is_up, **limits
        )
        if worst.scenario is None or loss.bounds.lower > worst.lower:
            scenario = self.scenarios[number]
            earlier = worst.signals[:-1] if scenario == worst.scenario else worst.signals
            signals = (*earlier, loss.bounds.signal)
            worst = replace(worst, lower=loss.bounds.lower, scenario=scenario, left=loss.left, signals=signals)
        return worst, loss

    def glance(self, monitors: tuple[int, ...], known: float, stop: Callable[[], bool]) -> list[Signal]:
        """Quick signals from all over the grid that do clearly more than a ``known`` damage."""
        scenarios, signals = self.scenarios, []
        if len(scenarios.sets) < FEWEST_GLANCED or scenarios.n_conditions > MOST_STATES_GLANCED:
            return []
        scores = self.scores(monitors, stop)
        pending = np.argsort(-scores, kind="stable")[:GLANCED_AMONG]
        pending = pending[scores[pending] > max(known, scores.max() / 2)]
        for _ in range(MOST_GLANCES):
            if not len(pending) or stop():
                break
            scenario, pending = scenarios[pending[0]], pending[1:]
            signal = self.engine.quick_signal(scenario, monitors, self.lost)
            if signal and (damage := signal.damage(monitors, self.lost)) > NEWS * known:
                signals.append(signal)
                pending = apart_from(signal, scenario, pending, scenarios, damage)
        return signals

    def probe(self, monitors: tuple[int, ...], upper_cutoff: float, stop: Callable[[], bool]) -> WorstCase:
        """A quick look at the listed cases that seem worst. It ends once the damage is ``upper_cutoff``."""
        if not self._attacks:
            return self.hunt(monitors, upper_cutoff, stop)
        worst, found = self._mix(WorstCase(monitors), self.worst_first(monitors)[:PROBED], CLEARLY * upper_cutoff)
        if worst.lower < upper_cutoff:
            worst = self.bound(worst, max(found, key=found.__getitem__), ROUGH, upper_cutoff=upper_cutoff, tests=1)[0]
        return worst

    def hunt(self, monitors: tuple[int, ...], upper_cutoff: float, stop: Callable[[], bool]) -> WorstCase:
        """A closer look at every listed case, and at the next cases of the ranking for as long as one is worse."""
        worst = self._examine(WorstCase(monitors), self.worst_first(monitors), upper_cutoff)
        if worst.lower >= upper_cutoff or len(self) == len(self.scenarios):
            return worst
        order = self.rank(monitors, stop)
        for start in range(0, len(order), RANKED):
            before = worst
            worst = self._examine(worst, self.add(order[start : start + RANKED].tolist()), upper_cutoff)
            if worst.scenario == before.scenario or worst.lower >= upper_cutoff or stop():
                break
        return worst

    def _mix(
        self, worst: WorstCase, numbers: list[int], upper_cutoff: float = np.inf
    ) -> tuple[WorstCase, dict[int, float]]:
        """The damage of each case's best mix of signals, with no new eigenvalues."""
        found = {}
        for number in numbers:
            worst, loss = self.bound(worst, number, ROUGH, lower_cutoff=worst.lower, upper_cutoff=upper_cutoff, tests=0)
            found[number] = loss.bounds.lower
            if worst.lower >= upper_cutoff or time_is_up():
                break
        return worst, found

    def _examine(self, worst: WorstCase, numbers: list[int], upper_cutoff: float) -> WorstCase:
        worst, found = self._mix(worst, numbers)
        for place, number in enumerate(sorted(found, key=found.__getitem__, reverse=True)[:PROBED]):
            if worst.lower >= upper_cutoff or found[number] < CLOSE * worst.lower or time_is_up():
                break
            limits = {"lower_cutoff": worst.lower, "upper_cutoff": upper_cutoff, "tests": 1 if place else MANY_TESTS}
            worst = self.bound(worst, number, ROUGH, **limits)[0]
        return worst

    def rank(self, monitors: tuple[int, ...], stop: Callable[[], bool]) -> np.ndarray:
        """All cases, those that look worst first. Neighbours do much alike, so at the top one stands for them all."""
        order, leaders = np.argsort(-self.scores(monitors, stop), kind="stable"), list[int]()
        pending = order[:GLANCED_AMONG] if len(self.scenarios.sets) >= FEWEST_GLANCED else order[:0]
        while len(pending) and len(leaders) < LEADERS and not stop():
            leaders.append(number := int(pending[0]))
            if (signal := self.engine.quick_signal(scenario := self.scenarios[number], monitors, self.lost)) is None:
                return order
            pending = apart_from(signal, scenario, pending[1:], self.scenarios, signal.damage(monitors, self.lost))
        ahead = list(dict.fromkeys([*order[: RANKED // 2].tolist(), *leaders]))
        return np.r_[ahead, order[~np.isin(order, ahead)]].astype(int)

    def scores(self, monitors: tuple[int, ...], stop: Callable[[], bool]) -> np.ndarray:
        """The engine's guess at every case's impact."""
        if self._scored is None or self._scored[0] != monitors:
            scores = np.zeros((self.scenarios.n_conditions, len(self.scenarios.sets)))
            for condition in range(len(scores)):
                if not (condition and stop()):
                    scores[condition] = self.engine.scores(self.scenarios, condition, monitors, self.lost)
            self._scored = monitors, scores.ravel()
        return self._scored[1]


MOST_SIGNALS, MOST_LOOKS = 100, 150


def sweep(separation: Separation, monitors: tuple[int, ...], level: float, upper_cutoff: float) -> WorstCase:
    """Signals that do at least ``level``, from all over the grid. Unless one does ``upper_cutoff``, look closer too."""
    engine, scenarios = separation.engine, separation.scenarios
    scores = separation.scores(monitors, time_is_up)
    order = np.argsort(-scores, kind="stable")
    worst, signals = WorstCase(monitors), {}

    def look(number: int, tests: int) -> None:
        nonlocal worst
        limits = {
            "lower_cutoff": min(worst.lower, level),
            "upper_cutoff": upper_cutoff if tests else level,
            "tests": tests,
        }
        attack = engine.attack(scenarios[number])
        bounds, left = worst_loss(attack, monitors, separation.lost, ROUGH * separation.tolerance, time_is_up, **limits)
        if bounds.lower >= level:
            signals[number] = bounds.signal
        if worst.scenario is None or bounds.lower > worst.lower:
            worst = WorstCase(monitors, bounds.lower, np.inf, scenarios[number], left, (bounds.signal,))

    pending = order[scores[order] >= level]
    for _ in range(MOST_LOOKS):
        if not len(pending) or len(signals) >= MOST_SIGNALS or (worst.scenario and time_is_up()):
            break
        number, pending = int(pending[0]), pending[1:]
        look(number, 0)
        if number in signals:
            pending = apart_from(signals[number], scenarios[number], pending, scenarios, level)

    listed = separation.worst_first(monitors)[:PROBED]
    for number in dict.fromkeys([*listed, *order[:MOST_LOOKS].tolist()]):
        unlikely = number not in listed and scores[number] < CLOSE * worst.lower
        if worst.scenario and (worst.lower >= upper_cutoff or unlikely or time_is_up()):
            break
        look(number, MANY_TESTS)
    others = [signal for signal in signals.values() if signal is not worst.signals[0]]
    return replace(worst, signals=(*others, *worst.signals))

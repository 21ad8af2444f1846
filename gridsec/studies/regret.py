"""The searches of a sensitivity study: the best buses under one variation, and the robust buses across them all.

:mod:`gridsec.studies.sensitivity` defines the regret. The robust buses are those whose largest regret is the least.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsec.impact.conditions import JointEngine, Member
from gridsec.impact.engine import Signal
from gridsec.numbering import Numbering
from gridsec.problem.problem import Problem
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.workers import Workers
from gridsec.search.feasible import FeasibleSet
from gridsec.search.search import Search
from gridsec.studies.datasets import gaps
from gridsec.studies.variations import Variation

LARGE_REGRET = 0.1
"""Past this regret, the robust buses are worth a search of their own."""

ROBUST_TOLERANCE = 0.01
"""The tolerance on the robust buses' regret. The variations themselves are far less sure."""

ADDED_AT_A_TIME = 3
"""How many variations join the search for the robust buses at a time."""

KEPT_SIGNALS = 200
"""How many signals of each variation's own search are kept, for the robust search to start from."""


# The optimum under one variation.


class Shared(NamedTuple):
    """What is the same under every variation. Each worker gets it once."""

    feasible: FeasibleSet
    n_attacked: int


class Task(NamedTuple):
    """The problem of one variation, and the buses to judge there, if any."""

    problem: Problem
    monitors: tuple[int, ...] | None


class Optimum(NamedTuple):
    """The best buses under one variation, with their impact and that of the base case's buses."""

    monitors: tuple[int, ...]
    impact: float
    base_impact: float
    reduced: bool
    signals: list[Signal]
    """Some that the search has met, and that hold in the full equations."""

    @property
    def regret(self) -> float:
        return float(gaps(np.array(self.base_impact), self.impact))


class SolvedVariation(NamedTuple):
    """A variation that has an answer. The first row of a study is the base case."""

    variation: Variation
    problem: Problem
    optimum: Optimum


def find_optimum(shared: Shared, task: Task, executor: Any = None) -> Optimum:
    """Return the best buses under one variation. If the task's own buses tie with them, those are returned."""
    problem = task.problem
    with problem.search(shared.n_attacked, executor=executor) as search:
        judged = None if task.monitors is None else search.evaluate(task.monitors).worst
        best = search.best(shared.feasible, judged if judged and judged.upper < np.inf else None)
    monitors = best.worst.monitors
    impact = best.worst.upper
    base_impact = (judged or best.worst).upper
    is_tie = base_impact <= max(impact, best.lower * (1 + problem.scenario.tolerance))
    if task.monitors is not None and is_tie:  # a tie is no reason to move
        monitors = task.monitors
        impact = base_impact
    return Optimum(monitors, float(impact), float(base_impact), problem.reduced, _without_engine(best.signals))


def _without_engine(signals: Iterable[Signal]) -> list[Signal]:
    """Return the latest of the signals that no longer need their engine."""
    return [Signal(signal.use) for signal in signals if not signal.replay][-KEPT_SIGNALS:]


# The robust buses.


class RobustBuses(NamedTuple):
    """The buses whose largest regret is the least, with their impact under each variation."""

    monitors: tuple[int, ...]
    impacts: np.ndarray
    in_time: bool = True
    """False if the time ran out. The buses are then the base case's."""


class _Evaluation(NamedTuple):
    impact: float
    signals: list[Signal]


def _proved_impact(shared: Shared, task: Task) -> _Evaluation:
    with task.problem.search(shared.n_attacked) as search:
        worst = search.evaluate(task.monitors or ()).worst
    return _Evaluation(float(worst.upper), _without_engine(worst.signals))


def _estimated_impact(shared: Shared, task: Task) -> _Evaluation:
    """Return the impact of the worst attack that a quick search finds."""
    with task.problem.search(shared.n_attacked) as search:
        worst = search.estimate(task.monitors or ()).confirmed()
    return _Evaluation(worst.lower, _without_engine(worst.signals))


class RobustSearch:
    """Constraint generation over the variations, which it numbers as the rows.

    A few variations decide. So the search starts with those of the largest regret, and takes in more until its buses
    hold under all. The others count only through the signals that are known of them.
    """

    def __init__(
        self, rows: list[SolvedVariation], shared: Shared, workers: Workers, executor: Any, deadline: Deadline
    ) -> None:
        self._rows = rows
        self._shared = shared
        self._workers = workers
        self._executor = executor
        self._deadline = deadline
        self._optima = np.array([row.optimum.impact for row in rows])
        self._has_regret = (self._optima > 0) & (self._optima < np.inf)
        self._deciding = [0]
        self._accepted_regret = LARGE_REGRET
        """After the first round, this is a regret that no buses stay clearly below."""
        self._signals: list[Signal] = []

    def run(self) -> RobustBuses:
        """Return the robust buses. They are the base case's unless others do clearly better."""
        base = RobustBuses(self._rows[0].optimum.monitors, np.array([row.optimum.base_impact for row in self._rows]))
        if not (self._has_regret[0] and self._violated(base.impacts)):
            return base
        for number, row in enumerate(self._rows):
            self._learn(number, row.optimum.signals)
        monitors = base.monitors
        impacts = base.impacts
        every_row = range(len(self._rows))
        while violated := self._violated(impacts):
            self._deciding += violated
            if not self._deadline.expired():
                monitors = self._least_regret(monitors)
            if not self._deadline.expired() and self._is_as_good_as_any(base.impacts):
                return base
            others = [number for number in every_row if number not in self._deciding]
            impacts = self._impacts(monitors, others, _estimated_impact)
            if not self._violated(impacts):
                impacts = self._impacts(monitors, every_row, _proved_impact)
            if self._deadline.expired():
                return base._replace(in_time=False)
        return RobustBuses(monitors, np.maximum(impacts, self._optima))

    def _regrets(self, impacts: np.ndarray) -> np.ndarray:
        return np.divide(impacts, self._optima, out=np.ones(len(impacts)), where=self._has_regret) - 1

    def _violated(self, impacts: np.ndarray) -> list[int]:
        """Return the few variations outside the search under which these impacts have the most regret, if too much."""
        regrets = self._regrets(impacts)
        outside = [number for number in np.argsort(-regrets).tolist() if number not in self._deciding]
        return [number for number in outside if regrets[number] > self._accepted_regret][:ADDED_AT_A_TIME]

    def _is_as_good_as_any(self, impacts: np.ndarray) -> bool:
        return bool((1 + self._accepted_regret) * (1 + ROBUST_TOLERANCE / 2) > 1 + self._regrets(impacts).max())

    def _learn(self, number: int, signals: list[Signal]) -> None:
        """Keep a variation's signals, scaled so that their damage counts over that variation's optimum."""
        if self._has_regret[number]:
            self._signals += [Signal(signal.use * self._optima[number]) for signal in signals]

    def _impacts(
        self, monitors: tuple[int, ...], numbers: Sequence[int], evaluate: Callable[[Shared, Task], _Evaluation]
    ) -> np.ndarray:
        """Return the monitors' impact under these variations, and the optimum under the others."""
        impacts = self._optima.copy()
        tasks = [Task(self._rows[number].problem, monitors) for number in numbers]
        for number, found in zip(numbers, self._workers.map(evaluate, tasks, self._deadline), strict=False):
            impacts[number] = found.impact
            self._learn(number, found.signals)
        return impacts

    @cached_property
    def _joint_engine(self) -> JointEngine:
        """All variations as one engine, in which each one's impact counts over its optimum."""
        sizes = self._rows[0].problem.grid.sizes
        same = Numbering.same(sizes["bus"], sizes["branch"])
        scales = 1 / np.where(self._has_regret, self._optima, 1.0)
        members = [Member(row.problem.engine, same, scale) for row, scale in zip(self._rows, scales, strict=True)]
        return JointEngine(members)

    def _least_regret(self, start: tuple[int, ...]) -> tuple[int, ...]:
        """Return the best buses across the deciding variations, and accept the regret that is proved for those."""
        problem = self._rows[0].problem
        tolerance = max(problem.scenario.tolerance, ROBUST_TOLERANCE / 2)
        feasible = self._shared.feasible
        feasible = replace(feasible, start=np.flatnonzero(np.isin(feasible.candidates, start)).tolist())
        with Search(
            self._joint_engine.among(tuple(self._deciding)),
            problem.attackable,
            self._shared.n_attacked,
            problem.scenario.lost_monitors,
            tolerance,
            problem.sensor.strategy,
            problem.network.ends,
            executor=self._executor,
            deadline=self._deadline,
        ) as search:
            best = search.best(feasible, signals=self._signals)
        self._signals = list(best.signals)
        self._accepted_regret = best.lower * (1 + 2 * tolerance) - 1
        return best.worst.monitors

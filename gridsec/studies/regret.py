"""The optimum under each variation, and the buses that do best across them all."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.conditions import JointEngine, Member
from gridsec.impact.engine import Signal
from gridsec.numbering import Numbering
from gridsec.problem.problem import Problem
from gridsec.runtime.deadline import Deadline
from gridsec.runtime.workers import Workers
from gridsec.search.feasible import FeasibleSet
from gridsec.search.search import Search
from gridsec.studies.datasets import gaps

TODAY = "today"

LARGE_REGRET = 0.1
"""Past this, the buses that do best across all variations are worth a search of their own."""

TAKEN_IN = 3
"""The variations that join that search at a time."""

KEPT_SIGNALS = 200
"""Of each variation's own search, for that one to start from."""

ROBUST_TOLERANCE = 0.01
"""That of their regret. The variations themselves are far less sure."""


class Row(NamedTuple):
    """The optimum under one variation, and the impact of today's buses there."""

    monitors: tuple[int, ...]
    impact: float
    impact_today: float
    reduced: bool
    signals: list[Signal]
    """Some that the search has met, and that hold in the full equations."""

    @property
    def regret(self) -> float:
        return float(gaps(np.array(self.impact_today), self.impact))


class Task(NamedTuple):
    """One variation, and the buses to judge there."""

    problem: Problem
    monitors: tuple[int, ...] | None


def optimum(shared: tuple[FeasibleSet, int], task: Task, executor: Any = None) -> Row:
    (feasible, n_attacked), (problem, today) = shared, task
    with problem.search(n_attacked, executor=executor) as search:
        start = None if today is None else search.evaluate(today).worst
        best = search.best(feasible, start if start and start.upper < np.inf else None)
    monitors, impact, impact_today = best.worst.monitors, best.worst.upper, (start or best.worst).upper
    if today is not None and impact_today <= max(impact, best.lower * (1 + problem.scenario.tolerance)):
        monitors, impact = today, impact_today  # a tie is no reason to move
    return Row(monitors, float(impact), float(impact_today), problem.reduced, _lasting(best.signals))


def _lasting(signals: Iterable[Signal]) -> list[Signal]:
    """The latest of those that need their engine no more."""
    return [Signal(signal.use) for signal in signals if not signal.replay][-KEPT_SIGNALS:]


def optimum_or_reason(shared: tuple[FeasibleSet, int], task: Task) -> Row | str:
    try:
        return optimum(shared, task)
    except GridsecError as reason:  # today's question has an answer, so this is the variation's own doing
        return str(reason)


def _impact(shared: tuple[FeasibleSet, int], task: Task) -> tuple[float, list[Signal]]:
    with task.problem.search(shared[1]) as search:
        worst = search.evaluate(task.monitors or ()).worst
    return float(worst.upper), _lasting(worst.signals)


def _seeming_impact(shared: tuple[FeasibleSet, int], task: Task) -> tuple[float, list[Signal]]:
    """That of the worst attack that a quick search finds."""
    with task.problem.search(shared[1]) as search:
        worst = search.estimate(task.monitors or ()).confirmed()
    return worst.lower, _lasting(worst.signals)


def robust_buses(
    questions: dict[str, Problem],
    rows: dict[str, Row],
    shared: tuple[FeasibleSet, int],
    workers: Workers,
    executor: Any,
    deadline: Deadline,
) -> tuple[tuple[int, ...], np.ndarray, bool]:
    """The buses whose largest regret is the least, their impact under each variation, and whether the time sufficed.

    A few variations decide. So the search starts with the worst, and takes in more until its buses hold under all.
    The others count only through the signals that are known of them.
    """
    names, least = list(rows), np.array([row.impact for row in rows.values()])
    today = monitors, impacts = rows[TODAY].monitors, np.array([row.impact_today for row in rows.values()])
    counted, deciding, proved = (least > 0) & (least < np.inf), [0], LARGE_REGRET
    signals: list[Signal] = []

    def regrets(impacts: np.ndarray) -> np.ndarray:
        return np.divide(impacts, least, out=np.ones(len(least)), where=counted) - 1

    def overlooked(impacts: np.ndarray) -> list[int]:
        order = np.argsort(-(regret := regrets(impacts))).tolist()
        return [i for i in order if regret[i] > proved and i not in deciding][:TAKEN_IN]

    def learn(i: int, found: list[Signal]) -> None:
        signals.extend(Signal(each.use * least[i]) for each in found if counted[i])

    def look_at(asked: list[int], look: Callable[..., tuple[float, list[Signal]]]) -> np.ndarray:
        impacts, tasks = least.copy(), [Task(questions[names[i]], monitors) for i in asked]
        for i, (impact, found) in zip(asked, workers.map(look, tasks, deadline), strict=False):
            impacts[i] = impact
            learn(i, found)
        return impacts

    if not (counted[0] and overlooked(impacts)):
        return *today, True
    for i, row in enumerate(rows.values()):
        learn(i, row.signals)
    joint = _joint([questions[name] for name in names], np.where(counted, least, 1.0))
    while worse := overlooked(impacts):
        deciding += worse
        if not deadline.expired():
            engine = joint.among(tuple(deciding))
            monitors, proved = _least_regret(questions[TODAY], engine, monitors, signals, shared, executor, deadline)
        if not deadline.expired() and (1 + proved) * (1 + ROBUST_TOLERANCE / 2) > 1 + regrets(today[1]).max():
            return *today, True
        impacts = look_at([i for i in range(len(names)) if i not in deciding], _seeming_impact)
        if not overlooked(impacts):
            impacts = look_at(list(range(len(names))), _impact)
        if deadline.expired():
            return *today, False
    return monitors, np.maximum(impacts, least), True


def _joint(questions: list[Problem], optima: np.ndarray) -> JointEngine:
    """All as one, with each impact over its optimum."""
    same = Numbering.same(questions[0].grid.sizes["bus"], questions[0].grid.sizes["branch"])
    return JointEngine([Member(each.engine, same, 1 / least) for each, least in zip(questions, optima, strict=True)])


def _least_regret(
    problem: Problem,
    engine: JointEngine,
    start: tuple[int, ...],
    signals: list[Signal],
    shared: tuple[FeasibleSet, int],
    executor: Any,
    deadline: Deadline,
) -> tuple[tuple[int, ...], float]:
    """The best buses across an engine's variations, and a regret that none stay clearly below."""
    (feasible, n_attacked), lost = shared, problem.scenario.lost_monitors
    tolerance = max(problem.scenario.tolerance, ROBUST_TOLERANCE / 2)
    feasible = replace(feasible, start=np.flatnonzero(np.isin(feasible.candidates, start)).tolist())
    with Search(
        engine,
        problem.attackable,
        n_attacked,
        lost,
        tolerance,
        problem.sensor.strategy,
        executor=executor,
        deadline=deadline,
    ) as search:
        best = search.best(feasible, signals=signals)
    signals[:] = best.signals
    return best.worst.monitors, best.lower * (1 + 2 * tolerance) - 1

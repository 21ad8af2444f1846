"""The optimum under each variation, and the buses that do best across them all."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.joint import JointEngine, Member
from gridsec.numbering import Numbering
from gridsec.question.question import Question
from gridsec.runtime.clock import Clock
from gridsec.runtime.memory import free_earlier_work
from gridsec.runtime.workers import Workers
from gridsec.search.choice import Choice
from gridsec.search.search import Search
from gridsec.studies.scoring import gaps

TODAY = "today"

LARGE_REGRET = 0.1
"""Past this, the buses that do best across all variations are worth a search of their own."""

TAKEN_IN = 3
"""The variations that join that search at a time."""

ROBUST_TOLERANCE = 0.01
"""That of their regret. The variations themselves are far less sure."""


class Row(NamedTuple):
    """The optimum under one variation, and the impact of today's buses there."""

    monitors: tuple[int, ...]
    impact: float
    impact_today: float
    reduced: bool

    @property
    def regret(self) -> float:
        return float(gaps(np.array(self.impact_today), self.impact))


class Task(NamedTuple):
    """One variation, and the buses to judge there."""

    question: Question
    monitors: tuple[int, ...] | None


def optimum(shared: tuple[Choice, int], task: Task, executor: Any = None) -> Row:
    (choice, n_attacked), (question, today) = shared, task
    free_earlier_work()
    with question.search(n_attacked, executor=executor) as search:
        start = None if today is None else search.evaluate(today).worst
        best = search.best(choice, start if start and start.upper < np.inf else None)
    monitors, impact, impact_today = best.worst.monitors, best.worst.upper, (start or best.worst).upper
    if today is not None and impact_today <= max(impact, best.lower * (1 + question.scenario.tolerance)):
        monitors, impact = today, impact_today  # a tie is no reason to move
    return Row(monitors, float(impact), float(impact_today), question.reduced)


def optimum_or_reason(shared: tuple[Choice, int], task: Task) -> Row | str:
    try:
        return optimum(shared, task)
    except GridsecError as reason:  # today's question has an answer, so this is the variation's own doing
        return str(reason)


def _impact(shared: tuple[Choice, int], task: Task) -> float:
    free_earlier_work()
    with task.question.search(shared[1]) as search:
        return float(search.evaluate(task.monitors or ()).worst.upper)


def _seeming_impact(shared: tuple[Choice, int], task: Task) -> float:
    """That of the worst attack that a quick search finds."""
    free_earlier_work()
    with task.question.search(shared[1]) as search:
        prover, monitors = search.prover(), task.monitors or ()
        return (prover.unwatched(monitors) or prover.shortlist.hunt(monitors, np.inf, lambda: False)).lower


def robust_buses(
    questions: dict[str, Question],
    rows: dict[str, Row],
    shared: tuple[Choice, int],
    workers: Workers,
    executor: Any,
    clock: Clock,
) -> tuple[tuple[int, ...], np.ndarray, bool]:
    """The buses whose largest regret is the least, their impact under each variation, and whether the time sufficed.

    A few variations decide. So the search starts with the worst, and takes in more until its buses hold under all.
    """
    names, least = list(rows), np.array([row.impact for row in rows.values()])
    today = monitors, impacts = rows[TODAY].monitors, np.array([row.impact_today for row in rows.values()])
    counted, deciding, proved = (least > 0) & (least < np.inf), [TODAY], LARGE_REGRET

    def regrets(impacts: np.ndarray) -> np.ndarray:
        return np.divide(impacts, least, out=np.ones(len(least)), where=counted) - 1

    def overlooked(impacts: np.ndarray) -> list[str]:
        order = np.argsort(-(regret := regrets(impacts)))
        return [names[i] for i in order if regret[i] > proved and names[i] not in deciding][:TAKEN_IN]

    while counted[0] and (worse := overlooked(impacts)):
        deciding += worse
        optima = [(questions[name], rows[name].impact) for name in deciding]
        if not clock.expired():
            monitors, proved = _least_regret(optima, monitors, shared, executor, clock)
        if not clock.expired() and (1 + proved) * (1 + ROBUST_TOLERANCE / 2) > 1 + regrets(today[1]).max():
            return *today, True
        for look in (_seeming_impact, _impact):
            impacts = np.array(list(workers.map(look, [Task(questions[n], monitors) for n in names], clock.expired)))
            if clock.expired():
                return *today, False
            if overlooked(impacts):
                break
    return monitors, np.maximum(impacts, least), True


def _least_regret(
    variations: list[tuple[Question, float]],
    start: tuple[int, ...],
    shared: tuple[Choice, int],
    executor: Any,
    clock: Clock,
) -> tuple[tuple[int, ...], float]:
    """For questions with their optima: the best buses across them, and a regret that none stay clearly below."""
    question, (choice, n_attacked) = variations[0][0], shared
    same = Numbering.same(question.grid.sizes["bus"], question.grid.sizes["branch"])
    engine = JointEngine([Member(each.engine, same, scale=1 / least) for each, least in variations])
    tolerance = max(question.scenario.tolerance, ROBUST_TOLERANCE / 2)
    lost = question.scenario.lost_monitors
    free_earlier_work()
    with Search(engine, question.attackable, n_attacked, lost, tolerance, executor=executor, clock=clock) as search:
        best = search.best(replace(choice, start=np.flatnonzero(np.isin(choice.candidates, start)).tolist()))
    return best.worst.monitors, best.lower * (1 + 2 * tolerance) - 1

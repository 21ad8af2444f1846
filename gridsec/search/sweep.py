"""Many signals at a time against one set of monitors, for an engine that ranks its cases closely."""

from dataclasses import replace

import numpy as np

from gridsec.search.batch import worst_loss
from gridsec.search.shortlist import CLOSE, MANY_TESTS, PROBED, ROUGH, Shortlist, apart_from
from gridsec.search.solution import WorstCase

MOST_SIGNALS, MOST_LOOKS = 100, 150


def sweep(shortlist: Shortlist, monitors: tuple[int, ...], level: float, too_much: float) -> WorstCase:
    """Signals that do at least ``level``, from all over the grid. Unless one does ``too_much``, look closer too."""
    engine, cases = shortlist.engine, shortlist.cases
    scores = shortlist.scores(monitors, engine.stop)
    order = np.argsort(-scores, kind="stable")
    worst, signals = WorstCase(monitors), {}

    def look(number: int, tests: int) -> None:
        nonlocal worst
        limits = {"enough": min(worst.lower, level), "too_much": too_much if tests else level, "tests": tests}
        attack = engine.attack(cases[number])
        bounds, left = worst_loss(attack, monitors, shortlist.lost, ROUGH * shortlist.tolerance, engine.stop, **limits)
        if bounds.lower >= level:
            signals[number] = bounds.signal
        if worst.case is None or bounds.lower > worst.lower:
            worst = WorstCase(monitors, bounds.lower, np.inf, cases[number], left, (bounds.signal,))

    pending = order[scores[order] >= level]
    for _ in range(MOST_LOOKS):
        if not len(pending) or len(signals) >= MOST_SIGNALS or (worst.case and engine.stop()):
            break
        number, pending = int(pending[0]), pending[1:]
        look(number, 0)
        if number in signals:
            pending = apart_from(signals[number], cases[number], pending, cases, level)

    listed = shortlist.worst_first(monitors)[:PROBED]
    for number in dict.fromkeys([*listed, *order[:MOST_LOOKS].tolist()]):
        unlikely = number not in listed and scores[number] < CLOSE * worst.lower
        if worst.case and (worst.lower >= too_much or unlikely or engine.stop()):
            break
        look(number, MANY_TESTS)
    others = [signal for signal in signals.values() if signal is not worst.signals[0]]
    return replace(worst, signals=(*others, *worst.signals))

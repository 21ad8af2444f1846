"""The worst that a case does to a set of monitors, some of which may be lost."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridsec.impact.cases import Case, remainders
from gridsec.impact.engine import Attack, Bounds, Engine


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
        if left != ways[-1] and (bounds.lower >= limits.get("too_much", np.inf) or stop()):
            upper = np.inf
            break
        limits["enough"] = max(limits.get("enough", 0), bounds.lower)
    assert worst is not None
    return Loss(worst.bounds._replace(upper=upper), worst.left)


class Batch(NamedTuple):
    """Cases for one worker to bound. Those below ``level`` or above ``too_much`` need not be bounded any closer."""

    cases: list[Case]
    monitors: tuple[int, ...]
    lost: int
    level: float
    tolerance: float
    too_much: float = np.inf


def bound_batch(engine: Engine, batch: Batch) -> list[tuple[float, float]]:
    """A lower and an upper bound for each case."""
    results, limits = [], {"enough": batch.level, "too_much": batch.too_much}
    for case in batch.cases:
        if engine.stop():
            results.append((0.0, np.inf))
            continue
        bounds = worst_loss(
            engine.attack(case, batch.monitors), batch.monitors, batch.lost, batch.tolerance, engine.stop, **limits
        )[0]
        results.append((bounds.lower, bounds.upper))
    return results

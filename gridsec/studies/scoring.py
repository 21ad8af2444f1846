"""What the studies share: impacts side by side, and their gaps."""

from collections.abc import Sequence

import numpy as np

from gridsec.errors import GridsecError
from gridsec.search.solution import Solution


class LeftOutError(Exception):
    """A rule cannot be applied to this grid. The message is a clause that says why."""


def impacts_beside(optimum: Solution, solutions: Sequence[Solution], tolerance: float) -> np.ndarray:
    """Each solution's impact, with the optimum's in place of one that ties with it.

    The optimum is proved only to the tolerance, so another set's bound may come out lower by less than that. The
    optimum's figure is then a bound for that set too, and still within the tolerance of its true impact.
    """
    best = optimum.worst
    impacts = np.array([best.upper if o.worst.monitors == best.monitors else o.worst.upper for o in solutions])
    if impacts.min() < optimum.lower * (1 - tolerance):
        raise GridsecError(
            f"a set of monitors has the impact {impacts.min():.6g}, though none was proved to get below "
            f"{optimum.lower:.6g}; this is a fault in gridsec, so please report it with the grid and the arguments"
        )
    return np.maximum(impacts, best.upper)


def gaps(impacts: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """impact / least - 1, which is 0 where both are 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(impacts == least, 0.0, impacts / least - 1)

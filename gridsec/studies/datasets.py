"""Several sets of monitors as the variables of one Dataset.

What the studies share: impacts side by side, and their gaps.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.search.separation import Solution


def bus_variables(buses: Buses, positions: np.ndarray) -> dict[str, Any]:
    """The coordinate ``bus`` and the names, for the buses at these positions."""
    return {
        "bus": ("bus", buses.codec.encode(buses.labels_at(positions))),
        "bus_name": ("bus", np.array(buses.names, dtype=str)[positions]),
    }


def choice_variables(buses: Buses, dim: str, sets: Sequence[Sequence[int]]) -> dict[str, Any]:
    """``monitor`` over ``dim`` and ``bus`` for programs, and the same as the text ``buses`` for readers."""
    texts = [", ".join(map(str, buses.labels_at(chosen))) for chosen in sets]
    return {
        **bus_variables(buses, buses.visible),
        "monitor": ((dim, "bus"), np.array([np.isin(buses.visible, chosen) for chosen in sets])),
        "buses": (dim, np.array(texts, dtype=str)),
    }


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

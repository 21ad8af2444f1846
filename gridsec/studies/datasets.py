"""The parts of a Dataset that several studies share: buses, sets of monitors, and impacts beside the optimum."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.search.separation import Solution


def bus_variables(buses: Buses, positions: np.ndarray) -> dict[str, Any]:
    """Return the coordinate ``bus`` and the names of the buses at these positions."""
    return {
        "bus": ("bus", buses.codec.encode(buses.labels_at(positions))),
        "bus_name": ("bus", np.array(buses.names, dtype=str)[positions]),
    }


def choice_variables(buses: Buses, dim: str, sets: Sequence[Sequence[int]]) -> dict[str, Any]:
    """Return one set of monitors for each entry of ``dim``: as ``monitor`` over ``bus``, and as the text ``buses``."""
    texts = [", ".join(map(str, buses.labels_at(chosen))) for chosen in sets]
    return {
        **bus_variables(buses, buses.visible),
        "monitor": ((dim, "bus"), np.array([np.isin(buses.visible, chosen) for chosen in sets])),
        "buses": (dim, np.array(texts, dtype=str)),
    }


def impacts_beside(optimum: Solution, solutions: Sequence[Solution], tolerance: float) -> np.ndarray:
    """Return each solution's impact, with the optimum's in place of one that ties with it.

    The optimum is proved only to the tolerance, so another set's bound may come out lower by less than that. The
    optimum's figure is then a bound for that set too, and still within the tolerance of its true impact.
    """
    best = optimum.worst
    worst_cases = [solution.worst for solution in solutions]
    impacts = np.array([best.upper if worst.monitors == best.monitors else worst.upper for worst in worst_cases])
    if impacts.min() < optimum.lower * (1 - tolerance):
        raise GridsecError(
            f"a set of monitors has the impact {impacts.min():.6g}, though none was proved to get below "
            f"{optimum.lower:.6g}; this is a fault in gridsec, so please report it with the grid and the arguments"
        )
    return np.maximum(impacts, best.upper)


def gaps(impacts: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """Return impact / least − 1, which is 0 where both are 0 or both are infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(impacts == least, 0.0, impacts / least - 1)

"""Several sets of monitors as the variables of one Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsec.grid.labels import Buses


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

"""Which nodes are joined.

Between the positions in one state of a grid, and those in the union of all its states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def components(ends: np.ndarray, size: int) -> np.ndarray:
    """From the two ends of each link: each node's island, numbered in the order of the islands' first nodes."""
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    return connected_components(links, directed=False)[1]


class Numbering(NamedTuple):
    """Where one state's buses and branches are in the union. It may lack some buses, and fuse others into one node."""

    place: np.ndarray
    """For each bus of the union, its node here, or -1."""
    rows: np.ndarray
    """For each branch here, its row in the union."""

    @classmethod
    def same(cls, n_buses: int, n_branches: int) -> "Numbering":
        """That of a state which is all there is."""
        return cls(np.arange(n_buses), np.arange(n_branches))

    @property
    def origin(self) -> np.ndarray:
        """For each node here, the first bus of the union that is on it."""
        return origin_of(self.place)

    def nodes(self, buses: Sequence[int] | np.ndarray) -> list[int]:
        """Those that these buses of the union are on, each once and in the buses' order."""
        return [node for node in dict.fromkeys(self.place[np.asarray(buses, dtype=int)].tolist()) if node >= 0]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values at the nodes here, over the buses of the union, with 0 at those that this state lacks."""
        return np.append(values, 0)[self.place]


def origin_of(place: np.ndarray) -> np.ndarray:
    """:attr:`Numbering.origin`, for use while the rows are still unknown."""
    nodes, first = np.unique(place, return_index=True)
    return first[nodes >= 0]

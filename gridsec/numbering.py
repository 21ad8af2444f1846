"""How nodes are numbered: by their island, and in one operating condition against the union of all conditions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def components(ends: np.ndarray, size: int) -> np.ndarray:
    """Return the island of each of ``size`` nodes, given the two ends of each link.

    The islands are numbered in the order of their first nodes.
    """
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    return connected_components(links, directed=False)[1]


class Numbering(NamedTuple):
    """Where the nodes and branches of one operating condition are in the union of all conditions.

    A condition may lack some buses of the union, and fuse others into one node.
    """

    place: np.ndarray
    """For each bus of the union, its node in this condition, or -1."""
    rows: np.ndarray
    """For each branch of this condition, its row in the union."""

    @classmethod
    def same(cls, n_buses: int, n_branches: int) -> "Numbering":
        """Return the numbering of an operating condition that is the whole union."""
        return cls(np.arange(n_buses), np.arange(n_branches))

    @property
    def origin(self) -> np.ndarray:
        """For each node of this condition, the first bus of the union that is on it."""
        return origin_of(self.place)

    def nodes(self, buses: Sequence[int] | np.ndarray) -> list[int]:
        """Return the nodes that these buses of the union are on, each once and in the buses' order."""
        nodes = self.place[np.asarray(buses, dtype=int)].tolist()
        return [node for node in dict.fromkeys(nodes) if node >= 0]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return the values of this condition's nodes at the buses of the union, with 0 at a bus that it lacks."""
        return np.append(values, 0)[self.place]  # A place of -1 picks the appended 0.


def origin_of(place: np.ndarray) -> np.ndarray:
    """Return, for each node, the first bus of the union that is on it, from :attr:`Numbering.place` alone."""
    nodes, first = np.unique(place, return_index=True)
    return first[nodes >= 0]

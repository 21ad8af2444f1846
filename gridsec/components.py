"""Which nodes are joined."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def components(ends: np.ndarray, size: int) -> np.ndarray:
    """From the two ends of each link: each node's island, numbered in the order of the islands' first nodes."""
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    return connected_components(links, directed=False)[1]

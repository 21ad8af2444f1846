"""Where things go on the map: a place for every bus.

A point is the complex number x + jy.
"""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

MAX_REFINED = 400
"""Buses of an island up to which all distances are fitted. The work grows with their square."""

RING = 0.026
"""The most that a bus is moved off a point that it shares, over the size of the map."""

PIVOTS = 40
"""How many buses give the first layout, by their distances to the others."""

JITTER = 0.3
"""How far, in branches, each bus is pushed from its first place."""


def usable(given: np.ndarray) -> np.ndarray:
    """Return which coordinates count. Where all are the same point, they are placeholders."""
    known = np.isfinite(given)
    return known & (len(np.unique(given[known])) > 1)


def bus_places(given: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Keep the ``given`` points, and fill in those that are NaN so that joined buses lie near each other."""
    known = usable(given)
    places = np.where(known, given, np.nan)
    links = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(given), len(given)))
    links = ((links + links.T) > 0).astype(float)
    step = _typical_step(places, ends)
    n_islands, island_of = csgraph.connected_components(links)
    unplaced = []
    for island in range(n_islands):
        members = np.flatnonzero(island_of == island)
        if known[members].all():
            continue
        inside = links[members][:, members]
        sketch = step * _sketch(inside)
        if known[members].any():
            places[members] = _pinned(sketch, places[members], inside)
        else:
            unplaced.append((members, sketch))
    _put_in_rows(unplaced, places, gap=1.5 * step)
    return places


def apart(places: np.ndarray) -> np.ndarray:
    """Return the places with buses that share a point, as the levels of a substation often do, on a ring around it."""
    _, point_of, counts = np.unique(places, return_inverse=True, return_counts=True)
    extent = max(np.ptp(places.real), np.ptp(places.imag))
    radius = extent * min(RING, 0.14 / np.sqrt(len(counts)))
    moved = places.copy()
    for shared in np.flatnonzero(counts > 1):
        members = np.flatnonzero(point_of == shared)
        moved[members] += radius * np.exp(2j * np.pi * (np.arange(len(members)) / len(members) - 0.2))
    return moved


def lying_flat(places: np.ndarray) -> np.ndarray:
    """Turn a sketch so that it is wider than tall."""
    centred = places - places.mean()
    long_axis = 0.5 * np.angle(np.sum(centred**2))
    return (centred * np.exp(-1j * long_axis)).round(9)  # or an axis would blow up the noise across a path


def segments_of(nodes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return x and y for each end of each branch, as matplotlib's collections of lines take them."""
    return np.stack([nodes[ends].real, nodes[ends].imag], axis=-1)


def _typical_step(places: np.ndarray, ends: np.ndarray) -> float:
    """Return the usual length of a branch, in the units of the coordinates."""
    known = places[np.isfinite(places)]
    lengths = np.abs(places[ends[:, 0]] - places[ends[:, 1]])
    if (lengths > 0).any():
        return float(np.median(lengths[lengths > 0]))
    return float(np.abs(known - known[0]).max() / np.sqrt(len(places))) if len(known) else 1.0


def _sketch(links: sparse.csr_array) -> np.ndarray:
    """Lay out one island with distances close to the number of hops: pivot MDS, then Kamada and Kawai's fit."""
    n = links.shape[0]
    if n <= 2:
        return np.arange(n, dtype=complex)
    # Each further pivot is the bus that is furthest from all those before.
    rows = [csgraph.shortest_path(links, unweighted=True, indices=0)]
    while len(rows) < min(n, PIVOTS):
        rows.append(csgraph.shortest_path(links, unweighted=True, indices=np.min(rows, axis=0).argmax()))
    squares = np.square(rows).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = _with_unit_branches(vectors[:, :2] * np.sqrt(sizes[:2]) @ [1, 1j], links)
    # Spurs from one bus are equally far from all others, and would lie on top of each other.
    points += JITTER * np.exp(2j * np.pi * np.random.default_rng(0).random(n))
    if n > MAX_REFINED:
        return points
    start = dict(enumerate(np.c_[points.real, points.imag]))
    refined = nx.kamada_kawai_layout(nx.from_scipy_sparse_array(links), pos=start)
    return _with_unit_branches(np.array([complex(*refined[bus]) for bus in range(n)]), links)


def _with_unit_branches(points: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    start, end = links.nonzero()
    return points / (np.abs(points[start] - points[end]).mean() or 1.0)


def _pinned(sketch: np.ndarray, given: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    """Turn and scale a sketch onto the known points, and spread what still differs smoothly over the other buses."""
    known = np.isfinite(given)
    if len(np.unique(given[known])) > 1:
        # A complex line of best fit turns, scales and shifts. The sketch may also be a mirror image.
        fits = [np.polyval(np.polyfit(side[known], given[known], 1), side) for side in (sketch, sketch.conj())]
        sketch = min(fits, key=lambda fit: float(np.linalg.norm(fit[known] - given[known])))
    free = sparse.csr_array(csgraph.laplacian(links))[~known]
    places = given.copy()
    places[~known] = sketch[~known] - spsolve(free[:, ~known].astype(complex), free[:, known] @ (given - sketch)[known])
    return places


def _put_in_rows(islands: list[tuple[np.ndarray, np.ndarray]], places: np.ndarray, gap: float) -> None:
    """Fill in the ``places`` of islands with no coordinates, each given by its buses and sketch, below all else."""
    placed = places[np.isfinite(places)]
    left = placed.real.min() if len(placed) else 0.0
    top = placed.imag.min() - gap if len(placed) else 0.0
    area = sum((np.ptp(sketch.real) + gap) * (np.ptp(sketch.imag) + gap) for _, sketch in islands)
    right = left + max(1.4 * np.sqrt(area), np.ptp(placed.real) if len(placed) else 0)
    x = left
    bottom = top
    for members, sketch in sorted(islands, key=lambda island: -len(island[0])):
        if x > left and x + np.ptp(sketch.real) > right:  # start a new row
            x = left
            top = bottom - gap
        places[members] = sketch + complex(x - sketch.real.min(), top - sketch.imag.max())
        x = places[members].real.max() + gap
        bottom = min(bottom, places[members].imag.min())

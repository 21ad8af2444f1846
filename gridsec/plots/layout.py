"""A place on the map for every bus, from its coordinates where it has some. Points are complex numbers x + jy.

At which corner of its bus a label hides the least.

The labels on the map.
"""

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from gridsec.grid.buses import describe_bus
from gridsec.plots.style import ATTACK, INK, MONITOR, literal
from gridsec.text.wording import shortened

MAX_REFINED = 400
"""Buses of an island up to which all distances are fitted. The work grows with their square."""

RING = 0.026
"""The most that a bus is moved off a point that it shares, over the size of the map."""

PIVOTS = 40
"""Buses whose distances to the others give the first layout."""


def usable(given: np.ndarray) -> np.ndarray:
    """Which coordinates count. Where all are the same point, they are placeholders."""
    known = np.isfinite(given)
    return known & (len(np.unique(given[known])) > 1)


def bus_places(given: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Keep the ``given`` points, and fill in those that are NaN so that joined buses lie near each other."""
    known = usable(given)
    places = np.where(known, given, np.nan)
    links = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(given), len(given)))
    links = ((links + links.T) > 0).astype(float)
    step, loose = _typical_step(places, ends), []
    count, island = csgraph.connected_components(links)
    for members in (np.flatnonzero(island == number) for number in range(count)):
        if known[members].all():
            continue
        inside = links[members][:, members]
        sketch = step * _sketch(inside)
        if known[members].any():
            places[members] = _pinned(sketch, places[members], inside)
        else:
            loose.append((members, sketch))
    _shelve(loose, places, gap=1.5 * step)
    return places


def apart(places: np.ndarray) -> np.ndarray:
    """Buses at one point, as the levels of a substation often are, go on a small ring around it."""
    _, group, counts = np.unique(places, return_inverse=True, return_counts=True)
    extent = max(np.ptp(places.real), np.ptp(places.imag))
    radius, places = extent * min(RING, 0.14 / np.sqrt(len(counts))), places.copy()
    for members in (np.flatnonzero(group == shared) for shared in np.flatnonzero(counts > 1)):
        places[members] += radius * np.exp(2j * np.pi * (np.arange(len(members)) / len(members) - 0.2))
    return places


def _typical_step(places: np.ndarray, ends: np.ndarray) -> float:
    """The length of a branch, in the units of the coordinates."""
    known = places[np.isfinite(places)]
    lengths = np.abs(places[ends[:, 0]] - places[ends[:, 1]])
    if (lengths > 0).any():
        return float(np.median(lengths[lengths > 0]))
    return float(np.abs(known - known[0]).max() / np.sqrt(len(places))) if len(known) else 1.0


def _sketch(links: sparse.csr_array) -> np.ndarray:
    """One island, with distances close to the number of hops: pivot MDS, then Kamada and Kawai's fit."""
    n = links.shape[0]
    if n <= 2:
        return np.arange(n, dtype=complex)
    rows = [csgraph.shortest_path(links, unweighted=True, indices=0)]
    while len(rows) < min(n, PIVOTS):
        rows.append(csgraph.shortest_path(links, unweighted=True, indices=np.min(rows, axis=0).argmax()))
    squares = np.square(rows).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = _with_unit_branches(vectors[:, :2] * np.sqrt(sizes[:2]) @ [1, 1j], links)
    # Spurs from one bus are equally far from all others, and would lie on top of each other.
    points += 0.3 * np.exp(2j * np.pi * np.random.default_rng(0).random(n))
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
        fits = [np.polyval(np.polyfit(side[known], given[known], 1), side) for side in (sketch, sketch.conj())]
        sketch = min(fits, key=lambda fit: float(np.linalg.norm(fit[known] - given[known])))
    free = sparse.csr_array(csgraph.laplacian(links))[~known]
    places = given.copy()
    places[~known] = sketch[~known] - spsolve(free[:, ~known].astype(complex), free[:, known] @ (given - sketch)[known])
    return places


def _shelve(loose: list[tuple[np.ndarray, np.ndarray]], places: np.ndarray, gap: float) -> None:
    """Put the islands that have no coordinates in rows, below all else."""
    placed = places[np.isfinite(places)]
    left, top = (placed.real.min(), placed.imag.min() - gap) if len(placed) else (0.0, 0.0)
    area = sum((np.ptp(sketch.real) + gap) * (np.ptp(sketch.imag) + gap) for _, sketch in loose)
    right = left + max(1.4 * np.sqrt(area), np.ptp(placed.real) if len(placed) else 0)
    x, bottom = left, top
    for members, sketch in sorted(loose, key=lambda island: -len(island[0])):
        if x > left and x + np.ptp(sketch.real) > right:
            x, top = left, bottom - gap
        places[members] = sketch + complex(x - sketch.real.min(), top - sketch.imag.max())
        x, bottom = places[members].real.max() + gap, min(bottom, places[members].imag.min())


CORNERS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])
"""The signs of x and y, in the order of preference."""

OVER_A_LABEL = 10
"""How much worse it is to cover another label than a bus."""


class Corners:
    """Places labels one by one among the buses' marks. Places are complex numbers, and all lengths are in points."""

    def __init__(self, places: np.ndarray, radii: np.ndarray, room: float) -> None:
        """The marks lie in the middle of a map that is ``room`` wide."""
        self._points = np.c_[places.real, places.imag]
        self._low, self._high = self._points - radii[:, None], self._points + radii[:, None]
        middle = (places.real.min() + places.real.max()) / 2
        self._left, self._right = middle - room / 2, middle + room / 2

    def take(self, bus: int, away: float, width: float, height: float) -> tuple[int, int]:
        """The corner at which a label covers the least of the marks and the earlier labels, and stays on the map."""
        near = self._points[bus] + CORNERS * away
        far = near + CORNERS * (width, height)
        low, high = np.minimum(near, far), np.maximum(near, far)
        shared = np.minimum(high[:, None], self._high) - np.maximum(low[:, None], self._low)
        outside = (self._left - low[:, 0]).clip(min=0) + (high[:, 0] - self._right).clip(min=0)
        weights = np.where(np.arange(len(self._low)) < len(self._points), 1, OVER_A_LABEL)
        cost = shared.clip(min=0).prod(axis=2) @ weights + height * outside
        best = int(cost.argmin())
        self._low, self._high = np.vstack([self._low, low[best]]), np.vstack([self._high, high[best]])
        return int(CORNERS[best, 0]), int(CORNERS[best, 1])


MAX_LABELLED = 40
"""With more buses than this, only the monitors and the attack are labelled."""

MAX_NAMED, LONGEST_NAME = 9, 24
"""How many monitors and attacked buses show their names too, and how much of them."""

LEAST_SHARE = 0.1
"""A PMU that sees less of its alarm than this does not say so."""

MARGINS = 1.1
"""The map's size over that of the grid on it."""

LETTER_WIDTH = 0.62
"""A letter's usual width over its height."""


def label_buses(
    ax: Axes,
    ds: xr.Dataset,
    places: np.ndarray,
    radii: np.ndarray,
    branches: np.ndarray,
    shares: dict[int, float],
    *,
    brief: bool,
) -> None:
    """Beside marks of these ``radii``, in points, and if possible off the ``branches``, which are pairs of places.

    A PMU also gets the share of its alarm that it sees. If ``brief``, the marked buses get their labels and no more.
    """
    colours = dict.fromkeys(np.flatnonzero(ds["attacked"].values).tolist(), ATTACK)
    colours |= dict.fromkeys(np.flatnonzero(ds["monitor"].values).tolist(), MONITOR)
    labels, names = ds["bus"].values.tolist(), ds["bus_name"].values.tolist()
    along = (branches @ [[0.75, 0.5, 0.25], [0.25, 0.5, 0.75]]).ravel()
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi  # roughly, as the layout is settled only when it is drawn
    scale = 1 / (float(np.max(MARGINS * np.array([np.ptp(places.real), np.ptp(places.imag)]) / room)) or 1.0)
    corners = Corners(np.r_[places, along] * scale, np.r_[radii, np.full(len(along), 2.0)], room[0])
    few = len(colours) <= MAX_NAMED and not brief
    others = range(len(places) if len(places) <= MAX_LABELLED and not brief else 0)
    for bus in dict.fromkeys([*colours, *others]):
        marked = bus in colours
        # A name that is a mere number would be taken for another bus's label.
        named = marked and few and not names[bus].isdigit()
        lines = [describe_bus(labels[bus], shortened(names[bus], LONGEST_NAME) if named else "")]
        if shares.get(bus, -1) >= LEAST_SHARE and not brief:
            lines.append(f"{shares[bus]:.0%} of alarm")
        away, height = 0.85 * float(radii[bus]), 9 if marked else 8
        width = (LETTER_WIDTH + 0.04 * marked) * height * max(map(len, lines))
        right, up = corners.take(bus, away, width, 1.1 * height * len(lines))
        ax.annotate(
            literal("\n".join(lines)),
            (places[bus].real, places[bus].imag),
            xytext=(right * away, up * away),
            textcoords="offset points",
            ha="left" if right > 0 else "right",
            va="bottom" if up > 0 else "top",
            color=colours.get(bus, INK),
            fontsize=height,
            linespacing=1,
            fontweight="bold" if marked else "normal",
            bbox={"boxstyle": "round,pad=0.08", "facecolor": "white", "alpha": 0.75, "linewidth": 0},
            zorder=7 if marked else 6,
        )

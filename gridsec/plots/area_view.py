"""The part of a map that shows the user's own area: its buses, its ties, and what matters beyond them.

A map's ``drawing`` has every node and branch by position. Its entry ``area`` says which nodes are ``inside`` and which
branches are ``counted``. A view is a smaller drawing of the same form, so the same code draws both.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import sparse
from scipy.sparse import csgraph

from gridsec.grid.buses import describe_bus
from gridsec.notes import count, listing
from gridsec.plots.layout import apart, bus_places, lying_flat, segments_of, usable
from gridsec.plots.map_texts import LONGEST_NAME, worst_buses
from gridsec.plots.style import ATTACK, MONITOR
from gridsec.text.threats import words_of
from gridsec.text.wording import shortened

MOST_FAR_MONITORS = 8
"""If more monitors than this lie beyond the ties, the note names them, and the map draws only those that are lost."""

BEYOND = 0.13
"""How far a bus from beyond the ties stands off the others, over the size of the map."""

GROUND = "#DFEAF3"
"""The colour that lies under the area."""


class Link(NamedTuple):
    """A dashed line that stands for the circuits between a far bus and the map."""

    far: int
    near: int
    is_source: bool


class View(NamedTuple):
    """What a map shows."""

    spots: xr.Dataset
    drawing: dict[str, Any]
    rows: np.ndarray
    """The position of each of its buses among those of the whole result."""
    nodes: np.ndarray
    """The place of each node, as x + jy."""
    is_located: np.ndarray
    """Whether each bus has coordinates."""
    links: tuple[Link, ...] = ()
    sentences: tuple[str, ...] = ()
    brief_sentences: tuple[str, ...] = ()
    """What lies outside the view, in full and for a figure with one line to spare."""


def whole_view(spots: xr.Dataset, drawing: dict[str, Any]) -> View:
    """Return the view of the whole grid."""
    given = _coordinates(drawing)
    nodes = apart(bus_places(given, _ends(drawing)))
    return View(spots, drawing, np.arange(spots.sizes["bus"]), nodes, usable(given)[drawing["visible"]])


def area_view(spots: xr.Dataset, drawing: dict[str, Any], *, upright: bool = False) -> View:
    """Return the view of the area with its ties. The worst attack and the monitors are in it, however far they lie.

    An area with no coordinates is laid out wider than tall, unless it is to be ``upright``.
    """
    grid = _Surroundings(spots, drawing)
    visible = np.array(drawing["visible"])
    sources = visible[worst_buses(spots)]
    monitors = np.setdiff1d(visible[spots["monitor"].values], [*grid.near, *sources])
    left_out = np.intersect1d(monitors, visible[~spots["lost"].values])
    if len(left_out) <= MOST_FAR_MONITORS:
        left_out = left_out[:0]
    links = [Link(node, grid.entry(node), True) for node in np.setdiff1d(sources, grid.near).tolist()]
    links += [Link(node, grid.nearest(node), False) for node in np.setdiff1d(monitors, left_out).tolist()]

    kept = np.union1d(grid.near, [link.far for link in links]).astype(int)
    rows = np.flatnonzero(np.isin(visible, kept))
    part = _part_of(drawing, kept, grid.branches)
    number = {node: position for position, node in enumerate(kept.tolist())}
    links = [Link(number[link.far], number[link.near], link.is_source) for link in links]
    is_located = usable(_coordinates(drawing))[kept]
    nodes = _places(np.where(is_located, _coordinates(part), np.nan), _ends(part), links)
    if upright and not is_located.any():
        nodes = 1j * nodes

    outside = [node for node in sources.tolist() if node not in grid.own]
    sentences = [grid.source_sentence(node) for node in outside]
    sentences += _extent_sentences(spots, drawing, len(rows), spots["bus"].values[np.isin(visible, left_out)].tolist())
    if not np.isin(drawing["out"], grid.branches).all():
        sentences.append("The circuit that is out in the worst case is not among them.")
    brief = tuple(grid.brief_source_sentence(node) for node in outside)
    drawn = tuple(link for link in links if link.far != link.near)
    return View(spots.isel(bus=rows), part, rows, nodes, is_located[part["visible"]], drawn, tuple(sentences), brief)


def _coordinates(drawing: dict[str, Any]) -> np.ndarray:
    return np.array(drawing["x"], dtype=float) + 1j * np.array(drawing["y"], dtype=float)


def _ends(drawing: dict[str, Any]) -> np.ndarray:
    return np.array(drawing["ends"], int).reshape(-1, 2)


class _Surroundings:
    """The area within the whole grid, by the positions of the whole drawing.

    Attributes
    ----------
    own
        The nodes of the area, and the ends of the circuits that count apart from it.
    near, branches
        The nodes and the branches that the view shows in their places: those at its own nodes.
    """

    def __init__(self, spots: xr.Dataset, drawing: dict[str, Any]) -> None:
        self._spots = spots
        self._drawing = drawing
        self._ends = ends = _ends(drawing)
        self._row_of = {node: row for row, node in enumerate(drawing["visible"])}
        area = drawing["area"]
        is_star = ~np.isin(np.arange(len(drawing["x"])), drawing["visible"])

        def with_stars(nodes: np.ndarray) -> np.ndarray:
            next_to = ends[np.isin(ends, nodes).any(axis=1)].ravel()
            return np.union1d(nodes, next_to[is_star[next_to]]).astype(int)

        inside = with_stars(np.array(area["inside"], dtype=int))
        counted = ends[area["counted"]]
        self.own = with_stars(np.union1d(inside, counted[~np.isin(counted, inside).any(axis=1)]))
        n_own_ends = np.isin(ends, self.own).sum(axis=1)
        self.branches = np.flatnonzero(n_own_ends > 0)
        self.near = np.union1d(self.own, ends[self.branches]).astype(int)
        self._ties = np.flatnonzero(n_own_ends == 1)
        beyond = ends[n_own_ends == 0]
        self._beyond = sparse.csr_array((np.ones(len(beyond)), tuple(beyond.T)), shape=(len(is_star), len(is_star)))

    def _steps_from(self, node: int) -> np.ndarray:
        """Return the number of branches to each node, on ways that stay out of the area."""
        return csgraph.shortest_path(self._beyond, directed=False, unweighted=True, indices=node)

    def _outer_end(self, tie: int) -> int:
        first, second = self._ends[tie].tolist()
        return second if first in self.own else first

    def nearest(self, node: int) -> int:
        """Return the far end of a tie that is the fewest branches from a node, or the node if it is cut off."""
        steps = self._steps_from(node)[self.near]
        return int(self.near[steps.argmin()]) if steps.min() < np.inf else node

    def _tie_of(self, source: int) -> int | None:
        """Return the tie towards a source that swings most, or with no oscillation the nearest. None if it has none."""
        steps = self._steps_from(source)[[self._outer_end(tie) for tie in self._ties.tolist()]]
        if not np.isfinite(steps).any():
            return None
        if "oscillation" not in self._drawing or self._spots["attacked"].sum() > 1 or not steps.min():
            return int(self._ties[steps.argmin()])
        swings = np.array(self._drawing["oscillation"]["swings"])[self._ties]
        return int(self._ties[np.where(np.isfinite(steps), swings, -1).argmax()])

    def entry(self, source: int) -> int:
        """Return the far end of a source's tie, or the source itself if it is cut off."""
        tie = self._tie_of(source)
        return source if tie is None else self._outer_end(tie)

    def _label(self, node: int) -> str:
        return shortened(self._spots["bus"].values[self._row_of[node]], LONGEST_NAME)

    def _tie_name(self, tie: int) -> str:
        ends = [self._label(node) for node in self._ends[tie].tolist() if node in self._row_of]
        if len(ends) < 2:
            return f"the transformer at bus {ends[0]}"
        return f"{'the tie' if self._drawing['area']['inside'] else 'circuit'} {'–'.join(ends)}"

    def source_sentence(self, source: int) -> str:
        """Return where a bus of the worst attack lies, which is not one of the view's own."""
        name = shortened(self._spots["bus_name"].values[self._row_of[source]], LONGEST_NAME)
        zone = dict(self._drawing["area"]["zones"]).get(source)
        where = describe_bus(self._label(source), name) + (f" in {shortened(zone, 2 * LONGEST_NAME)}" if zone else "")
        outside = " outside the area," if self._drawing["area"]["inside"] else ""
        opening = f"The worst {words_of(self._spots).attack} is{outside} at bus {where}"
        tie = self._tie_of(source)
        if tie is None:
            return f"{opening}, on another island."
        steps = self._steps_from(source)
        n_steps = int(steps[self._outer_end(tie)])
        if not n_steps:
            return f"{opening}, at the far end of {self._tie_name(tie)}."
        is_by_swing = "oscillation" in self._drawing and self._spots["attacked"].sum() == 1
        which = "which swings most of those that lead there" if is_by_swing else "which is the nearest"
        return f"{opening}, {count(n_steps, 'branch', 'branches')} beyond {self._tie_name(tie)}, {which}."

    def brief_source_sentence(self, source: int) -> str:
        """Return the fewest words on where a bus of the worst attack lies."""
        tie = self._tie_of(source)
        return f"{self._label(source)} is " + ("on another island." if tie is None else f"past {self._tie_name(tie)}.")


def _extent_sentences(spots: xr.Dataset, drawing: dict[str, Any], n_shown: int, left_out: list[Any]) -> Iterator[str]:
    """Yield what the view shows of the grid, and which monitors it leaves out."""
    if n_shown < spots.sizes["bus"]:
        area = drawing["area"]
        what = f"the area ({area['title']}) with its ties" if area["inside"] else "the circuits that count"
        yield f"The map shows {what}: {n_shown:,} of {spots.sizes['bus']:,} buses."
    if left_out:
        buses = listing(shortened(bus, LONGEST_NAME) for bus in left_out)
        yield f"It leaves out {len(left_out):,} {words_of(spots).monitor}s further away, at buses {buses}."


def _part_of(drawing: dict[str, Any], nodes: np.ndarray, branches: np.ndarray) -> dict[str, Any]:
    """Return a drawing with only these nodes and branches, which it numbers anew. Both must be sorted."""

    def among(kept: np.ndarray, positions: list[int]) -> list[int]:
        return np.flatnonzero(np.isin(kept, positions)).tolist()

    part: dict[str, Any] = {"ends": np.searchsorted(nodes, _ends(drawing)[branches]).tolist()}
    part |= {name: np.array(drawing[name])[nodes].tolist() for name in ("x", "y", "kv") if name in drawing}
    part |= {name: among(nodes, drawing[name]) for name in ("visible", "plants") if name in drawing}
    part |= {name: among(branches, drawing[name]) for name in ("out", "transformers") if name in drawing}
    area = drawing["area"]
    part["area"] = {"inside": among(nodes, area["inside"]), "counted": among(branches, area["counted"])}
    if "oscillation" in drawing:
        whole = drawing["oscillation"]
        part["oscillation"] = whole | {
            "branch": among(branches, [whole["branch"]])[0],
            "swings": np.array(whole["swings"])[branches].tolist(),
            "shares": [[among(nodes, [node])[0], share] for node, share in whole["shares"] if node in nodes],
        }
    return part


def _places(given: np.ndarray, ends: np.ndarray, links: list[Link]) -> np.ndarray:
    """Return each node's place. A far bus stands just off the others, in its true direction if that is known."""
    far = [link.far for link in links]
    is_near = ~np.isin(np.arange(len(given)), far)
    if not usable(given[is_near]).any():
        joined = np.r_[ends, np.array([link[:2] for link in links], dtype=int).reshape(-1, 2)]
        near_places = lying_flat(bus_places(np.full(len(given), np.nan, dtype=complex), joined))[is_near]
        given = np.full(len(given), np.nan, dtype=complex)
    else:
        near_places = apart(bus_places(given[is_near], np.searchsorted(np.flatnonzero(is_near), ends)))
    places = np.full(len(given), np.nan, dtype=complex)
    places[is_near] = near_places
    size = max(np.ptp(near_places.real), np.ptp(near_places.imag)) or 1.0
    for link in links:
        start = near_places.mean() if link.near == link.far else places[link.near]
        taken = places[np.isfinite(places)]
        if np.isnan(given[link.far]):
            ways = 2 * size * np.exp(2j * np.pi * np.arange(24) / 24)
        else:
            ways = np.array([given[link.far] - start])
        places[link.far] = _first_clear(start, ways, taken, BEYOND * size)
    return places


def _first_clear(start: complex, ways: np.ndarray, taken: np.ndarray, gap: float) -> complex:
    """Return the nearest point on any of these ways from a start, past which that way keeps a gap to every place."""
    directions = ways / np.where(ways, np.abs(ways), 1)
    seen_along = (taken[:, None] - start) * directions.conj()  # how far along each way, and how far off it
    is_in_the_way = np.abs(seen_along.imag) < gap
    cleared_at = seen_along.real + np.sqrt(np.maximum(gap**2 - seen_along.imag**2, 0))
    lengths = np.minimum(np.where(is_in_the_way, cleared_at, 0).max(axis=0), np.abs(ways))
    return complex(start + (lengths * directions)[lengths.argmin()])


def draw_area(ax: Axes, view: View, width: float) -> None:
    """Lay a colour under the area, or with none under the circuits that count, and draw the links to far buses.

    ``width`` is that of the colour under a branch, in points.
    """
    area = view.drawing["area"]
    counted = _ends(view.drawing)[area["counted"]]
    is_outside = np.isin(counted, np.setdiff1d(view.drawing["visible"], area["inside"]))
    is_tie = is_outside.any(axis=1) & np.isin(counted, area["inside"]).any(axis=1)
    segments = segments_of(view.nodes, counted[~is_tie])
    ground = LineCollection(list(segments), colors=GROUND, linewidths=width, capstyle="round", zorder=1)
    ax.add_collection(ground)
    inside = view.nodes[area["inside"]]
    ax.scatter(inside.real, inside.imag, s=(1.3 * width) ** 2, c=GROUND, linewidths=0, zorder=1)
    name = "The area" if area["inside"] else "Circuits that count"
    ax.scatter([], [], marker="s", s=100, c=GROUND, linewidths=0, label=name)
    for link in view.links:
        x, y = segments_of(view.nodes, np.array(link[:2])).T
        is_first = link == view.links[0]
        look: dict[str, Any] = {"color": ATTACK if link.is_source else MONITOR, "linewidth": 0.08 * width + 0.4}
        ax.plot(x, y, "--", zorder=2, label="Way to a far bus, not to scale" if is_first else None, **look)

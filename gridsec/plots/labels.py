"""The labels on a map, placed so that none covers a bus or another label.

They are placed each time that the figure is drawn, since only then is the map's size known. Lengths are in points.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation, Text
from matplotlib.transforms import IdentityTransform

from gridsec.plots.style import literal

CLEARANCE = 0.8
"""The free space around a label."""

NEXT_TO = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
"""The signs of x and y of the places that touch a bus, in the order of preference."""

AROUND = np.exp(2j * np.pi * (np.arange(24) + 3) / 24)
"""The directions in which a label may stand further off, at the end of a leader line."""

NEAR = 2.5
"""So many times its font size from its bus, a label still keeps its longer text."""


class Label(NamedTuple):
    """A text that belongs to a point of the map."""

    artist: Annotation
    texts: Sequence[str]
    """What it may say, the fullest first."""
    radius: float
    """The size of the mark at its point. With no mark, the label may stand on the point."""
    reach: float
    """How far it may stand from its mark, over its font size. If no place is free within that, it is not drawn.
    With no limit, it then covers buses instead."""


def annotation(ax: Axes, place: complex, colour: str, size: float, *, bold: bool = False) -> Annotation:
    """Add an empty text at a point x + jy, for :class:`Labels` to fill in and to move."""
    return ax.annotate(
        "",
        (place.real, place.imag),
        xytext=(0, 0),
        textcoords="offset points",
        ha="center",
        va="center",
        color=colour,
        fontsize=size,
        fontweight="bold" if bold else "normal",
        linespacing=1,
        bbox={"boxstyle": "round,pad=0.05", "facecolor": "white", "alpha": 0.75, "linewidth": 0},
        zorder=6,
        in_layout=False,
    )


class Labels(Artist):
    """Places labels just before they are drawn, the first in the best places, and draws their leader lines.

    No label covers the ``boxes`` or the ``marks``, which have these ``radii``. Where it can, it also avoids the
    ``branches``, each a pair of points.
    """

    zorder = 5.5  # after the buses, and before the texts

    def __init__(
        self,
        labels: Sequence[Label],
        marks: Any = (),
        radii: Any = (),
        branches: Any = (),
        boxes: Sequence[Text] = (),
    ) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._labels = labels
        self._marks = np.asarray(marks, dtype=complex)
        self._radii = np.asarray(radii, dtype=float)
        self._branches = np.asarray(branches, dtype=complex).reshape(-1, 2)
        self._boxes = boxes
        for label in labels:
            label.artist.set_text(literal(label.texts[0]))

    def draw(self, renderer: Any) -> None:
        """Move each label to a free place, and hide those for which there is none."""
        ax = self.axes
        assert isinstance(ax, Axes)
        pixels = renderer.points_to_pixels(1.0)
        origin = complex(*ax.bbox.p0)

        def on_page(places: np.ndarray) -> np.ndarray:
            points = ax.transData.transform(np.c_[places.real.ravel(), places.imag.ravel()]) @ [1, 1j]
            return ((points - origin) / pixels).reshape(places.shape)

        page = _Page(complex(*ax.bbox.size) / pixels, on_page(self._marks), self._radii, on_page(self._branches))
        for box in self._boxes:
            extent = box.get_window_extent(renderer).padded(0.4 * pixels * float(box.get_fontsize()))
            page.take(
                (complex(*extent.get_points().mean(axis=0)) - origin) / pixels, complex(*extent.size) / pixels / 2
            )

        leaders = []
        colours = []
        for label in self._labels:
            if label.artist.axes is None:  # the user has removed it
                continue
            leader = _place(label, on_page(np.array([complex(*label.artist.xy)]))[0], page, renderer)
            if leader is not None:
                ends = origin + pixels * leader
                leaders.append(np.c_[ends.real, ends.imag])
                colours.append(label.artist.get_color())
        lines = LineCollection(leaders, colors=colours, linewidths=0.6, transform=IdentityTransform())
        lines.set_figure(ax.figure)
        lines.draw(renderer)


class _Page:
    """What is where. A point is x + jy from the axes' lower left corner. A box is a centre and half a size."""

    def __init__(self, size: complex, marks: np.ndarray, radii: np.ndarray, branches: np.ndarray) -> None:
        self.size = size
        self._marks = self._summed(marks, radii)
        along = (branches @ np.array([np.linspace(0, 1, 25), np.linspace(1, 0, 25)])).ravel()
        self._branches = self._summed(along, np.zeros(len(along)))
        self._centres = np.zeros(0, dtype=complex)
        self._halves = np.zeros(0, dtype=complex)
        self._leaders = np.zeros(0, dtype=complex)

    def _cells(self, centres: np.ndarray, halves: Any) -> tuple[np.ndarray, ...]:
        """Return the first column and row that each box touches, and those just past it, on a raster of one point."""
        low = centres - halves
        high = centres + halves + (1 + 1j)
        columns = [np.clip(x.real, 0, int(self.size.real) + 1).astype(int) for x in (low, high)]
        rows = [np.clip(y.imag, 0, int(self.size.imag) + 1).astype(int) for y in (low, high)]
        return columns[0], rows[0], columns[1], rows[1]

    def _summed(self, points: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Return a summed-area table of the cells that marks cover, where a box is looked up by its corners."""
        left, bottom, right, top = self._cells(points, radii * (1 + 1j))
        edges = np.zeros((int(self.size.real) + 2, int(self.size.imag) + 2), dtype=np.int32)
        for x, y, sign in ((left, bottom, 1), (right, top, 1), (left, top, -1), (right, bottom, -1)):
            np.add.at(edges, (x, y), sign)
        is_covered = edges.cumsum(axis=0).cumsum(axis=1) > 0
        return np.pad(is_covered.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))

    def _covered(self, table: np.ndarray, centres: np.ndarray, half: complex) -> np.ndarray:
        left, bottom, right, top = self._cells(centres, half)
        return table[right, top] - table[left, top] - table[right, bottom] + table[left, bottom]

    def holds(self, centres: Any, half: complex = 0j) -> Any:
        """Return whether each box lies within the axes."""
        return _is_within(centres - self.size / 2, self.size / 2 - half)

    def costs(self, centres: np.ndarray, half: complex, *, over_marks: bool) -> np.ndarray:
        """Return how much of the branches each box would cover. It is infinite where the box is not free."""
        padded = half + CLEARANCE * (1 + 1j)
        of_marks = self._covered(self._marks, centres, half)
        is_free = self.holds(centres, half) & (over_marks | (of_marks == 0))
        is_free &= ~_is_within(centres[:, None] - self._centres, padded + self._halves).any(axis=1)
        if over_marks:
            return np.where(is_free, of_marks, np.inf)
        is_free &= ~_is_within(centres[:, None] - self._leaders, padded).any(axis=1)
        return np.where(is_free, self._covered(self._branches, centres, half), np.inf)

    def crosses_a_label(self, leaders: np.ndarray) -> np.ndarray:
        """Return whether each line, a pair of points, runs through a label."""
        return _is_within(_along(leaders)[..., None] - self._centres, self._halves).any(axis=(1, 2))

    def take(self, centre: complex, half: complex, leader: np.ndarray | None = None) -> None:
        """Count a box, and the line that leads to it, as taken."""
        self._centres = np.r_[self._centres, centre]
        self._halves = np.r_[self._halves, half]
        if leader is not None:
            self._leaders = np.r_[self._leaders, _along(leader)]


def _is_within(offsets: Any, halves: Any) -> Any:
    return (np.abs(offsets.real) < halves.real) & (np.abs(offsets.imag) < halves.imag)


def _along(lines: np.ndarray) -> np.ndarray:
    shares = np.linspace(0, 1, 16)
    return lines @ np.array([shares, 1 - shares])


def _place(label: Label, point: complex, page: _Page, renderer: Any) -> np.ndarray | None:
    """Move a label to the nearest free place or hide it, and return the ends of its leader line if it needs one."""
    artist = label.artist
    artist.set_visible(bool(page.holds(point)))
    if not artist.get_visible():
        return None
    size = float(artist.get_fontsize())
    attempts = [(text, min(label.reach, NEAR), False) for text in label.texts[:-1]]
    attempts.append((label.texts[-1], label.reach, False))
    if label.reach == np.inf:
        attempts.append((label.texts[-1], label.reach, True))
    for text, reach, over_marks in attempts:
        artist.set_text(literal(text))
        half = complex(*artist.get_window_extent(renderer).size) / renderer.points_to_pixels(2.0)
        for centres, leaders in _places(point, label.radius, half, size, min(reach * size, abs(page.size))):
            costs = page.costs(centres, half, over_marks=over_marks)
            if leaders is not None and not over_marks and costs.min() < np.inf:
                costs[page.crosses_a_label(leaders)] = np.inf
            best = int(costs.argmin())
            if costs[best] < np.inf:
                leader = None if leaders is None else leaders[best]
                page.take(centres[best], half, leader)
                _move(artist, centres[best] - point, half.real)
                return leader
    artist.set_visible(False)
    return None


def _move(artist: Annotation, offset: complex, half_width: float) -> None:
    """Put a label's centre at this offset from its point. Its lines are aligned on the side that faces the point."""
    side = 0 if abs(offset.real) < half_width / 2 else int(np.sign(offset.real))
    artist.set(horizontalalignment=("right", "center", "left")[side + 1])
    artist.xyann = (offset.real - side * half_width, offset.imag)


def _places(
    point: complex, radius: float, half: complex, size: float, reach: float
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Yield ever wider rings of places for a label's centre, each with its leader lines if it needs any."""
    if not radius:
        yield np.array([point]), None
    beside = half + (radius + 1.05) * (1 + 1j)  # past the mark's last cell of the raster
    across, up = NEXT_TO.T
    slack = np.where(across * up, 0.6 * half.imag, 0)  # a label at a corner is drawn in, or it would seem far off
    yield point + across * beside.real + 1j * up * (beside.imag - slack), None
    for distance in np.arange(0.9 * size, reach, 0.6 * size):
        tips = point + (radius + distance) * AROUND
        outwards = np.clip(2 * AROUND.real, -1, 1) * half.real + 1j * np.clip(2 * AROUND.imag, -1, 1) * half.imag
        yield tips + outwards, np.c_[point + 0.8 * radius * AROUND, tips]

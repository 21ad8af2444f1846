"""Fits a plot's texts and legend to the room that its axes have, be that a screen or a journal's column.

A plot draws its data, sets its labels, and then calls :func:`finish`. Lengths are in points. Font sizes are given as
words such as ``"small"``, so that they follow the user's ``font.size``.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, ScaledTranslation, Transform

from gridsec.plots.style import literal, unescaped

COMPACT_WIDTH = 42.0
"""A plot that is narrower than so many times the font size leaves out details. A column at 8 pt has 31."""

LOW_HEIGHT = 27.0
"""A plot that is lower than so many times the font size has few lines to spare. At 8 pt, 2.6 inches are 23."""

EDGE = 10.0
"""What the layout keeps free at the two edges of a plot together."""

LEGEND_SHARE = 0.36
"""The share of a plot's height that its legend may take before long entries are cut short."""

SLACK = 1.04
"""How much longer a text may come out at another resolution."""

SHORTEST_TEXT = 6
"""No text is wrapped or cut to fewer characters."""

UNBROKEN = re.compile(r"\([^()\n]{1,10}\)|\d (?:m?Hz|MW|Mvar)\b")
"""What stays on one line: a unit in brackets such as "(MW RMS)", and a number with its unit."""

Entry = tuple[Artist, str]
"""What a legend shows, and its label as :func:`~gridsec.plots.style.literal` gives it."""


class Room(NamedTuple):
    """The size of a plot's place in its figure, with its labels and its legend."""

    width: float
    height: float

    @property
    def is_compact(self) -> bool:
        """Whether there is room for the essentials only."""
        return self.width < COMPACT_WIDTH * font_size()

    @property
    def is_low(self) -> bool:
        """Whether each further line of text would squeeze the data."""
        return self.height < LOW_HEIGHT * font_size()


def room_of(ax: Axes) -> Room:
    """Return the share of the figure that belongs to these axes."""
    width, height = in_points(ax, ax.figure.bbox.size)
    place = ax.get_subplotspec()
    if place is None:  # the user has placed the axes by hand
        box = ax.get_position()
        return Room(width * min(1.25 * box.width, 1), height * min(1.25 * box.height, 1))
    while place is not None:
        grid = place.get_gridspec()
        widths: Any = grid.get_width_ratios()
        heights: Any = grid.get_height_ratios()
        width *= sum(widths[column] for column in place.colspan) / sum(widths)
        height *= sum(heights[row] for row in place.rowspan) / sum(heights)
        place = getattr(grid, "_subplot_spec", None)  # matplotlib has no public way to the grid around a nested one
    return Room(width, height)


def font_size(size: str | float = "medium") -> float:
    """Return the points of a font size such as ``"small"``."""
    return FontProperties(size=size).get_size_in_points()


def mark_scale() -> float:
    """Return the size of a marker over that which suits text of 10 points."""
    return font_size() / 10


def in_points(ax: Axes, pixels: Any) -> Any:
    """Convert lengths on the figure of these axes from pixels to points."""
    return pixels * 72 / ax.figure.dpi


def size_of(ax: Axes, artist: Artist) -> tuple[float, float]:
    """Return the width and the height of a text or a legend."""
    width, height = in_points(ax, artist.get_window_extent().size)
    return float(width), float(height)


def from_corner(ax: Axes, x: float, y: float) -> Transform:
    """Return coordinates in points, whose origin is at these shares of the axes' width and height."""
    return Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans + ScaledTranslation(x, y, ax.transAxes)  # type: ignore[arg-type]


def finish(ax: Axes, *, legend: bool = True, entries: Sequence[Entry] | None = None) -> Axes:
    """Put the legend above the axes, wrap their title and labels to fit, and return them.

    By default the legend has an entry for each artist with a label.
    """
    room = room_of(ax)
    y_label = ax.get_ylabel()
    wrap(ax, ax.yaxis.label, room.height - EDGE - depth_below(ax))  # each of its lines takes from the width
    width = inner_width(ax)
    height = room.height - EDGE
    for title in titles_of(ax):
        fit_title(ax, title, width)
        height -= size_of(ax, title)[1] + font_size()
    wrap(ax, ax.xaxis.label, width)
    key = legend_above(ax, entries) if legend else None
    if key is not None:
        height -= size_of(ax, key)[1]
    ax.yaxis.label.set_text(y_label)
    wrap(ax, ax.yaxis.label, height - depth_below(ax))
    return ax


def inner_width(ax: Axes) -> float:
    """Return about how wide the axes will be, beside the labels of their y axis."""
    labels = ax.yaxis.get_tightbbox()
    taken = max(in_points(ax, ax.bbox.x0 - labels.x0), 0) if labels else 0
    return room_of(ax).width - taken - EDGE - font_size()


def depth_below(ax: Axes) -> float:
    """Return how far the labels of the x axis reach below the axes."""
    labels = ax.xaxis.get_tightbbox()
    return max(in_points(ax, ax.bbox.y0 - labels.y0), 0) if labels else 0


# Texts.


def titles_of(ax: Axes) -> list[Text]:
    """Return the titles that the axes have."""
    texts = [child for child in ax.get_children() if isinstance(child, Text) and child not in ax.texts]
    return [text for text in texts if text.get_text()]


def fit_title(ax: Axes, title: Text, width: float) -> None:
    """Make a title that is too wide no larger than the other text, and then wrap it."""
    if SLACK * size_of(ax, title)[0] > width:
        title.set_fontsize(min(float(title.get_fontsize()), font_size()))
    wrap(ax, title, width)


def wrap(ax: Axes, text: Text, length: float) -> None:
    """Break a text into lines of at most this length, along its own direction."""
    joined = UNBROKEN.sub(lambda words: words[0].replace(" ", "\0"), unescaped(text.get_text()))
    paragraphs = joined.split("\n")
    letters = max(map(len, paragraphs))
    along = 1 if text.get_rotation() == 90 else 0
    while letters > SHORTEST_TEXT and (too_long := SLACK * size_of(ax, text)[along] / max(length, 1)) > 1:
        longest = max(map(len, unescaped(text.get_text()).split("\n")))
        letters = max(min(letters - 1, int(longest / too_long) + 1), SHORTEST_TEXT)
        lines = "\n".join(textwrap.fill(paragraph, letters) for paragraph in paragraphs)
        text.set_text(literal(lines.replace("\0", " ")))


def cut_short(label: str, letters: int) -> str:
    """Return an escaped label with its middle left out, as names that begin alike often differ at their end."""
    plain = " ".join(unescaped(label).split())
    if len(plain) > letters:
        tail = letters // 3
        plain = f"{plain[: letters - tail - 1]}…{plain[-tail:]}"
    return literal(plain)


def widest(ax: Axes, labels: Sequence[str], size: str | float) -> float:
    """Return the width of the widest of some escaped labels, in this font size."""
    probe = Text(0, 0, "\n".join(labels), fontsize=size)
    probe.set_figure(ax.figure)
    return size_of(ax, probe)[0]


def cut_to_width(
    ax: Axes, labels: Sequence[str], width: float, size: str | float, *, distinct: bool = True
) -> list[str]:
    """Return escaped labels, each on one line of at most this width. If ``distinct``, lookalikes are numbered."""
    letters = max(map(len, labels), default=0)
    shown = [cut_short(label, letters) for label in labels]
    while letters > SHORTEST_TEXT and (too_wide := widest(ax, shown, size) / max(width, 1)) > 1:
        letters = max(min(letters - 1, int(letters / too_wide) + 1), SHORTEST_TEXT)
        short = [cut_short(label, letters) for label in labels]
        counts = Counter(short if distinct else ())
        shown = [f"{text} ({row + 1})" if counts[text] > 1 else text for row, text in enumerate(short)]
    return shown


# Legends.


def entries_of(*panels: Axes) -> list[Entry]:
    """Return an entry for each artist with a label."""
    return [entry for panel in panels for entry in zip(*panel.get_legend_handles_labels(), strict=True)]


def legend_above(ax: Axes, entries: Sequence[Entry] | None = None, room: Room | None = None) -> Legend | None:
    """Put a legend between the axes and their title, if there is any entry. ``room`` is by default the axes' own."""
    entries = entries_of(ax) if entries is None else entries
    if not entries:
        return None
    legend = fitted_legend(ax, entries, room or room_of(ax))
    width, height = size_of(ax, legend)
    side = 0 if width <= inner_width(ax) else 1  # a wide legend also takes the room above the labels of the y axis
    gap = 0.6 * font_size()
    legend.set_loc("lower right" if side else "lower left")
    legend.set_bbox_to_anchor((0, gap), from_corner(ax, side, 1))
    # matplotlib lifts a title above inset axes, but not above a legend. This also holds for a title that is set later.
    spacer = ax.inset_axes((0, 0, 1, gap + height), transform=from_corner(ax, 0, 1))
    spacer.set(visible=False, in_layout=False)
    return legend


def fitted_legend(ax: Axes, entries: Sequence[Entry], room: Room, **look: Any) -> Legend:
    """Give the axes a legend of as few rows as the room allows. The caller puts it in its place."""
    size = legend_font_size()
    # Without a place, measuring the legend would search the data for the best one, and warn if that is slow.
    style: dict[str, Any] = {"loc": "lower left"}
    style |= {"fontsize": size, "frameon": False, "borderaxespad": 0, "borderpad": 0}
    style |= {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.0, "labelspacing": 0.3} | look
    beside_label = size * (style["handlelength"] + style["handletextpad"] + style["columnspacing"])
    width = room.width - EDGE - font_size() + size * style["columnspacing"]
    most_rows = max(int(LEGEND_SHARE * room.height / (size * (1.05 + style["labelspacing"]))), 1)

    labels = [label for _, label in entries]
    n_columns = _most_columns([widest(ax, [label], size) + beside_label for label in labels], width)
    fewest_columns = -(-len(labels) // most_rows)
    if n_columns < fewest_columns:
        n_columns = fewest_columns
        labels = cut_to_width(ax, labels, width / n_columns - beside_label, size)
    # The labels are set afterwards, as matplotlib would skip one that starts with an underscore.
    legend = ax.legend([handle for handle, _ in entries], ["-"] * len(labels), ncols=n_columns, **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    for handle in legend.legend_handles:  # a large marker would reach into the next row
        if isinstance(handle, Line2D):
            handle.set_markersize(min(handle.get_markersize(), 1.1 * size))
        elif isinstance(handle, PathCollection):
            handle.set_sizes([0.7 * size**2])
    return legend


def legend_font_size() -> float:
    """Return the user's ``legend.fontsize``, or a little less than the font's size if they have set none."""
    size = rcParams["legend.fontsize"]
    return 0.9 * font_size() if size == "medium" else font_size(size)


def _most_columns(widths: list[float], room: float) -> int:
    """Return the columns of the legend with the fewest rows that fits, or 0 if a single column does not."""
    for n_rows in range(1, len(widths) + 1):
        n_columns = -(-len(widths) // n_rows)
        n_short, n_long = divmod(len(widths), n_columns)  # matplotlib fills the columns evenly, the longer ones first
        starts = [column * n_short + min(column, n_long) for column in range(n_columns + 1)]
        if sum(max(widths[starts[column] : starts[column + 1]]) for column in range(n_columns)) <= room:
            return n_columns
    return 0

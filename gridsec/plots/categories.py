"""Axes whose ticks are names, such as rules, circuits or buses: how many fit, their texts, and their bars."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.container import BarContainer

from gridsec.plots.fitting import EDGE, cut_to_width, font_size, inner_width, room_of, widest

ROW = 0.92
"""The least height of a row, over the font size. Names shrink to 85 % of their size before a row is left out."""

TWO_LINES = 2.6
"""The height of a row, over the font size, from which a long name takes two lines."""

NAME_SHARE = 0.45
"""The share of a plot's width that the names of its rows may take."""

LONGEST_BAR = 20.0
"""A bar is cut off at so many times the first one, or the others would be too short to see."""


def most_rows(ax: Axes, other_lines: float) -> int:
    """Return how many named rows fit, beside so many lines of other text above and below them."""
    return max(int(_height_for_rows(ax, other_lines) / (ROW * font_size())), 2)


def name_rows(ax: Axes, names: Sequence[str], other_lines: float, width: float | None = None) -> float:
    """Write escaped names on the y axis from the top down, in at most ``width`` points, and return their font size."""
    size = font_size(rcParams["ytick.labelsize"])
    pitch = _height_for_rows(ax, other_lines) / len(names)
    size = float(np.clip(pitch / 1.08, 0.8 * size, size))
    width = width or NAME_SHARE * room_of(ax).width
    if pitch > TWO_LINES * size and room_of(ax).is_compact:  # the bars need the width more
        width *= 0.8
    shown = cut_to_width(ax, names, width, size)
    if pitch > TWO_LINES * size and shown != list(names):
        broken = [name if widest(ax, [name], size) <= width else _on_two_lines(name) for name in names]
        lines = iter(cut_to_width(ax, "\n".join(broken).split("\n"), width, size, distinct=False))
        broken = ["\n".join(next(lines) for _ in name.split("\n")) for name in broken]
        shown = broken if len(set(broken)) == len(set(names)) else shown
    ax.set_yticks(range(len(names)), shown, fontsize=size, linespacing=1.15)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return size


def _on_two_lines(name: str) -> str:
    """Break a name at the space that is nearest to its middle, if it has one."""
    words = name.split()
    halves = [(" ".join(words[:end]), " ".join(words[end:])) for end in range(1, len(words))]
    return "\n".join(min(halves, key=lambda pair: max(map(len, pair)), default=[name]))


def _height_for_rows(ax: Axes, other_lines: float) -> float:
    return room_of(ax).height - EDGE - 1.3 * other_lines * font_size()


def name_columns(ax: Axes, places: Any, names: Sequence[str], size: str | float | None = None) -> None:
    """Write escaped names on the x axis. They are turned if they would touch, and thinned out if they still would."""
    size = font_size(size or rcParams["xtick.labelsize"])
    step = inner_width(ax) / (len(names) + 1)
    if widest(ax, names, size) + 0.2 * size <= step:
        ax.set_xticks(places, names, fontsize=size)
        return
    every = int(np.ceil(1.05 * size / max(step, 0.1)))
    names = cut_to_width(ax, names, room_of(ax).height / 5, size)
    ax.set_xticks(places[::every], names[::every], fontsize=size, rotation=90)


def impact_bars(ax: Axes, impacts: np.ndarray, colours: Sequence[str]) -> tuple[BarContainer, np.ndarray]:
    """Draw a bar in each row, and return the bars and their lengths. One that is cut off is hatched."""
    longest = 1.1 * impacts[np.isfinite(impacts)].max(initial=0) or 1
    if impacts[0]:
        longest = min(longest, LONGEST_BAR * impacts[0])
    lengths = np.minimum(impacts, longest)
    hatches = ["//" if is_cut else "" for is_cut in lengths < impacts]
    return ax.barh(range(len(impacts)), lengths, color=colours, hatch=hatches, edgecolor="white"), lengths


def leave_room_for_texts(ax: Axes, ends: Any, texts: Sequence[str], size: float, width: float | None = None) -> None:
    """Set the x axis from 0 to past the text at the end of each bar. ``width`` is that of the axes, in points."""
    width = width or inner_width(ax)
    shares = np.array([(widest(ax, [text], size) + size) / width for text in texts])
    ax.set_xlim(0, float(np.max(ends / np.maximum(1 - shares, 0.25))) or 1)

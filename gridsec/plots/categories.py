"""Axes whose ticks are names, such as rules, circuits or buses: how many fit, and how they are written."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from gridsec.plots.fitting import EDGE, cut_to_width, font_size, inner_width, room_of, widest

ROW = 0.92
"""The least height of a row, over the font size. Names shrink to 85 % of their size before a row is left out."""

NAME_SHARE = 0.45
"""The share of a plot's width that the names of its rows may take."""


def most_rows(ax: Axes, other_lines: float) -> int:
    """Return how many named rows fit, beside so many lines of other text above and below them."""
    return max(int(_height_for_rows(ax, other_lines) / (ROW * font_size())), 2)


def name_rows(ax: Axes, names: Sequence[str], other_lines: float, width: float | None = None) -> float:
    """Write escaped names on the y axis from the top down, in at most ``width`` points, and return their font size."""
    size = font_size(rcParams["ytick.labelsize"])
    size = float(np.clip(_height_for_rows(ax, other_lines) / len(names) / 1.08, 0.8 * size, size))
    width = width or NAME_SHARE * room_of(ax).width
    ax.set_yticks(range(len(names)), cut_to_width(ax, names, width, size), fontsize=size)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return size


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


def leave_room_for_texts(ax: Axes, ends: Any, texts: Sequence[str], size: float, width: float | None = None) -> None:
    """Set the x axis from 0 to past the text at the end of each bar. ``width`` is that of the axes, in points."""
    width = width or inner_width(ax)
    shares = np.array([(widest(ax, [text], size) + size) / width for text in texts])
    ax.set_xlim(0, float(np.max(ends / np.maximum(1 - shares, 0.25))) or 1)

"""The panel of bars beside a signal, which shows how near each monitor comes to its alarm."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer

from gridsec.plots.categories import most_rows, name_rows
from gridsec.plots.fitting import EDGE, fit_title, font_size, inner_width, room_of, titles_of, wrap
from gridsec.plots.style import INK, literal

SHARE = 0.27
"""The share of the figure's width that the panel takes."""

MOST_MONITORS = 30
FEWEST_ROWS = 5
"""How many monitors get a bar, and for how many the panel has room at least, so that one bar does not fill it."""

OTHER_LINES = 7
"""The lines of text that may stand above and below the panel."""


def draw_alarms(
    ax: Axes, monitor: str, buses: np.ndarray, shares: Sequence[np.ndarray], colours: Sequence[str]
) -> None:
    """Draw a bar for each monitor and each series of shares of its alarm. ``monitor`` is the word for one."""
    width = room_of(ax).width
    if not len(buses):
        note = ax.text(0.5, 0.5, f"No {monitor} listens", ha="center", transform=ax.transAxes, fontsize="small")
        wrap(ax, note, width - EDGE)
        ax.set_axis_off()
        return
    nearest = np.argsort(-np.max(shares, axis=0), kind="stable")
    shown = np.sort(nearest[: min(MOST_MONITORS, most_rows(ax, OTHER_LINES))])
    size = name_rows(ax, [literal(bus) for bus in buses[shown]], OTHER_LINES, width / 2)
    height = 0.7 / len(shares)
    for number, (share, colour) in enumerate(zip(shares, colours, strict=True)):
        rows = np.arange(len(shown)) + height * (number - (len(shares) - 1) / 2)
        bars = ax.barh(rows, 100 * share[shown], height, color=colour)
        if len(shares) == 1:
            _write_shares(ax, bars, share[shown], min(size, font_size("small")))
    ax.axvline(100, color=INK, linestyle="--", linewidth=0.8)
    spare = 0.6 + max(FEWEST_ROWS - len(shown), 0) / 2
    ax.set_ylim(len(shown) - 1 + spare, -spare)
    ax.set_xlim(0, max(125, 110 * np.max(shares)))
    if np.max(shares) < 2:
        ax.set_xticks([0, 100])
    heading = f"{monitor} at bus"
    if len(shown) < len(buses):
        heading += f" ({len(shown)} of {len(buses)})"
    ax.set(xlabel="alarm (%)", ylabel=heading)


def fit_title_beside(panel: Axes, alarm_ax: Axes) -> None:
    """Wrap the title of a panel on the left so that it ends before the labels of the bars."""
    width = (1 - SHARE) * (inner_width(panel) + inner_width(alarm_ax) + 2 * EDGE)
    fit_title(panel, titles_of(panel)[0], width)


def _write_shares(ax: Axes, bars: BarContainer, shares: np.ndarray, size: float) -> None:
    """Write a long bar's percentage on it, and a short one's beside it, clear of the line at the alarm."""
    texts = np.array([f"{100 * share:.0f}" for share in shares])
    is_long = shares > 0.5
    ax.bar_label(bars, np.where(is_long, texts, ""), label_type="center", color="white", fontsize=size)
    ax.bar_label(bars, np.where(is_long, "", texts), padding=2, fontsize=size)

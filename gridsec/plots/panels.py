"""Several panels in the place of one."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def panels_below(ax: Axes, *, shared: bool) -> tuple[Axes, Axes]:
    """Shrink `ax` to the top third of its place, and return two axes that fill the rest.

    The middle one has the x axis of `ax`, and so has the lowest if that is `shared`.
    """
    figure, lowest = ax.figure, ax if shared else None
    if (place := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.7 * height, width, 0.3 * height))
        middle, low = ((left, bottom + y * height, width, 0.3 * height) for y in (0.35, 0))
        return figure.add_axes(middle, sharex=ax), figure.add_axes(low, sharex=lowest)
    thirds = place.subgridspec(3, 1)
    ax.set_subplotspec(thirds[0])
    return figure.add_subplot(thirds[1], sharex=ax), figure.add_subplot(thirds[2], sharex=lowest)


def panel_beside(ax: Axes, share: float) -> Axes:
    """Narrow `ax`, and return new axes that take this share of its place, on the right."""
    if (place := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, (0.95 - share) * width, height))
        return ax.figure.add_axes((left + (1 - share) * width, bottom, share * width, height))
    halves = place.subgridspec(1, 2, width_ratios=(1 - share, share))
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1])

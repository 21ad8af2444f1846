"""The axis of a gap to the optimum."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.ticker import FixedLocator, NullLocator, PercentFormatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LINEAR_UP_TO, WIDE = 0.1, 1.0
"""Where gaps pass the second, the axis is logarithmic above the first, so that a few poor ones flatten no others."""


def gap_scale(ax: Axes, largest: float, *, linear: bool = False) -> None:
    """Put the y axis in percent, on a scale that suits gaps up to ``largest``."""
    if linear or largest <= WIDE:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        return
    ax.set_yscale("symlog", linthresh=LINEAR_UP_TO, linscale=0.5)
    steps = (1, 2, 5) if largest < 100 else (1,)
    ax.yaxis.set_major_locator(FixedLocator([0, *(step * 10.0**power for power in range(-1, 12) for step in steps)]))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter("{x:,.0%}")

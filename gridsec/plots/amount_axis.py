"""Axes whose ticks have no exponent."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from gridsec.plots.figures import trimmed

if TYPE_CHECKING:
    from matplotlib.axis import Axis

WIDE = 30.0
"""Where the largest value is over so many times the least, a linear axis would hide the small ones."""


def is_wide(values: np.ndarray) -> bool:
    """Whether these values call for a logarithmic axis."""
    finite = values[np.isfinite(values)]
    return bool(len(finite) and 0 < WIDE * finite.min() < finite.max())


def plain_ticks(axis: Axis) -> None:
    """Write each tick in full. Call it once the axis has its scale and its data."""
    if axis.get_scale() == "log":
        decades = np.ptp(np.log10(axis.get_view_interval()))
        most = max(axis.get_tick_space() // (2 if axis.axis_name == "x" else 1), 3)  # type: ignore[attr-defined]
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if 3 * decades < most else LogLocator(numticks=most + 1))
        axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: trimmed(value, 6).replace("-", "−")))

"""What all the plots share. Nothing here touches matplotlib's global settings.

Several panels in the place of one.

A plot as the bytes of a file.

Axes whose ticks have no exponent.

The axis of a gap to the optimum.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullLocator, PercentFormatter

from gridsec.runtime.settings import in_turn
from gridsec.text.figures import trimmed

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
if TYPE_CHECKING:
    from matplotlib.axes import Axes
if TYPE_CHECKING:
    from matplotlib.axis import Axis


# Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
BLUE = "#0072B2"
SKY = "#56B4E9"
GREEN = "#009E73"
ORANGE = "#E69F00"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
GREY = "#8A9099"
LIGHT_GREY = "#D5D9DE"
INK = "#1F2933"

MONITOR = BLUE
ATTACK = VERMILION
SERIES = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)

_is_off_screen = ContextVar("whether figures are made for a file alone", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Make this thread's new figures without pyplot, whose backend, windows and current figure are the user's."""
    token = _is_off_screen.set(True)
    try:
        yield
    finally:
        _is_off_screen.reset(token)


def new_figure(size: tuple[float, float]) -> Figure:
    """Return a figure of `size` inches. It is one of pyplot's, except within :func:`off_screen`."""
    if _is_off_screen.get():
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        return FigureCanvasAgg(Figure(figsize=size, layout="constrained")).figure
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.0, 4.0)) -> Axes:
    """Return `ax`, or the axes of a new figure of `size` inches."""
    if ax is not None:
        return ax
    return new_figure(size).subplots()


def literal(text: object) -> str:
    """Escape a user's text, which matplotlib would otherwise read as a formula between two dollar signs.

    Control characters become spaces, as an SVG file cannot hold them.
    """
    return re.sub(r"[\x00-\x09\x0b-\x1f\ufffe\uffff]", " ", str(text)).replace("$", r"\$")


def titled(ax: Axes, ds: xr.Dataset, title: str) -> None:
    """Put the grid's name, if it has one, and this title above the axes."""
    name = ds.attrs["grid_name"]
    ax.set_title(literal(f"{name}: {title}" if name else title[0].upper() + title[1:]), loc="left", fontsize=11, pad=8)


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


DOTS_PER_INCH = 180


@in_turn
def picture(ax: Axes, kind: str) -> bytes:
    """The figure that holds these axes, in a format such as ``"png"`` or ``"svg"``. The figure is closed."""
    figure, file = ax.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    try:
        # With no bbox_inches, a notebook's setting would crop it.
        figure.savefig(file, format=kind, dpi=DOTS_PER_INCH, bbox_inches=False)
    finally:
        if figure.canvas.manager is not None:
            plt.close(figure)
    return file.getvalue()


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


LINEAR_UP_TO, WIDE_GAP = 0.1, 1.0
"""Where gaps pass the second, the axis is logarithmic above the first, so that a few poor ones flatten no others."""


def gap_scale(ax: Axes, largest: float, *, linear: bool = False) -> None:
    """Put the y axis in percent, on a scale that suits gaps up to ``largest``."""
    if linear or largest <= WIDE_GAP:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        return
    ax.set_yscale("symlog", linthresh=LINEAR_UP_TO, linscale=0.5)
    steps = (1, 2, 5) if largest < 100 else (1,)
    ax.yaxis.set_major_locator(FixedLocator([0, *(step * 10.0**power for power in range(-1, 12) for step in steps)]))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter("{x:,.0%}")

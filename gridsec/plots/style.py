"""What all plots share: colours, figures and their panels, axes, and the way to a file.

Nothing here touches matplotlib's global settings.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullLocator, PercentFormatter

from gridsec.errors import GridsecError
from gridsec.runtime.settings import in_turn
from gridsec.text.figures import trimmed
from gridsec.text.wording import capital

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

DOTS_PER_INCH = 180

WIDE = 30.0
"""Where the largest value is over so many times the least, a linear axis would hide the small ones."""

WIDE_GAP = 1.0
LINEAR_UP_TO = 0.1
"""Where gaps pass the first, the axis is logarithmic above the second, so that a few poor ones flatten no others."""

_is_off_screen = ContextVar("whether figures are made for a file alone", default=False)


# Figures and panels.


@contextmanager
def off_screen() -> Iterator[None]:
    """Make this thread's new figures without pyplot, whose backend, windows and current figure are the user's."""
    token = _is_off_screen.set(True)
    try:
        yield
    finally:
        _is_off_screen.reset(token)


def new_figure(size: tuple[float, float]) -> Figure:
    """Return one of pyplot's figures, of the user's ``figure.figsize``, or of ``size`` inches if they have set none.

    ``size`` is for text of 10 points, and grows with a larger font. Within :func:`off_screen` the figure is not
    pyplot's, and always has the same proportions to its text.
    """
    scale = rcParams["font.size"] / rcParamsDefault["font.size"]
    if _is_off_screen.get():
        return FigureCanvasAgg(Figure(figsize=(scale * size[0], scale * size[1]), layout="constrained")).figure
    if list(rcParams["figure.figsize"]) != list(rcParamsDefault["figure.figsize"]):
        return plt.figure(layout="constrained")
    scale = max(scale, 1)
    return plt.figure(figsize=(scale * size[0], scale * size[1]), layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.0, 4.0)) -> Axes:
    """Return ``ax``, or the axes of a new figure of ``size`` inches."""
    if ax is None:
        return new_figure(size).subplots()
    if not isinstance(ax, Axes):
        raise GridsecError(f"ax must be one matplotlib Axes, not this {type(ax).__name__}; pick one, such as axes[0]")
    return ax


def panels_below(ax: Axes, n_panels: int, *, share_x: bool) -> list[Axes]:
    """Shrink ``ax`` to the top of its place, and return so many axes of the same height that fill the rest."""
    shared = ax if share_x else None
    place = ax.get_subplotspec()
    if place is None:  # the user has placed the axes by hand
        left, bottom, width, height = ax.get_position().bounds
        step = height / (n_panels + 0.8)
        boxes = [(left, bottom + row * step, width, 0.8 * step) for row in range(n_panels, -1, -1)]
        ax.set_position(boxes[0])
        return [ax.figure.add_axes(box, sharex=shared) for box in boxes[1:]]
    rows = place.subgridspec(n_panels + 1, 1)
    ax.set_subplotspec(rows[0])
    return [ax.figure.add_subplot(rows[row + 1], sharex=shared) for row in range(n_panels)]


def panels_below_and_beside(ax: Axes, share: float, *, share_x: bool) -> tuple[Axes, Axes]:
    """Shrink ``ax`` to the upper left of its place, and return axes below it and, with this share, beside both."""
    place = ax.get_subplotspec()
    if place is None:
        beside = panel_beside(ax, share)
        return panels_below(ax, 1, share_x=share_x)[0], beside
    cells = place.subgridspec(2, 2, width_ratios=(1 - share, share))
    ax.set_subplotspec(cells[0, 0])
    return ax.figure.add_subplot(cells[1, 0], sharex=ax if share_x else None), ax.figure.add_subplot(cells[:, 1])


def panel_beside(ax: Axes, share: float) -> Axes:
    """Narrow ``ax``, and return new axes that take this share of its place, on the right."""
    place = ax.get_subplotspec()
    if place is None:  # the user has placed the axes by hand
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, (0.95 - share) * width, height))
        return ax.figure.add_axes((left + (1 - share) * width, bottom, share * width, height))
    halves = place.subgridspec(1, 2, width_ratios=(1 - share, share))
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1])


@in_turn
def picture(ax: Axes, kind: str) -> bytes:
    """Return the figure that holds these axes in a format such as ``"png"`` or ``"svg"``, and close it."""
    figure = ax.figure
    assert isinstance(figure, Figure)
    file = io.BytesIO()
    try:
        # With no bbox_inches, a notebook's setting would crop it.
        figure.savefig(file, format=kind, dpi=DOTS_PER_INCH, bbox_inches=False)
    finally:
        if figure.canvas.manager is not None:
            plt.close(figure)
    return file.getvalue()


# Texts.


def literal(text: object) -> str:
    """Escape a user's text, which matplotlib would otherwise read as a formula between two dollar signs.

    Control characters become spaces, as an SVG file cannot hold them.
    """
    return re.sub(r"[\x00-\x09\x0b-\x1f\ufffe\uffff]", " ", str(text)).replace("$", r"\$")


def unescaped(text: str) -> str:
    """Return the text that :func:`literal` has escaped."""
    return text.replace(r"\$", "$")


def titled(ax: Axes, result: xr.Dataset, title: str) -> None:
    """Put the grid's name, if it has one, and this title above the axes."""
    name = result.attrs["grid_name"]
    ax.set_title(literal(f"{name}: {title}" if name else capital(title)), loc="left")


# Axes.


def open_frame(*panels: Axes) -> None:
    """Take the upper and the right edge off each panel."""
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)


def is_wide(values: np.ndarray) -> bool:
    """Return whether these values call for a logarithmic axis."""
    finite = values[np.isfinite(values)]
    return bool(len(finite) and 0 < WIDE * finite.min() < finite.max())


def plain_ticks(axis: Axis, most: int | None = None) -> None:
    """Write each tick in full, with no exponent. Call it once the axis has its scale and its data.

    A logarithmic axis gets about ``most`` ticks, or by default as many as its present length allows.
    """
    if axis.get_scale() == "log":
        decades = np.ptp(np.log10(axis.get_view_interval()))
        spaces_per_tick = 2 if axis.axis_name == "x" else 1  # type: ignore[attr-defined]
        most = most or max(axis.get_tick_space() // spaces_per_tick, 3)
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if 3 * decades < most else LogLocator(numticks=most + 1))
        axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: trimmed(value, 6).replace("-", "−")))


def gap_scale(ax: Axes, largest: float, *, linear: bool = False) -> None:
    """Put the y axis in percent, on a scale that suits gaps to the optimum of up to ``largest``."""
    if linear or largest <= WIDE_GAP:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        return
    ax.set_yscale("symlog", linthresh=LINEAR_UP_TO, linscale=0.5)
    steps = (1, 2, 5) if largest < 100 else (1,)
    ticks = [step * 10.0**power for power in range(-1, 12) for step in steps]
    ax.yaxis.set_major_locator(FixedLocator([0, *ticks]))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter("{x:,.0%}")

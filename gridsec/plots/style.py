"""What all the plots share. Nothing here touches matplotlib's global settings."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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


def headed(heading: str, variable: xr.DataArray) -> str:
    """The heading of an axis or a column, with the variable's unit if it has one."""
    unit = variable.attrs.get("units", "1")
    return heading if unit == "1" else f"{heading} ({unit})"


def literal(text: object) -> str:
    """Escape a user's text, which matplotlib would otherwise read as a formula between two dollar signs.

    Control characters become spaces, as an SVG file cannot hold them.
    """
    return re.sub(r"[\x00-\x09\x0b-\x1f\ufffe\uffff]", " ", str(text)).replace("$", r"\$")


def titled(ax: Axes, ds: xr.Dataset, title: str) -> None:
    """Put the grid's name, if it has one, and this title above the axes."""
    name = ds.attrs["grid_name"]
    ax.set_title(literal(f"{name}: {title}" if name else title[0].upper() + title[1:]), loc="left", fontsize=11, pad=8)

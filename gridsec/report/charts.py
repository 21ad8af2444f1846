"""A study's chart as two pictures: one for a desk or for print, and one whose text keeps its size on a phone."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import same_color
from matplotlib.lines import Line2D

from gridsec.plots import plot
from gridsec.plots.style import LIGHT_GREY, new_figure, picture

PHONE_INCHES = 3.7
"""The width of a picture whose text keeps its size on a phone."""

MOST_VECTOR_POINTS = 200
"""A grey curve of more points is drawn as a bitmap."""


class Chart(NamedTuple):
    """Two SVG pictures of one study."""

    wide: bytes
    narrow: bytes


def chart_of(study: xr.Dataset) -> Chart:
    """Draw a study at both widths."""
    narrow = new_figure((PHONE_INCHES, _phone_height(study))).subplots()
    return Chart(_small_picture(plot(study)), _small_picture(plot(study, narrow)))


def _small_picture(ax: Axes) -> bytes:
    """Return an SVG picture. Grey curves in the background become a bitmap, or they would be most of the file."""
    for line in ax.figure.findobj(Line2D):
        line.set_rasterized(np.size(line.get_xdata()) > MOST_VECTOR_POINTS and same_color(line.get_color(), LIGHT_GREY))
    return picture(ax, "svg")


def _phone_height(study: xr.Dataset) -> float:
    """Return the inches of a narrow chart. A row has room for a name on two lines."""
    n_rows = study.sizes.get("rule") or study.sizes.get("variation")
    if n_rows:
        return 1.3 + 0.4 * n_rows
    return 4.6 if "time" in study.dims else 3.2

"""The labels on the map."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.grid.labels import describe_bus
from gridsec.plots.corners import Corners
from gridsec.plots.style import ATTACK, INK, MONITOR, literal
from gridsec.plots.wording import shortened

MAX_LABELLED = 40
"""With more buses than this, only the monitors and the attack are labelled."""

MAX_NAMED, LONGEST_NAME = 9, 24
"""How many monitors and attacked buses show their names too, and how much of them."""

LEAST_SHARE = 0.1
"""A PMU that sees less of its alarm than this does not say so."""

MARGINS = 1.1
"""The map's size over that of the grid on it."""

LETTER_WIDTH = 0.62
"""A letter's usual width over its height."""


def label_buses(
    ax: Axes,
    ds: xr.Dataset,
    places: np.ndarray,
    radii: np.ndarray,
    branches: np.ndarray,
    shares: dict[int, float],
    *,
    brief: bool,
) -> None:
    """Beside marks of these ``radii``, in points, and if possible off the ``branches``, which are pairs of places.

    A PMU also gets the share of its alarm that it sees. If ``brief``, the marked buses get their labels and no more.
    """
    colours = dict.fromkeys(np.flatnonzero(ds["attacked"].values).tolist(), ATTACK)
    colours |= dict.fromkeys(np.flatnonzero(ds["monitor"].values).tolist(), MONITOR)
    labels, names = ds["bus"].values.tolist(), ds["bus_name"].values.tolist()
    along = (branches @ [[0.75, 0.5, 0.25], [0.25, 0.5, 0.75]]).ravel()
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi  # roughly, as the layout is settled only when it is drawn
    scale = 1 / (float(np.max(MARGINS * np.array([np.ptp(places.real), np.ptp(places.imag)]) / room)) or 1.0)
    corners = Corners(np.r_[places, along] * scale, np.r_[radii, np.full(len(along), 2.0)], room[0])
    few = len(colours) <= MAX_NAMED and not brief
    others = range(len(places) if len(places) <= MAX_LABELLED and not brief else 0)
    for bus in dict.fromkeys([*colours, *others]):
        marked = bus in colours
        # A name that is a mere number would be taken for another bus's label.
        named = marked and few and not names[bus].isdigit()
        lines = [describe_bus(labels[bus], shortened(names[bus], LONGEST_NAME) if named else "")]
        if shares.get(bus, -1) >= LEAST_SHARE and not brief:
            lines.append(f"{shares[bus]:.0%} of alarm")
        away, height = 0.85 * float(radii[bus]), 9 if marked else 8
        width = (LETTER_WIDTH + 0.04 * marked) * height * max(map(len, lines))
        right, up = corners.take(bus, away, width, 1.1 * height * len(lines))
        ax.annotate(
            literal("\n".join(lines)),
            (places[bus].real, places[bus].imag),
            xytext=(right * away, up * away),
            textcoords="offset points",
            ha="left" if right > 0 else "right",
            va="bottom" if up > 0 else "top",
            color=colours.get(bus, INK),
            fontsize=height,
            linespacing=1,
            fontweight="bold" if marked else "normal",
            bbox={"boxstyle": "round,pad=0.08", "facecolor": "white", "alpha": 0.75, "linewidth": 0},
            zorder=7 if marked else 6,
        )

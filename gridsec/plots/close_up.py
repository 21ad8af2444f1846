"""The circuits around the worst source, drawn apart, as on a large map they vanish under the marks."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gridsec.plots.branches import segments_of
from gridsec.plots.figures import figure
from gridsec.plots.layout import bus_places
from gridsec.plots.oscillation import draw_swings
from gridsec.plots.style import ATTACK, GREY, INK, LIGHT_GREY, MONITOR, headed, literal
from gridsec.plots.wording import shortened

MOST_BRANCHES, LEAST_SHARE = 11, 0.05
"""How many branches it shows, and the share of the largest swing below which it stops once it has met a PMU."""

LONGEST_LABEL = 8


def draw_close_up(ax: Axes, ds: xr.Dataset, drawing: dict[str, Any]) -> None:
    """A sketch with each circuit's swing written on it."""
    ends, swings = np.array(drawing["ends"]), np.array(drawing["oscillation"]["swings"])
    visible = np.array(drawing["visible"])
    sources, monitors = visible[ds["attacked"].values], visible[ds["monitor"].values]
    shown = _around(sources, monitors, drawing["oscillation"]["branch"], ends, swings)
    nodes, local = np.unique(ends[shown], return_inverse=True)
    places = _upright(bus_places(np.full(len(nodes), np.nan, dtype=complex), local.reshape(-1, 2)))
    segments = segments_of(places, local.reshape(-1, 2))
    draw_swings(ax, segments, swings[shown])
    ax.add_collection(LineCollection(list(segments), colors=GREY, linewidths=0.8, zorder=2))
    for (x, y), swing in zip(segments.mean(axis=1), swings[shown], strict=True):
        plate = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        ax.text(x, y, figure(swing), ha="center", va="center", fontsize=7.5, color="#8E2F66", bbox=plate, zorder=6)
    for node, place in zip(nodes, places, strict=True):
        if node in visible:
            _draw_bus(ax, ds.isel(bus=drawing["visible"].index(node)), place)
    ax.set_title(headed("Swings near the source", ds["impact"]), fontsize=9, loc="left")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_color(LIGHT_GREY)
    ax.set_box_aspect(1.7)
    ax.margins(x=0.12, y=0.06)
    ax.autoscale_view()


def _around(sources: np.ndarray, monitors: np.ndarray, worst: int, ends: np.ndarray, swings: np.ndarray) -> list[int]:
    """The worst branch, and then always the one that swings most of those that touch what is shown."""
    shown = [worst]
    while len(shown) < MOST_BRANCHES:
        touching = np.isin(ends, [*sources, *ends[shown].ravel()])
        for branch in shown:  # one of several between the same buses stands for them all
            touching[np.isin(ends, ends[branch]).all(axis=1)] = False
        best = int((swings * touching.any(axis=1)).argmax())
        least = LEAST_SHARE * swings.max() if np.isin(monitors, ends[shown]).any() or not len(monitors) else 0.0
        if not touching[best].any() or swings[best] <= least:
            break
        shown.append(best)
    return shown


def _upright(places: np.ndarray) -> np.ndarray:
    """Turned so that it is taller than wide, as its panel is."""
    centred = places - places.mean()
    return (1j * centred * np.exp(-0.5j * np.angle(np.sum(centred**2)))).round(9)


def _draw_bus(ax: Axes, bus: xr.Dataset, place: complex) -> None:
    colour = ATTACK if bus["attacked"] else MONITOR if bus["monitor"] else GREY
    marked = colour != GREY
    outline = {
        "boxstyle": "square,pad=0.3" if bus["monitor"] else "round,pad=0.3,rounding_size=0.7",
        "facecolor": "white",
        "edgecolor": colour,
        "linewidth": 2 if marked else 0.8,
    }
    text = literal(shortened(bus["bus"].item(), LONGEST_LABEL))
    look: dict[str, Any] = {"color": colour if marked else INK, "fontweight": "bold" if marked else "normal"}
    ax.text(place.real, place.imag, text, ha="center", va="center", fontsize=8, bbox=outline, zorder=5, **look)

"""The grid with its monitors, the worst attack, and what an attack at each bus can do."""

import json
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from gridsec.plots.layout import MAX_LABELLED, apart, bus_places, label_buses, usable
from gridsec.plots.map_layers import alarm_shares, draw_branches, draw_close_up, draw_oscillation, oscillation_note
from gridsec.plots.style import (
    ATTACK,
    INK,
    LIGHT_GREY,
    MONITOR,
    axes_or_new,
    is_wide,
    literal,
    panel_beside,
    plain_ticks,
    titled,
)
from gridsec.text.figures import headed, rounded
from gridsec.text.wording import numbering

SHADES = ListedColormap(colormaps["YlOrBr"](np.linspace(0.08, 0.95, 256)))

LEAST_RANGE = 0.1
"""The share of the largest impact that the colours span at least, so that near ties do not look far apart."""

NOTE_WIDTHS = {"wide": 128, "beside a close-up": 96, "narrow": 62}
"""Letters. A note that is wider than its map would shrink the map."""

NARROW = 3.8
"""Inches. At this width the text keeps its size on a phone."""

NARROW_DOT = 0.35
"""The share of its area that a bus keeps there."""

FEW_PLANTS = 20
"""Up to so many keep their full size among small buses, so that a feeder's supply is found."""

LARGEST_DOT = 130.0


def plot_blind_spots(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the grid, with each bus coloured by the impact of an attack at that bus alone."""
    return draw_map(ds, ax)[0]


def draw_map(ds: xr.Dataset, ax: Axes | None = None, *, narrow: bool = False) -> tuple[Axes, np.ndarray]:
    """The axes, and where on them each bus is, as x + jy.

    A large grid's own figure has a close-up of the swings. A ``narrow`` one labels the marked buses alone.
    """
    drawing = json.loads(ds.attrs["map"])
    given, ends = np.array(drawing["x"]) + 1j * np.array(drawing["y"]), np.array(drawing["ends"], int).reshape(-1, 2)
    nodes = apart(bus_places(given, ends))
    places, size = nodes[drawing["visible"]], _dot_size(len(nodes)) * (NARROW_DOT if narrow else 1)
    close_up = ax is None and not narrow and "oscillation" in drawing and len(places) > MAX_LABELLED
    ax = axes_or_new(ax, (10.0, 6.8) if close_up else _figure_size(places, narrow))
    if close_up:
        draw_close_up(panel_beside(ax, 0.36), ds, drawing)

    draw_branches(ax, nodes, ends, drawing)
    _draw_buses(ax, places, ds, size, np.isin(drawing["visible"], drawing.get("plants", [])), narrow)
    mark = max(2.8 * size, 80 if narrow else 150)
    _draw_marks(ax, ds, places, mark)
    notes = [numbering(ds["bus"].values.tolist(), ds["bus_name"].values.tolist())]
    notes.append(_layout_note(usable(given)[drawing["visible"]]))
    if "oscillation" in drawing:
        draw_oscillation(ax, ds, drawing, nodes)
        notes.insert(0, oscillation_note(ds, drawing))
    elif np.isinf(ds["impact"]).any():
        notes.insert(0, _unseen_note(ds))
    marked = ds["monitor"].values | ds["attacked"].values
    radii = np.where(marked, np.sqrt(mark) / 2 + 3, np.sqrt(size) / 2 + 1)
    label_buses(ax, ds, places, radii, nodes[ends], alarm_shares(drawing), brief=narrow)

    if not narrow:
        titled(ax, ds, rounded(drawing["title"]))
    width = NOTE_WIDTHS["narrow" if narrow else "beside a close-up" if close_up else "wide"]
    note = textwrap.fill(" ".join(filter(None, notes)), width)
    ax.set_xlabel(literal(note), fontsize=8, color=INK, loc="left", ma="left")
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    _legend(ax, note.count("\n") + bool(note), columns=2 if narrow else 3 if close_up else 4)
    return ax, places


def _dot_size(n_buses: int) -> float:
    return float(np.clip(5500 / n_buses, 7, LARGEST_DOT))


def _figure_size(places: np.ndarray, narrow: bool) -> tuple[float, float]:
    """No taller than the grid's shape needs, beside the text above and below it."""
    shape = np.ptp(places.imag) / (np.ptp(places.real) or np.ptp(places.imag) or 1.0)
    if narrow:
        return NARROW, 2.5 + NARROW * float(np.clip(shape, 0.6, 1.4))
    return 8.6, float(np.clip(1.9 + 7.4 * shape, 5.4, 7.2))


def _legend(ax: Axes, lines: int, columns: int) -> None:
    """Below a note of so many lines."""
    if not ax.get_legend_handles_labels()[0]:
        return
    below = ax.transAxes + ScaledTranslation(0, -(8 + 10 * lines) / 72, ax.figure.dpi_scale_trans)
    look: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "borderaxespad": 0, "labelspacing": 0.7}
    legend = ax.legend(loc="upper left", bbox_to_anchor=(0, 0), bbox_transform=below, ncols=columns, **look)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([75])


def _layout_note(located: np.ndarray) -> str:
    if located.all():
        return ""
    if located.any():
        return f"Buses with no coordinates ({(~located).sum():,} of {len(located):,}) are placed by their connections."
    return "The grid has no coordinates, so the layout shows only its connections."


def _unseen_note(ds: xr.Dataset) -> str:
    note = "An attack that no monitor sees has no limit."
    return note + " To compare such buses, limit the source, as with source_mw=1." * (ds.attrs["sensor"] == "pmu")


def _scatter(ax: Axes, points: np.ndarray, label: str, **style: Any) -> None:
    if len(points):
        ax.scatter(points.real, points.imag, label=label, **style)


def _draw_buses(
    ax: Axes, places: np.ndarray, impacts: xr.Dataset, size: float, plants: np.ndarray, narrow: bool
) -> None:
    """A plant is a triangle, and any other bus a dot."""
    impact, attackable = impacts["impact"].values, impacts["attackable"].values
    edge: dict[str, Any] = {"edgecolors": "#6B727B", "linewidths": min(size / 60, 0.7)}
    larger = np.sqrt(LARGEST_DOT * (NARROW_DOT if narrow else 1) / size) if plants.sum() <= FEW_PLANTS else 1.0
    dot, triangle = (
        Path.circle(radius=0.5),
        Path(0.8 * larger * np.array(Path.unit_regular_polygon(3).vertices), closed=True),
    )

    def draw(which: np.ndarray, **style: Any) -> PathCollection:
        dots = ax.scatter(places[which].real, places[which].imag, **edge, **style)
        dots.set_paths([triangle if plant else dot for plant in plants[which]])
        return dots

    skipped = attackable & np.isnan(impact)
    for which, label, colour, share in (
        (~attackable, "Cannot be attacked", "white", 0.5),
        (skipped, f"Not computed in time ({skipped.sum():,})", LIGHT_GREY, 0.5),
        (impact == np.inf, "Infinite impact", INK, 1.0),
    ):
        if which.any():  # the legend shows the shape of the first
            draw(
                np.flatnonzero(which)[np.argsort(plants[which], kind="stable")],
                s=share * size,
                c=colour,
                zorder=3,
                label=label,
            )
    if plants.any():
        ax.scatter([], [], marker="^", c="white", edgecolors=INK, linewidths=0.7, label="Plant or infeed")
    finite = np.flatnonzero(np.isfinite(impact))
    if not len(finite):
        return
    finite = finite[np.argsort(impact[finite])]  # the worst on top
    values = impact[finite]
    scale = Normalize(min(values[0], (1 - LEAST_RANGE) * values[-1]), values[-1] or 1.0)
    scale = LogNorm(values[0], values[-1]) if is_wide(values) else scale
    # A sample of a large grid must show among the rest.
    size = max(size, min(_dot_size(len(finite)), 8 if narrow else 22))
    dots = draw(finite, s=size, c=values, cmap=SHADES, norm=scale, zorder=4)
    bar = ax.figure.colorbar(
        dots, ax=ax, location="top" if narrow else "right", shrink=0.9 if narrow else 0.7, aspect=30, pad=0.02
    )
    plain_ticks(bar.ax.xaxis if narrow else bar.ax.yaxis)
    bar.set_label(headed(_colour_heading(impacts), impacts["impact"]), fontsize=8 if narrow else 9)
    bar.ax.tick_params(labelsize=8)


def _colour_heading(ds: xr.Dataset) -> str:
    if ds.attrs["sensor"] != "pmu" or ds.attrs["weight"] != 1:
        return "Impact of an attack at this bus alone"
    return f"Largest {'unseen ' * bool(ds['monitor'].any())}swing from a source at this bus"


def _draw_marks(ax: Axes, ds: xr.Dataset, places: np.ndarray, size: float) -> None:
    """Open shapes around the buses, which leave their colours in view."""
    installed, stopped = ds["installed"].values, ds.attrs.get("status") == "time_limit"
    alone, kind, attack = ("PMU", "PMU", "source") if ds.attrs["sensor"] == "pmu" else ("Monitor", "monitor", "attack")
    worst = ds["attacked"].values & (np.isinf(ds["impact"].values).sum() <= 1)  # of many infinite ones, none is
    for marked, name, marker, scale, colour, line in (
        (ds["monitor"].values & ~installed, f"New {kind}" if installed.any() else alone, "s", 1.0, MONITOR, "-"),
        (installed, f"Installed {kind}", "D", 0.9, MONITOR, "-"),
        (ds["lost"].values, "Lost in the worst case", "s", 1.9, ATTACK, ":"),
        (worst, f"Worst {attack}" + " found" * stopped, "o", 1.5, ATTACK, "-"),
    ):
        style = {"marker": marker, "facecolors": "none", "edgecolors": colour, "linestyles": line, "linewidths": 2}
        _scatter(ax, places[marked], name, s=scale * size, zorder=5, **style)

"""The grid with its monitors, the worst attack, and what an attack at each bus can do."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.transforms import ScaledTranslation

from gridsec.plots.corners import Corners
from gridsec.plots.layout import bus_places, usable
from gridsec.plots.oscillation import alarm_shares, draw_oscillation, oscillation_note
from gridsec.plots.style import ATTACK, GREY, INK, LIGHT_GREY, MONITOR, axes_or_new, headed, literal

MAX_LABELLED = 40
"""With more buses than this, only the monitors and the attack are labelled."""

MAX_NAMED, LONGEST_NAME = 16, 24
"""How many monitors and attacked buses show their names too, and how much of them."""

LETTER_WIDTH = 0.65
"""A letter's usual width over its height."""

SHADES = ListedColormap(colormaps["YlOrBr"](np.linspace(0.08, 0.95, 256)))

LEAST_RANGE = 0.1
"""The share of the largest impact that the colours span at least, so that near ties do not look far apart."""


def plot_blind_spots(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the grid, with each bus coloured by the impact of an attack at that bus alone."""
    drawing, ax = json.loads(ds.attrs["map"]), axes_or_new(ax, (8.0, 6.0))
    given, ends = np.array(drawing["x"]) + 1j * np.array(drawing["y"]), np.array(drawing["ends"], int).reshape(-1, 2)
    nodes = bus_places(given, ends)
    places, size = nodes[drawing["visible"]], _dot_size(len(nodes))

    _draw_branches(ax, nodes, ends, drawing["out"])
    notes, shares = [_layout_note(usable(given)[drawing["visible"]])], {}
    if "oscillation" in drawing:
        draw_oscillation(ax, ds, drawing, nodes)
        shares = alarm_shares(ds, drawing) if ds["monitor"].sum() <= MAX_LABELLED else {}
        notes.insert(0, oscillation_note(ds, drawing, labelled=bool(shares)))
    _draw_buses(ax, places, ds, size)
    _draw_marks(ax, ds, places, size)
    _label(ax, ds, places, size, shares)

    name, title = ds.attrs["grid_name"], drawing["title"]
    ax.set_title(literal(f"{name}: {title}" if name else title[0].upper() + title[1:]), loc="left", fontsize=11, pad=10)
    note = "\n".join(filter(None, notes))
    ax.set_xlabel(note, fontsize=8, color=INK if "oscillation" in drawing else GREY, loc="left", ma="left")
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    _legend(ax, note.count("\n"))
    return ax


def _dot_size(n_buses: int) -> float:
    return float(np.clip(5000 / n_buses, 7, 130))


def _legend(ax: Axes, further_lines: int) -> None:
    """Below the note, which may have further lines than one."""
    if not ax.get_legend_handles_labels()[0]:
        return
    below = ax.transAxes + ScaledTranslation(0, -10 * further_lines / 72, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.04), bbox_transform=below, ncols=3, frameon=False, fontsize=9
    )
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([70])


def _layout_note(located: np.ndarray) -> str:
    if located.all():
        return ""
    if located.any():
        return f"Buses with no coordinates ({(~located).sum():,} of {len(located):,}) are placed by their connections."
    return "The grid has no coordinates, so the layout shows only its connections."


def _draw_branches(ax: Axes, nodes: np.ndarray, ends: np.ndarray, lost: list[int]) -> None:
    segments = np.stack([nodes[ends].real, nodes[ends].imag], axis=-1)
    width = float(np.clip(12 / np.sqrt(len(nodes)), 0.3, 1.3))
    ax.add_collection(LineCollection(list(segments), colors=GREY, linewidths=width, alpha=0.7, zorder=1))
    if lost:
        out = LineCollection(list(segments[lost]), colors=ATTACK, linewidths=2.5, linestyles=":", zorder=2)
        out.set_label("Out in the worst case")
        ax.add_collection(out)


def _scatter(ax: Axes, points: np.ndarray, label: str, **style: Any) -> None:
    if len(points):
        ax.scatter(points.real, points.imag, label=label, **style)


def _draw_buses(ax: Axes, places: np.ndarray, impacts: xr.Dataset, size: float) -> None:
    impact, attackable = impacts["impact"].values, impacts["attackable"].values
    skipped = attackable & np.isnan(impact)
    edge: dict[str, Any] = {"edgecolors": GREY, "linewidths": min(size / 60, 0.7)}
    _scatter(ax, places[~attackable], "Cannot be attacked", s=size / 2, c="white", zorder=3, **edge)
    _scatter(ax, places[skipped], f"Not computed in time ({skipped.sum():,})", s=size / 2, c=LIGHT_GREY, lw=0, zorder=3)
    _scatter(ax, places[impact == np.inf], "Infinite impact", s=size, c=INK, zorder=4, **edge)
    finite = np.flatnonzero(np.isfinite(impact))
    if not len(finite):
        return
    finite = finite[np.argsort(impact[finite])]  # the worst on top
    values, points = impact[finite], places[finite]
    scale = Normalize(min(values[0], (1 - LEAST_RANGE) * values[-1]), values[-1] or 1.0)
    size = max(size, min(_dot_size(len(finite)), 22))  # so that a sample of a large grid shows among the rest
    dots = ax.scatter(points.real, points.imag, s=size, c=values, cmap=SHADES, norm=scale, zorder=4, **edge)
    bar = ax.figure.colorbar(dots, ax=ax, shrink=0.7, aspect=30, pad=0.02, format=ticker.StrMethodFormatter("{x:,g}"))
    bar.set_label(headed(_colour_heading(impacts), impacts["impact"]), fontsize=9)
    bar.ax.tick_params(labelsize=8)


def _colour_heading(ds: xr.Dataset) -> str:
    if ds.attrs["sensor"] != "pmu" or ds.attrs["weight"] != 1:
        return "Impact of an attack at this bus alone"
    return f"Largest {'unseen ' * bool(ds['monitor'].any())}swing from a source at this bus"


def _mark_size(size: float) -> float:
    return max(2.6 * size, 150)


def _draw_marks(ax: Axes, ds: xr.Dataset, places: np.ndarray, size: float) -> None:
    """Open shapes around the buses, which leave their colours in view."""
    installed, stopped = ds["installed"].values, ds.attrs.get("status") == "time_limit"
    alone, kind, attack = ("PMU", "PMU", "source") if ds.attrs["sensor"] == "pmu" else ("Monitor", "monitor", "attack")
    for marked, name, marker, scale, colour, line in (
        (ds["monitor"].values & ~installed, f"New {kind}" if installed.any() else alone, "s", 1.0, MONITOR, "-"),
        (installed, f"Installed {kind}", "D", 0.9, MONITOR, "-"),
        (ds["lost"].values, "Lost in the worst case", "s", 1.9, ATTACK, ":"),
        (ds["attacked"].values, f"Worst {attack}" + " found" * stopped, "o", 1.5, ATTACK, "-"),
    ):
        style = {"marker": marker, "facecolors": "none", "edgecolors": colour, "linestyles": line, "linewidths": 2}
        _scatter(ax, places[marked], name, s=scale * _mark_size(size), zorder=5, **style)


def _points_per_unit(ax: Axes, places: np.ndarray) -> float:
    """The map's scale, roughly, as the layout is settled only when the figure is drawn."""
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    return 1 / (float(np.max(np.array([np.ptp(places.real), np.ptp(places.imag)]) / room)) or 1.0)


def _label(ax: Axes, ds: xr.Dataset, places: np.ndarray, size: float, shares: dict[int, float]) -> None:
    colours = dict.fromkeys(np.flatnonzero(ds["attacked"].values).tolist(), ATTACK)
    colours |= dict.fromkeys(np.flatnonzero(ds["monitor"].values).tolist(), MONITOR)
    labels, names = ds["bus"].values, ds["bus_name"].values.tolist()
    radii = np.full(len(places), np.sqrt(size) / 2)
    radii[list(colours)] = np.sqrt(_mark_size(size)) / 2 + 2
    corners = Corners(places * _points_per_unit(ax, places), radii)
    others = range(len(places) if len(places) <= MAX_LABELLED else 0)
    for bus in dict.fromkeys([*colours, *others]):
        text, name, marked = str(labels[bus]), names[bus], bus in colours
        # A name that is a mere number would be taken for another bus's label.
        if marked and len(colours) <= MAX_NAMED and name and not name.isdigit():
            text += f" “{name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + '…'}”"
        if bus in shares:
            text += f" ({shares[bus]:.0%})"
        away, height = float(radii[bus]), 10 if marked else 8
        right, up = corners.take(bus, away, LETTER_WIDTH * height * len(text), height)
        ax.annotate(
            literal(text),
            (places[bus].real, places[bus].imag),
            xytext=(right * away, up * away),
            textcoords="offset points",
            ha="left" if right > 0 else "right",
            va="baseline" if up > 0 else "top",
            color=colours.get(bus, INK),
            fontsize=height,
            fontweight="bold" if marked else "normal",
            bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.75, "linewidth": 0},
            zorder=7 if marked else 6,
        )

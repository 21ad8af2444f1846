"""The grid with its monitors, the worst attack, and what an attack at each bus can do."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, Normalize

from gridsec.placement.result import Placement
from gridsec.placement.summary import with_unit
from gridsec.plots.corners import Corners
from gridsec.plots.layout import bus_places, usable
from gridsec.plots.style import ATTACK, GREY, INK, LIGHT_GREY, MONITOR, axes_or_new, literal
from gridsec.studies.attacked_buses import attacked_bus_study

MAX_LABELLED = 40
"""With more buses than this, only the monitors and the attack are labelled."""

MAX_NAMED, LONGEST_NAME = 16, 24
"""How many monitors and attacked buses show their names too, and how much of them."""

LETTER_WIDTH = 0.65
"""A letter's usual width over its height."""

SHADES = ListedColormap(colormaps["YlOrBr"](np.linspace(0.08, 0.95, 256)))

LEAST_RANGE = 0.1
"""The share of the largest impact that the colours span at least, so that near ties do not look far apart."""


def plot_placement(placement: Placement, ax: Axes | None = None, *, impacts: xr.Dataset | None = None) -> Axes:
    """Draw the grid, with each bus coloured by the impact of an attack at that bus alone against these monitors.

    Those impacts take up to 20 s, and buses not reached by then stay grey. For another limit, pass the result of
    :func:`gridsec.studies.attacked_buses.attacked_bus_study` as ``impacts``.
    """
    problem = placement._problem
    impacts = attacked_bus_study(placement) if impacts is None else impacts
    ax = axes_or_new(ax, (8.0, 6.0))
    given = problem.grid["x"].values + 1j * problem.grid["y"].values
    places = bus_places(given, problem.game.network.ends)
    size = _dot_size(len(places))

    _draw_branches(ax, placement, places)
    _draw_buses(ax, places[problem.buses.visible], impacts, size, placement.unit)
    _draw_marks(ax, placement, places, size)
    _label(ax, placement, places, size)

    ax.set_title(_title(placement), loc="left", fontsize=11, pad=10)
    ax.set_xlabel(_layout_note(usable(given)[problem.buses.visible]), fontsize=8, color=GREY, loc="left")
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    _legend(ax)
    return ax


def _dot_size(n_buses: int) -> float:
    return float(np.clip(5000 / n_buses, 7, 130))


def _legend(ax: Axes) -> None:
    legend = ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.04), ncols=3, frameon=False, fontsize=9)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([70])


def _title(placement: Placement) -> str:
    name = placement._problem.grid.attrs.get("grid_name")
    stopped = placement.status == "time_limit"
    impact = f"worst-case impact {'at most ' * stopped}{with_unit(placement.impact, placement.unit)}"
    if stopped and placement.impact == np.inf:
        impact = "no bound proved yet"
    return literal(f"{name}: {impact}" if name else impact[0].upper() + impact[1:])


def _layout_note(located: np.ndarray) -> str:
    if located.all():
        return ""
    if located.any():
        return f"Buses with no coordinates ({(~located).sum():,} of {len(located):,}) are placed by their connections."
    return "The grid has no coordinates, so the layout shows only its connections."


def _draw_branches(ax: Axes, placement: Placement, places: np.ndarray) -> None:
    problem = placement._problem
    ends = places[problem.game.network.ends]
    segments = np.stack([ends.real, ends.imag], axis=-1)
    width = float(np.clip(12 / np.sqrt(len(places)), 0.3, 1.3))
    ax.add_collection(LineCollection(list(segments), colors=GREY, linewidths=width, alpha=0.7, zorder=1))
    if placement.worst_outage is not None:
        outage = next(outage for outage in problem.outages if outage.label == placement.worst_outage)
        out = LineCollection(list(segments[outage.branches]), colors=ATTACK, linewidths=2.5, linestyles=":", zorder=2)
        out.set_label("Out in the worst case")
        ax.add_collection(out)


def _scatter(ax: Axes, points: np.ndarray, label: str, **style: Any) -> None:
    if len(points):
        ax.scatter(points.real, points.imag, label=label, **style)


def _draw_buses(ax: Axes, places: np.ndarray, impacts: xr.Dataset, size: float, unit: str) -> None:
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
    bar.set_label("Impact of an attack at this bus alone" + (f" ({unit})" if unit else ""), fontsize=9)
    bar.ax.tick_params(labelsize=8)


def _positions(placement: Placement, labels: Iterable[Hashable]) -> list[int]:
    return placement._problem.buses.positions(list(labels), "buses")


def _mark_size(size: float) -> float:
    return max(2.6 * size, 150)


def _draw_marks(ax: Axes, placement: Placement, places: np.ndarray, size: float) -> None:
    """Open shapes around the buses, which leave their colours in view."""
    new = [bus for bus in placement.buses if bus not in placement.installed]
    for labels, name, marker, scale, colour, line in (
        (new, "New monitor" if placement.installed else "Monitor", "s", 1.0, MONITOR, "-"),
        (placement.installed, "Installed monitor", "D", 0.9, MONITOR, "-"),
        (placement.worst_lost, "Lost in the worst case", "s", 1.9, ATTACK, ":"),
        (placement.worst_attack, "Worst attack" + " found" * (placement.status == "time_limit"), "o", 1.5, ATTACK, "-"),
    ):
        style = {"marker": marker, "facecolors": "none", "edgecolors": colour, "linestyles": line, "linewidths": 2}
        _scatter(ax, places[_positions(placement, labels)], name, s=scale * _mark_size(size), zorder=5, **style)


def _points_per_unit(ax: Axes, places: np.ndarray) -> float:
    """The map's scale, roughly, as the layout is settled only when the figure is drawn."""
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    return 1 / (float(np.max(np.array([np.ptp(places.real), np.ptp(places.imag)]) / room)) or 1.0)


def _label(ax: Axes, placement: Placement, places: np.ndarray, size: float) -> None:
    buses = placement._problem.buses
    colours = dict.fromkeys(_positions(placement, placement.worst_attack), ATTACK)
    colours |= dict.fromkeys(_positions(placement, placement.buses), MONITOR)
    radii = np.zeros(len(places))
    radii[buses.visible] = np.sqrt(size) / 2
    radii[list(colours)] = np.sqrt(_mark_size(size)) / 2 + 2
    corners = Corners(places * _points_per_unit(ax, places), radii)
    others = buses.visible.tolist() if len(buses.visible) <= MAX_LABELLED else []
    for bus in dict.fromkeys([*colours, *others]):
        text, name, marked = str(buses.labels[bus]), buses.names[bus], bus in colours
        # A name that is a mere number would be taken for another bus's label.
        if marked and len(colours) <= MAX_NAMED and name and not name.isdigit():
            text += f" “{name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + '…'}”"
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

"""The map of the grid, with its monitors, the worst attack, and what an attack at each bus can do.

It is drawn from blind spots. Their attribute ``map``, here the ``drawing``, has every node and branch by position.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.path import Path

from gridsec.errors import GridsecError
from gridsec.grid.schema import json_attr
from gridsec.plots import forced
from gridsec.plots.area_view import View, area_view, draw_area, whole_view
from gridsec.plots.fitting import (
    EDGE,
    Room,
    fit_title,
    font_size,
    in_points,
    mark_scale,
    room_of,
    titles_of,
    wrap,
)
from gridsec.plots.labels import Labels
from gridsec.plots.layout import segments_of
from gridsec.plots.map_texts import (
    brief_notes,
    bus_labels,
    draw_legend,
    full_notes,
    map_title,
    was_stopped,
    worst_buses,
)
from gridsec.plots.style import (
    ATTACK,
    GREY,
    INK,
    LIGHT_GREY,
    MONITOR,
    SKY,
    axes_or_new,
    is_wide,
    literal,
    panel_beside,
    plain_ticks,
    titled,
)
from gridsec.text.figures import headed, trimmed
from gridsec.text.threats import words_of
from gridsec.text.unseen import are_unseen
from gridsec.text.wording import capital

MAX_LABELLED = 40
"""With more buses than this, only the monitors and the attack are labelled."""

MAX_LABELLED_IN_AREA = 90
"""The same for the map of an area, whose reader knows each bus and looks for it."""

AREA_FOR_A_LABEL = 18.0
"""The area of the map that each bus needs if all are to be labelled, in squares of the font size."""

LARGEST_DOT = 130.0
FULL_AREA = 150_000.0
"""The area of a bus on a small grid, and that of a map on which the marks have their full size, in square points."""

TALL = 1.5
"""A narrow map of an area keeps its full notes and legend only if its height is so many times its width."""

TIGHT_MARKS = 0.5
"""The area of a mark where the map of an area has little room, over that which it would have otherwise."""

BAR_WIDTH = 7.0
"""The width of the colour bar with its texts, over the font size."""

CLOSE_UP_SHARE = 0.36
CLOSE_UP_WIDTH = 60.0
"""The share of the figure's width that a close-up takes, and the width that it needs for one, over the font size."""


def plot_placement(
    placement: xr.Dataset,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    title: bool = True,
    note: bool = True,
    whole: bool = False,
) -> Axes:
    """Draw the map of a placement's Dataset. The buses have colours if it was made with ``bus_impacts=True``."""
    if "map" not in placement.attrs:
        raise GridsecError(
            "result: this placement has no map, as gridsec 0.1.0 and 0.2.0 did not store the grid's lines and "
            "coordinates with it; draw it from the net, with the keywords that it was made with: "
            "gridsec.evaluate_monitors(net, stored.bus[stored.monitor].values).plot()"
        )
    drawing = _drawing_of(placement)
    impact = placement["impact"]
    unknown = ("bus", np.full(placement.sizes["bus"], np.nan), impact.attrs)
    spots = placement.assign(
        impact=placement.get("bus_impact", unknown),
        attackable=("bus", ~np.isin(drawing["visible"], drawing["out_of_reach"])),
    ).assign_attrs(worst_case_impact=impact.item())
    return draw_map(spots, ax, legend=legend, title=title, note=note, whole=whole, shaded="bus_impact" in placement)[0]


def plot_blind_spots(
    spots: xr.Dataset,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    title: bool = True,
    note: bool = True,
    whole: bool = False,
) -> Axes:
    """Draw the grid, with each bus coloured by the impact of an attack at that bus alone."""
    return draw_map(spots, ax, legend=legend, title=title, note=note, whole=whole)[0]


MARK_ROOM = 0.05
"""The share of a small map's width and height that stays free around a marked bus."""


class _Sizes(NamedTuple):
    """How large things are on one map."""

    scale: float
    """A mark's area over that on a map of full size."""
    dot: float
    mark: float
    """The areas of a bus and of a monitor's mark, in square points."""
    most_labels: float
    """Up to how many buses all are labelled."""
    is_tight: bool
    """Whether every further line of text would squeeze the map."""

    @classmethod
    def of(cls, room: Room, n_nodes: int, *, shows_area: bool) -> "_Sizes":
        area = max(room.width - BAR_WIDTH * font_size(), 1) * max(room.height - 7 * font_size(), 1)
        scale = float(np.clip((area / FULL_AREA) ** 0.55, 0.25, max(mark_scale() ** 2, 1)))
        is_tight = room.is_low or (shows_area and room.is_compact and room.height < TALL * room.width)
        if shows_area and (room.is_low or room.is_compact):
            scale *= TIGHT_MARKS
        dot = scale * _dot_area(n_nodes)
        most_labels = min(
            MAX_LABELLED_IN_AREA if shows_area else MAX_LABELLED, area / font_size() ** 2 / AREA_FOR_A_LABEL
        )
        return cls(scale, dot, max(2.8 * dot, 150 * scale), most_labels, is_tight)


def draw_map(
    spots: xr.Dataset,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    title: bool = True,
    note: bool = True,
    whole: bool = False,
    shaded: bool = True,
    explain_labels: bool = True,
    inches: float | None = None,
) -> tuple[Axes, np.ndarray]:
    """Draw the map, and return its axes and each bus's place on them, as x + jy.

    A result with an area shows that alone unless ``whole`` is true, and the place of a bus that is left out is NaN. A
    large grid's own figure has a close-up of the swings, if it is wide enough. ``shaded`` says whether the impacts at
    the buses were asked for, and ``inches`` is the width of a new figure for a phone.
    """
    drawing = _drawing_of(spots)
    shows_area = "area" in drawing and not whole
    view = area_view(spots, drawing, upright=inches is not None) if shows_area else whole_view(spots, drawing)
    places = view.nodes[view.drawing["visible"]]
    max_labelled = MAX_LABELLED_IN_AREA if shows_area else MAX_LABELLED

    wants_close_up = ax is None and inches is None and "oscillation" in drawing and len(places) > max_labelled
    ax = axes_or_new(ax, (10.0, 6.8) if wants_close_up else _figure_size(places, inches, shows_area=shows_area))
    if wants_close_up and room_of(ax).width > CLOSE_UP_WIDTH * font_size() and not room_of(ax).is_low:
        forced.draw_close_up(panel_beside(ax, CLOSE_UP_SHARE), spots, drawing)
    room = room_of(ax)
    sizes = _Sizes.of(room, len(view.nodes), shows_area=shows_area)
    dots = _draw_view(ax, view, room, sizes, shaded=shaded)

    ax.set(xticks=[], yticks=[], frame_on=False)
    if not shows_area or view.is_located.any():  # a sketch of an area may stretch to fill its room
        ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1 if room.is_low else 0.06)
    if title:
        titled(ax, spots, map_title(spots))
        fit_title(ax, titles_of(ax)[0], room.width - EDGE)
    if dots is not None:
        is_on_top = room.is_compact and room.height > room.width and not title
        room = room._replace(
            width=room.width - _draw_colour_bar(ax, spots, dots, room, is_on_top=is_on_top, brief=sizes.is_tight)
        )
    if note:
        if sizes.is_tight:
            sentences = [*view.brief_sentences, *brief_notes(view.spots, view.is_located)]
        else:
            general = full_notes(spots, drawing, view.is_located, explain_labels=explain_labels, shaded=shaded)
            sentences = [*view.sentences, *general]
        text = " ".join(filter(None, sentences))
        ax.set_xlabel(literal(text), fontsize="small", color=INK, loc="left", ma="left")
        wrap(ax, ax.xaxis.label, room.width - EDGE - font_size())
    if legend:
        draw_legend(ax, room, brief=sizes.is_tight)
    of_every_bus = np.full(spots.sizes["bus"], np.nan, dtype=complex)
    of_every_bus[view.rows] = places
    return ax, of_every_bus


def _draw_view(ax: Axes, view: View, room: Room, sizes: _Sizes, *, shaded: bool) -> PathCollection | None:
    """Draw the branches, the buses, the marks and the labels, and return the buses that have a colour, if any."""
    spots = view.spots
    drawing = view.drawing
    nodes = view.nodes
    places = nodes[drawing["visible"]]
    ends = np.array(drawing["ends"], int).reshape(-1, 2)
    has_oscillation = "oscillation" in drawing
    is_brief = room.is_compact or room.is_low

    if "area" in drawing:
        draw_area(ax, view, 2.0 * np.sqrt(sizes.dot))
    is_plant = np.isin(drawing["visible"], drawing.get("plants", []))
    symbols = _draw_branches(ax, nodes, ends, drawing, sizes, by_level=not sizes.is_tight)
    dots, radii = _draw_buses(ax, spots, places, sizes, is_plant, shaded=shaded)
    radii = np.maximum(radii, _draw_marks(ax, spots, places, sizes))
    if has_oscillation:
        cross = forced.draw_oscillation(ax, spots, drawing, nodes, np.sqrt(sizes.scale), brief=sizes.is_tight)
        symbols.append((cross, forced.CROSS * np.sqrt(sizes.scale) / 2))
    alarm_shares = forced.alarm_shares(drawing) if has_oscillation and not is_brief else {}
    labels = bus_labels(ax, spots, places, radii, sizes.most_labels, alarm_shares, brief=is_brief)
    marks = [*places, *(place for place, _ in symbols)]
    ax.add_artist(Labels(labels, marks, [*radii, *(radius for _, radius in symbols)], nodes[ends]))
    return dots


def _drawing_of(result: xr.Dataset) -> dict[str, Any]:
    """Return a result's drawing, and refuse a Dataset that no longer has the buses and marks that it goes with."""
    drawing = json_attr(result, "map")
    marks = ("bus_name", "monitor", "installed", "attacked", "lost")
    is_whole = "impact" in result and all(name in result and result[name].dims == ("bus",) for name in marks)
    if not is_whole or len(drawing["visible"]) != result.sizes["bus"]:
        raise GridsecError("result: a map needs every bus and variable of one result; draw the Dataset as it was made")
    labels = list(map(str, result["bus"].values.tolist()))
    as_made = drawing.get("labels", labels)  # a result of gridsec 0.2.0 lacks them
    if labels != as_made and set(labels) == set(as_made):
        raise GridsecError("result: a map needs the buses in their first order; draw the Dataset before you sort it")
    return drawing


def _dot_area(n_buses: int) -> float:
    return float(np.clip(5500 / n_buses, 7, LARGEST_DOT))


def _figure_size(places: np.ndarray, inches: float | None, *, shows_area: bool) -> tuple[float, float]:
    """Return a size that is no taller than the grid's shape needs, beside the text above and below it."""
    tallness = np.ptp(places.imag) / (np.ptp(places.real) or np.ptp(places.imag) or 1.0)
    if inches and shows_area:  # it has more notes, and a label at every bus
        return inches, 4.4 + inches
    if inches:
        return inches, 2.0 + inches * float(np.clip(tallness, 0.7, 1.4))
    return 8.6, float(np.clip(1.9 + 7.4 * tallness, 5.4, 7.2))


# Branches.

LEVELS = (("#4A5561", 1.25), ("#56AD93", 1.0), (SKY, 0.9), ("#A8AEB6", 0.8))
"""A colour and a relative width for each voltage level, from the highest."""

MAX_SYMBOLS = 400
"""More transformers than this would hide the buses, so they are dotted lines alone."""

_WINDINGS = Path.make_compound_path(Path.circle((-0.3, 0), 0.5), Path.circle((0.3, 0), 0.5))


Symbol = tuple[complex, float]
"""The place of a symbol on a branch, and its radius in points."""


def _draw_branches(
    ax: Axes, nodes: np.ndarray, ends: np.ndarray, drawing: dict[str, Any], sizes: _Sizes, *, by_level: bool
) -> list[Symbol]:
    """Draw the lines, the transformers and the circuit that is out, and return the transformers' symbols."""
    segments = segments_of(nodes, ends)
    width = max(float(np.sqrt(sizes.scale)) * min(13 / len(nodes) ** 0.5, 1.3), 0.3)
    is_transformer = np.isin(np.arange(len(ends)), drawing.get("transformers", []))
    node_kv = np.array(drawing["kv"]) if by_level and "kv" in drawing else np.zeros(len(nodes))
    line_kv = node_kv[ends].max(axis=1)[~is_transformer]
    for (name, members), (colour, share) in zip(voltage_levels(line_kv), LEVELS, strict=False):
        lines = LineCollection(list(segments[~is_transformer][members]), linewidths=share * width, zorder=2, label=name)
        lines.set_color(colour if name else GREY)
        ax.add_collection(lines)
    symbols = _draw_transformers(ax, segments[is_transformer], width, sizes) if is_transformer.any() else []
    if drawing["out"]:
        out = LineCollection(list(segments[drawing["out"]]), colors=ATTACK, linewidths=3, linestyles=":", zorder=2.5)
        out.set_label("Out in the worst case")
        ax.add_collection(out)
    return symbols


def voltage_levels(kv: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Return the name of each level, from the highest, and which lines are at it. An unknown level has no name.

    Of too many levels, the rarest joins the nearer of its two neighbours.
    """
    groups = [[level] for level in np.unique(kv)[::-1].tolist()]
    while len(groups) > len(LEVELS):
        rarest = int(np.argmin([np.isin(kv, group).sum() for group in groups]))
        uppers = [upper for upper in (rarest - 1, rarest) if 0 <= upper < len(groups) - 1]
        upper = max(uppers, key=lambda upper: groups[upper + 1][0] / groups[upper][-1])
        groups[upper] += groups.pop(upper + 1)
    return [(_level_name(group[-1], group[0]), np.isin(kv, group)) for group in groups]


def _level_name(lowest_kv: float, highest_kv: float) -> str:
    if not highest_kv:
        return ""
    low = trimmed(lowest_kv, 4)
    high = trimmed(highest_kv, 4)
    return f"{high} kV" if low == high else f"{low} to {high} kV"


def _draw_transformers(ax: Axes, segments: np.ndarray, width: float, sizes: _Sizes) -> list[Symbol]:
    lines = LineCollection(list(segments), colors=GREY, linewidths=0.8 * width, zorder=2)
    ax.add_collection(lines)
    if len(segments) > MAX_SYMBOLS:
        lines.set(linestyle=":", label="Transformer")
        return []
    x, y = segments.mean(axis=1).T
    look: dict[str, Any] = {"marker": _WINDINGS, "facecolors": "white", "edgecolors": INK, "linewidths": 0.6}
    area = max(75 * width**2, 30 * sizes.scale)
    ax.scatter(x, y, s=area, zorder=2.6, label="Transformer", **look)
    return [(place, np.sqrt(area) / 2) for place in x + 1j * y]


# Buses.

SHADES = ListedColormap(colormaps["YlOrBr"](np.linspace(0.08, 0.95, 256)))

UNSEEN_COLOUR = "#3B0F4F"

LEAST_RANGE = 0.1
"""The share of the largest impact that the colours span at least, so that near ties do not look far apart."""

FEW_PLANTS = 20
"""Up to so many plants keep their full size among small buses, so that a feeder's supply is found."""


def _draw_buses(
    ax: Axes, spots: xr.Dataset, places: np.ndarray, sizes: _Sizes, is_plant: np.ndarray, *, shaded: bool
) -> tuple[PathCollection | None, np.ndarray]:
    """Draw a plant as a triangle and any other bus as a dot, in the colour of its impact.

    Return the coloured ones, if any, and the radius of each bus in points.
    """
    area = sizes.dot
    radii = np.zeros(len(places))
    is_unseen = are_unseen(spots, spots["impact"].values)
    impact = spots["impact"].values
    is_attackable = spots["attackable"].values
    full_area = LARGEST_DOT * sizes.scale
    growth = np.sqrt(full_area / area) if is_plant.sum() <= FEW_PLANTS else 1.0
    dot = Path.circle(radius=0.5)
    triangle = Path(0.8 * growth * np.array(Path.unit_regular_polygon(3).vertices), closed=True)

    def draw(buses: np.ndarray, **look: Any) -> PathCollection:
        points = places[buses]
        dots = ax.scatter(points.real, points.imag, edgecolors="#6B727B", linewidths=min(area / 60, 0.7), **look)
        dots.set_paths([triangle if plant else dot for plant in is_plant[buses]])
        radii[buses] = np.sqrt(look["s"]) * np.where(is_plant[buses], 0.75 * growth, 0.5)
        return dots

    is_skipped = is_attackable & np.isnan(impact)
    skipped = "Not computed" if room_of(ax).is_low else f"Not computed in time ({is_skipped.sum():,})"
    for is_member, label, colour, share in (
        (~is_attackable, "Cannot be attacked", "white", 0.5),
        (is_skipped & shaded, skipped, LIGHT_GREY, 0.5),
        (is_skipped & (not shaded), "", LIGHT_GREY, 0.8),
        (impact == np.inf, "Infinite impact", INK, 1.0),
        (is_unseen, "Unseen: above the whole load", UNSEEN_COLOUR, 1.0),
    ):
        if is_member.any():
            dots_first = np.argsort(is_plant[is_member], kind="stable")  # the legend shows the shape of the first
            draw(np.flatnonzero(is_member)[dots_first], s=share * area, c=colour, zorder=3, label=label)
    if is_plant.any():
        ax.scatter([], [], marker="^", c="white", edgecolors=INK, linewidths=0.7, label="Plant or infeed")

    finite = np.flatnonzero(np.isfinite(impact) & ~is_unseen)
    if not len(finite):
        return None, radii
    worst_last = finite[np.argsort(impact[finite])]
    values = impact[worst_last]
    sample_area = max(area, sizes.scale * min(_dot_area(len(finite)), 22))  # a sample must show among the rest
    return draw(worst_last, s=sample_area, c=values, cmap=SHADES, norm=_colour_scale(values), zorder=4), radii


def _colour_scale(impacts: np.ndarray) -> Normalize:
    least = impacts.min()
    most = impacts.max()
    if is_wide(impacts):
        return LogNorm(least, most)
    return Normalize(min(least, (1 - LEAST_RANGE) * most), most or 1.0)


def _draw_colour_bar(
    ax: Axes, spots: xr.Dataset, dots: PathCollection, room: Room, *, is_on_top: bool, brief: bool
) -> float:
    """Draw the colour bar, and return the points that it takes from the map's width."""
    shrink = 0.9 if room.is_compact or room.is_low else 0.7
    bar = ax.figure.colorbar(dots, ax=ax, location="top" if is_on_top else "right", shrink=shrink, aspect=30, pad=0.02)
    axis = bar.ax.xaxis if is_on_top else bar.ax.yaxis
    bar.ax.tick_params(labelsize="small")
    plain_ticks(axis)
    heading = "Impact by attacked bus" if brief else words_of(spots).map_heading(spots)
    bar.set_label(headed(heading, spots["impact"]), fontsize=0.9 * font_size())
    if is_on_top:
        wrap(ax, axis.label, shrink * room.width)
        return 0.0
    wrap(ax, axis.label, 0.62 * room.height)
    return float(in_points(ax, bar.ax.get_tightbbox().width)) + 0.03 * room.width  # type: ignore[union-attr]


def _draw_marks(ax: Axes, spots: xr.Dataset, places: np.ndarray, sizes: _Sizes) -> np.ndarray:
    """Draw open shapes around the monitors and the worst attack, and return each bus's radius with them, in points."""
    radii = np.zeros(len(places))
    width = 2 * np.sqrt(sizes.scale)
    threat = words_of(spots)
    is_installed = spots["installed"].values
    is_new = spots["monitor"].values & ~is_installed
    is_worst = worst_buses(spots)
    new = f"New {threat.monitor}" if is_installed.any() else capital(threat.monitor)
    worst = f"Worst {threat.attack} found" if was_stopped(spots) else f"Worst {threat.attack}"
    for is_marked, label, marker, scale, colour, line in (
        (is_new, new, "s", 1.0, MONITOR, "-"),
        (is_installed, f"Installed {threat.monitor}", "D", 0.9, MONITOR, "-"),
        (spots["lost"].values, "Lost in the worst case", "s", 1.9, ATTACK, ":"),
        (is_worst, worst, "o", 1.5, ATTACK, "-"),
    ):
        if is_marked.any():
            points = places[is_marked]
            look: dict[str, Any] = {"marker": marker, "facecolors": "none", "edgecolors": colour, "linestyles": line}
            area = scale * sizes.mark
            ax.scatter(points.real, points.imag, s=area, linewidths=width, zorder=5, label=label, **look)
            if sizes.scale < 1:
                _leave_room_around(ax, points, places)
            radius = (np.sqrt(2 * area if marker == "D" else area) + width) / 2
            radii[is_marked] = np.maximum(radii[is_marked], radius)
    return radii


def _leave_room_around(ax: Axes, points: np.ndarray, places: np.ndarray) -> None:
    """Keep the marks at a small map's edge whole. Margins cannot, as matplotlib gives them up to keep the aspect."""
    room = MARK_ROOM * complex(np.ptp(places.real), np.ptp(places.imag))
    corners = np.r_[points - room, points + room]
    ax.update_datalim(np.c_[corners.real, corners.imag])

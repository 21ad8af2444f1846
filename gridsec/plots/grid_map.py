"""The map of the grid, with its monitors, the worst attack, and what an attack at each bus can do.

It is drawn from blind spots. Their attribute ``map``, here the ``drawing``, has every node and branch by position.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from gridsec.grid.buses import describe_bus
from gridsec.grid.schema import json_attr
from gridsec.plots import forced
from gridsec.plots.layout import Corners, apart, bus_places, segments_of, usable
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
from gridsec.text.figures import headed, rounded_with_unit, trimmed, unit_of
from gridsec.text.threats import words_of
from gridsec.text.wording import capital, numbering, shortened

MAX_LABELLED = 40
"""With more buses than this, only the monitors and the attack are labelled."""

NARROW_INCHES = 3.8
NARROW_DOT = 0.35
"""The width at which the text keeps its size on a phone, and the share of its area that a bus keeps there."""

LARGEST_DOT = 130.0
"""The area of a bus on a small grid, in square points."""


class Caption(NamedTuple):
    """The room below a map. A note that is wider than its map would shrink the map."""

    letters: int
    legend_columns: int


WIDE_CAPTION = Caption(128, 4)
CLOSE_UP_CAPTION = Caption(96, 3)
NARROW_CAPTION = Caption(62, 2)


def plot_blind_spots(spots: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the grid, with each bus coloured by the impact of an attack at that bus alone."""
    return draw_map(spots, ax)[0]


def draw_map(spots: xr.Dataset, ax: Axes | None = None, *, narrow: bool = False) -> tuple[Axes, np.ndarray]:
    """Draw the map, and return its axes and each bus's place on them, as x + jy.

    A large grid's own figure has a close-up of the swings. A ``narrow`` map is for a phone, and labels only the marked
    buses.
    """
    drawing = json_attr(spots, "map")
    given = np.array(drawing["x"]) + 1j * np.array(drawing["y"])
    ends = np.array(drawing["ends"], int).reshape(-1, 2)
    nodes = apart(bus_places(given, ends))
    places = nodes[drawing["visible"]]
    has_oscillation = "oscillation" in drawing

    if ax is None and has_oscillation and len(places) > MAX_LABELLED and not narrow:
        ax = axes_or_new(None, (10.0, 6.8))
        forced.draw_close_up(panel_beside(ax, 0.36), spots, drawing)
        caption = CLOSE_UP_CAPTION
    else:
        ax = axes_or_new(ax, _figure_size(places, narrow=narrow))
        caption = NARROW_CAPTION if narrow else WIDE_CAPTION

    dot_area = _dot_area(len(nodes)) * (NARROW_DOT if narrow else 1)
    mark_area = max(2.8 * dot_area, 80 if narrow else 150)
    is_plant = np.isin(drawing["visible"], drawing.get("plants", []))
    _draw_branches(ax, nodes, ends, drawing)
    _draw_buses(ax, spots, places, dot_area, is_plant, narrow=narrow)
    _draw_marks(ax, spots, places, mark_area)

    notes = []
    alarm_shares = {}
    if has_oscillation:
        forced.draw_oscillation(ax, spots, drawing, nodes)
        notes.append(forced.oscillation_note(spots, drawing))
        alarm_shares = forced.alarm_shares(drawing)
    elif np.isinf(spots["impact"]).any():
        notes.append(f"An attack that no monitor sees has no limit.{words_of(spots).unseen_advice}")
    notes.append(numbering(spots["bus"].values.tolist(), spots["bus_name"].values.tolist()))
    notes.append(_layout_note(usable(given)[drawing["visible"]]))

    is_marked = spots["monitor"].values | spots["attacked"].values
    radii = np.where(is_marked, np.sqrt(mark_area) / 2 + 3, np.sqrt(dot_area) / 2 + 1)
    corners = _free_corners(ax, places, radii, nodes[ends])
    _label_buses(ax, spots, places, radii, corners, alarm_shares, brief=narrow)

    if not narrow:
        titled(ax, spots, _title(spots))
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    _draw_caption(ax, " ".join(filter(None, notes)), caption)
    return ax, places


def _dot_area(n_buses: int) -> float:
    return float(np.clip(5500 / n_buses, 7, LARGEST_DOT))


def _figure_size(places: np.ndarray, *, narrow: bool) -> tuple[float, float]:
    """Return a size that is no taller than the grid's shape needs, beside the text above and below it."""
    tallness = np.ptp(places.imag) / (np.ptp(places.real) or np.ptp(places.imag) or 1.0)
    if narrow:
        return NARROW_INCHES, 2.5 + NARROW_INCHES * float(np.clip(tallness, 0.6, 1.4))
    return 8.6, float(np.clip(1.9 + 7.4 * tallness, 5.4, 7.2))


# The texts around the map.


def _title(spots: xr.Dataset) -> str:
    """Return a placement's own impact, which may be that of several buses at once, or else the largest on the map."""
    unit = unit_of(spots["impact"])
    if "worst_case_impact" not in spots.attrs:
        if spots["impact"].isnull().all():
            return "no bus was computed in time"
        return f"largest impact {rounded_with_unit(float(spots['impact'].max()), unit)}"
    impact = spots.attrs["worst_case_impact"]
    if not _was_stopped(spots):
        return f"worst-case impact {rounded_with_unit(impact, unit)}"
    return f"worst-case impact at most {rounded_with_unit(impact, unit)}" if impact < np.inf else "no bound proved yet"


def _was_stopped(spots: xr.Dataset) -> bool:
    return spots.attrs.get("status") == "time_limit"


def _layout_note(is_located: np.ndarray) -> str:
    if is_located.all():
        return ""
    if not is_located.any():
        return "The grid has no coordinates, so the layout shows only its connections."
    n_lacking = (~is_located).sum()
    return f"Buses with no coordinates ({n_lacking:,} of {len(is_located):,}) are placed by their connections."


def _draw_caption(ax: Axes, note: str, caption: Caption) -> None:
    """Put a note below the map, and the legend below that."""
    lines = textwrap.wrap(note, caption.letters)
    ax.set_xlabel(literal("\n".join(lines)), fontsize=8, color=INK, loc="left", ma="left")
    if not ax.get_legend_handles_labels()[0]:
        return
    points_down = 8 + 10 * len(lines)
    legend = ax.legend(
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -points_down / 72, ax.figure.dpi_scale_trans),
        ncols=caption.legend_columns,
        frameon=False,
        fontsize=8.5,
        borderaxespad=0,
        labelspacing=0.7,
    )
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([75])


# Branches.

LEVELS = (("#4A5561", 1.25), ("#56AD93", 1.0), (SKY, 0.9), ("#A8AEB6", 0.8))
"""A colour and a relative width for each voltage level, from the highest."""

MAX_SYMBOLS = 400
"""More transformers than this would hide the buses, so they are dotted lines alone."""

_WINDINGS = Path.make_compound_path(Path.circle((-0.3, 0), 0.5), Path.circle((0.3, 0), 0.5))


def _draw_branches(ax: Axes, nodes: np.ndarray, ends: np.ndarray, drawing: dict[str, Any]) -> None:
    """Draw the lines by voltage level, the transformers, and the circuit that is out."""
    segments = segments_of(nodes, ends)
    width = float(np.clip(13 / np.sqrt(len(nodes)), 0.3, 1.3))
    is_transformer = np.isin(np.arange(len(ends)), drawing.get("transformers", []))
    node_kv = np.array(drawing.get("kv", [0.0] * len(nodes)))
    line_kv = node_kv[ends].max(axis=1)[~is_transformer]
    for (name, members), (colour, share) in zip(voltage_levels(line_kv), LEVELS, strict=False):
        lines = LineCollection(list(segments[~is_transformer][members]), linewidths=share * width, zorder=2, label=name)
        lines.set_color(colour if name else GREY)
        ax.add_collection(lines)
    if is_transformer.any():
        _draw_transformers(ax, segments[is_transformer], width)
    if drawing["out"]:
        out = LineCollection(list(segments[drawing["out"]]), colors=ATTACK, linewidths=3, linestyles=":", zorder=2.5)
        out.set_label("Out in the worst case")
        ax.add_collection(out)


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


def _draw_transformers(ax: Axes, segments: np.ndarray, width: float) -> None:
    lines = LineCollection(list(segments), colors=GREY, linewidths=0.8 * width, zorder=2)
    ax.add_collection(lines)
    if len(segments) > MAX_SYMBOLS:
        lines.set(linestyle=":", label="Transformer")
        return
    x, y = segments.mean(axis=1).T
    look: dict[str, Any] = {"marker": _WINDINGS, "facecolors": "white", "edgecolors": INK, "linewidths": 0.6}
    ax.scatter(x, y, s=max(75 * width**2, 30), zorder=2.6, label="Transformer", **look)


# Buses.

SHADES = ListedColormap(colormaps["YlOrBr"](np.linspace(0.08, 0.95, 256)))

LEAST_RANGE = 0.1
"""The share of the largest impact that the colours span at least, so that near ties do not look far apart."""

FEW_PLANTS = 20
"""Up to so many plants keep their full size among small buses, so that a feeder's supply is found."""


def _draw_buses(
    ax: Axes, spots: xr.Dataset, places: np.ndarray, area: float, is_plant: np.ndarray, *, narrow: bool
) -> None:
    """Draw a plant as a triangle and any other bus as a dot, in the colour of its impact."""
    impact = spots["impact"].values
    is_attackable = spots["attackable"].values
    full_area = LARGEST_DOT * (NARROW_DOT if narrow else 1)
    growth = np.sqrt(full_area / area) if is_plant.sum() <= FEW_PLANTS else 1.0
    dot = Path.circle(radius=0.5)
    triangle = Path(0.8 * growth * np.array(Path.unit_regular_polygon(3).vertices), closed=True)

    def draw(buses: np.ndarray, **look: Any) -> PathCollection:
        points = places[buses]
        dots = ax.scatter(points.real, points.imag, edgecolors="#6B727B", linewidths=min(area / 60, 0.7), **look)
        dots.set_paths([triangle if plant else dot for plant in is_plant[buses]])
        return dots

    is_skipped = is_attackable & np.isnan(impact)
    for is_member, label, colour, share in (
        (~is_attackable, "Cannot be attacked", "white", 0.5),
        (is_skipped, f"Not computed in time ({is_skipped.sum():,})", LIGHT_GREY, 0.5),
        (impact == np.inf, "Infinite impact", INK, 1.0),
    ):
        if is_member.any():
            dots_first = np.argsort(is_plant[is_member], kind="stable")  # the legend shows the shape of the first
            draw(np.flatnonzero(is_member)[dots_first], s=share * area, c=colour, zorder=3, label=label)
    if is_plant.any():
        ax.scatter([], [], marker="^", c="white", edgecolors=INK, linewidths=0.7, label="Plant or infeed")

    finite = np.flatnonzero(np.isfinite(impact))
    if len(finite):
        worst_last = finite[np.argsort(impact[finite])]
        values = impact[worst_last]
        # A sample of a large grid must show among the rest.
        sample_area = max(area, min(_dot_area(len(finite)), 8 if narrow else 22))
        dots = draw(worst_last, s=sample_area, c=values, cmap=SHADES, norm=_colour_scale(values), zorder=4)
        _draw_colour_bar(ax, spots, dots, narrow=narrow)


def _colour_scale(impacts: np.ndarray) -> Normalize:
    least = impacts.min()
    most = impacts.max()
    if is_wide(impacts):
        return LogNorm(least, most)
    return Normalize(min(least, (1 - LEAST_RANGE) * most), most or 1.0)


def _draw_colour_bar(ax: Axes, spots: xr.Dataset, dots: PathCollection, *, narrow: bool) -> None:
    bar = ax.figure.colorbar(
        dots, ax=ax, location="top" if narrow else "right", shrink=0.9 if narrow else 0.7, aspect=30, pad=0.02
    )
    plain_ticks(bar.ax.xaxis if narrow else bar.ax.yaxis)
    bar.set_label(headed(words_of(spots).map_heading(spots), spots["impact"]), fontsize=8 if narrow else 9)
    bar.ax.tick_params(labelsize=8)


def _draw_marks(ax: Axes, spots: xr.Dataset, places: np.ndarray, area: float) -> None:
    """Draw open shapes around the monitors and the worst attack, which leave the buses' colours in view."""
    threat = words_of(spots)
    is_installed = spots["installed"].values
    is_new = spots["monitor"].values & ~is_installed
    is_worst = spots["attacked"].values & (np.isinf(spots["impact"].values).sum() <= 1)  # of many infinite, none is
    new = f"New {threat.monitor}" if is_installed.any() else capital(threat.monitor)
    worst = f"Worst {threat.attack} found" if _was_stopped(spots) else f"Worst {threat.attack}"
    for is_marked, label, marker, scale, colour, line in (
        (is_new, new, "s", 1.0, MONITOR, "-"),
        (is_installed, f"Installed {threat.monitor}", "D", 0.9, MONITOR, "-"),
        (spots["lost"].values, "Lost in the worst case", "s", 1.9, ATTACK, ":"),
        (is_worst, worst, "o", 1.5, ATTACK, "-"),
    ):
        if is_marked.any():
            points = places[is_marked]
            look: dict[str, Any] = {"marker": marker, "facecolors": "none", "edgecolors": colour, "linestyles": line}
            ax.scatter(points.real, points.imag, s=scale * area, linewidths=2, zorder=5, label=label, **look)


# Labels.

MAX_NAMED = 9
LONGEST_NAME = 24
"""How many monitors and attacked buses show their names too, and how many characters of them."""

LEAST_ALARM_SHARE = 0.1
"""A monitor that sees less of its alarm than this does not say so."""

MARGINS = 1.1
"""The map's size over that of the grid on it."""

LETTER_WIDTH = 0.62
BOLD_LETTER_WIDTH = 0.66
"""A letter's usual width over its height."""


def _free_corners(ax: Axes, places: np.ndarray, radii: np.ndarray, branches: np.ndarray) -> Corners:
    """Return the room for labels among marks of these radii, in points, and among branches given as pairs of places."""
    along_branches = (branches @ [[0.75, 0.5, 0.25], [0.25, 0.5, 0.75]]).ravel()
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi  # roughly, as the layout is settled only when it is drawn
    extent = MARGINS * np.array([np.ptp(places.real), np.ptp(places.imag)])
    to_points = 1 / (float(np.max(extent / room)) or 1.0)
    obstacles = np.r_[places, along_branches] * to_points
    return Corners(obstacles, np.r_[radii, np.full(len(along_branches), 2.0)], room[0])


def _label_buses(
    ax: Axes,
    spots: xr.Dataset,
    places: np.ndarray,
    radii: np.ndarray,
    corners: Corners,
    alarm_shares: dict[int, float],
    *,
    brief: bool,
) -> None:
    """Label the marked buses, and on a small grid the others too. If ``brief``, a mark gets its label and no more."""
    labels = spots["bus"].values.tolist()
    names = spots["bus_name"].values.tolist()
    mark_colours = dict.fromkeys(np.flatnonzero(spots["attacked"].values).tolist(), ATTACK)
    mark_colours |= dict.fromkeys(np.flatnonzero(spots["monitor"].values).tolist(), MONITOR)
    shows_names = len(mark_colours) <= MAX_NAMED and not brief
    labelled = list(mark_colours)  # they come first, and so get the best corners
    if len(places) <= MAX_LABELLED and not brief:
        labelled += [bus for bus in range(len(places)) if bus not in mark_colours]

    for bus in labelled:
        is_marked = bus in mark_colours
        # A name that is a mere number would be taken for another bus's label.
        is_named = is_marked and shows_names and not names[bus].isdigit()
        lines = [describe_bus(labels[bus], shortened(names[bus], LONGEST_NAME) if is_named else "")]
        if alarm_shares.get(bus, 0) >= LEAST_ALARM_SHARE and not brief:
            lines.append(f"{alarm_shares[bus]:.0%} of alarm")
        away = 0.85 * float(radii[bus])
        font_size = 9 if is_marked else 8
        width = (BOLD_LETTER_WIDTH if is_marked else LETTER_WIDTH) * font_size * max(map(len, lines))
        right, up = corners.take(bus, away, width, 1.1 * font_size * len(lines))
        ax.annotate(
            literal("\n".join(lines)),
            (places[bus].real, places[bus].imag),
            xytext=(right * away, up * away),
            textcoords="offset points",
            ha="left" if right > 0 else "right",
            va="bottom" if up > 0 else "top",
            color=mark_colours.get(bus, INK),
            fontsize=font_size,
            linespacing=1,
            fontweight="bold" if is_marked else "normal",
            bbox={"boxstyle": "round,pad=0.08", "facecolor": "white", "alpha": 0.75, "linewidth": 0},
            zorder=7 if is_marked else 6,
        )

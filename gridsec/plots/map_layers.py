"""The map's lines, coloured by voltage level, with its transformers and the circuit that is out.

The worst oscillation on the map's lines, and how near it comes to the PMUs' alarms.

The circuits around the worst source, drawn apart, as on a large map they vanish under the marks.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.path import Path

from gridsec.plots.layout import bus_places
from gridsec.plots.style import ATTACK, GREY, INK, LIGHT_GREY, MONITOR, SKY, literal
from gridsec.text.figures import figure, headed, sized, trimmed
from gridsec.text.wording import shortened

LEVELS = (("#4A5561", 1.25), ("#56AD93", 1.0), (SKY, 0.9), ("#A8AEB6", 0.8))
"""A colour and a relative width for each voltage level from the highest."""

MAX_SYMBOLS = 400
"""More transformers than this would hide the buses, so they are dotted lines alone."""

_WINDINGS = Path.make_compound_path(Path.circle((-0.3, 0), 0.5), Path.circle((0.3, 0), 0.5))


def segments_of(nodes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each branch and each of its ends, x and y."""
    return np.stack([nodes[ends].real, nodes[ends].imag], axis=-1)


def draw_branches(ax: Axes, nodes: np.ndarray, ends: np.ndarray, drawing: dict[str, Any]) -> None:
    """Each kind has its entry in the legend."""
    segments, width = segments_of(nodes, ends), float(np.clip(13 / np.sqrt(len(nodes)), 0.3, 1.3))
    transformer = np.isin(np.arange(len(ends)), drawing.get("transformers", []))
    kv = np.array(drawing.get("kv", [0.0] * len(nodes)))[ends].max(axis=1)[~transformer]
    for (name, members), (colour, share) in zip(_levels(kv), LEVELS, strict=False):
        lines = LineCollection(list(segments[~transformer][members]), linewidths=share * width, zorder=2, label=name)
        lines.set_color(colour if name else GREY)
        ax.add_collection(lines)
    if transformer.any():
        _draw_transformers(ax, segments[transformer], width)
    if lost := drawing["out"]:
        out = LineCollection(list(segments[lost]), colors=ATTACK, linewidths=3, linestyles=":", zorder=2.5)
        out.set_label("Out in the worst case")
        ax.add_collection(out)


def _levels(kv: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The name of each level, from the highest, and which lines are at it. An unknown level has no name.

    Of too many levels, the rarest joins the one next to it that is nearer.
    """
    groups = [[level] for level in np.unique(kv)[::-1].tolist()]
    while len(groups) > len(LEVELS):
        rare = int(np.argmin([np.isin(kv, group).sum() for group in groups]))
        pairs = [upper for upper in (rare - 1, rare) if 0 <= upper < len(groups) - 1]
        upper = max(pairs, key=lambda upper: groups[upper + 1][0] / groups[upper][-1])
        groups[upper] += groups.pop(upper + 1)
    names = (" to ".join(dict.fromkeys(trimmed(level, 4) for level in (group[-1], group[0]))) for group in groups)
    return [(f"{name} kV" if group[0] else "", np.isin(kv, group)) for name, group in zip(names, groups, strict=True)]


def _draw_transformers(ax: Axes, segments: np.ndarray, width: float) -> None:
    lines = LineCollection(list(segments), colors=GREY, linewidths=0.8 * width, zorder=2)
    ax.add_collection(lines)
    if len(segments) > MAX_SYMBOLS:
        lines.set(linestyle=":", label="Transformer")
        return
    x, y = segments.mean(axis=1).T
    look: dict[str, Any] = {"marker": _WINDINGS, "facecolors": "white", "edgecolors": INK, "linewidths": 0.6}
    ax.scatter(x, y, s=max(75 * width**2, 30), zorder=2.6, label="Transformer", **look)


WIDEST = 13.0
"""Points, for the line that swings most. The others are in proportion."""

SWING = "#E3A6CA"
"""Light, as the lines are drawn on top."""

LONGEST_LABEL = 16

CROSS: dict[str, Any] = {"marker": "X", "markersize": 10, "color": INK, "markeredgecolor": "white", "linestyle": ""}


def draw_swings(ax: Axes, segments: np.ndarray, swings: np.ndarray, label: str = "") -> None:
    """Each branch as wide as one of its circuits swings."""
    order = np.argsort(-swings, kind="stable")  # the legend shows the width of the first
    widths = WIDEST * swings[order] / swings.max()
    lines = LineCollection(list(segments[order]), linewidths=widths, colors=SWING, capstyle="round", zorder=1.5)
    lines.set_label(label)
    ax.add_collection(lines)


def draw_oscillation(ax: Axes, ds: xr.Dataset, drawing: dict[str, Any], nodes: np.ndarray) -> None:
    """The swings, and a cross on the worst circuit."""
    swings, worst = np.array(drawing["oscillation"]["swings"]), drawing["oscillation"]["branch"]
    ends = np.array(drawing["ends"])
    segments = segments_of(nodes, ends)
    draw_swings(ax, segments, swings, f"Swing of {sized(swings.max(), ds['impact'])}")
    labels = dict(zip(drawing["visible"], ds["bus"].values.tolist(), strict=True))
    between = "–".join(shortened(labels[end], LONGEST_LABEL) for end in ends[worst].tolist() if end in labels)
    label = literal(f"Worst circuit, {between}" if between else "Worst circuit")
    ax.plot(*segments[worst].mean(axis=0), zorder=4.5, label=label, **CROSS)


def alarm_shares(drawing: dict[str, Any]) -> dict[int, float]:
    """For the place along ``bus`` of each PMU that is not lost, how near its keenest channel comes to the alarm."""
    shares = drawing.get("oscillation", {}).get("shares", [])
    return {drawing["visible"].index(node): share for node, share in shares}


def oscillation_note(ds: xr.Dataset, drawing: dict[str, Any]) -> str:
    """What the widths stand for, and why no PMU rings."""
    source = drawing["oscillation"]
    text = (
        f"A pink band is as wide as its line swings under the worst source, which has "
        f"{sized(source['source_mw'], ds['impact'])}, mostly at {figure(source['hz'])} Hz."
    )
    if shares := alarm_shares(drawing):
        nearest = max(shares, key=shares.__getitem__)
        text += (
            f" The PMU at bus {shortened(ds['bus'].values[nearest], LONGEST_LABEL)} sees the most of it, in a flow or "
            f"in its frequency, and {'just ' * (shares[nearest] > 0.98)}stays silent."
        )
    return text


MOST_BRANCHES, LEAST_SHARE = 11, 0.05
"""How many branches it shows, and the share of the largest swing below which it stops once it has met a PMU."""

LONGEST_CLOSE_UP_LABEL = 8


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
    text = literal(shortened(bus["bus"].item(), LONGEST_CLOSE_UP_LABEL))
    look: dict[str, Any] = {"color": colour if marked else INK, "fontweight": "bold" if marked else "normal"}
    ax.text(place.real, place.imag, text, ha="center", va="center", fontsize=8, bbox=outline, zorder=5, **look)

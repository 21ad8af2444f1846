"""A forced oscillation: its tones over time, and on the map how far it swings each circuit.

A map's ``drawing`` is the attribute ``map`` of the blind spots. Its entry ``oscillation`` holds the worst source.
"""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from gridsec.grid.schema import json_attr
from gridsec.plots import alarms
from gridsec.plots.fitting import font_size, legend_above, mark_scale, room_of, wrap
from gridsec.plots.labels import Label, Labels, annotation
from gridsec.plots.layout import bus_places, lying_flat, segments_of
from gridsec.plots.style import (
    ATTACK,
    GREY,
    INK,
    LIGHT_GREY,
    MONITOR,
    PURPLE,
    literal,
    open_frame,
    panels_below_and_beside,
    plain_ticks,
)
from gridsec.text.figures import figure, headed, rounded_with_unit, unit_of
from gridsec.text.threats import is_beyond_the_load, is_weighted, source_size
from gridsec.text.unseen import impact_texts
from gridsec.text.wording import capital, circuit_text, shortened

# Over time.

CYCLES = 6
BEATS = 2
MOST_CYCLES = 60
"""How much is shown of the slowest tone and of the slowest beat, and the most cycles of the fastest tone."""

SOURCE_COLOURS = (ATTACK, INK, MONITOR, GREY)

MOST_TONES = 5
"""How many tones are named."""

LAST_SECONDS = 10.0
"""Only so much of a replayed swing is drawn, so that its cycles can be told apart."""


def draw_worst_signal(ax: Axes, signal: xr.Dataset, legend: bool) -> None:
    """Draw the source on ``ax``, below it the worst circuit's swing, and beside them each PMU's share of its alarm.

    The titles say what each line is, so only a source with several lines has a legend.
    """
    room = room_of(ax)
    flow_ax, alarm_ax = panels_below_and_beside(ax, alarms.SHARE, share_x=True)
    steady = _steady_stretch(signal)
    draw_source(ax, steady, 1.0, legend)
    ax.set_title(_source_title(signal, room.is_compact), loc="left", fontsize="medium")
    ax.margins(x=0)
    plain_ticks(ax.yaxis)
    _draw_wave(flow_ax, steady, "flow", PURPLE, _swing_title(signal, room.is_compact))
    ax.tick_params(labelbottom=False)
    flow_ax.set_xlabel(headed("time", signal["time"]))
    alarms.draw_alarms(alarm_ax, "PMU", signal["monitor"].values, [signal["alarm_share"].values], [MONITOR])
    for panel in (ax, flow_ax):
        wrap(panel, panel.yaxis.label, 0.3 * room.height)
        alarms.fit_title_beside(panel, alarm_ax)
    open_frame(ax, flow_ax, alarm_ax)
    ax.figure.align_ylabels([ax, flow_ax])


def draw_source(ax: Axes, signal: xr.Dataset, linewidth: float, legend: bool) -> None:
    """Draw a line for each source and each kind of power, with a legend if there are several."""
    names = [name for name in ("signal", "signal_mvar") if name in signal]
    buses = signal["attacked"].values.tolist() if "attacked" in signal.dims else [None]
    colours = cycle(SOURCE_COLOURS)
    for number, bus in enumerate(buses):
        for name in names:
            series = signal[name] if bus is None else signal[name].isel(attacked=number)
            power = ("Q" if name == "signal_mvar" else "P") if len(names) > 1 else "Source"
            label = power if len(buses) == 1 else f"{power} at bus {shortened(bus, LONGEST_LABEL)}"
            ax.plot(
                signal["time"].values, series.values, color=next(colours), linewidth=linewidth, label=literal(label)
            )
    ax.set_ylabel("signal (MW, Mvar)" if len(names) > 1 else headed("signal", signal["signal"]))
    if legend and len(names) * len(buses) > 1:
        legend_above(ax)


def replayed_damage(replay: xr.Dataset) -> xr.DataArray:
    """Return the flow in the worst circuit at the end of a replay."""
    end = replay["time"].values[-1]
    return replay["flow"].sel(time=slice(end - LAST_SECONDS, None))


def _steady_stretch(signal: xr.Dataset) -> xr.Dataset:
    """Return a few cycles after the fade-in. The whole signal may have thousands, which would be drawn as one blot."""
    hz = np.sort(signal["hz"].values)
    slowest_beat = np.diff(hz).min(initial=np.inf)
    seconds = min(max(CYCLES / hz[0], BEATS / slowest_beat), MOST_CYCLES / hz[-1])
    start = signal.attrs["steady_from"]
    names = [name for name in ("signal", "signal_mvar", "flow") if name in signal]
    return signal[names].sel(time=slice(start, start + seconds))


def _source_title(signal: xr.Dataset, is_brief: bool) -> str:
    hz = signal["hz"].values
    tones = (
        f"at {', '.join(map(figure, hz))} Hz" if len(hz) <= (1 if is_brief else MOST_TONES) else f"with {len(hz)} tones"
    )
    source = "Source" if is_brief else "The source, once it holds steady"
    if "amplitude_mvar" in signal or signal.sizes.get("attacked", 1) > 1:  # no one figure is its size
        return f"{source}, {tones}"
    return f"{source}: {_like_the_impact(source_size(signal), signal)} {tones}"


def _swing_title(signal: xr.Dataset, is_brief: bool) -> str:
    circuit = literal(shortened(circuit_text(json_attr(signal, "worst_circuit")), 20 if is_brief else 40))
    damage = rounded_with_unit(signal["damage"].item(), unit_of(signal["damage"]))
    if is_weighted(signal):
        damage = f"weighted, {damage}"
    if is_brief:
        return f"{capital(circuit)}: {damage}"
    return f"The swing of {circuit}: {damage}, or {signal['share'].item():.0%} of the impact"


def _like_the_impact(value: float, result: xr.Dataset) -> str:
    """Return a figure in the unit of the result's impact."""
    return rounded_with_unit(value, unit_of(result["impact"]))


def _draw_wave(ax: Axes, steady: xr.Dataset, name: str, colour: str, title: str) -> None:
    ax.plot(steady["time"].values, steady[name].values, color=colour, linewidth=1)
    ax.set_ylabel(headed(name, steady[name]))
    ax.set_title(title, loc="left", fontsize="medium")
    ax.margins(x=0)
    plain_ticks(ax.yaxis)


# On the map.

WIDEST = 13.0
"""The points of the band on the line that swings most. The others are in proportion."""

CROSS = 10.0
"""The points of the cross on the worst circuit."""

SWING = "#E3A6CA"
SWING_TEXT = "#8E2F66"
"""The colour of a band, which is light as the lines are drawn on top, and that of a figure on it."""

LONGEST_LABEL = 16
"""How many characters of a bus's label show in the legend and in the note."""

ALMOST_TRIGGERED = 0.98
"""Past this share of its alarm, a PMU is said to only just stay silent."""


def draw_oscillation(
    ax: Axes, spots: xr.Dataset, drawing: dict[str, Any], nodes: np.ndarray, scale: float, *, brief: bool
) -> complex:
    """Draw each branch's swing as a band under it, and a cross on the worst circuit, whose place is returned.

    ``scale`` is the size of both over that on a map of full size. If ``brief``, the legend has no figures.
    """
    swings = np.array(drawing["oscillation"]["swings"])
    worst = drawing["oscillation"]["branch"]
    ends = np.array(drawing["ends"])
    segments = segments_of(nodes, ends)
    has_figure = not (brief or is_beyond_the_load(spots, swings.max()))
    _draw_bands(
        ax, segments, swings, scale, f"Swing of {_like_the_impact(swings.max(), spots)}" if has_figure else "Swing"
    )
    labels = dict(zip(drawing["visible"], spots["bus"].values.tolist(), strict=True))
    between = "–".join(shortened(labels[end], LONGEST_LABEL) for end in ends[worst].tolist() if end in labels)
    ax.plot(
        *segments[worst].mean(axis=0),
        marker="X",
        markersize=CROSS * scale,
        markeredgewidth=scale,
        color=INK,
        markeredgecolor="white",
        linestyle="",
        zorder=4.5,
        label=literal(f"Worst circuit, {between}" if between and not brief else "Worst circuit"),
    )
    return complex(*segments[worst].mean(axis=0))


def _draw_bands(ax: Axes, segments: np.ndarray, swings: np.ndarray, scale: float, label: str = "") -> None:
    order = np.argsort(-swings, kind="stable")  # the legend shows the width of the first
    widths = scale * WIDEST * swings[order] / swings.max()
    lines = LineCollection(list(segments[order]), linewidths=widths, colors=SWING, capstyle="round", zorder=1.5)
    lines.set_label(label)
    ax.add_collection(lines)


def alarm_shares(drawing: dict[str, Any]) -> dict[int, float]:
    """Return how near each PMU that is not lost comes to an alarm, by its position along ``bus``."""
    return {drawing["visible"].index(node): share for node, share in drawing["oscillation"]["shares"]}


def oscillation_note(spots: xr.Dataset, drawing: dict[str, Any]) -> str:
    """Return sentences on what the bands stand for, and on why no PMU triggers."""
    source = drawing["oscillation"]
    size = f"has {_like_the_impact(source['source_mw'], spots)}"
    if is_beyond_the_load(spots, source["source_mw"]):
        size = "is larger than the whole load"
    text = (
        f"A pink band is as wide as its line swings under the worst source, which {size}, mostly at "
        f"{figure(source['hz'])} Hz."
    )
    shares = alarm_shares(drawing)
    if shares:
        nearest = max(shares, key=lambda bus: shares[bus])
        stays = "just stays" if shares[nearest] > ALMOST_TRIGGERED else "stays"
        text += (
            f" The PMU at bus {shortened(spots['bus'].values[nearest], LONGEST_LABEL)} sees the most of it, "
            f"and {stays} silent."
        )
    return text


# In a close-up, as on a large map the circuits around the source vanish under the marks.

MOST_BRANCHES = 11
LEAST_SWING = 0.05
"""How many branches a close-up shows, and the share of the largest swing below which it stops once it has a PMU."""

LONGEST_CLOSE_UP_LABEL = 8


def draw_close_up(ax: Axes, spots: xr.Dataset, drawing: dict[str, Any]) -> None:
    """Draw a sketch of the circuits around the worst source, with each one's swing written on it."""
    ends = np.array(drawing["ends"])
    swings = np.array(drawing["oscillation"]["swings"])
    visible = np.array(drawing["visible"])
    sources = visible[spots["attacked"].values]
    monitors = visible[spots["monitor"].values]
    shown = _branches_around(sources, monitors, drawing["oscillation"]["branch"], ends, swings)

    nodes, local_ends = np.unique(ends[shown], return_inverse=True)
    local_ends = local_ends.reshape(-1, 2)
    places = 1j * lying_flat(bus_places(np.full(len(nodes), np.nan, dtype=complex), local_ends))  # the panel is upright
    segments = segments_of(places, local_ends)
    _draw_bands(ax, segments, swings[shown], mark_scale())
    ax.add_collection(LineCollection(list(segments), colors=GREY, linewidths=0.8, zorder=2))
    boxes = [
        _draw_bus(ax, spots.isel(bus=drawing["visible"].index(node)), place)
        for node, place in zip(nodes, places, strict=True)
        if node in visible
    ]
    labels = [
        Label(annotation(ax, complex(*middle), SWING_TEXT, 0.75 * font_size()), [text], radius=0, reach=3)
        for middle, text in zip(segments.mean(axis=1), impact_texts(spots, swings[shown]), strict=True)
    ]
    ax.add_artist(Labels(labels, boxes=boxes))

    ax.set_title(headed("Swings near the source", spots["impact"]), fontsize=0.9 * font_size(), loc="left")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_color(LIGHT_GREY)
    ax.set_box_aspect(1.7)
    ax.margins(x=0.12, y=0.06)
    ax.autoscale_view()


def _branches_around(
    sources: np.ndarray, monitors: np.ndarray, worst: int, ends: np.ndarray, swings: np.ndarray
) -> list[int]:
    """Return the worst branch, and then always the one that swings most of those that touch what is shown."""
    shown = [worst]
    while len(shown) < MOST_BRANCHES:
        touching = np.isin(ends, [*sources, *ends[shown].ravel()])
        for branch in shown:  # one of several between the same buses stands for them all
            touching[np.isin(ends, ends[branch]).all(axis=1)] = False
        best = int((swings * touching.any(axis=1)).argmax())
        lacks_monitor = len(monitors) > 0 and not np.isin(monitors, ends[shown]).any()
        least = 0.0 if lacks_monitor else LEAST_SWING * swings.max()
        if not touching[best].any() or swings[best] <= least:
            break
        shown.append(best)
    return shown


def _draw_bus(ax: Axes, bus: xr.Dataset, place: complex) -> Text:
    is_marked = bool(bus["attacked"] or bus["monitor"])
    mark_colour = ATTACK if bus["attacked"] else MONITOR
    outline = {
        "boxstyle": "square,pad=0.3" if bus["monitor"] else "round,pad=0.3,rounding_size=0.7",
        "facecolor": "white",
        "edgecolor": mark_colour if is_marked else GREY,
        "linewidth": 2 if is_marked else 0.8,
    }
    return ax.text(
        place.real,
        place.imag,
        literal(shortened(bus["bus"].item(), LONGEST_CLOSE_UP_LABEL)),
        ha="center",
        va="center",
        fontsize="small",
        fontweight="bold" if is_marked else "normal",
        color=mark_colour if is_marked else INK,
        bbox=outline,
        zorder=5,
    )

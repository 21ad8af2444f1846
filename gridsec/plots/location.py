"""The picture of a located oscillation: its spectrum, the fit, and the map with the suspects and the energy flow."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gridsec.errors import GridsecError
from gridsec.grid.recording import UNITS
from gridsec.grid.schema import json_attr
from gridsec.plots.fitting import finish, font_size, mark_scale
from gridsec.plots.labels import Label, Labels, annotation
from gridsec.plots.layout import apart, bus_places, lying_flat, segments_of, usable
from gridsec.plots.style import (
    ATTACK,
    GREEN,
    GREY,
    INK,
    LIGHT_GREY,
    MONITOR,
    ORANGE,
    axes_or_new,
    literal,
    open_frame,
    panels_below_and_beside,
    plain_ticks,
    titled,
)
from gridsec.text.figures import headed
from gridsec.text.location import ranked_suspects

MAP_SHARE = 0.6
"""The share of the width that the map takes."""

MOST_CHANNELS = 40
MOST_LABELS = 6
"""How many channels the fit shows, and how many suspects of each source the map labels."""

FAINTEST_FLOW = 0.1
"""An energy flow below this share of the largest gets no arrow."""

SHOWN_RANGE = 1e-4
"""The spectrum is shown down to this share of its peak."""

_SHARED = ("bus_name", "column", "quantity", "channel_bus", "to_bus", "spectrum")
"""The variables that all sources share."""


def plot_location(found: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw the spectrum, the fit of the largest source, and the map. With no source, draw the spectrum alone."""
    if "source" not in found.dims:  # the user has selected one
        found = found.expand_dims("source").assign({name: found[name] for name in _SHARED})
    if not found.sizes["source"]:
        ax = axes_or_new(ax)
        _draw_spectrum(ax, found)
        titled(ax, found, "no forced oscillation stands out")
        return finish(ax, legend=False)
    drawing = json_attr(found, "map")
    if (len(drawing["visible"]), len(drawing["near"])) != (found.sizes.get("bus"), found.sizes.get("channel")):
        raise GridsecError("result: the map needs every bus and channel; select among the sources alone")
    ax = axes_or_new(ax, (11.5, 6.4))
    of_fit, of_map = panels_below_and_beside(ax, MAP_SHARE, share_x=False)
    _draw_spectrum(ax, found)
    _draw_fit(of_fit, found.isel(source=0))
    _draw_map(of_map, found, drawing)
    for panel in (of_map, of_fit):
        finish(panel, legend=legend)
    return finish(ax, legend=False)


def _draw_spectrum(ax: Axes, found: xr.Dataset) -> None:
    hz = found["spectrum_hz"].values
    spectrum = found["spectrum"].values
    tones = np.unique(found["hz"].values)
    is_shown = hz <= max(2.0, 1.3 * tones.max()) if len(tones) else np.ones(len(hz), dtype=bool)
    ax.semilogy(hz[is_shown], np.maximum(spectrum, SHOWN_RANGE * spectrum.max())[is_shown], color=INK, linewidth=1)
    for tone in tones:
        peak = np.interp(tone, hz, spectrum)
        ax.plot(tone, peak, "o", color=ATTACK, markersize=4 * mark_scale())
        ax.annotate(f"{tone:.3g}", (tone, peak), (0, 4), textcoords="offset points", ha="center", color=ATTACK)
    ax.margins(x=0, y=0.15)
    plain_ticks(ax.yaxis)
    ax.set(xlabel="frequency (Hz)", ylabel=headed("largest swing", found["spectrum"]))
    open_frame(ax)


def _draw_fit(ax: Axes, entry: xr.Dataset) -> None:
    """Draw the channels that swing most as bars, and what the source would give there as dots."""
    quantity = entry["quantity"].values
    shown = [name for name in ("mw", "mvar") if name in quantity] or [quantity[0]]
    measured = np.where(np.isin(quantity, shown), entry["measured"].values, np.nan)
    largest = np.argsort(-measured)[: min(MOST_CHANNELS, np.isfinite(measured).sum())]
    for name, colour in zip(shown, (MONITOR, ORANGE), strict=False):
        places = np.flatnonzero(quantity[largest] == name)
        if len(places):
            ax.bar(places + 1, measured[largest[places]], color=colour, alpha=0.6, label=f"measured {UNITS[name]}")
    fitted = entry["fitted"].values[largest]
    ax.plot(np.arange(len(largest)) + 1, fitted, "o", color=INK, markersize=3 * mark_scale(), label="fitted")
    ax.set(xticks=[], ylabel="swing (RMS)")
    ax.set_xlabel(f"largest channels at {float(entry['hz']):.3g} Hz; the misfit is {float(entry['misfit']):.0%}")
    open_frame(ax)


def _draw_map(ax: Axes, found: xr.Dataset, drawing: dict[str, Any]) -> None:
    ends = np.array(drawing["ends"], dtype=int).reshape(-1, 2)
    given = np.array(drawing["x"], dtype=float) + 1j * np.array(drawing["y"], dtype=float)
    nodes = apart(bus_places(given, ends))
    is_sketch = not usable(given).any()
    nodes = lying_flat(nodes) if is_sketch else nodes
    places = nodes[drawing["visible"]]
    dot = mark_scale() ** 2 * float(np.clip(2500 / len(nodes), 1, 40))

    def mark(points: np.ndarray, area: float, label: str, linewidths: float = 0, **look: Any) -> None:
        if len(points):
            ax.scatter(points.real, points.imag, s=area, label=label, linewidths=linewidths, **look)

    ax.add_collection(LineCollection(list(segments_of(nodes, ends)), colors=LIGHT_GREY, linewidths=0.8, zorder=1))
    mark(places, dot / 2, "", color=GREY, zorder=2)
    mark(nodes[drawing["plants"]], 2 * dot, "plant", color=GREY, marker="^", zorder=2)
    pmus = nodes[np.unique(drawing["near"])]
    mark(pmus, 3 * dot, "PMU", marker="s", facecolors="none", edgecolors=MONITOR, linewidths=0.9, zorder=3)
    _draw_energy_flow(ax, found.isel(source=0), nodes[drawing["near"]], nodes[drawing["far"]])

    entries = [found.isel(source=number) for number in range(found.sizes["source"])]
    entries = [entry for entry in entries if entry["harmonic"] == 1] or entries
    ranked = [ranked_suspects(entry) for entry in entries]
    firsts = np.array([suspects[0] for suspects in ranked])
    others = np.setdiff1d(np.concatenate(ranked), firsts)
    area = 130 * mark_scale() ** 2
    mark(places[others], area, "other suspect", facecolors="none", edgecolors=ATTACK, linewidths=1.4, zorder=4)
    mark(places[firsts], 1.6 * area, "likeliest source", marker="*", color=ATTACK, zorder=5)

    labelled = list(dict.fromkeys([*firsts, *(bus for suspects in ranked for bus in suspects[:MOST_LABELS])]))
    labels = []
    for bus in labelled:
        number = str(found["bus"].values[bus])
        name = str(found["bus_name"].values[bus])
        texts = [f"{number} {name}", number] if bus in firsts and name and not name.isdigit() else [number]
        artist = annotation(ax, places[bus], ATTACK, 0.9 * font_size(), bold=bool(bus in firsts))
        labels.append(Label(artist, [literal(text) for text in texts], np.sqrt(area) / 2, np.inf))
    ax.add_artist(Labels(labels, list(places[labelled]), [np.sqrt(area) / 2] * len(labelled), nodes[ends]))

    ax.set(xticks=[], yticks=[], frame_on=False)
    if not is_sketch:
        ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    titled(ax, found, "where the oscillation comes from")
    if is_sketch:
        ax.set_xlabel("The grid has no coordinates, so this is a sketch.", fontsize="small", loc="left")


def _draw_energy_flow(ax: Axes, entry: xr.Dataset, near: np.ndarray, far: np.ndarray) -> None:
    """Draw an arrow along each measured circuit that carries much of one tone's energy."""
    flows = np.nan_to_num(entry["energy_flow"].values) if "energy_flow" in entry else np.zeros(0)
    if not flows.any():
        return
    shares = flows / np.abs(flows).max()
    for channel in np.flatnonzero(np.abs(shares) > FAINTEST_FLOW):
        start, end = (near[channel], far[channel])[:: int(np.sign(shares[channel]))]
        look = {
            "arrowstyle": "->",
            "color": GREEN,
            "linewidth": 0.6 + 2 * abs(shares[channel]),
            "shrinkA": 0,
            "shrinkB": 0,
        }
        ax.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=look, zorder=3.5)
    ax.plot([], [], color=GREEN, marker=">", label=f"energy flow at {float(entry['hz']):.3g} Hz")

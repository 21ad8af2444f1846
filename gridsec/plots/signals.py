"""The worst signal against PMUs: the source, the worst circuit, and how near each PMU comes to ringing.

The worst signal: what is injected, what the angles do, and how near the monitors come to ringing.

A replay: what is injected, the damage in both models, and how near each monitor comes to ringing.
"""

from __future__ import annotations

import json
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsec.plots.style import (
    ATTACK,
    BLUE,
    GREY,
    INK,
    LIGHT_GREY,
    MONITOR,
    PURPLE,
    SERIES,
    axes_or_new,
    literal,
    panels_below,
    plain_ticks,
)
from gridsec.text.figures import figure, headed, sized
from gridsec.text.wording import circuit_text, shortened

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


CYCLES, BEATS, MOST_CYCLES = 6, 2, 60
"""Shown of the slowest tone and of the slowest beat, but no more than so many cycles of the fastest tone."""

MOST_TONES, MOST_MONITORS, LONGEST_LABEL = 5, 30, 12
"""How many tones are named, how many PMUs get a bar, and how much of a label shows."""


def plot_tones(ds: xr.Dataset, ax: Axes) -> Axes:
    """Three panels in the place of `ax`, which is returned and holds the signal."""
    flow, alarms = panels_below(ax, shared=False)
    steady, hz = _steady_stretch(ds), ds["hz"].values
    tones = f"at {', '.join(map(figure, hz))} Hz" if len(hz) <= MOST_TONES else f"with {len(hz)} tones"
    rms = sized(float(np.sqrt(np.sum(ds["amplitude"].values ** 2) / 2)), ds["impact"])
    circuit = literal(shortened(circuit_text(json.loads(ds.attrs["worst_circuit"])), 40))
    damage = f"{'' if ds.attrs['weight'] == 1 else 'weighted, '}{sized(ds['damage'].item(), ds['damage'])}"
    for panel, name, colour, title in (
        (ax, "signal", ATTACK, f"The source, once it holds steady: {rms} {tones}"),
        (flow, "flow", PURPLE, f"The swing of {circuit}: {damage}, or {ds['share'].item():.0%} of the impact"),
    ):
        panel.plot(steady["time"].values, steady[name].values, color=colour, linewidth=1)
        panel.set_ylabel(headed(name, ds[name]))
        panel.set_title(title, loc="left", fontsize="medium")
        panel.margins(x=0)
        plain_ticks(panel.yaxis)
    ax.tick_params(labelbottom=False)
    flow.set_xlabel(headed("time", ds["time"]))
    _draw_alarms(ds, alarms)
    for panel in (ax, flow, alarms):
        panel.spines[["top", "right"]].set_visible(False)
    return ax


def _steady_stretch(ds: xr.Dataset) -> xr.Dataset:
    """The whole signal may have thousands of cycles, which would be drawn as one blot."""
    hz, start = np.sort(ds["hz"].values), ds.attrs["steady_from"]
    seconds = min(max(CYCLES / hz[0], BEATS / np.diff(hz).min(initial=np.inf)), MOST_CYCLES / hz[-1])
    return ds[["signal", "flow"]].sel(time=slice(start, start + seconds))


def _draw_alarms(ds: xr.Dataset, ax: Axes) -> None:
    shares, count = ds["alarm_share"].values, ds.sizes["monitor"]
    if not count:
        ax.text(0.5, 0.5, "No PMU listens, so only source_mw limits the source.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    shown = np.sort(np.argsort(-shares, kind="stable")[:MOST_MONITORS])
    labels = [literal(shortened(label, LONGEST_LABEL)) for label in ds["monitor"].values[shown]]
    bars = ax.bar(range(len(shown)), 100 * shares[shown], color=MONITOR, width=0.6)
    ax.bar_label(bars, fmt="%.0f", fontsize="small", padding=2)
    ax.set_xticks(range(len(shown)), labels, rotation=90 if max(map(len, labels)) * len(labels) > 60 else 0)
    ax.axhline(100, color=GREY, linestyle="--", linewidth=1)
    ax.set_title("Each PMU's nearest channel stays below its alarm", loc="left", fontsize="medium")
    ax.set_xlabel("bus with the PMU" + f" (the nearest {len(shown)} of {count})" * (len(shown) < count))
    ax.set(xlim=(-1, len(shown)), ylim=(0, 120), yticks=[0, 50, 100], ylabel="% of the alarm")


MOST_BUSES = 40
"""Of the unwatched buses, only so many with the largest swings are drawn."""

MOST_NAMES = 6
"""A legend of more lines would hide them."""

CROWDED = 0.02
"""Where half of the samples lie within this last share of the time, a linear axis would show them as one spike."""

LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "borderaxespad": 0,
    "frameon": False,
    "fontsize": "small",
    "ncols": 3,
    "columnspacing": 1,
    "handlelength": 1.2,
}


def plot_worst_signal(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Three panels in the place of `ax`, which is returned and holds the signal."""
    ax = axes_or_new(ax, (7.0, 6.5))
    if "tone" in ds.dims:
        return plot_tones(ds, ax)
    angles, energies = panels_below(ax, shared=True)
    time = _time_axis(ds, energies)
    _draw_signal(ds, time, ax)
    _draw_angles(ds, time, angles)
    _draw_energies(ds, time, energies)
    for axis in (ax.yaxis, angles.yaxis, energies.xaxis):
        plain_ticks(axis)
    for panel in (ax, angles, energies):
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelbottom=panel is energies)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(**LEGEND_ABOVE)
    return ax


def _time_axis(ds: xr.Dataset, ax: Axes) -> np.ndarray:
    """The time, or for a slow drift that ends in a fast strike the time still to go, on a logarithmic axis."""
    time = ds["time"].values
    to_go = time[-1] - time
    if np.median(to_go) > CROWDED * time[-1]:
        ax.set_xlabel(headed("time", ds["time"]))
        ax.set_xlim(0, time[-1])
        return time
    ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(10 * to_go[-2])))
    ax.set_xlabel(headed("time before the end", ds["time"]))
    ax.set_xlim(time[-1], 0)
    return to_go


def _draw_signal(ds: xr.Dataset, time: np.ndarray, ax: Axes) -> None:
    if "attacked" in ds.dims:
        colours = cycle([ATTACK, INK, GREY, *(colour for colour in SERIES[::-1] if colour != ATTACK)])
        for bus, signal, colour in zip(ds["attacked"].values, ds["signal"].values.T, colours, strict=False):
            ax.plot(time, signal, color=colour, linewidth=1, label=_name("at", bus, ds.sizes["attacked"]))
    else:
        ax.plot(time, ds["signal"].values, color=ATTACK, linewidth=1)
    ax.set_ylabel(headed("signal", ds["signal"]))


def _draw_angles(ds: xr.Dataset, time: np.ndarray, ax: Axes) -> None:
    angles, labels = ds["angle"].values, ds["bus"].values.tolist()
    largest = np.argsort(-np.abs(angles).max(axis=0))[:MOST_BUSES]
    ax.plot(time, angles[:, largest], color=LIGHT_GREY, linewidth=0.8)[0].set_label("other buses")
    for bus, colour in _monitors(ds):
        name = _name("monitor at", bus, ds.sizes["monitor"])
        ax.plot(time, angles[:, labels.index(bus)], color=colour, linewidth=1.2, label=name)
    ax.set_ylabel(headed("angle", ds["angle"]))


def _draw_energies(ds: xr.Dataset, time: np.ndarray, ax: Axes) -> None:
    shares = 100 * ds["monitor_energy"].values / ds["threshold"].values
    for share, (_, colour) in zip(shares.T, _monitors(ds), strict=True):
        ax.plot(time, share, color=colour, linewidth=1.4)
    damage = 100 * ds["damage"].values / ds["impact"].item()
    ax.plot(time, damage, color=INK, linestyle=":", label=f"damage: {ds['share'].item():.0%} of the impact")
    ax.axhline(100, color=GREY, linestyle="--", linewidth=1, label="alarm")
    ax.set_ylim(0, 108)
    ax.set_yticks([0, 50, 100])
    ax.set_ylabel("monitor's energy\n(% of threshold)")


def _monitors(ds: xr.Dataset) -> list[tuple[object, str]]:
    colours = cycle(colour for colour in SERIES if colour != ATTACK)
    return list(zip(ds["monitor"].values.tolist(), colours, strict=False))


def _name(role: str, bus: object, among: int) -> str | None:
    return f"{role} bus {literal(bus)}" if among <= MOST_NAMES else None


COLOURS = {"linear": GREY, "nonlinear": BLUE}

LAST_SECONDS = 10.0
"""Of a swing, only so many are drawn, so that its cycles can be told apart."""

MOST_UPRIGHT = 12
"""More monitors' labels than this are turned, or they would overlap."""


def plot_replay(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Three panels in the place of `ax`, which is returned and holds the signal."""
    ax = axes_or_new(ax, (7.0, 6.5))
    over_time, alarms = panels_below(ax, shared=False)
    place = over_time.get_subplotspec() or over_time.get_position().bounds
    over_time.remove()  # it has the signal's times, and this panel may need its own
    damage = ax.figure.add_axes(place) if isinstance(place, tuple) else ax.figure.add_subplot(place)

    ax.plot(ds["time"], ds["signal"], color=ATTACK, linewidth=0.8)
    ax.set(xlabel=headed("Time", ds["time"]), ylabel=headed("Signal", ds["signal"]))
    ax.set_title(f"The nonlinear grid takes {ds['damage_ratio'].item():.1%} of the linear damage", loc="left")
    name, heading = ("flow", "Worst circuit") if "flow" in ds else ("running_damage", "Damage")
    shown = ds[name].sel(time=slice(ds["time"].values[-1] - LAST_SECONDS, None)) if name == "flow" else ds[name]
    for (model, colour), width in zip(COLOURS.items(), (3.0, 1.0), strict=True):
        damage.plot(shown["time"], shown.sel(model=model), color=colour, linewidth=width, label=model.capitalize())
    damage.set(xlabel=headed("Time", ds["time"]), ylabel=headed(heading, ds[name]))
    damage.legend(**LEGEND_ABOVE)

    at = np.arange(ds.sizes["monitor"])
    alarms.bar(at - 0.2, ds["linear_alarm_share"], 0.4, color=COLOURS["linear"])
    alarms.bar(at + 0.2, ds["alarm_share"], 0.4, color=COLOURS["nonlinear"])
    alarms.axhline(1, color=INK, linewidth=0.8, linestyle="--")
    alarms.set_xticks(at, [literal(bus) for bus in ds["monitor"].values], rotation=90 * (len(at) > MOST_UPRIGHT))
    alarms.set(xlabel="Monitor", ylabel="Share of its alarm")
    for panel in (ax, damage, alarms):
        panel.spines[["top", "right"]].set_visible(False)
    return ax

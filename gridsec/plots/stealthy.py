"""A stealthy attack over time: what is injected, what the angles do, and how near the monitors come to their alarms."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.plots.style import (
    ATTACK,
    GREY,
    INK,
    LIGHT_GREY,
    PANEL_LEGEND,
    SERIES,
    literal,
    open_frame,
    panels_below,
    plain_ticks,
)
from gridsec.text.figures import headed

MOST_BUSES = 40
"""Of the buses with no monitor, only so many with the largest swings are drawn."""

MOST_NAMES = 6
"""A legend of more lines would hide them."""

CROWDED = 0.02
"""Where half of the samples lie within this last share of the time, a linear axis would show them as one spike."""

_MONITOR_COLOURS = [colour for colour in SERIES if colour != ATTACK]
_SIGNAL_COLOURS = [ATTACK, INK, GREY, *reversed(_MONITOR_COLOURS)]


def draw_worst_signal(ax: Axes, signal: xr.Dataset) -> None:
    """Draw the signal on ``ax``, and below it the angles and the energy that each monitor has seen."""
    angle_ax, energy_ax = panels_below(ax, n_sharing=2)
    time = _time_axis(energy_ax, signal)
    _draw_injection(ax, signal, time)
    _draw_angles(angle_ax, signal, time)
    _draw_energies(energy_ax, signal, time)
    for axis in (ax.yaxis, angle_ax.yaxis, energy_ax.xaxis):
        plain_ticks(axis)
    for panel in (ax, angle_ax, energy_ax):
        open_frame(panel)
        panel.tick_params(labelbottom=panel is energy_ax)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(**PANEL_LEGEND)


def replayed_damage(replay: xr.Dataset) -> xr.DataArray:
    """Return the damage that a replay has done up to each moment."""
    return replay["running_damage"]


def _time_axis(ax: Axes, signal: xr.Dataset) -> np.ndarray:
    """Set up the x axis, and return its values.

    Those are the times, or for a slow drift that ends in a fast strike the time still to go, on a logarithmic axis.
    """
    time = signal["time"].values
    to_go = time[-1] - time
    if np.median(to_go) > CROWDED * time[-1]:
        ax.set_xlabel(headed("time", signal["time"]))
        ax.set_xlim(0, time[-1])
        return time
    ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(10 * to_go[-2])))
    ax.set_xlabel(headed("time before the end", signal["time"]))
    ax.set_xlim(time[-1], 0)
    return to_go


def _draw_injection(ax: Axes, signal: xr.Dataset, time: np.ndarray) -> None:
    if "attacked" in signal.dims:  # each bus has a signal of its own
        for bus, power, colour in zip(signal["attacked"].values, signal["signal"].values.T, cycle(_SIGNAL_COLOURS)):
            ax.plot(time, power, color=colour, linewidth=1, label=_legend_entry("at", bus, signal.sizes["attacked"]))
    else:
        ax.plot(time, signal["signal"].values, color=ATTACK, linewidth=1)
    ax.set_ylabel(headed("signal", signal["signal"]))


def _draw_angles(ax: Axes, signal: xr.Dataset, time: np.ndarray) -> None:
    angles = signal["angle"].values
    labels = signal["bus"].values.tolist()
    largest = np.argsort(-np.abs(angles).max(axis=0))[:MOST_BUSES]
    grey_lines = ax.plot(time, angles[:, largest], color=LIGHT_GREY, linewidth=0.8)
    grey_lines[0].set_label("other buses")
    for bus, colour in zip(signal["monitor"].values.tolist(), cycle(_MONITOR_COLOURS)):
        entry = _legend_entry("monitor at", bus, signal.sizes["monitor"])
        ax.plot(time, angles[:, labels.index(bus)], color=colour, linewidth=1.2, label=entry)
    ax.set_ylabel(headed("angle", signal["angle"]))


def _draw_energies(ax: Axes, signal: xr.Dataset, time: np.ndarray) -> None:
    shares = 100 * signal["monitor_energy"].values / signal["threshold"].values
    for share, colour in zip(shares.T, cycle(_MONITOR_COLOURS)):
        ax.plot(time, share, color=colour, linewidth=1.4)
    damage = 100 * signal["damage"].values / signal["impact"].item()
    ax.plot(time, damage, color=INK, linestyle=":", label=f"damage: {signal['share'].item():.0%} of the impact")
    ax.axhline(100, color=GREY, linestyle="--", linewidth=1, label="alarm")
    ax.set_ylim(0, 108)
    ax.set_yticks([0, 50, 100])
    ax.set_ylabel("monitor's energy\n(% of threshold)")


def _legend_entry(role: str, bus: object, n_lines: int) -> str | None:
    return f"{role} bus {literal(bus)}" if n_lines <= MOST_NAMES else None

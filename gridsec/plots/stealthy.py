"""A stealthy attack over time: what is injected, what the angles do, and how near the monitors come to their alarms."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.plots.fitting import entries_of, legend_above, room_of
from gridsec.plots.style import (
    ATTACK,
    GREY,
    INK,
    LIGHT_GREY,
    SERIES,
    literal,
    open_frame,
    panels_below,
    plain_ticks,
)
from gridsec.text.figures import headed, percent
from gridsec.text.wording import shortened

MOST_BUSES = 40
"""Of the buses with no monitor, only so many with the largest swings are drawn."""

MOST_NAMES = 6
FEW_NAMES = 3
LONGEST_LABEL = 24
"""How many lines of a panel the legend names, how many in a low figure, and how many characters of a label."""

CROWDED = 0.02
"""Where half of the samples lie within this last share of the time, a linear axis would show them as one spike."""

_MONITOR_COLOURS = [colour for colour in SERIES if colour != ATTACK]
_SIGNAL_COLOURS = [ATTACK, INK, GREY, *reversed(_MONITOR_COLOURS)]


def draw_worst_signal(ax: Axes, signal: xr.Dataset, legend: bool) -> None:
    """Draw the signal on ``ax``, and below it the angles and the energy that each monitor has seen."""
    room = room_of(ax)
    is_brief = room.is_low or room.is_compact
    most_names = FEW_NAMES if room.is_low else MOST_NAMES
    angle_ax, energy_ax = panels_below(ax, 2, share_x=True)
    panels = (ax, angle_ax, energy_ax)
    time = _time_axis(energy_ax, signal)
    _draw_injection(ax, signal, time, most_names)
    _draw_angles(angle_ax, signal, time, most_names)
    _draw_energies(energy_ax, signal, time, is_brief)
    for axis in (ax.yaxis, angle_ax.yaxis, energy_ax.xaxis):
        plain_ticks(axis)
    for panel in panels:
        open_frame(panel)
        panel.tick_params(labelbottom=panel is energy_ax)
        if room.is_low:
            panel.set_ylabel(panel.get_ylabel().replace(" (", "\n("))
        elif legend:
            legend_above(panel, room=room)
    if is_brief and energy_ax.get_xscale() == "symlog":
        energy_ax.locator_params(axis="x", numticks=5)
    if legend and room.is_low:  # one for all three
        legend_above(ax, entries_of(*panels), room)
    ax.figure.align_ylabels(panels)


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


def _draw_injection(ax: Axes, signal: xr.Dataset, time: np.ndarray, most_names: int) -> None:
    if "attacked" in signal.dims:  # each bus has a signal of its own
        entries = _legend_entries("signal", signal["attacked"].values, most_names)
        for power, colour, entry in zip(signal["signal"].values.T, cycle(_SIGNAL_COLOURS), entries):
            ax.plot(time, power, color=colour, linewidth=1, label=entry)
    else:
        ax.plot(time, signal["signal"].values, color=ATTACK, linewidth=1)
    ax.set_ylabel(headed("signal", signal["signal"]))


def _draw_angles(ax: Axes, signal: xr.Dataset, time: np.ndarray, most_names: int) -> None:
    angles = signal["angle"].values
    labels = signal["bus"].values.tolist()
    largest = np.argsort(-np.abs(angles).max(axis=0))[:MOST_BUSES]
    grey_lines = ax.plot(time, angles[:, largest], color=LIGHT_GREY, linewidth=0.8)
    grey_lines[0].set_label("other buses")
    entries = _legend_entries("monitor", signal["monitor"].values, most_names)
    for bus, colour, entry in zip(signal["monitor"].values.tolist(), cycle(_MONITOR_COLOURS), entries):
        ax.plot(time, angles[:, labels.index(bus)], color=colour, linewidth=1.2, label=entry)
    ax.set_ylabel(headed("angle", signal["angle"]))


def _draw_energies(ax: Axes, signal: xr.Dataset, time: np.ndarray, is_brief: bool) -> None:
    shares = 100 * signal["monitor_energy"].values / signal["threshold"].values
    for share, colour in zip(shares.T, cycle(_MONITOR_COLOURS)):
        ax.plot(time, share, color=colour, linewidth=1.4)
    damage = 100 * signal["damage"].values / signal["impact"].item()
    entry = "damage" if is_brief else f"damage: {percent(signal['share'].item())} of the impact"
    ax.plot(time, damage, color=INK, linestyle=":", label=entry)
    ax.axhline(100, color=GREY, linestyle="--", linewidth=1, label="alarm")
    ax.set_ylim(0, 108)
    ax.set_yticks([0, 50, 100])
    ax.set_ylabel("energy (%)" if is_brief else "monitor's energy\n(% of threshold)")


def _legend_entries(role: str, buses: np.ndarray, most_names: int) -> list[str | None]:
    """Return a label for the line of each bus. Of too many lines, the first stands for them all."""
    if len(buses) > most_names:
        return [f"{len(buses)} {role}s, in colours", *[None] * (len(buses) - 1)]
    return [f"{role} at bus {literal(shortened(bus, LONGEST_LABEL))}" for bus in buses]

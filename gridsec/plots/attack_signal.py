"""The worst signal: what is injected, what the angles do, and how near the monitors come to ringing."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsec.plots.amount_axis import plain_ticks
from gridsec.plots.panels import panels_below
from gridsec.plots.style import ATTACK, GREY, INK, LIGHT_GREY, SERIES, axes_or_new, headed, literal
from gridsec.plots.tones import plot_tones

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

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

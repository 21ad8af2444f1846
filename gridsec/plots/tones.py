"""The worst signal against PMUs: the source, the worst circuit, and how near each PMU comes to ringing."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from gridsec.plots.amount_axis import plain_ticks
from gridsec.plots.figures import figure, sized
from gridsec.plots.panels import panels_below
from gridsec.plots.style import ATTACK, GREY, MONITOR, PURPLE, headed, literal
from gridsec.plots.wording import circuit_text, shortened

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

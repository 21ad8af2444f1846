"""A replay: what is injected, the damage in both models, and how near each monitor comes to ringing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gridsec.plots.attack_signal import LEGEND_ABOVE
from gridsec.plots.panels import panels_below
from gridsec.plots.style import ATTACK, BLUE, GREY, INK, axes_or_new, headed, literal

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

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

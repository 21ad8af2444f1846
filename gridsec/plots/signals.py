"""The worst signal over time, and its replay in the nonlinear equations. Each threat's own file draws its part."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.options import FORCED_OSCILLATION, STEALTHY_ATTACK
from gridsec.plots import forced, stealthy
from gridsec.plots.style import ATTACK, BLUE, GREY, INK, PANEL_LEGEND, axes_or_new, literal, open_frame, panels_below
from gridsec.text.figures import headed
from gridsec.text.threats import threat_of

SIZE = (7.0, 6.5)
"""The inches of a new figure with three panels."""

MOST_UPRIGHT = 12
"""More monitors' labels than this are turned, or they would overlap."""

LINEAR = GREY
NONLINEAR = BLUE
"""The colours of the two models in a replay."""


class ThreatPlots(NamedTuple):
    """How a signal is drawn under one threat."""

    draw_worst_signal: Callable[[Axes, xr.Dataset], None]
    replayed_damage: Callable[[xr.Dataset], xr.DataArray]
    """The series of a replay that shows its damage in both models."""
    damage_heading: str


_PLOTS = {
    STEALTHY_ATTACK: ThreatPlots(stealthy.draw_worst_signal, stealthy.replayed_damage, "Damage"),
    FORCED_OSCILLATION: ThreatPlots(forced.draw_worst_signal, forced.replayed_damage, "Worst circuit"),
}


def plot_worst_signal(signal: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw three panels in the place of ``ax``, which is returned and holds the signal."""
    ax = axes_or_new(ax, SIZE)
    _PLOTS[threat_of(signal)].draw_worst_signal(ax, signal)
    return ax


def plot_replay(replay: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the signal on ``ax``, and below it the damage and the alarms in the linear and the nonlinear model."""
    ax = axes_or_new(ax, SIZE)
    damage_ax, alarm_ax = panels_below(ax, n_sharing=0)
    ax.plot(replay["time"], replay["signal"], color=ATTACK, linewidth=0.8)
    ax.set(xlabel=headed("Time", replay["time"]), ylabel=headed("Signal", replay["signal"]))
    ax.set_title(f"The nonlinear grid takes {replay['damage_ratio'].item():.1%} of the linear damage", loc="left")
    _draw_damage(damage_ax, replay)
    _draw_alarms(alarm_ax, replay)
    open_frame(ax, damage_ax, alarm_ax)
    return ax


def _draw_damage(ax: Axes, replay: xr.Dataset) -> None:
    threat = _PLOTS[threat_of(replay)]
    damage = threat.replayed_damage(replay)
    ax.plot(damage["time"], damage.sel(model="linear"), color=LINEAR, linewidth=3.0, label="Linear")
    ax.plot(damage["time"], damage.sel(model="nonlinear"), color=NONLINEAR, linewidth=1.0, label="Nonlinear")
    ax.set(xlabel=headed("Time", replay["time"]), ylabel=headed(threat.damage_heading, damage))
    ax.legend(**PANEL_LEGEND)


def _draw_alarms(ax: Axes, replay: xr.Dataset) -> None:
    places = np.arange(replay.sizes["monitor"])
    ax.bar(places - 0.2, replay["linear_alarm_share"], 0.4, color=LINEAR)
    ax.bar(places + 0.2, replay["alarm_share"], 0.4, color=NONLINEAR)
    ax.axhline(1, color=INK, linewidth=0.8, linestyle="--")
    labels = [literal(bus) for bus in replay["monitor"].values]
    ax.set_xticks(places, labels, rotation=90 if len(labels) > MOST_UPRIGHT else 0)
    ax.set(xlabel="Monitor", ylabel="Share of its alarm")

"""The worst signal over time, and its replay in the nonlinear equations. Each threat's own file draws its part."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr
from matplotlib.axes import Axes

from gridsec.options import FORCED_OSCILLATION, STEALTHY_ATTACK
from gridsec.plots import alarms, forced, stealthy
from gridsec.plots.fitting import legend_above, room_of, wrap
from gridsec.plots.style import BLUE, GREY, axes_or_new, open_frame, panels_below_and_beside, plain_ticks
from gridsec.text.figures import headed
from gridsec.text.threats import threat_of, words_of

LINEAR = GREY
NONLINEAR = BLUE
"""The colours of the two models in a replay."""


class ThreatPlots(NamedTuple):
    """How a signal is drawn under one threat."""

    draw_worst_signal: Callable[[Axes, xr.Dataset, bool], None]
    """It takes the axes, the signal, and whether to draw a legend."""
    size: tuple[float, float]
    """The inches of a new figure for the signal."""
    replayed_damage: Callable[[xr.Dataset], xr.DataArray]
    """The series of a replay that shows its damage in both models."""
    damage_heading: str


_PLOTS = {
    STEALTHY_ATTACK: ThreatPlots(stealthy.draw_worst_signal, (7.0, 6.5), stealthy.replayed_damage, "damage"),
    FORCED_OSCILLATION: ThreatPlots(forced.draw_worst_signal, (8.4, 4.8), forced.replayed_damage, "worst circuit"),
}


def plot_worst_signal(signal: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw three panels in the place of ``ax``, which is returned and holds the signal."""
    threat = _PLOTS[threat_of(signal)]
    ax = axes_or_new(ax, threat.size)
    threat.draw_worst_signal(ax, signal, legend)
    return ax


def plot_replay(replay: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw the signal on ``ax``, and with it the damage and the alarms in the linear and the nonlinear model."""
    ax = axes_or_new(ax, (8.4, 5.0))
    room = room_of(ax)
    damage_ax, alarm_ax = panels_below_and_beside(ax, alarms.SHARE, share_x=False)
    forced.draw_source(ax, replay, 0.8, legend)
    ratio = f"{replay['damage_ratio'].item():.1%} of the linear damage"
    title = ratio if room.is_compact else f"The nonlinear grid takes {ratio}"
    ax.set_title(title, loc="left", fontsize="medium")
    _draw_damage(damage_ax, replay)
    shares = [replay["linear_alarm_share"].values, replay["alarm_share"].values]
    alarms.draw_alarms(alarm_ax, words_of(replay).monitor, replay["monitor"].values, shares, [LINEAR, NONLINEAR])
    for panel in (ax, damage_ax):
        plain_ticks(panel.yaxis)
        wrap(panel, panel.yaxis.label, 0.28 * room.height)
    alarms.fit_title_beside(ax, alarm_ax)
    if legend:
        legend_above(damage_ax)
    open_frame(ax, damage_ax, alarm_ax)
    ax.figure.align_ylabels([ax, damage_ax])
    return ax


def _draw_damage(ax: Axes, replay: xr.Dataset) -> None:
    threat = _PLOTS[threat_of(replay)]
    damage = threat.replayed_damage(replay)
    ax.plot(damage["time"], damage.sel(model="linear"), color=LINEAR, linewidth=3.0, label="linear")
    ax.plot(damage["time"], damage.sel(model="nonlinear"), color=NONLINEAR, linewidth=1.0, label="nonlinear")
    ax.set(xlabel=headed("time", replay["time"]), ylabel=headed(threat.damage_heading, damage))

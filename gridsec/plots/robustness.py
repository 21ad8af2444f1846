"""The regret of today's choice under other assumptions."""

from __future__ import annotations

from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np

from gridsec.plots.style import GREY, INK, ORANGE, axes_or_new, headed, literal

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

LONGEST_LIST = 32
"""Characters of a list of buses that fit beside a bar."""


def plot_sensitivity(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """One bar for each variation: how much today's buses lose, with the buses that are best there and their impact."""
    rows = np.arange(ds.sizes["variation"])
    ax = axes_or_new(ax, (7.0, 1.2 + 0.26 * len(rows)))
    regret = 100 * ds["regret"].values
    longest = max(regret[np.isfinite(regret)].max(), 1)
    bars = ax.barh(rows, np.minimum(regret, 1.1 * longest), color=ORANGE, height=0.65)
    notes = [
        f"{_percent(lost)}, best: {literal(shorten(buses, LONGEST_LIST, placeholder=' …'))}" if lost else "optimal"
        for lost, buses in zip(regret, ds["buses"].values.tolist(), strict=True)
    ]
    for label, lost in zip(ax.bar_label(bars, notes, padding=4, fontsize="small"), regret, strict=True):
        label.set_color(INK if lost else GREY)
    ax.set_yticks(rows, ds["variation"].values.tolist())
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlim(0, 1.6 * longest)
    ax.set_xlabel("regret of today's buses (% above the optimum)")
    optimum = ax.secondary_yaxis("right")
    optimum.set_yticks(rows, [f"{value:.4g}" for value in ds["impact"].values])
    optimum.set_ylabel(headed("optimal impact", ds["impact"]))
    optimum.tick_params(length=0)
    ax.spines["top"].set_visible(False)
    return ax


def _percent(regret: float) -> str:
    return f"{regret:.1f}%" if regret < np.inf else "infinite"

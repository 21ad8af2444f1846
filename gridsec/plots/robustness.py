"""The regret of today's choice under other assumptions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gridsec.plots.amount_axis import is_wide, plain_ticks
from gridsec.plots.figures import percent
from gridsec.plots.panels import panel_beside
from gridsec.plots.style import GREEN, GREY, INK, LIGHT_GREY, MONITOR, ORANGE, axes_or_new, headed, literal
from gridsec.plots.wording import offers_another

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

SHORTEST = 5.0
"""Percent that the axis spans at least, so that a slight regret does not look large."""


def plot_sensitivity(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """For each variation, how much more today's buses allow than the best ones, and beside that their impact itself."""
    rows = np.arange(ds.sizes["variation"])
    ax = axes_or_new(ax, (8.4, 1.5 + 0.26 * len(rows)))
    if ds["regret"].any():
        beside = panel_beside(ax, 0.33)
        _draw_regrets(ax, ds, rows)
    else:
        beside = ax
        ax.set_title("These buses stay the best in every variation", loc="left", fontsize=10)
    _draw_impacts(beside, ds, rows)
    beside.set_yticks(rows, [""] * len(rows))
    ax.set_yticks(rows, map(literal, ds["variation"].values), fontsize=9)
    for panel in (ax, beside):
        panel.set_ylim(len(rows) - 0.4, -0.6)
        panel.tick_params(axis="y", length=0)
        panel.tick_params(axis="x", labelsize=9)
        panel.spines[["top", "right"]].set_visible(False)
        plain_ticks(panel.xaxis)
    return ax


def _draw_regrets(ax: Axes, ds: xr.Dataset, rows: np.ndarray) -> None:
    regret = 100 * ds["regret"].values
    robust = 100 * ds["regret_robust"].values if offers_another(ds) else np.zeros(len(rows))
    both = np.r_[regret, robust]
    longest = both[np.isfinite(both)].max(initial=SHORTEST)
    lengths, marks = np.minimum(regret, 1.1 * longest), np.minimum(robust, 1.1 * longest)
    ax.barh(rows, lengths, color=ORANGE, height=0.55, label="these buses")
    for row, end in zip(rows, lengths, strict=True):
        text, colour = (percent(regret[row] / 100), INK) if regret[row] else ("the best", GREY)
        ax.annotate(text, (end, row), (6, 0), textcoords="offset points", va="center", fontsize="small", color=colour)
    if offers_another(ds):
        ax.hlines(rows + 0.37, 0, marks, color=GREEN, linewidth=2.5, label="the all-round set")
        ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small", borderaxespad=0)
    ax.set(xlim=(0, 1.3 * longest), xlabel="regret (% above the best buses)")


def _draw_impacts(ax: Axes, ds: xr.Dataset, rows: np.ndarray) -> None:
    impact = ds["impact_today"].values
    ax.plot(impact, rows, "o", color=MONITOR, markersize=5)
    for row in rows[np.isinf(impact)]:
        ax.text(0.98, row, "infinite", transform=ax.get_yaxis_transform(), ha="right", va="center", fontsize="small")
    if np.isfinite(impact[0]):
        ax.axvline(impact[0], color=GREY, linestyle=":", linewidth=1)
    if is_wide(impact):
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, 1.1 * impact[np.isfinite(impact)].max(initial=0) or 1)
        ax.locator_params(axis="x", nbins=3 if ds["regret"].any() else 8)
    ax.grid(axis="y", color=LIGHT_GREY, linewidth=0.5)
    ax.set_xlabel(headed("their impact", ds["impact"]))

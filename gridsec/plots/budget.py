"""The budget curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gridsec.plots.amount_axis import is_wide, plain_ticks
from gridsec.plots.style import ATTACK, GREY, INK, MONITOR, axes_or_new, headed

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

MOST_LABELS = 16
"""With more points than this, their savings would overlap."""


def plot_budget_curve(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The least impact over the number of monitors, with what each one saves."""
    ax = axes_or_new(ax)
    counts, impact = ds["n_monitors"].values, ds["impact"].values
    ax.plot(counts, impact, "o-", color=MONITOR, label="optimal placement")
    if ds["floor"].any():
        ax.plot(counts, ds["floor"].values, "_--", color=GREY, label="floor: a slow drift of all angles")
    if not (finite := np.isfinite(impact)).all():
        top = np.ones((~finite).sum())
        ax.plot(
            counts[~finite], top, "^", color=INK, transform=ax.get_xaxis_transform(), clip_on=False, label="infinite"
        )
    if "max_impact" in ds.attrs:
        ax.axhline(ds.attrs["max_impact"], color=ATTACK, linestyle="--", linewidth=1, label="target")
    if "enough" in ds.attrs:
        ax.axvline(ds.attrs["enough"], color=GREY, linestyle=":", label="further monitors hardly pay")
    if "recommended" in ds.attrs:
        chosen = counts == ds.attrs["recommended"]
        ax.plot(
            counts[chosen], impact[chosen], "s", color=MONITOR, markersize=12, fillstyle="none", label="recommended"
        )
    if len(counts) <= MOST_LABELS:
        for count, value, saving in zip(counts[1:], impact[1:], ds["saving"].values[1:], strict=True):
            text = f"−{saving:.0%}" if round(saving, 2) else "0%"
            ax.annotate(text, (count, value), xytext=(3, 9), textcoords="offset points", color=INK, fontsize="small")
    ax.set_xticks(counts[:: 1 + len(counts) // (MOST_LABELS + 1)])
    ax.set_xlabel("new " * bool(ds["installed"].any()) + ("PMUs" if ds.attrs.get("sensor") == "pmu" else "monitors"))
    ax.set_ylabel(headed("impact", ds["impact"]))
    ax.margins(x=0.08)
    if is_wide(impact):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.12 * impact[finite].max(initial=ds.attrs.get("max_impact", 0)) or 1)
    plain_ticks(ax.yaxis)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, fontsize="small")
    return ax

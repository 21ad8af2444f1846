"""The comparison of rules."""

from __future__ import annotations

import json
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from gridsec.plots.style import GREY, INK, LIGHT_GREY, MONITOR, axes_or_new, headed

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

COLOURS = {"optimal": MONITOR, "random": LIGHT_GREY}


def plot_comparison(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each rule's worst-case impact from best to worst, with its gap to the optimum."""
    ax = axes_or_new(ax, (7.0, 1.2 + 0.24 * ds.sizes["rule"]))
    ds = ds.isel(rule=np.argsort(ds["impact"].values, kind="stable"))
    rules, impact = ds["rule"].values.tolist(), ds["impact"].values
    finite = np.isfinite(impact)
    lengths = np.where(finite, impact, 1.1 * impact[finite].max(initial=0) or 1)
    bars = ax.barh(
        rules,
        lengths,
        hatch=["" if bounded else "//" for bounded in finite],
        color=[COLOURS.get(rule, GREY) for rule in rules],
    )
    tied = ds["gap"].values <= ds.attrs["tolerance"]
    texts = [
        "infinite" if not bounded else "" if rule == "optimal" else "as good" if tie else f"+{gap:,.1%}"
        for rule, bounded, tie, gap in zip(rules, finite, tied, ds["gap"].values, strict=True)
    ]
    ax.bar_label(bars, texts, padding=3, color=INK, fontsize="small")
    ax.axvline(lengths[0], color=MONITOR, linewidth=1, linestyle=":")
    ax.set_ylim(len(rules) - 0.4, -0.6)
    ax.margins(x=0.14)
    left_out = json.loads(ds.attrs["left_out"])
    note = "\n" + textwrap.fill(f"Left out: {', '.join(left_out)}", 70) if left_out else ""
    ax.set_xlabel(headed("worst-case impact", ds["impact"]) + note)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right"]].set_visible(False)
    return ax

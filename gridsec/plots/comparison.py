"""The comparison of rules."""

from __future__ import annotations

import json
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from gridsec.plots.amount_axis import plain_ticks
from gridsec.plots.figures import excess, figure
from gridsec.plots.style import GREY, INK, LIGHT_GREY, MONITOR, axes_or_new, headed

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

COLOURS = {"optimal": MONITOR, "random": LIGHT_GREY}

LONGEST = 20.0
"""A bar is cut off at so many times the optimum's, or the best rules would be too short to see."""


def plot_comparison(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each rule's worst-case impact from best to worst, with its gap to the optimum. A hatched bar is cut off."""
    ax = axes_or_new(ax, (7.6, 1.2 + 0.25 * ds.sizes["rule"]))
    ds = ds.isel(rule=np.argsort(ds["impact"].values, kind="stable"))
    rules, impact = ds["rule"].values.tolist(), ds["impact"].values
    largest = 1.1 * impact[np.isfinite(impact)].max(initial=0) or 1
    lengths = np.minimum(impact, min(largest, LONGEST * impact[0] or largest))
    bars = ax.barh(
        range(len(rules)),
        lengths,
        hatch=["//" * bool(cut) for cut in lengths < impact],
        color=[COLOURS.get(rule, GREY) for rule in rules],
        edgecolor="white",
    )
    texts = [figure(value) for value in impact]
    for row, gap in enumerate(ds["gap"].values):
        if rules[row] != "optimal" and impact[row] < np.inf:
            texts[row] += f" ({'as good' if gap <= ds.attrs['tolerance'] else excess(gap)})"
    ax.bar_label(bars, texts, padding=3, color=INK, fontsize="small")
    ax.axvline(lengths[0], color=MONITOR, linewidth=1, linestyle=":")
    ax.set_yticks(range(len(rules)), ds.get("rule_name", ds["rule"]).values.tolist())
    ax.set(ylim=(len(rules) - 0.4, -0.6), xlim=(0, 1.42 * lengths.max() or 1))
    ax.locator_params(axis="x", nbins=5)
    plain_ticks(ax.xaxis)
    notes = ["A hatched bar is cut off."] * bool((lengths < impact).any())
    if left_out := json.loads(ds.attrs["left_out"]):
        notes.append(f"Left out: {', '.join(left_out)}.")
    ax.set_xlabel("\n".join([headed("worst-case impact", ds["impact"]), *textwrap.wrap(" ".join(notes), 64)]))
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right"]].set_visible(False)
    return ax

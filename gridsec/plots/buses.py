"""The bus study: how much more damage a single monitor allows at each bus than at the best one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridsec.errors import listing
from gridsec.plots.figures import excess
from gridsec.plots.gap_axis import gap_scale
from gridsec.plots.style import GREEN, GREY, INK, LIGHT_GREY, MONITOR, ORANGE, axes_or_new, literal
from gridsec.plots.wording import shortened

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

MOST_LABELS = 45
"""With more buses than this they are ranked by their gap, and only the legend names any."""

MOST_NAMED, LONGEST_LABEL = 3, 16
"""How many buses an entry of the legend names, and how much of a label shows."""

TIED = 1e-9
"""Centralities that differ by less than this share are equal but for rounding."""

MARKERS = {"degree": ("o", 14, ORANGE), "closeness": ("s", 8, GREEN), "betweenness": ("^", 6, "white")}
"""Of falling sizes, so that all three show where they pick the same bus."""


def plot_bus_study(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each bus's gap, with the best bus and the most central ones marked."""
    ax = axes_or_new(ax, (8.0, 4.2))
    labelled = ds.sizes["bus"] <= MOST_LABELS
    if not labelled:
        ds = ds.isel(bus=np.argsort(ds["gap"].values, kind="stable"))
    gap, proved, places = ds["gap"].values, ds["proved"].values, np.arange(1, ds.sizes["bus"] + 1)
    labels = np.array([_short(label) for label in ds["bus"].values])
    largest = gap[np.isfinite(gap)].max()
    top_edge = max(1.08 * largest, 10 * ds.attrs["tolerance"])
    heights = np.minimum(gap, top_edge)

    if (blind := np.isinf(ds["impact"].values)).any():
        ax.plot(places[blind], np.full(blind.sum(), top_edge), "x", color=INK, clip_on=False, label="infinite impact")
    if labelled:
        ax.bar(places, heights, color=[GREY if sure else LIGHT_GREY for sure in proved])
        long = max(map(len, labels)) * len(labels) > 1.5 * MOST_LABELS
        ax.set_xticks(places, labels, rotation=90 if long else 0, fontsize="small")
        ax.tick_params(axis="x", pad=7)  # clear of a mark on the axis
    else:
        ax.stairs(heights, np.r_[places, len(gap) + 1] - 0.5, fill=True, color=LIGHT_GREY)
    best = _best_of_each_island(ds, -gap)
    _mark(ax, places[best], gap[best], "best", labels[best], marker="*", markersize=18, color=MONITOR)
    for name, (marker, size, colour) in MARKERS.items():
        if not np.isnan(ds[name].values).any():
            top = _best_of_each_island(ds, ds[name].values)
            look = {
                "marker": marker,
                "markersize": size,
                "color": colour,
                "markeredgecolor": INK,
                "markeredgewidth": 0.5,
            }
            _mark(ax, places[top], gap[top], f"highest {name}", labels[top], **look)

    ax.set_xlabel("bus with the monitor" if labelled else "bus with the monitor, ranked from best to worst")
    reference = "its island's best bus" if ds["island"].any() else "the best bus"
    ax.set_ylabel(f"impact above {reference}" + ("" if proved.all() else ", at least"))
    gap_scale(ax, largest, linear=labelled)
    ax.set_ylim(0, top_edge)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small", labelspacing=1)
    return ax


def _short(label: object) -> str:
    return literal(shortened(label, LONGEST_LABEL))


def _best_of_each_island(ds: xr.Dataset, scores: np.ndarray) -> list[int]:
    """The bus with the highest score; of tied ones, as in the methods, that with the least impact."""
    chosen = []
    for number in np.unique(ds["island"].values):
        members = np.flatnonzero(ds["island"].values == number)
        tied = members[np.isclose(scores[members], scores[members].max(), rtol=TIED, atol=0)]
        chosen.append(int(tied[ds["gap"].values[tied].argmin()]))
    return chosen


def _mark(ax: Axes, places: np.ndarray, gaps: np.ndarray, what: str, labels: np.ndarray, **look: Any) -> None:
    named = f"bus{'es' * (len(labels) > 1)} {listing(labels, MOST_NAMED)}"
    gap = f" ({excess(gaps[0])})" if len(gaps) == 1 and gaps[0] else ""
    ax.plot(places, gaps, linestyle="", clip_on=False, zorder=3, label=f"{what}: {named}{gap}", **look)

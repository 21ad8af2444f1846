"""The budget curve.

The comparison of rules.

The regret of today's choice under other assumptions.

The bus study: how much more damage a single monitor allows at each bus than at the best one.
"""

from __future__ import annotations

import json
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsec.notes import listing
from gridsec.plots.style import (
    ATTACK,
    GREEN,
    GREY,
    INK,
    LIGHT_GREY,
    MONITOR,
    ORANGE,
    axes_or_new,
    gap_scale,
    is_wide,
    literal,
    panel_beside,
    plain_ticks,
)
from gridsec.text.figures import excess, figure, headed, percent
from gridsec.text.wording import offers_another, shortened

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


MOST_BUS_LABELS = 45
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
    labelled = ds.sizes["bus"] <= MOST_BUS_LABELS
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
        long = max(map(len, labels)) * len(labels) > 1.5 * MOST_BUS_LABELS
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

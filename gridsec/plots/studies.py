"""The charts of the studies that compare placements: the budget curve, the rules, the sensitivity and the bus study."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.grid.schema import json_attr
from gridsec.notes import listing
from gridsec.plots.style import (
    ATTACK,
    GREEN,
    GREY,
    INK,
    LEGEND_ABOVE,
    LIGHT_GREY,
    MONITOR,
    ORANGE,
    axes_or_new,
    gap_scale,
    is_wide,
    literal,
    open_frame,
    panel_beside,
    plain_ticks,
)
from gridsec.text.figures import excess, excess_or_tie, figure, headed, percent
from gridsec.text.tables import by_impact, has_other_robust_buses
from gridsec.text.threats import words_of
from gridsec.text.wording import bus_or_buses, shortened


def _largest_finite(values: np.ndarray, at_least: float = 0.0) -> float:
    return values[np.isfinite(values)].max(initial=at_least)


# The budget curve.

MOST_SAVINGS = 16
"""With more points than this, the savings that are written beside them would overlap."""


def plot_budget_curve(curve: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the least impact over the number of monitors, with what each one saves."""
    ax = axes_or_new(ax)
    counts = curve["n_monitors"].values
    impact = curve["impact"].values
    ax.plot(counts, impact, "o-", color=MONITOR, label="optimal placement")
    _draw_budget_marks(ax, curve)
    if len(counts) <= MOST_SAVINGS:
        for count, value, saving in zip(counts[1:], impact[1:], curve["saving"].values[1:], strict=True):
            text = f"−{saving:.0%}" if round(saving, 2) else "0%"
            ax.annotate(text, (count, value), xytext=(3, 9), textcoords="offset points", color=INK, fontsize="small")

    monitors = f"{words_of(curve).monitor}s"
    ax.set_xticks(counts[:: 1 + len(counts) // (MOST_SAVINGS + 1)])
    ax.set_xlabel(f"new {monitors}" if curve["installed"].any() else monitors)
    ax.set_ylabel(headed("impact", curve["impact"]))
    ax.margins(x=0.08)
    if is_wide(impact):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.12 * _largest_finite(impact, curve.attrs.get("max_impact", 0)) or 1)
    plain_ticks(ax.yaxis)
    open_frame(ax)
    ax.legend(ncols=3, **LEGEND_ABOVE)
    return ax


def _draw_budget_marks(ax: Axes, curve: xr.Dataset) -> None:
    """Draw what the curve has of these: a floor, infinite impacts, a target, a knee and a recommendation."""
    counts = curve["n_monitors"].values
    impact = curve["impact"].values
    if curve["floor"].any():
        ax.plot(counts, curve["floor"].values, "_--", color=GREY, label="floor: a slow drift of all angles")
    endless = counts[~np.isfinite(impact)]
    if len(endless):
        top = np.ones(len(endless))
        ax.plot(endless, top, "^", color=INK, transform=ax.get_xaxis_transform(), clip_on=False, label="infinite")
    if "max_impact" in curve.attrs:
        ax.axhline(curve.attrs["max_impact"], color=ATTACK, linestyle="--", linewidth=1, label="target")
    if "enough" in curve.attrs:
        ax.axvline(curve.attrs["enough"], color=GREY, linestyle=":", label="further monitors hardly pay")
    if "recommended" in curve.attrs:
        at = counts == curve.attrs["recommended"]
        ax.plot(counts[at], impact[at], "s", color=MONITOR, markersize=12, fillstyle="none", label="recommended")


# The comparison of rules.

RULE_COLOURS = {"optimal": MONITOR, "random": LIGHT_GREY}

LONGEST_BAR = 20.0
"""A bar is cut off at so many times the optimum's, or the best rules would be too short to see."""


def plot_comparison(study: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each rule's worst-case impact from best to worst, with its gap to the optimum.

    A variable ``rule_name``, if the study has one, labels the bars.
    """
    ax = axes_or_new(ax, (7.6, 1.2 + 0.25 * study.sizes["rule"]))
    study = by_impact(study)
    rules = study["rule"].values.tolist()
    impact = study["impact"].values
    longest = 1.1 * _largest_finite(impact) or 1
    if impact[0]:
        longest = min(longest, LONGEST_BAR * impact[0])
    lengths = np.minimum(impact, longest)
    is_cut = lengths < impact
    bars = ax.barh(
        range(len(rules)),
        lengths,
        hatch=["//" if cut else "" for cut in is_cut],
        color=[RULE_COLOURS.get(rule, GREY) for rule in rules],
        edgecolor="white",
    )
    texts = [figure(value) for value in impact]
    for row, gap in enumerate(study["gap"].values):
        if rules[row] != "optimal" and impact[row] < np.inf:
            texts[row] += f" ({excess_or_tie(gap, study.attrs['tolerance'])})"
    ax.bar_label(bars, texts, padding=3, color=INK, fontsize="small")
    ax.axvline(lengths[0], color=MONITOR, linewidth=1, linestyle=":")
    ax.set_yticks(range(len(rules)), study.get("rule_name", study["rule"]).values.tolist())
    ax.set(ylim=(len(rules) - 0.4, -0.6), xlim=(0, 1.42 * lengths.max() or 1))
    ax.locator_params(axis="x", nbins=5)
    plain_ticks(ax.xaxis)

    notes = ["A hatched bar is cut off."] if is_cut.any() else []
    left_out = json_attr(study, "left_out")
    if left_out:
        notes.append(f"Left out: {', '.join(left_out)}.")
    ax.set_xlabel("\n".join([headed("worst-case impact", study["impact"]), *textwrap.wrap(" ".join(notes), 64)]))
    ax.tick_params(axis="y", length=0)
    open_frame(ax)
    return ax


# The sensitivity.

SHORTEST_AXIS = 5.0
"""The percent that the axis of regrets spans at least, so that a slight regret does not look large."""


def plot_sensitivity(study: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the regret of the base case's buses under each variation, and beside that their impact itself."""
    rows = np.arange(study.sizes["variation"])
    ax = axes_or_new(ax, (8.4, 1.5 + 0.26 * len(rows)))
    if study["regret"].any():
        impact_ax = panel_beside(ax, 0.33)
        _draw_regrets(ax, study, rows)
    else:
        impact_ax = ax
        ax.set_title("These buses stay the best in every variation", loc="left", fontsize=10)
    _draw_impacts(impact_ax, study, rows)
    impact_ax.set_yticks(rows, [""] * len(rows))
    ax.set_yticks(rows, map(literal, study["variation"].values), fontsize=9)
    for panel in (ax, impact_ax):
        panel.set_ylim(len(rows) - 0.4, -0.6)
        panel.tick_params(axis="y", length=0)
        panel.tick_params(axis="x", labelsize=9)
        open_frame(panel)
        plain_ticks(panel.xaxis)
    return ax


def _draw_regrets(ax: Axes, study: xr.Dataset, rows: np.ndarray) -> None:
    has_robust = has_other_robust_buses(study)
    regret = 100 * study["regret"].values
    robust_regret = 100 * study["regret_robust"].values if has_robust else np.zeros(len(rows))
    longest = _largest_finite(np.r_[regret, robust_regret], SHORTEST_AXIS)
    lengths = np.minimum(regret, 1.1 * longest)
    ax.barh(rows, lengths, color=ORANGE, height=0.55, label="these buses")
    for row, end in zip(rows, lengths, strict=True):
        text = percent(regret[row] / 100) if regret[row] else "the best"
        colour = INK if regret[row] else GREY
        ax.annotate(text, (end, row), (6, 0), textcoords="offset points", va="center", fontsize="small", color=colour)
    if has_robust:
        robust_lengths = np.minimum(robust_regret, 1.1 * longest)
        ax.hlines(rows + 0.37, 0, robust_lengths, color=GREEN, linewidth=2.5, label="the all-round set")
        ax.legend(ncols=2, borderaxespad=0, **LEGEND_ABOVE)
    ax.set(xlim=(0, 1.3 * longest), xlabel="regret (% above the best buses)")


def _draw_impacts(ax: Axes, study: xr.Dataset, rows: np.ndarray) -> None:
    impact = study["impact_today"].values
    ax.plot(impact, rows, "o", color=MONITOR, markersize=5)
    for row in rows[np.isinf(impact)]:
        ax.text(0.98, row, "infinite", transform=ax.get_yaxis_transform(), ha="right", va="center", fontsize="small")
    if np.isfinite(impact[0]):
        ax.axvline(impact[0], color=GREY, linestyle=":", linewidth=1)
    if is_wide(impact):
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, 1.1 * _largest_finite(impact) or 1)
        ax.locator_params(axis="x", nbins=3 if study["regret"].any() else 8)
    ax.grid(axis="y", color=LIGHT_GREY, linewidth=0.5)
    ax.set_xlabel(headed("their impact", study["impact"]))


# The bus study.

MOST_BUS_LABELS = 45
"""With more buses than this they are ranked by their gap, and only the legend names any."""

MOST_NAMED = 3
LONGEST_LABEL = 16
"""How many buses an entry of the legend names, and how many characters of a label show."""

TIED = 1e-9
"""Centralities that differ by less than this share are equal but for rounding."""

CENTRALITY_MARKS: dict[str, dict[str, Any]] = {
    "degree": {"marker": "o", "markersize": 14, "color": ORANGE},
    "closeness": {"marker": "s", "markersize": 8, "color": GREEN},
    "betweenness": {"marker": "^", "markersize": 6, "color": "white"},
}
"""The marks fall in size, so that all three show where the centralities pick the same bus."""


def plot_bus_study(study: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw how much more damage a single monitor allows at each bus than at the best, and mark the most central."""
    ax = axes_or_new(ax, (8.0, 4.2))
    is_labelled = study.sizes["bus"] <= MOST_BUS_LABELS
    if not is_labelled:
        study = study.isel(bus=np.argsort(study["gap"].values, kind="stable"))
    gap = study["gap"].values
    proved = study["proved"].values
    places = np.arange(1, len(gap) + 1)
    largest = gap[np.isfinite(gap)].max()
    top_edge = max(1.08 * largest, 10 * study.attrs["tolerance"])
    heights = np.minimum(gap, top_edge)

    blind = places[np.isinf(study["impact"].values)]
    if len(blind):
        ax.plot(blind, np.full(len(blind), top_edge), "x", color=INK, clip_on=False, label="infinite impact")
    if is_labelled:
        ax.bar(places, heights, color=[GREY if is_proved else LIGHT_GREY for is_proved in proved])
        labels = _short_labels(study["bus"].values)
        is_crowded = max(map(len, labels)) * len(labels) > 1.5 * MOST_BUS_LABELS
        ax.set_xticks(places, labels, rotation=90 if is_crowded else 0, fontsize="small")
        ax.tick_params(axis="x", pad=7)  # clear of a mark on the axis
    else:
        ax.stairs(heights, np.r_[places, len(gap) + 1] - 0.5, fill=True, color=LIGHT_GREY)
    _mark_highest(ax, study, -gap, "best", marker="*", markersize=18, color=MONITOR)
    for name, look in CENTRALITY_MARKS.items():
        scores = study[name].values
        if not np.isnan(scores).any():
            _mark_highest(ax, study, scores, f"highest {name}", markeredgecolor=INK, markeredgewidth=0.5, **look)

    ax.set_xlabel("bus with the monitor" if is_labelled else "bus with the monitor, ranked from best to worst")
    reference = "its island's best bus" if study["island"].any() else "the best bus"
    ax.set_ylabel(f"impact above {reference}" if proved.all() else f"impact above {reference}, at least")
    gap_scale(ax, largest, linear=is_labelled)
    ax.set_ylim(0, top_edge)
    open_frame(ax)
    ax.legend(ncols=2, labelspacing=1, **LEGEND_ABOVE)
    return ax


def _short_labels(labels: np.ndarray) -> list[str]:
    return [literal(shortened(label, LONGEST_LABEL)) for label in labels]


def _mark_highest(ax: Axes, study: xr.Dataset, scores: np.ndarray, what: str, **look: Any) -> None:
    """Mark each island's bus with the highest score. Of tied ones, as in the methods, that with the least impact."""
    island_of = study["island"].values
    gap = study["gap"].values
    chosen = []
    for island in np.unique(island_of):
        members = np.flatnonzero(island_of == island)
        tied = members[np.isclose(scores[members], scores[members].max(), rtol=TIED, atol=0)]
        chosen.append(int(tied[gap[tied].argmin()]))
    labels = _short_labels(study["bus"].values[chosen])
    entry = f"{what}: {bus_or_buses(len(chosen))} {listing(labels, MOST_NAMED)}"
    if len(chosen) == 1 and gap[chosen[0]]:
        entry += f" ({excess(gap[chosen[0]])})"
    ax.plot(np.array(chosen) + 1, gap[chosen], linestyle="", clip_on=False, zorder=3, label=entry, **look)

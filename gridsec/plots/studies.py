"""The charts of the studies that compare placements: the budget curve, the rules, the sensitivity and the bus study."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.errors import check_choice
from gridsec.grid.schema import json_attr
from gridsec.notes import listing
from gridsec.plots.categories import (
    LONGEST_BAR,
    NAME_SHARE,
    impact_bars,
    leave_room_for_texts,
    most_rows,
    name_columns,
    name_rows,
)
from gridsec.plots.fitting import EDGE, finish, font_size, inner_width, legend_above, mark_scale, room_of, wrap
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
    open_frame,
    panel_beside,
    plain_ticks,
)
from gridsec.text.figures import excess, excess_or_tie, figure, headed, percent
from gridsec.text.tables import by_impact, has_other_robust_buses
from gridsec.text.threats import UNSEEN, words_of
from gridsec.text.unseen import are_unseen, drawn_impacts, impact_texts, unseen_legend
from gridsec.text.wording import bus_or_buses, capital, shortened


def _largest_finite(values: np.ndarray, at_least: float = 0.0) -> float:
    return values[np.isfinite(values)].max(initial=at_least)


# The budget curve.

SAVING_WIDTH = 2.8
"""The room that a point needs for its saving to be written beside it, over the font size."""


def plot_budget_curve(curve: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw the least impact over the number of monitors, with what each one saves."""
    ax = axes_or_new(ax)
    counts = curve["n_monitors"].values
    impact = drawn_impacts(curve, curve["impact"].values)
    ax.plot(counts, impact, "o-", color=MONITOR, markersize=6 * mark_scale(), label="optimal placement")
    _draw_budget_marks(ax, curve)
    most_points = max(int(0.85 * inner_width(ax) / (SAVING_WIDTH * font_size())), 1)
    if len(counts) <= most_points:
        offset = (2 * mark_scale(), 10 * mark_scale())
        has_saving = np.r_[False, ~are_unseen(curve, curve["impact"].values[:-1])]
        for count, value, saving in zip(
            counts[has_saving], impact[has_saving], curve["saving"].values[has_saving], strict=True
        ):
            text = f"−{saving:.0%}" if round(saving, 2) else "0%"
            ax.annotate(text, (count, value), xytext=offset, textcoords="offset points", color=INK, fontsize="small")

    monitors = f"{words_of(curve).monitor}s"
    ax.set_xticks(counts[:: 1 + len(counts) // (most_points + 1)])
    ax.set_xlabel(f"new {monitors}" if curve["installed"].any() else monitors)
    ax.set_ylabel(headed("impact", curve["impact"]))
    ax.margins(x=0.08)
    if is_wide(impact):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.15 * _largest_finite(impact, curve.attrs.get("max_impact", 0)) or 1)
    plain_ticks(ax.yaxis)
    open_frame(ax)
    return finish(ax, legend=legend)


def _draw_budget_marks(ax: Axes, curve: xr.Dataset) -> None:
    """Draw what the curve has of these: a floor, infinite impacts, a target, a knee and a recommendation."""
    counts = curve["n_monitors"].values
    impact = curve["impact"].values
    is_unseen = are_unseen(curve, impact)
    if curve["floor"].any():
        ax.plot(counts, curve["floor"].values, "_--", color=GREY, label="floor: a slow drift of all angles")
    endless = counts[~np.isfinite(impact)]
    if len(endless):
        top = np.ones(len(endless))
        ax.plot(endless, top, "^", color=INK, transform=ax.get_xaxis_transform(), clip_on=False, label="infinite")
    if is_unseen.any():
        look: dict[str, Any] = {"color": ATTACK, "transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(counts[is_unseen], np.ones(is_unseen.sum()), "^", label=unseen_legend(curve), **look)
    if "max_impact" in curve.attrs:
        ax.axhline(curve.attrs["max_impact"], color=ATTACK, linestyle="--", linewidth=1, label="target")
    if "enough" in curve.attrs:
        ax.axvline(curve.attrs["enough"], color=GREY, linestyle=":", label="further monitors hardly pay")
    if "recommended" in curve.attrs:
        at = (counts == curve.attrs["recommended"]) & ~is_unseen
        size = 12 * mark_scale()
        ax.plot(counts[at], impact[at], "s", color=MONITOR, markersize=size, fillstyle="none", label="recommended")


# The comparison of rules.

RULE_COLOURS = {"optimal": MONITOR, "random": LIGHT_GREY}

MOST_LEFT_OUT = 4
"""How many of the rules that were left out are named below the chart."""


def plot_comparison(study: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw each rule's worst-case impact from best to worst, with its gap to the optimum.

    A variable ``rule_name``, if the study has one, labels the bars. Of more rules than fit, the best are shown.
    """
    ax = axes_or_new(ax, (7.6, 1.4 + 0.25 * study.sizes["rule"]))
    study = by_impact(study)
    notes = _left_out_notes(study, brief=room_of(ax).is_compact)
    n_rules = study.sizes["rule"]
    if are_unseen(study, study["impact"].values).any():
        notes.append(f"{capital(unseen_legend(study))}.")
    is_any_cut = study["impact"].values[-1] > LONGEST_BAR * study["impact"].values[0]
    other_lines = 2.3 + len(notes) + is_any_cut
    if n_rules > most_rows(ax, other_lines):
        other_lines += 1
        study = study.isel(rule=slice(most_rows(ax, other_lines)))
        notes.append(f"The best {study.sizes['rule']} of {n_rules} rules.")
    rules = study["rule"].values.tolist()
    impact = drawn_impacts(study, study["impact"].values)
    bars, lengths = impact_bars(ax, impact, [RULE_COLOURS.get(rule, GREY) for rule in rules])
    is_cut = lengths < impact
    texts = impact_texts(study, study["impact"].values)
    for row, gap in enumerate(study["gap"].values):
        if rules[row] != "optimal" and impact[row] < np.inf:
            texts[row] += f" ({excess_or_tie(gap, study.attrs['tolerance'])})"
    names = [literal(name) for name in study.get("rule_name", study["rule"]).values]
    size = min(name_rows(ax, names, other_lines), font_size("small"))
    ax.bar_label(bars, texts, padding=3, color=INK, fontsize=size)
    if "optimal" in rules:
        ax.axvline(lengths[rules.index("optimal")], color=MONITOR, linewidth=1, linestyle=":")
    leave_room_for_texts(ax, lengths, texts, size)
    _number_ticks(ax, inner_width(ax))
    if is_cut.all():  # there is no scale
        ax.set_xticks([])

    if is_cut.any():
        notes.insert(0, "A hatched bar is cut off.")
    ax.set_xlabel(literal("\n".join([headed("worst-case impact", study["impact"]), *notes])))
    open_frame(ax)
    return finish(ax, legend=legend)


def _left_out_notes(study: xr.Dataset, *, brief: bool) -> list[str]:
    left_out = json_attr(study, "left_out")
    if not left_out:
        return []
    names = listing((shortened(name, 2 * LONGEST_LABEL) for name in left_out), MOST_LEFT_OUT)
    if brief and len(names) > LONGEST_LABEL:
        return [f"Rules left out: {len(left_out)}."]
    return [f"Left out: {names}."]


def _number_ticks(ax: Axes, width: float) -> None:
    """Give a linear x axis of this width no more ticks than fit when they are written in full."""
    letters = len(figure(ax.get_xlim()[1])) + 2
    ax.locator_params(axis="x", nbins=int(np.clip(width / (0.65 * letters * font_size()), 1, 6)))
    plain_ticks(ax.xaxis)


def _log_ticks(ax: Axes, width: float) -> None:
    """Give a logarithmic x axis of this width no more ticks than fit when they are written in full."""
    letters = max(len(figure(limit)) for limit in ax.get_xlim()) + 1
    plain_ticks(ax.xaxis, most=max(int(width / (0.65 * letters * font_size())), 2))


# The sensitivity.

SHORTEST_AXIS = 5.0
"""The percent that the axis of regrets spans at least, so that a slight regret does not look large."""

IMPACT_SHARE = 0.33
"""The share of the panel of impacts, where it stands beside that of regrets."""


def plot_sensitivity(
    study: xr.Dataset, ax: Axes | None = None, *, quantity: str | None = None, legend: bool = True
) -> Axes:
    """Draw the regret of the base case's buses under each variation, and beside that their impact itself.

    ``quantity="regret"`` or ``"impact"`` draws one of the two. A narrow figure shows the regret, if there is any.
    """
    if quantity is not None:
        check_choice("quantity", quantity, ("regret", "impact"))
    ax = axes_or_new(ax, (8.4, 1.5 + 0.26 * study.sizes["variation"]))
    room = room_of(ax)
    has_regret = bool(study["regret"].any())
    if not has_regret:
        ax.set_title("Always the best buses" if room.is_compact else _ALWAYS_BEST, loc="left", fontsize="medium")
        quantity = quantity or "impact"
    elif room.is_compact:
        quantity = quantity or "regret"

    other_lines = 2.3 if has_regret and not (legend and has_other_robust_buses(study)) else 3.6
    n_variations = study.sizes["variation"]
    note = ""
    if n_variations > most_rows(ax, other_lines):
        other_lines += 1
        study = _most_telling(study, most_rows(ax, other_lines), "impact" if quantity == "impact" else "regret")
        note = f"\nThe worst {study.sizes['variation'] - 1} of {n_variations - 1} variations"
    rows = np.arange(study.sizes["variation"])
    names = [literal(name) for name in study["variation"].values]
    size = min(name_rows(ax, names, other_lines, 1.2 * NAME_SHARE * room.width), font_size("small"))
    width = inner_width(ax)

    if quantity == "impact":
        _draw_impacts(ax, study, rows, width)
    else:
        _draw_regrets(ax, study, rows, size, width if quantity else (1 - IMPACT_SHARE) * width)
    if are_unseen(study, study["impact_today"].values).any():
        note += f"\n{capital(unseen_legend(study))}"
    ax.set_xlabel(ax.get_xlabel() + note)
    finish(ax, legend=legend and quantity is not None)
    open_frame(ax)
    if quantity is None:
        if legend:
            legend_above(ax)
        beside = panel_beside(ax, IMPACT_SHARE)
        _draw_impacts(beside, study, rows, IMPACT_SHARE * width)
        beside.set(yticks=rows, yticklabels=[], ylim=ax.get_ylim())
        beside.tick_params(axis="y", length=0)
        wrap(ax, ax.xaxis.label, (1 - IMPACT_SHARE) * width - EDGE)
        wrap(beside, beside.xaxis.label, IMPACT_SHARE * width - EDGE)
        open_frame(beside)
    return ax


_ALWAYS_BEST = "These buses stay the best in every variation"


def _most_telling(study: xr.Dataset, n_rows: int, quantity: str) -> xr.Dataset:
    """Return the base case and the variations with the largest regret or impact, in the study's own order."""
    values = study["impact_today" if quantity == "impact" else "regret"].values
    largest = 1 + np.argsort(-values[1:], kind="stable")[: n_rows - 1]
    return study.isel(variation=[0, *sorted(largest)])


def _draw_regrets(ax: Axes, study: xr.Dataset, rows: np.ndarray, size: float, width: float) -> None:
    has_robust = has_other_robust_buses(study)
    regret = 100 * study["regret"].values
    robust_regret = 100 * study["regret_robust"].values if has_robust else np.zeros(len(rows))
    is_unseen = are_unseen(study, study["impact_today"].values) & (regret > 0)
    regret = np.where(is_unseen, np.inf, regret)
    if has_robust:
        robust_regret[are_unseen(study, study["impact_robust"].values) & (robust_regret > 0)] = np.inf
    longest = _largest_finite(np.r_[regret, robust_regret], SHORTEST_AXIS)
    lengths = np.minimum(regret, 1.1 * longest)
    ax.barh(rows, lengths, color=ORANGE, height=0.55, label="these buses" if has_robust else None)
    texts = [percent(value / 100) if value else "the best" for value in regret]
    texts = [UNSEEN if unseen else text for text, unseen in zip(texts, is_unseen, strict=True)]
    for row, end, text in zip(rows, lengths, texts, strict=True):
        colour = INK if regret[row] else GREY
        ax.annotate(text, (end, row), (3, 0), textcoords="offset points", va="center", fontsize=size, color=colour)
    if has_robust:
        robust_lengths = np.minimum(robust_regret, 1.1 * longest)
        ax.hlines(rows + 0.39, 0, robust_lengths, color=GREEN, linewidth=0.25 * size, label="the all-round set")
    leave_room_for_texts(ax, np.r_[lengths, 1.1 * longest], [*texts, ""], size, width)
    _number_ticks(ax, width)
    ax.set_xlabel("regret (%)" if room_of(ax).is_compact else "regret (% above the best buses)")


def _draw_impacts(ax: Axes, study: xr.Dataset, rows: np.ndarray, width: float) -> None:
    impact = drawn_impacts(study, study["impact_today"].values)
    texts = impact_texts(study, study["impact_today"].values)
    ax.plot(impact, rows, "o", color=MONITOR, markersize=5 * mark_scale())
    for row in rows[np.isinf(impact)]:
        ax.text(0.98, row, texts[row], transform=ax.get_yaxis_transform(), ha="right", va="center", fontsize="small")
    if np.isfinite(impact[0]):
        ax.axvline(impact[0], color=GREY, linestyle=":", linewidth=1)
    if is_wide(impact):
        ax.set_xscale("log")
        _log_ticks(ax, width)
    else:
        ax.set_xlim(0, 1.1 * _largest_finite(impact) or 1)
        _number_ticks(ax, width)
    ax.grid(axis="y", color=LIGHT_GREY, linewidth=0.5)
    ax.set_xlabel(headed("their impact", study["impact"]))


# The bus study.

MOST_BUS_LABELS = 45
"""With more buses than this, or than fit, they are ranked by their gap, and only the legend names any."""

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


def plot_bus_study(study: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw how much more damage a single monitor allows at each bus than at the best, and mark the most central."""
    ax = axes_or_new(ax, (8.0, 4.2))
    is_labelled = study.sizes["bus"] <= min(MOST_BUS_LABELS, 0.85 * inner_width(ax) / (1.15 * font_size("small")))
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
        ax.tick_params(axis="x", pad=7 * mark_scale())  # clear of a mark on the axis
    else:
        ax.stairs(heights, np.r_[places, len(gap) + 1] - 0.5, fill=True, color=LIGHT_GREY)
    _mark_highest(ax, study, -gap, "best", marker="*", markersize=18, color=MONITOR)
    for name, look in CENTRALITY_MARKS.items():
        scores = study[name].values
        if not np.isnan(scores).any():
            _mark_highest(ax, study, scores, f"highest {name}", markeredgecolor=INK, markeredgewidth=0.5, **look)

    ax.set_xlabel("bus with the monitor" if is_labelled else "rank of the bus with the monitor")
    reference = "its island's best bus" if study["island"].any() else "the best bus"
    ax.set_ylabel(f"impact above {reference}" if proved.all() else f"impact above {reference}, at least")
    gap_scale(ax, largest, linear=is_labelled)
    ax.set_ylim(0, top_edge)
    open_frame(ax)
    if is_labelled:
        ax.set_xlim(0.3, len(gap) + 0.7)
        name_columns(ax, places, _short_labels(study["bus"].values), "small")
    return finish(ax, legend=legend)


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
    look["markersize"] *= mark_scale()
    ax.plot(np.array(chosen) + 1, gap[chosen], linestyle="", clip_on=False, zorder=3, label=entry, **look)

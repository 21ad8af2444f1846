"""The chart of a contingency table: the impact under the worst outages, beside that in the intact grid."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.plots.fitting import cut_to_width, finish, font_size, room_of
from gridsec.plots.style import GREY, INK, MONITOR, axes_or_new, literal, open_frame, plain_ticks
from gridsec.text.figures import headed
from gridsec.text.unseen import are_unseen, drawn_impacts, impact_texts, unseen_legend
from gridsec.text.wording import capital

MOST_BARS = 20
"""The rows of the chart, where it has the room for them."""

LONGEST_BAR = 20.0
"""A bar is cut off at so many times the intact grid's, or the others would be too short to see."""


def plot_outage_study(study: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw the impact in the intact grid, and below it the worst outages, as many as there is room for."""
    n_rows = min(study.sizes["outage"], MOST_BARS)
    ax = axes_or_new(ax, (7.0, 1.5 + 0.25 * n_rows))
    room = room_of(ax)
    n_rows = min(n_rows, max(int(room.height / (1.4 * font_size())) - 5, 2))

    is_intact = study["outage"].values == "intact"
    worst_first = np.lexsort((-study["impact"].values, ~is_intact))
    shown = study.isel(outage=worst_first[:n_rows])
    impact = drawn_impacts(study, shown["impact"].values)
    has_intact = bool(is_intact.any())
    longest = 1.1 * impact[np.isfinite(impact)].max(initial=0) or 1
    if has_intact and impact[0]:
        longest = min(longest, LONGEST_BAR * impact[0])
    lengths = np.minimum(impact, longest)
    bars = ax.barh(
        range(n_rows),
        lengths,
        color=[MONITOR if intact else GREY for intact in is_intact[worst_first[:n_rows]]],
        hatch=["//" if is_cut else "" for is_cut in lengths < impact],
        edgecolor="white",
    )
    ax.bar_label(bars, impact_texts(study, shown["impact"].values), padding=3, color=INK, fontsize="small")
    if has_intact:
        ax.axvline(lengths[0], color=MONITOR, linewidth=1, linestyle=":", label="no circuit out")

    names = shown["outage" if room.is_compact else "description"].values
    ax.set_yticks(range(n_rows), cut_to_width(ax, [literal(name) for name in names], 0.4 * room.width, "medium"))
    ax.set(ylim=(n_rows - 0.4, -0.6), xlim=(0, 1.2 * lengths.max() or 1))
    ax.locator_params(axis="x", nbins=5)
    plain_ticks(ax.xaxis)
    lines = [headed("worst-case impact", study["impact"])]
    if n_rows < study.sizes["outage"]:
        lines.append(f"The worst {n_rows - has_intact} of {study.sizes['outage'] - has_intact:,} outages.")
    if (lengths < impact).any():
        lines.append("A hatched bar is cut off.")
    if are_unseen(study, shown["impact"].values).any():
        lines.append(f"{capital(unseen_legend(study))}.")
    if (lengths < impact).all():  # there is no scale
        ax.set_xticks([])
    ax.set_xlabel("\n".join(lines))
    ax.tick_params(axis="y", length=0)
    open_frame(ax)
    return finish(ax, legend=legend)

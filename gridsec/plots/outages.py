"""The chart of a contingency table: the impact under the worst outages, beside that in the intact grid."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.plots.categories import impact_bars, leave_room_for_texts, most_rows, name_rows
from gridsec.plots.fitting import finish, font_size, room_of
from gridsec.plots.style import GREY, INK, MONITOR, axes_or_new, literal, open_frame, plain_ticks
from gridsec.text.figures import headed
from gridsec.text.unseen import are_unseen, drawn_impacts, impact_texts, unseen_legend
from gridsec.text.wording import capital

MOST_BARS = 20
"""The rows of the chart, where it has the room for them."""

OTHER_LINES = 5.5
"""The lines of text that are kept free for the ticks, the notes below them and the legend."""


def plot_outage_study(study: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw the impact in the intact grid, and below it the worst outages, as many as there is room for."""
    n_rows = min(study.sizes["outage"], MOST_BARS)
    ax = axes_or_new(ax, (7.0, 1.5 + 0.25 * n_rows))
    n_rows = min(n_rows, most_rows(ax, OTHER_LINES))

    is_intact = study["outage"].values == "intact"
    worst_first = np.lexsort((-study["impact"].values, ~is_intact))
    shown = study.isel(outage=worst_first[:n_rows])
    impact = drawn_impacts(study, shown["impact"].values)
    has_intact = bool(is_intact.any())
    bars, lengths = impact_bars(ax, impact, [MONITOR if each else GREY for each in is_intact[worst_first[:n_rows]]])
    if has_intact:
        ax.axvline(lengths[0], color=MONITOR, linewidth=1, linestyle=":", label="no circuit out")

    names = shown["outage" if room_of(ax).is_compact else "description"].values
    size = min(name_rows(ax, [literal(name) for name in names], OTHER_LINES), font_size("small"))
    texts = impact_texts(study, shown["impact"].values)
    ax.bar_label(bars, texts, padding=3, color=INK, fontsize=size)
    leave_room_for_texts(ax, lengths, texts, size)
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
    open_frame(ax)
    return finish(ax, legend=legend)

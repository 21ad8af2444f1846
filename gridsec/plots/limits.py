"""The chart of a connection study: each site's limit in each band, beside the largest oscillation that goes unseen."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.plots.categories import most_rows, name_rows
from gridsec.plots.fitting import finish
from gridsec.plots.style import ATTACK, INK, MONITOR, axes_or_new, is_wide, literal, open_frame, plain_ticks
from gridsec.text.figures import headed

MOST_BARS = 24
"""The rows of the chart, where it has the room for them."""

OTHER_LINES = 6.5
"""The lines of text that are kept free for the ticks, the notes below them and the legend."""

FARTHEST_MARK = 1000.0
"""A size past so many times the largest limit is marked at the edge, or the bars would be too short to see."""


def plot_oscillation_limits(limits: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw each limit as a bar, and the largest undetected oscillation as a mark. The tightest sites come first."""
    n_bands = limits.sizes.get("band", 1)
    n_sites = limits.sizes.get("bus", 1)
    ax = axes_or_new(ax, (7.0, 1.8 + 0.27 * min(n_sites * n_bands, MOST_BARS)))
    n_rows = min(MOST_BARS, most_rows(ax, OTHER_LINES))
    limits = limits.expand_dims([dim for dim in ("bus", "band") if dim not in limits.dims])
    tightest_first = np.argsort(limits["limit_mw"].fillna(np.inf).min("band").values, kind="stable")
    shown = limits.isel(bus=tightest_first[: max(n_rows // n_bands, 1)])
    rows = shown.stack(row=("bus", "band"))
    places = np.arange(rows.sizes["row"])

    limit = rows["limit_mw"].values
    undetected = rows["detected_mw"].values if "detected_mw" in rows else np.full(len(limit), np.nan)
    largest_limit = limit[np.isfinite(limit)].max(initial=0) or 1.0
    on_scale = np.concatenate([limit[np.isfinite(limit)], undetected[undetected <= FARTHEST_MARK * largest_limit]])
    edge = on_scale.max(initial=largest_limit)
    if is_wide(on_scale):
        ax.set(xscale="log", xlim=(on_scale.min() / 2, 2 * edge))
    else:
        ax.set_xlim(0, 1.1 * edge)
    edge = ax.get_xlim()[1]

    hatches = ["//" if np.isinf(value) else "" for value in limit]
    ax.barh(places, np.minimum(limit, edge), 0.7, color=MONITOR, alpha=0.6, hatch=hatches, label="limit")
    marks = [
        (undetected <= limit, "o", INK, "unseen, within the limit"),
        ((undetected > limit) & (undetected <= edge), "D", ATTACK, "unseen, past the limit"),
        ((undetected > limit) & (undetected > edge), ">", ATTACK, "unseen, off the scale"),
    ]
    for is_kind, marker, colour, label in marks:
        if is_kind.any():
            at = np.minimum(undetected[is_kind], edge)
            ax.plot(at, places[is_kind], marker, color=colour, markersize=5, clip_on=False, label=label)

    name_rows(ax, [literal(f"bus {bus}, {band} Hz") for bus, band in rows.indexes["row"]], OTHER_LINES)
    plain_ticks(ax.xaxis)
    lines = [headed("oscillation of the load", limits["limit_mw"])]
    if shown.sizes["bus"] < n_sites:
        lines.append(f"The tightest {shown.sizes['bus']} of {n_sites:,} sites.")
    if any(hatches):
        lines.append("A hatched bar has no limit.")
    ax.set_xlabel("\n".join(lines))
    open_frame(ax)
    return finish(ax, legend=legend)

"""The paper's box plots of the random-graph study: the gap to the optimum, and the time saved."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gridsec.errors import GridsecError, check_choice
from gridsec.plots.style import INK, LEGEND_ABOVE, LIGHT_GREY, SERIES, axes_or_new, gap_scale, new_figure, open_frame

EXACT = {"optimal": "the optimal search", "misdp": "the mixed-integer program"}
"""The methods that find the optimum, and their names on an axis."""

GROUP_WIDTH = 0.8
"""The share of the room between two sizes that their boxes fill."""


def plot_random_graph_study(
    ds: xr.Dataset, ax: Axes | None = None, *, quantity: str | None = None, against: str = "optimal"
) -> Axes:
    """Draw one box for each method, size and number of attacked nodes, over the graphs.

    Parameters
    ----------
    ds
        What :func:`gridsec.random_graph_study` returned.
    quantity
        ``"gap"`` or ``"time_saved"``, which is 1 - seconds / seconds of ``against``. By default a new figure shows
        both and the upper axes are returned, and a given ``ax`` shows the gap.
    against
        ``"optimal"``, or ``"misdp"`` as in the paper.
    """
    check_choice("against", against, list(EXACT))
    if against not in ds["rule"].values:
        raise GridsecError(f"against={against!r}, but the study did not run it; run the study with misdp_up_to")
    ds = ds.expand_dims([name for name in ("n_buses", "n_attacked") if name not in ds.dims])
    width = float(np.clip(1.5 + 0.8 * ds.sizes["n_buses"] * ds.sizes["n_attacked"], 7, 14))
    if ax is None and quantity is None:
        upper, lower = new_figure((width, 7)).subplots(2)
        plot_random_graph_study(ds, lower, quantity="time_saved", against=against)
        return plot_random_graph_study(ds, upper, quantity="gap")

    quantity = quantity or "gap"
    check_choice("quantity", quantity, ("gap", "time_saved"))
    ax = axes_or_new(ax, (width, 3.8))
    if quantity == "gap":
        gap_scale(ax, float(ds["gap"].max()))
        _draw_boxes(ax, ds["gap"].drop_sel(rule=list(EXACT), errors="ignore"))
        ax.set_ylabel("impact above the optimum")
    else:
        saved = 1 - ds["seconds"] / ds["seconds"].sel(rule=against, drop=True)
        _draw_boxes(ax, saved.drop_sel(rule=[against, "misdp"], errors="ignore").dropna("n_buses", how="all"))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set_ylabel(f"time saved against\n{EXACT[against]}")
    return ax


def _draw_boxes(ax: Axes, values: xr.DataArray) -> None:
    # The optimal search comes last, so that each centrality has the same colour in every plot.
    rules = sorted(values["rule"].values.tolist(), key=lambda rule: rule in EXACT)
    sizes = values["n_buses"].values
    attacked = values["n_attacked"].values
    groups = np.arange(len(sizes) * len(attacked))
    step = GROUP_WIDTH / len(rules)
    for number, (rule, colour) in enumerate(zip(rules, SERIES, strict=False)):
        samples = values.sel(rule=rule).transpose("graph", "n_attacked", "n_buses").values.reshape(-1, len(groups))
        ax.boxplot(
            samples,
            positions=groups + step * (number - (len(rules) - 1) / 2),
            widths=0.8 * step,
            patch_artist=True,
            manage_ticks=False,
            label=rule,
            boxprops={"facecolor": colour, "edgecolor": colour},
            medianprops={"color": INK},
            whiskerprops={"color": colour},
            capprops={"color": colour},
            flierprops={"marker": ".", "markersize": 4, "markeredgecolor": colour, "markerfacecolor": colour},
        )
    ax.set_xticks(groups, np.tile(sizes, len(attacked)))
    middles = groups.reshape(len(attacked), -1).mean(axis=1)
    below = ax.secondary_xaxis("bottom")
    headings = [f"nodes, of which {count} {'is' if count == 1 else 'are'} attacked" for count in attacked]
    below.set_xticks(middles, headings)
    below.tick_params(length=0, pad=22)
    for edge in groups[len(sizes) :: len(sizes)]:
        ax.axvline(edge - 0.5, color=LIGHT_GREY)
    ax.set_xlim(-0.5, len(groups) - 0.5)
    ax.grid(axis="y", color=LIGHT_GREY, linewidth=0.5)
    open_frame(ax)
    ax.legend(ncols=len(rules), **LEGEND_ABOVE)

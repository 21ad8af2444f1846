"""The paper's box plots of the random-graph study: the gap to the optimum, and the time saved."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gridsec.errors import GridsecError, check_choice
from gridsec.plots.categories import name_columns
from gridsec.plots.fitting import Entry, depth_below, finish, font_size, inner_width, mark_scale, room_of, widest
from gridsec.plots.style import GREY, INK, LIGHT_GREY, SERIES, axes_or_new, gap_scale, literal, open_frame, panels_below

EXACT = {"optimal": "the optimal search", "misdp": "the mixed-integer program"}
"""The methods that find the optimum, and their names on an axis."""

GROUP_WIDTH = 0.8
"""The share of the room between two sizes that their boxes fill."""

COLOURS = (*SERIES, "#332288", "#999933", "#882255", "#44AA99", "#6B4C2A", "#F0E442")
"""One for each rule, and so the most rules that one plot shows. More could not be told apart."""


def plot_random_graph_study(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    quantity: str | None = None,
    against: str = "optimal",
    rules: Sequence[str] | None = None,
    legend: bool = True,
) -> Axes:
    """Draw one box for each method, size and number of attacked nodes, over the graphs.

    Parameters
    ----------
    ds
        What :func:`gridsec.random_graph_study` returned.
    quantity
        ``"gap"`` or ``"time_saved"``, which is 1 - seconds / seconds of ``against``. By default a new figure shows
        both and the upper axes are returned, and a given ``ax`` or a low figure shows the gap.
    against
        ``"optimal"``, or ``"misdp"`` as in the paper.
    rules
        The rules to show, in this order. By default all, or of more than 12 those with the least mean gap.
    legend
        Whether to name the rules above the plot.
    """
    check_choice("against", against, list(EXACT))
    if against not in ds["rule"].values:
        raise GridsecError(f"against={against!r}, but the study did not run it; run the study with misdp_up_to")
    ds = ds.expand_dims([name for name in ("n_buses", "n_attacked") if name not in ds.dims])
    if quantity is not None:
        check_choice("quantity", quantity, ("gap", "time_saved"))
    shown = _chosen_rules(ds, rules)
    n_groups = ds.sizes["n_buses"] * ds.sizes["n_attacked"]
    width = float(np.clip(1.5 + n_groups * max(0.8, 0.15 * len(shown)), 7, 14))
    shows_both = ax is None and quantity is None
    ax = axes_or_new(ax, (width, 7 if shows_both else 3.8))
    if shows_both and not room_of(ax).is_low:
        (lower,) = panels_below(ax, 1, share_x=False)
        plot_random_graph_study(
            ds, lower, quantity="time_saved", against=against, rules=rules, legend=legend and against != "optimal"
        )

    is_brief = room_of(ax).is_compact
    colours = dict(zip(shown, COLOURS, strict=False))
    if quantity == "time_saved":
        saved = 1 - ds["seconds"] / ds["seconds"].sel(rule=against, drop=True)
        if against != "optimal":
            colours["optimal"] = GREY
        values = saved.sel(rule=list(colours)).dropna("n_buses", how="all")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set_ylabel(f"time saved against {against if is_brief else EXACT[against]}")
    else:
        values = ds["gap"].sel(rule=list(colours))
        gap_scale(ax, float(values.where(np.isfinite(values), 0).values.max(initial=0)))
        ax.set_ylabel("impact above the optimum")
    if not colours:
        raise GridsecError("result: this study has no rule to draw beside the optimum; run it with some rules")
    entries = _draw_boxes(ax, values, colours)
    n_rules = len(set(ds["rule"].values.tolist()) - set(EXACT))
    _name_groups(
        ax, values, f" (the best {len(shown)} of {n_rules} rules)" if rules is None and len(shown) < n_rules else ""
    )
    return finish(ax, legend=legend, entries=entries)


def _chosen_rules(ds: xr.Dataset, rules: Sequence[str] | None) -> list[str]:
    """Return the rules to draw beside the exact methods. They are the same, in the same colours, for each quantity."""
    known = [rule for rule in ds["rule"].values.tolist() if rule not in EXACT]
    if rules is None:
        mean_gaps = ds["gap"].sel(rule=known).mean(["graph", "n_buses", "n_attacked"]).values
        return [known[row] for row in sorted(np.argsort(mean_gaps, kind="stable")[: len(COLOURS)])]
    chosen = [rules] if isinstance(rules, str) or not isinstance(rules, Iterable) else list(rules)
    for rule in chosen:
        check_choice("rules", rule, known)
    if not 0 < len(chosen) <= len(COLOURS):
        raise GridsecError(f"rules: one plot shows 1 to {len(COLOURS)} rules, not {len(chosen)}", keywords=["rules"])
    return list(dict.fromkeys(chosen))


def _draw_boxes(ax: Axes, values: xr.DataArray, colours: dict[str, str]) -> list[Entry]:
    """Draw a box for each of these rules in each group, and return the legend's entries."""
    groups = np.arange(values.sizes["n_buses"] * values.sizes["n_attacked"])
    step = GROUP_WIDTH / len(colours)
    line = float(np.clip(0.15 * step * inner_width(ax) / len(groups), 0.4, mark_scale()))  # thin boxes get thin lines
    entries: list[Entry] = []
    for number, (rule, colour) in enumerate(colours.items()):
        samples = values.sel(rule=rule).transpose("graph", "n_attacked", "n_buses").values.reshape(-1, len(groups))
        drawn = ax.boxplot(
            [column[np.isfinite(column)] for column in samples.T],
            positions=groups + step * (number - (len(colours) - 1) / 2),
            widths=0.8 * step,
            patch_artist=True,
            manage_ticks=False,
            label=literal(rule),
            boxprops={"facecolor": colour, "edgecolor": colour, "linewidth": line},
            medianprops={"color": INK, "linewidth": line},
            whiskerprops={"color": colour, "linewidth": line},
            capprops={"color": colour, "linewidth": line},
            flierprops={"marker": ".", "markersize": 6 * line, "markeredgewidth": 0, "markerfacecolor": colour},
        )
        entries.append((drawn["boxes"][0], literal(rule)))
    ax.set_xlim(-0.5, len(groups) - 0.5)
    ax.grid(axis="y", color=LIGHT_GREY, linewidth=0.5)
    open_frame(ax)
    return entries


def _name_groups(ax: Axes, values: xr.DataArray, note: str) -> None:
    """Write each group's number of nodes, and below that how many of them are attacked."""
    sizes = values["n_buses"].values
    attacked = values["n_attacked"].values
    groups = np.arange(len(sizes) * len(attacked))
    name_columns(ax, groups, [str(size) for size in np.tile(sizes, len(attacked))])
    for edge in groups[len(sizes) :: len(sizes)]:
        ax.axvline(edge - 0.5, color=LIGHT_GREY, linewidth=1)

    headings = [f"nodes, of which {count} {'is' if count == 1 else 'are'} attacked" for count in attacked]
    if len(attacked) == 1:
        ax.set_xlabel(headings[0] + note)
        return
    width = inner_width(ax) / len(attacked) - font_size()
    label = note.strip()
    if widest(ax, headings, "medium") > width:
        headings = [f"{count} attacked" for count in attacked]
        label = f"nodes{note}"
    if widest(ax, headings, "medium") > width:
        headings = [str(count) for count in attacked]
        label = f"nodes, and how many are attacked{note}"
    # The headings are minor ticks, so that the axis's label goes below them.
    ax.xaxis.remove_overlapping_locs = False
    ax.tick_params(axis="x", which="minor", length=0, pad=depth_below(ax) + 2)
    ax.set_xticks(groups.reshape(len(attacked), -1).mean(axis=1), headings, minor=True)
    ax.set_xlabel(label)

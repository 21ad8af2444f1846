"""The chart of a sweep: one quantity over one keyword, with a line for each rule, bus or value of another keyword."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gridsec.errors import GridsecError, check_choice
from gridsec.grid.sweeps import swept_keywords, unit_of_keyword
from gridsec.plots.fitting import cut_to_width, finish, room_of
from gridsec.plots.style import (
    GREY,
    INK,
    LIGHT_GREY,
    SERIES,
    axes_or_new,
    gap_scale,
    is_wide,
    literal,
    open_frame,
    plain_ticks,
)
from gridsec.text.figures import SHARES, name_in_words, unit_of

COLOURS = (*SERIES, INK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
"""Each named line has a colour and a marker of its own, so that it can be told apart in black and white too."""

N_NAMED = 5
"""Where there are more lines than colours, so many are named, and the others are grey."""

MOST_LINES = 2_000
"""More lines than this are a blot."""

MOST_MARKED = 20
"""Lines of more points have no markers."""

LEAST_SHARE = 0.01
"""The top of an axis in percent, if all values are 0."""

USUAL_QUANTITIES = ("impact", "bound")
"""The first of these that a sweep has is drawn by default."""

OF_BUSES = ("bus", "buses", "result_bus", "monitors", "attacked", "attackable", "area", "candidates", "installed")
"""The keywords and dimensions whose numbers are labels of buses, so that nothing lies between two of them."""


def plot_sweep(
    sweep: xr.Dataset, ax: Axes | None = None, *, quantity: str = "", x: str = "", legend: bool = True
) -> Axes:
    """Draw a variable of a sweep, by default ``impact``, over the keyword ``x``, by default the first with numbers.

    Random graphs are averaged, and their default is the ``gap``. Of many lines, the lowest and the highest are named.
    """
    keywords = swept_keywords(sweep)
    values = _quantity(sweep, quantity, keywords)
    numeric = [name for name in keywords if _is_numeric(sweep[name]) and sweep.sizes[name] > 1]
    x = x or (numeric or keywords)[0]
    label = name_in_words(str(values.name), unit_of(values))
    if values.name == "gap" and sweep.attrs.get("content") == "placement":
        label = "gap to the lower bound"  # any other study's gap is that to the optimum
    if "graph" in values.dims:
        values = values.mean("graph", skipna=False)
        label = f"mean {label}"
    if values.name == "gap" and values.sizes.get("rule", 0) > 1:
        # The optimum's gap is always 0. Without it, each rule has the colour that it has in the box plots.
        values = values.drop_sel(rule="optimal", errors="ignore")
    check_choice("x", x, [str(dim) for dim in values.dims])
    if _is_numeric(values.coords[x]):
        values = values.sortby(x)
    names, lines = _lines(values, x)

    ax = axes_or_new(ax)
    places = _x_axis(ax, sweep, values.coords[x])
    shown = _draw_lines(ax, places, names, lines, joined=_is_numeric(values.coords[x]))
    endless = places[np.isinf(lines).any(axis=0)]
    if len(endless):
        top = np.ones(len(endless))
        shown += ax.plot(
            endless, top, "^", color=INK, transform=ax.get_xaxis_transform(), clip_on=False, label="infinite"
        )

    if values.name in SHARES:
        shares = lines[np.isfinite(lines)]
        gap_scale(ax, shares.max(initial=0))
        if not shares.any():  # matplotlib would centre the axis on 0
            ax.set_ylim(-0.05 * LEAST_SHARE, LEAST_SHARE)
    else:
        if is_wide(lines):
            ax.set_yscale("log")
        plain_ticks(ax.yaxis)
    if ax.get_xscale() == "log":
        plain_ticks(ax.xaxis)
    ax.set_ylabel(literal(label))
    n_stopped = int((sweep["status"] == "time_limit").sum()) if "status" in sweep else 0
    if n_stopped:
        ax.set_xlabel(f"{ax.get_xlabel()}\n{n_stopped} of the runs stopped at the time limit.")
    open_frame(ax)
    # Left to itself, matplotlib would pass over a name that starts with an underscore.
    entries = [(line, str(line.get_label())) for line in shown if line.get_label()]
    return finish(ax, legend=legend, entries=entries)


def _is_numeric(coordinate: xr.DataArray) -> bool:
    """Return whether a coordinate holds amounts, which have an order and a distance, and not words or labels."""
    return coordinate.dtype.kind in "iuf" and coordinate.name not in OF_BUSES


def _quantity(sweep: xr.Dataset, name: str, keywords: list[str]) -> xr.DataArray:
    """Return the variable to draw, with its unit."""
    of_each_run = [each for each in sweep.data_vars.values() if keywords[0] in each.dims]
    drawable = [str(each.name) for each in of_each_run if each.dtype.kind in "iuf"]
    if not drawable:
        raise GridsecError("result: this sweep has no figures to draw; gridsec.to_table shows what it has")
    usual = ("gap",) if "graph" in sweep.dims else USUAL_QUANTITIES
    name = name or next((each for each in usual if each in drawable), drawable[0])
    check_choice("quantity", name, drawable)
    if f"{name}_units" not in sweep:
        return sweep[name]
    units = sorted(set(sweep[f"{name}_units"].values.ravel()) - {""})
    if len(units) > 1:
        raise GridsecError(
            f"{name} has the units {' and '.join(units)} in this sweep, which one axis cannot show; select the runs of "
            "one unit first, with result.sel(...)"
        )
    return sweep[name].assign_attrs(units="".join(units))


def _lines(values: xr.DataArray, x: str) -> tuple[list[str], np.ndarray]:
    """Return the name of each line, and a row with its values over ``x``. Lines with no value are left out."""
    others = [str(dim) for dim in values.dims if dim != x and (values.sizes[dim] > 1 or dim == "rule")]
    n_lines = values.size // values.sizes[x]
    if n_lines > MOST_LINES:
        raise GridsecError(
            f"{values.name} also runs over {', '.join(others)}, which makes {n_lines:,} lines; select fewer with "
            "result.sel(...), or one value of every keyword for the study's own plot"
        )
    lines = values.transpose(..., *others, x).values.reshape(n_lines, -1).astype(float)
    entries = [[_entry_name(dim, entry) for entry in values[dim].values.tolist()] for dim in others]
    names = [", ".join(parts) for parts in product(*entries)]
    has_value = ~np.isnan(lines).all(axis=1)
    return [name for name, kept in zip(names, has_value, strict=True) if kept], lines[has_value]


def _entry_name(dim: str, entry: Any) -> str:
    if dim == "bus":
        return f"bus {entry}"
    if dim in ("rule", "method", "outage", "variation"):
        return str(entry)
    return f"{dim} = {entry:g}" if isinstance(entry, float) else f"{dim} = {entry}"


def _x_axis(ax: Axes, sweep: xr.Dataset, coordinate: xr.DataArray) -> np.ndarray:
    """Set up the x axis for a keyword's values, and return their places along it."""
    name = str(coordinate.name)
    ax.set_xlabel(literal(name_in_words(name, unit_of_keyword(sweep, name) or unit_of(coordinate))))
    entries = coordinate.values
    if _is_numeric(coordinate) and np.isfinite(entries).all():
        if is_wide(entries):
            ax.set_xscale("log")
        elif entries.dtype.kind != "f":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return entries
    places = np.arange(len(entries))
    room = room_of(ax)
    is_crowded = len(entries) > 4
    width = 0.3 * room.height if is_crowded else 0.7 * room.width / len(entries)
    labels = cut_to_width(ax, [literal(entry) for entry in entries], width, "medium")
    step = 1 + len(entries) // MOST_MARKED
    ax.set_xticks(places[::step], labels[::step], rotation=90 if is_crowded else 0)
    ax.set_xlim(-0.5, len(entries) - 0.5)
    return places


def _draw_lines(ax: Axes, places: np.ndarray, names: list[str], lines: np.ndarray, *, joined: bool) -> list[Line2D]:
    """Draw the lines, and return those with a name. Over words, which have no order, only markers are drawn."""
    named = list(range(len(lines))) if len(lines) <= len(COLOURS) else _notable(lines)
    style: dict[str, Any] = {"linestyle": "-" if joined else "none", "linewidth": 1.2, "markersize": 4.5}
    has_markers = len(places) <= MOST_MARKED or not joined
    rest = np.delete(lines, named, axis=0)
    ax.plot(places, rest.T, color=LIGHT_GREY, marker="" if joined else ".", zorder=1, **style)
    drawn: list[Line2D] = []
    for row, colour, marker in zip(named, COLOURS, MARKERS, strict=False):
        marker = marker if has_markers else ""
        # Hollow markers let lines that tie show through one another.
        drawn += ax.plot(places, lines[row], color=colour, marker=marker, fillstyle="none", **style)
        drawn[-1].set_label(literal(names[row]))  # plot() would make up a name in place of an empty one
    if len(rest):
        drawn += ax.plot([], [], color=LIGHT_GREY, label=f"{len(rest):,} others")
    return drawn


def _notable(lines: np.ndarray) -> list[int]:
    """Return the lines to name: those that are lowest somewhere, the next lowest on the whole, and the highest."""
    ranks = np.argsort(np.argsort(lines, axis=0, kind="stable"), axis=0)
    low_first = np.lexsort((ranks.mean(axis=1), ranks.min(axis=1) > 0))
    highest = int(np.nansum(lines, axis=1).argmax())
    return list(dict.fromkeys([*low_first[: N_NAMED - 1].tolist(), highest]))

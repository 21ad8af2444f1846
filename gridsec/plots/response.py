"""What one source does to every circuit: curves over frequency, or bars at a single one."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gridsec.grid.schema import json_attr
from gridsec.plots.categories import leave_room_for_texts, most_rows, name_rows
from gridsec.plots.fitting import finish, font_size, mark_scale, room_of
from gridsec.plots.style import (
    GREY,
    INK,
    LIGHT_GREY,
    PURPLE,
    SERIES,
    axes_or_new,
    literal,
    open_frame,
    plain_ticks,
    titled,
)
from gridsec.text.figures import figure, headed, trimmed, unit_of
from gridsec.text.wording import branch_texts, label_text, shortened

MOST_BARS = 20
LONGEST_LABEL = 32
"""How many circuits get a bar, and how many characters of a label show."""

LINES_BESIDE_BARS = 6
"""The lines of text above and below the bars, with a title that has been wrapped."""

FEW_CURVES = 4
"""How many circuits a narrow figure names."""

FEW_FREQUENCIES = 30
"""Up to so many frequencies are marked, as the curve between them is not known."""

MOST_VECTOR_CURVES = 500
"""More grey curves than this are drawn as a bitmap, to keep a vector file small."""


def plot_frequency_response(response: xr.Dataset, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw each circuit's swing, at the end where it is larger, and name those that swing most."""
    if "hz" not in response.dims:  # the user has selected one frequency
        response = response.expand_dims("hz")
    response = response.sortby("hz")
    hz = response["hz"].values
    flows = response["flow"].max("end").transpose("branch", "hz").values
    order = np.argsort(-flows.max(axis=1), kind="stable")
    texts = branch_texts(response)
    names = [literal(shortened(texts[branch], LONGEST_LABEL)) for branch in order[:MOST_BARS]]
    source = label_text(json_attr(response, "attacked_buses")[0])
    title = f"a source at bus {shortened(source, LONGEST_LABEL)}"
    ax = axes_or_new(ax, (7.0, 1.6 + 0.24 * len(names)) if len(hz) == 1 else (8.0, 4.6))
    is_brief = room_of(ax).is_compact
    if unit_of(response["flow"]):
        unit = "Mvar" if response.attrs.get("injection") == "q" else "MW"
        heading = f"swing (MW/{unit})" if is_brief else f"swing of a circuit (MW for each {unit})"
    else:
        heading = "swing over the source's" if is_brief else "swing of a circuit, over that of the source"
    if len(hz) == 1:
        names = names[: most_rows(ax, LINES_BESIDE_BARS)]
        _draw_bars(ax, flows[order[: len(names)], 0], names)
        if len(names) < len(order):
            heading += f"\nThe largest {len(names)} of {len(order):,}"
        ax.set_xlabel(heading)
        title += f", at {trimmed(hz[0])} Hz"
    else:
        _draw_curves(ax, hz, flows[order], names[: FEW_CURVES if is_brief else len(SERIES)])
        ax.set(xlabel=headed("frequency", response["hz"]), ylabel=heading)
    titled(ax, response, title)
    plain_ticks(ax.xaxis)
    open_frame(ax)
    return finish(ax, legend=legend)


def _draw_bars(ax: Axes, flows: np.ndarray, names: list[str]) -> None:
    bars = ax.barh(range(len(flows)), flows, color=PURPLE)
    size = min(name_rows(ax, names, LINES_BESIDE_BARS), font_size("small"))
    texts = [figure(flow) for flow in flows]
    ax.bar_label(bars, texts, padding=3, color=INK, fontsize=size)
    leave_room_for_texts(ax, flows, texts, size)


def _draw_curves(ax: Axes, hz: np.ndarray, flows: np.ndarray, names: list[str]) -> None:
    """Draw a curve for each row of ``flows``, of which the one with the highest peak comes first."""
    marker = "o" if len(hz) <= FEW_FREQUENCIES else ""
    for rank, (flow, name, colour) in enumerate(zip(flows, names, SERIES, strict=False)):
        ax.plot(
            hz,
            flow,
            color=colour,
            marker=marker,
            markersize=4 * mark_scale(),
            linewidth=(1.3 + rank / 6) * mark_scale(),
            label=name,
            zorder=3 - rank / 10,
        )
    rest = flows[len(names) :]
    if len(rest):
        curves = LineCollection([np.c_[hz, flow] for flow in rest], colors=LIGHT_GREY, linewidths=0.8, zorder=1)
        curves.set(label=f"the other {len(rest):,}", rasterized=len(rest) > MOST_VECTOR_CURVES)
        ax.add_collection(curves)
    ax.axhline(1, color=GREY, linestyle=":", linewidth=1, label="the source itself")
    if hz[-1] > 100 * hz[0]:
        ax.set_xscale("log")
    ax.margins(x=0.02 if marker else 0)
    ax.set_ylim(bottom=0)
    plain_ticks(ax.yaxis)

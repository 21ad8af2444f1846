"""What one source does to every circuit: curves over frequency, or bars at a single one."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gridsec.plots.style import GREY, INK, LIGHT_GREY, PURPLE, SERIES, axes_or_new, literal, plain_ticks, titled
from gridsec.text.figures import figure, headed, trimmed
from gridsec.text.wording import branch_texts, shortened

MOST_BARS, LONGEST_LABEL = 20, 32

FEW_FREQUENCIES = 30
"""Up to so many are marked, as the curve between them is not known."""

MOST_VECTOR_CURVES = 500


def plot_frequency_response(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each circuit's swing, at the end where it is larger, with those that swing most named."""
    ds = (ds if "hz" in ds.dims else ds.expand_dims("hz")).sortby("hz")
    hz, flows = ds["hz"].values, ds["flow"].max("end").transpose("branch", "hz").values
    order = np.argsort(-flows.max(axis=1), kind="stable")
    texts = branch_texts(ds)
    names = [literal(shortened(texts[branch], LONGEST_LABEL)) for branch in order[:MOST_BARS]]
    physical = ds["flow"].attrs["units"] != "1"
    heading = "swing of a circuit" + (" (MW for each MW)" if physical else ", over that of the source")
    bus = json.loads(ds.attrs["attacked_buses"])[0]
    title = f"a source at bus {shortened(tuple(bus) if isinstance(bus, list) else bus, LONGEST_LABEL)}"
    if len(hz) == 1:
        ax = axes_or_new(ax, (7.0, 1.4 + 0.24 * len(names)))
        _draw_bars(ax, flows[order[:MOST_BARS], 0], names)
        ax.set_xlabel(heading + f"\nThe largest {len(names)} of {len(order):,}" * (len(names) < len(order)))
        title += f", at {trimmed(hz[0])} Hz"
    else:
        ax = axes_or_new(ax, (8.0, 4.6))
        _draw_curves(ax, hz, flows[order], names)
        ax.set(xlabel=headed("frequency", ds["hz"]), ylabel=heading)
    titled(ax, ds, title)
    plain_ticks(ax.xaxis)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _draw_bars(ax: Axes, flows: np.ndarray, names: list[str]) -> None:
    bars = ax.barh(range(len(flows)), flows, color=PURPLE)
    ax.bar_label(bars, fmt=figure, padding=3, color=INK, fontsize="small")
    ax.set_yticks(range(len(flows)), names)
    ax.set_ylim(len(flows) - 0.4, -0.6)
    ax.margins(x=0.1)
    ax.tick_params(axis="y", length=0)


def _draw_curves(ax: Axes, hz: np.ndarray, flows: np.ndarray, names: list[str]) -> None:
    """The rows of `flows` come with the highest peak first."""
    marker = "o" if len(hz) <= FEW_FREQUENCIES else ""
    for rank, (flow, name, colour) in enumerate(zip(flows, names, SERIES, strict=False)):
        ax.plot(
            hz,
            flow,
            color=colour,
            marker=marker,
            markersize=4,
            linewidth=1.3 + rank / 6,
            label=name,
            zorder=3 - rank / 10,
        )
    if len(rest := flows[len(SERIES) :]):
        curves = LineCollection([np.c_[hz, flow] for flow in rest], colors=LIGHT_GREY, linewidths=0.8, zorder=1)
        curves.set(label=f"the other {len(rest):,}", rasterized=len(rest) > MOST_VECTOR_CURVES)
        ax.add_collection(curves)
    ax.axhline(1, color=GREY, linestyle=":", linewidth=1, label="the source itself")
    if hz[-1] > 100 * hz[0]:
        ax.set_xscale("log")
    ax.margins(x=0.02 if marker else 0)
    ax.set_ylim(bottom=0)
    plain_ticks(ax.yaxis)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))

"""The worst oscillation on the map's lines, and how near it comes to the PMUs' alarms."""

import json
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gridsec.plots.style import INK, PURPLE, literal
from gridsec.plots.wording import shortened, sized

WIDEST = 9.0
"""Points, for the line that swings most. The others are in proportion."""

NOTE_WIDTH, LONGEST_LABEL = 112, 16


def draw_oscillation(ax: Axes, ds: xr.Dataset, drawing: dict[str, Any], nodes: np.ndarray) -> None:
    """Each branch as wide as one of its circuits swings, and a dashed core in the worst."""
    swings, worst = np.array(drawing["oscillation"]["swings"]), drawing["oscillation"]["branch"]
    ends = np.array(drawing["ends"])
    segments = np.stack([nodes[ends].real, nodes[ends].imag], axis=-1)
    order = np.argsort(-swings, kind="stable")  # the legend shows the width of the first
    lines = LineCollection(
        list(segments[order]), linewidths=WIDEST * swings[order] / swings.max(), colors=PURPLE, capstyle="round"
    )
    lines.set(zorder=1.5, label=f"Swing of {sized(swings.max(), ds['impact'])}")
    ax.add_collection(lines)
    labels = dict(zip(drawing["visible"], ds["bus"].values.tolist(), strict=True))
    between = "–".join(shortened(labels[end], LONGEST_LABEL) for end in ends[worst].tolist() if end in labels)
    label = literal(f"Worst circuit, {between}" if between else "Worst circuit")
    # The mark in its middle shows it where it is too short for a line.
    middle = segments[worst].mean(axis=0)
    x, y = np.array([segments[worst, 0], middle, segments[worst, 1]]).T
    look: dict[str, Any] = {"marker": "X", "markevery": [1], "markersize": 10, "markeredgecolor": "white"}
    ax.plot(x, y, color=INK, linewidth=1.6, zorder=4.5, label=label, **look)


def alarm_shares(ds: xr.Dataset, drawing: dict[str, Any]) -> dict[int, float]:
    """For the place along ``bus`` of each PMU with an alarm on flows, its circuits' largest swing over that alarm."""
    alarm = ds.attrs["alarm_mw"]
    alarms = [mw for _, mw in json.loads(alarm)] if isinstance(alarm, str) else [alarm] * ds.sizes["bus"]
    largest = np.zeros(len(drawing["x"]))
    np.maximum.at(largest, np.ravel(drawing["ends"]), np.repeat(drawing["oscillation"]["swings"], 2))
    return {
        bus: float(largest[drawing["visible"][bus]] / alarms[bus])
        for bus in np.flatnonzero(ds["monitor"].values).tolist()
        if alarms[bus] < np.inf
    }


def oscillation_note(ds: xr.Dataset, drawing: dict[str, Any], *, labelled: bool) -> str:
    """What the widths stand for, and the shares if the PMUs are ``labelled`` with them."""
    source = drawing["oscillation"]
    text = (
        f"A line's width is its swing under the worst source: {sized(source['source_mw'], ds['impact'])}, mostly at "
        f"{source['hz']:.3g} Hz."
    )
    if labelled:
        alarm = ds.attrs["alarm_mw"]
        text += " In brackets is the largest swing of a PMU's circuits, over its alarm"
        text += "" if isinstance(alarm, str) else f" of {sized(alarm, ds['impact'])}"
        text += "." if ds.attrs["operating_point"] == "flat" else "; it may be at the far end, which the PMU misses."
    if (ds["monitor"] & ~ds["lost"]).any():
        text += f" No PMU {'that is left ' * bool(ds['lost'].any())}rings, on a flow or on its frequency."
    return textwrap.fill(text, NOTE_WIDTH)

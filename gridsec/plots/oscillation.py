"""The worst oscillation on the map's lines, and how near it comes to the PMUs' alarms."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gridsec.plots.branches import segments_of
from gridsec.plots.figures import figure, sized
from gridsec.plots.style import INK, literal
from gridsec.plots.wording import shortened

WIDEST = 13.0
"""Points, for the line that swings most. The others are in proportion."""

SWING = "#E3A6CA"
"""Light, as the lines are drawn on top."""

LONGEST_LABEL = 16

CROSS: dict[str, Any] = {"marker": "X", "markersize": 10, "color": INK, "markeredgecolor": "white", "linestyle": ""}


def draw_swings(ax: Axes, segments: np.ndarray, swings: np.ndarray, label: str = "") -> None:
    """Each branch as wide as one of its circuits swings."""
    order = np.argsort(-swings, kind="stable")  # the legend shows the width of the first
    widths = WIDEST * swings[order] / swings.max()
    lines = LineCollection(list(segments[order]), linewidths=widths, colors=SWING, capstyle="round", zorder=1.5)
    lines.set_label(label)
    ax.add_collection(lines)


def draw_oscillation(ax: Axes, ds: xr.Dataset, drawing: dict[str, Any], nodes: np.ndarray) -> None:
    """The swings, and a cross on the worst circuit."""
    swings, worst = np.array(drawing["oscillation"]["swings"]), drawing["oscillation"]["branch"]
    ends = np.array(drawing["ends"])
    segments = segments_of(nodes, ends)
    draw_swings(ax, segments, swings, f"Swing of {sized(swings.max(), ds['impact'])}")
    labels = dict(zip(drawing["visible"], ds["bus"].values.tolist(), strict=True))
    between = "–".join(shortened(labels[end], LONGEST_LABEL) for end in ends[worst].tolist() if end in labels)
    label = literal(f"Worst circuit, {between}" if between else "Worst circuit")
    ax.plot(*segments[worst].mean(axis=0), zorder=4.5, label=label, **CROSS)


def alarm_shares(drawing: dict[str, Any]) -> dict[int, float]:
    """For the place along ``bus`` of each PMU that is not lost, how near its keenest channel comes to the alarm."""
    shares = drawing.get("oscillation", {}).get("shares", [])
    return {drawing["visible"].index(node): share for node, share in shares}


def oscillation_note(ds: xr.Dataset, drawing: dict[str, Any]) -> str:
    """What the widths stand for, and why no PMU rings."""
    source = drawing["oscillation"]
    text = (
        f"A pink band is as wide as its line swings under the worst source, which has "
        f"{sized(source['source_mw'], ds['impact'])}, mostly at {figure(source['hz'])} Hz."
    )
    if shares := alarm_shares(drawing):
        nearest = max(shares, key=shares.__getitem__)
        text += (
            f" The PMU at bus {shortened(ds['bus'].values[nearest], LONGEST_LABEL)} sees the most of it, in a flow or "
            f"in its frequency, and {'just ' * (shares[nearest] > 0.98)}stays silent."
        )
    return text

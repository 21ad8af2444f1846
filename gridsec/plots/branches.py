"""The map's lines, coloured by voltage level, with its transformers and the circuit that is out."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.path import Path

from gridsec.plots.figures import trimmed
from gridsec.plots.style import ATTACK, GREY, INK, SKY

LEVELS = (("#4A5561", 1.25), ("#56AD93", 1.0), (SKY, 0.9), ("#A8AEB6", 0.8))
"""A colour and a relative width for each voltage level from the highest."""

MAX_SYMBOLS = 400
"""More transformers than this would hide the buses, so they are dotted lines alone."""

_WINDINGS = Path.make_compound_path(Path.circle((-0.3, 0), 0.5), Path.circle((0.3, 0), 0.5))


def segments_of(nodes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each branch and each of its ends, x and y."""
    return np.stack([nodes[ends].real, nodes[ends].imag], axis=-1)


def draw_branches(ax: Axes, nodes: np.ndarray, ends: np.ndarray, drawing: dict[str, Any]) -> None:
    """Each kind has its entry in the legend."""
    segments, width = segments_of(nodes, ends), float(np.clip(13 / np.sqrt(len(nodes)), 0.3, 1.3))
    transformer = np.isin(np.arange(len(ends)), drawing.get("transformers", []))
    kv = np.array(drawing.get("kv", [0.0] * len(nodes)))[ends].max(axis=1)[~transformer]
    for (name, members), (colour, share) in zip(_levels(kv), LEVELS, strict=False):
        lines = LineCollection(list(segments[~transformer][members]), linewidths=share * width, zorder=2, label=name)
        lines.set_color(colour if name else GREY)
        ax.add_collection(lines)
    if transformer.any():
        _draw_transformers(ax, segments[transformer], width)
    if lost := drawing["out"]:
        out = LineCollection(list(segments[lost]), colors=ATTACK, linewidths=3, linestyles=":", zorder=2.5)
        out.set_label("Out in the worst case")
        ax.add_collection(out)


def _levels(kv: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The name of each level, from the highest, and which lines are at it. An unknown level has no name.

    Of too many levels, the rarest joins the one next to it that is nearer.
    """
    groups = [[level] for level in np.unique(kv)[::-1].tolist()]
    while len(groups) > len(LEVELS):
        rare = int(np.argmin([np.isin(kv, group).sum() for group in groups]))
        pairs = [upper for upper in (rare - 1, rare) if 0 <= upper < len(groups) - 1]
        upper = max(pairs, key=lambda upper: groups[upper + 1][0] / groups[upper][-1])
        groups[upper] += groups.pop(upper + 1)
    names = (" to ".join(dict.fromkeys(trimmed(level, 4) for level in (group[-1], group[0]))) for group in groups)
    return [(f"{name} kV" if group[0] else "", np.isin(kv, group)) for name, group in zip(names, groups, strict=True)]


def _draw_transformers(ax: Axes, segments: np.ndarray, width: float) -> None:
    lines = LineCollection(list(segments), colors=GREY, linewidths=0.8 * width, zorder=2)
    ax.add_collection(lines)
    if len(segments) > MAX_SYMBOLS:
        lines.set(linestyle=":", label="Transformer")
        return
    x, y = segments.mean(axis=1).T
    look: dict[str, Any] = {"marker": _WINDINGS, "facecolors": "white", "edgecolors": INK, "linewidths": 0.6}
    ax.scatter(x, y, s=max(75 * width**2, 30), zorder=2.6, label="Transformer", **look)

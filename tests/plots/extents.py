"""Measures a drawn figure: what is cut off, what covers what, and how much room the data has."""

import warnings
from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.text import Text
from matplotlib.transforms import Bbox


def drawn_texts(figure):
    """Draw the figure with warnings as errors, and return each text that was drawn with its box."""
    FigureCanvasAgg(figure)
    texts = {}
    draw = Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            texts[text] = Text.get_window_extent(text, renderer)

    Text.draw = record
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            figure.canvas.draw()
    finally:
        Text.draw = draw
    return texts


def overlap(first, second, slack):
    common = Bbox.intersection(first, second)
    return common is not None and min(common.width, common.height) > slack


def faults(figure, smallest_font):
    """Return a sentence for each way in which the figure is hard to read."""
    texts = drawn_texts(figure)
    point = figure.dpi / 72
    page = figure.bbox.padded(1)
    found = [f"{text} is cut off" for text, box in texts.items() if page.count_contains(box.corners()) < 4]
    found += [f"{text} is too small" for text in texts if text.get_fontsize() < smallest_font]
    # A text's box has blank space above and below its letters.
    found += [f"{a} covers {b}" for a, b in combinations(texts, 2) if overlap(texts[a], texts[b], 1.5 * point)]
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    for legend in filter(None, (ax.get_legend() for ax in panels)):
        box = legend.get_window_extent()
        if page.count_contains(box.corners()) < 4:
            found.append("a legend is cut off")
        found += ["a legend covers data" for ax in figure.axes if overlap(box, ax.bbox, 0)]
    share = sum(ax.bbox.width * ax.bbox.height for ax in panels) / (figure.bbox.width * figure.bbox.height)
    if share < 0.27:
        found.append(f"the data has {share:.0%} of the figure")
    found += ["a panel has collapsed" for ax in panels if min(ax.bbox.size) < 22 * point]
    return found


def covered_marks(ax):
    """Return the labels of a drawn map that cover a bus or another mark, by the outlines of the markers."""
    boxes = []
    for item in ax.collections:
        if isinstance(item, PathCollection) and len(item.get_offsets()):
            side = np.sqrt(item.get_sizes()[0]) * ax.figure.dpi / 72
            corners = np.array([[path.vertices.min(axis=0), path.vertices.max(axis=0)] for path in item.get_paths()])
            boxes.extend(ax.transData.transform(item.get_offsets())[:, None] + side * corners)
    marks = [Bbox(box) for box in boxes]
    return [text for text in ax.texts if text.get_visible() and text.get_window_extent().count_overlaps(marks)]

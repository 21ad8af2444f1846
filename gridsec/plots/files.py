"""A plot as the bytes of a file."""

import io

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DOTS_PER_INCH = 180


def picture(ax: Axes, kind: str) -> bytes:
    """The figure that holds these axes, in a format such as ``"png"`` or ``"svg"``. The figure is closed."""
    figure, file = ax.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    try:
        with plt.rc_context({"savefig.bbox": "standard"}):  # a notebook's setting would crop it
            figure.savefig(file, format=kind, dpi=DOTS_PER_INCH)
    finally:
        plt.close(figure)
    return file.getvalue()

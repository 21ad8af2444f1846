"""A plot as the bytes of a file."""

import io

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsec.runtime.settings import in_turn

DOTS_PER_INCH = 180


@in_turn
def picture(ax: Axes, kind: str) -> bytes:
    """The figure that holds these axes, in a format such as ``"png"`` or ``"svg"``. The figure is closed."""
    figure, file = ax.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    try:
        # With no bbox_inches, a notebook's setting would crop it.
        figure.savefig(file, format=kind, dpi=DOTS_PER_INCH, bbox_inches=False)
    finally:
        if figure.canvas.manager is not None:
            plt.close(figure)
    return file.getvalue()

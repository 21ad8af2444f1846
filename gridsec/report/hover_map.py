"""The map as a picture, with a spot over each bus that names it under the pointer."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.placement.result import Placement
from gridsec.plots.figures import trimmed
from gridsec.plots.files import picture
from gridsec.plots.grid_map import draw_map
from gridsec.report.bus_table import levels, role
from gridsec.report.wording import Wording, capital

MAX_VECTOR_BUSES = 1000
"""The map of a larger grid is a bitmap, which a browser draws faster."""


class Spot(NamedTuple):
    """Percent of the picture from its left and its top, and what is there."""

    left: float
    top: float
    text: str


class HoverMap(NamedTuple):
    """A picture of the kind ``"svg"`` or ``"png"``, and its spots, whose diameter is a percentage of its width."""

    picture: bytes
    kind: str
    spots: list[Spot]
    diameter: float


def hover_map(placement: Placement, impacts: xr.Dataset, say: Wording) -> HoverMap:
    """Where buses overlap, the monitors and the worst attack are on top."""
    ax, places = draw_map(impacts)
    kind = "svg" if len(places) <= MAX_VECTOR_BUSES else "png"
    image = picture(ax, kind)  # only this settles the layout
    shares = (ax.transData + ax.figure.transFigure.inverted()).transform(np.c_[places.real, places.imag])
    kv, impact = levels(placement._question.grid), impacts["impact"].values
    spots = []
    for i, (label, position) in enumerate(say.positions.items()):
        facts = [f"{trimmed(kv[position], 4)} kV" if kv[position] > 0 else "", role(placement, label, say)]
        lines = [capital(say.buses([label])), ", ".join(filter(None, facts))]
        if not np.isnan(impact[i]):
            lines.append(f"Impact: {say.impact(impact[i])}")
        left, top = 100 * shares[i, 0], 100 * (1 - shares[i, 1])
        spots.append(Spot(round(left, 2), round(top, 2), "\n".join(filter(None, lines))))
    order = np.argsort(impacts["monitor"].values | impacts["attacked"].values, kind="stable")
    return HoverMap(image, kind, [spots[i] for i in order], round(float(np.clip(18 / len(spots) ** 0.5, 0.6, 2.6)), 2))

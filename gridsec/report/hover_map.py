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
    """Where a bus is in the wide picture and in the narrow one, in percent from the left and the top; and its text."""

    wide: tuple[float, float]
    narrow: tuple[float, float]
    text: str


class HoverMap(NamedTuple):
    """Pictures of the kind ``"svg"`` or ``"png"``, and their spots, whose diameter is a percentage of the width."""

    wide: bytes
    narrow: bytes
    """For a phone."""
    kind: str
    spots: list[Spot]
    diameter: float


def hover_map(placement: Placement, impacts: xr.Dataset, say: Wording) -> HoverMap:
    """Where buses overlap, the monitors and the worst attack are on top."""
    kind = "svg" if impacts.sizes["bus"] <= MAX_VECTOR_BUSES else "png"
    (wide, on_wide), (narrow, on_narrow) = (_drawn(impacts, kind, narrow=each) for each in (False, True))
    kv, impact = levels(placement._question.grid), impacts["impact"].values
    spots = []
    for i, (label, position) in enumerate(say.positions.items()):
        facts = [f"{trimmed(kv[position], 4)} kV" if kv[position] > 0 else "", role(placement, label, say)]
        lines = [capital(say.buses([label])), ", ".join(filter(None, facts))]
        if not np.isnan(impact[i]):
            lines.append(f"Impact: {say.impact(impact[i])}")
        spots.append(Spot(on_wide[i], on_narrow[i], "\n".join(filter(None, lines))))
    order = np.argsort(impacts["monitor"].values | impacts["attacked"].values, kind="stable")
    diameter = round(float(np.clip(18 / len(spots) ** 0.5, 0.6, 2.6)), 2)
    return HoverMap(wide, narrow, kind, [spots[i] for i in order], diameter)


def _drawn(impacts: xr.Dataset, kind: str, *, narrow: bool) -> tuple[bytes, list[tuple[float, float]]]:
    ax, places = draw_map(impacts, narrow=narrow)
    image = picture(ax, kind)  # only this settles the layout
    shares = (ax.transData + ax.figure.transFigure.inverted()).transform(np.c_[places.real, places.imag])
    return image, [(round(100 * x, 2), round(100 * (1 - y), 2)) for x, y in shares.tolist()]

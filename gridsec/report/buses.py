"""The report's table of buses.

The map as a picture, with a spot over each bus that names it under the pointer.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.buses import Buses
from gridsec.placement.answer import Solved
from gridsec.plots.grid_map import draw_map
from gridsec.plots.style import picture
from gridsec.report.wording import Wording, capital
from gridsec.text.figures import figure, headed, trimmed
from gridsec.text.tables import Column, Table, filled, impact_cells, oscillation_columns, words


def bus_table(placement: Solved, impacts: xr.Dataset, say: Wording) -> Table:
    """Every bus: the monitors and the worst attack first, then by the impact of an attack there."""
    grid, buses = placement.problem.grid, placement.problem.buses
    labels, impact = buses.labels_at(buses.visible), impacts["impact"].values
    roles = [role(placement, label, say) for label in labels]
    if "circuit" in impacts:
        impacts = impacts.assign(circuit=("bus", say.circuits(impacts["circuit"].values)))
    columns = [
        words("Bus", labels),
        words("Name", say.names(labels)),
        words("Role", roles),
        Column("kV", [trimmed(kv, 4) for kv in levels(grid)[buses.visible]]),
        _amounts(headed("Load", grid["load"]), grid["load"].values[buses.visible]),
        _amounts("Machines (MVA)", _ratings(grid, buses)[buses.visible]),
        Column(headed("Impact of an attack here", impacts["impact"]), impact_cells(impacts, 3)),
        *oscillation_columns(impacts),
    ]
    order = np.lexsort((-np.nan_to_num(impact, nan=-1.0), [not each for each in roles]))
    return Table("buses", filled(column._replace(cells=[column.cells[i] for i in order]) for column in columns))


def role(placement: Solved, label: object, say: Wording) -> str:
    """What the bus is to the placement, if anything."""
    roles = {
        f"{'installed ' * (label in placement.answer.installed)}{say.monitor}": placement.answer.buses,
        "lost in the worst case": placement.answer.worst_lost,
        f"worst {'source' if say.pmu else 'attack'}": placement.answer.worst_attack,
    }
    return ", ".join(name for name, members in roles.items() if label in members)


def levels(grid: xr.Dataset) -> np.ndarray:
    """Each bus's kV, or NaN."""
    return grid["vn_kv"].values if "vn_kv" in grid else np.full(grid.sizes["bus"], np.nan)


def _ratings(grid: xr.Dataset, buses: Buses) -> np.ndarray:
    if "sn_mva" not in grid:
        return np.zeros(len(buses.labels))
    return np.bincount(buses.positions_in("machine_bus"), grid["sn_mva"].values, minlength=len(buses.labels))


def _amounts(heading: str, values: np.ndarray) -> Column:
    return Column(heading, [figure(value) if value else "" for value in values])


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


def hover_map(placement: Solved, impacts: xr.Dataset, say: Wording) -> HoverMap:
    """Where buses overlap, the monitors and the worst attack are on top."""
    kind = "svg" if impacts.sizes["bus"] <= MAX_VECTOR_BUSES else "png"
    (wide, on_wide), (narrow, on_narrow) = (_drawn(impacts, kind, narrow=each) for each in (False, True))
    kv, impact = levels(placement.problem.grid), impacts["impact"].values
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

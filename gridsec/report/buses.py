"""Every bus on the page: as a row of a table, and as a spot on the map that names it under the pointer."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.placement.answer import Solved
from gridsec.plots.grid_map import draw_map
from gridsec.plots.style import picture
from gridsec.problem.problem import Problem
from gridsec.report.charts import PHONE_INCHES
from gridsec.report.wording import Wording
from gridsec.text.columns import Column, Table, filled, words
from gridsec.text.figures import figure, headed, trimmed
from gridsec.text.tables import attack_columns
from gridsec.text.unseen import unseen_notes
from gridsec.text.wording import capital

MAX_VECTOR_BUSES = 1000
"""The map of a larger grid is a bitmap, which a browser draws faster."""

SIDE_COLUMNS = ("kV", "Load", "Machines")
"""How the headings start of the columns that a phone leaves out, so that the impact is in view."""

Place = tuple[float, float]
"""A place in a picture, in percent from the left and from the top."""


class Spot(NamedTuple):
    """Where a bus is in the wide picture and in the narrow one, and what the pointer shows there."""

    wide: Place
    narrow: Place
    text: str


class HoverMap(NamedTuple):
    """The map as a wide picture and as a narrow one for a phone, with a spot over each bus."""

    wide: bytes
    narrow: bytes
    kind: str
    """The pictures' format: ``"svg"`` or ``"png"``."""
    spots: list[Spot]
    diameter: float
    """A spot's size, in percent of the width."""


def bus_table(solved: Solved, impacts: xr.Dataset, say: Wording) -> Table:
    """Return every bus: the monitors and the worst attack first, and then by the impact of an attack there."""
    problem = solved.problem
    load = problem.grid["load"]
    visible = problem.buses.visible
    labels = problem.buses.labels_at(visible)
    roles = [_role(solved, label, say) for label in labels]
    if "circuit" in impacts:
        impacts = impacts.assign(circuit=("bus", say.circuits(impacts["circuit"].values)))
    columns = [
        words("Bus", labels),
        words("Name", say.names(labels)),
        words("Role", roles),
        Column("kV", [trimmed(kv, 4) for kv in _voltage_levels(problem)[visible]]),
        _blank_at_zero(headed("Load", load), load.values[visible]),
        _blank_at_zero("Machines (MVA)", _machine_ratings(problem)[visible]),
        *attack_columns(impacts, "Impact of an attack here", 3),
    ]
    has_no_role = [not role for role in roles]
    order = np.lexsort((-np.nan_to_num(impacts["impact"].values, nan=-1.0), has_no_role))
    in_order = [column._replace(cells=[column.cells[row] for row in order]) for column in columns]
    return Table("buses", filled(in_order), notes=unseen_notes(impacts, in_order))


def _role(solved: Solved, label: Hashable, say: Wording) -> str:
    """Return what a bus is to the placement, or an empty text."""
    answer = solved.answer
    roles = []
    if label in answer.buses:
        roles.append(f"installed {say.monitor}" if label in answer.installed else say.monitor)
    if label in answer.worst_lost:
        roles.append("lost in the worst case")
    if label in answer.worst_attack:
        roles.append(f"worst {say.threat.attack}")
    return ", ".join(roles)


def _voltage_levels(problem: Problem) -> np.ndarray:
    """Return each bus's kV, which is NaN on a graph."""
    grid = problem.grid
    return grid["vn_kv"].values if "vn_kv" in grid else np.full(grid.sizes["bus"], np.nan)


def _machine_ratings(problem: Problem) -> np.ndarray:
    """Return the MVA of all the machines at each bus."""
    n_buses = len(problem.buses.labels)
    if "sn_mva" not in problem.grid:
        return np.zeros(n_buses)
    return np.bincount(problem.buses.positions_in("machine_bus"), problem.grid["sn_mva"].values, minlength=n_buses)


def _blank_at_zero(heading: str, values: np.ndarray) -> Column:
    return Column(heading, [figure(value) if value else "" for value in values])


def hover_map(solved: Solved, impacts: xr.Dataset, say: Wording) -> HoverMap:
    """Return the map with its spots. Where those overlap, the monitors and the worst attack are on top."""
    kind = "svg" if impacts.sizes["bus"] <= MAX_VECTOR_BUSES else "png"
    wide, on_wide = _picture_and_places(impacts, kind, narrow=False)
    narrow, on_narrow = _picture_and_places(impacts, kind, narrow=True)
    kv = _voltage_levels(solved.problem)
    impact = impacts["impact"].values
    spots = {}
    for row, (label, position) in enumerate(say.positions.items()):
        if np.isnan(on_wide[row][0]):  # it lies beyond the area's ties
            continue
        level = f"{trimmed(kv[position], 4)} kV" if kv[position] > 0 else ""
        lines = [
            capital(say.buses([label])),
            ", ".join(filter(None, [level, _role(solved, label, say)])),
            "" if np.isnan(impact[row]) else f"Impact: {say.impact(impact[row])}",
        ]
        spots[row] = Spot(on_wide[row], on_narrow[row], "\n".join(filter(None, lines)))
    marked_last = np.argsort(impacts["monitor"].values | impacts["attacked"].values, kind="stable")
    diameter = round(float(np.clip(18 / len(spots) ** 0.5, 0.6, 2.6)), 2)  # it shrinks as the dots do
    return HoverMap(wide, narrow, kind, [spots[row] for row in marked_last if row in spots], diameter)


def _picture_and_places(impacts: xr.Dataset, kind: str, *, narrow: bool) -> tuple[bytes, list[Place]]:
    ax, places = draw_map(impacts, title=not narrow, explain_labels=False, inches=PHONE_INCHES if narrow else None)
    image = picture(ax, kind)  # only this settles the layout
    to_figure = ax.transData + ax.figure.transFigure.inverted()
    shares = to_figure.transform(np.c_[places.real, places.imag])
    return image, [(round(100 * x, 2), round(100 * (1 - y), 2)) for x, y in shares.tolist()]

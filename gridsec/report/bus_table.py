"""The report's table of buses."""

import numpy as np
import xarray as xr

from gridsec.grid.labels import Buses
from gridsec.placement.result import Placement
from gridsec.plots.style import headed
from gridsec.report.blind_spot_table import impact_cells, oscillation_columns
from gridsec.report.columns import Column, Table, figure, filled, words


def bus_table(placement: Placement, impacts: xr.Dataset) -> Table:
    """Every bus: the monitors and the worst attack first, then by the impact of an attack there."""
    grid, buses = placement._question.grid, placement._question.buses
    labels, impact = buses.labels_at(buses.visible), impacts["impact"].values
    roles = [_role(placement, label) for label in labels]
    columns = [
        words("Bus", labels),
        words("Name", (buses.names[bus] for bus in buses.visible)),
        words("Role", roles),
        _amounts(headed("Load", grid["load"]), grid["load"].values[buses.visible]),
        _amounts("Machines (MVA)", _ratings(grid, buses)[buses.visible]),
        Column(headed("Impact of an attack here", impacts["impact"]), impact_cells(impacts, 3)),
        *oscillation_columns(impacts),
    ]
    order = np.lexsort((-np.nan_to_num(impact, nan=-1.0), [not role for role in roles]))
    return Table("buses", filled(column._replace(cells=[column.cells[i] for i in order]) for column in columns))


def _role(placement: Placement, label: object) -> str:
    roles = {
        "installed monitor" if label in placement.installed else "monitor": placement.buses,
        "lost in the worst case": placement.worst_lost,
        "worst attack": placement.worst_attack,
    }
    return ", ".join(role for role, members in roles.items() if label in members)


def _ratings(grid: xr.Dataset, buses: Buses) -> np.ndarray:
    if "sn_mva" not in grid:
        return np.zeros(len(buses.labels))
    return np.bincount(buses.positions_in("machine_bus"), grid["sn_mva"].values, minlength=len(buses.labels))


def _amounts(heading: str, values: np.ndarray) -> Column:
    return Column(heading, [figure(value, 3) if value else "" for value in values])

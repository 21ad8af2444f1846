"""The report's table of buses."""

import numpy as np
import xarray as xr

from gridsec.grid.labels import Buses
from gridsec.placement.result import Placement
from gridsec.plots.figures import figure, trimmed
from gridsec.plots.style import headed
from gridsec.report.blind_spot_table import impact_cells, oscillation_columns
from gridsec.report.columns import Column, Table, filled, words
from gridsec.report.wording import Wording


def bus_table(placement: Placement, impacts: xr.Dataset, say: Wording) -> Table:
    """Every bus: the monitors and the worst attack first, then by the impact of an attack there."""
    grid, buses = placement._question.grid, placement._question.buses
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


def role(placement: Placement, label: object, say: Wording) -> str:
    """What the bus is to the placement, if anything."""
    roles = {
        f"{'installed ' * (label in placement.installed)}{say.monitor}": placement.buses,
        "lost in the worst case": placement.worst_lost,
        f"worst {'source' if say.pmu else 'attack'}": placement.worst_attack,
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

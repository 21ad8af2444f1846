"""A table of values for each bus, for the user to fill in."""

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.grid.labels import Buses
from gridsec.grid.schema import is_physical

_TO_FILL = ("candidate", "installed", "attackable", "cost", "exposure", "weight", "threshold")
_PMU_ALARMS = ("alarm_mw", "alarm_mhz")


def bus_table(grid: xr.Dataset) -> pd.DataFrame:
    """One row for each bus, which tells it by label, name, voltage and load. Left empty, the rest changes nothing."""
    buses = Buses(grid)
    rows = buses.visible
    labels = [label if isinstance(label, int) else str(label) for label in buses.labels_at(rows)]
    table = pd.DataFrame({"bus_label": labels, "bus_name": [buses.names[i] for i in rows]})
    if "vn_kv" in grid:
        table["vn_kv"] = grid["vn_kv"].values[rows]
    if is_physical(grid):
        table["load_mw"] = grid["load"].values[rows].round(6)
    return table.assign(**dict.fromkeys(_TO_FILL + _PMU_ALARMS * is_physical(grid), np.nan))

"""The machine table of a case with its assumed values, for the user to correct.

A table of values for each bus, for the user to fill in.
"""

import os
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

from gridsec.adapters.load import read_grid
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.check import check_grid
from gridsec.grid.schema import MACHINE_COLUMNS, is_physical
from gridsec.runtime.settings import with_default_float_errors


@with_default_float_errors
def machine_table(
    network: Any, *, machines: Any = None, boundary: str | os.PathLike[str] | None = None
) -> pd.DataFrame:
    """The machine data in use, one row for each machine or gen, to be corrected and passed back as ``machines``.

    The column ``assumed`` names the values that are only typical ones. Unchanged, the table gives the same grid.
    ``assumed_sn_mva`` repeats an assumed rating, so that a corrected one can be told from it once the net has changed.
    For a CGMES or UCTE file, ``file_identifier`` finds the unit in any file of the same grid.

    Parameters
    ----------
    network
        A pandapower net, a grid, or the name of a file or a bundled case.
    machines, boundary
        As in :func:`load`. With a ``.dyr`` file as ``machines``, the table holds that file's values.
    """
    grid = _grid_of(network, machines, boundary)
    if "unit_element" not in grid:
        raise GridsecError(
            "this is a finished grid that lists no units, as it comes from a graph or was saved by gridsec 0.1.0; "
            "give the net, file or case that it was made from"
        )
    n_others = grid.sizes["unit"] - grid.sizes["machine"]
    of_others = {"h_s": 0.0, "damping_pu": 0.0}
    flags = np.column_stack([grid[f"{column}_assumed"].values for column in MACHINE_COLUMNS])
    assumed = [" ".join(column for column, flag in zip(MACHINE_COLUMNS, row, strict=True) if flag) for row in flags]
    values = {
        column: np.pad(grid[column].values, (0, n_others), constant_values=of_others.get(column, np.nan))
        for column in MACHINE_COLUMNS
    }
    table = pd.DataFrame(
        {
            "bus": grid["unit_bus"].values.tolist(),
            **values,
            "element": grid["unit_element"].values.tolist(),
            "bus_name": grid["unit_bus_name"].values.tolist(),
            "assumed": assumed + [""] * n_others,
            "assumed_sn_mva": np.where(
                np.pad(flags[:, MACHINE_COLUMNS.index("sn_mva")], (0, n_others)), values["sn_mva"], np.nan
            ),
        },
    )
    if "gen_identifier" in grid:
        elements = [f"gen {index}" for index in grid["gen_index"].values]
        table["file_identifier"] = table["element"].map(
            dict(zip(elements, grid["gen_identifier"].values.tolist(), strict=True))
        )
    return table


def _grid_of(network: Any, machines: Any, boundary: str | os.PathLike[str] | None) -> xr.Dataset:
    """With no check of its stability, as the table is the way to correct an unstable grid."""
    if isinstance(network, str | os.PathLike):
        return read_grid(network, machines=machines, boundary=boundary, solve=False)
    if isinstance(network, nx.Graph):
        raise GridsecError("a graph has no machines; set inertia, damping and transient_reactance on its nodes")
    if boundary is not None:
        raise GridsecError("only a CGMES model has a boundary set; leave boundary out")
    if not isinstance(network, xr.Dataset):
        from gridsec.adapters.net.convert import net_to_grid

        return net_to_grid(network, machines=machines, solve=False)
    if machines is not None:
        raise GridsecError("network is a finished grid, whose machines are fixed; give machines with its source")
    check_grid(network)
    return network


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

"""What lets a planner recognise the grid on a map: its voltage levels, transformers and plants."""

from typing import Any

import numpy as np
import xarray as xr

from gridsec.grid.schema import is_physical


def grid_features(grid: xr.Dataset) -> dict[str, Any]:
    """By position, for JSON. A graph has none of them."""
    if not is_physical(grid):
        return {}
    plants = (grid["inertia"].values > 0) | (grid["generation"].values > 0) | grid["slack"].values.astype(bool)
    return {
        "kv": np.nan_to_num(grid["vn_kv"].values).tolist() if "vn_kv" in grid else [0.0] * grid.sizes["bus"],
        "plants": np.flatnonzero(plants).tolist(),
        "transformers": [i for i, table in enumerate(grid["branch_table"].values) if table.startswith("trafo")],
    }

"""The pandas Series that is indexed by loads, gens or lines, and whose index would pass for buses."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gridsec.grid.labels import Buses

_ELEMENT_COLUMN = re.compile(
    r"(min|max)_[pqe]_\w+|sn_mva|scaling|const_\w+|length_km|\w+_per_km|\w*i_\w*ka|\w*loading_percent|parallel|df"
    r"|[pq]_(from|to|hv|mv|lv)_\w+|[pq]l_\w+|vn_[hml]v_kv|vkr?_\w*percent|tap_\w+|slack_weight|s_sc_\w+"
    r"|h_s|xd\w*_pu|damping_pu|(\w+_)?bus"
)
"""pandapower's columns that no table of buses has."""

_SHARED_COLUMNS = ("p_mw", "q_mvar", "vm_pu", "va_degree")
"""Those of loads and gens that ``res_bus`` has too."""

_BUS_COLUMNS = ("vn_kv", "min_vm_pu", "max_vm_pu")


def doubt_about(name: str, value: Any, buses: Buses) -> str:
    """Why a Series may not be indexed by bus, and what to do; or nothing.

    pandapower does not name the index of its tables, so the signs are the column's name and the rows that it has.
    """
    if not isinstance(value, pd.Series) or value.empty or value.index.dtype.kind not in "iu":
        return ""
    if re.search("bus|label|name|node", str(value.index.name or ""), re.IGNORECASE) or value.name in _BUS_COLUMNS:
        return ""
    nodes = [buses.directory.nodes.get(label, -1) for label in value.index]
    whole = set(nodes) == set(buses.visible.tolist())
    if _ELEMENT_COLUMN.fullmatch(str(value.name)) or (value.name in _SHARED_COLUMNS and not whole):
        sign = f"the column {value.name!r}, with {len(value):,} rows"
    elif not whole and value.index.tolist() == list(range(len(value))):
        sign = f"numbered from 0 to {len(value) - 1:,}"
    elif whole and _is_load_in_another_order(value, buses.load[nodes]):
        sign = "the buses' loads in another order"
    else:
        return ""
    return (
        f"{name} is a Series whose index is taken for buses, but it seems to be that of loads, gens or lines: it is "
        f"{sign}, and the grid has {len(buses.visible):,} buses. Index it by bus, as in "
        "net.load.groupby('bus').p_mw.sum(), or confirm its index with .rename_axis('bus')."
    )


def _is_load_in_another_order(value: pd.Series, load: np.ndarray) -> bool:
    """With one load at every bus, only the values tell."""
    if value.dtype.kind not in "fiu":
        return False
    given = value.to_numpy(dtype=float, na_value=np.nan)
    return bool(np.allclose(np.sort(given), np.sort(load)) and not np.allclose(given, load))

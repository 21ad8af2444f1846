"""Checks of the user's arguments, each with a message that names the argument: numbers, and mappings from bus."""

import re
from collections.abc import Mapping
from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses, plain
from gridsec.grid.naming import SETS

LARGEST = 1e60
"""Numbers past this, or below its inverse, overflow once they are multiplied and squared."""


def number(name: str, value: Any, *, zero: bool = False, infinite: bool = False, part: str = "") -> float:
    """Return an argument as a finite number above 0. ``zero`` and ``infinite`` allow those values too.

    If the number is only a part of the argument, ``part`` is what a message calls it.
    """
    shown = part or name
    if isinstance(value, xr.DataArray | np.ndarray) and value.ndim == 0:
        value = value.item()
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if infinite and is_real and value == np.inf:
        return np.inf
    if not (is_real and abs(value) < np.inf and (value > 0 or (zero and value == 0))):
        kind = "number" if infinite else "finite number"
        size = "of 0 or more" if zero else "above 0"
        raise GridsecError(f"{shown} must be a {kind} {size}, not {plain(value)!r}", keywords=[name])
    if value and not 1 / LARGEST < value < LARGEST:
        message = f"{shown} must lie between {1 / LARGEST:g} and {LARGEST:g}; use other units"
        raise GridsecError(message, keywords=[name])
    return float(value)


def time_limit(value: Any) -> float | None:
    """Return the argument ``time_limit`` as seconds, or None for no limit."""
    return None if value is None else number("time_limit", value)


def count(name: str, value: Any, *, least: int = 1) -> int:
    """Return an argument as a whole number of at least ``least``."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and isfinite(value) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise GridsecError(f"{name} must be a whole number of {least} or more, not {plain(value)!r}", keywords=[name])
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return an argument that is True or False, and refuse anything that merely counts as one."""
    if not isinstance(value, bool | np.bool_):
        raise GridsecError(f"{name} must be True or False, not {value!r}", keywords=[name])
    return bool(value)


def is_mapping(value: Any) -> bool:
    """Return whether the value maps buses to numbers, as a dict, a pandas Series or a DataArray does."""
    is_series = hasattr(value, "items") and np.ndim(value) == 1
    return isinstance(value, Mapping) or is_series or _is_array(value)


def keys_of(mapping: Any) -> list[Any]:
    """Return the buses, levels and groups to which a dict, a pandas Series or a DataArray gives a number."""
    return [key for key, _ in (mapping.to_series() if _is_array(mapping) else mapping).items()]


def is_sequence(value: Any) -> bool:
    """Return whether the value is a list, a tuple or an array, and so not a text or a mapping."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_array(value: Any) -> bool:
    return isinstance(value, xr.DataArray) and value.ndim == 1


def per_bus(name: str, value: Any, buses: Buses, *, zero: bool, infinite: bool = False) -> np.ndarray:
    """Return a mapping from bus to number as an array over the grid's buses, with NaN where it gives none.

    A key may be a voltage level or a group, whose value holds at those of its buses that have none of their own.
    """
    if not is_mapping(value):
        message = f"{name} must be a mapping from bus to number, such as a dict, not {value!r}"
        raise GridsecError(message, keywords=[name])
    if _is_array(value):
        value = _series_over_buses(name, value)
    index_name = getattr(getattr(value, "index", None), "name", None)
    if index_name == name:
        raise GridsecError(f"{name} is indexed by {name!r}, not by bus; to try several values, make one call for each")
    pairs = list(value.items())
    doubt = _doubt_about_index(name, value, buses)
    try:
        found = buses.find((key for key, _ in pairs), name)
    except GridsecError as error:
        if not doubt:
            raise
        raise GridsecError(f"{error}\n{doubt}", keywords=error.keywords, cause=error.cause) from None
    if doubt:
        warn(doubt)
    buses.check_name_column(index_name, found, name)

    of_buses = np.full(len(buses.labels), np.nan)
    of_levels = np.full(len(buses.labels), np.nan)
    earlier_keys: dict[tuple[bool, int], Any] = {}
    for (key, kind, positions), (_, entry) in zip(found, pairs, strict=True):
        is_level = kind in SETS
        part = f"{name} of {key}" if is_level else f"{name} of bus {key}"
        entry = number(name, entry, zero=zero, infinite=infinite, part=part)
        values = of_levels if is_level else of_buses
        for position in positions:
            if (is_level, position) in earlier_keys:
                _check_repeat(name, earlier_keys[is_level, position], key, is_level, agree=values[position] == entry)
            values[position] = entry
            earlier_keys[is_level, position] = key
    return np.where(np.isnan(of_buses), of_levels, of_buses)


def _series_over_buses(name: str, array: xr.DataArray) -> pd.Series:
    """Return a DataArray as a pandas Series, once it is sure that its labels are buses."""
    dimension = array.dims[0]
    if dimension != "bus":
        raise GridsecError(
            f"{name} runs over the dimension {dimension!r}, not 'bus'. For a value at each bus, rename that dimension "
            "to 'bus'; to try several values, make one call for each"
        )
    return array.to_series()


def _check_repeat(name: str, first: Any, second: Any, are_levels: bool, *, agree: bool) -> None:
    """Refuse two keys that give one bus different values, and warn of a key that is simply repeated."""
    if first == second:
        message = f"{name} has several values for bus {first}, which are not added up; give one, as groupby('bus') does"
        if not agree:
            raise GridsecError(message)
        warn(message)
    elif not agree and are_levels:
        raise GridsecError(f"{name} gives {first!r} and {second!r} different values, but they share buses; part them")
    elif not agree:
        raise GridsecError(f"{name} gives buses {first} and {second} different values, but they are one node; give one")


_ELEMENT_COLUMN = re.compile(
    r"(min|max)_[pqe]_\w+|sn_mva|scaling|const_\w+|length_km|\w+_per_km|\w*i_\w*ka|\w*loading_percent|parallel|df"
    r"|[pq]_(from|to|hv|mv|lv)_\w+|[pq]l_\w+|vn_[hml]v_kv|vkr?_\w*percent|tap_\w+|slack_weight|s_sc_\w+"
    r"|h_s|xd\w*_pu|damping_pu|(\w+_)?bus"
)
"""pandapower's columns that no table of buses has."""

_SHARED_COLUMNS = ("p_mw", "q_mvar", "vm_pu", "va_degree")
"""The columns of loads and gens that ``res_bus`` has too."""

_BUS_COLUMNS = ("vn_kv", "min_vm_pu", "max_vm_pu")


def _doubt_about_index(name: str, value: Any, buses: Buses) -> str:
    """Return why a Series seems to be indexed by loads, gens or lines rather than by buses, or nothing.

    pandapower does not name the index of its tables, so the signs are the column's name and the rows that it has.
    """
    if not isinstance(value, pd.Series) or value.empty or value.index.dtype.kind not in "iu":
        return ""
    if re.search("bus|label|name|node", str(value.index.name or ""), re.IGNORECASE) or value.name in _BUS_COLUMNS:
        return ""
    nodes = [buses.directory.nodes.get(label, -1) for label in value.index]
    has_every_bus = set(nodes) == set(buses.visible.tolist())
    if _ELEMENT_COLUMN.fullmatch(str(value.name)) or (value.name in _SHARED_COLUMNS and not has_every_bus):
        sign = f"the column {value.name!r}, with {len(value):,} rows"
    elif not has_every_bus and value.index.tolist() == list(range(len(value))):
        sign = f"numbered from 0 to {len(value) - 1:,}"
    elif has_every_bus and _is_load_in_another_order(value, buses.load[nodes]):
        sign = "the buses' loads in another order"
    else:
        return ""
    return (
        f"{name} is a Series whose index is taken for buses, but it seems to be that of loads, gens or lines: it is "
        f"{sign}, and the grid has {len(buses.visible):,} buses. Index it by bus, as in "
        "net.load.groupby('bus').p_mw.sum(), or confirm its index with .rename_axis('bus')."
    )


def _is_load_in_another_order(value: pd.Series, load: np.ndarray) -> bool:
    """With one load at every bus, only the values show that a Series is indexed by load."""
    if value.dtype.kind not in "fiu":
        return False
    given = value.to_numpy(dtype=float, na_value=np.nan)
    return bool(np.allclose(np.sort(given), np.sort(load)) and not np.allclose(given, load))

"""Checks of plain arguments, each with a message that names the argument."""

from collections.abc import Mapping
from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.labels import Buses, plain

LARGEST = 1e60
"""Numbers past this, or below its inverse, overflow once they are multiplied and squared."""


def number(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """A number above 0, or from 0 on. It must be finite, unless ``infinite`` is allowed."""
    if isinstance(value, xr.DataArray | np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, Real) and not isinstance(value, bool)
    if infinite and real and value == np.inf:
        return np.inf
    if not (real and abs(value) < np.inf and (value > 0 or (zero and value == 0))):
        kind = f"{'finite ' * (not infinite)}number {'of 0 or more' if zero else 'above 0'}"
        raise GridsecError(f"{name} must be a {kind}, not {plain(value)!r}")
    if value and not 1 / LARGEST < value < LARGEST:
        raise GridsecError(f"{name} must lie between {1 / LARGEST:g} and {LARGEST:g}; use other units")
    return float(value)


def count(name: str, value: Any, *, least: int = 1) -> int:
    """A whole number of at least ``least``."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and isfinite(value) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise GridsecError(f"{name} must be a whole number of {least} or more, not {plain(value)!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely counts as one."""
    if not isinstance(value, bool | np.bool_):
        raise GridsecError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def is_mapping(value: Any) -> bool:
    """Whether the value maps buses to numbers, as a dict, a pandas Series or a DataArray does."""
    return isinstance(value, Mapping) or (hasattr(value, "items") and np.ndim(value) == 1) or _is_array(value)


def _is_array(value: Any) -> bool:
    return isinstance(value, xr.DataArray) and value.ndim == 1


def per_bus(name: str, value: Any, buses: Buses, *, zero: bool, infinite: bool = False) -> np.ndarray:
    """A mapping from bus to number as an array over the grid's buses, with NaN where it gives none."""
    if not is_mapping(value):
        raise GridsecError(f"{name} must be a mapping from bus to number, such as a dict, not {value!r}")
    result = np.full(len(buses.labels), np.nan)
    named: dict[int, Any] = {}
    for label, entry in (value.to_series() if _is_array(value) else value).items():
        position = buses.position(label, name)
        entry = number(f"{name} of bus {label}", entry, zero=zero, infinite=infinite)
        if position in named and result[position] != entry:
            raise GridsecError(
                f"{name} gives buses {named[position]} and {label} different values, but they are one node; give one"
            )
        result[position], named[position] = entry, label
    return result

"""Values as results show and store them."""

import json
from typing import Any

import numpy as np

from gridsec.grid.labels import Buses


def as_json(value: Any) -> str:
    """JSON text, as a netCDF attribute holds no list or mapping."""
    return json.dumps(value, ensure_ascii=False, default=str)


def with_unit(value: float, unit: str) -> str:
    """An impact as it is shown."""
    return "infinite" if value == np.inf else f"{value:.6g} {unit}".strip()


def three_digits(value: float) -> str:
    """A figure that is only a guide, with no exponent at an everyday size."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e12 else f"{rounded:g}"


def by_bus(values: np.ndarray, buses: Buses) -> float | str:
    """An attribute: the one value of all buses, or JSON pairs of a label and a value."""
    values = values[buses.visible]
    if np.all(values == values[0]):
        return float(values[0])
    return as_json(list(zip(buses.labels_at(buses.visible), values.tolist(), strict=True)))


def span(values: np.ndarray, buses: Buses, unit: str = "") -> str:
    """The one value of all buses, or their range."""
    low, high = values[buses.visible].min(), values[buses.visible].max()
    return with_unit(high, unit) if low == high else f"{low:.6g} to {with_unit(high, unit)}, depending on the bus"

"""The keywords ``exposure``, ``weight`` and ``attackable``, as arrays over the buses."""

from typing import Any

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.labels import Buses, plain
from gridsec.question.arguments import is_mapping, per_bus
from gridsec.question.scenario import Scenario

_DEFAULTS = {
    "exposure": ("a gain of 1", "put them out of the attacker's reach"),
    "weight": ("a weight of 1", "leave them out of the damage"),
}


def gains_of(scenario: Scenario, buses: Buses) -> np.ndarray | None:
    """None where each state's own loads set them."""
    return None if isinstance(scenario.exposure, str) else _ones_unless_given("exposure", scenario.exposure, buses)


def weights_of(scenario: Scenario, buses: Buses) -> np.ndarray:
    """NaN at hidden nodes."""
    weight = np.where(buses.hidden, np.nan, _ones_unless_given("weight", scenario.weight, buses))
    if not np.nansum(weight):
        raise GridsecError("weight is 0 at every bus, so nothing counts as damage; give some bus a weight")
    return weight


def attackable_of(scenario: Scenario, buses: Buses) -> np.ndarray:
    """Their positions, in rising order."""
    if scenario.attackable is None:
        return buses.visible
    if not (positions := buses.positions(scenario.attackable, "attackable", distinct=False)):
        raise GridsecError("attackable is empty; name at least one bus")
    return np.sort(positions)


def exposure_by_load(grid: xr.Dataset) -> np.ndarray:
    """1 at the bus with the largest load."""
    load = np.where(grid["hidden"].values, 0, np.maximum(grid["load"].values, 0))
    if not load.max() > 0:
        raise GridsecError("exposure='load' needs loads, and the grid has none; give a mapping from bus to gain")
    return load / load.max()


def _ones_unless_given(name: str, value: Any, buses: Buses) -> np.ndarray:
    if value is None:
        return np.ones(len(buses.labels))
    return np.nan_to_num(per_bus(name, value, buses, zero=True), nan=1.0)


def left_at_one(scenario: Scenario, buses: Buses) -> tuple[str, ...]:
    """A sentence where ``exposure`` or ``weight`` leaves buses at 1, as one who lists the loaded ones may expect 0."""
    sentences = []
    for name, (default, purpose) in _DEFAULTS.items():
        if is_mapping(value := getattr(scenario, name)):
            pairs = (value.to_series() if isinstance(value, xr.DataArray) else value).items()
            named = [position for key, _ in pairs for position in buses.directory.one(plain(key), name).positions]
            if len(rest := np.setdiff1d(buses.visible, named)):
                sentences.append(
                    f"{name} has no value for {len(rest):,} of the {len(buses.visible):,} buses, which keep {default}: "
                    f"bus{'es' * (len(rest) > 1)} {buses.describe(rest, most=4)}. "
                    f"Give them 0 to {purpose}."
                )
    return tuple(sentences)

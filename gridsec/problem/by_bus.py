"""The keywords that say where an attack enters and where its damage counts, as arrays over the buses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses, plain
from gridsec.notes import Note
from gridsec.problem import arguments
from gridsec.problem.area import Area
from gridsec.problem.scenario import Scenario


def attackable_buses(scenario: Scenario, buses: Buses) -> np.ndarray:
    """Return the positions of the buses that can be attacked, in rising order."""
    if scenario.attackable is None:
        return buses.visible
    positions = buses.positions(scenario.attackable, "attackable", distinct=False)
    if not positions:
        raise GridsecError("attackable is empty; name at least one bus")
    return np.sort(positions)


def bus_weights(scenario: Scenario, buses: Buses) -> np.ndarray:
    """Return how much each bus counts in the damage. It is NaN at hidden nodes."""
    weight = np.where(buses.hidden, np.nan, ones_unless_given("weight", scenario.weight, buses))
    if not np.nansum(weight):
        raise GridsecError("weight is 0 at every bus, so nothing counts as damage; give some bus a weight")
    return weight


def ones_unless_given(name: str, value: Any, buses: Buses) -> np.ndarray:
    """Return a keyword that maps buses to numbers as an array, with 1 wherever it gives none."""
    if value is None:
        return np.ones(len(buses.labels))
    return np.nan_to_num(arguments.per_bus(name, value, buses, zero=True), nan=1.0)


def exposure_by_load(grid: xr.Dataset) -> np.ndarray:
    """Return each bus's load over the largest."""
    load = np.where(grid["hidden"].values, 0, np.maximum(grid["load"].values, 0))
    if not load.max() > 0:
        raise GridsecError("exposure='load' needs loads, and the grid has none; give a mapping from bus to gain")
    return load / load.max()


def buses_left_at_one(scenario: Scenario, buses: Buses, area: Area) -> Iterator[Note]:
    """Yield a notice where ``exposure`` or ``weight`` omits buses, as whoever lists the loaded ones may expect 0."""
    keywords = [
        ("exposure", "a gain of 1", "put them out of the attacker's reach"),
        ("weight", "a weight of 1", "leave them out of the damage"),
    ]
    for name, default, purpose in keywords:
        value = getattr(scenario, name)
        if not arguments.is_mapping(value):
            continue
        keys = arguments.keys_of(value)
        named = [position for key in keys for position in buses.directory.one(plain(key), name).positions]
        relevant = area.sites(buses) if name == "weight" else buses.visible
        omitted = np.setdiff1d(relevant, named)
        if len(omitted):
            yield Note(
                f"{name}_left_at_one",
                "{keyword} has no value for {count:,} of the {total:,} buses, which keep {default}: "
                "{count:bus|buses} {buses}.",
                advice="Give them 0 to {purpose}.",
                keyword=name,
                count=len(omitted),
                total=len(relevant),
                default=default,
                buses=buses.describe(omitted, most=4),
                purpose=purpose,
            )

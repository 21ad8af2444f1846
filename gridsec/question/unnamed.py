"""What becomes of the buses that ``exposure`` or ``weight`` does not name."""

import numpy as np
import xarray as xr

from gridsec.grid.labels import Buses, plain
from gridsec.question.arguments import is_mapping
from gridsec.question.scenario import Scenario

_DEFAULTS = {
    "exposure": ("a gain of 1", "put them out of the attacker's reach"),
    "weight": ("a weight of 1", "leave them out of the damage"),
}


def left_at_one(scenario: Scenario, buses: Buses) -> tuple[str, ...]:
    """A sentence for each of the two that leaves buses at 1, as someone who lists the loaded buses may expect 0."""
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

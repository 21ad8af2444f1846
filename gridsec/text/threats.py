"""The words that belong to each threat, for code that must show a result without knowing which sensor made it."""

from typing import NamedTuple

import xarray as xr

from gridsec.options import FORCED_OSCILLATION, STEALTHY_ATTACK


class Words(NamedTuple):
    """What things are called under one threat."""

    monitor: str
    attack: str


WORDS = {
    STEALTHY_ATTACK: Words(monitor="monitor", attack="attack"),
    FORCED_OSCILLATION: Words(monitor="PMU", attack="source"),
}


def threat_of(result: xr.Dataset) -> str:
    """Return the threat that a result is about."""
    if "threat" in result.attrs:
        return str(result.attrs["threat"])
    return FORCED_OSCILLATION if result.attrs.get("sensor") == "pmu" else STEALTHY_ATTACK  # format versions 1 and 2

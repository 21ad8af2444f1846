"""The bands of a forced oscillation, as a result stores them and in words."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gridsec.grid.schema import json_attr
from gridsec.text.wording import and_list


def bands_of(result: xr.Dataset) -> list[list[float]]:
    """Return the lowest and the highest frequency of each band. A result stores a single band without the list."""
    return np.reshape(json_attr(result, "band"), (-1, 2)).tolist()


def bands_in_words(bands: Sequence[Sequence[float]]) -> str:
    """Return where a source oscillates, such as ``between 0.1 and 2 Hz``."""
    if len(bands) == 1:
        return f"between {bands[0][0]:g} and {bands[0][1]:g} Hz"
    return f"in the bands {and_list([f'{low:g} to {high:g}' for low, high in bands])} Hz"

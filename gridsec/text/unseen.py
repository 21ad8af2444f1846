"""Impacts that are larger than the grid's whole load, as tables and charts show them.

A linear model gives such a figure where the PMUs are all but blind to some source. It is a true bound, but its size and
its ratio to another impact mean nothing. So a result keeps the number, and a reader gets a word.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from gridsec.text.columns import Column
from gridsec.text.figures import figure, three_digits
from gridsec.text.threats import UNSEEN, is_beyond_the_load, is_weighted


def are_unseen(result: xr.Dataset, impacts: Iterable[float]) -> np.ndarray:
    """Return whether each of a result's impacts is a swing larger than the whole load. A weighted one is no swing."""
    return np.array([is_beyond_the_load(result, impact) and not is_weighted(result) for impact in impacts], dtype=bool)


def impact_texts(result: xr.Dataset, impacts: np.ndarray, digits: int = 3) -> list[str]:
    """Return each impact as a figure, or as the word for one that is larger than the whole load."""
    marks = are_unseen(result, impacts)
    return [UNSEEN if is_unseen else figure(impact, digits) for impact, is_unseen in zip(impacts, marks, strict=True)]


def drawn_impacts(result: xr.Dataset, impacts: np.ndarray) -> np.ndarray:
    """Return impacts for a chart, where one above the whole load is off the scale like an infinite one."""
    return np.where(are_unseen(result, impacts), np.inf, impacts)


def unseen_legend(result: xr.Dataset) -> str:
    """Return what the word means, in the few words that a chart has room for."""
    return f"{UNSEEN}: above the whole load, {three_digits(result.attrs['total_load_mw'])} MW"


def unseen_notes(result: xr.Dataset, columns: Iterable[Column]) -> list[str]:
    """Return a sentence on what the word means, if a column of figures has it."""
    if not any(column.numeric and UNSEEN in column.cells for column in columns):
        return []
    load = three_digits(result.attrs["total_load_mw"])
    return [
        f'Where a figure is "{UNSEEN}", the PMUs cannot see some source: it, or the swing that it causes, can be '
        f"larger than the grid's whole load, {load} MW, and trigger no alarm."
    ]

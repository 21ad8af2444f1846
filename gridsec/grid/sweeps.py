"""The Dataset of a sweep: how the results of many runs become one, and how one run is taken out of it again.

A sweep has one dimension for each swept keyword, and the attributes that all its runs share. An attribute that differs
between the runs, such as a default that was assumed or a notice, becomes a variable, so that nothing is lost.
"""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

SWEPT = "swept"
"""The attribute that marks the coordinate of a swept keyword."""

WAS_ATTRIBUTE = "was_attribute"
"""The attribute that marks a variable which each run had as an attribute."""

_LABELS = ("bus_name", "description", "from_bus", "to_bus", "branch_name", "branch_table", "branch_index")
"""Variables that only say what a row is. Like coordinates, they stand once where all runs agree on them."""


def swept_keywords(result: xr.Dataset) -> list[str]:
    """Return the dimensions of a result that are swept keywords. Any other result than a sweep has none."""
    return [str(name) for name, coordinate in result.coords.items() if SWEPT in coordinate.attrs and coordinate.dims]


def unit_of_keyword(sweep: xr.Dataset, name: str) -> str | None:
    """Return the unit of a swept keyword such as ``attack_energy``, where the runs state one and agree on it."""
    return sweep.attrs.get(f"{name}_units")


def one_run(selection: xr.Dataset) -> xr.Dataset:
    """Return a sweep in which one value of every keyword is selected as the study's own result, with its attributes."""
    moved = [
        name
        for name, variable in selection.variables.items()
        if not variable.dims and (SWEPT in variable.attrs or WAS_ATTRIBUTE in variable.attrs)
    ]
    if not moved:
        return selection
    values = {name: selection[name].item() for name in moved}
    present = {name: value for name, value in values.items() if value != "" and not pd.isna(value)}
    run = selection.drop_vars(moved)
    run = run.rename({f"result_{name}": name for name in moved if f"result_{name}" in (*run.variables, *run.dims)})
    run.attrs = present | selection.attrs
    for name in list(run.data_vars):
        if f"{name}_units" in run.data_vars:
            run[name] = run[name].assign_attrs(units=run[f"{name}_units"].item())
            run = run.drop_vars(f"{name}_units")
    return _without_padding(run)


def _without_padding(run: xr.Dataset) -> xr.Dataset:
    """Drop the entries that only other runs have, such as a rule that this run left out."""
    for dim in list(run.dims):
        figures = [name for name, each in run.data_vars.items() if dim in each.dims and each.dtype.kind == "f"]
        if figures and dim != "bus":  # a bus has NaN where it cannot be attacked
            run = run.dropna(dim, how="all", subset=figures)
    return run


def combined(runs: Sequence[xr.Dataset], coordinates: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Return the runs as one Dataset. They come in the order of ``itertools.product`` over the coordinates."""
    dims = tuple(coordinates)
    shape = tuple(len(values) for values in coordinates.values())
    runs = [_making_room(run, dims) for run in runs]
    indexes = _united_indexes(runs)
    runs = [_padded(run, indexes) for run in runs]

    variables: dict[Hashable, xr.Variable] = {}
    for name in dict.fromkeys(name for run in runs for name in run.variables if name not in indexes):
        of_runs = [run.variables.get(name) for run in runs]
        first = next(each for each in of_runs if each is not None)
        is_label = name in _LABELS or name in runs[0].coords
        if is_label and all(each is not None and each.equals(first) for each in of_runs):
            variables[name] = first
            continue
        values = [np.full(first.shape, _blank(first.dtype)) if each is None else each.values for each in of_runs]
        attrs = _shared([each.attrs for each in of_runs if each is not None])
        variables[name] = xr.Variable((*dims, *first.dims), np.stack(values).reshape(*shape, *first.shape), attrs)
        if "units" in first.attrs and "units" not in attrs:
            units = ["" if each is None else each.attrs.get("units", "") for each in of_runs]
            variables[f"{name}_units"] = xr.Variable(dims, np.reshape(units, shape))

    shared = _shared([run.attrs for run in runs])
    for name in dict.fromkeys(name for run in runs for name in run.attrs):
        if name not in shared and name not in dims and name not in variables and name not in indexes:
            column = _attribute_column([run.attrs.get(name) for run in runs])
            variables[name] = xr.Variable(dims, column.reshape(shape), {WAS_ATTRIBUTE: 1})

    coords: dict[Hashable, Any] = {name: (name, values, {SWEPT: 1}) for name, values in coordinates.items()}
    coords |= {name: runs[0].variables[name] for name in indexes if name in runs[0].variables}
    labels = [name for name in runs[0].coords if name in variables]
    return xr.Dataset(variables, coords, shared).set_coords(labels)


def _making_room(run: xr.Dataset, keywords: Sequence[str]) -> xr.Dataset:
    """Put ``result_`` before each of a run's own dimensions and variables that has the name of a swept keyword."""
    taken = [name for name in keywords if name in run.variables or name in run.dims]
    return run.rename({name: f"result_{name}" for name in taken}) if taken else run


def _united_indexes(runs: Sequence[xr.Dataset]) -> dict[Hashable, pd.Index]:
    """Return all the entries that any run has along each dimension. Words keep their order, and numbers are sorted."""
    united: dict[Hashable, pd.Index] = {}
    for run in runs:
        for dim in run.dims:
            index = run.get_index(dim)
            if dim not in united:
                united[dim] = index
            elif not united[dim].equals(index):
                united[dim] = united[dim].union(index, sort=None if index.dtype.kind in "iuf" else False)
    return united


def _padded(run: xr.Dataset, indexes: Mapping[Hashable, pd.Index]) -> xr.Dataset:
    """Return a run with blanks at the entries that only other runs have."""
    lacking = {dim: indexes[dim] for dim in run.dims if not run.get_index(dim).equals(indexes[dim])}
    if not lacking:
        return run
    numbered = run.assign_coords({dim: run.get_index(dim) for dim in lacking if dim not in run.coords})
    blanks = {name: _blank(variable.dtype) for name, variable in run.variables.items()}
    return numbered.reindex(lacking, fill_value=blanks)


def _blank(dtype: np.dtype) -> Any:
    """Return what stands for a value that a run does not have."""
    if dtype.kind == "b":
        return False
    return "" if dtype.kind in "UO" else np.nan


def _shared(mappings: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    """Return the items that all the mappings have."""
    first, *others = mappings
    return {
        name: value
        for name, value in first.items()
        if all(name in other and np.array_equal(other[name], value) for other in others)
    }


def _attribute_column(values: Sequence[Any]) -> np.ndarray:
    """Return one attribute's value in each run, which is None where a run lacks it, as numbers or else as texts."""
    if all(value is None or isinstance(value, Real) for value in values):
        return np.array([np.nan if value is None else value for value in values])
    return np.array(["" if value is None else str(value) for value in values], dtype=object)

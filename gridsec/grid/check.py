"""Checks that a Dataset is a grid that makes sense, whoever made or edited it."""

import json
import math
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, check_choice, raise_problems
from gridsec.grid.buses import Buses
from gridsec.grid.schema import (
    DEVICE_VARIABLES,
    FILE_VARIABLES,
    GRID_VERSION,
    LOAD_MODELS,
    MODEL_VARIABLES,
    OPERATING_POINTS,
    OPTIONAL_VARIABLES,
    OWN_MODEL_VERSION,
    OWN_MODELS,
    POLE_VARIABLES,
    POWER_FLOW_VARIABLES,
    VARIABLES,
    Variable,
    has_own_model,
)
from gridsec.limits import MAX_BUSES
from gridsec.notes import listing


def check_size(n_buses: int, subject: str) -> None:
    """Refuse a grid past the limit on buses."""
    if n_buses > MAX_BUSES:
        raise GridsecError(
            f"{subject} has {n_buses:,} buses, and the limit is {MAX_BUSES:,}; "
            "study one region, or replace its outer parts by equivalents"
        )


def check_grid(grid: xr.Dataset, subject: str = "the grid") -> None:
    """Raise one error with all that is wrong with a grid."""
    _check_layout(grid, subject)
    try:
        buses = Buses(grid)
        ends = buses.ends
        json.loads(grid.attrs.get("assumptions", "[]"))
    except (ValueError, SyntaxError, TypeError) as error:
        raise GridsecError(f"{subject} has damaged labels or attributes; make it again from its source") from error
    check_size(len(buses.visible), subject)
    problems = []
    if not len(buses.visible):
        problems.append("it has no buses; add some")
    if len(set(buses.labels)) < len(buses.labels):
        problems.append("two buses have the same label; give each its own")
    for name in ("inertia", "damping", "transient_reactance"):
        values = grid[name].values
        for i in np.flatnonzero(~(np.isfinite(values) & (values >= 0))).tolist():
            problems.append(f"bus {buses.describe([i])} has {name} = {values[i]:g}; give a finite value of 0 or more")
    susceptance = grid["susceptance"].values
    for i in np.flatnonzero((ends < 0).any(axis=1)).tolist():
        problems.append(f"{describe_branch(grid, i)} ends at a bus that the grid lacks; remove it or add the bus")
    for i in np.flatnonzero(~np.isfinite(susceptance) | (susceptance == 0)).tolist():
        problems.append(
            f"{describe_branch(grid, i)} has a susceptance (weight) of {susceptance[i]:g}; "
            "give a finite value other than 0, or remove it"
        )
    if grid.attrs["operating_point"] == "power_flow":
        problems += [
            f"{name} is missing or not finite, but the power-flow model needs it; make the grid again from its source"
            for name in POWER_FLOW_VARIABLES
            if name not in grid or not np.isfinite(grid[name].values).all()
        ]
    problems += [f"{fault}; make the grid again from its source" for fault in _file_faults(grid, buses)]
    if has_own_model(grid):
        problems += [f"{fault}; make the grid again from its source" for fault in _model_faults(grid, buses)]
    raise_problems(subject, problems)


def _file_faults(grid: xr.Dataset, buses: Buses) -> Iterator[str]:
    """Yield what is wrong with the identifiers and rated voltages that a grid has from a CGMES or UCTE file."""
    if any(name in grid for name in FILE_VARIABLES) and grid.attrs["format_version"] < GRID_VERSION:
        yield f"it holds identifiers or rated voltages, which need format version {GRID_VERSION}"
    if "flat_voltage" in grid:
        rated = grid["flat_voltage"].values
        if not (np.isfinite(rated) & (rated > 0)).all():
            yield "flat_voltage is not above 0 at every bus"
    if "node_identifier" in grid:
        identifiers = grid["node_identifier"].values.tolist()
        if len(set(identifiers)) < len(identifiers):
            yield "two nodes have the same identifier"
        if buses.codec.kind != "integer" or grid["node_label"].dtype.kind not in "iu":
            yield "it has identifiers, but labels that are not whole numbers"


def _model_faults(grid: xr.Dataset, buses: Buses) -> Iterator[str]:
    """What is wrong with a grid's own linear model."""
    if grid.attrs["format_version"] < OWN_MODEL_VERSION:
        yield f"it holds its own linear model, which needs format version {OWN_MODEL_VERSION}"
    for name, spec in _own_variables(grid).items():
        if spec.kind is float and not np.isfinite(grid[name].values).all():
            yield f"{name} is not finite"
        elif spec.kind is Hashable and (buses.positions_in(name) < 0).any():
            yield f"{name} names a bus that the grid lacks"
    has_voltages = (grid["voltage_state"].values != -1).any()
    for name in ("a_row", "a_column", "b_row", "angle_state", *["voltage_state"] * int(has_voltages)):
        index = grid[name].values
        if index.dtype.kind not in "iu" or ((index < 0) | (index >= grid.sizes["state"])).any():
            yield f"{name} points to a state that the linear model lacks"
    if grid.attrs["dynamics"] != "full":
        return
    if grid.attrs["operating_point"] != "power_flow" or grid.attrs.get("loads") not in tuple(LOAD_MODELS):
        yield "it has full dynamics, but not the power flow or the load model that they are for"
    if not all(map(_is_table_of_numbers, grid["device_data"].values.tolist())):
        yield "device_data holds something other than parameters"


def _is_table_of_numbers(text: str) -> bool:
    try:
        return all(math.isfinite(value) for value in json.loads(text).values())
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return False


def _own_variables(grid: xr.Dataset) -> dict[str, Variable]:
    """Those that its kind of dynamics calls for."""
    if not has_own_model(grid):
        return {}
    devices = DEVICE_VARIABLES if grid.attrs["dynamics"] == "full" else {}
    return MODEL_VARIABLES | devices | (POLE_VARIABLES if "poles_of" in grid.attrs else {})


def _check_layout(grid: xr.Dataset, subject: str) -> None:
    version = grid.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        raise GridsecError(
            f"{subject} is not a gridsec grid, as it has no valid format_version; "
            "make one with gridsec.load, from_pandapower or from_networkx"
        )
    if version > GRID_VERSION:
        raise GridsecError(
            f"{subject} has format version {version}, but this gridsec reads up to version {GRID_VERSION}; "
            "upgrade gridsec"
        )
    if grid.attrs.get("content") != "grid":
        raise GridsecError(f"{subject} holds a result ({grid.attrs.get('content')}), not a grid; give the grid itself")
    specs = VARIABLES | {name: spec for name, spec in OPTIONAL_VARIABLES.items() if name in grid}
    groups = {spec.dims for spec in specs.values()} - {("bus",), ("branch",)}
    specs |= {name: spec for name, spec in OPTIONAL_VARIABLES.items() if spec.dims in groups}
    check_choice("dynamics", grid.attrs.get("dynamics", "classical"), ("classical", *OWN_MODELS))
    specs |= _own_variables(grid)
    wrong = [
        name
        for name, spec in specs.items()
        if name not in grid
        or grid[name].dims != spec.dims
        or (spec.kind in (float, int, bool) and grid[name].dtype.kind not in "fiub")
    ]
    if wrong:
        raise GridsecError(
            f"{subject} lacks the variables {listing(wrong)}, or has them in another shape; "
            "make it again from its source"
        )
    check_choice("operating_point", grid.attrs.get("operating_point"), OPERATING_POINTS)


def describe_branch(grid: xr.Dataset, position: int) -> str:
    """A branch as messages show it, such as ``line 7 ("North tie")`` or ``edge (2, 5)``."""
    table, name = grid["branch_table"].values[position], grid["branch_name"].values[position]
    if table == "edge":
        return f"edge ({grid['from_bus'].values[position]}, {grid['to_bus'].values[position]})"
    return f"{table} {grid['branch_index'].values[position]}" + (f' ("{name}")' if name else "")

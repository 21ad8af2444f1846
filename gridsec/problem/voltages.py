"""Reactive power and voltage magnitudes, which the flat model lacks. Asking for them linearises the AC equations."""

import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.schema import assumptions_of, has_power_flow, is_physical, why_no_power_flow, with_assumptions
from gridsec.notes import Note


def with_voltages(grid: xr.Dataset, keyword: str, value: str = "") -> xr.Dataset:
    """Return the grid around its power flow, with a note if it was flat, or say why it has no voltages.

    ``keyword`` is the one that needs them. A ``value`` of it also asks for reactive power as an input.
    """
    asked = f"{keyword}={value!r}" if value else keyword
    reason = _why_no_voltages(grid, needs_input=bool(value))
    if reason:
        raise GridsecError(f"{asked} needs reactive power and voltages, but {reason}", keywords=[keyword])
    if grid.attrs["operating_point"] == "power_flow":
        return grid
    note = Note(
        "linearised_for_voltages",
        "The grid is linearised around its AC power flow, as {asked} needs voltages and the flat model has none.",
        asked=asked,
    )
    return with_assumptions(grid.assign_attrs(operating_point="power_flow"), [*assumptions_of(grid), note])


def _why_no_voltages(grid: xr.Dataset, *, needs_input: bool) -> str:
    """Return the cause and the way out, or nothing if the grid can be linearised with its voltages."""
    if grid.attrs.get("dynamics") == "state_space":
        if needs_input:
            return "a model of your own has inputs for active power alone; leave it out, or use the net itself"
        if (grid["voltage_state"].values < 0).any():
            return "your model has no voltage outputs; leave it out, or give the model each bus's voltage too"
    if has_power_flow(grid):
        return ""
    if not is_physical(grid):
        return "a graph has neither; leave it out, or use a pandapower net or a grid file"
    return f"there is no operating point: {why_no_power_flow(grid)}; leave it out, or use a net whose power flow solves"

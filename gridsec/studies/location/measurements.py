"""The channels of a recording, matched to a grid, as rows over its model's readings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.adapters.files.channel_table import ON_CIRCUITS, read_channel_table
from gridsec.dynamics.channels import circuit_rows, frequency_rows, reactive_rows, voltage_rows
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.circuits import Circuits
from gridsec.grid.recording import channel_table
from gridsec.notes import Note
from gridsec.problem.channels import ChannelRow, Channels
from gridsec.problem.voltages import with_voltages

NEED_VOLTAGES = ("mvar", "pu")
"""The quantities that the flat model lacks."""


class Measurements(NamedTuple):
    """The channels that the fit uses."""

    values: np.ndarray
    """Over (time, channel)."""
    quantity: np.ndarray
    column: np.ndarray
    """The recording's name for each."""
    bus: np.ndarray
    """The position of each one's bus."""
    ends: sparse.csr_array
    """Over (channel, branch end): 1 where a flow is measured. End 2 i is the first of branch i."""
    rows: sparse.csr_array
    """From the buses' angles and voltages to each channel. Those of a frequency come before its meter."""


def grid_for(grid: xr.Dataset, recording: xr.Dataset) -> tuple[xr.Dataset, list[Note]]:
    """Return the grid around its power flow if the recording has Mvar or voltages, or a note on why it stays flat."""
    if not np.isin(recording["quantity"].values, NEED_VOLTAGES).any():
        return grid, []
    try:
        return with_voltages(grid, "the recording"), []
    except GridsecError:
        note = Note(
            "recorded_voltages_unused",
            "The recording's Mvar and voltages play no part, as the grid has no solved power flow with voltages.",
        )
        return grid.assign_attrs(operating_point="flat"), [note]


def measurements_of(grid: xr.Dataset, recording: xr.Dataset) -> Measurements:
    """Return the channels of a recording that a grid's model can follow. Refuse one that the grid lacks."""
    circuits = Circuits(grid)
    matched = _matched_rows(grid, recording, circuits.buses)
    values = recording["value"].values
    quantity = recording["quantity"].values.astype(str)
    bus = np.array([circuits.node(row.bus) for row in matched])

    is_used = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    if grid.attrs["operating_point"] == "flat":
        is_used &= ~np.isin(quantity, NEED_VOLTAGES)
    # A frequency is the rate of an angle, and adds nothing to it.
    is_used &= ~((quantity == "mhz") & np.isin(bus, bus[is_used & (quantity == "voltage_angle")]))
    used = np.flatnonzero(is_used)
    quantity = quantity[used]
    bus = bus[used]

    ends = sparse.lil_array((len(used), 2 * grid.sizes["branch"]))
    for channel, row in enumerate(matched[i] for i in used):
        if row.route is not None:
            ends[channel, list(circuits.fitting(row.bus, row.route)[0].ends)] = 1
    n_buses = grid.sizes["bus"]
    at_bus = sparse.eye_array(n_buses, format="csr")[bus]
    rows = sparse.csr_array((len(used), 2 * n_buses))
    for name in np.unique(quantity).tolist():
        places = ends.tocsr() if name in ON_CIRCUITS else at_bus
        rows += sparse.diags_array((quantity == name).astype(float)) @ places @ _ROWS[name](grid)
    column = recording["column"].values.astype(str)[used]
    return Measurements(values[:, used].astype(float), quantity, column, bus, ends.tocsr(), sparse.csr_array(rows))


_ROWS = {
    "mw": circuit_rows,
    "mvar": reactive_rows,
    "mhz": frequency_rows,
    "pu": voltage_rows,
    "voltage_angle": lambda grid: sparse.eye_array(grid.sizes["bus"], 2 * grid.sizes["bus"]),
}
"""For each quantity, what gives its row at every branch end or at every bus."""


def _matched_rows(grid: xr.Dataset, recording: xr.Dataset, buses: Buses) -> tuple[ChannelRow, ...]:
    """Return each channel with the grid's own labels for its bus and its circuit."""
    frame = channel_table(recording).replace({"quantity": {"voltage_angle": "mhz"}})
    table = read_channel_table(frame.rename(columns={"bus": recording.attrs.get("bus_key", "bus")}))
    entries = [
        entry._replace(place=f"the channel {entry.column!r}" if entry.column else f"channel {number}")
        for number, entry in enumerate(table.entries)
    ]
    table = replace(table, subject="the match of the recording to the grid", entries=tuple(entries))
    try:
        return Channels.of(table, {None: grid}, buses).rows
    except GridsecError as error:
        advice = "Give each column's bus and circuit in channels, and leave out the rows of those that the grid lacks."
        raise GridsecError(f"{error}\n{advice}", keywords=["channels"], cause=error.cause) from error

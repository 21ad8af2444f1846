"""A grid's stored devices, started anew at another power flow of the same network."""

import json

import numpy as np
import xarray as xr

from gridsec.adapters.andes.library import BASE_MVA, require_andes
from gridsec.adapters.andes.linearise import NotAtRestError, linearise
from gridsec.adapters.andes.records import CONVERTER, LAYOUTS, MACHINE, PLANT, Device
from gridsec.adapters.andes.system import start_system, stored_devices
from gridsec.grid.buses import Buses
from gridsec.grid.power_flow import (
    NoOperatingPointError,
    admittance_matrix,
    branch_admittances,
    machine_output,
    voltages,
)
from gridsec.grid.schema import with_variables
from gridsec.notes import Note
from gridsec.runtime.settings import quiet


def restarted(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """Return the grid ``after``, whose loads and power flow have changed, with the linear model at that power flow.

    The units at a bus share the change in its output by their ratings. Raise :class:`NoOperatingPointError` if one of
    them cannot be at rest there.
    """
    require_andes()
    added_load = after["load"].values - before["load"].values
    ends = Buses(before).ends
    of_machines = machine_output(after, ends) - machine_output(before, ends)
    # Where no machine balances the power or holds the voltage, a converter may.
    rest = _into_branches(after, ends) - _into_branches(before, ends) + added_load - of_machines
    balances = before["slack"].values.astype(bool) | (before["slack_weight"].values > 0)
    regulates = ~np.isnan(before["voltage_setpoint"].values) & ~before["machine_regulates"].values.astype(bool)
    of_converters = rest.real * balances + 1j * rest.imag * regulates

    devices = stored_devices(before)
    node = {label: position for position, label in enumerate(before["bus"].values.tolist())}
    for role, change in ((MACHINE, of_machines), (CONVERTER, of_converters)):
        units = [device for device in devices if LAYOUTS[device.model].role == role]
        ratings = np.bincount([node[unit.bus] for unit in units], [unit.values["Sn"] for unit in units], len(node))
        for unit in units:
            _raise_output(unit, devices, change[node[unit.bus]] * unit.values["Sn"] / ratings[node[unit.bus]])

    values = {
        "device_data": [json.dumps(device.values) for device in devices],
        "active_load": before["active_load"].values + added_load,
    }
    grid = with_variables(after, values)
    try:
        with quiet():
            return with_variables(grid, linearise(start_system(grid, devices), grid).values)
    except NotAtRestError as failure:
        template = "the controls of {units:4} cannot be at rest at the new power flow"
        raise NoOperatingPointError(Note("units_not_at_rest", template, units=list(failure.models))) from None


def _into_branches(grid: xr.Dataset, ends: np.ndarray) -> np.ndarray:
    """Return the MVA that flow from each bus into its branches."""
    voltage = voltages(grid)
    return voltage * np.conj(admittance_matrix(ends, branch_admittances(grid), np.zeros(len(voltage))) @ voltage)


def _raise_output(generator: Device, devices: list[Device], change: complex) -> None:
    """Raise a unit's output by some MVA. A plant controller's limits are stored as distances from that output."""
    generator.values["p_mw"] += change.real
    generator.values["q_mvar"] += change.imag
    for device in devices:
        if device.unit == generator.unit and LAYOUTS[device.model].role == PLANT:
            for name in ("Pmax", "Pmin"):
                device.values[name] -= change.real / generator.values["Sn"]
            for name in ("Qmax", "Qmin"):
                device.values[name] -= change.imag / BASE_MVA

"""A grid's stored devices, started anew at another power flow of the same network."""

import numpy as np
import xarray as xr

from gridsec.adapters.andes.linearise import linearise
from gridsec.adapters.andes.system import start_system
from gridsec.adapters.devices.device import CONVERTER, MACHINE
from gridsec.adapters.devices.drawing import (
    Drawn,
    NotAtRestError,
    device_variables,
    draw_all,
    draw_stored,
    stored_devices,
)
from gridsec.adapters.devices.site import Surroundings
from gridsec.grid.buses import Buses
from gridsec.grid.power_flow import NoOperatingPointError, machine_output, shunt_admittances
from gridsec.grid.schema import DEVICES_CHANGED, assumptions_of, with_assumptions, with_variables
from gridsec.notes import Note
from gridsec.runtime.settings import quiet


def restarted(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """Return the grid ``after``, whose branches or loads have changed, with the linear model at its new power flow.

    The units at a bus share the change in its output by their ratings. Raise :class:`NoOperatingPointError` if one of
    them cannot be at rest there. A note among the assumptions names the devices that now work in another way.
    """
    added_load = after["load"].values - before["load"].values + _following_voltage(after) - _following_voltage(before)
    ends = Buses(before).ends
    of_machines = machine_output(after, ends) - machine_output(before, ends)
    # Where no machine balances the power or holds the voltage, a converter may. The grid has it within the shunt.
    rest = added_load - (_into_shunts(after) - _into_shunts(before))
    balances = before["slack"].values.astype(bool) | (before["slack_weight"].values > 0)
    regulates = ~np.isnan(before["voltage_setpoint"].values) & ~before["machine_regulates"].values.astype(bool)
    of_converters = rest.real * balances + 1j * rest.imag * regulates

    surroundings = Surroundings(after)
    devices = stored_devices(before, surroundings)
    position = {label: i for i, label in enumerate(before["bus"].values.tolist())}
    for role, change in ((MACHINE, of_machines), (CONVERTER, of_converters)):
        units = [unit for device, unit in devices if device.role == role]
        nodes = [position[unit.bus.key] for unit in units]
        ratings = np.bincount(nodes, [unit.rating_mva for unit in units], len(position))
        for unit, node in zip(units, nodes, strict=True):
            unit.output_mva += complex(change[node] * unit.rating_mva / ratings[node])
    try:
        drawn = draw_all(devices, surroundings)
        changes = _new_clauses(draw_stored(before), drawn)
    except NotAtRestError as failure:
        raise NoOperatingPointError(Note("device_not_at_rest", "{failure}", failure=str(failure))) from None

    active_load = before["active_load"].values + added_load.real
    grid = with_variables(after, {**device_variables(drawn), "active_load": active_load})
    notes = [note for note in assumptions_of(grid) if note.code != DEVICES_CHANGED]
    if changes:
        notes.append(Note(DEVICES_CHANGED, "At the new power flow, {changes}.", changes=changes))
    grid = with_assumptions(grid, notes)
    with quiet():
        return with_variables(grid, linearise(start_system(grid, drawn), grid))


def _new_clauses(before: list[Drawn], after: list[Drawn]) -> list[str]:
    """Return what holds only at the new power flow, such as ``SEXS of unit 1 at bus 2 held at a limit``."""
    clauses = []
    for old, new in zip(before, after, strict=True):
        known = [*old.diagram.differences, *old.diagram.assumptions]
        now = dict.fromkeys([*new.diagram.differences, *new.diagram.assumptions])
        clauses += [f"{new.model} of {new.unit.name} {clause}" for clause in now if clause not in known]
    return clauses


def _following_voltage(grid: xr.Dataset) -> np.ndarray:
    """Return the MVA of the loads that the power flow has as constant currents or impedances."""
    voltage = grid["voltage"].values
    of_current = grid["current_load_p"].values + 1j * grid["current_load_q"].values
    of_impedance = grid["impedance_load_p"].values + 1j * grid["impedance_load_q"].values
    return of_current * voltage + of_impedance * voltage**2


def _into_shunts(grid: xr.Dataset) -> np.ndarray:
    """Return the MVA that each bus's shunt takes, which stands for all at the bus that is no machine."""
    return grid["voltage"].values ** 2 * shunt_admittances(grid).conj()

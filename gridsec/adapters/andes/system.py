"""A system of ANDES for a grid and its devices, started at the grid's own power flow."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.andes.library import BASE_MVA, empty_system
from gridsec.adapters.andes.records import (
    ACTS_ON,
    CONVERTER,
    ELECTRICAL,
    EXCITER,
    LAYOUTS,
    MACHINE,
    PLANT,
    Device,
    without,
)
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.power_flow import branch_admittances, voltages
from gridsec.grid.schema import LOAD_MODELS
from gridsec.runtime.deadline import give_up_if_late

LINE_OFFSET = 1e-8
"""What ANDES adds to the resistance and the reactance of every line."""

RECIPROCAL = 1e-12
"""A branch whose two directions differ by less than this share is an ordinary one."""

METER_REACTANCE = 1e-4
"""Per unit on a converter's rating. ANDES measures a plant's output only on a line, so it gets one this short."""

START_TOLERANCE = 1e-10
"""For the exciters that ANDES starts by iteration. Its own would leave them visibly off their rest."""

START_ITERATIONS = 50

_LINK_TO = {MACHINE: "syn", EXCITER: "avr", CONVERTER: "reg", ELECTRICAL: "ree"}
"""The parameter by which a controller of ANDES names the device of each role that it acts on."""


@dataclass(frozen=True)
class StartedSystem:
    """An initialised system of ANDES, whose first buses are the grid's, in order."""

    system: Any
    owners: dict[Any, str]
    """The unit of each device, by its name in ANDES."""


def stored_devices(grid: xr.Dataset) -> list[Device]:
    """Return the devices that the grid's linear model was made from."""
    columns = (grid[f"device_{name}"].values.tolist() for name in ("model", "unit", "bus", "data"))
    return [Device(model, unit, bus, json.loads(data)) for model, unit, bus, data in zip(*columns, strict=True)]


def start_system(grid: xr.Dataset, devices: Sequence[Device], driven: Sequence[int] = ()) -> StartedSystem:
    """Build and initialise the system. Each ``driven`` bus, by position, gets a ``ZIP`` load of constant power at 0."""
    frequency_hz = float(grid.attrs["frequency_hz"])
    system = empty_system(frequency_hz)
    give_up_if_late()
    position = {int(label): i for i, label in enumerate(grid["bus"].values)}
    by_unit = defaultdict(list)
    generation = np.zeros(len(position), dtype=complex)
    for device in devices:
        if device.model not in LAYOUTS or not hasattr(system, device.model):
            raise GridsecError(f"the grid names the unknown model {device.model[:20]!r}; make it again from its source")
        by_unit[device.unit].append(device)
        generation[position[device.bus]] += device.values.get("p_mw", 0) + 1j * device.values.get("q_mvar", 0)
    _add_network(system, grid, generation)

    voltage = voltages(grid)
    owners: dict[Any, str] = {}
    for unit, own in by_unit.items():
        names = _add_unit(system, own, voltage[position[own[0].bus]], frequency_hz)
        owners |= dict.fromkeys(names, unit)
    for bus in driven:
        empty = system.add("PQ", {"bus": int(grid["bus"].values[bus])})
        system.add("ZIP", {"pq": empty, "kpp": 100, "kpi": 0, "kpz": 0, "kqp": 100, "kqi": 0, "kqz": 0})
    give_up_if_late()
    _initialise(system)
    return StartedSystem(system, owners)


def _add_network(system: Any, grid: xr.Dataset, generation: np.ndarray) -> None:
    """Add the buses in the grid's order, and all that takes the MVA of ``generation`` from them.

    A branch is a series element with the right transfer admittances. Whatever then remains of a bus's balance is its
    shunt: the charging, the taps' share, the reactive loads and all that the grid holds as an admittance.
    """
    labels = grid["bus"].values.tolist()
    voltage = voltages(grid)
    for label, phasor, angle in zip(labels, voltage, np.radians(grid["voltage_angle"].values), strict=True):
        system.add("Bus", {"idx": label, "v0": abs(phasor), "a0": angle})

    start, end = Buses(grid).ends.T
    transfer = -branch_admittances(grid)[:, 1:3] / BASE_MVA
    current = np.zeros(len(labels), dtype=complex)
    for i, j, (forward, backward) in zip(start, end, transfer, strict=True):
        # A line with the shift φ has the transfer admittances y e^(±jφ), so two with 0° and 90° give any pair.
        for admittance, turn in (((forward + backward) / 2, 1), ((forward - backward) / 2j, 1j)):
            if abs(admittance) > RECIPROCAL * abs(forward):
                _add_line(system, labels[i], labels[j], 1 / admittance, np.angle(turn))
                current[i] += admittance * (voltage[i] - turn * voltage[j])
                current[j] += admittance * (voltage[j] - np.conj(turn) * voltage[i])
    for lone in np.setdiff1d(np.arange(len(labels)), np.r_[start, end]):
        # ANDES switches off a bus that has no line.
        _add_line(system, labels[lone], _add_bus(system, voltage[lone]), 1j)

    load = grid["active_load"].values / BASE_MVA
    shunt = np.conj((generation / BASE_MVA - load) / voltage - current.conj()) / voltage
    for label, power, admittance in zip(labels, load, shunt, strict=True):
        system.add("Shunt", {"bus": label, "g": admittance.real, "b": admittance.imag})
        if power:
            system.add("PQ", {"bus": label, "p0": power})
    exponent = LOAD_MODELS[grid.attrs["loads"]]
    system.PQ.config.p2p = float(exponent == 0)
    system.PQ.config.p2i = float(exponent == 1)
    system.PQ.config.p2z = float(exponent == 2)
    # Outside this band, ANDES would make an impedance of a load and change its power.
    system.PQ.vmin.v[:] = [0.01] * system.PQ.n
    system.PQ.vmax.v[:] = [100.0] * system.PQ.n


def _add_bus(system: Any, voltage: complex) -> int:
    """Add a bus beyond the grid's own, and return its number."""
    return system.add("Bus", {"idx": max(system.Bus.idx.v) + 1, "v0": abs(voltage), "a0": np.angle(voltage)})


def _add_line(system: Any, start: int, end: int, impedance: complex, shift: float = 0.0) -> Any:
    """Add a series impedance in per unit behind a phase shift, and return its name."""
    values = {"r": impedance.real - LINE_OFFSET, "x": impedance.imag - LINE_OFFSET, "phi": shift}
    return system.add("Line", {"bus1": start, "bus2": end, **values})


def _add_unit(system: Any, devices: list[Device], voltage: complex, frequency_hz: float) -> list[Any]:
    """Add one unit's devices at a bus with this voltage, and return their names."""
    generator = devices[0]
    bus = generator.bus
    power = (generator.values["p_mw"] + 1j * generator.values["q_mvar"]) / BASE_MVA
    meter_line = None
    if any(LAYOUTS[device.model].role == PLANT for device in devices):
        impedance = LINE_OFFSET + 1j * METER_REACTANCE * BASE_MVA / generator.values["Sn"]
        current = np.conj(power / voltage)
        voltage += impedance * current
        power = voltage * current.conjugate()
        bus = _add_bus(system, voltage)
        meter_line = _add_line(system, bus, generator.bus, impedance)
    source = system.add("PV", {"bus": bus, "p0": power.real, "q0": power.imag, "v0": abs(voltage)})

    names = []
    for device in devices:
        role = LAYOUTS[device.model].role
        model = getattr(system, device.model)
        links: dict[str, Any] = {"idx": f"{role} of {device.unit}"}
        if role in ACTS_ON:
            links[_LINK_TO[ACTS_ON[role]]] = f"{ACTS_ON[role]} of {device.unit}"
        else:
            links |= {"bus": bus, "gen": source}
        if role == MACHINE:
            links["fn"] = frequency_hz
        if role == PLANT:
            links["line"] = meter_line
        for suffix in ("", "2"):
            if hasattr(model, f"busf{suffix}"):
                # The frequency meter that ANDES would add by itself is for 60 Hz.
                measured = int(device.values.get(f"busr{suffix}", device.bus))
                meter_name = f"meter{suffix} of {device.unit}"
                meter = system.add("BusFreq", {"idx": meter_name, "bus": measured, "fn": frequency_hz})
                links |= {f"busr{suffix}": measured, f"busf{suffix}": meter}
                names.append(meter)
        values = without(device.values, "p_mw q_mvar busr busr2")
        names.append(system.add(device.model, values | links))
        for key, value in values.items():
            # ANDES puts a typical value in the place of some zeros.
            model.params[key].v[-1] = value
    return names


def _initialise(system: Any) -> None:
    """Start every device at the power flow that the buses and the sources were given."""
    for model in system.models.values():
        # A state that starts past a limit moves the limit, on either side, and is then on it.
        model.config.adjust_lower = 1
        model.config.adjust_upper = 1
    # The ceiling of an exciter's supply clips it, and the regulator makes up for that.
    system.ESST3A.VB.lim.allow_adjust = False
    system.ESST4B.VB.lim.allow_adjust = False
    system.REECB1.pfilt_y.t_const.v = 0.0  # a lag that the block diagram lacks
    system.TDS.config.tol = START_TOLERANCE
    system.TDS.config.max_iter = START_ITERATIONS
    system.TDS.config.criteria = 0
    system.TDS.config.test_init = 0
    system.setup()
    # The power flow is known, so it is handed over and not solved again.
    system.PFlow.init()
    system.PFlow.x_sol = system.dae.x.copy()
    system.PFlow.y_sol = system.dae.y.copy()
    system.PFlow.converged = True
    system.TDS.init()
    _move_limits(system, system.ESDC2A, system.ESDC2A.VRMAXc, system.ESDC2A.vfe0)
    _move_limits(system, system.IEEEX1, system.IEEEX1.VRMAX, system.IEEEX1.vr0)


def _move_limits(system: Any, exciter: Any, upper: Any, needed: Any) -> None:
    """Widen a regulator's limits to the output that it needs at the start.

    Where the limits go with the voltage, ANDES forgets that it has moved them, and clips the start.
    """
    if exciter.n:
        start = needed.v / exciter.v.v
        upper.v[:] = np.maximum(upper.v, start)
        exciter.VRMIN.v[:] = np.minimum(exciter.VRMIN.v, start)
        system.dae.x[exciter.LA_y.a] = needed.v
        system.vars_to_models()
        exciter.s_update_var()

"""The grid's buses, branches and loads as devices of ANDES, at the grid's own power flow.

A system of ANDES for a grid and its devices, started at the grid's power flow.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.andes.library import BASE_MVA, empty_system
from gridsec.adapters.andes.records import (
    ELECTRICAL,
    EXCITER,
    GOVERNOR,
    LAYOUTS,
    MACHINE,
    PLANT,
    STABILISER,
    Device,
    without,
)
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.power_flow import branch_admittances, voltages
from gridsec.grid.schema import LOAD_MODELS

LINE_OFFSET = 1e-8
"""What ANDES adds to the resistance and the reactance of every line."""

RECIPROCAL = 1e-12
"""A branch whose two directions differ by less than this share is an ordinary one."""


def add_bus(system: Any, voltage: complex) -> int:
    """A bus beyond the grid's own. Returns its number."""
    return system.add("Bus", {"idx": max(system.Bus.idx.v) + 1, "v0": abs(voltage), "a0": np.angle(voltage)})


def add_line(system: Any, start: int, end: int, impedance: complex, shift: float = 0.0) -> Any:
    """A series impedance, per unit, behind a phase shift. Returns its name."""
    values = {"r": impedance.real - LINE_OFFSET, "x": impedance.imag - LINE_OFFSET, "phi": shift}
    return system.add("Line", {"bus1": start, "bus2": end, **values})


def add_network(system: Any, grid: xr.Dataset, generation: np.ndarray) -> None:
    """Add the buses in the grid's order, and all that takes the MVA of ``generation`` from them.

    A branch is a series element with the right transfer admittances. Whatever then remains of a bus's balance is its
    shunt: the charging, the taps' share, the reactive loads and all that the grid holds as an admittance.
    """
    names, voltage = grid["bus"].values.tolist(), voltages(grid)
    (start, end), corners = Buses(grid).ends.T, branch_admittances(grid)
    for name, phasor, angle in zip(names, voltage, np.radians(grid["voltage_angle"].values), strict=True):
        system.add("Bus", {"idx": name, "v0": abs(phasor), "a0": angle})
    current = np.zeros(len(names), dtype=complex)
    for i, j, (forward, backward) in zip(start, end, -corners[:, 1:3] / BASE_MVA, strict=True):
        # A line with the shift φ has the transfer admittances y e^(±jφ), so two with 0° and 90° give any pair.
        for admittance, turn in (((forward + backward) / 2, 1), ((forward - backward) / 2j, 1j)):
            if abs(admittance) > RECIPROCAL * abs(forward):
                add_line(system, names[i], names[j], 1 / admittance, np.angle(turn))
                current[i] += admittance * (voltage[i] - turn * voltage[j])
                current[j] += admittance * (voltage[j] - np.conj(turn) * voltage[i])
    for lone in np.setdiff1d(np.arange(len(names)), np.r_[start, end]):
        # ANDES switches off a bus that has no line.
        add_line(system, names[lone], add_bus(system, voltage[lone]), 1j)

    load = grid["active_load"].values / BASE_MVA
    shunt = np.conj((generation / BASE_MVA - load) / voltage - current.conj()) / voltage
    for name, power, admittance in zip(names, load, shunt, strict=True):
        system.add("Shunt", {"bus": name, "g": admittance.real, "b": admittance.imag})
        if power:
            system.add("PQ", {"bus": name, "p0": power})
    config = system.PQ.config
    config.p2p, config.p2i, config.p2z = (float(LOAD_MODELS[grid.attrs["loads"]] == power) for power in range(3))
    # Outside this band, ANDES would make an impedance of a load and change its power.
    system.PQ.vmin.v[:], system.PQ.vmax.v[:] = [0.01] * system.PQ.n, [100.0] * system.PQ.n


METER_REACTANCE = 1e-4
"""Per unit on a converter's rating. ANDES measures a plant's output only on a line, so it gets one this short."""

START_TOLERANCE = 1e-10
"""For the exciters that ANDES starts by iteration. Its own would leave them visibly off their rest."""

_ACTS_ON = {
    EXCITER: ("syn", MACHINE),
    GOVERNOR: ("syn", MACHINE),
    STABILISER: ("avr", EXCITER),
    ELECTRICAL: ("reg", "converter"),
    PLANT: ("ree", ELECTRICAL),
}


@dataclass(frozen=True)
class Started:
    """The system, whose first buses are the grid's in order."""

    system: Any
    owners: dict[Any, str]
    """The unit of each device, by its name in ANDES."""


def start_system(grid: xr.Dataset, devices: Sequence[Device], driven: Sequence[int] = ()) -> Started:
    """Build and initialise it. Each ``driven`` bus, by position, gets a ``ZIP`` load of constant power, at 0."""
    frequency = float(grid.attrs["frequency_hz"])
    system = empty_system(frequency)
    owners: dict[Any, str] = {}
    position = {int(label): i for i, label in enumerate(grid["bus"].values)}
    by_unit = defaultdict(list)
    generation, voltage = np.zeros(len(position), dtype=complex), voltages(grid)
    for device in devices:
        if device.model not in LAYOUTS or not hasattr(system, device.model):
            raise GridsecError(f"the grid names the unknown model {device.model[:20]!r}; make it again from its source")
        by_unit[device.unit].append(device)
        generation[position[device.bus]] += device.values.get("p_mw", 0) + 1j * device.values.get("q_mvar", 0)
    add_network(system, grid, generation)
    for name, own in by_unit.items():
        at = position[own[0].bus]
        owners |= dict.fromkeys(_add_unit(system, own, voltage[at], frequency), name)
    for at in driven:
        empty = system.add("PQ", {"bus": int(grid["bus"].values[at])})
        system.add("ZIP", {"pq": empty, "kpp": 100, "kpi": 0, "kpz": 0, "kqp": 100, "kqi": 0, "kqz": 0})

    for model in system.models.values():
        # A state that starts past a limit moves the limit, on either side, and is then on it.
        model.config.adjust_lower = model.config.adjust_upper = 1
    # The ceiling of an exciter's supply clips it, and the regulator makes up for that.
    system.ESST3A.VB.lim.allow_adjust = system.ESST4B.VB.lim.allow_adjust = False
    system.REECB1.pfilt_y.t_const.v = 0.0  # a lag that the block diagram lacks
    system.TDS.config.tol, system.TDS.config.max_iter = START_TOLERANCE, 50
    system.TDS.config.criteria = system.TDS.config.test_init = 0
    system.setup()
    # The power flow is known, so it is handed over and not solved again.
    flow = system.PFlow
    flow.init()
    flow.x_sol, flow.y_sol, flow.converged = system.dae.x.copy(), system.dae.y.copy(), True
    system.TDS.init()
    _move_limits(system, system.ESDC2A, system.ESDC2A.VRMAXc, system.ESDC2A.vfe0)
    _move_limits(system, system.IEEEX1, system.IEEEX1.VRMAX, system.IEEEX1.vr0)
    return Started(system, owners)


def _move_limits(system: Any, exciter: Any, upper: Any, needed: Any) -> None:
    """Where a regulator's limits go with the voltage, ANDES forgets that it has moved them, and clips the start."""
    if exciter.n:
        start = needed.v / exciter.v.v
        upper.v[:], exciter.VRMIN.v[:] = np.maximum(upper.v, start), np.minimum(exciter.VRMIN.v, start)
        system.dae.x[exciter.LA_y.a] = needed.v
        system.vars_to_models()
        exciter.s_update_var()


def _add_unit(system: Any, devices: list[Device], voltage: complex, frequency: float) -> list[Any]:
    """Add one unit's devices, and return their names."""
    first, bus, line = devices[0], devices[0].bus, None
    power, names = (first.values["p_mw"] + 1j * first.values["q_mvar"]) / BASE_MVA, []
    if any(LAYOUTS[device.model].role == PLANT for device in devices):
        impedance = LINE_OFFSET + 1j * METER_REACTANCE * BASE_MVA / first.values["Sn"]
        current = np.conj(power / voltage)
        voltage += impedance * current
        power, terminal = voltage * current.conjugate(), add_bus(system, voltage)
        line, bus = add_line(system, terminal, bus, impedance), terminal
    source = system.add("PV", {"bus": bus, "p0": power.real, "q0": power.imag, "v0": abs(voltage)})

    for device in devices:
        role, values = LAYOUTS[device.model].role, without(device.values, "p_mw q_mvar busr busr2")
        links: dict[str, Any] = {"idx": f"{role} of {device.unit}"}
        if role in _ACTS_ON:
            links[_ACTS_ON[role][0]] = f"{_ACTS_ON[role][1]} of {device.unit}"
        else:
            links |= {"bus": bus, "gen": source} | ({"fn": frequency} if role == MACHINE else {})
        links |= {"line": line} if role == PLANT else {}
        for suffix in ("", "2"):
            if hasattr(getattr(system, device.model), f"busf{suffix}"):
                # The meter that ANDES would add by itself is for 60 Hz.
                measured = int(device.values.get(f"busr{suffix}", device.bus))
                meter = system.add(
                    "BusFreq", {"idx": f"meter{suffix} of {device.unit}", "bus": measured, "fn": frequency}
                )
                links |= {f"busr{suffix}": measured, f"busf{suffix}": meter}
                names.append(meter)
        names.append(system.add(device.model, values | links))
        for key, value in values.items():
            # ANDES puts a typical value in the place of some zeros.
            getattr(system, device.model).params[key].v[-1] = value
    return names

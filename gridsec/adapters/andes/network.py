"""The grid's buses, branches and loads as devices of ANDES, at the grid's own power flow."""

from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.grid.labels import Buses
from gridsec.grid.phasors import branch_admittances, voltages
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

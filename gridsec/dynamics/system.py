"""The model as users check it: a python-control system, and its swing modes."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import linalg

from gridsec.dynamics.swing.equations import swing_network
from gridsec.dynamics.swing.island import Island
from gridsec.errors import GridsecError
from gridsec.grid.labels import Buses
from gridsec.grid.schema import FORMAT_VERSION
from gridsec.limits import MAX_DENSE_SIZE

if TYPE_CHECKING:
    import control

OSCILLATING = 1e-6
"""Rounding splits a double real pole into a pair, but by less than this share of the largest pole."""


def _islands(grid: xr.Dataset) -> list[Island]:
    network = swing_network(grid)
    return [Island(network, number) for number in np.unique(network.island[network.dynamic])]


def _check_dense(size: int, what: str) -> None:
    if size > MAX_DENSE_SIZE:
        raise GridsecError(
            f"the grid has {size:,} {what}, and a dense model is limited to {MAX_DENSE_SIZE:,}; study one region of it"
        )


def control_system(grid: xr.Dataset) -> "control.StateSpace":
    """From each visible bus's power to its angle. The states are the machines' angles and speeds, island by island."""
    import control

    buses, islands = Buses(grid), _islands(grid)
    n, at_bus = len(buses.labels), swing_network(grid).at_bus
    _check_dense(len(buses.visible), "buses")
    # python-control takes no dot in a name, and would merge two equal names.
    names = [str(label).replace(".", "_") for label in buses.labels]
    if len(set(names)) < n:
        names = [f"{name}#{position}" for position, name in enumerate(names)]
    blocks, b, c, states = [], [], [], []
    feedthrough = np.zeros((n, n))
    for island in islands:
        model, size = island.full_model(), np.r_[island.mass, island.mass[: island.n_inertial]] ** -0.5
        force, at_once = island.inject((island.unknowns[:, None] == np.arange(n)).astype(float))
        feedthrough[island.buses] = at_once
        blocks.append(model.a * size[:, None] / size)
        b.append(size[:, None] * (model.b @ force))
        c.append(np.zeros((n, len(size))))
        c[-1][island.buses] = model.c / size
        machines = [names[bus] for bus in at_bus[island.unknowns[: island.n_dynamic]]]
        states += [f"machine_angle[{name}]" for name in machines]
        states += [f"machine_speed[{name}]" for name in machines[: island.n_inertial]]
    shown = buses.visible
    return control.StateSpace(
        linalg.block_diag(*blocks),
        np.vstack(b)[:, shown],
        np.hstack(c)[shown],
        feedthrough[np.ix_(shown, shown)],
        inputs=[f"power[{names[bus]}]" for bus in shown],
        outputs=[f"angle[{names[bus]}]" for bus in shown],
        states=states,
    )


def swing_modes(grid: xr.Dataset) -> xr.Dataset:
    """The poles with a positive imaginary part, by rising frequency."""
    found = []
    for island in _islands(grid):
        _check_dense(island.n_dynamic, "machines on one island")
        poles = np.linalg.eigvals(island.full_model().with_drift_first().a[1:, 1:])
        found.append(poles[poles.imag > OSCILLATING * np.abs(poles).max(initial=0)])
    poles = np.concatenate(found)
    poles = poles[np.argsort(poles.imag)]
    variables = {
        "frequency_hz": ("mode", poles.imag / (2 * np.pi), {"units": "Hz"}),
        "damping_ratio": ("mode", -poles.real / np.abs(poles), {"units": "1"}),
        "natural_frequency_hz": ("mode", np.abs(poles) / (2 * np.pi), {"units": "Hz"}),
    }
    inherited = {name: grid.attrs.get(name, "") for name in ("grid_name", "operating_point", "assumptions")}
    attrs = {"format_version": FORMAT_VERSION, "content": "modes", **inherited}
    return xr.Dataset(variables, coords={"mode": np.arange(len(poles))}, attrs=attrs)

"""A grid's oscillating modes: their frequency and damping, which are swings of the rotors, and who takes part."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridsec.dynamics.conditions import model_of
from gridsec.dynamics.descriptor.equations import Equations
from gridsec.dynamics.model import OSCILLATING
from gridsec.dynamics.participation import FreeMotion, participation
from gridsec.dynamics.swing.equations import swing_equations
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses, describe_bus
from gridsec.grid.schema import has_own_model
from gridsec.problem import arguments
from gridsec.problem.inputs import as_grid, stable
from gridsec.problem.state_space import signal_names
from gridsec.runtime.settings import with_default_float_errors
from gridsec.studies.linear_model import result_attrs
from gridsec.text.modes import CONTROL, SWING, UNKNOWN

LEAST_SWING_SHARE = 0.15
"""In a swing, the rotors' angles and their speeds each have at least this net share of the participation.

Each has a half with classical machines. Where all rotors speed up and slow down together, the angles' factors cancel.
"""

MOST_NAMED = 3
TAKES_PART = 0.1
"""A mode names so many plants at most, and only those with at least this share of the leading one's part."""

_ROTOR_ANGLE = re.compile(r"(machine_angle|\w+_delta)\[.*\]")
_ROTOR_SPEED = re.compile(r"(machine_speed|\w+_omega)\[.*\]")
_OWNED_STATE = re.compile(r"machine_(?:angle|speed)\[(?P<bus>.*)\]|\w+\[(?:[\w ]+ of (?=unit ))?(?P<unit>\D.*)\]")
"""How :func:`gridsec.state_space` names a state of a classical machine, or of a unit with full dynamics."""


class _States(NamedTuple):
    """A grid's equations, and what each of their entries is."""

    motion: FreeMotion
    owners: list[int | str]
    """The position of the entry's bus, or else a name for its owner."""
    is_angle: np.ndarray
    is_speed: np.ndarray
    """Which entries are a rotor's angle, and which its speed."""


@with_default_float_errors
def modes(network: Any, *, damped: bool = True, by_plant: bool = False) -> xr.Dataset:
    """Return the grid's oscillating modes σ ± jω by rising frequency, with the plants that take part in each.

    :func:`gridsec.to_table` lists them with the least damped swing modes first, and :func:`gridsec.plot` draws them.

    Parameters
    ----------
    network
        A net, a graph or a grid.
    damped
        Whether to keep the model's damping. Published swing modes are mostly those without any.
    by_plant
        Whether to add every plant's share in every mode. The result then has a second dimension.

    Returns
    -------
    xarray.Dataset
        Over ``mode``:

        - ``frequency_hz``: ω / 2π.
        - ``damping_ratio``: -σ / |σ + jω|.
        - ``natural_frequency_hz``: |σ + jω| / 2π.
        - ``kind``: ``"swing"`` for an electromechanical mode, and ``"control"`` for one of the controllers or the
          windings. It is ``"unknown"`` in a model of your own that names no state as a rotor's.
        - ``rotor_participation``: the share of the rotors' angles and speeds in the mode.
        - ``plants``: up to three plants that take part most, with their shares.
        - ``leading_plant``, ``leading_plant_name``: the first of those.

        A plant is all units at one bus, and goes by that bus's label as a text. With ``by_plant``, ``participation``
        holds every share over ``mode`` and ``plant``, and ``plant_name`` every name.

    Notes
    -----
    A state's participation factor is the size of the product of its entries in the mode's left and right eigenvectors.
    The factors of a mode are scaled to add up to 1, and a plant has the sum over its states. A mode is a swing if the
    rotors' angles and their speeds each have 15 % or more, with their factors added as complex numbers. So the slow
    mode in which all rotors move together is a control mode. Modes whose poles agree to six digits, as those of equal
    units do, have no shapes of their own, and each gets the factors of all of them together.

    In a model from :func:`gridsec.from_state_space`, the states ``machine_angle[bus]`` and ``machine_speed[bus]`` are
    those of the rotor at a bus. A state with no such name counts as a plant of its own.

    Examples
    --------
    >>> import gridsec
    >>> found = gridsec.modes(gridsec.load("case9"))
    >>> found.frequency_hz.values.round(2).tolist()
    [1.12, 1.15]
    >>> found.leading_plant.values.tolist()
    ['0', '2']
    """
    grid = stable(as_grid(network))
    if not arguments.flag("damped", damped):
        if has_own_model(grid):
            raise GridsecError(
                "damped=False needs classical machines, as the damping of this grid's model is no term of its own; "
                "leave damped out, or load the grid with classical dynamics",
                keywords=["damped", "dynamics"],
            )
        grid = grid.assign(damping=grid["damping"].where(grid["inertia"] == 0, 0.0))
    poles = np.concatenate([_oscillating(of_island) for of_island in model_of(grid).poles()])
    poles = poles[np.argsort(poles.imag)]
    variables = {
        "frequency_hz": ("mode", poles.imag / (2 * np.pi), {"units": "Hz"}),
        "damping_ratio": ("mode", -poles.real / np.abs(poles), {"units": "1"}),
        "natural_frequency_hz": ("mode", np.abs(poles) / (2 * np.pi), {"units": "Hz"}),
        **_participation_variables(grid, poles, arguments.flag("by_plant", by_plant)),
    }
    attrs = result_attrs(grid, "modes", damped=int(damped))
    return xr.Dataset(variables, coords={"mode": np.arange(len(poles))}, attrs=attrs)


def _oscillating(poles: np.ndarray) -> np.ndarray:
    """Return one pole of each complex pair."""
    return poles[poles.imag > OSCILLATING * np.abs(poles).max(initial=0)]


def _participation_variables(grid: xr.Dataset, poles: np.ndarray, keeps_every_share: bool) -> dict[str, Any]:
    """Return the result's variables on the kind of each mode and on its plants."""
    buses = Buses(grid)
    states = _own_states(grid, buses) if has_own_model(grid) else _swing_states(grid)
    dynamic = np.flatnonzero(states.motion.mass)
    plant_of, plants = pd.factorize(pd.Series(states.owners, dtype=object)[dynamic], sort=True)
    by_plant = sparse.csr_array((np.ones(len(dynamic)), (plant_of, dynamic)), shape=(len(plants), len(states.owners)))
    rotors = sparse.csr_array(np.array([states.is_angle, states.is_speed], dtype=float))
    shares = participation(states.motion, poles, sparse.vstack([rotors, by_plant], format="csr"))
    of_rotors = shares.gross[:, :2]
    of_plants = shares.gross[:, 2:]

    if not has_own_model(grid):
        kind = np.full(len(poles), SWING)
    elif states.is_angle.any() and states.is_speed.any():
        kind = np.where(shares.net[:, :2].min(axis=1) >= LEAST_SWING_SHARE, SWING, CONTROL)
    else:
        kind = np.full(len(poles), UNKNOWN)
        of_rotors = np.full_like(of_rotors, np.nan)
    labels = [plant if isinstance(plant, str) else str(buses.labels[plant]) for plant in plants]
    names = ["" if isinstance(plant, str) else buses.names[plant] for plant in plants]
    described = list(map(describe_bus, labels, names))
    leading = [row.round(6).argmax() for row in of_plants]
    variables = {
        "kind": ("mode", kind),
        "rotor_participation": ("mode", of_rotors.sum(axis=1), {"units": "1"}),
        "plants": ("mode", np.array([_leading(row, described) for row in of_plants], dtype=str)),
        "leading_plant": ("mode", np.array(labels, dtype=str)[leading]),
        "leading_plant_name": ("mode", np.array(names, dtype=str)[leading]),
    }
    if not keeps_every_share:
        return variables
    return {
        **variables,
        "participation": (("mode", "plant"), of_plants, {"units": "1"}),
        "plant": ("plant", np.array(labels, dtype=str)),
        "plant_name": ("plant", np.array(names, dtype=str)),
    }


def _swing_states(grid: xr.Dataset) -> _States:
    equations = swing_equations(grid)
    at_bus = np.r_[equations.at_bus, equations.at_bus[equations.inertia > 0]]
    is_speed = np.arange(len(at_bus)) >= len(equations.at_bus)
    return _States(FreeMotion.of_swings(equations), at_bus.tolist(), ~is_speed, is_speed)


def _own_states(grid: xr.Dataset, buses: Buses) -> _States:
    """Return the entries of a grid's own equations, which their names and their owners explain."""
    equations = Equations.of(grid)
    bus_of_unit = {}
    if "device_unit" in grid:
        bus_of_unit = dict(zip(grid["device_unit"].values, buses.positions_in("device_bus").tolist(), strict=True))
    bus_of_name = {name: bus for bus, name in enumerate(signal_names(buses))}

    def owner(name: str, unit: str) -> int | str:
        if unit:
            return bus_of_unit.get(unit, unit)
        match = _OWNED_STATE.fullmatch(name)
        return name if match is None else match["unit"] or bus_of_name.get(match["bus"], name)

    names = list(map(str, equations.names))
    return _States(
        FreeMotion(equations.mass, equations.a),
        owners=list(map(owner, names, map(str, equations.owners))),
        is_angle=np.array([_ROTOR_ANGLE.fullmatch(name) is not None for name in names]),
        is_speed=np.array([_ROTOR_SPEED.fullmatch(name) is not None for name in names]),
    )


def _leading(shares: np.ndarray, plants: list[str]) -> str:
    """Return the plants that take part most, such as ``3 ("Dam"): 46%, 7: 21%``. Equal ones keep the grid's order."""
    first = np.argsort(-shares.round(6), kind="stable")[:MOST_NAMED]
    named = [plant for plant in first if shares[plant] >= TAKES_PART * shares.max()]
    return ", ".join(f"{plants[plant]}: {shares[plant]:.0%}" for plant in named)

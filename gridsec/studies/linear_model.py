"""The public views of a network's linear model.

What 1 MW at one bus does to every circuit and bus, over frequency.
"""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.dynamics.channels import circuit_rows, meter
from gridsec.dynamics.conditions import model_of
from gridsec.dynamics.model import OSCILLATING, Model, check_dense
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.schema import FORMAT_VERSION, as_json, has_own_model, is_physical, model_attrs
from gridsec.problem import arguments
from gridsec.problem.inputs import as_grid, stable
from gridsec.problem.sensors.pmu import LIMITS_HZ
from gridsec.problem.state_space import signal_names
from gridsec.runtime.settings import with_default_float_errors
from gridsec.studies.datasets import bus_variables

if TYPE_CHECKING:
    import control


@with_default_float_errors
def state_space(network: Any) -> "control.StateSpace":
    """The continuous-time system from each bus's power to each bus's angle, in bus order.

    Its signals are named ``power[bus]`` and ``angle[bus]``. On a pandapower net they are in MW and degrees.
    """
    import control

    grid = stable(as_grid(network))
    buses = Buses(grid)
    shown = buses.visible
    check_dense(len(shown), "buses")
    names = signal_names(buses)
    a, b, c, d, states = model_of(grid).written_out(names)
    inputs, outputs = ([f"{kind}[{names[bus]}]" for bus in shown] for kind in ("power", "angle"))
    # What is left out here would be taken from control.config.defaults, which the user may have changed.
    return control.StateSpace(
        a,
        b[:, shown],
        c[shown],
        d[np.ix_(shown, shown)],
        dt=0,
        remove_useless_states=False,
        inputs=inputs,
        outputs=outputs,
        states=states,
    )


@with_default_float_errors
def modes(network: Any, *, damped: bool = True) -> xr.Dataset:
    """The oscillating modes σ ± jω, by rising frequency.

    The Dataset has ``frequency_hz`` = ω / 2π, ``damping_ratio`` = -σ / |σ + jω| and ``natural_frequency_hz``.
    Published swing modes are mostly those without any damping, which ``damped=False`` gives.
    """
    grid = stable(as_grid(network))
    if not arguments.flag("damped", damped):
        if has_own_model(grid):
            raise GridsecError(
                "damped=False needs classical machines, as the damping of this grid's model is no term of its own; "
                "leave damped out, or load the grid with classical dynamics"
            )
        grid = grid.assign(damping=grid["damping"].where(grid["inertia"] == 0, 0.0))
    poles = np.concatenate(
        [each[each.imag > OSCILLATING * np.abs(each).max(initial=0)] for each in model_of(grid).poles()]
    )
    poles = poles[np.argsort(poles.imag)]
    variables = {
        "frequency_hz": ("mode", poles.imag / (2 * np.pi), {"units": "Hz"}),
        "damping_ratio": ("mode", -poles.real / np.abs(poles), {"units": "1"}),
        "natural_frequency_hz": ("mode", np.abs(poles) / (2 * np.pi), {"units": "Hz"}),
    }
    inherited = {name: grid.attrs.get(name, "") for name in ("grid_name", "operating_point", "assumptions")}
    inherited |= model_attrs(grid)
    attrs = {"format_version": FORMAT_VERSION, "content": "modes", **inherited, "damped": int(damped)}
    return xr.Dataset(variables, coords={"mode": np.arange(len(poles))}, attrs=attrs)


@with_default_float_errors
def frequency_response(network: Any, bus: Hashable, hz: float | Iterable[float]) -> xr.Dataset:
    """The steady response to a sinusoid of 1 MW that is injected at ``bus``, at one frequency or at several.

    Returns
    -------
    Over ``hz``, ``branch`` and ``end``: ``flow``, the MW that enter one circuit there, and ``flow_phase``. Over ``hz``
    and ``bus``: ``angle`` and ``angle_phase``, the ``frequency`` in mHz as a PMU's meter reads it, and the ``voltage``
    in per unit where the model has it. Phases are in degrees ahead of the injection. Each branch has its ``from_bus``,
    ``to_bus``, ``branch_name``, ``branch_table``, ``branch_index`` and number of ``circuits``.

    Examples
    --------
    >>> import gridsec
    >>> response = gridsec.frequency_response(gridsec.load("case9"), 4, [0.2, 1.0])
    >>> dict(response.flow.sizes)
    {'hz': 2, 'branch': 9, 'end': 2}
    """
    frequencies = _frequencies(hz)
    grid = stable(as_grid(network))
    buses, model = Buses(grid), model_of(grid)
    at, n, shown = buses.position(bus, "bus"), len(buses.labels), buses.visible
    circuits = circuit_rows(grid)[:, : model.n_readings]
    readings = np.hstack([_respond(model, circuits, at, each) for each in frequencies.tolist()]).T
    flows = readings[:, model.n_readings :].reshape(len(frequencies), -1, 2)
    angles, physical = readings[:, shown], is_physical(grid)

    def variable(dims: tuple[str, ...], values: np.ndarray, unit: str) -> tuple[Any, ...]:
        return ("hz", *dims), values, {"units": unit if physical else "1"}

    mhz = np.abs(angles * np.c_[meter(2j * np.pi * frequencies)]) * (1000 / 360 if physical else 1000)
    variables: dict[str, Any] = {
        "flow": variable(("branch", "end"), np.abs(flows), "MW"),
        "flow_phase": (("hz", "branch", "end"), np.angle(flows, deg=True), {"units": "degree"}),
        "angle": variable(("bus",), np.abs(angles), "degree"),
        "angle_phase": (("hz", "bus"), np.angle(angles, deg=True), {"units": "degree"}),
        "frequency": variable(("bus",), mhz, "mHz"),
        **{name: ("branch", grid[name].values) for name in _BRANCH_COLUMNS},
        **bus_variables(buses, shown),
    }
    if model.n_readings > n:
        level = grid["voltage"].values[shown] if grid.attrs["operating_point"] == "power_flow" else 1.0
        variables["voltage"] = variable(("bus",), np.abs(readings[:, n + shown]) * level, "pu")
    inherited = {name: grid.attrs.get(name, "") for name in ("grid_name", "labels", "operating_point", "assumptions")}
    inherited |= model_attrs(grid)
    attrs = {"format_version": FORMAT_VERSION, "content": "frequency_response", **inherited}
    coords = {"hz": ("hz", frequencies, {"units": "Hz"}), "end": ["from", "to"]}
    return xr.Dataset(variables, coords=coords, attrs=attrs | {"attacked_buses": as_json(buses.labels_at([at]))})


_BRANCH_COLUMNS = ("from_bus", "to_bus", "branch_name", "branch_table", "branch_index", "circuits")


def _frequencies(hz: Any) -> np.ndarray:
    several = isinstance(hz, Iterable) and not isinstance(hz, str) and getattr(hz, "ndim", 1) > 0
    frequencies = np.array([arguments.number("hz", each) for each in (hz if several else [hz])])
    if not len(frequencies) or frequencies.min() < LIMITS_HZ[0] or frequencies.max() > LIMITS_HZ[1]:
        raise GridsecError(f"hz must be one frequency or more, each between {LIMITS_HZ[0]:g} and {LIMITS_HZ[1]:g} Hz")
    return frequencies


def _respond(model: Model, circuits: sparse.csr_array, bus: int, hz: float) -> np.ndarray:
    """Return the model's readings, followed by the flow at each circuit end."""
    try:
        return model.transfer(2j * np.pi * hz).also_reading(circuits).respond(np.eye(model.n_inputs, 1, -bus))
    except RuntimeError as error:
        raise GridsecError(
            f"hz: an undamped swing lies at {hz:g} Hz, so the response has no end; give the machines damping"
        ) from error

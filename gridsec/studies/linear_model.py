"""A network's linear model as the user sees it: its matrices, its modes and its frequency response."""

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
from gridsec.grid.schema import (
    FORMAT_VERSION,
    as_json,
    assumptions_of,
    has_own_model,
    is_physical,
    model_attrs,
    note_attrs,
)
from gridsec.limits import LIMITS_HZ
from gridsec.problem import arguments
from gridsec.problem.inputs import as_grid, stable
from gridsec.problem.state_space import signal_names
from gridsec.runtime.deadline import give_up_if_late
from gridsec.runtime.settings import with_default_float_errors
from gridsec.studies.datasets import bus_variables

if TYPE_CHECKING:
    import control

_BRANCH_VARIABLES = ("from_bus", "to_bus", "branch_name", "branch_table", "branch_index", "circuits")


@with_default_float_errors
def state_space(network: Any) -> "control.StateSpace":
    """Return the continuous-time system from each bus's power to each bus's angle, in bus order.

    Its signals are named ``power[bus]`` and ``angle[bus]``. On a pandapower net they are in MW and degrees.
    """
    import control

    grid = stable(as_grid(network))
    buses = Buses(grid)
    shown = buses.visible
    check_dense(len(shown), "buses")
    names = signal_names(buses)
    a, b, c, d, states = model_of(grid).written_out(names)
    # What is left out here would be taken from control.config.defaults, which the user may have changed.
    return control.StateSpace(
        a,
        b[:, shown],
        c[shown],
        d[np.ix_(shown, shown)],
        dt=0,
        remove_useless_states=False,
        inputs=[f"power[{names[bus]}]" for bus in shown],
        outputs=[f"angle[{names[bus]}]" for bus in shown],
        states=states,
    )


@with_default_float_errors
def modes(network: Any, *, damped: bool = True) -> xr.Dataset:
    """Return the oscillating modes σ ± jω, by rising frequency.

    The Dataset has ``frequency_hz`` = ω / 2π, ``damping_ratio`` = -σ / |σ + jω| and ``natural_frequency_hz``.
    Published swing modes are mostly those without any damping, which ``damped=False`` gives.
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
    }
    attrs = _attrs(grid, "modes", damped=int(damped))
    return xr.Dataset(variables, coords={"mode": np.arange(len(poles))}, attrs=attrs)


def _oscillating(poles: np.ndarray) -> np.ndarray:
    """Return one pole of each complex pair."""
    return poles[poles.imag > OSCILLATING * np.abs(poles).max(initial=0)]


@with_default_float_errors
def frequency_response(network: Any, bus: Hashable, hz: float | Iterable[float]) -> xr.Dataset:
    """Return the steady response to a sinusoid of 1 MW that is injected at ``bus``, at one frequency or at several.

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
    buses = Buses(grid)
    model = model_of(grid)
    source = buses.position(bus, "bus")
    shown = buses.visible
    circuits = circuit_rows(grid)[:, : model.n_readings]
    readings = np.hstack([_respond(model, circuits, source, each) for each in frequencies.tolist()]).T
    flows = readings[:, model.n_readings :].reshape(len(frequencies), -1, 2)
    angles = readings[:, shown]
    mhz = np.abs(angles * meter(2j * np.pi * frequencies[:, None])) * (1000 / 360 if is_physical(grid) else 1000)

    def in_unit(unit: str) -> dict[str, str]:
        return {"units": unit if is_physical(grid) else "1"}

    variables: dict[str, Any] = {
        "flow": (("hz", "branch", "end"), np.abs(flows), in_unit("MW")),
        "flow_phase": (("hz", "branch", "end"), np.angle(flows, deg=True), {"units": "degree"}),
        "angle": (("hz", "bus"), np.abs(angles), in_unit("degree")),
        "angle_phase": (("hz", "bus"), np.angle(angles, deg=True), {"units": "degree"}),
        "frequency": (("hz", "bus"), mhz, in_unit("mHz")),
        **{name: ("branch", grid[name].values) for name in _BRANCH_VARIABLES},
        **bus_variables(buses, shown),
    }
    n_buses = len(buses.labels)
    if model.n_readings > n_buses:  # the relative changes of the voltages follow the angles
        level = grid["voltage"].values[shown] if grid.attrs["operating_point"] == "power_flow" else 1.0
        variables["voltage"] = (("hz", "bus"), np.abs(readings[:, n_buses + shown]) * level, in_unit("pu"))
    coords = {"hz": ("hz", frequencies, {"units": "Hz"}), "end": ["from", "to"]}
    attacked = as_json(buses.labels_at([source]))
    attrs = _attrs(grid, "frequency_response", labels=grid.attrs.get("labels", ""), attacked_buses=attacked)
    return xr.Dataset(variables, coords=coords, attrs=attrs)


def _frequencies(hz: Any) -> np.ndarray:
    is_several = isinstance(hz, Iterable) and not isinstance(hz, str) and getattr(hz, "ndim", 1) > 0
    frequencies = np.array([arguments.number("hz", each) for each in (hz if is_several else [hz])])
    lowest, highest = LIMITS_HZ
    if not len(frequencies) or frequencies.min() < lowest or frequencies.max() > highest:
        message = f"hz must be one frequency or more, each between {lowest:g} and {highest:g} Hz"
        raise GridsecError(message, keywords=["hz"])
    return frequencies


def _respond(model: Model, circuits: sparse.csr_array, bus: int, hz: float) -> np.ndarray:
    """Return the model's readings, followed by the flow at each circuit end."""
    give_up_if_late()
    try:
        return model.transfer(2j * np.pi * hz).also_reading(circuits).respond(np.eye(model.n_inputs, 1, -bus))
    except RuntimeError as error:
        raise GridsecError(
            f"hz: an undamped swing lies at {hz:g} Hz, so the response has no end; give the machines damping",
            keywords=["hz"],
        ) from error


def _attrs(grid: xr.Dataset, content: str, **more: Any) -> dict[str, Any]:
    """Return the attributes of a result that needs no scenario: its format, and what it keeps of the grid's."""
    return {
        "format_version": FORMAT_VERSION,
        "content": content,
        "grid_name": grid.attrs.get("grid_name", ""),
        "operating_point": grid.attrs.get("operating_point", ""),
        **note_attrs("assumptions", assumptions_of(grid)),
        **model_attrs(grid),
        **more,
    }

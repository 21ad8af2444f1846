"""The public views of a network's linear model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridsec.dynamics.first_order import check_dense
from gridsec.dynamics.model import OSCILLATING
from gridsec.dynamics.states import model_of
from gridsec.errors import GridsecError
from gridsec.grid.labels import Buses
from gridsec.grid.schema import FORMAT_VERSION, has_own_model, model_attrs
from gridsec.question import arguments
from gridsec.question.inputs import as_grid, stable
from gridsec.question.state_space import signal_names
from gridsec.runtime.settings import with_default_float_errors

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

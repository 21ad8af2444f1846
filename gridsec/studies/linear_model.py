"""The public views of a network's linear model."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from gridsec.dynamics.system import control_system, swing_modes
from gridsec.question import arguments
from gridsec.question.inputs import as_grid, stable

if TYPE_CHECKING:
    import control


def state_space(network: Any) -> "control.StateSpace":
    """The system from each bus's power to each bus's angle, in bus order.

    Its signals are named ``power[bus]`` and ``angle[bus]``. On a pandapower net they are in MW and degrees.
    """
    return control_system(stable(as_grid(network)))


def modes(network: Any, *, damped: bool = True) -> xr.Dataset:
    """The oscillating modes σ ± jω, by rising frequency.

    The Dataset has ``frequency_hz`` = ω / 2π, ``damping_ratio`` = -σ / |σ + jω| and ``natural_frequency_hz``.
    Published swing modes are mostly those without any damping, which ``damped=False`` gives.
    """
    grid = stable(as_grid(network))
    if not arguments.flag("damped", damped):
        grid = grid.assign(damping=grid["damping"].where(grid["inertia"] == 0, 0.0))
    return swing_modes(grid).assign_attrs(damped=int(damped))

"""The attack energy and the alarm threshold that are assumed where the user gives none, and their units."""

import numpy as np
import xarray as xr

from gridsec.dynamics.outputs import Output
from gridsec.dynamics.swing.reactances import self_reactances
from gridsec.errors import GridsecError
from gridsec.grid.schema import is_physical

GRAPH_ATTACK_ENERGY, GRAPH_THRESHOLD = 50.0, 1.0
"""The ratio at which the paper's 14-bus result comes out."""

ALARM_SHARE = 0.1
"""The share of a typical bus's reaction to the attack power that rings the alarm within a second."""

FREQUENCY_ALARM_HZ = 0.02
"""About a governor's dead band."""


def energy_unit(grid: xr.Dataset, unit: str) -> str:
    """The unit of ∫ y² dt for a y in this unit; none on a graph."""
    return f"{unit}²·s" if is_physical(grid) else ""


def default_attack_energy(grid: xr.Dataset) -> tuple[float, str]:
    """A_e, and a sentence that says so."""
    if not is_physical(grid):
        return GRAPH_ATTACK_ENERGY, f"Attack energy {GRAPH_ATTACK_ENERGY:g}; set attack_energy to change it."
    power, source = _attack_power(grid)
    return power**2, (
        f"Attack energy {power**2:.6g} MW²·s: {source}, {power:.4g} MW, for one second; set attack_energy to change it."
    )


def default_threshold(grid: xr.Dataset, sensor: Output) -> tuple[float, str]:
    """δ, and a sentence that says so."""
    if not is_physical(grid):
        return GRAPH_THRESHOLD, f"Alarm threshold {GRAPH_THRESHOLD:g}; set threshold to change it."
    if sensor.metered:
        level, meaning = FREQUENCY_ALARM_HZ, f"{1000 * FREQUENCY_ALARM_HZ:g} mHz for one second"
    else:
        power = _attack_power(grid)[0]
        level = ALARM_SHARE * power * float(np.median(np.abs(self_reactances(grid))))
        meaning = f"{level:.3g} degrees for one second, a tenth of what {power:.4g} MW does to a typical bus"
        if not level:
            raise GridsecError(
                "there is no default threshold, as most buses have a machine with no transient reactance; set threshold"
            )
    return (
        level**2,
        f"Alarm threshold {level**2:.6g} {energy_unit(grid, sensor.unit)}: {meaning}; set threshold to change it.",
    )


def _attack_power(grid: xr.Dataset) -> tuple[float, str]:
    if (load := float(grid["load"].values.max())) > 0:
        return load, "the largest load at a bus"
    if "sn_mva" not in grid:
        raise GridsecError("the grid has no load or rating to take a default from; set attack_energy and threshold")
    return float(grid["sn_mva"].values.max()), "the largest machine's rating"

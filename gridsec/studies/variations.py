"""The same problem with one assumption changed at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.swing.equations import swing_network
from gridsec.dynamics.swing.stability import stability_problems
from gridsec.grid.schema import CONVERGED, MACHINE_COLUMNS, is_physical, swing_parameters
from gridsec.question.question import Problem

RATIO_FACTORS = (0.1, 0.3, 3.0, 10.0)
MACHINE_FACTORS = (0.5, 2.0)
"""Most real machines lie within these of the typical values."""

SLACK_FACTORS = (0.2, 5.0)
"""An ext_grid stands for a whole outer grid, whose size is known far less well than a machine's."""

POWER_FLOW = "power flow"


class Variation(NamedTuple):
    """One changed assumption, with the problem that it gives or else the reason why it gives none."""

    name: str
    parameter: str
    factor: float
    problem: Problem | str


def variations(problem: Problem) -> Iterator[Variation]:
    """A_e/δ, then each assumed machine value, then the operating point. Only the first moves δ or A_e."""
    game = problem.game
    for factor in RATIO_FACTORS:
        varied = replace(problem, game=replace(game, attack_energy=factor * game.attack_energy))
        yield Variation(f"attack_energy × {factor:g}", "attack_energy", factor, varied)
    for parameter, column, which, factors in _assumed(problem):
        for factor in factors if which.any() else ():
            grid = _scale_machines(problem, column, np.where(which, factor, 1.0))
            yield Variation(f"{parameter} × {factor:g}", parameter, factor, _on_grid(problem, grid))
    if problem.grid.attrs["operating_point"] == "flat":
        yield Variation(POWER_FLOW, "operating_point", np.nan, _around_power_flow(problem))


def _assumed(problem: Problem) -> Iterator[tuple[str, str, np.ndarray, tuple[float, ...]]]:
    """Each parameter's name and column, the machines on which it is assumed, and the factors to try."""
    grid = problem.grid
    if "machine_bus" not in grid or not is_physical(grid):
        return
    assumed = {column: grid[f"{column}_assumed"].values.astype(bool) for column in MACHINE_COLUMNS}
    at_slack = grid["slack"].values.astype(bool)[problem.buses.positions_in("machine_bus")]
    yield "slack sn_mva", "sn_mva", assumed["sn_mva"] & at_slack, SLACK_FACTORS
    assumed["sn_mva"] &= ~at_slack
    for column, which in assumed.items():
        yield column, column, which, MACHINE_FACTORS


def _scale_machines(problem: Problem, column: str, factors: np.ndarray) -> xr.Dataset:
    """M, D and x'd move by the ratio that the machines give, so values edited on the grid itself are kept."""
    grid, at = problem.grid, problem.buses.positions_in("machine_bus")
    varied = grid.assign({column: grid[column].copy(data=grid[column].values * factors)})
    before, after = (
        swing_parameters(at, grid.sizes["bus"], {c: g[c].values for c in MACHINE_COLUMNS}, grid.attrs["frequency_hz"])
        for g in (grid, varied)
    )
    for name, old in before.items():
        ratio = np.divide(after[name], old, out=np.ones_like(old), where=old > 0)
        varied[name] = grid[name].copy(data=grid[name].values * ratio)
    return varied


def _around_power_flow(problem: Problem) -> Problem | str:
    state = problem.grid.attrs.get("power_flow", "the grid holds no power flow")
    if state != CONVERGED:
        return str(state)
    if problem.outages:
        return "each outage would need a power flow of its own"
    return _on_grid(problem, problem.grid.assign_attrs(operating_point="power_flow"))


def _on_grid(problem: Problem, grid: xr.Dataset) -> Problem | str:
    """The same scenario on other dynamics, or why those are not stable."""
    network = swing_network(grid)
    for each in (network, *(network.without(*outage) for outage in problem.game.outages)):
        if reason := next(stability_problems(grid, each, must_decay=True), None):
            return reason.partition(";")[0]  # the rest is advice for someone who chose this grid
    return replace(problem, grid=grid, game=replace(problem.game, network=network))

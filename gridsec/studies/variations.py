"""The same question with one assumption changed at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.states import States, model_of
from gridsec.grid.schema import CONVERGED, MACHINE_COLUMNS, is_physical, swing_parameters
from gridsec.question.question import Question

MACHINE_FACTORS = (0.5, 2.0)
"""Most real machines lie within these of the typical values."""

SLACK_FACTORS = (0.2, 5.0)
"""An ext_grid stands for a whole outer grid, whose size is known far less well than a machine's."""

POWER_FLOW = "power flow"


class Variation(NamedTuple):
    """One changed assumption, with the question that it gives or else the reason why it gives none."""

    name: str
    parameter: str
    factor: float
    question: Question | str


def variations(question: Question) -> Iterator[Variation]:
    """The sensor's own values, each assumed machine value, and the operating point. Only the first move an alarm."""
    for parameter, factor, sensor in question.sensor.variations():
        yield Variation(f"{parameter} × {factor:g}", parameter, factor, replace(question, sensor=sensor))
    for parameter, column, which, factors in _assumed(question):
        for factor in factors if which.any() else ():
            grid = _scale_machines(question, column, np.where(which, factor, 1.0))
            yield Variation(f"{parameter} × {factor:g}", parameter, factor, _on_grid(question, grid))
    if question.grid.attrs["operating_point"] == "flat":
        yield Variation(POWER_FLOW, "operating_point", np.nan, _around_power_flow(question))


def _assumed(question: Question) -> Iterator[tuple[str, str, np.ndarray, tuple[float, ...]]]:
    """Each parameter's name and column, the machines on which it is assumed, and the factors to try."""
    grid = question.grid
    if "machine_bus" not in grid or not is_physical(grid):
        return
    assumed = {column: grid[f"{column}_assumed"].values.astype(bool) for column in MACHINE_COLUMNS}
    at_slack = grid["slack"].values.astype(bool)[question.buses.positions_in("machine_bus")]
    yield "slack sn_mva", "sn_mva", assumed["sn_mva"] & at_slack, SLACK_FACTORS
    assumed["sn_mva"] &= ~at_slack
    for column, which in assumed.items():
        yield column, column, which, MACHINE_FACTORS


def _scale_machines(question: Question, column: str, factors: np.ndarray) -> xr.Dataset:
    """M, D and x'd move by the ratio that the machines give, so values edited on the grid itself are kept."""
    grid, at = question.grid, question.buses.positions_in("machine_bus")
    varied = grid.assign({column: grid[column].copy(data=grid[column].values * factors)})
    before, after = (
        swing_parameters(at, grid.sizes["bus"], {c: g[c].values for c in MACHINE_COLUMNS}, grid.attrs["frequency_hz"])
        for g in (grid, varied)
    )
    for name, old in before.items():
        ratio = np.divide(after[name], old, out=np.ones_like(old), where=old > 0)
        varied[name] = grid[name].copy(data=grid[name].values * ratio)
    return varied


def _around_power_flow(question: Question) -> Question | str:
    state = question.grid.attrs.get("power_flow", "the grid holds no power flow")
    if state != CONVERGED:
        return str(state)
    if question.outages:
        return "each outage would need a power flow of its own"
    return _on_grid(question, question.grid.assign_attrs(operating_point="power_flow"))


def _on_grid(question: Question, grid: xr.Dataset) -> Question | str:
    """The same scenario on other dynamics, or why those are not stable."""
    states = States(model_of(grid), question.states.outages)
    for state in range(len(states)):
        if reason := next(states[state].problems(grid, must_decay=True), None):
            return reason.partition(";")[0]  # the rest is advice for someone who chose this grid
    return replace(question, grid=grid, states=states, sensor=question.sensor.on(grid))

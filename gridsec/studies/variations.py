"""A grid with full dynamics under the other load models, and as classical machines. None of it needs ANDES.

The same question under other assumptions.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.conditions import model_of
from gridsec.dynamics.descriptor.model import with_poles
from gridsec.errors import GridsecError, collected_warnings
from gridsec.grid.buses import Buses
from gridsec.grid.schema import (
    CONVERGED,
    LOAD_MODELS,
    MACHINE_COLUMNS,
    assumptions_of,
    has_own_model,
    is_physical,
    load_note,
    note_attrs,
    swing_parameters,
    with_variables,
    without_own_model,
)
from gridsec.problem.outages import circuits, splitting
from gridsec.problem.problem import Problem
from gridsec.studies.datasets import LeftOutError
from gridsec.studies.dc_flow import DcFlow


def other_models(grid: xr.Dataset) -> Iterator[tuple[str, xr.Dataset | str]]:
    """Each one's name, and its grid or the reason why it is not stable. Only full dynamics have any."""
    if grid.attrs.get("dynamics") != "full":
        return
    for loads in LOAD_MODELS:
        if loads != grid.attrs["loads"]:
            yield f"loads of constant {loads}", _if_stable(with_loads(grid, loads))
    yield "classical machines", _if_stable(without_own_model(grid))


def with_loads(grid: xr.Dataset, loads: str) -> xr.Dataset:
    """The grid as if it had been loaded with these ``loads``.

    A load P V^k draws k P more for each relative change of its voltage, so k shows in one entry of A for each bus.
    """
    at, before = Buses(grid).positions_in("b_bus"), grid.attrs["loads"]
    more = (LOAD_MODELS[loads] - LOAD_MODELS[before]) * grid["active_load"].values[at]
    added = {
        "a_row": grid["b_row"].values,
        "a_column": grid["voltage_state"].values[at],
        "a_value": -more * grid["b_value"].values,
    }
    values = {name: np.r_[grid[name].values, entries] for name, entries in added.items()}
    notes = [load_note(loads) if note.code == "load_model" else note for note in assumptions_of(grid)]
    return with_variables(grid, values, loads=loads, **note_attrs("assumptions", notes))


def _if_stable(grid: xr.Dataset) -> xr.Dataset | str:
    try:
        with collected_warnings():  # a mode that creeps is among the grid's assumptions
            grid = with_poles(grid)
            problem = next(model_of(grid).problems(grid, must_decay=False), "")
    except GridsecError as error:
        problem = str(error)
    return problem.partition(";")[0] or grid  # the rest is advice for someone who chose this grid


MACHINE_FACTORS = (0.5, 2.0)
"""Most real machines lie within these of the typical values."""

SLACK_FACTORS = (0.2, 5.0)
"""An ext_grid stands for a whole outer grid, whose size is known far less well than a machine's."""

DRAWS = 6
"""Sets of machines in which each plant's assumed values are drawn on their own, between those factors."""

MAX_OUTAGE_CASES, FEW_OUTAGES = 2_000, 5
"""Where the circuits times the buses are more than this, only the few most loaded circuits are taken out."""

POWER_FLOW = "power flow"


class Variation(NamedTuple):
    """One changed assumption, with the question that it gives or else the reason why it gives none."""

    name: str
    parameter: str
    factor: float
    problem: Problem | str


def variations(problem: Problem, seed: int) -> Iterator[Variation]:
    """What the user has given stays as it is. Only the sensor's own variations move an alarm."""
    for parameter, factor, sensor in problem.sensor.variations():
        yield Variation(f"{parameter} × {factor:g}", parameter, factor, replace(problem, sensor=sensor))
    if is_physical(problem.grid):
        yield from _machines(problem, seed)
        yield from _other_models(problem)
        yield from _sources(problem)
        yield from _outages(problem)
    if any(grid.attrs["operating_point"] == "flat" for grid in problem.grids.values()):
        solved = _varied(problem, map(_around_power_flow, problem.grids.values()))
        yield Variation(POWER_FLOW, "operating_point", np.nan, solved)


def _varied(problem: Problem, grids: Iterable[xr.Dataset | str], **keywords: Any) -> Problem | str:
    """With these in place of its states, or why that gives no question. A text says why a state has no such form."""
    conditions: dict[Hashable, Any] = dict(zip(problem.grids, grids, strict=True))
    if reason := next((each for each in conditions.values() if isinstance(each, str)), None):
        return reason
    try:
        return problem.on(conditions, **keywords)
    except GridsecError as error:
        return str(error).removeprefix("the grid: ").partition(";")[0]  # the rest is advice for one who chose this


def _machines(problem: Problem, seed: int) -> Iterator[Variation]:
    """Each assumed value on all machines together, and then all of them at random, plant by plant."""
    assumed = {name for grid in problem.grids.values() for name, which in _assumed(grid).items() if which.any()}
    spans = {"slack sn_mva": SLACK_FACTORS} | dict.fromkeys(MACHINE_COLUMNS, MACHINE_FACTORS)
    spans, n_buses = {name: span for name, span in spans.items() if name in assumed}, len(problem.buses.labels)
    for name, span in spans.items():
        for factor in span:
            yield Variation(f"{name} × {factor:g}", name, factor, _scaled(problem, {name: np.full(n_buses, factor)}))
    rng = np.random.default_rng(seed)
    for draw in range(1, DRAWS + 1) if spans else ():
        factors = {name: np.exp(rng.uniform(np.log(low), np.log(high), n_buses)) for name, (low, high) in spans.items()}
        yield Variation(f"other machines, draw {draw}", "machines", np.nan, _scaled(problem, factors))


def _assumed(grid: xr.Dataset) -> dict[str, np.ndarray]:
    """For each parameter, the machines on which it is assumed."""
    if "machine_bus" not in grid or has_own_model(grid):
        return {}
    assumed = {column: grid[f"{column}_assumed"].values.astype(bool) for column in MACHINE_COLUMNS}
    at_slack = grid["slack"].values.astype(bool)[Buses(grid).positions_in("machine_bus")]
    return assumed | {"slack sn_mva": assumed["sn_mva"] & at_slack, "sn_mva": assumed["sn_mva"] & ~at_slack}


def _scaled(problem: Problem, factors: dict[str, np.ndarray]) -> Problem | str:
    """With its assumed values times these factors, which run over its buses."""
    conditions = zip(problem.grids.values(), problem.union.numberings, strict=True)
    return _varied(problem, (_with_factors(factors, grid, numbering.origin) for grid, numbering in conditions))


def _with_factors(factors: dict[str, np.ndarray], grid: xr.Dataset, origin: np.ndarray) -> xr.Dataset:
    at = Buses(grid).positions_in("machine_bus")
    for name, which in _assumed(grid).items():
        if name in factors:
            grid = _scale_machines(grid, at, name.removeprefix("slack "), np.where(which, factors[name][origin[at]], 1))
    return grid


def _scale_machines(grid: xr.Dataset, at: np.ndarray, column: str, factors: np.ndarray) -> xr.Dataset:
    """M, D and x'd move by the ratio that the machines give, so values edited on the grid itself are kept."""
    varied = grid.assign({column: grid[column].copy(data=grid[column].values * factors)})
    before, after = (
        swing_parameters(at, grid.sizes["bus"], {c: g[c].values for c in MACHINE_COLUMNS}, grid.attrs["frequency_hz"])
        for g in (grid, varied)
    )
    for name, old in before.items():
        ratio = np.divide(after[name], old, out=np.ones_like(old), where=old > 0)
        varied[name] = grid[name].copy(data=grid[name].values * ratio)
    return varied


def _other_models(problem: Problem) -> Iterator[Variation]:
    """With full dynamics, the other load models and classical machines. A state that has no such model stays."""
    others = {key: dict(other_models(grid)) for key, grid in problem.grids.items()}
    for name in dict.fromkeys(name for each in others.values() for name in each):
        grids = [others[key].get(name, grid) for key, grid in problem.grids.items()]
        yield Variation(name, "loads" if name.startswith("loads") else "dynamics", np.nan, _varied(problem, grids))


def _sources(problem: Problem) -> Iterator[Variation]:
    """Where the attacker can push, unless ``exposure`` says so."""
    if problem.scenario.exposure is not None:
        return
    attackable, conditions = problem.attackable, zip(problem.grids.values(), problem.union.numberings, strict=True)
    has_plant = np.any([numbering.spread(_has_plant(grid)) for grid, numbering in conditions], axis=0)
    if all((each["load"].values > 0).any() for each in problem.grids.values()):
        by_load = replace(problem, gain=None)
        if by_load.exposure[attackable].any():
            yield Variation("attacks in proportion to the load", "exposure", np.nan, by_load)
    if 0 < has_plant[attackable].sum() < len(attackable):
        yield Variation("attacks at plants alone", "exposure", np.nan, replace(problem, gain=has_plant.astype(float)))


def _has_plant(grid: xr.Dataset) -> np.ndarray:
    has_plant = grid["generation"].values != 0
    has_plant[Buses(grid).positions_in("machine_bus")] = True
    return has_plant


def _outages(problem: Problem) -> Iterator[Variation]:
    """One circuit out, unless ``outages`` says which."""
    if problem.scenario.outages is not None or any(map(has_own_model, problem.grids.values())):
        return
    own = next(problem.intact())[0]
    known = circuits(own.grid, own.buses, own.network)
    known = [each for each, split in zip(known, splitting(own.grid, own.network, known), strict=True) if not split]
    if not known:
        return
    name, wanted = "any one circuit out", list[Any]()
    if len(known) > FEW_OUTAGES and len(known) * len(problem.attackable) > MAX_OUTAGE_CASES:
        try:
            flows = np.abs(DcFlow(own).scheduled())
        except LeftOutError:
            flows = np.abs(own.network.susceptance)
        known.sort(key=lambda outage: -(flows[outage.branches] * outage.share).max())
        name, wanted = f"one of the {FEW_OUTAGES} busiest circuits out", [each.label for each in known[:FEW_OUTAGES]]
    yield Variation(name, "outages", np.nan, _varied(problem, problem.grids.values(), outages=wanted or "n-1"))


def _around_power_flow(grid: xr.Dataset) -> xr.Dataset | str:
    condition = grid.attrs.get("power_flow", "the grid holds no power flow")
    return grid.assign_attrs(operating_point="power_flow") if condition == CONVERGED else str(condition)

"""The same question under other assumptions."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.labels import Buses
from gridsec.grid.schema import CONVERGED, MACHINE_COLUMNS, has_own_model, is_physical, swing_parameters
from gridsec.question.outages import circuits, splitting
from gridsec.question.question import Question
from gridsec.studies.flows import DcFlow
from gridsec.studies.other_models import other_models
from gridsec.studies.scoring import LeftOutError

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
    question: Question | str


def variations(question: Question, seed: int) -> Iterator[Variation]:
    """What the user has given stays as it is. Only the sensor's own variations move an alarm."""
    for parameter, factor, sensor in question.sensor.variations():
        yield Variation(f"{parameter} × {factor:g}", parameter, factor, replace(question, sensor=sensor))
    if is_physical(question.grid):
        yield from _machines(question, seed)
        yield from _other_models(question)
        yield from _sources(question)
        yield from _outages(question)
    if any(grid.attrs["operating_point"] == "flat" for grid in question.grids.values()):
        solved = _varied(question, map(_around_power_flow, question.grids.values()))
        yield Variation(POWER_FLOW, "operating_point", np.nan, solved)


def _varied(question: Question, grids: Iterable[xr.Dataset | str], **keywords: Any) -> Question | str:
    """With these in place of its states, or why that gives no question. A text says why a state has no such form."""
    states: dict[Hashable, Any] = dict(zip(question.grids, grids, strict=True))
    if reason := next((each for each in states.values() if isinstance(each, str)), None):
        return reason
    try:
        return question.on(states, **keywords)
    except GridsecError as error:
        return str(error).removeprefix("the grid: ").partition(";")[0]  # the rest is advice for one who chose this


def _machines(question: Question, seed: int) -> Iterator[Variation]:
    """Each assumed value on all machines together, and then all of them at random, plant by plant."""
    assumed = {name for grid in question.grids.values() for name, which in _assumed(grid).items() if which.any()}
    spans = {"slack sn_mva": SLACK_FACTORS} | dict.fromkeys(MACHINE_COLUMNS, MACHINE_FACTORS)
    spans, n_buses = {name: span for name, span in spans.items() if name in assumed}, len(question.buses.labels)
    for name, span in spans.items():
        for factor in span:
            yield Variation(f"{name} × {factor:g}", name, factor, _scaled(question, {name: np.full(n_buses, factor)}))
    rng = np.random.default_rng(seed)
    for draw in range(1, DRAWS + 1) if spans else ():
        factors = {name: np.exp(rng.uniform(np.log(low), np.log(high), n_buses)) for name, (low, high) in spans.items()}
        yield Variation(f"other machines, draw {draw}", "machines", np.nan, _scaled(question, factors))


def _assumed(grid: xr.Dataset) -> dict[str, np.ndarray]:
    """For each parameter, the machines on which it is assumed."""
    if "machine_bus" not in grid or has_own_model(grid):
        return {}
    assumed = {column: grid[f"{column}_assumed"].values.astype(bool) for column in MACHINE_COLUMNS}
    at_slack = grid["slack"].values.astype(bool)[Buses(grid).positions_in("machine_bus")]
    return assumed | {"slack sn_mva": assumed["sn_mva"] & at_slack, "sn_mva": assumed["sn_mva"] & ~at_slack}


def _scaled(question: Question, factors: dict[str, np.ndarray]) -> Question | str:
    """With its assumed values times these factors, which run over its buses."""
    states = zip(question.grids.values(), question.union.numberings, strict=True)
    return _varied(question, (_with_factors(factors, grid, numbering.origin) for grid, numbering in states))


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


def _other_models(question: Question) -> Iterator[Variation]:
    """With full dynamics, the other load models and classical machines. A state that has no such model stays."""
    others = {key: dict(other_models(grid)) for key, grid in question.grids.items()}
    for name in dict.fromkeys(name for each in others.values() for name in each):
        grids = [others[key].get(name, grid) for key, grid in question.grids.items()]
        yield Variation(name, "loads" if name.startswith("loads") else "dynamics", np.nan, _varied(question, grids))


def _sources(question: Question) -> Iterator[Variation]:
    """Where the attacker can push, unless ``exposure`` says so."""
    if question.scenario.exposure is not None:
        return
    attackable, states = question.attackable, zip(question.grids.values(), question.union.numberings, strict=True)
    has_plant = np.any([numbering.spread(_has_plant(grid)) for grid, numbering in states], axis=0)
    if all((each["load"].values > 0).any() for each in question.grids.values()):
        by_load = replace(question, gain=None)
        if by_load.exposure[attackable].any():
            yield Variation("attacks in proportion to the load", "exposure", np.nan, by_load)
    if 0 < has_plant[attackable].sum() < len(attackable):
        yield Variation("attacks at plants alone", "exposure", np.nan, replace(question, gain=has_plant.astype(float)))


def _has_plant(grid: xr.Dataset) -> np.ndarray:
    has_plant = grid["generation"].values != 0
    has_plant[Buses(grid).positions_in("machine_bus")] = True
    return has_plant


def _outages(question: Question) -> Iterator[Variation]:
    """One circuit out, unless ``outages`` says which."""
    if question.scenario.outages is not None or any(map(has_own_model, question.grids.values())):
        return
    own = next(question.intact())[0]
    known = circuits(own.grid, own.buses, own.network)
    known = [each for each, split in zip(known, splitting(own.grid, own.network, known), strict=True) if not split]
    if not known:
        return
    name, wanted = "any one circuit out", list[Any]()
    if len(known) > FEW_OUTAGES and len(known) * len(question.attackable) > MAX_OUTAGE_CASES:
        try:
            flows = np.abs(DcFlow(own).scheduled())
        except LeftOutError:
            flows = np.abs(own.network.susceptance)
        known.sort(key=lambda outage: -(flows[outage.branches] * outage.share).max())
        name, wanted = f"one of the {FEW_OUTAGES} busiest circuits out", [each.label for each in known[:FEW_OUTAGES]]
    yield Variation(name, "outages", np.nan, _varied(question, question.grids.values(), outages=wanted or "n-1"))


def _around_power_flow(grid: xr.Dataset) -> xr.Dataset | str:
    state = grid.attrs.get("power_flow", "the grid holds no power flow")
    return grid.assign_attrs(operating_point="power_flow") if state == CONVERGED else str(state)

"""The paper's worst attack as a time series."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gridsec.dynamics.outputs import OUTPUTS
from gridsec.errors import warn
from gridsec.grid.schema import is_physical
from gridsec.impact.cases import Case
from gridsec.impact.energy.bounds import CuttingPlanes
from gridsec.impact.energy.engine import EnergyEngine
from gridsec.impact.energy.waveform.design import design_signal
from gridsec.impact.energy.waveform.finish import Waveform, finish_signal
from gridsec.impact.energy.waveform.replay import Replay
from gridsec.question.question import Question
from gridsec.search.solution import WorstCase
from gridsec.studies.choices import bus_variables

EXPONENT_TOLERANCE = 1e-3
"""That of the bound whose signals lend their exponents."""

PROMISED = 0.95
"""The share of the impact that a signal reaches against one monitor."""

DESIGN_RICHNESS, FINISH_RICHNESS = 1, 2
"""On a large grid the signal is sized on a richer model than it was tuned to, so it cannot exploit that one's error."""


def energy_signal(
    question: Question, engine: EnergyEngine, worst: WorstCase, left: list[int], entered: list[int]
) -> xr.Dataset:
    """Against the monitors that are ``left``, with the attacked buses in the order that they were ``entered``."""
    assert worst.case is not None
    waveform = _waveform(engine, worst.case, left, worst.upper)
    angles = _angles(engine, worst.case, waveform)[:, question.buses.visible]
    result = _dataset(question, engine, waveform, angles, left, entered, worst.upper)
    if len(left) == 1 and waveform.signal.shape[1] == 1 and result["share"] < PROMISED:
        message = f"the signal reaches only {result['share'].item():.1%} of the impact; more takes too many samples"
        warn(message)
    return _with_units(result, question)


def _waveform(engine: EnergyEngine, case: Case, monitors: list[int], impact: float) -> Waveform:
    until_damage = engine.terms.until_damage
    replay = Replay(engine.plant(case, DESIGN_RICHNESS).watching(monitors))
    # The smallest model has the fewest exponents, and they need only be near the true ones.
    exponents = CuttingPlanes(engine.plant(case), until_damage).bound(monitors, EXPONENT_TOLERANCE).mix.exponents
    draft = design_signal(replay, exponents, impact, until_damage)
    if engine.states.intact.reduces(np.array(case.attacked), DESIGN_RICHNESS):
        replay = Replay(engine.plant(case, FINISH_RICHNESS).watching(monitors))
    return finish_signal(replay, draft)


def _angles(engine: EnergyEngine, case: Case, waveform: Waveform) -> np.ndarray:
    """Over (time, bus): what angle monitors with a threshold of 1 would see at every bus."""
    angle = OUTPUTS["angle"]
    terms = replace(engine.terms, damage=angle, sensor=angle, threshold=np.ones_like(engine.terms.threshold))
    plant = EnergyEngine(engine.states, engine.exposure, terms).plant(case, FINISH_RICHNESS)
    states = Replay(plant.watching([])).states(waveform.time, waveform.signal)
    return states @ plant.sensors.T


def _dataset(
    question: Question,
    engine: EnergyEngine,
    waveform: Waveform,
    angles: np.ndarray,
    monitors: list[int],
    attacked: list[int],
    impact: float,
) -> xr.Dataset:
    terms, buses = engine.terms, question.buses
    damage, seen, spent = np.split(waveform.running, [1, 1 + len(monitors)])
    coords = {"time": waveform.time, "monitor": buses.codec.encode(buses.labels_at(monitors))}
    dims: tuple[str, ...] = ("time",)
    spread = np.ones(1)
    if terms.independent:
        # The plant has one input for each exposed bus, in the grid's order.
        dims, spread = ("time", "attacked"), np.equal.outer(sorted(b for b in attacked if engine.exposure[b]), attacked)
        coords["attacked"] = buses.codec.encode(buses.labels_at(attacked))
    variables = {
        "signal": (dims, np.sqrt(terms.attack_energy) * waveform.signal @ spread),
        "signal_energy": (dims, terms.attack_energy * spent.T @ spread),
        "angle": (("time", "bus"), angles),
        "monitor_energy": (("time", "monitor"), seen.T * terms.threshold[monitors]),
        "threshold": ("monitor", terms.threshold[monitors]),
        "damage": ("time", damage[0]),
        "impact": ((), float(impact)),
        "share": ((), damage[0, -1] / impact),
        **bus_variables(buses, buses.visible),
    }
    return xr.Dataset(variables, coords=coords)


def _with_units(result: xr.Dataset, question: Question) -> xr.Dataset:
    seen, spent = (question.sensor.attrs()[f"{name}_units"] for name in ("threshold", "attack_energy"))
    units = {"time": "s", "signal": "MW", "angle": "degree", "damage": question.unit, "impact": question.unit}
    units |= {"signal_energy": spent, "monitor_energy": seen, "threshold": seen, "share": "1"}
    for name, unit in units.items():
        result[name].attrs["units"] = unit if is_physical(question.grid) else "1"
    return result

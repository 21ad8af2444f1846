"""The worst attack itself, as a time series."""

import warnings
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsec.dynamics.outputs import OUTPUTS
from gridsec.errors import GridsecError, GridsecWarning
from gridsec.grid.schema import is_physical
from gridsec.impact.cases import Case
from gridsec.impact.energy.bounds import CuttingPlanes
from gridsec.impact.energy.engine import EnergyEngine
from gridsec.impact.energy.waveform.design import design_signal
from gridsec.impact.energy.waveform.finish import Waveform, finish_signal
from gridsec.impact.energy.waveform.replay import Replay
from gridsec.placement.api import attack_question
from gridsec.question.question import Question
from gridsec.question.scenario import ScenarioKeywords
from gridsec.question.wording import as_json
from gridsec.search.solution import WorstCase
from gridsec.studies.choices import bus_variables

LOOSEST = 1e-3
"""A looser tolerance would state an impact that no signal comes near."""

PROMISED = 0.95
"""The share of the impact that a signal reaches against one monitor."""

DESIGN_RICHNESS, FINISH_RICHNESS = 1, 2
"""On a large grid the signal is sized on a richer model than it was tuned to, so it cannot exploit that one's error."""


def worst_signal(
    network: Any, monitors: Iterable[Hashable], attacked: Iterable[Hashable], **scenario: Unpack[ScenarioKeywords]
) -> xr.Dataset:
    """A signal that rings no alarm, keeps to its energy, and does nearly the damage of :func:`gridsec.attack_impact`.

    Against one monitor it reaches 95 % of the impact or more. Against several, or with independent signals, the impact
    is that of a mix of signals, and one signal may reach less. With ``outages`` or ``lost_monitors`` it is the signal
    of the worst case, which the attributes ``worst_outage`` and ``worst_lost`` name.

    Returns
    -------
    A Dataset over ``time``, which starts at 0 and is not evenly spaced. ``signal`` is linear between samples, and has
    the further dimension ``attacked`` if the signals are independent; a bus receives it times its exposure. ``angle``
    is each bus's deviation. ``signal_energy``, ``monitor_energy`` and ``damage`` are running integrals, to compare with
    the attribute ``attack_energy``, with ``threshold`` and with ``impact``. ``share`` is the last damage over the
    impact. Under ``stealth="always"`` the times go on after the signal, until the grid is at rest again.

    Examples
    --------
    >>> import gridsec
    >>> attack = gridsec.worst_signal(gridsec.load("paper14"), monitors=[2], attacked=[8])
    >>> bool(attack.share >= 0.95), bool((attack.monitor_energy < attack.threshold).all())
    (True, True)
    """
    attacked = list(attacked) if isinstance(attacked, Iterator) else attacked
    question = attack_question(network, attacked, scenario)
    question = replace(
        question, scenario=replace(question.scenario, tolerance=min(question.scenario.tolerance, LOOSEST))
    )
    question.check_sensor()
    watched, entered = question.buses.positions(monitors, "monitors"), question.buses.positions(attacked, "attacked")
    if not question.exposure[entered].any():
        raise GridsecError("exposure is 0 at every attacked bus, so no signal enters; attack a bus that is exposed")
    with question.search(len(entered)) as search:
        engine, solution = search.engine, search.evaluate(watched)
        assert isinstance(engine, EnergyEngine)
        worst, case = solution.worst, _worst_case(question, solution.worst)
        left = [bus for bus in watched if bus in worst.left]
        waveform = _waveform(engine, case, left, worst.upper)
        angles = _angles(engine, case, waveform)

    result = _dataset(question, engine, waveform, angles[:, question.buses.visible], left, entered, worst.upper)
    if len(left) == 1 and waveform.signal.shape[1] == 1 and result["share"] < PROMISED:
        message = f"the signal reaches only {result['share'].item():.1%} of the impact; more takes too many samples"
        warnings.warn(message, GridsecWarning, stacklevel=2)
    attrs = question.attrs(
        "worst_signal",
        attacked_buses=as_json(question.buses.labels_at(entered)),
        worst_outage=as_json(outage.label if (outage := question.outage(case.state)) else None),
        worst_lost=as_json(question.buses.labels_at(bus for bus in watched if bus not in left)),
        reduced=int(question.reduced),
    )
    return _with_units(result.assign_attrs(attrs), question)


def _worst_case(question: Question, worst: WorstCase) -> Case:
    """The case to make a signal for, if there is a worst signal."""
    if worst.upper == np.inf:
        raise GridsecError(
            f"monitors: the impact of an attack at {question.buses.describe(question.attackable)} is infinite, as an "
            "attacked island is left with no monitor, so no signal is the worst; add a monitor on that island"
        )
    if not worst.lower or worst.case is None:
        raise GridsecError(
            f"attacked: no signal at {question.buses.describe(question.attackable)} does any damage that counts; "
            "attack other buses, or give the buses that it moves a weight"
        )
    return worst.case


def _waveform(engine: EnergyEngine, case: Case, monitors: list[int], impact: float) -> Waveform:
    until_damage = engine.terms.until_damage
    replay = Replay(engine.plant(case, DESIGN_RICHNESS).watching(monitors))
    # The smallest model has the fewest exponents, and they need only be near the true ones.
    exponents = CuttingPlanes(engine.plant(case), until_damage).bound(monitors, LOOSEST).mix.exponents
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
    seen, spent = result.attrs["threshold_units"], result.attrs["attack_energy_units"]
    units = {"time": "s", "signal": "MW", "angle": "degree", "damage": question.unit, "impact": question.unit}
    units |= {"signal_energy": spent, "monitor_energy": seen, "threshold": seen, "share": "1"}
    for name, unit in units.items():
        result[name].attrs["units"] = unit if is_physical(question.grid) else "1"
    return result

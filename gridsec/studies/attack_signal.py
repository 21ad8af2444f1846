"""The worst attack itself, as a time series."""

import warnings
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, GridsecWarning
from gridsec.grid.schema import is_physical
from gridsec.impact.energy.bounds import Attack
from gridsec.impact.energy.plant import Case, Plants
from gridsec.impact.energy.waveform.design import design_signal
from gridsec.impact.energy.waveform.finish import Waveform, finish_signal
from gridsec.impact.energy.waveform.replay import Replay
from gridsec.placement.api import attack_problem
from gridsec.question.question import Problem, as_json
from gridsec.question.scenario import ScenarioKeywords
from gridsec.search.prover import Verdict
from gridsec.search.search import Contest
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
    problem = attack_problem(network, attacked, scenario)
    problem = replace(problem, scenario=replace(problem.scenario, tolerance=min(problem.scenario.tolerance, LOOSEST)))
    problem.check_sensor()
    watched, entered = problem.buses.positions(monitors, "monitors"), problem.buses.positions(attacked, "attacked")
    if not problem.game.exposure[entered].any():
        raise GridsecError("exposure is 0 at every attacked bus, so no signal enters; attack a bus that is exposed")
    with Contest(problem, len(entered)) as contest:
        outcome = contest.evaluate(watched)
        verdict, case = outcome.verdict, _worst_case(problem, outcome.verdict)
        left = [bus for bus in watched if bus in verdict.left]
        waveform = _waveform(contest.plants, case, left, verdict.upper)
        angles = _angles(problem, case, waveform)

    result = _dataset(problem, waveform, angles, left, entered, verdict.upper)
    if len(left) == 1 and waveform.signal.shape[1] == 1 and result["share"] < PROMISED:
        message = f"the signal reaches only {result['share'].item():.1%} of the impact; more takes too many samples"
        warnings.warn(message, GridsecWarning, stacklevel=2)
    attrs = problem.attrs(
        "worst_signal",
        attacked_buses=as_json(problem.buses.labels_at(entered)),
        worst_outage=as_json(None if case.outage is None else problem.outages[case.outage].label),
        worst_lost=as_json(problem.buses.labels_at(bus for bus in watched if bus not in left)),
        reduced=int(outcome.model_error is not None),
    )
    return _with_units(result.assign_attrs(attrs), problem)


def _worst_case(problem: Problem, verdict: Verdict) -> Case:
    """The case to make a signal for, if there is a worst signal."""
    if verdict.upper == np.inf:
        raise GridsecError(
            f"monitors: the impact of an attack at {problem.buses.describe(problem.attackable)} is infinite, as an "
            "attacked island is left with no monitor, so no signal is the worst; add a monitor on that island"
        )
    if not verdict.lower or verdict.case is None:
        raise GridsecError(
            f"attacked: no signal at {problem.buses.describe(problem.attackable)} does any damage that counts; "
            "attack other buses, or give the buses that it moves a weight"
        )
    return verdict.case


def _waveform(plants: Plants, case: Case, monitors: list[int], impact: float) -> Waveform:
    until_damage = plants.game.until_damage
    replay = Replay(plants.plant(case, DESIGN_RICHNESS).watching(monitors))
    # The smallest model has the fewest exponents, and they need only be near the true ones.
    exponents = Attack(plants.plant(case), until_damage).bound(monitors, LOOSEST).exponents
    draft = design_signal(replay, exponents, impact, until_damage)
    if plants.reduces(np.array(case.attacked), DESIGN_RICHNESS):
        replay = Replay(plants.plant(case, FINISH_RICHNESS).watching(monitors))
    return finish_signal(replay, draft)


def _angles(problem: Problem, case: Case, waveform: Waveform) -> np.ndarray:
    """Over (time, bus): what angle monitors with a threshold of 1 would see at every bus."""
    game = replace(problem.game, damage="angle", sensor="angle", threshold=np.ones_like(problem.game.threshold))
    plant = Plants(game).plant(case, FINISH_RICHNESS)
    states = Replay(plant.watching([])).states(waveform.time, waveform.signal)
    return states @ plant.sensors[problem.buses.visible].T


def _dataset(
    problem: Problem, waveform: Waveform, angles: np.ndarray, monitors: list[int], attacked: list[int], impact: float
) -> xr.Dataset:
    game, buses = problem.game, problem.buses
    damage, seen, spent = np.split(waveform.running, [1, 1 + len(monitors)])
    coords = {"time": waveform.time, "monitor": buses.codec.encode(buses.labels_at(monitors))}
    dims: tuple[str, ...] = ("time",)
    spread = np.ones(1)
    if game.independent:
        # The plant has one input for each exposed bus, in the grid's order.
        dims, spread = ("time", "attacked"), np.equal.outer(sorted(b for b in attacked if game.exposure[b]), attacked)
        coords["attacked"] = buses.codec.encode(buses.labels_at(attacked))
    variables = {
        "signal": (dims, np.sqrt(game.attack_energy) * waveform.signal @ spread),
        "signal_energy": (dims, game.attack_energy * spent.T @ spread),
        "angle": (("time", "bus"), angles),
        "monitor_energy": (("time", "monitor"), seen.T * game.threshold[monitors]),
        "threshold": ("monitor", game.threshold[monitors]),
        "damage": ("time", damage[0]),
        "impact": ((), float(impact)),
        "share": ((), damage[0, -1] / impact),
        **bus_variables(buses, buses.visible),
    }
    return xr.Dataset(variables, coords=coords)


def _with_units(result: xr.Dataset, problem: Problem) -> xr.Dataset:
    seen, spent = result.attrs["threshold_units"], result.attrs["attack_energy_units"]
    units = {"time": "s", "signal": "MW", "angle": "degree", "damage": problem.unit, "impact": problem.unit}
    units |= {"signal_energy": spent, "monitor_energy": seen, "threshold": seen, "share": "1"}
    for name, unit in units.items():
        result[name].attrs["units"] = unit if is_physical(problem.grid) else "1"
    return result

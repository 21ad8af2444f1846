"""The paper's worst attack as a time series.

The worst source against PMUs as a time series: a few tones that fade in and then hold.

The worst attack itself, as a time series.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import METER_TIME_CONSTANT, OUTPUTS
from gridsec.errors import GridsecError, warn
from gridsec.grid.schema import as_json, is_physical
from gridsec.impact.engine import AttackScenario
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.impact.stealthy.cutting_planes import CuttingPlanes
from gridsec.impact.stealthy.engine import StealthyEngine
from gridsec.impact.stealthy.waveform import Replay, Waveform, design_signal, finish_signal
from gridsec.options import ScenarioKeywords
from gridsec.problem.outages import circuit_label
from gridsec.problem.problem import Problem, result_attrs
from gridsec.problem.scenario import takes_scenario
from gridsec.search.separation import WorstCase
from gridsec.studies.datasets import bus_variables

EXPONENT_TOLERANCE = 1e-3
"""That of the bound whose signals lend their exponents."""

PROMISED = 0.95
"""The share of the impact that a signal reaches against one monitor."""

DESIGN_RICHNESS, FINISH_RICHNESS = 1, 2
"""On a large grid the signal is sized on a richer model than it was tuned to, so it cannot exploit that one's error."""


def energy_signal(
    problem: Problem, engine: StealthyEngine, worst: WorstCase, left: list[int], entered: list[int]
) -> xr.Dataset:
    """Against the monitors that are ``left``, with the attacked buses in the order that they were ``entered``."""
    assert worst.scenario is not None
    waveform = _waveform(engine, worst.scenario, left, worst.upper)
    angles = _angles(engine, worst.scenario, waveform)[:, problem.buses.visible]
    result = _dataset(problem, engine, waveform, angles, left, entered, worst.upper)
    if len(left) == 1 and waveform.signal.shape[1] == 1 and result["share"] < PROMISED:
        message = f"the signal reaches only {result['share'].item():.1%} of the impact; more takes too many samples"
        warn(message)
    return _with_units(result, problem)


def _waveform(engine: StealthyEngine, case: AttackScenario, monitors: list[int], impact: float) -> Waveform:
    until_damage = engine.terms.until_damage
    replay = Replay(engine.plant(case, DESIGN_RICHNESS).watching(monitors))
    # The smallest model has the fewest exponents, and they need only be near the true ones.
    exponents = CuttingPlanes(engine.plant(case), until_damage).bound(monitors, EXPONENT_TOLERANCE).mix.exponents
    draft = design_signal(replay, exponents, impact, until_damage)
    if engine.conditions.intact.reduces(np.array(case.attacked), DESIGN_RICHNESS):
        replay = Replay(engine.plant(case, FINISH_RICHNESS).watching(monitors))
    return finish_signal(replay, draft)


def _angles(engine: StealthyEngine, case: AttackScenario, waveform: Waveform) -> np.ndarray:
    """Over (time, bus): what angle monitors with a threshold of 1 would see at every bus."""
    angle = OUTPUTS["angle"]
    terms = replace(engine.terms, damage=angle, sensor=angle, threshold=np.ones_like(engine.terms.threshold))
    plant = StealthyEngine(engine.conditions, engine.exposure, terms).plant(case, FINISH_RICHNESS)
    states = Replay(plant.watching([])).states(waveform.time, waveform.signal)
    return states @ plant.sensors.T


def _dataset(
    problem: Problem,
    engine: StealthyEngine,
    waveform: Waveform,
    angles: np.ndarray,
    monitors: list[int],
    attacked: list[int],
    impact: float,
) -> xr.Dataset:
    terms, buses = engine.terms, problem.buses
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


def _with_units(result: xr.Dataset, problem: Problem) -> xr.Dataset:
    seen, spent = (problem.sensor.attrs()[f"{name}_units"] for name in ("threshold", "attack_energy"))
    units = {"time": "s", "signal": "MW", "angle": "degree", "damage": problem.unit, "impact": problem.unit}
    units |= {"signal_energy": spent, "monitor_energy": seen, "threshold": seen, "share": "1"}
    for name, unit in units.items():
        result[name].attrs["units"] = unit if is_physical(problem.grid) else "1"
    return result


UNUSED = 0.01
"""The share of every alarm that is left unused, for a detector's window and the last of the fading in."""

MERGING = 0.01
"""The share of the damage that may be given up for fewer tones. Two close ones would beat slowly."""

SAMPLES_PER_CYCLE, SAMPLES_PER_LAG = (64, 1024), 5
"""The fewest and the most of the fastest tone. Between those, enough that a meter sees no corners in the signal."""

CYCLES, BEATS = 12, 4
"""The signal holds for so many cycles of the slowest tone, and of the slowest beat."""

SETTLING = 12.0
"""The fading in takes so many time constants of the slowest swing, so that it stirs none."""

MAX_SAMPLES, MAX_ANGLES = 400_000, 5_000_000
"""The samples of the signal, and those of all angles together. Past that, the buses that swing least are left out."""


def tone_signal(
    problem: Problem, engine: ForcedEngine, worst: WorstCase, left: list[int], entered: list[int]
) -> xr.Dataset:
    """Against the monitors that are ``left``. Every figure is from the full equations."""
    assert worst.scenario is not None
    buses, wiring, oscillation = problem.buses, engine.wiring(worst.scenario.condition), problem.oscillation(worst)
    assert oscillation is not None
    hz, mean_square = _fewest_tones(engine, worst, left)
    readings = engine.exactly(worst.scenario, 2 * np.pi * hz)
    use = engine.use(worst.scenario, readings, 2 * np.pi * hz, mean_square)
    scale = (1 - UNUSED) / use[[*left, -1]].max()
    flows = wiring.damage @ readings
    swings = np.sqrt(np.abs(flows) ** 2 @ mean_square) * scale
    row = int(swings.argmax())
    amplitude, phase = scale * np.sqrt(2 * mean_square), np.pi * np.arange(len(hz)) ** 2 / len(hz)  # Schroeder's

    time, steady_from = _times(hz, engine.band(worst.scenario.condition, 0)[0].slowest_decay())
    size = np.where(np.isin(buses.visible, [*left, *entered]), np.inf, np.abs(readings[buses.visible]) @ amplitude)
    shown = np.sort(buses.visible[np.argsort(-size)[: max(MAX_ANGLES // len(time), np.isinf(size).sum())]])
    faded = np.minimum(time / steady_from, 1)
    waves = (
        (faded - np.sin(2 * np.pi * faded) / (2 * np.pi))[:, None]
        * amplitude
        * np.exp(1j * (np.outer(time, 2 * np.pi * hz) + phase))
    )
    mw, rms, degree = ({"units": unit if is_physical(problem.grid) else "1"} for unit in ("MW", "MW RMS", "degree"))
    variables = {
        "signal": ("time", waves.sum(axis=1).real, mw),
        "flow": ("time", (waves @ flows[row]).real / wiring.root_weight[row], mw),
        "angle": (("time", "bus"), (waves @ readings[shown].T).real, degree),
        "hz": ("tone", hz, {"units": "Hz"}),
        "amplitude": ("tone", amplitude, mw),
        "phase": ("tone", np.degrees(phase) % 360, {"units": "degree"}),
        "alarm_share": ("monitor", scale * use[left], {"units": "1"}),
        "damage": ((), swings[row], rms),
        "impact": ((), float(worst.upper), rms),
        "share": ((), swings[row] / worst.upper, {"units": "1"}),
        **bus_variables(buses, shown),
    }
    coords = {"time": ("time", time, {"units": "s"}), "monitor": buses.codec.encode(buses.labels_at(left))}
    circuit = circuit_label(problem.grid, buses, problem.network.ends, int(wiring.branch[row]))
    return xr.Dataset(variables, coords=coords, attrs={"steady_from": steady_from, "worst_circuit": as_json(circuit)})


def _fewest_tones(engine: ForcedEngine, worst: WorstCase, monitors: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The engine's tones by rising frequency, with neighbours merged, the closest first, where that costs little."""
    assert worst.scenario is not None
    assert worst.tones is not None
    tones = worst.tones
    wiring, order = engine.wiring(worst.scenario.condition), np.argsort(tones.hz)
    hz, mean_square, pairs_kept = tones.hz[order], tones.mean_square[order], 0
    while pairs_kept < len(hz) - 1:
        first = int(np.argsort(np.diff(hz))[pairs_kept])
        pair = [first, first + 1]
        fewer_hz = np.insert(np.delete(hz, pair), first, np.average(hz[pair], weights=mean_square[pair]))
        fewer = np.insert(np.delete(mean_square, pair), first, mean_square[pair].sum())
        readings = engine.exactly(worst.scenario, 2 * np.pi * fewer_hz)
        damage = np.sqrt((np.abs(wiring.damage @ readings) ** 2 @ fewer).max())
        use = engine.use(worst.scenario, readings, 2 * np.pi * fewer_hz, fewer)
        if damage >= (1 - MERGING) * worst.lower * use[[*monitors, -1]].max():
            hz, mean_square, pairs_kept = fewer_hz, fewer, 0
        else:
            pairs_kept += 1
    return hz, mean_square


def _times(hz: np.ndarray, decay: float) -> tuple[np.ndarray, float]:
    """Even steps, and the time at which the tones have faded in."""
    step = np.clip(
        METER_TIME_CONSTANT / SAMPLES_PER_LAG, *(1 / (count * hz.max()) for count in SAMPLES_PER_CYCLE[::-1])
    )
    fading = max(SETTLING / decay, 4 / hz.min())
    duration = fading + max(CYCLES / hz.min(), BEATS / np.diff(hz).min(initial=np.inf), fading)
    if (shortening := min(1.0, MAX_SAMPLES * step / duration)) < 1:
        message = (
            f"the grid needs {duration:,.0f} s to settle under these tones, and the time series ends after "
            f"{shortening * duration:,.0f} s; for a longer one, add up the tones from hz, amplitude and phase"
        )
        warn(message)
    return np.arange(0, shortening * duration, step), float(shortening * fading)


LOOSEST = 1e-3
"""A looser tolerance would state an impact that no signal comes near."""

_SIGNALS: dict[type, Callable[..., xr.Dataset]] = {StealthyEngine: energy_signal, ForcedEngine: tone_signal}


@takes_scenario
def worst_signal(
    network: Any, monitors: Iterable[Hashable], attacked: Iterable[Hashable], **scenario: Unpack[ScenarioKeywords]
) -> xr.Dataset:
    """A signal that rings no alarm, keeps to its energy, and does nearly the damage of :func:`gridsec.attack_impact`.

    Against one monitor it reaches 95 % of the impact or more. Against several, or with independent signals, the impact
    is that of a mix of signals, and one signal may reach less. With ``outages``, ``lost_monitors`` or several states
    it is that of the worst case, which the attributes ``worst_outage``, ``worst_lost`` and ``worst_state`` name.

    Returns
    -------
    A Dataset over ``time``, which starts at 0 and is not evenly spaced. ``signal`` is linear between samples, and has
    the further dimension ``attacked`` if the signals are independent; a bus receives it times its exposure. ``angle``
    is each bus's deviation. ``signal_energy``, ``monitor_energy`` and ``damage`` are running integrals, to compare with
    the attribute ``attack_energy``, with ``threshold`` and with ``impact``. ``share`` is the last damage over the
    impact. Under ``stealth="always"`` the times go on after the signal, until the grid is at rest again.

    With ``sensor="pmu"`` the ``signal`` is a sum of tones that fades in, at even steps of ``time``. Over ``tone`` are
    its ``hz``, ``amplitude`` and ``phase``. ``flow`` is the swing of the worst circuit and ``angle`` that of each bus
    (on a large grid, of those that swing most). ``alarm_share`` is the most that any channel of each monitor reaches,
    and ``share`` is the ``damage`` over the ``impact``.
    All these hold from the attribute ``steady_from`` on.

    Examples
    --------
    >>> import gridsec
    >>> attack = gridsec.worst_signal(gridsec.load("paper14"), monitors=[2], attacked=[8])
    >>> bool(attack.share >= 0.95), bool((attack.monitor_energy < attack.threshold).all())
    (True, True)
    """
    attacked = list(attacked) if isinstance(attacked, Iterator) else attacked
    problem = Problem.of(network, scenario).attacked_at(attacked)
    problem = problem.with_keywords(tolerance=min(problem.scenario.tolerance, LOOSEST))
    problem.check_sensor()
    watched, entered = problem.buses.positions(monitors, "monitors"), problem.buses.positions(attacked, "attacked")
    if not problem.exposure[entered].any():
        raise GridsecError("exposure is 0 at every attacked bus, so no signal enters; attack a bus that is exposed")
    with problem.search(len(entered)) as search:
        worst = search.evaluate(watched).worst
        case, left = _worst_case(problem, worst), [bus for bus in watched if bus in worst.left]
        if type(search.engine) in _SIGNALS:
            result = _SIGNALS[type(search.engine)](problem, search.engine, worst, left, entered)
        else:
            result = _in_one_state(problem, case, left, entered)
    attrs = result_attrs(
        problem,
        "worst_signal",
        attacked_buses=as_json(problem.buses.labels_at(entered)),
        worst_outage=as_json(outage.label if (outage := problem.outage(case.condition)) else None),
        worst_state=as_json(problem.key(case.condition)),
        worst_lost=as_json(problem.buses.labels_at(bus for bus in watched if bus not in left)),
        reduced=int(problem.reduced),
        n_attacked=len(case.attacked),
    )
    return result.assign_attrs(attrs)


def _in_one_state(problem: Problem, case: AttackScenario, left: list[int], entered: list[int]) -> xr.Dataset:
    """Of several states, the signal in that of the worst case, over that state's own buses."""
    own, part, _ = problem.within(case.condition)
    own = own.with_keywords(lost_monitors=0)
    with own.search(len(entered)) as search:
        worst = search.evaluate(part.numbering.nodes(left)).worst
        return _SIGNALS[type(search.engine)](
            own, search.engine, worst, part.numbering.nodes(left), part.numbering.nodes(entered)
        )


def _worst_case(problem: Problem, worst: WorstCase) -> AttackScenario:
    """The case to make a signal for, if there is a worst signal."""
    if worst.upper == np.inf:
        raise GridsecError(
            f"monitors: the impact of an attack at {problem.buses.describe(problem.attackable)} is infinite, as no "
            "monitor that is left sees it, so no signal is the worst; add a monitor on the attacked island"
        )
    if not worst.lower or worst.scenario is None:
        raise GridsecError(
            f"attacked: no signal at {problem.buses.describe(problem.attackable)} does any damage that counts; "
            "attack other buses, or give the buses that it moves a weight"
        )
    return worst.scenario

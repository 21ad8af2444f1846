"""The worst forced oscillation as a time series. It is a few tones that fade in and then hold:

    u(t) = fade(t) Σ_k amplitude_k cos(2π hz_k t + phase_k)

Each source and each kind of power has amplitudes and phases of its own. The damage and the alarms are RMS values within
the bands, from the end of the fading on.
"""

from typing import Any

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import METER_TIME_CONSTANT, meter
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.schema import as_json, is_physical
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.impact.forced.wiring import Drive
from gridsec.limits import MAX_EVEN_SAMPLES
from gridsec.problem.circuit_labels import circuit_label
from gridsec.problem.sensors.pmu_alarms import Bands, dividing_hz
from gridsec.problem.sensors.signals import AGREEMENT, TimeSeries, WorstAttack, too_many_samples

SUFFIXES = ("", "_mvar")
"""What follows the name of a variable for active power, and for reactive power."""

UNUSED = 0.01
"""The share of every alarm that is left unused, for a detector's window and the last of the fading in."""

MERGING_LOSS = 0.01
"""The share of the damage that may be given up for fewer tones. Two close ones would beat slowly."""

FAINTEST_TONE = 1e-3
"""A tone with less than this share of the squared damage is left out."""

CLEARANCES = (0.02, 0.007, 0.002)
CLEARING_LOSS = 0.025
"""A tone keeps one of these shares away from the next band, so that filters can tell which band it is in. It is the
first that costs no more than that share of the damage."""

FEWEST_STEPS_PER_CYCLE = 8
"""With fewer steps in a cycle of the fastest tone, the nonlinear model's overtones would pass for lower tones."""

FEWEST_SAMPLES_PER_CYCLE = 64
MOST_SAMPLES_PER_CYCLE = 1024
SAMPLES_PER_LAG = 5
"""Within those limits for the fastest tone, a meter's lag gets so many samples that it sees no corners."""

IMAGES = 6
"""The images on either side of a tone that are solved for, to judge the user's steps. Their shares fall as 1 / k²."""

STEP_LOSS = 0.04
"""The share of the damage that may be given up, to stay below the alarms in the user's own steps."""

FADING_CYCLES = 4
FADING_TIME_CONSTANTS = 12.0
"""The fading in takes so many cycles of the slowest tone and time constants of the slowest mode, so it stirs none."""

STEADY_CYCLES = 12
STEADY_BEATS = 4
"""The signal then holds for so many cycles of the slowest tone, and of the slowest beat."""

MAX_SAMPLES = 400_000
"""A signal that would need more samples is shortened."""

MAX_ANGLES = 5_000_000
"""Past so many samples of all angles together, the buses that swing least are left out."""


def pmu_signal(engine: ForcedEngine, grid: xr.Dataset, buses: Buses, attack: WorstAttack) -> TimeSeries:
    """Return tones that stay just below every alarm and do nearly the worst damage, by the full equations."""
    wiring = engine.wiring(attack.scenario.condition)
    drive = _fewest_tones(engine, attack)
    hz = drive.omega / (2 * np.pi)
    readings = engine.exactly(attack.scenario, drive.omega)
    drive = drive.times((1 - UNUSED) / _largest_use(engine.use(attack.scenario, readings, drive), attack.monitors))
    if attack.dt is not None and attack.dt > _step(hz):
        drive = drive.times(_room_for_long_steps(engine, attack, drive))
    swings = drive.rms(wiring.damage, readings)
    worst = int(swings.argmax())

    # The largest input of each tone gets Schroeder's phase, which keeps the peak low.
    leading = np.take_along_axis(drive.phasors, np.abs(drive.phasors).argmax(axis=0)[None], axis=0)
    phase = np.pi * np.arange(len(hz)) ** 2 / len(hz)
    peaks = drive._replace(phasors=np.sqrt(2) * drive.phasors * leading.conj() / np.abs(leading) * np.exp(1j * phase))
    moved = peaks.response(readings)
    # A stable model has no rate of 0. It comes from fitting a constant response, as that of infinite buses alone.
    slowest_decay = engine.band(attack.scenario.condition, 0).band.slowest_decay() or np.inf
    time, steady_from = _times(hz, dividing_hz(engine.terms.bands), slowest_decay, attack.dt)
    waves = fade(time, steady_from)[:, None] * np.exp(1j * np.outer(time, drive.omega))
    shown = _shown_buses(buses, attack, np.abs(moved[buses.visible]).sum(axis=1), len(time))

    def in_unit(unit: str) -> dict[str, str]:
        return {"units": unit if is_physical(grid) else "1"}

    variables: dict[str, Any] = {"hz": ("tone", hz, {"units": "Hz"})}
    by_source = peaks.phasors.reshape(-1, len(engine.terms.injections), len(hz))
    sources = ("attacked",) if engine.terms.independent else ()
    in_users_order = np.argsort(np.argsort(attack.attacked)) if sources else 0
    for number, (injection, suffix) in enumerate(zip(engine.terms.injections, SUFFIXES, strict=False)):
        phasors = by_source[in_users_order, number].T
        degrees = np.angle(phasors, deg=True).round(10) % 360
        variables[f"signal{suffix}"] = (("time", *sources), (waves @ phasors).real, in_unit(injection.unit))
        variables[f"amplitude{suffix}"] = (("tone", *sources), np.abs(phasors), in_unit(injection.unit))
        variables[f"phase{suffix}"] = (("tone", *sources), degrees, {"units": "degree"})
    variables |= {
        "flow": ("time", (waves @ (wiring.damage @ moved)[worst]).real / wiring.root_weight[worst], in_unit("MW")),
        "angle": (("time", "bus"), (waves @ moved[shown].T).real, in_unit("degree")),
        "alarm_share": ("monitor", engine.use(attack.scenario, readings, drive)[attack.monitors], {"units": "1"}),
        "damage": ((), swings[worst], in_unit("MW RMS")),
        "impact": ((), float(attack.upper), in_unit("MW RMS")),
        "share": ((), swings[worst] / attack.upper, {"units": "1"}),
    }
    coords = {"time": ("time", time, {"units": "s"}), "monitor": buses.codec.encode(buses.labels_at(attack.monitors))}
    if sources:
        coords["attacked"] = buses.codec.encode(buses.labels_at(attack.attacked))
    circuit = circuit_label(grid, buses, engine.conditions.intact.network.ends, int(wiring.branch[worst]))
    attrs = {"steady_from": steady_from, "worst_circuit": as_json(circuit)}
    return TimeSeries(xr.Dataset(variables, coords=coords, attrs=attrs), shown)


def _largest_use(use: np.ndarray, monitors: list[int]) -> float:
    """Return the largest share that is used of any monitor's alarm, or of the source's limit, which comes last."""
    return float(use[[*monitors, -1]].max())


def _fewest_tones(engine: ForcedEngine, attack: WorstAttack) -> Drive:
    """Return the tones in rising order, clear of the next band, and with neighbours merged where that costs little.

    The closest pair is tried first.
    """
    assert attack.tones is not None
    drive = Drive.of(attack.tones)
    drive = drive.at(np.lexsort((drive.omega, drive.band)))
    goal = (1 - MERGING_LOSS) * attack.lower
    for clearance in CLEARANCES:
        omega = _clear_of_other_bands(drive, engine.terms.bands, clearance)
        if np.array_equal(omega, drive.omega):
            break
        moved, damage = engine.moved(attack.scenario, attack.monitors, drive, omega)
        if damage >= (1 - CLEARING_LOSS) * attack.lower or clearance == CLEARANCES[-1]:
            drive = moved
            goal = (1 - MERGING_LOSS) * damage
            break

    n_pairs_kept = 0
    while n_pairs_kept < np.sum(np.diff(drive.band) == 0):
        first = int(np.argsort(np.where(np.diff(drive.band), np.inf, np.diff(drive.omega)))[n_pairs_kept])
        pair = [first, first + 1]
        omega = drive.omega.copy()
        omega[pair] = np.average(omega[pair], weights=np.linalg.norm(drive.phasors[:, pair], axis=0) ** 2)
        merged, damage = engine.moved(attack.scenario, attack.monitors, drive, omega)
        if damage >= goal:
            drive = merged
            n_pairs_kept = 0
        else:
            n_pairs_kept += 1

    readings = engine.exactly(attack.scenario, drive.omega)
    squares = np.abs(engine.wiring(attack.scenario.condition).damage @ drive.response(readings)) ** 2
    of_worst = squares[squares.sum(axis=1).argmax()]
    return drive.at(of_worst > FAINTEST_TONE * of_worst.sum())


def _clear_of_other_bands(drive: Drive, bands: Bands, clearance: float) -> np.ndarray:
    """Return the tones' angular frequencies, moved a share away from where their band meets the next."""
    dividing = 2 * np.pi * dividing_hz(bands)
    middle = 2 * np.pi * np.mean(bands, axis=1)
    lowest = np.minimum(np.r_[0, dividing * (1 + clearance)], middle)
    highest = np.maximum(np.r_[dividing * (1 - clearance), np.inf], middle)
    return np.clip(drive.omega, lowest[drive.band], highest[drive.band])


def _step(hz: np.ndarray) -> float:
    """Return the seconds between the samples of these tones, unless the user chooses them."""
    shortest_step = 1 / (MOST_SAMPLES_PER_CYCLE * hz.max())
    longest_step = 1 / (FEWEST_SAMPLES_PER_CYCLE * hz.max())
    return float(np.clip(METER_TIME_CONSTANT / SAMPLES_PER_LAG, shortest_step, longest_step))


def _room_for_long_steps(engine: ForcedEngine, attack: WorstAttack, drive: Drive) -> float:
    """Return the factor that keeps the tones below the alarms in steps of ``dt``, or refuse steps that distort them.

    Straight lines between the samples of a tone f hold it and its images f + k / dt, with the shares sinc²(f dt + k).
    At the samples, the responses to all of them pass for responses to f.
    """
    assert attack.dt is not None
    omega = drive.omega
    hz = omega / (2 * np.pi)
    too_coarse = GridsecError(
        f"dt={attack.dt:g} s is too coarse for the signal's tone of {hz.max():.3g} Hz: played in such steps, it would "
        f"trigger an alarm or miss its damage; use a shorter dt, such as {_step(hz):.2g} s",
        keywords=["dt"],
    )
    if FEWEST_STEPS_PER_CYCLE * hz.max() * attack.dt > 1:
        raise too_coarse
    images = np.arange(-IMAGES, IMAGES + 1)[:, None]
    shares = np.sinc(hz * attack.dt + images) ** 2
    shares[[0, -1]] += (1 - shares.sum(axis=0)) / 2  # the outermost images stand for all beyond them
    image_omega = omega + 2 * np.pi * images / attack.dt
    responses = np.array([engine.exactly(attack.scenario, np.abs(each)) for each in image_omega])
    responses[:IMAGES] = responses[:IMAGES].conj()
    sampled = np.einsum("kt,krit->rit", shares, responses)
    sampled_by_meter = np.einsum("kt,krit->rit", shares * meter(1j * image_omega) / meter(1j * omega), responses)

    damage_rows = engine.wiring(attack.scenario.condition).damage
    stated, played = (drive.rms(damage_rows, each) for each in (responses[IMAGES], sampled))
    uses = [engine.use(attack.scenario, each, drive)[attack.monitors] for each in (sampled, sampled_by_meter)]
    factor = (1 - UNUSED) / np.max(uses, initial=1 - UNUSED)
    if factor < 1 - STEP_LOSS or abs(played.max() / stated.max() - 1) > AGREEMENT:
        raise too_coarse
    return float(factor)


def _times(hz: np.ndarray, dividing: np.ndarray, slowest_decay: float, dt: float | None) -> tuple[np.ndarray, float]:
    """Return even steps of time, and the time at which the tones have faded in.

    It takes as long to tell a tone from a frequency that is ``dividing`` two bands as from another tone.
    """
    fading = max(FADING_TIME_CONSTANTS / slowest_decay, FADING_CYCLES / hz.min())
    slowest_beat = np.diff(np.sort(np.r_[hz, dividing])).min(initial=np.inf)
    duration = fading + max(STEADY_CYCLES / hz.min(), STEADY_BEATS / slowest_beat, fading)
    if dt is not None:
        if duration / dt > MAX_EVEN_SAMPLES:
            raise too_many_samples(dt, duration, MAX_EVEN_SAMPLES)
        return np.arange(0, duration, dt), float(fading)
    step = _step(hz)
    kept = min(1.0, MAX_SAMPLES * step / duration)
    if kept < 1:
        warn(
            f"the grid needs {duration:,.0f} s to settle under these tones, and the time series ends after "
            f"{kept * duration:,.0f} s; for a longer one, add up the tones from hz, amplitude and phase"
        )
    return np.arange(0, kept * duration, step), float(kept * fading)


def fade(time: np.ndarray, steady_from: float) -> np.ndarray:
    """Return the envelope of the tones, which rises from 0 to 1 with no corner at either end."""
    done = np.minimum(time / steady_from, 1)
    return done - np.sin(2 * np.pi * done) / (2 * np.pi)


def _shown_buses(buses: Buses, attack: WorstAttack, swing: np.ndarray, n_samples: int) -> np.ndarray:
    """Return the monitored and the attacked buses, and as many of those that ``swing`` most as there is room for."""
    is_needed = np.isin(buses.visible, [*attack.monitors, *attack.attacked])
    ranking = np.argsort(-np.where(is_needed, np.inf, swing))
    return np.sort(buses.visible[ranking[: max(MAX_ANGLES // n_samples, is_needed.sum())]])

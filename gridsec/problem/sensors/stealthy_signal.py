"""The worst stealthy attack as a time series, and its replay. Its damage and its alarms are energies, ∫ y² dt."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import METER_TIME_CONSTANT, OUTPUTS
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.schema import is_physical, json_attr
from gridsec.impact.engine import AttackScenario
from gridsec.impact.stealthy.cutting_planes import CuttingPlanes
from gridsec.impact.stealthy.engine import StealthyEngine
from gridsec.impact.stealthy.even_steps import clock_of, filled_in
from gridsec.impact.stealthy.replay import Replay
from gridsec.impact.stealthy.waveform import Clock, Draft, Waveform, design_signal, finish_signal
from gridsec.limits import MAX_EVEN_ANGLES, MAX_EVEN_SAMPLES
from gridsec.notes import listing
from gridsec.problem.sensors.signals import (
    AGREEMENT,
    Dimensions,
    LinearRun,
    Outcome,
    Player,
    TimeSeries,
    WorstAttack,
    too_many_samples,
)

EXPONENT_TOLERANCE = 1e-3
"""The tolerance of the bound from which the signal takes its exponents. They need only be near the true ones."""

PROMISED_SHARE = 0.95
"""The share of the impact that one signal reaches against one monitor."""

LEAST_KEPT = 0.8
"""Even steps must keep this share of the damage that uneven ones reach. With less, it is no longer the worst signal."""

FAR_TOO_MANY = 100
"""A signal that passes the limit of samples by this factor is not tried in a shorter form."""

DESIGN_ORDER = 1
FINISH_ORDER = 2
"""On a large grid the signal is sized at a higher model order than it was tuned at, so it cannot exploit the error."""

LONGEST_STEP = 0.04
"""The seconds of a replay's steps, before they are first halved."""

MOST_STEPS = 20_000
"""A replay's steps are not halved past this many."""

ROOM_TO_HALVE = 8
"""A long signal starts with longer steps, so that they can be halved three times."""


def stealthy_signal(engine: StealthyEngine, grid: xr.Dataset, buses: Buses, attack: WorstAttack) -> TimeSeries:
    """Return a signal that keeps to its energy, triggers no alarm and does nearly the worst damage."""
    if attack.dt is None:
        waveform = finish_signal(*_draft(engine, attack))
    else:
        waveform = _on_even_steps(engine, attack, min(MAX_EVEN_SAMPLES, MAX_EVEN_ANGLES // len(buses.labels)))
    dataset = _dataset(engine, buses, attack, waveform)
    share = dataset["share"].item()
    if len(attack.monitors) == 1 and waveform.signal.shape[1] == 1 and share < PROMISED_SHARE:
        cause = "more takes too many samples" if attack.dt is None else "another dt, or none, may reach more"
        warn(f"the signal reaches only {share:.1%} of the impact; {cause}")

    units = {"time": "s", "signal": "MW", "angle": "degree", "share": "1", "signal_energy": energy_unit(grid, "MW")}
    units |= dict.fromkeys(["damage", "impact"], energy_unit(grid, engine.terms.damage.unit))
    units |= dict.fromkeys(["monitor_energy", "threshold"], energy_unit(grid, engine.terms.sensor.unit))
    for name, unit in units.items():
        dataset[name].attrs["units"] = unit if is_physical(grid) else "1"
    return TimeSeries(dataset, buses.visible)


def energy_unit(grid: xr.Dataset, unit: str) -> str:
    """Return the unit of ∫ y² dt for a y in this unit. On a graph there is none."""
    return f"{unit}²·s" if is_physical(grid) else ""


def _draft(engine: StealthyEngine, attack: WorstAttack, clock: Clock | None = None) -> tuple[Replay, Draft]:
    """Return the model on which to size the signal, and the signal's shape."""
    scenario = attack.scenario
    until_damage = engine.terms.until_damage
    replay = Replay(engine.plant(scenario, DESIGN_ORDER).watching(attack.monitors))
    # The smallest model has the fewest exponents.
    bounds = CuttingPlanes(engine.plant(scenario), until_damage).bound(attack.monitors, EXPONENT_TOLERANCE)
    draft = design_signal(replay, bounds.mix.exponents, attack.upper, until_damage, clock)
    if engine.conditions.intact.reduces(np.array(scenario.attacked), DESIGN_ORDER):
        replay = Replay(engine.plant(scenario, FINISH_ORDER).watching(attack.monitors))
    return replay, draft


def _on_even_steps(engine: StealthyEngine, attack: WorstAttack, most_samples: int) -> Waveform:
    """Return the signal on steps of ``dt``, or raise an error that says whether they are too fine or too coarse."""
    dt = attack.dt
    assert dt is not None
    clock = clock_of(dt, most_samples)
    replay, free = _draft(engine, attack)
    if free.end > FAR_TOO_MANY * most_samples * dt:
        raise too_many_samples(dt, free.end, most_samples)
    if dt < free.end:
        draft = _draft(engine, attack, clock)[1]
        if draft.share >= LEAST_KEPT * free.share:
            waveform = finish_signal(replay, draft, clock)
            if waveform.time[-1] >= most_samples * clock.step:
                raise too_many_samples(dt, waveform.time[-1], most_samples)
            filled = filled_in(replay, waveform, clock)
            if filled is not None:
                return filled
    if free.end > most_samples * dt:
        raise too_many_samples(dt, free.end, most_samples)
    shorter = min(np.diff(free.time).min(), dt / 5)
    raise GridsecError(
        f"dt={dt:g} s is too coarse: the signal lasts {free.end:.3g} s, and it or the grid's response changes "
        f"faster than such steps can follow; try a dt of {shorter:.1g} s, or leave it out for uneven steps",
        keywords=["dt"],
    )


def _angles(engine: StealthyEngine, scenario: AttackScenario, waveform: Waveform) -> np.ndarray:
    """Return the angles over time and bus. They are what angle monitors with a threshold of 1 would read."""
    angle = OUTPUTS["angle"]
    terms = replace(engine.terms, damage=angle, sensor=angle, threshold=np.ones_like(engine.terms.threshold))
    plant = StealthyEngine(engine.conditions, engine.exposure, terms).plant(scenario, FINISH_ORDER)
    states = Replay(plant.watching([])).states(waveform.time, waveform.signal)
    return states @ plant.sensors.T


def _dataset(engine: StealthyEngine, buses: Buses, attack: WorstAttack, waveform: Waveform) -> xr.Dataset:
    terms = engine.terms
    threshold = terms.threshold[attack.monitors]
    damage, seen, spent = np.split(waveform.running, [1, 1 + len(attack.monitors)])
    time = waveform.time if attack.dt is None else attack.dt * np.arange(len(waveform.time))
    coords = {"time": time, "monitor": buses.codec.encode(buses.labels_at(attack.monitors))}
    dims: tuple[str, ...] = ("time",)
    to_columns = np.ones(1)
    if terms.independent:
        dims = ("time", "attacked")
        inputs = sorted(bus for bus in attack.attacked if engine.exposure[bus])  # as the plant has them
        to_columns = np.equal.outer(inputs, attack.attacked)
        coords["attacked"] = buses.codec.encode(buses.labels_at(attack.attacked))
    variables = {
        "signal": (dims, np.sqrt(terms.attack_energy) * waveform.signal @ to_columns),
        "signal_energy": (dims, terms.attack_energy * spent.T @ to_columns),
        "angle": (("time", "bus"), _angles(engine, attack.scenario, waveform)[:, buses.visible]),
        "monitor_energy": (("time", "monitor"), seen.T * threshold),
        "threshold": ("monitor", threshold),
        "damage": ("time", damage[0]),
        "impact": ((), float(attack.upper)),
        "share": ((), damage[0, -1] / attack.upper),
    }
    return xr.Dataset(variables, coords=coords)


class StealthyPlayer(Player):
    """Plays a stealthy attack in ever finer steps, and adds up the energies."""

    attributes = ("damage",)

    def dimensions(self) -> Dimensions:
        return {
            "monitor_energy": ("time", "monitor"),
            "threshold": ("monitor",),
            "damage": ("time",),
            "signal": ("time", "attacked") if "attacked" in self.signal.coords else ("time",),
        }

    def check(self) -> None:
        """Each column of independent signals goes to the bus at the same place in the attribute ``attacked_buses``."""
        if "attacked" not in self.signal.coords:
            return
        buses = json_attr(self.signal, "attacked_buses")
        if self.signal["attacked"].values.tolist() != buses:
            raise GridsecError(
                f"signal: 'attacked' must hold the buses {listing(buses)} in this order; to leave one out, set its "
                "signal to 0"
            )

    def play_linear(self) -> LinearRun:
        """Halve the steps until the linear model gives the stated figures, or there are too many."""
        given = self.signal["time"].values
        for time in _ever_finer(given):
            run = self.run(time, np.apply_along_axis(partial(np.interp, time, given), 0, self.signal["signal"].values))
            if run.miss <= AGREEMENT:
                break
        return run

    def measure(self, time: np.ndarray, readings: np.ndarray, linear: Outcome | None) -> Outcome:
        signal = self.signal
        damage = OUTPUTS[signal.attrs["damage"]]
        sensor = OUTPUTS[signal.attrs["sensor"]]
        angles = readings[:, : self.network.n_buses]
        frequencies = _metered(time, angles) if damage.metered or sensor.metered else angles
        harmed = (frequencies if damage.metered else angles) @ damage.rows(self.network, *self.weights).T
        watched = (frequencies if sensor.metered else angles)[:, self.monitors]
        running_damage = _running_energy(time, harmed).sum(axis=1)
        monitor_energy = _running_energy(time, watched)
        series = {
            "running_damage": xr.Variable("time", running_damage, _units_of(signal["damage"])),
            "monitor_energy": xr.Variable(("time", "monitor"), monitor_energy, _units_of(signal["threshold"])),
        }
        return Outcome(running_damage[-1], monitor_energy[-1] / signal["threshold"].values, series)

    def stated_alarm_shares(self) -> np.ndarray:
        return self.signal["monitor_energy"].values[-1] / self.signal["threshold"].values


def _units_of(variable: xr.DataArray) -> dict[str, str]:
    return {"units": variable.attrs.get("units", "1")}


def _ever_finer(given: np.ndarray) -> Iterator[np.ndarray]:
    """Yield series of times that include the given ones. Each has steps half as long as the one before."""
    lengths = np.diff(given)
    # The signal's own steps are long only where it is smooth.
    parts = np.ceil(lengths / max(LONGEST_STEP, ROOM_TO_HALVE * given[-1] / MOST_STEPS)).astype(int)
    while True:
        fractions = np.concatenate([np.arange(count) / count for count in parts])
        yield np.r_[np.repeat(given[:-1], parts) + fractions * np.repeat(lengths, parts), given[-1]]
        parts = 2 * parts
        if parts.sum() > MOST_STEPS:
            return


def _running_energy(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ∫ values² dt up to each time, for columns of values that are linear between the samples."""
    before, after = values[:-1], values[1:]
    in_each_step = (before**2 + before * after + after**2) / 3 * np.diff(time)[:, None]
    return np.pad(np.cumsum(in_each_step, axis=0), ((1, 0), (0, 0)))


def _metered(time: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return what frequency meters read, in Hz, of angles that are linear between the samples."""
    read = np.zeros_like(angles)
    for k, step in enumerate(np.diff(time)):
        slope = (angles[k + 1] - angles[k]) / step / 360
        read[k + 1] = slope + (read[k] - slope) * np.exp(-step / METER_TIME_CONSTANT)
    return read

"""The worst signal through the nonlinear equations, beside the linear answer."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import METER_TIME_CONSTANT, OUTPUTS, branch_weights, circuit_rows, meter
from gridsec.dynamics.descriptor.equations import Equations, integrate
from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.power_flow import branch_admittances
from gridsec.grid.schema import FORMAT_VERSION
from gridsec.notes import listing
from gridsec.problem.inputs import as_grid
from gridsec.runtime.settings import with_default_float_errors
from gridsec.studies.datasets import bus_variables

LONGEST_STEP, MOST_STEPS = 0.04, 20_000
"""Seconds at first, for the paper's signal, and the steps past which they are not halved again."""

PER_CYCLE = 24
"""Steps in a cycle of the fastest tone. The top of the band, where overtones may lie, gets at least half as many."""

FEWEST_PER_CYCLE = 8
"""Samples in a cycle of the fastest tone. With fewer, the nonlinear model's overtones would pass for lower tones."""

SAME_SAMPLES = 1e-6
"""Two series that differ by less than this share of their peak are the same but for rounding."""

AGREEMENT = 0.01
"""How near the linear model must come, in these steps, to what the signal states of its damage and its alarms."""

LOBE = 3
"""A window spreads a tone over so many lines of the spectrum to either side, and the band is widened by as many."""

BLOCK = 256
"""Circuit ends that are worked on at a time, to bound the memory."""

EVEN = 1e-6
"""Steps that differ by less than this share are equal but for rounding."""

FEWEST_CYCLES = 4
"""An RMS needs so many cycles of a tone, as the window spreads the tone over three lines of the spectrum."""

MODELS = ("linear", "nonlinear")

_ATTRIBUTES = ("sensor", "attacked_buses", "exposure", "weight")
_PMU_ATTRIBUTES = ("band", "steady_from", "alarm_mw", "alarm_mhz")
_ENERGY_ATTRIBUTES = ("damage",)

_DIMENSIONS = {"time": ("time",), "bus": ("bus",), "monitor": ("monitor",)}
_PMU_DIMENSIONS = {
    "signal": ("time",),
    "hz": ("tone",),
    "amplitude": ("tone",),
    "phase": ("tone",),
    "alarm_share": ("monitor",),
    "damage": (),
}
_ENERGY_DIMENSIONS = {"monitor_energy": ("time", "monitor"), "threshold": ("monitor",), "damage": ("time",)}

_START_AGAIN = "start again from what worst_signal returned, and change only the values of 'signal' or where it ends"


class _Outcome(NamedTuple):
    """What one model makes of the signal."""

    damage: float
    alarm_share: np.ndarray
    series: dict[str, tuple[tuple[str, ...], np.ndarray, str]]
    circuit_end: int = -1
    """Whose flow is shown: that which swings most in the linear model."""


class _Run(NamedTuple):
    """A series in the linear model, and by what share that misses the figures that the signal states."""

    time: np.ndarray
    samples: np.ndarray
    power: np.ndarray
    readings: np.ndarray
    outcome: _Outcome
    miss: float


class _Setting:
    """The scenario that a signal was made for, by position."""

    def __init__(self, grid: xr.Dataset, signal: xr.Dataset) -> None:
        self.grid, self.signal, self.buses, self.network = grid, signal, Buses(grid), Network.of(grid)
        position = {label: at for at, label in enumerate(grid["bus"].values.tolist())}
        if not set(signal["bus"].values.tolist()) <= set(position):
            raise GridsecError("signal was made for a grid with other buses; call worst_signal on this grid")
        self.shown = np.array([position[label] for label in signal["bus"].values.tolist()], dtype=int)
        self.attacked = self.buses.positions(json.loads(signal.attrs["attacked_buses"]), "signal")
        if not set(signal["monitor"].values.tolist()) <= set(position):
            raise GridsecError("signal has monitors at buses that the grid lacks; call worst_signal on this grid")
        self.monitors = [position[label] for label in signal["monitor"].values.tolist()]
        self.is_pmu = signal.attrs["sensor"] == "pmu"
        self.equations = Equations.of(grid)
        self.exposure, self.weight = self.by_bus("exposure")[self.attacked], self.by_bus("weight")

    def by_bus(self, name: str) -> np.ndarray:
        """An attribute of the signal at each bus; NaN at hidden nodes."""
        given, values = self.signal.attrs[name], np.full(self.network.n_buses, np.nan)
        each = [value for _, value in json.loads(given)] if isinstance(given, str) else given
        if np.ndim(each) and len(each) != len(self.buses.visible):
            raise GridsecError("signal was made for a grid with other buses; call worst_signal on this grid")
        values[self.buses.visible] = each
        return values


@with_default_float_errors
def replay(grid: xr.Dataset, signal: xr.Dataset) -> xr.Dataset:
    """Play what :func:`gridsec.worst_signal` returned through the nonlinear simulation of ANDES.

    The grid must have been loaded with ``dynamics="full"``. The linear model takes the same steps beside it.
    You may change the values of the variable ``signal``, or cut off its end. It is played as you give it, with a
    warning if it no longer does what its own figures state.

    Returns
    -------
    A Dataset with ``damage_ratio``, the nonlinear damage over the linear one, and over ``monitor`` the ``alarm_share``:
    the most that any of its channels reaches in the nonlinear simulation, over its alarm. Above 1 it rings.
    ``linear_alarm_share`` is the same for the linear model, and ``damage`` runs over ``model``. Over ``time`` are the
    ``signal``, and for each ``model`` every bus's ``angle`` and ``voltage`` change. For PMUs there is also the ``flow``
    of the circuit that swings most, and each figure is the RMS within the band once the tones have faded in. Otherwise
    there are the running integrals ``running_damage`` and ``monitor_energy``.
    """
    from gridsec.adapters.andes.simulate import simulate

    grid = as_grid(grid)
    if grid.attrs.get("dynamics") != "full":
        raise GridsecError('replay needs the nonlinear equations; load the grid with dynamics="full" and a .dyr file')
    setting = _Setting(grid, _checked(signal))
    run = _run_pmu_signal(setting) if setting.is_pmu else _run_energy_signal(setting)
    if not run.outcome.damage > 0:
        raise GridsecError("signal does no damage in the linear model, so there is none to compare; keep more of it")
    if not run.miss <= AGREEMENT:
        warn(
            f"in the replay's steps, the linear model misses the signal's own figures by {run.miss:.1%}; the signal "
            "was changed, made for another grid, or is too long to resolve, so compare only the two models with each "
            "other"
        )
    nonlinear = simulate(grid, setting.attacked, run.time, run.power)
    outcomes = run.outcome, _measure(setting, run.time, nonlinear, run.outcome)
    return _dataset(setting, run.time, run.samples, np.array([run.readings, nonlinear]), outcomes)


def _checked(signal: object) -> xr.Dataset:
    """Return the signal with its dimensions in their first order, or raise an error that says what cannot be played."""
    if not isinstance(signal, xr.Dataset) or signal.attrs.get("content") != "worst_signal":
        raise GridsecError(
            "signal must be what gridsec.worst_signal returned, with its attributes; call that on this grid first. To "
            "scale it, pass signal.assign(signal=3 * signal['signal'])"
        )
    is_pmu = signal.attrs.get("sensor") == "pmu"
    _check_parts(signal, is_pmu)
    signal = signal.transpose("time", ...)
    _check_samples(signal)
    if is_pmu:
        _check_tones(signal)
    elif "attacked" in signal.coords:
        _check_attacked(signal)
    return signal


def _check_parts(signal: xr.Dataset, is_pmu: bool) -> None:
    attributes = _ATTRIBUTES + (_PMU_ATTRIBUTES if is_pmu else _ENERGY_ATTRIBUTES)
    dimensions: dict[str, tuple[str, ...]] = dict(_DIMENSIONS)
    if is_pmu:
        dimensions.update(_PMU_DIMENSIONS)
    else:
        dimensions.update(_ENERGY_DIMENSIONS)
        dimensions["signal"] = ("time", "attacked") if "attacked" in signal.coords else ("time",)
    missing = [name for name in attributes if name not in signal.attrs]
    missing += [name for name in dimensions if name not in signal.variables]
    if missing:
        raise GridsecError(f"signal has lost {listing(map(repr, missing))}; {_START_AGAIN}")
    for name, wanted in dimensions.items():
        if set(signal[name].dims) != set(wanted):
            raise GridsecError(f"signal: {name!r} has the dimensions {signal[name].dims}, not {wanted}; {_START_AGAIN}")


def _check_real(signal: xr.Dataset, name: str) -> None:
    values = signal[name].values
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise GridsecError(f"signal: {name!r} holds values that are not finite real numbers; replace them")


def _check_samples(signal: xr.Dataset) -> None:
    _check_real(signal, "time")
    _check_real(signal, "signal")
    time = signal["time"].values
    if len(time) < 2:
        raise GridsecError("signal has fewer than two times; keep more of it")
    if (np.diff(time) <= 0).any():
        raise GridsecError("signal: the times do not rise from each to the next; sort them, and give each once")
    if time[0] != 0:
        raise GridsecError(f"signal starts at {time[0]:.4g} s, but a replay starts from rest at 0 s; keep its start")
    if not signal["signal"].values.any():
        raise GridsecError("signal is 0 at all times, so it does no damage to compare; keep more of it, or scale it up")


def _check_attacked(signal: xr.Dataset) -> None:
    """Each column of independent signals goes to the bus at the same place in the attribute ``attacked_buses``."""
    buses = json.loads(signal.attrs["attacked_buses"])
    if signal["attacked"].values.tolist() != buses:
        raise GridsecError(
            f"signal: 'attacked' must hold the buses {listing(buses)} in this order; to leave one out, set its signal "
            "to 0"
        )


def _check_tones(signal: xr.Dataset) -> None:
    for name in ("hz", "amplitude", "phase"):
        _check_real(signal, name)
    time = signal["time"].values
    hz = signal["hz"].values
    if not len(hz) or hz.min() <= 0:
        raise GridsecError(f"signal: 'hz' must hold at least one tone, and each above 0 Hz; {_START_AGAIN}")
    if not signal.attrs["steady_from"] > 0:
        raise GridsecError(f"signal: the attribute 'steady_from' must be above 0 s; {_START_AGAIN}")
    if np.ptp(np.diff(time)) > EVEN * time[1]:
        raise GridsecError("signal: the RMS within a band needs even steps of time; interpolate it onto such steps")
    steady_from = float(signal.attrs["steady_from"])
    # A series that worst_signal had to shorten holds for as long as it fades in, less the last step.
    needed = max(FEWEST_CYCLES / hz.max(), min(FEWEST_CYCLES / hz.min(), steady_from - 2 * time[1]))
    if time[-1] < steady_from + needed:
        raise GridsecError(
            f"signal ends after {time[-1]:.4g} s, but its tones fade in until {steady_from:.4g} s, and their RMS is "
            f"taken after that; keep at least the first {np.ceil(steady_from + needed + time[1]):.0f} s"
        )


def _run_linear(setting: _Setting, time: np.ndarray, samples: np.ndarray) -> _Run:
    signal = setting.signal
    power = samples.reshape(len(time), -1) * setting.exposure
    readings = integrate(setting.equations, setting.attacked, time, power)
    outcome = _measure(setting, time, readings, None)
    if setting.is_pmu:
        stated_shares = signal["alarm_share"].values
    else:
        stated_shares = signal["monitor_energy"].values[-1] / signal["threshold"].values
    stated_damage = signal["damage"].values.ravel()[-1]
    damage_miss = outcome.damage / stated_damage - 1 if stated_damage else np.inf
    miss = np.abs(np.r_[damage_miss, outcome.alarm_share - stated_shares]).max()
    return _Run(time, samples, power, readings, outcome, float(miss))


def _run_energy_signal(setting: _Setting) -> _Run:
    """Halve the steps until the linear model gives the stated figures, or there are too many."""
    for time, samples in _ever_finer(setting.signal):
        run = _run_linear(setting, time, samples)
        if run.miss <= AGREEMENT:
            break
    return run


def _run_pmu_signal(setting: _Setting) -> _Run:
    """Play the samples of a PMU signal. While they are the sum of its tones, the tones allow far longer steps."""
    signal = setting.signal
    samples = signal["signal"].values
    tones = _sum_of_tones(signal, signal["time"].values, 2 * np.pi * signal["hz"].values)
    of_tones = _run_linear(setting, *_tones(signal))
    if _are_same(samples, tones):
        return of_tones
    # If the tones no longer give the stated figures, they were changed, and the samples may not be what is meant.
    if not of_tones.miss <= AGREEMENT:
        raise GridsecError(
            "signal: the variable 'signal' is not the sum of the tones in 'hz', 'amplitude' and 'phase', and the tones "
            f"do not give the stated damage on this grid, so it is not clear what to play; {_START_AGAIN}"
        )
    warn("the variable 'signal' is no longer the sum of its tones; it is played as it is, and the tones are not")
    factor = samples @ tones / (tones @ tones)
    if _are_same(samples, factor * tones):
        return _run_linear(setting, of_tones.time, factor * of_tones.samples)
    return _run_linear(setting, *_samples(signal))


def _are_same(samples: np.ndarray, others: np.ndarray) -> bool:
    return bool(np.abs(samples - others).max() <= SAME_SAMPLES * np.abs(samples).max())


def _ever_finer(signal: xr.Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Times that include the signal's own, and its values there. Each time the steps are half as long."""
    given, values = signal["time"].values, signal["signal"].values
    lengths = np.diff(given)
    # The signal's own steps are long only where it is smooth.
    parts = np.ceil(lengths / max(LONGEST_STEP, 8 * given[-1] / MOST_STEPS)).astype(int)
    while True:
        inner = np.concatenate([np.arange(count) / count for count in parts])
        time = np.r_[np.repeat(given[:-1], parts) + inner * np.repeat(lengths, parts), given[-1]]
        yield time, np.apply_along_axis(partial(np.interp, time, given), 0, values)
        if (parts := 2 * parts).sum() > MOST_STEPS:
            return


def _steps_per_second(signal: xr.Dataset) -> float:
    top_of_band = json.loads(signal.attrs["band"])[1]
    return float(max(PER_CYCLE * signal["hz"].values.max(), PER_CYCLE / 2 * top_of_band))


def _samples(signal: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """All times of a PMU signal, with more between them if they are far apart, and its values there."""
    given = signal["time"].values
    parts = int(np.ceil(_steps_per_second(signal) * given[1]))
    time = np.linspace(0, given[-1], parts * (len(given) - 1) + 1)
    return time, np.interp(time, given, signal["signal"].values)


def _tones(signal: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Some of the signal's times, and its tones there.

    In steps of h, the trapezoidal rule answers a tone f as the grid answers tan(π f h) / (π h). So each tone is lowered
    to make up for that, by 0.6 % at most, and the long steps cost no accuracy.
    """
    time = signal["time"].values
    hz = signal["hz"].values
    if FEWEST_PER_CYCLE * hz.max() * time[1] > 1:
        raise GridsecError(
            f"signal has steps of {time[1]:.3g} s, which are too long for its tone of {hz.max():.3g} Hz; keep at least "
            f"{FEWEST_PER_CYCLE} samples in each cycle"
        )
    time = time[:: max(1, int(1 / (_steps_per_second(signal) * time[1])))]
    return time, _sum_of_tones(signal, time, 2 * np.arctan(np.pi * hz * time[1]) / time[1])


def _sum_of_tones(signal: xr.Dataset, time: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The signal's tones as they fade in, at these rates in radians per second."""
    waves = np.cos(np.outer(time, rates) + np.radians(signal["phase"].values)) @ signal["amplitude"].values
    faded = np.minimum(time / signal.attrs["steady_from"], 1)
    return (faded - np.sinc(2 * faded) * faded) * waves


def _measure(setting: _Setting, time: np.ndarray, readings: np.ndarray, linear: _Outcome | None) -> _Outcome:
    measure = _measure_tones if setting.is_pmu else _measure_energies
    return measure(setting, time, readings, linear)


def _measure_energies(setting: _Setting, time: np.ndarray, readings: np.ndarray, linear: _Outcome | None) -> _Outcome:
    signal, angles = setting.signal, readings[:, : setting.network.n_buses]
    damage, sensor = OUTPUTS[signal.attrs["damage"]], OUTPUTS[signal.attrs["sensor"]]
    seen = {False: angles, True: _metered(time, angles) if damage.metered or sensor.metered else angles}

    def running(values: np.ndarray) -> np.ndarray:
        """∫ values² dt, with the values linear between the samples."""
        steps = (values[:-1] ** 2 + values[:-1] * values[1:] + values[1:] ** 2) / 3 * np.diff(time)[:, None]
        return np.pad(np.cumsum(steps, axis=0), ((1, 0), (0, 0)))

    done = running(seen[damage.metered] @ damage.rows(setting.network, setting.weight).T).sum(axis=1)
    energy = running(seen[sensor.metered][:, setting.monitors])
    series: dict[str, Any] = {
        "running_damage": (("time",), done, signal["damage"].attrs.get("units", "1")),
        "monitor_energy": (("time", "monitor"), energy, signal["threshold"].attrs.get("units", "1")),
    }
    return _Outcome(done[-1], energy[-1] / signal["threshold"].values, series)


def _metered(time: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """What frequency meters read, in Hz, of angles that are linear between the samples."""
    read = np.zeros_like(angles)
    for k, step in enumerate(np.diff(time)):
        slope = (angles[k + 1] - angles[k]) / step / 360
        read[k + 1] = slope + (read[k] - slope) * np.exp(-step / METER_TIME_CONSTANT)
    return read


def _measure_tones(setting: _Setting, time: np.ndarray, readings: np.ndarray, linear: _Outcome | None) -> _Outcome:
    """Of the linear model's readings, or else of the nonlinear one's, given the ``linear`` outcome."""
    from scipy.signal import periodogram  # slow to import, and few studies need it

    signal, network, grid = setting.signal, setting.network, setting.grid
    steady, (low, high) = time >= signal.attrs["steady_from"], json.loads(signal.attrs["band"])
    rows = circuit_rows(grid)

    def flows(ends: np.ndarray) -> np.ndarray:
        return readings @ rows[ends].T if linear is None else _flow_changes(grid, network, readings, ends)

    def rms(values: np.ndarray, gain: Callable[[np.ndarray], Any] = np.ones_like) -> np.ndarray:
        """Behind an ideal band-pass filter."""
        if not values.size:  # no monitor
            return np.zeros(0)
        lines, density = periodogram(values[steady], 1 / time[1], "hann", detrend="linear", axis=0)
        hz = np.tan(np.pi * lines[1:-1] * time[1]) / (np.pi * time[1])
        passed = (hz >= low - LOBE * lines[1]) & (hz <= high + LOBE * lines[1])
        return np.sqrt((passed * np.abs(gain(hz)) ** 2) @ density[1:-1] * lines[1])

    ends = np.arange(rows.shape[0])
    swings = np.concatenate([rms(flows(ends[start : start + BLOCK])) for start in ends[::BLOCK]])
    weighted = swings * np.repeat(np.sqrt(branch_weights(setting.weight, network.ends)), 2)
    mhz = rms(readings[:, setting.monitors], lambda hz: meter(2j * np.pi * hz) * 1000 / 360)
    mw = np.array([swings[network.ends.ravel() == bus].max(initial=0) for bus in setting.monitors])
    shares = mw / setting.by_bus("alarm_mw")[setting.monitors], mhz / setting.by_bus("alarm_mhz")[setting.monitors]
    shown = int(weighted.argmax()) if linear is None else linear.circuit_end
    return _Outcome(weighted.max(), np.maximum(*shares), {"flow": (("time",), flows(ends[[shown]])[:, 0], "MW")}, shown)


def _flow_changes(grid: xr.Dataset, network: Network, readings: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The change of the AC power that enters one circuit at these ends, numbered as in ``circuit_rows``."""
    near, far = network.ends.ravel()[ends], network.ends[:, ::-1].ravel()[ends]
    admittance = branch_admittances(grid) / grid["circuits"].values[:, None]

    def voltage(buses: np.ndarray) -> np.ndarray:
        angle = np.radians(grid["voltage_angle"].values[buses] + readings[:, buses])
        return grid["voltage"].values[buses] * (1 + readings[:, network.n_buses + buses]) * np.exp(1j * angle)

    current = admittance[:, [0, 3]].ravel()[ends] * voltage(near) + admittance[:, [1, 2]].ravel()[ends] * voltage(far)
    power = (voltage(near) * current.conj()).real
    return power - power[0]


def _dataset(
    setting: _Setting, time: np.ndarray, samples: np.ndarray, readings: np.ndarray, outcomes: tuple[_Outcome, _Outcome]
) -> xr.Dataset:
    (linear, nonlinear), signal, shown = outcomes, setting.signal, setting.shown
    by_bus, ratio = ("model", "time", "bus"), {"units": "1"}
    voltage = readings[:, :, setting.network.n_buses + shown] * setting.grid["voltage"].values[shown]
    variables = {
        "damage_ratio": ((), nonlinear.damage / linear.damage, ratio),
        "damage": ("model", [linear.damage, nonlinear.damage], signal["damage"].attrs),
        "alarm_share": ("monitor", nonlinear.alarm_share, ratio),
        "linear_alarm_share": ("monitor", linear.alarm_share, ratio),
        "signal": (signal["signal"].dims, samples, {"units": "MW"}),
        "angle": (by_bus, readings[:, :, shown], {"units": "degree"}),
        "voltage": (by_bus, voltage, {"units": "pu"}),
        **bus_variables(setting.buses, shown),
    }
    for name, (dims, values, unit) in linear.series.items():
        variables[name] = (("model", *dims), np.array([values, nonlinear.series[name][1]]), {"units": unit})
    coords: dict[str, Any] = {"time": ("time", time, {"units": "s"}), "model": list(MODELS)}
    coords |= {name: signal[name].values for name in ("monitor", "attacked") if name in signal.coords}
    return xr.Dataset(variables, coords, signal.attrs | {"format_version": FORMAT_VERSION, "content": "replay"})

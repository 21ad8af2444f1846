"""The worst signal through the nonlinear equations, beside the linear answer."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.circuits import circuit_rows
from gridsec.dynamics.descriptor.equations import Equations
from gridsec.dynamics.descriptor.steps import integrate
from gridsec.dynamics.network import Network
from gridsec.dynamics.outputs import METER_TIME_CONSTANT, OUTPUTS, branch_weights, meter
from gridsec.errors import GridsecError, warn
from gridsec.grid.labels import Buses
from gridsec.grid.phasors import branch_admittances
from gridsec.grid.schema import FORMAT_VERSION
from gridsec.question.inputs import as_grid
from gridsec.studies.choices import bus_variables

LONGEST_STEP, MOST_STEPS = 0.04, 20_000
"""Seconds at first, for the paper's signal, and the steps past which they are not halved again."""

PER_CYCLE = 24
"""Steps in a cycle of the fastest tone. The top of the band, where overtones may lie, gets at least half as many."""

AGREEMENT = 0.01
"""How near the linear model must come, in these steps, to what the signal states of its damage and its alarms."""

LOBE = 3
"""A window spreads a tone over so many lines of the spectrum to either side, and the band is widened by as many."""

BLOCK = 256
"""Circuit ends that are worked on at a time, to bound the memory."""

MODELS = ("linear", "nonlinear")


class _Outcome(NamedTuple):
    """What one model makes of the signal."""

    damage: float
    alarm_share: np.ndarray
    series: dict[str, tuple[tuple[str, ...], np.ndarray, str]]
    circuit_end: int = -1
    """Whose flow is shown: that which swings most in the linear model."""


class _Setting:
    """The scenario that a signal was made for, by position."""

    def __init__(self, grid: xr.Dataset, signal: xr.Dataset) -> None:
        self.grid, self.signal, self.buses, self.network = grid, signal, Buses(grid), Network.of(grid)
        position = {label: at for at, label in enumerate(grid["bus"].values.tolist())}
        if not set(signal["bus"].values.tolist()) <= set(position):
            raise GridsecError("signal was made for a grid with other buses; call worst_signal on this grid")
        self.shown = np.array([position[label] for label in signal["bus"].values.tolist()])
        self.attacked = self.buses.positions(json.loads(signal.attrs["attacked_buses"]), "signal")
        self.monitors = [position[label] for label in signal["monitor"].values.tolist()]
        self.exposure, self.weight = self.by_bus("exposure")[self.attacked], self.by_bus("weight")

    def by_bus(self, name: str) -> np.ndarray:
        """An attribute of the signal at each bus; NaN at hidden nodes."""
        given, values = self.signal.attrs[name], np.full(self.network.n_buses, np.nan)
        each = [value for _, value in json.loads(given)] if isinstance(given, str) else given
        if np.ndim(each) and len(each) != len(self.buses.visible):
            raise GridsecError("signal was made for a grid with other buses; call worst_signal on this grid")
        values[self.buses.visible] = each
        return values


def replay(grid: xr.Dataset, signal: xr.Dataset) -> xr.Dataset:
    """Play what :func:`gridsec.worst_signal` returned through the nonlinear simulation of ANDES.

    The grid must have been loaded with ``dynamics="full"``. The linear model takes the same steps beside it.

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
    if not isinstance(signal, xr.Dataset) or signal.attrs.get("content") != "worst_signal":
        raise GridsecError("signal must be what gridsec.worst_signal returned; call that on this grid first")
    setting, equations = _Setting(grid, signal), Equations.of(grid)
    is_pmu = signal.attrs["sensor"] == "pmu"
    measure: Callable[..., _Outcome] = _measure_tones if is_pmu else _measure_energies
    stated = signal["alarm_share"] if is_pmu else signal["monitor_energy"][-1] / signal["threshold"]
    for time, samples in _tones(signal) if is_pmu else _ever_finer(signal):
        power = samples.reshape(len(time), -1) * setting.exposure
        linear = integrate(equations, setting.attacked, time, power)
        expected = measure(setting, time, linear, None)
        damage_error = expected.damage / signal["damage"].values.ravel()[-1] - 1
        if (error := np.abs(np.r_[damage_error, expected.alarm_share - stated.values]).max()) <= AGREEMENT:
            break
    else:
        warn(
            f"in the replay's steps, the linear model misses the signal's own figures by {error:.1%}; the signal was "
            "changed, made for another grid, or is too long to resolve, so compare only the two models with each other"
        )
    nonlinear = simulate(grid, setting.attacked, time, power)
    outcomes = expected, measure(setting, time, nonlinear, expected)
    return _dataset(setting, time, samples, np.array([linear, nonlinear]), outcomes)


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


def _tones(signal: xr.Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some of the signal's times, and its tones there.

    In steps of h, the trapezoidal rule answers a tone f as the grid answers tan(π f h) / (π h). So each tone is lowered
    to make up for that, by 0.6 % at most, and the long steps cost no accuracy.
    """
    time = signal["time"].values
    per_second = max(PER_CYCLE * signal["hz"].values.max(), PER_CYCLE / 2 * json.loads(signal.attrs["band"])[1])
    time = time[:: max(1, int(1 / (per_second * time[1])))]
    rate = 2 * np.arctan(np.pi * signal["hz"].values * time[1]) / time[1]
    waves = np.cos(np.outer(time, rate) + np.radians(signal["phase"].values)) @ signal["amplitude"].values
    faded = np.minimum(time / signal.attrs["steady_from"], 1)
    yield time, (faded - np.sinc(2 * faded) * faded) * waves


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
        "running_damage": (("time",), done, signal["damage"].attrs["units"]),
        "monitor_energy": (("time", "monitor"), energy, signal["threshold"].attrs["units"]),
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

"""What the sensors share in writing the worst attack out as a time series, and in playing such a series back."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.descriptor.equations import Equations, integrate
from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.grid.schema import json_attr
from gridsec.impact.engine import AttackScenario, Tones
from gridsec.notes import listing
from gridsec.problem.area import Area

AGREEMENT = 0.01
"""How near the linear model must come, in a replay's steps, to what the signal states of its damage and its alarms."""

START_AGAIN = "start again from what worst_signal returned, and change only the values of 'signal' or where it ends"

_OTHER_BUSES = "signal was made for a grid with other buses; call worst_signal on this grid"

Dimensions = dict[str, tuple[str, ...]]
"""The dimensions of some variables, by their names."""


class WorstAttack(NamedTuple):
    """The worst case on one operating point, for which a sensor is to make a signal. Buses are positions."""

    conditions: OperatingConditions
    exposure: np.ndarray
    scenario: AttackScenario
    lower: float
    upper: float
    """The bounds on its impact."""
    tones: Tones | None
    monitors: list[int]
    """The monitors that are not lost, in the user's order."""
    attacked: list[int]
    """The attacked buses, in the user's order."""
    dt: float | None = None
    """The seconds between the signal's samples, or None to leave its steps to the sensor."""


def too_many_samples(dt: float, duration: float, limit: int) -> GridsecError:
    """Return the error for steps that are too short for a signal of this duration."""
    return GridsecError(
        f"dt={dt:g} s is too fine: the signal lasts about {duration:.3g} s, which takes {duration / dt:,.0f} samples, "
        f"and the limit is {limit:,}; use a longer dt, or leave it out",
        keywords=["dt"],
    )


class TimeSeries(NamedTuple):
    """A worst signal with its effects. The dimension ``bus`` of its Dataset has no labels yet."""

    dataset: xr.Dataset
    shown: np.ndarray
    """The positions of the buses along that dimension."""


class Outcome(NamedTuple):
    """What one model, linear or nonlinear, makes of a signal."""

    damage: float
    alarm_share: np.ndarray
    """For each monitor, the most that any of its channels reaches, over its alarm."""
    series: dict[str, xr.Variable]
    """The sensor's own variables over time."""
    circuit_end: int = -1
    """The circuit end whose flow is among the series, if any."""


class LinearRun(NamedTuple):
    """A signal in the linear model, in the steps that the nonlinear one is to take too."""

    time: np.ndarray
    samples: np.ndarray
    power: np.ndarray
    """The MW that enter, over time and the attacked buses. Like the samples, it is P + j Q where there are Mvar too."""
    readings: np.ndarray
    outcome: Outcome
    miss: float
    """The largest share by which the outcome misses a figure that the signal states."""


class Player(ABC):
    """Checks a stored signal against a grid with full dynamics, and plays it. Each sensor has its own kind."""

    attributes: ClassVar[tuple[str, ...]]
    """The attributes that a signal of this sensor needs, besides those of every signal."""

    def __init__(self, grid: xr.Dataset, signal: xr.Dataset) -> None:
        self.grid = grid
        self.signal = signal
        self._check_parts()
        self.signal = signal.transpose("time", ...)
        self._check_samples()
        self.check()
        if not self.samples().any():
            raise GridsecError(
                "signal is 0 at all times, so it does no damage to compare; keep more of it, or scale it up"
            )

        self.buses = Buses(grid)
        self.network = Network.of(grid)
        self.shown = self._positions("bus", _OTHER_BUSES)
        self.attacked = self.buses.positions(json_attr(signal, "attacked_buses"), "signal")
        self.monitors = self._positions(
            "monitor", "signal has monitors at buses that the grid lacks; call worst_signal on this grid"
        )
        self.weights = Area.stored_in(signal, grid, self.buses).weights(self.by_bus("weight"), self.network.ends)
        self._exposure = self.by_bus("exposure")[self.attacked]
        self._equations = Equations.of(grid)

    @abstractmethod
    def dimensions(self) -> Dimensions:
        """Return the variables that a signal of this sensor needs, with their dimensions."""

    @abstractmethod
    def check(self) -> None:
        """Raise an error if the signal, which has all its parts and sound samples, still cannot be played."""

    @abstractmethod
    def play_linear(self) -> LinearRun:
        """Choose the steps of time, and play the signal through the linear model in them."""

    @abstractmethod
    def measure(self, time: np.ndarray, readings: np.ndarray, linear: Outcome | None) -> Outcome:
        """Return the outcome of the linear model's readings or, given that as ``linear``, of the nonlinear one's."""

    @abstractmethod
    def stated_alarm_shares(self) -> np.ndarray:
        """Return the share of each monitor's alarm that the signal says it reaches."""

    def samples(self) -> np.ndarray:
        """Return what the signal injects, with the time first."""
        return self.signal["signal"].values

    def run(self, time: np.ndarray, samples: np.ndarray) -> LinearRun:
        """Play these samples through the linear model, and compare the outcome with the signal's own figures."""
        power = samples.reshape(len(time), -1) * self._exposure
        if np.iscomplexobj(power):  # the reactive inputs follow the active ones
            inputs = [*self.attacked, *(self.network.n_buses + bus for bus in self.attacked)]
            readings = integrate(self._equations, inputs, time, np.hstack([power.real, power.imag]))
        else:
            readings = integrate(self._equations, self.attacked, time, power)
        outcome = self.measure(time, readings, None)
        stated_damage = self.signal["damage"].values.ravel()[-1]
        damage_miss = outcome.damage / stated_damage - 1 if stated_damage else np.inf
        miss = np.abs(np.r_[damage_miss, outcome.alarm_share - self.stated_alarm_shares()]).max()
        return LinearRun(time, samples, power, readings, outcome, float(miss))

    def by_bus(self, name: str) -> np.ndarray:
        """Return an attribute of the signal at each bus, with NaN at hidden nodes."""
        return self.at_buses(json_attr(self.signal, name))

    def at_buses(self, given: Any) -> np.ndarray:
        """Return a stored number, or stored pairs of a bus and a number, at each bus, with NaN at hidden nodes."""
        if isinstance(given, list):
            given = [value for _, value in given]
        if np.ndim(given) and len(given) != len(self.buses.visible):
            raise GridsecError(_OTHER_BUSES)
        values = np.full(self.network.n_buses, np.nan)
        values[self.buses.visible] = given
        return values

    def check_real(self, name: str) -> None:
        """Raise an error unless a variable of the signal holds finite real numbers."""
        values = self.signal[name].values
        if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
            raise GridsecError(f"signal: {name!r} holds values that are not finite real numbers; replace them")

    def _positions(self, coordinate: str, if_unknown: str) -> np.ndarray:
        position = {label: at for at, label in enumerate(self.grid["bus"].values.tolist())}
        labels = self.signal[coordinate].values.tolist()
        if not set(labels) <= set(position):
            raise GridsecError(if_unknown)
        return np.array([position[label] for label in labels], dtype=int)

    def _check_parts(self) -> None:
        signal = self.signal
        dimensions: Dimensions = {"time": ("time",), "bus": ("bus",), "monitor": ("monitor",), **self.dimensions()}
        attributes = ("attacked_buses", "exposure", "weight", *self.attributes)
        missing = [name for name in attributes if name not in signal.attrs]
        missing += [name for name in dimensions if name not in signal.variables]
        if missing:
            raise GridsecError(f"signal has lost {listing(map(repr, missing))}; {START_AGAIN}")
        for name, wanted in dimensions.items():
            found = signal[name].dims
            if set(found) != set(wanted):
                raise GridsecError(f"signal: {name!r} has the dimensions {found}, not {wanted}; {START_AGAIN}")

    def _check_samples(self) -> None:
        self.check_real("time")
        self.check_real("signal")
        time = self.signal["time"].values
        if len(time) < 2:
            raise GridsecError("signal has fewer than two times; keep more of it")
        if (np.diff(time) <= 0).any():
            raise GridsecError("signal: the times do not rise from each to the next; sort them, and give each once")
        if time[0] != 0:
            raise GridsecError(
                f"signal starts at {time[0]:.4g} s, but a replay starts from rest at 0 s; keep its start"
            )

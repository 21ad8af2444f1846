"""The replay of a forced oscillation, in which every figure is an RMS within a band once the tones have faded in.

A signal with reactive power is played as complex samples, P + j Q.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import CHANNELS, Channel, circuit_rows, meter
from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, warn
from gridsec.grid.power_flow import branch_admittances
from gridsec.problem.channels import Channels
from gridsec.problem.sensors.pmu_alarms import Listening, dividing_hz, stored_alarms
from gridsec.problem.sensors.pmu_channels import single_alarms
from gridsec.problem.sensors.pmu_signal import FEWEST_STEPS_PER_CYCLE, SUFFIXES, fade
from gridsec.problem.sensors.signals import AGREEMENT, START_AGAIN, Dimensions, LinearRun, Outcome, Player
from gridsec.runtime.deadline import give_up_if_late
from gridsec.text.bands import bands_of

STEPS_PER_CYCLE = 24
"""A replay's steps in a cycle of the fastest tone. The top of the band, where overtones may lie, gets half as many."""

LOBE = 3
"""The window spreads a tone over so many lines of the spectrum to either side, and the band is widened by as many."""

FEWEST_CYCLES = 4
"""An RMS needs so many cycles of a tone, for that spread to stay clear of 0 Hz."""

SAME_SAMPLES = 1e-6
"""Two series that differ by less than this share of their peak are the same but for rounding."""

EVEN_STEPS = 1e-6
"""Steps that differ by less than this share are equal but for rounding."""

BLOCK = 256
"""How many circuit ends are worked on at a time, to bound the memory."""


class PmuPlayer(Player):
    """Plays a forced oscillation in even steps, and takes the RMS of every circuit and of each channel of the PMUs."""

    attributes = ("band", "steady_from", *(channel.keyword for channel in CHANNELS if not channel.needs_voltages))

    @property
    def _suffixes(self) -> tuple[str, ...]:
        """What follows the names of the signal's variables, for each kind of power that it has."""
        return SUFFIXES if self.signal.attrs.get("injection") == "pq" else SUFFIXES[:1]

    def dimensions(self) -> Dimensions:
        sources = ("attacked",) if self.signal.attrs.get("signals") == "independent" else ()
        dimensions: Dimensions = {"hz": ("tone",), "alarm_share": ("monitor",), "damage": ()}
        for suffix in self._suffixes:
            dimensions[f"signal{suffix}"] = ("time", *sources)
            dimensions |= dict.fromkeys([f"amplitude{suffix}", f"phase{suffix}"], ("tone", *sources))
        return dimensions

    def samples(self) -> np.ndarray:
        return _as_power([self.signal[f"signal{suffix}"].values for suffix in self._suffixes])

    def check(self) -> None:
        self.check_real("hz")
        for suffix in self._suffixes:
            for name in ("signal", "amplitude", "phase"):
                self.check_real(name + suffix)
        time = self.signal["time"].values
        hz = self.signal["hz"].values
        step = time[1]
        if not len(hz) or hz.min() <= 0:
            raise GridsecError(f"signal: 'hz' must hold at least one tone, and each above 0 Hz; {START_AGAIN}")
        if not self.signal.attrs["steady_from"] > 0:
            raise GridsecError(f"signal: the attribute 'steady_from' must be above 0 s; {START_AGAIN}")
        if np.ptp(np.diff(time)) > EVEN_STEPS * step:
            raise GridsecError("signal: the RMS within a band needs even steps of time; interpolate it onto such steps")
        steady_from = float(self.signal.attrs["steady_from"])
        # A series that worst_signal had to shorten holds for as long as it fades in, less the last step.
        needed = max(FEWEST_CYCLES / hz.max(), min(FEWEST_CYCLES / hz.min(), steady_from - 2 * step))
        if time[-1] < steady_from + needed:
            raise GridsecError(
                f"signal ends after {time[-1]:.4g} s, but its tones fade in until {steady_from:.4g} s, and their RMS "
                f"is taken after that; keep at least the first {np.ceil(steady_from + needed + step):.0f} s"
            )
        if FEWEST_STEPS_PER_CYCLE * hz.max() * step > 1:
            raise GridsecError(
                f"signal has steps of {step:.3g} s, which are too long for its tone of {hz.max():.3g} Hz; keep at "
                f"least {FEWEST_STEPS_PER_CYCLE} samples in each cycle"
            )

    def play_linear(self) -> LinearRun:
        """Play the signal's samples. While they are the sum of its tones, the tones allow far longer steps."""
        samples = self.samples()
        tones = self._sum_of_tones(self.signal["time"].values, 2 * np.pi * self.signal["hz"].values)
        of_tones = self._run_tones()
        if _are_same(samples, tones):
            return of_tones
        # If the tones no longer give the stated figures, they were changed, and the samples may not be what is meant.
        if not of_tones.miss <= AGREEMENT:
            raise GridsecError(
                "signal: the variable 'signal' is not the sum of the tones in 'hz', 'amplitude' and 'phase', and the "
                f"tones do not give the stated damage on this grid, so it is not clear what to play; {START_AGAIN}"
            )
        warn("the variable 'signal' is no longer the sum of its tones; it is played as it is, and the tones are not")
        factor = (np.vdot(tones, samples) / np.vdot(tones, tones)).real
        if _are_same(samples, factor * tones):
            return self.run(of_tones.time, factor * of_tones.samples)
        return self._run_samples()

    def _run_tones(self) -> LinearRun:
        """Play the tones at some of the signal's times.

        In steps of h, the trapezoidal rule answers a tone f as the grid answers tan(π f h) / (π h). So each tone is
        lowered to make up for that, by 0.6 % at most, and the long steps cost no accuracy.
        """
        given = self.signal["time"].values
        time = given[:: max(1, int(1 / (self._steps_per_second() * given[1])))]
        step = time[1]
        lowered = 2 * np.arctan(np.pi * self.signal["hz"].values * step) / step
        return self.run(time, self._sum_of_tones(time, lowered))

    def _run_samples(self) -> LinearRun:
        """Play every sample, with more steps between them if they are far apart."""
        given = self.signal["time"].values
        parts = int(np.ceil(self._steps_per_second() * given[1]))
        time = np.linspace(0, given[-1], parts * (len(given) - 1) + 1)
        return self.run(time, np.apply_along_axis(lambda series: np.interp(time, given, series), 0, self.samples()))

    def _steps_per_second(self) -> float:
        top_of_band = bands_of(self.signal)[-1][1]
        return float(max(STEPS_PER_CYCLE * self.signal["hz"].values.max(), STEPS_PER_CYCLE / 2 * top_of_band))

    def _sum_of_tones(self, time: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Return the signal's tones as they fade in, at these frequencies in radians per second."""
        signal = self.signal.transpose("tone", ...)
        waves = fade(time, signal.attrs["steady_from"])[:, None] * np.exp(1j * np.outer(time, omega))
        by_kind = []
        for suffix in self._suffixes:
            phasors = signal[f"amplitude{suffix}"].values * np.exp(1j * np.radians(signal[f"phase{suffix}"].values))
            by_kind.append((waves @ phasors).real)
        return _as_power(by_kind)

    def stated_alarm_shares(self) -> np.ndarray:
        return self.signal["alarm_share"].values

    def measure(self, time: np.ndarray, readings: np.ndarray, linear: Outcome | None) -> Outcome:
        rows = circuit_rows(self.grid)

        def flows(ends: np.ndarray) -> np.ndarray:
            give_up_if_late()
            if linear is None:
                return readings @ rows[ends].T
            return _ac_flows(self.grid, self.network, readings, ends).real

        ends = np.arange(rows.shape[0])
        by_band = np.hstack([self._rms(time, flows(ends[start : start + BLOCK])) for start in ends[::BLOCK]])
        damages = np.linalg.norm(by_band, axis=0) * np.repeat(np.sqrt(self.weights.branches), 2)
        shares = [self._alarm_shares(channel, time, readings, is_linear=linear is None) for channel in CHANNELS]
        # Both models show the flow that swings most in the linear one.
        shown = int(damages.argmax()) if linear is None else linear.circuit_end
        flow = xr.Variable("time", flows(ends[[shown]])[:, 0], {"units": "MW"})
        return Outcome(damages.max(), np.max(shares, axis=0), {"flow": flow}, shown)

    @cached_property
    def _alarms(self) -> dict[Channel, np.ndarray]:
        """The alarm of every single channel in each band, with the wiring that the signal was made for."""
        bands = tuple((low, high) for low, high in bands_of(self.signal))
        levels = {}
        for channel in CHANNELS:
            stored = stored_alarms(self.signal, channel.keyword, len(bands))
            levels[channel] = np.column_stack([self.at_buses(in_band) for in_band in stored])
        return single_alarms(Channels.stored_in(self.signal), Listening(bands, levels), self.grid, self.buses)

    def _alarm_shares(self, channel: Channel, time: np.ndarray, readings: np.ndarray, *, is_linear: bool) -> np.ndarray:
        """Return the largest share of its alarm, in any band, that one kind of channel reaches at each PMU."""
        bus_of_row = self.network.ends.ravel() if channel.on_circuits else np.arange(self.network.n_buses)
        alarms = self._alarms[channel].T
        wired = np.flatnonzero(np.isin(bus_of_row, self.monitors) & np.isfinite(alarms).any(axis=0))
        if is_linear or not channel.on_circuits:
            values = readings @ channel.rows(self.grid)[wired].T
        else:
            power = _ac_flows(self.grid, self.network, readings, wired)
            values = power.real if channel.is_damage else power.imag
        shares = (self._rms(time, values, metered=channel.metered) / alarms[:, wired]).max(axis=0)
        return np.array([shares[bus_of_row[wired] == bus].max(initial=0) for bus in self.monitors])

    def _rms(self, time: np.ndarray, values: np.ndarray, *, metered: bool = False) -> np.ndarray:
        """Return the steady RMS over (band, column) behind ideal band-pass filters, and a meter if ``metered``."""
        from scipy.signal import periodogram  # slow to import, and few studies need it

        bands = np.array(bands_of(self.signal))
        if not values.size:  # no channel
            return np.zeros((len(bands), 0))
        step = time[1]
        steady = values[time >= self.signal.attrs["steady_from"]]
        lines, density = periodogram(steady, 1 / step, "hann", detrend="linear", axis=0)
        spacing = lines[1]
        hz = np.tan(np.pi * lines[1:-1] * step) / (np.pi * step)  # what each line stands for, in the trapezoidal rule
        is_in_band = (hz >= bands[:, :1] - LOBE * spacing) & (hz <= bands[:, 1:] + LOBE * spacing)
        is_in_band &= np.searchsorted(dividing_hz(bands.tolist()), hz) == np.arange(len(bands))[:, None]
        gain = np.abs(meter(2j * np.pi * hz)) if metered else 1.0
        return np.sqrt((is_in_band * gain**2) @ density[1:-1] * spacing)


def _as_power(by_kind: list[np.ndarray]) -> np.ndarray:
    """Return P, or else P + j Q."""
    return by_kind[0] if len(by_kind) == 1 else by_kind[0] + 1j * by_kind[1]


def _are_same(samples: np.ndarray, others: np.ndarray) -> bool:
    return bool(np.abs(samples - others).max() <= SAME_SAMPLES * np.abs(samples).max())


def _ac_flows(grid: xr.Dataset, network: Network, readings: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the change of P + j Q that enters one circuit at these ends, numbered as in ``circuit_rows``."""

    def voltages(buses: np.ndarray) -> np.ndarray:
        angle = np.radians(grid["voltage_angle"].values[buses] + readings[:, buses])
        return grid["voltage"].values[buses] * (1 + readings[:, network.n_buses + buses]) * np.exp(1j * angle)

    near = voltages(network.ends.ravel()[ends])
    far = voltages(network.ends[:, ::-1].ravel()[ends])
    admittance = branch_admittances(grid) / grid["circuits"].values[:, None]
    own = admittance[:, [0, 3]].ravel()[ends]
    mutual = admittance[:, [1, 2]].ravel()[ends]
    power = near * (own * near + mutual * far).conj()
    return power - power[0]

"""The worst forced oscillation as a time series, and its replay. It is a few tones that fade in and then hold:

    u(t) = fade(t) Σ_k amplitude_k cos(2π hz_k t + phase_k)

Its damage and its alarms are RMS values within the band, from the end of the fading on.
"""

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import CHANNELS, METER_TIME_CONSTANT, Channel, circuit_rows, meter
from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.power_flow import branch_admittances
from gridsec.grid.schema import as_json, is_physical, json_attr
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.limits import MAX_EVEN_SAMPLES
from gridsec.problem.outages import circuit_label
from gridsec.problem.sensors.signals import (
    AGREEMENT,
    START_AGAIN,
    Dimensions,
    LinearRun,
    Outcome,
    Player,
    TimeSeries,
    WorstAttack,
    too_many_samples,
)
from gridsec.runtime.deadline import give_up_if_late

UNUSED = 0.01
"""The share of every alarm that is left unused, for a detector's window and the last of the fading in."""

MERGING_LOSS = 0.01
"""The share of the damage that may be given up for fewer tones. Two close ones would beat slowly."""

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
    hz, mean_square = _fewest_tones(engine, attack)
    omega = 2 * np.pi * hz
    readings = engine.exactly(attack.scenario, omega)
    use = engine.use(attack.scenario, readings, omega, mean_square)
    scale = (1 - UNUSED) / _largest_use(use, attack.monitors)
    if attack.dt is not None and attack.dt > _step(hz):
        scale *= _room_for_long_steps(engine, attack, hz, scale**2 * mean_square)
    flows = wiring.damage @ readings
    swings = np.sqrt(np.abs(flows) ** 2 @ mean_square) * scale
    worst = int(swings.argmax())

    amplitude = scale * np.sqrt(2 * mean_square)
    phase = np.pi * np.arange(len(hz)) ** 2 / len(hz)  # Schroeder's phases, which keep the peak low
    time, steady_from = _times(hz, engine.band(attack.scenario.condition, 0)[0].slowest_decay(), attack.dt)
    waves = _fade(time, steady_from)[:, None] * amplitude * np.exp(1j * (np.outer(time, omega) + phase))
    shown = _shown_buses(buses, attack, np.abs(readings[buses.visible]) @ amplitude, len(time))

    def in_unit(unit: str) -> dict[str, str]:
        return {"units": unit if is_physical(grid) else "1"}

    variables = {
        "signal": ("time", waves.sum(axis=1).real, in_unit("MW")),
        "flow": ("time", (waves @ flows[worst]).real / wiring.root_weight[worst], in_unit("MW")),
        "angle": (("time", "bus"), (waves @ readings[shown].T).real, in_unit("degree")),
        "hz": ("tone", hz, {"units": "Hz"}),
        "amplitude": ("tone", amplitude, in_unit("MW")),
        "phase": ("tone", np.degrees(phase) % 360, {"units": "degree"}),
        "alarm_share": ("monitor", scale * use[attack.monitors], {"units": "1"}),
        "damage": ((), swings[worst], in_unit("MW RMS")),
        "impact": ((), float(attack.upper), in_unit("MW RMS")),
        "share": ((), swings[worst] / attack.upper, {"units": "1"}),
    }
    coords = {"time": ("time", time, {"units": "s"}), "monitor": buses.codec.encode(buses.labels_at(attack.monitors))}
    circuit = circuit_label(grid, buses, engine.conditions.intact.network.ends, int(wiring.branch[worst]))
    attrs = {"steady_from": steady_from, "worst_circuit": as_json(circuit)}
    return TimeSeries(xr.Dataset(variables, coords=coords, attrs=attrs), shown)


def _largest_use(use: np.ndarray, monitors: list[int]) -> float:
    """Return the largest share that is used of any monitor's alarm, or of the source's limit, which comes last."""
    return float(use[[*monitors, -1]].max())


def _fewest_tones(engine: ForcedEngine, attack: WorstAttack) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising frequencies and the mean squares of the tones, with neighbours merged where that costs little.

    The closest pair is tried first.
    """
    assert attack.tones is not None
    wiring = engine.wiring(attack.scenario.condition)
    order = np.argsort(attack.tones.hz)
    hz = attack.tones.hz[order]
    mean_square = attack.tones.mean_square[order]
    n_pairs_kept = 0
    while n_pairs_kept < len(hz) - 1:
        first = int(np.argsort(np.diff(hz))[n_pairs_kept])
        pair = [first, first + 1]
        merged_hz = np.insert(np.delete(hz, pair), first, np.average(hz[pair], weights=mean_square[pair]))
        merged_square = np.insert(np.delete(mean_square, pair), first, mean_square[pair].sum())
        readings = engine.exactly(attack.scenario, 2 * np.pi * merged_hz)
        damage = np.sqrt((np.abs(wiring.damage @ readings) ** 2 @ merged_square).max())
        use = engine.use(attack.scenario, readings, 2 * np.pi * merged_hz, merged_square)
        if damage >= (1 - MERGING_LOSS) * attack.lower * _largest_use(use, attack.monitors):
            hz = merged_hz
            mean_square = merged_square
            n_pairs_kept = 0
        else:
            n_pairs_kept += 1
    return hz, mean_square


def _step(hz: np.ndarray) -> float:
    """Return the seconds between the samples of these tones, unless the user chooses them."""
    shortest_step = 1 / (MOST_SAMPLES_PER_CYCLE * hz.max())
    longest_step = 1 / (FEWEST_SAMPLES_PER_CYCLE * hz.max())
    return float(np.clip(METER_TIME_CONSTANT / SAMPLES_PER_LAG, shortest_step, longest_step))


def _room_for_long_steps(engine: ForcedEngine, attack: WorstAttack, hz: np.ndarray, mean_square: np.ndarray) -> float:
    """Return the factor that keeps the tones below the alarms in steps of ``dt``, or refuse steps that distort them.

    Straight lines between the samples of a tone f hold it and its images f + k / dt, with the shares sinc²(f dt + k).
    At the samples, the responses to all of them pass for responses to f.
    """
    assert attack.dt is not None
    too_coarse = GridsecError(
        f"dt={attack.dt:g} s is too coarse for the signal's tone of {hz.max():.3g} Hz: played in such steps, it would "
        f"trigger an alarm or miss its damage; use a shorter dt, such as {_step(hz):.2g} s",
        keywords=["dt"],
    )
    if FEWEST_STEPS_PER_CYCLE * hz.max() * attack.dt > 1:
        raise too_coarse
    omega = 2 * np.pi * hz
    images = np.arange(-IMAGES, IMAGES + 1)[:, None]
    shares = np.sinc(hz * attack.dt + images) ** 2
    shares[[0, -1]] += (1 - shares.sum(axis=0)) / 2  # the outermost images stand for all beyond them
    image_omega = omega + 2 * np.pi * images / attack.dt
    responses = np.array([engine.exactly(attack.scenario, np.abs(each)) for each in image_omega])
    responses[:IMAGES] = responses[:IMAGES].conj()
    sampled = np.einsum("kt,krt->rt", shares, responses)
    sampled_by_meter = np.einsum("kt,krt->rt", shares * meter(1j * image_omega) / meter(1j * omega), responses)

    damage_rows = engine.wiring(attack.scenario.condition).damage
    stated, played = (np.sqrt(np.abs(damage_rows @ each) ** 2 @ mean_square) for each in (responses[IMAGES], sampled))
    uses = [
        engine.use(attack.scenario, each, omega, mean_square)[attack.monitors] for each in (sampled, sampled_by_meter)
    ]
    factor = (1 - UNUSED) / np.max(uses, initial=1 - UNUSED)
    if factor < 1 - STEP_LOSS or abs(played.max() / stated.max() - 1) > AGREEMENT:
        raise too_coarse
    return float(factor)


def _times(hz: np.ndarray, slowest_decay: float, dt: float | None) -> tuple[np.ndarray, float]:
    """Return even steps of time, and the time at which the tones have faded in."""
    fading = max(FADING_TIME_CONSTANTS / slowest_decay, FADING_CYCLES / hz.min())
    slowest_beat = np.diff(hz).min(initial=np.inf)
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


def _fade(time: np.ndarray, steady_from: float) -> np.ndarray:
    """Return the envelope of the tones, which rises from 0 to 1 with no corner at either end."""
    done = np.minimum(time / steady_from, 1)
    return done - np.sin(2 * np.pi * done) / (2 * np.pi)


def _shown_buses(buses: Buses, attack: WorstAttack, swing: np.ndarray, n_samples: int) -> np.ndarray:
    """Return the monitored and the attacked buses, and as many of those that ``swing`` most as there is room for."""
    is_needed = np.isin(buses.visible, [*attack.monitors, *attack.attacked])
    ranking = np.argsort(-np.where(is_needed, np.inf, swing))
    return np.sort(buses.visible[ranking[: max(MAX_ANGLES // n_samples, is_needed.sum())]])


# The replay.

STEPS_PER_CYCLE = 24
"""A replay's steps in a cycle of the fastest tone. The top of the band, where overtones may lie, gets half as many."""

FEWEST_STEPS_PER_CYCLE = 8
"""With fewer steps in a cycle of the fastest tone, the nonlinear model's overtones would pass for lower tones."""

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

    attributes = ("band", "steady_from", *(channel.keyword for channel in CHANNELS))

    def dimensions(self) -> Dimensions:
        return {
            "signal": ("time",),
            "hz": ("tone",),
            "amplitude": ("tone",),
            "phase": ("tone",),
            "alarm_share": ("monitor",),
            "damage": (),
        }

    def check(self) -> None:
        for name in ("hz", "amplitude", "phase"):
            self.check_real(name)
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
        samples = self.signal["signal"].values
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
        factor = samples @ tones / (tones @ tones)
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
        return self.run(time, np.interp(time, given, self.signal["signal"].values))

    def _steps_per_second(self) -> float:
        top_of_band = json_attr(self.signal, "band")[1]
        return float(max(STEPS_PER_CYCLE * self.signal["hz"].values.max(), STEPS_PER_CYCLE / 2 * top_of_band))

    def _sum_of_tones(self, time: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Return the signal's tones as they fade in, at these frequencies in radians per second."""
        signal = self.signal
        waves = np.cos(np.outer(time, omega) + np.radians(signal["phase"].values)) @ signal["amplitude"].values
        return _fade(time, signal.attrs["steady_from"]) * waves

    def stated_alarm_shares(self) -> np.ndarray:
        return self.signal["alarm_share"].values

    def measure(self, time: np.ndarray, readings: np.ndarray, linear: Outcome | None) -> Outcome:
        rows = circuit_rows(self.grid)

        def flows(ends: np.ndarray) -> np.ndarray:
            give_up_if_late()
            return readings @ rows[ends].T if linear is None else _ac_flows(self.grid, self.network, readings, ends)

        ends = np.arange(rows.shape[0])
        swings = np.concatenate([self._rms(time, flows(ends[start : start + BLOCK])) for start in ends[::BLOCK]])
        damages = swings * np.repeat(np.sqrt(self.weights.branches), 2)
        shares = [self._alarm_shares(channel, time, readings, swings) for channel in CHANNELS]
        # Both models show the flow that swings most in the linear one.
        shown = int(damages.argmax()) if linear is None else linear.circuit_end
        flow = xr.Variable("time", flows(ends[[shown]])[:, 0], {"units": "MW"})
        return Outcome(damages.max(), np.max(shares, axis=0), {"flow": flow}, shown)

    def _alarm_shares(self, channel: Channel, time: np.ndarray, readings: np.ndarray, swings: np.ndarray) -> np.ndarray:
        """Return the share of one channel's alarm that each PMU reaches. ``swings`` is the RMS at each circuit end."""
        bus_of_row = self.network.ends.ravel() if channel.on_circuits else np.arange(self.network.n_buses)
        wired = np.flatnonzero(np.isin(bus_of_row, self.monitors))
        if channel.is_damage:
            levels = swings[wired]
        else:
            levels = self._rms(time, readings @ channel.rows(self.grid)[wired].T, metered=channel.metered)
        largest = np.array([levels[bus_of_row[wired] == bus].max(initial=0) for bus in self.monitors])
        return largest / self.by_bus(channel.keyword)[self.monitors]

    def _rms(self, time: np.ndarray, values: np.ndarray, *, metered: bool = False) -> np.ndarray:
        """Return the steady RMS of each column behind an ideal band-pass filter, and behind a meter if ``metered``."""
        from scipy.signal import periodogram  # slow to import, and few studies need it

        if not values.size:  # no monitor
            return np.zeros(0)
        step = time[1]
        steady = values[time >= self.signal.attrs["steady_from"]]
        lines, density = periodogram(steady, 1 / step, "hann", detrend="linear", axis=0)
        spacing = lines[1]
        hz = np.tan(np.pi * lines[1:-1] * step) / (np.pi * step)  # what each line stands for, in the trapezoidal rule
        low, high = json_attr(self.signal, "band")
        is_in_band = (hz >= low - LOBE * spacing) & (hz <= high + LOBE * spacing)
        gain = np.abs(meter(2j * np.pi * hz)) if metered else 1.0
        return np.sqrt((is_in_band * gain**2) @ density[1:-1] * spacing)


def _are_same(samples: np.ndarray, others: np.ndarray) -> bool:
    return bool(np.abs(samples - others).max() <= SAME_SAMPLES * np.abs(samples).max())


def _ac_flows(grid: xr.Dataset, network: Network, readings: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the change of the AC power that enters one circuit at these ends, numbered as in ``circuit_rows``."""

    def voltages(buses: np.ndarray) -> np.ndarray:
        angle = np.radians(grid["voltage_angle"].values[buses] + readings[:, buses])
        return grid["voltage"].values[buses] * (1 + readings[:, network.n_buses + buses]) * np.exp(1j * angle)

    near = voltages(network.ends.ravel()[ends])
    far = voltages(network.ends[:, ::-1].ravel()[ends])
    admittance = branch_admittances(grid) / grid["circuits"].values[:, None]
    own = admittance[:, [0, 3]].ravel()[ends]
    mutual = admittance[:, [1, 2]].ravel()[ends]
    power = (near * (own * near + mutual * far).conj()).real
    return power - power[0]

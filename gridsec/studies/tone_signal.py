"""The worst source against PMUs as a time series: a few tones that fade in and then hold."""

import numpy as np
import xarray as xr

from gridsec.dynamics.outputs import METER_TIME_CONSTANT
from gridsec.errors import warn
from gridsec.grid.schema import is_physical
from gridsec.impact.oscillation.engine import OscillationEngine
from gridsec.impact.oscillation.terms import Tones
from gridsec.placement.oscillation import Oscillation
from gridsec.question.question import Question
from gridsec.question.wording import as_json
from gridsec.search.solution import WorstCase
from gridsec.studies.choices import bus_variables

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
    question: Question, engine: OscillationEngine, worst: WorstCase, left: list[int], entered: list[int]
) -> xr.Dataset:
    """Against the monitors that are ``left``. Every figure is from the full equations."""
    assert worst.case is not None
    buses, wiring, oscillation = question.buses, engine.wiring(worst.case.state), Oscillation.of(question, worst)
    assert oscillation is not None
    hz, mean_square = _fewest_tones(engine, worst, left)
    readings = engine.exactly(worst.case, 2 * np.pi * hz)
    use = engine.use(worst.case, readings, 2 * np.pi * hz, mean_square)
    scale = (1 - UNUSED) / use[[*left, -1]].max()
    flows = wiring.damage @ readings
    swings = np.sqrt(np.abs(flows) ** 2 @ mean_square) * scale
    row = int(swings.argmax())
    amplitude, phase = scale * np.sqrt(2 * mean_square), np.pi * np.arange(len(hz)) ** 2 / len(hz)  # Schroeder's

    time, steady_from = _times(hz, engine.band(worst.case.state, 0)[0].slowest_decay())
    size = np.where(np.isin(buses.visible, [*left, *entered]), np.inf, np.abs(readings[buses.visible]) @ amplitude)
    shown = np.sort(buses.visible[np.argsort(-size)[: max(MAX_ANGLES // len(time), np.isinf(size).sum())]])
    faded = np.minimum(time / steady_from, 1)
    waves = (
        (faded - np.sin(2 * np.pi * faded) / (2 * np.pi))[:, None]
        * amplitude
        * np.exp(1j * (np.outer(time, 2 * np.pi * hz) + phase))
    )
    mw, rms, degree = ({"units": unit if is_physical(question.grid) else "1"} for unit in ("MW", "MW RMS", "degree"))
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
    circuit = oscillation._replace(branch=int(wiring.branch[row])).circuit(question)
    return xr.Dataset(variables, coords=coords, attrs={"steady_from": steady_from, "worst_circuit": as_json(circuit)})


def _fewest_tones(engine: OscillationEngine, worst: WorstCase, monitors: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The engine's tones by rising frequency, with neighbours merged, the closest first, where that costs little."""
    assert worst.case is not None
    tones: Tones = worst.tones
    wiring, order = engine.wiring(worst.case.state), np.argsort(tones.hz)
    hz, mean_square, pairs_kept = tones.hz[order], tones.mean_square[order], 0
    while pairs_kept < len(hz) - 1:
        first = int(np.argsort(np.diff(hz))[pairs_kept])
        pair = [first, first + 1]
        fewer_hz = np.insert(np.delete(hz, pair), first, np.average(hz[pair], weights=mean_square[pair]))
        fewer = np.insert(np.delete(mean_square, pair), first, mean_square[pair].sum())
        readings = engine.exactly(worst.case, 2 * np.pi * fewer_hz)
        damage = np.sqrt((np.abs(wiring.damage @ readings) ** 2 @ fewer).max())
        use = engine.use(worst.case, readings, 2 * np.pi * fewer_hz, fewer)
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

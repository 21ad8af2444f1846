"""Takes a recording apart into waves, the strongest first: tones that hold for a while, and swings that die down.

This is a matching pursuit. It does not judge whether a wave is more than noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from gridsec.adapters.files.channel_table import Band
from gridsec.studies.location.signals import Background, Changes, Components

LEAST_CYCLES = 6
LEAST_SECONDS = 8.0
"""A tone lasts at least so many cycles, and so long."""

MOST_WAVES = 10
WEAKEST = 50.0
"""The search ends after so many waves, or at one with less energy. White noise has about 1 in each component."""

MOST_EDGES = 300
"""How many times are tried as the start and the end of a tone."""

MOST_DRIFT = 0.25
DRIFT_GAIN = 1.25
"""A tone's frequency may drift by this share of itself, if it then explains so many times the energy."""

HARMONIC_MISMATCH = 0.3
"""The cycles by which a harmonic may part from a multiple of its fundamental, over the time that they share."""

DECAY_GAIN = 1.05
"""A wave is taken to die down if it then explains so many times the energy."""

DAMPING_RATIOS = np.geomspace(0.004, 0.3, 14)
"""Those that are tried for a swing that dies down."""


class Wave(NamedTuple):
    """A sinusoid from one time to another."""

    hz: float
    """Its frequency halfway."""
    start: float
    end: float
    drift: float = 0.0
    """How fast its frequency rises, in Hz per second."""
    decay: float = 0.0
    """The rate at which it dies down, per second. It is 0 for a tone."""
    energy: float = 0.0
    """What it explains of the components, in units of their background."""

    @property
    def duration(self) -> float:
        """Its length in seconds."""
        return self.end - self.start

    def carrier(self, seconds: np.ndarray) -> np.ndarray:
        """Return e^(j phase) at these times, also before its start and after its end."""
        from_middle = seconds - (self.start + self.end) / 2
        return np.exp(2j * np.pi * (self.hz + self.drift * from_middle / 2) * from_middle)

    def covers(self, seconds: np.ndarray) -> np.ndarray:
        """Return which of these times it lasts through."""
        return (seconds >= self.start) & (seconds < self.end)

    def envelope(self, seconds: np.ndarray) -> np.ndarray:
        """Return its size at these times, which is 1 at its start."""
        return self.covers(seconds) * np.exp(-self.decay * np.maximum(seconds - self.start, 0))

    def shapes(self, seconds: np.ndarray) -> np.ndarray:
        """Return real series, over (time, series), that add up to it even if its size or frequency is slightly off."""
        elapsed = np.clip(seconds - self.start, 0, self.duration)
        scaled = elapsed * self.decay if self.decay else 2 * elapsed / self.duration - 1
        series = (self.envelope(seconds) * self.carrier(seconds))[:, None] * np.vander(scaled, 2 if self.decay else 3)
        return np.hstack([series.real, series.imag])

    def is_apart_from(self, other: "Wave", n_bins: float) -> bool:
        """Return whether two waves differ in frequency by more than so many times the resolution of the shorter."""
        drifted = (abs(self.drift) * self.duration + abs(other.drift) * other.duration) / 2
        return abs(self.hz - other.hz) - drifted > n_bins / min(self.duration, other.duration)

    def is_harmonic_of(self, other: "Wave") -> bool:
        """Return whether it keeps in step with a multiple of another tone, for most of its time."""
        start = max(self.start, other.start)
        end = min(self.end, other.end)
        own, base = (each.hz + each.drift * (start + end - each.start - each.end) / 2 for each in (self, other))
        order = round(own / base)
        is_in_step = abs(own - order * base) * (end - start) < HARMONIC_MISMATCH
        return order > 1 and end - start > self.duration / 2 and is_in_step


def shortest_tone(hz: float) -> float:
    """Return the seconds that a tone of this frequency must last."""
    return max(LEAST_CYCLES / hz, LEAST_SECONDS)


def parts_of(waves: list[Wave], series: Changes | Components) -> list[tuple[np.ndarray, np.ndarray]]:
    """Fit the waves to the series together, outside their gaps. Return two factors of what each wave explains."""
    if not waves:
        return []
    shapes = [wave.shapes(series.seconds) for wave in waves]
    if isinstance(series, Components):
        shapes = [each * series.recorded[:, None] for each in shapes]
    together = np.hstack(shapes)
    gram = together.T @ together
    # Waves may nearly repeat each other, and would then be given huge sizes that cancel.
    gram += np.diag(1e-6 * np.diag(gram) + 1e-12)
    seen = together.T @ series.values
    sizes = np.linalg.solve(gram, seen)
    if isinstance(series, Changes):  # each channel has gaps of its own
        for channel in np.flatnonzero(~series.is_known.all(axis=0)):
            in_gaps = together[~series.is_known[:, channel]]
            sizes[:, channel] = np.linalg.solve(gram - in_gaps.T @ in_gaps, seen[:, channel])
    ends = np.cumsum([each.shape[1] for each in shapes])
    return list(zip(shapes, np.split(sizes, ends[:-1]), strict=True))


def find_waves(components: Components, band: Band) -> list[Wave]:
    """Return the waves in a band that stand out from the background, in the order in which they were taken out."""
    rest = components
    background = components.background()
    waves: list[Wave] = []
    while len(waves) < MOST_WAVES:
        peak = _highest_peak(rest, background, band)
        if peak.energy < WEAKEST / 2:  # its taper loses some of the energy
            break
        wave = _refined(rest._replace(values=rest.values / np.sqrt(background.at(peak.hz))), peak)
        if wave.energy < WEAKEST:
            break
        waves.append(wave)
        [(shapes, sizes)] = parts_of([wave], rest)
        rest = rest._replace(values=rest.values - shapes @ sizes)
    return waves


def strongest_tone(components: Components, band: Band) -> Wave:
    """Return the tone that explains most in a band, however weak it is."""
    background = components.background()
    peak = _highest_peak(components, background, band)
    scaled = components._replace(values=components.values / np.sqrt(background.at(peak.hz)))
    tone = _refined(scaled, peak, may_decay=False)
    return tone if band[0] <= tone.hz <= band[1] else peak


def _highest_peak(components: Components, background: Background, band: Band) -> Wave:
    """Return the highest peak of the spectra of the whole recording, of its halves, of its quarters and so on."""
    seconds, values, interval, *_ = components
    best = Wave(band[1], seconds[0], seconds[-1])
    length = len(values)
    while length * interval >= shortest_tone(band[1]):
        taper = signal.windows.tukey(length, 0.3)
        starts = np.linspace(0, len(values) - length, 2 * round(len(values) / length) - 1).astype(int)
        pieces = np.lib.stride_tricks.sliding_window_view(values, length, axis=0)[starts]
        size = fft.next_fast_len(2 * length, real=True)
        hz = fft.rfftfreq(size, interval)
        wanted = np.flatnonzero((hz >= max(band[0], LEAST_CYCLES / (length * interval))) & (hz <= band[1]))
        if len(wanted):
            spectra = fft.rfft(pieces * taper, size)[..., wanted]
            energy = np.sum((spectra.real**2 + spectra.imag**2) / background.at(hz[wanted]).T, axis=1)
            energy /= np.sum(taper**2)
            piece, place = np.unravel_index(energy.argmax(), energy.shape)
            if energy[piece, place] > best.energy:
                start = seconds[starts[piece]]
                best = Wave(hz[wanted[place]], start, start + length * interval, energy=float(energy[piece, place]))
        length //= 2
    return best


def _refined(components: Components, peak: Wave, *, may_decay: bool = True) -> Wave:
    """Return the tone, or the dying swing, that explains most near a peak."""
    seconds, envelopes = _envelopes(components, peak)
    step = seconds[1] - seconds[0]
    steady = _best_tone(seconds, envelopes, peak, may_drift=False)
    drifting = _best_tone(seconds, envelopes, steady._replace(energy=0.0), may_drift=True, centre=peak.hz)
    tone = steady
    if drifting.energy > DRIFT_GAIN * steady.energy:
        # A frequency that steps looks much like one that drifts, but two steady tones explain it better.
        tone = drifting if drifting.energy > _in_two_steps(seconds, envelopes, drifting, peak.hz) else steady
    swing = tone
    if may_decay:
        swing = _best_swing(seconds, _along(seconds, envelopes, steady, peak.hz), steady, peak.hz)
    best = (
        swing._replace(end=components.seconds[-1] + components.interval)
        if swing.energy > DECAY_GAIN * tone.energy
        else tone
    )
    return best._replace(energy=best.energy * step / components.interval)


def _in_two_steps(seconds: np.ndarray, envelopes: np.ndarray, drifting: Wave, centre: float) -> float:
    """Return the most that two steady tones, one after the other, explain in place of a drifting one."""
    series = _along(seconds, envelopes, drifting, centre)[drifting.covers(seconds)]
    size = fft.next_fast_len(16 * len(series))
    splits = np.unique(np.linspace(1, len(series) - 1, 20).astype(int))
    pieces = [(series[:split], series[split:]) for split in splits]
    return max(sum(np.abs(fft.fft(piece, size)).max() ** 2 / len(piece) for piece in both) for both in pieces)


def _envelopes(components: Components, peak: Wave) -> tuple[np.ndarray, np.ndarray]:
    """Return times around a peak, and each component's complex envelope there, which turns at f less the peak's."""
    reach = max(4 * peak.duration, 120.0)
    is_near = (components.seconds >= peak.start - reach) & (components.seconds < peak.end + reach)
    seconds = components.seconds[is_near]
    duration = len(seconds) * components.interval
    shifted = components.values[is_near] * np.exp(-2j * np.pi * peak.hz * seconds)[:, None]
    n_samples = min(max(round(min(peak.hz, 2.0) * duration), 8), len(seconds))
    step = duration / n_samples
    middles = seconds[0] + step * (np.arange(n_samples) + 0.5)
    bins = fft.fftfreq(2 * n_samples, 1 / (2 * n_samples)).round().astype(int)
    half_step_later = np.exp(1j * np.pi * bins / (2 * n_samples))[:, None]
    spectrum = fft.fft(shifted, 2 * len(seconds), axis=0)[bins] * half_step_later
    return middles, fft.ifft(spectrum, axis=0)[:n_samples] * n_samples / len(seconds)


def _turning(seconds: np.ndarray, wave: Wave, centre: float) -> np.ndarray:
    """Return the envelope of a wave's carrier, about the frequency ``centre``."""
    return wave.carrier(seconds) * np.exp(-2j * np.pi * centre * seconds)


def _along(seconds: np.ndarray, envelopes: np.ndarray, wave: Wave, centre: float) -> np.ndarray:
    """Return the envelope of that combination of the components in which a wave is strongest."""
    pattern = (wave.covers(seconds) * _turning(seconds, wave, centre).conj()) @ envelopes
    return envelopes @ pattern.conj() / (np.linalg.norm(pattern) or 1.0)


def _best_tone(
    seconds: np.ndarray, envelopes: np.ndarray, tone: Wave, *, may_drift: bool, centre: float | None = None
) -> Wave:
    """Improve a tone's frequency and its window in turn."""
    centre = centre or tone.hz
    for _ in range(6):
        series = _along(seconds, envelopes, tone, centre)
        earlier = tone
        tone = _best_frequency(seconds, series, tone, centre, may_drift=may_drift)
        tone = _best_window(seconds, series, tone, centre)
        if tone.energy < 1.002 * earlier.energy:
            break
    return tone


def _best_frequency(seconds: np.ndarray, series: np.ndarray, tone: Wave, centre: float, *, may_drift: bool) -> Wave:
    """Return the tone with the frequency, and the drift, that suit its window best."""
    drifts = np.array([tone.drift])
    inside = tone.covers(seconds)
    if may_drift:
        drifts = tone.drift + np.arange(-12, 13) / (2 * tone.duration**2)
        drifts = np.r_[0.0, drifts[np.abs(drifts) * tone.duration <= MOST_DRIFT * tone.hz]]
    from_middle = seconds[inside] - (tone.start + tone.end) / 2
    straightened = series[inside] * np.exp(-1j * np.pi * drifts[:, None] * from_middle**2)
    size = fft.next_fast_len(32 * len(from_middle))
    hz = centre + fft.fftfreq(size, seconds[1] - seconds[0])
    strength = np.abs(fft.fft(straightened, size)) * (np.abs(hz - tone.hz) <= 2 / tone.duration)
    row, column = np.unravel_index(strength.argmax(), strength.shape)
    return tone._replace(hz=float(hz[column]), drift=float(drifts[row]))


def _best_window(seconds: np.ndarray, series: np.ndarray, tone: Wave, centre: float) -> Wave:
    """Return the tone with the start and the end between which it explains most."""
    step = seconds[1] - seconds[0]
    sums = np.r_[0, np.cumsum(series * _turning(seconds, tone, centre).conj())]
    edges = np.unique(np.linspace(0, len(seconds), MOST_EDGES).round().astype(int))
    lengths = edges - edges[:, None]
    is_long = lengths >= min(np.ceil(shortest_tone(tone.hz) / step), len(seconds))
    energy = is_long * np.abs(sums[edges] - sums[edges, None]) ** 2 / np.maximum(lengths, 1)
    first, last = np.unravel_index((energy + 1e-300 * is_long).argmax(), energy.shape)
    start, end = seconds[0] + step * (edges[[first, last]] - 0.5)
    hz = tone.hz + tone.drift * (start + end - tone.start - tone.end) / 2
    return Wave(float(hz), float(start), float(end), tone.drift, energy=float(energy[first, last]))


def _best_swing(seconds: np.ndarray, series: np.ndarray, tone: Wave, centre: float) -> Wave:
    """Return the swing near a tone that explains most, of those that fall to a third before the recording ends."""
    step = seconds[1] - seconds[0]
    hz = tone.hz + np.linspace(-0.5, 0.5, 9) / tone.duration
    backwards = (series * np.exp(-2j * np.pi * (hz[:, None] - centre) * seconds))[:, ::-1]
    n_left = np.arange(1, len(seconds) + 1)
    best = tone._replace(energy=0.0)
    for decay in (2 * np.pi * tone.hz * DAMPING_RATIOS).tolist():
        kept = np.exp(-decay * step)
        norms = (1 - kept ** (2 * n_left)) / (1 - kept**2)
        energy = np.abs(signal.lfilter([1], [1, -kept], backwards)) ** 2 / norms * (kept**n_left < 1 / 3)
        row, column = np.unravel_index(energy.argmax(), energy.shape)
        if energy[row, column] > best.energy:
            start = float(seconds[-1 - column] - step / 2)
            best = Wave(float(hz[row]), start, float(seconds[-1]), decay=decay, energy=float(energy[row, column]))
    return best

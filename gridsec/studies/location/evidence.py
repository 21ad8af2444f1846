"""How strongly a recording speaks for a wave, and against noise.

A peak in the spectrum is no proof, as the noise of the loads keeps every lightly damped mode swinging. But such a
swing wanders in size and phase, at a rate that its damping sets, and it is there all the time. So a tone counts only
where a sinusoid that is steady, or that sets in, is far more likely than noise through a mode at that frequency.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from gridsec.studies.location.signals import Components
from gridsec.studies.location.waves import Wave

LEAST_DAMPING = 0.01
"""The damping ratio of the sharpest mode that noise is taken to drive. A grid with less is about to oscillate."""

MOST_BINS = 24
"""How many frequencies on each side of a tone it is judged by."""

FINE = 3
"""How many samples stand for each of those, in the covariance of a mode's swing."""

MODE_TO_FLOOR = np.r_[0, np.geomspace(0.1, 1e9, 41)]
"""The ratios of a swing's power to that of white noise that are tried."""

FREEDOM = 2.0
"""What evidence is charged for each liberty of a fit: a drift, a changing size, or a chosen mix of components."""

SETTING_IN = 6.0
"""What is added for a swing that merely sets in. Its size and phase are not fitted, so noise gains that much less."""

IN_GAPS = 0.01
"""The largest share of its weight that a part of the spectrum may have in the gaps of a recording, and still count."""

FEWEST_ROWS = 7
"""With fewer parts of the spectrum left, a tone that changes in size could match them all."""

N_MIXED = 3
"""How many of the strongest combinations of the components a tone is sought in."""


def evidence(components: Components, wave: Wave, *, may_wander: bool = True, then: Wave | None = None) -> float:
    """Return the logarithm of how many times more likely the band around a wave is with it than with noise alone.

    A wave that ``may_wander`` need not be steady, if the band is quiet before or after it. A tone may
    ``then`` step to another, and the two are judged as one.
    """
    pieces = [wave]
    if then is not None:
        pieces.append(then)
        wave = Wave((wave.hz + then.hz) / 2, wave.start, then.end)
    is_near = wave._replace(start=wave.start - wave.duration, end=wave.end + wave.duration).covers(components.seconds)
    seconds = components.seconds[is_near]
    recorded = components.recorded[is_near]
    duration = len(seconds) * components.interval
    n_bins = int(np.clip(0.5 * wave.hz * duration, 4, MOST_BINS))
    bins = np.arange(-n_bins, n_bins + 1)
    rows = _without_ends(n_bins) if recorded.all() else _without_gaps(n_bins, recorded)
    if len(rows) < FEWEST_ROWS:
        return 0.0

    def around_wave(values: np.ndarray) -> np.ndarray:
        return rows @ fft.fft(values, axis=0)[bins]

    widened = wave._replace(start=wave.start - wave.duration / 4, end=wave.end + wave.duration / 4)
    back = wave.carrier(seconds).conj()
    steady = around_wave(np.column_stack([each.envelope(seconds) * each.carrier(seconds) * back for each in pieces]))
    parabola = np.vander(2 * (seconds - wave.start) / wave.duration - 1, 3)
    changing = [around_wave(each.envelope(seconds)[:, None] * parabola) for each in (wave, widened)]

    # Rounding the damping lets one covariance serve many waves.
    least_decay = 2 ** (round(2 * np.log2(2 * np.pi * wave.hz * LEAST_DAMPING * duration)) / 2)
    fine = seconds[0] + duration * (np.arange(FINE * len(bins)) + 0.5) / (FINE * len(bins))
    decays = [least_decay * factor for factor in (1, 3, 9)]
    modes = [_steady_mode(n_bins, each) if recorded.all() else _mode(rows, each, np.ones(len(fine))) for each in decays]
    spans = [wave, wave._replace(decay=wave.decay / 3)] if wave.decay else [wave, widened]
    bursts = [_mode(rows, max(least_decay, wave.decay * duration), span.envelope(fine)) for span in spans]

    def in_series(series: np.ndarray) -> float:
        forced = [_likelihood(series, mode, steady) for mode in modes]
        forced += [_likelihood(series, modes[0], shapes) - 2 * FREEDOM for shapes in changing]
        if may_wander:
            forced += [_likelihood(series, burst) + SETTING_IN for burst in bursts]
            forced += [_likelihood(series, burst, steady) - FREEDOM for burst in bursts]
        return max(forced) - max(_likelihood(series, mode) for mode in modes)

    # The strongest combinations are chosen without regard to their course over time, which would make noise steady.
    spectra = around_wave(components.values[is_near] * back[:, None])
    strongest = np.linalg.svd(spectra, full_matrices=False)[0][:, :N_MIXED]
    mixed = strongest @ np.linalg.svd(strongest.conj().T @ steady)[0][:, 0]
    liberties = bool(wave.drift) + 2 * (then is not None)
    return max(in_series(strongest[:, 0]), in_series(mixed) - FREEDOM) - liberties * FREEDOM


Covariance = tuple[np.ndarray, np.ndarray]
"""The eigenvalues of a covariance, and its eigenvectors."""


@lru_cache(MOST_BINS)
def _without_ends(n_bins: int) -> np.ndarray:
    """Return orthonormal rows over a spectrum that are blind to a straight line through it.

    That is what strong swings at other frequencies leak into it, where the recording cuts them off.
    """
    return linalg.null_space(np.vander(np.arange(-n_bins, n_bins + 1), 2).T).T


def _without_gaps(n_bins: int, recorded: np.ndarray) -> np.ndarray:
    """Return the mixes of :func:`_without_ends` that are also blind to the gaps. A swing would seem to set in there."""
    of_gaps = fft.fft(1 - recorded)[np.arange(2 * n_bins + 1) % len(recorded)] / len(recorded)
    rows = _without_ends(n_bins)
    shares, mixes = linalg.eigh(rows @ linalg.toeplitz(of_gaps) @ rows.T)
    return mixes[:, shares < IN_GAPS].conj().T @ rows


@lru_cache(64)
def _steady_mode(n_bins: int, decay: float) -> Covariance:
    return _mode(_without_ends(n_bins), decay, np.ones(FINE * (2 * n_bins + 1)))


def _mode(rows: np.ndarray, decay: float, window: np.ndarray) -> Covariance:
    """Return the covariance of the spectrum of a mode that noise drives within a window of the time from 0 to 1."""
    n_bins = rows.shape[1] // 2
    times = (np.arange(len(window)) + 0.5) / len(window)
    transform = np.exp(-2j * np.pi * np.arange(-n_bins, n_bins + 1)[:, None] * times) * window / len(window)
    transform = rows @ transform
    powers, directions = linalg.eigh(
        transform @ linalg.toeplitz(np.exp(-decay * (times - times[0]))) @ transform.conj().T
    )
    return np.maximum(powers, 0), directions


def _likelihood(series: np.ndarray, mode: Covariance, shapes: np.ndarray | None = None) -> float:
    """Return the greatest log-likelihood of a spectrum, as white noise, a mode's swing and any sum of these shapes."""
    powers, directions = mode
    weights = 1 / (1 + MODE_TO_FLOOR[:, None] * powers)
    rotated = directions.conj().T @ series
    rest = weights @ np.abs(rotated) ** 2
    if shapes is not None:
        basis = directions.conj().T @ np.linalg.qr(shapes)[0]
        gram = np.einsum("rk,ki,kj->rij", weights, basis.conj(), basis)
        seen = (weights * rotated) @ basis.conj()
        explained = np.einsum("ri,ri->r", seen.conj(), np.linalg.solve(gram, seen[..., None])[..., 0]).real
        rest = np.maximum(rest - explained, 1e-12 * rest)
    return float(np.max(np.log(weights).sum(axis=1) - len(series) * np.log(rest)))

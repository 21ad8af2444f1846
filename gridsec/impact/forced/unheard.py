"""What no channel hears of a source: a mix of its inputs at every frequency, or one tone.

Two sources behind one bus can cancel there, so that nothing beyond it moves. If a circuit that counts swings all the
same, the impact is infinite. If none does, one of the inputs adds nothing to the others, and is left out.

A machine with no damping is a tuned absorber. At its own frequency it takes up all that a source at its bus injects,
so nothing else in the grid moves. Damage and readings then vanish together, and their ratio is as smooth as ever, but
no interpolation resolves 0 / 0. Dividing that input by (ω − zero) changes no impact of a source of any size.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.channels import CANCELLED
from gridsec.impact.forced.interpolation import Band
from gridsec.impact.forced.wiring import Drive, Wiring, applied

SILENT = 10 * CANCELLED
"""A mix that leaves less than this share of the terms that the readings are made of leaves only rounding noise."""

MIX_ROUNDING = 10.0
"""The mix itself is rounded, so channels that it was not made for may read so many times more of it."""

MOST_STEPS = 12
"""The most steps of the search for a zero, which takes about four where there is one."""

SPACING = 1e-6
"""The distance between the two frequencies from which a slope is taken, as a share of theirs."""

NEAR = 0.05
"""A zero that is further than this share from the first guess is not the one that is sought."""

SAME_FREQUENCY = 1e-12
"""Zeros whose frequencies agree to this share are one and the same but for rounding."""


# Mixes


def useful_inputs(wiring: Wiring, channels: np.ndarray, readings: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Return, over (input, frequency), which inputs do something in that band that the earlier ones cannot.

    Only these channels and the circuits that count matter. The readings are over (reading, input, frequency), and
    ``band`` has each frequency's band.
    """
    useful = np.ones(readings.shape[1:], dtype=bool)
    for number in np.unique(band).tolist():
        inside = np.flatnonzero(band == number)
        listening = wiring.channels[channels[wiring.band[channels] == number]]
        if _silent_mixes(listening, readings[:, :, inside[:1]]) is None:
            continue
        rows = sparse.csr_array(sparse.vstack([listening, wiring.damage]))
        kept: list[int] = []
        for candidate in range(len(useful)):
            if _silent_mixes(rows, readings[:, [*kept, candidate]][:, :, inside]) is None:
                kept.append(candidate)
            else:
                useful[candidate, inside] = False
    return useful


def unheard_tone(
    wiring: Wiring, channels: np.ndarray, readings: np.ndarray, useful: np.ndarray, band: Band
) -> Drive | None:
    """Return a tone that swings a circuit, if throughout some band a mix of the useful inputs reaches no channel."""
    for number in np.unique(band.band_at).tolist():
        inside = np.flatnonzero(band.band_at == number)
        kept = np.flatnonzero(useful[:, inside[0]])
        listening = wiring.channels[channels[wiring.band[channels] == number]]
        if not len(kept) or _silent_mixes(listening, readings[:, kept, inside[0], None]) is None:
            continue
        of_kept = readings[:, kept][:, :, inside]
        mixes = _silent_mixes(listening, of_kept)
        if mixes is None:
            continue
        silent = Drive(band.omega[inside], band.band_at[inside], mixes / np.linalg.norm(mixes, axis=0))
        best = np.abs(wiring.damage @ silent.response(of_kept)).max(axis=0).argmax()
        phasors = np.zeros((len(useful), 1), dtype=complex)
        phasors[kept, 0] = silent.phasors[:, best]
        return Drive(silent.omega[[best]], silent.band[[best]], phasors)
    return None


def deaf_buses(wiring: Wiring, readings: np.ndarray, tone: Drive) -> np.ndarray:
    """Return the buses at which a PMU would read nothing but rounding noise of a tone whose inputs cancel."""
    values = np.abs(wiring.channels @ tone.response(readings))[:, 0]
    terms = abs(wiring.channels) @ np.abs(readings * tone.phasors).sum(axis=(1, 2))
    hears = (values > MIX_ROUNDING * SILENT * terms) & (wiring.band == tone.band)
    return np.setdiff1d(wiring.bus, wiring.bus[hears])


def _silent_mixes(rows: sparse.csr_array, readings: np.ndarray) -> np.ndarray | None:
    """Return mixes over (input, frequency) of which the rows read only rounding noise, if each frequency has one."""
    n_inputs = readings.shape[1]
    values = applied(rows, readings)
    terms = applied(abs(rows), np.abs(readings))
    # Each input and then each row is scaled by its terms, so that rounding leaves as much of one as of another.
    of_input = np.linalg.norm(readings, axis=0)
    of_input[of_input == 0] = 1
    of_row = (terms / of_input).max(axis=1, keepdims=True)
    scaled = values / of_input / np.where(of_row > 0, of_row, 1)
    by_frequency = np.concatenate([scaled, np.zeros((n_inputs, *scaled.shape[1:]))]).transpose(2, 0, 1)
    _, sizes, directions = np.linalg.svd(by_frequency, full_matrices=False)
    return directions[:, -1].conj().T / of_input if sizes[:, -1].max() <= SILENT else None


# Tones


class Zero(NamedTuple):
    """A complex angular frequency at which every channel reads 0 of some mix of the inputs."""

    omega: complex
    mix: np.ndarray
    is_harmless: bool
    """Whether no circuit that counts swings there either."""

    @property
    def is_real(self) -> bool:
        """Whether a steady tone has this frequency."""
        return abs(self.omega.imag) <= SAME_FREQUENCY * abs(self.omega)


def zero_near(
    guess: float, readings_at: Callable[[np.ndarray], np.ndarray], channels: sparse.csr_array, damage: sparse.csr_array
) -> Zero | None:
    """Return the channels' common zero near an angular frequency, if they have one, by Gauss-Newton steps.

    ``readings_at`` solves the full equations at some frequencies, and the other arguments are rows over its readings.
    """
    omega = complex(guess)
    for _ in range(MOST_STEPS):
        here, above = np.moveaxis(readings_at(np.array([omega, omega * (1 + SPACING)])), -1, 0)
        by_input = channels @ here
        # The mix is the one that is heard least, and a step may add some of the others to it.
        directions = np.linalg.svd(by_input)[2].conj().T
        others = directions[:, :-1]
        mix = directions[:, -1]
        slope = (above - here) @ mix / SPACING
        heard_slope = channels @ slope
        if not heard_slope.any():
            return None
        *added, step = np.linalg.lstsq(np.column_stack([by_input @ others, heard_slope]), -by_input @ mix, None)[0]
        if _vanishes(by_input @ mix, heard_slope):
            mix = mix + others @ np.array(added)
            is_harmless = _vanishes(damage @ (here @ mix + step * slope), damage @ slope)
            return Zero(omega * (1 + step), mix, is_harmless)
        omega *= 1 + step
        if abs(step) < SAME_FREQUENCY or abs(omega - guess) > NEAR * guess:
            return None
    return None


def _vanishes(values: np.ndarray, slope: np.ndarray) -> bool:
    return bool(np.linalg.norm(values) <= SAME_FREQUENCY * np.linalg.norm(slope))


def cancelling(omega: np.ndarray, zeros: Sequence[Zero]) -> np.ndarray:
    """Return the change of inputs that cancels one zero or more, over (true input, new input, frequency)."""
    *earlier, zero = zeros
    mix = zero.mix
    if earlier:
        mix = np.linalg.solve(cancelling(np.array([zero.omega]), earlier)[:, :, 0], mix)
    along = np.outer(mix, mix.conj())[:, :, None] / np.vdot(mix, mix)
    change = np.eye(len(mix))[:, :, None] - along + along * zero.omega / (omega - zero.omega)
    return np.einsum("ijf,jkf->ikf", cancelling(omega, earlier), change) if earlier else change

"""The size and phase of a tone in every channel, with the noise around it."""

from typing import NamedTuple

import numpy as np
from scipy.signal.windows import tukey

from gridsec.studies.location.signals import Changes
from gridsec.studies.location.waves import Wave, parts_of

MOST_NEIGHBOURS = 16
LEAST_NEIGHBOURS = 8
"""How many frequencies on each side of a tone show its noise. Past the least, they stay within half of its own."""

LEAST_KNOWN = 0.5
"""A channel counts for a tone if it has this share of the tone's samples."""


SLIGHT = 0.03
"""A tone that swings the channels by less than this share of another is passed over."""

FADING = 0.15
RINGING = 0.5
"""The same for one that ends well before the other, and for a brief one. The other's start sets the modes ringing."""


class Phasors(NamedTuple):
    """One tone as the channels measured it."""

    tone: Wave
    values: np.ndarray
    """Each channel's complex RMS value, or NaN if it has too few samples."""
    noise: np.ndarray
    """Over (channel, neighbour): what the same measurement gives at frequencies beside the tone."""


def phasors_of(changes: Changes, tones: list[Wave], others: list[Wave]) -> list[Phasors]:
    """Return the phasors of each tone, measured once the other tones and some other waves are taken out."""
    if not tones:
        return []
    parts = parts_of([*tones, *others], changes)
    explained = np.hstack([shapes for shapes, _ in parts]) @ np.vstack([sizes for _, sizes in parts])
    rest = (changes.values - explained) * changes.is_known
    found = []
    for tone, (shapes, sizes) in zip(tones, parts, strict=False):
        inside = tone.covers(changes.seconds)
        seconds = changes.seconds[inside]
        is_known = changes.is_known[inside]
        taper = tukey(len(seconds), 0.5)
        known = taper @ is_known
        scale = np.sqrt(2) / np.where(known > LEAST_KNOWN * taper.sum(), known, np.nan)
        back = taper * tone.carrier(seconds).conj()
        alone = rest[inside] + is_known * (shapes[inside] @ sizes)
        values = back @ alone * scale / changes.gain(tone.hz)

        offsets = _neighbours(tone, changes.interval)
        beside = (back * np.exp(-2j * np.pi * offsets[:, None] * seconds)) @ rest[inside]
        # The changes' gain is that at the tone, which leaves the spectrum of a slow drift flat.
        found.append(Phasors(tone, values, (beside * scale).T / changes.gain(tone.hz)))
    return [each for each in found if np.isfinite(each.values).any()]


def worth_locating(phasors: list[Phasors], quantity: np.ndarray) -> list[Phasors]:
    """Return the tones, other than any that is slight beside another and is not its harmonic."""
    shown = quantity == main_quantity(quantity)
    if "mvar" in quantity:
        shown |= quantity == "mvar"
    sizes = [float(np.linalg.norm(np.nan_to_num(each.values[shown]))) for each in phasors]

    def is_overshadowed(tone: Wave, size: float) -> bool:
        for other, other_size in zip((each.tone for each in phasors), sizes, strict=True):
            is_during = other.start - tone.duration < tone.end and tone.start < other.end + tone.duration
            least = SLIGHT
            if is_during and tone.duration < other.duration / 2:
                least = RINGING
            elif is_during and tone.end < other.end - other.duration / 4:
                least = FADING
            if size < least * other_size and not tone.is_harmonic_of(other):
                return True
        return False

    return [each for each, size in zip(phasors, sizes, strict=True) if not is_overshadowed(each.tone, size)]


def main_quantity(quantity: np.ndarray) -> str:
    """Return the quantity, of those that the channels have, by which the size of an oscillation is told."""
    return next(name for name in ("mw", "mvar", "mhz", "voltage_angle", "pu") if name in quantity)


def _neighbours(tone: Wave, interval: float) -> np.ndarray:
    """Return how far from a tone the frequencies are that show its noise. Its own fit has emptied the nearest."""
    spacing = 1.2 / tone.duration  # the taper ties nearer frequencies together
    n_each_side = int(np.clip(0.5 * tone.hz / spacing, LEAST_NEIGHBOURS, MOST_NEIGHBOURS))
    distances = spacing * (1.5 + np.arange(n_each_side))
    offsets = np.r_[-distances, distances]
    return offsets[(tone.hz + offsets > 0.3 * tone.hz) & (tone.hz + offsets < 0.5 / interval)]

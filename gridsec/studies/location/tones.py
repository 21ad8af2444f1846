"""Which waves of a recording are forced tones, and which are swings that set in and die down."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.signal.windows import hann

from gridsec.adapters.files.channel_table import Band
from gridsec.studies.location.evidence import evidence
from gridsec.studies.location.signals import Changes, Components, complete_parts, components_of
from gridsec.studies.location.waves import (
    LEAST_CYCLES,
    MOST_DRIFT,
    Wave,
    find_waves,
    parts_of,
    shortest_tone,
    strongest_tone,
)

LEAST_EVIDENCE = 17.0
"""The logarithm of how many times more likely a tone must be than noise. See ``benchmarks/location.py``."""

FOR_TWO = 27.0
"""The same where two tones are fitted together, as two modes may happen to swing in turn."""

DOUBTFUL = 11.0
LEAP = 5.0
"""This evidence is worth a word. It is enough if a channel swings so many times more than it did before the tone."""

NEAR = 0.03
"""How far a tone may be from the frequency that the user gave, as a share of that."""

ALIKE = 0.65
"""The cosine between the patterns of two tones from one source. Those of two modes differ more."""

SLOW_DECAY = 2.0
"""An unproved swing that falls by less than e to this power may be a tone, of which another has taken a part."""

LASTING = 2.0
"""A tone that is not steady must last so many times the shortest, or it may be a beat of two dying swings."""

BRIEF = 4.0
"""What evidence is charged for a tone that is shorter than that, as noise has many more times to show one."""

LEFT_OVER = 0.2
"""Beside a tone, a wave with less than this share of its energy is what a plain sinusoid left of it."""

NEGLIGIBLE = 1e-4
"""A wave with less than this share of a tone's energy is passed over at any frequency."""

MOST_ROUNDS = 4
"""How often the search is run. What is proved is taken out before the next round, which then sees weaker waves."""

MOST_PAIRED = 4
"""How many of the strongest unproved tones are also tried two at a time, as each may pass for the other's noise."""


class Search(NamedTuple):
    """What a recording holds."""

    tones: list[Wave]
    swings: list[Wave]
    """Those that set in and die down."""
    doubtful: list[Wave]
    """The tones with some evidence, but too little."""
    outside: list[Wave]
    """The tones beyond the band that are strong enough to show within it."""


def find_tones(changes: Changes, band: Band) -> Search:
    """Return the forced tones in a band, and what else stands out."""
    searches = []
    for part in complete_parts(changes, band):
        searches.append(_search(part, band))
        if searches[-1].tones:
            return searches[-1]
    return searches[0]


def _search(changes: Changes, band: Band) -> Search:
    """Search changes in which all channels have the same gaps."""
    components = components_of(changes, band)
    proved: list[Wave] = []
    unproved: dict[Wave, float] = {}
    for _ in range(MOST_ROUNDS if components.values.shape[1] else 0):
        n_before = len(proved)
        unproved = {}
        for wave in find_waves(_without(components, proved), band):
            if any(_is_left_over(wave, other, components) for other in proved if not other.decay):
                continue
            weight = _evidence_without(proved, wave, components)
            may_leap = weight > DOUBTFUL and not _is_amid_ringing(wave, proved)
            if weight > LEAST_EVIDENCE or (may_leap and _leaps(wave, changes)):
                proved.append(wave)
            elif wave.decay * wave.duration < SLOW_DECAY:
                unproved[wave._replace(decay=0.0)] = 0.0 if wave.decay else weight
        for wave, other in permutations(list(unproved)[:MOST_PAIRED], 2):
            if wave in proved or other in proved:
                continue
            if _steps_to(other, wave, components) and _evidence_without(proved, wave, components, other) > FOR_TWO:
                proved += [wave, other]
            elif _is_proved_beside(other, wave, components, proved):
                proved.append(wave)
        if len(proved) == n_before:
            break
    tones = [wave for wave in proved if not wave.decay]
    swings = [wave for wave in proved if wave.decay and all(wave.is_apart_from(tone, 2) for tone in tones)]
    doubtful = [wave for wave, weight in unproved.items() if weight > DOUBTFUL and _reaches(wave, band)]
    outside = [tone for tone in tones if not _reaches(tone, band)]
    return Search([tone for tone in tones if tone not in outside], swings, doubtful, outside)


def _reaches(tone: Wave, band: Band) -> bool:
    """Return whether a tone is within a band at some time, as far as its length lets one tell."""
    slack = 0.5 / tone.duration + abs(tone.drift) * tone.duration / 2
    return band[0] - slack <= tone.hz <= band[1] + slack


def tones_near(changes: Changes, frequencies: list[float]) -> Search:
    """Return the strongest tone near each of these frequencies, with no proof that it is forced."""
    if not changes.values.any():  # every channel is a straight line
        return Search([], [], [], [])
    tones: list[Wave] = []
    duration = len(changes.seconds) * changes.interval
    for hz in frequencies:
        reach = max(NEAR * hz, 0.5 / duration)
        components = _without(components_of(changes, (hz / 2, 1.5 * hz)), tones)
        tones.append(strongest_tone(components, (hz - reach, hz + reach)))
    return Search(tones, [], [], [])


def _without(components: Components, waves: list[Wave], kept: Wave | None = None) -> Components:
    """Return the components less some waves. One that is ``kept`` is fitted with them, so that they take none of it."""
    parts = parts_of([*waves, kept] if kept else waves, components)
    return components._replace(values=components.values - sum(shapes @ sizes for shapes, sizes in parts[: len(waves)]))


def _evidence_without(others: list[Wave], wave: Wave, components: Components, then: Wave | None = None) -> float:
    """Return the evidence for a wave, and for any that it ``then`` steps to, once some others are taken out."""
    alone = _without(components, others, wave)
    level = np.sqrt(alone.background().at(wave.hz))
    alone = alone._replace(values=alone.values / level)
    if wave.decay:
        return evidence(alone, wave)
    if not _persists(alone, components.values / level, wave):
        return 0.0
    if then is None and not _is_lasting(wave):
        return evidence(alone, wave, may_wander=False) - BRIEF
    return evidence(alone, wave, may_wander=not _is_amid_ringing(wave, others), then=then)


def _is_lasting(tone: Wave) -> bool:
    return not tone.decay and tone.duration > LASTING * shortest_tone(tone.hz)


def _is_amid_ringing(tone: Wave, others: list[Wave]) -> bool:
    """Return whether a far stronger swing dies down beside a tone. That the tone sets in then proves nothing."""
    swings = [each for each in others if each.decay and LEFT_OVER * each.energy > tone.energy]
    return any(abs(swing.hz - tone.hz) < 0.5 * tone.hz and swing.start < tone.end for swing in swings)


def _leaps(tone: Wave, changes: Changes) -> bool:
    """Return whether some channel swings far more throughout a tone than it did before, around that frequency."""
    length = round(LEAST_CYCLES / 2 / tone.hz / changes.interval)
    first, start, end = np.searchsorted(changes.seconds, [tone.start - tone.duration, tone.start, tone.end]).tolist()
    if not _is_lasting(tone) or (start - first) * changes.interval < shortest_tone(tone.hz):
        return False
    probe = hann(length) * np.exp(-2j * np.pi * tone.hz * changes.interval * np.arange(length))

    def powers(begin: int, stop: int) -> np.ndarray:
        pieces = range(begin, stop - length + 1, max(length // 3, 1))
        return np.abs([probe @ changes.values[piece : piece + length] for piece in pieces]) ** 2

    was_alive = changes.is_known[first:start].mean(axis=0) > 0.9
    is_louder = np.quantile(powers(start, end), 0.25, axis=0) > LEAP**2 * powers(first, start).mean(axis=0)
    return bool(np.any(was_alive & is_louder))


def _steps_to(later: Wave, tone: Wave, components: Components) -> bool:
    """Return whether another tone takes over where one ends, at nearly its frequency and in much the same channels."""
    follows = abs(later.start - tone.end) < min(tone.duration, later.duration) / 3
    if not (follows and abs(later.hz - tone.hz) < MOST_DRIFT * tone.hz):
        return False
    seconds = components.seconds
    first, second = (
        (each.covers(seconds) * each.carrier(seconds).conj()) @ components.values for each in (tone, later)
    )
    return bool(abs(np.vdot(first, second)) > ALIKE * np.linalg.norm(first) * np.linalg.norm(second))


def _is_proved_beside(other: Wave, wave: Wave, components: Components, proved: list[Wave]) -> bool:
    """Return whether a tone is clear without another beside it. Taking a peak out of noise calls for more proof."""
    is_near = abs(wave.hz - other.hz) < 0.5 * wave.hz and wave.is_apart_from(other, 1)
    return (
        is_near
        and _evidence_without([*proved, other], wave, components) > FOR_TWO
        and _evidence_without([*proved, wave], other, components) > DOUBTFUL
    )


def _is_left_over(wave: Wave, tone: Wave, components: Components) -> bool:
    """Return whether a wave is no more than the rise, the fall or the unsteadiness of a stronger tone."""
    own, of_tone = (np.sum((shapes @ sizes) ** 2) for shapes, sizes in parts_of([wave, tone], components))
    is_weak = own < LEFT_OVER * of_tone
    if own < NEGLIGIBLE * of_tone:
        return True
    if min(wave.end, tone.end) - max(wave.start, tone.start) > wave.duration / 2:
        return not wave.is_apart_from(tone, 4 if is_weak else 1.5)
    return bool(is_weak and not wave.is_apart_from(tone, 1))


def _persists(alone: Components, recorded: np.ndarray, wave: Wave) -> bool:
    """Return whether a wave's last third is in the recording itself, and not just in what other waves have left."""
    seconds = alone.seconds
    elapsed = np.cumsum(alone.recorded * wave.covers(seconds))
    last_third = wave.covers(seconds) & (elapsed > elapsed[-1] * 2 / 3)
    back = wave.carrier(seconds).conj()
    whole = (back * wave.covers(seconds)) @ alone.values / 3
    own = (back * last_third) @ alone.values
    in_recording = (back * last_third) @ recorded
    return bool(np.linalg.norm(own) > max(np.linalg.norm(in_recording - own), np.linalg.norm(whole) / 2))

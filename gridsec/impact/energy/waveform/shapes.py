"""Waveforms that resemble an optimal attack's exponentials, on one uneven grid of times.

The optimum is a limit that no signal attains: a sinusoid without a start, a drift that takes for ever, an impulse. The
``effort`` says how near to that limit the shapes go.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from gridsec.impact.energy.plant import Plant
from gridsec.impact.energy.waveform.replay import decaying_poles, shortest_step

FIRST_CYCLES, FIRST_DECAYS, FIRST_STEP = 3, 5, 0.3
"""At the least effort a shape e^(s t) lasts so many cycles or time constants, in steps of at most this over |s|."""

MAX_SAMPLES, MAX_VALUES = 150_000, 30_000_000
"""The most times, and the most numbers in all the shapes on all the inputs. They bound the memory."""

RUNG = 2.5
"""The ratio between the real exponents that fill the range between the slowest and the fastest."""

ENVELOPES = 4
"""The polynomials that shape an exponential which is cut off before it has died down."""

TAIL = 12.0
"""The slowest mode's time constants after which the energy still to come, e^-24 of it, is lost in the margin."""


class Effort(NamedTuple):
    """How often each trait of the shapes has been stepped up."""

    span: int = 0
    """The slowness of the drift and the shortness of the impulse."""
    cycles: int = 0
    """The length of an oscillation."""
    detail: int = 0
    """The density of the samples, and how far back a growing exponential is followed."""


class Shapes(NamedTuple):
    """``values`` over (time, shape), linear between samples. Every shape starts at 0, and has ended at ``end``."""

    time: np.ndarray
    values: np.ndarray
    end: float


def sample_shapes(plant: Plant, exponents: np.ndarray, effort: Effort, until_damage: bool) -> Shapes | None:
    """The shapes for these exponents, or None if a raised effort makes them too large.

    Under ``stealth="always"`` the times go on until the grid is at rest again.
    """
    exponents = _within_span(plant, exponents, effort.span)
    with np.errstate(divide="ignore"):
        to_die_down = (FIRST_DECAYS + 2 * effort.detail) / exponents.real
        lengths = np.minimum(to_die_down, 2 * np.pi * FIRST_CYCLES * 2**effort.cycles / exponents.imag)
    steps, counts = _runs(lengths, FIRST_STEP * 0.5**effort.detail / np.abs(exponents))
    per_sample = np.where(lengths == to_die_down, 2, 2 * ENVELOPES).sum() * plant.b.shape[1] ** 2
    if any(effort) and sum(counts) > min(MAX_SAMPLES, MAX_VALUES / per_sample):
        return None
    ago = np.r_[0, np.cumsum(np.repeat(steps, counts))][::-1]
    columns = []
    for s, length, dies in zip(exponents, lengths, lengths == to_die_down, strict=True):
        x = np.minimum(ago / length, 1)
        envelopes = (1 - x**6)[:, None] if dies else (1 - x)[:, None] * legvander(2 * x - 1, ENVELOPES - 1)
        waves = np.exp(-s * length * x)[:, None] * envelopes
        columns += [waves.real, waves.imag] if s.imag else [waves.real]
    time, values = ago[0] - ago, np.hstack(columns)
    if until_damage:
        return Shapes(time, values, time[-1])
    after = _times_after_end(plant, ago[-2])
    return Shapes(np.r_[time, time[-1] + after], np.pad(values[:-1], ((0, len(after) + 1), (0, 0))), time[-1])


def _within_span(plant: Plant, exponents: np.ndarray, span: int) -> np.ndarray:
    """The exponents that are neither too slow nor too fast, and a ladder of real ones that stands in for the rest."""
    # A drift is cheap once it is slower than the rate at which the whole energy would drive it to the threshold.
    drift_rate = np.abs(plant.sensors @ plant.drift).max(initial=0)
    rates = np.r_[np.abs(decaying_poles(plant)), [drift_rate] * bool(drift_rate)]
    rates = rates if len(rates) else np.ones(1)
    slowest, fastest = rates.min() / 4**span, rates.max() * 4**span
    exponents = np.asarray(exponents, dtype=complex)
    size = np.abs(exponents)
    kept = exponents[(size >= slowest) & (size <= fastest)]
    low, high = np.clip([size.min(), size.max()], slowest, fastest)
    low, high = (low / RUNG, high * RUNG) if high < RUNG * low else (low, high)
    ladder = np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(RUNG)))
    return np.unique(np.r_[np.abs(kept.real) + 1j * np.abs(kept.imag), ladder])


def _runs(lengths: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """From the end backwards: steps and how many of each, so that each shape has its own or shorter over its length.

    Every step is a power of two. So the times are exact, and few matrix exponentials serve them all.
    """
    steps = np.maximum(2.0 ** np.floor(np.log2(steps)), shortest_step(lengths.max()))
    order, reached, counts = np.argsort(steps, kind="stable"), 0.0, []
    for step, length in zip(steps[order], lengths[order], strict=True):
        counts.append(max(0, int(np.ceil((length - reached) / step))))
        reached += counts[-1] * step
    return steps[order], counts


def _times_after_end(plant: Plant, step: float) -> np.ndarray:
    """Steps that double, as each one's energy is exact however long it is."""
    rest = TAIL / (-decaying_poles(plant).real).min(initial=1 / step)
    return step * 2.0 ** np.arange(np.ceil(np.log2(rest / step)) + 1)

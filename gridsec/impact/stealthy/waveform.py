"""One sampled signal that comes near the impact of a stealthy attack, from the exponents of the optimal mix.

The optimum is a limit that no signal attains: a sinusoid without a start, a drift that takes for ever, an impulse. So:

1. :func:`sample_shapes` samples waveforms that resemble the optimum's exponentials, on one uneven grid of times. Its
   :class:`Effort` says how near to the limit they go.
2. :func:`best_blend` finds their best weights, from the exact energies that a :class:`Replay` gives.
3. :func:`design_signal` repeats both with more effort, for the shortest and coarsest signal that is good enough.
4. :func:`finish_signal` makes that safe to replay by other means: with enough samples for the trapezoid rule, and a
   size within the limits.

None of this has a partial answer, so only a strict deadline ends it early.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg
from scipy.optimize import linprog, minimize

from gridsec.impact.stealthy.plant import Plant
from gridsec.impact.stealthy.replay import Replay
from gridsec.runtime.deadline import give_up_if_late

# 1. The shapes

FIRST_CYCLES = 3
"""At the least effort, a shape that oscillates lasts so many cycles."""

FIRST_DECAYS = 5
"""At the least effort, a shape that grows lasts so many time constants."""

FIRST_STEP = 0.3
"""At the least effort, a shape e^(s t) is sampled in steps of at most this over |s|."""

EVEN_REACH = 0.8
"""On even steps, no shape e^(s t) has a larger |s| than this over the step. That is eight samples in a cycle."""

MAX_SAMPLES = 150_000
"""The most times in a signal, to bound the memory."""

MAX_VALUES = 30_000_000
"""The most numbers in all the shapes on all the inputs, to bound the memory."""

RUNG = 2.5
"""The ratio between the real exponents that fill the range between the slowest and the fastest."""

ENVELOPES = 4
"""The polynomials that shape an exponential which is cut off before it has died down."""

TAIL = 12.0
"""The slowest mode's time constants after which the energy still to come, e^-24 of it, is lost in the margin."""

ZERO_POLE = 1e-13
"""A pole below this share of the largest is the drift."""

TIME_BITS = 44
"""No step is more binary digits than this below the duration. A double has 53, so the times still resolve it."""


class Effort(NamedTuple):
    """How often each trait of the shapes has been stepped up."""

    span: int = 0
    """The slowness of the drift and the shortness of the impulse."""
    cycles: int = 0
    """The length of an oscillation."""
    detail: int = 0
    """The density of the samples, and how far back a growing exponential is followed."""


class Shapes(NamedTuple):
    """Waveforms that are linear between their samples, and start at 0."""

    time: np.ndarray
    values: np.ndarray
    """The samples over (time, shape)."""
    end: float
    """The time at which every shape has ended."""


class Clock(NamedTuple):
    """The even steps that a signal must fit. Its own steps are then that step times a power of two."""

    step: float
    most_steps: int


def sample_shapes(
    plant: Plant, exponents: np.ndarray, effort: Effort, until_damage: bool, clock: Clock | None = None
) -> Shapes | None:
    """Return the shapes for these exponents, or None if a raised effort makes them too large.

    If the attack must always stay hidden, the times go on until the grid is at rest again.
    """
    exponents = _within_span(plant, exponents, effort.span, EVEN_REACH / clock.step if clock else np.inf)
    with np.errstate(divide="ignore"):
        to_die_down = (FIRST_DECAYS + 2 * effort.detail) / exponents.real
        lengths = np.minimum(to_die_down, 2 * np.pi * FIRST_CYCLES * 2**effort.cycles / exponents.imag)
    dies_down = lengths == to_die_down
    steps, counts = _runs_of_steps(lengths, FIRST_STEP * 0.5**effort.detail / np.abs(exponents), clock)
    if any(effort) and clock and steps @ counts > clock.step * clock.most_steps:
        return None
    values_per_sample = np.where(dies_down, 2, 2 * ENVELOPES).sum() * plant.b.shape[1] ** 2
    if any(effort) and sum(counts) > min(MAX_SAMPLES, MAX_VALUES / values_per_sample):
        return None

    before_end = np.r_[0, np.cumsum(np.repeat(steps, counts))][::-1]
    columns = []
    for s, length, dies in zip(exponents, lengths, dies_down, strict=True):
        give_up_if_late()
        x = np.minimum(before_end / length, 1)  # it falls from 1 at the shape's start to 0 at its end
        envelopes = (1 - x**6)[:, None] if dies else (1 - x)[:, None] * legvander(2 * x - 1, ENVELOPES - 1)
        waves = np.exp(-s * length * x)[:, None] * envelopes
        columns += [waves.real, waves.imag] if s.imag else [waves.real]
    time = before_end[0] - before_end
    values = np.hstack(columns)
    if until_damage:
        return Shapes(time, values, time[-1])
    after = _times_after_end(plant, before_end[-2])
    values = np.pad(values[:-1], ((0, len(after) + 1), (0, 0)))
    return Shapes(np.r_[time, time[-1] + after], values, time[-1])


def _within_span(plant: Plant, exponents: np.ndarray, span: int, highest: float) -> np.ndarray:
    """Return the exponents that are neither too slow nor too fast, and a ladder of real ones in place of the rest."""
    rates = np.abs(_decaying_poles(plant))
    # A drift is cheap once it is slower than the rate at which the whole energy would drive it to the threshold.
    drift_rate = np.abs(plant.sensors @ plant.drift).max(initial=0)
    if drift_rate:
        rates = np.append(rates, drift_rate)
    if not len(rates):
        rates = np.ones(1)
    fastest = min(rates.max() * 4**span, highest)
    slowest = min(rates.min() / 4**span, fastest)

    exponents = np.asarray(exponents, dtype=complex)
    size = np.abs(exponents)
    kept = exponents[(size >= slowest) & (size <= fastest)]
    low, high = np.clip([size.min(), size.max()], slowest, fastest)
    if high < RUNG * low:
        low = low / RUNG
        high = min(high * RUNG, highest)
    ladder = np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(RUNG)))
    return np.unique(np.r_[np.abs(kept.real) + 1j * np.abs(kept.imag), ladder])


def _runs_of_steps(lengths: np.ndarray, steps: np.ndarray, clock: Clock | None) -> tuple[np.ndarray, list[int]]:
    """Return steps from the end backwards, and how many of each, so that no shape has longer ones than its own.

    Every step is the shortest times a power of two. So the times are exact, and few matrix exponentials serve them all.
    """
    shortest = clock.step if clock else _shortest_step(lengths.max())
    steps = shortest * 2.0 ** np.maximum(np.floor(np.log2(steps / shortest)), 0)
    order = np.argsort(steps, kind="stable")
    reached = 0.0
    counts = []
    for step, length in zip(steps[order], lengths[order], strict=True):
        counts.append(max(0, int(np.ceil((length - reached) / step))))
        reached += counts[-1] * step
    return steps[order], counts


def _times_after_end(plant: Plant, step: float) -> np.ndarray:
    """Return times that double until the plant is at rest. A step's energy is exact however long it is."""
    rest = TAIL / (-_decaying_poles(plant).real).min(initial=1 / step)
    return step * 2.0 ** np.arange(np.ceil(np.log2(rest / step)) + 1)


def _decaying_poles(plant: Plant) -> np.ndarray:
    poles = np.linalg.eigvals(plant.a)
    return poles[np.abs(poles) > ZERO_POLE * np.abs(poles).max(initial=0)]


def _shortest_step(duration: float) -> float:
    return float(2.0 ** (np.ceil(np.log2(duration)) - TIME_BITS))


# 2. The blend

DEPENDENT = 1e-11
"""A combination of shapes with less energy than this, against that of its parts, is mostly rounding."""

GAP = 1e-3
"""A mix is good enough within this share of its upper bound, and one blend within this share of the mix."""

ROUNDS = 60
"""The most rounds of column generation for the mix."""

NEW_VECTORS = 3
"""The vectors that each round adds to the mix."""

STARTS = 12
"""The starts of the local search for one blend."""


class Blend(NamedTuple):
    """The best weights of the shapes that were found."""

    weights: np.ndarray
    damage: float
    mixed: float
    """The damage of the best mix of several blends, which no single one exceeds."""


class _MixOfBlends(NamedTuple):
    vectors: np.ndarray
    """The blends of the mix as columns, each at its size in it."""
    rivals: np.ndarray
    """Further blends that are nearly as good."""
    damage: float


def best_blend(forms: np.ndarray, zero: np.ndarray) -> Blend:
    """Return the weights v with the most damage vᵀ W v, under the limits vᵀ R_j v ≤ 1 and with ``zero @ v = 0``.

    ``forms`` holds W and then each R_j. The best mix of several v, which adds up their energies, is a convex problem.
    Under two limits one v does as well as that mix. Under more it need not, and the best v is sought near the mix.
    """
    basis = _whitened(forms[1:].sum(axis=0), zero)
    forms = basis.T @ forms @ basis
    mix = _best_mix(forms)

    near = linalg.orth(np.hstack([mix.vectors, mix.rivals]))
    near_forms = near.T @ forms @ near
    rng = np.random.default_rng(0)
    starts = [near.T @ mix.vectors @ rng.choice([-1.0, 1.0], mix.vectors.shape[1]) for _ in range(STARTS)]
    best = starts[0]
    for number, start in enumerate(starts):
        shaken = start + rng.standard_normal(len(start)) * number / STARTS**2
        climbed = _local_optimum(near_forms, shaken, mix.damage)
        best = max(best, start, climbed, key=lambda v: _damage(near_forms, v))
        if _damage(near_forms, best) >= (1 - GAP) * mix.damage:
            break
    return Blend(basis @ near @ best, _damage(near_forms, best), mix.damage)


def _whitened(total: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Return independent combinations that ``zero`` maps to 0, orthonormal under the ``total`` of the limits."""
    size = np.sqrt(np.diag(total))
    basis = np.diag(1 / np.where(size > 0, size, np.inf))
    if len(zero):
        basis = basis @ linalg.null_space(zero @ basis)
    values, vectors = np.linalg.eigh(basis.T @ total @ basis)
    kept = values > DEPENDENT * values[-1]
    return basis @ vectors[:, kept] / np.sqrt(values[kept])


def _damage(forms: np.ndarray, v: np.ndarray) -> float:
    """Return the damage of the weights v, once they are scaled to their tightest limit."""
    energies = forms @ v @ v
    tightest = energies[1:].max()
    return float(energies[0] / tightest) if tightest > 0 else 0.0


def _best_mix(forms: np.ndarray) -> _MixOfBlends:
    """Return the best mix by column generation: the limits' prices give an upper bound, and the next vectors."""
    n_limits = len(forms) - 1
    size = forms.shape[1]
    largest = (max(size - NEW_VECTORS * n_limits, 0), size - 1)
    prices = np.full(n_limits, 1 / n_limits)
    vectors = np.empty((size, 0))
    upper = np.inf
    for _ in range(ROUNDS):
        give_up_if_late()
        ratios, found = linalg.eigh(forms[0], np.tensordot(prices, forms[1:], 1), subset_by_index=largest)
        if ratios[-1] < upper:
            upper = ratios[-1]
            rivals = found
        new = found[:, -NEW_VECTORS:]
        vectors = np.hstack([vectors, new / np.linalg.norm(new, axis=0)])
        energies = np.sum(vectors * (forms @ vectors), axis=1)
        mix = linprog(-energies[0] / upper, A_ub=energies[1:], b_ub=np.ones(n_limits))
        if -mix.fun >= 1 - GAP:
            break
        # No price is left at zero, so that the priced limits stay positive definite.
        prices = (1 - GAP / 4) * mix.ineqlin.marginals / mix.ineqlin.marginals.sum() + GAP / 4 / n_limits
    used = mix.x > 0
    return _MixOfBlends(
        vectors=vectors[:, used] * np.sqrt(mix.x[used]),
        rivals=rivals / np.linalg.norm(rivals, axis=0),
        damage=float(-mix.fun * upper),
    )


def _local_optimum(forms: np.ndarray, start: np.ndarray, scale: float) -> np.ndarray:
    """Return the locally best weights near a start. ``scale`` is about their damage."""
    damage = forms[0] / scale
    limits = forms[1:]

    def loss_and_gradient(v: np.ndarray) -> tuple[float, np.ndarray]:
        give_up_if_late()
        return -v @ damage @ v, -2 * damage @ v

    within_limits = {"type": "ineq", "fun": lambda v: 1 - limits @ v @ v, "jac": lambda v: -2 * limits @ v}
    found = minimize(loss_and_gradient, start, jac=True, constraints=within_limits, method="SLSQP")
    return found.x if np.isfinite(found.x).all() else start


# 3. The design

TARGET = 0.975
"""The share of the impact at which to stop. The finish and a user's own integration then cost under 2 % more."""

MAX_STEPS = 30
"""The most times that the effort is stepped up."""

WORTHWHILE = 0.15
"""A step is taken at once if it adds this much to the share, or takes this much from what the share lacks."""

STALLED = 1e-4
"""Where no step gains this share of the impact, the design ends."""


class Draft(NamedTuple):
    """A signal of the right shape, at any size."""

    time: np.ndarray
    signal: np.ndarray
    """The samples over (time, input)."""
    end: float
    """The time at which the signal has ended."""
    share: float
    """The share of the impact that the signal reaches."""
    mixed_share: float
    """The share of the impact that a mix of several blends of its shapes reaches."""

    @property
    def is_good_enough(self) -> bool:
        """Whether the target is met. One signal may never catch up with a mix, so a mix well past it will do too."""
        return self.share >= TARGET or self.mixed_share >= (1 + TARGET) / 2


def design_signal(
    replay: Replay, exponents: np.ndarray, impact: float, until_damage: bool, clock: Clock | None = None
) -> Draft:
    """Return a signal that comes near the impact, from the ``exponents`` of the mix that does it.

    Each trait of the shapes that pays is stepped up, until the target is met or the samples run out.
    """

    @cache
    def attempt(effort: Effort) -> Draft | None:
        shapes = sample_shapes(replay.plant, exponents, effort, until_damage, clock)
        return None if shapes is None else _blended(replay, shapes, impact, until_damage)

    effort = Effort()
    best = attempt(effort)
    assert best is not None
    for _ in range(MAX_STEPS):
        if best.is_good_enough:
            break
        worthwhile_gain = WORTHWHILE * min(1 - best.share, best.share)
        tried = {}
        for more in _next_efforts(effort):
            draft = attempt(more)
            if draft is None:
                continue
            tried[more] = draft
            if draft.share >= TARGET or draft.share - best.share > worthwhile_gain:
                break
        if not tried or max(draft.share for draft in tried.values()) <= best.share + STALLED:
            break
        effort, best = max(tried.items(), key=lambda pair: pair[1].share)
    return best


def _next_efforts(effort: Effort) -> Iterator[Effort]:
    """Yield the steps to try, cheapest first. A trait may pay only after several steps, or only with the others."""
    for stride in (1, 2, 4):
        for trait in Effort._fields:
            yield effort._replace(**{trait: getattr(effort, trait) + stride})
        yield Effort(*(level + stride for level in effort))


def _blended(replay: Replay, shapes: Shapes, impact: float, until_damage: bool) -> Draft:
    """Return the best combination of the shapes, with each one offered to each input."""
    inputs = np.eye(replay.plant.b.shape[1])
    signals = np.kron(inputs[None], shapes.values[:, None])
    # Power that does not add up to zero leaves the angles shifted, which triggers the alarm sooner or later.
    net_power = np.empty((0, signals.shape[2])) if until_damage else np.trapezoid(signals, shapes.time, axis=0)
    blend = best_blend(replay.forms(shapes.time, signals), net_power)
    return Draft(shapes.time, signals @ blend.weights, shapes.end, blend.damage / impact, blend.mixed / impact)


# 4. The finish

TRAPEZOID_ERROR = 0.008
"""The most that the trapezoid rule's errors on the samples add up to in size, as a share of a limit or the damage."""

MARGIN = 0.004
"""The share of every limit that is left unused, for the errors of another simulation."""

LUMP = 0.02
"""A step with more of an energy than this is halved anyway, as the rule may be right on it by chance alone."""

AT_REST = 1e-4
"""The samples end once less than this share of every energy is still to come."""

MAX_HALVINGS = 200
"""The most rounds in which coarse steps are halved."""


class Waveform(NamedTuple):
    """A finished signal, which keeps within every limit."""

    time: np.ndarray
    signal: np.ndarray
    """The samples over (time, input)."""
    running: np.ndarray
    """The energy so far at each of the replay's outputs, over (output, time)."""


def finish_signal(replay: Replay, draft: Draft, clock: Clock | None = None) -> Waveform:
    """Return the draft on more samples, and as large as both its exact energies and the trapezoid rule's allow."""
    time = draft.time
    signal = draft.signal
    shortest = clock.step if clock else _shortest_step(time[-1])
    for attempt in range(MAX_HALVINGS):
        exact = replay.energies(time, signal)
        rough = trapezoid_energies(replay, time, signal)
        totals = exact.sum(axis=1, keepdims=True)
        # The damage is judged against itself, and each limit against the tightest.
        scale = np.vstack([totals[:1], np.full_like(totals[1:], totals[1:].max())])
        coarse = _too_coarse(exact / scale, rough / scale) & (np.diff(time) > shortest)
        if not coarse.any() or attempt == MAX_HALVINGS - 1:
            break
        time = _with_midpoints(time, coarse)
        signal = _with_midpoints(signal, coarse)

    gain = (1 - MARGIN) / np.maximum(exact.sum(axis=1), rough.sum(axis=1))[1:].max()
    running = np.pad(np.cumsum(exact, axis=1), ((0, 0), (1, 0)))
    is_over = (time >= draft.end) & ((totals - running) / scale < AT_REST).all(axis=0)
    n_kept = 1 + np.argmax(is_over)
    sign = np.sign(signal.flat[np.abs(signal).argmax()])  # the mirror image is as good, so settle on one
    return Waveform(time[:n_kept], sign * np.sqrt(gain) * signal[:n_kept], gain * running[:, :n_kept])


def trapezoid_energies(replay: Replay, time: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Return each output's energy in each step, by the trapezoid rule."""
    states = replay.states(time, signal)
    squares = np.empty((len(replay.outputs), len(time)))
    for number, rows in enumerate(replay.outputs):
        give_up_if_late()
        squares[number] = np.square(states @ rows.T).sum(axis=1)
    return (squares[:, 1:] + squares[:, :-1]) / 2 * np.diff(time)


def _too_coarse(exact: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """Return which steps to halve: for each output whose errors are too large, the worst that hold half of them."""
    coarse = exact.max(axis=0) > LUMP
    for errors in np.abs(rough - exact):
        if errors.sum() > TRAPEZOID_ERROR:
            worst_first = np.argsort(-errors, kind="stable")
            n_halved = 1 + np.searchsorted(np.cumsum(errors[worst_first]), errors.sum() / 2)
            coarse[worst_first[:n_halved]] = True
    return coarse


def _with_midpoints(samples: np.ndarray, is_halved: np.ndarray) -> np.ndarray:
    ends = np.flatnonzero(is_halved) + 1
    return np.insert(samples, ends, (samples[ends - 1] + samples[ends]) / 2, axis=0)

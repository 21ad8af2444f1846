"""From the exponents of an optimal attack to one sampled signal. Like the engine, it sees arrays and no labels.

``shapes`` samples candidate waveforms, ``replay`` gives their exact energies, ``blend`` finds their best combination,
``design`` repeats that with longer and finer shapes, and ``finish`` makes the result safe to replay.

The exact response of a plant to signals that are linear between samples, and the exact energies of its outputs.

Within a step the vector ξ = (x, u, u') follows ξ' = F ξ. So an output's energy over the step is |root ξ|², with
rootᵀ root = ∫ e^(Fᵀ t) rowsᵀ rows e^(F t) dt. Every step is a power of two, and is made of two of half its length.

Waveforms that resemble an optimal attack's exponentials, on one uneven grid of times.

The optimum is a limit that no signal attains: a sinusoid without a start, a drift that takes for ever, an impulse. The
``effort`` says how near to that limit the shapes go.

The weights v with the most damage vᵀ W v, under the limits vᵀ R_j v ≤ 1.

A mix of several v, which adds up their energies, is a convex question. Under two limits one v does as well as the best
mix. Under more it need not, and the best v is sought near the mix.

The shortest and coarsest signal that comes near the impact.

Makes a signal safe to replay by other means: enough samples for the trapezoid rule, and a size within the limits.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg
from scipy.optimize import linprog, minimize

from gridsec.impact.stealthy.plant import Plant

GAUSS_POINTS, GAUSS_REACH = 5, 0.25
"""Over a step this short against the plant's fastest rate, so many points integrate an energy to rounding."""

NEGLIGIBLE = 1e-9
"""A direction of a root this far below its largest holds less energy than rounding does."""

ZERO_POLE = 1e-13
"""A pole below this share of the largest is the drift."""

CHUNK = 128
"""Steps whose states are held at a time."""


def decaying_poles(plant: Plant) -> np.ndarray:
    """The plant's poles, other than the drift."""
    poles = np.linalg.eigvals(plant.a)
    return poles[np.abs(poles) > ZERO_POLE * np.abs(poles).max(initial=0)]


def shortest_step(duration: float) -> float:
    """The shortest power of two that times up to ``duration`` still resolve, with a few bits to spare."""
    return float(2.0 ** (np.ceil(np.log2(duration)) - 44))


class _Step(NamedTuple):
    transition: np.ndarray
    roots: list[np.ndarray]


class Replay:
    """Its outputs are the damage, then each sensor, then each signal. All but the first have a limit of 1."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        n, p = plant.b.shape
        self.outputs = [plant.damage, *plant.sensors[:, None], *np.eye(p, n + p, n)[:, None]]
        self._generator = np.eye(n + 2 * p, k=p)
        self._generator[:n] = np.hstack([plant.a, plant.b, np.zeros((n, p))])
        self._rate = np.abs(plant.a).sum(axis=0).max(initial=0)
        self._steps: dict[float, _Step] = {}

    def states(self, time: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """z = (x, u) over (time, row), for one signal over (time, input)."""
        n, p = self.plant.b.shape
        # One further step makes the last sample the start of a step too.
        longer = np.r_[time, 2 * time[-1] - time[-2]], np.vstack([signal, signal[-1:]])[:, :, None]
        return np.vstack([xi[:, : n + p, 0] for _, xi in self._run(*longer)])

    def energies(self, time: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """Each output's energy in each step, over (output, step)."""
        parts = [
            [np.square(xi[:, :, 0] @ root.T).sum(axis=1) for root in step.roots]
            for step, xi in self._run(time, signal[:, :, None])
        ]
        return np.hstack(parts)

    def forms(self, time: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """Each output's energy as a quadratic form in the weights of signals over (time, input, signal)."""
        count = signals.shape[2]
        forms = np.zeros((len(self.outputs), count, count))
        for step, xi in self._run(time, signals):
            started = np.flatnonzero(xi.any(axis=(0, 1)))
            for form, root in zip(forms, step.roots, strict=True):
                seen = (root @ xi[:, :, started]).reshape(len(xi) * len(root), len(started))
                form[np.ix_(started, started)] += seen.T @ seen
        return forms

    def _run(self, time: np.ndarray, signals: np.ndarray) -> Iterator[tuple[_Step, np.ndarray]]:
        """From rest: runs of equal steps, with ξ at the start of each, over (step, row, signal)."""
        n, steps = len(self.plant.a), np.diff(time)
        edges = np.union1d(np.flatnonzero(np.diff(steps)) + 1, np.r_[0 : len(steps) : CHUNK, len(steps)])
        x = np.zeros((n, signals.shape[2]))
        for first, last in pairwise(edges):
            step, u = self._step(float(steps[first])), signals[first : last + 1]
            xi = np.concatenate([np.empty((last - first, *x.shape)), u[:-1], np.diff(u, axis=0) / steps[first]], axis=1)
            advance = step.transition[:n]
            for start in xi:
                start[:n] = x
                x = advance @ start
            yield step, xi

    def _step(self, length: float) -> _Step:
        if length not in self._steps:
            self._steps[length] = self._short(length) if length * self._rate <= GAUSS_REACH else self._doubled(length)
        return self._steps[length]

    def _short(self, length: float) -> _Step:
        points, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        size = sum(self.plant.b.shape)
        samples = [
            np.sqrt(weight * length / 2) * linalg.expm(self._generator * (point + 1) * length / 2)[:size]
            for point, weight in zip(points, weights, strict=True)
        ]
        roots = [_compressed(np.vstack([rows @ sample for sample in samples])) for rows in self.outputs]
        return _Step(linalg.expm(self._generator * length), roots)

    def _doubled(self, length: float) -> _Step:
        transition, roots = self._step(length / 2)
        return _Step(transition @ transition, [_compressed(np.vstack([root, root @ transition])) for root in roots])


def _compressed(root: np.ndarray) -> np.ndarray:
    """As few rows as give the same |root ξ|, judged with the columns at equal size as ξ has mixed units."""
    size = np.linalg.norm(root, axis=0)
    triangle, order = linalg.qr(root / np.where(size > 0, size, 1), mode="r", pivoting=True, check_finite=False)
    return triangle[: np.count_nonzero(np.abs(np.diag(triangle)) > NEGLIGIBLE)][:, np.argsort(order)] * size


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


DEPENDENT = 1e-11
"""A combination of shapes with less energy than this, against that of its parts, is mostly rounding."""

GAP = 1e-3
"""The mix is good enough within this share of its upper bound."""

ROUNDS, NEW_VECTORS, STARTS = 60, 3, 12
"""The most rounds of the mix, the vectors that each adds, and the starts of the search for one v."""


class Blend(NamedTuple):
    """The best weights found, their damage, and the damage of the best mix."""

    weights: np.ndarray
    damage: float
    mixed: float


def best_blend(forms: np.ndarray, zero: np.ndarray) -> Blend:
    """``forms`` holds W and then each R_j. The weights also satisfy ``zero @ v = 0``."""
    basis = _whitened(forms[1:].sum(axis=0), zero)
    forms = basis.T @ forms @ basis
    mix, rivals, mixed = _best_mix(forms)
    near = linalg.orth(np.hstack([mix, rivals]))
    small, rng = near.T @ forms @ near, np.random.default_rng(0)
    starts = [near.T @ mix @ rng.choice([-1.0, 1.0], mix.shape[1]) for _ in range(STARTS)]
    best = starts[0]
    for number, start in enumerate(starts):
        shaken = start + rng.standard_normal(len(start)) * number / STARTS**2
        best = max(best, start, _climb(small, shaken, mixed), key=lambda v: _damage(small, v))
        if _damage(small, best) >= (1 - GAP) * mixed:
            break
    return Blend(basis @ near @ best, _damage(small, best), mixed)


def _whitened(total: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Independent combinations that ``zero`` maps to 0, orthonormal under the sum of the limits."""
    size = np.sqrt(np.diag(total))
    basis = np.diag(1 / np.where(size > 0, size, np.inf))
    if len(zero):
        basis = basis @ linalg.null_space(zero @ basis)
    values, vectors = np.linalg.eigh(basis.T @ total @ basis)
    kept = values > DEPENDENT * values[-1]
    return basis @ vectors[:, kept] / np.sqrt(values[kept])


def _damage(forms: np.ndarray, v: np.ndarray) -> float:
    """That of v, once it is scaled to its tightest limit."""
    energies = forms @ v @ v
    return float(energies[0] / energies[1:].max()) if energies[1:].max() > 0 else 0.0


def _best_mix(forms: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """By column generation: the vectors of the mix at their sizes, others that are nearly as good, and its damage."""
    n_limits, size = len(forms) - 1, forms.shape[1]
    prices, vectors, upper = np.full(n_limits, 1 / n_limits), np.empty((size, 0)), np.inf
    largest = max(size - NEW_VECTORS * n_limits, 0), size - 1
    for _ in range(ROUNDS):
        ratios, found = linalg.eigh(forms[0], np.tensordot(prices, forms[1:], 1), subset_by_index=largest)
        if ratios[-1] < upper:
            upper, rivals = ratios[-1], found
        vectors = np.hstack([vectors, found[:, -NEW_VECTORS:] / np.linalg.norm(found[:, -NEW_VECTORS:], axis=0)])
        energies = np.sum(vectors * (forms @ vectors), axis=1)
        mix = linprog(-energies[0] / upper, A_ub=energies[1:], b_ub=np.ones(n_limits))
        if -mix.fun >= 1 - GAP:
            break
        # No price is left at zero, so that the priced limits stay positive definite.
        prices = (1 - GAP / 4) * mix.ineqlin.marginals / mix.ineqlin.marginals.sum() + GAP / 4 / n_limits
    used = mix.x > 0
    return vectors[:, used] * np.sqrt(mix.x[used]), rivals / np.linalg.norm(rivals, axis=0), float(-mix.fun * upper)


def _climb(forms: np.ndarray, start: np.ndarray, scale: float) -> np.ndarray:
    """The nearest local optimum."""
    damage, limits = forms[0] / scale, forms[1:]
    within = {"type": "ineq", "fun": lambda v: 1 - limits @ v @ v, "jac": lambda v: -2 * limits @ v}
    found = minimize(lambda v: (-v @ damage @ v, -2 * damage @ v), start, jac=True, constraints=within, method="SLSQP")
    return found.x if np.isfinite(found.x).all() else start


TARGET = 0.975
"""The share of the impact at which to stop. The finish and a user's own integration then cost under 2 % more."""

MAX_STEPS = 30

WORTHWHILE = 0.15
"""A step is taken at once if it adds this much to the share, or takes this much from what the share lacks."""

STALLED = 1e-4
"""Where no step gains this share of the impact, the search ends."""


class Draft(NamedTuple):
    """A signal over (time, input) at any size, and the shares of the impact that it and a mix of its shapes reach."""

    time: np.ndarray
    signal: np.ndarray
    end: float
    share: float
    mixed_share: float


def design_signal(replay: Replay, exponents: np.ndarray, impact: float, until_damage: bool) -> Draft:
    """Step up each trait of the shapes that pays, until the target is met or the samples run out."""

    @cache
    def attempt(effort: Effort) -> Draft | None:
        shapes = sample_shapes(replay.plant, exponents, effort, until_damage)
        return shapes and _blended(replay, shapes, impact, until_damage)

    effort = Effort()
    best = attempt(effort)
    assert best is not None
    for _ in range(MAX_STEPS):
        if _is_done(best):
            break
        tried = {}
        for more in _next_efforts(effort):
            if draft := attempt(more):
                tried[more] = draft
                if draft.share >= TARGET or draft.share - best.share > WORTHWHILE * min(1 - best.share, best.share):
                    break
        if not tried or max(draft.share for draft in tried.values()) <= best.share + STALLED:
            break
        effort, best = max(tried.items(), key=lambda pair: pair[1].share)
    return best


def _next_efforts(effort: Effort) -> Iterator[Effort]:
    """The cheapest steps first. A trait may pay only after several steps, or only together with the others."""
    for stride in (1, 2, 4):
        for trait in Effort._fields:
            yield effort._replace(**{trait: getattr(effort, trait) + stride})
        yield Effort(*(level + stride for level in effort))


def _is_done(draft: Draft) -> bool:
    """Under several monitors one signal may stay below the mix for good, so a mix well past the target ends it too."""
    return draft.share >= TARGET or draft.mixed_share >= (1 + TARGET) / 2


def _blended(replay: Replay, shapes: Shapes, impact: float, until_damage: bool) -> Draft:
    """The best combination of the shapes, with each one offered to each input."""
    inputs = np.eye(replay.plant.b.shape[1])
    signals = np.kron(inputs[None], shapes.values[:, None])
    # Power that does not add up to zero leaves the angles shifted, which rings the alarm sooner or later.
    net_power = np.empty((0, signals.shape[2])) if until_damage else np.trapezoid(signals, shapes.time, axis=0)
    blend = best_blend(replay.forms(shapes.time, signals), net_power)
    return Draft(shapes.time, signals @ blend.weights, shapes.end, blend.damage / impact, blend.mixed / impact)


TRAPEZOID_ERROR = 0.008
"""The most that the trapezoid rule's errors on the samples add up to in size, as a share of a limit or the damage."""

MARGIN = 0.004
"""The share of every limit that is left unused, for the errors of another simulation."""

LUMP = 0.02
"""A step with more of an energy than this is halved anyway, as the rule may be right on it by chance alone."""

AT_REST = 1e-4
"""The samples end once less than this share of every energy is still to come."""

MAX_HALVINGS = 200


class Waveform(NamedTuple):
    """A signal over (time, input), and each of the replay's outputs' running energy over (output, time)."""

    time: np.ndarray
    signal: np.ndarray
    running: np.ndarray


def finish_signal(replay: Replay, draft: Draft) -> Waveform:
    """The same waveform on more samples, as large as both its exact energies and the trapezoid rule's allow."""
    time, signal = draft.time, draft.signal
    for attempt in range(MAX_HALVINGS):
        exact, rough = replay.energies(time, signal), _trapezoids(replay, time, signal)
        totals = exact.sum(axis=1, keepdims=True)
        scale = np.vstack([totals[:1], np.full_like(totals[1:], totals[1:].max())])
        coarse = _too_coarse(exact / scale, rough / scale) & (np.diff(time) > shortest_step(time[-1]))
        if not coarse.any() or attempt == MAX_HALVINGS - 1:
            break
        at = np.flatnonzero(coarse) + 1
        time, signal = (np.insert(each, at, (each[at - 1] + each[at]) / 2, axis=0) for each in (time, signal))

    gain = (1 - MARGIN) / np.maximum(exact.sum(axis=1), rough.sum(axis=1))[1:].max()
    running = np.pad(np.cumsum(exact, axis=1), ((0, 0), (1, 0)))
    kept = 1 + np.argmax((time >= draft.end) & ((totals - running) / scale < AT_REST).all(axis=0))
    sign = np.sign(signal.flat[np.abs(signal).argmax()])  # the mirror image is as good, so settle on one
    return Waveform(time[:kept], sign * np.sqrt(gain) * signal[:kept], gain * running[:, :kept])


def _trapezoids(replay: Replay, time: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Each output's energy in each step, by the trapezoid rule."""
    states = replay.states(time, signal)
    power = np.array([np.square(states @ rows.T).sum(axis=1) for rows in replay.outputs])
    return (power[:, 1:] + power[:, :-1]) / 2 * np.diff(time)


def _too_coarse(exact: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """The steps to halve: of each output whose errors are too large, those that hold the larger half of them."""
    coarse = exact.max(axis=0) > LUMP
    for errors in np.abs(rough - exact):
        if errors.sum() > TRAPEZOID_ERROR:
            order = np.argsort(-errors, kind="stable")
            coarse[order[: 1 + np.searchsorted(np.cumsum(errors[order]), errors.sum() / 2)]] = True
    return coarse

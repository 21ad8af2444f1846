"""The impact of a source with several inputs between two proven bounds. :mod:`.mixes` finds its tones and multipliers.

The multipliers bound a circuit h by the largest h W⁻¹ h* over all frequencies. That ratio is N / det W, where N and
det W are both sums of squared minors of the responses. A minor has no poles but those of the responses, so on a panel
both are polynomials but for a small remainder, and Bernstein's coefficients bound their ratio however the mix that is
heard least turns with the frequency. With one input, N = |H|² and det W = Σ w |H_c|², as in :mod:`.bounds`.

The same test bounds each input i of any mix v with v* W v = 1, by r_i² = max (W⁻¹)_ii. Responses that are off by e_i
for each input then change the mix's damage by at most Σ e_i r_i, and what it is heard as likewise.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from gridsec.impact.forced.bounds import ALLOWED, MOST_HALVED, Mix, TooCoarseError
from gridsec.impact.forced.interpolation import Band, Curves, halved
from gridsec.impact.forced.mixes import Limits, ToneSearch, best_mixes, factor, inverse, leverages, squared, whitened
from gridsec.impact.forced.panels import ABOVE, BELOW, DEGREE, Panels, bernstein, largest
from gridsec.impact.forced.wiring import Drive, ForcedTerms
from gridsec.runtime.deadline import time_is_up

PATIENCE = 400
"""The number of steps on one circuit after which its bounds are taken not to meet."""

GUESSED = 16
"""The best single tone is sought for so many circuits of each input: those that it swings most."""

QUICK_STEPS = 6
"""The steps of a quick look, which proves no upper bound."""

ROUGH = 0.01
"""About the share of a squared impact that the ranked points miss."""

UNHEARD = 1e100
"""An input that seems this large has the tiny pivot that stands for 0, so nothing limits it."""

VALUES_AT_ONCE = 1_000_000
"""How many values of the circuits are worked on at a time, to bound the memory."""


class Cover:
    """What one set of multipliers proves on each panel. There may be leading axes, for several sources at once.

    Parameters
    ----------
    upper
        The factor R of W, over (input, input, …, point of any panel).
    errors
        The root of Σ w e² of the channels' errors, over (input, …, panel).

    Attributes
    ----------
    sizes
        The bound r on each input, over (input, …, panel). It is infinite on a panel that proves nothing.
    """

    def __init__(self, upper: np.ndarray, errors: np.ndarray) -> None:
        self.inverted = inverse(upper)
        self._errors = errors
        pivots = _by_panel(np.array([upper[i, i].real for i in range(len(upper))]))
        self._determinant = ((pivots / largest(pivots)[..., None]) ** 2).prod(axis=0)
        self._least = bernstein(self._determinant, BELOW)
        self.squared_sizes = squared(self.inverted).sum(axis=1)
        self.sizes = self.root_of_largest(self.squared_sizes)
        self.sizes[~(self.sizes < UNHEARD)] = np.inf

    def root_of_largest(self, ratio: np.ndarray) -> np.ndarray:
        """Return a bound on the root of h W⁻¹ h* over (…, panel), from its values over (…, point of any panel)."""
        numerator = bernstein(_by_panel(ratio) * self._determinant, ABOVE)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.sqrt(largest(np.where(self._least > 0, numerator / self._least, np.inf)))

    def by_sizes(self, per_input: np.ndarray) -> np.ndarray:
        """Return Σ a_i r_i over (…, panel), for an ``a`` over (input, …, panel). 0 times an infinite r is 0."""
        with np.errstate(invalid="ignore"):
            return np.sum([np.where(a > 0, a * r, 0) for a, r in zip(per_input, self.sizes, strict=True)], axis=0)

    def impact(self, damage: np.ndarray) -> np.ndarray:
        """Return the squared impact on each panel, from a bound on the damage of every mix with v* W v = 1."""
        heard = 1 - self.by_sizes(self._errors)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where((heard > 0) & (damage >= 0), (damage / heard) ** 2, np.inf)  # NaN proves nothing

    def at_points(self, ratio: np.ndarray, errors: np.ndarray) -> float:
        """Return the bound that ever narrower panels would approach, for one circuit with this ratio and errors."""
        sizes = np.sqrt(_by_panel(self.squared_sizes))
        damage = np.sqrt(_by_panel(ratio)) + (errors[..., None] * sizes).sum(axis=0)
        heard = 1 - (self._errors[..., None] * sizes).sum(axis=0)
        return float((damage / heard).max() ** 2) if heard.min() > 0 else np.inf


def _by_panel(values: np.ndarray) -> np.ndarray:
    return values.reshape(*values.shape[:-1], -1, DEGREE + 1)


class _Sampled:
    """The limits of one program on some panels."""

    def __init__(self, panels: Panels, channels: Curves, terms: ForcedTerms) -> None:
        self.panels = panels
        self.limits = Limits(panels.values(channels), terms)
        self.labels = _labels(panels)
        self._channels = channels

    @cached_property
    def _squared_errors(self) -> np.ndarray:
        return self.panels.errors(self._channels) ** 2

    def cover(self, multipliers: np.ndarray) -> Cover:
        weights = multipliers[: len(self._channels.values)] + multipliers[-1] / self.limits.count
        return Cover(self.limits.factor(multipliers), np.sqrt(weights @ self._squared_errors))


def _labels(panels: Panels) -> np.ndarray:
    """Return each point's angular frequency and band, as the two parts of one complex number."""
    return (panels.omega + 1j * panels.band[:, None]).ravel()


def _drive(labels: np.ndarray, phasors: np.ndarray) -> Drive:
    return Drive(labels.real, labels.imag.astype(int), phasors)


class MixProgram:
    """The program of a source with several inputs against one set of channels. ``best`` is the best mix so far.

    It is used as a :class:`~gridsec.impact.forced.bounds.Program` is. Every mix that does damage must reach some limit.

    Parameters
    ----------
    band, panels
        The interpolation, and the panels to start from.
    circuits, channels
        The responses of the circuits that count, and those of the channels, each divided by its alarm.
    """

    def __init__(self, band: Band, panels: Panels, circuits: Curves, channels: Curves, terms: ForcedTerms) -> None:
        self._band = band
        self._panels = panels
        self._circuits = circuits
        self._channels = channels
        self._terms = terms
        self._rough = Limits(panels.values(channels, ranked=True), terms)
        self._multipliers = self._rough.even()
        self._guesses = np.zeros(len(circuits.values))
        """For each circuit, what its best known single tone does."""
        self.best = self._best_single_tone()

    @cached_property
    def _sampled(self) -> _Sampled:
        return _Sampled(self._panels, self._channels, self._terms)

    def _best_single_tone(self) -> Mix:
        """Guess it with multipliers of each frequency's own, which stress the channels that hear what no other does."""
        limits = self._rough
        inverted = inverse(factor(limits.rows * np.sqrt(leverages(limits.rows))[None]))
        lengths = squared(self._circuits.values).sum(axis=2)
        leading = np.unique(np.argsort(-lengths, axis=0)[:GUESSED])
        circuits = self._panels.values(self._circuits.at(leading), ranked=True)
        points = squared(whitened(circuits, inverted)).sum(axis=0).argmax(axis=1)
        ratio, mixes = best_mixes(circuits[:, np.arange(len(leading)), points], inverted[:, :, points])
        tightest = np.where(ratio > 0, limits.use(points, mixes).max(axis=1), np.inf)
        self._guesses[leading] = 1 / tightest
        best = tightest.argmin()
        label = _labels(self._panels)[self._panels.ranked[points[[best]]]]
        tone = _drive(label, mixes[:, [best]] / np.sqrt(tightest[best]))
        return Mix(float(1 / tightest[best]), int(leading[best]), tone)

    def improve(self) -> None:
        """Find a good mix for the circuit of the best single tone. That is quick, and proves no upper bound."""
        circuit = self.best.circuit
        search = self._rough_search(self._panels.values(self._circuits.at([circuit]), ranked=True)[:, 0])
        for _ in range(QUICK_STEPS):
            search.step()
        self._keep(search, circuit)

    def look(self, caps: np.ndarray, tolerance: float, lower_cutoff: float, upper_cutoff: float) -> None:
        """Seek the best mix on all circuits, and prove no upper bound. The arguments are those of :meth:`upper`.

        The circuits are compared at the ranked points alone, and only the worst gets a closer look.
        """
        circuits = self._panels.values(self._circuits, ranked=True)
        ceilings = caps.astype(float)
        while self.best.damage < upper_cutoff and not time_is_up():
            level = max(lower_cutoff / (1 + ROUGH), self.best.damage * (1 + ROUGH))
            unsettled = np.flatnonzero(ceilings > level)
            if not len(unsettled):
                break
            circuit = self._likeliest(unsettled, ceilings)
            search = self._rough_search(circuits[:, circuit])
            for _ in range(PATIENCE):
                search.step()
                if search.ceiling <= max((level + search.value) / 2, search.value * (1 + ROUGH / 2)):
                    break
            self._keep(search, circuit)
            self._multipliers = _with_slack(search.multipliers, level / max(search.ceiling, level / 5) - 1)
            through = whitened(circuits[:, unsettled], inverse(self._rough.factor(self._multipliers)))
            ceilings[unsettled] = np.minimum(ceilings[unsettled], squared(through).sum(axis=0).max(axis=1))
            ceilings[circuit] = 0
        if lower_cutoff / (1 + ROUGH) <= self.best.damage < upper_cutoff and not time_is_up():
            level = max(lower_cutoff, self.best.damage * (1 + tolerance))
            with suppress(TooCoarseError):  # the best mix so far serves, and its replay will tell what it is worth
                self._settle(self.best.circuit, caps[self.best.circuit], tolerance, level, upper_cutoff)

    def _rough_search(self, circuit: np.ndarray) -> ToneSearch:
        labels = _labels(self._panels)[self._panels.ranked]
        return ToneSearch(self._rough, circuit, labels, (self._multipliers + self._rough.even()) / 2)

    def _likeliest(self, circuits: np.ndarray, bounds: np.ndarray) -> int:
        return int(circuits[np.lexsort((bounds[circuits], self._guesses[circuits]))[-1]])

    def upper(self, caps: np.ndarray, tolerance: float, lower_cutoff: float, upper_cutoff: float) -> float:
        """Settle the circuits, the likeliest first, and return the upper bound.

        No circuit can pass its cap. A bound below ``lower_cutoff`` is made no closer, and the result is infinite once
        the best mix reaches ``upper_cutoff``. Raises :class:`TooCoarseError`.
        """
        bounds = caps.astype(float)
        level = lower_cutoff
        is_first = True
        while self.best.damage < upper_cutoff:
            level = max(level, self.best.damage * (1 + tolerance))
            unsettled = np.flatnonzero(bounds > level)
            if not len(unsettled) or (time_is_up() and not is_first):
                return max(float(bounds.max()), self.best.damage)
            is_first = False
            circuit = self._likeliest(unsettled, bounds)
            cover, bound = self._settle(circuit, bounds[circuit], tolerance, level, upper_cutoff)
            bounds[circuit] = min(bounds[circuit], bound)
            level = max(level, bounds[circuit], self.best.damage * (1 + tolerance))
            if cover is not None:
                others = np.flatnonzero(bounds > level)
                bounds[others] = np.minimum(bounds[others], self._bounds_of(others, cover, level))
        return np.inf

    def faintest(self) -> float:
        """Return the angular frequency at which the interpolation's error hides most of what the channels read."""
        sampled = self._sampled
        errors = np.linalg.norm(sampled.panels.errors(self._channels), axis=1)
        sizes = _by_panel(np.sqrt(sampled.cover(sampled.limits.even()).squared_sizes))
        return float(sampled.panels.omega.ravel()[(errors[..., None] * sizes).sum(axis=0).argmax()])

    def _settle(
        self, circuit: int, known: float, tolerance: float, level: float, upper_cutoff: float
    ) -> tuple[Cover | None, float]:
        """Bound one circuit by a level, or else to the tolerance. Return the proof if there is one, and the bound."""
        curve = self._circuits.at([circuit])
        values = self._sampled.panels.values(curve)
        start = (self._multipliers + self._rough.even()) / 2
        search = ToneSearch(self._sampled.limits, values[:, 0], self._sampled.labels, start)
        must_meet = False
        for _ in range(PATIENCE):
            search.step()
            self._keep(search, circuit)
            target = max(level, search.value * (1 + tolerance))
            if search.value >= upper_cutoff or known <= target:
                break
            has_met = search.ceiling <= search.value * (1 + tolerance / 2)
            if not has_met and (must_meet or search.ceiling > (search.value + target) / 2):
                continue

            self._multipliers = _with_slack(search.multipliers, target / max(search.ceiling, target / 5) - 1)
            cover = self._sampled.cover(self._multipliers)
            ratio = squared(whitened(values, cover.inverted)).sum(axis=0)[0]
            errors = self._sampled.panels.errors(curve)[:, 0]
            by_panel = cover.impact(cover.root_of_largest(ratio) + cover.by_sizes(errors))
            known = min(known, float(by_panel.max()))
            if known <= target:
                return cover, known
            reachable = cover.at_points(ratio, errors) * (1 + tolerance / 8)
            if reachable > target:  # it is the interpolation's error that is in the way, and not the panels' width
                if not has_met:
                    must_meet = True
                    continue
                if reachable > self.best.damage * (1 + ALLOWED * tolerance):
                    raise TooCoarseError
                level = target = reachable * (1 + tolerance / 2)
                if known <= target:
                    return cover, known
            self._halve(by_panel > target, twice=by_panel.max() > target * (1 + 4 * tolerance))
            values = self._sampled.panels.values(curve)
            search.move_to(self._sampled.limits, values[:, 0], self._sampled.labels)
        else:
            raise TooCoarseError
        return None, known

    def _keep(self, search: ToneSearch, circuit: int) -> None:
        if search.value > self.best.damage:
            self.best = Mix(search.value, circuit, _drive(*search.tones()))

    def _bounds_of(self, circuits: np.ndarray, cover: Cover, level: float) -> np.ndarray:
        """Return what a cover proves of these circuits. One that a crude bound keeps below a level gets no closer."""
        panels = self._sampled.panels
        curves = self._circuits.at(circuits)
        errors = panels.errors(curves)
        bounds = cover.impact(cover.by_sizes(panels.peaks(curves) + errors)).max(axis=1)
        close = np.flatnonzero(bounds > level)
        size = max(1, VALUES_AT_ONCE // panels.omega.size)
        for start in range(0, len(close), size):
            block = close[start : start + size]
            ratio = squared(whitened(panels.values(curves.at(block)), cover.inverted)).sum(axis=0)
            by_panel = cover.impact(cover.root_of_largest(ratio) + cover.by_sizes(errors[:, block]))
            bounds[block] = np.minimum(bounds[block], by_panel.max(axis=1))
        return bounds

    def _halve(self, failing: np.ndarray, *, twice: bool) -> None:
        if failing.sum() > MOST_HALVED + len(self._band.edges):
            raise TooCoarseError
        edges = self._sampled.panels.edges
        halves = halved(edges[failing])
        edges = np.vstack([edges[~failing], halved(halves) if twice else halves])
        self._sampled = _Sampled(Panels(self._band, edges[np.argsort(edges[:, 0])]), self._channels, self._terms)


def _with_slack(multipliers: np.ndarray, room: float) -> np.ndarray:
    """Return multipliers that spend a quarter of the ``room`` in their bound on hearing every mix better.

    That keeps the interpolation's error small beside what is heard, and lets them bound other circuits too.
    """
    is_used = multipliers > 0
    spread = is_used / is_used.sum()
    spread[-1] += 1
    spent = max(room, 0) / 4
    return (multipliers + spent * spread / 2) / (1 + spent)

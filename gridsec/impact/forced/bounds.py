"""Bounds on |H|² that hold at every frequency of a panel, and not at samples alone.

On a panel, |H|² is a polynomial but for a small remainder. In Bernstein's basis, whose members are positive, a sum of
polynomials is positive throughout if its coefficients are. So no notch between two samples can hide, and as a panel is
halved, its coefficients close in on the values.

The impact of one source between two proven bounds, by a linear program over tones.

Any mix of tones within the alarms is a lower bound. Multipliers w ≥ 0 on the channels bound every circuit ℓ at once:

    impact_ℓ² ≤ Σ w · max over f of |H_ℓ|² / Σ w_c |H_c|².

The program's dual gives w, and :mod:`.panels` the maximum. A panel that fails is halved, which brings new tones.
Everything here is a square: a mean square, a squared impact, or a squared share of an alarm.
"""

from functools import reduce
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gridsec.dynamics.channels import meter
from gridsec.impact.forced.interpolation import Band, Curves, halved
from gridsec.impact.simplex import Mixer

DEGREE = 8

_POINTS = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
_TO_BERNSTEIN = np.linalg.inv([comb(DEGREE, k) * _POINTS**k * (1 - _POINTS) ** (DEGREE - k) for k in range(DEGREE + 1)])
_TO_TAIL = np.linalg.inv(chebyshev.chebvander(2 * _POINTS - 1, DEGREE)).T[:, -2:]
"""The last two Chebyshev coefficients, which together exceed all that follow."""


class Squares(NamedTuple):
    """|H|² of some responses, each over (response, panel, point)."""

    plain: np.ndarray
    safe: np.ndarray
    """At the same points, but with the interpolation's error on the safe side."""
    coefficients: np.ndarray
    """Bernstein's, of a polynomial that is on the safe side everywhere."""


class Panels:
    """Ranges of frequency, each with its points."""

    def __init__(self, band: Band, edges: np.ndarray) -> None:
        self.edges = edges
        self.omega = np.minimum(edges[:, :1] + np.diff(edges) * _POINTS, edges[:, 1:])
        self.cardinals = band.cardinals(self.omega.ravel())
        self.meter = np.abs(meter(1j * self.omega))
        self._sizes = band.sizes(self.cardinals).reshape(2, *self.omega.shape)
        self._sizes[1] *= self.meter
        self.reach = 2 * (np.abs(self.cardinals) ** 2).sum(axis=0).reshape(self.omega.shape).max(axis=1)
        """On each panel, |H|² is below this times the sum of its squares at the nodes."""
        self._piece = band.piece_of(edges.mean(axis=1))

    def amplitudes(self, curves: Curves) -> np.ndarray:
        """|H| over (response, panel, point)."""
        result = np.abs(curves.values @ self.cardinals).reshape(len(curves.values), *self.omega.shape)
        result[curves.metered] *= self.meter
        return result

    def squares(self, curves: Curves, side: int) -> Squares:
        """The safe side is above for a ``side`` of 1, and below for -1."""
        amplitude = self.amplitudes(curves)
        error = self._sizes[curves.metered.astype(int)] * curves.error[:, self._piece, None]
        plain, moved = amplitude**2, error * (2 * amplitude + error)
        flat = plain.reshape(-1, DEGREE + 1)
        # numpy is slow to reduce along rows this short, so these go column by column.
        remainder = np.add(*np.abs(flat @ _TO_TAIL).T) + reduce(np.maximum, moved.reshape(flat.shape).T)
        coefficients = (flat @ _TO_BERNSTEIN + side * remainder[:, None]).reshape(plain.shape)
        return Squares(plain, plain + moved if side > 0 else np.maximum(plain - moved, 0), coefficients)


PATIENCE = 80
"""Steps on one circuit after which its bounds are taken not to meet."""

MOST_HALVED = 500
"""Where ever more panels fail, it is not their width that is at fault."""

ALLOWED = 5.0
"""The interpolation's error may widen the gap by so many times the tolerance, which is well below the user's."""


class Mix(NamedTuple):
    """Tones within every limit, and the damage that they do on one circuit."""

    damage: float
    circuit: int
    omega: np.ndarray
    mean_square: np.ndarray


class TooCoarseError(Exception):
    """The interpolation's error keeps the bounds apart."""


class Program:
    """One source against one set of channels. ``source`` is the share of its limit that a mean square of 1 uses."""

    def __init__(
        self, band: Band, panels: Panels, circuits: Curves, harm: Squares, channels: Curves, source: float
    ) -> None:
        self._band, self._circuits, self._channels, self._source = band, circuits, channels, source
        self._edges, self._omega, self._harm = panels.edges, panels.omega, harm
        self._open = np.arange(len(circuits.values))
        heard = panels.amplitudes(channels).reshape(len(channels.values), panels.omega.size) ** 2
        loudest = heard.max(axis=0, initial=source)
        # A channel that is nowhere the loudest joins once a mix rings it.
        self._listed = np.unique(heard.argmax(axis=0)[loudest > source]).tolist() if len(heard) else []
        self._heard = self._limits(panels)
        plain = harm.plain.reshape(len(self._open), -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(plain > 0, plain / loudest, 0)
        self._guess = ratio.max(axis=1)
        circuit = int(self._guess.argmax())
        tone = ratio[circuit].argmax()
        self.best = Mix(
            float(self._guess[circuit]),
            circuit,
            panels.omega.ravel()[[tone]],
            1 / (loudest[[tone]] + (not loudest[tone])),
        )

    def improve(self) -> None:
        """A quick look: the best mix for the circuit of the best tone."""
        if 0 < self.best.damage < np.inf:
            self._solve(self.best.circuit, careful=False)

    def upper(self, caps: np.ndarray, tolerance: float, lower_cutoff: float, upper_cutoff: float) -> float:
        """Settle the circuits, the likeliest first. No circuit can pass its cap."""
        upper, circuit, tries = 0.0, -1, 0
        bounds = caps.astype(float)
        while self.best.damage < upper_cutoff:
            target = max(lower_cutoff, self.best.damage * (1 + tolerance), upper)
            if (settled := bounds[self._open] <= target).any():
                upper = max(upper, bounds[self._open[settled]].max())
                self._open, self._harm = self._open[~settled], Squares(*(part[~settled] for part in self._harm))
            if not len(self._open):
                return max(upper, self.best.damage)
            if circuit not in self._open:
                circuit, tries = int(self._open[self._guess[self._open].argmax()]), 0
            if (tries := tries + 1) > PATIENCE:
                return float(bounds[self._open].max())
            row = int(np.searchsorted(self._open, circuit))
            value, w = self._solve(row, careful=True)
            if self.best.damage >= upper_cutoff:
                break
            if value > max(lower_cutoff, self.best.damage * (1 + ALLOWED * tolerance)):
                raise TooCoarseError
            target = max(lower_cutoff, value * (1 + tolerance), self.best.damage * (1 + tolerance))
            # Some of the slack goes to every multiplier alike, as one channel fills another's notch.
            w = w + min(target - value, value or target) / 4 / len(w)
            covered = np.tensordot(w, self._heard.coefficients, 1) / w.sum()
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.where(covered > 0, self._harm.coefficients / covered, np.inf).max(axis=2)
            bounds[self._open] = np.minimum(bounds[self._open], ratios.max(axis=1))
            if bounds[circuit] <= target:
                upper = max(upper, bounds[circuit])
            else:
                self._halve(ratios[row] > target)
        return np.inf

    def faintest(self) -> float:
        """Return the angular frequency at which the interpolation's error hides most of what the channels read."""
        plain = self._heard.plain.sum(axis=0)
        hidden = (plain - self._heard.safe.sum(axis=0)) / (plain + np.finfo(float).tiny)
        return float(self._omega.ravel()[np.where(plain > 0, hidden, 1).argmax()])

    def _limits(self, panels: Panels) -> Squares:
        """The listed channels, and the source's own limit if it has one."""
        heard = panels.squares(self._channels.at(self._listed), -1)
        own = np.full((int(self._source > 0), *panels.omega.shape), self._source)
        return Squares(*(np.concatenate([part, own]) for part in heard))

    def _solve(self, row: int, *, careful: bool) -> tuple[float, np.ndarray]:
        """The best mix of the panels' tones on an open circuit, and the multipliers. It may become the best of all."""
        while True:
            harm = (self._harm.safe if careful else self._harm.plain)[row].ravel()
            heard = (self._heard.safe if careful else self._heard.plain).reshape(-1, len(harm))
            tones = np.flatnonzero(harm > 0)
            if not heard[:, tones].any(axis=0).all():
                return np.inf, np.ones(len(heard))
            mixer = Mixer(len(heard))
            mixer.add((heard[:, tones] / harm[tones]).T)
            chosen, amounts, w = mixer.solve()
            chosen, amounts = tones[chosen[amounts > 0]], amounts[amounts > 0]
            omega, mean_square = self._omega.ravel()[chosen], amounts / harm[chosen]
            use = np.abs(self._channels.values @ self._band.cardinals(omega)) ** 2
            use[self._channels.metered] *= np.abs(meter(1j * omega)) ** 2
            use = use @ mean_square
            if most := use.max(initial=self._source * mean_square.sum()):
                damage = float(self._harm.plain[row].ravel()[chosen] @ mean_square / most)
                if damage > self.best.damage:
                    self.best = Mix(damage, int(self._open[row]), omega, mean_square / most)
            use[self._listed] = 0
            if use.max(initial=0) <= 1:
                return float(w.sum()), w
            self._listed += [int(c) for c in np.argsort(-use)[:4] if use[c] > 1]
            self._heard = self._limits(Panels(self._band, self._edges))

    def _halve(self, failing: np.ndarray) -> None:
        if failing.sum() > MOST_HALVED + len(self._band.edges):
            raise TooCoarseError
        new = Panels(self._band, halved(self._edges[failing]))
        self._edges = np.vstack([self._edges[~failing], new.edges])
        self._omega = np.vstack([self._omega[~failing], new.omega])

        def joined(old: Squares, more: Squares) -> Squares:
            return Squares(*(np.hstack([a[:, ~failing], b]) for a, b in zip(old, more, strict=True)))

        self._harm = joined(self._harm, new.squares(self._circuits.at(self._open), 1))
        self._heard = joined(self._heard, self._limits(new))

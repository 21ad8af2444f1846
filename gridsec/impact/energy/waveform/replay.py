"""The exact response of a plant to signals that are linear between samples, and the exact energies of its outputs.

Within a step the vector ξ = (x, u, u') follows ξ' = F ξ. So an output's energy over the step is |root ξ|², with
rootᵀ root = ∫ e^(Fᵀ t) rowsᵀ rows e^(F t) dt. Every step is a power of two, and is made of two of half its length.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gridsec.impact.energy.plant import Plant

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

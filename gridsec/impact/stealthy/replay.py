"""The exact response of a plant to signals that are linear between samples, and the exact energies of its outputs.

Within a step the vector ξ = (x, u, u') follows ξ' = F ξ. So an output's energy over the step is |root ξ|², with

    rootᵀ root = ∫ e^(Fᵀ t) rowsᵀ rows e^(F t) dt.

Every step is a power of two, and is made of two of half its length. So few matrix exponentials serve them all.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gridsec.impact.stealthy.plant import Plant
from gridsec.runtime.deadline import give_up_if_late

GAUSS_REACH = 0.25
"""A step is integrated directly if its length times the plant's fastest rate is at most this."""

GAUSS_POINTS = 5
"""Over so short a step, so many points integrate an energy to rounding."""

NEGLIGIBLE = 1e-9
"""A direction of a root this far below its largest holds less energy than rounding does."""

CHUNK = 128
"""Steps whose states are held at a time."""


class _Step(NamedTuple):
    transition: np.ndarray
    """e^(F t) over the step's length."""
    roots: list[np.ndarray]
    """The root of each output."""


class Replay:
    """A plant that is driven from rest by sampled signals.

    Attributes
    ----------
    outputs
        The rows over z of the damage, then of each sensor, and then of each input. All but the first have a limit of 1.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        n, p = plant.b.shape
        self.outputs = [plant.damage, *plant.sensors[:, None], *np.eye(p, n + p, n)[:, None]]
        self._generator = np.eye(n + 2 * p, k=p)  # F
        self._generator[:n] = np.hstack([plant.a, plant.b, np.zeros((n, p))])
        self._fastest_rate = np.abs(plant.a).sum(axis=0).max(initial=0)
        self._steps: dict[float, _Step] = {}

    def states(self, time: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """Return z = (x, u) over (time, row of z), for one signal over (time, input)."""
        n, p = self.plant.b.shape
        # One further step makes the last sample the start of a step too.
        time = np.r_[time, 2 * time[-1] - time[-2]]
        signal = np.vstack([signal, signal[-1:]])
        return np.vstack([xi[:, : n + p, 0] for _, xi in self._run(time, signal[:, :, None])])

    def energies(self, time: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """Return each output's energy in each step, over (output, step), for one signal over (time, input)."""
        chunks = []
        for step, xi in self._run(time, signal[:, :, None]):
            chunks.append([np.square(xi[:, :, 0] @ root.T).sum(axis=1) for root in step.roots])
        return np.hstack(chunks)

    def forms(self, time: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """Return each output's energy as a quadratic form in the weights of signals over (time, input, signal)."""
        n_signals = signals.shape[2]
        forms = np.zeros((len(self.outputs), n_signals, n_signals))
        for step, xi in self._run(time, signals):
            started = np.flatnonzero(xi.any(axis=(0, 1)))
            for form, root in zip(forms, step.roots, strict=True):
                give_up_if_late()
                seen = (root @ xi[:, :, started]).reshape(len(xi) * len(root), len(started))
                form[np.ix_(started, started)] += seen.T @ seen
        return forms

    def _run(self, time: np.ndarray, signals: np.ndarray) -> Iterator[tuple[_Step, np.ndarray]]:
        """Yield each chunk of equal steps, with ξ at the start of each step, over (step, row of ξ, signal)."""
        n = len(self.plant.a)
        lengths = np.diff(time)
        changes = np.flatnonzero(np.diff(lengths)) + 1
        edges = np.union1d(changes, np.r_[0 : len(lengths) : CHUNK, len(lengths)])
        x = np.zeros((n, signals.shape[2]))
        for first, last in pairwise(edges):
            give_up_if_late()
            step = self._step(float(lengths[first]))
            u = signals[first : last + 1]
            slopes = np.diff(u, axis=0) / lengths[first]
            xi = np.concatenate([np.empty((last - first, *x.shape)), u[:-1], slopes], axis=1)
            advance = step.transition[:n]
            for start in xi:
                start[:n] = x
                x = advance @ start
            yield step, xi

    def _step(self, length: float) -> _Step:
        if length not in self._steps:
            is_short = length * self._fastest_rate <= GAUSS_REACH
            self._steps[length] = self._short_step(length) if is_short else self._doubled_step(length)
        return self._steps[length]

    def _short_step(self, length: float) -> _Step:
        n, p = self.plant.b.shape
        samples = []
        for point, weight in zip(*np.polynomial.legendre.leggauss(GAUSS_POINTS), strict=True):
            give_up_if_late()
            transition = linalg.expm(self._generator * (point + 1) * length / 2)
            samples.append(np.sqrt(weight * length / 2) * transition[: n + p])
        roots = []
        for rows in self.outputs:
            roots.append(_compressed(np.vstack([rows @ sample for sample in samples])))
        return _Step(linalg.expm(self._generator * length), roots)

    def _doubled_step(self, length: float) -> _Step:
        transition, roots = self._step(length / 2)
        return _Step(transition @ transition, [_compressed(np.vstack([root, root @ transition])) for root in roots])


def _compressed(root: np.ndarray) -> np.ndarray:
    """Return as few rows as give the same |root ξ|, judged with the columns at equal size, as ξ has mixed units."""
    give_up_if_late()
    size = np.linalg.norm(root, axis=0)
    triangle, order = linalg.qr(root / np.where(size > 0, size, 1), mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > NEGLIGIBLE)
    return triangle[:rank][:, np.argsort(order)] * size

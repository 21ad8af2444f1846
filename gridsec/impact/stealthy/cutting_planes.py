"""A mix of signals, kept by their inputs so that it can be put through another model of the same grid.

The impact of one attack set between two proven bounds, by cutting planes.

The impact is the least Σ w over the multipliers w that pass the test in :mod:`.riccati`, so any w that
passes is an upper bound. Any mix of signals within the limits is a lower bound. A linear program over the signals
known so far gives the next w to test, and a failed test gives the next signal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsec.impact.simplex import Mixer
from gridsec.impact.stealthy import riccati
from gridsec.impact.stealthy.plant import Plant
from gridsec.impact.stealthy.riccati import Transients, energies, responses
from gridsec.runtime.deadline import time_is_up


class Shape(NamedTuple):
    """The input v e^(s τ) for one exponent s, which is 0 for the drift and infinite for an impulse.

    With ``t`` it is the transient inputs·e^(t τ) v, made of several.
    """

    exponents: np.ndarray
    v: np.ndarray
    t: np.ndarray | None = None
    inputs: np.ndarray | None = None

    @property
    def depends_on_model(self) -> bool:
        """No reduction changes the drift or an impulse."""
        return bool(0 < abs(self.exponents[0]) < np.inf)


def uses_on(plant: Plant, shapes: Sequence[Shape]) -> Iterator[np.ndarray | None]:
    """Each one's energy at each sensor and then each input, over its damage; None if it does none."""
    families: dict[int, Transients] = {}  # the transients of one test differ in v alone
    for exponents, v, t, inputs in shapes:
        if t is not None and inputs is not None:
            yield families.setdefault(id(t), Transients(plant, exponents, t, inputs)).use(v)
        else:
            z = np.tensordot(v, responses(plant, exponents), 1)
            damage = energies(plant.damage, z).sum()
            yield np.r_[energies(plant.sensors, z)[:, 0], np.abs(v) ** 2] / damage if damage > 0 else None


class Mix(NamedTuple):
    """Signals one after another, each with its share of the damage and a row of ``uses``."""

    shapes: list[Shape]
    shares: np.ndarray
    uses: np.ndarray

    @property
    def exponents(self) -> np.ndarray:
        """Those of all its signals."""
        return np.hstack([np.empty(0), *(shape.exponents for shape in self.shapes)])

    def use(self, n_sensors: int) -> np.ndarray:
        """At each sensor, and then at the input that uses most, for one unit of damage."""
        total = self.shares[self.shares > 0] @ self.uses[self.shares > 0]
        return np.append(total[:n_sensors], total[n_sensors:].max())

    def through(self, plant: Plant) -> "Mix":
        """The same inputs on another plant."""
        uses, rows = self.uses.copy(), [row for row, shape in enumerate(self.shapes) if shape.depends_on_model]
        for row, use in zip(rows, uses_on(plant, [self.shapes[row] for row in rows]), strict=True):
            uses[row] = np.inf if use is None else use
        return self._replace(uses=uses)


PATIENCE = 60
"""Cuts per limit after which the bounds are taken not to meet, and a wider gap is tried."""

WIDEST = 10.0
"""The relative gap past which no upper bound is sought."""


class Bracket(NamedTuple):
    """Bounds on a plant's impact, and the signals that do the lower one."""

    lower: float
    upper: float
    mix: Mix


class CuttingPlanes:
    """One plant, and the signals found for it so far. They serve against every set of monitors."""

    def __init__(self, plant: Plant, until_damage: bool) -> None:
        self.until_damage = until_damage
        n, p = plant.b.shape
        self._impulses = np.eye(n + p, p, -n)
        self._limits = np.vstack([plant.sensors, self._impulses.T])
        self.plant = replace(plant, sensors=self._limits[:-p])  # one copy of the largest array is enough
        self._signals = len(plant.sensors) + np.arange(p)
        self._use = np.empty((0, len(self._limits)))
        self._shapes: list[Shape] = []
        self._transients: Transients | None = None
        self._add_first_signals()

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        lower_cutoff: float = 0.0,
        upper_cutoff: float = np.inf,
        tests: float = np.inf,
    ) -> Bracket:
        """As :meth:`gridsec.impact.engine.Attack.bound`, for this plant and these rows of its sensors."""
        limits = np.concatenate([np.asarray(monitors, dtype=int), self._signals])
        if not len(self._use):
            return Bracket(0.0, 0.0, Mix([], np.ones(1), np.full((1, len(self._limits)), np.inf)))
        free = np.flatnonzero(~self._use[:, limits].any(axis=1))
        if len(free):
            return self._bounds(np.inf, np.inf, free[:1], np.ones(1))

        mixer, tries, limited = Mixer(len(limits)), 0, self._limits[limits]
        while True:
            mixer.add(self._use[len(mixer) :, limits])
            mix, amounts, w = mixer.solve()
            lower = float(amounts.sum() / (amounts @ self._use[mix][:, limits]).max())
            if lower >= upper_cutoff or tolerance > WIDEST:
                return self._bounds(lower, np.inf, mix, amounts)
            # Half of the slack goes to every multiplier alike, so that none is zero and R stays invertible.
            target = max(lower_cutoff, lower * (1 + tolerance))
            w *= (lower + target) / 2 / w.sum()
            w += (target - lower) / 2 / len(w)
            try:
                # The first signals hold the drift, which no eigenvalue would reveal.
                if (tries := tries + 1) > PATIENCE * len(w) or (self._use[:, limits] @ w).min() <= 1:
                    raise riccati.InconclusiveError
                weighted = limited * np.sqrt(w)[:, None]
                # The transients of the last full test cost no eigenvalues, and mostly refute the next w too.
                if not (self._transients and self._add_transient(self._transients, weighted)):
                    if (tests := tests - 1) < 0 or time_is_up():
                        return self._bounds(lower, np.inf, mix, amounts)
                    if not self._refute(weighted):
                        return self._bounds(lower, target, mix, amounts)
                if (self._use[len(mixer) :, limits] @ w).min(initial=np.inf) > 1 + tolerance / 8:
                    raise riccati.InconclusiveError
            except (riccati.InconclusiveError, np.linalg.LinAlgError):
                mixer, tries, tolerance = Mixer(len(limits)), 0, 2 * tolerance
                self._transients = None

    def adopt(self, shapes: Sequence[Shape]) -> None:
        """Keep the signals that were found on another model of the same attack. The drift and impulses are known."""
        shapes = [shape for shape in shapes if shape.depends_on_model]
        for shape, use in zip(shapes, uses_on(self.plant, shapes), strict=True):
            self._keep(shape, use)

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        """The most that one known signal does against these rows, less any ``lost``."""
        watched = np.sort(self._use[:, list(monitors)], axis=1)[:, : max(len(monitors) - lost, 0)]
        most = np.maximum(watched.max(axis=1, initial=0), self._use[:, self._signals].max(axis=1)).min(initial=np.inf)
        return float(1 / most) if most else np.inf

    def _bounds(self, lower: float, upper: float, mix: np.ndarray, amounts: np.ndarray) -> Bracket:
        return Bracket(lower, upper, Mix([self._shapes[k] for k in mix], amounts / amounts.sum(), self._use[mix]))

    def _refute(self, limits: np.ndarray) -> bool:
        """Keep signals that do more damage than these weighted limits allow, or prove that there is none."""
        plant = self.plant
        eigenvalues = riccati.hamiltonian_eigenvalues(plant, limits)
        if eigenvalues is None:
            impulse = riccati.worst_directions(plant, limits, self._impulses.T[:, :, None])
            self._add(np.array([np.inf]), impulse)
            return True
        if not riccati.none_imaginary(plant, eigenvalues):
            try:
                exponents, z = riccati.worst_sinusoids(plant, limits, eigenvalues)
            except riccati.InconclusiveError:
                eigenvalues = riccati.pencil_eigenvalues(plant, limits)
                exponents, z = riccati.worst_sinusoids(plant, limits, eigenvalues)
            if len(exponents):
                self._add(exponents, z)
                return True
        if not self.until_damage:
            return False
        self._transients = riccati.deciding_transients(plant, limits, eigenvalues)
        return self._add_transient(self._transients, limits)

    def _add_transient(self, transients: Transients, limits: np.ndarray) -> bool:
        v = riccati.worst_transient(transients, limits)
        if v is None:
            return False
        self._keep(Shape(transients.exponents, v, transients.t, transients.inputs), transients.use(v))
        return True

    def _keep(self, shape: Shape, use: np.ndarray | None) -> None:
        """Unless it does no damage."""
        if use is not None:
            self._use = np.vstack([self._use, use])
            self._shapes.append(shape)

    def _add(self, exponents: np.ndarray, z: np.ndarray) -> None:
        """Keep the signals z e^(s τ), whose energies are all in the ratio of their amplitudes squared."""
        damage = energies(self.plant.damage, z).sum(axis=0)
        harmful = damage > 0
        self._use = np.vstack([self._use, (energies(self._limits, z[:, harmful]) / damage[harmful]).T])
        inputs = z[len(self.plant.a) :, harmful].T
        self._shapes += map(Shape, exponents[harmful, None], inputs)

    def _add_first_signals(self) -> None:
        """The drift, an impulse, and sinusoids and exponentials at the plant's own rates."""
        plant = self.plant
        ladder = np.exp(np.linspace(np.log(plant.rates.min() / 30), np.log(plant.rates.max() * 2), 10))
        exponents = 1j * np.concatenate([ladder, plant.swings])
        if self.until_damage:
            exponents = np.concatenate([exponents, ladder])
        p = len(self._signals)
        z = np.hstack([plant.drift, self._impulses, *responses(plant, exponents)])
        self._add(np.concatenate([np.zeros(plant.drift.shape[1]), np.full(p, np.inf), *[exponents] * p]), z)

"""The impact of one plant between two proven bounds, by cutting planes.

With every limit scaled to 1, Theorem 1 says that the impact is the least Σ w over the multipliers w = (γ, β) that pass
the test in :mod:`.riccati`. The loop is:

1. A linear program finds the best mix of the signals known so far. Its damage is a lower bound, and its dual is w.
2. That w, raised by the tolerance, is tested. If it passes, Σ w is an upper bound.
3. If it fails, the test yields a signal that refutes it, which joins the known ones.

Signals are kept by their inputs, so that a mix can be put through another model of the same grid.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsec.impact.simplex import Mixer
from gridsec.impact.stealthy import riccati
from gridsec.impact.stealthy.plant import Plant
from gridsec.impact.stealthy.riccati import Transients, energies, responses
from gridsec.runtime.deadline import time_is_up

PATIENCE = 60
"""Cuts per limit after which the bounds are taken not to meet, and a wider gap is tried."""

WIDEST = 10.0
"""The relative gap past which no upper bound is sought."""

CUT_SLACK = 1 / 8
"""A new signal that misses refuting w by over this share of the tolerance shows that rounding has spoilt the test."""


class Shape(NamedTuple):
    """The input of one signal that ends at time 0.

    It is v e^(s τ) for one exponent s, which is 0 for the drift and infinite for an impulse. With ``t`` it is the
    transient inputs·e^(t τ) v, made of several exponents: see :class:`~gridsec.impact.stealthy.riccati.Transients`.
    """

    exponents: np.ndarray
    v: np.ndarray
    t: np.ndarray | None = None
    inputs: np.ndarray | None = None

    @property
    def depends_on_model(self) -> bool:
        """Whether a reduction can change the response to this input. None changes the drift or an impulse."""
        return bool(0 < abs(self.exponents[0]) < np.inf)


def uses_on(plant: Plant, shapes: Sequence[Shape]) -> list[np.ndarray | None]:
    """Return each shape's energy at each sensor and then each input, over its damage, or None if it does no damage."""
    uses: list[np.ndarray | None] = [None] * len(shapes)
    families = defaultdict(list)  # the transients of one test differ in v alone, and so share their response
    for number, shape in enumerate(shapes):
        if shape.t is None:
            uses[number] = _use_of_exponential(plant, shape)
        else:
            families[id(shape.t)].append(number)
    for numbers in families.values():
        first = shapes[numbers[0]]
        assert first.t is not None and first.inputs is not None
        transients = Transients(plant, first.exponents, first.t, first.inputs)
        for number in numbers:
            uses[number] = transients.use(shapes[number].v)
    return uses


def _use_of_exponential(plant: Plant, shape: Shape) -> np.ndarray | None:
    z = np.tensordot(shape.v, responses(plant, shape.exponents), 1)
    damage = energies(plant.damage, z).sum()
    if damage > 0:
        return np.r_[energies(plant.sensors, z)[:, 0], np.abs(shape.v) ** 2] / damage
    return None


class Mix(NamedTuple):
    """Signals that run one after another, so that their energies add up."""

    shapes: list[Shape]
    shares: np.ndarray
    """Each signal's share of the damage."""
    uses: np.ndarray
    """A row for each signal: its energy at each sensor and then each input, for one unit of damage."""

    @property
    def exponents(self) -> np.ndarray:
        """The exponents of all the signals."""
        return np.hstack([np.empty(0), *(shape.exponents for shape in self.shapes)])

    def use(self, n_sensors: int) -> np.ndarray:
        """Return the mix's use of each sensor, and then of the input that spends most, for one unit of damage."""
        takes_part = self.shares > 0
        total = self.shares[takes_part] @ self.uses[takes_part]
        return np.append(total[:n_sensors], total[n_sensors:].max())

    def through(self, plant: Plant) -> "Mix":
        """Return the mix of the same inputs on another plant."""
        uses = self.uses.copy()
        rows = [row for row, shape in enumerate(self.shapes) if shape.depends_on_model]
        for row, use in zip(rows, uses_on(plant, [self.shapes[row] for row in rows]), strict=True):
            uses[row] = np.inf if use is None else use
        return self._replace(uses=uses)


class Bracket(NamedTuple):
    """Bounds on a plant's impact, and the mix of signals that does the lower one."""

    lower: float
    upper: float
    mix: Mix
    multipliers: np.ndarray | None = None
    """The γ of each monitor and then the β of each input, if they have proved the upper bound."""


class CuttingPlanes:
    """One plant, and the signals found for it so far. They serve against every set of monitors.

    The plant's ``a`` must be in real Schur form.
    """

    def __init__(self, plant: Plant, until_damage: bool) -> None:
        self.until_damage = until_damage
        n, p = plant.b.shape
        self._impulses = np.eye(n + p, p, -n)
        # Every limit is on the energy of one row over z: first those of the sensors, and then those of the inputs.
        self._limit_rows = np.vstack([plant.sensors, self._impulses.T])
        self._input_limits = len(plant.sensors) + np.arange(p)
        self.plant = replace(plant, sensors=self._limit_rows[:-p])  # one copy of the largest array is enough
        self._shapes: list[Shape] = []
        self._use = np.empty((0, len(self._limit_rows)))  # over (shape, limit)
        self._transients: Transients | None = None  # those of the last full test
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
        """Return bounds on the plant's impact against these rows of its sensors.

        The other arguments are those of :meth:`gridsec.impact.engine.Attack.bound`.
        """
        if not len(self._use):
            no_signal = Mix([], np.ones(1), np.full((1, len(self._limit_rows)), np.inf))
            return Bracket(0.0, 0.0, no_signal)
        limits = np.concatenate([np.asarray(monitors, dtype=int), self._input_limits])
        unlimited = np.flatnonzero(~self._use[:, limits].any(axis=1))
        if len(unlimited):
            return self._bracket(np.inf, np.inf, unlimited[:1], np.ones(1))
        bracket = self._close_gap(limits, tolerance, lower_cutoff, upper_cutoff, tests)
        if self._transients is not None:
            self._transients.release()
        return bracket

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        """Return the most that one known signal does against these rows of the sensors, once ``lost`` of them fail."""
        n_left = max(len(monitors) - lost, 0)
        of_alarms = np.sort(self._use[:, list(monitors)], axis=1)[:, :n_left].max(axis=1, initial=0)
        of_energy = self._use[:, self._input_limits].max(axis=1)
        least_use = np.maximum(of_alarms, of_energy).min(initial=np.inf)
        return float(1 / least_use) if least_use else np.inf

    def adopt(self, shapes: Sequence[Shape]) -> None:
        """Add signals that were found on another model of the same attack. The drift and the impulses are known."""
        shapes = [shape for shape in shapes if shape.depends_on_model]
        for shape, use in zip(shapes, uses_on(self.plant, shapes), strict=True):
            self._add_if_harmful(shape, use)

    def _close_gap(
        self, limits: np.ndarray, tolerance: float, lower_cutoff: float, upper_cutoff: float, tests: float
    ) -> Bracket:
        """Run the loop of cutting planes under the limits with these numbers."""
        rows = self._limit_rows[limits]
        mixer = Mixer(len(limits))
        n_cuts = 0
        while True:
            # 1. The best mix. Its damage is recomputed, so that it holds however well the program was solved.
            mixer.add(self._use[len(mixer) :, limits])
            chosen, amounts, w = mixer.solve()
            lower = float(amounts.sum() / (amounts @ self._use[chosen][:, limits]).max())
            if lower >= upper_cutoff or tolerance > WIDEST:
                return self._bracket(lower, np.inf, chosen, amounts)

            # 2. Multipliers that add up to the target. Half of the gap goes to all alike, so that none is zero and the
            # test's R stays invertible.
            target = max(lower_cutoff, lower * (1 + tolerance))
            w *= (lower + target) / 2 / w.sum()
            w += (target - lower) / 2 / len(w)

            # 3. A signal that refutes them, or the proof that there is none.
            n_cuts += 1
            try:
                # No known signal may refute w. The first ones hold the drift, which no eigenvalue would reveal.
                if n_cuts > PATIENCE * len(w) or (self._use[:, limits] @ w).min() <= 1:
                    raise riccati.InconclusiveError
                weighted = rows * np.sqrt(w)[:, None]
                # The transients of the last full test cost no eigenvalues, and mostly refute the next w too.
                if not (self._transients and self._refute_by_transient(self._transients, weighted)):
                    tests -= 1
                    if tests < 0 or time_is_up():
                        return self._bracket(lower, np.inf, chosen, amounts)
                    if not self._refute(weighted):
                        return self._bracket(lower, target, chosen, amounts)._replace(multipliers=w)
                new_uses = self._use[len(mixer) :, limits]
                if (new_uses @ w).min(initial=np.inf) > 1 + CUT_SLACK * tolerance:
                    raise riccati.InconclusiveError
            except (riccati.InconclusiveError, np.linalg.LinAlgError):
                # Rounding keeps the bounds from coming this close, so start over with a wider gap.
                tolerance = 2 * tolerance
                mixer = Mixer(len(limits))
                n_cuts = 0
                self._transients = None

    def _bracket(self, lower: float, upper: float, chosen: np.ndarray, amounts: np.ndarray) -> Bracket:
        shapes = [self._shapes[number] for number in chosen]
        return Bracket(lower, upper, Mix(shapes, amounts / amounts.sum(), self._use[chosen]))

    def _refute(self, limits: np.ndarray) -> bool:
        """Add signals that do more damage than these weighted limits allow. False proves that there is none."""
        plant = self.plant
        eigenvalues = riccati.hamiltonian_eigenvalues(plant, limits)
        if eigenvalues is None:
            impulse = riccati.worst_directions(plant, limits, self._impulses.T[:, :, None])
            self._add_exponentials(np.array([np.inf]), impulse)
            return True
        if not riccati.none_imaginary(plant, eigenvalues):
            try:
                exponents, z = riccati.worst_sinusoids(plant, limits, eigenvalues)
            except riccati.InconclusiveError:
                eigenvalues = riccati.pencil_eigenvalues(plant, limits)
                exponents, z = riccati.worst_sinusoids(plant, limits, eigenvalues)
            if len(exponents):
                self._add_exponentials(exponents, z)
                return True
        if not self.until_damage:
            return False
        self._transients = riccati.deciding_transients(plant, limits, eigenvalues)
        return self._refute_by_transient(self._transients, limits)

    def _refute_by_transient(self, transients: Transients, limits: np.ndarray) -> bool:
        """Add the worst of these transients if it does more damage than the weighted limits allow, and say if so."""
        v = riccati.worst_transient(transients, limits)
        if v is None:
            return False
        self._add_if_harmful(Shape(transients.exponents, v, transients.t, transients.inputs), transients.use(v))
        return True

    def _add_if_harmful(self, shape: Shape, use: np.ndarray | None) -> None:
        if use is not None:
            self._use = np.vstack([self._use, use])
            self._shapes.append(shape)

    def _add_exponentials(self, exponents: np.ndarray, z: np.ndarray) -> None:
        """Add the signals z e^(s τ) that do damage. The energies of each are in the ratio of its amplitudes squared."""
        damage = energies(self.plant.damage, z).sum(axis=0)
        harmful = damage > 0
        uses = energies(self._limit_rows, z[:, harmful]) / damage[harmful]
        self._use = np.vstack([self._use, uses.T])
        inputs = z[len(self.plant.a) :, harmful].T
        self._shapes += map(Shape, exponents[harmful, None], inputs)

    def _add_first_signals(self) -> None:
        """Add the drift, an impulse at each input, and sinusoids and growing exponentials at the plant's own rates."""
        plant = self.plant
        ladder = np.exp(np.linspace(np.log(plant.rates.min() / 30), np.log(plant.rates.max() * 2), 10))
        exponents = 1j * np.concatenate([ladder, plant.swings])
        if self.until_damage:
            exponents = np.concatenate([exponents, ladder])
        n_inputs = len(self._input_limits)
        z = np.hstack([plant.drift, self._impulses, *responses(plant, exponents)])
        of_drifts = np.zeros(plant.drift.shape[1])
        of_impulses = np.full(n_inputs, np.inf)
        self._add_exponentials(np.concatenate([of_drifts, of_impulses, np.tile(exponents, n_inputs)]), z)

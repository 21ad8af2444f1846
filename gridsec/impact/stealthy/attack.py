"""One stealthy attack scenario, bounded on models that are refined until the bounds hold in the full equations.

Let a reduced model's error be at most α n at the damage and β n at each monitor, where n² is the sum of the squares of
the signals and of what the monitors truly see, each over its limit. (This β is not Theorem 1's.) An undetected attack
keeps ∫ n² below the number k of those limits. On the reduced model it then passes no limit by more than β √k, so

    √(true impact) ≤ √(reduced impact) (1 + β √k) + α √k.

A far bus, or a monitor in a quiet corner, sees a tiny part of a response, so a model that is close overall can be wrong
there. Hence α and β are measured at those very outputs, at frequencies over the whole spectrum: see
:class:`Checkpoints`. A lower bound is made to hold by replaying its signal through the full equations.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.model import Response
from gridsec.errors import GridsecError
from gridsec.impact.engine import AttackScenario, Bounds, Signal
from gridsec.impact.stealthy.cutting_planes import Bracket, CuttingPlanes, Mix
from gridsec.impact.stealthy.plant import Plants
from gridsec.impact.stealthy.riccati import responses
from gridsec.runtime.deadline import time_is_up

SAFETY = 2.0
"""The error between the checkpoints, and on all rows, is taken to be at most this many times that which is seen."""

LOWEST_ORDER = -1
"""The model order at which a likely harmless scenario is tried first. Its error is allowed for, like any other."""

HIGH_ORDER = 2
"""From this model order on, the error that is left is mostly rounding, which no refinement removes."""

HIGHEST_ORDER = 4
"""A model that is not good enough at this order never will be."""

ALLOWED = 5.0
"""A model's error may widen the gap by so many times the tolerance, which callers set well below the user's."""

ALLOWED_AT_HIGH_ORDER = 15.0
"""The multiple of the tolerance that takes the place of :data:`ALLOWED` once refining no longer helps."""

PER_DECADE = 3
"""Checkpoints in each decade of the whole spectrum."""

MOST_AMONG_SWINGS = 20
"""Further checkpoints at the frequencies where the machines swing."""

SKETCH_ROWS = 8
"""Random mixtures of the damage's rows that stand for them all at the checkpoints."""

KEPT_TABLES = 64
"""The outputs whose true responses are kept, in one operating condition."""


class CheckTable(NamedTuple):
    """The true response of some outputs at the checkpoints."""

    rows: np.ndarray
    """The outputs, as rows over the buses' angles."""
    seen: np.ndarray
    """What each row sees of each input, over (input, exponent, row)."""


class Checkpoints:
    """The full equations of one operating condition, at a fixed set of exponents.

    A solve with the transpose gives one output's true response to every attack at once. Against such tables, the error
    of a reduced model costs no solve of its own.
    """

    def __init__(self, plants: Plants, condition: int) -> None:
        model = plants.conditions[condition]
        intact = plants.conditions.intact
        one_bus_per_island = np.unique(intact.network.island, return_index=True)[1]
        on_reduced_islands = [bus for bus in one_bus_per_island if intact.reduces(np.array([bus]), 0)]
        spectrum = intact.spectrum(np.array(on_reduced_islands))

        slow = spectrum.slowest / 8
        fast = spectrum.fastest * 4
        ladder = np.geomspace(slow, fast, int(np.clip(PER_DECADE * np.log10(fast / slow), 10, 30)))
        swings = np.linspace(spectrum.slowest, spectrum.fastest, min(spectrum.n_swings // 3, MOST_AMONG_SWINGS))
        self.exponents = 1j * np.r_[ladder, 1.03 * swings]
        self._transfers = [model.transfer(s) for s in self.exponents]
        self._tables: dict[Hashable, CheckTable] = {}

    def table(self, key: Hashable, make_rows: Callable[[], np.ndarray]) -> CheckTable:
        """Return the table that goes by this key. ``make_rows`` is called only if it is not kept."""
        if key not in self._tables:
            rows = make_rows()
            if len(self._tables) >= KEPT_TABLES:
                self._tables.clear()
            seen = np.stack([transfer.transposed(rows) for transfer in self._transfers], axis=1)
            self._tables[key] = CheckTable(rows, seen)
        return self._tables[key]

    def compare(self, response: Response, power: np.ndarray, tables: list[CheckTable]) -> tuple[np.ndarray, np.ndarray]:
        """Return what the tables' rows truly see of each column of ``power``, and the response's error in that.

        Both are arrays over (exponent, row, signal).
        """
        attacked = np.flatnonzero(power.any(axis=1))
        seen = np.concatenate([table.seen[attacked] for table in tables], axis=2)
        true = seen.transpose(1, 2, 0) @ power[attacked]
        rows = np.vstack([table.rows for table in tables]) @ response.angles
        modelled = (rows @ responses(response, self.exponents)).T
        return true, modelled - true


def _sketched(rows: sparse.csr_array) -> np.ndarray:
    """Return a few dense rows with about the same |rows z| for any one z."""
    rows = sparse.csr_array(rows)[np.flatnonzero(abs(rows).sum(axis=1))]
    if rows.shape[0] <= SKETCH_ROWS:
        return rows.toarray()
    return np.random.default_rng(0).standard_normal((SKETCH_ROWS, rows.shape[0])) @ rows / np.sqrt(SKETCH_ROWS)


class _Margin(NamedTuple):
    """How far the true impact may lie above a model's:  true ≤ rounding × (factor × √modelled + offset)²."""

    factor: float = 1.0
    """1 + β √k for a reduced model."""
    offset: float = 0.0
    """α √k for a reduced model."""
    rounding: float = 1.0
    """1 + :attr:`Response.rounding`. A measured margin needs none, as the error that it measures includes rounding."""

    def widened(self, modelled: float) -> float:
        """Return the most that the true impact can be, from an upper bound on the model's."""
        if self.factor != 1 or self.offset:
            modelled = float(np.sqrt(modelled) * self.factor + self.offset) ** 2
        return modelled * self.rounding

    def narrowed(self, true: float) -> float:
        """Return the most that the model's impact may be, if the true one is to be at most ``true``."""
        true = true / self.rounding
        if self.factor != 1 or self.offset:
            return float(max(np.sqrt(true) - self.offset, 0) / self.factor) ** 2
        return true

    def upper_bound(self, modelled: float, lower_cutoff: float) -> float:
        """Return :meth:`widened`, but leave 0 as it is, and never round a bound past the cut-off that it has met."""
        if not modelled:
            return modelled
        return lower_cutoff if modelled <= self.narrowed(lower_cutoff) else self.widened(modelled)


class StealthyAttack:
    """An :class:`~gridsec.impact.engine.Attack` whose impacts are energies.

    Parameters
    ----------
    checkpoints
        A function that returns those of an operating condition. It is called only for a reduced model.
    watchable
        The only buses that will be named as monitors, if that is known.
    """

    def __init__(
        self,
        plants: Plants,
        checkpoints: Callable[[int], Checkpoints],
        scenario: AttackScenario,
        watchable: Sequence[int] | None = None,
    ) -> None:
        self._plants = plants
        self._checkpoints = checkpoints
        self._condition = scenario.condition
        self._watchable = watchable
        self._power = plants.power(scenario)
        self._use_model(0 if watchable is None else LOWEST_ORDER)

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        lower_cutoff: float = 0.0,
        upper_cutoff: float = np.inf,
        tests: float = np.inf,
    ) -> Bounds:
        rows = self._sensor_rows(monitors)

        def bound_model(margin: _Margin) -> Bracket:
            return self._planes.bound(
                rows,
                tolerance,
                lower_cutoff=margin.narrowed(lower_cutoff),
                upper_cutoff=upper_cutoff * margin.rounding,
                tests=tests,
            )

        while self._reduced is not None and tests == np.inf and not time_is_up():
            margin = self._margin(self._reduced, monitors)
            found = bound_model(margin)
            upper = margin.upper_bound(found.upper, lower_cutoff)
            allowed = ALLOWED if self._model_order < HIGH_ORDER else ALLOWED_AT_HIGH_ORDER
            if upper <= max(lower_cutoff, found.upper * (1 + allowed * tolerance)) or time_is_up():
                return self._bounds(found, upper)
            self._use_model(self._model_order + 1)
            self._planes.adopt(found.mix.shapes)

        found = bound_model(self._rounding_margin)
        if self._reduced is not None:
            return self._bounds(found, np.inf)  # the model's error was not measured
        return self._bounds(found, self._rounding_margin.upper_bound(found.upper, lower_cutoff))

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        return self._planes.known_lower(self._sensor_rows(monitors), lost) / self._rounding_margin.rounding

    def _sensor_rows(self, monitors: Sequence[int]) -> Sequence[int]:
        return monitors if self._watchable is None else [self._watchable.index(bus) for bus in monitors]

    def _use_model(self, model_order: int) -> None:
        """Start afresh on the model of this order."""
        if model_order > HIGHEST_ORDER:
            raise GridsecError(
                "the reduced models do not settle, as the monitors or the damage see too little of an attack on this "
                "large grid; raise tolerance, or give more buses a weight",
                keywords=["tolerance", "weight"],
            )
        plants = self._plants
        self._model_order = model_order
        response = plants.response(self._power, self._condition, model_order)
        plant = plants.observed(response, self._condition, self._watchable)
        self._planes = CuttingPlanes(plant, plants.terms.until_damage)
        self._reduced = response if plants.is_reduced(response, self._power) else None
        self._rounding_margin = _Margin(rounding=1 + response.rounding)

    def _margin(self, reduced: Response, monitors: Sequence[int]) -> _Margin:
        """Measure α and β of a reduced model against these monitors, and return the margin that they call for."""
        terms = self._plants.terms
        points = self._checkpoints(self._condition)
        tables = [points.table(bus, partial(np.eye, 1, len(terms.threshold), bus)) for bus in monitors]
        tables.append(points.table("damage", lambda: _sketched(self._plants.damage_rows(self._condition))))
        true, error = points.compare(reduced, self._power * np.sqrt(terms.attack_energy), tables)
        n_points, _, n_signals = true.shape
        n_monitors = len(monitors)

        # Take the error relative to n, the size of the signals and of the monitors' true readings together.
        to_alarm = terms.gain(terms.sensor, points.exponents)[:, None] / np.sqrt(terms.threshold[list(monitors)])
        to_alarm = to_alarm[:, :, None]
        signals = np.broadcast_to(np.eye(n_signals), (n_points, n_signals, n_signals))
        limits = np.concatenate([signals, true[:, :n_monitors] * to_alarm], axis=1)
        if n_signals == 1:
            error = error / np.linalg.norm(limits, axis=1)[:, None]
        else:
            error = error @ np.linalg.inv(np.linalg.qr(limits, mode="r"))

        beta = np.linalg.norm(error[:, :n_monitors] * to_alarm, axis=2).max(initial=0)
        damage_error = np.linalg.norm(error[:, n_monitors:], axis=(1, 2))
        alpha = (damage_error * terms.gain(terms.damage, points.exponents)).max()
        root_k = np.sqrt(n_monitors + n_signals)
        return _Margin(factor=1 + SAFETY * root_k * beta, offset=SAFETY * root_k * alpha)

    def _bounds(self, found: Bracket, upper: float) -> Bounds:
        """Return the bounds with their signal, which is weakened by as much as rounding may have helped it."""
        rounding = self._rounding_margin.rounding
        use = found.mix.use(len(self._planes.plant.sensors)) * rounding
        if self._reduced is None:
            signal = Signal(use)
        else:
            replay = cache(partial(self._replay, found.mix))
            signal = Signal(use, replay, refine=partial(self._refine, self._model_order))
        return Bounds(found.lower / rounding, upper, signal)

    def _replay(self, mix: Mix) -> np.ndarray:
        """Return the use of a mix in the full equations, from a model that is exact at the mix's exponents."""
        plants = self._plants
        exponents = [s for s in mix.exponents if 0 < abs(s) < np.inf]
        if exponents:
            response = plants.response(self._power, self._condition, 0, exponents)
            mix = mix.through(plants.observed(response, self._condition, compress=False))
        return mix.use(len(plants.terms.threshold))

    def _refine(self, model_order: int) -> None:
        """Go on to the next model, unless the one of this order has been left already."""
        if model_order == self._model_order:
            self._use_model(model_order + 1)

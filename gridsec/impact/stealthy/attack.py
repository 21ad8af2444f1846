"""How far a reduced model is from the full equations, at the outputs that decide.

A far bus, or a monitor in a quiet corner, sees a tiny part of a response, so a model that is close overall can be
wrong there. A solve with the transpose gives one output's true response to every attack at once. Against such tables,
at frequencies over the whole spectrum, each model's error costs no solve of its own.

The plant of any case.

One case, on models that grow richer until the bounds hold in the full equations.

Let a reduced model's error be at most α n at the damage and β n at each monitor, where n² is the sum of the squares of
the signals and of what the monitors truly see, each over its limit. An undetected attack keeps ∫ n² below the number
k of those limits. On the reduced model it then passes no limit by more than β √k, so

    √(true impact) ≤ √(reduced impact) (1 + β √k) + α √k.
"""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.model import Model, Response, Spectrum
from gridsec.errors import GridsecError
from gridsec.impact.engine import AttackScenario, Bounds, Signal
from gridsec.impact.stealthy.cutting_planes import Bracket, CuttingPlanes, Mix
from gridsec.impact.stealthy.plant import Plant, StealthyTerms, observed
from gridsec.impact.stealthy.riccati import responses
from gridsec.runtime.deadline import time_is_up

SAFETY = 2.0
"""The error between the frequencies, and on all rows, is taken to be at most this many times that which is seen."""

SKETCH_ROWS = 8
"""Random mixtures of many rows that stand for them all."""

PER_DECADE, MOST_AMONG_SWINGS = 3, 20
"""Frequencies over the whole spectrum, and further ones where the machines swing."""

KEPT_TABLES = 64


def sketched(rows: sparse.csr_array | np.ndarray) -> np.ndarray:
    """A few dense rows with about the same |rows z| for any one z."""
    rows = sparse.csr_array(rows)[np.flatnonzero(abs(rows).sum(axis=1))]
    if rows.shape[0] <= SKETCH_ROWS:
        return rows.toarray()
    return np.random.default_rng(0).standard_normal((SKETCH_ROWS, rows.shape[0])) @ rows / np.sqrt(SKETCH_ROWS)


class CheckTable(NamedTuple):
    """Rows over the buses' angles, and what each truly sees of each input: an array (input, exponent, row)."""

    rows: np.ndarray
    seen: np.ndarray


class Checkpoints:
    """The full equations of one state of the grid, at a fixed set of exponents."""

    def __init__(self, model: Model, spectrum: Spectrum) -> None:
        slow, fast = spectrum.slowest / 8, spectrum.fastest * 4
        ladder = np.geomspace(slow, fast, int(np.clip(PER_DECADE * np.log10(fast / slow), 10, 30)))
        swings = np.linspace(spectrum.slowest, spectrum.fastest, min(spectrum.n_swings // 3, MOST_AMONG_SWINGS))
        self.exponents = 1j * np.r_[ladder, 1.03 * swings]
        self._transfers = [model.transfer(s) for s in self.exponents]
        self._tables: dict[Hashable, CheckTable] = {}

    def table(self, key: Hashable, make_rows: Callable[[], np.ndarray]) -> CheckTable:
        """That of the rows which go by this key."""
        if key not in self._tables:
            rows = make_rows()
            if len(self._tables) >= KEPT_TABLES:
                self._tables.clear()
            self._tables[key] = CheckTable(rows, np.stack([each.transposed(rows) for each in self._transfers], axis=1))
        return self._tables[key]

    def compare(self, response: Response, power: np.ndarray, tables: list[CheckTable]) -> tuple[np.ndarray, np.ndarray]:
        """What the tables' rows truly see of each column of ``power``, and the error: each (exponent, row, signal)."""
        at = np.flatnonzero(power.any(axis=1))
        true = np.concatenate([table.seen[at] for table in tables], axis=2).transpose(1, 2, 0) @ power[at]
        rows = np.vstack([table.rows for table in tables]) @ response.angles
        return true, (rows @ responses(response, self.exponents)).T - true


ROUGHEST = -1
"""The richness at which a case that is likely harmless is tried first. Its error is allowed for, like any other."""


class Plants:
    """Makes plants, and keeps what cases share."""

    def __init__(self, conditions: OperatingConditions, exposure: np.ndarray, terms: StealthyTerms) -> None:
        self.conditions, self.exposure, self.terms = copy(conditions), exposure, terms
        self.damage_rows = lru_cache(128)(
            lambda condition: terms.damage.rows(self.conditions[condition].network, terms.weight)
        )
        self.checkpoints = lru_cache(max(2, 3_000 // len(exposure)))(self._checkpoints)

    def _checkpoints(self, condition: int) -> Checkpoints:
        intact = self.conditions.intact
        firsts = np.unique(intact.network.island, return_index=True)[1]
        reduced = [bus for bus in firsts if intact.reduces(np.array([bus]), 0)]
        return Checkpoints(self.conditions[condition], intact.spectrum(np.array(reduced)))

    def power(self, scenario: AttackScenario) -> np.ndarray:
        """The gain with which each of the case's signals enters at each of the model's inputs."""
        attacked, independent = [bus for bus in scenario.attacked if self.exposure[bus]], self.terms.independent
        power = np.zeros((self.conditions.intact.n_inputs, len(attacked) if independent else 1))
        power[attacked, range(len(attacked)) if independent else 0] = self.exposure[attacked]
        return power

    def plant(self, scenario: AttackScenario, model_order: int | None = 0) -> Plant:
        """The plant, with ``a`` in real Schur form. A richness of None gives the exact model, and no Schur form."""
        response = self.response(self.power(scenario), scenario.condition, model_order)
        return observed(response, self.damage_rows(scenario.condition), self.terms)

    def response(
        self, power: np.ndarray, condition: int, model_order: int | None, exact_at: Sequence[complex] = ()
    ) -> Response:
        """That to signals with an energy of 1, which enter with these gains."""
        return self.conditions[condition].response(power * np.sqrt(self.terms.attack_energy), model_order, exact_at)

    def is_reduced(self, response: Response, power: np.ndarray) -> bool:
        """Whether it has fewer states than the exact model."""
        return len(response.a) < self.conditions.intact.n_states(np.flatnonzero(power.any(axis=1)))


LAST_RICHNESS = 4
"""A model that is not good enough by then never will be."""

ALLOWED = 5.0
"""A model's error may widen the gap by so many times the tolerance, which callers set well below the user's."""

RICH, ALLOWED_IF_RICH = 2, 15.0
"""From this richness on, the error that is left is mostly rounding, which no richer model removes. It may be more."""


class _Margin(NamedTuple):
    """1 + β √k and α √k."""

    factor: float = 1.0
    offset: float = 0.0

    def widened(self, reduced: float) -> float:
        return float(np.sqrt(reduced) * self.factor + self.offset) ** 2

    def narrowed(self, true: float) -> float:
        return float(max(np.sqrt(true) - self.offset, 0) / self.factor) ** 2


class StealthyAttack:
    """An :class:`~gridsec.impact.engine.Attack`."""

    def __init__(self, plants: Plants, scenario: AttackScenario, watchable: Sequence[int] | None = None) -> None:
        self._plants, self._scenario, self._watchable = plants, scenario, watchable
        self._power = plants.power(scenario)
        self._take(0 if watchable is None else ROUGHEST)

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        lower_cutoff: float = 0.0,
        upper_cutoff: float = np.inf,
        tests: float = np.inf,
    ) -> Bounds:
        rows = self._rows(monitors)
        while self._reduced is not None and tests == np.inf and not time_is_up():
            margin = self._margin(self._reduced, monitors)
            found = self._planes.bound(
                rows, tolerance, lower_cutoff=margin.narrowed(lower_cutoff), upper_cutoff=upper_cutoff
            )
            upper = found.upper and (
                lower_cutoff if found.upper <= margin.narrowed(lower_cutoff) else margin.widened(found.upper)
            )
            allowed = ALLOWED if self._richness < RICH else ALLOWED_IF_RICH
            if upper <= max(lower_cutoff, found.upper * (1 + allowed * tolerance)) or time_is_up():
                return self._bounds(found, upper)
            self._take(self._richness + 1)
            self._planes.adopt(found.mix.shapes)
        slack = self._slack
        found = self._planes.bound(
            rows, tolerance, lower_cutoff=lower_cutoff / slack, upper_cutoff=upper_cutoff * slack, tests=tests
        )
        upper = found.upper and (lower_cutoff if found.upper <= lower_cutoff / slack else found.upper * slack)
        return self._bounds(found, upper if self._reduced is None else np.inf)

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        return self._planes.known_lower(self._rows(monitors), lost) / self._slack

    def _rows(self, monitors: Sequence[int]) -> Sequence[int]:
        return monitors if self._watchable is None else [self._watchable.index(bus) for bus in monitors]

    def _take(self, model_order: int) -> None:
        """Start afresh on the model of this richness."""
        if model_order > LAST_RICHNESS:
            raise GridsecError(
                "the reduced models do not settle, as the monitors or the damage see too little of an attack on this "
                "large grid; raise tolerance, or give more buses a weight"
            )
        plants, condition, self._richness = self._plants, self._scenario.condition, model_order
        response = plants.response(self._power, condition, model_order)
        plant = observed(response, plants.damage_rows(condition), plants.terms, self._watchable)
        self._planes = CuttingPlanes(plant, plants.terms.until_damage)
        self._reduced = response if plants.is_reduced(response, self._power) else None
        self._slack = 1 + response.rounding

    def _margin(self, reduced: Response, monitors: Sequence[int]) -> _Margin:
        plants, terms, condition = self._plants, self._plants.terms, self._scenario.condition
        points, n_buses = plants.checkpoints(condition), len(terms.threshold)
        tables = [points.table(bus, partial(np.eye, 1, n_buses, bus)) for bus in monitors]
        tables.append(points.table("damage", lambda: sketched(plants.damage_rows(condition))))
        true, error = points.compare(reduced, self._power * np.sqrt(terms.attack_energy), tables)
        m, p = len(monitors), true.shape[2]
        to_alarm = (terms.gain(terms.sensor, points.exponents)[:, None] / np.sqrt(terms.threshold[list(monitors)]))[
            :, :, None
        ]
        limits = np.concatenate([np.broadcast_to(np.eye(p), (len(true), p, p)), true[:, :m] * to_alarm], axis=1)
        error = (
            error / np.linalg.norm(limits, axis=1)[:, None]
            if p == 1
            else error @ np.linalg.inv(np.linalg.qr(limits, mode="r"))
        )
        beta = np.linalg.norm(error[:, :m] * to_alarm, axis=2).max(initial=0)
        alpha = (np.linalg.norm(error[:, m:], axis=(1, 2)) * terms.gain(terms.damage, points.exponents)).max()
        return _Margin(1 + SAFETY * np.sqrt(m + p) * beta, SAFETY * np.sqrt(m + p) * alpha)

    def _bounds(self, found: Bracket, upper: float) -> Bounds:
        signal = Signal(found.mix.use(len(self._planes.plant.sensors)) * self._slack)
        if self._reduced is not None:
            signal = Signal(
                signal.use, cache(partial(self._replay, found.mix)), partial(self._distrust, self._richness)
            )
        return Bounds(found.lower / self._slack, upper, signal)

    def _replay(self, mix: Mix) -> np.ndarray:
        plants, condition = self._plants, self._scenario.condition
        if exponents := [s for s in mix.exponents if 0 < abs(s) < np.inf]:
            response = plants.response(self._power, condition, 0, exponents)
            mix = mix.through(observed(response, plants.damage_rows(condition), plants.terms, compress=False))
        return mix.use(len(plants.terms.threshold))

    def _distrust(self, model_order: int) -> None:
        if model_order == self._richness:
            self._take(model_order + 1)

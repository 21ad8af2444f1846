"""One case, on models that grow richer until the bounds hold in the full equations.

Let a reduced model's error be at most α n at the damage and β n at each monitor, where n² is the sum of the squares of
the signals and of what the monitors truly see, each over its limit. An undetected attack keeps ∫ n² below the number
k of those limits. On the reduced model it then passes no limit by more than β √k, so

    √(true impact) ≤ √(reduced impact) (1 + β √k) + α √k.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gridsec.dynamics.first_order import Response
from gridsec.errors import GridsecError
from gridsec.impact.cases import Case
from gridsec.impact.energy.bounds import Bracket, CuttingPlanes
from gridsec.impact.energy.checkpoints import SAFETY, sketched
from gridsec.impact.energy.mix import Mix
from gridsec.impact.energy.plant import observed
from gridsec.impact.energy.plants import ROUGHEST, Plants
from gridsec.impact.engine import Bounds, Signal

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


class EnergyAttack:
    """An :class:`~gridsec.impact.engine.Attack`."""

    def __init__(self, plants: Plants, case: Case, watchable: Sequence[int] | None = None) -> None:
        self._plants, self._case, self._watchable = plants, case, watchable
        self._power = plants.power(case)
        self._take(0 if watchable is None else ROUGHEST)

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        enough: float = 0.0,
        too_much: float = np.inf,
        tests: float = np.inf,
    ) -> Bounds:
        rows = self._rows(monitors)
        while self._reduced is not None and tests == np.inf and not self._plants.stop():
            margin = self._margin(self._reduced, monitors)
            found = self._planes.bound(rows, tolerance, enough=margin.narrowed(enough), too_much=too_much)
            upper = found.upper and (enough if found.upper <= margin.narrowed(enough) else margin.widened(found.upper))
            allowed = ALLOWED if self._richness < RICH else ALLOWED_IF_RICH
            if upper <= max(enough, found.upper * (1 + allowed * tolerance)) or self._plants.stop():
                return self._bounds(found, upper)
            self._take(self._richness + 1)
            self._planes.adopt(found.mix.shapes)
        slack = self._slack
        found = self._planes.bound(rows, tolerance, enough=enough / slack, too_much=too_much * slack, tests=tests)
        upper = found.upper and (enough if found.upper <= enough / slack else found.upper * slack)
        return self._bounds(found, upper if self._reduced is None else np.inf)

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        return self._planes.known_lower(self._rows(monitors), lost) / self._slack

    def _rows(self, monitors: Sequence[int]) -> Sequence[int]:
        return monitors if self._watchable is None else [self._watchable.index(bus) for bus in monitors]

    def _take(self, richness: int) -> None:
        """Start afresh on the model of this richness."""
        if richness > LAST_RICHNESS:
            raise GridsecError(
                "the reduced models do not settle, as the monitors or the damage see too little of an attack on this "
                "large grid; raise tolerance, or give more buses a weight"
            )
        plants, state, self._richness = self._plants, self._case.state, richness
        response = plants.response(self._power, state, richness)
        plant = observed(response, plants.damage_rows(state), plants.terms, self._watchable)
        self._planes = CuttingPlanes(plant, plants.terms.until_damage, lambda: plants.stop())
        self._reduced = response if plants.is_reduced(response, self._power) else None
        self._slack = 1 + response.rounding

    def _margin(self, reduced: Response, monitors: Sequence[int]) -> _Margin:
        plants, terms, state = self._plants, self._plants.terms, self._case.state
        points, n_buses = plants.checkpoints(state), len(terms.threshold)
        tables = [points.table(bus, partial(np.eye, 1, n_buses, bus)) for bus in monitors]
        tables.append(points.table("damage", lambda: sketched(plants.damage_rows(state))))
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
        plants, state = self._plants, self._case.state
        if exponents := [s for s in mix.exponents if 0 < abs(s) < np.inf]:
            response = plants.response(self._power, state, 0, exponents)
            mix = mix.through(observed(response, plants.damage_rows(state), plants.terms, compress=False))
        return mix.use(len(plants.terms.threshold))

    def _distrust(self, richness: int) -> None:
        if richness == self._richness:
            self._take(richness + 1)

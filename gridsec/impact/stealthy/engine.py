"""A quick guess at which attack sets are the worst, from a few exponential signals, and the best of those signals.

The paper's question as an :class:`~gridsec.impact.engine.Engine`.

:mod:`.sdp` is Theorem 1 as published. :mod:`.bounds` brackets the same number much faster.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from gridsec.dynamics.channels import CANCELLED, Output
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.impact.engine import AttackScenario, AttackScenarios, Signal, islands_of
from gridsec.impact.stealthy.attack import Plants, StealthyAttack
from gridsec.impact.stealthy.plant import StealthyTerms
from gridsec.impact.stealthy.screening import Screen
from gridsec.runtime.deadline import time_is_up
from gridsec.runtime.workers import Mapper

SKETCH_ROWS = 40
"""Random mixtures of the damage's outputs that stand for them all. One solve gives one's response to every bus."""

MOST_SWINGS = 48
"""Frequencies among the machines' modes. They lie about as far apart as those modes are wide."""

HEARD_AT_ONCE = 200
"""On a grid of up to so many buses, one solve serves them all as monitors."""

BLOCK = 4096
"""Attack sets scored at a time, to bound the memory."""

KEPT_SETS, KEPT_BYTES = 500_000, 100e6
"""The damage of up to so many attack sets is kept, and so much of what monitors hear."""


class Ranking:
    """That of one state of the grid."""

    def __init__(self, plants: Plants, condition: int) -> None:
        self._plants, terms, model = plants, plants.terms, plants.conditions[condition]
        slowest, fastest, n_swings, decay = plants.conditions.intact.spectrum(np.flatnonzero(plants.exposure))
        rates = np.geomspace(slowest / 2, fastest, 7)
        # Many machines have many sharp modes, which crowd towards the fastest.
        count = int(min(MOST_SWINGS, n_swings / 3, 0.7 * fastest / decay if decay > 0 else np.inf))
        swings = np.linspace(0.25, 0.95, count) * fastest
        exponents = 1j * np.r_[rates, swings]
        if terms.until_damage:
            exponents = np.r_[exponents, rates[::3], rates[1::2] * (0.4 + 1j), swings[::4] * (0.08 + 1j)]
        self._transfers = {s: model.transfer(s) for s in exponents if not time_is_up()}
        self._model = model
        self._rows = rows = plants.damage_rows(condition)
        mixture = np.random.default_rng(0).standard_normal((rows.shape[0], SKETCH_ROWS)) / np.sqrt(SKETCH_ROWS)
        sketched = rows if rows.shape[0] <= SKETCH_ROWS else mixture.T @ rows
        self._sketch = self._responses(sketched, terms.damage, np.complex64)  # the largest array, and only a guess
        self._island, counts = model.network.island, terms.damage.sees_drift and terms.sensor.sees_drift
        self._drift_weight = np.bincount(self._island, np.nan_to_num(terms.weight)) * model.drifts * counts
        self._kept_damage = lru_cache(2)(lambda scenarios: self._damage(scenarios.sets))
        self._heard: dict[int, np.ndarray] = {}

    def _responses(self, rows: sparse.sparray | np.ndarray, output: Output, kind: type = complex) -> np.ndarray:
        """What each row sees of an attack at each bus: an array (bus, exponent, row)."""
        terms, gain = self._plants.terms, self._plants.exposure * np.sqrt(self._plants.terms.attack_energy)
        result = np.zeros((len(gain), len(self._transfers), rows.shape[0]), dtype=kind)
        for k, (s, transfer) in enumerate(self._transfers.items()):
            if time_is_up():
                break
            result[:, k] = transfer.transposed(rows)[: len(gain)] * (gain * terms.gain(output, s))[:, None]
        return result

    def _hear(self, monitors: Sequence[int]) -> None:
        """Keep what these monitors hear of each bus, over their alarms. On a small grid, do so for all at once."""
        threshold = self._plants.terms.threshold
        if new := [bus for bus in monitors if bus not in self._heard]:
            new = list(range(len(threshold))) if len(threshold) <= HEARD_AT_ONCE else new
            if 16 * len(self._heard) * len(threshold) * len(self._transfers) > KEPT_BYTES:
                self._heard = {bus: table for bus, table in self._heard.items() if bus in monitors}
            rows = (np.array(new)[:, None] == np.arange(len(threshold))) / np.sqrt(threshold)
            tables = self._responses(rows, self._plants.terms.sensor)
            self._heard |= {bus: tables[:, :, column].copy() for column, bus in enumerate(new)}

    def _damage(self, sets: np.ndarray) -> np.ndarray:
        """About that of each set and exponent, with all of the attacker's energy."""
        parts = (self._sketch[sets[start : start + 256]] for start in range(0, len(sets), 256))
        blocks = (part.sum(axis=1, dtype=complex).view(float) for part in parts)
        return np.vstack([np.einsum("ijk,ijk->ij", block, block) for block in blocks])

    def _floors(self, sets: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """What each set does by a drift alone; 0 where that does not count, or is more than one island's."""
        island, threshold = self._island, self._plants.terms.threshold
        floors, watched = np.zeros(len(self._drift_weight)), np.array(monitors, dtype=int)
        for number in np.unique(island[watched]):
            keenest = np.sort(threshold[watched[island[watched] == number]])[lost:]
            floors[number] = self._drift_weight[number] * keenest[0] if len(keenest) else 0
        return floors[island[sets[:, 0]]] * (island[sets] == island[sets[:, :1]]).all(axis=1)

    def _impacts(self, damage: np.ndarray, sets: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """That of each set and exponent, with a drift that takes up what the exponential leaves of the alarms."""
        heard = self._loudest(sets, monitors, lost)
        return damage / np.maximum(heard, 1) + self._floors(sets, monitors, lost)[:, None] * np.maximum(1 - heard, 0)

    def _loudest(self, sets: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """The share of the nearest alarm that each set and exponent then takes."""
        self._hear(monitors)
        loudest = np.zeros((lost + 1, len(sets), len(self._transfers)))
        for bus in monitors:
            heard = sum(self._heard[bus][members] for members in sets.T)
            heard = np.real(heard) ** 2 + np.imag(heard) ** 2
            for place in loudest[:-1]:
                place[:], heard = np.maximum(place, heard), np.minimum(place, heard)
            np.maximum(loudest[-1], heard, out=loudest[-1])
        return loudest[-1]

    def scores(self, scenarios: AttackScenarios, monitors: Sequence[int], lost: int) -> np.ndarray:
        """For each attack set, about a lower bound on its impact. It only orders the work."""
        sets, result = scenarios.sets, np.zeros(len(scenarios.sets))
        for block in (slice(start, start + BLOCK) for start in range(0, len(sets), BLOCK)):
            if time_is_up():
                break
            damage = self._kept_damage(scenarios)[block] if len(sets) <= KEPT_SETS else self._damage(sets[block])
            result[block] = self._impacts(damage, sets[block], monitors, lost).max(axis=1, initial=0)
        return result

    def signal(self, attacked: tuple[int, ...], monitors: Sequence[int], lost: int) -> Signal | None:
        """The one behind a set's score, as it is in the full equations. None if it does no damage."""
        plants, terms, sets = self._plants, self._plants.terms, np.array([attacked])
        if time_is_up():
            return None
        point = int(self._impacts(self._damage(sets), sets, monitors, lost).argmax())
        s, transfer = list(self._transfers.items())[point]
        power = np.zeros((plants.conditions.intact.n_inputs, 1))
        power[sets[0], 0] = plants.exposure[sets[0]] * np.sqrt(terms.attack_energy)
        angles = transfer.respond(power)[: len(terms.threshold), 0]
        noise = 10 * CANCELLED * np.linalg.norm(abs(self._rows) @ np.abs(angles))
        if (damage := (np.linalg.norm(self._rows @ angles) - noise) * terms.gain(terms.damage, s)) <= 0:
            return None
        use = np.append(np.abs(angles * terms.gain(terms.sensor, s)) ** 2 / terms.threshold, 1)
        left = 1 - self._loudest(sets, monitors, lost)[0, point]
        number, drifted = self._island[attacked[0]], self._floors(sets, monitors, lost)[0] * max(left, 0)
        if drifted := drifted and drifted * self._model.moves_drift(power[:, 0], number):
            use[:-1] += drifted / self._drift_weight[number] * (self._island == number) / terms.threshold
        return Signal(use / (damage**2 + drifted))


SETS_IN_TASK = 256


class StealthyEngine(Plants):
    """Its impacts are energies."""

    def __init__(self, conditions: OperatingConditions, exposure: np.ndarray, terms: StealthyTerms) -> None:
        super().__init__(conditions, exposure, terms)
        network = conditions.intact.network
        weighted = np.bincount(network.island, np.nan_to_num(terms.weight)) > 0
        needs_monitor = weighted & conditions.intact.drifts & terms.damage.sees_drift
        self.n_conditions, self.islands = (
            len(conditions),
            islands_of(network.island, exposure, needs_monitor, is_blind=not terms.sensor.sees_drift),
        )
        self._ranking = lru_cache(max(1, 10_000 // network.n_buses))(lambda condition: Ranking(self, condition))
        self.screening = lru_cache(max(1, 1_000 // network.n_buses))(
            lambda condition, buses: Screen(self, condition, np.array(buses))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return StealthyEngine, (self.conditions, self.exposure, self.terms)

    def attack(self, scenario: AttackScenario, watchable: Sequence[int] | None = None) -> StealthyAttack:
        return StealthyAttack(self, scenario, watchable)

    def is_endless(self, scenario: AttackScenario, bus: int) -> bool:
        """It is, if a signal moves that island's drift. Theorem 1 then has no solution, whatever else it enters."""
        model = self.conditions[scenario.condition]
        return any(model.moves_drift(power, model.network.island[bus]) for power in self.power(scenario).T)

    def scores(self, scenarios: AttackScenarios, condition: int, monitors: Sequence[int], lost: int) -> np.ndarray:
        return self._ranking(condition).scores(scenarios, monitors, lost)

    def quick_signal(self, scenario: AttackScenario, monitors: Sequence[int], lost: int) -> Signal | None:
        return self._ranking(scenario.condition).signal(scenario.attacked, monitors, lost)

    def screen(
        self,
        scenarios: AttackScenarios,
        monitors: tuple[int, ...],
        lost: int,
        workers: Mapper,
        level: float = 0.0,
    ) -> np.ndarray:
        blocks = np.array_split(scenarios.sets, -(-len(scenarios.sets) // SETS_IN_TASK))
        buses = tuple(scenarios.buses.tolist())
        tasks = [
            (condition, buses, sets, monitors, lost, level)
            for condition in range(scenarios.n_conditions)
            for sets in blocks
        ]
        found = np.concatenate([np.empty(0), *workers.map(_screen, tasks, time_is_up)])
        return np.pad(found, (0, len(scenarios) - len(found)), constant_values=np.inf)


def _screen(engine: StealthyEngine, task: tuple[Any, ...]) -> np.ndarray:
    condition, buses, *asked = task
    return engine.screening(condition, buses).bounds(*asked)

"""A quick guess at which attack sets are the worst, from a few exponential signals, and the best of those signals."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from gridsec.dynamics.outputs import CANCELLED, Output
from gridsec.impact.cases import Cases
from gridsec.impact.energy.plants import Plants
from gridsec.impact.engine import Signal

SKETCH_ROWS = 40
"""Random mixtures of the damage's outputs that stand for them all. One solve gives one's response to every bus."""

MOST_SWINGS = 48
"""Frequencies among the machines' modes. They lie about as far apart as those modes are wide."""

BLOCK = 4096
"""Attack sets scored at a time, to bound the memory."""

KEPT_SETS, KEPT_BYTES = 500_000, 100e6
"""The damage of up to so many attack sets is kept, and so much of what monitors hear."""


class Ranking:
    """That of one state of the grid."""

    def __init__(self, plants: Plants, state: int) -> None:
        self._plants, terms, model = plants, plants.terms, plants.states[state]
        slowest, fastest, n_swings, decay = plants.states.intact.spectrum(np.flatnonzero(plants.exposure))
        rates = np.geomspace(slowest / 2, fastest, 7)
        # Many machines have many sharp modes, which crowd towards the fastest.
        count = int(min(MOST_SWINGS, n_swings / 3, 0.7 * fastest / decay if decay > 0 else np.inf))
        swings = np.linspace(0.25, 0.95, count) * fastest
        exponents = 1j * np.r_[rates, swings]
        if terms.until_damage:
            exponents = np.r_[exponents, rates[::3], rates[1::2] * (0.4 + 1j), swings[::4] * (0.08 + 1j)]
        self._transfers = {s: model.transfer(s) for s in exponents if not plants.stop()}
        self._rows = rows = plants.damage_rows(state)
        mixture = np.random.default_rng(0).standard_normal((rows.shape[0], SKETCH_ROWS)) / np.sqrt(SKETCH_ROWS)
        self._sketch = self._responses(rows if rows.shape[0] <= SKETCH_ROWS else mixture.T @ rows, terms.damage)
        self._kept_damage = lru_cache(2)(lambda cases: self._damage(cases.sets))
        self._heard = lru_cache(max(8, int(KEPT_BYTES / (8 * len(plants.exposure) * len(exponents)))))(self._new_heard)

    def _responses(self, rows: sparse.sparray | np.ndarray, output: Output) -> np.ndarray:
        """What each row sees of an attack at each bus: an array (bus, exponent, row)."""
        terms, gain = self._plants.terms, self._plants.exposure * np.sqrt(self._plants.terms.attack_energy)
        result = np.zeros((len(gain), len(self._transfers), rows.shape[0]), dtype=complex)
        for k, (s, transfer) in enumerate(self._transfers.items()):
            if self._plants.stop():
                break
            result[:, k] = transfer.transposed(rows)[: len(gain)] * (gain * terms.gain(output, s))[:, None]
        return result

    def _new_heard(self, bus: int) -> np.ndarray:
        terms = self._plants.terms
        return self._responses(np.eye(1, len(terms.threshold), bus) / np.sqrt(terms.threshold), terms.sensor)[:, :, 0]

    def _damage(self, sets: np.ndarray) -> np.ndarray:
        """About that of each set and exponent, with all of the attacker's energy."""
        blocks = (self._sketch[sets[start : start + 256]].sum(axis=1).view(float) for start in range(0, len(sets), 256))
        return np.vstack([np.einsum("ijk,ijk->ij", block, block) for block in blocks])

    def _use(self, sets: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """The share of the nearest limit that each set and exponent then takes."""
        loudest = np.ones((lost + 1, len(sets), len(self._transfers)))
        for bus in monitors:
            heard = sum(self._heard(bus)[members] for members in sets.T)
            heard = np.real(heard) ** 2 + np.imag(heard) ** 2
            for place in loudest[:-1]:
                place[:], heard = np.maximum(place, heard), np.minimum(place, heard)
            np.maximum(loudest[-1], heard, out=loudest[-1])
        return loudest[-1]

    def scores(self, cases: Cases, monitors: Sequence[int], lost: int, stop: Callable[[], bool]) -> np.ndarray:
        """For each attack set, about a lower bound on its impact. It only orders the work."""
        sets, result = cases.sets, np.zeros(len(cases.sets))
        for block in (slice(start, start + BLOCK) for start in range(0, len(sets), BLOCK)):
            if stop():
                break
            damage = self._kept_damage(cases)[block] if len(sets) <= KEPT_SETS else self._damage(sets[block])
            result[block] = (damage / self._use(sets[block], monitors, lost)).max(axis=1, initial=0)
        return result

    def signal(self, attacked: tuple[int, ...], monitors: Sequence[int], lost: int) -> Signal | None:
        """The exponential behind a set's score, as it is in the full equations. None if it does no damage."""
        plants, terms, sets = self._plants, self._plants.terms, np.array([attacked])
        if plants.stop():
            return None
        s, transfer = list(self._transfers.items())[(self._damage(sets) / self._use(sets, monitors, lost)).argmax()]
        power = np.zeros((plants.states.intact.n_inputs, 1))
        power[sets[0], 0] = plants.exposure[sets[0]] * np.sqrt(terms.attack_energy)
        angles = transfer.respond(power)[: len(terms.threshold), 0]
        noise = 10 * CANCELLED * np.linalg.norm(abs(self._rows) @ np.abs(angles))
        if (damage := (np.linalg.norm(self._rows @ angles) - noise) * terms.gain(terms.damage, s)) <= 0:
            return None
        return Signal(np.append(np.abs(angles * terms.gain(terms.sensor, s)) ** 2 / terms.threshold, 1) / damage**2)

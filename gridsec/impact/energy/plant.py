"""The linear system that one attack set drives, with the rows that the damage and the monitors see."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from gridsec.dynamics.network import Network
from gridsec.dynamics.swing.island import Island, Model
from gridsec.dynamics.swing.reduction import Reducer

METER_TIME_CONSTANT = 0.05
"""Seconds. A frequency meter reads s / (0.05 s + 1) applied to the angle."""

MAX_EXACT_STATES = 64
"""An island with more states is reduced, as a reduced model has about 45."""

MAX_CONFIRMING_STATES = 150
"""Up to here, any richer model than the first is the exact one."""


@dataclass(frozen=True, eq=False)
class Game:
    """What the attacker and the operator play for. The arrays run over the grid's buses; hidden ones weigh nothing."""

    network: Network
    outages: tuple[tuple[np.ndarray, np.ndarray], ...]
    """For each outage, the arguments of :meth:`Network.without`."""
    attack_energy: float
    exposure: np.ndarray
    threshold: np.ndarray
    weight: np.ndarray
    flow_weight: np.ndarray
    """The weights again, with NaN at hidden nodes. A flow weighs the mean of its ends."""
    independent: bool
    until_damage: bool
    damage: str
    sensor: str
    frequency_unit: float
    """The frequency of an angle that grows by 1 each second."""

    @property
    def is_blind(self) -> bool:
        """Whether the damage counts a drift that no monitor can see."""
        return self.damage == "angle" and self.sensor != "angle"

    @cached_property
    def drift_damage(self) -> np.ndarray:
        """For each island, the damage per second while all its angles are at 1."""
        return np.bincount(self.network.island[: self.network.n_buses], self.weight) * (self.damage == "angle")

    def flow_rows(self, network: Network) -> sparse.csr_array:
        """From the buses' angles to the flows, each times the root of its weight."""
        pairs, flows = network.flows
        ends = self.flow_weight[pairs]
        known = ~np.isnan(ends)
        weight = np.where(known.any(axis=1), np.nansum(ends, axis=1) / np.maximum(known.sum(axis=1), 1), 1.0)
        return sparse.csr_array(flows * np.sqrt(weight)[:, None])

    def damage_rows(self, network: Network) -> sparse.csr_array:
        """From the buses' angles to the outputs that make up the damage, before any meter's filter."""
        return self.flow_rows(network) if self.damage == "flow" else sparse.diags_array(np.sqrt(self.weight)).tocsr()

    def filter_gain(self, output: str, s: complex) -> float:
        """The gain of an output's filter for a signal e^(s t); at its largest where s is infinite."""
        return self.frequency_unit / abs(METER_TIME_CONSTANT + 1 / s) if output == "frequency" else 1.0


class Case(NamedTuple):
    """One move of the attacker: the attacked buses, on the intact grid (None) or during an outage."""

    attacked: tuple[int, ...]
    outage: int | None = None


@dataclass(frozen=True, eq=False)
class Plant:
    """``x' = a x + b u``, and rows that act on ``z = (x, u)``.

    The damage is ``∫ |damage z|² dt``. Each signal may spend an energy of 1, and each row of ``sensors`` may see 1.
    """

    a: np.ndarray
    b: np.ndarray
    damage: np.ndarray
    sensors: np.ndarray
    drift: np.ndarray
    """Columns z at which the system can be brought to rest for next to no energy."""

    @cached_property
    def swings(self) -> np.ndarray:
        """The frequencies of the oscillating poles, read off the Schur form."""
        squares = -np.diag(self.a, 1) * np.diag(self.a, -1)
        return np.sqrt(squares[squares > 0])

    @cached_property
    def rates(self) -> np.ndarray:
        """Those frequencies and the poles' rates of decay; a rate of 1 if there is only a drift."""
        rates = np.abs(np.concatenate([np.diag(self.a), self.swings]))
        return rates[rates > 0] if rates.any() else np.ones(1)

    def watching(self, monitors: np.ndarray | list[int]) -> "Plant":
        """The plant with these rows of ``sensors`` alone."""
        return replace(self, sensors=self.sensors[monitors])


class Plants:
    """Makes the plant of any case of a game, and keeps the factorisations that cases share."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.network = lru_cache(maxsize=128)(self._network)
        # Room for every outage of a small grid, but not for many copies of a large one's factors.
        self._reducer = lru_cache(maxsize=max(4, 30_000 // len(game.network.at_bus)))(self._new_reducer)
        self._intact_reducer = lru_cache(maxsize=None)(self._new_reducer)

    def __reduce__(self) -> tuple[type["Plants"], tuple[Game]]:
        """A copy, or a worker, gets the game alone."""
        return Plants, (self.game,)

    def _network(self, outage: int | None) -> Network:
        return self.game.network if outage is None else self.game.network.without(*self.game.outages[outage])

    def _new_reducer(self, outage: int | None, number: int) -> Reducer:
        return Reducer(Island(self.network(outage), number))

    def reducer(self, outage: int | None, number: int) -> Reducer:
        """The reducer of an island, which also holds the island itself."""
        return (self._intact_reducer if outage is None else self._reducer)(outage, number)

    def islands(self, buses: np.ndarray) -> list[Island]:
        """The islands of the intact grid that these buses are on."""
        return [self.island(None, number) for number in np.unique(self.game.network.island[buses]).tolist()]

    def n_states(self, buses: np.ndarray) -> int:
        """The states of the exact model of the islands that these buses are on."""
        return sum(island.n_states for island in self.islands(buses))

    def reduces(self, buses: np.ndarray, richness: int) -> bool:
        """Whether an attack at one of these buses gets a reduced model."""
        return any(_is_reduced(island, richness) for island in self.islands(buses))

    def island(self, outage: int | None, number: int) -> Island:
        """An island of the grid during an outage."""
        return self.reducer(outage, number).island

    def plant(self, case: Case, richness: int | None = 0) -> Plant:
        """The plant, with ``a`` in real Schur form. A richness of None gives the exact model, and no Schur form."""
        game = self.game
        attacked = [bus for bus in case.attacked if game.exposure[bus]] or list(case.attacked[:1])
        power = np.zeros((len(game.network.at_bus), len(attacked) if game.independent else 1))
        power[attacked, range(len(attacked)) if game.independent else 0] = game.exposure[attacked]
        return self.driven(attacked, power, case.outage, richness)

    def driven(self, at: list[int], gains: np.ndarray, outage: int | None, richness: int | None) -> Plant:
        """The plant whose signals enter the network's unknowns ``at`` with these gains."""
        network, power = self.network(outage), gains * np.sqrt(self.game.attack_energy)
        parts = []
        for number in sorted(set(network.island[at].tolist())):
            reducer = self.reducer(outage, number)
            island = reducer.island
            force, at_once = island.inject(power[island.unknowns])
            if richness is None:
                model = island.full_model().with_drift_first()
            elif _is_reduced(island, richness) and force.any():
                model = reducer.model(force, richness)
            else:
                model = island.triangular_model
            parts.append(_Part(model, model.b @ force, at_once, island.buses, island.drift_rate @ force))
        a, b, angles, drift, drifts = _join(parts, network.n_buses)
        return self._observe(network, a, b, angles, drift, drifts)

    def _observe(
        self, network: Network, a: np.ndarray, b: np.ndarray, angles: np.ndarray, drift: np.ndarray, drifts: list[int]
    ) -> Plant:
        """Choose the rows of the damage and the monitors. ``drifts`` are the states that are a drift alone."""
        game = self.game
        outputs = {"angle": angles}
        if "frequency" in (game.damage, game.sensor):
            n, p = b.shape
            a, b, outputs["angle"], rate = _with_meter(a, b, angles)
            outputs["frequency"] = rate * game.frequency_unit
            drift = np.insert(drift, [n] * p, 0.0, axis=0)
        if game.damage == "flow":
            damage = game.flow_rows(network) @ outputs["angle"]
        else:
            damage = np.sqrt(game.weight)[:, None] * outputs[game.damage]
        sensors = outputs[game.sensor] / np.sqrt(game.threshold)[:, None]
        if game.damage != "angle":
            damage[:, drifts] = 0  # exactly, where rounding would leave a trace that grows without bound
            if game.sensor != "angle":
                kept = np.delete(np.arange(damage.shape[1]), drifts)
                states = kept[: len(a) - len(drifts)]
                a, b = a[np.ix_(states, states)], b[states]
                damage, sensors, drift = damage[:, kept], sensors[:, kept], drift[kept]
        return Plant(a, b, compressed(damage), sensors, drift)


def compressed(rows: np.ndarray) -> np.ndarray:
    """Few rows with the same |rows z| for every z."""
    width = rows.shape[1]
    if len(rows) <= 2 * width:
        return rows
    return np.triu(linalg.lapack.dgeqrt(min(width, 16), rows)[0][:width])  # on tall matrices it beats dgeqrf


def _is_reduced(island: Island, richness: int) -> bool:
    return island.n_states > (MAX_CONFIRMING_STATES if richness else MAX_EXACT_STATES)


class _Part(NamedTuple):
    model: Model
    b: np.ndarray
    at_once: np.ndarray
    buses: np.ndarray
    drift_rate: np.ndarray


def _join(parts: list[_Part], n_buses: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[int]]:
    """The attacked islands side by side: a, b, the angles' rows, each signal's drift, and each island's first state."""
    a = parts[0].model.a if len(parts) == 1 else linalg.block_diag(*(part.model.a for part in parts))
    b = np.vstack([part.b for part in parts])
    n, p = b.shape
    angles, drift, firsts, first = np.zeros((n_buses, n + p)), np.zeros((n + p, p)), [], 0
    for part in parts:
        states = slice(first, first + len(part.b))
        angles[part.buses, states] = part.model.c
        angles[part.buses, n:] = part.at_once
        drift[states] = np.outer(part.model.drift, part.drift_rate)
        firsts.append(first)
        first = states.stop
    return a, b, angles, drift, firsts


def _with_meter(a: np.ndarray, b: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, ...]:
    """Move the meters' filter to the input, where it costs one state per signal.

    With φ the response to the filtered input, a meter reads φ' and the angle is φ + τ φ'. Returns a, b and those rows.
    """
    n, p = b.shape
    lag = np.eye(p) / METER_TIME_CONSTANT
    a = np.block([[a, b], [np.zeros((p, n)), -lag]])
    b = np.vstack([np.zeros((n, p)), lag])
    rate = angles @ np.hstack([a, b])
    return a, b, np.pad(angles, ((0, 0), (0, p))) + METER_TIME_CONSTANT * rate, rate

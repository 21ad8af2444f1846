"""What the source and the control room play for.

What is read of one state of the grid: the circuits that count as damage, and each bus's channels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.channels import CANCELLED, Channel, branch_weights, meter
from gridsec.dynamics.network import Network


class Alarm(NamedTuple):
    """One kind of channel on one grid."""

    channel: Channel
    rows: sparse.csr_array
    """From the model's readings to the quantity."""
    levels: np.ndarray
    """The RMS at which a PMU at each bus triggers. It is infinite where this channel is switched off."""


@dataclass(frozen=True, eq=False)
class ForcedTerms:
    """The arrays run over the grid's buses. An infinite alarm or source is none."""

    band: tuple[float, float]
    """In Hz."""
    alarms: tuple[Alarm, ...]
    source_mw: float
    weight: np.ndarray
    """NaN at hidden nodes."""
    circuits: sparse.csr_array
    """The flow at each end of each branch, over the model's readings."""
    lossless: bool
    """Whether both ends of a circuit swing alike."""


FAINT = 1e-6
"""A flow below this share of its source may be rounding noise, where the terms that make it up are not at hand."""


def seen(rows: sparse.csr_array, readings: np.ndarray) -> np.ndarray:
    """Return rows × readings, with exactly 0 in a row that holds nothing but rounding noise at every frequency."""
    values = rows @ readings
    values[np.all(np.abs(values) <= _noise(rows, readings), axis=1)] = 0
    return values


def _noise(rows: sparse.csr_array, readings: np.ndarray) -> np.ndarray:
    """The most that rounding can leave of rows × readings where that is truly 0."""
    return CANCELLED * (abs(rows) @ np.abs(readings))


def _widened(rows: sparse.csr_array, n_columns: int) -> sparse.csr_array:
    """Return the rows with columns of zeros added, up to this many."""
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], n_columns))


class Wiring:
    """``damage`` has a row for each circuit end, times the root of its weight. A channel's row is over its alarm.

    The rows act on a model's readings. Where it ``reads_flows``, those are followed by the flow at each circuit end.
    """

    def __init__(self, terms: ForcedTerms, network: Network, *, reads_flows: bool = False) -> None:
        n, self._terms = network.n_buses, terms
        self.reads_flows = reads_flows
        self.circuits = terms.circuits
        if reads_flows:
            n_ends, n_readings = terms.circuits.shape
            self.circuits = sparse.eye_array(n_ends, n_readings + n_ends, k=n_readings, format="csr")
        live = np.repeat(network.susceptance != 0, 2) & (abs(terms.circuits).sum(axis=1) > 0)
        weight = np.repeat(branch_weights(terms.weight, network.ends), 2)
        ends = np.flatnonzero(live & (weight > 0) & ((np.arange(len(live)) % 2 == 0) | (not terms.lossless)))
        self.branch, self.root_weight = ends // 2, np.sqrt(weight[ends])
        self.damage = sparse.csr_array(sparse.diags_array(self.root_weight) @ self.circuits[ends])
        at = network.ends.ravel()
        self._watchers = np.column_stack([at[ends], at[ends ^ 1] if terms.lossless else at[ends]])
        self.flows = self.circuits[np.flatnonzero(live)]

        blocks, buses, metered = [], [], []
        for alarm in terms.alarms:
            rows = self.circuits if alarm.channel.is_damage else _widened(alarm.rows, self.circuits.shape[1])
            bus = at if alarm.channel.on_circuits else np.arange(n)
            listens = alarm.levels[bus] < np.inf
            wired = np.flatnonzero(listens & live if alarm.channel.on_circuits else listens)
            blocks.append(sparse.diags_array(1 / alarm.levels[bus[wired]], shape=(len(wired),) * 2) @ rows[wired])
            buses.append(bus[wired])
            metered.append(np.full(len(wired), alarm.channel.metered))
        order = np.argsort(np.concatenate(buses), kind="stable")
        self.channels = sparse.csr_array(sparse.vstack(blocks))[order]
        self.bus = np.concatenate(buses)[order]
        self.metered = np.concatenate(metered)[order]
        self._flow_alarms = np.min([alarm.levels for alarm in terms.alarms if alarm.channel.is_damage], axis=0)
        self.lowest_unmetered_alarm = min(alarm.levels.min() for alarm in terms.alarms if not alarm.channel.metered)
        self._first = np.searchsorted(self.bus, np.arange(n + 1))

    def of(self, monitors: Sequence[int]) -> np.ndarray:
        """The channels of these buses."""
        return np.concatenate([np.empty(0, int), *(np.arange(*self._first[bus : bus + 2]) for bus in monitors)])

    def caps(self, rows: np.ndarray, monitors: Sequence[int]) -> np.ndarray:
        """What these rows of the damage cannot pass, as a PMU measures that very flow."""
        watchers = self._watchers[rows]
        return (
            np.where(np.isin(watchers, monitors), self._flow_alarms[watchers], np.inf).min(axis=1)
            * self.root_weight[rows]
        )

    def use(
        self, readings: np.ndarray, omega: np.ndarray, mean_square: np.ndarray, over_band: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """The share of each bus's keenest alarm, and then of the source's limit, that tones with these readings use.

        A reading that is lost in rounding counts as large as it can be. It counts as 0 only where the same source's
        readings ``over_band()`` show that the channel reads nothing at any frequency.
        """
        values = np.abs(self.channels @ readings)
        noise = _noise(self.channels, readings)
        faint = np.flatnonzero(np.all(values <= noise, axis=1))
        squares = np.maximum(values, noise) ** 2
        if squares[faint].any():
            is_silent = ~seen(self.channels[faint], over_band()).any(axis=1)
            squares[faint[is_silent]] = 0
        squares[self.metered] *= np.abs(meter(1j * omega)) ** 2
        use = np.zeros(len(self._first))
        np.maximum.at(use, self.bus, squares @ mean_square)
        use[-1] = mean_square.sum() / self._terms.source_mw**2
        return np.sqrt(use)

"""The terms of a forced oscillation problem, and its rows: the circuits that count as damage, and the channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.channels import CANCELLED, Channel, meter
from gridsec.dynamics.model import ACTIVE_POWER, Injection
from gridsec.dynamics.network import Network

FAINT = 1e-6
"""A flow below this share of its source may be rounding noise, where the terms that make it up are not at hand."""


class Alarm(NamedTuple):
    """One kind of channel on one grid."""

    channel: Channel
    rows: sparse.csr_array
    """From the model's readings to the quantity."""
    levels: np.ndarray
    """The RMS at which a PMU at each bus triggers. It is infinite where this channel is switched off."""


@dataclass(frozen=True, eq=False)
class ForcedTerms:
    """What a source may do, what the PMUs listen for, and what counts as damage."""

    band: tuple[float, float]
    """The lowest and the highest frequency, in Hz."""
    alarms: tuple[Alarm, ...]
    source_mw: float
    """The source's largest RMS, which is infinite if it has no limit."""
    weight: np.ndarray
    """Each bus's weight in the damage. It is NaN at hidden nodes."""
    branch_weight: np.ndarray
    """Each branch's weight in the square of the damage. It is 0 for one that does not count."""
    circuits: sparse.csr_array
    """The flow at each end of each branch, over the model's readings."""
    lossless: bool
    """Whether both ends of a circuit swing alike."""
    injection: Injection = ACTIVE_POWER
    """What the source injects."""


class Wiring:
    """The rows that are read of the grid in one operating condition.

    They act on a model's readings. Where the wiring ``reads_flows``, as it does on a stiff grid, those readings are
    followed by the flow at each circuit end.

    Attributes
    ----------
    circuits
        The flow at each end of each branch.
    flows
        The rows of ``circuits`` whose branch is in service.
    damage
        The flow at each circuit end that counts, times its ``root_weight``. ``branch`` gives each row's branch.
    channels
        Every channel of a PMU at every bus, divided by its alarm, and sorted by ``bus``. ``metered`` says which rows
        pass through the frequency meter.
    """

    def __init__(self, terms: ForcedTerms, network: Network, *, reads_flows: bool = False) -> None:
        self._source_mw = terms.source_mw
        self.reads_flows = reads_flows
        self.circuits = terms.circuits
        n_ends, n_readings = terms.circuits.shape
        if reads_flows:
            self.circuits = sparse.eye_array(n_ends, n_readings + n_ends, k=n_readings, format="csr")
        in_service = np.repeat(network.susceptance != 0, 2) & (abs(terms.circuits).sum(axis=1) > 0)
        self.flows = self.circuits[np.flatnonzero(in_service)]

        weight = np.repeat(terms.branch_weight, 2)
        counts = in_service & (weight > 0)
        if terms.lossless:
            counts[1::2] = False  # the first end stands for both
        counted = np.flatnonzero(counts)
        self.branch = counted // 2
        self.root_weight = np.sqrt(weight[counted])
        self.damage = sparse.csr_array(sparse.diags_array(self.root_weight) @ self.circuits[counted])

        bus_of_end = network.ends.ravel()
        same_flow = counted ^ 1 if terms.lossless else counted  # the other end of end 2 i is 2 i + 1
        self._measured_at = np.column_stack([bus_of_end[counted], bus_of_end[same_flow]])
        self._flow_alarms = np.min([alarm.levels for alarm in terms.alarms if alarm.channel.is_damage], axis=0)
        self.lowest_unmetered_alarm = min(alarm.levels.min() for alarm in terms.alarms if not alarm.channel.metered)

        blocks = []
        buses = []
        metered = []
        for channel, rows, levels in terms.alarms:
            rows = self.circuits if channel.is_damage else _widened(rows, self.circuits.shape[1])
            bus = bus_of_end if channel.on_circuits else np.arange(network.n_buses)
            listens = levels[bus] < np.inf
            wired = np.flatnonzero(listens & in_service if channel.on_circuits else listens)
            per_alarm = sparse.diags_array(1 / levels[bus[wired]], shape=(len(wired), len(wired)))
            blocks.append(per_alarm @ rows[wired])
            buses.append(bus[wired])
            metered.append(np.full(len(wired), channel.metered))
        order = np.argsort(np.concatenate(buses), kind="stable")
        self.channels = sparse.csr_array(sparse.vstack(blocks))[order]
        self.bus = np.concatenate(buses)[order]
        self.metered = np.concatenate(metered)[order]
        self._first_channel = np.searchsorted(self.bus, np.arange(network.n_buses + 1))

    def channels_at(self, monitors: Sequence[int]) -> np.ndarray:
        """Return the numbers of the channels of PMUs at these buses."""
        first = self._first_channel
        return np.concatenate([np.empty(0, int), *(np.arange(first[bus], first[bus + 1]) for bus in monitors)])

    def caps(self, rows: np.ndarray, monitors: Sequence[int]) -> np.ndarray:
        """Return what each of these rows of the damage cannot pass, as a PMU measures that very flow."""
        buses = self._measured_at[rows]
        alarms = np.where(np.isin(buses, monitors), self._flow_alarms[buses], np.inf)
        return alarms.min(axis=1) * self.root_weight[rows]

    def use(
        self, readings: np.ndarray, omega: np.ndarray, mean_square: np.ndarray, over_band: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Return the share of each bus's most sensitive alarm, and then of the source's limit, that some tones use.

        Parameters
        ----------
        readings
            The response to the source, over (reading, tone).
        omega, mean_square
            Each tone's angular frequency and mean square.
        over_band
            Gives the same source's readings over the whole band. A reading that is lost in rounding counts as large
            as it can be. It counts as 0 only where these show that the channel reads nothing at any frequency.
        """
        values = np.abs(self.channels @ readings)
        noise = _noise(self.channels, readings)
        faint = np.flatnonzero(np.all(values <= noise, axis=1))
        squares = np.maximum(values, noise) ** 2
        if squares[faint].any():
            is_silent = ~seen(self.channels[faint], over_band()).any(axis=1)
            squares[faint[is_silent]] = 0
        squares[self.metered] *= np.abs(meter(1j * omega)) ** 2
        use = np.zeros(len(self._first_channel))
        np.maximum.at(use, self.bus, squares @ mean_square)
        use[-1] = mean_square.sum() / self._source_mw**2
        return np.sqrt(use)


def seen(rows: sparse.csr_array, readings: np.ndarray) -> np.ndarray:
    """Return rows × readings, with exactly 0 in a row that holds nothing but rounding noise at every frequency."""
    values = rows @ readings
    values[np.all(np.abs(values) <= _noise(rows, readings), axis=1)] = 0
    return values


def _noise(rows: sparse.csr_array, readings: np.ndarray) -> np.ndarray:
    """Return the most that rounding can leave of rows × readings where that is truly 0."""
    return CANCELLED * (abs(rows) @ np.abs(readings))


def _widened(rows: sparse.csr_array, n_columns: int) -> sparse.csr_array:
    """Return the rows with columns of zeros added, up to this many."""
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], n_columns))

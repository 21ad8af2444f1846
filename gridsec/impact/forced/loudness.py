"""How loud each source is at a PMU: the largest share of any of its alarms that a tone uses. It serves only to rank."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gridsec.dynamics.sweep import SIDE_BY_SIDE
from gridsec.impact.forced.wiring import Wiring
from gridsec.runtime.deadline import time_is_up

Listener = Callable[[np.ndarray], np.ndarray]
"""Gives the share of its alarm that each of some channels reads, over (tone, channel, source)."""


class Loudness:
    """Keeps, for each of the latest PMUs, the share of its alarms that 1 MW uses, over (tone, source).

    The oldest tables are dropped once they take more than about ``kept_bytes``.
    """

    def __init__(self, wiring: Wiring, shape: tuple[int, int], kept_bytes: float) -> None:
        self._wiring = wiring
        self._shape = shape
        self._n_kept = int(kept_bytes / (4 * shape[0] * shape[1]))
        self._tables: dict[int, np.ndarray] = {}

    def at(self, monitors: Sequence[int], listen: Listener) -> list[np.ndarray] | None:
        """Return the table of each of these PMUs, or None if the time is up first."""
        new = {bus: np.zeros(self._shape, dtype=np.float32) for bus in monitors if bus not in self._tables}
        channels = self._wiring.channels_at(list(new))
        for start in range(0, len(channels), SIDE_BY_SIDE):  # the channels of several PMUs share a solve
            if time_is_up():
                return None
            some = channels[start : start + SIDE_BY_SIDE]
            for bus, heard in zip(self._wiring.bus[some].tolist(), listen(some).swapaxes(0, 1), strict=True):
                np.maximum(new[bus], heard, out=new[bus])

        self._tables |= new
        for bus in monitors:
            self._tables[bus] = self._tables.pop(bus)  # the latest go last
        while len(self._tables) > max(self._n_kept, len(monitors)):
            del self._tables[next(iter(self._tables))]
        return [self._tables[bus] for bus in monitors]


def undetected(swings: np.ndarray, by_monitor: Iterable[np.ndarray], lost: int, source_mw: float) -> np.ndarray:
    """Return the damage of tones with these swings for 1 MW, once the PMUs that hear each best are lost."""
    loudest = np.zeros((lost + 1, *swings.shape), dtype=np.float32)  # in falling order
    for loudness in by_monitor:
        for rank in loudest[:-1]:
            quieter = np.minimum(rank, loudness)
            np.maximum(rank, loudness, out=rank)
            loudness = quieter
        np.maximum(loudest[-1], loudness, out=loudest[-1])
    own_limit = max(1 / source_mw, 1e-30)  # never 0, nor so small that single precision overflows
    return swings / np.maximum(loudest[-1], own_limit)

"""What a kind of monitor brings to a question: its engine, and the words and figures that belong to it alone."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr

from gridsec.dynamics.conditions import OperatingConditions
from gridsec.impact.engine import Engine
from gridsec.search.separation import Strategy, WorstCase

Local = Callable[[str, np.ndarray], np.ndarray]
"""Takes a keyword's name and its values at the buses of all states, and gives those at the buses of one."""


class Sensor(Protocol):
    """The scenario's own keywords, checked against one grid."""

    @property
    def unit(self) -> str:
        """That of the impact."""

    @property
    def assumptions(self) -> tuple[str, ...]:
        """A sentence for each default that was used."""

    def on(self, grid: xr.Dataset, local: Local) -> Self:
        """With the same alarms, on one state of the grid."""

    @property
    def strategy(self) -> Strategy: ...

    def reduces(self, conditions: OperatingConditions, buses: np.ndarray) -> bool: ...

    def engine(self, conditions: OperatingConditions, exposure: np.ndarray) -> Engine:
        """A new one."""

    def attrs(self) -> dict[str, Any]:
        """The keywords with their defaults filled in, as attributes of a result."""

    def settings(self) -> dict[str, str]:
        """The same in plain words, under headings."""

    def meaning(self, impact: float, n_attacked: int) -> str:
        """What an impact stands for."""

    def coverage(self, n_attacked: int) -> tuple[str, ...]:
        """Which attacks a bound covers, for a result that does not print its meaning."""

    @property
    def premises(self) -> tuple[str, ...]:
        """What an upper bound rests on that is not itself proved."""

    def floor(self, worst: WorstCase, islands: list[np.ndarray], attackable: np.ndarray, lost: int) -> float:
        """The damage that these monitors could not prevent wherever they were, on the islands that need one."""

    def notices(self, worst: WorstCase, floor: float, *, optimal: bool) -> Iterator[str]:
        """What else the reader of this result should know."""

    def variations(self) -> Iterator[tuple[str, float, Self]]:
        """Other values worth trying: the keyword, its factor, and the sensor with it."""

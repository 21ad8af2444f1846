"""The states of one grid that an attack may meet. The worst case ranges over them all."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from gridsec.dynamics.descriptor.model import DescriptorModel
from gridsec.dynamics.model import Model
from gridsec.dynamics.swing.model import SwingModel

MODELS: dict[str, Callable[[xr.Dataset], Model]] = {
    "classical": SwingModel.of,
    "full": DescriptorModel.of,
    "state_space": DescriptorModel.of,
}
"""For each value of a grid's attribute ``dynamics``, what makes its model."""


def model_of(grid: xr.Dataset) -> Model:
    """The linear model that a grid stands for."""
    return MODELS[grid.attrs.get("dynamics", "classical")](grid)


Outages = Sequence[tuple[np.ndarray, np.ndarray]]
"""For each outage: its branches, and the share of each one's circuits that is out."""


class OperatingConditions:
    """The linear models of one grid at one operating point. Number 0 is the intact grid, which is all there is here."""

    def __init__(self, intact: Model) -> None:
        self.intact = copy(intact)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or a worker, gets no factorisations."""
        return OperatingConditions, (self.intact,)

    def __len__(self) -> int:
        return 1

    def __getitem__(self, condition: int) -> Model:
        return self.intact

    def doubtful(self) -> Iterable[int]:
        """Return the conditions that may be unstable although the intact grid is not."""
        return ()


class FlatOutages(OperatingConditions):
    """The flat swing equations of a grid, followed by the same equations without each of some circuits in turn."""

    def __init__(self, intact: SwingModel, outages: Outages) -> None:
        self.intact = self._swing = copy(intact)
        self._outages = tuple(outages)
        # Room for every outage of a small grid, but not for many copies of a large one's factors.
        room = max(4, 30_000 // intact.n_inputs)
        self._without = lru_cache(room)(lambda number: self._swing.without(*self._outages[number]))

    @classmethod
    def of(cls, grid: xr.Dataset, outages: Outages) -> "FlatOutages":
        """Return them for a grid with classical machines in the flat model."""
        return cls(SwingModel.of(grid), outages)

    def __reduce__(self) -> tuple[Any, ...]:
        return FlatOutages, (self._swing, self._outages)

    def __len__(self) -> int:
        return 1 + len(self._outages)

    def __getitem__(self, condition: int) -> Model:
        return self._without(condition - 1) if condition else self.intact

    def doubtful(self) -> Iterable[int]:
        return (number + 1 for number in self._swing.doubtful_outages(self._outages))

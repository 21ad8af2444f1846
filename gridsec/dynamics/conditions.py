"""The states of one grid that an attack may meet. The worst case ranges over them all."""

from collections.abc import Callable, Sequence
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


class OperatingConditions:
    """State 0 is the intact grid, and the others are its outages, each given by the arguments of ``without``."""

    def __init__(self, intact: Model, outages: Sequence[tuple[np.ndarray, np.ndarray]] = ()) -> None:
        self.intact, self.outages = copy(intact), tuple(outages)
        # Room for every outage of a small grid, but not for many copies of a large one's factors.
        self._without = lru_cache(max(4, 30_000 // intact.n_inputs))(lambda i: self.intact.without(*self.outages[i]))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or a worker, gets no factorisations."""
        return OperatingConditions, (self.intact, self.outages)

    def __len__(self) -> int:
        return 1 + len(self.outages)

    def __getitem__(self, condition: int) -> Model:
        return self._without(condition - 1) if condition else self.intact

"""The linear models of a grid in the operating conditions that an attack may meet. The worst case ranges over all."""

from collections.abc import Callable, Iterable
from copy import copy
from typing import Any

import xarray as xr

from gridsec.dynamics.descriptor.model import DescriptorModel
from gridsec.dynamics.model import GridModel
from gridsec.dynamics.network import Outages
from gridsec.dynamics.swing.model import SwingModel
from gridsec.runtime.caches import cached_method

MODELS: dict[str, Callable[[xr.Dataset], GridModel]] = {
    "classical": SwingModel.of,
    "full": DescriptorModel.of,
    "state_space": DescriptorModel.of,
}
"""For each value of a grid's attribute ``dynamics``, the function that makes its model."""

KEPT_INPUTS = 30_000
"""The inputs of the kept models add up to this: every outage of a small grid, but few copies of a large one's LU."""


def model_of(grid: xr.Dataset) -> GridModel:
    """Return the linear model that a grid stands for."""
    return MODELS[grid.attrs.get("dynamics", "classical")](grid)


class OperatingConditions:
    """The models of one grid at one operating point, by number. This class has only number 0, the intact grid."""

    def __init__(self, intact: GridModel) -> None:
        self.intact = copy(intact)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the factorisations out of a copy, and out of what a worker is sent."""
        return OperatingConditions, (self.intact,)

    def __len__(self) -> int:
        return 1

    def __getitem__(self, condition: int) -> GridModel:
        return self.intact

    def doubtful(self) -> Iterable[int]:
        """Return the operating conditions that may be unstable although the intact grid is not."""
        return ()


class FlatOutages(OperatingConditions):
    """The flat swing equations of a grid, followed by the same equations after each of some outages in turn."""

    intact: SwingModel

    def __init__(self, intact: SwingModel, outages: Outages) -> None:
        super().__init__(intact)
        self._outages = tuple(outages)
        self._after_outage = cached_method(self._build, max(4, KEPT_INPUTS // intact.n_inputs))

    @classmethod
    def of(cls, grid: xr.Dataset, outages: Outages) -> "FlatOutages":
        """Return the operating conditions of a grid with classical machines in the flat model."""
        return cls(SwingModel.of(grid), outages)

    def __reduce__(self) -> tuple[Any, ...]:
        return FlatOutages, (self.intact, self._outages)

    def __len__(self) -> int:
        return 1 + len(self._outages)

    def __getitem__(self, condition: int) -> GridModel:
        return self._after_outage(condition - 1) if condition else self.intact

    def doubtful(self) -> Iterable[int]:
        return (number + 1 for number in self.intact.doubtful_outages(self._outages))

    def _build(self, outage: int) -> SwingModel:
        return self.intact.without(*self._outages[outage])

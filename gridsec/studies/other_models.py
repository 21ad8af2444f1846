"""A grid with full dynamics under the other load models, and as classical machines. None of it needs ANDES."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gridsec.dynamics.descriptor.model import with_poles
from gridsec.dynamics.states import model_of
from gridsec.errors import GridsecError, collected_warnings
from gridsec.grid.labels import Buses
from gridsec.grid.schema import (
    LOAD_MODELS,
    assumptions_of,
    load_note,
    stored_assumptions,
    with_variables,
    without_own_model,
)


def other_models(grid: xr.Dataset) -> Iterator[tuple[str, xr.Dataset | str]]:
    """Each one's name, and its grid or the reason why it is not stable. Only full dynamics have any."""
    if grid.attrs.get("dynamics") != "full":
        return
    for loads in LOAD_MODELS:
        if loads != grid.attrs["loads"]:
            yield f"loads of constant {loads}", _if_stable(with_loads(grid, loads))
    yield "classical machines", _if_stable(without_own_model(grid))


def with_loads(grid: xr.Dataset, loads: str) -> xr.Dataset:
    """The grid as if it had been loaded with these ``loads``.

    A load P V^k draws k P more for each relative change of its voltage, so k shows in one entry of A for each bus.
    """
    at, before = Buses(grid).positions_in("b_bus"), grid.attrs["loads"]
    more = (LOAD_MODELS[loads] - LOAD_MODELS[before]) * grid["active_load"].values[at]
    added = {
        "a_row": grid["b_row"].values,
        "a_column": grid["voltage_state"].values[at],
        "a_value": -more * grid["b_value"].values,
    }
    values = {name: np.r_[grid[name].values, entries] for name, entries in added.items()}
    notes = [load_note(loads) if note == load_note(before) else note for note in assumptions_of(grid)]
    return with_variables(grid, values, loads=loads, assumptions=stored_assumptions(notes))


def _if_stable(grid: xr.Dataset) -> xr.Dataset | str:
    try:
        with collected_warnings():  # a mode that creeps is among the grid's assumptions
            grid = with_poles(grid)
            problem = next(model_of(grid).problems(grid, must_decay=False), "")
    except GridsecError as error:
        problem = str(error)
    return problem.partition(";")[0] or grid  # the rest is advice for someone who chose this grid

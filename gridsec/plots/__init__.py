"""One plot for each kind of result. matplotlib loads only when something is drawn."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from gridsec.errors import GridsecError
from gridsec.runtime.settings import default_float_errors

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


@runtime_checkable
class Drawable(Protocol):
    """A result that draws itself, as a ``Placement`` does."""

    @property
    def worst_attack(self) -> Any: ...

    def plot(self, ax: Axes | None = None) -> Axes: ...


_MODULES = {
    "blind_spots": "grid_map",
    "frequency_response": "response",
    "bus_study": "studies",
    "comparison": "studies",
    "random_graph_study": "random_graphs",
    "budget_curve": "studies",
    "sensitivity": "studies",
    "worst_signal": "signals",
    "replay": "signals",
}
"""For each value of a study's attribute ``content``, the module whose function ``plot_<content>`` draws it."""


def plot(result: Drawable | xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a `Placement` as a map of the grid, or the Dataset of a study as its chart.

    Parameters
    ----------
    result
        A `Placement`, or what `bus_study`, `compare`, `random_graph_study`, `budget_curve`, `sensitivity`,
        `worst_signal`, `replay`, `blind_spots` or `frequency_response` returned, also after it has been saved to netCDF
        and read back.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    The axes. The figure is not shown.
    """
    if isinstance(result, Drawable):
        return result.plot(ax)
    content = str(getattr(result, "attrs", {}).get("content"))
    if content not in _MODULES:
        raise GridsecError(
            f"result: this {type(result).__name__} has no plot; pass a Placement, or the Dataset that bus_study, "
            "compare, random_graph_study, budget_curve, sensitivity, worst_signal, replay, blind_spots or "
            "frequency_response returned"
        )
    with default_float_errors():
        module = import_module(f"gridsec.plots.{_MODULES[content]}")
        return getattr(module, f"plot_{content}")(result, ax)

"""One plot for each kind of result. matplotlib loads only when something is drawn."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Hashable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from gridsec.errors import GridsecError, suggestion
from gridsec.runtime.settings import default_float_errors

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


@runtime_checkable
class Drawable(Protocol):
    """A result that draws itself, as a ``Placement`` does."""

    @property
    def worst_attack(self) -> Any: ...

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes: ...


_MODULES = {
    "placement": "grid_map",
    "blind_spots": "grid_map",
    "frequency_response": "response",
    "bus_study": "studies",
    "comparison": "studies",
    "random_graph_study": "random_graphs",
    "budget_curve": "studies",
    "sensitivity": "studies",
    "worst_signal": "signals",
    "replay": "signals",
    "outage_study": "outages",
    "oscillation_limits": "limits",
    "sweep": "sweep",
    "location": "location",
    "modes": "modes",
}
"""For each value of a study's attribute ``content``, the module whose function ``plot_<content>`` draws it.

That function takes the Dataset and ``ax``. Its keyword-only parameters, with ``legend`` among them, are its options.
"""

_FUNCTIONS = {"comparison": "compare", "location": "locate"}
"""The function that makes each kind of study, where the two have different names."""

_DIMENSIONS = {
    "frequency_response": ("hz", "branch", "end", "bus"),
    "bus_study": ("bus",),
    "comparison": ("rule",),
    "random_graph_study": ("graph", "rule"),
    "budget_curve": ("n_monitors",),
    "sensitivity": ("variation",),
    "worst_signal": ("time", "bus", "monitor", "tone"),
    "replay": ("time", "bus", "monitor", "tone"),
    "outage_study": ("outage",),
    "modes": ("mode",),
}
"""The dimensions that a study's plot needs, and that a selection of one value would take away."""

_MAY_BE_EMPTY = ("mode", "monitor", "tone", "branch")
"""A study itself may have none of these, and its plot allows for that."""


def plot(result: Drawable | xr.Dataset, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a `Placement` as a map of the grid, or the Dataset of a study as its chart.

    Parameters
    ----------
    result
        A `Placement` or its ``to_dataset()``, or what `bus_study`, `compare`, `random_graph_study`, `budget_curve`,
        `sensitivity`, `outage_study`, `oscillation_limits`, `sweep`, `worst_signal`, `replay`, `blind_spots`, `modes`,
        `locate` or `frequency_response` returned, also after it has been saved to netCDF and read back.
    ax
        The axes to draw on. By default those of a new figure, which has your ``rcParams["figure.figsize"]`` if you
        have set one. Texts follow ``rcParams["font.size"]``, and a small figure leaves out details.
    **options
        Every plot takes ``legend=False``. Some take more:

        - A map: ``title=False``, and ``note=False`` for no sentences below it. With ``area`` or ``circuits`` it
          shows that part of the grid, and ``whole=True`` gives all of it.
        - `random_graph_study`: ``quantity="gap"`` or ``"time_saved"``; ``against="optimal"`` or ``"misdp"``, the method
          whose time is saved; and ``rules``, a list of the rules to show.
        - `sensitivity`: ``quantity="regret"`` or ``"impact"``.
        - `sweep`: ``quantity``, the variable to draw, and ``x``, the keyword on the x axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, or the first of several panels. The figure is not shown.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import gridsec
    >>> figure, ax = plt.subplots(figsize=(3.5, 2.6), layout="constrained")
    >>> ax = gridsec.plot(gridsec.bus_study(gridsec.load("paper14")), ax, legend=False)
    >>> ax.get_xlabel()
    'bus with the monitor'
    >>> plt.close(figure)
    """
    import xarray as xr  # the command's help must not wait for it

    from gridsec.grid.sweeps import one_run, swept_keywords

    content = ""
    if isinstance(result, xr.Dataset) and swept_keywords(result):
        content = "sweep"
    elif isinstance(result, xr.Dataset):
        result = one_run(result)
        content = str(result.attrs.get("content"))
    elif isinstance(result, Drawable):
        return result.plot(ax, **options)
    if content not in _MODULES:
        raise GridsecError(f"result: this {type(result).__name__} has no plot; {_what_to_pass(result)}")
    _check_selection(result, content)
    check_options(content, options)
    with default_float_errors():
        return _plot_of(content)(result, ax, **options)


def _what_to_pass(result: object) -> str:
    """Return the advice for something that has no plot."""
    if isinstance(result, str | os.PathLike):
        return f"to draw a stored result, pass xarray.load_dataset({str(result)!r})"
    studies = [_FUNCTIONS.get(content, content) for content in _MODULES if content != "placement"]
    return f"pass a Placement, or the whole Dataset that one of these returns: {', '.join(studies)}"


def _check_selection(result: xr.Dataset, content: str) -> None:
    """Refuse a part of a study that has lost a dimension which its plot needs, or has nothing left along it."""
    for name in _DIMENSIONS.get(content, ()):
        if name in result.coords and name not in result.dims:
            raise GridsecError(
                f"result: a single {name} is selected, but the plot needs that dimension; select with a list, as in "
                f"result.sel({name}=[{result[name].item()!r}])"
            )
        if result.sizes.get(name) == 0 and name not in _MAY_BE_EMPTY:
            raise GridsecError(f"result: no {name} is left in this selection, so there is nothing to draw; widen it")


def check_options(content: str, options: Mapping[str, Any]) -> None:
    """Refuse an option that the plot of this kind of result lacks, and a switch that is neither True nor False."""
    parameters = inspect.signature(_plot_of(content)).parameters.values()
    defaults = {item.name: item.default for item in parameters if item.kind is item.KEYWORD_ONLY}
    for name, value in options.items():
        if name not in defaults:
            raise GridsecError(
                f"{name}: this plot has no such option; its options are "
                f"{', '.join(defaults)}.{suggestion(name, defaults)}"
            )
        if isinstance(defaults[name], bool) and not (isinstance(value, Hashable) and value in {True, False}):
            raise GridsecError(f"{name} must be True or False, not {value!r}")


def _plot_of(content: str) -> Callable[..., Axes]:
    return getattr(import_module(f"gridsec.plots.{_MODULES[content]}"), f"plot_{content}")

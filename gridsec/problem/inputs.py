"""The public ways to make a grid. Each runs an adapter, and then checks that the grid's model is stable."""

import os
from typing import Any

import networkx as nx
import xarray as xr

from gridsec.adapters.graph import graph_to_grid
from gridsec.dynamics.conditions import model_of
from gridsec.dynamics.descriptor.model import with_poles
from gridsec.errors import GridsecError, raise_problems
from gridsec.grid.check import check_grid
from gridsec.grid.schema import DIFFERS_FROM_FILE, assumptions_of
from gridsec.notes import Note
from gridsec.runtime.settings import with_default_float_errors
from gridsec.runtime.terminal import step, steps_shown

MOST_DIFFERENCES = 4
"""How many of the ways in which a model differs from its file the error for an unstable grid names."""


@with_default_float_errors
def from_networkx(graph: nx.Graph) -> xr.Dataset:
    """Turn a graph into a grid.

    A plain graph gives the paper's consensus network x' = -L x + B u. Every function takes a graph as it is, so you
    need this one only to save the grid or to look at it.

    Parameters
    ----------
    graph
        An undirected networkx graph. Its nodes are the buses, and may have ``inertia`` (by default 0), ``damping`` (1),
        ``transient_reactance`` (0), ``load``, ``name`` and ``pos``. An edge's ``weight`` (1) is its susceptance. A
        node's ``infinite_bus_susceptance`` ties it to an angle that never moves.

    Returns
    -------
    xarray.Dataset
        The grid, as :func:`gridsec.load` returns it, but with no units.

    Examples
    --------
    >>> import gridsec, networkx as nx
    >>> grid = gridsec.from_networkx(nx.path_graph(5))
    >>> gridsec.place_monitors(grid).buses
    (2,)
    """
    return stable(graph_to_grid(graph))


@with_default_float_errors
def from_pandapower(
    net: Any,
    *,
    machines: Any = None,
    operating_point: str = "flat",
    dynamics: str = "classical",
    loads: str = "current",
    progress: bool = False,
) -> xr.Dataset:
    """Turn a pandapower net into a grid.

    Every function takes a net as it is. Use this one to give machine data, to choose the model, or to convert a net
    once for many questions.

    Parameters
    ----------
    net
        A pandapower net. It is not modified, and needs no power flow results.
    machines
        Machine data: the path of a PSS/E ``.dyr`` file, or a table like that of :func:`gridsec.machine_table`, as a
        DataFrame or the path of a CSV or xlsx file. The table needs the column ``bus`` and any of ``sn_mva``, ``h_s``,
        ``xd_transient_pu`` and ``damping_pu``, and overrides the net's own columns of those names. What is not given is
        assumed.
    operating_point
        ``"flat"`` has no losses and every voltage at 1. ``"power_flow"`` linearises the AC equations.
    dynamics
        ``"classical"`` makes each machine a constant voltage behind x'd. ``"full"`` uses the exciters, governors,
        stabilisers and converters of the ``.dyr`` file, around the power flow, and needs gridsec's extra ``andes``.
    loads
        With full dynamics, active loads are of constant ``"current"``, ``"impedance"`` or ``"power"``.
    progress
        Whether to show progress on stderr.

    Returns
    -------
    xarray.Dataset
        The grid, as :func:`gridsec.load` returns it.

    Examples
    --------
    >>> import gridsec, pandapower.networks as pn, pandas as pd
    >>> measured = pd.DataFrame({"bus": [0, 1, 2], "h_s": [9.6, 3.3, 2.4]})
    >>> grid = gridsec.from_pandapower(pn.case9(), machines=measured, operating_point="power_flow")
    >>> grid.h_s.values.tolist()
    [9.6, 3.3, 2.4]
    """
    from gridsec.adapters.load import convert_net

    with steps_shown(progress):
        return stable(convert_net(net, machines, operating_point, dynamics, loads))


@with_default_float_errors
def load(
    path_or_case_name: str | os.PathLike[str],
    *,
    machines: Any = None,
    operating_point: str = "flat",
    dynamics: str = "classical",
    loads: str = "current",
    boundary: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Read a grid from a file, or take a bundled case such as ``"case14"`` or ``"paper14"``.

    Parameters
    ----------
    path_or_case_name
        A name that ``gridsec cases`` lists, or a file: pandapower JSON or Excel, MATPOWER ``.m`` or ``.mat``, PSS/E
        ``.raw`` or ``.rawx``, UCTE-DEF ``.uct``, CGMES as a zip or a folder, or gridsec's own netCDF.
    machines, operating_point, dynamics, loads, progress
        As in :func:`from_pandapower`.
    boundary
        The zip, folder or XML file with the boundary set of a CGMES model. By default, one that the model needs and
        lacks is looked for beside it.

    Returns
    -------
    xarray.Dataset
        The grid, which every function takes as its ``network``, and which ``to_netcdf`` saves. Each variable states its
        meaning and unit in its attributes ``long_name`` and ``units``. The main ones are:

        - Over ``bus``: ``bus_name``, ``vn_kv``, ``load``, ``generation``, ``inertia``, ``damping``,
          ``transient_reactance``, and ``hidden`` for a node such as a transformer's star point.
        - Over ``branch``: ``from_bus``, ``to_bus``, ``susceptance``, ``circuits``, ``rating``, and ``branch_table`` and
          ``branch_index`` to find it in the net.
        - Over ``machine``: ``machine_bus``, ``sn_mva``, ``h_s``, ``xd_transient_pu`` and ``damping_pu``.

        The attribute ``assumptions`` lists every value that was assumed, as JSON.

    Examples
    --------
    >>> import gridsec
    >>> grid = gridsec.load("case9")
    >>> grid.sizes["bus"], float(grid["load"].sum())
    (9, 315.0)
    """
    from gridsec.adapters.load import read_grid

    with steps_shown(progress):
        grid = read_grid(
            path_or_case_name,
            machines=machines,
            operating_point=operating_point,
            dynamics=dynamics,
            loads=loads,
            boundary=boundary,
        )
        return stable(grid)


def is_net(network: Any) -> bool:
    """Return whether a network is a pandapower net, without importing pandapower."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(network).__mro__)


def as_grid(network: Any, *, solve: bool = False) -> xr.Dataset:
    """Return the grid of a net, a graph or a grid. A net's power flow is run only if ``solve`` is true."""
    if isinstance(network, xr.Dataset):
        check_grid(network)
        return network
    if isinstance(network, nx.Graph):
        return graph_to_grid(network)
    if is_net(network):
        from gridsec.adapters.net.convert import net_to_grid

        return net_to_grid(network, solve=solve)
    raise GridsecError(
        f"network must be a pandapower net, a networkx graph or a grid Dataset, not a {type(network).__name__}"
        f"{_way_to_a_grid(network)}"
    )


def _way_to_a_grid(network: Any) -> str:
    """Return a clause on how to make a grid of a file's name, a linear model or a matrix, or else nothing."""
    if isinstance(network, str | os.PathLike):
        return f"; to read a file or a case, pass gridsec.load({str(network)!r})"
    if all(hasattr(network, matrix) for matrix in "ABCD"):
        return "; for a linear model of your own, pass gridsec.from_state_space(system, graph)"
    if getattr(network, "ndim", None) == 2:
        return "; for an adjacency matrix, pass networkx.Graph(matrix)"
    return ""


def stable(grid: xr.Dataset) -> xr.Dataset:
    """Refuse a grid whose model is not stable. Return the grid, with its poles if it has a model of its own."""
    with step("checking stability"):
        grid = with_poles(grid)
        refuse_unstable(grid, list(model_of(grid).problems(grid, must_decay=False)))
    return grid


def refuse_unstable(grid: xr.Dataset, problems: list[Note]) -> None:
    """Raise an error for the problems of a grid's model, if any. Records that the model lacks are named first."""
    subject = "the grid"
    for note in assumptions_of(grid) if problems else ():
        if note.code == DIFFERS_FROM_FILE and note.facts["percent"]:
            differences = "; ".join(note.facts["differences"][:MOST_DIFFERENCES])
            subject = (
                f"the model differs from {note.facts['file']}, and that may be the cause of what follows: "
                f"{differences}. Give those units models that gridsec has. As it stands, the grid"
            )
    raise_problems(subject, problems)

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
from gridsec.runtime.settings import with_default_float_errors


@with_default_float_errors
def from_networkx(graph: nx.Graph) -> xr.Dataset:
    """Turn a graph into a grid.

    Nodes may have ``inertia`` (0), ``damping`` (1), ``transient_reactance`` (0), ``load``, ``name`` and ``pos``. An
    edge's ``weight`` (1) is its susceptance. A plain graph gives the paper's consensus network x' = -L x + B u.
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
) -> xr.Dataset:
    """Turn a pandapower net into a grid. The net is not modified.

    Parameters
    ----------
    machines
        A table with the column ``bus`` and any of ``sn_mva``, ``h_s``, ``xd_transient_pu`` and ``damping_pu``, as a
        DataFrame or the path of a CSV or xlsx file. It overrides the net's own columns of those names. Or the path of
        a PSS/E ``.dyr`` file.
    operating_point
        ``"flat"`` has no losses and every voltage at 1. ``"power_flow"`` linearises the AC equations.
    dynamics
        ``"full"`` uses the exciters, governors, stabilisers and converters of the ``.dyr`` file, around the power flow.
        It needs ``pip install "gridsec[andes]"``.
    loads
        With full dynamics, active loads are of constant ``"current"``, ``"impedance"`` or ``"power"``.
    """
    from gridsec.adapters.load import convert_net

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
) -> xr.Dataset:
    """Read a grid from a file, or take a bundled case such as ``"case14"`` or ``"paper14"``.

    Reads pandapower JSON and Excel, MATPOWER ``.m`` and ``.mat``, PSS/E ``.raw`` and ``.rawx``, UCTE-DEF ``.uct``,
    CGMES as a zip or a folder, and gridsec's own netCDF.

    Parameters
    ----------
    machines, operating_point, dynamics, loads
        As in :func:`from_pandapower`.
    boundary
        The zip, folder or XML file with the boundary set of a CGMES model. By default, one that the model needs and
        lacks is looked for beside it.
    """
    from gridsec.adapters.load import read_grid

    return stable(
        read_grid(
            path_or_case_name,
            machines=machines,
            operating_point=operating_point,
            dynamics=dynamics,
            loads=loads,
            boundary=boundary,
        )
    )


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
    hint = ""
    if isinstance(network, str | os.PathLike):
        hint = f"; to read a file or a case, pass gridsec.load({str(network)!r})"
    raise GridsecError(
        f"network must be a pandapower net, a networkx graph or a grid Dataset, not a {type(network).__name__}{hint}"
    )


def stable(grid: xr.Dataset) -> xr.Dataset:
    """Refuse a grid whose model is not stable. Return the grid, with its poles if it has a model of its own."""
    grid = with_poles(grid)
    raise_problems("the grid", list(model_of(grid).problems(grid, must_decay=False)))
    return grid

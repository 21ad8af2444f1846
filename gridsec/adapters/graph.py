"""From a networkx graph to the grid."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, raise_problems, warn_of_cautions
from gridsec.grid.check import check_grid, check_size
from gridsec.grid.schema import make_grid
from gridsec.notes import Caution

NODE_DEFAULTS = {"inertia": 0.0, "damping": 1.0, "transient_reactance": 0.0}
"""The paper's consensus network x' = -L x + B u."""

_FROM_PANDAPOWER = Caution(
    "The graph looks like one from pandapower's create_nxgraph, whose weight is a length in km, but a weight is taken "
    "as the susceptance; pass the net itself, or remove the edges' 'path' if you have set the weights yourself."
)


def graph_to_grid(graph: nx.Graph) -> xr.Dataset:
    """Read the nodes' swing parameters, ``name``, ``pos`` and ``load``, and the edges' ``weight``."""
    if not isinstance(graph, nx.Graph):
        raise GridsecError(f"expected a networkx graph, not a {type(graph).__name__}")
    if graph.is_directed():
        raise GridsecError("the graph is directed, but a branch has no direction; pass graph.to_undirected()")
    check_size(len(graph), "the graph")
    problems: list[str] = []
    is_from_pandapower = _is_from_pandapower(graph)
    assumptions: list[str] = [_FROM_PANDAPOWER] if is_from_pandapower else []
    warn_of_cautions(assumptions)

    def numbers(items: list[tuple[str, Mapping[str, Any]]], attribute: str, default: float) -> list[float]:
        given = [data.get(attribute, default) for _, data in items]
        for (item, _), value in zip(items, given, strict=True):
            if not isinstance(value, Real):
                problems.append(f"{item} has {attribute} = {value!r}; give a number")
        return [float(value) if isinstance(value, Real) else default for value in given]

    node_defaults = _declared_defaults(graph, "node")
    edge_defaults = _declared_defaults(graph, "edge")
    nodes = [(f"node {node!r}", node_defaults | data) for node, data in graph.nodes(data=True)]
    ends = list(graph.edges(data=True))
    edges = [(f"edge ({u!r}, {v!r})", edge_defaults | data) for u, v, data in ends]
    values: dict[str, Any] = {name: numbers(nodes, name, default) for name, default in NODE_DEFAULTS.items()}
    values["susceptance"] = numbers(edges, "weight", 1.0)
    values["load"] = numbers(nodes, "load", 0.0)
    if is_from_pandapower and 0 in values["susceptance"]:
        problems.append("create_nxgraph gives a transformer or a switch a weight of 0; pass the net itself")
    raise_problems("the graph", problems)

    for kind, items, defaults in (("node", nodes, NODE_DEFAULTS), ("edge", edges, {"weight": 1.0})):
        for attribute, default in defaults.items():
            if lacking := sum(attribute not in data for _, data in items):
                assumptions.append(
                    f"{attribute} = {default:g} at {lacking} of {len(items)} {kind}s; "
                    f"set the {kind} attribute '{attribute}' to change it."
                )
    places = np.array([_place(data.get("pos")) for _, data in nodes]).reshape(-1, 2)
    values |= {
        "from_bus": [u for u, _, _ in ends],
        "to_bus": [v for _, v, _ in ends],
        "bus_name": ["" if data.get("name") is None else str(data["name"]) for _, data in nodes],
        "x": places[:, 0],
        "y": places[:, 1],
    }
    grid = make_grid(
        list(graph), values, name=str(graph.name), assumptions=assumptions, power_flow="a graph has no AC data"
    )
    check_grid(grid, "the graph")
    return grid


def _declared_defaults(graph: nx.Graph, kind: str) -> dict[str, Any]:
    """Return the defaults that a GraphML or GEXF file declares for each node or edge. networkx does not apply them."""
    defaults = graph.graph.get(f"{kind}_default")
    return dict(defaults) if isinstance(defaults, Mapping) else {}


def _is_from_pandapower(graph: nx.Graph) -> bool:
    """Whether an edge has the ``path`` of 1 that ``create_nxgraph`` puts beside each weight, and that copies keep."""
    paths = [data.get("path") for _, _, data in graph.edges(data=True) if "weight" in data]
    return any(isinstance(path, Real) and path == 1 for path in paths)


def _place(pos: Any) -> tuple[float, float]:
    try:
        return float(pos[0]), float(pos[1])
    except (TypeError, ValueError, LookupError):
        return np.nan, np.nan

"""Conversion of a networkx graph to a grid, which has no units."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, raise_problems, warn_of_cautions
from gridsec.grid.check import check_grid, check_size
from gridsec.grid.schema import make_grid
from gridsec.notes import Caution, Note

NODE_DEFAULTS = {"inertia": 0.0, "damping": 1.0, "transient_reactance": 0.0}
"""The swing parameters of a node that has none. They give the paper's consensus network x' = -L x + B u."""

DEFAULT_WEIGHT = 1.0

_WEIGHTS_ARE_LENGTHS = Caution(
    "graph_of_lengths",
    "The graph looks like one from pandapower's create_nxgraph, whose weight is a length in km, but a weight is taken "
    "as the susceptance",
    advice="pass the net itself, or remove the edges' 'path' if you have set the weights yourself.",
)

_Items = list[tuple[str, Mapping[str, Any]]]
"""Nodes or edges, each with its name in a message and its attributes."""


def graph_to_grid(graph: nx.Graph) -> xr.Dataset:
    """Return the grid of an undirected graph.

    A node may have the swing parameters, a ``name``, a ``pos`` and a ``load``. An edge's ``weight`` is its susceptance.
    """
    if not isinstance(graph, nx.Graph):
        raise GridsecError(f"expected a networkx graph, not a {type(graph).__name__}")
    if graph.is_directed():
        raise GridsecError("the graph is directed, but a branch has no direction; pass graph.to_undirected()")
    check_size(len(graph), "the graph")
    is_from_pandapower = _is_from_pandapower(graph)
    assumptions: list[Note] = [_WEIGHTS_ARE_LENGTHS] if is_from_pandapower else []
    warn_of_cautions(assumptions)

    node_defaults = _declared_defaults(graph, "node")
    edge_defaults = _declared_defaults(graph, "edge")
    ends = list(graph.edges(data=True))
    nodes = [(f"node {node!r}", node_defaults | data) for node, data in graph.nodes(data=True)]
    edges = [(f"edge ({u!r}, {v!r})", edge_defaults | data) for u, v, data in ends]

    problems: list[str] = []
    values: dict[str, Any] = {name: _numbers(nodes, name, default, problems) for name, default in NODE_DEFAULTS.items()}
    values["susceptance"] = _numbers(edges, "weight", DEFAULT_WEIGHT, problems)
    values["load"] = _numbers(nodes, "load", 0.0, problems)
    if is_from_pandapower and 0 in values["susceptance"]:
        problems.append("create_nxgraph gives a transformer or a switch a weight of 0; pass the net itself")
    raise_problems("the graph", problems)

    assumptions += _default_notes("graph_machine_default", "node", nodes, NODE_DEFAULTS)
    assumptions += _default_notes("graph_weight_default", "edge", edges, {"weight": DEFAULT_WEIGHT})
    coordinates = np.array([_coordinates(data.get("pos")) for _, data in nodes]).reshape(-1, 2)
    values |= {
        "from_bus": [u for u, _, _ in ends],
        "to_bus": [v for _, v, _ in ends],
        "bus_name": ["" if data.get("name") is None else str(data["name"]) for _, data in nodes],
        "x": coordinates[:, 0],
        "y": coordinates[:, 1],
    }
    grid = make_grid(
        list(graph), values, name=str(graph.name), assumptions=assumptions, power_flow="a graph has no AC data"
    )
    check_grid(grid, "the graph")
    return grid


def _is_from_pandapower(graph: nx.Graph) -> bool:
    """Return whether an edge has the ``path`` of 1 that ``create_nxgraph`` puts beside each weight."""
    paths = [data.get("path") for _, _, data in graph.edges(data=True) if "weight" in data]
    return any(isinstance(path, Real) and path == 1 for path in paths)


def _declared_defaults(graph: nx.Graph, kind: str) -> dict[str, Any]:
    """Return the defaults that a GraphML or GEXF file declares for each node or edge. networkx does not apply them."""
    defaults = graph.graph.get(f"{kind}_default")
    return dict(defaults) if isinstance(defaults, Mapping) else {}


def _numbers(items: _Items, attribute: str, default: float, problems: list[str]) -> list[float]:
    """Return one attribute of each node or edge, and add a problem for each value that is no number."""
    numbers = []
    for name, data in items:
        value = data.get(attribute, default)
        if isinstance(value, Real):
            numbers.append(float(value))
        else:
            problems.append(f"{name} has {attribute} = {value!r}; give a number")
            numbers.append(default)
    return numbers


def _default_notes(code: str, kind: str, items: _Items, defaults: Mapping[str, float]) -> list[Note]:
    """Return a note for each attribute that some of the nodes or edges lack."""
    notes = []
    for attribute, default in defaults.items():
        n_lacking = sum(attribute not in data for _, data in items)
        if n_lacking:
            notes.append(
                Note(
                    code,
                    "{attribute} = {value:g} at {n_lacking} of {n_items} {kind}s",
                    advice="set the {kind} attribute '{attribute}' to change it.",
                    attribute=attribute,
                    value=default,
                    n_lacking=n_lacking,
                    n_items=len(items),
                    kind=kind,
                )
            )
    return notes


def _coordinates(pos: Any) -> tuple[float, float]:
    try:
        return float(pos[0]), float(pos[1])
    except (TypeError, ValueError, LookupError):
        return np.nan, np.nan

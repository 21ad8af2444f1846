"""Conversion of a networkx graph to a grid, which has no units, and of any grid to a graph."""

from collections.abc import Mapping
from itertools import combinations
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, raise_problems, warn_of_cautions
from gridsec.grid.buses import Buses
from gridsec.grid.check import check_grid, check_size
from gridsec.grid.schema import bus_values, has_own_model, is_physical, make_grid
from gridsec.notes import Caution, Note

NODE_DEFAULTS = {"inertia": 0.0, "damping": 1.0, "transient_reactance": 0.0}
"""The swing parameters of a node that has none. They give the paper's consensus network x' = -L x + B u."""

DEFAULT_WEIGHT = 1.0

INFINITE_BUS = "infinite_bus_susceptance"
"""The attribute of a node that is tied to an angle which never moves."""

LEFT_OUT = "left_out_of_grid"
"""The attribute in which a graph that was made from a grid says what it lacks of that grid."""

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
        raise GridsecError(
            "the graph is directed, but a branch has no direction; pass graph.to_undirected(), or keep the directions "
            "in a model of your own with gridsec.from_state_space(system, graph)"
        )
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
    if any(INFINITE_BUS in data for _, data in nodes):
        values[INFINITE_BUS] = _numbers(nodes, INFINITE_BUS, 0.0, problems)
    if is_from_pandapower and 0 in values["susceptance"]:
        problems.append("create_nxgraph gives a transformer or a switch a weight of 0; pass the net itself")
    raise_problems("the graph", problems)

    assumptions += _default_notes("graph_machine_default", "node", nodes, NODE_DEFAULTS)
    assumptions += _default_notes("graph_weight_default", "edge", edges, {"weight": DEFAULT_WEIGHT})
    if graph.graph.get(LEFT_OUT):
        template = "The graph was made from a grid, and lacks its {parts}."
        assumptions.append(Note("graph_lacks_part_of_grid", template, parts=str(graph.graph[LEFT_OUT])))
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


# From a grid to a graph.


def grid_to_graph(grid: xr.Dataset) -> nx.Graph:
    """Return a new graph of a grid's visible buses, by label, with the attributes that :func:`graph_to_grid` reads."""
    buses = Buses(grid)
    graph = nx.Graph(name=grid.attrs.get("grid_name", ""))
    columns = {name: grid[name].values.astype(float).tolist() for name in (*NODE_DEFAULTS, "load")}
    places = np.column_stack([grid["x"].values, grid["y"].values])
    to_infinite_bus = bus_values(grid, INFINITE_BUS)
    for bus in buses.visible.tolist():
        attributes: dict[str, Any] = {name: column[bus] for name, column in columns.items()}
        if to_infinite_bus[bus]:
            attributes[INFINITE_BUS] = float(to_infinite_bus[bus])
        if buses.names[bus]:
            attributes["name"] = buses.names[bus]
        if np.isfinite(places[bus]).all():
            attributes["pos"] = tuple(places[bus].tolist())
        graph.add_node(buses.labels[bus], **attributes)
    for first, second, susceptance in susceptance_graph(grid).edges(data="weight"):
        graph.add_edge(buses.labels[first], buses.labels[second], weight=susceptance)
    left_out = _parts_left_out(grid, graph)
    if left_out:
        graph.graph[LEFT_OUT] = ", ".join(left_out)
    return graph


def susceptance_graph(grid: xr.Dataset) -> nx.Graph:
    """Return the graph of a grid's visible buses by position, in which an edge's ``weight`` is its susceptance.

    Parallel circuits are one edge. A hidden node gives way to the equivalent edges between its neighbours, which
    changes no bus's angle, as no power enters there.
    """
    buses = Buses(grid)
    graph = nx.Graph()
    graph.add_nodes_from(range(len(buses.labels)))

    def join(first: int, second: int, susceptance: float) -> None:
        present = graph.get_edge_data(first, second, {}).get("weight", 0)
        graph.add_edge(first, second, weight=present + susceptance)

    susceptances = grid["susceptance"].values.astype(float).tolist()
    for (first, second), susceptance in zip(buses.ends.tolist(), susceptances, strict=True):
        if first != second:
            join(first, second, susceptance)
    for node in np.flatnonzero(buses.hidden).tolist():  # the star-mesh transform
        star = {neighbour: edge["weight"] for neighbour, edge in graph[node].items()}
        total = sum(star.values()) or 1.0
        graph.remove_node(node)
        for first, second in combinations(star, 2):
            join(first, second, star[first] * star[second] / total)
    graph.remove_edges_from([(first, second) for first, second, weight in graph.edges(data="weight") if not weight])
    return graph


def _parts_left_out(grid: xr.Dataset, graph: nx.Graph) -> list[str]:
    """Return the parts of a grid that its graph lacks, and without which an impact may come out differently."""
    has_merged_branches = grid.sizes["branch"] != graph.number_of_edges() or (grid["circuits"].values > 1).any()
    is_left_out = {
        "units and assumed limits": is_physical(grid),
        "power flow": grid.attrs["operating_point"] != "flat",
        "own linear model": has_own_model(grid),
        "separate operating conditions": grid.attrs["content"] == "union",
        "separate circuits": has_merged_branches or grid["hidden"].values.any(),
    }
    return [part for part, is_lacking in is_left_out.items() if is_lacking]

"""The paper's centrality measures, on the graph of the buses."""

from collections.abc import Callable, Mapping
from itertools import combinations

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import dijkstra

from gridsec.question.question import Question

LENGTH_STEPS = 1e9
"""Lengths are whole multiples of the longest over this, so that equally long paths tie exactly."""


def bus_graph(question: Question) -> nx.Graph:
    """The visible buses by position. An edge has the ``weight`` |susceptance| and the ``length`` |reactance|, scaled.

    Parallel circuits are one edge. A hidden node gives way to the equivalent edges between its neighbours.
    """
    network = question.network
    graph = nx.Graph()
    graph.add_nodes_from(range(network.n_buses))

    def join(u: int, v: int, weight: float) -> None:
        graph.add_edge(u, v, weight=graph.get_edge_data(u, v, {}).get("weight", 0) + weight)

    for (u, v), susceptance in zip(network.ends.tolist(), network.susceptance.tolist(), strict=True):
        if u != v:
            join(u, v, susceptance)
    for node in np.flatnonzero(question.buses.hidden).tolist():
        star = [(other, data["weight"]) for other, data in graph[node].items()]
        graph.remove_node(node)
        for (u, first), (v, second) in combinations(star, 2):
            join(u, v, first * second / (sum(weight for _, weight in star) or 1.0))
    graph.remove_edges_from([(u, v) for u, v, weight in graph.edges(data="weight") if not weight])
    weakest = min((abs(weight) for _, _, weight in graph.edges(data="weight")), default=1.0)
    for _, _, data in graph.edges(data=True):
        data["weight"] = abs(data["weight"])
        data["reactance"] = 1 / data["weight"]
        data["length"] = max(1, round(LENGTH_STEPS * weakest / data["weight"]))
    return graph


def _degree(graph: nx.Graph, weighted: bool) -> Mapping[int, float]:
    """The number of neighbours, or the sum of the susceptances."""
    return dict(graph.degree(weight="weight" if weighted else None))


def _closeness(graph: nx.Graph, weighted: bool) -> Mapping[int, float]:
    """(N - 1) / Σ distance, within the bus's island and scaled by the island's share of the grid, as in networkx."""
    nodes = list(graph)
    scores: dict[int, float] = {}
    matrix = nx.to_scipy_sparse_array(graph, weight="reactance" if weighted else None, dtype=float)
    for block in np.array_split(np.arange(len(nodes)), -(-len(nodes) // 256)):
        distance = dijkstra(matrix, indices=block)
        reached, total = np.isfinite(distance).sum(axis=1) - 1, distance.sum(axis=1, where=np.isfinite(distance))
        closeness = reached**2 / np.where(total > 0, total * (len(nodes) - 1), 1)
        scores |= {nodes[i]: value for i, value in zip(block, closeness.tolist(), strict=True)}
    return scores


def _betweenness(graph: nx.Graph, weighted: bool) -> Mapping[int, float]:
    """The sum over pairs of other buses of the share of their shortest paths that pass the bus."""
    return nx.betweenness_centrality(graph, normalized=False, weight="length" if weighted else None)


CENTRALITIES: dict[str, Callable[[nx.Graph, bool], Mapping[int, float]]] = {
    "degree": _degree,
    "closeness": _closeness,
    "betweenness": _betweenness,
}


def centrality(question: Question, name: str, weighted: bool = False) -> np.ndarray:
    """Each bus's score, by position; 0 at hidden nodes."""
    scores = CENTRALITIES[name](bus_graph(question), weighted)
    return np.array([scores.get(bus, 0.0) for bus in range(question.network.n_buses)], dtype=float)

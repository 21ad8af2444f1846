"""The paper's centrality measures, on the graph of the buses."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from gridsec.problem.problem import Problem

LENGTH_STEPS = 1e9
"""Lengths are whole multiples of the longest over this, so that equally long paths tie exactly."""

BLOCK_WORK = 20_000
"""Buses times sources between two looks at the clock, which networkx does in a twentieth of a second."""

Sources = Iterable[list[int]]
"""Blocks of the buses from which shortest paths are followed: all of them, or a sample."""


def bus_graph(problem: Problem) -> nx.Graph:
    """The visible buses by position. An edge has the ``weight`` |susceptance| and the ``length`` |reactance|, scaled.

    Parallel circuits are one edge. A hidden node gives way to the equivalent edges between its neighbours.
    """
    network = problem.network
    graph = nx.Graph()
    graph.add_nodes_from(range(network.n_buses))

    def join(u: int, v: int, weight: float) -> None:
        graph.add_edge(u, v, weight=graph.get_edge_data(u, v, {}).get("weight", 0) + weight)

    for (u, v), susceptance in zip(network.ends.tolist(), network.susceptance.tolist(), strict=True):
        if u != v:
            join(u, v, susceptance)
    for node in np.flatnonzero(problem.buses.hidden).tolist():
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


def _degree(graph: nx.Graph, weighted: bool, _: Sources) -> Mapping[int, float]:
    """The number of neighbours, or the sum of the susceptances."""
    return dict(graph.degree(weight="weight" if weighted else None))


def _closeness(graph: nx.Graph, weighted: bool, sources: Sources) -> Mapping[int, float]:
    """1 / the mean distance within the bus's island, scaled by the island's share of the grid, as in networkx."""
    place = {node: i for i, node in enumerate(graph)}
    matrix = nx.to_scipy_sparse_array(graph, weight="reactance" if weighted else None, dtype=float)
    total, n_paths = np.zeros((2, len(place)))
    for block in sources:
        distance = dijkstra(matrix, indices=[place[node] for node in block])
        is_path = np.isfinite(distance) & (distance > 0)
        total += distance.sum(axis=0, where=is_path)
        n_paths += is_path.sum(axis=0)
    island = connected_components(matrix)[1]
    others = np.bincount(island)[island] - 1
    closeness = n_paths * others / np.where(total > 0, total * (len(place) - 1), 1)
    return dict(zip(place, closeness.tolist(), strict=True))


def _betweenness(graph: nx.Graph, weighted: bool, sources: Sources) -> Mapping[int, float]:
    """The sum over pairs of other buses of the share of their shortest paths that pass the bus."""
    nodes, scores = list(graph), np.zeros(len(graph))
    for block in sources:
        part = nx.betweenness_centrality_subset(graph, block, nodes, weight="length" if weighted else None)
        scores += [part[node] for node in nodes]
    return dict(zip(nodes, scores.tolist(), strict=True))


CENTRALITIES: dict[str, Callable[[nx.Graph, bool, Sources], Mapping[int, float]]] = {
    "degree": _degree,
    "closeness": _closeness,
    "betweenness": _betweenness,
}


def centrality(problem: Problem, name: str, weighted: bool = False) -> np.ndarray:
    """Each bus's score, by position; 0 at hidden nodes."""
    return centrality_until(problem, name, weighted, lambda: False)[0]


def centrality_until(problem: Problem, name: str, weighted: bool, stop: Callable[[], bool]) -> tuple[np.ndarray, int]:
    """The scores, and the number of buses whose paths they rest on: a random sample, if ``stop()`` came first."""
    graph = bus_graph(problem)
    order = np.random.default_rng(0).permutation(list(graph)).tolist()
    size, n_sources = max(1, BLOCK_WORK // len(order)), len(order)

    def sources() -> Iterator[list[int]]:
        nonlocal n_sources
        for start in range(0, len(order), size):
            if start and stop():
                n_sources = start
                return
            yield order[start : start + size]

    scores = CENTRALITIES[name](graph, weighted, sources())
    return np.array([scores.get(bus, 0.0) for bus in range(problem.network.n_buses)], dtype=float), n_sources

"""The centralities of Nguyen, Hertzberg and Teixeira (2024), Definition 1, on the graph of the N buses.

    degree         C_D(i) = Σ_j a_ij                               a_ij is 1 between neighbours
    closeness      C_C(i) = (N − 1) / Σ_(j ≠ i) d(i, j)            d is the length of a shortest path
    betweenness    C_B(i) = Σ_(s ≠ i ≠ t) σ_st(i) / σ_st           σ counts the shortest paths, and those through i

The monitors go to the buses with the highest total. In the weighted forms, which gridsec adds, a_ij is the susceptance
between two buses, and a path's length is its reactance.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from gridsec.adapters.graph import susceptance_graph
from gridsec.problem.problem import Problem
from gridsec.runtime.deadline import give_up_if_late

LENGTH_STEPS = 1e9
"""Lengths are whole multiples of the longest over this, so that equally long paths tie exactly."""

BLOCK_WORK = 20_000
"""Buses times sources between two looks at the time, which networkx does in a twentieth of a second."""

Sources = Iterable[list[int]]
"""Blocks of the buses from which shortest paths are followed."""


def degree(graph: nx.Graph, weighted: bool, sources: Sources) -> Mapping[int, float]:
    """Return C_D of each bus. It follows no paths, and so needs no sources."""
    return dict(graph.degree(weight="weight" if weighted else None))


def closeness(graph: nx.Graph, weighted: bool, sources: Sources) -> Mapping[int, float]:
    """Return C_C of each bus within its island, times the island's share of the grid, as networkx does."""
    row_of = {bus: row for row, bus in enumerate(graph)}
    matrix = nx.to_scipy_sparse_array(graph, weight="reactance" if weighted else None, dtype=float)
    total_distance = np.zeros(len(graph))
    n_paths = np.zeros(len(graph))
    for block in sources:
        distance = dijkstra(matrix, indices=[row_of[bus] for bus in block])
        is_path = np.isfinite(distance) & (distance > 0)
        total_distance += distance.sum(axis=0, where=is_path)
        n_paths += is_path.sum(axis=0)
    island = connected_components(matrix)[1]
    others_on_island = np.bincount(island)[island] - 1
    scores = n_paths * others_on_island / np.where(total_distance > 0, total_distance * (len(graph) - 1), 1)
    return dict(zip(graph, scores.tolist(), strict=True))


def betweenness(graph: nx.Graph, weighted: bool, sources: Sources) -> Mapping[int, float]:
    """Return C_B of each bus."""
    buses = list(graph)
    scores = np.zeros(len(graph))
    for block in sources:
        part = nx.betweenness_centrality_subset(graph, block, buses, weight="length" if weighted else None)
        scores += [part[bus] for bus in buses]
    return dict(zip(buses, scores.tolist(), strict=True))


CENTRALITIES: dict[str, Callable[[nx.Graph, bool, Sources], Mapping[int, float]]] = {
    "degree": degree,
    "closeness": closeness,
    "betweenness": betweenness,
}


def centrality(problem: Problem, name: str, weighted: bool = False, sources: Sources | None = None) -> np.ndarray:
    """Return each bus's score by position, with 0 at hidden nodes. By default, paths start from every bus."""
    graph = bus_graph(problem)
    scores = CENTRALITIES[name](graph, weighted, in_blocks(list(graph)) if sources is None else sources)
    return np.array([scores.get(bus, 0.0) for bus in range(problem.network.n_buses)], dtype=float)


def in_blocks(buses: Sequence[int]) -> Iterator[list[int]]:
    """Yield all the buses of a grid as sources, a few at a time."""
    size = max(1, BLOCK_WORK // len(buses))
    for start in range(0, len(buses), size):
        give_up_if_late()
        yield list(buses[start : start + size])


def bus_graph(problem: Problem) -> nx.Graph:
    """Return the graph of the visible buses, by position.

    An edge has a ``weight``, which is the size of its susceptance, a ``reactance``, and that as a whole ``length``.
    Parallel circuits are one edge. A hidden node gives way to the equivalent edges between its neighbours.
    """
    graph = susceptance_graph(problem.grid)
    weakest = min((abs(weight) for _, _, weight in graph.edges(data="weight")), default=1.0)
    for _, _, edge in graph.edges(data=True):
        edge["weight"] = abs(edge["weight"])
        edge["reactance"] = 1 / edge["weight"]
        edge["length"] = max(1, round(LENGTH_STEPS * weakest / edge["weight"]))
    return graph

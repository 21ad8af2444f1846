"""Theorem 2 against the fast search, on every small graph and on symmetric ones, whose ties strain a solver.

Exits with 1 if the two disagree anywhere.
"""

import sys
from collections.abc import Iterator

import networkx as nx

import gridsec


def graphs() -> Iterator[tuple[str, nx.Graph]]:
    """Every connected graph of up to 6 nodes, and rings, stars and complete graphs of up to 12."""
    for number, graph in enumerate(nx.graph_atlas_g()):
        if 1 <= len(graph) <= 6 and nx.is_connected(graph):
            yield f"atlas graph {number}", graph
    for n in range(7, 13):
        yield f"ring of {n}", nx.cycle_graph(n)
        yield f"star of {n}", nx.star_graph(n - 1)
        yield f"complete graph of {n}", nx.complete_graph(n)


def disagreement(graph: nx.Graph, n_monitors: int) -> str | None:
    """Both must be optimal, and neither's lower bound may pass the other's impact."""
    try:
        slow, fast = (gridsec.place_monitors(graph, n_monitors, method=method) for method in ("misdp", "optimal"))
    except gridsec.GridsecError as error:
        return str(error)
    if slow.status == fast.status == "optimal" and slow.lower_bound <= fast.impact and fast.lower_bound <= slow.impact:
        return None
    return "; ".join(f"{p.method} is {p.status} in [{p.lower_bound:.7g}, {p.impact:.7g}]" for p in (slow, fast))


def main() -> int:
    """One monitor on every graph, and two on those of 3 to 6 nodes."""
    runs = [(name, graph, n) for name, graph in graphs() for n in ((1, 2) if 3 <= len(graph) <= 6 else (1,))]
    failures = 0
    for name, graph, n_monitors in runs:
        if problem := disagreement(graph, n_monitors):
            failures += 1
            print(f"{name}, n_monitors={n_monitors}: {problem}", flush=True)
    print(f"{len(runs) - failures} of {len(runs)} placements agree")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())

"""Which branches of the flat model can carry power that is injected at a bus.

All of that power ends in some machine's inertia or damping. So it flows only on branches that lie on a path, without a
loop, from the bus to a machine. A line to a dead end carries exactly nothing, where a solve leaves rounding noise.
"""

import networkx as nx
import numpy as np

from gridsec.dynamics.swing.equations import Equations


class Meshes:
    """The network's biconnected components, once every machine is tied to one further node, the ground.

    They hang on each other as a tree. Power from a bus flows through those between it and the ground, and no others.
    """

    def __init__(self, equations: Equations) -> None:
        network = equations.network
        self._ground = network.n_buses
        graph = nx.Graph(network.ends[network.susceptance != 0].tolist())
        graph.add_edges_from((bus, self._ground) for bus in equations.at_bus[equations.dynamic].tolist())
        mesh_of: dict[tuple[int, int], int] = {}
        for number, edges in enumerate(nx.biconnected_component_edges(graph)):
            for start, end in edges:
                mesh_of[start, end] = mesh_of[end, start] = number
        self._of_branch = np.array([mesh_of.get((start, end), -1) for start, end in network.ends.tolist()], dtype=int)

        self._of_bus: dict[int, int] = {}
        self._exit: dict[int, int] = {}
        for nearer, bus in nx.bfs_edges(graph, self._ground):
            self._of_bus[bus] = mesh_of[nearer, bus]
            self._exit.setdefault(mesh_of[nearer, bus], nearer)

    def carrying(self, buses: np.ndarray) -> np.ndarray:
        """Return, for each branch, whether power from one of these buses can flow on it."""
        passed = set()
        for bus in buses.tolist():
            while bus in self._of_bus:
                passed.add(self._of_bus[bus])
                bus = self._exit[self._of_bus[bus]]
        return np.isin(self._of_branch, list(passed))

"""Selected inversion against the dense inverse, and a feeder against its formula."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import gridsec
from gridsec.dynamics.swing.equations import inverse_diagonal, self_reactances


@pytest.mark.parametrize("negative", [0, 0.3])
@pytest.mark.parametrize("edges", [150, 300, 1500])
def test_the_diagonal_is_that_of_the_dense_inverse(edges, negative):
    rng, graph = np.random.default_rng(edges), nx.gnm_random_graph(150, edges, seed=1)
    for _, _, data in graph.edges(data=True):
        data["weight"] = rng.uniform(0.1, 10) * (-1 if rng.random() < negative else 1)
    matrix = nx.laplacian_matrix(graph).toarray() + np.diag(rng.uniform(0.1, 1, 150))
    np.testing.assert_allclose(inverse_diagonal(sparse.csr_array(matrix)), np.diag(np.linalg.inv(matrix)), rtol=1e-9)


def test_reactances_that_cancel_at_a_node_are_no_pivot():
    matrix = np.array([[0.0, 1, 0], [1, 0, 2], [0, 2, 1e-14]]) + np.diag([0, 0, 1.0])
    np.testing.assert_allclose(inverse_diagonal(sparse.csr_array(matrix)), np.diag(np.linalg.inv(matrix)), atol=1e-12)


def test_on_a_feeder_it_is_the_reactance_back_to_the_machine():
    feeder = nx.path_graph(3000)
    nx.set_node_attributes(feeder, {bus: float(bus == 0) for bus in feeder}, "damping")
    np.testing.assert_allclose(self_reactances(gridsec.from_networkx(feeder)), np.arange(3000), rtol=1e-9)

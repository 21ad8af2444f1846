"""The centralities in blocks of sources, in full and cut short."""

import networkx as nx
import numpy as np
import pytest

import gridsec
from gridsec.placement import centrality as module
from gridsec.problem.problem import Problem

GRAPH = nx.disjoint_union(nx.barbell_graph(5, 3), nx.grid_2d_graph(3, 4))


@pytest.fixture(autouse=True)
def blocks_of_four(monkeypatch):
    monkeypatch.setattr(module, "BLOCK_WORK", 4 * len(GRAPH))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("closeness", nx.closeness_centrality(GRAPH)),
        ("betweenness", nx.betweenness_centrality(GRAPH, normalized=False)),
    ],
)
def test_the_blocks_add_up_to_the_scores_of_networkx(name, expected):
    np.testing.assert_allclose(module.centrality(Problem.of(GRAPH, {}), name), [expected[bus] for bus in GRAPH])


@pytest.mark.parametrize("name", ["degree", "closeness", "betweenness"])
@pytest.mark.parametrize("limit", [1e-9, 1e6])
def test_scores_from_a_sample_say_so(name, limit):
    notices = " ".join(gridsec.place_monitors(GRAPH, method=name, time_limit=limit).notices)
    assert ("sample of 4 of the 25 buses" in notices) == (limit < 1 and name != "degree")


def test_combined_names_the_centralities_that_it_had_no_time_for():
    notices = gridsec.place_monitors(GRAPH, method="combined", time_limit=1e-9).notices
    assert "The time ran out before the betweenness centrality was tried." in notices

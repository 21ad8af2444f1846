"""The random-graph study on the user's own family of graphs, and with the user's own rules."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import gridsec
from gridsec.grid.schema import assumptions_of
from gridsec.studies.random_graphs import random_graph


class PicklingPool(ThreadPoolExecutor):
    """Sends each task as a pool of processes does, which no lambda survives."""

    def submit(self, *task):
        return super().submit(*pickle.loads(pickle.dumps(task)))


def weighted_tree(n_buses, seed):
    tree = nx.relabel_nodes(nx.barabasi_albert_graph(n_buses, 1, seed=seed), lambda node: f"n{node}")
    for _, _, edge in tree.edges(data=True):
        edge["weight"] = 1 + np.random.RandomState(seed).rand()
    return tree


def test_the_study_is_a_loop_of_placements_and_sends_no_function_to_a_worker(tmp_path):
    rules = {"outermost": lambda graph: nx.eccentricity(graph), "hubs": "degree"}
    with PicklingPool(2) as pool:
        study = gridsec.random_graph_study(
            [6, 4], 2, 1, rules=rules, generator=lambda n, s: weighted_tree(n, s), seed=5, executor=pool
        )
    for size, number in [(6, 0), (6, 1), (4, 1)]:
        graph = random_graph(size, number, seed=5, generator=weighted_tree)
        expected = [gridsec.place_monitors(graph, method=rule).impact for rule in ("optimal", *rules.values())]
        np.testing.assert_allclose(study["impact"].sel(n_buses=size, graph=number, n_attacked=1), expected, rtol=1e-3)
    assert study["rule"].values.tolist() == ["optimal", "outermost", "hubs"]
    assert (study["gap"].sel(rule="outermost") > 0).all()
    assert assumptions_of(study)[0].code == "generator_attributes"
    assert "p" not in study.attrs
    study.to_netcdf(tmp_path / "study.nc")
    stored = xr.load_dataset(tmp_path / "study.nc")
    xr.testing.assert_identical(stored, study)
    gridsec.plot(stored).figure.draw_without_rendering()


def test_each_graph_has_a_seed_of_its_own_that_the_studys_seed_decides():
    def seeds(seed):
        seen = []
        gridsec.random_graph_study(
            [2, 3], 2, (1, 2), rules=[], seed=seed, generator=lambda n, s: seen.append(s) or nx.path_graph(n)
        )
        return seen

    first = seeds(0)
    assert first == seeds(0)
    assert len({*first, *seeds(1)}) == 8


def test_a_generator_of_networkx_takes_the_seed_by_its_name():
    study = gridsec.random_graph_study(5, 1, 1, rules=[], generator=partial(nx.barabasi_albert_graph, m=2))
    assert study.attrs["generator"] == "barabasi_albert_graph"
    assert assumptions_of(study)[0].code == "consensus_graphs"


def test_a_rule_that_needs_a_net_is_left_out_with_the_reason():
    study = gridsec.random_graph_study(4, 1, 1, rules=["ptdf", "gramian"])
    assert study["rule"].values.tolist() == ["optimal", "gramian"]
    assert list(json.loads(study.attrs["left_out"])) == ["ptdf"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (nx.empty_graph, "disconnected graph, in 4 parts"),
        (lambda n: nx.path_graph(n + 1), "of 5 nodes; return one of 4"),
        (lambda n: nx.path_graph(n, nx.DiGraph), "a directed graph"),
        (np.eye, "returned a ndarray"),
        (lambda n: 1 / 0, "raised ZeroDivisionError"),
        (lambda n: nx.Graph([(0, 1), (1, 2), (2, 3, {"weight": "heavy"})]), r"edge \(2, 3\) has weight"),
    ],
)
def test_a_bad_graph_is_named_with_its_generator(make, message):
    def family(n_buses, seed):
        return make(n_buses)

    with pytest.raises(gridsec.GridsecError, match=f"generator 'family'.*{message}"):
        gridsec.random_graph_study(4, 2, 1, generator=family)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"generator": nx.erdos_renyi_graph}, "random_graph'.*raised TypeError"),
        ({"generator": nx.path_graph(4)}, "must be a function"),
        ({"generator": weighted_tree, "p": 0.3}, "p is for Erdős–Rényi"),
        ({"rules": {"mine": lambda graph: {0: 1}}}, "graph 0 of 4 nodes: the rule 'mine'.*no score for 3"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.random_graph_study(4, 2, 1, **keywords)

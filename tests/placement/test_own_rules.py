"""A function as a rule, and every rule of a comparison as a method."""

import threading
from functools import cache, partial
from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import xarray as xr
from networks import mixed_graph

import gridsec
from gridsec.grid.schema import notes_in
from gridsec.placement.methods import RULES

PATH = nx.path_graph(5)


def picks(network, scores, *counts, **keywords):
    return gridsec.place_monitors(network, *counts, method=lambda graph: scores, **keywords).buses


def chosen(comparison, rule):
    return tuple(comparison["bus"].values[comparison["monitor"].sel(rule=rule).values].tolist())


@cache
def symmetric_grid():
    """case9's three arms are nearly alike, so that many rules meet ties."""
    grid = gridsec.load("case9")
    return grid, gridsec.compare(grid, 2, seed=3)


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_is_a_method_that_picks_the_same_buses(rule):
    grid, comparison = symmetric_grid()
    placement = gridsec.place_monitors(grid, 2, method=rule, seed=3)
    assert placement.buses == chosen(comparison, rule)
    assert (placement.method, placement.status) == (rule, "optimal" if rule == "optimal" else "heuristic")


def test_the_pick_among_equal_sets_does_not_depend_on_the_rules_before():
    ring = nx.cycle_graph(9)
    comparison = gridsec.compare(ring, 2, 2, rules=["random", "closeness", "degree", "combined"])
    for rule in ("random", "degree", "combined"):
        assert gridsec.place_monitors(ring, 2, 2, method=rule).buses == chosen(comparison, rule)


@pytest.mark.parametrize("labels", [[40, 10, 30, 20], ["2", "0", "1", "x"], [(1, 0), (0, 1), (0, 0), (2, 5)]])
@pytest.mark.parametrize("form", [dict, pd.Series])
def test_scores_go_by_label_in_any_order(labels, form):
    scores = {labels[3]: -2.0, labels[0]: -9, labels[2]: np.float32(-7), labels[1]: -1}
    assert set(picks(nx.path_graph(labels), form(scores), 2)) == {labels[1], labels[3]}


def test_a_result_over_buses_and_a_view_of_degrees_are_scores():
    assert picks(PATH, xr.DataArray([1, 5, 2, 3, 4], coords={"bus": [4, 3, 2, 1, 0]})) == (3,)
    placement = gridsec.place_monitors(nx.star_graph(3), method=nx.degree)
    assert (placement.buses, placement.method) == ((0,), "own degree")


@pytest.mark.parametrize("scores", [[-1e30, 4, 1, 2, 3], [0, 4e-20, 1e-20, 2e-20, 1], 1e10 + np.array([0, 4, 1, 2, 3])])
def test_scores_of_very_different_sizes_keep_their_order(scores):
    assert picks(PATH, dict(enumerate(scores)), 2) == (1, 4)


def test_the_impact_decides_among_scores_that_differ_by_rounding():
    assert picks(PATH, {0: 0.1 + 0.2, 1: 0.3, 2: 0.0, 3: 0.0, 4: 0.0}) == (1,)


@pytest.mark.parametrize("scores", [[-1, -2, -3, -4, -5], [-7] * 5, [3, -1, -1, 0, -20]])
def test_negative_scores_spend_the_budget(scores):
    """The attack is so weak that no monitor lowers its impact, which therefore asks for none of them."""
    cost = {0: 1, 1: 1, 2: 2, 3: 1, 4: 1}
    keywords = {"cost": cost, "attackable": [0], "weight": {0: 1, 1: 0, 2: 0, 3: 0, 4: 0}}
    assert picks(PATH, dict(enumerate(scores)), budget=6, **keywords) == (0, 1, 2, 3, 4)
    comparison = gridsec.compare(PATH, rules={"mine": lambda graph: dict(enumerate(scores))}, budget=6, **keywords)
    assert "scores_raised" in [note.code for note in notes_in(comparison, "notices")]


def test_equal_negative_scores_buy_the_most_monitors_and_not_the_best():
    star = nx.star_graph(3)
    keywords = {"cost": {0: 2, 1: 1, 2: 1, 3: 1}, "budget": 2}
    assert gridsec.place_monitors(star, **keywords).buses == (0,)
    assert len(picks(star, dict.fromkeys(star, -7), **keywords)) == 2


def test_a_budget_buys_the_highest_total():
    scores = {0: 5.0, 1: 2.9, 2: 2.3, 3: 0.4, 4: 4.0}
    cost = {0: 4, 1: 2, 2: 2, 3: 1, 4: 3.5}
    affordable = [each for size in (1, 2, 3) for each in combinations(PATH, size) if sum(map(cost.get, each)) <= 4]
    assert picks(PATH, scores, cost=cost, budget=4) == max(affordable, key=lambda each: sum(map(scores.get, each)))


def test_each_island_gets_its_highest_score_and_the_constraints_hold():
    islands = nx.disjoint_union(nx.path_graph(3), nx.path_graph(3))
    scores = {0: 9, 1: 8, 2: 7, 3: -3, 4: -2, 5: -1}
    assert picks(islands, scores) == (0, 5)
    assert picks(islands, scores, 1, installed=[3], candidates=[1, 2, 5]) == (1, 3)
    assert picks(islands, scores, 0, installed=[0, 3], candidates=[0]) == (0, 3)
    with pytest.raises(gridsec.GridsecError, match=r"current_flow_closeness_centrality.*2 islands") as error:
        gridsec.place_monitors(islands, method=nx.current_flow_closeness_centrality)
    assert isinstance(error.value.__cause__, nx.NetworkXError)


def test_several_operating_conditions_are_one_graph():
    seen = []

    def last_bus(graph):
        seen.append(graph)
        return {bus: bus for bus in graph}

    assert gridsec.place_monitors({"a": nx.path_graph(3), "b": nx.cycle_graph(4)}, 2, method=last_bus).buses == (2, 3)
    assert [set(graph.edges) for graph in seen] == [{(0, 1), (1, 2), (2, 3), (0, 3)}]


def test_a_column_of_the_net_may_name_fused_and_dead_buses_and_no_star_point():
    net = pn.case9()
    fused = pp.create_bus(net, 345)
    pp.create_switch(net, 5, fused, "b")
    dead = pp.create_bus(net, 345, in_service=False)
    pp.create_transformer3w_from_parameters(net, 4, 7, 8, 345, 345, 345, 90, 80, 70, 10, 11, 12, 0, 0, 0, 0, 0)
    grid = gridsec.from_pandapower(net)
    scores = pd.Series(-5.0, index=net.bus.index)
    scores[[5, fused, dead]] = [-1, -1, np.nan]
    assert picks(grid, scores) == picks(grid, scores.drop(5)) == (5,)
    with pytest.raises(gridsec.GridsecError, match=f"buses 5 and {fused}, which are one node"):
        picks(grid, scores.mask(scores.index == fused, 3))
    with pytest.raises(gridsec.GridsecError, match="no bus has the label -1"):
        picks(grid, {**scores, -1: 0})
    comparison = gridsec.compare(grid, 2, rules={"mine": nx.betweenness_centrality, "built in": "betweenness"})
    assert chosen(comparison, "mine") == chosen(comparison, "built in")


def test_a_rule_that_spoils_its_graph_harms_no_other_and_not_the_users():
    def spoil(graph):
        scores = dict(graph.degree)
        graph.nodes[0]["inertia"] = 99
        graph.clear()
        return scores

    graph = mixed_graph(0, 6)
    before = graph.copy()
    comparison = gridsec.compare(graph, rules={"first": spoil, "second": spoil, "degree": "degree"})
    assert len(set(comparison["buses"].values[1:])) == 1
    assert nx.utils.graphs_equal(graph, before)


def test_a_users_name_hides_a_built_in_rule_in_the_result_alone(tmp_path):
    lock = threading.Lock()  # no worker could be sent this
    rules = {"degree": lambda graph: {bus: -bus * bool(lock) for bus in graph}, "$x$ é": "combined", "best": "optimal"}
    comparison = gridsec.compare(nx.path_graph(3), rules=rules)
    assert comparison["buses"].to_series().to_dict() == {"optimal": "1", "degree": "0", "$x$ é": "1", "best": "1"}
    comparison.to_netcdf(tmp_path / "rules.nc")
    stored = xr.load_dataset(tmp_path / "rules.nc")
    xr.testing.assert_identical(stored, comparison)
    assert len(gridsec.plot(stored).patches) == 4


def test_a_list_may_hold_functions():
    comparison = gridsec.compare(PATH, rules=["degree", nx.degree, partial(nx.pagerank, alpha=0.5)])
    assert comparison["rule"].values.tolist() == ["optimal", "degree", "own degree", "pagerank"]


GOOD = dict.fromkeys(PATH, 1.0)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (GOOD | {77: 1}, "no bus has the label 77"),
        ({str(bus): 1 for bus in PATH}, "no bus has the label '0', '1'"),
        ({0: 1, 1: 2, 3: 3}, "no score for 2 of the 5 buses: 2, 4"),
        (GOOD | {3: np.nan}, "bus 3 is nan"),
        (GOOD | {3: -np.inf}, "bus 3 is -inf"),
        (GOOD | {3: 10**400}, "bus 3 is 1000"),
        (GOOD | {3: "high"}, "bus 3 is 'high'"),
        (GOOD | {3: 1j}, "bus 3 is 1j"),
        (pd.Series([1, 2, None, 4, 5], dtype="Int64"), "bus 2 is <NA>"),
        (pd.Series(range(6), index=[0, 1, 2, 3, 4, 4]), "different scores for bus 4"),
        (np.ones(5), "returned a ndarray"),
        (None, "returned None"),
    ],
)
def test_bad_scores_are_named_with_their_rule(returned, message):
    with pytest.raises(gridsec.GridsecError, match=f"(?s)the rule 'mine'.*{message}"):
        gridsec.compare(PATH, rules={"mine": lambda graph: returned})


@pytest.mark.parametrize(
    ("function", "keywords", "message"),
    [
        (gridsec.compare, {"rules": {"optimal": nx.pagerank}}, "'optimal' is kept"),
        (gridsec.compare, {"rules": {"misdp": "degree"}}, "'misdp' is kept"),
        (gridsec.compare, {"rules": {3: "degree"}}, "the key 3"),
        (gridsec.compare, {"rules": {"mine": "degre"}}, "'mine'.*Did you mean 'degree'"),
        (gridsec.compare, {"rules": {"mine": GOOD}}, "'mine'.*lambda graph: scores"),
        (gridsec.compare, {"rules": [lambda graph: GOOD, lambda graph: GOOD]}, "two functions"),
        (gridsec.compare, {"rules": {"mine": lambda graph: 1 / 0}}, "'mine' raised ZeroDivisionError"),
        (gridsec.place_monitors, {"method": "ptdf"}, "'ptdf' does not apply here: the grid has no slack"),
        (gridsec.place_monitors, {"method": "gramian", "weighted": True}, "weighted is for"),
        (gridsec.place_monitors, {"method": nx.pagerank, "weighted": True}, "weighted is for"),
        (gridsec.place_monitors, {"method": nx.pagerank, "max_impact": 9}, "method='pagerank' lacks"),
    ],
)
def test_mistakes_in_the_rules_are_named(function, keywords, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        function(PATH, **keywords)


def test_a_centrality_that_does_not_converge_gets_advice_that_works():
    graph = nx.path_graph(40)
    with pytest.raises(gridsec.GridsecError, match=r"'eigenvector_centrality' did not converge.*max_iter=10_000"):
        gridsec.place_monitors(graph, method=nx.eigenvector_centrality)
    patient = partial(nx.eigenvector_centrality, max_iter=10_000)
    assert gridsec.place_monitors(graph, method=patient).buses in [(19,), (20,)]

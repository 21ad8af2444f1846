"""A planner's further questions, alone and in pairs, against enumeration with the published program."""

from functools import cache
from itertools import combinations

import networkx as nx
import pandapower as pp
import pandapower.networks as pn
import pytest
from networks import mixed_graph
from oracles import enumerate_placements, published_impact

import gridsec

GRAPH = mixed_graph(11, 4)
GRAPH.add_weighted_edges_from([(0, 1, 2.0), (1, 2, 1.0), (2, 3, 4.0), (3, 0, 0.7)])
COST = {0: 1.0, 1: 2.0, 2: 2.5, 3: 1.5}
OPTIONS = {
    "candidates": {"candidates": [0, 1, 3]},
    "installed": {"installed": [1]},
    "budget": {"cost": COST, "budget": 3.5},
    "lost": {"lost_monitors": 1},
    "outages": {"outages": [(1, 2)]},
    "attackable": {"attackable": [0, 3]},
    "exposure": {"exposure": {0: 3.0, 2: 0.3}},
    "weight": {"weight": {1: 5.0, 3: 0.0}},
    "threshold": {"threshold": {0: 0.3, 1: 2.0}},
    "flow": {"damage": "flow"},
    "frequency": {"damage": "frequency"},
    "meters": {"damage": "flow", "sensor": "frequency"},
}
PAIRS = [pair for pair in combinations(OPTIONS, 2) if not set(OPTIONS[pair[0]]) & set(OPTIONS[pair[1]])]


@cache
def _published(edges, monitors, attacked, scenario):
    graph = nx.create_empty_copy(GRAPH)
    graph.add_weighted_edges_from(edges)
    return published_impact(
        graph, monitors, attacked, **{k: dict(v) if isinstance(v, tuple) else v for k, v in scenario}
    )


def published(graph, monitors, attacked, **scenario):
    frozen = tuple((key, tuple(v.items()) if isinstance(v, dict) else v) for key, v in sorted(scenario.items()))
    return _published(tuple(graph.edges(data="weight")), monitors, attacked, frozen)


def allowed_sets(n_monitors, candidates=range(4), installed=(), cost=None, budget=None, lost_monitors=0):
    free = [bus for bus in candidates if bus not in installed]
    if budget is None:
        new = combinations(free, n_monitors)
    else:
        new = [each for n in (1, 2, 3) for each in combinations(free, n) if sum(cost[bus] for bus in each) <= budget]
    return [tuple(sorted([*each, *installed])) for each in new if len(each) + len(installed) > lost_monitors]


@pytest.mark.parametrize("names", [(name,) for name in OPTIONS] + PAIRS, ids="+".join)
def test_against_enumeration(names):
    keywords = {key: value for name in names for key, value in OPTIONS[name].items()}
    n_monitors = None if "budget" in names else 1 + ("lost" in names) - ("lost" in names and "installed" in names)
    placement = gridsec.place_monitors(GRAPH, n_monitors, **keywords)

    purchase = {key: keywords.pop(key) for key in ("candidates", "installed", "cost", "budget") if key in keywords}
    sets = allowed_sets(n_monitors, lost_monitors=keywords.get("lost_monitors", 0), **purchase)
    impacts = enumerate_placements(GRAPH, sets, published, **keywords)
    assert placement.status == "optimal"
    assert placement.impact == pytest.approx(min(impacts.values()), rel=3e-3)
    assert placement.impact == pytest.approx(impacts[placement.buses], rel=3e-3)


def test_the_named_worst_case_does_the_damage():
    placement = gridsec.place_monitors(GRAPH, 2, lost_monitors=1, outages="n-1")
    graph = GRAPH.copy()
    graph.remove_edge(*placement.worst_outage)
    (lost,) = placement.worst_lost
    left = [bus for bus in placement.buses if bus != lost]
    assert placement.impact == pytest.approx(published_impact(graph, left, placement.worst_attack), rel=1e-3)
    assert f"with edge {placement.worst_outage} out, with the monitor at bus {lost} lost" in str(placement)


def test_n_minus_1_agrees_with_nets_that_lack_each_line():
    net, scenario = pn.case9(), {"threshold": 0.3, "attack_energy": 1e4}
    net.line.loc[2, "parallel"] = 2
    result = gridsec.evaluate_monitors(net, [4], outages="n-1", **scenario)
    assert result.skipped_outages == (("line", 0), ("line", 3), ("line", 6))
    impacts = {}
    for line in (1, 2, 4, 5, 7, 8):
        other = pp.pandapowerNet(net | {"line": net.line.copy()})
        other.line.loc[line, "parallel" if line == 2 else "in_service"] = 1 if line == 2 else False
        impacts["line", line] = gridsec.evaluate_monitors(other, [4], **scenario).impact
        alone = gridsec.evaluate_monitors(net, [4], outages=[("line", line)], attackable=[1], **scenario).impact
        each = [gridsec.attack_impact(either, [4], [1], **scenario).value for either in (net, other)]
        assert alone == pytest.approx(max(each), rel=1e-4)
    assert result.impact == pytest.approx(max(impacts.values()), rel=1e-4)
    assert result.worst_outage == max(impacts, key=impacts.get)


def test_exposure_by_load_is_each_load_over_the_largest():
    net = pn.case9()
    by_hand = dict.fromkeys(net.bus.index, 0.0) | dict(zip(net.load.bus, net.load.p_mw / 125, strict=True))
    by_load = gridsec.place_monitors(net, exposure="load")
    assert by_load.impact == pytest.approx(gridsec.place_monitors(net, exposure=by_hand).impact, rel=1e-9)
    assert by_load.worst_attack[0] in net.load.bus.values
    assert gridsec.attack_impact(net, [0], [3], exposure="load").value == 0


def test_a_budget_reports_its_cost_and_takes_prices_that_add_up_inexactly():
    placement = gridsec.place_monitors(GRAPH, cost={0: 0.1, 1: 0.2}, budget=0.3)
    assert (placement.buses, placement.cost) == ((0, 1), pytest.approx(0.3))
    assert "Buses with no price in cost get no monitor: 2, 3." in placement.assumptions


@pytest.mark.parametrize("method", ["optimal", "degree", "misdp"])
def test_a_budget_holds_beside_huge_prices_and_free_monitors(method):
    placement = gridsec.place_monitors(GRAPH, cost={0: 1, 1: 1, 2: 1, 3: 1e12}, budget=2, method=method)
    assert (len(placement.buses), placement.cost) == (2, 2)
    assert gridsec.place_monitors(GRAPH, cost={0: 0, 1: 0, 2: 1e-12}, budget=0, method=method).buses == (0, 1)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("method", ["degree", "closeness", "betweenness"])
def test_a_centrality_takes_the_best_of_the_highest_scoring_sets(method, weighted):
    graph = mixed_graph(5, 8)
    for _, _, data in graph.edges(data=True):
        data["reactance"] = 1 / data["weight"]
    length = "reactance" if weighted else None
    scores = {
        "degree": dict(graph.degree(weight="weight" if weighted else None)),
        "closeness": nx.closeness_centrality(graph, distance=length),
        "betweenness": nx.betweenness_centrality(graph, weight=length),
    }[method]
    totals = {each: sum(scores[bus] for bus in each) for each in combinations(graph, 3)}
    tied = [each for each, total in totals.items() if total > max(totals.values()) - 1e-9]
    placement = gridsec.place_monitors(graph, 3, method=method, weighted=weighted)
    assert placement.buses in tied
    assert placement.impact == pytest.approx(min(gridsec.evaluate_monitors(graph, s).impact for s in tied), rel=1e-3)


def test_ties_are_searched_and_never_listed():
    ring = nx.cycle_graph(24)
    assert gridsec.place_monitors(ring, 8, method="degree").impact == pytest.approx(
        gridsec.evaluate_monitors(ring, range(0, 24, 3)).impact, rel=1e-3
    )


TWO_ISLANDS = nx.disjoint_union(nx.path_graph(3), nx.path_graph(2))


@pytest.mark.parametrize(
    ("graph", "keywords", "message"),
    [
        (GRAPH, {"cost": COST, "budget": 0.5}, "budget is 0.5, but the cheapest monitor, at bus 0, costs 1"),
        (GRAPH, {"cost": COST, "budget": 2, "n_monitors": 1}, "budget takes the place of n_monitors"),
        (GRAPH, {"budget": 2}, "cost and budget go together"),
        (GRAPH, {"cost": {0: -1}, "budget": 2}, "cost of bus 0 must be"),
        (GRAPH, {"cost": {0: 1}, "budget": 2, "candidates": [0, 1]}, "no price for the candidate buses 1"),
        (GRAPH, {"n_monitors": 2, "lost_monitors": 2}, "lost_monitors is 2, which leaves none of the 2 monitors"),
        (nx.path_graph(30), {"n_monitors": 25, "lost_monitors": 9}, "can happen in over 10,000 ways"),
        (GRAPH, {"sensor": "frequency"}, "damage='angle' is infinite under sensor='frequency'"),
        (GRAPH, {"candidates": []}, "candidates is empty"),
        (GRAPH, {"attackable": []}, "attackable is empty"),
        (GRAPH, {"weight": dict.fromkeys(range(4), 0)}, "weight is 0 at every bus"),
        (GRAPH, {"exposure": "load"}, "exposure='load' needs loads"),
        (GRAPH, {"threshold": {1: 0}}, "threshold of bus 1 must be a finite number above 0"),
        (GRAPH, {"outages": [("line", 7)]}, r"outages: \('line', 7\) is no circuit"),
        (GRAPH, {"outages": "n-2"}, "'n-2' is no circuit.* or 'n-1' for all"),
        (TWO_ISLANDS, {"outages": [(1, 0)]}, r"the loss of edge \(0, 1\) splits the grid"),
        (TWO_ISLANDS, {"candidates": [0, 1]}, r"too few candidates on the island of buses \[3, 4\]"),
        (
            TWO_ISLANDS,
            {"n_monitors": 3, "lost_monitors": 1},
            "needs 2 monitors, as 1 may be lost.*raise n_monitors to 4",
        ),
    ],
)
def test_an_impossible_request_says_why(graph, keywords, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.place_monitors(graph, **keywords)


def test_an_island_out_of_the_attackers_reach_needs_no_monitor():
    assert gridsec.place_monitors(TWO_ISLANDS, attackable=[0, 1, 2]).buses == (1,)

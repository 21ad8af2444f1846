"""No bound is on the wrong side: on reduced models, and where options meet."""

import networkx as nx
import pytest
import random_questions

import gridsec
from gridsec.impact.stealthy import attack
from gridsec.impact.stealthy.plant import Plants


def test_random_options_on_reduced_models_agree_with_enumeration():
    results = [random_questions.check(seed) for seed in range(12)]
    assert sum(isinstance(result, gridsec.Placement) and result.reduced for result in results) >= 7


def test_an_error_that_no_higher_model_order_removes_is_allowed_for(monkeypatch):
    graph = nx.random_labeled_tree(66, seed=9)
    exact = gridsec.attack_impact(graph, [9], [13]).value
    monkeypatch.setattr(attack.StealthyAttack, "_margin", lambda *_: attack._Margin(1.0001))
    monkeypatch.setattr(Plants, "is_reduced", lambda *_: True)  # as on a grid too large for its exact model
    placement = gridsec.place_monitors(graph, attackable=[13], candidates=[9])
    assert placement.status == "optimal"
    assert placement.lower_bound <= exact * 1.00001 < placement.impact < exact * 1.001


def far_weight():
    tree = nx.random_labeled_tree(66, seed=9)
    weight = {bus: float(bus == 27) for bus in tree}
    return tree, {"damage": "frequency", "attack_energy": 5000, "weight": weight, "threshold": {13: 2}}


def test_a_far_weighted_bus_gives_no_false_optimum():
    tree, scenario = far_weight()
    placement = gridsec.place_monitors(tree, attackable=[13], candidates=[9, 13], **scenario)
    assert (placement.buses, placement.status, placement.reduced) == ((9,), "optimal", True)
    assert placement.lower_bound <= 6.4095e-6
    assert placement.impact == pytest.approx(6.409e-6, rel=3e-4)


@pytest.mark.parametrize(("monitor", "attacked"), [(9, 13), (13, 13), (0, 40), (27, 5), (50, 61)])
def test_single_impacts_at_a_far_weighted_bus_are_bracketed(monitor, attacked):
    tree, scenario = far_weight()
    reduced = gridsec.attack_impact(tree, [monitor], [attacked], **scenario)
    with random_questions.forced(1000):
        exact = gridsec.attack_impact(tree, [monitor], [attacked], tolerance=1e-4, **scenario)
    assert reduced.lower <= exact.upper
    assert exact.lower <= reduced.upper <= reduced.lower * 1.001


def test_a_budget_may_buy_no_more_monitors_than_are_lost():
    cost = {bus: 1 if bus >= 29 else 2 for bus in range(39)}
    placement = gridsec.place_monitors(gridsec.load("case39"), cost=cost, budget=2, lost_monitors=1, damage="flow")
    assert placement.impact == pytest.approx(5.14575e6, rel=1e-3)


def test_outages_with_no_monitor_at_all():
    impact = gridsec.attack_impact(gridsec.load("case39"), [], [3], damage="flow", outages="n-1")
    assert impact.value == pytest.approx(4.59435e6, rel=1e-4)

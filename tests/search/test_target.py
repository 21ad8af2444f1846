"""``max_impact`` against enumeration, for both kinds of attack."""

import re
from functools import cache
from itertools import combinations, pairwise

import networkx as nx
import pytest
from networks import mixed_graph

import gridsec

GRID = gridsec.from_networkx(mixed_graph(5, 6))
SCENARIOS = {
    "angle": {"attack_energy": 2000.0},
    "frequency": {"sensor": "frequency", "damage": "flow", "attack_energy": 500.0},
    "pmu": {"sensor": "pmu", "alarm_mw": 1.0, "alarm_mhz": 2000.0},
    "lost": {"sensor": "pmu", "alarm_mw": 1.0, "alarm_mhz": 2000.0, "lost_monitors": 1},
}
COST = dict(enumerate([3.0, 1.0, 0.5, 2.5, 0.0, 1.25]))


@cache
def impacts(name):
    sizes = range(1 + (name == "lost"), 7)
    sets = [monitors for size in sizes for monitors in combinations(range(6), size)]
    return {monitors: gridsec.evaluate_monitors(GRID, monitors, **SCENARIOS[name]).impact for monitors in sets}


def targets(name):
    """Well between the impacts that some sets reach."""
    levels = sorted(set(impacts(name).values()))
    between = [(low * high) ** 0.5 for low, high in pairwise(levels) if high > 1.01 * low]
    return between[: len(between) // 2 + 1 : max(1, len(between) // 4)]


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_cheapest_set_and_of_those_the_best(name, priced):
    def price(monitors):
        return sum(COST[bus] if priced else 1 for bus in monitors)

    for target in targets(name):
        least, best = min((price(monitors), impact) for monitors, impact in impacts(name).items() if impact <= target)
        placement = gridsec.place_monitors(GRID, max_impact=target, cost=COST if priced else None, **SCENARIOS[name])
        assert (placement.status, price(placement.buses), placement.max_impact) == ("optimal", least, target)
        assert placement.impact == pytest.approx(best, rel=1e-3)
        assert placement.cost == (least if priced else None)


@pytest.mark.parametrize("name", SCENARIOS)
def test_an_impossible_target_names_the_least_that_can_be_had(name):
    least = impacts(name)[0, 1, 2, 3]
    with pytest.raises(gridsec.GridsecError, match="even with a monitor at every candidate") as error:
        gridsec.place_monitors(GRID, max_impact=least / 3, candidates=[0, 1, 2, 3], **SCENARIOS[name])
    named = float(re.search(r"the impact is ([\d.e+]+);", str(error.value))[1])
    assert named == pytest.approx(least, rel=1e-3)
    assert gridsec.place_monitors(GRID, max_impact=named, candidates=[0, 1, 2, 3], **SCENARIOS[name]).impact <= named


@pytest.mark.parametrize("name", ["angle", "pmu"])
def test_a_placements_own_impact_is_met_by_as_many(name):
    placed = gridsec.place_monitors(GRID, 2, **SCENARIOS[name])
    again = gridsec.place_monitors(GRID, max_impact=placed.impact, **SCENARIOS[name])
    assert (again.status, len(again.buses)) == ("optimal", 2)


def test_no_new_monitor_where_none_is_needed():
    held = gridsec.place_monitors(
        GRID, max_impact=1.01 * impacts("angle")[1, 4], installed=[1, 4], **SCENARIOS["angle"]
    )
    assert (held.buses, held.status) == ((1, 4), "optimal")
    limited = gridsec.place_monitors(GRID, max_impact=100, source_mw=1, **SCENARIOS["pmu"])
    assert (limited.buses, limited.status) == ((), "optimal")


def test_each_island_gets_what_it_needs():
    graph = nx.disjoint_union(nx.path_graph(5), nx.path_graph(2))
    target = 1.01 * gridsec.place_monitors(nx.path_graph(5), 2).impact
    placement = gridsec.place_monitors(graph, max_impact=target)
    assert [sum(bus < 5 for bus in placement.buses), len(placement.buses)] == [2, 3]


def test_a_search_that_is_cut_short_is_not_called_optimal():
    placement = gridsec.place_monitors(gridsec.load("case39"), sensor="pmu", max_impact=20, time_limit=1e-6)
    assert placement.status == "time_limit"
    assert any("before any monitors were proved to meet" in notice for notice in placement.notices)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_monitors": 2}, "takes the place of n_monitors"),
        ({"cost": COST, "budget": 2}, "takes the place of budget"),
        ({"method": "degree"}, "needs a proof"),
        ({"max_impact": 0}, "max_impact must be"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.place_monitors(GRID, **{"max_impact": 50} | keywords)

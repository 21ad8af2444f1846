"""The swaps that come close, against evaluating every swap."""

import networkx as nx
import pytest
from networks import mixed_graph
from random_questions import forced

import gridsec

PMU = {"sensor": "pmu", "alarm_mw": 1.0, "alarm_mhz": 200.0}


def check(grid, placement, within, allowed, **scenario):
    new = [bus for bus in placement.buses if bus not in placement.installed]
    impacts = {
        (monitor, bus): gridsec.evaluate_monitors(grid, {*placement.buses, bus} - {monitor}, **scenario).impact
        for monitor in new
        for bus in set(allowed) - set(placement.buses)
    }
    table, most = placement.alternatives(within), placement.impact * (1 + within)
    found = {(row.monitor, row.bus): row.impact for row in table.itertuples()}
    assert 0 < len(found) < len(impacts)
    assert {swap for swap, impact in impacts.items() if impact < most * 0.999} <= set(found)
    assert found == pytest.approx({swap: impacts[swap] for swap in found}, rel=1e-3)
    assert table["impact"].is_monotonic_increasing and table["impact"].max() <= most


@pytest.mark.parametrize("scenario", [{}, PMU, {"lost_monitors": 1}], ids=["angle", "pmu", "lost"])
def test_they_are_the_swaps_within_the_share(scenario):
    grid = gridsec.from_networkx(mixed_graph(4, 8))
    check(grid, gridsec.place_monitors(grid, 3, **scenario), 0.5, range(8), **scenario)


def test_on_reduced_models_and_for_given_monitors_a_swap_may_be_better():
    grid = gridsec.from_networkx(mixed_graph(5, 12))
    with forced(0):
        placement = gridsec.evaluate_monitors(grid, [0, 11], attackable=[2, 5, 7])
        placement.alternatives(0.01)
    check(grid, placement, 0.01, range(12), attackable=[2, 5, 7])
    assert placement.alternatives(0.01)["impact"].min() < 0.99 * placement.impact


@pytest.mark.parametrize("scenario", [{}, PMU], ids=["angle", "pmu"])
def test_a_long_run_of_swaps_that_hold_ends_where_it_should(scenario):
    grid = gridsec.from_networkx(nx.path_graph(26))
    placement = gridsec.place_monitors(grid, 1, installed=[19], candidates=range(12), **scenario)
    impacts = sorted(gridsec.evaluate_monitors(grid, [bus, 19], **scenario).impact for bus in range(12))
    within = (impacts[-1] * impacts[-2]) ** 0.5 / placement.impact - 1
    assert placement.alternatives(within)["impact"].tolist() == pytest.approx(impacts[1:-1], rel=1e-3)


def test_installed_monitors_stay_and_the_budget_holds():
    cost = {1: 1, 2: 1, 3: 5, 4: 1, 5: 1}
    placement = gridsec.place_monitors(nx.complete_graph(7), installed=[0], cost=cost, budget=1)
    table = placement.alternatives()
    assert set(table["monitor"]) | set(table["bus"]) == {1, 2, 4, 5} and len(table) == 3


def test_no_swap_leaves_an_island_unwatched():
    table = gridsec.place_monitors(nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3))).alternatives(100)
    assert len(table) == 4 and ((table["monitor"] < 3) == (table["bus"] < 3)).all()


def test_on_case39_four_buses_tie_and_every_study_names_the_same_ones():
    grid = gridsec.load("case39")
    placement = gridsec.place_monitors(grid, 3)
    table = placement.alternatives()
    assert {4, 5, 6, 7} <= set(table["bus"]) | set(table["monitor"])
    for row in (gridsec.budget_curve(grid, 3).sel(n_monitors=3), gridsec.compare(grid, 3, rules=[]).isel(rule=0)):
        assert tuple(row["bus"].values[row["monitor"].values]) == placement.buses


def test_where_nothing_does_harm_every_bus_ties():
    graph = nx.disjoint_union(nx.path_graph(3), nx.path_graph(3))
    placement = gridsec.place_monitors(graph, 1, attackable=[0], weight={0: 0, 1: 0, 2: 0})
    assert placement.alternatives()["impact"].tolist() == [0] * 5


def test_a_share_must_be_a_number():
    with pytest.raises(gridsec.GridsecError, match="within must be"):
        gridsec.place_monitors(nx.path_graph(3)).alternatives(-1)

"""The paper's mixed-integer program against the fast search and against enumeration."""

import networkx as nx
import pytest
from networks import mixed_graph, reference_grid
from oracles import enumerate_placements, published_impact

import gridsec
from gridsec.placement.theorem_2 import Relaxation, Relaxed
from gridsec.runtime.deadline import Deadline
from gridsec.studies.random_graphs import random_graph

ISLANDS = nx.disjoint_union(nx.path_graph(3), nx.path_graph(2))


@pytest.mark.parametrize(
    ("graph", "keywords"),
    [
        (random_graph(6), {}),
        (random_graph(5, 1), {"n_monitors": 2, "n_attacked": 2}),
        (mixed_graph(1, 5), {"n_monitors": 2, "attack_energy": 500}),
        (mixed_graph(4, 5), {"installed": [0], "candidates": [1, 3, 4]}),
        (mixed_graph(4, 5), {"installed": [0], "n_monitors": 0}),
        (mixed_graph(4, 5), {"cost": {0: 1, 1: 2, 2: 3, 3: 3, 4: 2}, "budget": 3}),
        (mixed_graph(4, 5), {"threshold": {0: 100, 1: 0.01}, "stealth": "always"}),
        (mixed_graph(4, 5), {"damage": "flow"}),
        (nx.cycle_graph(4), {"outages": [(0, 1)]}),
        (nx.path_graph(4), {"n_attacked": 2, "signals": "independent"}),
        (ISLANDS, {}),
        (nx.cycle_graph(7), {}),
        (reference_grid("lightly_damped6"), {}),
    ],
)
def test_it_proves_the_same_optimum_as_the_search(graph, keywords):
    slow = gridsec.place_monitors(graph, method="misdp", **keywords)
    fast = gridsec.place_monitors(graph, **keywords)
    assert slow.status == "optimal"
    assert slow.impact == pytest.approx(fast.impact, rel=1e-3)
    assert slow.lower_bound <= fast.impact
    assert (len(slow.buses), slow.installed) == (len(fast.buses), fast.installed)


def test_it_finds_the_best_bus_of_an_enumeration():
    graph = mixed_graph(4, 4)
    impacts = enumerate_placements(graph, [(bus,) for bus in graph], published_impact)
    placement = gridsec.place_monitors(graph, method="misdp")
    assert placement.buses == min(impacts, key=impacts.get)
    assert placement.lower_bound == pytest.approx(min(impacts.values()), rel=1e-3)


@pytest.mark.parametrize("solves", [0, 2])
def test_a_search_that_runs_out_of_time_says_so_and_its_bounds_hold(monkeypatch, solves):
    graph = random_graph(6)
    optimum, done, solve = gridsec.place_monitors(graph), [], Relaxation.solve

    def counted(self, branch):
        done.append(branch)
        return solve(self, branch)

    monkeypatch.setattr(Relaxation, "solve", counted)
    monkeypatch.setattr(Deadline, "remaining", lambda self: 100.0 if len(done) <= solves else -1.0)
    placement = gridsec.place_monitors(graph, method="misdp", time_limit=100)
    assert placement.status == "time_limit"
    assert (placement.lower_bound > 0) == (solves > 0)
    assert placement.lower_bound < optimum.lower_bound <= placement.impact < float("inf")


@pytest.mark.parametrize("error", [0.9, 1.5, 100, None])
def test_a_wrong_value_from_the_solver_or_none_changes_no_answer(monkeypatch, error):
    graph, solve = nx.path_graph(5), Relaxation.solve

    def wrong(self, task):
        bound, z = solve(self, task)
        return Relaxed(error and bound and bound * error, z)

    monkeypatch.setattr(Relaxation, "solve", wrong)
    placement = gridsec.place_monitors(graph, method="misdp")
    impacts = enumerate_placements(graph, [(bus,) for bus in graph], published_impact)
    assert (placement.status, placement.buses) == ("optimal", min(impacts, key=impacts.get))
    assert placement.lower_bound == pytest.approx(min(impacts.values()), rel=1e-3)


def test_a_program_that_could_overrun_the_limit_is_solved_in_another_process(monkeypatch):
    graph = nx.path_graph(7)
    monkeypatch.delattr(Relaxation, "_program")
    placement = gridsec.place_monitors(graph, n_attacked=2, method="misdp", time_limit=600)
    assert (placement.status, placement.buses) == ("optimal", gridsec.place_monitors(graph, n_attacked=2).buses)


@pytest.mark.parametrize(
    ("graph", "keywords", "message"),
    [
        (nx.path_graph(4), {"n_monitors": 2, "lost_monitors": 1}, "cannot take lost_monitors"),
        (nx.path_graph(50), {}, "50 states for each of 50 attack sets"),
        (nx.path_graph(12), {"n_attacked": 6}, "924 attack sets"),
    ],
)
def test_refusals_point_to_the_fast_search(graph, keywords, message):
    with pytest.raises(gridsec.GridsecError, match=f"{message}.*method='optimal'"):
        gridsec.place_monitors(graph, method="misdp", **keywords)

"""The first guess, the cheap steps of a large search with PMUs, and what a time limit changes."""

import re
from functools import cache
from itertools import count
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from random_guesses import check, with_a_guess
from scipy.interpolate import BPoly

import gridsec
from gridsec.impact.forced.summed import summed_envelopes
from gridsec.problem.problem import Problem
from gridsec.runtime import deadline
from gridsec.search import separation
from gridsec.search.verification import Batch, Verifier, bound_batch

SCENARIOS = [
    ("flat", {}),
    ("flat", {"lost_monitors": 1, "source_mw": 300.0, "exposure": "load"}),
    ("flat", {"band": [(0.1, 0.5), (0.8, 3.0)], "weight": {3: 9.0}}),
    ("power_flow", {}),
    ("power_flow", {"injection": "pq"}),
]


@cache
def case(name, point="flat"):
    return gridsec.load(name, operating_point=point)


def count_looks(monkeypatch):
    """Let a second pass with each look at the clock, so that no test depends on the machine."""
    clock = count()
    monkeypatch.setattr(deadline, "time", SimpleNamespace(perf_counter=clock.__next__))
    return clock


@pytest.mark.parametrize(("point", "scenario"), SCENARIOS, ids=str)
def test_a_quick_tone_does_no_more_than_its_attack_and_the_screening_no_less(point, scenario):
    monitors = (1, 9, 20)
    with with_a_guess(), Problem.of(case("case30", point), {"sensor": "pmu", **scenario}).search() as search:
        engine, scenarios, lost = search.engine, search.scenarios(), search.lost
        listed = [scenarios[number] for number in range(len(scenarios))]
        screened = engine.screen(scenarios, monitors, lost, search.workers, level=1e30)
        lower, upper = np.transpose(bound_batch(engine, Batch(listed, monitors, lost, 0, 1e-3)))
        quick = np.array([engine.quick_signal(each, monitors, lost).damage(monitors, lost) for each in listed])
    assert np.all(quick <= upper)
    assert np.median(quick / upper) > 0.3
    assert np.all((lower <= screened) & (screened < np.inf))


@pytest.mark.parametrize("damping", [1.0, 0.03])
def test_the_summed_envelope_lies_just_above_a_fine_sweep(damping):
    grid = case("case30")
    engine = Problem.of(grid.assign(damping=grid["damping"] * damping), {"sensor": "pmu"}).engine
    summed = summed_envelopes(engine, 0)
    sources = engine.sources_at(np.arange(len(summed)))
    for panel, (low, high) in enumerate(engine.band(0, 0).panels.edges):
        omega = np.linspace(low, high, 12)
        envelope = BPoly(summed[:, panel].T[:, None], [low, high])(omega)
        flows = [engine.wiring(0).damage @ engine.transfer(0, each).respond(sources) for each in omega]
        swept = np.linalg.norm(flows, axis=1)
        assert np.all((swept <= envelope) & (envelope <= 1.1 * swept.max(axis=0)))


@pytest.mark.parametrize(("point", "scenario"), SCENARIOS[:3], ids=str)
def test_the_steps_of_a_large_grid_give_the_same_optimum(point, scenario):
    plain = gridsec.place_monitors(case("case30", point), 3, sensor="pmu", **scenario)
    with with_a_guess():
        large = gridsec.place_monitors(case("case30", point), 3, sensor="pmu", **scenario)
    assert (plain.status, large.status) == ("optimal", "optimal")
    assert large.lower_bound <= plain.impact
    assert plain.lower_bound <= large.impact


def test_quick_tones_lead_to_as_few_monitors_for_a_target():
    target = 1.1 * gridsec.place_monitors(case("case30"), 3, sensor="pmu").impact
    plain = gridsec.place_monitors(case("case30"), sensor="pmu", max_impact=target)
    with with_a_guess():
        large = gridsec.place_monitors(case("case30"), sensor="pmu", max_impact=target)
    assert (large.status, len(large.buses)) == ("optimal", len(plain.buses))
    assert large.impact == pytest.approx(plain.impact, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_guess_costs_no_proof_on_a_random_grid(seed):
    assert check(seed).status == "optimal"


@pytest.mark.parametrize(("name", "sensor"), [("case300", "pmu"), ("case39", "pmu"), ("case39", "angle")])
def test_a_time_limit_that_never_binds_changes_no_step(name, sensor, monkeypatch):
    steps = []

    def recorded(method):
        def record(self, *arguments, **keywords):
            steps.append((method.__name__, str(arguments[:2])))
            return method(self, *arguments, **keywords)

        return record

    monkeypatch.setattr(separation.Separation, "find_cuts", recorded(separation.Separation.find_cuts))
    monkeypatch.setattr(Verifier, "screen", recorded(Verifier.screen))
    monkeypatch.setattr(Verifier, "_dismiss", recorded(Verifier._dismiss))
    clock = count_looks(monkeypatch)
    free = gridsec.place_monitors(case(name), 3, sensor=sensor)
    without_limit = steps.copy()
    steps.clear()
    assert gridsec.place_monitors(case(name), 3, sensor=sensor, time_limit=4 * next(clock)) == free
    assert steps == without_limit


@pytest.mark.parametrize("sensor", ["pmu", "angle"])
@pytest.mark.parametrize("looks", [1, 20, 60])
def test_the_shortest_time_limit_gives_better_buses_than_the_first(sensor, looks, monkeypatch):
    with monkeypatch.context() as patched:
        count_looks(patched)
        hurried = gridsec.place_monitors(case("case39"), 4, sensor=sensor, time_limit=looks)
    impact = gridsec.evaluate_monitors(case("case39"), hurried.buses, sensor=sensor).impact
    assert hurried.status == "time_limit"
    assert hurried.lower_bound <= impact <= hurried.impact * (1 + 1e-4)
    assert impact < first_buses_impact(sensor)


@cache
def first_buses_impact(sensor):
    return gridsec.evaluate_monitors(case("case39"), range(4), sensor=sensor).impact


def test_with_no_time_each_island_gets_a_monitor_at_its_hub():
    stars = nx.relabel_nodes(nx.disjoint_union(nx.star_graph(4), nx.star_graph(3)), {0: 4, 4: 0, 5: 8, 8: 5})
    graph = nx.Graph()
    graph.add_nodes_from(range(9))
    graph.add_edges_from(stars.edges)
    assert gridsec.place_monitors(graph, 2, time_limit=1e-9).buses == (4, 8)


def test_a_search_that_is_cut_short_shows_no_figure_beyond_the_whole_load():
    placement = gridsec.place_monitors(case("case39"), 1, sensor="pmu", alarm_mw=1e9, alarm_mhz=1e9, time_limit=1e-9)
    note = next(note for note in placement._solved.notices if note.code == "not_every_attack_checked")
    assert isinstance(note.facts["damage"], str)
    assert placement.worst_source_mw > 1e8
    assert not re.search(r"e\+(08|09|1\d) MW", str(placement))

"""The stealthy engine and the search on seeded random networks, against the published program and brute force."""

import gc
import weakref
from copy import copy
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import mixed_graph, slack_case, stiff_case
from oracles import enumerate_placements, published_impact, swept_impact

import gridsec
from gridsec.impact.conditions import JointEngine, Member
from gridsec.impact.engine import AttackScenario, AttackScenarios
from gridsec.impact.stealthy import riccati
from gridsec.impact.stealthy.attack import Checkpoints
from gridsec.impact.stealthy.cutting_planes import CuttingPlanes
from gridsec.impact.stealthy.engine import Ranking, StealthyEngine
from gridsec.impact.stealthy.plant import Plant
from gridsec.impact.stealthy.replay import Replay
from gridsec.impact.stealthy.spectra import Responses
from gridsec.impact.stealthy.waveform import best_blend, design_signal, finish_signal
from gridsec.numbering import Numbering
from gridsec.problem.problem import Problem
from gridsec.runtime.deadline import AbandonedError, Deadline
from gridsec.studies.random_graphs import random_graph

SEEDS = st.integers(0, 10**6)
SCENARIOS = st.fixed_dictionaries(
    {
        "attack_energy": st.sampled_from([3.0, 50.0, 1000.0]),
        "signals": st.sampled_from(["shared", "independent"]),
        "stealth": st.sampled_from(["until_damage", "always"]),
    }
)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def some_buses(most):
    return st.lists(st.integers(0, 5), min_size=1, max_size=most, unique=True)


def engine_impact(grid, monitors, attacked, **scenario):
    return gridsec.attack_impact(grid, monitors, attacked, **scenario).value


@seeded(40)
@given(SEEDS, some_buses(3), some_buses(2), SCENARIOS)
def test_the_engine_agrees_with_the_published_program(seed, monitors, attacked, scenario):
    graph = mixed_graph(seed, weight_orders=4)
    impact = gridsec.attack_impact(graph, monitors, attacked, **scenario)
    assert impact.lower <= impact.value == impact.upper <= impact.lower * 1.001
    assert impact.value == pytest.approx(published_impact(graph, monitors, attacked, **scenario), rel=1.5e-3)


@seeded(12)
@given(SEEDS, some_buses(3), some_buses(2), SCENARIOS)
def test_the_packages_own_published_program_agrees_too(seed, monitors, attacked, scenario):
    graph = mixed_graph(seed)
    impact = gridsec.attack_impact(graph, monitors, attacked, solver="CLARABEL", **scenario)
    assert impact.value == pytest.approx(published_impact(graph, monitors, attacked, **scenario), rel=1.5e-3)


@seeded(10)
@given(SEEDS, st.integers(1, 3), st.integers(1, 2), SCENARIOS)
def test_the_search_agrees_with_enumeration(seed, n_monitors, n_attacked, scenario):
    graph = mixed_graph(seed, 5, weight_orders=4)
    grid = gridsec.from_networkx(graph)
    sets = list(combinations(graph, n_monitors))
    impacts = enumerate_placements(graph, sets, lambda _, *a, **k: engine_impact(grid, *a, **k), n_attacked, **scenario)
    placement = gridsec.place_monitors(grid, n_monitors, n_attacked, **scenario)
    assert placement.status == "optimal"
    assert placement.lower_bound <= min(impacts.values()) <= placement.impact * (1 + 1e-4)
    assert placement.impact == pytest.approx(impacts[placement.buses], rel=1e-4)
    assert placement.gap == placement.impact / placement.lower_bound - 1 <= 1e-3


@seeded(10)
@given(SEEDS, st.permutations(range(8)), st.integers(1, 2))
def test_relabelling_changes_nothing(seed, order, n_attacked):
    graph = mixed_graph(seed, 8, weight_orders=4)
    other = nx.Graph()
    other.add_nodes_from((("bus", bus), graph.nodes[bus]) for bus in order)
    other.add_edges_from((("bus", v), ("bus", u), data) for u, v, data in graph.edges(data=True))
    first, second = (gridsec.place_monitors(each, 2, n_attacked) for each in (graph, other))
    assert second.impact == pytest.approx(first.impact, rel=1e-3)
    moved_back = gridsec.evaluate_monitors(graph, [bus for _, bus in second.buses], n_attacked)
    assert moved_back.impact == pytest.approx(second.impact, rel=1e-4)


@seeded(10)
@given(SEEDS, SCENARIOS)
def test_one_more_monitor_never_hurts_and_none_beats_the_floor(seed, scenario):
    grid = gridsec.from_networkx(mixed_graph(seed, 7, weight_orders=4))
    results = [gridsec.evaluate_monitors(grid, range(n), threshold=2.0, **scenario) for n in range(1, 8)]
    impacts = np.array([result.impact for result in results])
    assert np.all(impacts[1:] <= impacts[:-1] * (1 + 1e-4))
    assert impacts[-1] == pytest.approx(7 * 2.0, rel=1e-4)
    assert {result.floor for result in results} == {7 * 2.0}


@seeded(8)
@given(SEEDS, st.sampled_from([1e-9, 1e-3, 1e9]))
def test_only_the_ratio_of_energy_to_threshold_matters(seed, factor):
    graph = mixed_graph(seed)
    plain = gridsec.place_monitors(graph, threshold=1.0, attack_energy=400.0)
    scaled = gridsec.place_monitors(graph, threshold=factor, attack_energy=400.0 * factor)
    assert scaled.impact == pytest.approx(plain.impact * factor, rel=1e-3)


@pytest.mark.parametrize("seed", [*range(25), 763])
def test_no_swept_signal_beats_an_upper_bound_on_a_stiff_network(seed):
    graph, scenario = stiff_case(seed)
    impact = gridsec.attack_impact(graph, **scenario)
    assert swept_impact(graph, **scenario) <= impact.upper <= impact.lower * 1.001


@pytest.mark.parametrize("seed", range(30))
def test_no_upper_bound_is_below_a_lower_one_where_a_limit_does_not_bind(seed):
    network, scenario = slack_case(seed)
    impacts = [gridsec.attack_impact(network, tolerance=each, **scenario) for each in (0.3, 1e-3)]
    assert min(impact.upper for impact in impacts) >= max(impact.lower for impact in impacts)


def test_a_faint_damage_far_from_the_monitor_is_not_missed():
    graph = nx.path_graph(20)
    s = 1j * np.geomspace(1e-4, 1, 2000)[:, None, None]
    angles = np.linalg.inv(nx.laplacian_matrix(graph).toarray() + s * np.eye(20))[:, :, 1]
    swept = np.max((abs(np.diff(angles[:, 14:17])) ** 2).sum(axis=1) / 2 / abs(angles[:, 1]) ** 2)
    scenario = {"damage": "flow", "weight": {bus: float(bus == 15) for bus in graph}, "attack_energy": 1e6}
    assert swept <= gridsec.attack_impact(graph, [1], [1], stealth="always", **scenario).upper <= swept * 1.001


def test_an_impact_of_zero_is_optimal():
    placement = gridsec.place_monitors(nx.Graph([(0, 1), (2, 3)]), attackable=[0], weight={0: 0, 1: 0})
    assert (placement.impact, placement.gap, placement.status) == (0, 0, "optimal")
    assert gridsec.place_monitors(nx.empty_graph(1), damage="flow").impact == 0


def test_staying_hidden_for_good_is_a_frequency_sweep():
    graph = mixed_graph(6)
    scenario = {"monitors": [0], "attacked": [4], "threshold": 1.0, "attack_energy": 500.0}
    always = gridsec.attack_impact(graph, stealth="always", **scenario).value
    assert always == pytest.approx(swept_impact(graph, stealth="always", **scenario), rel=1e-3)
    assert always < 0.99 * gridsec.attack_impact(graph, **scenario).value


def test_a_set_may_be_proposed_again_once_its_rival_has_fallen():
    graph = random_graph(12, 4)
    grid = gridsec.from_networkx(graph)
    best = min(gridsec.evaluate_monitors(grid, [bus], 2).impact for bus in graph)
    assert gridsec.place_monitors(grid, 1, 2).impact == pytest.approx(best, rel=1e-3)


def test_bounds_that_do_not_meet_are_an_error(monkeypatch):
    def never_sure(*_):
        raise riccati.InconclusiveError

    monkeypatch.setattr(riccati, "hamiltonian_eigenvalues", never_sure)
    with pytest.raises(gridsec.GridsecError, match="bounds did not meet"):
        gridsec.attack_impact(mixed_graph(0), [0], [1])
    with pytest.raises(gridsec.GridsecError, match="bounds did not meet"):
        gridsec.place_monitors(mixed_graph(0), 2)


class TestIslands:
    graph = nx.disjoint_union(mixed_graph(1, 5), mixed_graph(2, 6))

    def test_each_gets_its_own_best_bus(self):
        alone = [gridsec.place_monitors(mixed_graph(*each)) for each in ((1, 5), (2, 6))]
        both = gridsec.place_monitors(self.graph)
        assert both.buses == (alone[0].buses[0], 5 + alone[1].buses[0])
        assert both.impact == pytest.approx(max(each.impact for each in alone), rel=1e-4)

    def test_one_with_no_monitor_has_an_infinite_impact(self):
        assert gridsec.attack_impact(self.graph, [0], [7]).value == np.inf
        evaluated = gridsec.evaluate_monitors(self.graph, [0, 1])
        assert evaluated.impact == np.inf
        assert evaluated.worst_attack[0] >= 5
        assert "Add a monitor among buses [5, 6" in " ".join(evaluated.notices)

    def test_too_few_monitors_is_an_error_that_lists_them(self):
        with pytest.raises(gridsec.GridsecError, match=r"n_monitors is 1.*2 islands.*\[0, 1.*\[5, 6"):
            gridsec.place_monitors(self.graph, 1)

    def test_independent_signals_add_their_impacts(self):
        apart = engine_impact(self.graph, [1], [3]) + engine_impact(self.graph, [6], [9])
        assert engine_impact(self.graph, [1, 6], [3, 9], signals="independent") == pytest.approx(apart, rel=1e-4)

    def test_a_shared_signal_agrees_with_the_published_program(self):
        published = engine_impact(self.graph, [1, 6], [3, 9], solver="CLARABEL")
        assert engine_impact(self.graph, [1, 6], [3, 9]) == pytest.approx(published, rel=1e-3)

    def test_twin_islands_under_one_signal_double_the_impact(self):
        twins = nx.disjoint_union(mixed_graph(1, 5), mixed_graph(1, 5))
        assert engine_impact(twins, [1, 6], [3, 8]) == pytest.approx(2 * engine_impact(twins, [1], [3]), rel=1e-4)

    @pytest.mark.parametrize("signals", ["shared", "independent"])
    def test_the_search_over_pairs_agrees_with_enumeration(self, signals):
        grid = gridsec.from_networkx(nx.disjoint_union(mixed_graph(1, 3), mixed_graph(2, 4)))
        sets = [(first, second) for first in range(3) for second in range(3, 7)]
        best = min(gridsec.evaluate_monitors(grid, each, 2, signals=signals).impact for each in sets)
        placement = gridsec.place_monitors(grid, 2, 2, signals=signals)
        assert placement.status == "optimal"
        assert placement.lower_bound <= best <= placement.impact * (1 + 1e-4)

    def test_a_centrality_watches_each(self):
        graph = nx.disjoint_union(nx.star_graph(4), nx.path_graph(3))
        assert gridsec.place_monitors(graph, method="degree").buses == (0, 6)


def test_a_single_bus_has_the_floor_as_its_impact():
    placement = gridsec.place_monitors(nx.empty_graph(1), threshold=3.0)
    assert (placement.buses, placement.status) == ((0,), "optimal")
    assert placement.impact == pytest.approx(3.0, rel=1e-4)


class InThisProcess:
    """Workers that run every task on the given engine."""

    def __init__(self, engine):
        self.engine = engine

    def map(self, function, tasks, deadline=None):
        return (function(self.engine, task) for task in tasks)


def fill_every_cache(engine):
    scenarios = AttackScenarios.of(np.array([3, 40]), 2, engine.exposure, engine.n_conditions)
    engine.scores(scenarios, 0, (9,), 0)
    engine.screen(scenarios, (9,), 0, InThisProcess(engine), level=1e-9)
    engine.attack(scenarios[0]).bound([9], 1e-3).signal.confirmed()


@pytest.mark.parametrize("is_joint", [False, True])
def test_an_engine_and_all_that_it_keeps_are_freed_with_its_last_reference(is_joint):
    def kept():
        kinds = (StealthyEngine, Ranking, Checkpoints, Responses, Plant)
        return {id(each): type(each) for each in gc.get_objects() if type(each) in kinds}

    original = Problem.of(nx.random_labeled_tree(66, seed=9), {}).engine  # large enough to be reduced
    gc.collect()
    gc.disable()
    try:
        before = kept()
        engine = copy(original)
        if is_joint:
            engine = JointEngine([Member(original, Numbering.same(66, 65))] * 2).among([1])
        fill_every_cache(engine)
        made = {kind for key, kind in kept().items() if key not in before}
        assert made == {StealthyEngine, Ranking, Checkpoints, Responses}
        alive = weakref.ref(engine)
        del engine
        assert alive() is None
        assert kept() == before
    finally:
        gc.enable()


def test_only_a_strict_deadline_ends_the_design_of_a_waveform():
    plant = Problem.of(mixed_graph(0), {}).engine.plant(AttackScenario((1,))).watching([0])
    bracket = CuttingPlanes(plant, until_damage=True).bound([0], 1e-3)
    replay = Replay(plant)
    with Deadline(0):
        draft = design_signal(replay, bracket.mix.exponents, bracket.upper, until_damage=True)
    assert draft.is_good_enough

    forms = replay.forms(draft.time, draft.signal[:, :, None])
    with Deadline(0, strict=True):
        with pytest.raises(AbandonedError):
            design_signal(replay, bracket.mix.exponents, bracket.upper, until_damage=True)
        with pytest.raises(AbandonedError):
            best_blend(forms, np.empty((0, 1)))
        with pytest.raises(AbandonedError):
            finish_signal(replay, draft)

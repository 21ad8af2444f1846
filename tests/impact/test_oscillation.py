"""The engine for forced oscillations against known answers, dense sweeps and the published program."""

import gc
import json
import weakref
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pmu_oracles
import pytest
from networks import REFERENCE, mixed_graph
from scipy import sparse

import gridsec
from gridsec.dynamics.channels import CHANNELS, circuit_rows
from gridsec.dynamics.conditions import FlatOutages, OperatingConditions, model_of
from gridsec.dynamics.model import Injection
from gridsec.dynamics.transfer import Ports
from gridsec.impact.engine import AttackScenario, AttackScenarios
from gridsec.impact.forced import interpolation
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.impact.forced.wiring import Alarm, ForcedTerms
from gridsec.problem.problem import Problem
from gridsec.search.verification import Batch, bound_batch

SWEEP = 3e-4
"""The known answers are from sweeps that agree with finer ones to this."""


@cache
def known(name):
    return json.loads((REFERENCE / "pmu" / f"{name}.json").read_text())


@cache
def known_grid(name, point):
    return gridsec.load(
        known(name)["pandapower"], machines=pd.DataFrame(known(name)["machines"]), operating_point=point
    )


def answers(name, kind):
    for entry in map(dict, known(name)[kind]):
        yield known_grid(name, entry.pop("operating_point")), entry


@pytest.mark.parametrize("name", ["case9", "case14_lightly_damped", "case39"])
def test_known_impacts(name):
    for grid, entry in answers(name, "impacts"):
        expected, impact = entry.pop("impact"), gridsec.attack_impact(grid, sensor="pmu", **entry)
        assert impact.value == pytest.approx(expected, rel=SWEEP)
        assert impact.lower / (1 + SWEEP) <= expected <= impact.upper * (1 + 1e-5)


@pytest.mark.parametrize("name", ["case9", "case39"])
def test_known_placements(name):
    for grid, entry in answers(name, "placements"):
        expected, count = entry.pop("impact"), len(entry.pop("one_optimum"))
        placement = gridsec.place_monitors(grid, sensor="pmu", **entry)
        assert (placement.status, len(placement.buses)) == ("optimal", count)
        assert placement.impact == pytest.approx(expected, rel=1e-3)
        assert placement.lower_bound / (1 + SWEEP) <= expected <= placement.impact * (1 + 1e-5)


@pytest.mark.parametrize("name", ["case9", "case39"])
def test_known_numbers_of_monitors(name):
    for grid, entry in answers(name, "fewest"):
        expected, placement = entry.pop("n_monitors"), gridsec.place_monitors(grid, sensor="pmu", **entry)
        assert (placement.status, len(placement.buses)) == ("optimal", expected)
        assert placement.impact <= entry["max_impact"]


@pytest.mark.parametrize("seed", range(12))
def test_no_tone_of_a_dense_sweep_beats_the_upper_bound(seed):
    graph, question = pmu_oracles.lightly_damped_case(seed)
    impact = gridsec.attack_impact(graph, sensor="pmu", **question)
    assert pmu_oracles.best_tone(graph, count=20_000, **question) <= impact.upper * (1 + 1e-9)
    assert impact.upper <= impact.lower * 1.001


def test_a_notch_between_all_samples_is_found():
    """The machine in the middle holds its bus still at 1 / √(M x) rad/s, so that next to nothing gets past it."""
    graph = nx.path_graph(3)
    graph.nodes[1].update(inertia=0.1, damping=1e-5, transient_reactance=0.3)
    question = {"monitors": [2], "attacked": [0], "alarm_mw": 1.0, "alarm_mhz": 1e4}
    notch = 1 / np.sqrt(0.03) / (2 * np.pi)
    impact = gridsec.attack_impact(graph, sensor="pmu", **question)
    assert pmu_oracles.best_tone(graph, count=500, **question) < impact.lower / 10
    assert impact.value == pytest.approx(
        pmu_oracles.best_tone(graph, band=(notch - 1e-3, notch + 1e-3), **question), rel=1e-3
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_band_over_everything_agrees_with_the_published_program(seed):
    graph, question = mixed_graph(seed, 5), {"alarm_mw": 0.5, "alarm_mhz": 400.0, "source_mw": 3.0 + seed}
    monitors, attacked = [seed, (seed + 2) % 5][: 1 + seed % 2], [(seed + 1) % 5]
    impact = gridsec.attack_impact(graph, monitors, attacked, sensor="pmu", band=(1e-5, 1e4), **question)
    assert impact.value == pytest.approx(pmu_oracles.published_impact(graph, monitors, attacked, **question), rel=5e-4)


def test_a_coarse_interpolation_is_found_out(monkeypatch):
    grid = gridsec.load("case118")
    right = gridsec.attack_impact(grid, [0], [86], sensor="pmu")
    monkeypatch.setattr(interpolation, "TOLERANCES", (0.05, *interpolation.TOLERANCES[1:]))
    again = gridsec.attack_impact(grid, [0], [86], sensor="pmu")
    assert again.lower <= right.upper
    assert right.lower <= again.upper <= again.lower * 1.001


@pytest.mark.parametrize(
    ("point", "n_attacked", "scenario"),
    [
        ("flat", 1, {"outages": [("line", 1)], "weight": {4: 7.0}}),
        ("power_flow", 1, {"lost_monitors": 1, "alarm_mhz": 1.0}),
        ("flat", 2, {"source_mw": 5.0, "exposure": {3: 0.0, 6: 2.0}}),
    ],
)
def test_the_screening_never_falls_below_an_impact(point, n_attacked, scenario):
    question, monitors = Problem.of(known_grid("case9", point), {"sensor": "pmu", **scenario}), (1, 4, 7)
    with question.search(n_attacked) as search:
        cases = search.scenarios()
        screened = search.engine.screen(cases, monitors, search.lost, search.workers)
        batch = Batch([cases[number] for number in range(len(cases))], monitors, search.lost, 0, 1e-4)
        solved = np.array(bound_batch(search.engine, batch))[:, 0]
    assert np.all(screened >= solved)
    assert search.lost or np.median(screened / solved) < 2


def test_a_pmu_that_sees_nothing_leaves_no_limit():
    graph = nx.path_graph(3)
    graph.nodes[2]["damping"] = 0
    question = {"sensor": "pmu", "alarm_mw": 1.0, "alarm_mhz": np.inf}
    assert gridsec.attack_impact(graph, [2], [0], **question).value == np.inf
    assert "see nothing" in str(gridsec.evaluate_monitors(graph, [2], **question))
    assert gridsec.place_monitors(graph, **question).buses in [(0,), (1,)]
    with pytest.raises(gridsec.GridsecError, match="leaves some attack unseen"):
        gridsec.place_monitors(graph, candidates=[2], **question)


FLOWS, FREQUENCY = CHANNELS[:2]

ANGLE = FREQUENCY._replace(
    keyword="alarm_angle",
    unit="degree",
    rows=lambda grid: sparse.eye_array(grid.sizes["bus"], 2 * grid.sizes["bus"], format="csr"),
    metered=False,
    name="angle",
)
"""A channel that the package does not have."""


def flat_terms(grid, levels):
    """Return the terms on a flat grid, with one alarm for all buses on each of some channels."""
    n = grid.sizes["bus"]
    ends = model_of(grid).network.ends
    alarms = tuple(
        Alarm(channel, channel.rows(grid)[:, :n], np.full((ends.size if channel.on_circuits else n, 1), level))
        for channel, level in levels.items()
    )
    weights = np.ones(n), np.ones(len(ends))
    return ForcedTerms(((0.1, 2.0),), alarms, np.inf, *weights, circuit_rows(grid)[:, :n], lossless=True)


def screened_bounds(engine, monitors):
    """Return the screening's bound for a source at each bus, in each operating condition."""
    in_this_process = SimpleNamespace(map=lambda function, tasks, *_: (function(engine, task) for task in tasks))
    scenarios = AttackScenarios(np.arange(len(engine.exposure))[:, None], engine.n_conditions)
    return engine.screen(scenarios, monitors, 0, in_this_process)


def with_a_switch(graph):
    """Return the graph with a further bus behind a closed switch, which makes its equations stiff."""
    graph.add_node(len(graph), damping=0.0)
    graph.add_edge(0, len(graph) - 1, weight=1e12)
    return graph


@pytest.mark.parametrize("seed", range(3))
def test_a_further_channel_needs_no_change_to_the_engine(seed):
    graph = mixed_graph(seed)
    grid = gridsec.from_networkx(graph)
    monitors = (1, 4)
    usual = {"alarm_mw": 1.0, "alarm_mhz": 300.0}
    terms = flat_terms(grid, {FLOWS: 1.0, FREQUENCY: 300.0, ANGLE: 0.1})
    engine = ForcedEngine(OperatingConditions(model_of(grid)), np.ones(len(graph)), terms)

    swept = np.array([pmu_oracles.swept_impact(graph, monitors, [bus], alarm_angle=0.1, **usual) for bus in graph])
    for bus, expected in enumerate(swept):
        bounds = engine.attack(AttackScenario((bus,))).bound(monitors, 1e-4)
        assert bounds.lower / (1 + SWEEP) <= expected <= bounds.upper * (1 + 1e-9)
        assert bounds.signal.confirmed().damage(monitors) == pytest.approx(expected, rel=SWEEP)
    assert np.all(screened_bounds(engine, monitors) >= swept * (1 - 1e-9))
    without = np.array([pmu_oracles.swept_impact(graph, monitors, [bus], **usual) for bus in graph])
    assert np.min(swept / without) < 0.9


class TwoKinds:
    """A model with a second kind of input, which acts as active power of twice the size. Its buses are in reverse."""

    DOUBLED = Injection("doubled power", "2 MW")

    def __init__(self, model):
        self._model = model
        n_buses = model.network.n_buses
        self._mixing = sparse.hstack(
            [sparse.eye_array(model.n_inputs), 2 * sparse.eye_array(model.n_inputs, n_buses, format="csr")[:, ::-1]],
            format="csr",
        )
        self.n_inputs = model.n_inputs + n_buses
        self.inputs = {**model.inputs, self.DOUBLED: self.n_inputs - 1 - np.arange(n_buses)}

    def __reduce__(self):
        return TwoKinds, (self._model,)

    def __getattr__(self, name):
        return getattr(self._model, name)

    def transfer(self, s):
        transfer = self._model.transfer(s)
        return transfer._replace(ports=Ports(transfer.ports.inputs @ self._mixing, transfer.ports.readings))


@pytest.mark.parametrize("graph", [mixed_graph(1), with_a_switch(mixed_graph(1))], ids=["plain", "stiff"])
def test_a_source_enters_through_the_inputs_of_its_kind(graph):
    grid = gridsec.from_networkx(graph)
    conditions = OperatingConditions(TwoKinds(model_of(grid)))
    exposure = np.linspace(1, 2, len(graph))
    terms = replace(flat_terms(grid, {FLOWS: 1.0, FREQUENCY: 300.0}), source_mw=1.0)
    doubled = ForcedEngine(conditions, exposure, replace(terms, injections=(TwoKinds.DOUBLED,)))
    twice_exposed = ForcedEngine(conditions, 2 * exposure, terms)

    for bus in graph:
        scenario = AttackScenario((bus,))
        expected = twice_exposed.attack(scenario).bound([2], 1e-6).lower
        assert doubled.attack(scenario).bound([2], 1e-6).lower == pytest.approx(expected, rel=1e-5)
        assert doubled.is_endless(scenario, bus) == twice_exposed.is_endless(scenario, bus)
    assert screened_bounds(doubled, (2,)) == pytest.approx(screened_bounds(twice_exposed, (2,)), rel=1e-4)


def test_an_engine_and_its_models_are_freed_without_the_garbage_collector():
    grid = gridsec.from_networkx(nx.cycle_graph(5))
    conditions = FlatOutages.of(grid, [(np.array([0]), np.ones(1))])
    gc.disable()
    try:
        engine = ForcedEngine(conditions, np.ones(5), flat_terms(grid, {FLOWS: 1.0, FREQUENCY: 300.0}))
        scenario = AttackScenario((3,), 1)
        screened_bounds(engine, (1,))
        engine.scores(AttackScenarios(np.array([[3]]), 2), 1, (1,), 0)
        engine.is_endless(scenario, 3)
        engine.attack(scenario).bound([1], 1e-3).signal.confirmed()
        held = [weakref.ref(each) for each in (engine, engine.conditions[0], engine.conditions[1], *engine.band(1, 0))]
        del engine
        assert [each() for each in held] == [None] * len(held)
    finally:
        gc.enable()

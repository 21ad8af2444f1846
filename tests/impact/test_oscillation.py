"""The PMU engine against known answers, dense sweeps and the published program."""

import json
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pmu_oracles
import pytest
from networks import REFERENCE, mixed_graph

import gridsec
from gridsec.impact.forced import interpolation as band
from gridsec.problem.problem import Problem
from gridsec.search.separation import Batch, bound_batch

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
    monkeypatch.setattr(band, "TOLERANCES", (0.05, *band.TOLERANCES[1:]))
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
def test_the_survey_never_falls_below_an_impact(point, n_attacked, scenario):
    question, monitors = Problem.of(known_grid("case9", point), {"sensor": "pmu", **scenario}), (1, 4, 7)
    with question.search(n_attacked) as search:
        cases = search.scenarios()
        surveyed = search.engine.screen(cases, monitors, search.lost, search.workers, lambda: False)
        batch = Batch([cases[number] for number in range(len(cases))], monitors, search.lost, 0, 1e-4)
        solved = np.array(bound_batch(search.engine, batch))[:, 0]
    assert np.all(surveyed >= solved)
    assert search.lost or np.median(surveyed / solved) < 2


def test_a_pmu_that_sees_nothing_leaves_no_limit():
    graph = nx.path_graph(3)
    graph.nodes[2]["damping"] = 0
    question = {"sensor": "pmu", "alarm_mw": 1.0, "alarm_mhz": np.inf}
    assert gridsec.attack_impact(graph, [2], [0], **question).value == np.inf
    assert "see nothing" in str(gridsec.evaluate_monitors(graph, [2], **question))
    assert gridsec.place_monitors(graph, **question).buses in [(0,), (1,)]
    with pytest.raises(gridsec.GridsecError, match="leaves some attack unseen"):
        gridsec.place_monitors(graph, candidates=[2], **question)

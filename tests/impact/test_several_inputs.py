"""Sources with several inputs, and alarms in several bands, against known answers and dense sweeps."""

import json
from dataclasses import replace
from functools import cache

import ac_oracles
import networkx as nx
import numpy as np
import pandas as pd
import pmu_oracles
import pytest
from networks import REFERENCE

import gridsec
from gridsec.impact.engine import AttackScenario
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.problem.problem import Problem
from gridsec.search.verification import Batch, bound_batch

SWEEP = 5e-4
"""The known answers are from sweeps that agree with finer ones to this."""

BANDS = [(0.15, 1.0), (1.0, 3.0)]


@cache
def known(name):
    data = json.loads((REFERENCE / "operator" / f"{name}.json").read_text())
    return gridsec.load(data["pandapower"], machines=pd.DataFrame(data["machines"]), operating_point="power_flow"), data


def answers(name, kind):
    grid, data = known(name)
    for entry in data[kind]:
        yield grid, {key: np.inf if value == "inf" else value for key, value in entry.items()}


@pytest.mark.parametrize("name", ["case9", "case9_pairs", "case39", "case39_pairs"])
def test_known_impacts(name):
    for grid, entry in answers(name, "impacts"):
        expected = entry.pop("impact")
        impact = gridsec.attack_impact(grid, sensor="pmu", **entry)
        assert impact.value == pytest.approx(expected, rel=SWEEP)
        assert impact.lower / (1 + SWEEP) <= expected <= impact.upper * (1 + 1e-5)


@pytest.mark.parametrize("name", ["case9", "case9_pairs", "case39"])
def test_known_placements(name):
    for grid, entry in answers(name, "placements"):
        expected = entry.pop("impact")
        del entry["one_optimum"]
        placement = gridsec.place_monitors(grid, sensor="pmu", **entry)
        assert placement.status == "optimal"
        assert placement.impact == pytest.approx(expected, rel=1e-3)
        assert placement.lower_bound / (1 + SWEEP) <= expected <= placement.impact * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_no_mix_of_a_dense_sweep_beats_the_upper_bound(seed):
    grid, question = ac_oracles.lightly_damped_case(seed)
    impact = gridsec.attack_impact(grid, sensor="pmu", **question)
    assert impact.lower * 0.97 <= ac_oracles.swept_impact(grid, **question) <= impact.upper * (1 + 1e-7)
    assert impact.upper <= impact.lower * 1.001


@pytest.mark.parametrize(
    ("n_attacked", "scenario"),
    [
        (1, {"injection": "pq", "band": BANDS, "alarm_mw": [4, 1], "weight": {4: 7.0}}),
        (1, {"injection": "pq", "lost_monitors": 1, "source_mw": 30}),
        (1, {"band": BANDS, "alarm_mhz": [5, 1], "alarm_pu": [np.inf, 1e-4]}),
        (2, {"signals": "independent", "source_mw": 5.0, "exposure": {3: 0.0, 6: 2.0}, "attackable": [0, 3, 5, 6]}),
        (2, {"injection": "pq", "attackable": [0, 3, 5, 6]}),
    ],
)
def test_the_screening_never_falls_below_an_impact(n_attacked, scenario):
    monitors = (1, 4, 7)
    with Problem.of(known("case9")[0], {"sensor": "pmu", **scenario}).search(n_attacked) as search:
        cases = search.scenarios()
        screened = search.engine.screen(cases, monitors, search.lost, search.workers)
        batch = Batch([cases[number] for number in range(len(cases))], monitors, search.lost, 0, 1e-3)
        solved = np.array(bound_batch(search.engine, batch))[:, 0]
    assert np.all(screened >= solved)
    assert search.lost or np.median(screened / solved) < 3


def test_each_single_channel_has_an_alarm_of_its_own_in_each_band():
    """A PMU that is deaf on all its channels in one band is as none there, while the other PMU still hears."""
    problem = Problem.of(known("case9")[0], {"sensor": "pmu", "injection": "pq", "band": BANDS})
    engine = problem.engine
    alarms = []
    for alarm in engine.terms.alarms:
        bus = problem.network.ends.ravel() if alarm.channel.on_circuits else np.arange(9)
        alarms.append(alarm._replace(levels=np.where((bus == 7)[:, None] & [False, True], np.inf, alarm.levels)))
    deaf = ForcedEngine(engine.conditions, engine.exposure, replace(engine.terms, alarms=tuple(alarms)))
    bounds = deaf.attack(AttackScenario((1,))).bound([3, 7], 1e-4)

    by_band = [
        gridsec.attack_impact(problem.grid, monitors, [1], sensor="pmu", injection="pq", band=band, circuits=circuit)
        for circuit in [[("line", int(problem.grid["branch_index"][bounds.signal.tones.branch]))]]
        for monitors, band in zip(([3, 7], [3]), BANDS, strict=True)
    ]
    assert bounds.upper == pytest.approx(np.hypot(*(each.value for each in by_band)), rel=1e-3)


PAIR = {"sensor": "pmu", "signals": "independent", "alarm_mw": 1.0, "alarm_mhz": 300.0}


def test_two_sources_that_cancel_behind_one_bus_are_unseen():
    graph = nx.path_graph(4)
    assert gridsec.attack_impact(graph, [0], [2, 3], **PAIR).value == np.inf
    assert gridsec.attack_impact(graph, [0], [2, 3], source_mw=50, **PAIR).value < 50
    placement = gridsec.place_monitors(graph, 2, n_attacked=2, **PAIR)
    assert (placement.status, placement.impact) == ("optimal", pytest.approx(1, rel=1e-3))


def test_the_screening_gives_no_bound_on_a_source_that_no_channel_hears():
    graph = nx.union(nx.path_graph(2), nx.path_graph([2, 3]))
    with Problem.of(graph, PAIR | {"alarm_mw": np.inf, "attackable": [1, 2]}).search(2) as search:
        assert search.engine.screen(search.scenarios(), (0,), 0, search.workers).tolist() == [np.inf]


def test_a_mix_that_is_unseen_and_harmless_changes_nothing():
    """Beyond bus 2, the sources at 3 and 4 act through one flow, as either of them alone does."""
    graph = nx.path_graph(5)
    question = PAIR | {"circuits": [(1, 2)]}
    both = gridsec.attack_impact(graph, [0], [3, 4], **question)
    assert both.value == pytest.approx(gridsec.attack_impact(graph, [0], [3], **question).value, rel=1e-4)


def test_a_source_with_no_exposure_adds_nothing():
    graph, question = pmu_oracles.lightly_damped_case(1)
    question |= {"sensor": "pmu", "signals": "independent", "attacked": [0, 1]}
    alone = gridsec.attack_impact(graph, **question | {"attacked": [1]})
    exposure = dict.fromkeys(graph, 1.0) | {0: 0.0}
    assert gridsec.attack_impact(graph, exposure=exposure, **question).value == pytest.approx(alone.value, rel=1e-4)


def test_a_machine_with_no_damping_that_absorbs_its_source():
    grid = known("case9")[0]
    question = {"monitors": [3, 5], "attacked": [1], "sensor": "pmu", "injection": "pq"}
    impacts = [
        gridsec.attack_impact(grid.assign(damping=grid["damping"].where(grid["bus"] != 1, damping)), **question)
        for damping in (0.0, 1e-3)
    ]
    assert impacts[0].value == pytest.approx(impacts[1].value, rel=2e-3)

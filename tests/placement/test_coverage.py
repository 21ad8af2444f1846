"""Every result says which attacks its bound covers, and what it rests on."""

import json

import networkx as nx
import pytest

import gridsec

PMU = {"sensor": "pmu", "band": (0.2, 1.5)}

RESULTS = {
    "placement": lambda grid, n: gridsec.place_monitors(grid, 2, n, **PMU),
    "stored": lambda grid, n: gridsec.evaluate_monitors(grid, [3], n, **PMU).to_dataset(),
    "impact": lambda grid, n: gridsec.attack_impact(grid, [3], range(n), **PMU),
    "signal": lambda grid, n: gridsec.worst_signal(grid, [3], range(n), **PMU),
    "comparison": lambda grid, n: gridsec.compare(grid, n_attacked=n, attackable=[0, 1, 2], **PMU),
    "curve": lambda grid, n: gridsec.budget_curve(grid, 1, n_attacked=n, attackable=[0, 1, 2], **PMU),
    "buses": lambda grid, n: gridsec.bus_study(grid, n_attacked=n, attackable=[0, 1, 2], **PMU),
}


def words(result):
    text = " ".join(json.loads(result.attrs["notices"])) if hasattr(result, "attrs") else str(result)
    return " ".join(text.split())


@pytest.mark.parametrize("n_attacked", [1, 2])
@pytest.mark.parametrize("kind", RESULTS)
def test_a_pmu_result_names_its_source_band_wiring_and_premise(kind, n_attacked):
    text = words(RESULTS[kind](gridsec.load("case9"), n_attacked))
    assert "one source of active power" in text
    assert "between 0.2 and 1.5 Hz" in text
    assert "each PMU measures all circuits at its bus" in text
    assert "at most 10 times what its checks" in text
    assert ("in phase at 2 buses" in text) == (n_attacked == 2)


def test_only_a_result_on_reduced_models_names_their_premise():
    for size, is_reduced in ((10, False), (70, True)):
        graph = nx.path_graph(size)
        placement = gridsec.evaluate_monitors(graph, [1], attackable=[3])
        for result in (placement, placement.to_dataset(), gridsec.attack_impact(graph, [1], [3])):
            assert ("at most 2 times what their checks" in words(result)) == is_reduced

"""Reduced models, screening, workers and the time limit."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from itertools import count
from multiprocessing import get_context
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from networks import mixed_graph
from oracles import sparse_impact

import gridsec
from gridsec.dynamics.swing import model
from gridsec.impact.engine import AttackScenario
from gridsec.impact.stealthy.cutting_planes import CuttingPlanes
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.runtime import deadline, workers
from gridsec.runtime.settings import one_thread
from gridsec.search import verification
from gridsec.search.verification import Batch, bound_batch

EXACT = model.HIGHEST_ORDER + 1
"""The model order that gives the full model."""


@cache
def case(name, point="flat", damping=1.0):
    grid = gridsec.load(name, operating_point=point)
    return grid.assign(damping=grid["damping"] * damping)


@pytest.mark.parametrize(
    ("grid", "scenario", "attacked"),
    [
        (("case118",), {}, (86,)),
        (("case118",), {"damage": "flow", "sensor": "frequency"}, (3, 40)),
        (("case118",), {"signals": "independent"}, (9, 10)),
        (("case118", "flat", 0.15), {}, (51,)),
        (("case118", "power_flow"), {}, (20,)),
        (("case300",), {"stealth": "always"}, (120,)),
    ],
    ids=str,
)
def test_a_reduced_model_agrees_with_the_full_one(grid, scenario, attacked):
    problem = Problem.of(case(*grid), scenario)
    with one_thread():
        reduced, full = (problem.engine.plant(AttackScenario(attacked), model_order) for model_order in (0, EXACT))
        first, second = (
            CuttingPlanes(each, problem.sensor.terms.until_damage).bound([30, 70], 1e-4) for each in (reduced, full)
        )
    assert len(reduced.a) < 108 <= len(full.a)
    assert first.upper == pytest.approx(second.upper, rel=2e-4)


def test_lightly_damped_swings_are_not_reduced_away():
    plants = Problem.of(case("case118", "flat", 0.03), {}).engine
    with one_thread():
        first, second = (
            CuttingPlanes(plants.plant(AttackScenario((51,)), each), True).bound([30, 70], 1e-3) for each in (0, EXACT)
        )
    assert first.upper == pytest.approx(second.upper, rel=2e-4)


def test_sparse_solves_on_the_full_network_confirm_a_large_grids_impact():
    grid, scenario = case("case1354pegase"), {"threshold": 3.0, "attack_energy": 3e6}
    impact = gridsec.attack_impact(grid, [669], [85], **scenario)
    assert impact.reduced
    assert impact.value == pytest.approx(sparse_impact(grid, 669, 85, **scenario), rel=1e-3)


def test_a_reduced_model_takes_every_kind_of_bus(monkeypatch):
    graph = mixed_graph(4, 90)
    reduced = gridsec.evaluate_monitors(graph, [0, 50], attackable=[7, 33, 80])
    monkeypatch.setattr(model, "MAX_EXACT_STATES", 1000)
    full = gridsec.evaluate_monitors(graph, [0, 50], attackable=[7, 33, 80])
    assert (reduced.reduced, full.reduced) == (True, False)
    assert "reduced models" in str(reduced)
    assert reduced.impact == pytest.approx(full.impact, rel=2e-4)


def test_a_model_that_is_too_coarse_is_found_out_and_enlarged(monkeypatch):
    from gridsec.dynamics.swing import reduction

    right = gridsec.attack_impact(case("case118"), [30, 70], [51])
    monkeypatch.setattr(reduction, "RESPONSE_TOLERANCE", 1.5)
    problem = Problem.of(case("case118"), {})
    coarse = CuttingPlanes(problem.engine.plant(AttackScenario((51,))), True).bound([30, 70], 1e-4)
    assert coarse.upper != pytest.approx(right.value, rel=1e-2)
    assert gridsec.attack_impact(case("case118"), [30, 70], [51]).value == pytest.approx(right.value, rel=1e-4)


@pytest.mark.parametrize(
    ("network", "n_attacked", "scenario"),
    [
        (("case30",), 1, {}),
        (("case30", "power_flow"), 1, {"weight": {3: 9.0}, "threshold": {1: 0.01}}),
        (("case30",), 1, {"damage": "flow", "exposure": "load"}),
        (("case30",), 1, {"damage": "frequency", "sensor": "frequency"}),
        (("case30",), 1, {"lost_monitors": 1, "outages": [("line", 5)]}),
        (("case9",), 2, {"attack_energy": 1e3}),
        (("case9",), 2, {"signals": "independent"}),
        (None, 2, {"attack_energy": 5.0}),
    ],
    ids=str,
)
def test_screening_never_falls_below_an_impact(network, n_attacked, scenario):
    two_islands = nx.disjoint_union(mixed_graph(1, 4), mixed_graph(2, 5))
    problem, monitors = Problem.of(case(*network) if network else two_islands, scenario), (1, 7)
    with problem.search(n_attacked) as search:
        scenarios = search.scenarios()
        screened = search.engine.screen(scenarios, monitors, search.lost, search.workers)
        batch = Batch([scenarios[number] for number in range(len(screened))], monitors, search.lost, 0, 1e-3)
        solved = np.array(bound_batch(search.engine, batch))[:, 0]
    assert np.all(screened >= solved)
    assert np.all(np.isfinite(screened))


@pytest.mark.parametrize(("name", "n_attacked", "n_sets"), [("case300", 1, 300), ("case300", 2, 780)])
def test_screening_spares_most_attack_sets_a_model(name, n_attacked, n_sets, monkeypatch):
    tried = []

    def counting(engine, batch):
        tried.extend(batch.scenarios)
        return bound_batch(engine, batch)

    monkeypatch.setattr(workers, "PATIENCE", np.inf)
    monkeypatch.setattr(verification, "bound_batch", counting)
    attackable = None if n_attacked == 1 else [*range(39), 299]
    result = gridsec.evaluate_monitors(case(name), [244], n_attacked, attackable=attackable)
    assert len(tried) < n_sets / 4
    assert result.impact == pytest.approx(gridsec.attack_impact(case(name), [244], result.worst_attack).value, rel=1e-4)


SIZES = {"n_monitors": 2, "n_attacked": 2}


@cache
def in_one_process():
    with ThreadPoolExecutor(1) as executor:
        return gridsec.place_monitors(case("case30"), **SIZES, executor=executor)


@pytest.mark.all_cores
def test_every_executor_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE", 0.0)
    assert gridsec.place_monitors(case("case30"), **SIZES) == in_one_process()
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert gridsec.place_monitors(case("case30"), **SIZES, executor=executor) == in_one_process()


def test_a_dask_cluster_gives_the_same_answer_when_a_worker_is_killed(monkeypatch):
    import psutil
    from dask.distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        victim = psutil.Process(cluster.workers[0].pid)
        remote, results = workers.Workers._map_remotely, []

        def killing_halfway(*arguments):
            for result in remote(*arguments):
                results.append(result)
                if len(results) == 5:
                    victim.kill()
                yield result

        monkeypatch.setattr(workers.Workers, "_map_remotely", killing_halfway)
        placement = gridsec.place_monitors(case("case30"), **SIZES, executor=client)
        monkeypatch.undo()
    assert len(results) > 10
    assert placement == in_one_process()


@pytest.mark.parametrize("looks", [1, 120, 400, 900])
def test_a_search_that_is_cut_short_has_honest_bounds(looks, monkeypatch):
    problem = Problem.of(case("case30"), {})
    with monkeypatch.context() as patched:
        # Time passes with each look at the clock, so that the test does not depend on the machine.
        patched.setattr(deadline, "time", SimpleNamespace(perf_counter=count().__next__))
        with problem.search(2, deadline=deadline.Deadline(looks)) as search:
            solution = search.best(PlacementConstraints.of(problem, 2).feasible)
    true_impact = gridsec.evaluate_monitors(case("case30"), solution.worst.monitors, 2).impact
    assert solution.lower <= in_one_process().impact
    assert solution.worst.lower <= true_impact <= solution.worst.upper * (1 + 1e-4)


def test_a_time_limit_gives_its_status_and_progress_shows_both_bounds(capsys):
    placement = gridsec.place_monitors(case("case118"), 8, 2, time_limit=0.01, progress=True)
    assert (placement.status, len(placement.buses)) == ("time_limit", 8)
    assert 0 < placement.lower_bound < placement.impact
    assert "Stopped early" in str(placement)
    shown = capsys.readouterr()
    assert (shown.out, "lower bound" in shown.err, "upper bound" in shown.err) == ("", True, True)

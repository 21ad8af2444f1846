"""Inputs at the edge of floating point, or of the question itself, give the right value or an error."""

import gc
import weakref

import control
import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import random_extremes
import xarray as xr

import gridsec
from gridsec.search.search import Search

PMU = {"sensor": "pmu"}


@pytest.mark.parametrize("seed", [*range(8), 9, 78, 145, 1096, 1225, 1765, 2276, 2371, 3216, 5738])
def test_random_extremes_give_no_false_bound(seed):
    assert not isinstance(random_extremes.check(seed), gridsec.GridsecError)


def test_one_very_strong_branch_hides_no_attack_from_the_screening():
    graph = nx.star_graph(150)
    nx.add_path(graph, [0, *range(151, 211)])
    graph.edges[0, 150]["weight"] = 1e8
    scenario = {"damage": "flow", "threshold": 1e6, "exposure": dict.fromkeys(range(1, 31), 3.5)}
    placement = gridsec.evaluate_monitors(graph, [1], **scenario)
    assert placement.worst_attack == (210,)
    assert placement.impact == pytest.approx(2213.3, rel=1e-3)


def with_slow_pole(rate):
    b = [[1, 0], [0, 1], [1e6, 0], [20 * rate, 0]]
    return control.ss(np.diag([-1, -1, -1e6, -rate]), b, [[1, 0, 0, 1], [0, 1, 0.001, 0]], 0)


def test_a_slow_pole_that_the_input_moves_counts():
    # At rest, a unit input turns bus 0 by 1 + 20.
    grid = gridsec.from_state_space(with_slow_pole(5e-4), nx.path_graph(2))
    impact = gridsec.attack_impact(grid, [1], [0], threshold=1, attack_energy=1)
    assert impact.lower <= 21**2 + 0.001**2 <= impact.upper < 442


def test_a_pole_too_slow_for_rounding_is_refused():
    with pytest.raises(gridsec.GridsecError, match="slowest mode is over 1e\\+11 times slower"):
        gridsec.attack_impact(gridsec.from_state_space(with_slow_pole(1e-7), nx.path_graph(2)), [1], [0])


def with_twin_integrators(leak):
    """Two buses, and two integrators of the angle across them, in rotated coordinates. Power leaks into one."""
    a = np.array([[-2, 2, -0.5, -0.5], [3, -3, 0, 0], [1, -1, 0, 0], [1, -1, 0, 0]])
    b = np.array([[1, 0], [0, 1], [leak, 0], [0, 0]])
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    return gridsec.from_state_space(control.ss(turn @ a @ turn.T, turn @ b, turn.T[:2], 0), nx.path_graph(2))


def test_a_pole_at_zero_beside_the_drift_is_refused_only_if_power_moves_it():
    one_integrator = control.ss([[-2, 2, -1], [3, -3, 0], [1, -1, 0]], np.eye(3, 2), np.eye(2, 3), 0)
    expected = gridsec.attack_impact(gridsec.from_state_space(one_integrator, nx.path_graph(2)), [1], [0]).value
    assert gridsec.attack_impact(with_twin_integrators(0), [1], [0]).value == pytest.approx(expected, rel=1e-3)
    with pytest.raises(gridsec.GridsecError, match="mode at 0 Hz"):
        gridsec.attack_impact(with_twin_integrators(1e-6), [1], [0])


def test_a_drift_that_another_tool_has_rounded_is_still_the_drift():
    graph = nx.path_graph(3)
    a = -nx.laplacian_matrix(graph).toarray() + 1e-10 * np.eye(3)
    grid = gridsec.from_state_space(control.ss(a, np.eye(3), np.eye(3), 0), graph)
    impact = gridsec.attack_impact(grid, [0], [2])
    assert impact.value == pytest.approx(gridsec.attack_impact(graph, [0], [2]).value, rel=1e-3)
    assert any("drift is taken as exact" in sentence for sentence in impact.assumptions)


def test_noise_is_judged_at_each_frequency_of_a_wide_band():
    graph = nx.Graph([(0, 1, {"weight": 10}), (1, 2, {"weight": 1e9})])
    for name in ("inertia", "damping"):
        nx.set_node_attributes(graph, {0: 0.1, 1: 0.0, 2: 0.1}, name)
    impact = gridsec.attack_impact(graph, [2], [0], **PMU, alarm_mw=10, alarm_mhz=np.inf, band=(1e-5, 2))
    # Both circuits carry the same flow, and the PMU measures one of them.
    assert (impact.lower, impact.upper) == pytest.approx((10, 10), rel=1e-3)


def test_an_island_on_which_no_circuit_can_swing_needs_no_pmu():
    graph = nx.union(nx.path_graph(3), nx.path_graph([3, 4]))
    nx.set_node_attributes(graph, {0: 0.1, 1: 0.1, 2: 0.1, 3: 0.1, 4: 0.0}, "inertia")
    nx.set_node_attributes(graph, {0: 0.1, 1: 0.1, 2: 0.1, 3: 0.1, 4: 0.0}, "damping")
    scenario = {**PMU, "alarm_mw": 1, "alarm_mhz": np.inf, "attackable": [0, 1, 2, 3]}
    placement = gridsec.place_monitors(graph, 1, **scenario)
    assert (placement.buses, placement.status) == ((1,), "optimal")
    assert placement.impact == pytest.approx(1, rel=1e-3)
    assert gridsec.evaluate_monitors(graph, [1], **scenario | {"attackable": [0, 4]}).impact == np.inf


@pytest.mark.parametrize(("make", "gen", "count", "impact"), [(pn.case14, 3, 3, 5.044), (pn.case9, 0, 2, None)])
def test_a_machine_with_no_damping_is_the_limit_of_one_with_little(make, gen, count, impact):
    found = []
    for damping in (0.0, 1e-6):
        net = make()
        net.gen.loc[gen, "damping_pu"] = damping
        found.append(gridsec.place_monitors(net, count, **PMU))
    assert found[0].impact == pytest.approx(impact or found[1].impact, rel=1e-3)
    assert found[0].to_dataframe()["impact"].max() == pytest.approx(found[1].impact, rel=2e-3)


def test_a_closed_switch_of_next_to_no_impedance_changes_nothing():
    impacts = []
    for z_ohm in (1e-2, 1e-5):
        net = pn.case33bw()
        bus = pp.create_bus(net, net.bus.vn_kv[1])
        pp.create_switch(net, net.line.from_bus[1], bus, "b", z_ohm=z_ohm)
        net.line.loc[1, "from_bus"] = bus
        placement = gridsec.place_monitors(net, 2, **PMU, candidates=[1, 5], time_limit=100)
        impacts.append(placement.to_dataframe()["impact"].to_numpy())
    assert impacts[1] == pytest.approx(impacts[0], rel=2e-3, nan_ok=True)


def test_a_systems_labels_put_it_in_the_order_of_the_network():
    other = pn.case14()
    other.bus = other.bus.sort_values("vn_kv")
    grid = gridsec.from_state_space(gridsec.state_space(pn.case14()), other)
    assert gridsec.place_monitors(grid, 2, **PMU).impact == pytest.approx(7.54, abs=0.005)


def test_a_system_that_is_labelled_for_other_buses_is_refused():
    system = gridsec.state_space(nx.path_graph(3))
    with pytest.raises(gridsec.GridsecError, match=r"named for other buses.*power\[7\]"):
        gridsec.from_state_space(system, nx.path_graph([0, 1, 7]))


def test_a_target_that_lost_monitors_rule_out_is_refused_without_listing_the_ways_to_lose_them():
    with pytest.raises(gridsec.GridsecError, match="even with a monitor at every candidate bus"):
        gridsec.place_monitors(pn.case118(), **PMU, max_impact=12, lost_monitors=5, time_limit=3)


@pytest.mark.parametrize("sensor", ["angle", "pmu"])
def test_searches_and_their_engines_are_freed_without_the_garbage_collector(monkeypatch, sensor):
    alive = weakref.WeakSet()
    leave = Search.__exit__

    def watched(search, *error):
        alive.update([search, search.engine, search.verifier()])
        leave(search, *error)

    monkeypatch.setattr(Search, "__exit__", watched)
    monkeypatch.setattr(gc, "collect", lambda: 0)
    grid = gridsec.load("case9")
    gc.disable()
    try:
        placement = gridsec.place_monitors(grid, 2, sensor=sensor)
        placement.alternatives()
        gridsec.place_monitors(grid, max_impact=placement.impact, sensor=sensor)
        gridsec.evaluate_monitors(grid, placement.buses, sensor=sensor)
        del placement
        assert not list(alive)
    finally:
        gc.enable()


def test_the_default_stealth_may_be_passed_with_pmus():
    grid = gridsec.load("case9")
    given = gridsec.attack_impact(grid, [3], [0], **PMU, stealth="until_damage")
    assert given == gridsec.attack_impact(grid, [3], [0], **PMU)


@pytest.mark.filterwarnings("ignore:SCS gives")
def test_a_solvers_value_does_not_replace_the_bounds():
    grid = gridsec.load("paper14")
    own, solved = (gridsec.attack_impact(grid, [2], [1], solver=solver) for solver in ("riccati", "SCS"))
    assert (solved.lower, solved.upper) == (own.lower, own.upper)
    assert solved.lower == pytest.approx(14.1442, abs=1e-4)


def test_an_array_over_another_dimension_is_not_read_as_buses():
    threshold = xr.DataArray([1, 2, 4], dims="threshold", coords={"threshold": [1, 2, 4]})
    with pytest.raises(gridsec.GridsecError, match="'bus'"):
        gridsec.place_monitors(gridsec.load("paper14"), threshold=threshold)

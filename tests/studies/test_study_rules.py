"""The figures behind the rules of thumb, against pandapower, python-control and published counts."""

import copy
from functools import cache
from itertools import combinations

import control
import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from networks import mixed_graph
from oracles import state_space, swing_matrices
from pandapower.pypower.makePTDF import makePTDF

import gridsec
from gridsec.placement.pmu_coverage import widest_view
from gridsec.placement.scores import (
    DcFlow,
    contingency_severity,
    gramian_traces,
    modal_observability,
    short_circuit_strength,
    transfer_sensitivity,
)
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.outages import circuits
from gridsec.problem.problem import Problem
from gridsec.runtime.deadline import AbandonedError, Deadline


@cache
def awkward_net():
    """case9 with a double circuit, a phase shifter, a three-winding transformer, a second slack and an open line."""
    net = pn.case9()
    net.line.loc[1, "parallel"] = 2
    pp.create_transformer_from_parameters(net, 3, 6, 200, 345, 345, 0, 12, 0, 0, shift_degree=7)
    pp.create_transformer3w_from_parameters(net, 4, 7, 8, 345, 345, 345, 90, 80, 70, 10, 11, 12, 0, 0, 0, 0, 0)
    pp.create_ext_grid(net, 5, va_degree=2)
    spare = pp.create_line_from_parameters(net, 4, 6, 1, 0, 90, 0, 0.3)
    pp.create_switch(net, 6, spare, "l", closed=False)
    return net


def own_flows(net, grid):
    """pandapower's DC flow on each of the grid's lines and two-winding transformers, and NaN on the other branches."""
    pp.rundcpp(net)
    results = {"line": net.res_line.p_from_mw, "trafo": net.res_trafo.p_hv_mw}
    rows = zip(grid["branch_table"].values, grid["branch_index"].values, strict=True)
    return np.array([np.nan_to_num(results[table][index]) if table in results else np.nan for table, index in rows])


def without(net, table, index):
    net = copy.deepcopy(net)
    if table == "line" and net.line.parallel[index] > 1:
        net.line.loc[index, "parallel"] -= 1
    else:
        net[table].loc[index, "in_service"] = False
    return net


@pytest.mark.parametrize(
    ("make", "splitting"),
    [(pn.case14, {("trafo", 3)}), (awkward_net, {("line", 3), ("line", 6)})],
    ids=["14", "awkward"],
)
def test_flows_before_and_after_each_outage_are_pandapowers(make, splitting):
    net = copy.deepcopy(make())
    problem = Problem.of(net, {})
    flow, outages = DcFlow(problem), circuits(problem.grid, problem.buses, problem.network)
    expected = own_flows(net, problem.grid)
    known = ~np.isnan(expected)
    np.testing.assert_allclose(flow.scheduled()[known], expected[known], atol=1e-7)

    after = {outage.label: flows for outage, flows in flow.after(outages)}
    assert {outage.label for outage in outages} - set(after) == splitting
    for label, flows in after.items():
        np.testing.assert_allclose(flows[known], own_flows(without(net, *label), problem.grid)[known], atol=1e-7)


def test_contingency_severity_is_the_sum_of_pandapowers_loadings_squared():
    net, expected = pn.case9(), np.zeros(9)
    net.line.loc[1, "parallel"] = 2
    for index, line in net.line.drop([0, 3, 6]).iterrows():  # those three are all that ties a generator on
        pp.rundcpp(rest := without(net, "line", index))
        ends = [line.from_bus, line.to_bus]
        expected[ends] = np.maximum(expected[ends], ((rest.res_line.loading_percent / 100) ** 2).sum())
    np.testing.assert_allclose(contingency_severity(Problem.of(net, {})), expected, rtol=1e-8)


def test_ptdf_is_pandapowers():
    net = pn.case14()
    problem = Problem.of(net, {})
    pp.rundcpp(net)
    expected = makePTDF(net._ppc["baseMVA"], net._ppc["bus"], net._ppc["branch"])
    np.testing.assert_allclose(DcFlow(problem).response(np.eye(14)), expected, atol=1e-10)
    np.testing.assert_allclose(transfer_sensitivity(problem), np.abs(expected).sum(axis=0), atol=1e-10)


def test_short_circuit_strength_of_a_feeder_is_one_over_the_reactances_in_series():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: 1, 1: 0, 2: 0}, "damping")
    graph.nodes[0]["transient_reactance"], graph.edges[1, 2]["weight"] = 0.5, 4
    np.testing.assert_allclose(short_circuit_strength(Problem.of(graph, {})), 1 / np.array([0.5, 1.5, 1.75]))


def test_modal_observability_follows_the_undamped_mode_shapes():
    graph = nx.Graph(mixed_graph(0, 7).edges(data=True))
    for name, value in (("inertia", 1.0), ("damping", 0.1)):  # in proportion, so the damping leaves the shapes alone
        nx.set_node_attributes(graph, value, name)
    shapes = np.linalg.eigh(swing_matrices(graph)[2])[1][:, 1:4]
    np.testing.assert_allclose(modal_observability(Problem.of(graph, {})), (shapes**2).sum(axis=1), atol=1e-9)


def test_gramian_traces_are_the_energies_of_simulated_impulses():
    graph, attackable = mixed_graph(3), [1, 2, 5]
    a, b, c, _ = state_space(graph)
    time, energy = np.linspace(0, 150, 30_001), 0
    for bus in attackable:
        angles = control.initial_response(control.ss(a, b, c, 0), time, b[:, bus]).outputs
        energy += np.trapezoid((angles - angles[:, -1:]) ** 2, time)
    np.testing.assert_allclose(gramian_traces(Problem.of(graph, {"attackable": attackable})), energy, rtol=2e-3)


@pytest.mark.parametrize("score", [contingency_severity, transfer_sensitivity, modal_observability, gramian_traces])
def test_a_score_stops_at_a_strict_deadline(score):
    problem = Problem.of(pn.case9(), {})
    with pytest.raises(AbandonedError), Deadline(0, strict=True):
        score(problem)


@pytest.mark.parametrize(
    ("case", "plain", "with_zero_injection"),
    [
        ("case14", 4, 3),
        ("case_ieee30", 10, 7),
        ("case39", 13, 9),
        ("case57", 17, 11),
        ("case118", 32, 28),
        ("case300", 87, 68),
    ],
)
def test_pmu_counts_are_the_published_ones(case, plain, with_zero_injection):
    grid = gridsec.load(case)
    graph = nx.Graph(zip(grid["from_bus"].values, grid["to_bus"].values, strict=True))
    chosen = gridsec.pmu_placement(grid)
    assert len(chosen) == plain
    assert nx.is_dominating_set(graph, chosen)
    assert len(gridsec.pmu_placement(grid, zero_injection=True)) == with_zero_injection


def test_one_pmu_does_not_see_through_a_three_winding_transformer():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 3, 110, index=[10, 20, 30])[0])
    pp.create_loads(net, [20, 30], 5)
    pp.create_transformer3w_from_parameters(net, 10, 20, 30, 110, 110, 110, 90, 80, 70, 10, 11, 12, 0, 0, 0, 0, 0)
    assert gridsec.pmu_placement(net) == (10, 20, 30)
    assert len(gridsec.pmu_placement(net, zero_injection=True)) == 2


def test_pmu_rule_sees_as_many_buses_as_any_affordable_set():
    graph, cost = nx.random_labeled_tree(14, seed=2), {bus: 1 + bus % 3 for bus in range(14)}
    problem = Problem.of(graph, {})
    chosen = widest_view(problem, PlacementConstraints.of(problem, installed=[0], cost=cost, budget=4))

    def seen(buses):
        return len({0, *graph[0], *buses, *(other for bus in buses for other in graph[bus])})

    sets = [each for n in range(1, 5) for each in combinations(range(1, 14), n) if sum(map(cost.get, each)) <= 4]
    assert sum(cost[bus] for bus in chosen if bus) <= 4
    assert seen(chosen) == max(map(seen, sets))

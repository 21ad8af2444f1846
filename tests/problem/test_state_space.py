"""A user's own linear model, against the published program and a dense sweep that see only its matrices."""

import warnings

import control
import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from sample_nets import sample
from scipy.linalg import orth
from scipy.optimize import linprog

import gridsec

ENERGY = {"threshold": 1.0, "attack_energy": 20.0}
PMU = {"sensor": "pmu", "alarm_mw": 1.0, "alarm_mhz": 400.0, "source_mw": 50.0}
KINDS = ("consensus", "leaking", "chain", "swinging", "swinging, held")


def directed(kind, seed=0, n=6):
    """A directed graph and its system. Each node follows those that point to it, and without a leak all can drift."""
    rng = np.random.default_rng(seed)
    graph = nx.path_graph(n, nx.DiGraph) if kind == "chain" else nx.cycle_graph(n, nx.DiGraph)
    if kind != "chain":
        graph.add_edges_from((i, (i + 2 + rng.integers(n - 3)) % n) for i in range(0, n, 2))
        graph = nx.DiGraph((u, v) for u, v in sorted(graph.edges) if u < v or not graph.has_edge(v, u) or v == 0)
        graph = nx.compose(nx.empty_graph(n, nx.DiGraph), graph)
    for *_, data in graph.edges(data=True):
        data["weight"] = 1.0 if kind == "chain" else rng.uniform(0.5, 2)  # the chain's poles are all the same
    pull, eye = nx.to_numpy_array(graph).T, np.eye(n)
    a = pull - np.diag(pull.sum(axis=1) + rng.uniform(0.1, 1, n) * (kind in ("leaking", "swinging, held")))
    if not kind.startswith("swinging"):
        return graph, control.ss(a, eye, eye, 0)
    turn = np.eye(2 * n) + 0.3 * rng.standard_normal((2 * n, 2 * n)) / np.sqrt(n)  # so that no state is an angle
    a, b, c = np.block([[0 * eye, eye], [6 * a, -4 * eye]]), np.vstack([0 * eye, 6 * eye]), np.hstack([eye, 0 * eye])
    return graph, control.ss(turn @ a @ np.linalg.inv(turn), turn @ b, c @ np.linalg.inv(turn), 0.05 * eye)


def published(system, monitors, bus, threshold, attack_energy):
    """Theorem 1 on Clarabel, over the states that the attack reaches."""
    a, b = system.A, system.B[:, [bus]] * np.sqrt(attack_energy)
    reached = orth(control.ctrb(a, b)) if system.nstates <= 6 else np.eye(system.nstates)  # the larger ones are cycles
    a, b = reached.T @ a @ reached, reached.T @ b
    rows = np.hstack([system.C @ reached, system.D[:, [bus]] * np.sqrt(attack_energy)])
    seen = np.vstack([rows[monitors] / np.sqrt(threshold), np.eye(len(a) + 1)[-1]])
    p, gamma = cp.Variable(a.shape, PSD=True), cp.Variable(len(seen), nonneg=True)
    matrix = cp.bmat([[a.T @ p + p @ a, p @ b], [b.T @ p, np.zeros((1, 1))]]) + rows.T @ rows
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(cp.sum(gamma)), [matrix - seen.T @ cp.diag(gamma) @ seen << 0]).solve("CLARABEL")


def swept(graph, system, monitors, bus, sensor, alarm_mw, alarm_mhz, source_mw):
    """A linear program over 400 tones for each branch."""
    s, eye = 2j * np.pi * np.linspace(0.1, 2, 400), np.eye(system.nstates)
    states = np.linalg.solve(s[:, None, None] * eye - system.A, system.B[None, :, [bus]])[..., 0]
    angles = system.C @ states.T + system.D[:, [bus]]
    pairs = list(graph.to_undirected().edges)
    weights = [np.mean([graph.edges[e]["weight"] for e in (pair, pair[::-1]) if e in graph.edges]) for pair in pairs]
    flows = np.array([weight * (angles[u] - angles[v]) for weight, (u, v) in zip(weights, pairs, strict=True)])
    watched = [flow / alarm_mw for flow, pair in zip(flows, pairs, strict=True) if set(pair) & set(monitors)]
    meters = angles[monitors] * s / (0.05 * s + 1) * 1000 / alarm_mhz
    use = np.abs([*watched, *meters, np.full(len(s), 1 / source_mw)]) ** 2
    best = (linprog(-(np.abs(flow) ** 2), A_ub=use, b_ub=np.ones(len(use))).fun for flow in flows)
    return np.sqrt(-min(best))


@pytest.mark.parametrize("kind", KINDS)
def test_both_questions_on_a_directed_network(kind):
    graph, system = directed(kind)
    grid = gridsec.from_state_space(system, graph)
    for monitors, bus in (([4], 0), ([1, 5], 3)):
        found = gridsec.attack_impact(grid, monitors, [bus], **ENERGY).value
        assert found == pytest.approx(published(system, monitors, bus, **ENERGY), rel=2e-3)
        found = gridsec.attack_impact(grid, monitors, [bus], **PMU).value
        assert found == pytest.approx(swept(graph, system, monitors, bus, **PMU), rel=2e-3)


def test_an_attack_that_reaches_no_leader_leaves_the_drift_alone():
    """The chain's last node is a lag 1 / (s + 1) that moves no other, so its damage is the attack's energy."""
    graph, system = directed("chain")
    impact = gridsec.attack_impact(gridsec.from_state_space(system, graph), [0], [5], threshold=1, attack_energy=0.01)
    assert impact.value == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize("kind", ["consensus", "leaking", "chain"])
def test_the_placement_is_the_best_of_all(kind):
    graph, system = directed(kind, n=4)
    worst = [max(published(system, [monitor], bus, **ENERGY) for bus in graph) for monitor in graph]
    placement = gridsec.place_monitors(gridsec.from_state_space(system, graph), **ENERGY)
    assert placement.status == "optimal"
    assert placement.impact == pytest.approx(min(worst), rel=2e-3)
    assert worst[placement.buses[0]] == pytest.approx(min(worst), rel=2e-3)


def test_a_grids_own_state_space_gives_the_grids_answers():
    """This net has hidden nodes, which the system leaves out."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gridsec.GridsecWarning)
        grid = gridsec.from_pandapower(sample("mixed"))
    again = gridsec.from_state_space(gridsec.state_space(grid), grid)
    assert (grid.format_version, again.format_version) == (3, 3)
    for scenario in ({}, {"sensor": "pmu"}):
        first, second = (gridsec.place_monitors(each, 2, **scenario).impact for each in (grid, again))
        assert second == pytest.approx(first, rel=2e-3)
    np.testing.assert_allclose(gridsec.modes(again).frequency_hz, gridsec.modes(grid).frequency_hz, rtol=1e-8)


def test_voltage_outputs_join_the_flows():
    """Against the AC power of each line, a small step away from the power flow."""
    grid = gridsec.load("case9", operating_point="power_flow")
    system, mix = gridsec.state_space(grid), 0.01 * np.random.default_rng(0).standard_normal((9, 9))
    outputs = np.vstack([np.eye(9), mix])
    both = control.ss(system.A, system.B, outputs @ system.C, outputs @ system.D)
    response = gridsec.frequency_response(gridsec.from_state_space(both, grid), 4, 0.8)
    start, end, y = grid.from_bus.values, grid.to_bus.values, (grid.ac_conductance + 1j * grid.ac_susceptance).values

    def power(moved):
        v = (grid.voltage.values + moved[9:]) * np.exp(1j * np.radians(grid.voltage_angle.values + moved[:9]))
        return (v[start] * np.conj(y[:, 0] * v[start] + y[:, 1] * v[end])).real

    moved = both(2j * np.pi * 0.8)[:, 4]
    parts = [(power(1e-3 * part) - power(-1e-3 * part)) / 2e-3 for part in (moved.real, moved.imag)]
    np.testing.assert_allclose(response.flow.values[0, :, 0], np.hypot(*parts), rtol=1e-6)


def test_it_survives_a_file(tmp_path):
    graph, system = directed("swinging")
    grid = gridsec.from_state_space(system, nx.relabel_nodes(graph, dict(enumerate("abcdef"))))
    grid.to_netcdf(tmp_path / "own.nc")
    np.testing.assert_allclose(gridsec.state_space(gridsec.load(tmp_path / "own.nc"))(1j), system(1j), atol=1e-10)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (np.eye(2), "must be a control.StateSpace, not a ndarray"),
        (control.ss(-1, 1, 1, 0), "1 inputs and 1 outputs, but the network has 2 buses"),
        (control.ss(-np.eye(2), np.eye(2), np.eye(2), 0, 0.1), "discrete time"),
        (control.ss([[np.nan, 0], [0, -1]], np.eye(2), np.eye(2), 0), "matrix A is not finite"),
        (control.ss([[0.1, 2], [-2, 0.1]], np.eye(2), np.eye(2), 0), r"0.318 Hz is unstable.*x\[0\]"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(system, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.from_state_space(system, nx.path_graph(2))


def test_outages_are_refused_with_the_reason():
    graph, system = directed("consensus")
    with pytest.raises(gridsec.GridsecError, match="outages cannot be studied"):
        gridsec.place_monitors(gridsec.from_state_space(system, graph), outages="n-1")


def test_a_system_a_matrix_or_a_directed_graph_as_the_network_is_told_the_way():
    graph, system = directed("consensus")
    for network, way in [(system, "from_state_space"), (graph, "from_state_space"), (np.eye(3), "networkx.Graph")]:
        with pytest.raises(gridsec.GridsecError, match=way):
            gridsec.place_monitors(network)


def test_the_advice_on_a_model_that_does_not_settle_is_about_its_matrices():
    graph = nx.path_graph(3)
    laplacian = nx.laplacian_matrix(graph).toarray()
    with pytest.raises(gridsec.GridsecError, match="signs in A"):
        gridsec.from_state_space(control.ss(laplacian, np.eye(3), np.eye(3), 0), graph)
    degrees = np.diag(laplacian)
    uneven = -laplacian / degrees  # it drifts in proportion to the degrees
    with pytest.raises(gridsec.GridsecError, match="scale the outputs"):
        gridsec.place_monitors(gridsec.from_state_space(control.ss(uneven, np.eye(3), np.eye(3), 0), graph))
    scaled = gridsec.from_state_space(control.ss(uneven, np.eye(3), np.diag(1 / degrees), 0), graph)
    assert gridsec.place_monitors(scaled).status == "optimal"

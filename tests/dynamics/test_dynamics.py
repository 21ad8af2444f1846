"""The swing model, flat and around the power flow, against published modes and the nonlinear AC equations."""

import networkx as nx
import numpy as np
import oracles
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from networks import mixed_graph, reference, reference_grid
from scipy.optimize import fsolve

import gridsec
from gridsec.problem.problem import Problem

# Undamped, in Hz. Around the power flow they are from Anderson and Fouad (9 buses) and from ANDES (39 buses).
MODES = {
    ("case9", "flat"): [1.3944, 2.1029],
    ("case9", "power_flow"): [1.383, 2.126],
    ("case39", "flat"): [0.6809, 0.9921, 1.073, 1.1415, 1.2599, 1.2728, 1.4474, 1.4675, 1.4996],
    ("case39", "power_flow"): [0.6166, 0.9461, 1.0194, 1.1346, 1.2605, 1.286, 1.4737, 1.5342, 1.546],
}


def textbook_net(name):
    net = getattr(pn, name)()
    if name == "case9":
        net.ext_grid["vm_pu"], net.gen["vm_pu"] = 1.04, 1.025
    return net, pd.DataFrame(reference(name)["machines"])


@pytest.mark.parametrize(("name", "point"), MODES)
def test_the_published_modes(name, point):
    net, machines = textbook_net(name)
    grid = gridsec.from_pandapower(net, machines=machines, operating_point=point)
    found = gridsec.modes(grid, damped=False)["frequency_hz"].values
    assert found == pytest.approx(MODES[name, point], rel={"flat": 2e-3, "power_flow": 5e-3}[point])


def test_damping_in_proportion_to_inertia_gives_every_mode_one_decay():
    modes = gridsec.modes(reference_grid("case9"))  # D / M = 2
    natural = 2 * np.pi * np.array(MODES["case9", "flat"])
    assert modes["damping_ratio"].values == pytest.approx(1 / natural, rel=1e-4)
    assert modes["frequency_hz"].values == pytest.approx(np.sqrt(natural**2 - 1) / (2 * np.pi), rel=1e-4)
    assert gridsec.modes(nx.path_graph(5)).sizes["mode"] == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_state_space_inverts_the_swing_equations(seed):
    graph = nx.disjoint_union(mixed_graph(seed, weight_orders=4), mixed_graph(seed + 50, 3))
    m, d, k = oracles.swing_matrices(graph)
    system, s = gridsec.state_space(graph), 0.3 + 2j
    assert system(s) == pytest.approx(np.linalg.inv(k + np.diag(s * s * m + s * d))[:9, :9], rel=1e-8, abs=1e-12)


def test_a_plain_graph_is_the_papers_consensus_network():
    graph = nx.path_graph(["a.b", "a_b", 3])
    system = gridsec.state_space(graph)
    assert pytest.approx(-nx.laplacian_matrix(graph).toarray()) == system.A
    assert pytest.approx(np.eye(3)) == system.B
    assert len(set(system.input_labels)) == 3
    assert gridsec.state_space(nx.path_graph(2)).output_labels == ["angle[0]", "angle[1]"]


def test_the_linear_model_agrees_with_differences_of_the_ac_equations():
    net, machines = textbook_net("case9")
    system = gridsec.state_space(gridsec.from_pandapower(net, machines=machines, operating_point="power_flow"))

    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    admittance = net._ppc["internal"]["Ybus"].toarray() * net.sn_mva
    admittance[net.load.bus, net.load.bus] += (net.load.p_mw - 1j * net.load.q_mvar) / abs(voltage[net.load.bus]) ** 2
    tie = (machines.sn_mva / (1j * machines.xd_transient_pu)).to_numpy()
    internal = voltage[:3] + (admittance @ voltage)[:3] / tie
    inertia = (2 * machines.h_s * machines.sn_mva / (360 * 60)).to_numpy()

    def accelerations_and_angles(change):
        rotors, power = internal * np.exp(1j * np.radians(change[:3])), change[3:]

        def mismatch(parts):
            v = parts.view(complex)
            return (v * np.conj(admittance @ v + np.pad(tie * (v[:3] - rotors), (0, 6))) - power).view(float)

        v = fsolve(mismatch, voltage.view(float), xtol=1e-12).view(complex)
        return np.r_[-(rotors * np.conj(tie * (rotors - v[:3]))).real / inertia, np.degrees(np.angle(v))]

    steps = 0.01 * np.eye(12)
    slopes = np.array([accelerations_and_angles(h) - accelerations_and_angles(-h) for h in steps]).T / 0.02
    linear = np.block([[system.A[3:, :3], system.B[3:]], [system.C[:, :3], system.D]])
    assert linear == pytest.approx(slopes, rel=1e-5)
    assert not np.allclose(system.D, system.D.T, rtol=1e-3)


@pytest.mark.parametrize(
    "scenario", [{}, {"signals": "independent"}, {"stealth": "always"}, {"damage": "flow"}], ids=str
)
def test_the_engine_agrees_with_the_published_program_around_the_power_flow(scenario):
    grid = gridsec.load("case14", operating_point="power_flow")
    published = gridsec.attack_impact(grid, [3, 12], [2, 9], solver="CLARABEL", **scenario)
    assert published.upper <= published.lower * 1.001
    assert published.value != pytest.approx(
        gridsec.attack_impact(pn.case14(), [3, 12], [2, 9], **scenario).value, rel=5e-3
    )


def test_an_unstable_operating_point_offers_the_flat_model():
    net = pn.case9()
    net.gen["xd_transient_pu"], net.gen["sn_mva"] = 3.0, 100.0
    net.ext_grid["xd_transient_pu"], net.ext_grid["sn_mva"] = 0.01, 100.0
    net.gen["vm_pu"], net.gen["p_mw"] = [0.88, 1.0], [250.0, 85.0]
    with pytest.raises(gridsec.GridsecError, match=r"unstable.*operating_point='flat'"):
        gridsec.from_pandapower(net, operating_point="power_flow")
    assert gridsec.place_monitors(net).status == "optimal"


def test_stability_takes_one_eigenvalue_solve_until_the_grid_is_edited(monkeypatch):
    sizes, solve = [], np.linalg.eigvals
    monkeypatch.setattr(np.linalg, "eigvals", lambda matrix: sizes.append(len(matrix)) or solve(matrix))
    grid = gridsec.load("case9", machines={"bus_label": [1], "h_s": [4.321]}, operating_point="power_flow")
    before = gridsec.modes(grid)["frequency_hz"].values
    Problem.of(grid, {})
    assert sizes == [5]
    grid["inertia"].values[:] *= 4
    grid["damping"].values[:] *= 2
    assert gridsec.modes(grid)["frequency_hz"].values == pytest.approx(before / 2)


def test_an_unstable_model_names_the_branch_at_fault():
    net = pn.case9()
    net.line.loc[3, ["x_ohm_per_km", "name"]] = [-2000.0, "North tie"]
    net.line.loc[4, "x_ohm_per_km"] = -5.0
    with pytest.raises(gridsec.GridsecError, match=r'unstable.* of line 3 \("North tie"\) outweighs'):
        gridsec.place_monitors(net)


def test_a_swing_that_never_dies_down_is_refused():
    star = nx.star_graph(2)
    nx.set_node_attributes(star, {leaf: {"inertia": 1, "damping": 0} for leaf in (1, 2)})
    with pytest.raises(gridsec.GridsecError, match="give damping to the machines at 1, 2"):
        gridsec.place_monitors(star)
    nx.set_node_attributes(star, 0, "damping")
    with pytest.raises(gridsec.GridsecError, match="has no damping"):
        gridsec.place_monitors(star)
    nx.set_node_attributes(star, 0, "inertia")
    with pytest.raises(gridsec.GridsecError, match="no inertia or damping"):
        gridsec.from_networkx(star)

"""Theorem 1 as a cvxpy problem and as a certificate, against known answers and the manual's own check."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from certificates import check_lines, known_attacks, passes
from command_line import run
from full_grids import bundled
from networks import mixed_graph, reference, reference_grid, stiff_case
from oracles import published_impact

import gridsec
from gridsec import GridsecError, GridsecWarning
from gridsec.impact.stealthy import certificate as certifying

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

KNOWN = list(known_attacks())
KNOWN_TO = 1e-4
ISLANDS = nx.disjoint_union(mixed_graph(1, 4), mixed_graph(2, 4))


def test_the_check_is_ten_lines_of_numpy():
    lines = [line for line in check_lines().splitlines() if line]
    assert len(lines) <= 10
    assert [line for line in lines if "import" in line] == ["import numpy as np", "import xarray as xr"]


@pytest.mark.parametrize("name", sorted({name for name, _, _ in KNOWN}))
def test_a_certificate_proves_each_known_impact(name):
    """Of the paper's 196 single attacks it takes each bus once in each role. benchmarks/theorem_1.py takes them all."""
    cases = [case[1:] for case in KNOWN if case[0] == name]
    for arguments, impact in cases[:196:13] + cases[196:] if name == "paper14" else cases:
        certificate = gridsec.certificate(reference_grid(name), **arguments)
        assert passes(certificate), arguments
        assert 1 - KNOWN_TO <= certificate["bound"] / impact <= 1.003, arguments


@pytest.mark.parametrize("name", ["case9", "lightly_damped6", "mixed8", "random10", "star7"])
def test_the_program_gives_each_known_impact(name):
    for _, arguments, impact in (case for case in KNOWN if case[0] == name):
        program = gridsec.impact_program(reference_grid(name), **arguments)
        assert program.status is None
        assert program.solve(solver="CLARABEL") == pytest.approx(impact, rel=1e-3), arguments
        gamma, beta = (program.var_dict[each].value for each in ("gamma", "beta"))
        priced = arguments["threshold"] * gamma.sum() + arguments["attack_energy"] * beta.sum()
        assert priced == pytest.approx(impact, rel=1e-3)
        assert set(program.var_dict) == {"P", "gamma", "beta"}


def test_full_dynamics_have_a_certificate():
    case = dict(reference("full/kundur")["angle_impacts"][2])
    del case["impact"]
    certificate = gridsec.certificate(bundled("kundur"), **case)
    assert passes(certificate)
    assert 1 <= certificate["bound"] / gridsec.attack_impact(bundled("kundur"), **case).lower <= 1.003


def response(certificate, rows, s):
    a, b = certificate["A"].values, certificate["B"].values
    return certificate[rows].values @ np.vstack([np.linalg.solve(s * np.eye(len(a)) - a, b), np.eye(b.shape[1])])


@pytest.mark.parametrize("stealth", ["until_damage", "always"])
@pytest.mark.parametrize(
    ("graph", "monitors", "attacked", "scenario"),
    [
        (mixed_graph(3), [1], [4, 2], {"damage": "flow"}),
        (mixed_graph(3), [], [4], {"damage": "flow"}),
        (mixed_graph(3), [1], [4, 2], {"damage": "frequency"}),
        (mixed_graph(3), [5, 1], [4, 2], {"damage": "flow", "sensor": "frequency"}),
        (mixed_graph(3), [1], [4, 2], {"damage": "frequency", "sensor": "frequency", "signals": "independent"}),
        (mixed_graph(3), [5, 1], [4, 2], {"exposure": {2: 3.0, 4: 0.2}, "weight": {0: 5.0, 3: 0.0}}),
        (mixed_graph(3), [5, 1], [4, 0, 2], {"exposure": {0: 0, 4: 2}, "signals": "independent"}),
        (mixed_graph(3), [5, 1], [4], {"threshold": {1: 0.3, 5: 2.0}}),
        (ISLANDS, [6, 1], [2], {}),
        (ISLANDS, [6, 1], [2, 5], {}),
        (ISLANDS, [6, 1], [5, 2], {"signals": "independent"}),
        (ISLANDS, [1], [5, 2], {"damage": "flow"}),
    ],
    ids=lambda value: "" if isinstance(value, nx.Graph) else str(value),
)
def test_each_scenario_has_its_program_and_a_certificate_of_the_true_system(
    graph, monitors, attacked, scenario, stealth
):
    scenario = scenario | {"stealth": stealth}
    impact = gridsec.attack_impact(graph, monitors, attacked, **scenario)
    value = gridsec.impact_program(graph, monitors, attacked, **scenario).solve(solver="CLARABEL")
    certificate = gridsec.certificate(graph, monitors, attacked, **scenario)
    assert value == pytest.approx(impact.value, rel=1.5e-3)
    assert passes(certificate)
    assert impact.lower <= certificate["bound"] <= 1.002 * impact.upper
    assert certificate["monitor"].values.tolist() == monitors
    assert certificate["threshold"].values.tolist() == [scenario.get("threshold", {}).get(bus, 1) for bus in monitors]

    exposure = np.array([scenario.get("exposure", {}).get(bus, 1) for bus in attacked])
    gains = (np.eye(len(graph))[:, attacked] * exposure)[:, exposure > 0]
    if "signals" not in scenario:
        gains = gains.sum(axis=1, keepdims=True)
    weight = np.array([scenario.get("weight", {}).get(bus, 1) for bus in graph])
    for s in (0.01j, 0.3 + 2j):
        harmed, watched = (
            gridsec.state_space(graph, certificate.attrs[key])(s) @ gains for key in ("damage", "sensor")
        )
        if "weight" in scenario:
            harmed = np.sqrt(weight)[:, None] * harmed
        damage = response(certificate, "damage", s)
        assert damage.conj().T @ damage == pytest.approx(harmed.conj().T @ harmed, rel=1e-7, abs=1e-9)
        assert response(certificate, "sensors", s) == pytest.approx(watched[monitors], rel=1e-7, abs=1e-9)


def test_the_program_agrees_with_a_separate_statement_of_it():
    graph = mixed_graph(5)
    scenario = {"threshold": {1: 0.3, 5: 2.0}, "attack_energy": 300}
    value = gridsec.impact_program(graph, [5, 1], [4], **scenario).solve(solver="CLARABEL")
    assert value == pytest.approx(published_impact(graph, [5, 1], [4], **scenario), rel=1e-4)


@pytest.mark.parametrize("seed", [0, 3, 21, 25, 52])
def test_stiff_networks_have_certificates(seed):
    graph, arguments = stiff_case(seed)
    certificate = gridsec.certificate(graph, **arguments)
    assert passes(certificate)
    assert 1 <= certificate["bound"] / gridsec.attack_impact(graph, **arguments).lower <= 1.003


def test_a_grid_whose_only_state_is_an_unseen_drift():
    graph = nx.Graph([(0, 1)])
    graph.nodes[1]["damping"] = 0
    certificate = gridsec.certificate(graph, [], [1], damage="flow", attack_energy=7)
    assert passes(certificate)
    assert certificate["bound"].item() == pytest.approx(7, rel=2e-3)  # all the power crosses the one line


@pytest.fixture(scope="module")
def sound():
    return gridsec.certificate(reference_grid("case9"), [4, 8], [2], threshold=0.354, attack_energy=125**2)


def lopsided(p):
    return p + np.eye(len(p), k=1)


SPOILT = {
    "P doubled": lambda c: c.assign(P=2 * c["P"]),
    "P zero": lambda c: c.assign(P=0 * c["P"]),
    "P negated": lambda c: c.assign(P=-c["P"]),
    "P not symmetric": lambda c: c.assign(P=lopsided(c["P"])),
    "gamma lowered": lambda c: c.assign(gamma=0.99 * c["gamma"]),
    "beta lowered": lambda c: c.assign(beta=0.9 * c["beta"]),
    "gamma negative": lambda c: c.assign(gamma=c["gamma"] * [1, -1]),
    "beta negative": lambda c: c.assign(beta=-c["beta"]),
    "bound lowered": lambda c: c.assign(bound=c["bound"] * (1 - 1e-9)),
    "threshold raised": lambda c: c.assign(threshold=1.001 * c["threshold"]),
    "damage raised": lambda c: c.assign(damage=1.01 * c["damage"]),
}


@pytest.mark.parametrize("how", SPOILT)
def test_the_check_fails_on_a_spoilt_certificate(sound, how):
    assert passes(sound)
    assert not passes(SPOILT[how](sound))


def test_the_check_fails_on_a_negative_multiplier_that_only_lowers_the_bound():
    """The second monitor is on another island, so its multiplier has no part in the matrix."""
    certificate = gridsec.certificate(ISLANDS, [1, 6], [2])
    assert not passes(certificate.assign(gamma=certificate["gamma"] * [1, -1]))


def test_a_certificate_for_a_weaker_attacker_does_not_pass_for_the_papers():
    arguments = {"monitors": [1], "attacked": [4], "attack_energy": 500}
    certificate = gridsec.certificate(mixed_graph(3), stealth="always", **arguments)
    assert certificate["bound"] < gridsec.attack_impact(mixed_graph(3), **arguments).lower
    assert not passes(certificate.assign_attrs(stealth="until_damage"))


@pytest.mark.parametrize("monitors", [["b"], []])
def test_a_stored_certificate_passes(tmp_path, monkeypatch, monitors):
    monkeypatch.chdir(tmp_path)
    certificate = gridsec.certificate(nx.path_graph("abc"), monitors, ["c", "a"], damage="flow", signals="independent")
    certificate.to_netcdf("certificate.nc")
    exec(check_lines(), {})
    assert xr.load_dataset("certificate.nc")["signal"].values.tolist() == ["c", "a"]


def test_a_wrong_solution_is_never_returned(monkeypatch):
    solve = certifying._largest_solution
    monkeypatch.setattr(certifying, "_largest_solution", lambda *arguments: 1.5 * solve(*arguments))
    with pytest.raises(GridsecError, match="no certificate was found"):
        gridsec.certificate(mixed_graph(3), [1], [4])


def test_a_bound_that_rounding_has_widened_says_so(monkeypatch):
    monkeypatch.setattr(certifying, "MARGINS", [1e-4])
    with pytest.warns(GridsecWarning, match="above the impact"):
        assert passes(gridsec.certificate(nx.path_graph(3), [1], [0], tolerance=1e-6))


RING = nx.cycle_graph(4)


@pytest.mark.parametrize("function", [gridsec.impact_program, gridsec.certificate])
@pytest.mark.parametrize(
    ("network", "monitors", "scenario", "message"),
    [
        (RING, [0], {"outages": "n-1"}, "cannot take outages"),
        (RING, [0, 1], {"lost_monitors": 1}, "cannot take lost_monitors"),
        ([RING, nx.path_graph(4)], [0], {}, "several operating conditions"),
        (RING, [0], {"sensor": "pmu"}, "sensor='pmu'"),
        (nx.path_graph(121), [0], {}, "limited to 120 states.* has 121"),
        (ISLANDS, [6], {}, "infinite"),
        (RING, [0], {"sensor": "frequency"}, "infinite"),
        (RING, [0], {"exposure": {2: 0}}, "exposure is 0"),
        (ISLANDS, [0], {"weight": dict.fromkeys(range(4), 0)}, "impact is 0"),
        (RING, [9], {}, "monitors.*9"),
        (RING, [0], {"treshold": 1}, "threshold"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_one_program_does_not_cover_is_refused(function, network, monitors, scenario, message):
    with pytest.raises(GridsecError, match=message):
        function(network, monitors, [2], **scenario)


def test_the_command_writes_a_certificate_that_passes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run("certificate", "case9", "--at", "4,8", "--attack-at", "2", "--threshold", "0.5")
    exec(check_lines(), {})
    bound = xr.load_dataset("certificate.nc")["bound"].item()
    assert bound == pytest.approx(gridsec.attack_impact(gridsec.load("case9"), [4, 8], [2], threshold=0.5).value, 2e-3)
    assert f"{bound:.6g} degree²·s" in result.out
    assert "Attack energy" in result.out

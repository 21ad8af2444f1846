"""What users see of the core functions: results, their text, and the errors for wrong arguments."""

import copy
import dataclasses
import pickle
import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pandapower.networks as pn
import pytest
import xarray as xr
from networks import mixed_graph
from pandapower.toolbox import nets_equal

import gridsec

PATH = nx.path_graph(4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "degre"}, "method='degre' is unknown.*Did you mean 'degree'"),
        ({"n_monitors": 5}, "n_monitors is 5, but only 4 buses"),
        ({"n_monitors": 0}, "n_monitors must be a whole number of 1 or more"),
        ({"n_monitors": 1.5}, "n_monitors must be a whole number"),
        ({"n_monitors": True}, "n_monitors must be a whole number"),
        ({"n_attacked": 5}, "n_attacked is 5, but only 4 buses"),
        ({"threshold": -1}, "threshold must be a finite number above 0, not -1"),
        ({"threshold": "1"}, "threshold must be a finite number"),
        ({"attack_energy": np.nan}, "attack_energy must be a finite number above 0, not nan"),
        ({"attack_energy": 1e300}, "attack_energy must lie between"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"tolerance": 1e-12}, "tolerance must lie between"),
        ({"signals": None}, "signals=None is unknown"),
        ({"stealth": "never"}, "stealth='never' is unknown"),
        ({"treshold": 1}, "no keyword 'treshold'.*Did you mean 'threshold'"),
        ({"weighted": "no"}, "weighted must be True or False"),
        ({"installed": [9]}, "installed: there is no bus 9"),
        ({"weight": [1, 2]}, "weight must be a mapping"),
        ({"executor": 2}, "executor=2 is neither"),
    ],
)
def test_a_wrong_argument_is_named(keywords, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.place_monitors(PATH, **keywords)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gridsec.evaluate_monitors(PATH, [1, 7]), "monitors: there is no bus 7; the buses are 0, 1, 2, 3"),
        (lambda: gridsec.evaluate_monitors(PATH, [1, 1]), "monitors names bus 1 twice"),
        (lambda: gridsec.evaluate_monitors(PATH, []), "monitors is empty"),
        (lambda: gridsec.evaluate_monitors(pn.case9(), [9]), "It is the name of bus 8"),
        (lambda: gridsec.attack_impact(PATH, [0], []), "attacked is empty"),
        (lambda: gridsec.evaluate_monitors(PATH, gridsec.place_monitors(PATH)), r"monitors: .*Placement.* \.buses"),
        (lambda: gridsec.attack_impact(PATH, [0], [[1]]), r"attacked: there is no bus \[1\]"),
        (lambda: gridsec.attack_impact(PATH, [0], [1], attackable=[2]), "bus 1 is not in attackable"),
        (lambda: gridsec.attack_impact(PATH, [0], [1], solver="clarable"), "Did you mean 'CLARABEL'"),
        (lambda: gridsec.attack_impact(nx.path_graph(200), [0], [1], solver="CLARABEL"), "200 states"),
        (lambda: gridsec.place_monitors("case14"), r"gridsec.load\('case14'\)"),
        (lambda: gridsec.place_monitors(xr.Dataset()), "not a gridsec grid"),
        (lambda: gridsec.place_monitors(nx.Graph()), "no buses"),
        (lambda: gridsec.place_monitors(nx.DiGraph(PATH)), "directed"),
        (lambda: gridsec.place_monitors(nx.Graph([(0, 1, {"weight": "2"})])), r"edge \(0, 1\) has weight = '2'"),
        (lambda: gridsec.place_monitors(nx.Graph([(0, 1, {"weight": -2})])), r"unstable.*edge \(0, 1\)"),
        (lambda: gridsec.place_monitors(nx.path_graph(300), 1, 5), "attack sets, and the limit is 5,000,000"),
    ],
)
def test_a_wrong_call_says_what_to_change(call, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        call()


def test_mosek_without_the_package_or_a_licence_says_what_to_do(monkeypatch):
    import cvxpy

    monkeypatch.setattr(cvxpy, "installed_solvers", lambda: ["CLARABEL"])
    with pytest.raises(gridsec.GridsecError, match=r"gridsec\[mosek\].*CLARABEL"):
        gridsec.attack_impact(PATH, [0], [1], solver="MOSEK")

    def unlicensed(*_, **__):
        raise OSError("rescode.err_missing_license_file(1008): License cannot be located.")

    monkeypatch.setattr(cvxpy, "installed_solvers", lambda: ["MOSEK"])
    monkeypatch.setattr(cvxpy.Problem, "solve", unlicensed)
    with pytest.raises(gridsec.GridsecError, match=r"no valid licence.*CLARABEL"):
        gridsec.attack_impact(PATH, [0], [1], solver="MOSEK")
    assert gridsec.place_monitors(PATH).status == "optimal"


@pytest.mark.parametrize(
    "reason",
    [
        "rescode.err_license_expired(1001): The license has expired",
        "rescode.err_license_server(1015): The license server is not responding",
        "rescode.err_flexlm(1014): The FLEXlm manager reported an error",
        "rescode.err_space(1051): Out of space",
    ],
)
def test_moseks_own_reason_is_passed_on(monkeypatch, reason):
    import cvxpy

    def failing(*_, **__):
        raise RuntimeError(reason)

    monkeypatch.setattr(cvxpy, "installed_solvers", lambda: ["MOSEK"])
    monkeypatch.setattr(cvxpy.Problem, "solve", failing)
    with pytest.raises(gridsec.GridsecError) as error:
        gridsec.attack_impact(PATH, [0], [1], solver="MOSEK")
    assert reason in str(error.value)


def test_no_network_is_modified():
    net, graph = pn.case14(), mixed_graph(0)
    grid = gridsec.from_pandapower(net)
    before = copy.deepcopy((net, graph, grid))
    for network in (net, graph, grid):
        gridsec.place_monitors(network, outages="n-1")
        gridsec.modes(network, damped=False)
    assert nets_equal(net, before[0])
    assert net.keys() == before[0].keys()
    assert nx.utils.graphs_equal(graph, before[1])
    assert grid.identical(before[2])


def test_the_summary_has_what_a_planner_needs():
    net = pn.case14()
    net.bus["name"] = [f"Town {i}" for i in net.bus.index]
    placement = gridsec.place_monitors(net)
    text = re.sub(r"\s+", " ", str(placement))
    (bus,), (attacked,) = placement.buses, placement.worst_attack
    assert f'Monitors bus {bus} ("Town {bus}") Worst attack bus {attacked} ("Town {attacked}")' in text
    assert f"{placement.impact:.6g} degree²·s" in text
    assert f"off by {np.sqrt(placement.impact / 14):.3g} degrees" in text
    assert f"Optimal. No placement gets below {placement.lower_bound:.6g}" in text
    assert all(sentence in text for sentence in placement.assumptions)
    assert "floor" not in text
    assert "within 10% of the floor of 14" in re.sub(r"\s+", " ", str(gridsec.place_monitors(gridsec.load("paper14"))))


def test_the_defaults_follow_their_formulas():
    net = pn.case14()
    power = net.load.p_mw.max()
    threshold = (0.1 * power * np.median(np.abs(np.diag(gridsec.state_space(net).D)))) ** 2
    stated = gridsec.place_monitors(net, attack_energy=power**2, threshold=threshold)
    assumed = gridsec.place_monitors(net)
    assert assumed.impact == pytest.approx(stated.impact, rel=1e-9)
    assert len(assumed.assumptions) == len(stated.assumptions) + 2


def test_a_placement_is_immutable_repeatable_and_can_be_sent():
    placement = gridsec.place_monitors(nx.cycle_graph(9), 2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        placement.buses = (0,)
    assert placement == gridsec.place_monitors(nx.cycle_graph(9), 2)
    assert str(pickle.loads(pickle.dumps(placement))) == str(placement)


@pytest.mark.parametrize("graph", [nx.cycle_graph(4), nx.cycle_graph("abcd"), nx.grid_2d_graph(2, 2)], ids=str)
def test_a_placement_survives_netcdf_with_its_scenario(graph, tmp_path):
    first = next(iter(graph))
    placement = gridsec.place_monitors(graph, weight={first: 2}, attack_energy=7, outages="n-1", stealth="always")
    placement.to_dataset().to_netcdf(tmp_path / "result.nc")
    saved = xr.load_dataset(tmp_path / "result.nc")
    assert saved.identical(placement.to_dataset())
    assert [str(bus) for bus in saved["bus"].values[saved["monitor"].values]] == [str(bus) for bus in placement.buses]
    assert (saved["impact"], saved.attack_energy, saved.stealth, saved.format_version) == (
        placement.impact,
        7,
        "always",
        3,
    )


def test_importing_gridsec_loads_no_heavy_library():
    code = "import sys, gridsec; assert not {'numpy', 'pandapower'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_loads():
    assert all(getattr(gridsec, name).__doc__ for name in gridsec.__all__)

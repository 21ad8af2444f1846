"""The keywords ``area`` and ``circuits``, against sweeps of ``frequency_response``, Theorem 1 and enumeration."""

from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import xarray as xr
from command_line import answer, run
from full_grids import bundled
from networks import mixed_graph, reference
from oracles import published_impact
from sample_nets import add_line, sample
from scipy.optimize import linprog

import gridsec
from gridsec import GridsecError
from gridsec.adapters.net.convert import net_to_grid
from gridsec.errors import collected_warnings
from gridsec.grid.schema import json_attr, notes_in

PMU = {"sensor": "pmu", "alarm_mw": 2, "alarm_mhz": 5}
HZ = np.linspace(0.1, 2, 250)
NORTH = [3, 4, 5]
NORTH_LINES = [0, 1, 2, 3, 4, 8]
"""Zone 2 of case9, and the lines with an end in it."""


def grid_of(net):
    with collected_warnings():
        return net_to_grid(net, solve=False)


def case9(line_out=None):
    net = sample("case9")
    net.bus["zone"] = np.where(net.bus.index.isin(NORTH), 2, 1)
    net.line["in_service"] = net.line.index != line_out
    return net


@cache
def grid(name):
    return grid_of(sample(name) if name == "mixed" else case9(name))


@cache
def response(name, source):
    return gridsec.frequency_response(grid(name), source, HZ)


def swept(name, monitors, source, counted):
    """Return the impact from a linear program over a sweep, for circuits that are given with their weights."""
    found = response(name, source)
    flows = found["flow"].values[:, :, 0].T
    is_watched = np.isin(found["from_bus"], monitors) | np.isin(found["to_bus"], monitors)
    meters = found["frequency"].sel(bus=list(monitors)).values.T
    use = np.vstack([flows[is_watched] / PMU["alarm_mw"], meters / PMU["alarm_mhz"]]) ** 2
    labels = zip(found["branch_table"].values, found["branch_index"].values, strict=True)
    harms = [counted[label] * flow**2 for label, flow in zip(labels, flows, strict=True) if label in counted]
    return np.sqrt(max(-linprog(-harm, A_ub=use, b_ub=np.ones(len(use))).fun for harm in harms))


def lines(*indices):
    return {("line", index): 1 for index in indices}


@cache
def worst_in_north(monitors, line_out=None):
    return max(swept(line_out, monitors, source, lines(*NORTH_LINES)) for source in (0, 1, 7))


IN_NORTH = PMU | {"area": "zone 2", "attackable": [0, 1, 7]}


def codes(result):
    return {note.code: note.facts for note in notes_in(result, "notices")}


@pytest.mark.parametrize("name", ["case9", "case39"])
def test_known_answers(name):
    known = reference(f"area/{name}")
    solved = gridsec.load(name, machines=pd.DataFrame(known["machines"]), operating_point="power_flow")
    for case in known["impacts"]:
        found = gridsec.attack_impact(solved, sensor="pmu", **{key: case[key] for key in case.keys() - {"impact"}})
        assert found.lower * 0.9995 <= case["impact"] <= found.upper * 1.0001
    for case in known["placements"]:
        keywords = {key: case[key] for key in case.keys() - {"impact", "one_optimum"}}
        placement = gridsec.place_monitors(solved, sensor="pmu", **keywords)
        assert placement.impact == pytest.approx(case["impact"], rel=3e-3)
        assert placement.status == "optimal"
        assert set(placement.buses) <= set(case["area"])


@pytest.mark.parametrize(
    ("keywords", "counted"),
    [
        ({"area": [41]}, {("trafo3w", 9): 1}),  # all three windings, as the source is behind another one
        ({"area": [43]}, lines(2, 3) | {("impedance", 0): 1}),  # it is fused with bus 5
        ({"area": [42], "weight": {"110 kV": 9, 42: 4}}, {("trafo", 4): 4, ("line", 70): 4}),
        ({"circuits": ("line", 70)}, lines(70)),
        ({"circuits": ["line:0", "line 3"]}, lines(0, 3)),
        ({"area": [42], "circuits": [("line", 2)], "weight": {5: 17}}, {("line", 70): 1, ("line", 2): 9}),
    ],
)
def test_which_circuits_count(keywords, counted):
    found = gridsec.attack_impact(grid("mixed"), [7], [40], **PMU, **keywords)
    assert found.value == pytest.approx(swept("mixed", [7], 40, counted), rel=4e-3)


def test_the_best_pmus_are_in_the_area_and_guard_its_circuits(tmp_path):
    impacts = {pair: worst_in_north(pair) for pair in combinations(NORTH, 2)}
    placement = gridsec.place_monitors(grid(None), 2, **IN_NORTH)
    assert impacts[placement.buses] == pytest.approx(min(impacts.values()))
    assert placement.impact == pytest.approx(impacts[placement.buses], rel=4e-3)
    assert set(placement.alternatives(within=1e6)["bus"]) == set(NORTH) - set(placement.buses)

    placement.to_dataset().to_netcdf(tmp_path / "placement.nc")
    stored = xr.load_dataset(tmp_path / "placement.nc")
    assert (json_attr(stored, "area"), stored.attrs["weight"]) == (NORTH, 1)
    assert codes(stored)["covered_area"] == {"area": "zone 2", "n_buses": 3, "n_circuits": 6, "n_ties": 4}
    again = gridsec.evaluate_monitors(grid(4), placement.buses, **placement.scenario)
    assert again.impact == pytest.approx(worst_in_north(placement.buses, 4), rel=4e-3)


def test_candidates_prices_and_targets_keep_to_the_area_but_installed_pmus_need_not():
    impacts = {bus: worst_in_north((bus, 7)) for bus in NORTH}
    best, second, _ = sorted(impacts, key=impacts.get)
    ways = [
        ({"n_monitors": 1}, best),
        ({"n_monitors": 1, "candidates": [0, 1, 2, second]}, second),
        ({"cost": {"345 kV": 1, best: 5}, "budget": 1}, second),
        ({"max_impact": 1.01 * impacts[best]}, best),
    ]
    for keywords, bus in ways:
        placement = gridsec.place_monitors(grid(None), installed=[7], **keywords, **IN_NORTH)
        assert placement.buses == (bus, 7)
        assert placement.impact == pytest.approx(impacts[bus], rel=4e-3)
    lost = gridsec.evaluate_monitors(grid(None), [3, 5], lost_monitors=1, **IN_NORTH)
    assert lost.impact == pytest.approx(max(worst_in_north((3,)), worst_in_north((5,))), rel=4e-3)


def test_the_studies_keep_to_the_area():
    impacts = [worst_in_north((bus,)) for bus in NORTH]
    each = gridsec.bus_study(grid(None), **IN_NORTH)
    assert each["bus"].values.tolist() == NORTH
    np.testing.assert_allclose(each["impact"], impacts, rtol=4e-3)
    compared = gridsec.compare(grid(None), 1, **IN_NORTH)
    chosen = [NORTH.index(bus) for bus in compared["monitor"].idxmax("bus").values]
    np.testing.assert_allclose(compared["impact"], np.take(impacts, chosen), rtol=4e-3)
    curve = gridsec.budget_curve(grid(None), 5, **IN_NORTH)
    np.testing.assert_allclose(curve["impact"][[0, -1]], [min(impacts), worst_in_north((3, 4, 5))], rtol=4e-3)
    swept_over = gridsec.sweep(
        gridsec.evaluate_monitors, grid(None), {"area": ["zone 2", "zone 1"]}, monitors=[3], attackable=[0, 1, 7], **PMU
    )
    assert swept_over["impact"].sel(area="zone 2").item() == pytest.approx(impacts[0], rel=4e-3)
    signal = gridsec.worst_signal(grid(None), [3], [1], **IN_NORTH)
    assert signal["damage"].item() == pytest.approx(swept(None, (3,), 1, lines(*NORTH_LINES)), rel=0.03)


def test_outages_and_operating_conditions():
    impacts = [worst_in_north((3, 5), line) for line in (None, 2, 4)]
    study = gridsec.outage_study(grid(None), [3, 5], outages=[("line", 2), ("line", 4)], **IN_NORTH)
    np.testing.assert_allclose(study["impact"], impacts, rtol=4e-3)
    # The first condition lacks line 2, so the rows of the two differ, and nothing counts in it.
    both = {"repair": grid(2), "intact": grid(None)}
    assert gridsec.evaluate_monitors(both, [3, 5], **IN_NORTH).impact == pytest.approx(max(impacts[:2]), rel=4e-3)
    found = gridsec.attack_impact(both, [3], [1], circuits=[("line", 2)], **PMU)
    assert found.value == pytest.approx(swept(None, (3,), 1, lines(2)), rel=4e-3)


@pytest.mark.parametrize("keywords", [PMU, {"threshold": 1, "attack_energy": 100}])
def test_a_bus_of_the_area_may_be_fused_in_one_condition_alone(keywords):
    apart = sample("mixed")
    apart.switch.loc[0, "closed"] = False
    add_line(apart, 43, 7)
    grids = [grid_of(apart), grid("mixed")]
    each = [gridsec.attack_impact(one, [7], [40], area=[43], **keywords).value for one in grids]
    assert each[1] > 1.01 * each[0] or each[0] > 1.01 * each[1]
    for order in (grids, grids[::-1]):
        assert gridsec.attack_impact(order, [7], [40], area=[43], **keywords).value == pytest.approx(max(each), 2e-3)


@pytest.mark.parametrize("keywords", [PMU, {}])
def test_an_island_with_no_bus_of_the_area_needs_no_monitor(keywords):
    net = case9()
    for bus in (20, 21):
        pp.create_bus(net, 110.0, index=bus)
    add_line(net, 20, 21)
    pp.create_ext_grid(net, 20)
    pp.create_load(net, 21, 1.0)
    scenario = gridsec.place_monitors(grid(None), area=NORTH, **keywords).scenario
    placement = gridsec.place_monitors(grid_of(net), **scenario | {"threshold": None} if keywords else scenario)
    assert len(placement.buses) == 1
    assert 0 < placement.impact < np.inf
    assert gridsec.attack_impact(grid_of(net), placement.buses, [21], area=NORTH, **keywords).value == 0
    assert gridsec.bus_study(grid_of(net), area=NORTH, **keywords)["bus"].values.tolist() == NORTH


@pytest.mark.parametrize("damage", ["angle", "frequency", "flow"])
def test_the_papers_model_against_theorem_1(damage):
    graph = mixed_graph(3)
    area = sorted(nx.maximal_independent_set(graph, seed=0))[:2]
    # No edge joins the area's buses, so a weight of 2 at one end makes an edge count in full.
    weight = {bus: (2 if damage == "flow" else 1) * (bus in area) for bus in graph}
    impacts = {
        bus: max(published_impact(graph, [bus], [source], weight=weight, damage=damage) for source in (1, 4))
        for bus in area
    }
    placement = gridsec.place_monitors(graph, area=area, damage=damage, attackable=[1, 4])
    assert placement.impact == pytest.approx(min(impacts.values()), rel=2e-3)
    if damage == "flow":
        edges = [(far, near) for near, far in graph.edges(area)]
        named = gridsec.evaluate_monitors(graph, placement.buses, circuits=edges, damage=damage, attackable=[1, 4])
        assert named.impact == pytest.approx(placement.impact, rel=2e-3)


def test_one_of_two_parallel_circuits_carries_half_the_flow():
    graph = nx.cycle_graph(4)
    net = sample("ring")
    add_line(net, 30, 7, 10.0)
    keywords = {"damage": "flow", "threshold": 1, "attack_energy": 100}
    one = gridsec.attack_impact(grid_of(net), [12], [5], circuits=[("line", 0)], **keywords).value
    both = gridsec.attack_impact(grid_of(net), [12], [5], circuits=[("line", 0), ("line", 4)], **keywords).value
    assert both == pytest.approx(4 * one, rel=2e-3)
    gone = gridsec.outage_study(graph, [0], circuits=(0, 1), outages=[(0, 1)], damage="flow")
    assert gone["impact"].values[0] > gone["impact"].values[1] == 0


def test_a_replay_counts_what_the_signal_did(monkeypatch):
    from gridsec.adapters.andes import simulate

    kundur = bundled("kundur")
    monkeypatch.setattr(simulate, "simulate", lambda _, buses, time, power: np.zeros((len(time), 20)))
    pmu = {"sensor": "pmu", "band": (0.9, 2.0), "area": [1], "circuits": [("trafo", 2)]}
    stealthy = {"threshold": 1e-8, "attack_energy": 1e-5, "damage": "flow", "area": [2]}
    for keywords in (pmu, stealthy):
        signal = gridsec.worst_signal(kundur, [1], [10], **keywords)
        linear = gridsec.replay(kundur, signal)["damage"].sel(model="linear")
        assert linear.item() == pytest.approx(signal["damage"].values.ravel()[-1], rel=0.02)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"area": []}, "area is empty"),
        ({"area": "zone 7"}, "area: there is no zone '7'; the zones are 1, 2"),
        ({"area": "zone 2", "candidates": [0]}, r"none of the candidates is in the area \(zone 2\)"),
        ({"area": [0], "weight": {0: 0}}, "weight is 0 wherever"),
        ({"circuits": [("line", 1)]}, "damage='angle' is measured at buses"),
        (PMU | {"circuits": []}, "circuits is empty"),
        (PMU | {"circuits": 7}, "must be a list"),
        (PMU | {"circuits": [("line", 1), ("line", 70)]}, r"\('line', 70\) is no circuit"),
        (PMU | {"circuits": "n-1"}, "'n-1' is no circuit"),
    ],
)
def test_bad_keywords_are_named(keywords, words):
    with pytest.raises(GridsecError, match=words):
        gridsec.place_monitors(grid(None), **keywords)


def test_the_flags(tmp_path):
    grid(None).to_netcdf(tmp_path / "grid.nc")
    flags = [tmp_path / "grid.nc", "--sensor", "pmu", "--alarm-mw", 2, "--at", 3, "--attackable", 1]
    found = answer("evaluate", *flags, "--area", "zone 2,2", "--circuits", "line:5,line:7")
    assert found["impact"] == pytest.approx(swept(None, (3,), 1, lines(*NORTH_LINES, 5, 7)), rel=4e-3)
    assert "the zones are 1, 2" in run("evaluate", *flags, "--area", "zone 11").err

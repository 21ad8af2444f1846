"""Several states of one grid, and outages around the power flow, against each state on its own."""

import json
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
import oracles
import pandapower as pp
import pandapower.networks as pn
import pmu_oracles
import pytest
import random_states
import xarray as xr
from matplotlib.figure import Figure
from networks import mixed_graph
from sample_nets import sample

import gridsec

ANGLE, PMU = {"threshold": 0.4, "attack_energy": 15_000.0}, {"sensor": "pmu", "alarm_mw": 3.0, "alarm_mhz": 5.0}
both_questions = pytest.mark.parametrize("scenario", [ANGLE, PMU], ids=["angle", "pmu"])
read_case9 = cache(pn.case9)


def case9(load=1.0):
    net = deepcopy(read_case9())
    net.load[["p_mw", "q_mvar"]] *= load
    return net


@pytest.mark.parametrize(
    ("oracle", "scenario"),
    [(oracles.published_impact, {}), (pmu_oracles.swept_impact, {"alarm_mw": 1.0, "alarm_mhz": 200.0})],
    ids=["angle", "pmu"],
)
def test_the_worst_case_ranges_over_states_of_which_one_lacks_a_bus(oracle, scenario):
    states = {"summer": mixed_graph(3, 4), "winter": mixed_graph(8, 5)}
    sets = [(0, 4), (1, 4), (0, 1)]
    impacts = {
        (monitors, key): max(oracle(graph, [m for m in monitors if m in graph], [a], **scenario) for a in graph)
        for monitors in sets
        for key, graph in states.items()
    }
    keywords = scenario | {"sensor": "pmu"} if scenario else {}
    placement = gridsec.place_monitors(states, 2, candidates=[0, 1, 4], **keywords)
    assert placement.impact == pytest.approx(min(max(impacts[each, key] for key in states) for each in sets), rel=3e-3)
    assert placement.impact == pytest.approx(impacts[placement.buses, placement.worst_state], rel=3e-3)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6])
def test_random_states_and_options_agree_with_enumeration(seed):
    random_states.check(seed)


def test_a_monitor_sees_nothing_in_a_state_that_lacks_its_bus():
    states = [nx.path_graph(4), nx.path_graph(3)]
    blind = gridsec.evaluate_monitors(states, [3])
    assert (blind.impact, blind.worst_state) == (np.inf, 1)
    assert gridsec.place_monitors(states, 1).buses != (3,)
    assert gridsec.bus_study(states)["impact"].sel(bus=3) == np.inf
    alone = gridsec.attack_impact(states[0], [1], [3]).value
    assert gridsec.attack_impact(states, [1], [3]).value == pytest.approx(alone)


def test_each_island_of_each_state_gets_a_monitor():
    states = [nx.Graph([(0, 1), (2, 3)]), nx.Graph([(0, 2), (1, 3)])]
    assert set(gridsec.place_monitors(states).buses) in ({0, 3}, {1, 2})
    with pytest.raises(gridsec.GridsecError, match="raise n_monitors to 2"):
        gridsec.place_monitors(states, 1)


def with_coupler(closed):
    """Bus 9 hangs on a line from bus 6, and on a coupler to bus 4."""
    net = case9()
    bus = pp.create_bus(net, 345.0)
    pp.create_line_from_parameters(net, 6, bus, 1, 1.0, 90.0, 0, 1)
    pp.create_switch(net, 4, bus, "b", closed=closed)
    return net


@both_questions
def test_buses_that_only_one_state_fuses_stay_apart(scenario):
    states = {"closed": with_coupler(True), "open": with_coupler(False)}
    grids = {key: gridsec.from_pandapower(net) for key, net in states.items()}
    for monitor in (4, 9):
        apart = {key: gridsec.evaluate_monitors(grid, [monitor], **scenario).impact for key, grid in grids.items()}
        joint = gridsec.evaluate_monitors(grids, [monitor], **scenario)
        assert joint.buses == (monitor,)
        assert joint.impact == pytest.approx(max(apart.values()), rel=1e-3)
    with pytest.raises(gridsec.GridsecError, match=r"weight differs between buses 4.*9.*'closed'"):
        gridsec.place_monitors(grids, weight={9: 2.0}, **scenario)


def test_two_monitors_on_one_node_are_lost_one_by_one():
    states, threshold = [with_coupler(True), with_coupler(False)], dict.fromkeys(range(10), 1.0) | {7: 100.0}
    placement = gridsec.evaluate_monitors(states, [4, 9, 7], threshold=threshold, lost_monitors=1)
    assert placement.floor == 10 <= placement.impact


@pytest.mark.parametrize("sensor", ["angle", "pmu"])
def test_assumed_alarms_are_the_same_in_all_states_whatever_their_order(sensor):
    summer, winter = (gridsec.from_pandapower(case9(load)) for load in (0.6, 1.0))
    alone = gridsec.place_monitors(winter, 2, sensor=sensor)
    for states in ({"summer": summer, "winter": winter}, {"winter": winter, "summer": summer}):
        placement = gridsec.place_monitors(states, 2, sensor=sensor)
        assert placement.impact == pytest.approx(alone.impact, rel=1e-3)  # the flat equations know no load
        assert any(
            "the same in all operating conditions: those of 'winter'" in sentence for sentence in placement.assumptions
        )


def without(net, table, index):
    net = deepcopy(net)
    net[table].loc[index, "in_service"] = False
    return gridsec.from_pandapower(net, operating_point="power_flow")


@both_questions
def test_outages_around_the_power_flow_each_have_their_own_solution(scenario):
    net, outages, candidates = case9(), [("line", 1), ("line", 8), ("line", 5)], [3, 5, 7]
    grid = gridsec.from_pandapower(net, operating_point="power_flow")
    grids = {None: grid} | {outage: without(net, *outage) for outage in outages}
    impacts = {
        (monitors, outage): gridsec.evaluate_monitors(each, monitors, **scenario).impact
        for monitors in combinations(candidates, 2)
        for outage, each in grids.items()
    }
    placement = gridsec.place_monitors(grid, 2, candidates=candidates, outages=outages, **scenario)
    best = min(max(impacts[monitors, outage] for outage in grids) for monitors in combinations(candidates, 2))
    assert placement.impact == pytest.approx(best, rel=3e-3)
    assert placement.impact == pytest.approx(impacts[placement.buses, placement.worst_outage], rel=3e-3)
    assert placement.worst_outage and placement.worst_state is None


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@both_questions
def test_a_three_winding_transformer_goes_out_around_the_power_flow(scenario):
    net = case9()
    pp.create_transformer3w_from_parameters(net, 4, 6, 8, *[345] * 3, *[200] * 3, *[10] * 3, *[0.3] * 3, 0, 0)
    grid = gridsec.from_pandapower(net, operating_point="power_flow")
    apart = [gridsec.attack_impact(each, [3], [6], **scenario).value for each in (grid, without(net, "trafo3w", 0))]
    assert apart[1] > 1.01 * apart[0]
    found = gridsec.attack_impact(grid, [3], [6], outages=[("trafo3w", 0)], **scenario)
    assert found.value == pytest.approx(apart[1], rel=1e-3)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_its_star_point_is_no_island_when_every_attack_is_ranked():
    net = pn.case30()
    pp.create_transformer3w_from_parameters(net, 9, 14, 23, *[135] * 3, *[50] * 3, *[10] * 3, *[0.3] * 3, 0, 0)
    grid = gridsec.from_pandapower(net, operating_point="power_flow")
    limits = {"threshold": 1, "attack_energy": 900}
    apart = [gridsec.evaluate_monitors(each, [3], **limits).impact for each in (grid, without(net, "trafo3w", 0))]
    found = gridsec.evaluate_monitors(grid, [3], outages=[("trafo3w", 0)], **limits)
    assert found.impact == pytest.approx(max(apart), rel=1e-3)


def test_an_outage_with_no_power_flow_is_listed():
    net = case9(1.5)
    with pytest.raises(gridsec.GridsecError):
        without(net, "line", 8)
    grid = gridsec.from_pandapower(net, operating_point="power_flow")
    with pytest.warns(gridsec.GridsecWarning, match="does not cover these outages.*line 8"):
        placement = gridsec.evaluate_monitors(grid, [3], attackable=[4], outages="n-1")
    assert ("line", 8) in placement.skipped_outages and ("line", 0) in placement.skipped_outages
    assert any("line 8" in notice and "operating point" in notice for notice in placement.notices)


def test_a_named_outage_need_be_in_one_state_alone():
    meshed, radial = case9(), case9()
    radial.line.loc[1, "in_service"] = False
    asked = {"monitors": [3], "attacked": [4], **ANGLE}
    found = gridsec.attack_impact([meshed, radial], outages=[("line", 1)], **asked)
    assert found.value == pytest.approx(gridsec.attack_impact(meshed, outages=[("line", 1)], **asked).value, rel=1e-3)
    with pytest.raises(gridsec.GridsecError, match=r"'line', 77.* no circuit"):
        gridsec.attack_impact([meshed, radial], outages=[("line", 77)], **asked)
    with pytest.raises(gridsec.GridsecError, match=r"in the operating condition 1, .*splits the grid"):
        gridsec.attack_impact([meshed, radial], outages=[("line", 2)], **asked)


@both_questions
def test_every_study_takes_states(scenario, tmp_path):
    lacking = case9()
    lacking.bus.loc[4, "in_service"] = False
    states = {"one out": gridsec.from_pandapower(lacking), "whole": gridsec.from_pandapower(case9())}
    with ThreadPoolExecutor(2) as executor:
        placement = gridsec.place_monitors(states, 2, executor=executor, **scenario)
    spots = gridsec.blind_spots(states, placement.buses, **scenario)
    assert spots["impact"].max() == pytest.approx(placement.impact, rel=2e-3)
    alone = gridsec.attack_impact(states["whole"], placement.buses, [4], **scenario).value
    assert spots["impact"].sel(bus=4) == pytest.approx(alone, rel=2e-3)
    compared = gridsec.compare(states, 2, rules=["degree", "ptdf", "modal", "pmu"], **scenario)
    assert compared["impact"].min() == pytest.approx(placement.impact, rel=2e-3) and compared.sizes["rule"] == 5
    signal = gridsec.worst_signal(states, placement.buses, placement.worst_attack, **scenario)
    assert json.loads(signal.attrs["worst_state"]) == placement.worst_state
    assert signal["impact"] == pytest.approx(placement.impact, rel=2e-3)
    placement.to_dataset().to_netcdf(tmp_path / "result.nc")
    assert json.loads(xr.load_dataset(tmp_path / "result.nc").attrs["states"]) == list(states)


def test_the_worst_circuit_is_named_as_its_own_state_numbers_it():
    renumbered = case9()
    renumbered.line.index += 100
    renumbered.gen["damping_pu"] = renumbered.ext_grid["damping_pu"] = 2.0
    alone = gridsec.evaluate_monitors(renumbered, [3], **PMU)
    joint = gridsec.evaluate_monitors([case9(), renumbered], [3], **PMU)
    assert (joint.worst_state, joint.worst_circuit) == (1, alone.worst_circuit)
    assert joint.worst_source_mw == pytest.approx(alone.worst_source_mw, rel=1e-2)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::gridsec.GridsecWarning")
def test_the_same_awkward_net_twice_is_that_net():
    grid = gridsec.from_pandapower(sample("mixed"))
    once, twice = (gridsec.place_monitors(each, sensor="pmu") for each in (grid, [grid, grid]))
    assert twice.impact == pytest.approx(once.impact, rel=1e-3)
    assert twice.to_dataset()["bus"].equals(once.to_dataset()["bus"])


def test_states_that_seem_numbered_differently_get_a_warning():
    shifted = case9()
    shifted.bus["name"] = np.roll(shifted.bus["name"], 1)
    with pytest.warns(gridsec.GridsecWarning, match='Bus 0 is named "1" in the operating condition 0 and "9" in 1'):
        assert "numbered alike" in gridsec.evaluate_monitors([case9(), shifted], [3], attackable=[4]).notices[0]


@pytest.mark.parametrize(
    ("states", "keywords", "message"),
    [
        (lambda: {"a": nx.path_graph(3), "b": nx.path_graph("xyz")}, {}, "'a' and 'b' have no bus in common"),
        (lambda: [nx.path_graph(9), case9()], {}, "mix a graph with a net"),
        (dict, {}, "no operating condition"),
        (lambda: {"winter": "case9"}, {}, "in the operating condition 'winter', network must be"),
        (lambda: [nx.path_graph(3), nx.path_graph(4)], {"method": "misdp"}, "not several operating conditions"),
        (lambda: [nx.path_graph(3), nx.path_graph(4)], {"attackable": [2, 3], "n_attacked": 2}, "condition 0 only 1"),
    ],
)
def test_states_that_do_not_go_together(states, keywords, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.place_monitors(states(), **keywords)


def test_nothing_is_called_proved_while_an_outage_has_no_power_flow_yet():
    grid = gridsec.load("case9", operating_point="power_flow")
    with pytest.warns(gridsec.GridsecWarning, match="time ran out"):
        placement = gridsec.place_monitors(grid, 1, sensor="pmu", outages="n-1", time_limit=1e-6)
    assert placement.impact == np.inf
    assert not np.isfinite(placement.to_dataframe().impact).any()
    assert placement.alternatives().empty
    assert "no bound" in placement.plot(Figure().add_subplot()).get_title(loc="left")

"""The contingency table, and the scenario of a placement, against plain loops over changed nets."""

import copy
import json
import pickle

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import xarray as xr
from command_line import run

import gridsec
from gridsec import GridsecError


def without(net, label):
    """Return a copy of the net in which the circuit with a label such as "line:7" is out of service."""
    changed = copy.deepcopy(net)
    if label != "intact":
        table, index = label.split(":")
        if changed[table].parallel[int(index)] > 1:
            changed[table].loc[int(index), "parallel"] -= 1
        else:
            changed[table].loc[int(index), "in_service"] = False
    return changed


@pytest.mark.parametrize(
    ("operating_point", "n_attacked", "keywords"),
    [
        ("flat", 1, {}),
        ("flat", 2, {"damage": "flow"}),
        ("flat", 1, {"sensor": "pmu", "lost_monitors": 1}),
        ("power_flow", 1, {"sensor": "pmu"}),
    ],
)
def test_each_row_is_what_the_net_without_that_circuit_gives(operating_point, n_attacked, keywords):
    net = pn.case9()
    net.line.loc[4, "parallel"] = 2
    grid = gridsec.from_pandapower(net, operating_point=operating_point)
    outages = [("line", 1), ("line", 4), ("line", 7)]
    study = gridsec.outage_study(grid, [3, 7], n_attacked, outages=outages, **keywords)
    assert study.outage.values.tolist() == ["intact", "line:1", "line:4", "line:7"]
    scenario = gridsec.evaluate_monitors(grid, [3, 7], n_attacked, **keywords).scenario
    for label in study.outage.values:
        changed = gridsec.from_pandapower(without(net, label), operating_point=operating_point)
        plain = gridsec.evaluate_monitors(changed, [3, 7], **scenario)
        row = study.sel(outage=label)
        assert row.impact == pytest.approx(plain.impact, rel=1e-3)
        assert tuple(study.bus.values[row.attacked.values]) == plain.worst_attack
        assert tuple(study.bus.values[row.lost.values]) == plain.worst_lost
        if plain.worst_circuit:
            assert (row.circuit, row.hz) == ("{}:{}".format(*plain.worst_circuit), pytest.approx(plain.worst_hz, 0.02))
    assert study.increase.values == pytest.approx(study.impact.values / study.impact.values[0] - 1)


def test_by_default_every_outage_is_studied_and_those_that_split_are_named(tmp_path):
    net = pn.case9()
    gridsec.outage_study(net, [3]).to_netcdf(tmp_path / "outages.nc")
    study = xr.load_dataset(tmp_path / "outages.nc")
    together = gridsec.evaluate_monitors(net, [3], outages="n-1")
    assert study.impact.max() == pytest.approx(together.impact, rel=1e-3)
    assert study.impact.idxmax() == "{}:{}".format(*together.worst_outage)
    assert [tuple(label) for label in json.loads(study.attrs["skipped_outages"])] == list(together.skipped_outages)
    assert study.sizes["outage"] == 1 + len(net.line) - len(together.skipped_outages)
    widths = [bar.get_width() for bar in gridsec.plot(study).patches]
    assert widths == [study.impact[0], *sorted(study.impact.values[1:], reverse=True)]
    plt.close("all")


def test_with_several_operating_conditions_a_row_is_the_worst_of_those_that_have_the_circuit():
    strong = nx.cycle_graph(4)
    strong.add_edge(0, 2)
    weak = nx.cycle_graph(4)
    weak.edges[2, 3]["weight"] = 0.2
    study = gridsec.outage_study({"strong": strong, "weak": weak}, [0])
    assert study.sizes["outage"] == 6
    for label in study.outage.values[1:]:
        edge = tuple(map(int, label.split(":")))
        impacts = {
            key: gridsec.evaluate_monitors(nx.restricted_view(graph, [], [edge]).copy(), [0]).impact
            for key, graph in {"strong": strong, "weak": weak}.items()
            if graph.has_edge(*edge)
        }
        assert study.impact.sel(outage=label) == pytest.approx(max(impacts.values()), rel=1e-3)
        assert impacts[study.worst_state.sel(outage=label).item()] == pytest.approx(max(impacts.values()), rel=1e-3)


def test_a_radial_grid_has_the_intact_row_alone_and_no_monitors_are_refused():
    study = gridsec.outage_study(nx.path_graph(3), [0])
    assert study.outage.values.tolist() == ["intact"] and len(json.loads(study.attrs["skipped_outages"])) == 2
    with pytest.raises(GridsecError, match="monitors is empty"):
        gridsec.outage_study(nx.cycle_graph(3), [])


def test_the_command_prints_and_saves_the_table(tmp_path):
    ran = run("outages", "case9", "--at", "3,7", "--sensor", "pmu", "-o", str(tmp_path / "outages.csv"))
    study = gridsec.outage_study(pn.case9(), [3, 7], sensor="pmu")
    assert f"With {study.description[study.impact.argmax('outage')].item()} out" in " ".join(ran.out.split())
    assert len((tmp_path / "outages.csv").read_text(encoding="utf-8").splitlines()) == 1 + study.sizes["outage"]


# The scenario of a placement.


@pytest.mark.parametrize("keywords", [{}, {"n_attacked": 2}, {"sensor": "pmu"}, {"threshold": {3: 0.01}}])
def test_the_scenario_keeps_the_question_while_the_load_changes(keywords):
    net = pn.case9()
    placement = gridsec.place_monitors(net, 2, **keywords)
    net.load["scaling"] = 0.5  # the flat model does not depend on it, but the defaults do
    again = gridsec.evaluate_monitors(net, placement.buses, **pickle.loads(pickle.dumps(placement.scenario)))
    assert again.impact == pytest.approx(placement.impact, rel=1e-3)
    assert gridsec.evaluate_monitors(net, placement.buses, **keywords).impact < 0.99 * placement.impact
    assert again.scenario == placement.scenario
    assert not any(note.code.startswith("default_") for note in again._solved.assumptions)


def test_the_scenario_is_a_copy_and_names_every_bus_of_a_node():
    net = pn.case9()
    spare = pp.create_bus(net, 345)
    pp.create_switch(net, 4, spare, "b")
    pp.create_line_from_parameters(net, spare, 5, 1, 1, 50, 0, 1)
    weight = {4: 3.0}
    placement = gridsec.evaluate_monitors(net, [3], weight=weight, threshold={4: 0.1}, attackable=iter([1, 2]))
    weight[4] = np.nan
    scenario = placement.scenario
    assert (scenario["weight"][spare], scenario["weight"][0], scenario["threshold"][spare]) == (3, 1, 0.1)
    assert gridsec.evaluate_monitors(net, [3], **scenario).impact == pytest.approx(placement.impact)
    assert list(scenario["attackable"]) == [1, 2] and "alarm_mw" not in scenario


def test_the_scenario_of_two_attacked_buses_goes_with_its_worst_attack():
    graph = nx.path_graph(4)
    placement = gridsec.place_monitors(graph, 1, 2, attack_energy=7)
    monitors, attacked, scenario = placement.buses, placement.worst_attack, placement.scenario
    impacts = [
        gridsec.evaluate_monitors(graph, monitors, 2, **scenario).impact,
        gridsec.attack_impact(graph, monitors, attacked, **scenario).value,
        gridsec.certificate(graph, monitors, attacked=list(attacked), **scenario)["bound"].item(),
    ]
    assert impacts == pytest.approx([placement.impact] * 3, rel=2e-3)
    with pytest.raises(gridsec.GridsecError, match="n_attacked"):
        gridsec.attack_impact(graph, monitors, [0], **scenario)

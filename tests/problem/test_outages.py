"""The shortcuts for many outages, against taking each circuit out in turn."""

import networkx as nx
import numpy as np
import pandapower.networks
import pytest

import gridsec
from gridsec.adapters.graph import graph_to_grid
from gridsec.dynamics.conditions import model_of
from gridsec.dynamics.swing.model import SwingModel
from gridsec.dynamics.swing.stability import doubtful_outages
from gridsec.grid.buses import Buses
from gridsec.problem.inputs import as_grid
from gridsec.problem.outages import circuits, splitting


def compensated(seed):
    """A meshed grid with three machines, parallel circuits and two negative reactances."""
    rng = np.random.default_rng(seed)
    graph = nx.MultiGraph(nx.random_labeled_tree(9, seed=seed))
    graph.add_edges_from(rng.choice(9, 2, replace=False).tolist() for _ in range(6))
    for sign, (_, _, data) in zip(rng.permutation([-1] * 2 + [1] * 12), graph.edges(data=True), strict=True):
        data["weight"] = sign * 10 ** rng.uniform(-1, 1)
    nx.set_node_attributes(graph, {bus: float(bus < 3) for bus in graph}, "damping")
    return graph


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::gridsec.GridsecWarning")
@pytest.mark.parametrize("make", [lambda: compensated(0), pandapower.networks.example_multivoltage])
def test_the_circuits_that_split_are_those_whose_loss_parts_two_buses(make):
    grid = as_grid(make())
    buses, network = Buses(grid), model_of(grid).network
    outages = circuits(grid, buses, network)

    def n_parts(lost):
        graph = nx.empty_graph(network.n_buses)
        graph.add_edges_from(np.delete(network.ends, lost, axis=0).tolist())
        return sum(bool(part & set(buses.visible.tolist())) for part in nx.connected_components(graph))

    expected = [n_parts(outage.branches[outage.share == 1]) > n_parts([]) for outage in outages]
    assert splitting(grid, network, outages) == expected
    assert 0 < sum(expected) < len(expected)


def test_the_doubtful_outages_are_the_unstable_ones():
    verdicts = []
    for seed in range(40):
        grid = graph_to_grid(compensated(seed))
        model = model_of(grid)
        if list(model.problems(grid, must_decay=True)):
            continue
        rows = np.arange(len(model.network.ends))
        singles = [(rows[[i]], np.ones(1)) for i in rows]
        pairs = [(rows[[i - 1, i]], np.array([0.5, 1])) for i in rows]
        outages = [each for each in singles + pairs if not model.network.without(*each).island.any()]
        unstable = [bool(list(model.without(*each).problems(grid, must_decay=True))) for each in outages]
        assert list(doubtful_outages(model.equations, outages)) == np.flatnonzero(unstable).tolist()
        verdicts += unstable
    assert 20 < sum(verdicts) < len(verdicts) - 20


def test_an_outage_that_leaves_the_grid_unstable_is_named():
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 2.0), (1, 2, 2.0), (0, 2, -0.5)])
    with pytest.raises(gridsec.GridsecError, match=r"without edge \(0, 1\).*unstable"):
        gridsec.attack_impact(graph, [0], [1], outages="n-1")


def test_too_many_attack_sets_are_refused_before_any_outage_is_studied(monkeypatch):
    monkeypatch.delattr(SwingModel, "without")
    monkeypatch.delattr(SwingModel, "doubtful_outages")
    with pytest.raises(gridsec.GridsecError, match="2,300 outages, makes 5,292,300 attack sets"):
        gridsec.place_monitors(nx.cycle_graph(2300), outages="n-1")


@pytest.mark.parametrize("outages", [[("North", "East")], ("east", 0), [["name:North", "label:1"]]])
def test_the_ends_of_an_edge_go_by_name_too(outages):
    graph = nx.cycle_graph(4)
    nx.set_node_attributes(graph, dict(enumerate(["North", "East", "South", "West"])), "name")
    without = nx.restricted_view(graph, [], [(0, 1)]).copy()
    impact = gridsec.attack_impact(graph, [0], [1], outages=outages).value
    assert impact == pytest.approx(gridsec.attack_impact(without, [0], [1]).value, rel=2e-3)
    assert impact > 1.01 * gridsec.attack_impact(graph, [0], [1]).value
    with pytest.raises(gridsec.GridsecError, match=r"is no circuit.*there is no bus 'Nort'.*Did you mean 'North'"):
        gridsec.attack_impact(graph, [0], [1], outages=[("Nort", "East")])


@pytest.mark.parametrize("outages", [["Tie"], ["Tie", "Spur"]])
def test_the_name_of_a_line_gets_its_label_as_a_hint(outages):
    net = pandapower.networks.case5()
    net.line.loc[3, "name"] = "Tie"
    with pytest.raises(gridsec.GridsecError, match=r"'Tie' is a name; give the circuit as \('line', 3\)"):
        gridsec.place_monitors(net, outages=outages)


def test_one_attack_has_the_notices_of_its_keywords():
    impact = gridsec.attack_impact(nx.lollipop_graph(3, 1), [0], [1], exposure={1: 2}, outages="n-1")
    for text in (str(impact), repr(impact)):
        assert "exposure has no value for 3 of the 4 buses" in text
        assert "split the grid: edge (2, 3)" in text
    assert "notices" not in repr(gridsec.attack_impact(nx.path_graph(3), [0], [1]))


@pytest.mark.parametrize("network", [gridsec.load("case9"), nx.cycle_graph(9)], ids=["net", "graph"])
def test_the_rows_of_an_outage_study_can_be_passed_back_as_outages(network):
    study = gridsec.outage_study(network, [3], attackable=[1], damage="flow").sortby("impact")
    mildest, worst = study.outage.drop_sel(outage="intact").values[[0, -1]].tolist()
    for outages in (worst, [worst], [mildest, worst]):
        impact = gridsec.attack_impact(network, [3], [1], damage="flow", outages=outages)
        assert impact.value == pytest.approx(study.impact.max().item(), rel=2e-3)
    assert study.impact.max() > 1.01 * study.impact.sel(outage="intact")


@pytest.mark.parametrize("keyword", ["outages", "circuits"])
@pytest.mark.parametrize("given", ["n-2", 7, [("line", 99)], [("line", [1])], ["line:1", "line:99"], [None], [()]])
def test_both_keywords_refuse_what_is_no_circuit(keyword, given):
    with pytest.raises(gridsec.GridsecError, match=r"\('line', \d\)") as error:
        gridsec.attack_impact(gridsec.load("case9"), [3], [1], sensor="pmu", **{keyword: given})
    assert error.value.keywords == (keyword,)


def test_outages_from_an_iterator_hold_on_every_graph_of_a_study():
    def impact(outages):
        ring = {"generator": lambda n_buses, seed: nx.cycle_graph(n_buses), "rules": []}
        return gridsec.random_graph_study(4, 1, 1, outages=outages, **ring).impact.item()

    assert impact(iter([(0, 1)])) == impact([(0, 1)]) != impact(None)

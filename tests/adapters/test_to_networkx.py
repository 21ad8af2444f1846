"""A grid as a graph, and back."""

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from networks import mixed_graph

import gridsec
from gridsec.grid.schema import assumptions_of

LIMITS = {"threshold": 0.5, "attack_energy": 900.0}


def lacking(graph):
    notes = assumptions_of(gridsec.from_networkx(graph))
    return "".join(note.facts["parts"] for note in notes if note.code == "graph_lacks_part_of_grid")


def test_a_graph_comes_back_with_its_labels_and_attributes():
    graph = nx.relabel_nodes(mixed_graph(1, 6), {0: ("a", 1), 1: "b"})
    graph.nodes["b"].update(name="North", pos=(1.0, 2.0), load=3.0)
    back = gridsec.to_networkx(graph)
    assert list(back) == list(graph)
    assert all(data.items() <= back.nodes[node].items() for node, data in graph.nodes(data=True))
    np.testing.assert_array_equal(nx.to_numpy_array(back), nx.to_numpy_array(graph))
    assert not lacking(back)


def test_a_net_with_parallel_circuits_a_star_point_and_a_fused_bus_keeps_its_impacts():
    net = pn.case9()
    net.line.loc[1, "parallel"] = 2
    pp.create_line_from_parameters(net, 3, 4, 1, 0, -900, 0, 0.3)
    pp.create_transformer3w_from_parameters(net, 4, 7, 8, 345, 345, 345, 90, 80, 70, 10, 11, 25, 0, 0, 0, 0, 0)
    pp.create_switch(net, 6, pp.create_line_from_parameters(net, 4, 6, 1, 0, 90, 0, 0.3), "l", closed=False)
    pp.create_switch(net, 5, pp.create_bus(net, 345), "b")
    grid = gridsec.from_pandapower(net)
    graph = gridsec.to_networkx(net)
    assert (type(graph), list(graph)) == (nx.Graph, list(range(9)))
    for monitors, attacked in [([0], [7]), ([4, 2], [8, 5])]:
        expected = gridsec.attack_impact(grid, monitors, attacked, **LIMITS).value
        assert gridsec.attack_impact(graph, monitors, attacked, **LIMITS).value == pytest.approx(expected, rel=1e-3)
    assert lacking(graph) == "units and assumed limits, separate circuits"


def test_a_graph_says_what_it_lacks_of_the_model():
    assert "power flow" in lacking(gridsec.to_networkx(gridsec.load("case9", operating_point="power_flow")))
    assert lacking(gridsec.to_networkx([nx.path_graph(3), nx.cycle_graph(3)])) == "separate operating conditions"

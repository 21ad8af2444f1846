"""Graphs that other programs wrote."""

import networkx as nx
import pytest
from pandapower.topology import create_nxgraph
from sample_nets import sample

import gridsec
from gridsec.grid.schema import assumptions_of

GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" for="edge" attr.name="weight" attr.type="double"><default>7.5</default></key>
<key id="m" for="node" attr.name="inertia" attr.type="double"><default>2</default></key>
<graph edgedefault="undirected">
<node id="a"/><node id="b"><data key="m">3</data></node><node id="c"/>
<edge source="a" target="b"/><edge source="b" target="c"><data key="w">4</data></edge>
</graph></graphml>"""


def test_declared_defaults_apply():
    graph = nx.parse_graphml(GRAPHML)
    grid = gridsec.from_networkx(graph)
    assert grid["susceptance"].values.tolist() == [7.5, 4]
    assert grid["inertia"].values.tolist() == [2, 3, 2]
    assert "weight" not in grid.attrs["assumptions"]
    assert "weight" not in graph.edges["a", "b"]


@pytest.mark.parametrize("multi", [True, False])
def test_a_graph_of_line_lengths_is_named(multi):
    graph = create_nxgraph(sample("ring"), multi=multi)
    for each in (graph, nx.Graph(graph)):
        with pytest.warns(gridsec.GridsecWarning, match="length in km.*pass the net"):
            gridsec.from_networkx(each)


def test_a_transformer_of_no_length_points_to_the_net():
    with pytest.warns(gridsec.GridsecWarning), pytest.raises(gridsec.GridsecError, match="pass the net"):
        gridsec.from_networkx(create_nxgraph(sample("case14")))


def test_assumed_machine_values_share_one_code():
    notes = assumptions_of(gridsec.from_networkx(nx.path_graph(3)))
    assert {note.facts["attribute"]: note.code for note in notes} == {
        "inertia": "graph_machine_default",
        "damping": "graph_machine_default",
        "transient_reactance": "graph_machine_default",
        "weight": "graph_weight_default",
    }

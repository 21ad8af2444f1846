"""The map: the impact at each bus, the layout, and what is drawn where."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from command_line import kite
from matplotlib.figure import Figure
from networks import mixed_graph
from scipy.spatial import KDTree

import gridsec
from gridsec.placement.api import solve_given, solve_placement
from gridsec.placement.blind_spots import placement_map
from gridsec.plots.layout import bus_places
from gridsec.search import search


def marked(ax):
    """The points of each entry of the legend."""
    return {item.get_label(): item.get_offsets().tolist() for item in ax.collections}


@pytest.mark.parametrize("scenario", [{}, {"lost_monitors": 1}, {"outages": "n-1", "damage": "flow"}])
def test_each_impact_is_that_of_the_published_program(scenario, monkeypatch):
    monkeypatch.setattr(search, "CONDITIONS_IN_TASK", 3)
    graph = nx.relabel_nodes(mixed_graph(3, n=4), {0: "d", 1: "c", 2: "b", 3: "a"})
    graph.add_edge("d", "a", weight=1.0)
    study = placement_map(solve_given(graph, ["a", "c"], 2, **scenario), time_limit=None)
    for bus in graph:
        published = gridsec.attack_impact(graph, ["a", "c"], [bus], solver="CLARABEL", **scenario)
        assert float(study.impact.sel(bus=bus)) == pytest.approx(published.value, rel=3e-3)


def test_no_bus_shows_more_than_the_worst_case():
    solved = solve_placement(gridsec.load("paper14"))
    assert solved.answer.impact * 0.999 <= placement_map(solved).impact.max() <= solved.answer.impact


def test_marks_and_colours_sit_at_the_buses_coordinates():
    graph = kite()
    places = {10: (0.0, 0.0), 20: (0.0, 2.0), 30: (1.0, 1.0), 40: (2.0, 1.5), 50: (3.0, 1.0)}
    nx.set_node_attributes(graph, places, "pos")
    placement = gridsec.place_monitors(graph, 1, candidates=[20], installed=[10], attackable=[30, 40, 50])
    ax = Figure().add_subplot()
    assert gridsec.plot(placement, ax) is ax
    points = marked(ax)
    assert (points["New monitor"], points["Installed monitor"]) == ([[0, 2]], [[0, 0]])
    assert (points["Worst attack"], points["Cannot be attacked"]) == ([[3, 1]], [[0, 0], [0, 2]])
    (dots,) = (item for item in ax.collections if item.get_array() is not None)
    expected = {places[bus]: gridsec.attack_impact(graph, [10, 20], [bus]).value for bus in (30, 40, 50)}
    assert dict(zip(map(tuple, dots.get_offsets()), dots.get_array(), strict=True)) == pytest.approx(expected, rel=3e-3)


def test_an_unwatched_island_is_infinite_and_a_skipped_bus_says_so():
    solved = solve_given(nx.Graph([(0, 1), (1, 2), (3, 4)]), [1])
    assert np.isinf(placement_map(solved).impact).values.tolist() == [False, False, False, True, True]
    ax = gridsec.plot(placement_map(solved, time_limit=0))
    plt.close(ax.figure)
    assert (len(marked(ax)["Infinite impact"]), len(marked(ax)["Not computed in time (3)"])) == (2, 3)
    assert "infinite" in ax.get_title(loc="left")


def test_plot_refuses_what_is_no_result():
    with pytest.raises(gridsec.GridsecError, match="has no plot"):
        gridsec.plot(gridsec.load("paper14"))
    with pytest.raises(gridsec.GridsecError, match=r"xarray.load_dataset\('stored.nc'\)"):
        gridsec.plot("stored.nc")
    with pytest.raises(gridsec.GridsecError) as caught:
        gridsec.plot([])
    assert set(str(caught.value).rpartition(": ")[2].split(", ")) <= set(gridsec.__all__)


def test_a_selection_that_cannot_be_drawn_is_told_how_to_select():
    graph = nx.path_graph(3)
    for study, name in [
        (gridsec.compare(graph, rules=["degree"]), "rule"),
        (gridsec.bus_study(graph), "bus"),
        (gridsec.budget_curve(graph, 2), "n_monitors"),
        (gridsec.frequency_response(graph, 0, [1, 2]), "hz"),
    ]:
        value = study[name].values[-1].item()
        with pytest.raises(gridsec.GridsecError) as caught:
            gridsec.plot(study.sel({name: value}))
        assert f"sel({name}={[value]})" in str(caught.value)
        gridsec.plot(study.sel({name: [value]}), Figure().subplots())
        with pytest.raises(gridsec.GridsecError, match=f"no {name} is left"):
            gridsec.plot(study.isel({name: []}))


def laid_out(graph, given=None):
    ends = np.array(graph.edges, dtype=int).reshape(-1, 2)
    return bus_places(np.full(len(graph), np.nan, dtype=complex) if given is None else given, ends)


@pytest.mark.parametrize("given", [None, np.zeros(24, dtype=complex)])
def test_islands_with_no_coordinates_lie_apart(given):
    islands = [nx.path_graph(3), nx.star_graph(6), nx.empty_graph(1), nx.cycle_graph(11), nx.path_graph(2)]
    graph = nx.disjoint_union_all(islands)
    places = laid_out(graph, given)
    points = np.c_[places.real, places.imag]
    assert KDTree(points).query(points, 2)[0][:, 1].min() > 0.5
    for members in map(list, nx.connected_components(graph)):
        inside = ((points >= points[members].min(axis=0)) & (points <= points[members].max(axis=0))).all(axis=1)
        assert inside.sum() == len(members)


@pytest.mark.parametrize(("side", "known"), [(7, 0.3), (95, 0.02)])
def test_missing_coordinates_of_a_lattice_are_recovered(side, known):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side), label_attribute="place")
    true = np.array([8 + 48j + 0.01 * complex(*graph.nodes[bus]["place"]) for bus in graph])
    kept = np.random.default_rng(0).random(len(true)) < known
    places = laid_out(graph, np.where(kept, true, np.nan))
    assert (places[kept] == true[kept]).all()
    assert np.median(np.abs(places - true)) < 0.01


def test_the_buses_of_one_substation_do_not_hide_each_other():
    graph = kite()
    nx.set_node_attributes(graph, {10: (0, 0), 20: (0, 0), 30: (0, 0), 40: (5, 3), 50: (9, 1)}, "pos")
    ax = gridsec.plot(gridsec.place_monitors(graph), Figure().add_subplot())
    (points,) = (item.get_offsets() for item in ax.collections if item.get_array() is not None)
    assert KDTree(points).query(points, 2)[0][:, 1].min() > 0.3
    assert (np.hypot(*points.T) < 0.3).sum() == 3
    assert {(5, 3), (9, 1)} < set(map(tuple, points))


def test_one_located_bus_on_each_island_anchors_it():
    places = laid_out(nx.Graph([(0, 1), (1, 2), (3, 4), (5, 6)]), np.array([0, np.nan, np.nan, 90j, *[np.nan] * 3]))
    assert len(np.unique(places[np.isfinite(places)])) == 7
    assert abs(places[4] - 90j) < abs(places[4])


def test_labels_cover_no_bus_and_no_other_label():
    graph = nx.path_graph(5)
    places = {0: (0, 0), 1: (0.8, 0.4), 2: (1.1, 0.45), 3: (5, 5), 4: (10, 8)}
    nx.set_node_attributes(graph, places, "pos")
    nx.set_node_attributes(graph, {0: "North substation", 4: "South substation"}, "name")
    ax = gridsec.evaluate_monitors(graph, [0], attackable=[4]).plot()
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.texts]
    plt.close(ax.figure)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5
    assert not any(box.count_contains(ax.transData.transform(list(places.values()))) for box in boxes)
    assert all(box.x0 >= 0 and box.x1 <= ax.bbox.x1 for box in boxes)


def test_sorted_buses_are_refused_and_not_drawn_in_each_others_places():
    spots = gridsec.blind_spots(nx.path_graph(4), [0])
    with pytest.raises(gridsec.GridsecError, match="before you sort it"):
        gridsec.plot(spots.sortby("bus", ascending=False), Figure().add_subplot())
    assert gridsec.plot(spots.assign_coords(bus=list("abcd")), Figure().add_subplot())

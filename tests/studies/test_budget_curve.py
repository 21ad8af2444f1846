"""The budget curve against enumeration."""

from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import xarray as xr
from networks import mixed_graph
from oracles import enumerate_placements, published_impact

import gridsec
from gridsec import GridsecError


def chosen(curve, count):
    return tuple(curve["bus"].values[curve["monitor"].sel(n_monitors=count).values].tolist())


@pytest.mark.parametrize(("installed", "lost", "counts"), [((), 0, [1, 2]), ((1,), 0, [0, 1, 2]), ((1,), 1, [1, 2])])
def test_each_point_is_the_optimum(installed, lost, counts):
    graph = mixed_graph(7, 4)
    curve = gridsec.budget_curve(graph, 2, installed=iter(installed), lost_monitors=lost)
    assert curve["n_monitors"].values.tolist() == counts
    for count in counts:
        sets = [each for each in combinations(graph, count + len(installed)) if set(installed) <= set(each)]
        impacts = enumerate_placements(graph, sets, published_impact, lost_monitors=lost)
        point = curve.sel(n_monitors=count)
        assert point["impact"] == pytest.approx(min(impacts.values()), rel=3e-3)
        assert point["impact"] == pytest.approx(impacts[chosen(curve, count)], rel=3e-3)
        assert point["impact"] / 1.001 <= point["lower_bound"] <= point["impact"]


@pytest.mark.parametrize("tolerance", [1e-3, 0.3])
def test_it_never_rises_and_ends_on_the_floor(tolerance):
    curve = gridsec.budget_curve(nx.path_graph(7), 99, tolerance=tolerance)
    assert (curve["monitor"].sum("bus") == np.arange(1, 8)).all()
    assert (np.diff(curve["impact"]) <= 0).all()
    assert curve["impact"][-1] == pytest.approx(7, rel=tolerance)
    assert (curve["floor"] == 7).all()
    assert curve["saving"].values[1:] == pytest.approx(1 - curve["impact"].values[1:] / curve["impact"].values[:-1])


def test_a_flat_step_is_not_taken_for_the_end():
    """On two equal islands every other monitor saves nothing."""
    twins = nx.disjoint_union(nx.path_graph(5), nx.path_graph(5))
    single = gridsec.budget_curve(nx.path_graph(5), 5, attackable=[0, 4])
    curve = gridsec.budget_curve(twins, 6, attackable=[0, 4, 5, 9])
    assert curve["n_monitors"].values.tolist() == [2, 3, 4, 5, 6]
    assert curve["impact"].values == pytest.approx(single["impact"].values[[0, 0, 1, 1, 2]], rel=2e-3)
    assert (single.attrs["enough"], curve.attrs["enough"]) == (2, 4)
    assert "enough" not in gridsec.budget_curve(twins, 4, attackable=[0, 4, 5, 9]).attrs


def test_one_flat_step_at_the_end_is_no_verdict():
    twins, attackable = nx.disjoint_union(nx.path_graph(5), nx.path_graph(5)), [0, 4, 5, 9]
    short, longer = (gridsec.budget_curve(twins, most, attackable=attackable) for most in (3, 4))
    assert short["saving"][-1] < 0.01
    assert longer["saving"][-1] > 0.05
    assert "enough" not in short.attrs
    assert "further ones may save more" in short.attrs["summary"]


def test_it_ends_where_the_candidates_do():
    curve = gridsec.budget_curve(nx.path_graph(5), 4, candidates=[0, 3])
    assert curve["buses"].values.tolist() == ["3", "0, 3"]


@pytest.mark.parametrize(
    ("most", "keywords", "message"),
    [
        (0, {}, "max_monitors must be"),
        (1, {}, "raise max_monitors to 2"),
        (3, {"lost_monitors": 1}, "raise max_monitors to 4"),
        (2, {"candidates": [0, 1]}, "too few candidates"),
        (2, {"budget": 3}, "no keyword 'budget'"),
    ],
)
def test_impossible_requests(most, keywords, message):
    with pytest.raises(GridsecError, match=message):
        gridsec.budget_curve(nx.disjoint_union(nx.path_graph(3), nx.path_graph(2)), most, **keywords)


@pytest.mark.parametrize("label", [lambda i: i, lambda i: f"Å{i}", lambda i: (i, "a")], ids=["int", "text", "tuple"])
def test_saved_and_drawn(label, tmp_path):
    curve = gridsec.budget_curve(nx.relabel_nodes(nx.path_graph(4), label), 3, installed=[label(0)])
    curve.to_netcdf(tmp_path / "curve.nc")
    saved = xr.load_dataset(tmp_path / "curve.nc")
    xr.testing.assert_identical(saved, curve)
    ax = gridsec.plot(saved)
    assert np.array_equal(ax.lines[0].get_xydata().T, [curve["n_monitors"], curve["impact"]])
    plt.close(ax.figure)

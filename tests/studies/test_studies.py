"""The bus study, the comparison and the random-graph study, with their files and plots."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import networkx as nx
import numpy as np
import pandapower.networks as pn
import pytest
import xarray as xr
from matplotlib.figure import Figure
from networks import mixed_graph
from oracles import enumerate_placements, published_impact

import gridsec
from gridsec.grid.schema import notes_in
from gridsec.placement import methods, scores
from gridsec.plots.random_graphs import plot_random_graph_study
from gridsec.search.separation import Solution, WorstCase
from gridsec.studies import buses
from gridsec.studies.datasets import impacts_beside
from gridsec.studies.random_graphs import random_graph

AWKWARD = "<b>$x^$ & Süd"
"""Not even a valid formula, so a plot that took it for one would fail to draw."""


@cache
def paper_buses():
    return gridsec.bus_study(gridsec.load("paper14"))


@cache
def case30():
    return gridsec.load("case30")


@cache
def case30_rules():
    return gridsec.compare(case30(), 2)


@cache
def small_graphs():
    with ThreadPoolExecutor(1) as pool:  # starting processes would take longer than the study
        return gridsec.random_graph_study([3, 7], n_graphs=2, seed=3, misdp_up_to=3, executor=pool)


def chosen(comparison, rule):
    return comparison["bus"].values[comparison["monitor"].sel(rule=rule).values].tolist()


def left_out(comparison):
    return json.loads(comparison.attrs["left_out"])


def facts(study, attribute):
    return {note.code: note.facts for note in notes_in(study, attribute)}


def test_the_papers_figure_of_each_bus():
    study = paper_buses()
    assert study["impact"].idxmin() == 2
    assert study["gap"].sel(bus=[2, 4, 8]).values == pytest.approx([0, 0.0170, 0.1038], abs=1e-4)
    assert [study[name].idxmax() for name in ("degree", "closeness", "betweenness")] == [4, 4, 4]
    assert study["proved"].all()


def test_each_island_is_studied_alone():
    parts = [mixed_graph(1, 4), nx.path_graph(3), nx.path_graph(2)]
    study = gridsec.bus_study(nx.disjoint_union_all(parts), 2, attackable=iter(range(7)))
    for number, part in enumerate(parts[:2]):
        expected = np.array([*enumerate_placements(part, [(bus,) for bus in part], published_impact, 2).values()])
        island = study.isel(bus=study["island"] == number)
        np.testing.assert_allclose(island["impact"], expected, rtol=1e-3)
        np.testing.assert_allclose(island["gap"], expected / expected.min() - 1, atol=1e-3)
    assert study[["impact", "gap"]].sel(bus=[7, 8]).to_dataarray().values.tolist() == [[0, 0], [0, 0]]
    assert facts(study, "notices")["islands_studied_alone"] == {"count": 3}


def test_on_a_large_island_the_best_buses_are_proved_and_the_others_are_at_least_as_bad_as_stated(monkeypatch):
    monkeypatch.setattr(buses, "MAX_PROVED_PAIRS", 100)
    grid = nx.random_labeled_tree(18, seed=0)
    with ThreadPoolExecutor(1) as pool:
        quick, full = (gridsec.bus_study(grid, prove_all=prove, executor=pool) for prove in (False, True))
    best = np.argsort(full["impact"].values)[: buses.BEST_PROVED]
    assert full["proved"].all()
    assert quick["proved"][best].all()
    assert not quick["proved"].all()
    np.testing.assert_allclose(quick["impact"][best], full["impact"][best], rtol=1e-3)
    assert (quick["impact"] <= full["impact"] * 1.001).all()
    assert facts(quick, "notices")["only_best_buses_proved"] == {"count": (~quick["proved"]).sum()}


def test_no_rule_beats_the_optimum_on_case30():
    comparison, grid = case30_rules(), case30()
    optimum = gridsec.place_monitors(grid, 2)
    assert comparison.sizes["rule"] >= 11
    assert not left_out(comparison)
    assert (comparison["monitor"].sum("bus") == 2).all()
    assert chosen(comparison, "optimal") == list(optimum.buses)
    impact_of = cache(lambda buses: gridsec.evaluate_monitors(grid, buses).impact)
    for rule in comparison["rule"].values:
        impact = impact_of(tuple(chosen(comparison, rule)))
        assert impact >= optimum.lower_bound
        assert 1 + comparison["gap"].sel(rule=rule) == pytest.approx(impact / optimum.impact, rel=1e-3)


@pytest.mark.parametrize("rule", ["betweenness", "combined", "weighted closeness", "weighted combined"])
def test_a_centrality_rule_is_the_method_of_that_name(rule):
    placement = gridsec.place_monitors(case30(), 2, method=rule.split()[-1], weighted=" " in rule)
    assert case30_rules()["impact"].sel(rule=rule) == pytest.approx(placement.impact, rel=1e-3)


def test_every_rule_keeps_to_what_may_be_bought_and_watches_each_island():
    graph = nx.disjoint_union(nx.star_graph(4), nx.path_graph(3))
    cost = {1: 1, 2: 1, 3: 2, 5: 2, 6: 3, 7: 2}
    comparison = gridsec.compare(graph, installed=[4], candidates=list(cost), cost=cost, budget=3)
    for rule in comparison["rule"].values:
        new = set(chosen(comparison, rule)) - {4}
        assert comparison["monitor"].sel(rule=rule, bus=4)
        assert sum(cost[bus] for bus in new) <= 3
        assert new & {5, 6, 7}
    assert comparison.attrs["budget"] == 3


def test_a_rule_that_lacks_data_is_left_out_with_the_reason():
    graph = gridsec.compare(nx.path_graph(4))
    assert set(left_out(graph)) == {"n-1", "ptdf", "short circuit", "modal"}
    assert {*left_out(graph), *graph["rule"].values} == set(methods.RULES)
    assert "no slack" in left_out(graph)["ptdf"]
    feeder = pn.simple_four_bus_system()
    assert "radial" in left_out(gridsec.compare(feeder, rules=["n-1"]))["n-1"]
    grid = gridsec.load("case9")
    unrated = gridsec.compare(grid.assign(rating=grid["rating"] * np.nan), rules="n-1")
    assert left_out(unrated) == {"n-1": "no branch has a rating"}


def test_a_rule_that_would_take_too_long_is_left_out_with_those_built_on_it(monkeypatch):
    monkeypatch.setattr(scores, "MAX_STATES", 3)
    monkeypatch.setitem(methods.METHODS, "betweenness", methods.METHODS["betweenness"]._replace(max_buses=3))
    reasons = left_out(gridsec.compare(nx.path_graph(4), rules=["combined", "gramian"]))
    assert list(reasons) == ["combined", "gramian"]
    assert all("too long" in reason for reason in reasons.values())


def test_the_seed_decides_the_random_rule():
    picks = [chosen(gridsec.compare(nx.path_graph(9), 2, rules="random", seed=seed), "random") for seed in (0, 1, 0)]
    assert picks[0] == picks[2] != picks[1]


def test_a_near_tie_has_no_gap_and_a_contradiction_is_an_error():
    def outcome(bus, impact):
        return Solution(WorstCase((bus,), impact, impact), impact * 0.9993)

    optimum = outcome(0, 100)
    others = [optimum, outcome(0, 100.01), outcome(1, 99.95), outcome(2, 103)]
    assert impacts_beside(optimum, others, 1e-3).tolist() == [100, 100, 100, 103]
    with pytest.raises(gridsec.GridsecError, match="fault in gridsec"):
        impacts_beside(optimum, [outcome(1, 99)], 1e-3)


def test_the_random_graph_study_agrees_with_enumeration():
    graph, study = random_graph(7, 1, seed=3), small_graphs()
    impacts = enumerate_placements(graph, [(bus,) for bus in graph], published_impact)
    expected = {"optimal": min(impacts.values())}
    for name in ("degree", "closeness", "betweenness"):
        score = getattr(nx, f"{name}_centrality")(graph)
        expected[name] = min(impacts[bus,] for bus in graph if np.isclose(score[bus], max(score.values())))
    expected["combined"] = min(list(expected.values())[1:])
    found = study.sel(n_buses=7, graph=1, n_attacked=1, rule=list(expected))
    np.testing.assert_allclose(found["impact"], list(expected.values()), rtol=1e-3)
    assert study["gap"].dims == ("n_buses", "graph", "n_attacked", "rule")
    assert study["gap"].min() == 0
    assert "consensus_graphs" in facts(study, "assumptions")
    assert (study["gap"].sel(rule="misdp", n_buses=3) < 1e-3).all()
    assert study["seconds"].sel(rule="misdp", n_buses=7).isnull().all()


def test_random_graphs_are_connected_and_have_each_edge_with_the_given_chance():
    assert all(nx.is_connected(random_graph(8, number, p=0.2)) for number in range(20))
    assert nx.density(random_graph(150, p=0.3)) == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize(
    "study",
    [
        lambda **more: gridsec.bus_study(nx.random_labeled_tree(18, seed=1), attackable=[0, 5, 9], **more),
        lambda **more: gridsec.compare(mixed_graph(0, 8), 2, 2, rules=["degree", "random"], **more),
        lambda **more: gridsec.random_graph_study(5, 2, 1, **more),
    ],
    ids=["buses", "compare", "random"],
)
def test_an_executor_gives_the_same_answer(study, capsys):
    with ThreadPoolExecutor(3) as pool:
        spread = study(executor=pool, progress=True)
    assert "%]" in capsys.readouterr().err
    xr.testing.assert_identical(*(each.drop_vars("seconds", errors="ignore") for each in (spread, study())))


def through_netcdf(result, folder):
    result.to_netcdf(folder / "result.nc")
    back = xr.load_dataset(folder / "result.nc")
    xr.testing.assert_identical(back, result)
    assert {"format_version", "threshold", "attack_energy", "signals", "stealth", "tolerance"} <= set(back.attrs)
    return back


def drawn(result):
    ax = Figure().subplots()
    assert gridsec.plot(result, ax) is ax
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize("labels", [[AWKWARD, "b", "c"], [(0, AWKWARD), (0, 1), 7]], ids=["text", "tuples"])
@pytest.mark.parametrize("study", [gridsec.bus_study, gridsec.compare])
def test_any_labels_survive_netcdf_and_the_plot(study, labels, tmp_path):
    drawn(through_netcdf(study(nx.path_graph(labels), threshold={labels[0]: 2}), tmp_path))


def test_the_plot_of_the_buses_shows_each_gap_and_names_the_picks(tmp_path):
    ax = drawn(through_netcdf(paper_buses(), tmp_path))
    assert [bar.get_height() for bar in ax.patches] == paper_buses()["gap"].values.tolist()
    assert {"best: bus 2", "highest degree: bus 4 (+1.7%)"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_the_plot_of_the_rules_puts_each_name_at_its_bar(tmp_path):
    comparison = through_netcdf(case30_rules(), tmp_path)
    ax = drawn(comparison)
    shown = {name.get_text(): bar.get_width() for name, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)}
    assert shown == comparison["impact"].to_series().to_dict()
    assert "degree²·s" in ax.get_xlabel()


def test_the_box_plots_put_each_sample_in_its_place(tmp_path):
    study = through_netcdf(small_graphs(), tmp_path)
    drawn(study)
    ax = plot_random_graph_study(study, Figure().subplots(), quantity="time_saved")
    seconds = study["seconds"].sel(n_buses=7, n_attacked=1)
    box = ax.patches[1].get_path().vertices  # degree, in the second group
    saved = 1 - seconds.sel(rule="degree") / seconds.sel(rule="optimal")
    assert [box[:, 1].min(), box[:, 1].max()] == pytest.approx(np.quantile(saved, [0.25, 0.75]))
    assert ax.get_xticklabels()[round(box[:, 0].mean())].get_text() == "7"
    against_misdp = plot_random_graph_study(study, Figure().subplots(), quantity="time_saved", against="misdp")
    assert [text.get_text() for text in against_misdp.get_xticklabels()] == ["3", "3"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gridsec.random_graph_study([]), "sizes is"),
        (lambda: gridsec.random_graph_study([5, 1]), "sizes must be a whole number of 2 or more"),
        (lambda: gridsec.random_graph_study(5, n_attacked=6), "n_attacked is 6"),
        (lambda: gridsec.random_graph_study(5, p=2), "p is the chance"),
        (lambda: gridsec.random_graph_study(9, p=1e-3), "raise p"),
        (lambda: gridsec.random_graph_study([5, 60], misdp_up_to=60), "method='misdp' needs"),
        (lambda: gridsec.compare(nx.path_graph(3), rules=["degre"]), "Did you mean 'degree'"),
        (lambda: gridsec.compare(nx.path_graph(3), seed=-1), "seed must be"),
        (lambda: gridsec.bus_study(nx.path_graph(3), lost_monitors=1), "lost_monitors is 1"),
        (lambda: gridsec.bus_study(nx.path_graph(3), sensor="frequency"), "infinite under sensor"),
        (lambda: gridsec.pmu_placement(nx.path_graph(3), zero_injection="no"), "zero_injection must be"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        call()

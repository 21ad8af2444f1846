"""A sweep holds what the plain loop over its study gives."""

import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from itertools import product
from multiprocessing import get_context

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import xarray as xr

import gridsec
from gridsec import GridsecError
from gridsec.grid.sweeps import one_run

GRAPH = nx.lollipop_graph(3, 2)


@cache
def case9():
    return gridsec.load("case9")


@cache
def bus_sweep():
    return gridsec.sweep(gridsec.bus_study, GRAPH, {"attack_energy": [50, 5], "n_attacked": (1, 2)}, threshold=2)


def test_each_entry_is_the_result_of_the_plain_call():
    swept = bus_sweep()
    assert swept.impact.dims == ("attack_energy", "n_attacked", "bus") and swept.bus_name.dims == ("bus",)
    for energy, n_attacked in product([50, 5], [1, 2]):
        plain = gridsec.bus_study(GRAPH, n_attacked, attack_energy=energy, threshold=2)
        xr.testing.assert_identical(one_run(swept.sel(attack_energy=energy, n_attacked=n_attacked)), plain)
        assert swept.attrs.items() <= plain.attrs.items()
    assert swept.attrs["threshold"] == 2 and "attack_energy" not in swept.attrs


def test_placements_keep_their_buses_and_their_status():
    swept = gridsec.sweep(gridsec.place_monitors, GRAPH, {"method": ["optimal", "degree"], "n_monitors": range(1, 3)})
    for method, count in product(["optimal", "degree"], [1, 2]):
        plain = gridsec.place_monitors(GRAPH, count, method=method)
        run = swept.sel({"method": method, "n_monitors": count})
        assert tuple(swept.bus.values[run.monitor.values]) == plain.buses
        assert (run.impact, run.status, run.buses) == (plain.impact, plain.status, ", ".join(map(str, plain.buses)))


def test_units_and_assumed_values_that_differ_are_kept_for_each_run(tmp_path):
    swept = gridsec.sweep(gridsec.place_monitors, case9(), {"sensor": ["angle", "pmu"]})
    swept.to_netcdf(tmp_path / "sweep.nc")
    stored = xr.load_dataset(tmp_path / "sweep.nc")
    assert "units" not in stored.impact.attrs and stored.impact_units.values.tolist() == ["degree²·s", "MW RMS"]
    assert not {"threshold", "alarm_mw", "assumptions", "notices"} & set(stored.attrs)
    plain = gridsec.place_monitors(case9(), sensor="pmu").to_dataset()
    run = one_run(stored.sel(sensor="pmu"))
    assert run.attrs == plain.attrs and run.impact.attrs["units"] == "MW RMS"
    assert np.isnan(stored.worst_hz.sel(sensor="angle"))
    assert [heading for heading in gridsec.to_table(stored) if "units" in heading] == ["impact units"]
    with pytest.raises(GridsecError, match="MW RMS and degree"):
        gridsec.plot(stored)


def test_runs_with_different_entries_are_padded():
    swept = gridsec.sweep(gridsec.compare, GRAPH, {"rules": [["degree"], ["closeness", "degree"]]})
    assert swept.rules.values.tolist() == ["['degree']", "['closeness', 'degree']"]
    assert swept.rule.values.tolist() == ["optimal", "degree", "closeness"]
    lacking = swept.isel(rules=0).sel(rule="closeness")
    assert np.isnan(lacking.impact) and lacking.buses == "" and not lacking.monitor.any()
    assert swept.monitor.dtype == bool and len(gridsec.to_table(swept)) == 5
    assert one_run(swept.isel(rules=0)).rule.values.tolist() == ["optimal", "degree"]


def test_a_keyword_may_have_the_name_of_a_variable_or_a_dimension():
    targets = gridsec.sweep(gridsec.place_monitors, GRAPH, {"max_impact": [100, 5.5]})
    assert targets.max_impact.values.tolist() == [100, 5.5] and (targets.impact <= targets.max_impact).all()
    responses = gridsec.sweep(gridsec.frequency_response, case9(), {"bus": [0, 4]}, hz=[0.5, 1])
    plain = gridsec.frequency_response(case9(), 4, [0.5, 1])
    assert responses.angle.dims == ("bus", "hz", "result_bus")
    np.testing.assert_array_equal(responses.angle.sel(bus=4), plain.angle)
    xr.testing.assert_equal(one_run(responses.sel(bus=4)), plain)


def test_impacts_numbers_and_iterators():
    over = {"monitors": ([bus] for bus in (0, 4))}
    impacts = gridsec.sweep(gridsec.attack_impact, GRAPH, over, attacked=iter([2]))
    assert impacts.impact.values.tolist() == [gridsec.attack_impact(GRAPH, [bus], [2]).value for bus in (0, 4)]
    own = gridsec.sweep(lambda graph, power, factor: factor * len(graph) ** power, GRAPH, {"power": [1, 2]}, factor=3)
    assert own.value.values.tolist() == [15, 75]
    assert gridsec.sweep(gridsec.pmu_placement, case9(), {"zero_injection": [False, True]})["count"][0] == 3


def test_a_function_may_return_several_figures_by_name():
    def study(graph, power):
        return {"size": np.float64(len(graph) ** power), "word": "ab"[power - 1], "mean": xr.DataArray([1, 2]).mean()}

    table = gridsec.to_table(gridsec.sweep(study, GRAPH, {"power": [1, 2]}))
    assert table.to_dict("list") == {"size": [5, 25], "word": ["a", "b"], "mean": [1.5, 1.5]}


@pytest.mark.parametrize(
    ("returned", "message"),
    [((1.5, 2), "returned a tuple"), ({"sizes": [1, 2]}, "a list under the key 'sizes'"), ({3: 1.0}, "the key 3")],
)
def test_figures_without_a_name_of_their_own_are_refused(returned, message):
    with pytest.raises(GridsecError, match=message):
        gridsec.sweep(lambda graph, power: returned, GRAPH, {"power": [1]})


def test_an_executor_gives_the_same_result_and_progress_is_shown(capsys):
    with ThreadPoolExecutor(2) as executor:
        over = {"attack_energy": [50, 5], "n_attacked": (1, 2)}
        swept = gridsec.sweep(gridsec.bus_study, GRAPH, over, threshold=2, executor=executor, progress=True)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(swept)), bus_sweep())
    assert "4 of 4 runs" in capsys.readouterr().err


def test_lambdas_reach_pythons_own_process_pool():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        swept = gridsec.sweep(lambda network, rule: rule(network), GRAPH, {"rule": [len, lambda _: 7]}, executor=pool)
    assert swept.value.values.tolist() == [5, 7]


@pytest.mark.all_cores
def test_a_study_that_cannot_be_sent_to_a_process_runs_in_this_one(monkeypatch):
    monkeypatch.setattr("gridsec.runtime.workers.PATIENCE", 0.0)
    lock = threading.Lock()

    def study(network, factor):
        with lock:
            return factor

    assert gridsec.sweep(study, GRAPH, {"factor": range(5)}).value.values.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("over", "keywords", "message"),
    [
        ({"attack_enrgy": [1]}, {}, "over: bus_study: there is no keyword 'attack_enrgy'.*'attack_energy'"),
        ({"n_monitors": [1]}, {}, "no keyword 'n_monitors'"),
        ({"threshold": [1]}, {"colour": 1}, "no keyword 'colour'"),
        ({"threshold": [1]}, {"threshold": 1}, "threshold is in over, and is also given"),
        ({"threshold": 1}, {}, r"threshold needs a list of values.*\[1\]"),
        ({"damage": "flow"}, {}, "damage needs a list"),
        ({"threshold": {0: 1}}, {}, "threshold needs a list"),
        ({"threshold": []}, {}, "threshold has no values"),
        ({"threshold": [1, 1.0]}, {}, "threshold has the value 1.0 twice"),
        ({"threshold": [1, -1]}, {}, "in the run with threshold=-1: threshold must be"),
        ({"threshold": range(1, 10**9)}, {}, "more than 100,000 runs"),
        ({}, {}, "over must map"),
        (["threshold"], {}, "over must map"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(over, keywords, message):
    with pytest.raises(GridsecError, match=message):
        gridsec.sweep(gridsec.bus_study, "not even a network", over, **keywords)


def test_several_networks_are_swept_as_the_error_says():
    grids = {"path": nx.path_graph(3), "lollipop": GRAPH}
    with pytest.raises(GridsecError, match=r"first argument.*lambda grids, name: place_monitors\(grids\[name\]\)"):
        gridsec.sweep(gridsec.place_monitors, GRAPH, {"network": list(grids.values())})
    swept = gridsec.sweep(lambda grids, name: gridsec.place_monitors(grids[name]), grids, {"name": list(grids)})
    assert swept.impact.values.tolist() == [gridsec.place_monitors(graph).impact for graph in grids.values()]


def test_errors_name_the_study_and_the_run():
    with pytest.raises(GridsecError, match="in the run with n_attacked=9: n_attacked is 9"):
        gridsec.sweep(gridsec.bus_study, GRAPH, {"n_attacked": [1, 9]})
    with pytest.raises(GridsecError, match=r"evaluate_monitors cannot be called.*'monitors'"):
        gridsec.sweep(gridsec.evaluate_monitors, GRAPH, {"threshold": [1]})
    with pytest.raises(GridsecError, match=r"modes: there is no keyword 'dampd'.*'damped'"):
        gridsec.sweep(gridsec.modes, GRAPH, {"dampd": [True]})
    with pytest.raises(GridsecError, match="study must be a function"):
        gridsec.sweep("bus_study", GRAPH, {"threshold": [1]})


def test_the_plot_of_the_gaps_leaves_the_optimum_out():
    swept = gridsec.sweep(
        gridsec.compare, GRAPH, {"attack_energy": [5, 50]}, rules={"_mine": nx.pagerank, "d": "degree"}
    )
    ax = gridsec.plot(swept, quantity="gap")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_mine", "d"]
    alone = gridsec.plot(swept.sel(rule=["optimal", "d"]), quantity="gap")
    assert [text.get_text() for text in alone.get_legend().get_texts()] == ["d"]
    without_optimum = gridsec.plot(swept.sel(attack_energy=5, rule=["_mine", "d"]))
    assert not without_optimum.lines
    plt.close("all")


def test_the_plot_takes_no_bus_for_an_amount():
    swept = gridsec.sweep(gridsec.attack_impact, GRAPH, {"attacked": [4, 1], "attack_energy": [5, 50]}, monitors=[0])
    assert gridsec.plot(swept).get_xlabel() == "attack energy"
    ax = gridsec.plot(swept, x="attacked")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["4", "1"]
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    plt.close("all")


def test_the_plot_draws_a_certificates_bound_and_says_which_gap_a_placement_has():
    over = {"attack_energy": [5, 50]}
    proofs = gridsec.sweep(gridsec.certificate, GRAPH, over, monitors=[0], attacked=[4])
    assert gridsec.plot(proofs).lines[0].get_ydata().tolist() == proofs["bound"].values.tolist()
    placements = gridsec.sweep(gridsec.place_monitors, GRAPH, over)
    assert "lower bound" in gridsec.plot(placements, quantity="gap").get_ylabel()
    lowest, highest = gridsec.plot(placements.assign(gap=0 * placements.gap), quantity="gap").get_ylim()
    assert -0.1 * highest < lowest <= 0
    plt.close("all")


def test_the_plot_has_a_line_for_each_entry_and_one_run_has_the_plot_of_its_study():
    swept = bus_sweep().sel(n_attacked=1)
    ax = gridsec.plot(swept)
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert drawn["bus 3"].tolist() == [[energy, swept.impact.sel(attack_energy=energy, bus=3)] for energy in (5, 50)]
    alone = gridsec.plot(swept.sel(attack_energy=5))
    plain = gridsec.plot(gridsec.bus_study(GRAPH, attack_energy=5, threshold=2))
    assert [bar.get_height() for bar in alone.patches] == [bar.get_height() for bar in plain.patches] != []
    with pytest.raises(GridsecError, match="quantity='gaps' is unknown"):
        gridsec.plot(swept, quantity="gaps")
    plt.close("all")

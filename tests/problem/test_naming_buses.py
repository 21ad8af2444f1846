"""Buses by label, by name and by voltage level, and the guards against a wrong numbering."""

import inspect
import pydoc
import warnings
from copy import deepcopy
from functools import cache

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from command_line import run
from named_net import substation

import gridsec
from gridsec import GridsecError, GridsecWarning
from gridsec.cli.arguments import bus_list
from gridsec.cli.sheets import study_text
from gridsec.grid.buses import Buses, describe_buses, numbering_note
from gridsec.options import OPTIONS
from gridsec.problem.arguments import per_bus

case9, case39 = cache(pn.case9), cache(pn.case39)
grid9 = cache(lambda: gridsec.from_pandapower(case9()))


@cache
def buses_of(name):
    return Buses(gridsec.from_pandapower(case39()) if name == "case39" else grid())


shared_net = cache(substation)


@cache
def grid():
    return gridsec.from_pandapower(shared_net())


def labels(name, given):
    buses = buses_of(name)
    return list(buses.labels_at(buses.positions(given, "here")))


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("case39", [8, 16], [8, 16]),
        ("case39", ["name:8", "Name: 16"], [7, 15]),
        ("case39", ["label:8", 16], [8, 16]),
        ("case39", "39", [38]),
        ("substation", ["North", 30], [50, 30]),
        ("substation", " north ", [50]),
        ("substation", "North B", [50]),
        ("substation", "name:007", [30]),
    ],
)
def test_labels_and_names(name, given, meant):
    assert labels(name, given) == meant


@pytest.mark.parametrize(
    ("level", "query"),
    [
        ("220 kV and up", "vn_kv >= 220"),
        (">=220kV", "vn_kv >= 220"),
        ("220 KV+", "vn_kv >= 220"),
        ("above 220 kV", "vn_kv > 220"),
        ("220 kV", "vn_kv == 220"),
        ("below 220 kV", "vn_kv < 220"),
        ("220 kV and below", "vn_kv <= 220"),
        ("110-220 kV", "110 <= vn_kv <= 220"),
        ("from 220 kV to 400 kV", "220 <= vn_kv <= 400"),
    ],
)
def test_levels(level, query):
    nodes = shared_net().bus.drop([51, 5])  # the fused bus, and that out of service
    assert sorted(labels("substation", level)) == sorted(nodes.query(query).index)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("case39", [8, "39"], "mixes two numberings"),
        ("case39", ["name:8", "label:16"], "mixes two numberings"),
        ("case39", [39], "It is the name of bus 38; to go by names, write 'name:39'"),
        ("case39", ["0"], "give 0, or 'label:0'"),
        ("case39", [True, False], r"net.bus.index\[mask\]"),
        ("substation", "Nort", "Did you mean 'North'"),
        ("substation", "Twin", "the name of buses 20, 10"),
        ("substation", "Spare", "bus 5 is not in the model, as it is out of service"),
        ("substation", ["South, old", 40], "names bus 40 twice"),
        ("substation", "500 kV and up", "levels are 380, 220, 110 kV"),
        ("substation", "220 kV or so", "A voltage level is written as"),
    ],
)
def test_what_is_unclear_is_refused(name, given, message):
    with pytest.raises(GridsecError, match=message):
        labels(name, given)


def test_a_name_that_could_be_a_label_is_never_silent():
    with pytest.warns(GridsecWarning, match="'8' is the bus with the label 7, and not bus 8"):
        assert labels("case39", ["8", "16"]) == [7, 15]
    with pytest.warns(GridsecWarning, match="column of names"):
        assert labels("case39", case39().bus.name[:2].astype(int)) == [1, 2]


def test_a_label_stays_a_label():
    graph = nx.path_graph(["a", "b", "name:a", "220 kV"])
    nx.set_node_attributes(graph, {"a": "b", "b": "a"}, "name")
    buses = Buses(gridsec.from_networkx(graph))
    assert [buses.position(given, "here") for given in ("a", "name:b", "name:a", "220 kV")] == [0, 0, 2, 3]
    with pytest.raises(GridsecError, match="holds no voltages"):
        buses.position("110 kV", "here")


def test_a_bus_named_like_a_level():
    net = substation()
    net.bus.loc[20, "name"] = "220 kV"
    buses = Buses(gridsec.from_pandapower(net))
    with pytest.raises(GridsecError, match="'level:220 kV' or 'name:220 kV'"):
        buses.positions("220 kV", "here")
    assert [len(buses.positions(f"{kind}:220 kV", "here")) for kind in ("name", "level")] == [1, 2]


def test_every_argument_takes_names_and_levels():
    by_label = {
        "candidates": [50, 40, 30, 20],
        "installed": [10],
        "attackable": [30, 40],
        "cost": {50: 5, 40: 1, 30: 2, 20: 2},
        "threshold": {30: 0.5},
        "exposure": {40: 2},
        "weight": {50: 3},
    }
    by_name = {
        "candidates": "220 kV and up",
        "installed": "110 kV",
        "attackable": ["007", "South, old"],
        "cost": {"South, old": 1, "380 kV": 5, "220 kV": 2},
        "threshold": {"007": 0.5},
        "exposure": pd.Series({"South, old": 2}),
        "weight": {"North": 3},
    }
    assert gridsec.place_monitors(grid(), budget=3, **by_name) == gridsec.place_monitors(grid(), budget=3, **by_label)
    assert gridsec.attack_impact(grid(), "North", "007") == gridsec.attack_impact(grid(), [50], [30])
    assert gridsec.frequency_response(grid(), "North", 1).identical(gridsec.frequency_response(grid(), 50, 1))
    with pytest.raises(GridsecError, match="share buses"):
        gridsec.place_monitors(grid(), weight={"220 kV": 1, "220 kV and up": 2})
    with pytest.raises(GridsecError, match="stands for 2 buses"):
        gridsec.frequency_response(grid(), "220 kV", 1)


def test_flags_take_names_and_levels(tmp_path):
    assert bus_list("--at", ["South, old", "North,220 kV,20"], grid()) == [40, 50, 20, 30]
    assert bus_list("--at", ["4,6"], grid9()) == [4, 6]
    assert bus_list("--at", ["name:4,6"], grid9()) == [3, 5]
    for text, message in (("0,9", "It is the name of bus 8"), ("4,name:6", "mixes two numberings")):
        with pytest.raises(GridsecError, match=message):
            bus_list("--at", [text], grid9())
    grid9().to_netcdf(case := tmp_path / "grid.nc")
    guessed = run("evaluate", case, "--at", "4,9")
    assert "read as the buses' names" in guessed.err and 'buses 3, 8 (named "4", "9")' in guessed.out
    assert 'bus 0 is named "1"' in " ".join(study_text(gridsec.frequency_response(grid9(), 4, 1)).split())


def test_two_numberings_are_kept_apart_in_print():
    assert describe_buses([7, 15], ["8", "16"]) == '7, 15 (named "8", "16")'
    assert describe_buses([7, 15, 2], ["8", "16", "3"], most=2) == '7, 15 (named "8", "16") and 1 more'
    assert describe_buses([7, 15, 2], ["8", "North", "2"]) == '7 (named "8"), 15 ("North"), 2'
    assert numbering_note([1, 2], ["1", "North"]) == ""
    assert 'bus 3 is named "4"' in " ".join(str(gridsec.evaluate_monitors(grid9(), [3])).split())


@pytest.mark.parametrize("keyword", ["weight", "exposure", "threshold", "cost", "alarm_mw", "alarm_mhz"])
def test_a_series_of_loads_is_a_warning_for_every_keyword(keyword):
    others = {"cost": {"budget": 200}, "alarm_mw": {"sensor": "pmu"}, "alarm_mhz": {"sensor": "pmu"}}.get(keyword, {})
    with pytest.warns(GridsecWarning, match=f"{keyword} is a Series whose index is taken for buses"):
        gridsec.place_monitors(grid9(), **{keyword: case9().load.p_mw}, **others)


def test_which_series_are_doubted():
    net, buses = case39(), buses_of("case39")
    wrong = [net.load.p_mw[3:] / 100, net.load.p_mw * net.load.scaling, net.gen.max_p_mw, net.line.length_km]
    for series in wrong:
        with pytest.warns(GridsecWarning, match="loads, gens or lines"):
            per_bus("weight", series, buses, zero=True)
    with pytest.raises(GridsecError, match=r"(?s)no bus 39.*loads, gens or lines"):
        per_bus("weight", pd.Series(np.ones(46)), buses, zero=True)
    loads = net.load.groupby("bus").p_mw.sum()
    right = [loads, loads.reindex(net.bus.index, fill_value=0), net.bus.vn_kv[:5], pd.Series({3: 1.0, 7: 2.0})]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for series in [*right, net.load.p_mw.rename_axis("bus")]:
            assert per_bus("weight", series, buses, zero=True)[3] == series[3]


def test_one_load_at_every_bus_in_another_order():
    net = deepcopy(case9())
    net.load = net.load.iloc[:0]
    pp.create_loads(net, net.bus.index[::-1], np.arange(1.0, 10))
    with pytest.warns(GridsecWarning, match="in another order"):
        gridsec.attack_impact(net, [3], [4], weight=net.load.p_mw)


def test_two_loads_at_a_bus_are_not_taken_for_one():
    with pytest.warns(GridsecWarning, match="not added up"):
        per_bus("weight", pd.Series([2.0, 2.0], index=[3, 3]), buses_of("case39"), zero=True)


@pytest.mark.parametrize(
    ("function", "keyword", "hint"),
    [
        ("place_monitors", "monitors", "Did you mean 'n_monitors'"),
        ("budget_curve", "n_monitors", "Did you mean 'max_monitors'"),
        ("evaluate_monitors", "buses", "Did you mean 'monitors'"),
        ("place_monitors", "candidate", "Did you mean 'candidates'"),
        ("compare", "machines", r"from_pandapower\(net, machines="),
        ("place_monitors", "dyr", r"load\(file, machines="),
        ("sensitivity", "operating_point", r"load\(file, operating_point="),
        ("place_monitors", "A_e", "Did you mean 'attack_energy'"),
        ("compare", "weighted", "Did you mean 'rules'.*'weighted degree'"),
        ("blind_spots", "n_attacked", "one bus at a time"),
        ("evaluate_monitors", "budget", "belongs to place_monitors"),
    ],
)
def test_a_wrong_keyword_gets_the_right_hint(function, keyword, hint):
    with pytest.raises(GridsecError, match=hint):
        getattr(gridsec, function)(nx.path_graph(3), **{keyword: 3})


def test_help_and_signatures_show_the_scenario():
    functions = [item for name in gridsec.__all__ if inspect.isfunction(item := getattr(gridsec, name))]
    functions = [function for function in functions if "scenario" in inspect.signature(function).parameters]
    assert len(functions) >= 10
    for function in functions:
        assert set(OPTIONS) <= set(inspect.signature(function).parameters), function
        assert "the largest RMS that each source can have" in pydoc.render_doc(function)


@pytest.mark.parametrize("keyword", ["exposure", "weight"])
def test_buses_that_stay_at_1_get_a_notice(keyword):
    loaded = shared_net().load.groupby("bus").p_mw.sum() / 150
    short, whole = (
        gridsec.evaluate_monitors(grid(), [40], **{keyword: values})
        for values in (loaded, {"110 kV and up": 1, **loaded})
    )
    assert short.impact == whole.impact
    (notice,) = set(short.notices) - set(whole.notices)
    assert notice.startswith(f"{keyword} has no value for 3 of the 5 buses") and str(short).count("no value") == 1

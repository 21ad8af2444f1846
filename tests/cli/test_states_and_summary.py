"""Several files as the states of one grid, and what the summary says of states, ties and outages."""

from functools import cache

import networkx as nx
import pandas as pd
import pytest
from command_line import answer, kite, run, saved, saved_kite
from named_net import substation

import gridsec
from gridsec.cli import delivery


def winter():
    graph = kite()
    graph.add_edge(50, 60, weight=0.1)
    return graph


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved_kite("summer.nc")
    saved(winter(), "winter.nc")
    return tmp_path


def words(text):
    return " ".join(str(text).split())


def test_files_are_states_and_flags_know_the_buses_of_all():
    states = {"summer": kite(), "winter": winter()}
    found = answer("place", "summer.nc", "winter.nc", "--candidates", "20,60", "-o", "out.csv")
    expected = gridsec.place_monitors(states, candidates=[20, 60])
    assert (found["buses"], found["impact"], found["worst_state"]) == ([20], expected.impact, "winter")
    assert pd.read_csv("out.csv").bus.tolist() == [10, 20, 30, 40, 50, 60]
    assert "Worst in 'winter' (of 'summer', 'winter')" in words(expected)
    spots = run("blind-spots", "summer.nc", "winter.nc", "--at", 20)
    assert spots.out.startswith("Grid in the operating conditions summer, winter:")


def test_files_of_one_name_go_by_their_paths(folder):
    (folder / "next").mkdir()
    saved(winter(), "next/summer.nc")
    assert answer("evaluate", "summer.nc", "next/summer.nc", "--at", 20)["worst_state"] == "next/summer.nc"


def test_machine_tables_are_states(folder, monkeypatch):
    monkeypatch.setattr("gridsec.cli.sources.load", load := cache(gridsec.load))
    how = {"operating_point": "flat", "boundary": None}
    (folder / "weak.csv").write_text("bus_label,xd_transient_pu\n0,0.45\n1,0.45\n2,0.45\n")
    flags = "--threshold", 1, "--attack-energy", 900  # the defaults would depend on the machines
    found = answer("evaluate", "case9", "--machines", "none", "--machines", "weak.csv", "--at", 3, *flags)
    each = {
        key: gridsec.evaluate_monitors(load("case9", machines=table, **how), [3], threshold=1, attack_energy=900).impact
        for key, table in (("none", None), ("weak", "weak.csv"))
    }
    assert found["worst_state"] == max(each, key=each.get) and each["none"] != pytest.approx(each["weak"], rel=0.01)
    assert found["impact"] == pytest.approx(max(each.values()), rel=2e-3)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("place summer.nc summer.nc", "given twice"),
        ("place summer.nc 3", "--monitors 3"),
        ("place summer.nc north.dyr", "machines is --machines"),
        ("place summer.nc absent.nc", "in the operating condition 'absent'"),
        ("place summer.nc winter.nc --machines a --machines b --machines c", "CASE 2 times and --machines 3 times"),
        ("place summer.nc winter.nc -o winter.nc", "is an input of this command"),
    ],
)
def test_mistakes_with_several_files(command, message):
    result = run(*command.split())
    assert (result.code, message in result.err) == (2, True), result.err


def test_the_command_names_ties_and_close_buses(monkeypatch):
    monkeypatch.setattr(delivery, "TIES_TIME", None)
    ring = saved(nx.cycle_graph(4), "ring.nc")
    (chosen,) = answer("place", ring)["buses"]
    others = ", ".join(str(bus) for bus in range(4) if bus != chosen)
    assert f"In place of bus {chosen}: buses {others} tie." in words(run("place", ring).out)
    assert "In place of bus 2: bus 4 adds 1.7%" in words(run("place", "paper14", "--candidates", "2,4,8").out)
    assert "Alternatives None:" in words(run("place", "paper14", "--candidates", "2,8").out)


def test_the_command_admits_that_it_did_not_look_at_all_buses(monkeypatch):
    monkeypatch.setattr(delivery, "TIES_TIME", 1e-9)
    assert "Other buses may do as well" in words(run("place", saved(nx.cycle_graph(4), "ring.nc")).out)


def test_alternatives_are_listed_on_request():
    flags = "place", "paper14", "--candidates", "2,4,8", "--alternatives"
    assert [(row["monitor"], row["bus"]) for row in answer(*flags, "-o", "out.xlsx")["alternatives"]] == [(2, 4)]
    assert pd.read_excel("out.xlsx", "alternatives").bus.tolist() == [4]
    assert run(*flags).out.split()[-4:] == ["2", "4", "15.18", "+1.7%"]


def test_the_summary_names_an_outages_ends_and_the_models_limit():
    text = words(gridsec.evaluate_monitors(substation(), [40], outages=[("trafo", 1)]))
    assert "with trafo 1 from bus 40 to 20 out" in text and "The model is linear" in text


def test_sensitivity_prints_the_robust_buses():
    study = gridsec.sensitivity(kite(), seed=2)
    assert words(study.attrs["robust_summary"]) in words(run("sensitivity", "summer.nc", "--seed", 2).out)

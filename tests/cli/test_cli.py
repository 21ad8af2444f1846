"""The commands: each flag reaches the library, results are delivered, and mistakes get a message."""

import dataclasses
import io
import os
import shlex
import sys

import networkx as nx
import pandas as pd
import pytest
import xarray as xr
from command_line import AWKWARD_NAME, answer, kite, run, saved, saved_kite

import gridsec
from gridsec.cli import main
from gridsec.cli.flags import Running
from gridsec.cli.sheets import study_text

TABLES = {
    "values.csv": "Values\n\nBus;Threshold;Weight;Exposure\n10;0,5;2;\n50;;0,25;3\n",
    "marks.csv": "bus,candidate,installed,attackable\n10,yes,no,x\n20,x,,\n30,no,no,no\n50,no,yes,yes\n",
    "prices.csv": "bus,cost\n10,1\n20,1\n30,5\n40,5\n50,2\n",
    "stray.csv": "bus,weight\n99,1\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved_kite("kite.nc")
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_the_papers_result():
    best, central = answer("place", "paper14"), answer("evaluate", "paper14", "--at", "4")
    assert (best["buses"], best["status"]) == ([2], "optimal")
    assert best["impact"] == pytest.approx(14.9223, rel=1e-3)
    assert central["impact"] / best["impact"] == pytest.approx(1.0170, abs=1e-3)
    assert (central["status"], central["lower_bound"], central["gap"]) == ("evaluated", None, None)
    assert set(best) == {field.name for field in dataclasses.fields(gridsec.Placement) if field.name[0] != "_"}


VALUES = {"weight": {10: 2, 50: 0.25}, "exposure": {50: 3}}


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--monitors 2 --lost-monitors 1", {"n_monitors": 2, "lost_monitors": 1}),
        ("--attacked 2 --signals independent", {"n_attacked": 2, "signals": "independent"}),
        ("--threshold 2 --attack-energy 30 --tolerance 0.05", {"threshold": 2, "attack_energy": 30, "tolerance": 0.05}),
        ("--stealth always --damage flow", {"stealth": "always", "damage": "flow"}),
        ("--damage flow --sensor frequency", {"damage": "flow", "sensor": "frequency"}),
        ("--method closeness --weighted", {"method": "closeness", "weighted": True}),
        ("--method 'weighted degree'", {"method": "degree", "weighted": True}),
        ("--method random --seed 4 --monitors 2", {"method": "random", "seed": 4, "n_monitors": 2}),
        ("--candidates '10, 20' --installed 50", {"candidates": [10, 20], "installed": [50]}),
        ("--attackable 20 --attackable 40 --exposure load", {"attackable": [20, 40], "exposure": "load"}),
        ("--outages N-1", {"outages": "n-1"}),
        ("--outages 30:20,10:20", {"outages": [(20, 30), (10, 20)]}),
        ("--bus-table values.csv", {"threshold": {10: 0.5}, **VALUES}),
        ("--bus-table values.csv --threshold 3", {"threshold": {10: 0.5, 20: 3, 30: 3, 40: 3, 50: 3}, **VALUES}),
        ("--bus-table marks.csv", {"candidates": [10, 20], "installed": [50], "attackable": [10, 50]}),
        ("--bus-table prices.csv --budget 3", {"cost": {10: 1, 20: 1, 30: 5, 40: 5, 50: 2}, "budget": 3}),
    ],
)
def test_flags_mean_their_keywords(flags, keywords):
    assert run("place", "kite.nc", *shlex.split(flags), "-o", "result.nc").code == 0
    expected = gridsec.place_monitors(kite(), **keywords).to_dataset()
    xr.testing.assert_identical(xr.load_dataset("result.nc").drop_vars("seconds"), expected.drop_vars("seconds"))


def test_time_limit_reaches_the_search():
    assert answer("place", "paper14", "--monitors", 3, "--attacked", 2, "--time-limit", 1e-6)["status"] == "time_limit"


def test_flags_for_a_pandapower_net():
    table = pd.read_csv(io.StringIO(run("machines", "case9").out)).assign(h_s=[23.6, 6.4, 3.0])
    table.to_csv("machines.csv", index=False)
    found = answer("evaluate", "case9", "--at", "3,6", "--machines", "machines.csv", "--outages", "line:1,Line:4")
    grid = gridsec.load("case9", machines=table)
    assert found["impact"] == gridsec.evaluate_monitors(grid, [3, 6], outages=[("line", 1), ("line", 4)]).impact
    modes = answer("modes", "case9", "--operating-point", "power_flow", "--undamped")
    expected = gridsec.modes(gridsec.load("case9", operating_point="power_flow"), damped=False)
    assert modes["frequency_hz"] == expected.frequency_hz.values.tolist()


def test_labels_that_hold_commas():
    saved(nx.grid_2d_graph(2, 2), "lattice.nc")
    assert answer("evaluate", "lattice.nc", "--at", "(0, 0),(1, 1)")["buses"] == [[0, 0], [1, 1]]


def test_an_infinite_impact_is_strict_json_and_is_drawn(folder):
    saved(nx.Graph([(0, 1), (2, 3)]), "islands.nc")
    assert answer("evaluate", "islands.nc", "--at", "0", "--plot", "map.png")["impact"] == "inf"
    assert (folder / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "study"),
    [
        ("compare kite.nc --rules degree,pmu", lambda: gridsec.compare(kite(), rules=["degree", "pmu"])),
        ("study buses kite.nc --attacked 2", lambda: gridsec.bus_study(kite(), 2)),
        ("budget-curve kite.nc --max-monitors 2 --installed 10", lambda: gridsec.budget_curve(kite(), 2, installed=10)),
        ("sensitivity kite.nc --candidates 10,50", lambda: gridsec.sensitivity(kite(), candidates=[10, 50])),
        ("worst-signal kite.nc --at 10 --attack-at 40", lambda: gridsec.worst_signal(kite(), [10], [40])),
        (
            "study random --sizes 4-5 --graphs 1 --attacked 1 --seed 3 --p 0.7 --threshold 2 --rules degree,pmu",
            lambda: gridsec.random_graph_study([4, 5], 1, 1, seed=3, p=0.7, threshold=2, rules=["degree", "pmu"]),
        ),
    ],
)
def test_studies_are_printed_saved_and_drawn(command, study, folder):
    expected = study().drop_vars("seconds", errors="ignore")
    printed = answer(*command.split(), "-o", "study.nc", "--plot", "study.svg")
    assert printed["impact"] == expected.impact.values.tolist()
    assert printed["dims"]["impact"] == list(expected.impact.dims)
    assert any("Attack energy 50" in sentence for sentence in printed["attrs"]["assumptions"])
    xr.testing.assert_identical(xr.load_dataset("study.nc").drop_vars("seconds", errors="ignore"), expected)
    assert "<svg" in (folder / "study.svg").read_text(encoding="utf-8")
    assert "Attack energy 50" in study_text(xr.load_dataset("study.nc"))


def test_the_signal_is_by_default_that_of_the_worst_attack():
    assert "The attack at bus 50 triggers no alarm" in run("worst-signal", "kite.nc", "--at", 10).out


def test_a_stdout_that_knows_only_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["evaluate", "case9", "--at", "3"])
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["evaluate", "kite.nc", "--at", "30"])
    assert b"degree^2*s" in stream.buffer.getvalue()
    assert rb"S\xfcd" in stream.buffer.getvalue()


def test_a_table_row_keeps_its_figures_together():
    rows = [line.split() for line in run("study", "buses", "paper14").out.splitlines()[3:17]]
    assert rows[0][:3] == ["2", "14.92", "0.0%"]
    assert {row[0]: row[2] for row in rows}.items() >= {"4": "1.7%", "8": "10.4%"}.items()


def test_cases_lists_names_that_load():
    names = [line.split()[0] for line in run("cases").out.splitlines()]
    assert {"paper14", "case14", "case9241pegase"} <= set(names)
    assert list(answer("cases")) == names


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("place cas14", "Did you mean 'case14'"),
        ("place [/red]", "'[/red]' is not a bundled case"),
        ("place kite.nc --monitors 9", "n_monitors is --monitors"),
        ("place kite.nc --monitors two", "--monitors"),
        ("place kite.nc --threshold nan", "threshold must be a finite number"),
        ("place kite.nc --method best", "method='best' is unknown"),
        ("place kite.nc --candidates 10,7", "--candidates: there is no bus '7'"),
        ("place kite.nc --candidates ''", "candidates is empty"),
        ("place kite.nc --outages n-1,10:20", "give n-1 alone"),
        ("place kite.nc --outages ''", "names no circuit"),
        ("place kite.nc --outages 30:40", "splits the grid"),
        ("place kite.nc --budget 3", "cost is a column of --bus-table"),
        ("place kite.nc --bus-table stray.csv", "no bus with the label or name '99'"),
        ("place kite.nc --bus-table absent.csv", "absent.csv"),
        ("place kite.nc --bus-table marks.csv --installed 20", "give one of them"),
        ("place kite.nc --bus-table values.csv --threshold -1", "--threshold must be"),
        ("place kite.nc --bus-table values.csv -o values.csv", "is an input of this command"),
        ("place case9 --machines values.csv -o ./values.csv", "is an input of this command"),
        ("place ieee39", "Did you mean 'case39'"),
        ("place kite.nc --dyr a.dyr", "Did you mean --machines?"),
        ("place kite.nc --n_monitors=3", "Did you mean --monitors?"),
        ("evaluate kite.nc --monitors 10", "Did you mean --at?"),
        ("place kite.nc --sensor PMU --alarm-mw 1", "Did you mean 'pmu'?"),
        ("place kite.nc --boundary values.csv", "boundary is --boundary"),
        ("replay kite.nc --at 10", "give its .dyr file as --machines"),
        ("place kite.nc -o kite.nc", "is an input of this command"),
        ("place kite.nc --scheduler ''", "--scheduler is empty"),
        ("evaluate kite.nc", "--at"),
        ("evaluate kite.nc --at 10,10", "twice"),
        ("worst-signal kite.nc --at 10 --attack-at 20 --attacked 2", "leave out --attacked"),
        ("study random --sizes 9-5", "--sizes: '9-5'"),
        ("report kite.nc --section-time 0", "section_time is --section-time"),
        # The case is unknown too, so these show that the file is refused first.
        ("place nothing --plot absent/map.png", "absent does not exist"),
        ("place nothing --plot map.txt", "ends in .png"),
        ("compare nothing -o result.txt", "ends in .nc or .csv or .xlsx"),
        ("report nothing -o .", "is a folder"),
        ("machines nothing -o " + "x" * 300 + ".csv", "cannot write"),
    ],
    ids=lambda text: text[:60],
)
def test_a_mistake_exits_with_2_and_says_why(command, message, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(*shlex.split(command))
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_pipe_is_not_replaced_by_a_file(folder):
    os.mkfifo("map.png")
    assert run("place", "kite.nc", "--plot", "map.png").code == 2
    assert (folder / "map.png").is_fifo()


def test_a_failed_write_keeps_the_old_file(folder, monkeypatch):
    def fill_the_disk(self, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    (folder / "result.nc").write_bytes(b"old")
    before = set(folder.iterdir())
    monkeypatch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
    result = run("place", "kite.nc", "-o", "result.nc")
    assert (result.code, "No space left" in result.err, "Monitors" in result.out) == (2, True, True)
    assert ((folder / "result.nc").read_bytes(), set(folder.iterdir())) == (b"old", before)


def test_an_unused_column_is_a_warning():
    result = run("place", "kite.nc", "--bus-table", "prices.csv")
    assert result.code == 0
    assert result.err == "Warning: the column 'cost' of prices.csv is not used without --budget or --max-impact\n"
    assert (
        "'installed' of marks.csv is not used" in run("evaluate", "kite.nc", "--at", 10, "--bus-table", "marks.csv").err
    )


def test_names_stay_text():
    graph = kite()
    graph.nodes[50]["name"] = "\x1b[2JSouth"
    text = " ".join(run("evaluate", saved(graph, "named.nc"), "--at", "10,30,50").out.split())
    assert "[red]North[/x]" in text
    assert AWKWARD_NAME in text
    assert "\x1b" not in text


def test_progress_goes_to_stderr_and_shows_on_a_terminal(monkeypatch):
    result = run("place", "kite.nc", "--progress")
    assert "upper bound" in result.err
    assert "upper bound" not in result.out
    assert run("place", "kite.nc").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert (Running().shows_progress, Running(progress=False).shows_progress) == (True, False)


def test_a_tables_column_is_not_taken_for_a_keyword(tmp_path):
    (table := tmp_path / "buses.csv").write_text("bus,cost\n1,dear\n")
    result = run("place", "paper14", "--bus-table", table, "--budget", "5")
    assert result.code == 2
    assert "cost = 'dear'" in result.err
    assert "On the command line" not in result.err


def test_the_flags_of_the_model_reach_the_loader(folder, monkeypatch):
    asked = []
    monkeypatch.setattr("gridsec.cli.sources.load", lambda *case, **how: asked.append(how) or gridsec.load("kite.nc"))
    assert run("evaluate", "x", "--at", 10, "--dynamics", "full", "--loads", "power", "--boundary", "b.zip").code == 0
    assert asked[0].items() >= {"dynamics": "full", "loads": "power", "boundary": "b.zip"}.items()
    run("replay", "x", "--at", 10, "--machines", "x.dyr")
    assert (asked[1]["dynamics"], asked[1]["machines"]) == ("full", "x.dyr")

"""Results in pandas, in a notebook, and as CSV files and workbooks."""

import csv
from functools import cache

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from command_line import AWKWARD_NAME, answer, kite, run, saved, saved_kite
from named_net import substation

import gridsec
from gridsec.cli.sheets import study_sheets
from gridsec.runtime import spreadsheet

grid = cache(lambda: gridsec.from_pandapower(substation()))

PMU = ["--sensor", "pmu", "--alarm-mw", 1, "--alarm-mhz", 900]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved_kite("kite.nc")
    return tmp_path


@pytest.mark.parametrize("sensor", ["angle", "pmu"])
def test_the_frame_has_every_bus_of_the_net(sensor):
    net = substation()
    placement = gridsec.evaluate_monitors(grid(), [51, 10], sensor=sensor, attackable=[50, 40, 30, 20])
    frame = placement.to_dataframe()
    assert net.bus.join(frame).index.equals(frame.index)
    assert (frame.bus_name == net.bus.name).all() and (frame.kv == net.bus.vn_kv).all()
    assert frame.index[frame.monitor].tolist() == [50, 10]
    for bus in (51, 40, 30):
        alone = gridsec.attack_impact(grid(), [50, 10], [bus], sensor=sensor)
        assert frame.impact[bus] == pytest.approx(alone.value, rel=3e-3)
    assert frame.impact.max() == pytest.approx(placement.impact, rel=1e-3)
    assert frame.note[frame.impact.isna()].to_dict() == {
        5: "left out, as it is out of service",
        10: "out of the attacker's reach",
    }
    assert (frame.note[51], frame.attrs["units"]["impact"]) == ("one node with bus 50", placement.unit)


def test_the_frame_of_a_graph_keeps_its_nodes():
    graph = nx.grid_2d_graph(2, 2)
    frame = gridsec.evaluate_monitors(graph, [(1, 0)]).to_dataframe()
    assert frame.index.tolist() == list(graph) and frame.index[frame.monitor].tolist() == [(1, 0)]


def test_a_notebook_shows_names_as_text():
    page = gridsec.evaluate_monitors(kite(), [30])._repr_html_()
    assert "&lt;b&gt;$x$ &amp; Süd" in page and AWKWARD_NAME not in page and "Attack energy 50" in page


@pytest.mark.parametrize(
    ("command", "column"),
    [
        ("compare kite.nc --rules degree", "gap"),
        ("budget-curve kite.nc --max-monitors 2", "impact"),
        ("sensitivity kite.nc", "regret"),
        ("blind-spots kite.nc --at 30", "impact"),
        ("study buses kite.nc", "impact"),
        ("study random --sizes 4 --graphs 2 --attacked 1", "gap"),
        ("frequency-response kite.nc --bus 10 --points 3", "flow"),
        ("worst-signal kite.nc --at 30 --attack-at 10", "signal"),
        ("modes swinging.nc", "frequency_hz"),
    ],
)
def test_a_table_holds_the_figures_of_the_study(command, column):
    nx.set_node_attributes(swinging := kite(), 2.0, "inertia")
    saved(swinging, "swinging.nc")
    assert run(*command.split(), "-o", "out.nc").code == 0
    study = xr.load_dataset("out.nc")
    for path, read in (("out.csv", pd.read_csv), ("out.xlsx", pd.read_excel)):
        spreadsheet.write_sheets(study_sheets(study), path)
        assert read(path)[column].to_numpy() == pytest.approx(study[column].values.ravel(), rel=1e-12, nan_ok=True)
    sheets = pd.read_excel("out.xlsx", sheet_name=None)
    headings = {heading.split()[0] for sheet in sheets.values() for heading in sheet} | set(sheets["summary"]["item"])
    assert set(study.data_vars) <= headings


def test_names_stay_text_in_both_formats():
    names = ["=1+1", "007", '+cmd|"a",b', "x;@y\nz", "#N/A"]
    graph = nx.path_graph(5)
    nx.set_node_attributes(graph, dict(enumerate(names)), "name")
    for path in ("out.csv", "out.XLSX"):
        assert run("evaluate", saved(graph, "named.nc"), "--at", 0, *PMU, "-o", path).code == 0
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["bus_name"] for row in rows] == ["'=1+1", "007", '\'+cmd|"a",b', "x;'@y z", "#N/A"]
    assert [row["monitor"] for row in rows] == ["True"] + ["False"] * 4
    with open("out.XLSX", "rb") as file:
        book = openpyxl.load_workbook(file)
    assert [cell.value for cell in book["buses"]["B"][1:]] == [name.replace("\n", " ") for name in names]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b", "inlineStr"}


def test_an_infinite_impact_is_not_an_empty_cell():
    saved(nx.Graph([(0, 1), (2, 3)]), "islands.nc")
    assert run("evaluate", "islands.nc", "--at", 0, "-o", "out.xlsx").code == 0
    assert np.isinf(pd.read_excel("out.xlsx").impact.astype(float)).tolist() == [False, False, True, True]


def test_a_sheet_too_large_for_excel_keeps_the_old_file(folder, monkeypatch):
    (folder / "out.xlsx").write_bytes(b"old")
    monkeypatch.setattr(spreadsheet, "MAX_ROWS", 4)
    result = run("study", "buses", "kite.nc", "-o", "out.xlsx")
    assert (result.code, "more than Excel holds" in result.err) == (2, True)
    assert (folder / "out.xlsx").read_bytes() == b"old" and len(list(folder.iterdir())) == 2


@pytest.mark.parametrize("path", ["buses.csv", "buses.xlsx"])
def test_the_bus_table_to_start_from_is_read_back(path):
    grid().to_netcdf("net.nc")
    assert run("buses", "net.nc", "-o", path).code == 0
    untouched = answer("place", "net.nc", "--bus-table", path)
    assert untouched["impact"] == gridsec.place_monitors(grid()).impact
    read, write = (pd.read_csv, pd.DataFrame.to_csv) if path.endswith("csv") else (pd.read_excel, pd.DataFrame.to_excel)
    table = read(path, dtype=str)
    write(table.assign(candidate=table.bus_name == "007"), path, index=False)
    assert answer("place", "net.nc", "--bus-table", path)["buses"] == [30] != untouched["buses"]


def test_the_list_of_cases_is_a_table_too():
    assert list(answer("cases", "-o", "cases.csv")) == pd.read_csv("cases.csv").case.tolist()

"""The PMU sensor under another name gives every study and the report as it does under its own."""

import re

import pytest
import xarray as xr
from command_line import answer
from full_grids import ROUND, STATIC, star
from matplotlib.figure import Figure

import gridsec
from gridsec.problem.sensors import SENSORS
from gridsec.text.tables import table_of

NAME = "phasor"
KEYWORDS = {"alarm_mw": 2.0, "alarm_mhz": 8.0, "band": (0.5, 2.0), "attackable": [1, 4, 8]}
SITES = {"candidates": [3, 5, 7]}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(SENSORS, NAME, SENSORS["pmu"])


@pytest.fixture(scope="module")
def grid():
    return gridsec.load("case9")


def without_times(result):
    return result.drop_vars("seconds", errors="ignore").assign_attrs(sensor="")


def texts_in_plot(result):
    figure = Figure()
    gridsec.plot(result, figure.subplots())
    return [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]


def assert_shown_alike(own, renamed):
    assert (own.attrs["sensor"], renamed.attrs["sensor"]) == ("pmu", NAME)
    xr.testing.assert_identical(without_times(own), without_times(renamed))
    if "seconds" in own:
        renamed["seconds"] = own["seconds"]
    assert table_of(own) == table_of(renamed)
    assert texts_in_plot(own) == texts_in_plot(renamed)


STUDIES = {
    "compare": lambda grid, **keywords: gridsec.compare(grid, 2, rules=["degree", "pmu"], **SITES, **keywords),
    "budget_curve": lambda grid, **keywords: gridsec.budget_curve(grid, 2, **SITES, **keywords),
    "sensitivity": lambda grid, **keywords: gridsec.sensitivity(grid, 1, candidates=[3], **keywords),
    "bus_study": gridsec.bus_study,
    "blind_spots": lambda grid, **keywords: gridsec.blind_spots(grid, [3, 5], **keywords),
    "worst_signal": lambda grid, **keywords: gridsec.worst_signal(grid, [3, 5], [8], **keywords),
    "random_graph_study": lambda _, **keywords: gridsec.random_graph_study([9], 1, 1, **keywords),
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_study(grid, study):
    assert_shown_alike(*(STUDIES[study](grid, sensor=sensor, **KEYWORDS) for sensor in ("pmu", NAME)))


def test_a_placement_and_one_attack(grid):
    own, renamed = (gridsec.place_monitors(grid, 2, sensor=sensor, **SITES, **KEYWORDS) for sensor in ("pmu", NAME))
    assert own == renamed and renamed.worst_hz
    assert len({re.sub(r"[\d.]+ s\n", "", str(each)) for each in (own, renamed)}) == 1  # but for the time taken
    assert own.to_dataframe().equals(renamed.to_dataframe())
    assert own.alternatives(within=9).equals(renamed.alternatives(within=9))
    given = gridsec.evaluate_monitors(grid, own.buses, sensor=NAME, **KEYWORDS)
    one = gridsec.attack_impact(grid, own.buses, own.worst_attack, sensor=NAME, **KEYWORDS)
    assert [given.impact, one.value] == pytest.approx([own.impact] * 2, rel=1e-3)


def test_the_replay(tmp_path):
    pytest.importorskip("andes")
    net, dyr = star([[ROUND, STATIC, "TGOV1 0.05 0.4 1.2 0 2 7 0.5"]] * 3, tmp_path)
    grid = gridsec.from_pandapower(net, machines=dyr, dynamics="full")
    signal = gridsec.worst_signal(grid, [1], [2], sensor=NAME, band=(1.5, 2.0))
    assert float(gridsec.replay(grid, signal)["damage_ratio"]) == pytest.approx(1, abs=0.05)


def test_the_report(grid, tmp_path):
    pages = []
    for sensor in ("pmu", NAME):
        gridsec.write_report(grid, tmp_path / "report.html", 1, candidates=[3], sensor=sensor, **KEYWORDS)
        pages.append(re.sub(r'src(set)?="data:[^"]*"', "", (tmp_path / "report.html").read_text("utf-8")))
    assert pages[0] == pages[1]
    assert "PMU" in pages[1] and "left out" not in pages[1].partition('id="budget"')[2].partition("</summary>")[0]


def test_the_command():
    found = answer("evaluate", "case9", "--at", "3,5", "--sensor", NAME, "--alarm-mw", 2, "--attackable", 4)
    assert found["unit"] == "MW RMS"


def test_it_refuses_what_the_pmu_sensor_refuses(grid):
    with pytest.raises(gridsec.GridsecError, match=f"threshold belongs to .* not to sensor='{NAME}'"):
        gridsec.place_monitors(grid, sensor=NAME, threshold=1)
    with pytest.raises(gridsec.GridsecError, match=f"misdp' cannot be used with sensor='{NAME}'"):
        gridsec.place_monitors(grid, sensor=NAME, method="misdp")

"""The control room's question at the command line, in plots and in the report."""

import pytest
import xarray as xr
from command_line import answer, kite, run, saved_kite
from matplotlib.figure import Figure

import gridsec

FLAGS = ["--sensor", "pmu", "--band", "0.2,1", "--alarm-mw", 1, "--alarm-mhz", 900]
KEYWORDS = {"sensor": "pmu", "band": (0.2, 1), "alarm_mw": 1, "alarm_mhz": 900}


@pytest.fixture
def case(tmp_path):
    return saved_kite(tmp_path / "kite.nc")


def test_flags_and_columns_reach_the_library(case, tmp_path):
    (table := tmp_path / "buses.csv").write_text("bus,alarm_mw\n30,inf\n")
    alarms = dict.fromkeys(kite(), 1) | {30: float("inf")}
    spots = answer("blind-spots", case, "--at", 30, "--bus-table", table, *FLAGS)
    expected = gridsec.blind_spots(kite(), [30], **KEYWORDS | {"alarm_mw": alarms})
    assert spots["impact"] == pytest.approx(expected.impact.values.tolist())
    assert spots["attrs"]["band"] == [0.2, 1] and [30, "inf"] in spots["attrs"]["alarm_mw"]
    assert "map" not in spots["attrs"]


@pytest.mark.parametrize(
    "command",
    ["blind-spots --at 30", "worst-signal --at 30", "compare", "budget-curve", "sensitivity", "study buses"],
)
def test_a_saved_study_is_drawn(command, case, tmp_path):
    result = run(*command.split(), case, *FLAGS, "-o", tmp_path / "out.nc")
    assert result.code == 0 and "energy" not in result.out
    assert gridsec.plot(xr.load_dataset(tmp_path / "out.nc"), Figure().add_subplot()).has_data()


def test_the_bars_are_the_flows(case, tmp_path):
    assert run("frequency-response", case, "--bus", 10, "--hz", 0.3, "-o", tmp_path / "out.nc").code == 0
    ax = gridsec.plot(xr.load_dataset(tmp_path / "out.nc"), Figure().add_subplot())
    flows = gridsec.frequency_response(kite(), 10, 0.3).flow.values[0, :, 0]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(sorted(flows, reverse=True))


def test_a_report_with_a_target_is_whole(case, tmp_path):
    (table := tmp_path / "buses.csv").write_text("bus,cost\n10,1\n20,2\n30,3\n40,1\n50,2\n")
    for prices in ([], ["--bus-table", table]):
        assert run("report", case, *FLAGS, *prices, "--max-impact", 2, "-o", tmp_path / "r.html").code == 0
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert "An impact of at most 2" in page and "section is left out" not in page and "<b>" not in page


def test_a_mistake_names_the_flag(case):
    assert "alarm_mw is --alarm-mw" in run("place", case, "--sensor", "pmu").err
    assert "--band: 'slow'" in run("place", case, "--band", "slow").err
    assert "--misdp-up-to" in run("study", "random", *FLAGS, "--misdp-up-to", 10).err


def test_a_target_and_a_limited_source(case):
    found = answer("place", case, *FLAGS, "--max-impact", 2, "--source-mw", 5)
    expected = gridsec.place_monitors(kite(), max_impact=2, source_mw=5, **KEYWORDS)
    assert (found["buses"], found["impact"]) == (list(expected.buses), expected.impact)
    assert found["worst_source_mw"] == expected.worst_source_mw <= 5
    assert "max_impact is --max-impact" in run("place", case, *FLAGS, "--max-impact", 1e-3).err

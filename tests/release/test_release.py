"""What a release offered still works, and what it stored still opens. The folders hold what each release wrote."""

import json
from functools import cache
from pathlib import Path

import pytest
import surface
import xarray as xr
from matplotlib.figure import Figure

import gridsec

HERE = Path(__file__).parent
RELEASES = "0.1.0", "0.2.0", "0.3.0"
RECORDS = {release: json.loads((HERE / release / "surface.json").read_text()) for release in RELEASES}
GRIDS = ["case9", "case9_power_flow", "switched", "lattice", "own_model"]
FOR_EITHER_SENSOR = ["comparison", "budget_curve", "sensitivity", "worst_signal", "bus_study", "blind_spots"]
STUDIES = [
    *FOR_EITHER_SENSOR,
    *(f"pmu_{name}" for name in FOR_EITHER_SENSOR),
    *("random_graph_study", "frequency_response", "full_replay", "full_pmu_replay"),
    *("outage_study", "oscillation_limits", "sweep", "location"),
]


def files_of(names):
    """Each release with those of these files that it could write."""
    return [(release, name) for release in RELEASES for name in names if (HERE / release / f"{name}.nc").exists()]


@cache
def today(part):
    """One part of the surface, as it would be recorded now."""
    return json.loads(json.dumps(getattr(surface, part)()))


def stored(release, name):
    return xr.load_dataset(HERE / release / f"{name}.nc")


def lost(old, new, path=""):
    """What the old surface has and the new one lacks or has changed. Additions are free."""
    if not isinstance(old, dict):
        return [] if old == new else [f"{path}: {old!r} became {new!r}"]
    if not isinstance(new, dict):
        return [f"{path} is gone"]
    return [change for key, value in old.items() for change in lost(value, new.get(key), f"{path}/{key}")]


def test_the_comparison_notices_a_loss_and_allows_an_addition():
    assert lost({"a": {"b": 1}, "c": {}}, {"a": {"b": 2, "new": 0}}) == ["/a/b: 1 became 2", "/c is gone"]


@pytest.mark.parametrize(
    ("release", "part"), [(release, part) for part in surface.PARTS for release in RECORDS if part in RECORDS[release]]
)
def test_nothing_is_lost(release, part):
    assert lost(RECORDS[release][part], today(part)) == []


@pytest.mark.parametrize("release", RECORDS)
def test_no_new_parameter_or_flag_is_required(release):
    functions, flags = today("functions"), today("flags")
    for name, old in RECORDS[release]["functions"].items():
        added = [item for key, item in functions[name].items() if key not in old and "VAR_" not in item["kind"]]
        assert all(item["default"] != "required" for item in added), name
    for name, old in RECORDS[release]["flags"].items():
        assert not [flag for flag, item in flags[name].items() if flag not in old and item["required"]], name


def assert_same_answers(old_answers, answers):
    for name, old in old_answers.items():
        assert answers[name] == old | {"impact": pytest.approx(old["impact"], rel=2e-4)}, name


@pytest.mark.parametrize("release", RECORDS)
def test_the_answers_stand(release):
    assert_same_answers(RECORDS[release]["answers"], today("answers"))


def opened_whole(release, name):
    before, grid = stored(release, name), gridsec.load(HERE / release / f"{name}.nc")
    assert all(grid[key].equals(before[key]) for key in before.variables)
    assert all(grid.attrs[key] == value for key, value in before.attrs.items() if key != "format_version")
    return grid


@pytest.mark.parametrize(("release", "name"), files_of(GRIDS))
def test_a_stored_grid_opens_whole_and_gives_its_answer(release, name):
    placement, old = gridsec.place_monitors(opened_whole(release, name)), RECORDS[release]["answers"][name]
    assert json.loads(json.dumps(placement.buses)) == old["buses"]
    assert placement.impact == pytest.approx(old["impact"], rel=2e-4)


@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_stored_grid_with_full_dynamics_opens_whole_and_gives_its_answers(release):
    answers = surface.full_answers(opened_whole(release, "full"))
    assert_same_answers(RECORDS[release]["full_answers"], json.loads(json.dumps(answers)))


def test_a_stored_recording_gives_its_source():
    found = gridsec.locate(gridsec.load(HERE / "0.3.0" / "case9.nc"), HERE / "0.3.0" / "recording.nc")
    assert found["source_bus"].values.tolist() == [4]


def test_a_stored_grid_with_full_dynamics_asks_to_be_loaded_again(tmp_path):
    with pytest.warns(gridsec.GridsecWarning, match="0.2.0.*again"):
        gridsec.load(HERE / "0.2.0" / "full.nc").to_netcdf(tmp_path / "saved_again.nc")
    with pytest.warns(gridsec.GridsecWarning, match="0.2.0.*again"):
        grid = gridsec.load(tmp_path / "saved_again.nc")
    assert any("0.2.0" in notice for notice in gridsec.place_monitors(grid, 2, sensor="pmu").notices)
    with pytest.raises(gridsec.GridsecError, match=r"0\.2\.0.*again"):
        gridsec.oscillation_limits(grid, [1], 10, load_mw=5)


@pytest.mark.parametrize("name", ["full", "full_pmu"])
@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_stored_signal_replays_to_the_same_figures(release, name):
    pytest.importorskip("andes")
    before = stored(release, f"{name}_replay")
    replayed = gridsec.replay(gridsec.load(HERE / release / "full.nc"), stored(release, f"{name}_signal"))
    assert set(before.variables) <= set(replayed.variables)
    assert set(before.attrs) <= set(replayed.attrs)
    for figure in ("damage", "damage_ratio", "alarm_share", "linear_alarm_share"):
        assert replayed[figure].values == pytest.approx(before[figure].values, rel=2e-4), figure


@pytest.mark.parametrize(("release", "name"), files_of(STUDIES))
def test_a_stored_study_can_be_drawn(release, name):
    ax = gridsec.plot(stored(release, name), Figure().add_subplot())
    assert ax.has_data()


def test_the_functions_that_the_docs_offer_by_their_modules_work():
    random_graph, plot_study = map(surface.at_path, surface.MODULE_PATHS)
    edges = random_graph(7, 2, p=0.4, seed=3).edges
    assert [list(edge) for edge in edges] == RECORDS["0.2.0"]["random_graph"]["edges"]
    study = stored("0.2.0", "random_graph_study")
    assert plot_study(study, Figure().add_subplot(), quantity="time_saved", against="optimal").has_data()

"""What a release offered still works, and what it stored still opens. The folders hold what each release wrote."""

import json
from pathlib import Path

import pytest
import surface
import xarray as xr
from matplotlib.figure import Figure

import gridsec

RELEASE = Path(__file__).parent / "0.1.0"
RECORD = json.loads((RELEASE / "surface.json").read_text())


def lost(old, new, path=""):
    """What the old surface has and the new one lacks or has changed. Additions are free."""
    if not isinstance(old, dict):
        return [] if old == new else [f"{path}: {old!r} became {new!r}"]
    if not isinstance(new, dict):
        return [f"{path} is gone"]
    return [change for key, value in old.items() for change in lost(value, new.get(key), f"{path}/{key}")]


def test_the_comparison_notices_a_loss_and_allows_an_addition():
    assert lost({"a": {"b": 1}, "c": {}}, {"a": {"b": 2, "new": 0}}) == ["/a/b: 1 became 2", "/c is gone"]


@pytest.mark.parametrize("part", surface.PARTS)
def test_nothing_is_lost(part):
    assert lost(RECORD[part], surface.PARTS[part]()) == []


def test_no_new_parameter_or_flag_is_required():
    functions, flags = surface.functions(), surface.flags()
    for name, old in RECORD["functions"].items():
        added = [item for key, item in functions[name].items() if key not in old and "VAR_" not in item["kind"]]
        assert all(item["default"] != "required" for item in added), name
    for name, old in RECORD["flags"].items():
        assert not [flag for flag, item in flags[name].items() if flag not in old and item["required"]], name


def test_the_answers_stand():
    for name, answer in json.loads(json.dumps(surface.answers())).items():
        old = RECORD["answers"][name]
        assert answer == old | {"impact": pytest.approx(old["impact"], rel=2e-4)}, name


@pytest.mark.parametrize("name", ["case9", "case9_power_flow", "switched", "lattice"])
def test_a_stored_grid_opens_whole_and_gives_its_answer(name):
    stored, grid = xr.load_dataset(RELEASE / f"{name}.nc"), gridsec.load(RELEASE / f"{name}.nc")
    assert all(grid[key].equals(stored[key]) for key in stored.variables)
    assert all(grid.attrs[key] == value for key, value in stored.attrs.items() if key != "format_version")
    placement, old = gridsec.place_monitors(grid), RECORD["answers"][name]
    assert json.loads(json.dumps(placement.buses)) == old["buses"]
    assert placement.impact == pytest.approx(old["impact"], rel=2e-4)


@pytest.mark.parametrize(
    "name", ["comparison", "budget_curve", "sensitivity", "worst_signal", "bus_study", "random_graph_study"]
)
def test_a_stored_study_can_be_drawn(name):
    ax = gridsec.plot(xr.load_dataset(RELEASE / f"{name}.nc"), Figure().add_subplot())
    assert ax.has_data()

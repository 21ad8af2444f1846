"""New grids have format version 3, and those of earlier versions stay usable beside them."""

from pathlib import Path

import pytest
import xarray as xr

import gridsec

RELEASED = Path(__file__).parents[1] / "release" / "0.2.0"


def test_a_new_grid_has_version_3_and_opens_again(tmp_path):
    grid = gridsec.load("paper14")
    grid.to_netcdf(tmp_path / "grid.nc")
    assert grid.format_version == 3
    xr.testing.assert_identical(gridsec.load(tmp_path / "grid.nc"), grid)


@pytest.mark.parametrize(("name", "version"), [("case9", 1), ("own_model", 2)])
def test_an_earlier_version_opens_as_it_was_stored(name, version):
    stored = xr.load_dataset(RELEASED / f"{name}.nc")
    assert stored.format_version == version
    xr.testing.assert_identical(gridsec.load(RELEASED / f"{name}.nc"), stored)


@pytest.mark.parametrize(
    ("version", "rated", "words"), [(4, 1.0, "upgrade gridsec"), (2, 1.0, "need format version 3"), (3, 0.0, "above 0")]
)
def test_a_grid_that_does_not_fit_its_version_is_refused(version, rated, words):
    grid = gridsec.load(RELEASED / "case9.nc").assign_attrs(format_version=version)
    with pytest.raises(gridsec.GridsecError, match=words):
        gridsec.modes(grid.assign(flat_voltage=xr.full_like(grid["inertia"], rated)))

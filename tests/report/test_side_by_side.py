"""Studies that are made in processes of their own."""

import pandapower.networks
import xarray as xr

import gridsec
from gridsec.report import side_by_side
from gridsec.report.inquiry import Inquiry


def test_they_are_those_of_one_process(monkeypatch):
    monkeypatch.setattr(side_by_side, "_pays", lambda _: True)
    grid = gridsec.from_pandapower(pandapower.networks.case9())
    keywords = {"n_monitors": 2, "candidates": dict.fromkeys(range(7)).keys()}
    apart, here = (Inquiry(gridsec.place_monitors(grid, **keywords), keywords, 600.0) for _ in range(2))
    side_by_side.make_shorter_studies(apart)
    assert set(side_by_side.STUDIES) <= set(vars(apart))
    assert apart.alternatives == here.alternatives
    assert apart.placement._swaps == here.placement._swaps != {}
    xr.testing.assert_identical(apart.budget.result, here.budget.result)
    xr.testing.assert_identical(*(each.comparison.result.drop_vars("seconds") for each in (apart, here)))

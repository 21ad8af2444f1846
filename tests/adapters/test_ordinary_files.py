"""Traits of real files that must not change the answer, or stop it. Each input is the ring of four buses with one."""

import json
import zipfile

import numpy as np
import openpyxl
import pytest
import xarray as xr
from power_flow_files import INPUTS, edited, write

import gridsec


@pytest.mark.parametrize(
    ("name", "bus", "impact"),
    [
        *((name, 3, 5.470) for name in ("ring.m", "ring.raw", "pmax_placeholder.m", "dispatchable_load.m")),
        *((name, 3, 5.470) for name in ("quote_in_name.raw", "bus_type_0.m", "self_loop.raw")),
        *((name, 5, 8.997) for name in ("zero_reactance.raw", "tiny_reactance.m")),
    ],
)
def test_the_answer(name, bus, impact):
    grid = gridsec.load(INPUTS / name)
    placement = gridsec.place_monitors(grid)
    assert (placement.buses, placement.impact) == ((bus,), pytest.approx(impact, abs=5e-4))
    assert grid.attrs["power_flow"] == "converged"


def test_an_edited_cell_takes_a_branch_out():
    assert gridsec.load(INPUTS / "one_cell_edit.m")["branch_index"].values.tolist() == [1, 2, 4]


def test_a_jumper_between_two_plants_carries_no_circulating_current(tmp_path):
    text = edited((INPUTS / "ring.m").read_text(), "1 2 0.01 0.10", "1 2 0 0")
    grid = gridsec.load(write(tmp_path, "case.m", text), operating_point="power_flow")
    assert grid["voltage"].values[:2] == pytest.approx([1.01, 1.01])
    assert np.ptp(grid["voltage_angle"].values[:2]) < 1e-4


@pytest.mark.parametrize(
    ("name", "content", "program"),
    [
        ("case.pwb", "x", "PowerWorld"),
        ("case.EPC", "x", "PSLF"),
        ("case.pfd", "x", "PowerFactory"),
        ("case.py", "x", "PYPOWER"),
        ("case.json", json.dumps({"Bus": [], "Line": [], "Slack": []}), "ANDES"),
        ("case.json", json.dumps({"baseMVA": 100, "bus": [[1, 3]], "gen": [], "branch": []}), "PYPOWER"),
        ("case.json", json.dumps({"baseMVA": 100, "per_unit": True, "bus": {"1": {}}, "branch": {}}), "PowerModels"),
    ],
)
def test_another_programs_format_is_named(tmp_path, name, content, program):
    with pytest.raises(gridsec.GridsecError, match=f"format of {program}, which gridsec does not read; "):
        gridsec.load(write(tmp_path, name, content))


def test_each_form_of_a_pypsa_network_is_named(tmp_path):
    book = openpyxl.Workbook()
    with zipfile.ZipFile(tmp_path / "net.zip", "w") as archive:
        (tmp_path / "net").mkdir()
        for table in ("buses", "generators"):
            archive.write(write(tmp_path / "net", f"{table}.csv", "name\n"), f"{table}.csv")
            book.create_sheet(table)
    book.save(tmp_path / "net.xlsx")
    xr.Dataset(coords={"buses_i": ["a"]}).to_netcdf(tmp_path / "net.nc")
    for name in ("net", "net.zip", "net.xlsx", "net.nc"):
        with pytest.raises(gridsec.GridsecError, match="format of PyPSA"):
            gridsec.load(tmp_path / name)


@pytest.mark.parametrize(
    ("typed", "meant"), [("ieee39", "case39"), ("IEEE 118", "case118"), ("rts24", "case24_ieee_rts")]
)
def test_a_test_system_is_found_by_its_size(typed, meant):
    with pytest.raises(gridsec.GridsecError, match=f"Did you mean '{meant}'"):
        gridsec.load(typed)

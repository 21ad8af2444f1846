"""Grids by case name, and from pandapower's files and netCDF."""

import contextlib
import inspect
import json
import random
import subprocess
import sys
import warnings
import zipfile

import h5py
import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import xarray as xr
from pandapower.control import ConstControl
from pandapower.io_utils import to_dict_of_dfs
from sample_nets import sample

from gridsec import limits
from gridsec.adapters.load import case_names, read_grid
from gridsec.adapters.net.convert import net_to_grid
from gridsec.errors import GridsecError, GridsecWarning
from gridsec.grid.schema import assumptions_of
from gridsec.runtime.settings import quiet


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The grid of the mixed net, and a folder with that net in each format."""
    folder, net = tmp_path_factory.mktemp("saved"), sample("mixed")
    net.bus.loc[7, ["name", "geo"]] = "007", '{"type": "Point", "coordinates": [8.5, 47.0]}'
    net.gen["h_s"], net.sn_mva = 3.5, np.float64(100.0)
    with quiet():
        ConstControl(net, "load", "p_mw", [0])
        pp.to_json(net, str(folder / "net.json"))
        with pd.ExcelWriter(folder / "net.xlsx", engine="openpyxl") as writer:
            for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
                table.to_excel(writer, sheet_name=name)
    grid = net_to_grid(net)
    grid.to_netcdf(folder / "net.nc")
    return grid, folder


def test_every_net_of_pandapower_is_a_case():
    nets = {
        name
        for name, function in inspect.getmembers(pn, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and all(
            p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in inspect.signature(function).parameters.values()
        )
    }
    assert set(case_names()) == nets | {"paper14"}


def test_a_case_with_random_cables_is_the_same_each_time():
    state = random.getstate()
    first = read_grid("create_kerber_landnetz_kabel_1", solve=False)
    assert random.getstate() == state
    random.random()
    xr.testing.assert_identical(first, read_grid("create_kerber_landnetz_kabel_1", solve=False))


def test_the_papers_table():
    grid = read_grid("paper14")
    assert grid["bus"].values.tolist() == list(range(1, 15))
    assert (grid["inertia"].sel(bus=2), grid["damping"].sel(bus=2), grid.sizes["branch"]) == (1.045, 4.98, 20)
    assert assumptions_of(grid)[0].code == "paper_table"
    with pytest.raises(GridsecError, match=r"no AC data.*flat model"):
        read_grid("paper14", operating_point="power_flow")
    with pytest.raises(GridsecError, match="machines are fixed"):
        read_grid("paper14", machines="machines.csv")


def test_finished_grids_load_without_pandapower(saved):
    code = "import sys; from gridsec.adapters.load import read_grid as r; r('paper14'); r(sys.argv[1]); "
    code += "sys.exit('pandapower' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, saved[1] / "net.nc"], check=True)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx", "net.nc"])
def test_a_file_gives_the_grid_of_its_net(saved, name):
    expected, folder = saved
    grid = read_grid(folder / name, operating_point="power_flow")
    xr.testing.assert_allclose(grid, expected, atol=1e-7)
    assert assumptions_of(grid) == assumptions_of(expected)
    assert grid.attrs["operating_point"] == "power_flow"


def version_1_tables():
    """In kW, with generation negative, and under the names of that time."""
    branch = {"name": None, "std_type": None, "parallel": 1, "in_service": True}
    line = {"from_bus": 1, "to_bus": 10, "length_km": 2.0, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4}
    trafo = {"hv_bus": 0, "lv_bus": 1, "sn_kva": 25000, "vn_hv_kv": 110, "vn_lv_kv": 20, "vsc_percent": 10}
    trafo |= {"vscr_percent": 0, "pfe_kw": 0, "i0_percent": 0, "shift_degree": 0, "tp_side": "hv", "tp_mid": 0}
    trafo |= {"tp_min": -9, "tp_max": 9, "tp_st_percent": 2.5, "tp_st_degree": 0, "tp_pos": 2}
    power = {"name": None, "bus": 10, "sn_kva": None, "scaling": 1.0, "in_service": True, "type": None}
    return {
        "bus": pd.DataFrame({"name": list("ABC"), "vn_kv": [110, 20, 20], "in_service": True}, index=[0, 1, 10]),
        "bus_geodata": pd.DataFrame({"x": [3.0], "y": [4.0]}, index=[10]),
        "line": pd.DataFrame([branch | line | {"c_nf_per_km": 0, "imax_ka": 0.3}]),
        "trafo": pd.DataFrame([branch | trafo]),
        "load": pd.DataFrame([power | {"p_kw": 3000, "q_kvar": 100}]),
        "sgen": pd.DataFrame([power | {"p_kw": -500, "q_kvar": 0}]),
        "ext_grid": pd.DataFrame([{"name": None, "bus": 0, "vm_pu": 1.0, "va_degree": 0.0, "in_service": True}]),
        "parameters": pd.DataFrame({"parameter": {"name": "old", "f_hz": 60, "version": 1.3}}),
    }


@pytest.mark.parametrize("name", ["old.json", "old.xlsx"])
def test_files_of_version_1(tmp_path, name):
    path, tables = tmp_path / name, version_1_tables()
    if path.suffix == ".json":
        path.write_text(json.dumps({key: json.loads(table.to_json()) for key, table in tables.items()}))
    else:
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            for key, table in tables.items():
                table.to_excel(writer, sheet_name=key)
    grid = read_grid(path, operating_point="power_flow")
    assert np.degrees(grid["susceptance"].values) == pytest.approx([20**2 / 0.8, 25 / 0.1 / 1.05])
    assert grid["injection"].values.tolist() == [0, 0, -2.5]
    assert (grid.attrs["frequency_hz"], grid["x"].sel(bus=10)) == (60, 3)


def edited_json(saved, path, edit):
    content = json.loads((saved[1] / "net.json").read_text())
    edit(content["_object"])
    path.write_text(json.dumps(content))
    return path


FOREIGN = json.dumps({"_module": "colorsys_of_a_stranger", "_class": "Thing", "_object": "{}"})


@pytest.mark.parametrize(
    "extra",
    [
        json.loads(FOREIGN),
        FOREIGN.replace("_module", "\\u005fmodule"),
        {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps({"data": [[FOREIGN]]})},
        {"_module": "builtins", "_class": "print", "_object": "1"},
        {"_module": "pandapower_extras", "_class": "Thing", "_object": "{}"},
    ],
)
def test_foreign_code_in_json_is_refused(saved, tmp_path, extra):
    with pytest.raises(GridsecError, match="which a pandapower net does not need"):
        read_grid(edited_json(saved, tmp_path / "net.json", lambda net: net.update(extra=extra)))


def edited_workbook(saved, path, sheet, column, value):
    book = openpyxl.load_workbook(saved[1] / "net.xlsx")
    book[sheet].cell(2, [cell.value for cell in book[sheet][1]].index(column) + 1).value = value
    book.save(path)
    return path


def test_edited_workbooks(saved, tmp_path):
    path = tmp_path / "net.xlsx"
    with pytest.raises(GridsecError, match="module 'colorsys_of_a_stranger'"):
        read_grid(edited_workbook(saved, path, "controller", "object", FOREIGN))
    with pytest.raises(GridsecError, match=r"line 0 .* has in_service = off; give True or False"):
        read_grid(edited_workbook(saved, path, "line", "in_service", "off"))
    grid = read_grid(edited_workbook(saved, path, "line", "in_service", "FALSE"), solve=False)
    assert "30-7" not in grid["branch_name"].values


def test_curves_that_a_file_stores_as_objects_are_named(tmp_path):
    net = sample("mixed")
    net.trafo["tap_dependent_impedance"] = True
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.warns(GridsecWarning, match="characteristic curves of trafo 4"):
        read_grid(tmp_path / "net.json", solve=False)


def test_newer_versions_are_refused(saved, tmp_path):
    path = edited_json(saved, tmp_path / "net.json", lambda net: net.update(version="9.0.0", format_version="9.0.0"))
    with pytest.raises(GridsecError, match=r"version 9\.0\.0 is newer"):
        read_grid(path)
    saved[0].assign_attrs(format_version=99).to_netcdf(tmp_path / "net.nc")
    with pytest.raises(GridsecError, match="format version 99"):
        read_grid(tmp_path / "net.nc")


@pytest.mark.parametrize("name", ["net.json", "net.xlsx", "net.nc"])
def test_missing_cut_off_and_foreign_files(saved, tmp_path, name):
    path, whole = tmp_path / name, (saved[1] / name).read_bytes()
    with pytest.raises(GridsecError, match="does not exist"):
        read_grid(path)
    for content, message in ((whole[: len(whole) // 2], "cut off"), (b"Dear colleague", "is not"), (b"", "is empty")):
        path.write_bytes(content)
        with pytest.raises(GridsecError, match=message):
            read_grid(path)


def test_other_content_in_the_right_format(tmp_path):
    (tmp_path / "other.json").write_text('{"name": "a package"}')
    openpyxl.Workbook().save(tmp_path / "other.xlsx")
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "other.nc")
    for path in tmp_path.iterdir():
        with pytest.raises(GridsecError, match=r"is not a (pandapower net|gridsec grid)"):
            read_grid(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cas14", "Did you mean 'case14'"),
        ("net.p", "pickle"),
        ("net.dyr", "give the .raw"),
        (".", "folder"),
        (14, "int"),
    ],
)
def test_names_that_lead_nowhere(name, message):
    with pytest.raises(GridsecError, match=message):
        read_grid(name)


def test_size_limits(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "big.json").write_bytes(b" " * 2**21)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2**21)
    with h5py.File(tmp_path / "big.nc", "w") as file:
        file.create_dataset("bus", shape=(2**18,), dtype=float, chunks=True)
    for path in tmp_path.iterdir():
        with pytest.raises(GridsecError, match="is 2 MiB, and the limit is 1 MiB"):
            read_grid(path)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx", "net.nc"])
def test_damaged_bytes_raise_only_gridsec_errors(saved, tmp_path, name):
    rng, path = random.Random(name), tmp_path / name
    for _ in range(6):
        content = bytearray((saved[1] / name).read_bytes())
        for _ in range(10):
            content[rng.randrange(len(content))] = rng.choice(b'0123456789"{}[],-e')
        path.write_bytes(content)
        with contextlib.suppress(GridsecError), warnings.catch_warnings(action="ignore", category=GridsecWarning):
            read_grid(path)


def damage_cell(net, rng):
    table = rng.choice([key for key, value in net.items() if isinstance(value, pd.DataFrame) and len(value)])
    column = rng.choice(list(net[table].columns))
    cells = net[table][column].tolist()
    cells[rng.randrange(len(cells))] = rng.choice([None, np.nan, np.inf, 0, -1, 0.5, 1e300, 1e-300, "text", True, [1]])
    net[table][column] = pd.Series(cells, index=net[table].index)


def test_damaged_cells_raise_only_gridsec_errors():
    rng = random.Random(0)
    for _ in range(15):
        net = sample("mixed")
        for _ in range(2):
            damage_cell(net, rng)
        with contextlib.suppress(GridsecError), warnings.catch_warnings(action="ignore", category=GridsecWarning):
            grid = net_to_grid(net)
            assert np.isfinite(grid[["injection", "phase_shift", "susceptance", "inertia"]]).all().to_array().all()


@pytest.mark.parametrize(
    ("name", "value"),
    [("machines", "table.csv"), ("boundary", "set.zip"), ("operating_point", "power_flow"), ("loads", "power")],
)
def test_a_refused_keyword_is_named_for_the_command(name, value):
    with pytest.raises(GridsecError) as caught:
        read_grid("paper14", **{name: value})
    assert name in caught.value.keywords

"""What a unit is, from all that a file says of it, and the mistakes that machine data are prone to."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import xarray as xr
from power_flow_files import INPUTS, edited, quietly, write
from sample_nets import admittance_matrix, sample, voltages

import gridsec
from gridsec.adapters.export import machine_table
from gridsec.adapters.files.bus_table import read_bus_table
from gridsec.adapters.load import read_grid
from gridsec.adapters.net.convert import net_to_grid
from gridsec.grid.schema import assumptions_of

WIND, RING = ((INPUTS / name).read_text() for name in ("wind.raw", "ring.m"))
UNMARKED = edited(WIND, "300,0,9999", "300,0,0.3", ",1,1.0\n", ",0,1.0\n")
"""Nothing in it tells the unit at bus 5 from a synchronous machine."""
MACHINES = "".join((INPUTS / "wind_dera.dyr").read_text().splitlines(keepends=True)[:2])


@pytest.fixture
def read(tmp_path):
    def run(raw, record=None, name="case.raw"):
        dyr = None if record is None else write(tmp_path, "case.dyr", MACHINES + record)
        return quietly(read_grid, write(tmp_path, name, raw), machines=dyr)

    return run


def test_the_answer_with_an_inverter():
    placement = gridsec.place_monitors(gridsec.load(INPUTS / "wind.raw", machines=INPUTS / "wind_dera.dyr"))
    assert (placement.buses, placement.impact) == ((5,), pytest.approx(8.867, abs=5e-4))


@pytest.mark.parametrize(
    ("raw", "record", "swings", "warning"),
    [
        (UNMARKED, None, True, None),
        (edited(UNMARKED, ",0,1.0\n", ",2,0.95\n"), None, False, None),
        (edited(UNMARKED, "300,0,0.3", "300,0,99999"), None, False, None),
        (UNMARKED, "5 'CSVGN1' W 1 2 /", False, None),
        (UNMARKED, "5 'REGCA1' W 1 /\n5 'REECA1' W 1 /", False, None),
        (UNMARKED, "5 'USRMDL' W 'MAKER3' 101 1 0 1 0 0 9 /", False, "user-written"),
        (UNMARKED, "5 'USRMDL' W 'INV7' 1 1 0 1 0 0 9 /", False, "user-written"),
        (UNMARKED, "5 'USRMDL' W 'GENXYZ' 1 1 0 1 0 0 9 /", True, "assumes a synchronous machine"),
        (UNMARKED, "5 'NEW1' W 9 /", True, "W at bus 5 (NEW1)"),
        (WIND, "5 'GENCLS' W 3 0 /", True, None),
        (UNMARKED, "5 'GENCLS' W 3 0 /\n5 'USRMDL' W 'PLANT' 107 0 0 1 0 0 9 /", True, "PLANT (1)"),
    ],
    ids=lambda value: "raw" if "NORTH" in str(value) else str(value)[:22],
)
def test_what_a_psse_unit_is(read, raw, record, swings, warning):
    grid, warned = read(raw, record)
    assert (grid["inertia"].sel(bus=5) > 0, grid["damping"].sel(bus=5) > 0) == (swings, swings)
    assert warning in warned[0] if warning else not warned
    assert swings or any("No machine" in note and "W at bus 5" in note for note in assumptions_of(grid))


@pytest.mark.parametrize(("factor", "mvar"), [("1.0", 0), ("0.8", 30), ("-0.8", -30)])
def test_a_fixed_power_factor(read, factor, mvar):
    at_bus = read(edited((INPUTS / "fixed_pf.raw").read_text(), ",3,1.0\n", f",3,{factor}\n"))[0].sel(bus=5)
    fed = -(at_bus["voltage"] ** 2) * (at_bus["shunt_conductance"] - 1j * at_bus["shunt_susceptance"])
    assert complex(fed) == pytest.approx(40 + 1j * mvar, abs=1e-5)


def test_an_inverter_beside_a_machine_keeps_its_own_power(read):
    grid, _ = read(edited(WIND, "5,'W',40,0,13,-13,1.0,", "2,'W',40,7,13,-13,1.01,"))
    v = voltages(grid)
    assert (v * np.conj(admittance_matrix(grid) @ v))[1].real == pytest.approx(70, abs=1e-5)
    assert float(grid["shunt_susceptance"].sel(bus=2)) == pytest.approx(7 / 1.01**2, abs=1e-5)


def test_an_inverter_may_be_the_slack(read):
    grid, _ = read(edited(WIND, "'NORTH',230.0,3", "'NORTH',230.0,2", "'WIND',230.0,2", "'WIND',230.0,3"))
    assert (grid["bus"][grid["slack"]].values.tolist(), float(grid["voltage_angle"].sel(bus=5))) == ([5], 0)


@pytest.mark.parametrize(
    ("fields", "swings"),
    [
        ("mpc.genfuel = {'coal'; 'wind'};", False),
        ("mpc.gentype = {'ST'; 'SV'};", False),
        ("mpc.gentype = {'ST'; 'CP'}; mpc.genfuel = {'coal'; 'solar'};", True),
        ("mpc.gen_name = {'A' 'STEAM' 'Coal'; 'B' 'RTPV' 'Solar'};", False),
    ],
)
def test_what_a_matpower_unit_is(read, fields, swings):
    assert (read(f"{RING}{fields}\n", name="case.m")[0]["inertia"].values > 0).tolist() == [True, swings, False, False]


@pytest.mark.parametrize(("mbase", "pmax", "rating"), [(120, 999, 120), (50, 9999, 70 / 0.85), (100, 850, 1000)])
def test_a_placeholder_is_no_rating(read, mbase, pmax, rating):
    grid, _ = read(edited(RING, "120 1 100", f"{mbase} 1 {pmax}"), name="case.m")
    assert grid["sn_mva"].values[1] == pytest.approx(rating)


def test_the_written_table_keeps_an_inverter_one_and_a_row_can_undo_that(tmp_path):
    raw, dyr = write(tmp_path, "case.raw", UNMARKED), write(tmp_path, "case.dyr", MACHINES + "5 'REGCA1' W 1 /")
    grid = read_grid(raw, machines=dyr)
    xr.testing.assert_equal(read_grid(raw, machines=machine_table(grid)), grid)
    grid = read_grid(INPUTS / "wind.raw", machines=pd.DataFrame({"bus": [5], "h_s": [3.0]}))
    assert (grid["h_s"].values[2], grid["damping_pu"].values[2]) == (3, 20)


@pytest.mark.parametrize(
    "text",
    [
        (INPUTS / "ring_genqec.dyr").read_text(),
        (INPUTS / "ring_duplicate.dyr").read_text(),
        MACHINES + "2 'GENROU' '1' 6 0.05 0.8 0.05 3 0 1.8 1.7 .28 0.5 0.22 0.15 0.1 0.4 /",
        edited(MACHINES, "2 'GENROU'", "2 'GENDCO'")[:-2] + "0.2 /",
    ],
    ids=["GENQEC", "twice", "twice, respelt", "GENDCO"],
)
def test_more_machine_records(tmp_path, text):
    grid = read_grid(INPUTS / "ring.raw", machines=write(tmp_path, "case.dyr", text), solve=False)
    assert (grid["h_s"].values.tolist(), grid["xd_transient_pu"].values.tolist()) == ([4, 3], [0.28, 0.28])


@pytest.mark.parametrize(("marks", "is_warned"), [({}, True), ({"type": "PV"}, False), ({"h_s": 0.0}, False)])
def test_large_sgens_of_no_stated_kind_are_warned_of(marks, is_warned):
    net = sample("ring")
    pp.create_sgen(net, 7, 30.0, **marks)
    _, warned = quietly(net_to_grid, net, solve=False)
    assert ["50 % of the load" in warning and "set h_s" in warning for warning in warned] == [True] * is_warned


def case39(machines):
    return quietly(net_to_grid, sample("case39"), machines=machines, solve=False)


@pytest.mark.parametrize(("name", "words"), [("system_base", "100 MVA base"), ("percent", "percent")])
def test_data_in_other_units_are_warned_of(name, words):
    (warning,) = case39(INPUTS / f"case39_{name}.csv")[1]
    assert words in warning


def test_data_on_the_system_base_are_right_with_that_rating():
    assert not case39(pd.read_csv(INPUTS / "case39_system_base.csv").assign(sn_mva=100))[1]


@pytest.mark.parametrize(("column", "label", "is_warned"), [("bus", 30, 1), ("bus_label", 30, 0), ("Bus name", 29, 0)])
def test_a_table_that_fits_both_numberings(column, label, is_warned):
    grid, warned = case39(pd.read_csv(INPUTS / "case39_one_based.csv").rename(columns={"bus": column}))
    assert grid["machine_bus"][grid["h_s"] == 4.2].values.tolist() == [label]
    assert ["bus_name or bus_label" in warning for warning in warned] == [True] * is_warned


def test_one_column_has_one_numbering():
    grid = case39(None)[0]
    values, (warning,) = quietly(read_bus_table, INPUTS / "case39_two_numberings.csv", grid, ["cost"])
    assert list(values["cost"]) == [7, 15, 25, 38]
    assert "read as the buses' names" in warning
    with pytest.raises(gridsec.GridsecError, match=r"'39' is a bus's name.*one numbering"):
        read_bus_table(pd.DataFrame({"bus": [0, 39], "cost": 1}), grid, ["cost"])


def test_a_column_of_ones_own_is_passed_over_but_a_near_miss_is_not():
    def convert(**more):
        return quietly(
            net_to_grid, sample("ring"), machines=pd.DataFrame({"bus": [7], "h_s": [3], **more}), solve=False
        )

    grid, warned = convert(Remarks=["new rotor"])
    assert (grid["h_s"].values[1], warned) == (3, [])
    assert any("'Remarks'" in note for note in assumptions_of(grid))
    assert "'Year'" in convert(Year=[1987])[1][0]
    for column, meant in (("Xd'", "xd_transient_pu"), ("MBASE", "sn_mva"), ("dampng_pu", "damping_pu")):
        with pytest.raises(gridsec.GridsecError, match=f"Did you mean '{meant}'"):
            convert(**{column: [1]})

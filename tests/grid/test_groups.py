"""Areas, zones, owners, countries, plants and loads: read from each format, stored, and used to name buses."""

import json
from functools import cache
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from european_files import UCTE, valley, zipped
from power_flow_files import MATPOWER, edited, raw_file, write
from sample_nets import sample

import gridsec
from gridsec import GridsecError
from gridsec.adapters.files.bus_table import read_bus_table
from gridsec.adapters.files.psse import read_raw
from gridsec.adapters.load import read_grid
from gridsec.adapters.net.convert import net_to_grid
from gridsec.cli.arguments import bus_list
from gridsec.errors import collected_warnings
from gridsec.grid.buses import Buses
from gridsec.grid.union import unite
from gridsec.problem.arguments import per_bus

BUSES = [(101, 230, 3, 1, 11, 2), (205, 230, 2, 1, 12, 7), (310, 230, 1, 3, 12, 2), (420, 69, 1, 3, 13, 7)]
BUSES += [(530, 13.8, 1, 3, 11, 7)]
"""Each bus's number, kV, type, area, zone and owner."""

NAMES = {"area": ["3,0,0,10,'NORTH  '"], "zone": ["11,'OREGON'", "12,'TWIN'", "13,'TWIN'"], "owner": ["2,'A, B & CO'"]}


def quietly(read, *arguments, **keywords):
    with collected_warnings():
        return read(*arguments, **keywords)


def named(grid, *texts):
    buses = Buses(grid)
    return sorted(buses.labels_at(buses.positions(texts, "buses")))


def psse_grid(folder, name, text):
    return quietly(net_to_grid, quietly(read_raw, write(folder, name, text))[0], solve=False)


def assert_has_the_groups(grid):
    assert named(grid, "area 3") == named(grid, "Area north") == [310, 420, 530]
    assert named(grid, "zone 11") == named(grid, "zone OREGON") == named(grid, "ZONE=011") == [101, 530]
    assert named(grid, "zone 13", "area 1", 205) == [101, 205, 420]


@pytest.mark.parametrize("version", [29, 30, 31, 33, 34, 36])
def test_a_raw_file_of_each_version(tmp_path, version):
    layout = "{0},'',{1},{2},{3},{4},{5},1.0,0.0" if version > 30 else "{0},'',{1},{2},0,0,{3},{4},1.0,0.0,{5}"
    grid = psse_grid(tmp_path, "case.raw", raw_file(version, bus=[layout.format(*bus) for bus in BUSES], **NAMES))
    assert_has_the_groups(grid)
    assert named(grid, "owner 2") == named(grid, "owner A, B & Co") == [101, 310]
    with pytest.raises(GridsecError, match=r"'twin' is the name of the zones 12 \(.*13 \("):
        named(grid, "zone twin")


def test_a_raw_file_of_version_23(tmp_path):
    buses = [f"{bus},{kind},5,1,0,0,{area},1.0,0.0,'B{bus}',{kv},{zone}" for bus, kv, kind, area, zone, _ in BUSES]
    lines = [f"101,{bus[0]},1,0,0.1" for bus in BUSES[1:]]
    sections = [buses, ["101,1,20,0,99,-99,1.0,0,100"], lines, [], NAMES["area"], [], [], [], [], [], NAMES["zone"]]
    text = "\n".join(["0 100.0", "", "", *(line for section in sections for line in [*section, "0"]), ""])
    grid = psse_grid(tmp_path, "case.raw", text)
    assert_has_the_groups(grid)
    with pytest.raises(GridsecError, match="holds no owners; the areas are 1, 3"):
        named(grid, "owner 1")


def test_a_rawx_file(tmp_path):
    tables = {
        "caseid": (["ic", "sbase", "rev", "basfrq"], [0, 100, 35, 50]),
        "bus": (["ibus", "baskv", "ide", "area", "zone", "owner"], BUSES),
        "generator": (["ibus", "pg", "mbase"], [[101, 0, 100]]),
        "acline": (["ibus", "jbus", "xpu"], [[101, bus[0], 0.1] for bus in BUSES[1:]]),
        "area": (["iarea", "isw", "arname"], [[3, 0, "NORTH"]]),
        "zone": (["izone", "zoname"], [[11, "OREGON"]]),
        "owner": (["iowner", "owname"], [[2, "CITY"]]),
    }
    network = {name: {"fields": fields, "data": data} for name, (fields, data) in tables.items()}
    grid = psse_grid(tmp_path, "case.rawx", json.dumps({"network": network}))
    assert_has_the_groups(grid)
    assert named(grid, "owner city") == [101, 310]


def test_a_matpower_file(tmp_path):
    text = edited(MATPOWER, "15  1  1     0  110  1", "15  4  1     0  110  8", "0  20   1", "0  20   8")
    grid = quietly(read_grid, write(tmp_path, "case.m", text))
    assert (named(grid, "area 4"), named(grid, "zone 8")) == ([30], [30, 50])


def test_a_ucte_file_has_countries_which_also_stand_for_areas_and_zones(tmp_path):
    grid = quietly(read_grid, write(tmp_path, "case.uct", edited(UCTE, "OYARD_21 Yard", "##ZCH\nOYARD_21 Yard")))
    assert named(grid, "country AT") == named(grid, "zone at") == named(grid, "area AT") == [1, 2, 3]
    with pytest.raises(GridsecError, match="no country 'FR'; the countries are AT, CH, XX"):
        named(grid, "country FR")


def test_a_cgmes_model_has_the_regions_of_its_substations(tmp_path):
    model = valley()
    model.add("EQ", "GeographicalRegion", "land", name="NO")
    for name, nodes in (("Upper", "AC"), ("Lower", "E")):
        model.add("EQ", "SubGeographicalRegion", name, name=name, Region="#land")
        model.add("EQ", "Substation", f"station{name}", Region=f"#{name}")
        for node in nodes:
            model.add("EQ", "VoltageLevel", f"level{node}", about=True, Substation=f"#station{name}")
    grid = quietly(read_grid, write(tmp_path, "case.zip", zipped(model.files())))
    assert named(grid, "region NO") == named(grid, "country NO") == named(grid, "A", "C", "E")
    assert named(grid, "region upper") == named(grid, "A", "C")


def zoned_net():
    """Bus 43 is fused with bus 5, bus 45 is out of service, and buses 12, 40 and 41 are on a star point."""
    net = sample("mixed")
    net.bus["zone"] = pd.Series({30: 1.0, 7: "1", 5: 1, 43: "Zone B", 12: "Zone B", 40: 2, 41: 2, 45: 9}, dtype=object)
    return net


@cache
def zoned():
    return quietly(net_to_grid, zoned_net(), solve=False)


def test_the_zones_of_a_net_are_stored(tmp_path):
    zoned().to_netcdf(tmp_path / "grid.nc")
    grid = quietly(gridsec.load, tmp_path / "grid.nc")
    assert named(grid, "zone 1") == [5, 7, 30]
    assert named(grid, "zone B") == named(grid, "zone Zone B") == [5, 12]
    assert named(grid, "zone 2") == [40, 41]
    assert named(grid, "plants") == [7, 30, 41]
    assert named(grid, "loads") == [5, 7, 12, 40, 42, 44]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("zone 3", "no zone '3'; the zones are Zone B, 1, 2, 9"),
        ("zone 9", "no bus of 'zone 9' is in the model"),
        ("zone 1,zone 2", "as a list"),
        ("area 1", "holds no areas; the zones are"),
        ("group:North", "no group of buses"),
    ],
)
def test_a_group_that_is_not_there_is_named(text, words):
    with pytest.raises(GridsecError, match=words):
        named(zoned(), text)


def test_a_grid_of_an_earlier_release_has_plants_but_no_zones():
    grid = gridsec.load(Path(__file__).parents[1] / "release" / "0.2.0" / "case9.nc")
    assert (named(grid, "plants"), named(grid, "loads")) == ([0, 1, 2], [4, 6, 8])
    with pytest.raises(GridsecError, match=r"no zone '1'.*again from its source"):
        named(grid, "zone 1")


def test_a_damaged_grid_is_refused():
    with pytest.raises(GridsecError, match="member_group"):
        gridsec.modes(zoned().assign(member_group=zoned()["member_group"] + 9))


def test_a_bus_with_such_a_name_keeps_it():
    grid = zoned().copy(deep=True)
    grid["bus_name"] = ("bus", [{40: "Plants", 42: "zone 1"}.get(label, "") for label in grid["bus"].values])
    assert named(grid, "plants", "zone 1") == bus_list("--at", ["plants,zone 1"], grid) == [40, 42]
    assert named(grid, "group:zone 1") == [5, 7, 30]


def test_a_group_has_the_buses_of_every_operating_condition():
    winter = zoned_net()
    winter.bus.loc[45, "in_service"] = True
    winter.switch.loc[0, "closed"] = False
    pp.create_line_from_parameters(winter, 43, 7, 5.0, 0.1, 0.4, 0.0, 1.0)
    pp.create_sgen(winter, 44, 1.0)
    union = unite({"summer": zoned(), "winter": quietly(net_to_grid, winter, solve=False)}).grid
    assert (named(union, "zone 9"), named(union, "zone B")) == ([45], [12, 43])
    assert named(union, "plants") == [7, 30, 41, 44]


def test_groups_stand_in_mappings_flags_and_tables(tmp_path):
    buses = Buses(zoned())
    expected = {5: 2, 7: 9, 30: 2, 40: 3, 41: 3}
    values = per_bus("cost", {7: 9, "zone 1": 2, "zone 2": 3}, buses, zero=True)
    assert pd.Series(values, buses.labels).dropna().to_dict() == expected
    table = write(tmp_path, "buses.csv", "bus,cost\n7,9\nzone 1,2\nZone 2,3\n")
    assert read_bus_table(table, zoned(), ["cost"]) == {"cost": expected}
    assert sorted(bus_list("--at", ["name:South,zone 2", "40,plants"], zoned())) == [7, 12, 30, 40, 41]

    with pytest.raises(GridsecError, match="share buses"):
        per_bus("cost", {"plants": 1, "zone 1": 2}, buses, zero=True)
    with pytest.raises(GridsecError, match=r"(?s)gives bus .*another cost.*no zone '4'"):
        read_bus_table(write(tmp_path, "bad.csv", "bus,cost\nplants,1\n110 kV,2\nzone 4,2\n"), zoned(), ["cost"])

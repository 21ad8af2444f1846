"""Slips of the hand in MATPOWER and PSS/E files, and the habits of the programs that write them."""

import re

import numpy as np
import pytest
from power_flow_files import (
    INPUTS,
    MATPOWER,
    admittance_matrix,
    edited,
    fuzz,
    line_of,
    quietly,
    raw_file,
    solved,
    turned,
    two_port,
    write,
)

import gridsec
from gridsec import GridsecError, GridsecWarning
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse import read_raw
from gridsec.adapters.files.psse.layouts import read_table
from gridsec.adapters.files.psse.sections import split_sections
from gridsec.adapters.load import read_grid, read_source

RING = (INPUTS / "ring.raw").read_text()


@pytest.fixture
def load(tmp_path):
    return lambda text, name="case.raw", **keywords: read_grid(write(tmp_path, name, text), solve=False, **keywords)


def assert_same_model(grid, other):
    for name in ("susceptance", "load", "injection", "inertia"):
        assert grid[name].values == pytest.approx(other[name].values)


def is_refused_by_its_section(text, line):
    """Whether one section of a .raw file has a problem on this line. This is far quicker than a whole read."""
    findings = Findings("")
    try:
        raw = split_sections(text, findings)
    except GridsecError:
        return False
    for section in ("bus", "load", "fixed shunt", "generator", "branch", "transformer", "switched shunt"):
        if any(part.number == line for record in raw.records[section] for part in record):
            read_table(raw, section, findings)
    return any(problem.startswith(f"line {line}:") for problem in findings.problems)


@pytest.mark.parametrize(
    ("name", "text"),
    [("case.raw", RING), ("case.raw", raw_file()), ("case.m", MATPOWER)],
    ids=["ring", "transformers", "matpower"],
)
@pytest.mark.filterwarnings("ignore::gridsec.GridsecWarning")
def test_no_decimal_comma_shifts_a_record_in_silence(tmp_path, name, text):
    expected = read_source(write(tmp_path, name, text))[0]
    for point in re.finditer(r"(?<=\d)\.(?=\d+[,\s;])", text):
        line = text[: point.start()].count("\n") + 1
        slipped = text[: point.start()] + "," + text[point.end() :]
        if name == "case.raw" and is_refused_by_its_section(slipped, line):
            continue
        try:
            net = read_source(write(tmp_path, name, slipped))[0]
        except GridsecError as error:
            assert re.search(rf"line {line}\b", str(error)), text.split("\n")[line - 1]
        else:
            assert (net.f_hz, net.sn_mva) == (expected.f_hz, expected.sn_mva)
            for table in ("bus", "load", "gen", "line", "trafo", "shunt"):
                ours, theirs = (each[table].query("in_service").reset_index(drop=True) for each in (net, expected))
                assert ours.equals(theirs), text.split("\n")[line - 1]


def test_a_decimal_comma_in_every_record_is_named(load):
    branches = RING[RING.index("1,2,'1'") : RING.index("0 / END OF BRANCH")]
    with pytest.raises(GridsecError, match=f"line {line_of(RING, branches)}: 0,1 in the branch record seems"):
        load(edited(RING, branches, re.sub(r"(?<=0\.01,0)\.", ",", branches)))
    with pytest.raises(GridsecError, match=r"line 14: 1,02 seems to be one number"):
        load(MATPOWER.replace("99  1.0", "99  1,0").replace("-99  1  ", "-99  1,0"), "case.m")
    with pytest.raises(GridsecError, match="line 14: gen row 1 has the status 250"):
        load(edited(MATPOWER, "250  1  200", "2  250  200"), "case.m")


@pytest.mark.parametrize(
    "record",
    [
        "3,'1',1,1,1,90.0,20.0,0,0,0,0,1,1\n",
        "2,'1',70,0,200,-200,1.01,0,120,0,0.25,0,0,1,1,100,100,0,1,1\n",
        "2,3,'1',0.01,0.08,0.02,200,200,200,0,0,0,0,1\n",
    ],
    ids=["load", "unit", "branch"],
)
def test_a_repeated_record_counts_once(load, record):
    first = line_of(RING, record)
    earlier = record.replace("2,3,'1'", "3,-2,'1 '").replace("90.0", "50.0")
    with pytest.warns(GridsecWarning, match=f"only the later counts.*lines {first} and {first + 1}"):
        assert_same_model(load(edited(RING, record, earlier + record)), load(RING))
    grid, warned = quietly(load, edited(RING, record, record.replace("'1'", "'2'") + record))
    assert not warned
    with pytest.raises(AssertionError):
        assert_same_model(grid, load(RING))


@pytest.mark.parametrize("name", ["ST. JOHN'S/2, A", "12' TAP, B", "JONES', A", "D'A'B, C", "A/B, C", "L'ISLE"])
def test_a_name_may_hold_quotes_commas_and_slashes(load, name):
    grid = load(edited(RING, "'WEST'", f"'{name}  '", "'EAST'", f"'{name}'"))
    assert grid["bus_name"].values.tolist() == ["NORTH", name, "SOUTH", name]
    assert_same_model(grid, load(RING))


def test_an_mbase_below_the_output_is_a_rating_only_with_dynamic_data_on_it(load, tmp_path):
    text = edited(RING, "1.01,0,120,", "1.01,0,50,")
    grid = load(text)
    assert grid["sn_mva"].values == pytest.approx([200, 100 / 0.85])
    assert grid["sn_mva_assumed"].values.tolist() == [False, True]
    grid = load(text, machines=write(tmp_path, "case.dyr", "2 'GENCLS' 1 9.0 0.0 /\n"))
    assert grid["sn_mva"].values.tolist() == [200, 50]


VERSION_23 = """\
0  100.000
 0, 100.00, 33, 0, 0, 60.00 / a title that looks like a header

  7, 3,   0.0,  0.0, 0.0,  0.0, 1, 1.03, 0.0, 'DAM   ', 230.0, 1
  8, 2,  10.0,  2.0, 0.0,  0.0, 1, 1.00, 0.0, 'MILL  ', 230.0, 1
  9, 1, 120.0, 30.0, 1.5, 20.0, 1, 1.00, 0.0, 'TOWN  ', 69.00, 1
0
  7,'1 ',  0.0, 0.0, 999.0, -999.0, 1.03, 0, 300.0, 0.0, 0.25, 0.0, 0.0, 1.0, 1, 100.0, 270.0, 0.0
  8,'1 ', 60.0, 0.0, 999.0, -999.0, 1.01, 0,  80.0, 0.0, 0.25, 0.0, 0.0, 1.0, 1, 100.0,  70.0, 0.0
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
  7, -8,'A ', 0.01, 0.08, 0.1, 250.0, 0.0, 0.0, 0.000, 0.0, 0.0, -0.05, 0.0, 0.0, 1
  7,  9,'A ', 0.00, 0.20, 0.0,  90.0, 0.0, 0.0, 0.975, 0.0, 0.0,  0.00, 0.0, 0.0, 1
  9,  8,'A ', 0.00, 0.25, 0.0,  90.0, 0.0, 0.0, 1.020, 3.0, 0.0,  0.00, 0.0, 0.0, 1
  9,  8,'B ', 0.00, 0.25, 0.0,  90.0, 0.0, 0.0, 1.020, 3.0, 0.0,  0.00, 0.0, 0.0, 0
0 / END OF BRANCH DATA, BEGIN TRANSFORMER ADJUSTMENT DATA
  7,  9,'A ', 9, 1.1, 0.9, 1.05, 0.95, 0.00625, 0, 1
0 / END OF TRANSFORMER ADJUSTMENT DATA, BEGIN AREA DATA
  1, 0, 0.0, 3.0, 'ALL'
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
0 / END OF TWO-TERMINAL DC DATA, BEGIN SWITCHED SHUNT DATA
  9, 1, 1.05, 0.95, 0, 7.5, 2, 7.5
0 / END OF SWITCHED SHUNT DATA, BEGIN IMPEDANCE CORRECTION DATA
"""


def test_version_23_obeys_the_textbook_admittances(tmp_path):
    net, notes = read_raw(write(tmp_path, "case.raw", VERSION_23))
    branches = [
        (7, 8, two_port(0.01 + 0.08j, b=0.1)),
        (7, 9, two_port(0.2j, first=0.975)),
        (9, 8, two_port(0.25j, first=turned(1.02, 3))),
    ]
    voltage, power = solved(net, [7, 8, 9], admittance_matrix([7, 8, 9], branches, [(7, -0.05j), (9, 0.015 + 0.275j)]))
    assert np.abs([voltage[7], voltage[8]]) == pytest.approx([1.03, 1.01])
    assert [power[8].real, power[9]] == pytest.approx([50, -120 - 30j], abs=1e-5)
    assert (net.bus.name.tolist(), net.trafo.index.tolist()) == (["DAM", "MILL", "TOWN"], [2, 3, 4])
    assert [note.facts for note in notes if note.code == "assumed_version"] == [{"version": 23}]


def test_what_version_23_lacks_is_named(tmp_path, load):
    with pytest.raises(GridsecError, match="cut off in its branch data"):
        load(VERSION_23[: VERSION_23.index("  9,  8,'A '")])
    with pytest.raises(GridsecError, match="were taken as titles"):
        load(edited(VERSION_23, "header\n\n", "header\n"))
    with pytest.warns(GridsecWarning, match="correction table is not applied, for transformer: 7-9 circuit A"):
        load(edited(VERSION_23, "0.00625, 0,", "0.00625, 2,"))
    assert 0 < fuzz(read_raw, tmp_path, "case.raw", VERSION_23, range(30)) < 30


def test_a_base_voltage_of_0_is_an_unknown_level(load):
    grid = load(MATPOWER, "case.m")
    assert np.isnan(grid["vn_kv"].sel(bus=45))
    with pytest.warns(GridsecWarning, match="the level of bus 45 is unknown"):
        assert set(gridsec.place_monitors(grid, 2, candidates="below 200 kV").buses) == {30, 50}
    with pytest.raises(GridsecError, match=r"'1 kV' is a voltage level, but the level of bus 1, 2, 3.* is unknown"):
        gridsec.place_monitors(load(RING.replace("230.0", "0")), 1, candidates="1 kV")

"""The MATPOWER reader, against textbook admittances and values worked out by hand."""

import io
import struct
import zlib

import numpy as np
import pandas as pd
import pytest
from power_flow_files import (
    BALANCE_MVA,
    MATPOWER,
    admittance_matrix,
    assert_lists_each,
    edited,
    fuzz,
    items_of,
    line_of,
    refusal,
    solved,
    susceptances,
    turned,
    two_port,
    write,
)
from scipy.io import savemat

from gridsec import GridsecWarning, limits
from gridsec.adapters.files.matpower import read_matpower
from gridsec.adapters.files.matpower.script import run_script
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.net.convert import net_to_grid

BUSES = [70, 10, 30, 45, 50]
Y = admittance_matrix(
    BUSES,
    [
        (70, 10, two_port(0.01 + 0.08j, b=0.12)),
        (70, 30, two_port(0.004 + 0.11j, b=0.03, first=0.97)),
        (30, 10, two_port(0.003 + 0.13j, first=turned(1.04, -4))),
        (30, 45, two_port(-0.02j)),
        (45, 50, two_port(0.02 + 0.2j, b=0.01)),
        (45, 10, two_port(0.01 - 0.9j, first=turned(1, 2))),
    ],
    [(30, 0.02 + 0.15j)],
)

FEEDER = """\
function mpc = feeder
mpc.baseMVA = 10;
mpc.bus = [ % loads in kVA here, converted to MW below
    1 3 0    0 0 0 1 1 0 11 1 1 1
    2 1 2000 0 0 0 1 1 0 11 1 1 1
];
mpc.gen = [1 0 0 9 -9 1 100 1 10 0];
mpc.branch = [1 2 1.21 2.42 0 0 0 0 0 0 1 -360 360];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
mpc.bus(:, [PD, QD]) = mpc.bus(:, PD:QD) / 1e3;
"""


@pytest.fixture
def read(tmp_path):
    return lambda content, name="case.m": read_matpower(write(tmp_path, name, content))


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    return read_matpower(write(tmp_path_factory.mktemp("m"), "valley.m", MATPOWER))


def mat_file(wrap=lambda case: {"mpc": case}, **options):
    fields, _ = run_script(MATPOWER, Findings(""))
    case = {key: np.array(value, dtype=object) if key == "bus_name" else value for key, value in fields.items()}
    stream = io.BytesIO()
    savemat(stream, wrap(case | {"baseMVA": np.uint8(100)}), **options)
    return stream.getvalue()


@pytest.mark.filterwarnings("ignore::gridsec.GridsecWarning")
def test_the_power_flow_obeys_the_textbook_admittances(valley):
    voltage, power = solved(valley[0], BUSES, Y)
    assert [abs(voltage[70]), abs(voltage[10])] == pytest.approx([1.02, 1.01])
    assert power[10].real == pytest.approx(30 + 25 - 20, abs=BALANCE_MVA)
    # The machine at bus 50 stands on a PQ bus, so it gives its 6 Mvar and does not hold 1.05.
    assert [power[30], power[45], power[50]] == pytest.approx([-90 - 30j, -40 + 8j, 2 + 2j], abs=BALANCE_MVA)


def test_branches_go_by_their_row_with_the_dc_susceptance_and_rating(valley):
    expected = {
        ("line", 1): 1 / 0.08,
        ("trafo", 2): 1 / (0.11 * 0.97),
        ("trafo", 3): 1 / (0.13 * 1.04),
        ("line", 4): -1 / 0.02,
        ("line", 5): 1 / 0.2,
        ("trafo", 6): -1 / 0.9,
    }
    assert {key: value for key, (value,) in susceptances(valley[0]).items()} == pytest.approx(expected)
    ratings = net_to_grid(valley[0], solve=False).swap_dims(branch="branch_index").rating.sortby("branch_index")
    np.testing.assert_allclose(ratings, [300, 150, np.nan, np.nan, 40, np.nan])


def test_buses_and_machines_keep_their_identity(valley):
    net, notes = valley
    assert net.bus.name.to_dict() == {70: "Dam", 10: "O'Neill 220", 30: "50% mill", 45: "Cap", 50: "Farm", 99: "Spare"}
    assert net.gen.bus.to_dict() == {1: 70, 2: 10, 3: 10, 4: 50, 5: 30, 6: 99}
    assert net.gen.in_service.tolist() == [True] * 4 + [False] * 2
    assert net.gen.slack.tolist() == [True] + [False] * 5
    np.testing.assert_array_equal(net.gen.sn_mva, [250, np.nan, 60, 20, 100, 100])
    assert net.f_hz == 60
    assert {"assumed_frequency", "placeholder_mbase", "fixed_reactive_power"} <= {note.code for note in notes}


def test_the_largest_machine_takes_over_from_a_slack_that_is_off(read):
    net, notes = read(edited(MATPOWER, "250  1", "250  0"))
    assert net.gen.index[net.gen.slack].tolist() == [2]
    assert items_of(notes, "largest_machine_as_slack") == [10]


def test_machines_at_one_bus_hold_the_last_set_point(read):
    net, notes = read(edited(MATPOWER, "1.01  100", "0.99  100"))
    assert net.gen.vm_pu.loc[[2, 3]].tolist() == [1.01, 1.01]
    assert items_of(notes, "differing_set_points") == [10]


def test_a_second_slack_at_another_angle_keeps_its_power(read):
    net, notes = read(edited(MATPOWER, "10  2  20  5   0  0   1  1     0", "10  3  20  5   0  0   1  1     -3"))
    assert net.gen.slack.sum() == 1
    assert items_of(notes, "further_slack") == [10]


@pytest.mark.parametrize("sent", [20, -20])
def test_a_dc_line_is_two_injections(read, sent):
    net, _ = read(MATPOWER + f"mpc.dcline = [10 30 1 {sent} 0 0 0 0.9 1.0 -99 99 -9 9 -9 9 1 0.01];\n")
    voltage, power = solved(net, BUSES, Y)
    assert [power[10].real, power[30].real] == pytest.approx([35 - sent, -90 + 0.99 * sent - 1], abs=BALANCE_MVA)
    assert [abs(voltage[10]), abs(voltage[30])] == pytest.approx([1.01, 1.0])


def test_unit_conversions_are_applied(read):
    net, notes = read(FEEDER)
    assert net.line.loc[1, ["r_ohm_per_km", "x_ohm_per_km"]].tolist() == pytest.approx([1.21, 2.42])
    assert net.load.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([1.6, 1.2])
    assert items_of(notes, "script_conversions") == [13, 15, 16, 17]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("[1 -2 +3]", [[1, -2, 3]]),
        ("[1 - 2, 1-2 1- 2]", [[-1, -1, -1]]),
        ("[50/4 12/sqrt(4) (1 -2)]", [[12.5, 6, -1]]),
        ("[-2^2 2^-1 2^3^2 8/4/2 2*-3]", [[-4, 0.5, 64, 1, -6]]),
        ("[1. .5 1e+2 1d1 2.^2 -Inf pi (2)]", [[1, 0.5, 100, 10, 4, -np.inf, np.pi, 2]]),
        ("[1 ... it's [continued\n 2\n% 9 9\n\n3, 4 % ]\n]", [[1, 2], [3, 4]]),
        ("[\n1 2\n%{\n9 9\n%}\n3 -4; 5 6]", [[1, 2], [3, -4], [5, 6]]),
        ("[\n1 2 ...\n3 4\n]", [[1, 2, 3, 4]]),
        ("[1 2]'", [[1], [2]]),
    ],
)
def test_arithmetic_follows_matlab(source, expected):
    findings = Findings("")
    fields, _ = run_script(f"mpc.bus = {source};", findings)
    assert findings.problems == []
    assert fields["bus"].tolist() == expected


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.branch(2, 4) = 0.5;",
        "mpc.branch(1, :) = [];",
        "mpc.bus(:, PD) = [];",
        "mpc.bus(:, 14) = 1;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, PD);",
        "mpc.bus(:, PD) = mpc.bus(:, PD) / 0;",
        "mpc.bus = [mpc.bus; mpc.bus];",
        "mpc.baseMVA = 1.0.5;",
        "mpc.baseMVA *= 2;",
        "x = __import__('os');",
        "system('ls');",
        "more_data",
        "for k = 1:2\n mpc.baseMVA = 5;\nend",
        "if pf\n mpc.baseMVA = 5;\nend",
        "off = 0; if off\n else\n mpc.baseMVA = 5;\nend",
        "x = [" + "(" * 5000 + "1" + ")" * 5000 + "];",
    ],
    ids=lambda statement: statement[:40],
)
def test_any_other_statement_is_refused_by_its_line(read, statement):
    message = refusal(read, FEEDER + statement + "\n")
    assert "case.m: line 18 " in message
    assert "savecase" in message


def test_code_that_never_runs_is_passed_over(read):
    tail = "off = 0;\nif off\n for k = 1:2, f(k); end\nend\nreturn;\nmpc.baseMVA = 1;\n"
    assert read(FEEDER + tail)[0].sn_mva == 10


def test_version_1_has_plain_variables(read):
    text = edited(FEEDER, "function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", "")
    assert read(text)[0].load.p_mw.tolist() == pytest.approx([1.6])


def test_an_unknown_table_is_named(read):
    with pytest.warns(GridsecWarning, match=r"left out: mpc\.storage\.$"):
        _, notes = read(FEEDER + "mpc.gencost = [1 2; 3];\nmpc.storage = [2 'x' 1];\nmpc.convdc = [];\n")
    assert items_of(notes, "unused_fields") == ["mpc.storage"]


def test_one_error_lists_every_problem_with_its_line(read):
    changes = {
        "0.11 ": ("NaN ", "x = nan"),
        "45  50  0.02": ("45  51  0.02", "bus 51, which does not exist"),
        "50  12  6": ("52  12  6", "bus 52"),
        "45  1  40": ("45  7  40", "type 7"),
        "mpc.version": ("disp(1); mpc.version", "refused"),
    }
    assert_lists_each(read, MATPOWER, changes)


def test_a_short_row_is_named_by_its_line(read):
    assert f"line {line_of(MATPOWER, '45  1  40')} " in refusal(read, edited(MATPOWER, "45  1  40", "45  40"))


def test_a_bad_branch_that_is_off_does_no_harm(read, valley):
    net, _ = read(edited(MATPOWER, "0.01   0.05   0.2", "0   0   0.2"))
    assert susceptances(net) == susceptances(valley[0])


@pytest.mark.parametrize("before", ["    2 1 2000", "mpc.branch = ", "[PQ", "    VA", "e3;\n\0"])
def test_a_file_that_is_cut_off_is_named_so(read, before):
    assert "cut off" in refusal(read, (FEEDER + "\0").partition(before)[0])


def test_foreign_files_are_named_so(read):
    assert "not a MATPOWER case" in refusal(read, "#import <Foundation/Foundation.h>\n")
    assert "not a MATLAB file" in refusal(read, MATPOWER, "case.mat")
    assert "'-v7'" in refusal(read, b"MATLAB 7.3 MAT-file" + bytes(500), "case.mat")
    assert "not a MATPOWER case" in refusal(read, mat_file(lambda case: {"x": 1.0}), "case.mat")
    assert "several cases (a, b)" in refusal(read, mat_file(lambda case: {"a": case, "b": case}), "case.mat")
    assert "cut off" in refusal(read, mat_file()[:-40], "case.mat")
    assert "cut off" in refusal(read, mat_file(do_compression=True)[:-4], "case.mat")


@pytest.mark.parametrize(
    "content",
    [mat_file(), mat_file(lambda case: {"x": "y", "results": case}, do_compression=True), mat_file(lambda case: case)],
    ids=["struct", "compressed", "variables"],
)
def test_a_mat_file_gives_the_same_net(read, valley, content):
    net, notes = read(content, "CASE.MAT")
    for table in ("bus", "gen", "line", "trafo", "load", "shunt"):
        pd.testing.assert_frame_equal(net[table], valley[0][table])
    assert notes == valley[1]


def test_limits_refuse_at_once(read, monkeypatch):
    assert "500 statements" in refusal(read, FEEDER + "x = 1;\n" * 600)
    with monkeypatch.context() as patch:
        patch.setattr("gridsec.adapters.files.matpower.arithmetic.MAX_TOKENS", 9)
        assert "longer than any table" in refusal(read, MATPOWER)
    monkeypatch.setattr(limits, "MAX_BUSES", 5)
    assert "limit is 5" in refusal(read, MATPOWER)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    packed = zlib.compress(bytes(2**22))
    assert "unpacked" in refusal(read, mat_file()[:128] + struct.pack("<II", 15, len(packed)) + packed, "case.mat")


@pytest.mark.parametrize(
    ("name", "content", "count"), [("a.m", MATPOWER, 20), ("b.m", FEEDER, 20), ("c.mat", mat_file(), 6)], ids=range(3)
)
def test_damaged_files_raise_only_gridsec_errors(tmp_path, name, content, count):
    assert fuzz(read_matpower, tmp_path, name, content, range(count)) > 0


@pytest.mark.parametrize(
    ("statement", "old", "new"),
    [
        ("mpc.branch(2, 11) = 0;", "0.97  0   1", "0.97  0   0"),
        (
            "mpc.bus([3 4], 3) = mpc.bus(3:4, 3) * 2;",
            "90  30  2  15  1  1     0  110  1  1.1  0.9;\n    45  1  40",
            "180  30  2  15  1  1     0  110  1  1.1  0.9;\n    45  1  80",
        ),
        ("mpc.gencost(1, 5) = 3; mpc.gen(end - 2, 2) = 9;", "50  12  6", "50  9  6"),
    ],
    ids=["cell", "rows", "end"],
)
def test_changes_to_single_rows_are_applied(read, statement, old, new):
    (net, notes), (expected, _) = read(MATPOWER + statement + "\n"), read(edited(MATPOWER, old, new))
    for table in ("gen", "trafo", "load"):
        pd.testing.assert_frame_equal(net[table], expected[table])
    assert items_of(notes, "script_edits") == [MATPOWER.count("\n") + 1]

"""The PSS/E .raw reader, against textbook admittances and values worked out by hand."""

import numpy as np
import pytest
from power_flow_files import (
    BALANCE_MVA,
    MATPOWER,
    admittance_matrix,
    edited,
    fuzz,
    line_of,
    raw_file,
    solved,
    susceptances,
    turned,
    two_port,
    winding,
    write,
)
from sample_nets import IS_PANDAPOWER_3_1

from gridsec import GridsecError, GridsecWarning
from gridsec.adapters.files.psse import read_raw
from gridsec.adapters.net.convert import net_to_grid

BUSES = [101, 205, 310, 420, 530]
LINES = [
    (101, 205, two_port(0.01 + 0.08j, b=0.1)),
    (205, 310, two_port(0.02 + 0.12j, b=0.06)),
    (310, 101, two_port(0.015 + 0.1j)),
]
SHUNTS = [(101, 0.002 - 0.05j), (205, 0.001 + 0.03j), (310, 0.015 + 0.2j), (420, 0.075j)]
TO_MILL, TO_YARD = (310, 420, two_port(0.2j, first=1.025)), (530, 420, two_port(0.5j))
Y = admittance_matrix(BUSES, [*LINES, TO_MILL, TO_YARD], SHUNTS)
YARD_RECORD = "530,420,0,'1',1,1,1,0,0,2,'',1\n0,0.5\n1\n1"


@pytest.fixture
def read(tmp_path):
    return lambda content: read_raw(write(tmp_path, "case.raw", content))


def refusal(read, content):
    with pytest.raises(GridsecError) as caught:
        read(content)
    return str(caught.value)


def assert_balanced(net, y):
    voltage, power = solved(net, BUSES, y)
    assert [abs(voltage[101]), abs(voltage[205])] == pytest.approx([1.03, 1.01])
    found = [power[205].real, power[310], power[420], power[530]]
    assert found == pytest.approx([60, -120 - 30j, -30 - 10j, -8 - 3j], abs=BALANCE_MVA)


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_every_version_gives_the_textbook_grid(read, version):
    net, notes = read(raw_file(version))
    assert_balanced(net, Y)
    assert (net.f_hz, net.sn_mva, notes) == (50, 100, [])
    assert net.bus.name.to_dict() == {101: "HYDRO", 205: "O'HARE / 2", 310: "TOWN", 420: "MILL", 530: "YARD"}
    assert net.gen.sn_mva.tolist() == [300, 80, 50, 120]
    np.testing.assert_array_equal(net.gen.max_p_mw, [270, np.nan, 45, 99])
    assert net.line.name[net.line.in_service].to_dict() == {
        1: "101-205 circuit 1",
        3: "205-310 circuit 1",
        4: "310-101 circuit 1",
    }
    np.testing.assert_allclose(net_to_grid(net, solve=False).rating, [250, 250, 250, 60, np.nan])


def test_blanks_omitted_fields_and_an_early_end_are_read(read):
    text = raw_file(load=["310 '1' 1 1 1 120 30", "420,,,,,30,10 / stat defaults to 1", '530 "1" , 1,,, 8\t3'])
    text = text[: text.index("0 / END OF GNE")]
    assert_balanced(read(text.replace("\n", "\r\n"))[0], Y)


# One 50 MVA unit, 240/66 kV, at 246/67.32 kV, with 0.4 + 10j % impedance and 40 kW and 0.5 % at no load.
RATIOS = {1: (246 / 230, 67.32 / 69), 2: (246, 67.32), 3: (1.025, 1.02)}
IMPEDANCES = {1: "0.008,0.2,50", 2: "0.004,0.1,50", 3: f"200000,{np.hypot(0.004, 0.1)},50"}
NO_LOAD_SIEMENS = (0.04 - 1j * np.sqrt(0.25**2 - 0.04**2)) / 240**2
NO_LOAD_PU = NO_LOAD_SIEMENS * 230**2 / 100
MAGNETISING = {1: f"{NO_LOAD_PU.real},{NO_LOAD_PU.imag}", 2: "40000,0.005"}


@pytest.mark.parametrize(("cw", "cz", "cm"), [(1, 1, 1), (2, 3, 2), (3, 2, 2)])
def test_a_transformer_is_the_same_in_every_unit(read, cw, cz, cm):
    first, second = RATIOS[cw]
    record = f"310,420,0,'1',{cw},{cz},{cm},{MAGNETISING[cm]},2,'',1\n{IMPEDANCES[cz]}\n{first},240,30\n{second},66"
    net, _ = read(raw_file(transformer=[record, YARD_RECORD]))
    unit = two_port(0.008 + 0.2j, first=turned(246 / 230, 30), second=67.32 / 69)
    assert_balanced(net, admittance_matrix(BUSES, [*LINES, (310, 420, unit), TO_YARD], [*SHUNTS, (310, NO_LOAD_PU)]))
    assert susceptances(net)["trafo", 1] == pytest.approx([230 * 69 / (0.2 * 246 * 67.32)])


STAR = {310: (0.004 + 0.15j, turned(1.04, 3)), 420: (0.002 - 0.01j, turned(0.98, -2)), 530: (0.01 + 0.3j, 1.02)}
THREE_WINDING = (
    "310,420,530,'1',1,2,1,0.001,-0.004,2,'',{}\n0.003,0.07,50, 0.0024,0.058,20, 0.0035,0.1125,25\n"
    "1.04,0,3,50\n0.98,0,-2,0\n1.02,0,0,20"
)


@pytest.mark.parametrize(("status", "out"), [(1, None), (2, 420), (3, 530), (4, 310)])
def test_three_windings_and_their_status(read, status, out):
    others = ["310,420,0,'2',1,1,1,0,0,2,'',1\n0,0.2\n1.025\n1", YARD_RECORD]
    net, _ = read(raw_file(transformer=[THREE_WINDING.format(status), *others]))
    legs = [(bus, "star", two_port(z, first=ratio)) for bus, (z, ratio) in STAR.items() if bus != out]
    shunts = [*SHUNTS, (310, 0 if out == 310 else 0.001 - 0.004j)]
    assert_balanced(net, admittance_matrix(BUSES, [*LINES, TO_MILL, TO_YARD, *legs], shunts))
    if out is None:
        assert susceptances(net)["trafo3w", 1] == pytest.approx([1 / (z.imag * abs(t)) for z, t in STAR.values()])
        grid = net_to_grid(net, solve=False)
        assert grid.bus[~grid.hidden].values.tolist() == BUSES
        np.testing.assert_allclose(grid.rating[grid.branch_table == "trafo3w"], [50, np.nan, 20])


def test_a_winding_with_no_star_reactance_is_kept(read):
    net, _ = read(raw_file(transformer=["310,420,530,'1',1,1,1,0,0,2,'',1\n0,0.1,100,0,0.2,100,0,0.3,100\n1\n1\n1"]))
    first, second, third = susceptances(net)["trafo3w", 1]
    assert [1 / first, 1 / second, 1 / third] == pytest.approx([0.1, 0, 0.2], abs=1e-6)


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (33, "7, 0.9,1.2, 1.0,1.0, 1.1,0.8, 0,0", 0.95),
        (34, "7, -20,1.5,0, 0,1,0\n20,1.5,0.2, 0,0,0", 1.25 + 0.1j),
        (35, "7, 0.9,1.2,0, 1.0,1.1,0\n0,0,0", 1.1),
    ],
)
def test_impedance_correction_tables_are_applied(read, version, table, factor):
    record = f"310,420,0,'1',1,1,1,0,0,2,'',1\n0,0.2\n{winding(version, 1.025, angle=10, table=7)}\n1"
    net, _ = read(raw_file(version, transformer=[record, YARD_RECORD], impedance_correction=[table]))
    unit = two_port(0.2j * factor, first=turned(1.025, 10))
    assert_balanced(net, admittance_matrix(BUSES, [*LINES, (310, 420, unit), TO_YARD], SHUNTS))


@pytest.mark.skipif(IS_PANDAPOWER_3_1, reason="there, every such load is fixed at the stored voltage")
def test_loads_depend_on_the_voltage(read):
    loads = ["310,'1',1,1,1,100,10", "310,'2',1,1,1,0,0,15,6,5,-14", "420,'1',1,1,1,0,0,0,0,30,-10,1,1,0,0,0,0"]
    loads += ["530,'1',1,1,1,8,3,0,0,0,0,1,1,0,5,1,1", "205,'1',1,1,1,10,0,20,0,30,0"]
    net, _ = read(raw_file(34, load=loads))
    voltage, power = solved(net, BUSES, Y)
    town, mill = abs(voltage[310]), abs(voltage[420])
    drawn = [100 + 10j + (15 + 6j) * town + (5 + 14j) * town**2, (30 + 10j) * mill**2, 3 + 2j]
    assert [-power[310], -power[420], -power[530]] == pytest.approx(drawn, abs=BALANCE_MVA)
    assert power[205].real == pytest.approx(60 - 10 - 20 * 1.01 - 30 * 1.01**2, abs=BALANCE_MVA)


def test_a_load_that_pandapower_cannot_split_is_fixed_at_the_stored_voltage(read):
    net, notes = read(edited(raw_file(load=["310,'1',1,1,1,-10,0,0,0,50,0"]), "230.0,1,1,1,1,1.0", "230.0,1,1,1,1,0.9"))
    assert net.load.p_mw.tolist() == pytest.approx([-10 + 50 * 0.81])
    assert "stored voltage, at bus: 310" in notes[0]


def test_very_many_loads_are_fixed_at_the_stored_voltage(read, monkeypatch):
    monkeypatch.setattr("gridsec.adapters.files.perunit.elements.MAX_VOLTAGE_DEPENDENT_LOADS", 1)
    text = raw_file(load=["310,'1',1,1,1,10,0,20,0,50,0", "420,'1',1,1,1,30,10"])
    net, notes = read(edited(text, "230.0,1,1,1,1,1.0", "230.0,1,1,1,1,0.9"))
    assert net.load.p_mw.tolist() == pytest.approx([10 + 20 * 0.9 + 50 * 0.81, 30])
    assert not net.load.const_z_p_percent.any()
    assert notes[0].endswith("at bus: 310.")


@pytest.mark.parametrize(
    ("machine", "held"), [("20,0,9,-9,1.05,310", 0.99), ("20,9,9,-9,1.05,0", 0.99), ("20,8,9,-9,1.05,205", 1.05)]
)
def test_remote_control_and_reactive_limits_keep_the_stored_voltage(read, machine, held):
    text = raw_file(generator=["101,'1',0,0,900,-900,1.03", f"205,'1',{machine}"])
    net, _ = read(edited(text, "230.0,2,1,1,1,1.0,0.0", "230.0,2,1,1,1,0.99,-2.0"))
    assert net.gen.vm_pu.tolist() == [1.03, held]


def test_switching_devices_join_buses_when_closed(read):
    devices = [f"{ends},{'0,' * 12}{status}" for ends, status in (("205,310,'1',1e-4", 1), ("101,310,'1',1e-4", 0))]
    net, _ = read(raw_file(35, system_switching_device=[*devices, f"101,205,'3',0.01,{'0,' * 12}1"]))
    assert net_to_grid(net, solve=False).bus.values.tolist() == [101, 205, 420, 530]
    assert susceptances(net)["line", 7] == pytest.approx([100])


# 0.2 kA through 10 ohm into 250 kV: 50.4 MW are sent and 50 MW arrive.
CONVERTERS = "\n205,1,20,5,0,5,230\n310,1,20,15,0,5,230"


@pytest.mark.parametrize(
    ("records", "sent", "received"),
    [
        ({"two_terminal_dc": ["'A',1,10,50.4,250" + CONVERTERS, "'OFF',0,10,900,250" + CONVERTERS]}, 50.4, 50),
        ({"two_terminal_dc": ["'A',1,10,-50,252,0,10" + CONVERTERS]}, 50.4, 50),
        ({"two_terminal_dc": ["'A',2,10,200,250" + CONVERTERS]}, 50.4, 50),
        ({"vsc_dc_line": ["'A',1,10\n310,2,1,49.9,1,100,0,0\n205,1,1,252,1,100,1,0"]}, 50.7, 49.9),
    ],
)
def test_dc_lines_carry_their_schedule(read, records, sent, received):
    _, power = solved(read(raw_file(**records))[0], BUSES, Y)
    assert [power[205].real, power[310].real] == pytest.approx([60 - sent, received - 120], abs=BALANCE_MVA)


UNUSED = {
    "multi_terminal_dc": ["'RING',1,1,1,1\n205,2\n1,205\n0,1"],
    "facts_device": ["'STATCOM',310,0,1", "'SPARE',310,0,0"],
    "gne": ["'BOX','MODEL',1,310,2,1,0\n0,1,310\n0 0\n0"],
    "induction_machine": ["530,'1',1"],
    "substation": ["1,'SITE'", "1,'NODE',101,1", "0", "0", "0"],
}


def test_unused_records_are_named_and_warned_of(read):
    text = edited(raw_file(35, **UNUSED), "300,0,0.28,0,0,", "300,0,0.28,0,0.12,")
    with pytest.warns(GridsecWarning) as caught:
        net, notes = read(text)
    assert [str(warning.message) for warning in caught if warning.category is GridsecWarning] == notes
    expected = ["1 at bus 101", f"RING (line {line_of(text, 'RING')})", "STATCOM", "bus 530", "BOX", "Substation"]
    assert all(words in note for words, note in zip(expected, notes, strict=True))
    assert "SPARE" not in "".join(notes)
    assert_balanced(net, Y)


def test_one_error_lists_every_problem_with_its_line(read):
    changes = {
        "205,-310": ("205,311", "bus 311, which does not exist"),
        "420,'1',1,1,1,30": ("420,'1',1,1,1,3O", "3O for PL"),
        "310,420,0,'1',1": ("310,420,0,'1',5", "CW = 5"),
        "530,420,0,'1',1,1,1,0,0,2,'',1\n0,": ("530,420,0,'1',1,3,1,0,0,2,'',1\n9e7,", "load loss"),
    }
    text = edited(raw_file(), *(piece for old, (new, _) in changes.items() for piece in (old, new)))
    lines = refusal(read, text).split("\n")[1:]
    assert len(lines) == len(changes)
    for old, (_, words) in changes.items():
        assert any(f"line {line_of(raw_file(), old)}:" in line and words in line for line in lines)


def test_a_file_cut_off_at_any_line_is_named_so(read):
    lines = raw_file(34).split("\n")
    for end in range(2, lines.index("0 / END OF SWITCHED SHUNT DATA") + 1):
        assert "cut off" in refusal(read, "\n".join(lines[:end]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (MATPOWER, "not a PSS/E .raw file"),
        (edited(raw_file(), "100.0, 33", "100.0, 28"), "version 28"),
        (edited(raw_file(35), "100.0, 35", "100.0, 37"), "version 37"),
        (edited(raw_file(), "0, 100.0, 33", "1, 100.0, 33"), "only changes"),
        (edited(raw_file(), "0, 100.0, 33", "0, 0, 33"), "system base"),
        (edited(raw_file(), "0 / END OF LOAD DATA\n", ""), "ends the fixed shunt data"),
        (edited(raw_file(34), "'a/b, c',250,0,0,0,0,0,0,0,0,0,0,0,0.002", "250,0,0,0.002"), "has its name"),
        (edited(raw_file(), "'MILL',69.0", "'MILL',0", "310,420,0,'1',1", "310,420,0,'1',2"), "no base voltage"),
    ],
    ids=lambda value: value[:20],
)
def test_foreign_and_inconsistent_files_are_named_so(read, content, words):
    assert words in refusal(read, content)


def full_file(version):
    transformer = f"310,420,0,'2',2,3,2,4e4,0.005,2,'',1\n2e5,0.1,50\n{winding(version, 246, table=7)}\n67,66"
    return raw_file(
        version,
        transformer=[THREE_WINDING.format(1), transformer],
        impedance_correction=["7, 0.9,1.2,0, 1.1,0.8,0, 0,0,0" if version >= 34 else "7, 0.9,1.2, 1.1,0.8"],
        two_terminal_dc=["'A',1,10,50,250" + CONVERTERS],
        vsc_dc_line=["'B',1,10\n310,2,1,20,1,100,0,0\n205,1,1,252,1,100,1,0"],
        **(UNUSED | {"system_switching_device": [f"205,310,'1',0,{'0,' * 12}1"]} if version >= 34 else {}),
    )


@pytest.mark.parametrize("version", [33, 35])
def test_damaged_files_raise_only_gridsec_errors(tmp_path, version):
    assert fuzz(read_raw, tmp_path, "case.raw", full_file(version), range(6)) > 0

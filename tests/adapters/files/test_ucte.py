"""The UCTE-DEF reader, against textbook admittances in siemens and against pandapower's converter."""

from contextlib import suppress

import numpy as np
import pandapower as pp
import pytest
from european_files import UCTE
from power_flow_files import admittance_matrix, edited, fuzz, items_of, line_of, solved, turned, two_port, write

from gridsec import GridsecError, GridsecWarning
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.ucte import _read_blocks, read_ucte
from gridsec.adapters.load import read_grid
from gridsec.adapters.net.convert import net_to_grid
from gridsec.notes import Caution
from gridsec.runtime.settings import quiet

KV = np.array([380, 380, 220, 220, 380])
BUSES = [1, 2, 3, 4, 5]


@pytest.fixture
def read(tmp_path):
    return lambda content: read_ucte(write(tmp_path, "case.uct", content))


@pytest.mark.parametrize(
    ("shifter", "tap"),
    [
        ("90.00 12   5       ASYM", 1 + 0.05j),
        ("60.00 12   5       ASYM", 1 + turned(0.05, 60)),
        ("90.00 12   5       SYMM", (1 + 0.025j) / (1 - 0.025j)),
    ],
)
def test_the_power_flow_obeys_the_textbook_admittances(read, shifter, tap):
    text = edited(UCTE, "90.00 12   5       ASYM", shifter, "12.000 0.000000 0.0000", "12.000 -9.00000 2.0000")
    siemens = admittance_matrix(
        BUSES,
        [
            (1, 2, two_port(2 + 25j, b=300e-6)),
            (2, 5, two_port(1 + 10j)),
            (3, 4, two_port(3 + 20j, b=100e-6)),
            (3, 1, two_port(0.2 + 12j, second=400 * (1 - 0.0375) / 225)),
            (4, 2, two_port(0.3 + 15j, second=380 * tap / 220)),
        ],
        [(3, 2e-6 - 9e-6j)],
    )
    voltage, power = solved(read(text)[0], BUSES, siemens * np.outer(KV, KV) / 100)
    assert [abs(voltage[1]) * 380, abs(voltage[3]) * 220] == pytest.approx([400, 225])
    assert [power[2], power[3].real, power[4], power[5]] == pytest.approx(
        [-300 - 80j, 120, -90 - 20j, 60 + 5j], abs=1e-5
    )


def test_the_voltages_are_those_of_pandapowers_converter(tmp_path):
    pytest.importorskip("pandapower", "3.5", reason="the converter of an earlier release gives other voltages")
    converter = pytest.importorskip("pandapower.converter.ucte.from_ucte")
    path = write(tmp_path, "case.uct", UCTE.replace("ô", "o"))
    with quiet():
        net = converter.from_ucte(str(path))
        pp.runpp(net)
    grid = read_grid(path)
    theirs = net.res_bus
    assert grid["voltage"].values == pytest.approx(theirs.vm_pu, abs=1e-6)
    assert grid["voltage_angle"].values == pytest.approx(theirs.va_degree, abs=1e-4)


def test_machines_ratings_and_names(read):
    grid = net_to_grid(read(UCTE)[0], solve=False)
    assert (grid["machine_bus"].values.tolist(), grid.attrs["frequency_hz"]) == ([1, 3], 50)
    assert grid["sn_mva"].values == pytest.approx([1000, 200])
    assert (grid["branch_index"].values.tolist(), grid["bus_name"].values[4]) == ([1, 3, 4, 1, 2], "XBORD_11")
    assert grid["rating"].values[[0, 3]] == pytest.approx([3**0.5 * 380 * 2, 500])


def test_a_coupler_fuses_its_nodes_and_wind_has_no_inertia(read):
    wind = "-9999.0 9999.00 -9999.0"
    text = edited(UCTE, "1 0 3.0000 20.000", "1 2 0.0000 0.0000", wind, f"{wind:<54}W")
    grid = net_to_grid(read(text)[0], solve=False)
    assert (grid["alias_label"].values.tolist(), grid["machine_bus"].values.tolist()) == ([4], [1])


def test_a_grid_of_one_voltage_level_needs_no_block_of_transformers(tmp_path):
    lines = [line for line in UCTE[: UCTE.index("##T")].splitlines() if "_21" not in line]
    with pytest.warns(GridsecWarning, match="no block ##T"):
        assert read_grid(write(tmp_path, "case.uct", "\n".join(lines)), solve=False).sizes["branch"] == 2


def test_tables_over_the_tap_are_named(read):
    with pytest.warns(GridsecWarning, match="##TT.*OMILL_21 ODAM__11 1"):
        read(UCTE + "##TT\nOMILL_21 ODAM__11 1    -3 0.2000 11.000 -3.75 0.000\n")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x = 1\n", "not a UCTE-DEF file"),
        (UCTE[: UCTE.index("##T")], "cut off"),
        (UCTE[: UCTE.index("15.000")], "cut off"),
        (edited(UCTE, "   300.000 80", "    300.000 80"), f"line {line_of(UCTE, 'Tôwn')}: columns 34-40"),
        (edited(UCTE, "OTOWN_11 XBORD_11", "OTOWN_11 XBORD_12"), "XBORD_12, which does not exist"),
        (edited(UCTE, "OMILL_21 ODAM__11 1 1.250", "ODAM__11 OMILL_21 1 1.250"), "no transformer"),
        (edited(UCTE, "OTOWN_11 XBORD_11", "OYARD_21 XBORD_11"), "two voltage levels"),
    ],
    ids=["foreign", "no block", "cut", "shifted", "node", "tap", "levels"],
)
def test_bad_files_are_named_so(read, content, words):
    with pytest.raises(GridsecError, match=words):
        read(content)


def test_damaged_files_raise_only_gridsec_errors(tmp_path):
    assert 0 < fuzz(read_ucte, tmp_path, "case.uct", UCTE, range(30)) < 30


def test_a_node_of_type_2_with_no_voltage_is_a_pq_node(read):
    text = edited(UCTE, "-170.00 0.00000", "-170.00 -30.000")
    expected = net_to_grid(read(edited(text, "0 2 225.00", "0 0       "))[0])["voltage"].values
    net, notes = read(edited(text, "225.00 50", "       50"))
    assert net_to_grid(net)["voltage"].values == pytest.approx(expected)
    assert items_of(notes, "pv_node_without_voltage") == ["OMILL_21"]
    with pytest.warns(GridsecWarning, match=r"cannot be at.*OMILL_21 \(1.02 kV on 220 kV\)"):
        net, _ = read(edited(text, "225.00 50", "1.0200 50"))
    assert net_to_grid(net)["voltage"].values == pytest.approx(expected)


def test_a_slack_with_no_voltage_holds_that_of_its_level(read):
    net, notes = read(edited(UCTE, "0 3 400.00", "0 3       "))
    assert net_to_grid(net)["voltage"].values[0] == pytest.approx(1)
    assert items_of(notes, "assumed_slack_voltage") == ["ODAM__11"]


def is_cautioned(notes):
    return any(note.code == "cut_off_record" and isinstance(note, Caution) for note in notes)


@pytest.mark.parametrize("last_block", ["##T", "##R"])
def test_no_cut_inside_the_last_record_changes_a_value_in_silence(read, last_block):
    whole = UCTE[: UCTE.index("##R")] if last_block == "##T" else edited(UCTE, "ASYM", "SYMM")
    expected, notes = read(whole.rstrip())
    assert not is_cautioned(notes)
    start = whole.rstrip().rindex("\n") + 2
    # A regulating record with no phase shifter is whole at column 32, so blanks from there on tell nothing.
    blanks = range(start + 31, start + 39) if last_block == "##R" else ()
    for end in (end for end in range(start, len(whole) - 1) if end not in blanks):
        # Building the net is slow, so it is left for the cuts that the records alone do not show.
        findings = Findings("")
        _read_blocks(whole[:end], findings)
        if not (findings.problems or is_cautioned(findings.notes)):
            with suppress(GridsecError):
                assert read(whole[:end])[0].trafo.equals(expected.trafo)
    assert is_cautioned(read(whole[: start + 66])[1])


def test_a_repeated_record_counts_once(read):
    line = "OTOWN_11 XBORD_11 1 0 1.0000 10.000 0.000000   1000\n"
    first = line_of(UCTE, line)
    with pytest.warns(GridsecWarning, match=f"OTOWN_11 XBORD_11 1 on line {first} and line {first + 1}"):
        net, _ = read(edited(UCTE, line, 2 * line))
    assert len(net.line) == len(read(UCTE)[0].line)

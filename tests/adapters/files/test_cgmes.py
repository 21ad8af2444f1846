"""The CGMES reader, on a small model that is written here, against textbook admittances in siemens."""

import re

import numpy as np
import pytest
import xarray as xr
from european_files import KV, valley, zipped
from power_flow_files import INPUTS, admittance_matrix, edited, fuzz, items_of, quietly, solved, turned, two_port, write

import gridsec
from gridsec import GridsecError, limits
from gridsec.adapters.files.cgmes import read_cgmes
from gridsec.adapters.load import read_grid

BUSES = [1, 2, 3, 4, 5, 6]


def without(*profiles):
    return {name: text for name, text in valley().files().items() if name[5:-4] not in profiles}


@pytest.fixture
def save(tmp_path):
    return lambda files, name="grid.zip": write(tmp_path, name, zipped(files))


def assert_balanced(net, tap, ohms=1 + 60j):
    """Each impedance lies on the side of its transformer's first winding."""
    open_line = two_port(2 + 25j, b=3e-4)
    siemens = admittance_matrix(
        BUSES,
        [
            (1, 2, two_port(2 + 25j, b=3e-4)),
            (2, 6, two_port(1 + 10j, b=1e-4)),
            (3, 4, two_port(4j)),
            (1, 3, two_port(ohms, b=-4e-6, second=tap * 115 / 410)),
            (2, "star", two_port(50j, first=0.975)),
            (4, "star", two_port(0.5j, second=400 / 112)),
            (5, "star", two_port(0.01 + 0.3j, second=400 / 21)),
        ],
        [(4, 1e-3j), (2, open_line[0, 0] - open_line[0, 1] ** 2 / open_line[1, 1])],
    )
    kv = np.array(list(KV.values()))
    voltage, power = solved(net, BUSES, siemens * np.outer(kv, kv) / 100)
    assert [abs(voltage[1]) * 400, abs(voltage[5]) * 20] == pytest.approx([412, 20.6])
    found = [power[2], power[3], power[4], power[5].real, power[6]]
    assert found == pytest.approx([0, -120 - 30j, 15 + 2j, 40, -70 + 5j], abs=1e-5)


@pytest.mark.parametrize(("version", "node_breaker"), [("2.4.15", False), ("3.0", True)])
def test_the_power_flow_obeys_the_textbook_admittances(save, version, node_breaker):
    net, _ = read_cgmes(save(valley(version, node_breaker).files()))
    assert net.bus.name.tolist() == list(KV)
    assert_balanced(net, 1 + turned(0.03, 60))


def test_each_kind_of_phase_shifter(save):
    linear = {"kind": "PhaseTapChangerLinear", "stepPhaseShiftIncrement": -2}
    assert_balanced(read_cgmes(save(valley(shifter=linear).files()))[0], turned(1, -4))
    # The reactance limits are in ohms on the side of the tap changer.
    side = (115 / 410) ** 2
    symmetrical = {
        "kind": "PhaseTapChangerSymmetrical",
        "voltageStepIncrement": 5,
        "xMin": 50 * side,
        "xMax": 90 * side,
    }
    # The transformer's own 60 ohms come before xMin.
    reactance = 60 + 30 * (np.sin(np.arctan(0.05)) / np.sin(np.arctan(0.1))) ** 2
    assert_balanced(
        read_cgmes(save(valley(shifter=symmetrical).files()))[0], (1 + 0.05j) / (1 - 0.05j), 1 + 1j * reactance
    )
    model = valley(shifter={"kind": "PhaseTapChangerTabular", "PhaseTapChangerTable": "#table"})
    model.add("EQ", "PhaseTapChangerTable", "table")
    for step in (6, 7):
        model.add(
            "EQ",
            "PhaseTapChangerTablePoint",
            f"at{step}",
            PhaseTapChangerTable="#table",
            step=step,
            ratio=1.01,
            angle=step,
            x=10,
        )
    assert_balanced(read_cgmes(save(model.files()))[0], turned(1.01, 7), 1 + 66j)


def test_machines_have_the_models_data_and_inverters_none(save):
    grid = read_grid(save(valley().files()), solve=False)
    columns = ("machine_bus", "sn_mva", "h_s", "h_s_assumed", "xd_transient_pu", "damping_pu")
    assert [grid[name].values.tolist() for name in columns] == [
        [1, 5],
        [500, 60],
        [5, 3.5],
        [1, 0],
        [0.35, 0.27],
        [20, 21],
    ]
    assert grid["load"].values[:6].tolist() == [0, 0, 120, 0, 0, 70]


def test_a_placeholder_is_no_rating_unless_data_are_per_unit_on_it(save):
    files = valley().files()
    files["grid_EQ.xml"] = edited(files["grid_EQ.xml"], "S>500<", "S>9999<", ">0.35<", ">0<", "S>60<", "S>999<")
    assert read_grid(save(files), solve=False)["sn_mva"].values == pytest.approx([100 / 0.85, 999])


@pytest.mark.parametrize("with_clock", [False, True])
def test_a_solved_model_comes_out_at_its_state(save, with_clock):
    """The set points are those before the solution, and the 20 kV winding lags by 150 degrees in it or does not."""
    expected, model = read_grid(save(valley().files())).sel(bus=BUSES), valley()
    angles = expected["voltage_angle"].values - 150 * with_clock * (np.array(BUSES) == 5)
    for (node, kv), vm, va in zip(KV.items(), expected["voltage"].values, angles, strict=True):
        model.add("SV", "SvVoltage", f"v{node}", TopologicalNode=f"#{node}", v=vm * kv, angle=va + 12)
    model.add("SV", "SvTapStep", "step", TapChanger="#tripleend1tap", position=3)
    model.add("SV", "SvPowerFlow", "flow", Terminal="#mill1", p=-40, q=0)
    model.add("EQ", "PowerTransformerEnd", "tripleend3", about=True, phaseAngleClock=5)
    files = model.files()
    files["grid_SSH.xml"] = edited(files["grid_SSH.xml"], "step>3<", "step>8<", ">-40<", ">-25<", ">20.6<", ">21<")
    grid, warned = quietly(read_grid, save(files))
    assert grid["voltage_angle"].values[:6] == pytest.approx(angles, abs=1e-6)
    assert not warned


def test_a_line_behind_an_open_breaker_splits_no_topological_node(save):
    model = valley(node_breaker=True)
    model.add("EQ", "ConnectivityNode", "bay", name="bay", ConnectivityNodeContainer="#levelA")
    model.equipment("Breaker", "feeder", ["A", "bay"], {"open": "true"})
    model.equipment("ACLineSegment", "idle", ["bay", "B"], off=[1, 2], r=2, x=25)
    model.add("TP", "TopologicalNode", "whole", name="A 400", BaseVoltage="#kvA")
    for node in ("A", "bay"):
        model.add("TP", "ConnectivityNode", node, about=True, TopologicalNode="#whole")
    (net, _), warned = quietly(read_cgmes, save(model.files()))
    assert (net.bus.name.tolist(), warned) == (["A 400", *list(KV)[1:]], [])


def test_every_way_to_pack_a_model_gives_one_grid(tmp_path, save):
    files, boundary = without("EQ_BD"), {"grid_EQ_BD.xml": valley().files()["grid_EQ_BD.xml"]}
    expected = read_grid(save(boundary | dict(reversed(files.items()))), solve=False)
    (folder := tmp_path / "unpacked").mkdir()
    (folder / "model").mkdir()
    for name, text in files.items():
        write(folder / "model", name, text.encode("utf-16"))
    nested = save(
        {f"in/{name}.zip": zipped({name: text, f"._{name}": "\0"}) for name, text in files.items()}, "nested.zip"
    )
    named = gridsec.load(nested, boundary=save(boundary, "borders.zip"))
    save(boundary, "20260101_ENTSOE_BD_001.zip")
    for grid in (named, read_grid(folder, solve=False)):
        xr.testing.assert_equal(grid[list(expected.data_vars)], expected)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped(valley().files())[:-200], "cut off"),
        (zipped(without("EQ")), "lacks the profile EQ"),
        (zipped(without("SSH")), "lacks the profile SSH"),
        (zipped(without("TP")), "lacks the profile TP"),
        (zipped(without("EQ_BD")), "lacks its boundary set.*beside the model"),
        (zipped(without() | {"grid_TP.xml": without()["grid_TP.xml"][:-99]}), "grid_TP.xml is cut off"),
        (
            zipped(without() | {"later.xml": edited(without()["grid_SSH.xml"], ">120<", ">130<")}),
            "more than one operating",
        ),
        (zipped({"a.xml": without()["grid_EQ.xml"].replace("cim16", "cim14")}), "schema cim14"),
        (zipped({"a.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'}), "DOCTYPE"),
        (
            zipped(without() | {"grid_TP.xml": re.sub(r'(?<=#_town1">)\n.*', "", without()["grid_TP.xml"])}),
            "town.*no node",
        ),
        (zipped({"a.xml": "<a/>"}), "not a CGMES model"),
        (zipped({"a.raw": "0"}), "no CGMES .xml files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_wrong_with_a_model_is_named(tmp_path, content, words):
    with pytest.raises(GridsecError, match=words):
        read_grid(write(tmp_path, "grid.zip", content))


def test_a_wrong_boundary_is_named(save):
    with pytest.raises(GridsecError, match=r"other\.zip does not hold them") as caught:
        read_grid(save(without("EQ_BD")), boundary=save({"a.xml": "<a/>"}, "other.zip"))
    assert caught.value.keywords == ("boundary",)
    with pytest.raises(GridsecError, match="is a boundary set and no model"):
        read_grid(save(without("EQ", "SSH", "TP", "DY"), "Boundary.zip"))
    with pytest.raises(GridsecError, match="only a CGMES model has a boundary set"):
        read_grid(INPUTS / "ring.m", boundary="other.zip")


def test_unknown_equipment_is_named(save):
    model = valley()
    model.equipment("FrequencyConverter", "rail", "C")
    with pytest.warns(gridsec.GridsecWarning, match='left out: FrequencyConverter "rail"'):
        read_cgmes(save(model.files()))


def test_the_size_limit_holds_for_all_that_a_zip_unpacks_to(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    inner = zipped({"a.xml": " " * 600_000})
    with pytest.raises(GridsecError, match="once unpacked"):
        read_grid(save({"a.zip": inner, "b.zip": inner}))


def test_damaged_models_raise_only_gridsec_errors(tmp_path):
    assert fuzz(read_cgmes, tmp_path, "grid.zip", zipped(valley().files()), range(20)) > 0
    (folder := tmp_path / "unpacked").mkdir()
    for name, text in valley().files().items():
        write(folder, name, text)
    for name, text in valley().files().items():
        assert fuzz(lambda path: read_cgmes(path.parent), folder, name, text, range(12)) > 0
        write(folder, name, text)


def branch_named(grid, name):
    return grid.isel(branch=grid["branch_name"].values.tolist().index(name))


@pytest.mark.parametrize(("own", "ohms"), [("A", 40), ("C", 40 * (110 / 400) ** 2)])
def test_an_equivalent_branch_is_per_unit_on_its_own_base_voltage(save, own, ohms):
    model = valley()
    model.equipment("EquivalentBranch", "rest", "AC", r=0, x=ohms, BaseVoltage=f"#kv{own}")
    rest = branch_named(read_grid(save(model.files())), "rest")
    assert float(rest["susceptance"]) == pytest.approx(np.radians(400**2 / 40))
    assert np.abs(rest["ac_susceptance"].values) == pytest.approx(400**2 / 40)


def with_link(sender, receiver, off=(), **line):
    """A DC link from A to X."""
    model = valley()
    model.add("EQ", "DCLineSegment", "cable", **line)
    for key, node, state in (("sender", "A", sender), ("receiver", "X", receiver)):
        model.equipment("VsConverter", key, node, {"q": 0} | state, off=[1] if key in off else [])
        model.add("EQ", "DCNode", f"{key}pole")
        model.add("EQ", "ACDCConverterDCTerminal", f"{key}dc", DCConductingEquipment=f"#{key}", DCNode=f"#{key}pole")
        model.add("EQ", "DCTerminal", f"{key}cable", DCConductingEquipment="#cable", DCNode=f"#{key}pole")
    return model.files()


HOLDS_VOLTAGE = {"p": 0, "pPccControl": "@udc", "targetUdc": 300}
HOLDS_POWER = {"p": -120, "pPccControl": "@pPcc", "targetPpcc": -120}


@pytest.mark.parametrize(
    ("sender", "receiver", "ohms", "taken"),
    [
        (HOLDS_VOLTAGE, HOLDS_POWER, 0, 120),
        (HOLDS_VOLTAGE | {"p": -7}, HOLDS_POWER | {"p": 0}, 0, 120),
        (HOLDS_VOLTAGE | {"poleLossP": 1.5}, HOLDS_POWER, 10, 121.5 + 10 * 0.4**2),
        (HOLDS_VOLTAGE | {"p": 123}, HOLDS_POWER, 0, 123),
        ({"p": 0}, {"p": -120}, 0, 120),
    ],
)
def test_the_end_that_holds_the_dc_voltage_follows_the_other(save, sender, receiver, ohms, taken):
    net, _ = read_cgmes(save(with_link(sender, receiver, resistance=ohms)))
    power = net.gen.set_index("name").p_mw
    assert [power["sender"], power["receiver"]] == pytest.approx([-taken, 120])


@pytest.mark.parametrize(
    "files",
    [with_link(HOLDS_VOLTAGE, HOLDS_POWER, off=["sender"]), with_link({"p": 20}, {"p": -140})],
    ids=["off", "set"],
)
def test_a_link_that_does_not_balance_is_named(save, files):
    with pytest.warns(gridsec.GridsecWarning, match="do not balance.*120 MW appear at receiver"):
        read_grid(save(files), solve=False)


def test_a_solved_mismatch_is_named(save):
    model = valley()
    model.add("SV", "SvInjection", "rest", TopologicalNode="#C", pInjection=150, qInjection=20)
    model.add("SV", "SvInjection", "rounding", TopologicalNode="#A", pInjection=0.001)
    with pytest.warns(gridsec.GridsecWarning, match=r"SvInjection.*: 150 MW and 20 Mvar at C\.$"):
        read_cgmes(save(model.files()))


def test_nan_in_an_optional_value_is_no_value(save):
    model = valley()
    model.add("SV", "SvPowerFlow", "flow", Terminal="#roofs1", p="NaN", q=-2)
    model.add("SV", "SvTapStep", "step", TapChanger="#tripleend1tap", position="NaN")
    model.add("SV", "SvShuntCompensatorSections", "sections", ShuntCompensator="#bank", sections="NaN")
    model.add("SV", "SvVoltage", "voltage", TopologicalNode="#A", v="NaN", angle="NaN")
    model.add("EQ", "ACLineSegment", "north", about=True, gch="NaN")
    net, notes = read_cgmes(save(model.files()))
    assert_balanced(net, 1 + turned(0.03, 60))
    assert 'gch of ACLineSegment "north"' in items_of(notes, "nan_values")
    with pytest.raises(GridsecError, match=r"pairend1.* has x = NaN"):
        read_cgmes(save(without() | {"grid_EQ.xml": edited(without()["grid_EQ.xml"], "x>60<", "x>NaN<")}))


@pytest.mark.parametrize(("value", "multiplier"), [(412_000, "none"), (0.412, "M"), (412, "none"), (412, "M")])
def test_a_voltage_target_is_read_with_its_multiplier(save, value, multiplier):
    model = valley()
    model.add("SSH", "RegulatingControl", "damcontrol", about=True, targetValueUnitMultiplier=f"@{multiplier}")
    files = model.files()
    files["grid_SSH.xml"] = edited(files["grid_SSH.xml"], ">412<", f">{value}<")
    assert_balanced(read_cgmes(save(files))[0], 1 + turned(0.03, 60))


@pytest.mark.parametrize(("target", "solved_kv"), [(412_000, 0), (1.03, 0), (220, 0), (412, 412_000), (412, 1.03)])
def test_no_absurd_voltage_is_held(save, target, solved_kv):
    model = valley()
    model.add("SV", "SvVoltage", "voltage", TopologicalNode="#A", v=solved_kv, angle=0)
    files = model.files()
    files["grid_SSH.xml"] = edited(files["grid_SSH.xml"], ">412<", f">{target}<")
    with pytest.warns(gridsec.GridsecWarning, match="that its bus cannot be at is not used"):
        grid = read_grid(save(files), operating_point="power_flow")
    assert grid["voltage"].values[0] == pytest.approx(1.03 if solved_kv else 1)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("Simplified", {"statorLeakageReactance": 0.18}),
        ("EquivalentCircuit", {"statorLeakageReactance": 0.1, "xad": 0.4, "xfd": 0.1}),
    ],
)
def test_each_kind_of_machine_model_gives_its_transient_reactance(save, kind, values):
    model = valley()
    model.add("DY", f"SynchronousMachine{kind}", "wheel", SynchronousMachine="#dam", inertia=4, **values)
    assert read_grid(save(model.files()), solve=False)["xd_transient_pu"].values == pytest.approx([0.18, 0.27])


def solved_at(kv, prefix):
    model = valley()
    for node in "ABX":
        model.add("SV", "SvVoltage", f"{prefix}{node}", TopologicalNode=f"#{node}", v=kv, angle=0)
    return model.files()["grid_SV.xml"]


def with_spare_line():
    model = valley()
    model.equipment("ACLineSegment", "scrapped", "AB", r=2, x=25)
    return model.files()["grid_EQ.xml"]


@pytest.mark.parametrize("name", ["a_copy.xml", "z_copy.xml"])
@pytest.mark.parametrize(
    ("profile", "copy"),
    [
        ("EQ", edited(without()["grid_EQ.xml"], "x>60<", "x>45<")),
        ("EQ", with_spare_line()),
        ("DY", edited(without()["grid_DY.xml"], ">3.5<", ">6<")),
        ("SV", solved_at(390, "old")),
    ],
    ids=["value", "element", "dynamics", "solution"],
)
def test_two_versions_of_a_profile_are_named(save, name, profile, copy):
    files = without() | {"grid_SV.xml": solved_at(412, "new")}
    with pytest.raises(GridsecError, match="two versions of one profile") as caught:
        read_cgmes(save(files | {name: copy}))
    assert name in str(caught.value)
    assert f"grid_{profile}.xml" in str(caught.value)
    read_cgmes(save(files | {name: files[f"grid_{profile}.xml"].replace(">400<", ">400.0<")}))

"""The CGMES reader, on a small model that is written here, against textbook admittances in siemens."""

import io
import re
import zipfile

import numpy as np
import pytest
import xarray as xr
from power_flow_files import INPUTS, admittance_matrix, edited, fuzz, quietly, solved, turned, two_port, write

import gridsec
from gridsec import GridsecError, limits
from gridsec.adapters.files.cgmes import read_cgmes
from gridsec.adapters.load import read_grid

SCHEMAS = {"2.4.15": "http://iec.ch/TC57/2013/CIM-schema-cim16#", "3.0": "http://iec.ch/TC57/CIM100#"}
KV = {"A": 400, "B": 400, "C": 110, "D": 110, "E": 20, "X": 380}
BUSES = [1, 2, 3, 4, 5, 6]
SHIFTER = {"kind": "PhaseTapChangerAsymmetrical", "voltageStepIncrement": 1.5, "windingConnectionAngle": 60}


class Profiles:
    """A model in the making. A value that starts with # is a reference, and one with @ a choice."""

    def __init__(self, version, node_breaker):
        self.version, self.node = version, "ConnectivityNode" if node_breaker else "TopologicalNode"
        self.parts = {}

    def add(self, profile, kind, key, about=False, **values):
        lines = [f'<cim:{kind} rdf:about="#_{key}">' if about else f'<cim:{kind} rdf:ID="_{key}">']
        for name, value in values.items():
            target = {"#": f"#_{str(value)[1:]}", "@": f"{SCHEMAS[self.version]}Kind.{str(value)[1:]}"}.get(
                str(value)[0]
            )
            tag = f"cim:{kind}.{name}"
            lines.append(f'<{tag} rdf:resource="{target}"/>' if target else f"<{tag}>{value}</{tag}>")
        self.parts.setdefault(profile, []).append("\n".join([*lines, f"</cim:{kind}>"]))

    def equipment(self, kind, key, nodes, state=None, off=(), **values):
        self.add("EQ", kind, key, name=key, **values)
        self.add("SSH", kind, key, about=True, **(state or {}))
        for k, node in enumerate(nodes, 1):
            self.add("EQ", "Terminal", f"{key}{k}", ConductingEquipment=f"#{key}", sequenceNumber=k)
            self.add("SSH", "Terminal", f"{key}{k}", about=True, connected=str(k not in off).lower())
            self.add(
                "TP" if self.node[0] == "T" else "EQ", "Terminal", f"{key}{k}", about=True, **{self.node: f"#{node}"}
            )

    def transformer(self, key, nodes, *ends):
        self.equipment("PowerTransformer", key, nodes)
        for k, end in enumerate(ends, 1):
            self.add(
                "EQ",
                "PowerTransformerEnd",
                f"{key}end{k}",
                PowerTransformer=f"#{key}",
                Terminal=f"#{key}{k}",
                endNumber=k,
                **end,
            )

    def tap(self, end, step, kind, **values):
        self.add("EQ", kind, f"{end}tap", TransformerEnd=f"#{end}", lowStep=1, neutralStep=5, highStep=9, **values)
        self.add("SSH", kind, f"{end}tap", about=True, step=step)

    def machine(self, key, node, p, kv, priority=0, **values):
        state = {"p": -p, "q": 0, "referencePriority": priority, "controlEnabled": "true"}
        self.equipment("SynchronousMachine", key, node, state, RegulatingControl=f"#{key}control", **values)
        self.add("EQ", "RegulatingControl", f"{key}control", Terminal=f"#{key}1", mode="@voltage")
        self.add("SSH", "RegulatingControl", f"{key}control", about=True, enabled="true", targetValue=kv)

    def files(self):
        head = f'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{SCHEMAS[self.version]}">'
        return {
            f"grid_{profile}.xml": "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', head, *parts, "</rdf:RDF>"])
            for profile, parts in self.parts.items()
        }


def valley(version="2.4.15", node_breaker=False, shifter=SHIFTER):
    model = Profiles(version, node_breaker)
    for node, kv in (KV | {"B2": 400}).items():
        model.add("EQ_BD", "BaseVoltage", f"kv{node}", nominalVoltage=kv)
        model.add("EQ", "VoltageLevel", f"level{node}", BaseVoltage=f"#kv{node}")
        profile = "EQ_BD" if node == "X" else "EQ" if node_breaker else "TP"
        model.add(profile, model.node, node, name=node, ConnectivityNodeContainer=f"#level{node}")
    model.equipment("Breaker", "coupler", ["B", "B2"], {"open": "false"}, normalOpen="true")
    model.equipment("Breaker", "bypass", "AB", {"open": "true"}, normalOpen="false")
    model.equipment("ACLineSegment", "north", "AB", r=2, x=25, bch=3e-4)
    model.equipment("ACLineSegment", "spare", "BA", off=[2], r=2, x=25, bch=3e-4)
    model.equipment("ACLineSegment", "tie", ["B2", "X"], r=1, x=10, bch=1e-4)
    model.equipment("SeriesCompensator", "reactor", "CD", r=0, x=4)
    model.transformer("pair", "AC", {"ratedU": 410, "r": 1, "x": 60, "b": -4e-6, "ratedS": 300}, {"ratedU": 115})
    model.tap("pairend2", 7, **shifter)
    ends = ({"ratedU": 400, "x": 50}, {"ratedU": 112, "x": 0.5}, {"ratedU": 21, "x": 0.3, "r": 0.01})
    model.transformer("triple", "BDE", *ends)
    model.tap("tripleend1", 3, "RatioTapChanger", stepVoltageIncrement=1.25)
    model.machine("dam", "A", 100, 412, priority=1, ratedS=500, satDirectTransX=0.35)
    model.machine("mill", "E", 40, 20.6, ratedS=60, satDirectTransX=0)
    model.add(
        "DY",
        "SynchronousMachineTimeConstantReactance",
        "rotor",
        SynchronousMachine="#mill",
        inertia=3.5,
        damping=1,
        xDirectTrans=0.27,
    )
    model.equipment("PowerElectronicsConnection", "roofs", "D", {"p": -15, "q": -2}, ratedS=20)
    model.equipment("ConformLoad", "town", "C", {"p": 120, "q": 30})
    model.equipment("EnergyConsumer", "closed", "C", {"p": 900, "q": 0, "inService": "false"})
    model.equipment("EquivalentInjection", "export", "X", {"p": 70, "q": -5})
    model.equipment("LinearShuntCompensator", "bank", "D", {"sections": 2}, bPerSection=5e-4)
    return model


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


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
        (zipped(without() | {"later.xml": edited(without()["grid_SSH.xml"], ">120<", ">130<")}), "more than one state"),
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
    with pytest.raises(GridsecError, match=r"other\.zip does not hold them"):
        read_grid(save(without("EQ_BD")), boundary=save({"a.xml": "<a/>"}, "other.zip"))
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

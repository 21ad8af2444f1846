"""A small CGMES model and a small UCTE-DEF file."""

import io
import zipfile

SCHEMAS = {"2.4.15": "http://iec.ch/TC57/2013/CIM-schema-cim16#", "3.0": "http://iec.ch/TC57/CIM100#"}
KV = {"A": 400, "B": 400, "C": 110, "D": 110, "E": 20, "X": 380}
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


def valley(version="2.4.15", node_breaker=False, shifter=SHIFTER, nominal=KV):
    model = Profiles(version, node_breaker)
    for node, kv in (nominal | {"B2": nominal["B"]}).items():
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


UCTE = """\
##C 2007.05.01
Written for a test
##N
##ZAT
ODAM__11 Dam          0 3 400.00 0.00000 0.00000 -100.00 0.00000 0.00000 -850.00 9999.00 -9999.0
OTOWN_11 Tôwn         0 0        300.000 80.0000 0.00000 0.00000
OMILL_21 Mill         0 2 225.00 50.0000 10.0000 -170.00 0.00000 0.00000 -9999.0 9999.00 -9999.0
OYARD_21 Yard         0 0        90.0000 20.0000 0.00000 0.00000
##ZXX
XBORD_11 Border       0 0        0.00000 0.00000 -60.000 -5.0000
##L
ODAM__11 OTOWN_11 1 0 2.0000 25.000 300.0000   2000 North
ODAM__11 OTOWN_11 2 8 2.0000 25.000 300.0000   2000 South
OTOWN_11 XBORD_11 1 0 1.0000 10.000 0.000000   1000
OMILL_21 OYARD_21 1 0 3.0000 20.000 100.0000    900
##T
OMILL_21 ODAM__11 1 0 225.0 400.0 500.0 0.2000 12.000 0.000000 0.0000   1300
OYARD_21 OTOWN_11 1 0 220.0 380.0 400.0 0.3000 15.000 0.000000 0.0000   1100
##R
OMILL_21 ODAM__11 1 1.250 10  -3
OYARD_21 OTOWN_11 1                    1.000 90.00 12   5       ASYM
"""

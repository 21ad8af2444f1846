"""The PSS/E models that are read from a ``.dyr`` file, and the types that carry a record on its way to ANDES."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.files.psse.dynamic_records import DynamicRecord

# The roles that a model can have in a unit.
MACHINE = "machine"
EXCITER = "exciter"
GOVERNOR = "governor"
STABILISER = "stabiliser"
CONVERTER = "converter"
ELECTRICAL = "electrical control"
PLANT = "plant control"

ACTS_ON = {EXCITER: MACHINE, GOVERNOR: MACHINE, STABILISER: EXCITER, ELECTRICAL: CONVERTER, PLANT: ELECTRICAL}
"""The part of a unit that each kind of controller acts on."""

ROLES = (MACHINE, EXCITER, GOVERNOR, STABILISER, CONVERTER, ELECTRICAL, PLANT)
"""Every role, each after the one that it acts on."""


class Layout(NamedTuple):
    """A model's role, and the names of its values in the order of a record. A name in brackets is not a number."""

    role: str
    names: str


_ROUND = "Td10 Td20 Tq10 Tq20 H D xd xq xd1 xq1 xd2 xl S10 S12"
_SALIENT = "Td10 Td20 Tq20 H D xd xq xd1 xd2 xl S10 S12"
_SATURATION = "E1 SE1 E2 SE2"
_DC = f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF1 Switch {_SATURATION}"

LAYOUTS = {
    "GENCLS": Layout(MACHINE, "H D"),
    **dict.fromkeys(("GENROU", "GENROE"), Layout(MACHINE, _ROUND)),
    **dict.fromkeys(("GENSAL", "GENSAE"), Layout(MACHINE, _SALIENT)),
    "SEXS": Layout(EXCITER, "TATB TB K TE EMIN EMAX"),
    "SCRX": Layout(EXCITER, "TATB TB K TE EMIN EMAX CSWITCH rcrfd"),
    **dict.fromkeys(("EXDC2", "IEEEX1", "ESDC1A", "ESDC2A"), Layout(EXCITER, _DC)),
    "IEEET1": Layout(EXCITER, f"TR KA TA VRMAX VRMIN KE TE KF TF Switch {_SATURATION}"),
    "IEEET2": Layout(EXCITER, f"TR KA TA VRMAX VRMIN KE TE KF TF TF2 {_SATURATION}"),
    "EXAC1": Layout(EXCITER, f"TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE {_SATURATION}"),
    "EXAC2": Layout(EXCITER, f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR {_SATURATION}"),
    "ESAC1A": Layout(EXCITER, f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {_SATURATION} VRMAX VRMIN"),
    "EXST1": Layout(EXCITER, "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF"),
    "ESST3A": Layout(
        EXCITER, "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
    ),
    "ESST4B": Layout(EXCITER, "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"),
    "EXPIC1": Layout(
        EXCITER, f"TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE {_SATURATION} KP KI KC"
    ),
    "TGOV1": Layout(GOVERNOR, "R T1 VMAX VMIN T2 T3 Dt"),
    "GAST": Layout(GOVERNOR, "R T1 T2 T3 AT KT VMAX VMIN Dt"),
    "HYGOV": Layout(GOVERNOR, "R r Tr Tf Tg VELM GMAX GMIN Tw At Dt qNL"),
    "IEESGO": Layout(GOVERNOR, "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"),
    "IEEEG1": Layout(GOVERNOR, "JBUS (M) K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"),
    "GGOV1": Layout(
        GOVERNOR,
        "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov VMAX VMIN Tact Kturb Wfnl Tb Tc Teng Tfload "
        "Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown",
    ),
    "IEEEST": Layout(STABILISER, "MODE busr A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"),
    "ST2CUT": Layout(STABILISER, "MODE busr MODE2 busr2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"),
    "STAB2A": Layout(STABILISER, "K2 T2 K3 T3 K4 K5 T5 HLIM"),
    "REGCA1": Layout(
        CONVERTER, "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel"
    ),
    "REECB1": Layout(
        ELECTRICAL,
        "busr PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp QMax QMin VMAX VMIN Kqp Kqi Kvp "
        "Kvi Tiq dPmax dPmin PMAX PMIN Imax Tpord",
    ),
    "REECA1": Layout(
        ELECTRICAL,
        "busr PFFLAG VFLAG QFLAG PFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Iqfrz Thld Thld2 Tp QMax QMin "
        "VMAX VMIN Kqp Kqi Kvp Kvi Vbias Tiq dPmax dPmin PMAX PMIN Imax Tpord "
        "Vq1 Iq1 Vq2 Iq2 Vq3 Iq3 Vq4 Iq4 Vp1 Ip1 Vp2 Ip2 Vp3 Ip3 Vp4 Ip4",
    ),
    "REPCA1": Layout(
        PLANT,
        "busr FROM TO (CKT) VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin Kpg "
        "Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup",
    ),
}

OTHER_NAMES = {"REGCAU1": "REGCA1", "REECAU1": "REECA1", "REECBU1": "REECB1", "REPCAU1": "REPCA1"}
"""The names that some models had while they were user-written."""

ADD_ONS = (
    *("PSS", "STAB", "IEE2ST", "OSTB", "PTIST", "IVOST", "BEPSST"),
    *("MAXEX", "MNLEX", "UEL", "OEL", "COMP", "IEEEVC", "REMCMP", "LCFB", "VTG", "FRQ"),
)
"""How the names start of stabilisers, limiters, compensators and relays. A machine can run without one."""

EVENTS = ("TOGGLE", "TOGGLER", "FAULT", "ALTER")
"""Records in the files of ANDES that describe a disturbance, and no device."""

Values = dict[str, float]
"""A model's parameters by name."""


@dataclass(frozen=True, eq=False)
class Unit:
    """A generating unit in service, at its solved output."""

    name: str
    bus: int
    """The label of its node in the grid."""

    sn_mva: float
    p_mw: float
    q_mvar: float
    classical: Values | None
    """Its H, D and xd1 in the classical model, or None if it has no rotor."""

    records: list[DynamicRecord] = field(default_factory=list)

    @property
    def size(self) -> float:
        """The unit's rating, per unit of the system's base."""
        return self.sn_mva / BASE_MVA

    @property
    def loading(self) -> float:
        """The unit's active power, per unit of its own rating."""
        return self.p_mw / self.sn_mva


class Device(NamedTuple):
    """One model of ANDES. The first of a unit also has the unit's ``p_mw`` and ``q_mvar`` among its values."""

    model: str
    unit: str
    bus: int
    values: Values


class Translation(NamedTuple):
    """A record as a model of ANDES."""

    model: str | None
    """None if the record has no effect on small signals."""
    values: Values
    remarks: tuple[str, ...] = ()
    """A clause for each way in which the model differs from the record."""


class UnusableRecordError(Exception):
    """A record cannot be modelled. The message names the model and the trouble, as in ``IEEEG1 on two shafts``."""


def without(values: Values, names: str) -> Values:
    """Return all but the named values. Spaces separate the names."""
    return {name: value for name, value in values.items() if name not in names.split()}


def only(values: Values, names: str) -> Values:
    """Return the named values. Spaces separate the names."""
    return {name: values[name] for name in names.split()}


def scaled(values: Values, names: str, factor: float) -> Values:
    """Return the named values times a factor. Spaces separate the names."""
    return {name: values[name] * factor for name in names.split()}

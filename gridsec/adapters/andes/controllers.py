"""Exciter records as models of ANDES.

Where its model of the same name strays from the block diagram, another with the right equations takes its place.

Governor records as models of ANDES, which leaves some values on the system's base that belong on the machine's.

Stabiliser records as models of ANDES.

The records of a converter plant as models of ANDES, which takes most of their values on the system's base.
"""

import math

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.andes.records import (
    LAYOUTS,
    Translation,
    Unit,
    Unusable,
    Values,
    lost_leads,
    only,
    scaled,
    without,
)

NO_LIMIT = 999.0

SAME_LAG = 0.01
"""Two time constants within this share of each other cancel."""


def _rate_feedback(values: Values, gain: str, lag: str) -> Values:
    """With a time constant of 0 the feedback is off. ANDES would put in 1 s and keep the gain."""
    return values if values[lag] else values | {gain: 0.0, lag: 1.0}


def _remarks(model: str, values: Values, *, has_transducer: bool = True) -> tuple[str, ...]:
    remarks = lost_leads(model, values, ("TC", "TB")) if "TC" in values else ()
    if values["TR"] and not has_transducer:
        remarks += (f"{model} without the lag TR of its voltage transducer",)
    if values.get("KE") == 0:
        remarks += (f"{model} with KE = 0 as it stands, where PSS/E works out a value",)
    return remarks


def simple(model: str, values: Values, unit: Unit) -> Translation:
    """SEXS and SCRX. Fed from the bus, an SCRX is an ESST3A with no inner loop; ANDES would take a typical SEXS."""
    if values.get("CSWITCH", 1):
        return Translation("SEXS", without(values, "CSWITCH rcrfd"))
    regulator = {"TC": values["TATB"] * values["TB"], "TB": values["TB"], "KA": values["K"], "TA": values["TE"]}
    limits = {"VRMAX": values["EMAX"], "VRMIN": values["EMIN"], "VIMIN": -NO_LIMIT, "VMMIN": -NO_LIMIT}
    limits |= dict.fromkeys(("VIMAX", "VMMAX", "VBMAX", "VGMAX"), NO_LIMIT)
    unused = dict.fromkeys(("TR", "TM", "KG", "KI", "KC", "XL", "THETAP"), 0.0)
    return Translation("ESST3A", regulator | limits | unused | {"KM": 1.0, "KP": 1.0})


def direct_current(model: str, values: Values, unit: Unit) -> Translation:
    """EXDC2, IEEEX1, ESDC1A and ESDC2A. ANDES cannot start its ESDC1A, whose diagram is that of IEEEX1."""
    values = _rate_feedback(without(values, "Switch"), "KF", "TF1") | {"VRMAX": values["VRMAX"] or NO_LIMIT}
    if model == "ESDC2A":
        return Translation(model, values, _remarks(model, values, has_transducer=False))
    renamed = without(values, "KF") | {"KF1": values["KF"]}
    return Translation("EXDC2" if model == "EXDC2" else "IEEEX1", renamed, _remarks(model, values))


def type_one(model: str, values: Values, unit: Unit) -> Translation:
    """IEEET1, and IEEET2 where the second lag of its feedback is the exciter's own."""
    values, remarks = _rate_feedback(values, "KF", "TF"), _remarks(model, values)
    if model == "IEEET2":
        if values["KF"] and not math.isclose(values["TF2"] * values["KE"], values["TE"], rel_tol=SAME_LAG):
            raise Unusable("IEEET2 with a TF2 other than TE / KE")
        values |= {"KF": values["KF"] * values["KE"]}
        remarks += ("IEEET2 replaced by IEEET1, whose rate feedback includes the saturation",)
    return Translation("IEEET1", without(values, "Switch TF2"), remarks)


def alternating_current(model: str, values: Values, unit: Unit) -> Translation:
    """EXAC1, EXAC2 and ESAC1A. ANDES's EXAC2 lacks KB and KH, and its ESAC1A the rate feedback, so all are EXAC1."""
    remarks = _remarks(model, values, has_transducer=False)
    values = _rate_feedback(values, "KF", "TF")
    if model != "EXAC1":
        # TE VE' = KB (VA - KH VFE) - VFE is the equation of EXAC1 once it is divided by 1 + KB KH.
        gain = values.get("KB", 1.0)
        loop = 1 + gain * values.get("KH", 0.0)
        values = values | {
            "KA": values["KA"] * gain / loop,
            "TE": values["TE"] / loop,
            "VRMAX": min(values["VRMAX"], values["VAMAX"] * gain / loop),
            "VRMIN": max(values["VRMIN"], values["VAMIN"] * gain / loop),
        }
    return Translation("EXAC1", without(values, "VAMAX VAMIN KB KL KH VLR"), remarks)


def _own_current(values: Values, unit: Unit) -> Values:
    """ANDES feeds a static exciter's supply with the current on the system's base."""
    return values | scaled(values, "KI XL", 1 / unit.size)


def static(model: str, values: Values, unit: Unit) -> Translation:
    """EXST1, ESST3A and ESST4B."""
    remarks = _remarks(model, values)
    if model == "EXST1":
        values = _rate_feedback(values, "KF", "TF")
    elif model == "ESST4B":
        values = _own_current(values, unit)
    elif _own_current(values, unit) != values:
        # Left as ANDES has it, so that its WECC case gives the answers that ANDES gives.
        remarks += ("ESST3A with KI and XL on 100 MVA as in ANDES, not on the machine's rating",)
    return Translation(model, values, remarks)


def proportional_integral(model: str, values: Values, unit: Unit) -> Translation:
    """EXPIC1 as a static exciter: ESST4B with its inner loop open. ANDES would take a SEXS with typical values."""
    lags = [lag for lag in (values["TA2"], values["TA4"]) if lag]
    if values["KF"] or values["TE"] or values["TA3"] or len(lags) > 1 or not (values["KP"] or values["KI"]):
        raise Unusable("EXPIC1 with a rotating exciter, a rate feedback, a second lag or no voltage source")
    regulator = {"KPR": values["KA"] * values["TA1"], "KIR": values["KA"], "TA": sum(lags)}
    inner = {"KPM": 1.0, "KIM": 0.0, "KG": 0.0, "VMMAX": values["VRMAX"], "VMMIN": values["VRMIN"]}
    free = {"VRMAX": NO_LIMIT, "VRMIN": -NO_LIMIT, "VBMAX": NO_LIMIT, "XL": 0.0, "THETAP": 0.0}
    remark = "EXPIC1 replaced by an ESST4B with the same response, but no limit on the field voltage"
    return Translation("ESST4B", _own_current(only(values, "TR KP KI KC") | regulator | inner | free, unit), (remark,))


EXCITERS = {
    **dict.fromkeys(("SEXS", "SCRX"), simple),
    **dict.fromkeys(("EXDC2", "IEEEX1", "ESDC1A", "ESDC2A"), direct_current),
    **dict.fromkeys(("IEEET1", "IEEET2"), type_one),
    **dict.fromkeys(("EXAC1", "EXAC2", "ESAC1A"), alternating_current),
    **dict.fromkeys(("EXST1", "ESST3A", "ESST4B"), static),
    "EXPIC1": proportional_integral,
}


CLEAR_OF_LIMIT = 0.01
"""Per unit. A temperature limit that is lifted this far above the output stays out of the way."""


def steam(model: str, values: Values, unit: Unit) -> Translation:
    """TGOV1."""
    return Translation(model, values, lost_leads(model, values, ("T2", "T3")))


def gas(model: str, values: Values, unit: Unit) -> Translation:
    """GAST. A unit at or past its temperature limit cannot start, so the valve's limit holds it instead."""
    if unit.loading >= values["AT"]:
        values = values | {"VMAX": min(values["VMAX"], unit.loading), "AT": unit.loading + CLEAR_OF_LIMIT}
    return Translation(model, values)


def hydro(model: str, values: Values, unit: Unit) -> Translation:
    """HYGOV, whose gate follows (1 + Tr s) / (r Tr s) of the filtered error.

    ANDES has 1 / r + 1 / s, and the water's time constant on the system's base. Measuring the gate and the flow in
    units of 1 / (r Tr) turns its equations into the right ones.
    """
    if not (values["r"] > 0 and values["Tr"] > 0 and values["At"] > 0):
        raise Unusable("HYGOV with r, Tr or At at 0")
    if not values["GMIN"] < unit.loading / values["At"] + values["qNL"] < values["GMAX"]:
        return Translation(None, {}, ("HYGOV held at a limit",))
    step = 1 / (values["r"] * values["Tr"])
    changed = scaled(values, "R Tw", step) | scaled(values, "At Dt", step * unit.size)
    changed |= scaled(values, "VELM GMAX GMIN qNL", 1 / step)
    return Translation(model, values | changed | {"r": 1 / values["Tr"], "Tn": BASE_MVA})


def standard(model: str, values: Values, unit: Unit) -> Translation:
    """IEESGO."""
    return Translation(model, values | scaled(values, "K1", unit.size), lost_leads(model, values, ("T2", "T3")))


def reheat(model: str, values: Values, unit: Unit) -> Translation:
    """IEEEG1. ANDES scales the turbine's fractions to a sum of 1, so the valve is measured by the power it gives."""
    if values["JBUS"]:
        raise Unusable("IEEEG1 on two shafts")
    values = without(values, "JBUS") | dict.fromkeys(("K2", "K4", "K6", "K8"), 0.0)
    total = sum(values[name] for name in ("K1", "K3", "K5", "K7"))
    changed = scaled(values, "K PMAX PMIN", total) | scaled(values, "UO UC", total * unit.size)
    return Translation(model, values | changed, lost_leads(model, values, ("T2", "T1")))


def general(model: str, values: Values, unit: Unit) -> Translation:
    """GGOV1 as a TGOV1 with the response of its PI controller under droop. ANDES would keep the droop alone.

    With the loop gain L = k (Kp + Ki / s), the power is -Δω L / (R (1 + L)): a lead Kp / Ki and a lag.
    """
    droop, turbine, proportional, integral = (values[name] for name in ("R", "Kturb", "Kpgov", "Kigov"))
    if values["Rselect"] == 0 or min(droop, turbine, integral) <= 0:
        raise Unusable("GGOV1 with no droop or no integral gain")
    # The droop acts on the power, or else on the valve's position.
    droop = droop if values["Rselect"] == 1 else droop / turbine
    loop = droop * turbine
    stand_in = {
        "R": droop,
        "T1": max(values["Tact"] + values["Tb"] + values["Teng"] - values["Tc"], 0) / (1 + loop * proportional),
        "T2": proportional / integral,
        "T3": (1 + loop * proportional) / (loop * integral),
        "VMAX": min(turbine * (values["VMAX"] - values["Wfnl"]), values["Ldref"]),
        "VMIN": turbine * (values["VMIN"] - values["Wfnl"]),
        "Dt": max(values["Dm"], 0),
        "Tn": values["Trate"] or unit.sn_mva,
    }
    return Translation("TGOV1", stand_in, ("GGOV1 replaced by a TGOV1 with its droop, gains and lags",))


GOVERNORS = {"TGOV1": steam, "GAST": gas, "HYGOV": hydro, "IEESGO": standard, "IEEEG1": reheat, "GGOV1": general}


SIGNALS = (0, 1, 2, 3, 5)
"""None, speed, bus frequency, electrical power and voltage. ANDES's accelerating power and dV/dt are not those."""

LEAK = 1e-5
"""The share of a steady input that passes a filter which stands for two washouts."""


def _check(model: str, values: Values, washout_lag: str) -> None:
    if any(values.get(mode, 0) not in SIGNALS for mode in ("MODE", "MODE2")):
        raise Unusable(f"{model} with an input other than speed, frequency, power or voltage")
    if not values[washout_lag]:
        raise Unusable(f"{model} with {washout_lag} = 0")


def single_input(model: str, values: Values, unit: Unit) -> Translation:
    """IEEEST."""
    _check(model, values, "T6")
    return Translation(model, values | _filter(values), lost_leads(model, values, ("T1", "T2"), ("T3", "T4")))


def _filter(values: Values) -> Values:
    """(1 + A5 s + A6 s²) / ((1 + A1 s + A2 s²)(1 + A3 s + A4 s²)), so written that ANDES keeps all of it.

    With A4 = 0, ANDES bypasses the numerator and A3 as well.
    """
    a1, a2, a3, a4, a5, a6 = (values[f"A{k}"] for k in range(1, 7))
    if a4:
        return {}
    if a2:
        return {"A1": a3, "A2": 0.0, "A3": a1, "A4": a2}
    if a1 and a3:
        return {"A1": 0.0, "A3": a1 + a3, "A4": a1 * a3}
    lag = a1 + a3
    if a6 or (a5 and not lag):
        raise Unusable("IEEEST with a filter that has more zeros than poles")
    # A further factor 1 + lag s, above and below, makes a first-order filter a second-order one.
    return {"A1": 0.0, "A3": 2 * lag, "A4": lag**2, "A5": a5 + lag, "A6": a5 * lag}


def dual_input(model: str, values: Values, unit: Unit) -> Translation:
    """ST2CUT."""
    _check(model, values, "T4")
    return Translation(model, values, lost_leads(model, values, ("T5", "T6"), ("T7", "T8"), ("T9", "T10")))


def power_sensitive(model: str, values: Values, unit: Unit) -> Translation:
    """STAB2A, which ANDES lacks: -(K2 T2 s / (1 + T2 s))³ (K3 / (1 + T3 s) + K4) (K5 / (1 + T5 s))² of the power.

    An IEEEST has one washout. Its filter makes the other two, with a gain in which the constant term is lost.
    """
    washout, lag, gain = values["T2"], values["T5"], values["K3"] + values["K4"]
    if not washout or (values["K4"] and not gain):
        raise Unusable("STAB2A with T2 = 0 or K3 = -K4")
    stand_in = {
        "A1": 2 * lag,
        "A2": lag**2,
        "A3": 2 * washout,
        "A4": washout**2,
        "A5": 0.0,
        "A6": washout**2 / LEAK,
        "T1": values["T3"] * values["K4"] / (gain or 1),
        "T2": values["T3"],
        "T3": 0.0,
        "T4": 0.0,
        "T5": washout,
        "T6": washout,
        "KS": -LEAK * values["K2"] ** 3 * gain * values["K5"] ** 2,
        "MODE": 3.0,
        "LSMAX": values["HLIM"],
        "LSMIN": -values["HLIM"],
        "VCU": 0.0,
        "VCL": 0.0,
    }
    return Translation("IEEEST", stand_in)


STABILISERS = {"IEEEST": single_input, "STAB2A": power_sensitive, "ST2CUT": dual_input}


def converter(model: str, values: Values, unit: Unit) -> Translation:
    """REGCA1."""
    return Translation(model, values | scaled(values, "Rrpwr Lvpl1 Khv", unit.size))


def electrical(model: str, values: Values, unit: Unit) -> Translation:
    """REECB1, and REECA1, which differs from it during a fault and by a drive train."""
    if values["QFLAG"]:
        raise Unusable(f"{model} with QFLAG = 1, whose voltage loop ANDES leaves open")
    remarks: tuple[str, ...] = ("REECA1 replaced by REECB1, with no drive train",) if model == "REECA1" else ()
    if values["busr"] and values["Kqv"]:
        remarks += (f"{model} on its own bus's voltage, not the remote one",)
    if values["Trv"]:
        remarks += (f"{model} without the lag Trv where it turns power into current",)
    values = without(only(values, LAYOUTS["REECB1"].names), "busr")
    return Translation("REECB1", values | scaled(values, "Kqv Iqh1 Iql1", unit.size), remarks)


def plant(model: str, values: Values, unit: Unit) -> Translation:
    """REPCA1. Its outputs in ANDES are changes from the start, so their limits are too."""
    remarks = lost_leads(model, values, ("Tft", "Tfv"))
    if values["FROM"] or values["TO"]:
        remarks += ("REPCA1 on the unit's own output, not on that of its branch",)
    changed = scaled(values, "femax femin Ddn Dup", unit.size) | scaled(values, "Rc Xc Kc", 1 / unit.size)
    # The error is a voltage, or else a reactive power.
    changed |= scaled(values, "Kp Ki" if values["RefFlag"] else "emax emin dbd1 dbd2", unit.size)
    changed |= {name: values[name] - unit.loading for name in ("Pmax", "Pmin")}
    changed |= {name: (values[name] - unit.q_mvar / unit.sn_mva) * unit.size for name in ("Qmax", "Qmin")}
    if values["Fflag"] and not (values["fdbd1"] and values["fdbd2"]):
        # With no dead band on a side, a small swing meets that side's droop for half of each cycle.
        over, under = changed["Ddn"] * (not values["fdbd1"]), changed["Dup"] * (not values["fdbd2"])
        changed |= {"Ddn": (over + under) / 2, "Dup": (over + under) / 2, "fdbd1": 0.0, "fdbd2": 0.0}
        remarks += ("REPCA1 with the mean of its two droops",) * (over != under)
    return Translation(model, without(values, "FROM TO") | changed, remarks)


CONVERTERS = {"REGCA1": converter, "REECB1": electrical, "REECA1": electrical, "REPCA1": plant}

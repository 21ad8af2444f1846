"""The PSS/E records of exciters, governors, stabilisers and converter plants, as models of ANDES.

Each translator takes a record's model name, its values and its unit. Where the model of the same name in ANDES strays
from the block diagram, another with the right equations takes its place. ANDES also takes some values on the system's
base that belong on the machine's, and those are scaled.
"""

import math

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.andes.records import (
    LAYOUTS,
    Translation,
    Unit,
    UnusableRecordError,
    Values,
    only,
    scaled,
    without,
)

NO_LIMIT = 999.0
"""A limit in per unit that no signal reaches."""

SAME_LAG = 0.01
"""Two time constants within this share of each other cancel."""


def _lost_leads(model: str, values: Values, *pairs: tuple[str, str]) -> tuple[str, ...]:
    """Return a remark for each (lead, lag) with a lead and no lag. Such a block cannot be built, and is bypassed."""
    return tuple(
        f"{model} without its lead {lead}, as {lag} is 0" for lead, lag in pairs if values[lead] and not values[lag]
    )


# Exciters


def _rate_feedback(values: Values, gain: str, lag: str) -> Values:
    """Switch off a rate feedback whose time constant is 0. ANDES would put in 1 s and keep the gain."""
    return values if values[lag] else values | {gain: 0.0, lag: 1.0}


def _exciter_remarks(model: str, values: Values, *, has_transducer: bool = True) -> tuple[str, ...]:
    remarks = _lost_leads(model, values, ("TC", "TB")) if "TC" in values else ()
    if values["TR"] and not has_transducer:
        remarks += (f"{model} without the lag TR of its voltage transducer",)
    if values.get("KE") == 0:
        remarks += (f"{model} with KE = 0 as it stands, where PSS/E works out a value",)
    return remarks


def _simple_exciter(model: str, values: Values, unit: Unit) -> Translation:
    """Translate SEXS and SCRX.

    Fed from the bus, an SCRX is an ESST3A with no inner loop. ANDES would take a typical SEXS.
    """
    if values.get("CSWITCH", 1):
        return Translation("SEXS", without(values, "CSWITCH rcrfd"))
    regulator = {"TC": values["TATB"] * values["TB"], "TB": values["TB"], "KA": values["K"], "TA": values["TE"]}
    limits = {"VRMAX": values["EMAX"], "VRMIN": values["EMIN"], "VIMIN": -NO_LIMIT, "VMMIN": -NO_LIMIT}
    limits |= dict.fromkeys(("VIMAX", "VMMAX", "VBMAX", "VGMAX"), NO_LIMIT)
    unused = dict.fromkeys(("TR", "TM", "KG", "KI", "KC", "XL", "THETAP"), 0.0)
    return Translation("ESST3A", regulator | limits | unused | {"KM": 1.0, "KP": 1.0})


def _dc_exciter(model: str, values: Values, unit: Unit) -> Translation:
    """Translate EXDC2, IEEEX1, ESDC1A and ESDC2A. ANDES cannot start its ESDC1A, whose diagram is that of IEEEX1."""
    values = _rate_feedback(without(values, "Switch"), "KF", "TF1") | {"VRMAX": values["VRMAX"] or NO_LIMIT}
    if model == "ESDC2A":
        return Translation(model, values, _exciter_remarks(model, values, has_transducer=False))
    renamed = without(values, "KF") | {"KF1": values["KF"]}
    return Translation("EXDC2" if model == "EXDC2" else "IEEEX1", renamed, _exciter_remarks(model, values))


def _type_one_exciter(model: str, values: Values, unit: Unit) -> Translation:
    """Translate IEEET1, and IEEET2 where the second lag of its feedback is the exciter's own."""
    remarks = _exciter_remarks(model, values)
    values = _rate_feedback(values, "KF", "TF")
    if model == "IEEET2":
        if values["KF"] and not math.isclose(values["TF2"] * values["KE"], values["TE"], rel_tol=SAME_LAG):
            raise UnusableRecordError("IEEET2 with a TF2 other than TE / KE")
        values |= {"KF": values["KF"] * values["KE"]}
        remarks += ("IEEET2 replaced by IEEET1, whose rate feedback includes the saturation",)
    return Translation("IEEET1", without(values, "Switch TF2"), remarks)


def _ac_exciter(model: str, values: Values, unit: Unit) -> Translation:
    """Translate EXAC1, EXAC2 and ESAC1A, all to EXAC1.

    ANDES's EXAC2 lacks KB and KH, and its ESAC1A the rate feedback.
    """
    remarks = _exciter_remarks(model, values, has_transducer=False)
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
    """Rescale KI and XL, as ANDES feeds a static exciter's supply with the current on the system's base."""
    return values | scaled(values, "KI XL", 1 / unit.size)


def _static_exciter(model: str, values: Values, unit: Unit) -> Translation:
    """Translate EXST1, ESST3A and ESST4B."""
    remarks = _exciter_remarks(model, values)
    if model == "EXST1":
        values = _rate_feedback(values, "KF", "TF")
    elif model == "ESST4B":
        values = _own_current(values, unit)
    elif _own_current(values, unit) != values:
        # Left as ANDES has it, so that its WECC case gives the answers that ANDES gives.
        remarks += ("ESST3A with KI and XL on 100 MVA as in ANDES, not on the machine's rating",)
    return Translation(model, values, remarks)


def _pi_exciter(model: str, values: Values, unit: Unit) -> Translation:
    """Translate EXPIC1 to an ESST4B with its inner loop open. ANDES would take a SEXS with typical values."""
    lags = [lag for lag in (values["TA2"], values["TA4"]) if lag]
    if values["KF"] or values["TE"] or values["TA3"] or len(lags) > 1 or not (values["KP"] or values["KI"]):
        raise UnusableRecordError("EXPIC1 with a rotating exciter, a rate feedback, a second lag or no voltage source")
    regulator = {"KPR": values["KA"] * values["TA1"], "KIR": values["KA"], "TA": sum(lags)}
    inner = {"KPM": 1.0, "KIM": 0.0, "KG": 0.0, "VMMAX": values["VRMAX"], "VMMIN": values["VRMIN"]}
    free = {"VRMAX": NO_LIMIT, "VRMIN": -NO_LIMIT, "VBMAX": NO_LIMIT, "XL": 0.0, "THETAP": 0.0}
    remark = "EXPIC1 replaced by an ESST4B with the same response, but no limit on the field voltage"
    return Translation("ESST4B", _own_current(only(values, "TR KP KI KC") | regulator | inner | free, unit), (remark,))


EXCITERS = {
    **dict.fromkeys(("SEXS", "SCRX"), _simple_exciter),
    **dict.fromkeys(("EXDC2", "IEEEX1", "ESDC1A", "ESDC2A"), _dc_exciter),
    **dict.fromkeys(("IEEET1", "IEEET2"), _type_one_exciter),
    **dict.fromkeys(("EXAC1", "EXAC2", "ESAC1A"), _ac_exciter),
    **dict.fromkeys(("EXST1", "ESST3A", "ESST4B"), _static_exciter),
    "EXPIC1": _pi_exciter,
}


# Governors

CLEAR_OF_LIMIT = 0.01
"""A temperature limit that is lifted this far above the output, in per unit, stays out of the way."""


def _steam_governor(model: str, values: Values, unit: Unit) -> Translation:
    """Translate TGOV1."""
    return Translation(model, values, _lost_leads(model, values, ("T2", "T3")))


def _gas_governor(model: str, values: Values, unit: Unit) -> Translation:
    """Translate GAST. A unit at or past its temperature limit cannot start, so the valve's limit holds it."""
    if unit.loading >= values["AT"]:
        values = values | {"VMAX": min(values["VMAX"], unit.loading), "AT": unit.loading + CLEAR_OF_LIMIT}
    return Translation(model, values)


def _hydro_governor(model: str, values: Values, unit: Unit) -> Translation:
    """Translate HYGOV, whose gate follows (1 + Tr s) / (r Tr s) of the filtered error.

    ANDES has 1 / r + 1 / s, and the water's time constant on the system's base. Measuring the gate and the flow in
    units of 1 / (r Tr) turns its equations into the right ones.
    """
    if not (values["r"] > 0 and values["Tr"] > 0 and values["At"] > 0):
        raise UnusableRecordError("HYGOV with r, Tr or At at 0")
    if not values["GMIN"] < unit.loading / values["At"] + values["qNL"] < values["GMAX"]:
        return Translation(None, {}, ("HYGOV held at a limit",))
    step = 1 / (values["r"] * values["Tr"])
    changed = scaled(values, "R Tw", step) | scaled(values, "At Dt", step * unit.size)
    changed |= scaled(values, "VELM GMAX GMIN qNL", 1 / step)
    return Translation(model, values | changed | {"r": 1 / values["Tr"], "Tn": BASE_MVA})


def _standard_governor(model: str, values: Values, unit: Unit) -> Translation:
    """Translate IEESGO."""
    return Translation(model, values | scaled(values, "K1", unit.size), _lost_leads(model, values, ("T2", "T3")))


def _reheat_governor(model: str, values: Values, unit: Unit) -> Translation:
    """Translate IEEEG1.

    ANDES scales the turbine's fractions to a sum of 1, so the valve is measured by the power that it gives.
    """
    if values["JBUS"]:
        raise UnusableRecordError("IEEEG1 on two shafts")
    values = without(values, "JBUS") | dict.fromkeys(("K2", "K4", "K6", "K8"), 0.0)
    total = sum(values[name] for name in ("K1", "K3", "K5", "K7"))
    changed = scaled(values, "K PMAX PMIN", total) | scaled(values, "UO UC", total * unit.size)
    return Translation(model, values | changed, _lost_leads(model, values, ("T2", "T1")))


def _general_governor(model: str, values: Values, unit: Unit) -> Translation:
    """Translate GGOV1 to a TGOV1 with the response of its PI controller under droop. ANDES would keep the droop alone.

    With the loop gain L = k (Kp + Ki / s), the power is -Δω L / (R (1 + L)): a lead Kp / Ki and a lag.
    """
    droop = values["R"]
    turbine = values["Kturb"]
    proportional = values["Kpgov"]
    integral = values["Kigov"]
    if values["Rselect"] == 0 or min(droop, turbine, integral) <= 0:
        raise UnusableRecordError("GGOV1 with no droop or no integral gain")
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


GOVERNORS = {
    "TGOV1": _steam_governor,
    "GAST": _gas_governor,
    "HYGOV": _hydro_governor,
    "IEESGO": _standard_governor,
    "IEEEG1": _reheat_governor,
    "GGOV1": _general_governor,
}


# Stabilisers

SIGNALS = (0, 1, 2, 3, 5)
"""The usable inputs: none, speed, bus frequency, electrical power and voltage. ANDES has the other two wrong."""

LEAK = 1e-5
"""The share of a steady input that passes a filter which stands for two washouts."""


def _check_stabiliser(model: str, values: Values, washout_lag: str) -> None:
    if any(values.get(mode, 0) not in SIGNALS for mode in ("MODE", "MODE2")):
        raise UnusableRecordError(f"{model} with an input other than speed, frequency, power or voltage")
    if not values[washout_lag]:
        raise UnusableRecordError(f"{model} with {washout_lag} = 0")


def _single_input_stabiliser(model: str, values: Values, unit: Unit) -> Translation:
    """Translate IEEEST."""
    _check_stabiliser(model, values, "T6")
    return Translation(
        model, values | _stabiliser_filter(values), _lost_leads(model, values, ("T1", "T2"), ("T3", "T4"))
    )


def _stabiliser_filter(values: Values) -> Values:
    """Return the changes to an IEEEST's filter that make ANDES keep all of it.

    The filter is (1 + A5 s + A6 s²) / ((1 + A1 s + A2 s²)(1 + A3 s + A4 s²)). With A4 = 0, ANDES bypasses the
    numerator and A3 as well.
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
        raise UnusableRecordError("IEEEST with a filter that has more zeros than poles")
    # A further factor 1 + lag s, above and below, makes a first-order filter a second-order one.
    return {"A1": 0.0, "A3": 2 * lag, "A4": lag**2, "A5": a5 + lag, "A6": a5 * lag}


def _dual_input_stabiliser(model: str, values: Values, unit: Unit) -> Translation:
    """Translate ST2CUT."""
    _check_stabiliser(model, values, "T4")
    return Translation(model, values, _lost_leads(model, values, ("T5", "T6"), ("T7", "T8"), ("T9", "T10")))


def _power_stabiliser(model: str, values: Values, unit: Unit) -> Translation:
    """Translate STAB2A, which ANDES lacks, to an IEEEST.

    Its output is -(K2 T2 s / (1 + T2 s))³ (K3 / (1 + T3 s) + K4) (K5 / (1 + T5 s))² times the electrical power.
    An IEEEST has one washout. Its filter makes the other two, with a gain in which the constant term is lost.
    """
    washout = values["T2"]
    lag = values["T5"]
    gain = values["K3"] + values["K4"]
    if not washout or (values["K4"] and not gain):
        raise UnusableRecordError("STAB2A with T2 = 0 or K3 = -K4")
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


STABILISERS = {"IEEEST": _single_input_stabiliser, "STAB2A": _power_stabiliser, "ST2CUT": _dual_input_stabiliser}


# Converter plants


def _converter(model: str, values: Values, unit: Unit) -> Translation:
    """Translate REGCA1."""
    return Translation(model, values | scaled(values, "Rrpwr Lvpl1 Khv", unit.size))


def _electrical_control(model: str, values: Values, unit: Unit) -> Translation:
    """Translate REECB1, and REECA1, which differs from it during a fault and by a drive train."""
    if values["QFLAG"]:
        raise UnusableRecordError(f"{model} with QFLAG = 1, whose voltage loop ANDES leaves open")
    remarks: tuple[str, ...] = ("REECA1 replaced by REECB1, with no drive train",) if model == "REECA1" else ()
    if values["busr"] and values["Kqv"]:
        remarks += (f"{model} on its own bus's voltage, not the remote one",)
    if values["Trv"]:
        remarks += (f"{model} without the lag Trv where it turns power into current",)
    values = without(only(values, LAYOUTS["REECB1"].names), "busr")
    return Translation("REECB1", values | scaled(values, "Kqv Iqh1 Iql1", unit.size), remarks)


def _plant_control(model: str, values: Values, unit: Unit) -> Translation:
    """Translate REPCA1. Its outputs in ANDES are changes from the start, so their limits are too."""
    remarks = _lost_leads(model, values, ("Tft", "Tfv"))
    if values["FROM"] or values["TO"]:
        remarks += ("REPCA1 on the unit's own output, not on that of its branch",)
    changed = scaled(values, "femax femin Ddn Dup", unit.size) | scaled(values, "Rc Xc Kc", 1 / unit.size)
    # The error is a voltage, or else a reactive power.
    changed |= scaled(values, "Kp Ki" if values["RefFlag"] else "emax emin dbd1 dbd2", unit.size)
    changed |= {name: values[name] - unit.loading for name in ("Pmax", "Pmin")}
    changed |= {name: (values[name] - unit.q_mvar / unit.sn_mva) * unit.size for name in ("Qmax", "Qmin")}
    if values["Fflag"] and not (values["fdbd1"] and values["fdbd2"]):
        # With no dead band on a side, a small swing meets that side's droop for half of each cycle.
        over = 0.0 if values["fdbd1"] else changed["Ddn"]
        under = 0.0 if values["fdbd2"] else changed["Dup"]
        changed |= {"Ddn": (over + under) / 2, "Dup": (over + under) / 2, "fdbd1": 0.0, "fdbd2": 0.0}
        if over != under:
            remarks += ("REPCA1 with the mean of its two droops",)
    return Translation(model, without(values, "FROM TO") | changed, remarks)


CONVERTERS = {
    "REGCA1": _converter,
    "REECB1": _electrical_control,
    "REECA1": _electrical_control,
    "REPCA1": _plant_control,
}

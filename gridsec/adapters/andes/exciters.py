"""Exciter records as models of ANDES.

Where its model of the same name strays from the block diagram, another with the right equations takes its place.
"""

import math

from gridsec.adapters.andes.parts import Translation, Unit, Unusable, Values, lost_leads, only, scaled, without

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

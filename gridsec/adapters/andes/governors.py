"""Governor records as models of ANDES, which leaves some values on the system's base that belong on the machine's."""

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.andes.parts import Translation, Unit, Unusable, Values, lost_leads, scaled, without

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

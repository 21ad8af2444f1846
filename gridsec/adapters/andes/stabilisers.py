"""Stabiliser records as models of ANDES."""

from gridsec.adapters.andes.parts import Translation, Unit, Unusable, Values, lost_leads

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

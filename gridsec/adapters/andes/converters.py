"""The records of a converter plant as models of ANDES, which takes most of their values on the system's base."""

from gridsec.adapters.andes.layouts import LAYOUTS
from gridsec.adapters.andes.parts import Translation, Unit, Unusable, Values, lost_leads, only, scaled, without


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

"""A transformer's winding at the present step of its tap changers, by ENTSO-E's formulas for phase shifters."""

import cmath
import math

from gridsec.adapters.files.cgmes.model import Item
from gridsec.adapters.files.perunit.physical import Winding


def winding_of(end: Item, bus_kv: float, own_reactance: float) -> tuple[Winding, complex]:
    """A winding, and the factors that its taps put on the transformer's resistance and reactance, as one number.

    ``own_reactance`` is that of the whole transformer in ohms, as seen from this winding.
    """
    tap, resistance, reactance = 1 + 0j, 1.0, 1.0
    for changer in end.linked_from("TransformerEnd"):
        if "TapChanger" not in changer.kind:
            continue
        step = changer.solved_or_set("SvTapStep", "TapChanger", "position", "step")
        if point := _table_point(changer, step):
            tap *= cmath.rect(point.number("ratio", 1.0), math.radians(point.number("angle", 0.0)))
            resistance *= 1 + point.number("r", 0.0) / 100
            reactance *= 1 + point.number("x", 0.0) / 100
        elif changer.kind == "PhaseTapChangerTabular":
            end.model.findings.unused("A tap changer whose table lacks its step is taken as neutral", [changer])
        else:
            tap *= _ratio(changer, step)
            reactance *= _reactance_factor(changer, step, own_reactance)
    ohms = complex(end.number("r", 0.0), end.number("x", 0.0))
    siemens = complex(end.number("g", 0.0), end.number("b", 0.0))
    return Winding(bus_kv, end.positive("ratedU"), ohms, siemens, tap), complex(resistance, reactance)


def _table_point(changer: Item, step: float) -> Item | None:
    for attribute in ("RatioTapChangerTable", "PhaseTapChangerTable"):
        if table := changer.link(attribute):
            points = (item for item in table.linked_from(attribute) if item.kind.endswith("Point"))
            return next((point for point in points if point.number("step") == round(step)), None)
    return None


def _ratio(changer: Item, step: float) -> complex:
    steps = step - changer.number("neutralStep")
    if changer.kind == "RatioTapChanger":
        return 1 + steps * changer.number("stepVoltageIncrement") / 100
    if changer.kind == "PhaseTapChangerLinear":
        return cmath.rect(1, math.radians(steps * changer.number("stepPhaseShiftIncrement")))
    boost = steps * changer.number("voltageStepIncrement") / 100
    if changer.kind == "PhaseTapChangerSymmetrical":
        return cmath.rect(1, 2 * math.atan(boost / 2))
    return 1 + cmath.rect(boost, math.radians(changer.number("windingConnectionAngle")))


def _reactance_factor(changer: Item, step: float, own_reactance: float) -> float:
    """A phase shifter's reactance grows to xMax with the square of its boost voltage.

    It starts from the transformer's own reactance, which by the standard comes before an xMin that differs.
    """
    most = changer.number("xMax", 0.0)
    if not 0 < own_reactance <= most:
        return 1.0
    largest = max(abs(_ratio(changer, changer.number(limit)) - 1) for limit in ("lowStep", "highStep"))
    share = abs(_ratio(changer, step) - 1) / largest if largest else 0.0
    return 1 + (most / own_reactance - 1) * share**2

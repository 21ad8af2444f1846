"""A transformer's winding at the present step of its tap changers, by ENTSO-E's formulas for phase shifters.

The lines and transformers of a model as per-unit tables.
"""

import cmath
import math
from itertools import combinations
from typing import Any

import pandas as pd

from gridsec.adapters.files.cgmes.model import Item
from gridsec.adapters.files.cgmes.network import LINE_CLASSES, BusRow, Network, has_own_ratio, named
from gridsec.adapters.files.perunit.physical import Winding, line_row, transformer_row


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
            end.model.findings.unused(
                "tap_step_missing", "A tap changer whose table lacks its step is taken as neutral", [changer]
            )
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


BRANCH_CLASSES = (*LINE_CLASSES, "PowerTransformer")

_LEAST_GAIN = 0.1
"""A fifth of what one turn of 30 degrees changes a unit phasor by."""

Row = dict[str, Any]


def read_branches(network: Network) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The tables ``branch`` and ``three_winding``, and the shunts that lines with one open end are."""
    branches, three_winding, shunts = [], [], []
    with_clocks = _is_solved_with_clocks(network)
    for number, item in enumerate(network.equipment(*BRANCH_CLASSES), 1):
        row = named(item) | {"number": number, "in_service": True}
        if item.kind == "PowerTransformer":
            live = [
                (terminal, winding, mva)
                for terminal, winding, mva in _windings(network, item, with_clocks)
                if network.is_live(terminal)
            ]
            if len(live) == 2:
                (start, first, _), (end, second, _) = live
                rating = min((mva for *_, mva in live if mva > 0), default=0.0)
                branches.append(
                    row | _ends(network, start, end) | transformer_row(*_as_pi(first, second)) | {"rating": rating}
                )
            elif len(live) == 3:
                three_winding.append(row | _three_winding(network, live))
        elif terminals := network.terminals(item, 2):
            ohms = complex(item.number("r", 0.0), item.number("x"))
            siemens = complex(item.number("gch", 0.0), item.number("bch", 0.0))
            closed = list(filter(network.is_live, terminals))
            if len(closed) == 2:
                series = _series(item, ohms, siemens, *map(network.at, terminals))
                branches.append(row | _ends(network, *terminals) | series | {"rating": _rating(network, terminals)})
            elif closed:
                power = (siemens / 2 + siemens / (2 + ohms * siemens or 1)) * network.at(closed[0]).kv ** 2
                at_bus = {"bus": network.at(closed[0]).number, "in_service": True}
                shunts.append(named(item) | at_bus | {"g": power.real, "b": power.imag})
    _name_uneven(network)
    return pd.DataFrame(branches), pd.DataFrame(three_winding), pd.DataFrame(shunts)


def branch_identifiers(network: Network) -> dict[str, tuple[str, int]]:
    """Return the table and the index of every branch, whether it is switched on or not."""
    identifiers = {}
    for number, item in enumerate(network.equipment(*BRANCH_CLASSES), 1):
        ends = [] if item.kind == "PowerTransformer" else list(map(network.at, network.terminals(item, 2)))
        is_line = len(ends) == 2 and ends[0].kv == ends[1].kv and not has_own_ratio(item, *ends)
        identifiers[item.key] = "line" if is_line else "trafo", number
    return identifiers


def _series(line: Item, ohms: complex, siemens: complex, start: BusRow, end: BusRow) -> Row:
    if not has_own_ratio(line, start, end):
        return line_row(ohms, siemens, start.kv, end.kv)
    # Its ohms refer to its own base voltage, or to that of its first end if it has none.
    base = line.link("BaseVoltage")
    own_kv = base.positive("nominalVoltage") if base else start.nominal
    first = Winding(start.kv, start.nominal, ohms * (start.nominal / own_kv) ** 2, 0j, 1.0)
    return transformer_row(first, Winding(end.kv, end.nominal, 0j, 0j, 1.0))


def _ends(network: Network, start: Item, end: Item) -> Row:
    return {"from_bus": network.at(start).number, "to_bus": network.at(end).number}


def _rating(network: Network, terminals: list[Item]) -> float:
    """The lowest permanent limit in MVA, or 0."""
    ratings = []
    for terminal in terminals:
        for limits in terminal.linked_from("Terminal"):
            for limit in limits.linked_from("OperationalLimitSet"):
                kind = limit.link("OperationalLimitType")
                if kind and "patl" in (kind.values.get("limitType"), kind.values.get("kind"), kind.name.lower()):
                    value = limit.number("value", limit.number("normalValue", 0.0))
                    per_unit = {
                        "CurrentLimit": math.sqrt(3) * network.at(terminal).flat / 1000,
                        "ApparentPowerLimit": 1.0,
                    }
                    ratings.append(value * per_unit.get(limit.kind, 0.0))
    return min((rating for rating in ratings if rating > 0), default=0.0)


def _clock_turn(end: Item) -> complex:
    return cmath.rect(1, -math.radians(30 * end.number("phaseAngleClock", 0.0)))


def _is_solved_with_clocks(network: Network) -> bool:
    """Whether the solved angles hold the turns of the vector groups. Most programs leave them out."""
    fit_gained = 0.0
    for transformer in network.equipment("PowerTransformer"):
        solved = [
            (cmath.rect(1, math.radians(angle)), _clock_turn(end))
            for end in transformer.linked_from("PowerTransformer")
            if (terminal := end.link("Terminal")) and math.isfinite(angle := network.at(terminal).va)
        ]
        for (first, first_turn), (second, second_turn) in combinations(solved, 2):
            fit_gained += abs(first - second) - abs(first / first_turn - second / second_turn)
    return fit_gained > _LEAST_GAIN


def _windings(network: Network, transformer: Item, with_clocks: bool) -> list[tuple[Item, Winding, float]]:
    """Each winding's terminal, its model and its rating."""
    ends = [end for end in transformer.linked_from("PowerTransformer") if end.kind == "PowerTransformerEnd"]
    ends.sort(key=lambda end: (end.number("endNumber"), end.key))
    terminals = [terminal for end in ends if (terminal := end.link("Terminal"))]
    if len(ends) not in (2, 3) or len(terminals) < len(ends):
        transformer.refuse(f"has {len(terminals)} windings with a terminal; give it two or three")
        return []
    per_unit = [end.number("x", 0.0) / end.positive("ratedU") ** 2 for end in ends]
    unknown = [end for end in ends if "x" in end.values and math.isnan(end.number("x", math.nan))]
    if unknown and (len(ends) == 3 or not any(per_unit)):
        unknown[0].refuse(f"has x = {unknown[0].values['x'][:20]}; give a number")
    # With two windings the impedance is entered on one of them, and a tap on either changes it.
    is_pair = len(ends) == 2
    found = [
        winding_of(end, network.at(terminal).kv, (sum(per_unit) if is_pair else own) * end.positive("ratedU") ** 2)
        for end, terminal, own in zip(ends, terminals, per_unit, strict=True)
    ]
    windings = []
    for end, (winding, own_factor) in zip(ends, found, strict=True):
        factors = [factor for _, factor in found] if is_pair else [own_factor]
        resistance = winding.ohms.real * math.prod(factor.real for factor in factors)
        reactance = winding.ohms.imag * math.prod(factor.imag for factor in factors)
        tap = winding.tap * (_clock_turn(end) if with_clocks else 1)
        windings.append(winding._replace(ohms=complex(resistance, reactance), tap=tap))
    return list(zip(terminals, windings, (end.number("ratedS", 0.0) for end in ends), strict=True))


def _as_pi(first: Winding, second: Winding) -> list[Winding]:
    """Half of the magnetising admittance on each side, wherever the model has entered it."""
    mva = sum(winding.siemens * winding.rated_kv**2 for winding in (first, second))
    return [winding._replace(siemens=mva / 2 / winding.rated_kv**2) for winding in (first, second)]


def _three_winding(network: Network, windings: list[tuple[Item, Winding, float]]) -> Row:
    first = windings[0][1]
    # All magnetising current is drawn at the first bus.
    shunt = sum(winding.admittance * abs(winding.ratio / first.ratio) ** 2 for _, winding, _ in windings)
    row: Row = {"g_from": shunt.real, "b_from": shunt.imag}
    for k, (terminal, winding, rating) in enumerate(windings, 1):
        ratio, angle = cmath.polar(winding.ratio)
        row |= {f"bus{k}": network.at(terminal).number, f"ratio{k}": ratio, f"shift{k}": math.degrees(angle)}
        row |= {f"r{k}": winding.impedance.real, f"x{k}": winding.impedance.imag, f"rating{k}": rating}
    return row


def _name_uneven(network: Network) -> None:
    network.model.findings.unused(
        "asymmetric_reactance",
        "The reactance x21 of the way back differs from x, and is not used, for",
        (
            item
            for item in network.equipment("EquivalentBranch")
            if item.number("x21", 0.0) not in (0, item.number("x"))
        ),
    )

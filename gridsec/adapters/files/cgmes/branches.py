"""The lines and transformers of a CGMES model as per-unit tables.

A winding is taken at the present step of its tap changers, by ENTSO-E's formulas for phase shifters.
"""

import cmath
import math
from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd

from gridsec.adapters.files.cgmes.model import Item
from gridsec.adapters.files.cgmes.network import LINE_CLASSES, BusRow, Network, has_own_ratio, named
from gridsec.adapters.files.perunit.physical import Winding, line_row, transformer_row

BRANCH_CLASSES = (*LINE_CLASSES, "PowerTransformer")

_LEAST_GAIN = 0.1
"""How much better the solved angles must fit with the vector groups' turns: a fifth of what one of 30 degrees does."""

Row = dict[str, Any]


class Branches(NamedTuple):
    """The tables ``branch`` and ``three_winding``, and the shunts that stand for lines with one open end."""

    branch: pd.DataFrame
    three_winding: pd.DataFrame
    open_lines: pd.DataFrame


class _End(NamedTuple):
    """A transformer's winding, with its terminal and its rated power, which is 0 if unknown."""

    terminal: Item
    winding: Winding
    rating_mva: float


class _TapEffect(NamedTuple):
    """The complex ratio of a winding's tap changers, and the factors that they put on the impedance."""

    ratio: complex
    resistance: float
    reactance: float


def read_branches(network: Network) -> Branches:
    """Return the lines and transformers that are switched on."""
    branches = []
    three_winding = []
    open_lines = []
    with_clocks = _is_solved_with_clocks(network)
    for number, item in enumerate(network.equipment(*BRANCH_CLASSES), 1):
        row = named(item) | {"number": number, "in_service": True}
        if item.kind == "PowerTransformer":
            live = [end for end in _transformer_ends(network, item, with_clocks) if network.is_live(end.terminal)]
            if len(live) == 2:
                branches.append(row | _two_winding_columns(network, *live))
            elif len(live) == 3:
                three_winding.append(row | _three_winding_columns(network, live))
        elif terminals := network.terminals(item, 2):
            ohms = complex(item.number("r", 0.0), item.number("x"))
            siemens = complex(item.number("gch", 0.0), item.number("bch", 0.0))
            closed = list(filter(network.is_live, terminals))
            if len(closed) == 2:
                row |= _buses(network, *terminals)
                row |= _line_columns(item, ohms, siemens, *map(network.at, terminals))
                branches.append(row | {"rating": _line_rating(network, terminals)})
            elif closed:
                open_lines.append(named(item) | _open_line_columns(ohms, siemens, network.at(closed[0])))
    _note_asymmetric(network)
    return Branches(pd.DataFrame(branches), pd.DataFrame(three_winding), pd.DataFrame(open_lines))


def branch_identifiers(network: Network) -> dict[str, tuple[str, int]]:
    """Return the table and the index of every branch, whether it is switched on or not."""
    identifiers = {}
    for number, item in enumerate(network.equipment(*BRANCH_CLASSES), 1):
        ends = [] if item.kind == "PowerTransformer" else list(map(network.at, network.terminals(item, 2)))
        is_line = len(ends) == 2 and ends[0].kv == ends[1].kv and not has_own_ratio(item, *ends)
        identifiers[item.key] = "line" if is_line else "trafo", number
    return identifiers


def _line_columns(line: Item, ohms: complex, siemens: complex, start: BusRow, end: BusRow) -> Row:
    if not has_own_ratio(line, start, end):
        return line_row(ohms, siemens, start.kv, end.kv)
    # An equivalent branch's ohms refer to its own base voltage, or to that of its first end if it has none.
    base = line.link("BaseVoltage")
    own_kv = base.positive("nominalVoltage") if base else start.nominal
    first = Winding(start.kv, start.nominal, ohms * (start.nominal / own_kv) ** 2, 0j, 1.0)
    return transformer_row(first, Winding(end.kv, end.nominal, 0j, 0j, 1.0))


def _open_line_columns(ohms: complex, siemens: complex, bus: BusRow) -> Row:
    """Return the shunt that a pi section with its far end open is at its near end."""
    power = (siemens / 2 + siemens / (2 + ohms * siemens or 1)) * bus.kv**2
    return {"bus": bus.number, "in_service": True, "g": power.real, "b": power.imag}


def _buses(network: Network, start: Item, end: Item) -> Row:
    return {"from_bus": network.at(start).number, "to_bus": network.at(end).number}


def _line_rating(network: Network, terminals: list[Item]) -> float:
    """Return the lowest permanent limit in MVA, or 0 if there is none."""
    ratings = []
    for terminal in terminals:
        mva_per_unit = {"CurrentLimit": math.sqrt(3) * network.at(terminal).flat / 1000, "ApparentPowerLimit": 1.0}
        for limit_set in terminal.linked_from("Terminal"):
            for limit in filter(_is_permanent, limit_set.linked_from("OperationalLimitSet")):
                value = limit.number("value", limit.number("normalValue", 0.0))
                ratings.append(value * mva_per_unit.get(limit.kind, 0.0))
    return min((rating for rating in ratings if rating > 0), default=0.0)


def _is_permanent(limit: Item) -> bool:
    """Return whether a limit is the permanent admissible transmission loading (PATL)."""
    kind = limit.link("OperationalLimitType")
    return kind is not None and "patl" in (kind.values.get("limitType"), kind.values.get("kind"), kind.name.lower())


def _note_asymmetric(network: Network) -> None:
    equivalents = network.equipment("EquivalentBranch")
    network.model.findings.unused(
        "asymmetric_reactance",
        "The reactance x21 of the way back differs from x, and is not used, for",
        (item for item in equivalents if item.number("x21", 0.0) not in (0, item.number("x"))),
    )


def _clock_turn(end: Item) -> complex:
    """Return the phasor by which its vector group turns a winding's voltage."""
    return cmath.rect(1, -math.radians(30 * end.number("phaseAngleClock", 0.0)))


def _is_solved_with_clocks(network: Network) -> bool:
    """Return whether the solved angles hold the turns of the vector groups. Most programs leave them out."""
    fit_gained = 0.0
    for transformer in network.equipment("PowerTransformer"):
        solved = []
        for end in transformer.linked_from("PowerTransformer"):
            terminal = end.link("Terminal")
            angle = network.at(terminal).va if terminal else math.nan
            if math.isfinite(angle):
                solved.append((cmath.rect(1, math.radians(angle)), _clock_turn(end)))
        for (first, first_turn), (second, second_turn) in combinations(solved, 2):
            fit_gained += abs(first - second) - abs(first / first_turn - second / second_turn)
    return fit_gained > _LEAST_GAIN


def _transformer_ends(network: Network, transformer: Item, with_clocks: bool) -> list[_End]:
    """Return a transformer's windings in their order, or none and record a problem."""
    ends = [end for end in transformer.linked_from("PowerTransformer") if end.kind == "PowerTransformerEnd"]
    ends.sort(key=lambda end: (end.number("endNumber"), end.key))
    terminals = [terminal for end in ends if (terminal := end.link("Terminal"))]
    if len(ends) not in (2, 3) or len(terminals) < len(ends):
        transformer.refuse(f"has {len(terminals)} windings with a terminal; give it two or three")
        return []
    # With two windings the impedance is entered on one of them, and a tap on either changes it.
    is_pair = len(ends) == 2
    reactances = [end.number("x", 0.0) / end.positive("ratedU") ** 2 for end in ends]  # per unit on 1 MVA
    unknown = [end for end in ends if "x" in end.values and math.isnan(end.number("x", math.nan))]
    if unknown and not (is_pair and any(reactances)):
        unknown[0].refuse(f"has x = {unknown[0].values['x'][:20]}; give a number")
    effects = []
    for end, own in zip(ends, reactances, strict=True):
        reactance = sum(reactances) if is_pair else own
        effects.append(_tap_effect(end, reactance * end.positive("ratedU") ** 2))

    found = []
    for end, terminal, own_effect in zip(ends, terminals, effects, strict=True):
        acting = effects if is_pair else [own_effect]
        resistance = end.number("r", 0.0) * math.prod(effect.resistance for effect in acting)
        reactance = end.number("x", 0.0) * math.prod(effect.reactance for effect in acting)
        winding = Winding(
            bus_kv=network.at(terminal).kv,
            rated_kv=end.positive("ratedU"),
            ohms=complex(resistance, reactance),
            siemens=complex(end.number("g", 0.0), end.number("b", 0.0)),
            tap=own_effect.ratio * (_clock_turn(end) if with_clocks else 1),
        )
        found.append(_End(terminal, winding, end.number("ratedS", 0.0)))
    return found


def _two_winding_columns(network: Network, first: _End, second: _End) -> Row:
    """Return two windings as a branch, with half of the magnetising admittance on each side wherever it is entered."""
    windings = (first.winding, second.winding)
    magnetising_mva = sum(winding.siemens * winding.rated_kv**2 for winding in windings)
    halves = [winding._replace(siemens=magnetising_mva / 2 / winding.rated_kv**2) for winding in windings]
    rating = min((end.rating_mva for end in (first, second) if end.rating_mva > 0), default=0.0)
    return _buses(network, first.terminal, second.terminal) | transformer_row(*halves) | {"rating": rating}


def _three_winding_columns(network: Network, ends: list[_End]) -> Row:
    first_ratio = ends[0].winding.ratio
    # All magnetising current is drawn at the first bus.
    shunt = sum(end.winding.admittance * abs(end.winding.ratio / first_ratio) ** 2 for end in ends)
    row: Row = {"g_from": shunt.real, "b_from": shunt.imag}
    for k, (terminal, winding, rating) in enumerate(ends, 1):
        ratio, angle = cmath.polar(winding.ratio)
        row |= {
            f"bus{k}": network.at(terminal).number,
            f"ratio{k}": ratio,
            f"shift{k}": math.degrees(angle),
            f"r{k}": winding.impedance.real,
            f"x{k}": winding.impedance.imag,
            f"rating{k}": rating,
        }
    return row


def _tap_effect(end: Item, own_reactance: float) -> _TapEffect:
    """Return what the tap changers of a winding do at their present steps.

    ``own_reactance`` is the reactance in ohms that they act on, as seen from this winding.
    """
    ratio = 1 + 0j
    resistance = 1.0
    reactance = 1.0
    for changer in end.linked_from("TransformerEnd"):
        if "TapChanger" not in changer.kind:
            continue
        step = changer.solved_or_set("SvTapStep", "TapChanger", "position", "step")
        if point := _table_point(changer, step):
            ratio *= cmath.rect(point.number("ratio", 1.0), math.radians(point.number("angle", 0.0)))
            resistance *= 1 + point.number("r", 0.0) / 100
            reactance *= 1 + point.number("x", 0.0) / 100
        elif changer.kind == "PhaseTapChangerTabular":
            sentence = "A tap changer whose table lacks its step is taken as neutral"
            end.model.findings.unused("tap_step_missing", sentence, [changer])
        else:
            ratio *= _tap_ratio(changer, step)
            reactance *= _reactance_factor(changer, step, own_reactance)
    return _TapEffect(ratio, resistance, reactance)


def _table_point(changer: Item, step: float) -> Item | None:
    """Return the row of a tap changer's table for this step, if it has a table with that row."""
    for attribute in ("RatioTapChangerTable", "PhaseTapChangerTable"):
        if table := changer.link(attribute):
            points = (item for item in table.linked_from(attribute) if item.kind.endswith("Point"))
            return next((point for point in points if point.number("step") == round(step)), None)
    return None


def _tap_ratio(changer: Item, step: float) -> complex:
    """Return the complex ratio of a tap changer with no table at this step."""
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
    """Return the factor on a phase shifter's reactance, which grows to xMax with the square of its boost voltage.

    It starts from the transformer's own reactance, which by the standard comes before an xMin that differs.
    """
    most = changer.number("xMax", 0.0)
    if not 0 < own_reactance <= most:
        return 1.0
    largest = max(abs(_tap_ratio(changer, changer.number(limit)) - 1) for limit in ("lowStep", "highStep"))
    share = abs(_tap_ratio(changer, step) - 1) / largest if largest else 0.0
    return 1 + (most / own_reactance - 1) * share**2

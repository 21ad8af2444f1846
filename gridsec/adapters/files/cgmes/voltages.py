"""What a model says of its voltages: the set points of its units, and what each level is built for."""

from typing import NamedTuple

from gridsec.adapters.files.cgmes.model import Item
from gridsec.adapters.files.cgmes.network import BusRow, Network
from gridsec.adapters.files.perunit.physical import EUROPEAN_HZ
from gridsec.adapters.files.perunit.voltage_levels import Evidence, Standards, find_levels, is_in_kv, is_plausible

LINE_CLASSES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")

_AT_50_HZ = (0.4, 6, 10, 15, 20, 30, 33, 35, 45, 63, 66, 90, 110, 132, 150, 220, 275, 330, 380, 400, 500, 750)
_AT_60_HZ = (0.48, 4.16, 12.47, 13.8, 23, 34.5, 46, 69, 115, 138, 161, 230, 345, 500, 765)
_ELSEWHERE = (11, 22, 50, 60, 70, 225)
_IN_KV = {"none": 1e-3, "k": 1.0, "M": 1e3}


class Target(NamedTuple):
    """The voltage that a unit holds, and where."""

    kv: float
    bus: BusRow


def settle_levels(network: Network, units: list[Item], frequency_hz: float) -> None:
    """Give each bus of the network the voltage that its level is built for."""
    buses = network.buses
    evidence = Evidence(buses.name.tolist(), buses.nominal.tolist())
    evidence.solved = list(enumerate(buses.vm * buses.kv))
    for line in network.equipment(*LINE_CLASSES):
        ends = [network.at(terminal) for terminal in network.terminals(line, 2)]
        if ends and all(end.number for end in ends) and not has_own_ratio(line, *ends):
            evidence.lines.append((ends[0].number - 1, ends[1].number - 1))
    for end in network.model.of("PowerTransformerEnd"):
        terminal, transformer = end.link("Terminal"), end.link("PowerTransformer")
        if terminal and transformer and (number := network.at(terminal).number):
            evidence.windings.append((number - 1, end.positive("ratedU"), transformer.name))
    for unit in units:
        evidence.machines += [number - 1 for end in network.terminals(unit, 1) if (number := network.at(end).number)]
        if target := _stated_target(network, unit):
            evidence.set_points.append((target.bus.number - 1, target.kv))
    usual = _AT_50_HZ if frequency_hz == EUROPEAN_HZ else _AT_60_HZ
    standards = Standards(usual, (*_AT_50_HZ, *_AT_60_HZ, *_ELSEWHERE))
    network.set_levels(find_levels(evidence, standards, network.model.findings))


def has_own_ratio(line: Item, start: BusRow, end: BusRow) -> bool:
    """An equivalent branch is per unit on its ends' nominal voltages, so between two it stands for a transformer."""
    return line.kind == "EquivalentBranch" and start.nominal != end.nominal


def voltage_targets(network: Network, units: list[Item]) -> dict[Item, Target]:
    """Return the target of each unit that holds a voltage. One that its bus cannot be at is named and not used."""
    stated = {unit: target for unit in units if (target := _stated_target(network, unit))}
    usable = {unit: target for unit, target in stated.items() if is_plausible(target.kv, target.bus.flat)}
    network.model.findings.unused(
        "A voltage target that its bus cannot be at is not used, so the unit keeps its reactive power; correct it for",
        (f"{unit} ({kv:g} kV on {bus.flat:g} kV)" for unit, (kv, bus) in stated.items() if unit not in usable),
    )
    return usable


def _stated_target(network: Network, unit: Item) -> Target | None:
    control = unit.link("RegulatingControl")
    if unit.values.get("qPccControl") == "voltagePcc":
        terminal = unit.link("PccTerminal") or next(iter(network.terminals(unit, 1)), None)
        value, factor = unit.number("targetUpcc", 0.0), 1.0
    elif control and control.values.get("mode") == "voltage":
        is_enabled = control.flag("enabled", True) and unit.flag("controlEnabled", True)
        terminal = control.link("Terminal") if is_enabled else None
        value = control.number("targetValue", 0.0)
        factor = _IN_KV.get(control.values.get("targetValueUnitMultiplier", "k"), 1.0)
    else:
        return None
    # The terminal may be a busbar's or a switch's, at a node that nothing else is joined to.
    if not (terminal and value > 0 and (bus := network.at(terminal)).number):
        return None
    # Many exports write kV whatever their multiplier says.
    return Target(value * factor if is_in_kv(value * factor, bus.nominal) else value, bus)

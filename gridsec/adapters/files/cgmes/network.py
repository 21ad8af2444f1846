"""The buses of a CGMES model: which nodes its closed switches join, what is connected to each, and their voltages."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from gridsec.adapters.files.cgmes.model import CimModel, Item, by_name
from gridsec.adapters.files.perunit.physical import (
    EUROPEAN_HZ,
    PLAUSIBLE,
    Evidence,
    Levels,
    Standards,
    find_levels,
    is_in_kv,
    is_plausible,
)
from gridsec.grid.power_flow import COLLAPSED_PU

_SWITCH_CLASSES = (
    *("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "Fuse", "Jumper", "DisconnectingCircuitBreaker"),
    *("GroundDisconnector", "Recloser", "Sectionaliser", "ProtectedSwitch"),
)

LINE_CLASSES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
_NO_EFFECT = ("BusbarSection", "Junction", "Ground", "GroundingImpedance", "PetersenCoil", "Clamp", "Cut")
"""Equipment that carries no current in a balanced power flow, or only marks a place."""

# The standard voltages in kV.
_AT_50_HZ = (0.4, 6, 10, 15, 20, 30, 33, 35, 45, 63, 66, 90, 110, 132, 150, 220, 275, 330, 380, 400, 500, 750)
_AT_60_HZ = (0.48, 4.16, 12.47, 13.8, 23, 34.5, 46, 69, 115, 138, 161, 230, 345, 500, 765)
_ELSEWHERE = (11, 22, 50, 60, 70, 225)

_KV_PER_MULTIPLIER = {"none": 1e-3, "k": 1.0, "M": 1e3}


@dataclass(frozen=True, eq=False)
class Bus:
    """A group of nodes that closed switches join, with the topological nodes that lie wholly within it."""

    nodes: list[Item]
    topological: list[Item]

    @property
    def namesake(self) -> Item:
        """The node that the bus is named after: a topological one, or else one with a busbar."""
        busbars = [node for node in self.nodes if any(on.kind == "BusbarSection" for on in _equipment_at(node))]
        return min(self.topological or busbars or self.nodes, key=by_name)


def _node_of(terminal: Item) -> Item | None:
    """Return a terminal's connectivity node, which the switches act on, or else its topological node."""
    return terminal.link("ConnectivityNode") or terminal.link("TopologicalNode")


def _equipment_at(node: Item) -> list[Item]:
    """Return the equipment that has a terminal at a node."""
    return [item for terminal in node.linked_from(node.kind) if (item := terminal.link("ConductingEquipment"))]


def _is_live(terminal: Item) -> bool:
    """Return whether a terminal is connected, and its equipment in service."""
    equipment = terminal.link("ConductingEquipment") or terminal
    return terminal.flag("connected", True) and equipment.flag("inService", True)


def _find_buses(model: CimModel, terminals: list[Item]) -> list[Bus]:
    """Return the buses that these terminals are at, in the order of their names.

    The switches decide. The topology profile is only the result of such a grouping, and may be older than their states.
    """
    groups = _joined_nodes(model)
    live = list(filter(_is_live, terminals))
    # The profile counts a terminal behind an open breaker to the busbar's node, so live terminals come first.
    groups_of = _groups_by_topological_node(terminals, groups) | _groups_by_topological_node(live, groups)
    topological = defaultdict(list)
    split = []
    for node, roots in groups_of.items():
        if len(roots) == 1:
            (root,) = roots
            topological[root].append(node)
        else:
            split.append(node)
    model.findings.unused(
        "stale_topology",
        "The switches' states split these topological nodes, so the topology profile and its voltages are not used for",
        dict.fromkeys(node.name for node in sorted(split, key=by_name)),
    )
    used = {groups[node] for node in map(_node_of, live) if node} | topological.keys()
    buses = [Bus(sorted(groups.subset(root), key=by_name), sorted(topological[root], key=by_name)) for root in used]
    return sorted(buses, key=lambda bus: by_name(bus.namesake))


def _groups_by_topological_node(terminals: list[Item], groups: DisjointSet) -> dict[Item, set[Item]]:
    """Return for each topological node the groups that its terminals are in, each by its root."""
    roots = defaultdict(set)
    for terminal in terminals:
        node = _node_of(terminal)
        if node is None:
            continue
        topological = terminal.link("TopologicalNode") or node.link("TopologicalNode")
        if topological:
            roots[topological].add(groups[node])
    return roots


def _joined_nodes(model: CimModel) -> DisjointSet:
    """Return the model's nodes, in the groups that closed switches join."""
    terminals = model.of("Terminal")
    groups = DisjointSet(filter(None, map(_node_of, terminals)))
    # Where a bus-branch model meets a node-breaker one, as at the boundary, a topological node stands for its members.
    for node in [node for node in groups if node.kind == "TopologicalNode"]:
        for member in node.linked_from("TopologicalNode"):
            if member.kind == "ConnectivityNode" and member in groups:
                groups.merge(node, member)
    for switch in model.of(*_SWITCH_CLASSES):
        own = [item for item in switch.linked_from("ConductingEquipment") if item.kind == "Terminal"]
        ends = [_node_of(terminal) for terminal in own if _is_live(terminal)]
        if len(ends) == 2 and all(ends) and not switch.flag("open", switch.flag("normalOpen", False)):
            groups.merge(*ends)
    return groups


class BusRow(NamedTuple):
    """A row of the table ``bus``, with NaN for a voltage that the model has not solved."""

    where: str
    name: str
    number: int
    kv: float
    """What per-unit values refer to."""
    vm: float
    va: float
    nominal: float
    """The model's label, in kV."""
    flat: float
    """The kV that the bus's level is built for."""


_NO_BUS = BusRow("", "", 0, 1.0, math.nan, math.nan, 1.0, 1.0)


class Network:
    """The equipment between the buses. Switches are not among it, as they only decide what the buses are."""

    def __init__(self, model: CimModel) -> None:
        self.model = model
        self._terminals: dict[Item, list[Item]] = {}
        for terminal in model.of("Terminal"):
            item = terminal.link("ConductingEquipment")
            if item is None:
                terminal.refuse("belongs to no equipment; add the EQ profile that holds it")
            elif item.kind not in (*_SWITCH_CLASSES, *_NO_EFFECT):
                self._terminals.setdefault(item, []).append(terminal)
        buses = _find_buses(model, [terminal for own in self._terminals.values() for terminal in own])
        rows = [_bus_row(bus, number) for number, bus in enumerate(buses, 1)]
        self.buses = pd.DataFrame(rows, columns=BusRow._fields)
        self.regions = pd.DataFrame(map(_regions, buses), columns=["region", "subregion"])
        self.row_of = {node: row for bus, row in zip(buses, rows, strict=True) for node in bus.nodes + bus.topological}

    def set_levels(self, levels: Levels) -> None:
        """Put the buses on the voltages that they are built for, and drop a solved voltage that does not fit."""
        rows = []
        implausible = []
        for row, flat, base in zip(map(BusRow._make, self.buses.values.tolist()), *levels, strict=True):
            solved_kv = row.vm * row.kv
            row = row._replace(kv=base, flat=flat, vm=solved_kv / base)
            if solved_kv > 0 and not COLLAPSED_PU < solved_kv / flat < PLAUSIBLE[1]:
                implausible.append(f"{row.name} ({solved_kv:g} kV on {flat:g} kV)")
                row = row._replace(vm=math.nan, va=math.nan)
            rows.append(row)
        self.model.findings.unused(
            "implausible_solved_voltage", "A solved voltage (SV) that its bus cannot be at is not used, at", implausible
        )
        self.buses = pd.DataFrame(rows, columns=BusRow._fields)
        self.row_of = {node: rows[row.number - 1] for node, row in self.row_of.items()}

    def equipment(self, *kinds: str) -> list[Item]:
        """Return the equipment of these classes, or all of it, in the order of its names."""
        return self.model.of(*kinds) if kinds else sorted(self._terminals, key=by_name)

    def terminals(self, item: Item, count: int) -> list[Item]:
        """Return an item's terminals in their order. If they are not ``count``, record a problem and return none."""
        found = self._terminals.get(item, [])
        if len(found) != count:
            item.refuse(f"has {len(found)} terminals; give it {count}")
            return []
        return sorted(found, key=lambda terminal: (terminal.number("sequenceNumber", 0.0), terminal.key))

    def at(self, terminal: Item) -> BusRow:
        """Return the bus at a terminal, which has the number 0 if there is none."""
        node = _node_of(terminal)
        return self.row_of.get(node, _NO_BUS) if node else _NO_BUS

    def is_live(self, terminal: Item) -> bool:
        """Return whether a terminal is switched on. One that is, and is at no bus, is a problem."""
        if not _is_live(terminal):
            return False
        if self.at(terminal) is _NO_BUS:
            item = terminal.link("ConductingEquipment") or terminal
            item.refuse("has a terminal at no node; add the TP profile that it belongs to")
        return True


def named(item: Item) -> dict[str, Any]:
    """Return the columns that name an item's row."""
    return {"where": str(item), "name": item.name}


def _bus_row(bus: Bus, number: int) -> BusRow:
    kv = _base_voltage(bus)
    vm = va = math.nan
    for node in bus.topological:
        solved = node.partner("SvVoltage", "TopologicalNode")
        if solved and solved.number("v", 0.0) > 0:
            vm = solved.number("v") / kv
            va = solved.number("angle", math.nan)
            break
    namesake = bus.namesake
    return BusRow(str(namesake), namesake.name, number, kv, vm, va, nominal=kv, flat=kv)


def _base_voltage(bus: Bus) -> float:
    """Return a bus's nominal voltage: that of a node, of its voltage level, or of any equipment at it."""
    for node in bus.topological + bus.nodes:
        container = node.link("ConnectivityNodeContainer")
        for holder in (node, container, container and container.link("VoltageLevel"), *_equipment_at(node)):
            if holder and (base := holder.link("BaseVoltage")):
                return base.positive("nominalVoltage")
    bus.namesake.refuse("has no base voltage; give it or its voltage level one")
    return 1.0


def _regions(bus: Bus) -> tuple[str, str]:
    """Return the names of the geographical region and subregion of a bus's substation or line, or empty texts."""
    for node in bus.topological + bus.nodes:
        container = node.link("ConnectivityNodeContainer")
        for outer in ("VoltageLevel", "Substation"):  # a bay lies in the one, and that in the other
            container = container and (container.link(outer) or container)
        subregion = container and container.link("Region")
        if subregion:
            region = subregion.link("Region")
            return region.name if region else "", subregion.name
    return "", ""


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
        terminal = end.link("Terminal")
        transformer = end.link("PowerTransformer")
        if terminal and transformer and (number := network.at(terminal).number):
            evidence.windings.append((number - 1, end.positive("ratedU"), transformer.name))
    for unit in units:
        own_buses = map(network.at, network.terminals(unit, 1))
        evidence.machines += [bus.number - 1 for bus in own_buses if bus.number]
        if target := _stated_target(network, unit):
            evidence.set_points.append((target.bus.number - 1, target.kv))
    usual = _AT_50_HZ if frequency_hz == EUROPEAN_HZ else _AT_60_HZ
    standards = Standards(usual, (*_AT_50_HZ, *_AT_60_HZ, *_ELSEWHERE))
    network.set_levels(find_levels(evidence, standards, network.model.findings))


def has_own_ratio(line: Item, start: BusRow, end: BusRow) -> bool:
    """Return whether a line is an equivalent branch between two nominal voltages.

    Such a branch is per unit on its ends' nominal voltages, so it stands for a transformer.
    """
    return line.kind == "EquivalentBranch" and start.nominal != end.nominal


def voltage_targets(network: Network, units: list[Item]) -> dict[Item, Target]:
    """Return the target of each unit that holds a voltage. One that its bus cannot be at is named and not used."""
    stated = {unit: target for unit in units if (target := _stated_target(network, unit))}
    usable = {unit: target for unit, target in stated.items() if is_plausible(target.kv, target.bus.flat)}
    network.model.findings.unused(
        "implausible_set_point",
        "A voltage target that its bus cannot be at is not used, so the unit keeps its reactive power; correct it for",
        (f"{unit} ({kv:g} kV on {bus.flat:g} kV)" for unit, (kv, bus) in stated.items() if unit not in usable),
    )
    return usable


def _stated_target(network: Network, unit: Item) -> Target | None:
    """Return the voltage that the model has a unit hold, if any, whether it is plausible or not."""
    control = unit.link("RegulatingControl")
    if unit.values.get("qPccControl") == "voltagePcc":
        terminal = unit.link("PccTerminal") or next(iter(network.terminals(unit, 1)), None)
        value = unit.number("targetUpcc", 0.0)
        factor = 1.0
    elif control and control.values.get("mode") == "voltage":
        is_enabled = control.flag("enabled", True) and unit.flag("controlEnabled", True)
        terminal = control.link("Terminal") if is_enabled else None
        value = control.number("targetValue", 0.0)
        factor = _KV_PER_MULTIPLIER.get(control.values.get("targetValueUnitMultiplier", "k"), 1.0)
    else:
        return None
    # The terminal may be a busbar's or a switch's, at a node that nothing else is joined to.
    bus = network.at(terminal) if terminal else _NO_BUS
    if not (value > 0 and bus.number):
        return None
    # Many exports write kV whatever their multiplier says.
    return Target(value * factor if is_in_kv(value * factor, bus.nominal) else value, bus)

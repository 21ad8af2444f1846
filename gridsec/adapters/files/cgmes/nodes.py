"""Grouping a model's nodes into buses by its closed switches."""

from collections import defaultdict
from dataclasses import dataclass

from scipy.cluster.hierarchy import DisjointSet

from gridsec.adapters.files.cgmes.model import Item, Model, by_name

SWITCH_CLASSES = (
    *("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "Fuse", "Jumper", "DisconnectingCircuitBreaker"),
    *("GroundDisconnector", "Recloser", "Sectionaliser", "ProtectedSwitch"),
)


@dataclass(frozen=True, eq=False)
class Bus:
    """Nodes that closed switches join, and those of their topological nodes that reach no further."""

    nodes: list[Item]
    topological: list[Item]

    @property
    def namesake(self) -> Item:
        """The node that the bus is named after: a topological one, or else one with a busbar."""
        busbars = [node for node in self.nodes if any(on.kind == "BusbarSection" for on in equipment_at(node))]
        return min(self.topological or busbars or self.nodes, key=by_name)


def node_of(terminal: Item) -> Item | None:
    """The connectivity node, which the switches' present states act on, or else the topological one."""
    return terminal.link("ConnectivityNode") or terminal.link("TopologicalNode")


def equipment_at(node: Item) -> list[Item]:
    """What has a terminal at a node."""
    return [item for terminal in node.linked_from(node.kind) if (item := terminal.link("ConductingEquipment"))]


def is_live(terminal: Item) -> bool:
    """Whether a terminal is connected, and its equipment in service."""
    return terminal.flag("connected", True) and (terminal.link("ConductingEquipment") or terminal).flag(
        "inService", True
    )


def find_buses(model: Model, terminals: list[Item]) -> list[Bus]:
    """The buses that these terminals are at, in the order of their names."""
    groups = _joined_nodes(model)
    # The topology profile is only the result of such a grouping, and may be older than the switches' states.
    # It also counts a terminal behind an open breaker to the busbar's node, and marks it as disconnected.
    live = list(filter(is_live, terminals))
    reach = _reach(terminals, groups) | _reach(live, groups)
    topological = defaultdict(list)
    for whole, roots in reach.items():
        if len(roots) == 1:
            topological[min(roots, key=by_name)].append(whole)
    model.findings.unused(
        "The switches' states split these topological nodes, so the topology profile and its voltages are not used for",
        dict.fromkeys(whole.name for whole in sorted(reach, key=by_name) if len(reach[whole]) > 1),
    )
    used = {groups[node] for terminal in live if (node := node_of(terminal))} | topological.keys()
    buses = [Bus(sorted(groups.subset(root), key=by_name), sorted(topological[root], key=by_name)) for root in used]
    return sorted(buses, key=lambda bus: by_name(bus.namesake))


def _reach(terminals: list[Item], groups: DisjointSet) -> dict[Item, set[Item]]:
    """For each topological node, the groups that its terminals are in."""
    reach = defaultdict(set)
    for terminal in terminals:
        if (node := node_of(terminal)) and (whole := terminal.link("TopologicalNode") or node.link("TopologicalNode")):
            reach[whole].add(groups[node])
    return reach


def _joined_nodes(model: Model) -> DisjointSet:
    terminals = model.of("Terminal")
    groups = DisjointSet(filter(None, map(node_of, terminals)))
    # Where a bus-branch model meets a node-breaker one, as at the boundary, a topological node stands for its members.
    for node in [node for node in groups if node.kind == "TopologicalNode"]:
        for member in node.linked_from("TopologicalNode"):
            if member.kind == "ConnectivityNode" and member in groups:
                groups.merge(node, member)
    for switch in model.of(*SWITCH_CLASSES):
        ends = [
            node_of(end) for end in switch.linked_from("ConductingEquipment") if end.kind == "Terminal" and is_live(end)
        ]
        if len(ends) == 2 and all(ends) and not switch.flag("open", switch.flag("normalOpen", False)):
            groups.merge(*ends)
    return groups

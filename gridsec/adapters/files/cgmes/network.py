"""The buses of a model, and which of them each piece of equipment is connected to."""

import math
from typing import Any, NamedTuple

import pandas as pd

from gridsec.adapters.files.cgmes.model import Item, Model, by_name
from gridsec.adapters.files.cgmes.nodes import SWITCH_CLASSES, Bus, equipment_at, find_buses, is_live, node_of
from gridsec.adapters.files.perunit.voltage_levels import PLAUSIBLE, Levels
from gridsec.adapters.newton import COLLAPSED_PU

_NO_EFFECT = ("BusbarSection", "Junction", "Ground", "GroundingImpedance", "PetersenCoil", "Clamp", "Cut")
"""Equipment that carries no current in a balanced power flow, or only marks a place."""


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

    def __init__(self, model: Model) -> None:
        self.model = model
        self._terminals: dict[Item, list[Item]] = {}
        for terminal in model.of("Terminal"):
            item = terminal.link("ConductingEquipment")
            if item is None:
                terminal.refuse("belongs to no equipment; add the EQ profile that holds it")
            elif item.kind not in (*SWITCH_CLASSES, *_NO_EFFECT):
                self._terminals.setdefault(item, []).append(terminal)
        buses = find_buses(model, [terminal for own in self._terminals.values() for terminal in own])
        rows = [_row(bus, number) for number, bus in enumerate(buses, 1)]
        self.buses = pd.DataFrame(rows, columns=BusRow._fields)
        self.row_of = {node: row for bus, row in zip(buses, rows, strict=True) for node in bus.nodes + bus.topological}

    def set_levels(self, levels: Levels) -> None:
        """Put the buses on the voltages that they are built for, and drop a solved voltage that does not fit."""
        rows, absurd = [], []
        for row, flat, base in zip(map(BusRow._make, self.buses.values.tolist()), *levels, strict=True):
            solved_kv = row.vm * row.kv
            rows.append(row._replace(kv=base, flat=flat, vm=solved_kv / base))
            if solved_kv > 0 and not COLLAPSED_PU < solved_kv / flat < PLAUSIBLE[1]:
                absurd.append(f"{row.name} ({solved_kv:g} kV on {flat:g} kV)")
                rows[-1] = rows[-1]._replace(vm=math.nan, va=math.nan)
        self.model.findings.unused("A solved voltage (SV) that its bus cannot be at is not used, at", absurd)
        self.buses = pd.DataFrame(rows, columns=BusRow._fields)
        self.row_of = {node: rows[row.number - 1] for node, row in self.row_of.items()}

    def equipment(self, *kinds: str) -> list[Item]:
        """The equipment of these classes, or all, in the order of its names."""
        return self.model.of(*kinds) if kinds else sorted(self._terminals, key=by_name)

    def terminals(self, item: Item, count: int) -> list[Item]:
        """The equipment's terminals in their order, or none and a problem if they are not this many."""
        found = self._terminals.get(item, [])
        if len(found) != count:
            item.refuse(f"has {len(found)} terminals; give it {count}")
            return []
        return sorted(found, key=lambda terminal: (terminal.number("sequenceNumber", 0.0), terminal.key))

    def at(self, terminal: Item) -> BusRow:
        """The bus at a terminal, which has the number 0 if there is none."""
        node = node_of(terminal)
        return self.row_of.get(node, _NO_BUS) if node else _NO_BUS

    def is_live(self, terminal: Item) -> bool:
        """Whether a terminal is switched on, and so must be at a bus."""
        if is_live(terminal) and self.at(terminal) is _NO_BUS:
            item = terminal.link("ConductingEquipment") or terminal
            item.refuse("has a terminal at no node; add the TP profile that it belongs to")
        return is_live(terminal)


def named(item: Item) -> dict[str, Any]:
    """The columns that name a row."""
    return {"where": str(item), "name": item.name}


def _row(bus: Bus, number: int) -> BusRow:
    node, kv = bus.namesake, _base_voltage(bus)
    states = (whole.partner("SvVoltage", "TopologicalNode") for whole in bus.topological)
    state = next((state for state in states if state and state.number("v", 0.0) > 0), None)
    vm, va = (state.number("v") / kv, state.number("angle", math.nan)) if state else (math.nan, math.nan)
    return BusRow(str(node), node.name, number, kv, vm, va, nominal=kv, flat=kv)


def _base_voltage(bus: Bus) -> float:
    """A node's own, that of its voltage level, or that of any equipment at it."""
    for node in bus.topological + bus.nodes:
        container = node.link("ConnectivityNodeContainer")
        for holder in (node, container, container and container.link("VoltageLevel"), *equipment_at(node)):
            if holder and (base := holder.link("BaseVoltage")):
                return base.positive("nominalVoltage")
    bus.namesake.refuse("has no base voltage; give it or its voltage level one")
    return 1.0

"""The generating units, loads and shunts of a CGMES model as per-unit tables.

The converter of a DC link is a unit too. The power of the one that holds the DC voltage follows from the others'.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from gridsec.adapters.files.cgmes.model import CimModel, Item, by_name
from gridsec.adapters.files.cgmes.network import BusRow, Network, Target, named, voltage_targets
from gridsec.adapters.files.perunit.case import PQ, PV, SLACK
from gridsec.adapters.files.perunit.physical import is_plausible, load_row
from gridsec.adapters.machines.units import TYPICAL, is_placeholder
from gridsec.adapters.net.stored_solution import SAME_POWER_MW
from gridsec.notes import Note

_UNIT_TYPES = {
    "SynchronousMachine": "",
    "ExternalNetworkInjection": "",
    "PowerElectronicsConnection": "inverter",
    "EnergySource": "inverter",
    "StaticVarCompensator": "sv",
    "VsConverter": "dc",
    "CsConverter": "dc",
}
"""The classes that generate, each with the word for its kind. A synchronous machine needs none."""

_FUELS = {"WindGeneratingUnit": "wind", "SolarGeneratingUnit": "solar"}
_LOADS = (
    "EnergyConsumer",
    "ConformLoad",
    "NonConformLoad",
    "StationSupply",
    "AsynchronousMachine",
    "EquivalentInjection",
)
_SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")
UNIT_CLASSES = tuple(_UNIT_TYPES)
INJECTION_CLASSES = (*UNIT_CLASSES, *_LOADS, *_SHUNTS)

_CONVERTER_CLASSES = ("VsConverter", "CsConverter")
_HOLDS_POWER = ("pPcc", "activePower")
_HOLDS_DC_VOLTAGE = ("udc", "dcVoltage")

MOST_LOSSES = 0.1
"""A link loses less than this share of the power that it takes in."""

_LEAST_SHARE = 0.01
"""A mismatch below this share of the load, and also below `SAME_POWER_MW`, is a solver's tolerance."""

Row = dict[str, Any]


class _Connected(NamedTuple):
    """A piece of equipment that is switched on, with its terminal and the first columns of its row."""

    item: Item
    terminal: Item
    row: Row


def _connected(network: Network, kinds: tuple[str, ...]) -> list[_Connected]:
    found = []
    for item in network.equipment(*kinds):
        for terminal in filter(network.is_live, network.terminals(item, 1)):
            row = named(item) | {"bus": network.at(terminal).number, "in_service": True}
            found.append(_Connected(item, terminal, row))
    return found


def _scheduled(item: Item) -> complex:
    """Return the MVA that an item takes from its bus by its set points (SSH)."""
    if item.kind in _CONVERTER_CLASSES:
        return _converter_set_point(item)
    if item.kind == "EnergySource":
        return complex(item.number("activePower"), item.number("reactivePower", 0.0))
    return complex(0.0 if item.kind == "StaticVarCompensator" else item.number("p"), item.number("q", 0.0))


def _solved(terminal: Item, scheduled: complex) -> complex | None:
    """Return the solved power, if there is one, with the set point for a part that it lacks."""
    flow = terminal.partner("SvPowerFlow", "Terminal")
    return complex(flow.number("p", scheduled.real), flow.number("q", scheduled.imag)) if flow else None


def _has_solved_active_power(terminal: Item) -> bool:
    flow = terminal.partner("SvPowerFlow", "Terminal")
    return flow is not None and math.isfinite(flow.number("p", math.nan))


def read_loads(network: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the loads at their set points, and shunts for what the voltage-dependent ones draw beyond those."""
    findings = network.model.findings
    loads = _connected(network, _LOADS)
    findings.note(
        "equivalent_injection",
        "An equivalent injection is a load with no inertia",
        dict.fromkeys(load.item.name for load in loads if load.item.kind == "EquivalentInjection"),
    )
    shunts = []
    unsolved = []
    for item, terminal, row in loads:
        if not _depends_on_voltage(item):
            continue
        scheduled = _scheduled(item)
        solved = _solved(terminal, scheduled)
        if solved is None:
            unsolved.append(item.name)
            continue
        vm = network.at(terminal).vm
        beyond = (solved - scheduled) / (vm**2 if vm > 0 else 1)
        shunts.append(row | {"g": beyond.real, "b": -beyond.imag})
    findings.note(
        "voltage_dependence_left_out", "With no solved power, the dependence on the voltage is left out, for", unsolved
    )
    return pd.DataFrame(load.row | load_row(_scheduled(load.item)) for load in loads), pd.DataFrame(shunts)


def _depends_on_voltage(load: Item) -> bool:
    response = load.link("LoadResponse")
    if response is None:
        return load.flag("regulationStatus", False)
    parts = ["VoltageExponent"] if response.flag("exponentModel", False) else ["ConstantCurrent", "ConstantImpedance"]
    return any(response.number(power + part, 0.0) for power in "pq" for part in parts)


def note_solved_mismatches(network: Network, load: pd.DataFrame) -> list[float]:
    """Note each SvInjection, which is power that the solution has and no equipment gives, and return their buses."""
    total_mw = load.p.abs().sum() if len(load) else 0.0
    least = min(SAME_POWER_MW, _LEAST_SHARE * total_mw)
    found = []
    for item in network.model.of("SvInjection"):
        power = complex(item.number("pInjection", 0.0), item.number("qInjection", 0.0))
        node = item.link("TopologicalNode")
        if abs(power) > least and node in network.row_of:
            found.append((network.row_of[node], power))
    found.sort(key=lambda pair: (-abs(pair[1]), pair[0].number))
    network.model.findings.unused(
        "sv_injection",
        "An SvInjection is power that the solution has and no equipment gives, so the slack gives it in its place",
        (
            Note("bus_power", "{mw:g} MW and {mvar:g} Mvar at {bus}", mw=power.real, mvar=power.imag, bus=bus.name)
            for bus, power in found
        ),
    )
    return [bus.number for bus, _ in found]


def read_shunts(network: Network) -> pd.DataFrame:
    """Return the shunts, each at its present number of sections."""
    rows = []
    for item, terminal, row in _connected(network, _SHUNTS):
        power = _shunt_siemens(item) * network.at(terminal).kv ** 2
        rows.append(row | {"g": power.real, "b": power.imag})
    return pd.DataFrame(rows)


def _shunt_siemens(item: Item) -> complex:
    if item.kind == "EquivalentShunt":
        return complex(item.number("g", 0.0), item.number("b"))
    sections = item.solved_or_set("SvShuntCompensatorSections", "ShuntCompensator", "sections", "sections")
    if item.kind == "LinearShuntCompensator":
        return sections * complex(item.number("gPerSection", 0.0), item.number("bPerSection"))
    points = [point for point in item.linked_from(item.kind) if point.number("sectionNumber") <= sections]
    return sum((complex(point.number("g", 0.0), point.number("b")) for point in points), 0j)


def read_units(network: Network) -> pd.DataFrame:
    """Return the table ``machine``, with each unit's ``identifier``, and its ``priority`` as the slack (1 is first)."""
    found = _connected(network, UNIT_CLASSES)
    powers = _unit_powers(network, {item: terminal for item, terminal, _ in found})
    targets = voltage_targets(network, list(powers))
    rows = []
    remote = []
    unrated = []
    for item, terminal, row in found:
        bus = network.at(terminal)
        target = targets.get(item)
        if target and math.isnan(bus.vm) and target.bus.number != bus.number:
            remote.append(item.name)
        row = row | _operating_point(powers[item], bus, target) | _nameplate(item, bus)
        dynamics = _dynamic_data(item)
        # Data that are per unit on the rating need it, whatever it is.
        if is_placeholder(row["sn_mva"]) and np.isnan(list(dynamics.values())).all():
            unrated.append(item.name)
            row["sn_mva"] = math.nan
        rows.append(row | dynamics)
    units = pd.DataFrame(rows)
    findings = network.model.findings
    findings.note(
        "placeholder_rated_power", "A ratedS such as 9999 stands for no limit, so the rating is assumed, for", unrated
    )
    findings.note(
        "remote_set_point_held_locally",
        "With no solved voltages, units that regulate another bus hold its target at their own",
        remote,
    )
    if rows and units.h_s.notna().any():
        findings.notes.append(
            Note(
                "dynamics_profile",
                "Inertia comes from the dynamics profile (DY), with {damping_pu:g} pu added to each damping "
                "for the governor. Its controllers are not used.",
                damping_pu=TYPICAL["damping_pu"],
            )
        )
    return units


def bus_kinds(network: Network, units: pd.DataFrame) -> np.ndarray:
    """Return the type of each bus.

    The slack is the unit with the first priority, or else stands at the solution's reference of the angles.
    """
    number = network.buses.number
    if units.empty:
        return np.full(len(number), PQ)
    references = (island.link("AngleRefTopologicalNode") for island in network.model.of("TopologicalIsland"))
    slacks = [network.row_of[node].number for node in references if node in network.row_of]
    if units.priority.notna().any():
        slacks = [units.bus[units.priority.idxmin()]]
    return np.select([number.isin(slacks), number.isin(units.bus[~units.fixed_q])], [SLACK, PV], PQ)


def _operating_point(taken_mva: complex, bus: BusRow, target: Target | None) -> Row:
    """Return a unit's output and set point. It holds its bus's solved voltage, or else its target in per unit."""
    held_kv = bus.flat * (target.kv / target.bus.flat if target else 1.0)
    return {
        "p": -taken_mva.real,
        "q": -taken_mva.imag,
        "vm": bus.vm if bus.vm > 0 else held_kv / bus.kv,
        "fixed_q": target is None,
    }


def _nameplate(unit: Item, bus: BusRow) -> Row:
    """Return a unit's ratings, and what tells its kind."""
    plant = unit.link("GeneratingUnit")
    rated_kv = unit.number("ratedU", 0.0)
    limit_mw = plant.number("maxOperatingP", math.nan) if plant else unit.number("maxP", math.nan)
    short_circuit_ka = unit.number("maxInitialSymShCCurrent", math.nan) / 1000
    return {
        "identifier": unit.key,
        # A machine of 21 kV that stands at a bus of 400 kV has had its transformer left out.
        "rated_kv": rated_kv if is_plausible(rated_kv, bus.flat) else bus.flat,
        "sn_mva": _known(unit.number("ratedS", 0.0)),
        "max_p_mw": math.nan if is_placeholder(limit_mw) else limit_mw,
        "s_sc_max_mva": math.sqrt(3) * bus.flat * short_circuit_ka,
        "unit_type": _UNIT_TYPES[unit.kind],
        "fuel": _FUELS.get(plant.kind, "") if plant else "",
        "priority": _known(unit.number("referencePriority", 0.0)),
    }


def _unit_powers(network: Network, terminals: dict[Item, Item]) -> dict[Item, complex]:
    """Return the MVA that each running unit takes from its bus."""
    powers = {}
    moved = []
    for item, terminal in terminals.items():
        scheduled = _scheduled(item)
        solved = _solved(terminal, scheduled)
        powers[item] = scheduled if solved is None else solved
        if abs((powers[item] - scheduled).real) > SAME_POWER_MW:
            moved.append(item.name)
    network.model.findings.note(
        "solved_power_used", "These units have their solved power (SV), which is not their set point (SSH)", moved
    )
    taken_mw = {item: power.real for item, power in powers.items() if item.kind in _CONVERTER_CLASSES}
    is_result = {item for item in taken_mw if _has_solved_active_power(terminals[item])}
    for item, mw in _balance_links(network.model, taken_mw, is_result).items():
        powers[item] = complex(mw, powers[item].imag)
    return powers


def _known(value: float) -> float:
    """Return a positive value, or else NaN. Exports write 0 for a value that nobody entered."""
    return value if value > 0 else math.nan


def _dynamic_data(unit: Item) -> Row:
    """Return a unit's H, x'd and damping, or NaN. They are per unit on ratedS, so they need that rating."""
    models = [model for model in unit.linked_from("SynchronousMachine") if "inertia" in model.values]
    model = next((model for model in models if model.flag("enabled", True)), None)
    data = dict.fromkeys(("h_s", "xd_transient_pu", "damping_pu"), math.nan)
    if not unit.number("ratedS", 0.0) > 0:
        unit.model.findings.unused(
            "dynamics_without_rating", "Dynamic data are not used without a ratedS, for", [unit] if model else []
        )
        return data
    data["xd_transient_pu"] = _known(unit.number("satDirectTransX", 0.0))
    if model and model.number("inertia", 0.0) > 0:
        data["h_s"] = model.number("inertia")
        data["damping_pu"] = model.number("damping", 0.0) + TYPICAL["damping_pu"]
        data["xd_transient_pu"] = _known(_transient_reactance(model) or data["xd_transient_pu"])
    return data


def _transient_reactance(model: Item) -> float:
    """Return x'd as each kind of dynamic model gives it, or 0."""
    leakage = model.number("statorLeakageReactance", 0.0)
    if model.kind == "SynchronousMachineSimplified":
        return model.number("xDirectTrans", 0.0) or leakage
    if model.kind == "SynchronousMachineEquivalentCircuit":
        mutual = model.number("xad", 0.0)
        field = model.number("xfd", 0.0) + model.number("xf1d", 0.0)
        return leakage + mutual * field / (mutual + field) if mutual > 0 and field > 0 else 0.0
    return model.number("xDirectTrans", 0.0)


def _converter_set_point(converter: Item) -> complex:
    """Return the MVA that a converter takes from the AC grid: its targets where it holds them, and else p and q."""
    p, q = converter.number("p"), converter.number("q", 0.0)
    if converter.values.get("pPccControl", "").startswith(_HOLDS_POWER):
        p = converter.number("targetPpcc", 0.0) or p
        # Some exports give a line-commutated converter's target no sign.
        p = {"inverter": -abs(p), "rectifier": abs(p)}.get(converter.values.get("operatingMode", ""), p)
    if converter.values.get("qPccControl") == "reactivePcc":
        q = converter.number("targetQpcc", 0.0) or q
    return complex(p, q)


def _balance_links(model: CimModel, taken_mw: Mapping[Item, float], solved: set[Item]) -> dict[Item, float]:
    """Return the power of each converter that must follow the others, and note the links that stay out of balance.

    ``taken_mw`` is what each running converter takes from the AC grid. For those in ``solved``, that is a result.
    """
    followers: dict[Item, float] = {}
    unbalanced = []
    lone = []
    for link in _dc_links(model):
        converters = [item for item in link if item.kind in _CONVERTER_CLASSES]
        running = {item: taken_mw[item] for item in converters if item in taken_mw}
        if len(converters) == 1:
            lone += [item.name for item in running]
        elif _is_balanced(list(running.values())):
            continue
        elif free := _free_converters(running, solved):
            given = sum(mw for item, mw in running.items() if item not in free)
            share = (_link_losses(link, list(running), given) - given) / len(free)
            followers |= dict.fromkeys(free, share)
        else:
            surplus = sum(running.values())
            template = "{mw:.4g} MW vanish at {converters}" if surplus > 0 else "{mw:.4g} MW appear at {converters}"
            names = [item.name for item in running]
            unbalanced.append(Note("link_imbalance", template, mw=abs(surplus), converters=names))
    powers = []
    for item, mw in followers.items():
        template = "{converter} takes {mw:.4g} MW" if mw > 0 else "{converter} gives {mw:.4g} MW"
        powers.append(Note("converter_power", template, converter=item.name, mw=abs(mw)))
    findings = model.findings
    findings.note(
        "converter_follows_link",
        "A converter that holds the DC voltage takes its power from the link's other ends, less the losses",
        powers,
    )
    findings.note(
        "lone_converter", "The model lacks the other end of these converters, so they keep their own power", lone
    )
    findings.caution(
        "unbalanced_dc_link", "The converters of a DC link do not balance, so check their set points", unbalanced
    )
    return followers


def _free_converters(taken_mw: Mapping[Item, float], solved: set[Item]) -> list[Item]:
    """Return the unsolved converters of a link that hold its DC voltage, or else those with no power and no control."""
    unsolved = [item for item in taken_mw if item not in solved]
    holding_voltage = [item for item in unsolved if item.values.get("pPccControl") in _HOLDS_DC_VOLTAGE]
    return holding_voltage or [item for item in unsolved if not taken_mw[item] and "pPccControl" not in item.values]


def _is_balanced(taken_mw: list[float]) -> bool:
    """Return whether the converters of a link take in what they give out, apart from plausible losses."""
    taken_in = sum(mw for mw in taken_mw if mw > 0)
    tolerance = min(SAME_POWER_MW, MOST_LOSSES * taken_in)
    return -tolerance <= sum(taken_mw) <= MOST_LOSSES * taken_in


def _dc_links(model: CimModel) -> list[list[Item]]:
    """Return the equipment of each DC network, converters included."""
    joined = DisjointSet(item.key for item in model.of(*_CONVERTER_CLASSES))
    for key, terminals in model.referring("DCConductingEquipment").items():
        equipment = model.items.get(key)
        if not equipment or equipment.flag("open", False) or not equipment.flag("inService", True):
            continue
        joined.add(key)
        for terminal in terminals:
            node = terminal.values.get("DCNode") or terminal.values.get("DCTopologicalNode")
            if node and terminal.flag("connected", True):
                joined.add(node)
                joined.merge(key, node)
    links = []
    for keys in joined.subsets():
        links.append(sorted((model.items[key] for key in keys if key in model.items), key=by_name))
    return sorted(links, key=lambda link: list(map(by_name, link)))


def _link_losses(link: list[Item], converters: list[Item], transfer_mw: float) -> float:
    """Return the converters' stated losses, and between two of them also those of the DC line."""
    losses = sum(item.number("poleLossP", 0.0) or item.number("idleLoss", 0.0) for item in converters)
    kv = max(item.number("targetUdc", 0.0) for item in converters)
    kv = kv or max(item.number("ratedUdc", 0.0) for item in converters)
    ohms = sum(item.number("resistance", 0.0) for item in link if item.kind == "DCLineSegment")
    if len(converters) == 2 and kv > 0:
        losses += ohms * (transfer_mw / kv) ** 2
    return losses

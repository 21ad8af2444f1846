"""The power of the converters of each DC link. That of the end which holds the DC voltage follows from the others'.

The generating units, loads and shunts of a model as per-unit tables.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from gridsec.adapters.files.cgmes.model import CimModel, Item, by_name
from gridsec.adapters.files.cgmes.network import Network, named, voltage_targets
from gridsec.adapters.files.perunit.case import PQ, PV, SLACK
from gridsec.adapters.files.perunit.physical import is_plausible, load_row
from gridsec.adapters.machines.units import TYPICAL, is_placeholder
from gridsec.adapters.net.stored_solution import SAME_POWER_MW
from gridsec.notes import Note, listing

CONVERTER_CLASSES = ("VsConverter", "CsConverter")

_HOLDS_POWER = ("pPcc", "activePower")
_HOLDS_DC_VOLTAGE = ("udc", "dcVoltage")

MOST_LOSSES = 0.1
"""A link loses less than this share of the power that it takes in."""


def converter_set_point(converter: Item) -> complex:
    """Return the MVA that a converter takes from the AC grid: its targets where it holds them, and else p and q."""
    p, q = converter.number("p"), converter.number("q", 0.0)
    if converter.values.get("pPccControl", "").startswith(_HOLDS_POWER):
        p = converter.number("targetPpcc", 0.0) or p
        # Some exports give a line-commutated converter's target no sign.
        p = {"inverter": -abs(p), "rectifier": abs(p)}.get(converter.values.get("operatingMode", ""), p)
    if converter.values.get("qPccControl") == "reactivePcc":
        q = converter.number("targetQpcc", 0.0) or q
    return complex(p, q)


def balance_links(model: CimModel, taken_mw: Mapping[Item, float], solved: set[Item]) -> dict[Item, float]:
    """Return the power of each converter that must follow the others, and name the links that stay out of balance.

    ``taken_mw`` is what each running converter takes from the AC grid. For those in ``solved``, that is a result.
    """
    followers: dict[Item, float] = {}
    unbalanced, lone = [], []
    for link in _links(model):
        converters = [item for item in link if item.kind in CONVERTER_CLASSES]
        running = {item: taken_mw[item] for item in converters if item in taken_mw}
        if len(converters) == 1:
            lone += [item.name for item in running]
        elif not _is_balanced(list(running.values())):
            unsolved = [item for item in running if item not in solved]
            free = [item for item in unsolved if item.values.get("pPccControl") in _HOLDS_DC_VOLTAGE]
            free = free or [item for item in unsolved if not running[item] and "pPccControl" not in item.values]
            if free:
                given = sum(mw for item, mw in running.items() if item not in free)
                followers |= dict.fromkeys(free, (_losses(link, list(running), given) - given) / len(free))
            else:
                surplus = sum(running.values())
                names = listing(item.name for item in running)
                unbalanced.append(f"{abs(surplus):.4g} MW {'vanish' if surplus > 0 else 'appear'} at {names}")
    model.findings.note(
        "converter_follows_link",
        "A converter that holds the DC voltage takes its power from the link's other ends, less the losses",
        (f"{item.name} {'takes' if mw > 0 else 'gives'} {abs(mw):.4g} MW" for item, mw in followers.items()),
    )
    model.findings.note(
        "lone_converter", "The model lacks the other end of these converters, so they keep their own power", lone
    )
    model.findings.caution(
        "unbalanced_dc_link", "The converters of a DC link do not balance, so check their set points", unbalanced
    )
    return followers


def _is_balanced(taken_mw: list[float]) -> bool:
    taken_in = sum(mw for mw in taken_mw if mw > 0)
    tolerance = min(SAME_POWER_MW, MOST_LOSSES * taken_in)
    return -tolerance <= sum(taken_mw) <= MOST_LOSSES * taken_in


def _links(model: CimModel) -> list[list[Item]]:
    """Return the equipment of each DC network, converters included."""
    joined = DisjointSet(item.key for item in model.of(*CONVERTER_CLASSES))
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
    links = [sorted((model.items[key] for key in keys if key in model.items), key=by_name) for keys in joined.subsets()]
    return sorted(links, key=lambda link: list(map(by_name, link)))


def _losses(link: list[Item], converters: list[Item], transfer_mw: float) -> float:
    """Return the converters' stated losses, and between two of them also those of the DC line."""
    losses = sum(item.number("poleLossP", 0.0) or item.number("idleLoss", 0.0) for item in converters)
    kv = max(item.number("targetUdc", 0.0) for item in converters)
    kv = kv or max(item.number("ratedUdc", 0.0) for item in converters)
    ohms = sum(item.number("resistance", 0.0) for item in link if item.kind == "DCLineSegment")
    if len(converters) == 2 and kv > 0:
        losses += ohms * (transfer_mw / kv) ** 2
    return losses


_UNIT_TYPES = {
    "SynchronousMachine": "",
    "ExternalNetworkInjection": "",
    "PowerElectronicsConnection": "inverter",
    "EnergySource": "inverter",
    "StaticVarCompensator": "sv",
    "VsConverter": "dc",
    "CsConverter": "dc",
}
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

_LEAST_SHARE = 0.01
"""A mismatch below this share of the load, and also below 1 MVA, is a solver's tolerance."""

Row = dict[str, Any]


def _connected(network: Network, kinds: tuple[str, ...]) -> list[tuple[Item, Item, Row]]:
    """The equipment that is switched on, each with its terminal and the start of its row."""
    found = []
    for item in network.equipment(*kinds):
        for terminal in filter(network.is_live, network.terminals(item, 1)):
            found.append((item, terminal, named(item) | {"bus": network.at(terminal).number, "in_service": True}))
    return found


def _scheduled(item: Item) -> complex:
    if item.kind in CONVERTER_CLASSES:
        return converter_set_point(item)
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
    """The loads at their set points, and shunts for what those that depend on the voltage draw beyond that."""
    found, findings = _connected(network, _LOADS), network.model.findings
    findings.note(
        "equivalent_injection",
        "An equivalent injection is a load with no inertia",
        dict.fromkeys(item.name for item, _, _ in found if item.kind == "EquivalentInjection"),
    )
    shunts, fixed = [], []
    for item, terminal, row in found:
        if _depends_on_voltage(item):
            solved, vm = _solved(terminal, _scheduled(item)), network.at(terminal).vm
            if solved is None:
                fixed.append(item.name)
            else:
                beyond = (solved - _scheduled(item)) / (vm**2 if vm > 0 else 1)
                shunts.append(row | {"g": beyond.real, "b": -beyond.imag})
    findings.note(
        "voltage_dependence_left_out", "With no solved power, the dependence on the voltage is left out, for", fixed
    )
    return pd.DataFrame(row | load_row(_scheduled(item)) for item, _, row in found), pd.DataFrame(shunts)


def name_solved_mismatches(network: Network, load: pd.DataFrame) -> list[float]:
    """Name each SvInjection, which is power that the solution has and no equipment gives, and return their buses."""
    total_mw = load.p.abs().sum() if len(load) else 0.0
    least = min(SAME_POWER_MW, _LEAST_SHARE * total_mw)
    found = []
    for item in network.model.of("SvInjection"):
        power = complex(item.number("pInjection", 0.0), item.number("qInjection", 0.0))
        if abs(power) > least and (node := item.link("TopologicalNode")) in network.row_of:
            found.append((network.row_of[node], power))
    found.sort(key=lambda pair: (-abs(pair[1]), pair[0].number))
    network.model.findings.unused(
        "sv_injection",
        "An SvInjection is power that the solution has and no equipment gives, so the slack gives it in its place",
        (f"{power.real:g} MW and {power.imag:g} Mvar at {bus.name}" for bus, power in found),
    )
    return [bus.number for bus, _ in found]


def _depends_on_voltage(load: Item) -> bool:
    if not (response := load.link("LoadResponse")):
        return load.flag("regulationStatus", False)
    parts = ["VoltageExponent"] if response.flag("exponentModel", False) else ["ConstantCurrent", "ConstantImpedance"]
    return any(response.number(power + part, 0.0) for power in "pq" for part in parts)


def read_shunts(network: Network) -> pd.DataFrame:
    """Each at its present number of sections."""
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
    """The table ``machine``, with each unit's ``identifier``, and its ``priority`` as the slack, from 1 down."""
    found = _connected(network, UNIT_CLASSES)
    powers = _unit_powers(network, {item: terminal for item, terminal, _ in found})
    targets = voltage_targets(network, list(powers))
    rows, remote, unrated = [], [], []
    for item, terminal, row in found:
        power, bus, target = powers[item], network.at(terminal), targets.get(item)
        plant = item.link("GeneratingUnit")
        held_kv = bus.flat * (target.kv / target.bus.flat if target else 1.0)
        if target and math.isnan(bus.vm) and target.bus.number != bus.number:
            remote.append(item.name)
        # A machine of 21 kV that stands at a bus of 400 kV has had its transformer left out.
        rated_kv = item.number("ratedU", 0.0)
        rated_kv = rated_kv if is_plausible(rated_kv, bus.flat) else bus.flat
        limit = plant.number("maxOperatingP", math.nan) if plant else item.number("maxP", math.nan)
        short_circuit_ka = item.number("maxInitialSymShCCurrent", math.nan) / 1000
        rating, dynamics = _known(item.number("ratedS", 0.0)), _dynamic_data(item)
        # Data that are per unit on it need the rating, whatever it is.
        if is_placeholder(rating) and np.isnan(list(dynamics.values())).all():
            unrated.append(item.name)
            rating = math.nan
        rows.append(
            row
            | {
                "p": -power.real,
                "q": -power.imag,
                "vm": bus.vm if bus.vm > 0 else held_kv / bus.kv,
                "fixed_q": not target,
            }
            | {"identifier": item.key, "rated_kv": rated_kv}
            | {"sn_mva": rating, "max_p_mw": math.nan if is_placeholder(limit) else limit}
            | {"s_sc_max_mva": math.sqrt(3) * bus.flat * short_circuit_ka}
            | {"unit_type": _UNIT_TYPES[item.kind], "fuel": _FUELS.get(plant.kind, "") if plant else ""}
            | {"priority": _known(item.number("referencePriority", 0.0))}
            | dynamics
        )
    units, findings = pd.DataFrame(rows), network.model.findings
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


def _unit_powers(network: Network, terminals: dict[Item, Item]) -> dict[Item, complex]:
    """Return the MVA that each running unit takes from its bus."""
    powers, moved = {}, []
    for item, terminal in terminals.items():
        scheduled = _scheduled(item)
        solved = _solved(terminal, scheduled)
        powers[item] = scheduled if solved is None else solved
        if abs((powers[item] - scheduled).real) > SAME_POWER_MW:
            moved.append(item.name)
    network.model.findings.note(
        "solved_power_used", "These units have their solved power (SV), which is not their set point (SSH)", moved
    )
    taken_mw = {item: power.real for item, power in powers.items() if item.kind in CONVERTER_CLASSES}
    is_result = {item for item in taken_mw if _has_solved_active_power(terminals[item])}
    for item, mw in balance_links(network.model, taken_mw, is_result).items():
        powers[item] = complex(mw, powers[item].imag)
    return powers


def _known(value: float) -> float:
    """Exports write 0 for a value that nobody entered."""
    return value if value > 0 else math.nan


def _dynamic_data(unit: Item) -> Row:
    """Per unit on ratedS, so a unit with no rating has no use for them."""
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
        mutual, field = model.number("xad", 0.0), model.number("xfd", 0.0) + model.number("xf1d", 0.0)
        return leakage + mutual * field / (mutual + field) if mutual > 0 and field > 0 else 0.0
    return model.number("xDirectTrans", 0.0)


def bus_kinds(network: Network, units: pd.DataFrame) -> np.ndarray:
    """The slack is the unit with the first priority, or else stands at the solution's reference of the angles."""
    number = network.buses.number
    if units.empty:
        return np.full(len(number), PQ)
    references = (island.link("AngleRefTopologicalNode") for island in network.model.of("TopologicalIsland"))
    slacks = [network.row_of[node].number for node in references if node in network.row_of]
    if units.priority.notna().any():
        slacks = [units.bus[units.priority.idxmin()]]
    return np.select([number.isin(slacks), number.isin(units.bus[~units.fixed_q])], [SLACK, PV], PQ)

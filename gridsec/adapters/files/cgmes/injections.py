"""The generating units, loads and shunts of a model as per-unit tables."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gridsec.adapters.files.cgmes.model import Item
from gridsec.adapters.files.cgmes.network import Network, named
from gridsec.adapters.files.perunit.case import PQ, PV, SLACK
from gridsec.adapters.files.perunit.physical import load_row
from gridsec.adapters.machines.kinds import is_placeholder
from gridsec.adapters.machines.units import TYPICAL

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
INJECTION_CLASSES = (*_UNIT_TYPES, *_LOADS, *_SHUNTS)

SAME_POWER_MW = 1.0
"""A solved power within this of its set point is not worth a note."""

Row = dict[str, Any]


def _connected(network: Network, kinds: tuple[str, ...]) -> list[tuple[Item, Item, Row]]:
    """The equipment that is switched on, each with its terminal and the start of its row."""
    found = []
    for item in network.equipment(*kinds):
        for terminal in filter(network.is_live, network.terminals(item, 1)):
            found.append((item, terminal, named(item) | {"bus": network.at(terminal).number, "in_service": True}))
    return found


def _scheduled(item: Item) -> complex:
    if item.kind == "EnergySource":
        return complex(item.number("activePower"), item.number("reactivePower", 0.0))
    return complex(0.0 if item.kind == "StaticVarCompensator" else item.number("p"), item.number("q", 0.0))


def _solved(terminal: Item) -> complex | None:
    flow = terminal.partner("SvPowerFlow", "Terminal")
    return complex(flow.number("p"), flow.number("q")) if flow else None


def read_loads(network: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The loads at their set points, and shunts for what those that depend on the voltage draw beyond that."""
    found, findings = _connected(network, _LOADS), network.model.findings
    findings.note(
        "An equivalent injection is a load with no inertia",
        dict.fromkeys(item.name for item, _, _ in found if item.kind == "EquivalentInjection"),
    )
    shunts, fixed = [], []
    for item, terminal, row in found:
        if _depends_on_voltage(item):
            solved, vm = _solved(terminal), network.at(terminal).vm
            if solved is None:
                fixed.append(item.name)
            else:
                beyond = (solved - _scheduled(item)) / (vm**2 if vm > 0 else 1)
                shunts.append(row | {"g": beyond.real, "b": -beyond.imag})
    findings.note("With no solved power, the dependence on the voltage is left out, for", fixed)
    return pd.DataFrame(row | load_row(_scheduled(item)) for item, _, row in found), pd.DataFrame(shunts)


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
    sections = (item.partner("SvShuntCompensatorSections", "ShuntCompensator") or item).number("sections")
    if item.kind == "LinearShuntCompensator":
        return sections * complex(item.number("gPerSection", 0.0), item.number("bPerSection"))
    points = [point for point in item.linked_from(item.kind) if point.number("sectionNumber") <= sections]
    return sum((complex(point.number("g", 0.0), point.number("b")) for point in points), 0j)


def read_units(network: Network) -> pd.DataFrame:
    """The table ``machine``, with each unit's ``priority`` as the slack, where 1 is the first."""
    found = _connected(network, tuple(_UNIT_TYPES))
    rows, remote, moved, unrated = [], [], [], []
    for item, terminal, row in found:
        scheduled, solved = _scheduled(item), _solved(terminal)
        power = scheduled if solved is None else solved
        if abs((power - scheduled).real) > SAME_POWER_MW:
            moved.append(item.name)
        plant, stored = item.link("GeneratingUnit"), network.at(terminal).vm
        target, regulated = _voltage_target(network, item)
        if regulated and math.isnan(stored) and network.at(regulated).number != row["bus"]:
            remote.append(item.name)
        limit = plant.number("maxOperatingP", math.nan) if plant else item.number("maxP", math.nan)
        short_circuit_ka = item.number("maxInitialSymShCCurrent", math.nan) / 1000
        rating, dynamics = _known(item.number("ratedS", 0.0)), _dynamic_data(item)
        # Data that are per unit on it need the rating, whatever it is.
        if is_placeholder(rating) and np.isnan(list(dynamics.values())).all():
            unrated.append(item.name)
            rating = math.nan
        rows.append(
            row
            | {"p": -power.real, "q": -power.imag, "vm": stored if stored > 0 else target, "fixed_q": not regulated}
            | {"sn_mva": rating, "max_p_mw": math.nan if is_placeholder(limit) else limit}
            | {"s_sc_max_mva": math.sqrt(3) * network.at(terminal).kv * short_circuit_ka}
            | {"unit_type": _UNIT_TYPES[item.kind], "fuel": _FUELS.get(plant.kind, "") if plant else ""}
            | {"priority": _known(item.number("referencePriority", 0.0))}
            | dynamics
        )
    units, findings = pd.DataFrame(rows), network.model.findings
    findings.note("A ratedS such as 9999 stands for no limit, so the rating is assumed, for", unrated)
    findings.note("These units have their solved power (SV), which is not their set point (SSH)", moved)
    findings.note("With no solved voltages, units that regulate another bus hold its target at their own", remote)
    if rows and units.h_s.notna().any():
        findings.notes.append(
            f"Inertia comes from the dynamics profile (DY), with {TYPICAL['damping_pu']:g} pu added to each damping "
            "for the governor. Its controllers are not used."
        )
    return units


def _known(value: float) -> float:
    """Exports write 0 for a value that nobody entered."""
    return value if value > 0 else math.nan


def _voltage_target(network: Network, unit: Item) -> tuple[float, Item | None]:
    """The voltage that a unit holds in per unit, and the terminal at which it does, or 1 and none."""
    control = unit.link("RegulatingControl")
    if control and control.values.get("mode") == "voltage" and (terminal := control.link("Terminal")):
        target = control.number("targetValue", 0.0)
        if target > 0 and control.flag("enabled", True) and unit.flag("controlEnabled", True):
            # The terminal may be a busbar's or a switch's, at a node that nothing else is joined to.
            return (target / bus.kv, terminal) if (bus := network.at(terminal)).number else (1.0, None)
    return 1.0, None


def _dynamic_data(unit: Item) -> Row:
    """Per unit on ratedS, so a unit with no rating has no use for them."""
    models = [model for model in unit.linked_from("SynchronousMachine") if "inertia" in model.values]
    model = next((model for model in models if model.flag("enabled", True)), None)
    data = dict.fromkeys(("h_s", "xd_transient_pu", "damping_pu"), math.nan)
    if not unit.number("ratedS", 0.0) > 0:
        unit.model.findings.unused("Dynamic data are not used without a ratedS, for", [unit] if model else [])
        return data
    data["xd_transient_pu"] = _known(unit.number("satDirectTransX", 0.0))
    if model and model.number("inertia") > 0:
        data["h_s"] = model.number("inertia")
        data["damping_pu"] = model.number("damping", 0.0) + TYPICAL["damping_pu"]
        data["xd_transient_pu"] = _known(model.number("xDirectTrans", 0.0) or data["xd_transient_pu"])
    return data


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

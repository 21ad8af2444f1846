"""The units of a net, each with its own solved output and its records, and the loads."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.adapters.andes.parts import Unit
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.dynamic_records import MACHINE_MODELS, DynamicRecord
from gridsec.adapters.machines.dyr import match_records, numbered_units
from gridsec.adapters.net.in_service import MACHINE_TABLES, numbers
from gridsec.adapters.net.injections import active_power
from gridsec.adapters.net.study import Study
from gridsec.grid.labels import Buses
from gridsec.grid.phasors import machine_output


def solved_loads(study: Study, solved: Any) -> np.ndarray:
    """The MW of each node's loads at their solved voltage."""
    loads = solved["load"]
    change = numbers(solved["res_load"].loc[loads.index], "p_mw") - active_power("load", loads)
    return study.values["load"] + study.topology.total(loads["bus"].to_numpy(dtype=int), change)


def find_units(
    net: Any, study: Study, solved: Any, grid: xr.Dataset, records: list[DynamicRecord]
) -> tuple[list[Unit], list[DynamicRecord]]:
    """The units in the grid, and the records that belong to no unit of the net."""
    listed = {(unit.table, net[unit.table].index[unit.row]): unit for unit in numbered_units(net)}
    generators = [record for record in records if record.model in MACHINE_MODELS or record.is_inverter]
    matched = match_records(generators, list(listed.values()), "machine_id" in net["gen"], Findings(""))
    # A record goes with its generator's, whose id need not be the unit's where that is alone at its bus.
    owner = {(unit.bus, unit.machine_id): unit for unit in listed.values()}
    owner |= {(record.bus, record.machine_id): unit for unit, record in matched.items()}
    own = defaultdict(list)
    for record in records:
        own[owner.get((record.bus, record.machine_id))].append(record)

    machines = study.machines.set_index(["table", "element"])
    table = study.units.set_index(["table", "element"])
    table = table.assign(is_machine=table.index.isin(machines.index))
    table.loc[machines.index, "sn_mva"] = machines["sn_mva"]
    outputs, labels = _outputs(study, solved, table, machine_output(grid, Buses(grid).ends)), grid["bus"].values
    units, times_named = [], Counter(str(listed[key]) for key in table.index)
    for key, node, rating, power in zip(table.index, table["node"], table["sn_mva"], outputs, strict=True):
        unit, classical = listed[key], None
        if key in machines.index:
            machine = machines.loc[key]
            classical = {"H": machine["h_s"], "D": machine["damping_pu"], "xd1": machine["xd_transient_pu"]}
        name = f"unit {unit}" + (f" ({key[0]} {key[1]})" if times_named[str(unit)] > 1 else "")
        units.append(Unit(name, int(labels[node]), rating, power.real, power.imag, classical, own[unit]))
    return units, own[None]


def _outputs(study: Study, solved: Any, units: pd.DataFrame, machine_totals: np.ndarray) -> np.ndarray:
    """Each unit's MVA. The power flow fixes only the sum at a node, and pandapower's shares ignore the ratings.

    So units that regulate one voltage keep the reactive power that a file gives them, and machines share the rest by
    their ratings.
    """
    power, stored, is_free = np.zeros(len(units), dtype=complex), np.zeros(len(units)), np.zeros(len(units), dtype=bool)
    for name in MACHINE_TABLES:
        frame, at = study.tables[name], units.index.get_level_values("table") == name
        rows = units["row"].to_numpy()[at]
        energised = np.flatnonzero(study.topology.energised[study.tables.ends(name)[:, 0]])
        results = solved[f"res_{name}"].loc[solved[name].index].iloc[np.searchsorted(energised, rows)]
        fixed = (numbers(frame, "fixed_q_mvar") * numbers(frame, "scaling"))[rows]
        is_fixed = np.isfinite(fixed) & ~units["slack"].to_numpy()[at]
        scheduled = units["dispatch"].to_numpy()[at] + 1j * fixed
        power[at] = np.where(is_fixed, scheduled, numbers(results, "p_mw") + 1j * numbers(results, "q_mvar"))
        stored[at], is_free[at] = numbers(frame, "stored_q_mvar")[rows], ~is_fixed & (name != "sgen")
    node, is_machine = units["node"].to_numpy(), units["is_machine"].to_numpy()

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(node, values, len(machine_totals))[node]

    regulates = is_machine & is_free
    shared = is_free & (total(regulates) > 0)
    power.imag = np.where(shared & np.isfinite(stored), stored, np.where(regulates, 0, power.imag))
    weight = np.where(regulates | (is_machine & (total(regulates) == 0)), units["sn_mva"], 0)
    rest = machine_totals[node] - total(power.real * is_machine) - 1j * total(power.imag * is_machine)
    return power + rest * weight / np.where(weight > 0, total(weight), 1)

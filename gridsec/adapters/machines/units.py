"""The machines of a net, and the typical values that stand in for the dynamic data that it lacks."""

import numpy as np
import pandas as pd

from gridsec.adapters.machines.kinds import is_machine, is_placeholder, why_no_machine
from gridsec.adapters.net.in_service import MACHINE_TABLES, NetTables, names_of, numbers
from gridsec.adapters.net.injections import active_power
from gridsec.adapters.net.topology import Topology
from gridsec.errors import listing
from gridsec.grid.labels import describe_bus
from gridsec.grid.schema import MACHINE_COLUMNS

TYPICAL = {"h_s": 5.0, "xd_transient_pu": 0.3, "damping_pu": 20.0}
POWER_FACTOR = 0.85
EXT_GRID_PER_LOAD = 10.0
IDLE_ISLAND_MW = 100.0
"""Stands in for the load of an island with no load and no generation. The net's power base must not matter."""

SAME_VALUE = 1e-9
"""A value that a spreadsheet has rounded is still the assumed one."""

_UNKNOWN_MVA = 1e30
_FROM_LOAD = f"{EXT_GRID_PER_LOAD:g} times the island's load"


def list_units(tables: NetTables) -> pd.DataFrame:
    """Every ext_grid, gen and sgen in service, in that order and by index, with the data that the net has on it."""
    columns: dict[str, list] = {}
    for table in MACHINE_TABLES:
        frame, is_ext_grid = tables[table], table == "ext_grid"
        size = len(frame)
        buses = tables.ends(table)[:, 0]
        part = {
            "table": np.full(size, table),
            "element": frame.index.to_numpy(dtype=np.int64),
            "row": np.arange(size),
            "name": np.array(names_of(frame), dtype=object),
            "bus": buses,
            "why_no_machine": why_no_machine(table, frame),
            "dispatch": np.zeros(size) if is_ext_grid else active_power(table, frame),
            "slack": is_ext_grid | ((table == "gen") & (numbers(frame, "slack") == 1)),
            "angle": numbers(frame, "va_degree") if is_ext_grid else np.full(size, np.nan),
            "s_sc_max_mva": numbers(frame, "s_sc_max_mva"),
            "from_dyr": (frame["dynamic_model"] != "").to_numpy() if "dynamic_model" in frame else np.zeros(size, bool),
            **{name: numbers(frame, name) for name in ("max_p_mw", *MACHINE_COLUMNS)},
            **{f"{name}_assumed": np.zeros(size, dtype=bool) for name in MACHINE_COLUMNS},
            "keeps_assumed_rating": np.zeros(size, dtype=bool),
        }
        # Converters write a rating of 0, or their largest number, where they know none.
        part["sn_mva"][(part["sn_mva"] == 0) | (part["sn_mva"] > _UNKNOWN_MVA)] = np.nan
        order = np.argsort(part["element"])
        for key, values in part.items():
            columns.setdefault(key, []).append(values[order[tables.in_service[buses[order]]]])
    return pd.DataFrame({key: np.concatenate(parts) for key, parts in columns.items()})


def list_stopped_units(tables: NetTables, running: pd.DataFrame) -> pd.DataFrame:
    """Return each ext_grid, gen and sgen that is out of service, or at a bus that is, with what tells its kind."""
    parts = []
    for table in MACHINE_TABLES:
        frame = tables.net[table]
        frame = frame[~frame.index.isin(running["element"][running["table"] == table])]
        part = {
            "table": np.full(len(frame), table),
            "element": frame.index.to_numpy(dtype=np.int64),
            "name": np.array(names_of(frame), dtype=object),
            "bus": pd.Index(tables.labels).get_indexer(pd.Index(numbers(frame, "bus"))),
            "why_no_machine": why_no_machine(table, frame),
            "h_s": numbers(frame, "h_s"),
            "damping_pu": numbers(frame, "damping_pu"),
        }
        parts.append(pd.DataFrame(part))
    stopped = pd.concat(parts, ignore_index=True)
    return stopped[stopped["bus"] >= 0]


def describe_units(units: pd.DataFrame) -> str:
    """Units as messages show them."""
    rows = zip(units["table"], units["element"], units["name"], strict=True)
    return listing((f"{table} {describe_bus(element, name)}" for table, element, name in rows), 4)


def complete_machines(units: pd.DataFrame, topology: Topology, power: dict[str, np.ndarray]) -> pd.DataFrame:
    """The machines with their ``node``, all four columns filled, and the ``rule`` that an assumed rating follows."""
    machines = units[is_machine(units)].reset_index(drop=True)
    machines["node"] = topology.node[machines["bus"]]
    for column, value in TYPICAL.items():
        _fill(machines, column, np.full(len(machines), value))
    machines["rule"], ratings = _ratings(machines, topology, power)
    # A table's assumed rating stays assumed when the dispatch or the load that it came from has changed.
    given = machines["sn_mva"].to_numpy()
    is_older = machines["keeps_assumed_rating"].to_numpy() & ~np.isclose(given, ratings, rtol=SAME_VALUE, atol=0)
    machines.loc[is_older, "rule"] = "the value assumed in the machine table"
    _fill(machines, "sn_mva", np.where(is_older, given, ratings))
    return machines


def unit_variables(machines: pd.DataFrame, units: pd.DataFrame, tables: NetTables) -> dict[str, list]:
    """The grid's variables over ``unit``."""
    # Without its row, a gen that only a .dyr file shows to be an inverter would come back as a machine.
    others = units[~is_machine(units) & (units["table"] != "sgen")]
    rows = [row for part in (machines, others) for row in zip(part["table"], part["element"], part["bus"], strict=True)]
    return {
        "unit_element": [f"{table} {element}" for table, element, _ in rows],
        "unit_bus": [tables.labels[bus] for *_, bus in rows],
        "unit_bus_name": [tables.names[bus] for *_, bus in rows],
    }


def _fill(machines: pd.DataFrame, column: str, assumed: np.ndarray) -> None:
    given = machines[column].to_numpy()
    # A value that the machine table marks as assumed stays so until the user changes it.
    unchanged = machines[f"{column}_assumed"].to_numpy() & np.isclose(given, assumed, rtol=SAME_VALUE, atol=0)
    machines[f"{column}_assumed"] = is_assumed = np.isnan(given) | unchanged
    machines[column] = np.where(is_assumed, assumed, given)


def _ratings(machines: pd.DataFrame, topology: Topology, power: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first rule that fits each machine, and its rating. Each rule gives two half units what it gives one whole."""
    node, is_ext_grid = machines["node"].to_numpy(), (machines["table"] == "ext_grid").to_numpy()
    island = topology.island[node]
    load, generation = (np.bincount(topology.island, power[key].clip(min=0))[island] for key in ("load", "generation"))
    size = np.select([load > 0, generation > 0], [load, generation], IDLE_ISLAND_MW)
    short_circuit, limit, xd = (machines[key].to_numpy() for key in ("s_sc_max_mva", "max_p_mw", "xd_transient_pu"))
    dispatch = np.abs(machines["dispatch"].to_numpy())
    rules = {
        "s_sc_max_mva × x'd": (np.isfinite(short_circuit) & (short_circuit * xd > 0), short_circuit * xd),
        f"max_p_mw / {POWER_FACTOR}": ((limit > 0) & ~is_placeholder(limit), limit / POWER_FACTOR),
        f"the dispatch / {POWER_FACTOR}": (dispatch > 0, dispatch / POWER_FACTOR),
    }
    unruled = ~np.any([fits for fits, _ in rules.values()], axis=0)

    def shared_at_node(rating: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return among, rating / np.bincount(node, among)[node]

    plants = np.bincount(topology.island[np.unique(node)])[island]
    rules[_FROM_LOAD] = shared_at_node(EXT_GRID_PER_LOAD * size, unruled & is_ext_grid)
    rules[f"an equal share of the island's load / {POWER_FACTOR}"] = shared_at_node(
        size / plants / POWER_FACTOR, unruled & ~is_ext_grid
    )
    fits, ratings = zip(*rules.values(), strict=True)
    names = np.select(fits, list(rules), "").astype(object)
    idle = unruled & (load <= 0)
    for i in np.flatnonzero(idle):
        stand_in = "the island's generation" if generation[i] > 0 else f"a nominal {IDLE_ISLAND_MW:g} MW"
        names[i] = names[i].replace("the island's load", stand_in)
    return names, np.select(fits, ratings)

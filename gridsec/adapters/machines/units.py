"""What a generating unit is. Readers only copy what a file says of a unit into its table, and it is judged here.

The machines of a net, and the typical values that stand in for the dynamic data that it lacks.

Telling the user what was assumed about the machines, and which generation has no inertia.
"""

import re

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import MACHINE_TABLES, NetTables, names_of, numbers, text_of
from gridsec.adapters.net.topology import Topology, active_power
from gridsec.grid.buses import describe_bus
from gridsec.grid.schema import MACHINE_COLUMNS
from gridsec.notes import Caution, count, listing

CONVERTER_MODELS = (
    *("REGC", "REGFM", "REEC", "REPC", "DERA", "DER_A", "PVGU", "PVEU", "PVD1", "WT3", "WT4", "GEWT", "GEPV"),
    *("CBEST", "CSMEST"),
)
COMPENSATOR_MODELS = ("CSVGN", "CSTATT")
INDUCTION_MODELS = ("CIMTR", "WT1", "WT2")
NO_ROTOR_MODELS = (*CONVERTER_MODELS, *COMPENSATOR_MODELS, *INDUCTION_MODELS)
"""How the names start of PSS/E's models for a unit with no synchronous rotor, and of those that control one."""

USER_MODEL = "USRMDL "
"""Stands before the name of a user-written model that gridsec does not know, and that is not named as a machine."""

CURRENT_SOURCE_PU = 999.0
"""PSS/E makes a unit a current source by a source reactance such as 9999, which no machine has."""

_NO_ROTOR_CODES = ("pv", "rtpv", "wt", "ws", "wp", "w1", "w2", "w3", "w4", "ba", "es", "fc", "fw", "dc", "sv", "dl")
"""MATPOWER's codes for solar, wind, storage, fuel cells, DC ties, compensators and loads, and pandapower's WP."""
_STEAM_CODES = ("cp", "csp", "st", "ps", "ce", "sc")
"""A solar or storage plant of these types drives a synchronous machine."""

_NO_ROTOR_WORDS = re.compile(
    r"\b(wind\w*|o(n|ff)wind|wp|wtg?|dfig|pv|solar\w*|photovolt\w*|batter\w+|b?ess|storage|fuel ?cell|inverter"
    r"|converter|ibr|hvdc|statcom|svc|async\w*|non ?sync\w*|induction)\b"
)
_ROTOR_WORDS = re.compile(r"(?<!non )\b(sync\w*|hydro|pump\w*|thermal|steam|csp|concentrat\w+|compressed)\b")
"""Beside one of the other words, as in "pumped storage" or "solar thermal", these show a synchronous machine."""


def why_no_machine(table: str, frame: pd.DataFrame) -> np.ndarray:
    """For each row, what shows that it is no synchronous machine, or an empty text.

    The dynamic model decides where there is one, and the power flow data otherwise. An ``h_s`` overrides both.
    """

    def words(column: str) -> pd.Series:
        texts = [text_of(cell) for cell in frame[column]] if column in frame else [""] * len(frame)
        return pd.Series(texts, dtype=object)

    if not len(frame):
        return np.zeros(0, dtype=object)
    model = words("dynamic_model")
    # A file's reader fills unit_type, and a net's author type.
    types = [words(column).map(_plain_words) for column in ("unit_type", "type")]
    fuel = words("fuel").map(_plain_words)
    has_rotor = np.any([kind.isin(_STEAM_CODES) | _mentions(kind, _ROTOR_WORDS) for kind in types], axis=0)
    has_no_rotor = np.any([kind.isin(_NO_ROTOR_CODES) | _mentions(kind, _NO_ROTOR_WORDS) for kind in types], axis=0)
    has_no_rotor |= (fuel == "dl").to_numpy() | (_mentions(fuel, _NO_ROTOR_WORDS) & ~_mentions(fuel, _ROTOR_WORDS))
    only_draws = (numbers(frame, "max_p_mw") == 0) & (numbers(frame, "min_p_mw") < 0) & (table == "gen")
    evidence = [
        (model.str.startswith(CONVERTER_MODELS), "an inverter model"),
        (model.str.startswith(COMPENSATOR_MODELS), "a static compensator's model"),
        (model.str.startswith(INDUCTION_MODELS), "an induction machine's model"),
        (model.str.startswith(USER_MODEL), "a user-written model"),
        (model != "", ""),
        (numbers(frame, "wind_mode") > 0, "a renewable control mode (WMOD)"),
        (numbers(frame, "source_reactance_pu") >= CURRENT_SOURCE_PU, "the source reactance of a current source"),
        (has_rotor, ""),
        (has_no_rotor, "the type or fuel"),
        (only_draws, "the power limits of a load"),
    ]
    holds, reasons = zip(*evidence, strict=True)
    return np.select([np.asarray(rows, dtype=bool) for rows in holds], reasons, "").astype(object)


def _plain_words(text: str) -> str:
    """Return a type such as ``WindFarm`` or ``wind_farm`` as ``wind farm``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", text)
    return spaced.lower().strip()


def _mentions(texts: pd.Series, words: re.Pattern[str]) -> np.ndarray:
    return np.array([words.search(text) is not None for text in texts], dtype=bool)


def is_machine(units: pd.DataFrame) -> np.ndarray:
    """Which units swing: those with inertia, and any ext_grid or gen that is not known to have none."""
    inertia, damping = units["h_s"], units["damping_pu"]
    # With damping and no inertia, a unit is an inverter that forms the grid by its droop.
    by_default = (units["why_no_machine"] == "") & ~((inertia == 0) & (damping == 0))
    return ((inertia > 0) | ((units["table"] != "sgen") & (by_default | ((inertia == 0) & (damping > 0))))).to_numpy()


def is_placeholder(limit_mw: np.ndarray | pd.Series) -> np.ndarray:
    """Whether a power limit stands for 'no limit', as 999, 9900, 9999 and all from 100,000 do."""
    limit = np.asarray(limit_mw, dtype=float)
    return np.isin(np.floor(limit), (999, 9900, 9990, 9999)) | (limit >= 99_000)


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


LARGE_PLANT_MW = 10.0
LARGE_SHARE = 0.15
"""Where sgens of this size and of no stated type make up this share, they are likely to be synchronous plants."""

SYSTEM_BASE_MVA = 100.0
MOST_H_S = 15.0
LEAST_XD_PU, MOST_XD_PU = 0.08, 3.0
"""On their own rating, real machines lie well within these."""

_WORDS = {
    "h_s": "inertia H = {:g} s",
    "xd_transient_pu": "transient reactance x'd = {:g} pu",
    "damping_pu": "damping = {:g} pu (5 % droop)",
}


def machine_notes(machines: pd.DataFrame, units: pd.DataFrame, load_mw: float) -> list[str]:
    """What was assumed about the machines. An ext_grid's rating comes first, as it can decide the answer."""
    notes = []
    unrated = machines[machines["sn_mva_assumed"]]
    is_ext_grid = unrated["table"] == "ext_grid"
    for rule, group in unrated[is_ext_grid].groupby("rule", sort=False):
        verb = "is a machine with" if len(group) == 1 else "are machines, each with"
        fix = "sn_mva or s_sc_max_mva" if "s_sc" not in rule else "sn_mva"
        notes.append(
            f"{describe_units(group)} {verb} a rating of {_span(group['sn_mva'])} MVA ({rule}); "
            f"set {fix} on net.ext_grid, or give a machine table, to change it."
        )
    if len(rules := unrated["rule"][~is_ext_grid].value_counts(sort=False)):
        parts = ", ".join(f"{rule} for {count(number, 'generator')}" for rule, number in rules.items())
        notes.append(f"Rating = {parts}; set sn_mva in the net or a machine table to change it.")
    by_number: dict[int, list[str]] = {}
    for column in TYPICAL:
        by_number.setdefault(int(machines[f"{column}_assumed"].sum()), []).append(column)
    for number, columns in by_number.items():
        if number:
            values = ", ".join(_WORDS[column].format(TYPICAL[column]) for column in columns)
            which = "every machine" if number == len(machines) else f"{number:,} of {len(machines):,} machines"
            notes.append(
                f"{values[0].upper()}{values[1:]} for {which}; "
                f"set {', '.join(columns)} in the net or a machine table to change that."
            )
    return notes + _unlikely_values(machines) + _gen_notes(units, machines) + _sgen_notes(units, load_mw)


def _unlikely_values(machines: pd.DataFrame) -> list[str]:
    """Point out data that are most likely in other units. A .dyr file's are on MBASE by definition."""
    h, xd = machines["h_s"], machines["xd_transient_pu"]
    on_own_rating = machines["sn_mva_assumed"] | (machines["sn_mva"] != SYSTEM_BASE_MVA)
    mistakes = {
        f"are unlike a machine's own, and look like values on a {SYSTEM_BASE_MVA:g} MVA base; if so, set sn_mva to "
        f"{SYSTEM_BASE_MVA:g} for all such machines, and give damping_pu on that base too": (
            on_own_rating & ((h > MOST_H_S) | ((xd > 0) & (xd < LEAST_XD_PU)))
        ),
        # A small machine on a large base has a large reactance too, but then a small H.
        "have an x'd that looks like percent; if so, divide it by 100": (xd > MOST_XD_PU) & (h >= 1),
    }
    return [
        Caution(
            f"The data of {describe_units(odd)}, with H = {_span(odd['h_s'])} s and x'd = "
            f"{_span(odd['xd_transient_pu'])} pu, {words}."
        )
        for words, rows in mistakes.items()
        if len(odd := machines[rows & ~machines["from_dyr"]])
    ]


def _gen_notes(units: pd.DataFrame, machines: pd.DataFrame) -> list[str]:
    """Name the gens that are no machines, and those that may be none."""
    others = units[~is_machine(units) & (units["table"] != "sgen")]
    notes = [
        f"No machine, and so no inertia or damping, going by {reason or 'an h_s and a damping_pu of 0'}: "
        f"{describe_units(group)}; set h_s in a machine table for one that is synchronous."
        for reason, group in others.groupby("why_no_machine", sort=False)
    ]
    unsure = (machines["max_p_mw"] == 0) & (machines["dispatch"] == 0) & (machines["table"] == "gen")
    if len(idle := machines[unsure & machines["h_s_assumed"]]):
        notes.append(
            f"A unit that can give no active power is taken for a synchronous condenser: {describe_units(idle)}; "
            "set h_s and damping_pu to 0 for a static compensator."
        )
    return notes


def _sgen_notes(units: pd.DataFrame, load_mw: float) -> list[str]:
    inverter = ~is_machine(units) & (units["table"] == "sgen").to_numpy()
    if not inverter.any():
        return []
    limit, dispatch = units["max_p_mw"].to_numpy(), units["dispatch"].to_numpy().clip(min=0)
    has_limit = (limit > 0) & ~is_placeholder(limit)
    capacity = np.where(has_limit, limit, dispatch)
    total = capacity[inverter].sum()
    # The capacity is unknown beside an ext_grid of unknown size.
    is_known = has_limit[units["table"] == "ext_grid"].all()
    whole, of_what = (capacity.sum(), "generating capacity") if is_known else (load_mw, "load")
    unmarked = inverter & (units["why_no_machine"] == "") & units["h_s"].isna() & (capacity >= LARGE_PLANT_MW)
    is_doubtful = capacity[unmarked].sum() > LARGE_SHARE * whole > 0
    share = f", {100 * total / whole:.0f} % of the {of_what}" if whole > 0 and (is_known or is_doubtful) else ""
    start = f"Generation with no inertia: {count(int(inverter.sum()), 'sgen')} of {_amount(total)} MW{share}"
    if not is_doubtful:
        return [f"{start}; set h_s on an sgen that is a synchronous machine, not an inverter."]
    largest = units[unmarked].iloc[np.argsort(-capacity[unmarked], kind="stable")]
    return [
        Caution(
            f"{start}. File converters store synchronous plants as sgens too, and the largest are "
            f"{describe_units(largest)}; set h_s, in net.sgen or a machine table, to the inertia of each that is a "
            "machine, and to 0 for an inverter."
        )
    ]


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _span(values: pd.Series) -> str:
    low, high = _amount(values.min()), _amount(values.max())
    return low if low == high else f"{low} to {high}"

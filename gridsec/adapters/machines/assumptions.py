"""Telling the user what was assumed about the machines, and which generation has no inertia."""

import numpy as np
import pandas as pd

from gridsec.adapters.machines.kinds import is_machine, is_placeholder
from gridsec.adapters.machines.units import TYPICAL, describe_units
from gridsec.adapters.notes import Caution, count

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

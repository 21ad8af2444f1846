"""PSS/E's transformer records, in every one of their units, as per-unit tables.

A winding is an ideal transformer at its bus, with the ratio t in per unit of the bus's base voltage. The impedances lie
between these ideal transformers, and the magnetising admittance at the first bus. An impedance correction table scales
a winding's impedance with its tap ratio or its phase shift.
"""

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import ISOLATED, WINDINGS, Findings, stack
from gridsec.adapters.files.psse.fields import to_number
from gridsec.adapters.files.psse.layouts import circuit_names, located, read_table
from gridsec.adapters.files.psse.sections import Raw, Record

_PAIRS = (12, 23, 31)
"""The pairs of windings that the impedances are given for."""

_CODES = {"CW": (1, 2, 3), "CZ": (1, 2, 3), "CM": (1, 2), "STAT": (0, 1, 2, 3, 4)}
"""The values that the codes for the units of ratios, impedances and magnetising, and the status, may have."""

_STATUS_WITH_WINDING_OUT = {1: 4, 2: 2, 3: 3}
"""For each winding, the status that takes it alone out of service."""

_RATIO_RANGE = (0.5, 1.5)
"""A correction table that reaches outside this range is one over the phase shift."""

_WATTS_PER_MW = 1e6


def read_transformers(raw: Raw, bus: pd.DataFrame, findings: Findings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the branch rows of the units with two windings in service, and the rows of those with three.

    ``bus`` is the table of buses, indexed by their numbers.
    """
    table = read_table(raw, "transformer", findings)
    if table.empty:
        return pd.DataFrame(), pd.DataFrame()
    table = table.join(located(table, "transformer", circuit_names(table)))
    for k, end in zip(WINDINGS, "IJK", strict=True):
        table[f"bus{k}"] = table[end].abs()
        table[f"kv{k}"] = table[f"bus{k}"].map(bus.kv).fillna(1.0)
    table = table.fillna({f"SBASE{pair}": raw.base_mva for pair in _PAIRS})
    table = _convertible(table, findings)
    units = _star_equivalents(raw, table, findings)

    has_three = table.K != 0
    # Only a three-winding unit has an angle and a rating on its second winding.
    units.loc[~has_three, ["shift2", "rating2"]] = 0.0
    is_out = {}
    for k, status in _STATUS_WITH_WINDING_OUT.items():
        is_out[k] = table.STAT.eq(status) | (units[f"bus{k}"].map(bus.kind) == ISOLATED)
    n_out = sum(is_out.values())
    units.loc[has_three & (n_out > 1), "in_service"] = False
    branches = [_as_branches(units[~has_three], 1, 2)]
    for k in WINDINGS:
        others = [winding for winding in WINDINGS if winding != k]
        branches.append(_as_branches(units[has_three & (n_out == 1) & is_out[k]], *others))
    return stack(branches), units[has_three & (n_out != 1)].copy()


def _convertible(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Return the records that can be converted to per unit. The others are problems, unless they are out of service."""
    faults = {}
    for name, codes in _CODES.items():
        cause = f"has {name} = {{{name}:g}}; use one of {', '.join(map(str, codes))}"
        faults[cause] = ~table[name].isin(codes)
    has_three = table.K != 0
    for k, pair in zip(WINDINGS, _PAIRS, strict=True):
        has_winding = has_three | (k < 3)
        has_pair = has_three | (k == 1)
        has_no_load_data = (table.CM == 2) & (k == 1)
        base = table[f"SBASE{pair}"]
        label = "-".join(str(pair))

        in_kv = (table.CW == 2) | (((table.CW == 3) | has_no_load_data) & (table[f"NOMV{k}"] != 0))
        cause = f"gives winding {k} in kV, but bus {{bus{k}:.12g}} has no base voltage; give the bus one"
        faults[cause] = has_winding & in_kv & (table[f"kv{k}"] == 0)

        cause = f"has SBASE{label} = {{SBASE{pair}:g}}; give a positive power base"
        faults[cause] = has_pair & ((table.CZ != 1) | has_no_load_data) & (base <= 0)

        loss = table[f"R{pair}"] / _WATTS_PER_MW / base
        cause = f"has a load loss R{label} that exceeds its impedance X{label}; correct them, or CZ"
        faults[cause] = has_pair & (table.CZ == 3) & (base > 0) & (loss.abs() > table[f"X{pair}"].abs())
    for cause, has_fault in faults.items():
        findings.refuse(table[has_fault & (table.STAT != 0)], cause)
    return table[~np.any(list(faults.values()), axis=0)]


def _star_equivalents(raw: Raw, table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Return every unit, whether of two windings or three, as a row of the table ``three_winding``."""
    units = table[["where", "name", "number", "bus1", "bus2", "bus3"]].assign(in_service=table.STAT != 0)
    units["g_from"], units["b_from"] = _magnetising(table, raw.base_mva)
    for k, impedance in zip(WINDINGS, _star_impedances(table, raw.base_mva), strict=True):
        ratio = _ratio(table, k)
        corrected = impedance * _correction_factors(raw, table, k, ratio, findings)
        units[f"ratio{k}"] = ratio
        units[f"shift{k}"] = table[f"ANG{k}"]
        units[f"r{k}"] = corrected.real
        units[f"x{k}"] = corrected.imag
        units[f"rating{k}"] = table[f"RATE{k}"]
    return units


def _nominal(table: pd.DataFrame, k: int) -> pd.Series:
    """Return the nominal voltage of winding k in per unit of its bus's base voltage."""
    return (table[f"NOMV{k}"] / table[f"kv{k}"]).where(table[f"NOMV{k}"] != 0, 1.0)


def _ratio(table: pd.DataFrame, k: int) -> pd.Series:
    """Return the ratio of winding k in per unit of its bus's base voltage.

    CW = 1 gives it so, 2 in kV, and 3 in per unit of the winding's nominal voltage.
    """
    # MATPOWER exports its own 0 for no tap as it is.
    given = table[f"WINDV{k}"].replace(0.0, np.nan)
    from_kv = (given / table[f"kv{k}"]).fillna(1.0)
    from_nominal = given.fillna(1.0) * _nominal(table, k)
    return given.fillna(1.0).mask(table.CW == 2, from_kv).mask(table.CW == 3, from_nominal)


def _pair_impedance(table: pd.DataFrame, pair: int, base_mva: float) -> np.ndarray:
    """Return the impedance between two windings on the system base.

    CZ = 1 gives it so, 2 on the pair's own base, and 3 as the load loss in watts with |Z| on the pair's own base.
    """
    own_base = table[f"SBASE{pair}"]
    r = table[f"R{pair}"]
    x = table[f"X{pair}"]
    r = r.mask(table.CZ == 3, r / _WATTS_PER_MW / own_base)
    x = x.mask(table.CZ == 3, np.sign(x) * np.sqrt(x**2 - r**2))
    return ((r + 1j * x) * (base_mva / own_base).mask(table.CZ == 1, 1.0)).to_numpy()


def _star_impedances(table: pd.DataFrame, base_mva: float) -> list[np.ndarray]:
    """Return the impedance from each winding to the star point. A two-winding unit has all of it in the first."""
    z12, z23, z31 = (_pair_impedance(table, pair, base_mva) for pair in _PAIRS)
    half_sum = (z12 + z23 + z31) / 2
    has_three = table.K != 0
    return [
        np.where(has_three, half_sum - z23, z12),
        np.where(has_three, half_sum - z31, 0),
        np.where(has_three, half_sum - z12, 0),
    ]


def _magnetising(table: pd.DataFrame, base_mva: float) -> tuple[pd.Series, pd.Series]:
    """Return the magnetising G and B on the system base.

    CM = 1 gives them so, and 2 as the no-load loss in watts with the current on the unit's own base.
    """
    g = table.MAG1 / _WATTS_PER_MW / base_mva
    # Rounding can leave the current just below the loss's own share.
    b = -np.sqrt(((table.MAG2 * table.SBASE12 / base_mva) ** 2 - g**2).clip(lower=0))
    scale = _nominal(table, 1) ** -2
    return table.MAG1.mask(table.CM == 2, g * scale), table.MAG2.mask(table.CM == 2, b * scale)


def _as_branches(units: pd.DataFrame, start: int, end: int) -> pd.DataFrame:
    """Return two windings of each unit as a branch."""
    # Moving the second winding's ratio over to the first scales the impedance by its square.
    end_ratio = units[f"ratio{end}"]
    ratings = units[[f"rating{start}", f"rating{end}"]]
    is_magnetised = start == 1
    return units[["where", "name", "number", "in_service"]].assign(
        transformer=True,
        from_bus=units[f"bus{start}"],
        to_bus=units[f"bus{end}"],
        r=(units[f"r{start}"] + units[f"r{end}"]) * end_ratio**2,
        x=(units[f"x{start}"] + units[f"x{end}"]) * end_ratio**2,
        ratio=units[f"ratio{start}"] / end_ratio,
        shift=units[f"shift{start}"] - units[f"shift{end}"],
        rating=ratings.where(ratings > 0).min(axis=1).fillna(0.0),
        g_from=units.g_from if is_magnetised else 0.0,
        b_from=units.b_from if is_magnetised else 0.0,
        b=0.0,
        g_to=0.0,
        b_to=0.0,
    )


def _correction_factors(raw: Raw, table: pd.DataFrame, k: int, ratio: pd.Series, findings: Findings) -> np.ndarray:
    """Return the complex factor on the impedance of winding k: linear between a table's points, constant outside."""
    has_three = table.K != 0
    wanted = table[f"TAB{k}"].where((table.STAT != 0) & (has_three | (k == 1)), 0.0)
    if "ZCOD" in table:
        between_buses = (wanted != 0) & has_three & (table.ZCOD != 0)
        findings.unused(
            "impedance_correction_unused",
            "Winding {winding}'s correction of the bus-to-bus impedance (ZCOD = 1) is not applied, for transformer",
            table.name[between_buses],
            winding=k,
        )
        wanted = wanted.mask(between_buses, 0.0)
    records = {to_number(record[0].get(0)): record for record in raw.records["impedance correction"]}
    findings.unused(
        "impedance_correction_missing",
        "The file lacks the impedance correction table of winding {winding}, so none is applied, for transformer",
        table.name[(wanted != 0) & ~wanted.isin(records)],
        winding=k,
    )
    factors = np.ones(len(table), dtype=complex)
    for number in sorted(records.keys() & set(wanted) - {0}):
        taps, tap_factors = _correction_points(records[number], raw.version)
        if not (len(taps) and np.isfinite(taps + tap_factors).all() and (np.diff(taps) > 0).all()):
            line = records[number][0].number
            findings.problems.append(
                f"line {line}: correction table {number:g} is unusable; give numbers in rising order"
            )
            continue
        is_over_ratio = _RATIO_RANGE[0] <= taps[0] and taps[-1] <= _RATIO_RANGE[1]
        setting = ratio if is_over_ratio else table[f"ANG{k}"]
        uses_table = (wanted == number).to_numpy()
        factors[uses_table] = np.interp(setting[uses_table], taps, tap_factors)
    return factors


def _correction_points(record: Record, version: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a table's ratios or angles, and the factor at each, which is complex from version 34."""
    width = 3 if version >= 34 else 2
    values = [to_number(field or "0") for line in record for field in line.fields][1:]
    values += [0.0] * (-len(values) % width)
    points = np.reshape(values, (-1, width))
    factor = points[:, 1] + (1j * points[:, 2] if width == 3 else 0j)
    is_point = factor != 0  # the rest is padding
    return points[is_point, 0], factor[is_point]

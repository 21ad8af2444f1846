"""PSS/E's impedance correction tables, which scale a winding's impedance with its tap ratio or phase shift.

PSS/E's transformer records, in every one of their units, as per-unit tables.

A winding is an ideal transformer at its bus, with the ratio t in per unit of the bus's base voltage. The impedances lie
between these ideal transformers, and the magnetising admittance at the first bus.
"""

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import ISOLATED, WINDINGS, Findings, stack
from gridsec.adapters.files.psse.fields import to_number
from gridsec.adapters.files.psse.layouts import circuit_names, located, read_table
from gridsec.adapters.files.psse.sections import Raw, Record

_RATIO_RANGE = (0.5, 1.5)
"""A table that reaches outside this is one over the phase shift."""


def correction_factors(raw: Raw, table: pd.DataFrame, k: int, ratio: pd.Series, findings: Findings) -> np.ndarray:
    """The complex factor on winding k of each transformer: linear between a table's points, and constant outside."""
    factors = np.ones(len(table), dtype=complex)
    number = table[f"TAB{k}"].where((table.STAT != 0) & ((table.K != 0) | (k == 1)), 0.0)
    if "ZCOD" in table:
        between_buses = (number != 0) & (table.K != 0) & (table.ZCOD != 0)
        findings.unused(
            "impedance_correction_unused",
            f"Winding {k}'s correction of the bus-to-bus impedance (ZCOD = 1) is not applied, for transformer",
            table.name[between_buses],
        )
        number = number.mask(between_buses, 0.0)
    records = {to_number(record[0].get(0)): record for record in raw.records["impedance correction"]}
    findings.unused(
        "impedance_correction_missing",
        f"The file lacks the impedance correction table of winding {k}, so none is applied, for transformer",
        table.name[(number != 0) & ~number.isin(records)],
    )
    for key in sorted(records.keys() & set(number) - {0}):
        uses = (number == key).to_numpy()
        at, factor = _points(records[key], raw.version)
        if not (len(at) and np.isfinite(at + factor).all() and (np.diff(at) > 0).all()):
            start = records[key][0].number
            findings.problems.append(
                f"line {start}: correction table {key:g} is unusable; give numbers in rising order"
            )
            continue
        is_over_ratio = _RATIO_RANGE[0] <= at[0] and at[-1] <= _RATIO_RANGE[1]
        factors[uses] = np.interp((ratio if is_over_ratio else table[f"ANG{k}"])[uses], at, factor)
    return factors


def _points(record: Record, version: int) -> tuple[np.ndarray, np.ndarray]:
    """A table's points. Its factors are complex from version 34, and a factor of 0 is padding."""
    width = 3 if version >= 34 else 2
    values = [to_number(field or "0") for line in record for field in line.fields][1:]
    points = np.reshape(values + [0.0] * (-len(values) % width), (-1, width))
    factor = points[:, 1] + (1j * points[:, 2] if width == 3 else 0j)
    return points[factor != 0, 0], factor[factor != 0]


_CODES = {"CW": (1, 2, 3), "CZ": (1, 2, 3), "CM": (1, 2), "STAT": (0, 1, 2, 3, 4)}
_STATUS_WITH_WINDING_OUT = {1: 4, 2: 2, 3: 3}
_WATTS_PER_MW = 1e6


def read_transformers(raw: Raw, bus: pd.DataFrame, findings: Findings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The branch rows of units with two windings in service, and the rows of those with three."""
    table = read_table(raw, "transformer", findings)
    if table.empty:
        return pd.DataFrame(), pd.DataFrame()
    table = table.join(located(table, "transformer", circuit_names(table)))
    for k, end in zip(WINDINGS, "IJK", strict=True):
        table[f"bus{k}"] = table[end].abs()
        table[f"kv{k}"] = table[f"bus{k}"].map(bus.kv).fillna(1.0)
    table = _convertible(table.fillna({f"SBASE{pair}": raw.base_mva for pair in (12, 23, 31)}), findings)
    units = table[["where", "name", "number", "bus1", "bus2", "bus3"]].assign(in_service=table.STAT != 0)
    units["g_from"], units["b_from"] = _magnetising(table, raw.base_mva)
    for k, z in zip(WINDINGS, _star_impedances(table, raw.base_mva), strict=True):
        units[f"ratio{k}"], units[f"shift{k}"] = _ratio(table, k), table[f"ANG{k}"]
        z = z * correction_factors(raw, table, k, units[f"ratio{k}"], findings)
        units[f"r{k}"], units[f"x{k}"], units[f"rating{k}"] = z.real, z.imag, table[f"RATE{k}"]
    has_three = table.K != 0
    # Only a three-winding unit has an angle and a rating on its second winding.
    units.loc[~has_three, ["shift2", "rating2"]] = 0.0
    out = {
        k: table.STAT.eq(code) | (units[f"bus{k}"].map(bus.kind) == ISOLATED)
        for k, code in _STATUS_WITH_WINDING_OUT.items()
    }
    n_out = sum(out.values())
    units.loc[has_three & (n_out > 1), "in_service"] = False
    reduced = [_between(units[has_three & (n_out == 1) & out[k]], *(w for w in WINDINGS if w != k)) for k in WINDINGS]
    return stack([_between(units[~has_three], 1, 2), *reduced]), units[has_three & (n_out != 1)].copy()


def _convertible(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The records whose units can be converted. The others are problems, unless they are out of service."""
    faults = {
        f"has {name} = {{{name}:g}}; use one of {', '.join(map(str, codes))}": ~table[name].isin(codes)
        for name, codes in _CODES.items()
    }
    for k, pair in zip(WINDINGS, (12, 23, 31), strict=True):
        has_winding, has_pair = (table.K != 0) | (k < 3), (table.K != 0) | (k == 1)
        magnetised = (table.CM == 2) & (k == 1)
        in_kv = (table.CW == 2) | (((table.CW == 3) | magnetised) & (table[f"NOMV{k}"] != 0))
        cause = f"gives winding {k} in kV, but bus {{bus{k}:.12g}} has no base voltage; give the bus one"
        faults[cause] = has_winding & in_kv & (table[f"kv{k}"] == 0)
        base, label = table[f"SBASE{pair}"], "-".join(str(pair))
        cause = f"has SBASE{label} = {{SBASE{pair}:g}}; give a positive power base"
        faults[cause] = has_pair & ((table.CZ != 1) | magnetised) & (base <= 0)
        cause = f"has a load loss R{label} that exceeds its impedance X{label}; correct them, or CZ"
        loss = table[f"R{pair}"] / _WATTS_PER_MW / base
        faults[cause] = has_pair & (table.CZ == 3) & (base > 0) & (loss.abs() > table[f"X{pair}"].abs())
    for cause, rows in faults.items():
        findings.refuse(table[rows & (table.STAT != 0)], cause)
    return table[~np.any(list(faults.values()), axis=0)]


def _nominal(table: pd.DataFrame, k: int) -> pd.Series:
    """A winding's nominal voltage in per unit of its bus's base."""
    return (table[f"NOMV{k}"] / table[f"kv{k}"]).where(table[f"NOMV{k}"] != 0, 1.0)


def _ratio(table: pd.DataFrame, k: int) -> pd.Series:
    """CW = 1 is per unit of the bus's base, 2 is kV, and 3 is per unit of the winding's nominal voltage."""
    # MATPOWER exports its own 0 for no tap as it is.
    given = table[f"WINDV{k}"].replace(0.0, np.nan)
    in_kv, of_nominal = (given / table[f"kv{k}"]).fillna(1.0), given.fillna(1.0) * _nominal(table, k)
    return given.fillna(1.0).mask(table.CW == 2, in_kv).mask(table.CW == 3, of_nominal)


def _pair_impedance(table: pd.DataFrame, pair: int, base_mva: float) -> np.ndarray:
    """CZ = 1 is on the system base, 2 on the pair's own, 3 is the load loss in watts with |Z| on that own base."""
    r, x, base = table[f"R{pair}"], table[f"X{pair}"], table[f"SBASE{pair}"]
    r = r.mask(table.CZ == 3, r / _WATTS_PER_MW / base)
    x = x.mask(table.CZ == 3, np.sign(x) * np.sqrt(x**2 - r**2))
    return ((r + 1j * x) * (base_mva / base).mask(table.CZ == 1, 1.0)).to_numpy()


def _star_impedances(table: pd.DataFrame, base_mva: float) -> list[np.ndarray]:
    """From each winding to the star point. A two-winding unit has all its impedance in the first."""
    z12, z23, z31 = (_pair_impedance(table, pair, base_mva) for pair in (12, 23, 31))
    half = (z12 + z23 + z31) / 2
    return [np.where(table.K != 0, half - opposite, alone) for opposite, alone in ((z23, z12), (z31, 0), (z12, 0))]


def _magnetising(table: pd.DataFrame, base_mva: float) -> tuple[pd.Series, pd.Series]:
    """CM = 1 is G and B on the system base, and 2 is the no-load loss in watts with the current on the unit's base."""
    g = table.MAG1 / _WATTS_PER_MW / base_mva
    # Rounding can leave the current just below the loss's own share.
    b = -np.sqrt(((table.MAG2 * table.SBASE12 / base_mva) ** 2 - g**2).clip(lower=0))
    scale = _nominal(table, 1) ** -2
    return table.MAG1.mask(table.CM == 2, g * scale), table.MAG2.mask(table.CM == 2, b * scale)


def _between(units: pd.DataFrame, a: int, b: int) -> pd.DataFrame:
    """Two windings as a branch. Moving the second one's ratio over to the first scales the impedance by its square."""
    far = units[f"ratio{b}"]
    ratings = units[[f"rating{a}", f"rating{b}"]]
    return units[["where", "name", "number", "in_service"]].assign(
        transformer=True,
        from_bus=units[f"bus{a}"],
        to_bus=units[f"bus{b}"],
        r=(units[f"r{a}"] + units[f"r{b}"]) * far**2,
        x=(units[f"x{a}"] + units[f"x{b}"]) * far**2,
        ratio=units[f"ratio{a}"] / far,
        shift=units[f"shift{a}"] - units[f"shift{b}"],
        rating=ratings.where(ratings > 0).min(axis=1).fillna(0.0),
        g_from=units.g_from * (a == 1),
        b_from=units.b_from * (a == 1),
        **dict.fromkeys(("b", "g_to", "b_to"), 0.0),
    )

"""PSS/E's impedance correction tables, which scale a winding's impedance with its tap ratio or phase shift."""

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.fields import to_number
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
            f"Winding {k}'s correction of the bus-to-bus impedance (ZCOD = 1) is not applied, for transformer",
            table.name[between_buses],
        )
        number = number.mask(between_buses, 0.0)
    records = {to_number(record[0].get(0)): record for record in raw.records["impedance correction"]}
    findings.unused(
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

"""The power that PSS/E's two-terminal and VSC DC lines take and deliver, from their schedules."""

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import Findings, stack
from gridsec.adapters.files.psse.layouts import located, read_table
from gridsec.adapters.files.psse.sections import Raw

_CURRENT_CONTROL = 2
_SETS_VOLTAGE, _SETS_POWER = 1, 2
_HOLDS_AC_VOLTAGE = 1


def read_dc_lines(raw: Raw, findings: Findings) -> pd.DataFrame:
    """The lines in service. Holding the voltages at their ends stands in for their converters' reactive power."""
    tables = []
    for section, powers in (("two-terminal dc", _two_terminal), ("vsc dc", _vsc)):
        table = read_table(raw, section, findings)
        table = table[table.MDC != 0]
        if len(table):
            tables.append(located(table, "DC line", table.NAME).assign(in_service=True, **powers(table)))
    rows = stack(tables)
    if rows.empty:
        return rows
    usable = np.isfinite(rows.p_from + rows.p_to)
    findings.unused("These DC lines are left out, as their schedules fix no power", rows.name[~usable])
    return rows.assign(follows_solution=True)[usable].copy()


def _current(power: pd.Series, kv: pd.Series, ohm: pd.Series) -> pd.Series:
    """The current I in kA at which (kv + ohm·I)·I is this power, in a form that also holds for no resistance."""
    return 2 * power / (kv + np.sqrt(kv**2 + 4 * ohm * power))


def _two_terminal(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The inverter holds VSCHD - RCOMP·I. SETVL is amperes, or MW at the rectifier, or if negative at the inverter."""
    slope = (table.RDC * (table.SETVL > 0)) - table.RCOMP
    current = _current(table.SETVL.abs(), table.VSCHD, slope).mask(table.MDC == _CURRENT_CONTROL, table.SETVL / 1000)
    received = (table.VSCHD - table.RCOMP * current) * current
    # Two phases of each bridge's transformer carry the current at any time.
    rectifier, inverter = (2 * table[f"NB_{end}"] * table[f"RC_{end}"] * current**2 for end in "RI")
    return {
        "from_bus": table.IBUS_R,
        "to_bus": table.IBUS_I,
        "p_from": received + table.RDC * current**2 + rectifier,
        "p_to": received - inverter,
        "vm_from": pd.Series(1.0, table.index),
        "vm_to": pd.Series(1.0, table.index),
    }


def _vsc(table: pd.DataFrame) -> dict[str, pd.Series]:
    """One converter's DCSET is the MW that it feeds into its bus, and the other's is the DC voltage."""
    first_sets_power = table.TYPE1 == _SETS_POWER

    def ends(name: str) -> tuple[pd.Series, pd.Series]:
        """The field at the converter that sets the voltage, and at the one that sets the power."""
        first, second = table[f"{name}1"], table[f"{name}2"]
        return second.where(first_sets_power, first), first.where(first_sets_power, second)

    def losses(current: pd.Series) -> list[pd.Series]:
        terms = zip(ends("ALOSS"), ends("BLOSS"), ends("MINLOSS"), strict=True)
        return [
            np.maximum(fixed / 1000 + per_ampere * current.abs(), least / 1000) for fixed, per_ampere, least in terms
        ]

    (kv, power), kinds = ends("DCSET"), ends("TYPE")
    power = power.where((kinds[0] == _SETS_VOLTAGE) & (kinds[1] == _SETS_POWER))
    # A converter's loss is about a hundredth of the power, so one correction of the current is enough.
    far_loss = losses(_current(power, kv, -table.RDC))[1]
    current = _current(power + far_loss, kv, -table.RDC)
    from_bus, to_bus = ends("IBUS")
    vm_from, vm_to = (
        setpoint.where((mode == _HOLDS_AC_VOLTAGE) & (setpoint > 0), 1.0)
        for setpoint, mode in zip(ends("ACSET"), ends("MODE"), strict=True)
    )
    return {
        "from_bus": from_bus,
        "to_bus": to_bus,
        "p_from": kv * current + losses(current)[0],
        "p_to": power,
        "vm_from": vm_from,
        "vm_to": vm_to,
    }

"""Finding what makes a case unusable, and settling which of its rows are in service."""

import numpy as np
import pandas as pd

from gridsec import limits
from gridsec.adapters.files.perunit.case import ISOLATED, JUMPER_PU, PQ, PV, SLACK, TERMINALS, WINDINGS, Case, Findings

MAX_BUS_NUMBER = 2**31 - 1
"""pandapower holds bus numbers in 32 bits."""

LARGEST, SMALLEST = 1e15, 1e-15
"""No real quantity in these files lies outside, and inside no conversion overflows or rounds to zero."""

_MAY_BE_UNKNOWN = (
    "sn_mva",
    "mbase",
    "max_p_mw",
    "min_p_mw",
    "min_q",
    "max_q",
    "h_s",
    "xd_transient_pu",
    "damping_pu",
    "s_sc_max_mva",
    "source_resistance_pu",
    "source_reactance_pu",
)


def check_case(case: Case, findings: Findings) -> None:
    """Record every problem, switch off what touches an isolated bus, and drop unusable rows that are switched off."""
    if not SMALLEST < case.base_mva < LARGEST:
        findings.problems.append(f"the system base is {case.base_mva:g} MVA; give a positive one, such as 100")
    untyped = case.bus.kind == 0
    findings.note("The bus type 0 is taken as 1, a load bus, at bus", (f"{n:.12g}" for n in case.bus.number[untyped]))
    case.bus = case.bus.assign(kind=case.bus.kind.mask(untyped, PQ))
    case.bus = _without_unknowns(case.bus)
    _check_buses(case.bus, findings)
    if case.bus.empty:
        return
    for key, terminals in TERMINALS.items():
        table = getattr(case, key)
        if len(table):
            _check_terminals(case, table, terminals, findings)
            if key in ("branch", "switch"):
                table = _without_loops(table, findings)
            if key == "branch":
                table = _with_jumpers(table, findings)
            if key == "machine":
                table = _without_unused_values(case, table)
            faults = _faults(key, table, terminals)
            for cause, rows in faults.items():
                findings.refuse(table[rows & table.in_service], cause)
            # pandapower computes with rows that are out of service too.
            setattr(case, key, table[~np.any(list(faults.values()), axis=0)])


def _without_unknowns(bus: pd.DataFrame) -> pd.DataFrame:
    """A base voltage of NaN is unknown, and a stored voltage that is no finite number is none."""
    is_stored = (bus.vm.abs() < LARGEST) & (bus.va.abs() < LARGEST)
    return bus.assign(kv=bus.kv.fillna(0.0), vm=bus.vm.where(is_stored), va=bus.va.where(bus.va.abs() < LARGEST))


def _without_unused_values(case: Case, machine: pd.DataFrame) -> pd.DataFrame:
    """Accept NaN for a slack's active power, which is a result, and for a set point that nothing holds."""
    kind = case.at(machine.bus, "kind")
    is_only_slack = (kind == SLACK) & (machine.in_service.groupby(machine.bus).transform("sum") <= 1)
    holds_no_voltage = (kind == PQ) | machine.get("fixed_q", False)
    return machine.assign(
        p=machine.p.mask(machine.p.isna() & is_only_slack, 0.0),
        vm=machine.vm.mask(machine.vm.isna() & holds_no_voltage, 1.0),
    )


def _check_buses(bus: pd.DataFrame, findings: Findings) -> None:
    if bus.empty:
        findings.problems.append("it has no buses; check that it is the right file")
        return
    if len(bus) > limits.MAX_BUSES:
        findings.problems.append(f"it has {len(bus):,} buses, and the limit is {limits.MAX_BUSES:,}; study one region")
    whole = bus.number.between(0, MAX_BUS_NUMBER) & (bus.number == bus.number.round())
    findings.refuse(bus[~whole], f"has no valid number; use a whole number up to {MAX_BUS_NUMBER}")
    findings.refuse(bus[bus.number.duplicated() & whole], "repeats an earlier bus number; give each bus its own")
    findings.refuse(bus[~bus.kind.isin([PQ, PV, SLACK, ISOLATED])], "has the type {kind:g}; use 1, 2, 3 or 4")
    known = (bus.kv == 0) | bus.kv.between(SMALLEST, LARGEST)
    findings.refuse(bus[~known], "has a base voltage of {kv:g} kV; give a positive one, or 0 if it is unknown")


def _check_terminals(case: Case, table: pd.DataFrame, terminals: list[str], findings: Findings) -> None:
    for column in terminals:
        missing = ~table[column].isin(case.bus.number)
        findings.refuse(table[missing], f"names bus {{{column}:.12g}}, which does not exist; add it or correct the row")
        table["in_service"] &= case.at(table[column], "kind") != ISOLATED


def _without_loops(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    looped = table.from_bus == table.to_bus
    findings.note("A branch from a bus to itself is passed over", table.name[looped & table.in_service])
    return table[~looped]


def _with_jumpers(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """A jumper stays a branch, so that both its buses keep their labels, and it can be taken out like any other."""
    is_jumper = table.x.abs() < JUMPER_PU
    findings.note(
        f"A branch of next to no reactance is a jumper, which joins its buses by {JUMPER_PU:g} pu",
        table.name[is_jumper & table.in_service],
    )
    return table.assign(x=table.x.mask(is_jumper, JUMPER_PU))


def _faults(key: str, table: pd.DataFrame, terminals: list[str]) -> dict[str, pd.Series]:
    """For each cause, the rows that have it."""
    numbers = table.select_dtypes("number").columns.difference([*terminals, *_MAY_BE_UNKNOWN])
    faults = {f"has {c} = {{{c}:g}}; give it a finite value": ~(table[c].abs() < LARGEST) for c in numbers}
    if key == "machine":
        # A regulating machine's reactive power is a result, so NaN is only refused once its control is settled.
        faults["has q = {q:g}; give it a finite value"] &= table.q.notna()
    if len(terminals) > 1:
        ends = np.sort(table[terminals].to_numpy(), axis=1)
        looped = pd.Series((ends[:, 1:] == ends[:, :-1]).any(axis=1), table.index)
        faults["joins a bus to itself; correct the bus numbers or switch it off"] = looped
    if key == "branch":
        faults["has a tap ratio of {ratio:g}; give a positive one"] = table.ratio < SMALLEST
    if key == "three_winding":
        for k in WINDINGS:
            other = k % 3 + 1
            cause = f"has no positive reactance between windings {k} and {other}; correct it"
            faults[cause] = table[f"x{k}"] + table[f"x{other}"] < SMALLEST
            faults[f"has a ratio of {{ratio{k}:g}} on winding {k}; give a positive one"] = table[f"ratio{k}"] < SMALLEST
    return faults

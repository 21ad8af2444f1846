"""Which machines are slacks, and which voltage each bus holds, in the form that pandapower needs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridsec.adapters.files.perunit.case import ISOLATED, JUMPER_PU, PQ, PV, SLACK, TERMINALS, Case, Findings, stack
from gridsec.components import components

SAME_VOLTAGE_PU = 1e-4
"""Files round voltages to four or five decimals."""

AT_LIMIT_MVAR = 1e-2
"""Files round a machine's output and its limits apart."""


def settle_controls(case: Case, findings: Findings) -> None:
    """Give the machines the columns ``slack`` and ``fixed_q``, and all that hold one node's voltage the same value."""
    if case.machine.empty:
        return
    island = _groups(case, ["branch", "three_winding", "switch"])
    case.machine = case.machine.assign(slack=_slacks(case, island, findings))
    machine = case.machine
    fixed = machine.in_service & ((case.at(machine.bus, "kind") == PQ) | machine.get("fixed_q", False))
    slack_buses = machine.bus[machine.slack]
    machine["fixed_q"] = fixed & ~machine.bus.isin(slack_buses)
    findings.note(
        "Machines on PQ buses, or with a fixed power factor, keep their reactive power in the power flow, at bus",
        machine.bus[machine.fixed_q].astype(int).unique(),
    )
    _yield_to_stored_voltages(case, findings)
    _agree_on_voltages(case, findings)
    # pandapower holds a slack gen at the angle 0, so the stored angles of its island turn along.
    origin = case.at(slack_buses, "va").groupby(slack_buses.map(island)).first()
    case.bus = case.bus.assign(va=case.bus.va - case.bus.number.map(island).map(origin).fillna(0.0))


def _groups(case: Case, keys: list[str]) -> pd.Series:
    """For each bus number, the group of buses that the rows of these tables join it to."""
    position = pd.Index(case.bus.number)
    pairs = [np.empty((2, 0), dtype=int)]
    for key in keys:
        if len(table := getattr(case, key)):
            first, *others = (position.get_indexer(table[end][table.in_service]) for end in TERMINALS[key])
            pairs += [np.array([first, other]) for other in others]
    return pd.Series(components(np.hstack(pairs).T, len(position)), position)


def _slacks(case: Case, island: pd.Series, findings: Findings) -> pd.Series:
    """The first machine on each slack bus, and the largest machine of an island that then has no slack."""
    running = case.machine[case.machine.in_service]
    running = running.assign(
        island=running.bus.map(island),
        kind=case.at(running.bus, "kind"),
        va=case.at(running.bus, "va"),
        capacity=running.max_p_mw.fillna(running.p.abs()),
    )
    named = running[running.kind == SLACK].drop_duplicates("bus")
    # Slack gens all have one angle in pandapower.
    agrees = named.va == named.groupby("island").va.transform("first")
    findings.note(
        "These further slack buses of an island keep their scheduled power, not their angle",
        named.bus[~agrees].astype(int),
    )
    rest = running[~running.island.isin(named.island)]
    chosen = rest.sort_values("capacity", ascending=False, kind="stable").drop_duplicates("island")
    findings.note(
        "Where an island has no running machine on a slack bus, its largest machine is the slack, at bus",
        chosen.bus.astype(int),
    )
    return pd.Series(case.machine.index.isin([*named.index[agrees], *chosen.index]), case.machine.index)


def _yield_to_stored_voltages(case: Case, findings: Findings) -> None:
    """Replace a set point where the file's solution has the machine's own bus at another voltage for a reason."""
    machine = case.machine
    stored = case.at(machine.bus, "vm")
    regulates = machine.in_service & ~machine.fixed_q & (stored > 0)
    yields = regulates & (case.at(machine.bus, "kind") == PV)
    is_solved = case.bus.va[case.bus.kind != ISOLATED].nunique() > 1
    at_top = ((machine.q - machine.get("max_q", np.inf)).abs() < AT_LIMIT_MVAR) & (
        stored < machine.vm - SAME_VOLTAGE_PU
    )
    at_bottom = ((machine.q - machine.get("min_q", -np.inf)).abs() < AT_LIMIT_MVAR) & (
        stored > machine.vm + SAME_VOLTAGE_PU
    )
    yields &= machine.get("remote", False) | (is_solved & (at_top | at_bottom))
    # A plant's machines share one voltage, though not all of them need be at their limit.
    yields = regulates & machine.bus.isin(machine.bus[yields])
    findings.note(
        "Machines that regulate another bus, or are at a reactive limit, hold their stored voltage, at bus",
        machine.bus[yields].astype(int).unique(),
    )
    machine["vm"] = machine.vm.mask(yields, stored)


def _agree_on_voltages(case: Case, findings: Findings) -> None:
    """As in MATPOWER, the last machine's set point holds. A DC terminal yields to a machine."""
    branch = case.branch
    is_jumper = (np.hypot(branch.r, branch.x) <= JUMPER_PU) & (branch.ratio == 1) if len(branch) else []
    node = _groups(replace(case, branch=branch[is_jumper]), ["switch", "branch"])
    machine, dc = case.machine, case.dc_line
    unusable = ~(machine.vm > 0) & machine.in_service & ~machine.fixed_q
    findings.refuse(machine[unusable], "has a voltage set point of {vm:g}; give a positive one, such as 1")
    machine["vm"] = machine.vm.mask(machine.fixed_q, stored_voltage(case, machine.bus))
    ends = [("from_bus", "vm_from"), ("to_bus", "vm_to")] if len(dc) else []
    holders = stack(
        [
            machine.loc[machine.fixed_q, ["bus", "vm"]],
            *(dc.loc[dc.in_service, list(end)].set_axis(["bus", "vm"], axis=1) for end in ends),
            machine.loc[machine.in_service & ~machine.fixed_q, ["bus", "vm"]],
        ]
    )
    if holders.empty:
        return
    held = holders.groupby(holders.bus.map(node)).vm.last()
    agreed = machine.bus.map(node).map(held).fillna(machine.vm)
    differs = machine.in_service & ~machine.fixed_q & ((agreed - machine.vm).abs() > SAME_VOLTAGE_PU)
    findings.note(
        "Machines with different voltage set points all take the last one's, at bus",
        machine.bus[differs].astype(int).unique(),
    )
    machine["vm"] = agreed
    case.dc_line = dc.assign(**{vm: dc[bus].map(node).map(held).fillna(dc[vm]) for bus, vm in ends})


def stored_voltage(case: Case, buses: pd.Series) -> pd.Series:
    """The voltage magnitude that the file holds for each bus, or 1 where it holds none."""
    vm = case.at(buses, "vm")
    return vm.where((vm > 0) & np.isfinite(vm), 1.0)

"""Building the pandapower net of a `Case`, so that every admittance comes out as the file has it."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

from gridsec.adapters.files.perunit.case import (
    ISOLATED,
    MACHINE_EXTRAS,
    WINDINGS,
    Case,
    Findings,
    check_case,
    running,
    stack,
    stored_voltage,
)
from gridsec.adapters.files.perunit.control import settle_controls
from gridsec.adapters.net.branches import PLACEHOLDER_MVA, SHUNT_OWNER
from gridsec.adapters.net.bus_groups import GROUP_COLUMNS
from gridsec.adapters.net.file_data import FLAT_KV, RATED_KV
from gridsec.adapters.net.ppc import SEPARATE_LOAD_SHARES
from gridsec.adapters.net.stored_solution import SCHEDULED_SLACK
from gridsec.adapters.net.topology import UNKNOWN_LEVEL
from gridsec.notes import Note

UNKNOWN_KV = 1.0
"""Stands in for a base voltage of 0. It cancels out of every per-unit value."""

LEAST_STAR_REACTANCE = 1e-6
"""A winding's least share of its unit's reactance. The star equivalent can give exactly 0, which has no inverse."""

MAX_VOLTAGE_DEPENDENT_LOADS = 2000
"""With any such load, pandapower's power flow takes a time that grows with the square of all loads: 20 s for 10,000."""


def build_net(case: Case, findings: Findings) -> tuple[pp.pandapowerNet, list[Note]]:
    """Return the net and its notes, or raise one error with every problem of the case and of the file behind it."""
    check_case(case, findings)
    findings.raise_problems()
    settle_controls(case, findings)
    findings.raise_problems()
    case.machine = case.machine.sort_index()
    net = _make_net(case, findings)
    return net, findings.finish()


def _make_net(case: Case, findings: Findings) -> pp.pandapowerNet:
    net = copy.deepcopy(_empty_net())
    net.update(name=case.name, f_hz=case.frequency_hz, sn_mva=case.base_mva)
    _add_buses(net, case.bus)
    if len(case.load):
        _add_loads(net, case, findings)
    is_transformer = case.branch.transformer if len(case.branch) else np.zeros(0, dtype=bool)
    for add, table in (
        (_add_machines, case.machine),
        (_add_lines, case.branch[~is_transformer]),
        (_add_transformers, case.branch[is_transformer]),
        (_add_three_winding, case.three_winding),
        (_add_shunts, stack([case.shunt, *_branch_shunts(case)])),
        (_add_switches, case.switch),
        (_add_dc_lines, case.dc_line),
    ):
        if len(table):
            add(net, table)
    # The power flow starts from the stored solution, and is compared with it.
    stored = _arrays(vm_pu=case.bus.vm.where(case.bus.vm > 0), va_degree=case.bus.va)
    net.res_bus = pd.DataFrame(stored, net.bus.index).reindex(columns=net.res_bus.columns)
    return net


@cache
def _empty_net() -> pp.pandapowerNet:
    """Return a net to copy. Making one takes longer than reading a small file, and ten times as long as a copy."""
    return pp.create_empty_network(add_stdtypes=False)


def _add_buses(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    is_unknown = rows.kv == 0
    columns = _arrays(vn_kv=rows.kv.mask(is_unknown, UNKNOWN_KV), name=rows.name, in_service=rows.kind != ISOLATED)
    pp.create_buses(net, len(rows), index=_whole(rows.number), **columns)
    if is_unknown.any():
        net.bus[UNKNOWN_LEVEL] = is_unknown.to_numpy()
    if "flat" in rows:
        net.bus[FLAT_KV] = rows.flat.to_numpy()
    for column in rows.columns.intersection(GROUP_COLUMNS):
        net.bus[column] = rows[column].to_numpy()


def _add_machines(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    columns = _arrays(p_mw=rows.p, vm_pu=rows.vm, name=rows.name, slack=rows.slack, in_service=rows.in_service)
    pp.create_gens(net, _whole(rows.bus), index=rows.index.to_numpy() + 1, **columns)
    for column in ("sn_mva", "max_p_mw", *rows.columns.intersection(MACHINE_EXTRAS)):
        net.gen[column] = rows[column].to_numpy()
    if "rated_kv" in rows:
        net.gen[RATED_KV] = rows.rated_kv.to_numpy()
    net.gen[SCHEDULED_SLACK] = rows.slack.to_numpy()
    net.gen["stored_q_mvar"] = rows.q.to_numpy()
    net.gen["fixed_q_mvar"] = rows.q.where(rows.fixed_q).to_numpy()


def _add_loads(net: pp.pandapowerNet, case: Case, findings: Findings) -> None:
    """Add one load for each bus, since pandapower averages the voltage dependence of several without weighting it."""
    parts = ["p", "p_i", "p_z", "q", "q_i", "q_z"]
    load = case.load[case.load.in_service].groupby("bus", sort=False)[parts].sum()
    load = load[(load != 0).any(axis=1)].reset_index()
    if load.empty:
        return
    vm = stored_voltage(case, load.bus)
    may_vary = ~load.bus.isin(_shared_buses(case)) & (len(load) <= MAX_VOLTAGE_DEPENDENT_LOADS) & SEPARATE_LOAD_SHARES
    columns = {}
    is_frozen = pd.Series(False, load.index)
    for axis, column in (("p", "p_mw"), ("q", "q_mvar")):
        power = load[axis]
        current = load[f"{axis}_i"]
        admittance = load[f"{axis}_z"]
        total = power + current + admittance
        # pandapower takes the parts as percentages of the total, and the constant power's cannot be negative.
        fits = (total != 0) & (power * total >= 0) & may_vary
        is_frozen |= ~fits & ((current != 0) | (admittance != 0))
        z_percent = (100 * admittance / total).where(fits, 0.0)
        i_percent = (100 * current / total).where(fits, 0.0)
        # pandapower refuses a sum that rounding has put just above 100.
        i_percent = i_percent.mask(z_percent + i_percent > 100, np.nextafter(100 - z_percent, 0))
        columns[column] = total.where(fits, power + current * vm + admittance * vm**2)
        columns[f"const_z_{axis}_percent"] = z_percent
        columns[f"const_i_{axis}_percent"] = i_percent
    findings.note(
        "frozen_loads",
        "Voltage-dependent loads are fixed at what they draw at the stored voltage, at bus",
        _whole(load.bus[is_frozen]),
    )
    pp.create_loads(net, _whole(load.bus), **_arrays(**columns))


def _shared_buses(case: Case) -> list[float]:
    """Return the buses where pandapower would apply a load's voltage dependence to other power too.

    The other power is a fused bus's load, or a machine's fixed injection.
    """
    buses = [*case.machine.bus[case.machine.fixed_q]] if len(case.machine) else []
    closed = running(case.switch)
    if len(closed):
        buses += [*closed.from_bus, *closed.to_bus]
    return buses


def _add_lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    # pandapower takes a line's base from its first bus, so this also holds between two voltage levels.
    kv = _kv(net, rows.from_bus)
    ohm = kv**2 / net.sn_mva
    columns = _arrays(
        r_ohm_per_km=rows.r * ohm,
        x_ohm_per_km=rows.x * ohm,
        c_nf_per_km=rows.b / ohm / (2 * np.pi * net.f_hz) * 1e9,
        max_i_ka=rows.rating.where(rows.rating > 0) / (np.sqrt(3) * kv),
        name=rows.name,
        in_service=rows.in_service,
    )
    ends = _whole(rows.from_bus), _whole(rows.to_bus)
    pp.create_lines_from_parameters(net, *ends, length_km=1.0, index=_whole(rows.number), **columns)


def _add_transformers(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    """Add two-winding transformers.

    pandapower puts the ratio at ``hv_bus``, so that is the file's first bus, whichever voltage is the higher.
    """
    rating = _rated_power(rows.rating)
    percent = 100 * rating / net.sn_mva
    columns = _arrays(
        sn_mva=rating,
        vn_hv_kv=rows.ratio * _kv(net, rows.from_bus),
        vn_lv_kv=_kv(net, rows.to_bus),
        vkr_percent=rows.r * percent,
        vk_percent=np.sign(rows.x) * np.hypot(rows.r, rows.x) * percent,
        shift_degree=rows["shift"],
        name=rows.name,
        in_service=rows.in_service,
    )
    ends = _whole(rows.from_bus), _whole(rows.to_bus)
    pp.create_transformers_from_parameters(net, *ends, pfe_kw=0.0, i0_percent=0.0, index=_whole(rows.number), **columns)


def _add_three_winding(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    """Add three-winding transformers, whose impedances pandapower takes between pairs of windings.

    The first winding's ratio becomes a tap, since its rated voltage would move the star point's base along.
    """
    least = LEAST_STAR_REACTANCE * (rows.x1 + rows.x2 + rows.x3)
    impedance = {}
    rating = {}
    for k in WINDINGS:
        reactance = rows[f"x{k}"]
        impedance[k] = rows[f"r{k}"] + 1j * reactance.mask(reactance.abs() < least, least)
        rating[k] = _rated_power(rows[f"rating{k}"])
    columns = {"shift_mv_degree": rows.shift1 - rows.shift2, "shift_lv_degree": rows.shift1 - rows.shift3}
    for k, side in zip(WINDINGS, ("hv", "mv", "lv"), strict=True):
        other = k % 3 + 1
        pair_mva = np.minimum(rating[k], rating[other])
        pair_percent = ((impedance[k] + impedance[other]) * 100 * pair_mva / net.sn_mva).to_numpy()
        ratio = 1.0 if k == 1 else rows[f"ratio{k}"]
        columns[f"vn_{side}_kv"] = _kv(net, rows[f"bus{k}"]) * ratio
        columns[f"sn_{side}_mva"] = rating[k]
        columns[f"vk_{side}_percent"] = abs(pair_percent)
        columns[f"vkr_{side}_percent"] = pair_percent.real
    pp.create_transformers3w_from_parameters(
        net,
        *(_whole(rows[f"bus{k}"]) for k in WINDINGS),
        pfe_kw=0.0,
        i0_percent=0.0,
        index=_whole(rows.number),
        **_arrays(name=rows.name, in_service=rows.in_service, **columns),
    )
    tap = {"tap_side": "hv", "tap_changer_type": "Ratio", "tap_neutral": 0.0, "tap_pos": 1.0, "tap_step_degree": 0.0}
    net.trafo3w = net.trafo3w.assign(tap_step_percent=100 * (rows.ratio1.to_numpy() - 1), **tap)


def _branch_shunts(case: Case) -> list[pd.DataFrame]:
    """Return the line shunts and each transformer's magnetising and charging, which pandapower's branches lack."""

    def at_end(rows: pd.DataFrame, tables: object, end: int, bus: str, g: pd.Series, b: pd.Series) -> pd.DataFrame:
        shunts = pd.DataFrame({"bus": rows[bus], "g": g * case.base_mva, "b": b * case.base_mva})
        return shunts.assign(in_service=rows.in_service, branch_table=tables, branch_index=rows.number, branch_end=end)

    shunts = []
    branch = case.branch
    if len(branch):
        charging = branch.b.where(branch.transformer, 0.0) / 2
        tables = np.where(branch.transformer, "trafo", "line")
        shunts.append(at_end(branch, tables, 0, "from_bus", branch.g_from, branch.b_from + charging / branch.ratio**2))
        shunts.append(at_end(branch, tables, 1, "to_bus", branch.g_to, branch.b_to + charging))
    units = case.three_winding
    if len(units):
        shunts.append(at_end(units, "trafo3w", 0, "bus1", units.g_from, units.b_from))
    return shunts


def _add_shunts(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    rows = rows[(rows.g != 0) | (rows.b != 0)]
    if len(rows):
        columns = _arrays(p_mw=rows.g, q_mvar=-rows.b, vn_kv=_kv(net, rows.bus), in_service=rows.in_service)
        pp.create_shunts(net, _whole(rows.bus), **columns)
        for column in rows.columns.intersection(SHUNT_OWNER):
            net.shunt[column] = rows[column].to_numpy()


def _add_switches(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    columns = _arrays(closed=rows.in_service, name=rows.name)
    pp.create_switches(net, _whole(rows.from_bus), _whole(rows.to_bus), et="b", **columns)


def _add_dc_lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    for row in rows.itertuples():
        pp.create_dcline(
            net,
            int(row.from_bus),
            int(row.to_bus),
            # pandapower takes the power at the sending end, with its sign for the direction.
            p_mw=row.p_from if row.p_from > 0 else min(row.p_to, 0.0),
            loss_percent=0.0,
            loss_mw=row.p_from - row.p_to,
            vm_from_pu=row.vm_from,
            vm_to_pu=row.vm_to,
            name=row.name,
            in_service=row.in_service,
        )


def _whole(numbers: pd.Series) -> np.ndarray:
    return numbers.to_numpy(dtype=np.int64)


def _kv(net: pp.pandapowerNet, buses: pd.Series) -> np.ndarray:
    return net.bus.vn_kv.loc[_whole(buses)].to_numpy()


def _rated_power(rating: pd.Series) -> pd.Series:
    """Return the power base of each transformer. One with no rating gets the value that stands for no limit."""
    return rating.where(rating > 0, PLACEHOLDER_MVA)


def _arrays(**columns: object) -> dict[str, object]:
    """Strip the index off each column, which pandapower would align with its own."""
    return {key: value.to_numpy() if isinstance(value, pd.Series) else value for key, value in columns.items()}

"""Writing the tables of a checked case into pandapower's, so that every admittance comes out as the file has it.

From a case to a net: check it, settle its controls, write its tables.
"""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

from gridsec.adapters.files.perunit.case import ISOLATED, MACHINE_EXTRAS, WINDINGS, Case, Findings, check_case, stack
from gridsec.adapters.files.perunit.control import settle_controls, stored_voltage
from gridsec.adapters.net.branches import PLACEHOLDER_MVA, SHUNT_OWNER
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


def make_net(case: Case, findings: Findings) -> pp.pandapowerNet:
    """The net of a case that has been checked and has its controls settled."""
    net = copy.deepcopy(_empty_net())
    net.update(name=case.name, f_hz=case.frequency_hz, sn_mva=case.base_mva)
    bus = case.bus
    pp.create_buses(
        net,
        len(bus),
        index=_whole(bus.number),
        vn_kv=bus.kv.mask(bus.kv == 0, UNKNOWN_KV).to_numpy(),
        name=bus.name.to_numpy(),
        in_service=(bus.kind != ISOLATED).to_numpy(),
    )
    if (bus.kv == 0).any():
        net.bus[UNKNOWN_LEVEL] = (bus.kv == 0).to_numpy()
    if "flat" in bus:
        net.bus[FLAT_KV] = bus.flat.to_numpy()
    if len(case.load):
        _add_loads(net, case, findings)
    is_trafo = case.branch.transformer if len(case.branch) else np.zeros(0, dtype=bool)
    for add, table in (
        (_add_machines, case.machine),
        (_add_lines, case.branch[~is_trafo]),
        (_add_transformers, case.branch[is_trafo]),
        (_add_three_winding, case.three_winding),
        (_add_shunts, stack([case.shunt, *_branch_shunts(case)])),
        (_add_switches, case.switch),
        (_add_dc_lines, case.dc_line),
    ):
        if len(table):
            add(net, table)
    # The power flow starts from the stored solution, and is compared with it.
    start = _arrays(vm_pu=bus.vm.where(bus.vm > 0), va_degree=bus.va)
    net.res_bus = pd.DataFrame(start, net.bus.index).reindex(columns=net.res_bus.columns)
    return net


@cache
def _empty_net() -> pp.pandapowerNet:
    """Making one takes longer than reading a small file, and ten times as long as copying one."""
    return pp.create_empty_network(add_stdtypes=False)


def _whole(numbers: pd.Series) -> np.ndarray:
    return numbers.to_numpy(dtype=np.int64)


def _kv(net: pp.pandapowerNet, buses: pd.Series) -> np.ndarray:
    return net.bus.vn_kv.loc[_whole(buses)].to_numpy()


def _rated_power(rating: pd.Series) -> pd.Series:
    """A transformer needs a rated power as its base, so one with no rating gets the value that stands for no limit."""
    return rating.where(rating > 0, PLACEHOLDER_MVA)


def _arrays(**columns: object) -> dict[str, object]:
    """Strip the index off each column, which pandapower would align with its own."""
    return {key: value.to_numpy() if isinstance(value, pd.Series) else value for key, value in columns.items()}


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
    """One load per bus, since pandapower averages the voltage dependence of several without weighting it."""
    parts = ["p", "p_i", "p_z", "q", "q_i", "q_z"]
    load = case.load[case.load.in_service].groupby("bus", sort=False)[parts].sum()
    load = load[(load != 0).any(axis=1)].reset_index()
    if load.empty:
        return
    vm = stored_voltage(case, load.bus)
    may_vary = ~load.bus.isin(_shared_buses(case)) & (len(load) <= MAX_VOLTAGE_DEPENDENT_LOADS) & SEPARATE_LOAD_SHARES
    columns, frozen = {}, pd.Series(False, load.index)
    for key, name in (("p", "p_mw"), ("q", "q_mvar")):
        power, current, admittance = load[key], load[f"{key}_i"], load[f"{key}_z"]
        total = power + current + admittance
        # pandapower takes the parts as percentages of the total, and the constant power's cannot be negative.
        fits = (total != 0) & (power * total >= 0) & may_vary
        frozen |= ~fits & ((current != 0) | (admittance != 0))
        columns[name] = total.where(fits, power + current * vm + admittance * vm**2)
        z_percent, i_percent = ((100 * part / total).where(fits, 0.0) for part in (admittance, current))
        columns[f"const_z_{key}_percent"] = z_percent
        columns[f"const_i_{key}_percent"] = i_percent.mask(
            z_percent + i_percent > 100, np.nextafter(100 - z_percent, 0)
        )
    findings.note(
        "frozen_loads",
        "Voltage-dependent loads are fixed at what they draw at the stored voltage, at bus",
        _whole(load.bus[frozen]),
    )
    pp.create_loads(net, _whole(load.bus), **_arrays(**columns))


def _shared_buses(case: Case) -> list[float]:
    """Where pandapower would apply a load's voltage dependence to a fused bus's load, or to a fixed injection."""
    buses = [*case.machine.bus[case.machine.fixed_q]] if len(case.machine) else []
    if len(switch := case.switch):
        buses += [*switch.from_bus[switch.in_service], *switch.to_bus[switch.in_service]]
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
    """pandapower puts the ratio at ``hv_bus``, so that is the file's first bus, whichever voltage is the higher."""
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
    """The first winding's ratio is a tap, since its rated voltage would move the star point's base along."""
    sides = dict(zip(WINDINGS, ("hv", "mv", "lv"), strict=True))
    least = LEAST_STAR_REACTANCE * (rows.x1 + rows.x2 + rows.x3)
    z = {k: rows[f"r{k}"] + 1j * rows[f"x{k}"].mask(rows[f"x{k}"].abs() < least, least) for k in WINDINGS}
    rating = {k: _rated_power(rows[f"rating{k}"]) for k in WINDINGS}
    columns = {"shift_mv_degree": rows.shift1 - rows.shift2, "shift_lv_degree": rows.shift1 - rows.shift3}
    for k, side in sides.items():
        other = k % 3 + 1
        pair = ((z[k] + z[other]) * 100 * np.minimum(rating[k], rating[other]) / net.sn_mva).to_numpy()
        columns[f"vn_{side}_kv"] = _kv(net, rows[f"bus{k}"]) * (1.0 if k == 1 else rows[f"ratio{k}"])
        columns |= {f"sn_{side}_mva": rating[k], f"vk_{side}_percent": abs(pair), f"vkr_{side}_percent": pair.real}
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
    """Line shunts, magnetising admittances and a transformer's charging, which pandapower's branches cannot hold."""

    def at_end(rows: pd.DataFrame, tables: object, end: int, bus: str, g: pd.Series, b: pd.Series) -> pd.DataFrame:
        shunts = pd.DataFrame({"bus": rows[bus], "g": g * case.base_mva, "b": b * case.base_mva})
        return shunts.assign(in_service=rows.in_service, branch_table=tables, branch_index=rows.number, branch_end=end)

    ends = []
    if len(branch := case.branch):
        half = branch.b.where(branch.transformer, 0.0) / 2
        tables = np.where(branch.transformer, "trafo", "line")
        ends.append(at_end(branch, tables, 0, "from_bus", branch.g_from, branch.b_from + half / branch.ratio**2))
        ends.append(at_end(branch, tables, 1, "to_bus", branch.g_to, branch.b_to + half))
    if len(unit := case.three_winding):
        ends.append(at_end(unit, "trafo3w", 0, "bus1", unit.g_from, unit.b_from))
    return ends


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


def build_net(case: Case, findings: Findings) -> tuple[pp.pandapowerNet, list[Note]]:
    """The net and its notes, or one error with every problem of the case and of the file behind it."""
    check_case(case, findings)
    findings.raise_problems()
    settle_controls(case, findings)
    findings.raise_problems()
    case.machine = case.machine.sort_index()
    net = make_net(case, findings)
    return net, findings.finish()

"""The net's own power-flow options, ``net.user_pf_options``. Each is applied, has no bearing, or is named.

Handing the copied tables to pandapower, and reading its per-unit matrices. Its private names appear only here.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.converter.pypower import to_ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors
from pandapower.results import init_results

from gridsec.adapters.net.in_service import (
    BUS_COLUMNS,
    DC_TABLES,
    SWITCHED_TABLES,
    TAP_TABLE,
    NetTables,
    describe,
    numbers,
)
from gridsec.notes import Caution, listing

_FOR_THE_SOLVER = (
    *("enforce_q_lims", "distributed_slack", "voltage_depend_loads", "consider_line_temperature", "tolerance_mva"),
    *("trafo_model", "trafo3w_losses", "switch_rx_ratio", "neglect_open_switch_branches", "delta_q", "delta"),
)
"""These say which operating point the user means, and go to pandapower as they are."""

_FOR_THE_TABLES = ("calculate_voltage_angles", "enforce_p_lims")
"""These change the data, and so the flat model too."""

_NO_BEARING = (
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration", "check_connectivity"),
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec", "recycle", "v_debug", "only_v_results"),
    *("trafo_loading", "copy_constraints_to_ppc", "tdpf_delay_s", "tdpf_update_r_theta"),
)
"""These say how to find the solution or what to report of it, or count only with an option that is named."""

_NOT_APPLIED = {
    "run_control": (False, "taps and set points count as they stand, so run pandapower.control.run_control first"),
    "tdpf": (False, "set the lines' temperature_degree_celsius and consider_line_temperature instead"),
    "ac": (True, 'the power flow is always AC, and operating_point="flat" is the DC model'),
    "mode": ("pf", "gridsec runs the balanced AC power flow alone"),
}
"""For each other option of pandapower, the value that changes nothing, and what to do about any other."""

_PHASE_ANGLES = {
    "trafo": ["shift_degree"],
    "trafo3w": ["shift_mv_degree", "shift_lv_degree"],
    "ext_grid": ["va_degree"],
}


def solver_options(tables: NetTables) -> dict[str, Any]:
    """Return the keywords for ``pandapower.runpp`` that the net asks for."""
    options = {name: value for name, value in _given(tables).items() if name in _FOR_THE_SOLVER}
    # set_user_pf_options knows delta_q by the name that it has inside pandapower.
    if "delta" in options:
        options["delta_q"] = options.pop("delta")
    return options


def apply_options(tables: NetTables) -> list[str]:
    """Change the private tables as the options ask. Return notes on that, and on each option that is not applied."""
    options = _given(tables)
    notes = []
    if not options.get("calculate_voltage_angles", True):
        notes += _drop_phase_angles(tables)
    if options.get("enforce_p_lims"):
        notes += _keep_within_power_limits(tables)
    if "loss_side" in (frame := tables["trafo3w"]):
        frame["loss_side"] = frame["loss_side"].where(frame["loss_side"].notna(), options.get("trafo3w_losses", "hv"))
    for name, value in options.items():
        if name in _NOT_APPLIED:
            neutral, advice = _NOT_APPLIED[name]
            if (bool(value) if isinstance(neutral, bool) else value) != neutral:
                notes.append(Caution(f"The net's power-flow option {name}={value!r} is not applied; {advice}."))
        elif name not in (*_FOR_THE_SOLVER, *_FOR_THE_TABLES, *_NO_BEARING):
            advice = "correct its name in net.user_pf_options, or remove it"
            notes.append(Caution(f"The net's power-flow option {name!r} is unknown, and is not applied; {advice}."))
    return notes


def _given(tables: NetTables) -> dict[str, Any]:
    options = tables.net.get("user_pf_options")
    return options if isinstance(options, dict) else {}


def _drop_phase_angles(tables: NetTables) -> list[str]:
    """As in pandapower, the angle of a tap changer stays."""
    changed = []
    for table, columns in _PHASE_ANGLES.items():
        if len(frame := tables[table]):
            is_turned = np.any([np.abs(numbers(frame, column)) > 0 for column in columns], axis=0)
            changed += [describe(table, frame, row) for row in np.flatnonzero(is_turned)]
            frame[columns] = 0.0
    if not changed:
        return []
    return [f"The net sets calculate_voltage_angles=False, so the fixed angle is 0 for {listing(changed, 4)}."]


def _keep_within_power_limits(tables: NetTables) -> list[str]:
    changed = []
    for table in ("gen", "sgen"):
        frame = tables[table]
        scheduled = numbers(frame, "p_mw")
        limited = np.fmin(np.fmax(scheduled, numbers(frame, "min_p_mw")), numbers(frame, "max_p_mw"))
        is_beyond = np.abs(limited - scheduled) > 0
        if is_beyond.any():
            frame["p_mw"] = np.where(is_beyond, limited, scheduled)
            changed += [describe(table, frame, row) for row in np.flatnonzero(is_beyond)]
    if not changed:
        return []
    return [f"The net sets enforce_p_lims=True, so the power is held at its limit for {listing(changed, 4)}."]


SEPARATE_LOAD_SHARES = hasattr(idx_bus, "CID_P")
"""From pandapower 3.2, a load's active and reactive power each have their own dependence on the voltage."""

_OWN_WEIGHTS = "_slack_weights_by_bus"

_NOT_COPIED = ("std_types", "controller", "group", "measurement", "poly_cost", "pwl_cost")
"""Parts of a net that no power flow changes. Results are shared too, as a power flow makes new tables for its own."""


def assemble_net(tables: NetTables, rows: Mapping[str, np.ndarray]) -> Any:
    """A pandapower net of the chosen rows of each table, which shares nothing that pandapower writes to."""
    net = pandapowerNet({})
    for key, value in tables.net.items():
        if key in rows and rows[key].any():
            net[key] = tables[key].take(np.flatnonzero(rows[key]))
        elif key in BUS_COLUMNS:
            net[key] = tables[key].iloc[:0].copy() if len(tables[key]) else tables[key].copy(deep=False)
        elif key in _NOT_COPIED or key.startswith(("res_", "_empty_res")):
            net[key] = value
        else:
            net[key] = None if key.startswith("_") else copy.copy(value)
    net["_pd2ppc_lookups"] = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"))
    net["user_pf_options"] = {}
    if TAP_TABLE in tables.tables:
        net[TAP_TABLE] = tables[TAP_TABLE].copy()
    net["bus"] = tables["bus"].reset_index(drop=True).assign(in_service=tables.in_service)
    # A derating of 0 stops pandapower, though it plays no part in the impedance.
    net["trafo"] = net["trafo"].assign(df=1.0)
    # pandapower sizes its lookups by the largest index.
    for table in ("gen", "ext_grid"):
        net[table] = net[table].reset_index(drop=True)
    net["gen"]["slack"] = numbers(net["gen"], "slack") == 1
    # An infinite limit would turn the machines' shares of reactive power into NaN.
    for limit in ("min_q_mvar", "max_q_mvar"):
        values = numbers(net["gen"], limit)
        net["gen"][limit] = np.where(np.isfinite(values), values, np.nan)
    net["dcline"] = _sending_end_first(net["dcline"])
    switches = tables.open_switches
    kept = [i in net[SWITCHED_TABLES[et]].index for i, et in zip(switches["element"], switches["et"], strict=True)]
    if any(kept):
        net["switch"] = pd.concat([net["switch"], switches[kept].assign(z_ohm=0.0)])
    net["switch"] = net["switch"].astype({"bus": int, "element": int, "closed": bool})
    return net


def _sending_end_first(links: pd.DataFrame) -> pd.DataFrame:
    """Before 3.2, pandapower gives a link with a negative schedule a gain in place of its losses."""
    backward = numbers(links, "p_mw") < 0
    if not backward.any():
        return links
    turned = links.assign(p_mw=np.abs(numbers(links, "p_mw")))
    for column in ("{}_bus", "vm_{}_pu", "min_q_{}_mvar", "max_q_{}_mvar"):
        start, end = column.format("from"), column.format("to")
        if start in links and end in links:
            turned[start], turned[end] = np.where(backward, [links[end], links[start]], [links[start], links[end]])
    return turned


def start_from(net: Any, at_buses: np.ndarray, at_stars: pd.Series) -> None:
    """Write complex voltages as an assembled net's results, the only form in which a star point takes a start."""

    def write(table: str, place: str, voltage: np.ndarray) -> None:
        results = net[f"res_{table}"]
        results[f"vm_{place}pu"], results[f"va_{place}degree"] = np.abs(voltage), np.angle(voltage, deg=True)

    # These are the user's until now, and pandapower would write into any that fits.
    net.update({key: copy.deepcopy(value) for key, value in net.items() if key.startswith("res_")})
    init_results(net)
    write("bus", "", at_buses)
    for table in SWITCHED_TABLES.values():
        for end in BUS_COLUMNS[table]:
            write(table, end.removesuffix("bus"), at_buses[net[table][end].to_numpy(dtype=int)])
    write("trafo3w", "internal_", at_stars.reindex(net["trafo3w"].index, fill_value=1.0).to_numpy())
    write("xward", "internal_", at_buses[net["xward"]["bus"].to_numpy(dtype=int)])


def add_slacks(net: Any, buses: Sequence[int]) -> None:
    """Give a net slacks at 1 per unit, which take no part of a distributed slack."""
    new = pd.DataFrame({"bus": buses, "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 0.0, "in_service": True})
    net["ext_grid"] = pd.concat([net["ext_grid"], new], ignore_index=True) if len(net["ext_grid"]) else new


@dataclass(frozen=True)
class Matrices:
    """pandapower's per-unit model of a net, after a conversion or a power flow."""

    net: Any

    @classmethod
    def build(cls, net: Any, options: Mapping[str, Any]) -> "Matrices":
        """Convert a net of branches and shunts, which needs no slack. ``options`` are those of its power flow."""
        net.update({table: net[table].iloc[:0] for table in DC_TABLES if table in net})
        # pandapower drops what is out of service or cut off, which would shift the rows.
        bus = net["bus"]
        net["bus"] = bus.assign(in_service=True, vn_kv=bus["vn_kv"].where(bus["vn_kv"] > 0, 1.0))
        add_slacks(net, bus.index)
        models = {name: options[name] for name in ("trafo_model", "switch_rx_ratio") if name in options}
        to_ppc(net, init="flat", mode="pf", check_connectivity=False, **models)
        return cls(net)

    def shunt_power(self) -> np.ndarray:
        """The MW that shunts draw at each bus, at 1 per unit. The net must have no fused buses."""
        rows = self.net["_pd2ppc_lookups"]["bus"][: len(self.net["bus"])]
        return self.net["_ppc"]["bus"][rows, idx_bus.GS]

    def unreported_output(self, buses: np.ndarray) -> np.ndarray:
        """The MVA that a solved net's results miss at each machine bus, as they take its loads at 1 per unit."""
        rows = self.net["_ppc"]["bus"][self._bus_rows(buses)]
        voltage, kind = rows[:, idx_bus.VM], rows[:, idx_bus.BUS_TYPE]
        current, impedance = self.dependent_loads(buses)
        excess = current * (voltage - 1) + impedance * (voltage**2 - 1)
        balances = (kind == idx_bus.REF) | self._shares_slack(rows)
        return excess.real * balances + 1j * excess.imag * (kind != idx_bus.PQ)

    def dependent_loads(self, buses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The MVA of constant current and of constant impedance among each bus's loads, at 1 per unit."""
        rows = self.net["_ppc"]["bus"][self._bus_rows(buses)]

        def part(share: str, power: str) -> np.ndarray:
            column = f"{share}_{power}" if SEPARATE_LOAD_SHARES else share
            return rows[:, getattr(idx_bus, f"{power}D")] * rows[:, getattr(idx_bus, column)]

        return part("CID", "P") + 1j * part("CID", "Q"), part("CZD", "P") + 1j * part("CZD", "Q")

    def passive_loads(self, buses: np.ndarray, modelled: Iterable[tuple[str, np.ndarray, np.ndarray]]) -> np.ndarray:
        """The MVA at 1 per unit of each bus's shunts, and of its branches other than the ``modelled`` ones."""
        bus, branch = self.net["_ppc"]["bus"], self.net["_ppc"]["branch"].real
        other = np.ones(len(branch), dtype=bool)
        other[slice(*self.net["_pd2ppc_lookups"]["branch"].get("xward", (0, 0)))] = False
        for table, index, winding in modelled:
            other[self._branch_rows(table, index, winding)] = False
        flow = np.zeros(len(bus), dtype=complex)
        for end, p, q in ((idx_brch.F_BUS, idx_brch.PF, idx_brch.QF), (idx_brch.T_BUS, idx_brch.PT, idx_brch.QT)):
            np.add.at(flow, branch[other, end].astype(int), np.nan_to_num(branch[other, p] + 1j * branch[other, q]))
        power = flow / bus[:, idx_bus.VM] ** 2 + bus[:, idx_bus.GS] - 1j * bus[:, idx_bus.BS]
        return power[self._bus_rows(buses)]

    def regulation(self, buses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The voltage that each bus's generators hold, and their Mvar left upwards and downwards; NaN for none."""
        gen, rows = self.net["_ppc"]["gen"], self._bus_rows(buses)
        at, size = gen[:, idx_gen.GEN_BUS].astype(int), len(self.net["_ppc"]["bus"])
        setpoint = np.full(size, np.nan)
        setpoint[at] = gen[:, idx_gen.VG]
        is_limited = bool(self.net["_options"]["enforce_q_lims"]) & ~np.isnan(setpoint)
        is_limited[at[self.net["_ppc"]["internal"]["ref_gens"]]] = False
        up, down = (
            np.where(is_limited, np.bincount(at, sign * (gen[:, limit] - gen[:, idx_gen.QG]), size), np.nan)
            for sign, limit in ((1, idx_gen.QMAX), (-1, idx_gen.QMIN))
        )
        return setpoint[rows], up[rows], down[rows]

    def slack_weights(self, buses: np.ndarray) -> np.ndarray:
        """Each bus's part of a distributed slack."""
        rows = self.net["_ppc"]["bus"][self._bus_rows(buses)]
        return self.net.get(_OWN_WEIGHTS, np.zeros(len(self.net["bus"])))[buses] + np.where(
            self._shares_slack(rows), rows[:, idx_bus.SL_FAC], 0.0
        )

    def set_slack_weights(self, buses: np.ndarray, weights: np.ndarray) -> None:
        """Record the parts of a distributed slack that was solved apart from this net."""
        self.net.setdefault(_OWN_WEIGHTS, np.zeros(len(self.net["bus"])))[buses] = weights

    def _shares_slack(self, rows: np.ndarray) -> np.ndarray:
        return (rows[:, idx_bus.SL_FAC] != 0) & bool(self.net["_options"]["distributed_slack"])

    def dc_branches(self, table: str, index: np.ndarray, winding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The susceptance in MW/degree, and the phase shift in degrees."""
        rows = self._rows(table, index, winding)
        per_unit = 1 / (rows[:, idx_brch.BR_X] * rows[:, idx_brch.TAP])
        return np.radians(per_unit * self.net["sn_mva"]), rows[:, idx_brch.SHIFT]

    def series_branches(self, table: str, index: np.ndarray, winding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The size of the series impedance in per unit, and the tap ratio."""
        rows = self._rows(table, index, winding)
        return np.hypot(rows[:, idx_brch.BR_R], rows[:, idx_brch.BR_X]), rows[:, idx_brch.TAP]

    def ac_branches(self, table: str, index: np.ndarray, winding: np.ndarray) -> np.ndarray:
        """The four corners of each branch's admittance matrix, in MVA."""
        rows = self._rows(table, index, winding)
        to_to, from_from, from_to, to_from = branch_vectors(rows, len(rows))
        return np.column_stack([from_from, from_to, to_from, to_to]) * self.net["sn_mva"]

    def _bus_rows(self, buses: np.ndarray) -> np.ndarray:
        return self.net["_pd2ppc_lookups"]["bus"][buses]

    def _rows(self, table: str, index: np.ndarray, winding: np.ndarray) -> np.ndarray:
        return self.net["_ppc"]["branch"][self._branch_rows(table, index, winding)].real

    def _branch_rows(self, table: str, index: np.ndarray, winding: np.ndarray) -> np.ndarray:
        frame = self.net[table]
        if table == "switch":
            frame = frame[self.net["_impedance_bb_switches"]]
        start, _ = self.net["_pd2ppc_lookups"]["branch"][table]
        return start + winding * len(frame) + frame.index.get_indexer(index)

"""The interface to pandapower's solver: its options, the net that it is handed, and its per-unit matrices (the ppc).

Each option in ``net.user_pf_options`` is applied, has no bearing, or is named in a note. pandapower's private names
appear only in this module.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.converter.pypower import to_ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors
from pandapower.results import init_results

from gridsec.adapters.net.in_service import BUS_COLUMNS, DC_TABLES, SWITCHED_TABLES, TAP_TABLE, NetTables, numbers
from gridsec.notes import Caution, Note

SEPARATE_LOAD_SHARES = hasattr(idx_bus, "CID_P")
"""From pandapower 3.2, a load's active and reactive power each have their own dependence on the voltage."""

_FOR_THE_SOLVER = (
    *("enforce_q_lims", "distributed_slack", "voltage_depend_loads", "consider_line_temperature", "tolerance_mva"),
    *("trafo_model", "trafo3w_losses", "switch_rx_ratio", "neglect_open_switch_branches", "delta_q", "delta"),
)
"""The options that say which operating point the user means. They go to pandapower as they are."""

_FOR_THE_TABLES = ("calculate_voltage_angles", "enforce_p_lims")
"""The options that change the data, and so the flat model too."""

_NO_BEARING = (
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration", "check_connectivity"),
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec", "recycle", "v_debug", "only_v_results"),
    *("trafo_loading", "copy_constraints_to_ppc", "tdpf_delay_s", "tdpf_update_r_theta"),
)
"""The options that say how to find or report the solution, or that count only with one that is not applied."""

_NOT_APPLIED = {
    "run_control": (False, "taps and set points count as they stand, so run pandapower.control.run_control first."),
    "tdpf": (False, "set the lines' temperature_degree_celsius and consider_line_temperature instead."),
    "ac": (True, 'the power flow is always AC, and operating_point="flat" is the DC model.'),
    "mode": ("pf", "gridsec runs the balanced AC power flow alone."),
}
"""For each other option of pandapower, the value that changes nothing, and what to do about any other."""

_PHASE_ANGLES = {
    "trafo": ["shift_degree"],
    "trafo3w": ["shift_mv_degree", "shift_lv_degree"],
    "ext_grid": ["va_degree"],
}

_NOT_COPIED = ("std_types", "controller", "group", "measurement", "poly_cost", "pwl_cost")
"""Parts of a net that no power flow changes. Results are shared too, as a power flow makes new tables for its own."""

_OWN_WEIGHTS = "_slack_weights_by_bus"
"""The entry of a solved net that holds the slack weights of the islands that were solved apart from it."""


def solver_options(tables: NetTables) -> dict[str, Any]:
    """Return the keywords for ``pandapower.runpp`` that the net asks for."""
    options = {name: value for name, value in _given(tables).items() if name in _FOR_THE_SOLVER}
    # set_user_pf_options knows delta_q by the name that it has inside pandapower.
    if "delta" in options:
        options["delta_q"] = options.pop("delta")
    return options


def apply_options(tables: NetTables) -> list[Note]:
    """Change the private tables as the options ask. Return notes on that, and on each option that is not applied."""
    options = _given(tables)
    notes = []
    if not options.get("calculate_voltage_angles", True):
        notes += _drop_phase_angles(tables)
    if options.get("enforce_p_lims"):
        notes += _keep_within_power_limits(tables)
    trafo3w = tables["trafo3w"]
    if "loss_side" in trafo3w:
        sides = trafo3w["loss_side"]
        trafo3w["loss_side"] = sides.where(sides.notna(), options.get("trafo3w_losses", "hv"))
    return notes + _unapplied_option_notes(options)


def _given(tables: NetTables) -> dict[str, Any]:
    options = tables.net.get("user_pf_options")
    return options if isinstance(options, dict) else {}


def _unapplied_option_notes(options: Mapping[str, Any]) -> list[Note]:
    notes: list[Note] = []
    for name, value in options.items():
        if name in _NOT_APPLIED:
            neutral, advice = _NOT_APPLIED[name]
            meant = bool(value) if isinstance(neutral, bool) else value
            if meant != neutral:
                template = "The net's power-flow option {option}={value} is not applied"
                notes.append(Caution("option_not_applied", template, advice=advice, option=name, value=repr(value)))
        elif name not in (*_FOR_THE_SOLVER, *_FOR_THE_TABLES, *_NO_BEARING):
            template = "The net's power-flow option {option!r} is unknown, and is not applied"
            advice = "correct its name in net.user_pf_options, or remove it."
            notes.append(Caution("unknown_option", template, advice=advice, option=name))
    return notes


def _drop_phase_angles(tables: NetTables) -> list[Note]:
    """Set the fixed phase shifts and the ext_grids' angles to 0. As in pandapower, a tap changer's angle stays."""
    changed = []
    for table, columns in _PHASE_ANGLES.items():
        frame = tables[table]
        if len(frame):
            is_turned = np.any([np.abs(numbers(frame, column)) > 0 for column in columns], axis=0)
            changed += tables.describe_rows(table, is_turned)
            frame[columns] = 0.0
    if not changed:
        return []
    template = "The net sets calculate_voltage_angles=False, so the fixed angle is 0 for {elements:4}."
    return [Note("phase_angles_dropped", template, elements=changed)]


def _keep_within_power_limits(tables: NetTables) -> list[Note]:
    changed = []
    for table in ("gen", "sgen"):
        frame = tables[table]
        scheduled = numbers(frame, "p_mw")
        limited = np.fmin(np.fmax(scheduled, numbers(frame, "min_p_mw")), numbers(frame, "max_p_mw"))
        is_beyond = np.abs(limited - scheduled) > 0
        if is_beyond.any():
            frame["p_mw"] = np.where(is_beyond, limited, scheduled)
            changed += tables.describe_rows(table, is_beyond)
    if not changed:
        return []
    template = "The net sets enforce_p_lims=True, so the power is held at its limit for {elements:4}."
    return [Note("power_held_at_limit", template, elements=changed)]


def assemble_net(tables: NetTables, rows: Mapping[str, np.ndarray]) -> Any:
    """Return a pandapower net of the marked rows of each table. It shares nothing that pandapower writes to."""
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
    switched = zip(switches["et"], switches["element"], strict=True)
    kept = [element in net[SWITCHED_TABLES[kind]].index for kind, element in switched]
    if any(kept):
        net["switch"] = pd.concat([net["switch"], switches[kept].assign(z_ohm=0.0)])
    net["switch"] = net["switch"].astype({"bus": int, "element": int, "closed": bool})
    return net


def _sending_end_first(links: pd.DataFrame) -> pd.DataFrame:
    """Turn round the DC links with a negative schedule. Before 3.2, pandapower gives them a gain in place of losses."""
    is_backward = numbers(links, "p_mw") < 0
    if not is_backward.any():
        return links
    turned = links.assign(p_mw=np.abs(numbers(links, "p_mw")))
    for column in ("{}_bus", "vm_{}_pu", "min_q_{}_mvar", "max_q_{}_mvar"):
        start, end = column.format("from"), column.format("to")
        if start in links and end in links:
            turned[start], turned[end] = np.where(is_backward, [links[end], links[start]], [links[start], links[end]])
    return turned


def start_from(net: Any, at_buses: np.ndarray, at_stars: pd.Series) -> None:
    """Write complex voltages as an assembled net's results, the only form in which a star point takes a start."""

    def write(table: str, place: str, voltage: np.ndarray) -> None:
        results = net[f"res_{table}"]
        results[f"vm_{place}pu"] = np.abs(voltage)
        results[f"va_{place}degree"] = np.angle(voltage, deg=True)

    # The result tables are still the user's own, and pandapower would write into any that fits.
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


class BranchRows(NamedTuple):
    """Some branches of one table: each one's index there, and its winding in a three-winding transformer."""

    table: str
    elements: np.ndarray
    winding: np.ndarray


class Regulation(NamedTuple):
    """For each bus, the voltage that its generators hold, and their Mvar left upwards and downwards. NaN is none."""

    setpoint: np.ndarray
    room_up: np.ndarray
    room_down: np.ndarray


@dataclass(frozen=True)
class Matrices:
    """pandapower's per-unit model of a net, after a conversion or a power flow. Buses are given by position."""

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
        """Return the MW that shunts draw at each bus, at 1 per unit. The net must have no fused buses."""
        rows = self.net["_pd2ppc_lookups"]["bus"][: len(self.net["bus"])]
        return self.net["_ppc"]["bus"][rows, idx_bus.GS]

    def unreported_output(self, buses: np.ndarray) -> np.ndarray:
        """Return the MVA that a solved net's results miss at each machine bus, as they take its loads at 1 per unit."""
        data = self._bus_data(buses)
        voltage = data[:, idx_bus.VM]
        kind = data[:, idx_bus.BUS_TYPE]
        current, impedance = self.dependent_loads(buses)
        excess = current * (voltage - 1) + impedance * (voltage**2 - 1)
        balances = (kind == idx_bus.REF) | self._shares_slack(data)
        return excess.real * balances + 1j * excess.imag * (kind != idx_bus.PQ)

    def dependent_loads(self, buses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the MVA of constant current and of constant impedance among each bus's loads, at 1 per unit."""
        data = self._bus_data(buses)

        def part(share: str, power: str) -> np.ndarray:
            column = f"{share}_{power}" if SEPARATE_LOAD_SHARES else share
            return data[:, getattr(idx_bus, f"{power}D")] * data[:, getattr(idx_bus, column)]

        return part("CID", "P") + 1j * part("CID", "Q"), part("CZD", "P") + 1j * part("CZD", "Q")

    def passive_loads(self, buses: np.ndarray, modelled: Iterable[BranchRows]) -> np.ndarray:
        """Return the MVA at 1 per unit of each bus's shunts, and of its branches other than the ``modelled`` ones."""
        bus = self.net["_ppc"]["bus"]
        branch = self.net["_ppc"]["branch"].real
        other = np.ones(len(branch), dtype=bool)
        other[slice(*self.net["_pd2ppc_lookups"]["branch"].get("xward", (0, 0)))] = False
        for branches in modelled:
            other[self._branch_rows(branches)] = False
        flow = np.zeros(len(bus), dtype=complex)
        for end, p, q in ((idx_brch.F_BUS, idx_brch.PF, idx_brch.QF), (idx_brch.T_BUS, idx_brch.PT, idx_brch.QT)):
            np.add.at(flow, branch[other, end].astype(int), np.nan_to_num(branch[other, p] + 1j * branch[other, q]))
        power = flow / bus[:, idx_bus.VM] ** 2 + bus[:, idx_bus.GS] - 1j * bus[:, idx_bus.BS]
        return power[self._bus_rows(buses)]

    def regulation(self, buses: np.ndarray) -> Regulation:
        """Return the voltage set points and the reactive reserves at these buses."""
        gen = self.net["_ppc"]["gen"]
        gen_bus = gen[:, idx_gen.GEN_BUS].astype(int)
        n_buses = len(self.net["_ppc"]["bus"])
        setpoint = np.full(n_buses, np.nan)
        setpoint[gen_bus] = gen[:, idx_gen.VG]
        is_limited = bool(self.net["_options"]["enforce_q_lims"]) & ~np.isnan(setpoint)
        is_limited[gen_bus[self.net["_ppc"]["internal"]["ref_gens"]]] = False

        def room(of_gens: np.ndarray) -> np.ndarray:
            return np.where(is_limited, np.bincount(gen_bus, of_gens, n_buses), np.nan)

        up = room(gen[:, idx_gen.QMAX] - gen[:, idx_gen.QG])
        down = room(gen[:, idx_gen.QG] - gen[:, idx_gen.QMIN])
        rows = self._bus_rows(buses)
        return Regulation(setpoint[rows], up[rows], down[rows])

    def slack_weights(self, buses: np.ndarray) -> np.ndarray:
        """Return each bus's part of a distributed slack."""
        data = self._bus_data(buses)
        solved_apart = self.net.get(_OWN_WEIGHTS, np.zeros(len(self.net["bus"])))[buses]
        return solved_apart + np.where(self._shares_slack(data), data[:, idx_bus.SL_FAC], 0.0)

    def set_slack_weights(self, buses: np.ndarray, weights: np.ndarray) -> None:
        """Record the parts of a distributed slack that was solved apart from this net."""
        self.net.setdefault(_OWN_WEIGHTS, np.zeros(len(self.net["bus"])))[buses] = weights

    def dc_branches(self, branches: BranchRows) -> tuple[np.ndarray, np.ndarray]:
        """Return each branch's susceptance in MW/degree, and its phase shift in degrees."""
        data = self._branch_data(branches)
        per_unit = 1 / (data[:, idx_brch.BR_X] * data[:, idx_brch.TAP])
        return np.radians(per_unit * self.net["sn_mva"]), data[:, idx_brch.SHIFT]

    def series_branches(self, branches: BranchRows) -> tuple[np.ndarray, np.ndarray]:
        """Return the magnitude of each branch's series impedance in per unit, and its tap ratio."""
        data = self._branch_data(branches)
        return np.hypot(data[:, idx_brch.BR_R], data[:, idx_brch.BR_X]), data[:, idx_brch.TAP]

    def ac_branches(self, branches: BranchRows) -> np.ndarray:
        """Return the four corners of each branch's admittance matrix, in MVA."""
        data = self._branch_data(branches)
        to_to, from_from, from_to, to_from = branch_vectors(data, len(data))
        return np.column_stack([from_from, from_to, to_from, to_to]) * self.net["sn_mva"]

    def _shares_slack(self, bus_data: np.ndarray) -> np.ndarray:
        return (bus_data[:, idx_bus.SL_FAC] != 0) & bool(self.net["_options"]["distributed_slack"])

    def _bus_rows(self, buses: np.ndarray) -> np.ndarray:
        return self.net["_pd2ppc_lookups"]["bus"][buses]

    def _bus_data(self, buses: np.ndarray) -> np.ndarray:
        return self.net["_ppc"]["bus"][self._bus_rows(buses)]

    def _branch_rows(self, branches: BranchRows) -> np.ndarray:
        frame = self.net[branches.table]
        if branches.table == "switch":
            frame = frame[self.net["_impedance_bb_switches"]]
        start, _ = self.net["_pd2ppc_lookups"]["branch"][branches.table]
        return start + branches.winding * len(frame) + frame.index.get_indexer(branches.elements)

    def _branch_data(self, branches: BranchRows) -> np.ndarray:
        return self.net["_ppc"]["branch"][self._branch_rows(branches)].real

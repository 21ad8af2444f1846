"""The net's own power-flow options, ``net.user_pf_options``. Each is applied, has no bearing, or is named."""

from typing import Any

import numpy as np

from gridsec.adapters.net.in_service import NetTables, describe, numbers
from gridsec.adapters.notes import Caution
from gridsec.errors import listing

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

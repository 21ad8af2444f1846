"""From a case to a net: check it, settle its controls, write its tables."""

import copy

import numpy as np
import pandapower as pp

from gridsec.adapters.files.perunit.case import Case, Findings
from gridsec.adapters.files.perunit.check import check_case
from gridsec.adapters.files.perunit.control import settle_controls
from gridsec.adapters.files.perunit.elements import make_net
from gridsec.adapters.net.power_flow import MAX_ITERATIONS
from gridsec.adapters.notes import quiet


def build_net(case: Case, findings: Findings) -> tuple[pp.pandapowerNet, list[str]]:
    """The net and its notes, or one error with every problem of the case and of the file behind it."""
    check_case(case, findings)
    findings.raise_problems()
    settle_controls(case, findings)
    findings.raise_problems()
    net = make_net(case, findings)
    if len(case.machine) and case.machine.fixed_q.any():
        _hold_reactive_power(net, case, findings)
    if len(case.dc_line):
        findings.note(
            "In the power flow, these DC lines hold the file's voltages at both ends",
            case.dc_line.name[case.dc_line.in_service],
        )
    return net, findings.finish()


def _hold_reactive_power(net: pp.pandapowerNet, case: Case, findings: Findings) -> None:
    """Set each machine on a PQ bus to the voltage at which it gives the file's reactive power.

    A pandapower ``gen`` can only hold a voltage, so one power flow with these machines as fixed injections finds it.
    """
    fixed = case.machine.fixed_q.to_numpy()
    rows = case.machine[fixed]
    buses = rows.bus.to_numpy(dtype=np.int64)
    trial = copy.deepcopy(net)
    trial.gen.loc[fixed, "in_service"] = False
    pp.create_sgens(trial, buses, p_mw=rows.p.to_numpy(), q_mvar=rows.q.to_numpy())
    solved = _solve(trial)[net.bus.index.get_indexer(buses)]
    found = solved > 0
    net.gen.loc[net.gen.index[fixed][found], "vm_pu"] = solved[found]
    findings.note("Machines on PQ buses keep their reactive power in the power flow, at bus", np.unique(buses[found]))
    findings.note(
        "The power flow found no voltage for machines on PQ buses, so they hold the stored one, at bus",
        np.unique(buses[~found]),
    )


def _solve(trial: pp.pandapowerNet) -> np.ndarray:
    """Each bus's voltage magnitude, or NaN, starting from the stored voltages and failing that from a DC power flow."""
    stored = {"init_vm_pu": trial.res_bus.vm_pu.to_numpy(), "init_va_degree": trial.res_bus.va_degree.to_numpy()}
    # pandapower allocates an array as long as the highest bus number.
    pp.toolbox.reindex_buses(trial, dict(zip(trial.bus.index, range(len(trial.bus)), strict=True)))
    for start in (stored, {"init": "dc"}):
        try:
            with quiet():
                pp.runpp(trial, calculate_voltage_angles=True, max_iteration=MAX_ITERATIONS, numba=False, **start)
        except Exception:  # pandapower raises anything from UserWarning to KeyError, and the caller reports the NaN.
            continue
        return trial.res_bus.vm_pu.to_numpy()
    return np.full(len(trial.bus), np.nan)

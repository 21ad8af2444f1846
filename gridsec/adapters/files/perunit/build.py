"""From a case to a net: check it, settle its controls, write its tables."""

import pandapower as pp

from gridsec.adapters.files.perunit.case import Case, Findings
from gridsec.adapters.files.perunit.check import check_case
from gridsec.adapters.files.perunit.control import settle_controls
from gridsec.adapters.files.perunit.elements import make_net


def build_net(case: Case, findings: Findings) -> tuple[pp.pandapowerNet, list[str]]:
    """The net and its notes, or one error with every problem of the case and of the file behind it."""
    check_case(case, findings)
    findings.raise_problems()
    settle_controls(case, findings)
    findings.raise_problems()
    case.machine = case.machine.sort_index()
    net = make_net(case, findings)
    return net, findings.finish()

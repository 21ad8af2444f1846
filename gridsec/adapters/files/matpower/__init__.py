"""Reading a MATPOWER case, from a ``.m`` script or a ``.mat`` file."""

from pathlib import Path

from pandapower import pandapowerNet

from gridsec.adapters.files.matpower.binary import read_fields
from gridsec.adapters.files.matpower.script import run_script
from gridsec.adapters.files.matpower.to_perunit import to_case
from gridsec.adapters.files.perunit.build import build_net
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.text import read_bytes, read_text


def read_matpower(path: Path) -> tuple[pandapowerNet, list[str]]:
    """The net of a MATPOWER case, and notes on what was assumed to make it.

    Buses keep their numbers. Row k of ``mpc.branch``, counted from 1, is ``("line", k)``, or ``("trafo", k)`` if it
    has a tap ratio or a phase shift.
    """
    findings = Findings(str(path))
    lines: dict[str, list[int]] = {}
    if path.suffix.lower() == ".mat":
        fields = read_fields(read_bytes(path), str(path))
    else:
        fields, lines = run_script(read_text(path), findings)
    return build_net(to_case(path.stem, fields, lines, findings), findings)

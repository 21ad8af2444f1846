"""Reading a PSS/E ``.raw`` file of version 23 or 29 to 36, or its JSON form ``.rawx``."""

from pathlib import Path

import numpy as np
from pandapower import pandapowerNet

from gridsec.adapters.files.perunit.build import build_net
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.psse.layouts import split_rawx
from gridsec.adapters.files.psse.sections import split_sections
from gridsec.adapters.files.psse.to_perunit import to_case
from gridsec.adapters.files.text import read_text
from gridsec.notes import Note


def read_raw(path: Path) -> tuple[pandapowerNet, list[Note]]:
    """The net of a PSS/E power flow file, and notes on what was assumed or left out to make it.

    Buses keep their numbers. Counted from 1, the k-th branch record is ``("line", k)``, and the k-th transformer
    record is ``("trafo", k)``, or ``("trafo3w", k)`` if it has three windings in service. ``net.gen`` has each unit's
    ``machine_id``, ``mbase``, ``source_resistance_pu``, ``source_reactance_pu``, and PG and QG as ``p_mw`` and
    ``stored_q_mvar``. Its ``sn_mva`` is MBASE, unless that is below its output.
    """
    findings = Findings(str(path))
    split = split_rawx if path.suffix.lower() == ".rawx" else split_sections
    raw = split(read_text(path), findings)
    # A value that is not finite is reported with its line when the case is checked.
    with np.errstate(all="ignore"):
        case = to_case(path.stem, raw, findings)
    return build_net(case, findings)

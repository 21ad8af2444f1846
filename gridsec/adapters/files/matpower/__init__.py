"""Reading a MATPOWER case, from a ``.m`` script or a ``.mat`` file."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridsec.adapters.files.matpower.arithmetic import Value
from gridsec.adapters.files.matpower.binary import read_fields
from gridsec.adapters.files.matpower.script import run_script
from gridsec.adapters.files.perunit.build import build_net
from gridsec.adapters.files.perunit.case import Case, Findings, assumed_frequency, stack
from gridsec.adapters.files.text import read_bytes, read_text
from gridsec.adapters.machines.units import is_placeholder
from gridsec.notes import Note

_REQUIRED = ("baseMVA", "bus", "gen", "branch")

_TABLE_COLUMNS = {
    "bus": "number kind p q g b area vm va kv zone",
    "gen": "bus p q max_q min_q vm mbase status max_p min_p",
    "branch": "from_bus to_bus r x b rating rating_b rating_c ratio shift status",
    "dcline": "from_bus to_bus status p_from p_to q_from q_to vm_from vm_to min_p max_p q1 q2 q3 q4 loss0 loss1",
}
"""The leading columns of each table, up to the last one that is read."""

_KNOWN_FIELDS = re.compile(
    r"version|baseMVA|basekVA|freq|bus|gen|branch|dcline|areas|gentype|genfuel|name|\w+_names?|source_\w+"
    # Costs, limits and results of an optimal power flow leave the grid as it is.
    r"|gencost|dclinecost|reserves|if|softlims|A|l|u|N|H|Cw|fparm|z0|zl|zu"
    r"|order|et|success|iterations|f|x|om|mu|var|nle|nli|lin|qdc|nlc|cost|raw"
)


def read_matpower(path: Path) -> tuple[pandapowerNet, list[Note]]:
    """Return the net of a MATPOWER case, and notes on what was assumed to make it.

    Buses keep their numbers. Row k of ``mpc.branch``, counted from 1, is ``("line", k)``, or ``("trafo", k)`` if it
    has a tap ratio or a phase shift.
    """
    findings = Findings(str(path))
    lines: dict[str, list[int]] = {}
    if path.suffix.lower() == ".mat":
        fields = read_fields(read_bytes(path), str(path))
    else:
        fields, lines = run_script(read_text(path), findings)
    return build_net(_to_case(path.stem, fields, lines, findings), findings)


def _to_case(name: str, fields: Mapping[str, Value], lines: Mapping[str, list[int]], findings: Findings) -> Case:
    """Return the per-unit tables of a case's fields. ``lines`` has the line of each table's rows in a script."""
    _require_fields(fields, findings)
    # A refused statement leaves the tables usable, so the error waits until it can list their problems too.
    known_problems = len(findings.problems)
    bus, gen, branch, dc_line = (_table(key, fields, lines.get(key, []), findings) for key in _TABLE_COLUMNS)
    base_mva = _positive_number("baseMVA", fields, findings)
    frequency_hz = _positive_number("freq", fields, findings) if "freq" in fields else assumed_frequency(findings)
    if len(findings.problems) > known_problems:
        findings.raise_problems()
    _note_unused_fields(fields, findings)

    bus["where"] += [f" (bus {number:.12g})" for number in bus.number]
    at_bus = bus[["where"]].assign(bus=bus.number, in_service=True)
    is_load = (gen.max_p == 0) & (gen.min_p < 0)  # as in MATPOWER's isload
    dispatchable = gen[is_load]
    findings.note(
        "gen_as_load",
        "A gen row with Pmax = 0 and Pmin < 0 is a load, at bus",
        (f"{number:.12g}" for number in dispatchable.bus.unique()),
    )
    loads = [
        at_bus.assign(p=bus.p, q=bus.q),
        dispatchable[["where", "bus", "in_service"]].assign(p=-dispatchable.p, q=-dispatchable.q),
    ]
    return Case(
        name,
        base_mva,
        frequency_hz,
        bus=bus.assign(name=_bus_names(fields.get("bus_name"), len(bus), findings)),
        machine=_machines(gen.assign(**_unit_words(fields, len(gen)))[~is_load], findings),
        branch=_branches(branch),
        load=stack(loads).assign(p_i=0.0, q_i=0.0, p_z=0.0, q_z=0.0),
        shunt=at_bus.assign(g=bus.g, b=bus.b),
        dc_line=_dc_lines(dc_line),
    )


def _require_fields(fields: Mapping[str, Value], findings: Findings) -> None:
    """Raise an error if a field that every case has is missing. A statement that was refused may be the cause."""
    missing = [f"mpc.{key}" for key in _REQUIRED if key not in fields]
    if not missing:
        return
    if not findings.problems:
        findings.problems.append(
            f"it lacks {', '.join(missing)}, so it is cut off or not a MATPOWER case; copy it again, or write it "
            "with MATPOWER's savecase"
        )
    findings.raise_problems()


def _positive_number(key: str, fields: Mapping[str, Value], findings: Findings) -> float:
    value = fields[key]
    if isinstance(value, np.ndarray) and value.size == 1 and 0 < value.item() < np.inf:
        return value.item()
    findings.problems.append(f"mpc.{key} is not a positive number; correct it")
    return np.nan


def _table(key: str, fields: Mapping[str, Value], lines: list[int], findings: Findings) -> pd.DataFrame:
    """Return one of the case's tables with named columns, and record what is wrong with its shape or its statuses."""
    columns = _TABLE_COLUMNS[key].split()
    value = fields.get(key, np.zeros((0, 0)))
    data = np.zeros((0, len(columns)))
    if not isinstance(value, np.ndarray):
        findings.problems.append(f"mpc.{key} is not a matrix of numbers; write the case with MATPOWER's savecase")
    elif value.shape[1] >= len(columns):
        data = value[:, : len(columns)]
    elif key == "gen" and value.shape[1] == len(columns) - 1:
        data = np.column_stack([value, np.zeros(len(value))])  # Pmin may be left off.
    elif key == "bus" and value.shape[1] == len(columns) - 1:
        data = np.column_stack([value, np.full(len(value), np.nan)])  # So may the zone.
    elif value.size:
        least = len(columns) - 1 if key == "bus" else len(columns)
        start = f"line {lines[0]}: " if lines else ""
        findings.problems.append(f"{start}mpc.{key} has {value.shape[1]} columns; it needs at least {least}")
    table = pd.DataFrame(data, columns=columns)
    starts = [f"line {line}: " for line in lines] if len(lines) == len(table) else [""] * len(table)
    table["where"] = pd.Series([f"{start}{key} row {k}" for k, start in enumerate(starts, 1)], dtype=object)
    if "status" in table:
        findings.refuse(table[table.status.isna()], "has no status; use 1 or 0")
        findings.refuse(
            table[table.status.notna() & ~table.status.isin((-1, 0, 1, 2))],
            "has the status {status:g}; use 1 or 0, and check the values before it for a gap or a decimal comma",
        )
        table["in_service"] = table.status > 0
    return table


def _bus_names(names: Value | None, count: int, findings: Findings) -> list[str]:
    if isinstance(names, list) and len(names) == count and all(isinstance(name, str) for name in names):
        return [" ".join(name.split()) for name in names]
    if names is not None and len(names):
        findings.notes.append(
            Note("bus_names_unused", "The bus names are not used, as mpc.bus_name does not hold one text for each bus.")
        )
    return [""] * count


def _unit_words(fields: Mapping[str, Value], count: int) -> dict[str, list[str]]:
    """Return each unit's type and fuel, from MATPOWER's own fields or from a ``gen_name`` of name, type and fuel."""

    def column(key: str, position: int, width: int) -> list[str]:
        words = fields.get(key)
        if not isinstance(words, list) or len(words) != count * width:
            return []
        return [str(word).strip('" ') for word in words[position::width]]

    found = {
        "unit_type": column("gentype", 0, 1) or column("gen_name", 1, 3),
        "fuel": column("genfuel", 0, 1) or column("gen_name", 2, 3),
    }
    return {name: words for name, words in found.items() if words}


def _machines(gen: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    def buses(rows: pd.Series) -> list[str]:
        return [f"{bus:.12g}" for bus in gen.bus[rows & gen.in_service].unique()]

    unlimited = is_placeholder(gen.max_p)
    findings.note(
        "placeholder_pmax", "A Pmax such as 999 or 9999 stands for no limit, and is no rating, at bus", buses(unlimited)
    )
    max_p = gen.max_p.where(np.isfinite(gen.max_p) & ~unlimited)
    is_positive = gen.mbase.between(0, np.inf, inclusive="neither")
    placeholder = ~is_positive | (gen.mbase < max_p.fillna(gen.p))
    findings.note(
        "placeholder_mbase",
        "An mBase of 0 or below the machine's power is a placeholder, so the rating is assumed, at bus",
        buses(placeholder),
    )
    kept = gen.drop(columns=["mbase", "status", "max_p", "min_p"])
    return kept.assign(name="", sn_mva=gen.mbase.mask(placeholder), max_p_mw=max_p)


def _with_names(table: pd.DataFrame) -> pd.DataFrame:
    names = [f"{start:.12g}-{end:.12g}" for start, end in zip(table.from_bus, table.to_bus, strict=True)]
    return table.assign(name=names, where=table["where"] + [f" ({name})" for name in names])


def _branches(branch: pd.DataFrame) -> pd.DataFrame:
    kept = _with_names(branch.drop(columns=["rating_b", "rating_c", "status"]))
    return kept.assign(
        number=branch.index + 1,
        transformer=(branch.ratio != 0) | (branch["shift"] != 0),
        ratio=branch.ratio.mask(branch.ratio == 0, 1.0),
        rating=branch.rating.where(np.isfinite(branch.rating), 0.0),
        **dict.fromkeys(("g_from", "b_from", "g_to", "b_to"), 0.0),
    )


def _dc_lines(dc: pd.DataFrame) -> pd.DataFrame:
    kept = _with_names(dc[["where", "in_service", "from_bus", "to_bus", "p_from", "vm_from", "vm_to"]])
    return kept.assign(p_to=dc.p_from - dc.loss0 - dc.loss1 * dc.p_from)


def _note_unused_fields(fields: Mapping[str, Value], findings: Findings) -> None:
    filled = dict.fromkeys(key.partition(".")[0] for key, value in fields.items() if len(value))
    unknown = [f"mpc.{key}" for key in filled if not _KNOWN_FIELDS.fullmatch(key)]
    findings.unused("unused_fields", "These fields are not used, so whatever they add to the grid is left out", unknown)

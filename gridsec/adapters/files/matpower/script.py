"""MATPOWER's names for the columns of its tables.

Running a ``.m`` case file: its tables, and the statements that convert their units or change their cells.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from gridsec.adapters.files.matpower.arithmetic import Parser, ScriptError, Token, Value, statements
from gridsec.adapters.files.perunit.case import Findings
from gridsec.errors import GridsecError


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: k for k, name in enumerate(names.split(), first)}


COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
}
"""What each ``idx_`` function returns, in its order. Columns count from 1."""

TABLE_COLUMNS = {
    "bus": "number kind p q g b area vm va kv",
    "gen": "bus p q max_q min_q vm mbase status max_p min_p",
    "branch": "from_bus to_bus r x b rating rating_b rating_c ratio shift status",
    "dcline": "from_bus to_bus status p_from p_to q_from q_to vm_from vm_to min_p max_p q1 q2 q3 q4 loss0 loss1",
}
"""The leading columns of each table, up to the last one that is read."""


MAX_STATEMENTS = 500
MAX_FORMULA_TOKENS = 200
"""Of a statement other than a table. Both are ten times what real cases have, and bound the time that a file takes."""

_GRID_FIELDS = ("baseMVA", "freq", "bus", "gen", "branch", "dcline", "bus_name")
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction")
_HAS_TABLE = re.compile(r"\b(?:baseMVA|bus)[ \t]*=")
_PROMISED_CONVERSION = re.compile(r"\b(bus|branch) = \[[ \t]*%.{0,100}converted.{0,40}below")


@dataclass
class _Workspace:
    prefix: str = "mpc."
    """What the names of the case's fields start with. Version 1 of the format has plain variables."""
    started: bool = False
    variables: dict[str, Value] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)
    converted: dict[str, list[int]] = field(default_factory=dict)
    edited: list[int] = field(default_factory=list)


def run_script(text: str, findings: Findings) -> tuple[dict[str, Value], dict[str, list[int]]]:
    """The fields of the case, and the line of each row of its tables. A refused statement becomes a problem."""
    if not _HAS_TABLE.search(text):
        raise GridsecError(
            f"{findings.subject} sets neither mpc.baseMVA nor mpc.bus, so it is not a MATPOWER case, or is cut off; "
            "check the file, or write the case with MATPOWER's savecase"
        )
    space = _Workspace()
    try:
        with np.errstate(all="ignore"):
            _run(statements(text), space, text.split("\n"), findings)
    except ScriptError as error:
        fix = error.fix or "copy it again, or write it with MATPOWER's savecase"
        findings.problems.append(f"line {error.line}: {error}; {fix}")
        findings.raise_problems()
    if not findings.problems:
        _check_whole(text, space, findings)
    findings.note(
        "script_conversions",
        "The file's own unit conversions are applied, from line",
        sorted(chain(*space.converted.values())),
    )
    findings.note("script_edits", "The file's own changes to single rows are applied, from line", space.edited)
    prefix = space.prefix if space.prefix + "bus" in space.variables or "bus" not in space.variables else ""
    names = {name.removeprefix(prefix): name for name in space.variables if name.startswith(prefix)}
    names = {key: name for key, name in names.items() if prefix or key in _GRID_FIELDS}
    fields = {key: space.variables[name] for key, name in names.items()}
    return fields, {key: space.lines[name] for key, name in names.items() if name in space.lines}


def _run(source: Iterator[list[Token]], space: _Workspace, lines: list[str], findings: Findings) -> None:
    for count, tokens in enumerate(source):
        word = tokens[0].text
        if count >= MAX_STATEMENTS:
            raise ScriptError(f"the file has more than {MAX_STATEMENTS} statements", tokens[0].line)
        if (word == "return" and len(tokens) == 1) or (word == "function" and space.started):
            return
        try:
            _execute(tokens, source, space)
        except (ScriptError, RecursionError) as error:
            findings.problems.append(_refusal(error, tokens[0].line, lines))
        space.started = True


def _refusal(error: Exception, start: int, lines: list[str]) -> str:
    line, reason = (error.line or start, str(error)) if isinstance(error, ScriptError) else (start, "it nests too deep")
    quote = " ".join(lines[line - 1].split())[:70]
    if line != start:
        return f"line {line} ({quote}) cannot be read: {reason}; correct the line"
    return (
        f"line {line} ({quote}) is refused: {reason}; remove it, or run the file in MATLAB and write the result "
        "with savecase"
    )


def _execute(tokens: list[Token], source: Iterator[list[Token]], space: _Workspace) -> None:
    texts = [token.text for token in tokens[:4]]
    if texts[0] == "function":
        space.prefix = _prefix(tokens)
    elif texts[0] in _BLOCKS:
        _skip_block(tokens, source, space)
    elif texts == ["define_constants"]:
        for names in COLUMN_NAMES.values():
            space.variables |= {name: np.array([[float(k)]]) for name, k in names.items()}
    elif texts[0] == "[":
        _name_columns(tokens, space)
    elif len(tokens) > 1 or texts[0] not in _ENDS:
        _assign(tokens, space)


def _prefix(header: list[Token]) -> str:
    texts = [token.text for token in header]
    outputs = [t.text for t in header[1 : texts.index("=")] if t.kind == "name"] if "=" in texts else ["mpc"]
    return f"{outputs[0]}." if len(outputs) == 1 else ""


def _skip_block(opening: list[Token], source: Iterator[list[Token]], space: _Workspace) -> None:
    """Pass over a block, and refuse it unless it is ``if option ... end`` with the option set to 0."""
    option = space.variables.get(opening[-1].text) if len(opening) == 2 and opening[0].text == "if" else None
    never_runs = isinstance(option, np.ndarray) and option.size == 1 and option.item() == 0
    depth = 1
    for tokens in source:
        word = tokens[0].text
        depth += (word in _BLOCKS) - (word in _ENDS)
        never_runs &= not (depth == 1 and word in ("else", "elseif"))
        if depth == 0:
            break
    if depth or not never_runs:
        raise ScriptError("gridsec runs no loops or conditions")


def _name_columns(tokens: list[Token], space: _Workspace) -> None:
    """Run ``[PQ, PV, ...] = idx_bus``, which hands out the values by position."""
    texts = [token.text for token in tokens if token.text not in (",", "(", ")")]
    values = COLUMN_NAMES.get(texts[-1], {}).values()
    names = texts[1:-3]
    if texts[-3:-1] != ["]", "="] or not 0 < len(names) <= len(values):
        raise ScriptError("it is neither a table nor a unit conversion")
    space.variables |= {name: np.array([[float(k)]]) for name, k in zip(names, values, strict=False)}


def _assign(tokens: list[Token], space: _Workspace) -> None:
    parser = Parser(tokens, space.variables)
    name = parser.name()
    is_table = parser.peek().text == "=" and _is_literal(tokens[parser.at + 1 :])
    if not any(token.text == "=" for token in tokens) or (not is_table and len(tokens) > MAX_FORMULA_TOKENS):
        raise ScriptError("it is neither a table nor a unit conversion")
    if parser.take("("):
        _change_table(name, parser, space)
        return
    parser.expect("=")
    if is_table and space.prefix and name.startswith(space.prefix) and name[len(space.prefix) :] not in _GRID_FIELDS:
        # Costs and the tables of extensions may be ragged or hold text. Their words are all that is kept.
        space.variables[name] = [t.text.strip("'") for t in tokens[parser.at :] if t.kind != "sign"]
        return
    value = parser.expression()
    parser.expect("")
    if f"{name}." == space.prefix:
        raise ScriptError("it replaces the whole case")
    if not is_table and isinstance(value, np.ndarray) and value.size > MAX_FORMULA_TOKENS:
        raise ScriptError("it copies a table")
    space.variables[name] = value
    space.lines[name] = parser.row_lines if is_table else []


def _is_literal(tokens: list[Token]) -> bool:
    """Whether the tokens are one pair of brackets with its content."""
    brackets = [token.text for token in tokens if token.text in ("[", "]", "{", "}")]
    return brackets in (["[", "]"], ["{", "}"]) and [tokens[0].text, tokens[-1].text] == brackets


def _change_table(name: str, parser: Parser, space: _Workspace) -> None:
    """Run ``table(rows, columns) = formula``."""
    key, is_conversion = name.removeprefix(space.prefix), parser.peek().text == ":"
    if key in ("gencost", "dclinecost"):
        return
    if key not in _GRID_FIELDS:
        raise ScriptError("only the grid's own tables can be changed")
    table = parser.matrix(name).copy()
    place = parser.place(table)
    parser.expect("=")
    value = parser.expression()
    parser.expect("")
    if not isinstance(value, np.ndarray) or (value.size != 1 and value.shape != table[place].shape):
        raise ScriptError("its two sides differ in size")
    if np.any(np.isfinite(table[place]) & ~np.isfinite(value)):
        raise ScriptError("its result is not finite, as happens with a base voltage of 0")
    table[place] = value
    space.variables[name] = table
    lines = space.converted.setdefault(name.rpartition(".")[2], []) if is_conversion else space.edited
    lines.append(parser.tokens[0].line)


def _check_whole(text: str, space: _Workspace, findings: Findings) -> None:
    """Catch a file that is cut off after its tables, which would otherwise pass with ohms or kW for per unit or MW."""
    for table in sorted(set(_PROMISED_CONVERSION.findall(text)) - set(space.converted)):
        findings.problems.append(
            f"the comment on the {table} table says that it is converted below, but no statement does so, so the file "
            "seems cut off; copy it again, or remove that comment"
        )
    last = text.count("\n") + 1
    if last in chain(space.edited, *space.converted.values()) and ";" not in text.rpartition("\n")[2]:
        findings.problems.append(f"line {last} stops short, so the file seems cut off; end it with a semicolon")

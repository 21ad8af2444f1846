"""Running a ``.m`` case file: its tables, and the statements that convert their units or change their cells.

Any other statement is refused, and nothing is ever handed to MATLAB or to Python's ``eval``.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from gridsec.adapters.files.matpower.arithmetic import Parser, ScriptError, Token, Value, scalar, statements
from gridsec.adapters.files.perunit.case import Findings
from gridsec.errors import GridsecError


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: k for k, name in enumerate(names.split(), first)}


_COLUMN_NAMES = {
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


MAX_STATEMENTS = 500
MAX_FORMULA_TOKENS = 200
"""The most statements of a file, and tokens of one that is no table. Both are ten times what real cases have."""

_GRID_FIELDS = ("baseMVA", "freq", "bus", "gen", "branch", "dcline", "bus_name")
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction")
_HAS_TABLE = re.compile(r"\b(?:baseMVA|bus)[ \t]*=")
_PROMISED_CONVERSION = re.compile(r"\b(bus|branch) = \[[ \t]*%.{0,100}converted.{0,40}below")


@dataclass
class _Workspace:
    """What the statements of a file have set so far."""

    prefix: str = "mpc."
    """What the names of the case's fields start with. Version 1 of the format has plain variables."""
    started: bool = False
    """True after the first statement. A function that starts later is a local one, and ends the script."""
    variables: dict[str, Value] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)
    """For each table, the line of each of its rows."""
    converted: dict[str, list[int]] = field(default_factory=dict)
    """For each table, the lines that change whole columns of it."""
    edited: list[int] = field(default_factory=list)
    """The lines that change single rows."""

    def case_variables(self) -> dict[str, str]:
        """Return the name of the variable that holds each field of the case."""
        is_plain = "bus" in self.variables and self.prefix + "bus" not in self.variables
        if is_plain or not self.prefix:
            return {name: name for name in self.variables if name in _GRID_FIELDS}
        return {name.removeprefix(self.prefix): name for name in self.variables if name.startswith(self.prefix)}


def run_script(text: str, findings: Findings) -> tuple[dict[str, Value], dict[str, list[int]]]:
    """Return the fields of the case, and the line of each row of its tables. A refused statement is a problem."""
    if not _HAS_TABLE.search(text):
        raise GridsecError(
            f"{findings.subject} sets neither mpc.baseMVA nor mpc.bus, so it is not a MATPOWER case, or is cut off; "
            "check the file, or write the case with MATPOWER's savecase"
        )
    workspace = _Workspace()
    try:
        with np.errstate(all="ignore"):
            _run(statements(text), workspace, text.split("\n"), findings)
    except ScriptError as error:
        fix = error.fix or "copy it again, or write it with MATPOWER's savecase"
        findings.problems.append(f"line {error.line}: {error}; {fix}")
        findings.raise_problems()
    if not findings.problems:
        _check_whole(text, workspace, findings)
    findings.note(
        "script_conversions",
        "The file's own unit conversions are applied, from line",
        sorted(chain(*workspace.converted.values())),
    )
    findings.note("script_edits", "The file's own changes to single rows are applied, from line", workspace.edited)
    names = workspace.case_variables()
    fields = {key: workspace.variables[name] for key, name in names.items()}
    lines = {key: workspace.lines[name] for key, name in names.items() if name in workspace.lines}
    return fields, lines


def _run(source: Iterator[list[Token]], workspace: _Workspace, lines: list[str], findings: Findings) -> None:
    for count, tokens in enumerate(source):
        word = tokens[0].text
        if count >= MAX_STATEMENTS:
            raise ScriptError(f"the file has more than {MAX_STATEMENTS} statements", tokens[0].line)
        if (word == "return" and len(tokens) == 1) or (word == "function" and workspace.started):
            return
        try:
            _execute(tokens, source, workspace)
        except ScriptError as error:
            findings.problems.append(_refusal(error, tokens[0].line, lines))
        except RecursionError:
            findings.problems.append(_refusal(ScriptError("it nests too deep"), tokens[0].line, lines))
        workspace.started = True


def _refusal(error: ScriptError, first_line: int, lines: list[str]) -> str:
    """Return the problem with a statement. A fault past its first line is a slip within a table."""
    line = error.line or first_line
    quote = " ".join(lines[line - 1].split())[:70]
    if line != first_line:
        return f"line {line} ({quote}) cannot be read: {error}; correct the line"
    return (
        f"line {line} ({quote}) is refused: {error}; remove it, or run the file in MATLAB and write the result "
        "with savecase"
    )


def _execute(tokens: list[Token], source: Iterator[list[Token]], workspace: _Workspace) -> None:
    """Run one statement. ``source`` has those that follow, of which a block takes its own."""
    texts = [token.text for token in tokens[:4]]
    if texts[0] == "function":
        workspace.prefix = _prefix(tokens)
    elif texts[0] in _BLOCKS:
        _skip_block(tokens, source, workspace)
    elif texts == ["define_constants"]:
        for names in _COLUMN_NAMES.values():
            workspace.variables |= {name: scalar(k) for name, k in names.items()}
    elif texts[0] == "[":
        _name_columns(tokens, workspace)
    elif len(tokens) > 1 or texts[0] not in _ENDS:
        _assign(tokens, workspace)


def _prefix(header: list[Token]) -> str:
    """Return what the case's fields start with: the function's one output and a dot, or nothing if it has several."""
    texts = [token.text for token in header]
    if "=" not in texts:
        return "mpc."
    outputs = [token.text for token in header[1 : texts.index("=")] if token.kind == "name"]
    return f"{outputs[0]}." if len(outputs) == 1 else ""


def _skip_block(opening: list[Token], source: Iterator[list[Token]], workspace: _Workspace) -> None:
    """Pass over a block, and refuse it unless it is ``if option ... end`` with the option set to 0."""
    option = workspace.variables.get(opening[-1].text) if len(opening) == 2 and opening[0].text == "if" else None
    never_runs = isinstance(option, np.ndarray) and option.size == 1 and option.item() == 0
    depth = 1
    for tokens in source:
        word = tokens[0].text
        if word in _BLOCKS:
            depth += 1
        elif word in _ENDS:
            depth -= 1
        elif word in ("else", "elseif") and depth == 1:
            never_runs = False
        if depth == 0:
            break
    if depth or not never_runs:
        raise ScriptError("gridsec runs no loops or conditions")


def _name_columns(tokens: list[Token], workspace: _Workspace) -> None:
    """Run ``[PQ, PV, ...] = idx_bus``, which hands out the values by position."""
    texts = [token.text for token in tokens if token.text not in (",", "(", ")")]
    values = _COLUMN_NAMES.get(texts[-1], {}).values()
    names = texts[1:-3]
    if texts[-3:-1] != ["]", "="] or not 0 < len(names) <= len(values):
        raise ScriptError("it is neither a table nor a unit conversion")
    workspace.variables |= {name: scalar(k) for name, k in zip(names, values, strict=False)}


def _assign(tokens: list[Token], workspace: _Workspace) -> None:
    """Run ``name = value`` or ``name(rows, columns) = value``."""
    parser = Parser(tokens, workspace.variables)
    name = parser.name()
    is_table = parser.peek().text == "=" and _is_literal(tokens[parser.at + 1 :])
    if not any(token.text == "=" for token in tokens) or (not is_table and len(tokens) > MAX_FORMULA_TOKENS):
        raise ScriptError("it is neither a table nor a unit conversion")
    if parser.take("("):
        _change_table(name, parser, workspace)
        return
    parser.expect("=")
    is_field = bool(workspace.prefix) and name.startswith(workspace.prefix)
    if is_table and is_field and name.removeprefix(workspace.prefix) not in _GRID_FIELDS:
        # Costs and the tables of extensions may be ragged or hold text. Their words are all that is kept.
        workspace.variables[name] = [token.text.strip("'") for token in tokens[parser.at :] if token.kind != "sign"]
        return
    value = parser.expression()
    parser.expect("")
    if f"{name}." == workspace.prefix:
        raise ScriptError("it replaces the whole case")
    if not is_table and isinstance(value, np.ndarray) and value.size > MAX_FORMULA_TOKENS:
        raise ScriptError("it copies a table")
    workspace.variables[name] = value
    workspace.lines[name] = parser.row_lines if is_table else []


def _is_literal(tokens: list[Token]) -> bool:
    """Return whether the tokens are one pair of brackets with its content."""
    brackets = [token.text for token in tokens if token.text in ("[", "]", "{", "}")]
    return brackets in (["[", "]"], ["{", "}"]) and [tokens[0].text, tokens[-1].text] == brackets


def _change_table(name: str, parser: Parser, workspace: _Workspace) -> None:
    """Run ``table(rows, columns) = formula``."""
    key = name.removeprefix(workspace.prefix)
    is_conversion = parser.peek().text == ":"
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
    workspace.variables[name] = table
    line = parser.tokens[0].line
    if is_conversion:
        workspace.converted.setdefault(name.rpartition(".")[2], []).append(line)
    else:
        workspace.edited.append(line)


def _check_whole(text: str, workspace: _Workspace, findings: Findings) -> None:
    """Catch a file that is cut off after its tables, which would otherwise pass with ohms or kW for per unit or MW."""
    for table in sorted(set(_PROMISED_CONVERSION.findall(text)) - set(workspace.converted)):
        findings.problems.append(
            f"the comment on the {table} table says that it is converted below, but no statement does so, so the file "
            "seems cut off; copy it again, or remove that comment"
        )
    last = text.count("\n") + 1
    if last in chain(workspace.edited, *workspace.converted.values()) and ";" not in text.rpartition("\n")[2]:
        findings.problems.append(f"line {last} stops short, so the file seems cut off; end it with a semicolon")

"""Splitting MATLAB source into statements of tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gridsec import limits

MAX_TOKENS = 20 * limits.MAX_BUSES
"""Of one statement, where a line of plain numbers counts as two. This bounds the memory that a file can take."""


class ScriptError(Exception):
    """A statement that cannot be applied. The message is a clause that says why."""

    def __init__(self, reason: str, line: int | None = None, fix: str = "") -> None:
        super().__init__(reason)
        self.line = line
        self.fix = fix


class Token(NamedTuple):
    """``kind`` is number, name, text, sign, or row for a whole line of a matrix that holds only plain numbers."""

    kind: str
    text: str
    line: int
    spaced: bool = False
    numbers: tuple[float, ...] = ()


_TOKEN = re.compile(
    r"""\s*(?:
      (?P<comment>[%\#].*)
    | (?P<continued>\.\.\..*)
    | (?P<number>(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
    | (?P<name>[A-Za-z]\w*)
    | (?P<text>(?<![\w)\]}.'])'(?:[^']|'')*+'|"(?:[^"]|"")*+")
    | (?P<sign>\.[*/^]|[=~<>]=|\S)
    )""",
    re.VERBOSE | re.ASCII,
)
_PLAIN_ROW = re.compile(r"([-+.\deE \t,]++);?[ \t]*+(?:%.*)?", re.ASCII)
_PARTED_BY_BLANKS = re.compile(r"[\d.][ \t]+[-+\d.]")
_SPLIT_NUMBER = re.compile(r"(?<![\w.,])[-+]?\d++,\d++(?![.,])")
_SPLIT_BEFORE_ZERO = re.compile(r"(?<![\w.])[-+]?\d++,0++[1-9]\d*+(?!\.)")
_LEAST_COLUMNS = 9
"""Of the narrowest table. A shorter list names columns."""
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def statements(text: str) -> Iterator[list[Token]]:
    """Each statement's tokens. Inside brackets, the end of a line comes as a semicolon."""
    tokens: list[Token] = []
    opened: list[Token] = []
    for number, line in _code_lines(text):
        if "," in line:
            _refuse_decimal_commas(line, number)
        if opened and tokens[-1].text in ("[", ";") and len(tokens) < MAX_TOKENS and (row := _plain_row(line)):
            tokens += [Token("row", "", number, numbers=row), Token("sign", ";", number)]
            continue
        for token in _tokens(line, number):
            if token.kind == "continued":
                break
            if len(tokens) >= MAX_TOKENS:
                raise ScriptError("the statement is longer than any table that gridsec can use", tokens[0].line)
            if token.text in (";", ",") and not opened:
                if tokens:
                    yield tokens
                tokens = []
                continue
            if token.text in _CLOSERS:
                opened.append(token)
            elif opened and token.text == _CLOSERS[opened[-1].text]:
                opened.pop()
            tokens.append(token)
    if opened:
        raise ScriptError(f"the {opened[0].text} is never closed, so the file is cut off or damaged", opened[0].line)
    if tokens:
        raise ScriptError("the statement never ends, so the file is cut off", tokens[0].line)


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines outside block comments."""
    depth = 0
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1):
        line = line.strip()
        if line == "%{":
            depth += 1
        elif line == "%}" and depth:
            depth -= 1
        elif not depth and not line.startswith("%"):
            yield number, line


def _refuse_decimal_commas(line: str, number: int) -> None:
    """MATLAB reads 1,02 as two entries, so the columns shift. It shows in a row that blanks part otherwise."""
    for row in re.split(r"[][;]", line.partition("%")[0]):
        if _PLAIN_ROW.fullmatch(row) and len(row.replace(",", " ").split()) >= _LEAST_COLUMNS:
            pattern = _SPLIT_NUMBER if _PARTED_BY_BLANKS.search(row) else _SPLIT_BEFORE_ZERO
            if found := pattern.search(row):
                raise ScriptError(
                    f"{found[0]} seems to be one number, but is two entries that shift the columns",
                    number,
                    "write it with a decimal point, or if it is two, put a blank between them",
                )


def _plain_row(line: str) -> tuple[float, ...]:
    """The numbers of a line that has no arithmetic. Nearly all lines are such, and this is ten times as fast."""
    match = _PLAIN_ROW.fullmatch(line)
    try:
        return tuple(map(float, match[1].replace(",", " ").split())) if match else ()
    except ValueError:
        return ()


def _tokens(line: str, number: int) -> Iterator[Token]:
    for match in _TOKEN.finditer(line):
        kind = str(match.lastgroup)
        if kind != "comment":
            yield Token(kind, match[kind], number, spaced=match.start() == 0 or match.start(kind) > match.start())
    yield Token("sign", ";", number)

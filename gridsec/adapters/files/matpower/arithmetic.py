"""The part of MATLAB that case files use: splitting source into statements, and evaluating their arithmetic.

Every numeric value is a two-dimensional array, as in MATLAB. Brackets hold only single numbers and nothing is
broadcast, so no value can be larger than a table that the file spells out.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gridsec import limits

MAX_TOKENS = 20 * limits.MAX_BUSES
"""The most tokens of one statement, where a line of plain numbers counts as two. This bounds the memory in use."""

Value = np.ndarray | str | list
"""A matrix, a text, or the entries of a cell array."""


class ScriptError(Exception):
    """A statement that cannot be applied. The message is a clause that says why."""

    def __init__(self, reason: str, line: int | None = None, fix: str = "") -> None:
        super().__init__(reason)
        self.line = line
        self.fix = fix


class Token(NamedTuple):
    """A piece of source. ``kind`` is number, name, text, sign, or row for a matrix's whole line of plain numbers."""

    kind: str
    text: str
    line: int
    spaced: bool = False
    """True if a blank or the start of the line comes before it."""
    numbers: tuple[float, ...] = ()
    """The values of a row."""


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
_CLOSERS = {"(": ")", "[": "]", "{": "}"}

_LEAST_COLUMNS = 9
"""The width of the narrowest table. A shorter list names columns."""


def statements(text: str) -> Iterator[list[Token]]:
    """Yield the tokens of each statement. Inside brackets, the end of a line comes as a semicolon."""
    tokens: list[Token] = []
    opened: list[Token] = []
    for number, line in _code_lines(text):
        if "," in line:
            _refuse_decimal_commas(line, number)
        starts_row = opened and tokens[-1].text in ("[", ";")
        if starts_row and len(tokens) < MAX_TOKENS and (row := _plain_row(line)):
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
    """Yield the numbered lines outside comments."""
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
    """Refuse a table's row with a number such as 1,02, which MATLAB reads as two entries.

    Where blanks separate the other entries, any such comma shows. Elsewhere only one before a leading zero does.
    """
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
    """Return the numbers of a line with no arithmetic. Nearly all lines are such, and this is ten times as fast."""
    match = _PLAIN_ROW.fullmatch(line)
    try:
        return tuple(map(float, match[1].replace(",", " ").split())) if match else ()
    except ValueError:
        return ()


def _tokens(line: str, number: int) -> Iterator[Token]:
    for match in _TOKEN.finditer(line):
        kind = str(match.lastgroup)
        if kind != "comment":
            is_spaced = match.start() == 0 or match.start(kind) > match.start()
            yield Token(kind, match[kind], number, is_spaced)
    yield Token("sign", ";", number)


_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_END = Token("end", "", 0)


def scalar(number: float) -> np.ndarray:
    """Return a number as MATLAB holds it."""
    return np.array([[float(number)]])


class Parser:
    """Evaluates one statement by recursive descent. A struct's fields are variables with dotted names."""

    def __init__(self, tokens: list[Token], variables: Mapping[str, Value]) -> None:
        self.tokens = tokens
        self.variables = variables
        self.at = 0
        self.row_lines: list[int] = []
        """The line of each row of the last matrix read."""

    def peek(self, ahead: int = 0) -> Token:
        """Return a token that is still to be read."""
        return self.tokens[self.at + ahead] if self.at + ahead < len(self.tokens) else _END

    def take(self, *texts: str) -> str:
        """Read the next token if it is one of ``texts``, and return it or an empty text."""
        text = self.peek().text
        if text not in texts:
            return ""
        self.at += 1
        return text

    def expect(self, text: str) -> None:
        """Read the token ``text``, or raise an error. The empty text is the end of the statement."""
        if self.peek().text != text:
            raise self._unexpected()
        self.at += 1

    def name(self) -> str:
        """Read a name such as ``mpc.bus``."""
        parts: list[str] = []
        while not parts or self.take("."):
            if self.peek().kind != "name":
                raise self._unexpected()
            parts.append(self.peek().text)
            self.at += 1
        return ".".join(parts)

    def matrix(self, name: str) -> np.ndarray:
        """Return the numeric variable of this name."""
        if name not in self.variables:
            raise self._error(f"{name[:40]} is neither set earlier in the file nor a function that gridsec knows")
        return self._numeric(self.variables[name])

    def place(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        """Read ``rows, columns)``, and return the index of that part of the matrix."""
        rows = self._positions(len(matrix))
        self.expect(",")
        columns = self._positions(matrix.shape[1])
        self.expect(")")
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> list[int]:
        """Read a colon, one position, a list or a range, in which ``end`` is the last. Return them from 0."""
        if self.take(":"):
            return list(range(size))
        outer = self.variables
        self.variables = {**outer, "end": scalar(size)}
        first = self._numeric(self.expression())
        if self.take(":"):
            found = list(range(self._position(first, size), self._position(self.expression(), size) + 1))
        else:
            found = [self._position(scalar(k), size) for k in first.ravel()]
        self.variables = outer
        if len(set(found)) < len(found):
            raise self._error("it names a row or column twice")
        return found

    def expression(self, listed: bool = False) -> Value:
        """Read a sum. Where it is ``listed`` in brackets, ``1 -2`` is two entries and ``1 - 2`` is one."""
        value = self._product(listed)
        while not (listed and self._starts_entry()) and (sign := self.take("+", "-")):
            value = self._apply(sign, value, self._product(listed))
        return value

    def _starts_entry(self) -> bool:
        """Return whether the next token has a blank before it and none after, as the sign of a new entry does."""
        return self.peek().spaced and not self.peek(1).spaced

    def _product(self, listed: bool) -> Value:
        value = self._signed(self._power, listed)
        while sign := self.take("*", "/", ".*", "./"):
            value = self._apply(sign, value, self._signed(self._power, listed))
        return value

    def _signed(self, operand: Callable[[bool], Value], listed: bool) -> Value:
        if sign := self.take("+", "-"):
            return self._apply(sign, np.zeros((1, 1)), self._signed(operand, listed))
        return operand(listed)

    def _power(self, listed: bool) -> Value:
        value = self._atom(listed)
        while sign := self.take("^", ".^", "'"):
            if sign != "'":
                value = self._apply(sign, value, self._signed(self._atom, listed))
            elif isinstance(value, np.ndarray):
                value = value.T
        return value

    def _atom(self, listed: bool) -> Value:
        token = self.peek()
        if token.kind == "name":
            return self._named(listed)
        if token.kind not in ("number", "text") and token.text not in ("(", "[", "{"):
            raise self._unexpected()
        self.at += 1
        if token.kind == "number":
            return scalar(float(token.text.lower().replace("d", "e")))
        if token.kind == "text":
            return token.text[1:-1].replace(token.text[0] * 2, token.text[0])
        if token.text == "(":
            return self._enclosed()
        if token.text == "[":
            return self._table(self._rows("]"))
        return [entry for _, row in self._rows("}") for entry in row]

    def _enclosed(self) -> Value:
        value = self.expression()
        self.expect(")")
        return value

    def _named(self, listed: bool) -> Value:
        """Read a variable, a part of one, a constant, or a call of a function."""
        name = self.name()
        called = not (listed and self.peek().spaced) and self.take("(")
        if name not in self.variables:
            if called and name in _FUNCTIONS:
                return _FUNCTIONS[name](self._numeric(self._enclosed()))
            if not called and name in _CONSTANTS:
                return scalar(_CONSTANTS[name])
        matrix = self.matrix(name)
        return matrix[self.place(matrix)] if called else matrix

    def _rows(self, closer: str) -> list[tuple[int, list]]:
        """Read up to the closing bracket, and return the line and the entries of each row."""
        rows: list[tuple[int, list]] = []
        row: list = []
        while not self.take(closer):
            token = self.peek()
            if self.take(";"):
                row = []
            elif not self.take(","):
                if not row:
                    rows.append((token.line, row))
                row += self._entries(closer)
        return rows

    def _entries(self, closer: str) -> list:
        token = self.peek()
        if token.kind == "row":
            self.at += 1
            return list(token.numbers)
        # Without this, a typing slip such as 0.1.5 would pass as two entries.
        if not token.spaced and self.peek(-1).text not in ("[", "{", ",", ";"):
            raise self._unexpected()
        value = self.expression(listed=True)
        if closer == "}" and isinstance(value, str):
            return [value]
        if self._numeric(value).size != 1:
            raise self._error("it joins matrices")
        return [self._numeric(value).item()]

    def _table(self, rows: list[tuple[int, list]]) -> np.ndarray:
        self.row_lines = [line for line, _ in rows]
        if not rows:
            return np.zeros((0, 0))
        ((usual, _),) = Counter(len(row) for _, row in rows).most_common(1)
        for line, row in rows:
            if len(row) != usual:
                raise ScriptError(f"the row has {len(row)} values where the others have {usual}", line)
        return np.array([row for _, row in rows])

    def _apply(self, sign: str, first: Value, second: Value) -> np.ndarray:
        left, right = self._numeric(first), self._numeric(second)
        if sign == "*":
            is_entrywise = left.size == 1 or right.size == 1
        elif sign == "/":
            is_entrywise = right.size == 1
        elif sign == "^":
            is_entrywise = left.size == 1 and right.size == 1
        else:
            is_entrywise = left.size == 1 or right.size == 1 or left.shape == right.shape
        if not is_entrywise:
            raise self._error(f"its {sign} is a matrix operation")
        return _OPERATORS[sign[-1]](left, right)

    def _position(self, value: Value, size: int) -> int:
        index = self._numeric(value)
        if index.size != 1 or not 1 <= index.item() <= size or index.item() % 1:
            raise self._error("it names a row or column that the table lacks")
        return int(index.item()) - 1

    def _numeric(self, value: Value) -> np.ndarray:
        if not isinstance(value, np.ndarray):
            raise self._error("it has text where a number belongs")
        return value

    def _unexpected(self) -> ScriptError:
        text = self.peek().text[:20]
        return self._error(f"{text!r} is unexpected there" if text else "it is incomplete")

    def _error(self, reason: str) -> ScriptError:
        return ScriptError(reason, self.tokens[min(self.at, len(self.tokens) - 1)].line)

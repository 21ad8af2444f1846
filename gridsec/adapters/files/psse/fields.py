"""The fields of one line of a PSS/E file, which commas or blanks separate and a slash ends.

Finding a number that was typed with a decimal comma, which makes two fields of it and shifts all that follow.

A record may leave out its last fields, so its length alone proves nothing. The signs are a pair of fields that no
program would write, or a record that looks like its neighbours once such a pair is joined.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

_TOKEN = re.compile(
    # PSS/E writes an apostrophe in a name as it is. So a quoted text between two commas is one name, unless it is a row
    # of whole fields, and any other ends at the first quote that a blank, a comma or a slash follows.
    r"""(?<=,)(?!(?:\s*+(?:'[^',]*+'|[^\s,']++)(?=[\s,])){1,40}+\s*+,)\s*+'[^,]{0,80}'(?=\s*+,)|"""
    # A name with an apostrophe may also hold a comma or a slash, and then ends at a quote before a comma.
    r"""'[^']*+'(?:[^\s',/][^',]{0,20}+'(?=\w)){0,3}+[^',]{0,20}+,?+[^',]{0,20}+(?<=[^'])'(?=\s*+,)|"""
    r"""'[^']*+'(?![^\s,/])|'[^,]{0,40}?'(?![^\s,/])|'[^']{0,200}'|"[^"]{0,200}"|[^\s,/'"]+|/.*|\S"""
)
_QUOTES = "'\""


class Line(NamedTuple):
    """A field keeps its quotes, and is empty where two commas ask for the default. The comment starts at the slash."""

    number: int
    fields: list[str]
    comment: str
    text: str = ""

    def get(self, position: int) -> str:
        """A field, or an empty text past the last one."""
        return self.fields[position] if position < len(self.fields) else ""


def split_line(number: int, text: str) -> Line:
    """The fields and the comment of a line."""
    fields: list[str] = []
    awaited = True
    for token in _TOKEN.findall(text):
        if token[0] == "/":
            return Line(number, fields, token, text)
        if token != ",":
            fields.append(token.lstrip())
        elif awaited:
            fields.append("")
        awaited = token == ","
    return Line(number, fields, "", text)


def is_comment(text: str) -> bool:
    """Whether the line is one of the column headings or remarks of version 34 and later."""
    return text.lstrip().startswith("@!")


def unquoted(field: str) -> str:
    """A field's text without its quotes and padding."""
    return (field[1:-1] if field and field[0] in _QUOTES else field).strip()


def to_number(field: str) -> float:
    """The finite number in a field, in Fortran's notation too, or else NaN."""
    try:
        value = float(field)
    except ValueError:
        return to_number(field.upper().replace("D", "E")) if "D" in field.upper() else math.nan
    return value if math.isfinite(value) and "_" not in field else math.nan


WHOLE_FIELDS = (
    *("I", "J", "K", "ID", "CKT", "NAME", "DROOPNAME", "IDE", "STAT", "IREG", "WMOD", "DGENM", "BP", "MET", "CW", "CZ"),
    *("CM", "ZCOD", "TAB", "MDC", "IBUS", "NB", "TYPE", "MODE", "NCONV", "FAR"),
)
"""The fields that hold a whole number or a text."""

_DECIMALS = re.compile(r"\d+([ED][-+]?\d+)?", re.I | re.A)
_NEAR_ONE = ("VM", "VS", "WINDV", "RATIO")
_FIXED_SHUNT = (("GL", 3), ("BL", 4))
_MOST_COMMAS = 4
_MOST_NEIGHBOURS = 20

Shape = tuple[str, ...]
"""For each field, whether it is a text, zero, one, another whole number or a decimal."""


def find_decimal_commas(lines: list[Line], positions: Mapping[str, int]) -> dict[int, str]:
    """Return by line number what seems to be one number. ``positions`` is the layout that these lines share."""
    suspects = [(line, pairs) for line in lines if (pairs := _pairs(line))]
    if not suspects:
        return {}
    names = {position: name for name, position in positions.items() if name not in WHOLE_FIELDS}
    shapes = Counter(_shape(line.fields) for line in lines)
    neighbours = [shape for shape, _ in shapes.most_common(_MOST_NEIGHBOURS)]
    by_shape: dict[tuple[Shape, tuple[int, ...]], int | None] = {}
    found = {}
    for line, pairs in suspects:
        at = next((k for k in pairs if k in names and _must_be_one_number(names[k], line, k)), None)
        if at is None:
            key = _shape(line.fields), tuple(pairs)
            if key not in by_shape:
                by_shape[key] = _pair_that_shifts(*key, neighbours)
            at = by_shape[key]
        if at is not None:
            found[line.number] = f"{line.fields[at]},{line.fields[at + 1]}"
    return found


def header_comma(line: Line) -> str:
    """Return what seems to be one number in a header, which has six fields at most, or else nothing."""
    if len(line.fields) > 6 and math.isfinite(to_number(line.get(6))):
        for k in _pairs(line):
            if k == 1 or (k == 5 and to_number(line.get(6))):
                return f"{line.fields[k]},{line.fields[k + 1]}"
    return ""


def _pairs(line: Line) -> list[int]:
    """Return the position of each whole number that a comma alone parts from further digits."""
    return [
        k
        for k, (left, right) in enumerate(pairwise(line.fields))
        if _DECIMALS.fullmatch(right) and left.lstrip("+-").isdigit() and f"{left},{right}" in line.text
    ]


def _must_be_one_number(name: str, line: Line, at: int) -> bool:
    """Whether the field ``name`` and the next cannot be two numbers."""
    left, right = line.fields[at : at + 2]
    if (name, at) in _FIXED_SHUNT and math.isfinite(to_number(line.get(5))):
        return True  # this record has five numbers at most
    if not right.isdigit():
        return right[1].isdigit()  # nobody writes 25000E-1
    if right == "0":
        return False
    if name == "BINIT":
        # Blocks of two fields follow, or from version 35 on of three.
        return right[0] == "0" or (len(line.fields) - at - 1) % (3 if at > 10 else 2) == 1
    if name == "X" and to_number(left) == 0:
        return True  # a jumper has no charging to speak of
    if name in _NEAR_ONE and left == "0" and right[0] in "89":
        return True
    if name in ("R12", "X12") and len(line.fields) in (4, 5):
        return right != line.fields[-1] or right[0] == "0"  # this line has 3 fields or 11
    return right[0] == "0"


def _shape(fields: Iterable[str]) -> Shape:
    return tuple(map(_kind, fields))


def _kind(field: str) -> str:
    if not field or field[0] in "'\"":
        return "text"
    if not field.lstrip("+-").isdigit():
        return "decimal"
    return {"0": "zero", "1": "one"}.get(field, "whole")


def _differences(shape: Shape, other: Shape) -> int:
    return sum(own != theirs for own, theirs in zip(shape, other, strict=False))


def _pair_that_shifts(shape: Shape, pairs: tuple[int, ...], neighbours: list[Shape]) -> int | None:
    """Return the first of the pairs whose joining gives the line the shape of a shorter neighbour, if any."""
    for other in neighbours:
        surplus = len(shape) - len(other)
        if not 0 < surplus <= _MOST_COMMAS:
            continue
        # Walk along the neighbour, and join a pair wherever it has a decimal and this line has none.
        joined: list[str] = []
        used: list[int] = []
        k = 0
        while k < len(shape):
            is_due = len(joined) < len(other) and other[len(joined)] == "decimal"
            if k in pairs and is_due and len(used) < surplus:
                joined.append("decimal")
                used.append(k)
                k += 2
            else:
                joined.append(shape[k])
                k += 1
        after = _differences(tuple(joined), other)
        if len(used) == surplus and after <= 1 and _differences(shape, other) >= after + 2:
            return used[0]
    return None

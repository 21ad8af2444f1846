"""Splitting a line of a PSS/E file into its fields, which commas or blanks separate and a slash ends.

A number that was typed with a decimal comma makes two fields, and shifts all that follow. A record may leave out its
last fields, so its length alone proves nothing. The signs of such a slip are a pair of fields that no program would
write, or a record that looks like its neighbours once the pair is joined.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import pairwise
from typing import NamedTuple

_TOKEN = re.compile(
    "|".join(
        [
            # PSS/E writes an apostrophe in a name as it is. So a quoted text between two commas is one name, unless it
            # is a row of whole fields.
            r"(?<=,)(?!(?:\s*+(?:'[^',]*+'|[^\s,']++)(?=[\s,])){1,40}+\s*+,)\s*+'[^,]{0,80}'(?=\s*+,)",
            # A name with an apostrophe may also hold a comma or a slash, and then ends at a quote before a comma.
            r"'[^']*+'(?:[^\s',/][^',]{0,20}+'(?=\w)){0,3}+[^',]{0,20}+,?+[^',]{0,20}+(?<=[^'])'(?=\s*+,)",
            # Any other name ends at the first quote that a blank, a comma or a slash follows, or else at the next.
            r"'[^']*+'(?![^\s,/])",
            r"'[^,]{0,40}?'(?![^\s,/])",
            r"'[^']{0,200}'",
            r'"[^"]{0,200}"',
            r"""[^\s,/'"]+""",  # a number or a word
            r"/.*",  # the comment
            r"\S",  # a comma, or a stray quote
        ]
    )
)
_QUOTES = "'\""

_WHOLE_FIELDS = (
    *("I", "J", "K", "ID", "CKT", "NAME", "DROOPNAME", "IDE", "STAT", "IREG", "WMOD", "DGENM", "BP", "MET", "CW", "CZ"),
    *("CM", "ZCOD", "TAB", "MDC", "IBUS", "NB", "TYPE", "MODE", "NCONV", "FAR", "AREA", "ZONE", "OWNER"),
)
"""The fields that hold a whole number or a text."""

_DECIMALS = re.compile(r"\d+([ED][-+]?\d+)?", re.I | re.A)
_NEAR_ONE = ("VM", "VS", "WINDV", "RATIO")
"""The fields that are about 1 pu, and never 0 before a number that starts with 8 or 9."""

_FIXED_SHUNT = (("GL", 3), ("BL", 4))
"""The names and positions that tell a fixed shunt's record from an old bus record, which has GL and BL too."""

_MOST_COMMAS = 4
_MOST_NEIGHBOURS = 20
"""How many slips in one line are looked for, and how many shapes it is compared with. Both bound the time."""

Shape = tuple[str, ...]
"""For each field, whether it is a text, zero, one, another whole number or a decimal."""


class Line(NamedTuple):
    """A numbered line of the file, split into its fields and the comment that starts at the slash.

    A field keeps its quotes, and is empty where two commas ask for the default.
    """

    number: int
    fields: list[str]
    comment: str
    text: str = ""

    def get(self, position: int) -> str:
        """Return a field, or an empty text past the last one."""
        return self.fields[position] if position < len(self.fields) else ""


def split_line(number: int, text: str) -> Line:
    """Return the fields and the comment of a line."""
    fields: list[str] = []
    awaits_field = True
    for token in _TOKEN.findall(text):
        if token[0] == "/":
            return Line(number, fields, token, text)
        if token != ",":
            fields.append(token.lstrip())
        elif awaits_field:
            fields.append("")
        awaits_field = token == ","
    return Line(number, fields, "", text)


def is_comment(text: str) -> bool:
    """Return whether a line is one of the column headings or remarks of version 34 and later."""
    return text.lstrip().startswith("@!")


def unquoted(field: str) -> str:
    """Return a field's text without its quotes and padding."""
    return (field[1:-1] if field and field[0] in _QUOTES else field).strip()


def to_number(field: str) -> float:
    """Return the finite number in a field, in Fortran's notation too, or else NaN."""
    try:
        value = float(field)
    except ValueError:
        return to_number(field.upper().replace("D", "E")) if "D" in field.upper() else math.nan
    return value if math.isfinite(value) and "_" not in field else math.nan


def find_decimal_commas(lines: list[Line], positions: Mapping[str, int]) -> dict[int, str]:
    """Return by line number the two fields that seem to be one number. ``positions`` is the lines' common layout."""
    suspects = [(line, pairs) for line in lines if (pairs := _comma_pairs(line))]
    if not suspects:
        return {}
    decimal_fields = {position: name for name, position in positions.items() if name not in _WHOLE_FIELDS}
    shapes = Counter(_shape(line.fields) for line in lines)
    neighbours = [shape for shape, _ in shapes.most_common(_MOST_NEIGHBOURS)]

    @cache
    def pair_that_shifts(shape: Shape, pairs: tuple[int, ...]) -> int | None:
        return _pair_that_shifts(shape, pairs, neighbours)

    found = {}
    for line, pairs in suspects:
        certain = (k for k in pairs if k in decimal_fields and _must_be_one_number(decimal_fields[k], line, k))
        at = next(certain, None)
        if at is None:
            at = pair_that_shifts(_shape(line.fields), tuple(pairs))
        if at is not None:
            found[line.number] = f"{line.fields[at]},{line.fields[at + 1]}"
    return found


def find_header_comma(line: Line) -> str:
    """Return the two fields that seem to be one number in a header, which has six fields at most, or an empty text."""
    seventh = to_number(line.get(6))
    if math.isfinite(seventh):
        for k in _comma_pairs(line):
            # Only the power base and the frequency have decimals.
            if k == 1 or (k == 5 and seventh):
                return f"{line.fields[k]},{line.fields[k + 1]}"
    return ""


def _comma_pairs(line: Line) -> list[int]:
    """Return the position of each whole number that only a comma separates from further digits."""
    return [
        k
        for k, (left, right) in enumerate(pairwise(line.fields))
        if _DECIMALS.fullmatch(right) and left.lstrip("+-").isdigit() and f"{left},{right}" in line.text
    ]


def _must_be_one_number(name: str, line: Line, at: int) -> bool:
    """Return whether the field ``name``, at the position ``at``, and the next one cannot be two numbers."""
    left, right = line.fields[at : at + 2]
    if (name, at) in _FIXED_SHUNT and math.isfinite(to_number(line.get(5))):
        return True  # this record has five numbers at most
    if not right.isdigit():
        return right[1].isdigit()  # nobody writes 25000E-1
    if right == "0":
        return False
    if name == "BINIT":
        # Blocks of two fields follow, or from version 35 on of three.
        block_width = 3 if at > 10 else 2
        return right[0] == "0" or (len(line.fields) - at - 1) % block_width == 1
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
    if not field or field[0] in _QUOTES:
        return "text"
    if not field.lstrip("+-").isdigit():
        return "decimal"
    return {"0": "zero", "1": "one"}.get(field, "whole")


def _differences(shape: Shape, other: Shape) -> int:
    return sum(own != theirs for own, theirs in zip(shape, other, strict=False))


def _pair_that_shifts(shape: Shape, pairs: tuple[int, ...], neighbours: list[Shape]) -> int | None:
    """Return the first of the pairs whose joining gives the line the shape of a shorter neighbour, if any."""
    for neighbour in neighbours:
        surplus = len(shape) - len(neighbour)
        if not 0 < surplus <= _MOST_COMMAS:
            continue
        joined, used = _joined_like(neighbour, shape, pairs)
        remaining = _differences(joined, neighbour)
        # One field may differ by chance, so the joining must mend at least two.
        if len(used) == surplus and remaining <= 1 and _differences(shape, neighbour) >= remaining + 2:
            return used[0]
    return None


def _joined_like(neighbour: Shape, shape: Shape, pairs: tuple[int, ...]) -> tuple[Shape, list[int]]:
    """Return the shape with a pair joined wherever the shorter neighbour has a decimal, and those pairs."""
    surplus = len(shape) - len(neighbour)
    joined: list[str] = []
    used: list[int] = []
    k = 0
    while k < len(shape):
        is_due = len(joined) < len(neighbour) and neighbour[len(joined)] == "decimal"
        if k in pairs and is_due and len(used) < surplus:
            joined.append("decimal")
            used.append(k)
            k += 2
        else:
            joined.append(shape[k])
            k += 1
    return tuple(joined), used

"""The fields of one line of a PSS/E file, which commas or blanks separate and a slash ends."""

import math
import re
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

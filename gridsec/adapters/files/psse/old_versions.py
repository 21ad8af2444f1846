"""Telling the version of a ``.raw`` file whose header has no field for it, as was the rule before version 31."""

import math
import re

from gridsec.adapters.files.psse.fields import Line, to_number

_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ]+(\d\d)\b|rawd(\d\d)\b", re.I)
_OLD_BUS_FIELDS = 11


def version_in_comment(header: Line) -> int:
    """The version in a comment such as ``/ PSS/E-30.3``, or 0."""
    found = _IN_COMMENT.search(header.comment)
    return int(found[1] or found[2]) if found else 0


def is_bus_with_load(line: Line) -> bool:
    """In version 23 a bus record has its type, its load, its shunt and its voltage before its name."""
    has_numbers = all(math.isfinite(to_number(line.get(k) or "0")) for k in range(2, 9))
    is_named = line.get(9).startswith(("'", '"')) or line.get(9)[:1].isalpha()
    return line.get(1) in ("1", "2", "3", "4") and has_numbers and is_named


def is_old_bus(line: Line) -> bool:
    """Whether a bus record has a shunt, an area and a zone before its voltage, and an owner after it."""
    is_named = line.get(1).startswith(("'", '"'))
    return len(line.fields) == _OLD_BUS_FIELDS and is_named and all(line.get(k).isdigit() for k in (6, 7, 10))


def is_branch_with_tap(line: Line) -> bool:
    """Up to version 27 a branch record holds a tap ratio and an angle, so a susceptance stands where the status is."""
    return "." in line.get(13)


def version_by_shunts(shunts: list[Line], stated: int) -> int:
    """Versions 29 and 30 differ only in where a switched shunt has the name of the device that it controls."""
    for line in shunts:
        for version, position in ((29, 5), (30, 6)):
            if line.get(position).startswith(("'", '"')):
                return version
    return stated

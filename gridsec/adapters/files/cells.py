"""The number in a table's cell, in the ways that people and spreadsheets write one."""

import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
"""Such as 1.234: a decimal in some countries, and over a thousand in others."""
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '’])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?")
_FLAGS = {"yes": 1.0, "y": 1.0, "true": 1.0, "x": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}


def clean(text: str) -> str:
    """Text without the invisible and look-alike characters that come with pasting."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return visible.replace("\N{MINUS SIGN}", "-").strip()


def decimal_mark(cells: Iterable[Any], usual: str) -> str:
    """The mark that a table's unambiguous numbers use, ``usual`` if none has one, and nothing if they disagree."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and not _EITHER_WAY.fullmatch(cell):
            digits = _ungrouped(cell)
            if _PLAIN.fullmatch(digits.replace(",", ".")):
                marks |= {mark for mark in ".," if mark in digits}
    return usual if not marks else marks.pop() if len(marks) == 1 else ""


def to_number(cell: Any, mark: str) -> float:
    """A cell's finite number. The ValueError says what is wrong with any other."""
    if isinstance(cell, str):
        if _EITHER_WAY.fullmatch(cell):
            if not mark or mark not in cell:
                whole, decimal = re.sub("[.,]", "", cell), cell + "0"
                raise ValueError(f"is ambiguous; write {whole} for thousands, or {decimal} for a decimal")
        else:
            cell = _ungrouped(cell)
        cell = float(text) if _PLAIN.fullmatch(text := cell.replace(",", ".")) else None
    if isinstance(cell, bool | np.bool_) or not isinstance(cell, Real):
        raise ValueError("is not a number; give a plain number without a unit, or leave the cell empty")
    if not abs(cell) < 1e300 or math.isnan(cell):  # type: ignore[operator]
        raise ValueError("is not finite; give a number, or leave the cell empty")
    return float(cell)


def is_infinity(cell: Any) -> bool:
    """Whether a cell holds plus infinity, as a number or a word."""
    return str(cell).lower().removeprefix("+") in ("inf", "infinity", "∞")


def to_flag(cell: Any) -> float:
    """1 or 0 for a cell that says yes or no."""
    text = str(cell).lower()
    if re.fullmatch(r"[01]([.,]0*)?", text):
        return float(text[0])
    if text not in _FLAGS:
        raise ValueError("is neither yes nor no; write yes, no, true, false, x, 1 or 0")
    return _FLAGS[text]


def _ungrouped(text: str) -> str:
    grouped = _GROUPED.fullmatch(text)
    return text.replace(grouped["group"], "") if grouped else text

"""Numbers, and lists and ranges of them, as a flag spells them."""

import re
from collections.abc import Iterable

import numpy as np

from gridsec.errors import GridsecError

MAX_POINTS = 100_000
"""Frequencies in one range. Each takes a factorisation, and a row of every result."""

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def items(texts: Iterable[str]) -> list[str]:
    """Split at commas, but not within the brackets of a graph's node such as ``(0, 1)``."""
    return [item.strip() for text in texts for item in re.split(r",(?![^()]*\))", text) if item.strip()]


def whole_numbers(flag: str, text: str) -> list[int]:
    """The numbers in a list such as ``10-20,50``."""
    numbers: list[int] = []
    for item in items([text]):
        found = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", item)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise GridsecError(f"{flag}: {item!r} is no whole number or rising range; write such as 10-20,50")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def frequencies(text: str, points: int) -> list[float]:
    """Those in a list such as ``0.25,0.5-2``. A range has so many points, each the same factor above the last."""
    if not 2 <= points <= MAX_POINTS:
        raise GridsecError(f"--points must lie between 2 and {MAX_POINTS:,}, not {points}")
    hz: list[float] = []
    for item in items([text]) or [""]:
        found = re.fullmatch(rf"({_NUMBER})(?:\s*-\s*({_NUMBER}))?", item)
        if not found or (found[2] and not 0 < float(found[1]) < float(found[2]) < np.inf):
            raise GridsecError(f"--hz: {item!r} is no frequency or rising range above 0; write such as 0.25 or 0.1-2")
        hz += np.geomspace(float(found[1]), float(found[2]), points).tolist() if found[2] else [float(found[1])]
    return list(dict.fromkeys(hz))


def band(text: str | None) -> tuple[float, float] | None:
    """The two frequencies in ``0.1,2`` or ``0.1-2``."""
    if text is None:
        return None
    if not (found := re.fullmatch(rf"\s*({_NUMBER})(?:\s*[-,:]\s*|\s+)({_NUMBER})\s*", text)):
        raise GridsecError(f"--band: {text!r} is not two frequencies in Hz; write the lowest and the highest, as 0.1,2")
    return float(found[1]), float(found[2])

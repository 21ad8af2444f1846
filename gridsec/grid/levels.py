"""Voltage levels as people write them, such as ``220 kV and up``."""

import re
from typing import NamedTuple

import numpy as np

_KV = r"(\d+(?:\.\d+)?) ?kv"
_ONE_SIDED = {
    "from": rf"(?:>=|≥|from|at least) ?{_KV}|{_KV} ?(?:\+|(?:and|or) (?:up|above|higher|more|over))",
    "above": rf"(?:>|above|over) ?{_KV}",
    "up to": rf"(?:<=|≤|up to|at most) ?{_KV}|{_KV} (?:and|or) (?:down|below|lower|less|under)",
    "below": rf"(?:<|below|under) ?{_KV}",
    "at": _KV,
}
_RANGE = rf"(?:from )?(\d+(?:\.\d+)?)(?: ?kv)? ?(?:-|–|to) ?{_KV}"

ROUNDING = 1e-6
"""Voltages this close are one level, as some files hold them in single precision."""

EXAMPLES = "'220 kV', '220 kV and up', 'below 110 kV' or '110-220 kV'"


class Level(NamedTuple):
    """The nominal voltages from ``low`` to ``high``, in kV."""

    low: float
    high: float

    def holds(self, kv: np.ndarray) -> np.ndarray:
        """Whether each voltage belongs to it. NaN belongs to none."""
        return (kv >= self.low) & (kv <= self.high)


def level_of(text: str) -> Level | None:
    """The level that a text spells, if any."""
    text = " ".join(text.lower().split())
    if found := re.fullmatch(_RANGE, text):
        low, high = sorted(map(float, found.groups()))
        return Level(low * (1 - ROUNDING), high * (1 + ROUNDING))
    for side, pattern in _ONE_SIDED.items():
        if found := re.fullmatch(pattern, text):
            kv = float(next(filter(None, found.groups())))
            under, over = kv * (1 - ROUNDING), kv * (1 + ROUNDING)
            ends = {"from": (under, np.inf), "above": (over, np.inf), "up to": (0, over), "below": (0, under)}
            return Level(*ends.get(side, (under, over)))
    return None

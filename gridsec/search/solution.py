"""What the search finds."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridsec.impact.cases import Case


@dataclass(frozen=True)
class WorstCase:
    """The worst case found against a set of monitors."""

    monitors: tuple[int, ...]
    lower: float = 0.0
    upper: float = np.inf
    """Proved for every case."""
    case: Case | None = None
    left: tuple[int, ...] = ()
    """The monitors that the worst case has not lost."""
    uses: tuple[np.ndarray, ...] = field(default=(), repr=False)
    """Of the signals met on the way: each bus's share of its threshold, then the energy's, for one unit of damage."""


class Solution(NamedTuple):
    """A set of monitors with its proven bounds."""

    worst: WorstCase
    lower: float
    """No set that could be chosen does better."""
    model_error: float | None = None
    """How far a richer model differed on the worst attack; None where no model was reduced."""

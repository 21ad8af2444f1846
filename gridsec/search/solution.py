"""What the search finds."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gridsec.impact.cases import Case
from gridsec.impact.engine import Signal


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
    signals: tuple[Signal, ...] = field(default=(), repr=False, compare=False)
    """Those met on the way. The last one does ``lower``."""

    @property
    def is_confirmed(self) -> bool:
        """Whether ``lower`` holds in the full equations."""
        return not (self.signals and self.signals[-1].replay)

    @property
    def tones(self) -> Any:
        """What the worst signal is made of, where its engine says."""
        return self.signals[-1].tones if self.signals else None

    def without_models(self) -> "WorstCase":
        """Fit to be kept or sent: its signals no longer hold on to the engine."""
        return replace(self, signals=(Signal(np.empty(0), tones=self.tones),))

    def confirmed(self) -> "WorstCase":
        """With what its signal does in the full equations."""
        if self.is_confirmed:
            return self
        signal = self.signals[-1].confirmed()
        lower = signal.damage(self.left)
        return replace(self, lower=lower, upper=max(self.upper, lower), signals=(*self.signals[:-1], signal))


class Solution(NamedTuple):
    """A set of monitors with its proven bounds."""

    worst: WorstCase
    lower: float
    """No set that could be chosen does better."""
    notices: tuple[str, ...] = ()
    """What the reader should know of how the set was chosen."""

"""What the source and the control room play for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class OscillationTerms:
    """The arrays run over the grid's buses. An infinite alarm or source is none."""

    band: tuple[float, float]
    """In Hz."""
    alarm_mw: np.ndarray
    alarm_mhz: np.ndarray
    source_mw: float
    weight: np.ndarray
    """NaN at hidden nodes."""
    circuits: sparse.csr_array
    """The flow at each end of each branch, over the model's readings."""
    lossless: bool
    """Whether both ends of a circuit swing alike."""
    mhz: float
    """What a meter reads of an angle that grows by 1 each second."""


class Tones(NamedTuple):
    """A source that does a damage of 1, and the branch where it does."""

    hz: np.ndarray
    mean_square: np.ndarray
    share: np.ndarray
    """Each tone's part in the square of the damage."""
    branch: int

    @property
    def main_hz(self) -> float:
        """The tone that carries most of the damage."""
        return float(self.hz[self.share.argmax()])

"""What the attacker and the operator play for, in the paper's question."""

from dataclasses import dataclass

import numpy as np

from gridsec.dynamics.outputs import Output, meter


@dataclass(frozen=True, eq=False)
class EnergyTerms:
    """The arrays run over the grid's buses."""

    attack_energy: float
    threshold: np.ndarray
    weight: np.ndarray
    """NaN at hidden nodes."""
    independent: bool
    until_damage: bool
    damage: Output
    sensor: Output
    frequency_unit: float
    """The frequency of an angle that grows by 1 each second."""

    def gain(self, output: Output, s: complex | np.ndarray) -> np.ndarray:
        """That of an output's meter for a signal e^(s t); at its largest where s is infinite."""
        return self.frequency_unit * np.abs(meter(s)) if output.metered else np.ones(np.shape(s))

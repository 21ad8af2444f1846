"""A mix of signals, kept by their inputs so that it can be put through another model of the same grid."""

from typing import NamedTuple

import numpy as np

from gridsec.impact.energy.plant import Plant
from gridsec.impact.energy.signals import Transients, energies, responses


class Shape(NamedTuple):
    """The input v e^(s τ) for one exponent s, which is 0 for the drift and infinite for an impulse.

    With ``t`` it is the transient inputs·e^(t τ) v, made of several.
    """

    exponents: np.ndarray
    v: np.ndarray
    t: np.ndarray | None = None
    inputs: np.ndarray | None = None

    @property
    def depends_on_model(self) -> bool:
        """No reduction changes the drift or an impulse."""
        return bool(0 < abs(self.exponents[0]) < np.inf)

    def use(self, plant: Plant) -> np.ndarray | None:
        """Its energy at each sensor and then each input, over its damage; None if it does none."""
        if self.t is not None and self.inputs is not None:
            return Transients.driving(plant, self.exponents, self.t, self.inputs).use(plant, self.v)
        z = np.tensordot(self.v, responses(plant, self.exponents), 1)
        damage = energies(plant.damage, z).sum()
        return np.r_[energies(plant.sensors, z)[:, 0], np.abs(self.v) ** 2] / damage if damage > 0 else None


class Mix(NamedTuple):
    """Signals one after another, each with its share of the damage and a row of ``uses``."""

    shapes: list[Shape]
    shares: np.ndarray
    uses: np.ndarray

    @property
    def exponents(self) -> np.ndarray:
        """Those of all its signals."""
        return np.hstack([np.empty(0), *(shape.exponents for shape in self.shapes)])

    def use(self, n_sensors: int) -> np.ndarray:
        """At each sensor, and then at the input that uses most, for one unit of damage."""
        total = self.shares[self.shares > 0] @ self.uses[self.shares > 0]
        return np.append(total[:n_sensors], total[n_sensors:].max())

    def through(self, plant: Plant) -> "Mix":
        """The same inputs on another plant."""
        uses = self.uses.copy()
        for row, shape in enumerate(self.shapes):
            if shape.depends_on_model:
                uses[row] = np.inf if (use := shape.use(plant)) is None else use
        return self._replace(uses=uses)

"""A mix of signals, kept by their inputs so that it can be put through another model of the same grid."""

from collections.abc import Iterator, Sequence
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


def uses_on(plant: Plant, shapes: Sequence[Shape]) -> Iterator[np.ndarray | None]:
    """Each one's energy at each sensor and then each input, over its damage; None if it does none."""
    families: dict[int, Transients] = {}  # the transients of one test differ in v alone
    for exponents, v, t, inputs in shapes:
        if t is not None and inputs is not None:
            yield families.setdefault(id(t), Transients(plant, exponents, t, inputs)).use(v)
        else:
            z = np.tensordot(v, responses(plant, exponents), 1)
            damage = energies(plant.damage, z).sum()
            yield np.r_[energies(plant.sensors, z)[:, 0], np.abs(v) ** 2] / damage if damage > 0 else None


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
        uses, rows = self.uses.copy(), [row for row, shape in enumerate(self.shapes) if shape.depends_on_model]
        for row, use in zip(rows, uses_on(plant, [self.shapes[row] for row in rows]), strict=True):
            uses[row] = np.inf if use is None else use
        return self._replace(uses=uses)

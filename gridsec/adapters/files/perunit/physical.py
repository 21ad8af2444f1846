"""Rows of the per-unit tables from the kV, ohms and siemens of the European formats."""

import cmath
import math
from typing import Any, NamedTuple

BASE_MVA = 100.0
"""These formats have no power base, and no result depends on it."""

EUROPEAN_HZ = 50.0

_LEAST_RATIO = 1e-30
"""Stands in for a ratio of 0 in a division. The check of the case then refuses the row."""


class Winding(NamedTuple):
    """From its bus, an ideal transformer with the ratio tap × rated_kv / bus_kv, a shunt, and a series impedance."""

    bus_kv: float
    rated_kv: float
    ohms: complex
    siemens: complex
    tap: complex

    @property
    def ratio(self) -> complex:
        return self.tap * self.rated_kv / self.bus_kv or _LEAST_RATIO

    @property
    def impedance(self) -> complex:
        """Per unit."""
        return self.ohms * BASE_MVA / self.rated_kv**2

    @property
    def admittance(self) -> complex:
        """Per unit, as seen from the bus."""
        return self.siemens * self.rated_kv**2 / BASE_MVA / abs(self.ratio) ** 2


def transformer_row(first: Winding, second: Winding) -> dict[str, Any]:
    """Two windings as a branch. Moving the second one's ratio over to the first scales the impedance by its square."""
    z, ratio = (first.impedance + second.impedance) * abs(second.ratio) ** 2, first.ratio / second.ratio
    return {
        "transformer": True,
        "r": z.real,
        "x": z.imag,
        "b": 0.0,
        "ratio": abs(ratio),
        "shift": math.degrees(cmath.phase(ratio)),
        "g_from": first.admittance.real,
        "b_from": first.admittance.imag,
        "g_to": second.admittance.real,
        "b_to": second.admittance.imag,
    }


def line_row(ohms: complex, siemens: complex, from_kv: float, to_kv: float) -> dict[str, Any]:
    """A pi section. Between two base voltages, as 380 and 400 kV at a border, it needs a transformer's ratio."""
    row = transformer_row(Winding(from_kv, to_kv, ohms, siemens / 2, 1.0), Winding(to_kv, to_kv, 0j, siemens / 2, 1.0))
    if from_kv != to_kv:
        return row
    return row | {"transformer": False, "b": 2 * row["b_to"], "b_from": 0.0, "b_to": 0.0}


def load_row(power: complex) -> dict[str, float]:
    """A load of constant MVA."""
    return {"p": power.real, "q": power.imag, "p_i": 0.0, "q_i": 0.0, "p_z": 0.0, "q_z": 0.0}

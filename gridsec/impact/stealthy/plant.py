"""What the attacker and the operator play for, in the paper's question.

The linear system that one attack set drives, with the rows that the damage and the monitors see.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from gridsec.dynamics.channels import CANCELLED, METER_TIME_CONSTANT, Output, meter
from gridsec.dynamics.model import Response


@dataclass(frozen=True, eq=False)
class StealthyTerms:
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


QR_BLOCK = 16


@dataclass(frozen=True, eq=False)
class Plant:
    """``x' = a x + b u``, and rows that act on ``z = (x, u)``.

    The damage is ``∫ |damage z|² dt``. Each signal may spend an energy of 1, and each row of ``sensors`` may see 1.
    """

    a: np.ndarray
    b: np.ndarray
    damage: np.ndarray
    sensors: np.ndarray
    drift: np.ndarray
    """Columns z at which the system can be brought to rest for next to no energy."""

    @cached_property
    def swings(self) -> np.ndarray:
        """The frequencies of the oscillating poles, read off the Schur form."""
        squares = -np.diag(self.a, 1) * np.diag(self.a, -1)
        return np.sqrt(squares[squares > 0])

    @cached_property
    def rates(self) -> np.ndarray:
        """Those frequencies and the poles' rates of decay; a rate of 1 if there is only a drift."""
        rates = np.abs(np.concatenate([np.diag(self.a), self.swings]))
        return rates[rates > 0] if rates.any() else np.ones(1)

    def watching(self, monitors: np.ndarray | list[int]) -> "Plant":
        """The plant with these rows of ``sensors`` alone."""
        return replace(self, sensors=self.sensors[monitors])


def observed(
    response: Response,
    damage_rows: sparse.csr_array,
    terms: StealthyTerms,
    watched: Sequence[int] | None = None,
    *,
    compress: bool = True,
) -> Plant:
    """The plant of a response, with a sensor's row for each watched bus, by default all."""
    a, b, angles, drift, drifts, _ = response
    readings = {False: angles}
    if terms.damage.metered or terms.sensor.metered:
        n, p = b.shape
        a, b, readings[False], rate = _with_meter(a, b, angles)
        readings[True] = rate * terms.frequency_unit
        drift = np.insert(drift, [n] * p, 0.0, axis=0)
    damage = damage_rows @ readings[terms.damage.metered]
    if (
        not terms.damage.at_buses
        and np.abs(damage).max(initial=0)
        < CANCELLED * abs(damage_rows).sum(axis=1).max(initial=0) * np.abs(angles).max()
    ):
        damage[:] = 0
    at = slice(None) if watched is None else list(watched)
    sensors = readings[terms.sensor.metered][at] / np.sqrt(terms.threshold[at])[:, None]
    if not terms.damage.sees_drift:
        damage[:, drifts] = 0  # exactly, where rounding would leave a trace that grows without bound
        if not terms.sensor.sees_drift:
            kept = np.delete(np.arange(damage.shape[1]), drifts)
            states = kept[: len(a) - len(drifts)]
            a, b = a[np.ix_(states, states)], b[states]
            damage, sensors, drift = damage[:, kept], sensors[:, kept], drift[kept]
    return Plant(a, b, compressed(damage) if compress else damage, sensors, drift)


def compressed(rows: np.ndarray) -> np.ndarray:
    """Few rows with the same |rows z| for every z."""
    width = rows.shape[1]
    if len(rows) <= 2 * width:
        return rows
    # The blocked routine is the faster on tall matrices, unless they are narrower than a block.
    factors = linalg.lapack.dgeqrt(QR_BLOCK, rows) if width > QR_BLOCK else linalg.lapack.dgeqrf(rows)
    return np.triu(factors[0][:width])


def _with_meter(a: np.ndarray, b: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, ...]:
    """Move the meters' filter to the input, where it costs one state per signal.

    With φ the response to the filtered input, a meter reads φ' and the angle is φ + τ φ'. Returns a, b and those rows.
    """
    n, p = b.shape
    lag = np.eye(p) / METER_TIME_CONSTANT
    a = np.block([[a, b], [np.zeros((p, n)), -lag]])
    b = np.vstack([np.zeros((n, p)), lag])
    rate = angles @ np.hstack([a, b])
    return a, b, np.pad(angles, ((0, 0), (0, p))) + METER_TIME_CONSTANT * rate, rate

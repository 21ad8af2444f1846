"""The plant of a stealthy attack: the linear system that it drives, and the outputs that count.

    x' = a x + b u,      damage = ∫ |damage · z|² dt,      reading of monitor m = sensors[m] · z,      z = (x, u).

The signals u are the paper's ζ over √A_e, and each monitor's row is divided by its √δ. So every limit is 1: that on
each signal's energy, and that on the energy of each monitor's reading.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from gridsec.dynamics.channels import CANCELLED, METER_TIME_CONSTANT, Output, meter
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.model import Response
from gridsec.impact.engine import AttackScenario
from gridsec.runtime.caches import cached_method

KEPT_DAMAGE_ROWS = 128
"""The operating conditions whose damage rows are kept. They are sparse, and so take little room."""

QR_BLOCK = 16
"""The columns in one block of LAPACK's blocked QR factorisation."""


@dataclass(frozen=True, eq=False)
class StealthyTerms:
    """What limits a stealthy attacker, and what counts as damage. The arrays run over the grid's buses."""

    attack_energy: float
    """The paper's A_e."""
    threshold: np.ndarray
    """The paper's δ, for a monitor at each bus."""
    weight: np.ndarray
    """Each bus's weight in the damage. It is NaN at hidden nodes."""
    branch_weight: np.ndarray
    """Each branch's weight, where the damage is the flows."""
    independent: bool
    """Whether each attacked bus has a signal of its own. In the paper they share one."""
    until_damage: bool
    """Whether the attack need only stay hidden until the damage is done, as in the paper, rather than always."""
    damage: Output
    sensor: Output
    frequency_unit: float
    """The frequency of an angle that grows by 1 each second."""

    def gain(self, output: Output, s: complex | np.ndarray) -> np.ndarray:
        """Return the gain of an output's meter for a signal e^(s t), which is 1 where it has no meter."""
        return self.frequency_unit * np.abs(meter(s)) if output.metered else np.ones(np.shape(s))


@dataclass(frozen=True, eq=False)
class Plant:
    """The system ``x' = a x + b u``, with rows for the damage and for the sensors that act on ``z = (x, u)``."""

    a: np.ndarray
    b: np.ndarray
    damage: np.ndarray
    sensors: np.ndarray
    drift: np.ndarray
    """Columns z at which the system can be brought to rest for next to no energy."""

    @cached_property
    def swings(self) -> np.ndarray:
        """The frequencies of the oscillating poles, read off the real Schur form of ``a``."""
        squares = -np.diag(self.a, 1) * np.diag(self.a, -1)
        return np.sqrt(squares[squares > 0])

    @cached_property
    def rates(self) -> np.ndarray:
        """The poles' rates of decay and their frequencies, or a rate of 1 if the only pole is a drift."""
        rates = np.abs(np.concatenate([np.diag(self.a), self.swings]))
        return rates[rates > 0] if rates.any() else np.ones(1)

    def watching(self, monitors: np.ndarray | list[int]) -> "Plant":
        """Return the plant with these rows of ``sensors`` alone."""
        return replace(self, sensors=self.sensors[monitors])


class Plants:
    """Builds the plant of any attack scenario on one grid, and keeps what the scenarios share.

    Parameters
    ----------
    conditions
        The grid's linear models. They are copied, so that their factorisations are freed with this object.
    exposure
        The gain with which a signal enters at each bus.
    """

    def __init__(self, conditions: OperatingConditions, exposure: np.ndarray, terms: StealthyTerms) -> None:
        self.conditions = copy(conditions)
        self.exposure = exposure
        self.terms = terms
        self._kept_damage_rows = cached_method(self._new_damage_rows, KEPT_DAMAGE_ROWS)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.conditions, self.exposure, self.terms)

    def plant(self, scenario: AttackScenario, model_order: int | None = 0) -> Plant:
        """Return a scenario's plant with a sensor at every bus, and with ``a`` in real Schur form.

        On a large grid it is a reduced model, which is closer the higher the ``model_order``. None gives the exact
        model, and no Schur form.
        """
        response = self.response(self.power(scenario), scenario.condition, model_order)
        return self.observed(response, scenario.condition)

    def power(self, scenario: AttackScenario) -> np.ndarray:
        """Return the paper's B(𝒜): the gain with which each signal enters at each input, over (input, signal)."""
        attacked = [bus for bus in scenario.attacked if self.exposure[bus]]
        n_signals = len(attacked) if self.terms.independent else 1
        power = np.zeros((self.conditions.intact.n_inputs, n_signals))
        signal_at_bus = range(n_signals) if self.terms.independent else 0
        power[attacked, signal_at_bus] = self.exposure[attacked]
        return power

    def response(
        self, power: np.ndarray, condition: int, model_order: int | None, exact_at: Sequence[complex] = ()
    ) -> Response:
        """Return the grid's response to signals that enter with these gains, and whose energy is limited to 1."""
        return self.conditions[condition].response(power * np.sqrt(self.terms.attack_energy), model_order, exact_at)

    def is_reduced(self, response: Response, power: np.ndarray) -> bool:
        """Return whether the response to this power has fewer states than the exact model."""
        return len(response.a) < self.conditions.intact.n_states(np.flatnonzero(power.any(axis=1)))

    def damage_rows(self, condition: int) -> sparse.csr_array:
        """Return the rows from the buses' angles to the weighted outputs that count as damage, before any meter."""
        return self._kept_damage_rows(condition)

    def _new_damage_rows(self, condition: int) -> sparse.csr_array:
        return self.terms.damage.rows(self.conditions[condition].network, self.terms.weight, self.terms.branch_weight)

    def observed(
        self, response: Response, condition: int, watched: Sequence[int] | None = None, *, compress: bool = True
    ) -> Plant:
        """Return the plant of a response, with a sensor's row for each watched bus, by default all.

        To ``compress`` the damage's rows pays where the plant is used more than once.
        """
        terms = self.terms
        a = response.a
        b = response.b
        drift = response.drift
        angles = frequencies = response.angles
        if terms.damage.metered or terms.sensor.metered:
            n, p = b.shape
            a, b, angles, rates = _with_meter(a, b, angles)
            frequencies = rates * terms.frequency_unit
            drift = np.insert(drift, [n] * p, 0.0, axis=0)

        damage_rows = self.damage_rows(condition)
        damage = damage_rows @ (frequencies if terms.damage.metered else angles)
        if not terms.damage.at_buses and _is_rounding_noise(damage, damage_rows, response.angles):
            damage[:] = 0
        at = slice(None) if watched is None else list(watched)
        readings = frequencies if terms.sensor.metered else angles
        sensors = readings[at] / np.sqrt(terms.threshold[at])[:, None]

        if not terms.damage.sees_drift:
            # Rounding would leave a trace of the drift here, which grows without bound.
            damage[:, response.drift_states] = 0
        if not (terms.damage.sees_drift or terms.sensor.sees_drift):
            kept = np.delete(np.arange(damage.shape[1]), response.drift_states)
            states = kept[: len(a) - len(response.drift_states)]
            a = a[np.ix_(states, states)]
            b = b[states]
            damage = damage[:, kept]
            sensors = sensors[:, kept]
            drift = drift[kept]
        return Plant(a, b, _compressed(damage) if compress else damage, sensors, drift)


def _with_meter(a: np.ndarray, b: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a, b, the angles' rows and the meters' rows, with the meters' filter moved to the input.

    There it costs one state for each signal, and not one for each bus. With φ the response to the filtered input and τ
    the filter's time constant, a meter reads φ' and the angle is φ + τ φ'.
    """
    n, p = b.shape
    lag = np.eye(p) / METER_TIME_CONSTANT
    a = np.block([[a, b], [np.zeros((p, n)), -lag]])
    b = np.vstack([np.zeros((n, p)), lag])
    rates = angles @ np.hstack([a, b])
    return a, b, np.pad(angles, ((0, 0), (0, p))) + METER_TIME_CONSTANT * rates, rates


def _is_rounding_noise(flows: np.ndarray, rows: sparse.csr_array, angles: np.ndarray) -> bool:
    """Return whether all the flows are lost in the rounding of the terms, ``rows`` × ``angles``, that make them up."""
    noise = CANCELLED * abs(rows).sum(axis=1).max(initial=0) * np.abs(angles).max()
    return bool(np.abs(flows).max(initial=0) < noise)


def _compressed(rows: np.ndarray) -> np.ndarray:
    """Return few rows with the same |rows z| for every z."""
    width = rows.shape[1]
    if len(rows) <= 2 * width:
        return rows
    # The blocked routine is the faster on tall matrices, unless they are narrower than a block.
    factors = linalg.lapack.dgeqrt(QR_BLOCK, rows) if width > QR_BLOCK else linalg.lapack.dgeqrf(rows)
    return np.triu(factors[0][:width])

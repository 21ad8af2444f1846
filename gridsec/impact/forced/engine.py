"""One case against any PMUs, on an interpolation that grows richer until the bounds hold in the full equations.

The control room's question as an :class:`~gridsec.impact.engine.Engine`.
"""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from gridsec.dynamics.channels import branch_weights
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.errors import GridsecError
from gridsec.impact.engine import AttackScenario, AttackScenarios, Bounds, Signal, Tones, islands_of
from gridsec.impact.forced.bounds import Mix, Program, TooCoarseError
from gridsec.impact.forced.interpolation import TOLERANCES
from gridsec.impact.forced.responses import Responses, Swing, Zero, zero_cancelling, zero_near
from gridsec.impact.forced.screening import Survey
from gridsec.impact.forced.wiring import FAINT, ForcedTerms, seen
from gridsec.runtime.deadline import time_is_up
from gridsec.runtime.workers import Mapper

KEPT_SIGNALS = 12

RICHEST = len(TOLERANCES) - 1

MOST_ZEROS = 8
"""Of one case. A source has one for each undamped swing that can absorb it, and that is rarely more than one."""


class ForcedAttack:
    """An :class:`~gridsec.impact.engine.Attack`. Its impacts are RMS values."""

    def __init__(self, responses: Responses, scenario: AttackScenario, watchable: Sequence[int] | None = None) -> None:
        self._responses, self._scenario, self._for_others = responses, scenario, watchable is None
        self._known: list[np.ndarray] = []

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        lower_cutoff: float = 0.0,
        upper_cutoff: float = np.inf,
        tests: float = np.inf,
    ) -> Bounds:
        responses, condition = self._responses, self._scenario.condition
        model_order = responses.distrusted.get(self._scenario, 0) if self._for_others else 0
        wiring = responses.wiring(condition)
        at = wiring.of(monitors)
        zeros: list[complex] = []
        if model_order > RICHEST:
            raise GridsecError(
                "the PMUs see so little of a source that rounding hides what they read; place more PMUs, narrow "
                "the band, or limit the source with source_mw"
            )
        while True:
            band, panels = responses.band(condition, model_order)
            swing = responses.without_zeros(self._scenario, model_order, zeros)
            if not len(swing.rows):
                return Bounds(0.0, 0.0, Signal(np.full(len(responses.exposure) + 1, np.inf)))
            channels = band.curves(seen(wiring.channels[at], swing.readings), wiring.metered[at])
            program = Program(band, panels, swing.circuits, swing.harm, channels, responses.terms.source_mw**-2)
            upper = np.inf
            try:
                if tests:
                    caps = wiring.caps(swing.rows, monitors) ** 2
                    upper = program.upper(caps, tolerance * (2 + tolerance), lower_cutoff**2, upper_cutoff**2)
                elif program.best.damage < upper_cutoff**2:
                    program.improve()
            except TooCoarseError:
                zero = self._zero_near(program.faintest(), at, zeros)
                if zero and zero.is_harmless:
                    zeros.append(zero.omega)
                    continue
                if zero and (tone := self._tone_at(zero, monitors)) and tone.lower >= upper_cutoff:
                    return tone
                if model_order < RICHEST and not time_is_up():
                    if self._for_others:
                        self._distrust(model_order)
                    model_order += 1
                    continue
                if not time_is_up():
                    return self._unproved(swing, program.best, model_order, zeros, monitors)
            signal = self._signal(swing, program.best, model_order, zeros)
            return Bounds(float(np.sqrt(program.best.damage)), float(np.sqrt(upper)), signal)

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        kept = max(len(monitors) - lost, 0)
        uses = [np.sort(use[list(monitors)])[:kept].max(initial=use[-1]) for use in self._known]
        least = min(uses, default=np.inf)
        return float(1 / least) if least else np.inf

    def _zero_near(self, omega: float, channels: np.ndarray, known: list[complex]) -> Zero | None:
        """Return a new frequency at which these channels all read 0. A limit on the source makes it no matter."""
        responses, wiring = self._responses, self._responses.wiring(self._scenario.condition)
        if responses.terms.source_mw < np.inf or time_is_up() or len(known) >= MOST_ZEROS:
            return None
        zero = zero_near(omega, partial(responses.exactly, self._scenario), wiring.channels[channels], wiring.damage)
        return None if zero is None or np.isclose(zero.omega, known).any() else zero

    def _tone_at(self, zero: Zero, monitors: Sequence[int]) -> Bounds | None:
        """Return what a tone does at a zero of the monitors' channels, if that is within the band."""
        responses, wiring = self._responses, self._responses.wiring(self._scenario.condition)
        omega = np.array([zero.omega.real])
        hz = omega / (2 * np.pi)
        if not responses.terms.band[0] <= hz[0] <= responses.terms.band[1]:
            return None
        readings = responses.exactly(self._scenario, omega)
        harm = np.abs(wiring.damage @ readings[:, 0]) ** 2
        mean_square = np.array([1 / harm.max()])
        use = responses.use(self._scenario, readings, omega, mean_square)
        if zero.is_real:
            use[list(monitors)] = 0
        signal = Signal(use, tones=Tones(hz, mean_square, np.ones(1), int(wiring.branch[harm.argmax()])))
        return Bounds(signal.damage(monitors), np.inf, signal)

    def _unproved(
        self, swing: Swing, mix: Mix, model_order: int, zeros: list[complex], monitors: Sequence[int]
    ) -> Bounds:
        """Return the lower bound alone, from the full equations, as even the richest interpolation proves nothing."""
        signal = self._signal(swing, mix, model_order, zeros)
        assert signal.tones is not None
        use = self._replay(mix.omega, signal.tones.mean_square)
        signal = Signal(use, tones=signal.tones)
        return Bounds(signal.damage(monitors), np.inf, signal)

    def _signal(self, swing: Swing, mix: Mix, model_order: int, zeros: list[complex]) -> Signal:
        responses, wiring = self._responses, self._responses.wiring(self._scenario.condition)
        cardinals = responses.band(self._scenario.condition, model_order)[0].cardinals(mix.omega)
        harm = np.abs(swing.circuits.values[mix.circuit] @ cardinals) ** 2 * mix.mean_square
        mean_square = mix.mean_square * np.abs(zero_cancelling(mix.omega, zeros)) ** 2 / harm.sum()
        tones = Tones(
            mix.omega / (2 * np.pi), mean_square, harm / harm.sum(), int(wiring.branch[swing.rows[mix.circuit]])
        )
        if not self._for_others:
            return Signal(np.empty(0), tones=tones)
        readings = swing.readings[:, : len(cardinals)] @ cardinals
        if zeros:  # other buses' channels need not share them
            readings = responses.exactly(self._scenario, mix.omega)
        use = responses.use(self._scenario, readings, mix.omega, mean_square)
        self._known = [use, *self._known[: KEPT_SIGNALS - 1]]
        replay = cache(partial(self._replay, mix.omega, mean_square))
        return Signal(use, replay, partial(self._distrust, model_order), tones)

    def _replay(self, omega: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
        wiring, readings = (
            self._responses.wiring(self._scenario.condition),
            self._responses.exactly(self._scenario, omega),
        )
        damage = (np.abs(wiring.damage @ readings) ** 2 @ mean_square).max()
        return self._responses.use(self._scenario, readings, omega, mean_square / damage)

    def _distrust(self, model_order: int) -> None:
        distrusted = self._responses.distrusted
        distrusted[self._scenario] = max(distrusted.get(self._scenario, 0), model_order + 1)


class ForcedEngine(Responses):
    """Its impacts are RMS flows."""

    def __init__(self, conditions: OperatingConditions, exposure: np.ndarray, terms: ForcedTerms) -> None:
        super().__init__(conditions, exposure, terms)
        network = conditions.intact.network
        counted = network.island[network.ends[branch_weights(terms.weight, network.ends) > 0, 0]]
        needs_monitor = np.isin(np.arange(network.island.max() + 1), counted) & (terms.source_mw == np.inf)
        self.n_conditions, self.islands = len(conditions), islands_of(network.island, exposure, needs_monitor)
        self._survey = lru_cache(max(2, 12_000 // conditions.intact.n_readings))(
            lambda condition: Survey(self, condition)
        )
        self._in_band = lru_cache(1)(
            lambda condition: self.transfer(condition, 2 * np.pi * np.sqrt(np.prod(terms.band)))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return ForcedEngine, (self.conditions, self.exposure, self.terms)

    def attack(self, scenario: AttackScenario, watchable: Sequence[int] | None = None) -> ForcedAttack:
        return ForcedAttack(self, scenario, watchable)

    def is_endless(self, scenario: AttackScenario, bus: int) -> bool:
        """It is, if the source enters no other island, whose PMUs would limit it, and swings a circuit that counts."""
        power = self.power([scenario.attacked])
        island = self.conditions.intact.network.island
        if np.any(island[np.flatnonzero(power)] != island[bus]):
            return False
        flows = seen(self.wiring(scenario.condition).damage, self._in_band(scenario.condition).respond(power))
        return bool(np.abs(flows).max(initial=0) > FAINT * power.sum() * np.sqrt(np.nanmax(self.terms.weight)))

    def scores(self, scenarios: AttackScenarios, condition: int, monitors: Sequence[int], lost: int) -> np.ndarray:
        return self._survey(condition).scores(scenarios.sets, monitors, lost)

    def quick_signal(self, scenario: AttackScenario, monitors: Sequence[int], lost: int) -> None:
        return None

    def screen(
        self,
        scenarios: AttackScenarios,
        monitors: tuple[int, ...],
        lost: int,
        workers: Mapper,
        level: float = 0.0,
    ) -> np.ndarray:
        bounds = np.full((scenarios.n_conditions, len(scenarios.sets)), np.inf)
        for condition in range(scenarios.n_conditions):
            if not time_is_up():
                bounds[condition] = self._survey(condition).bounds(scenarios.sets, monitors, lost, workers)
        return bounds.ravel()

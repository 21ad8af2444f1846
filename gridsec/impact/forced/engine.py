"""Forced oscillations as an :class:`~gridsec.impact.engine.Engine`. Every impact is the RMS swing of a circuit's flow.

An attack scenario is bounded on the interpolation of the lowest model order that serves. Where the interpolation's
error keeps the bounds apart, the cause is a zero that all channels share, which is then cancelled, or else the order
is refined.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.transfer import Transfer
from gridsec.errors import GridsecError
from gridsec.impact.engine import AttackScenario, AttackScenarios, Bounds, Signal, Tones, islands_of
from gridsec.impact.forced.bounds import Mix, Program, TooCoarseError
from gridsec.impact.forced.interpolation import HIGHEST_ORDER
from gridsec.impact.forced.responses import Responses, Swing, Zero, zero_cancelling, zero_near
from gridsec.impact.forced.screening import Screening
from gridsec.impact.forced.wiring import FAINT, ForcedTerms, Wiring, seen
from gridsec.notes import Note
from gridsec.runtime.caches import cached_method
from gridsec.runtime.deadline import time_is_up
from gridsec.runtime.workers import Mapper

KEPT_SIGNALS = 12
"""How many of its latest signals an attack keeps, to try against other monitors."""

MOST_ZEROS = 8
"""The most zeros that are cancelled. A source has one for each undamped swing that can absorb it, rarely two."""

_HIDDEN_BY_ROUNDING = Note(
    "source_hidden_by_rounding",
    "the PMUs see so little of a source that rounding hides what they read",
    advice="place more PMUs, narrow the band, or limit the source with source_mw",
)


class ForcedEngine(Responses):
    """The forced oscillation problem on the operating conditions of one grid."""

    def __init__(self, conditions: OperatingConditions, exposure: np.ndarray, terms: ForcedTerms) -> None:
        super().__init__(conditions, exposure, terms)
        network = conditions.intact.network
        counted_branches = terms.branch_weight > 0
        has_damage = np.isin(np.arange(network.island.max() + 1), network.island[network.ends[counted_branches, 0]])
        needs_monitor = has_damage & (terms.source_mw == np.inf)
        self.n_conditions = len(conditions)
        self.islands = islands_of(network.island, exposure, needs_monitor)
        self._screening = cached_method(self._build_screening, self._n_kept)
        self._mid_band = cached_method(self._factor_mid_band, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the factorisations out of a copy, and out of what a worker is sent."""
        return ForcedEngine, (self.conditions, self.exposure, self.terms)

    def attack(self, scenario: AttackScenario, watchable: Sequence[int] | None = None) -> "ForcedAttack":
        return ForcedAttack(self, scenario, serves_other_monitors=watchable is None)

    def is_endless(self, scenario: AttackScenario, bus: int) -> bool:
        """Return whether the source swings a circuit that counts, and enters no other island with PMUs to limit it."""
        source = self.sources([scenario.attacked])
        island = self.conditions.intact.network.island
        entered = np.flatnonzero(source[self.inputs])
        if np.any(island[entered] != island[bus]):
            return False
        flows = seen(self.wiring(scenario.condition).damage, self._mid_band(scenario.condition).respond(source))
        return bool(np.abs(flows).max(initial=0) > FAINT * source.sum() * np.sqrt(self.terms.branch_weight.max()))

    def scores(self, scenarios: AttackScenarios, condition: int, monitors: Sequence[int], lost: int) -> np.ndarray:
        return self._screening(condition).scores(scenarios.sets, monitors, lost)

    def quick_signal(self, scenario: AttackScenario, monitors: Sequence[int], lost: int) -> Signal | None:
        """Offer no signal, as the tone behind a score costs about as much as a quick bound on the attack."""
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
            if time_is_up():
                break
            bounds[condition] = self._screening(condition).bounds(scenarios.sets, monitors, lost, workers)
        return bounds.ravel()

    def _build_screening(self, condition: int) -> Screening:
        return Screening(self, condition)

    def _factor_mid_band(self, condition: int) -> Transfer:
        return self.transfer(condition, 2 * np.pi * np.sqrt(np.prod(self.terms.band)))


class ForcedAttack:
    """The source of one attack scenario, as an :class:`~gridsec.impact.engine.Attack`.

    Unless it ``serves_other_monitors``, it works out no signal's use of the alarms. It then neither reads nor changes
    the engine's refined model orders, so that its bounds follow from its arguments alone.
    """

    def __init__(self, responses: Responses, scenario: AttackScenario, *, serves_other_monitors: bool) -> None:
        self._responses = responses
        self._scenario = scenario
        self._serves_other_monitors = serves_other_monitors
        self._known_uses: list[np.ndarray] = []

    @property
    def _wiring(self) -> Wiring:
        return self._responses.wiring(self._scenario.condition)

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        lower_cutoff: float = 0.0,
        upper_cutoff: float = np.inf,
        tests: float = np.inf,
    ) -> Bounds:
        responses = self._responses
        model_order = responses.refined_orders.get(self._scenario, 0) if self._serves_other_monitors else 0
        if model_order > HIGHEST_ORDER:
            raise GridsecError(_HIDDEN_BY_ROUNDING, keywords=["source_mw"])
        wiring = self._wiring
        channels = wiring.channels_at(monitors)
        zeros: list[complex] = []
        while True:
            swing = responses.without_zeros(self._scenario, model_order, zeros)
            if not len(swing.rows):  # the source swings no circuit that counts
                return Bounds(0.0, 0.0, Signal(np.full(len(responses.exposure) + 1, np.inf)))
            band, panels = responses.band(self._scenario.condition, model_order)
            heard = band.curves(seen(wiring.channels[channels], swing.readings), wiring.metered[channels])
            program = Program(band, panels, swing.circuits, swing.damage, heard, responses.terms.source_mw**-2)

            upper = np.inf
            try:
                if tests:  # the program works in squares, and (1 + t)² = 1 + t (2 + t)
                    caps = wiring.caps(swing.rows, monitors) ** 2
                    upper = program.upper(caps, tolerance * (2 + tolerance), lower_cutoff**2, upper_cutoff**2)
                elif program.best.damage < upper_cutoff**2:
                    program.improve()
            except TooCoarseError:
                zero = self._new_zero(program.faintest(), channels, zeros)
                if zero is not None and zero.is_harmless:
                    zeros.append(zero.omega)
                    continue
                unheard = None if zero is None else self._tone_at(zero, monitors)
                if unheard is not None and unheard.lower >= upper_cutoff:
                    return unheard
                if not time_is_up():
                    if model_order >= HIGHEST_ORDER:
                        return self._unproved(swing, program.best, model_order, zeros, monitors)
                    if self._serves_other_monitors:
                        self._refine(model_order)
                    model_order += 1
                    continue
            signal = self._signal(swing, program.best, model_order, zeros)
            return Bounds(float(np.sqrt(program.best.damage)), float(np.sqrt(upper)), signal)

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        n_left = max(len(monitors) - lost, 0)
        tightest = [np.sort(use[list(monitors)])[:n_left].max(initial=use[-1]) for use in self._known_uses]
        least = min(tightest, default=np.inf)
        return float(1 / least) if least else np.inf

    # Where the interpolation is too coarse

    def _refine(self, model_order: int) -> None:
        """Have the attack scenario start from a higher model order than this one from here on."""
        orders = self._responses.refined_orders
        orders[self._scenario] = max(orders.get(self._scenario, 0), model_order + 1)

    def _new_zero(self, omega: float, channels: np.ndarray, known: list[complex]) -> Zero | None:
        """Return a new zero of all these channels near a frequency. No zero matters where the source has a limit."""
        responses = self._responses
        if responses.terms.source_mw < np.inf or time_is_up() or len(known) >= MOST_ZEROS:
            return None
        wiring = self._wiring
        zero = zero_near(omega, partial(responses.exactly, self._scenario), wiring.channels[channels], wiring.damage)
        return None if zero is None or np.isclose(zero.omega, known).any() else zero

    def _tone_at(self, zero: Zero, monitors: Sequence[int]) -> Bounds | None:
        """Return what a tone does at a zero of the monitors' channels, if that is within the band."""
        responses = self._responses
        omega = np.array([zero.omega.real])
        hz = omega / (2 * np.pi)
        low, high = responses.terms.band
        if not low <= hz[0] <= high:
            return None
        readings = responses.exactly(self._scenario, omega)
        damage = np.abs(self._wiring.damage @ readings[:, 0]) ** 2
        mean_square = np.array([1 / damage.max()])
        use = responses.use(self._scenario, readings, omega, mean_square)
        if zero.is_real:
            use[list(monitors)] = 0
        branch = int(self._wiring.branch[damage.argmax()])
        signal = Signal(use, tones=Tones(hz, mean_square, share=np.ones(1), branch=branch))
        return Bounds(signal.damage(monitors), np.inf, signal)

    def _unproved(
        self, swing: Swing, mix: Mix, model_order: int, zeros: list[complex], monitors: Sequence[int]
    ) -> Bounds:
        """Return the lower bound alone, from the full equations, as even the highest model order proves nothing."""
        tones = self._signal(swing, mix, model_order, zeros).tones
        assert tones is not None
        signal = Signal(self._replay(mix.omega, tones.mean_square), tones=tones)
        return Bounds(signal.damage(monitors), np.inf, signal)

    # Signals

    def _signal(self, swing: Swing, mix: Mix, model_order: int, zeros: list[complex]) -> Signal:
        """Return a mix as a signal that does a damage of 1, and remember it if it serves other monitors."""
        responses = self._responses
        cardinals = responses.band(self._scenario.condition, model_order).band.cardinals(mix.omega)
        by_tone = np.abs(swing.circuits.values[mix.circuit] @ cardinals) ** 2 * mix.mean_square
        damage = by_tone.sum()
        mean_square = mix.mean_square * np.abs(zero_cancelling(mix.omega, zeros)) ** 2 / damage
        branch = int(self._wiring.branch[swing.rows[mix.circuit]])
        tones = Tones(mix.omega / (2 * np.pi), mean_square, share=by_tone / damage, branch=branch)
        if not self._serves_other_monitors:
            return Signal(np.empty(0), tones=tones)

        if zeros:  # other buses' channels need not share them
            readings = responses.exactly(self._scenario, mix.omega)
        else:
            readings = swing.readings[:, : len(cardinals)] @ cardinals
        use = responses.use(self._scenario, readings, mix.omega, mean_square)
        self._known_uses = [use, *self._known_uses[: KEPT_SIGNALS - 1]]
        replay = cache(partial(self._replay, mix.omega, mean_square))
        return Signal(use, replay=replay, refine=partial(self._refine, model_order), tones=tones)

    def _replay(self, omega: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
        """Return what some tones use of each limit for a damage of 1, in the full equations."""
        readings = self._responses.exactly(self._scenario, omega)
        damage = (np.abs(self._wiring.damage @ readings) ** 2 @ mean_square).max()
        return self._responses.use(self._scenario, readings, omega, mean_square / damage)

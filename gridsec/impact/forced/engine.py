"""Forced oscillations as an :class:`~gridsec.impact.engine.Engine`. Every impact is the RMS swing of a circuit's flow.

An attack scenario is bounded on the interpolation of the lowest model order that serves. Where the interpolation's
error keeps the bounds apart, the cause is a zero that all channels share, which is then cancelled, or else the order
is refined.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from gridsec.dynamics.channels import meter
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.dynamics.sweep import SIDE_BY_SIDE
from gridsec.dynamics.transfer import Transfer
from gridsec.errors import GridsecError
from gridsec.impact.engine import AttackScenario, AttackScenarios, Bounds, Signal, Tones, islands_of
from gridsec.impact.forced.bounds import Mix, Program, TooCoarseError
from gridsec.impact.forced.envelopes import Envelopes
from gridsec.impact.forced.interpolation import ANGLE, HIGHEST_ORDER
from gridsec.impact.forced.mix_bounds import MixProgram
from gridsec.impact.forced.mix_screening import MixScreening
from gridsec.impact.forced.mixes import Limits, best_phasors
from gridsec.impact.forced.quick_tones import QuickTones
from gridsec.impact.forced.responses import Responses, Swing, swing_of
from gridsec.impact.forced.screening import Screening
from gridsec.impact.forced.summed import summed_envelopes
from gridsec.impact.forced.tables import Tables
from gridsec.impact.forced.unheard import Zero, cancelling, deaf_buses, unheard_tone, useful_inputs, zero_near
from gridsec.impact.forced.wiring import FAINT, Drive, ForcedTerms, Wiring, applied, seen
from gridsec.notes import Note
from gridsec.runtime.caches import cached_method
from gridsec.runtime.deadline import time_is_up
from gridsec.runtime.workers import Mapper

KEPT_SIGNALS = 12
"""How many of its latest signals an attack keeps, to try against other monitors."""

MOST_ZEROS = 8
"""The most zeros that are cancelled. A source has one for each undamped swing that can absorb it, rarely two."""

SCREENED_BYTES = 60e6
"""The memory for what the channels read of the attack sets that are screened together."""

FEWEST_SUMMED = 500
"""The true envelopes of fewer sources cost little more than the crude ones of all."""

_HIDDEN_BY_ROUNDING = Note(
    "source_hidden_by_rounding",
    "the PMUs see so little of a source that rounding hides what they read",
    advice="place more PMUs, narrow the band, or limit the source with source_mw",
)


class _ScreeningTask(NamedTuple):
    """Some attack sets to bound, with the envelopes of their buses. A worker may have found none of those itself."""

    condition: int
    sets: np.ndarray
    envelopes: Envelopes
    monitors: tuple[int, ...]
    lost: int
    level: float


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
        self._tables = cached_method(self._build_tables, self._n_kept)
        self._screening = cached_method(self._build_screening, self._n_kept)
        self._summed = cached_method(self._sum_circuits, self._n_kept)
        self._quick_tones = cached_method(self._build_quick_tones, 1)
        self._mid_band = cached_method(self._factor_mid_band, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the factorisations out of a copy, and out of what a worker is sent."""
        return ForcedEngine, (self.conditions, self.exposure, self.terms)

    def attack(self, scenario: AttackScenario, watchable: Sequence[int] | None = None) -> "ForcedAttack":
        return ForcedAttack(self, scenario, serves_other_monitors=watchable is None)

    def is_endless(self, scenario: AttackScenario, bus: int) -> bool:
        """Return whether a source swings a circuit that counts, and enters no other island with PMUs to limit it."""
        island = self.conditions.intact.network.island
        elsewhere = self.inputs[(island != island[bus])[:, None] & (self.gains > 0)]
        sources = self.sources(scenario.attacked)
        sources = sources[:, ~sources[elsewhere].any(axis=0)]
        if not sources.any():
            return False
        flows = seen(self.wiring(scenario.condition).damage, self._mid_band(scenario.condition).respond(sources))
        faint = FAINT * sources.sum(axis=0) * np.sqrt(self.terms.branch_weight.max())
        return bool(np.any(np.abs(flows) > faint))

    def scores(self, scenarios: AttackScenarios, condition: int, monitors: Sequence[int], lost: int) -> np.ndarray:
        return self._screening(condition, scenarios.sets.shape[1]).scores(scenarios.sets, monitors, lost)

    def quick_scores(self, scenarios: AttackScenarios, monitors: Sequence[int], lost: int) -> np.ndarray:
        if scenarios.sets.shape[1] > 1:
            return np.zeros(len(scenarios.sets))
        return self._quick_tones(0).scores(scenarios.sets[:, 0], monitors, lost)

    def quick_signal(self, scenario: AttackScenario, monitors: Sequence[int], lost: int) -> Signal | None:
        """Return a single tone, if one bus is attacked."""
        if len(scenario.attacked) > 1:
            return None
        return self._quick_tones(scenario.condition).signal(scenario.attacked[0], monitors, lost)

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
            bounds[condition] = self._screen(scenarios, condition, monitors, lost, workers, level)
        return bounds.ravel()

    def _screen(
        self,
        scenarios: AttackScenarios,
        condition: int,
        monitors: tuple[int, ...],
        lost: int,
        workers: Mapper,
        level: float,
    ) -> np.ndarray:
        """Return an upper bound for each attack set in one condition. It is infinite for those not reached in time."""
        sets = scenarios.sets
        tables = self._tables(condition)
        against = partial(self._bounds_from, condition, monitors, lost, workers, level)
        bounds = np.full(len(sets), np.inf)
        pending = np.arange(len(sets))
        is_lacking = np.isinf(tables.envelopes.sizes[:, :, 0, 0].max(axis=1))
        if level and is_lacking[scenarios.buses].sum() >= FEWEST_SUMMED:
            summed = self._summed(condition)
            if summed is not None:  # only the sources that it does not dismiss need their true envelopes
                sizes = np.where(np.isinf(tables.envelopes.sizes), summed[:, None], tables.envelopes.sizes)
                bounds = against(sets, tables.envelopes._replace(sizes=sizes))
                pending = np.flatnonzero((bounds > level) & is_lacking[sets].any(axis=1))
        tables.find_envelopes(np.unique(sets[pending]), workers)
        bounds[pending] = np.minimum(bounds[pending], against(sets[pending], tables.envelopes))
        return bounds

    def _bounds_from(
        self,
        condition: int,
        monitors: tuple[int, ...],
        lost: int,
        workers: Mapper,
        level: float,
        sets: np.ndarray,
        envelopes: Envelopes,
    ) -> np.ndarray:
        """Return an upper bound for each of these attack sets whose buses have finite envelopes."""
        tables = self._tables(condition)
        bounds = np.full(len(sets), np.inf)
        known = np.flatnonzero(np.isfinite(envelopes.sizes[:, :, 0, 0])[sets].all(axis=(1, 2)))
        if self.terms.source_mw == np.inf and not len(tables.wiring.channels_at(monitors)):
            return bounds
        size = max(1, int(SCREENED_BYTES / (16 * SIDE_BY_SIDE * len(tables.band.omega) * self.gains[0].size)))
        size = -(-size // sets.shape[1])
        if len(known) > size and sets.shape[1] == 1:
            known = known[np.argsort(tables.place_in_order[sets[known, 0]])]
        blocks = [np.sort(known[start : start + size]) for start in range(0, len(known), size)]
        tasks = []
        for block in blocks:
            of_buses = envelopes.at(np.unique(sets[block]))
            tasks.append(_ScreeningTask(condition, sets[block], of_buses, monitors, lost, level))
        run = ForcedEngine._bounds_of
        results = workers.map(run, tasks) if len(tasks) > 1 else (run(self, task) for task in tasks)
        for block, found in zip(blocks, results, strict=False):
            bounds[block] = found
        return bounds

    def _bounds_of(self, task: _ScreeningTask) -> np.ndarray:
        condition, sets, envelopes, monitors, lost, level = task
        against = self._screening(condition, sets.shape[1]).bounds_against
        of_sets = envelopes.at(np.searchsorted(np.unique(sets), sets))
        # Of lost + 1 groups of the monitors, one is left whole.
        return np.max([against(sets, of_sets, monitors[first :: lost + 1], level) for first in range(lost + 1)], axis=0)

    def moved(
        self, scenario: AttackScenario, monitors: Sequence[int], drive: Drive, omega: np.ndarray
    ) -> tuple[Drive, float]:
        """Move some tones to other frequencies within their bands, and return them in rising order with their damage.

        Their sizes and mixes are chosen anew from the full equations, to swing the same circuit most within every
        limit. Tones that meet become one.
        """
        wiring = self.wiring(scenario.condition)
        channels = wiring.channels_at(monitors)
        row = int(drive.rms(wiring.damage, self.exactly(scenario, drive.omega)).argmax())
        band, omega = np.unique([drive.band, omega], axis=1)
        band = band.astype(int)
        readings = self.exactly(scenario, omega)
        if self.terms.source_mw == np.inf:
            readings = readings * useful_inputs(wiring, channels, readings, band)
        heard = wiring.heard(channels, readings, band).swapaxes(0, 1)
        heard[:, wiring.kind[channels] == ANGLE] *= meter(1j * omega)
        phasors = best_phasors(Limits(heard, self.terms), applied(wiring.damage[[row]], readings)[0])
        best = Drive(omega, band, phasors)
        return best.at(np.flatnonzero(phasors.any(axis=0))), float(best.rms(wiring.damage, readings).max())

    def _build_tables(self, condition: int) -> Tables:
        return Tables(self, condition)

    def _build_screening(self, condition: int, n_attacked: int) -> Screening | MixScreening:
        tables = self._tables(condition)
        return Screening(tables) if self.terms.n_inputs(n_attacked) == 1 else MixScreening(tables)

    def _sum_circuits(self, condition: int) -> np.ndarray | None:
        return summed_envelopes(self, condition)

    def _build_quick_tones(self, condition: int) -> QuickTones:
        return QuickTones(self, condition)

    def _factor_mid_band(self, condition: int) -> Transfer:
        return self.transfer(condition, 2 * np.pi * np.sqrt(np.prod(self.terms.bands[0])))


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
        zeros: list[Zero] = []
        while True:
            swing = self._swing(model_order, zeros, monitors)
            if not len(swing.rows):  # the source swings no circuit that counts
                return Bounds(0.0, 0.0, Signal(np.full(len(responses.exposure) + 1, np.inf)))
            program = self._program(swing, channels, model_order)
            if isinstance(program, Drive):
                return self._of_one_tone(self._uncancelled(program, zeros), monitors, is_unheard=True)

            upper = np.inf
            try:
                if tests:  # the program works in squares, and (1 + t)² = 1 + t (2 + t)
                    caps = wiring.caps(swing.rows, monitors) ** 2
                    aims = caps, tolerance * (2 + tolerance), lower_cutoff**2, upper_cutoff**2
                    if tests < np.inf and isinstance(program, MixProgram):  # its proof costs more than its tones
                        program.look(*aims)
                    else:
                        upper = program.upper(*aims)
                elif program.best.damage < upper_cutoff**2:
                    program.improve()
            except TooCoarseError:
                zero = self._new_zero(program.faintest(), channels, zeros)
                if zero is not None and zero.is_harmless:
                    zeros.append(zero)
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

    def _swing(self, model_order: int, zeros: list[Zero], monitors: Sequence[int]) -> Swing:
        """Return the swing of a source that grows towards these zeros, so that it cancels them."""
        responses = self._responses
        swing = responses.swing(self._scenario, model_order, monitors)
        if not zeros:
            return swing
        band, panels = responses.band(self._scenario.condition, model_order)
        readings = np.einsum("rif,ijf->rjf", swing.readings, cancelling(band.omega, zeros), order="C")
        return swing_of(swing.wiring, readings, band, panels)

    def _program(self, swing: Swing, channels: np.ndarray, model_order: int) -> Program | MixProgram | Drive:
        """Return the program against some channels, or else a mix of the inputs that does damage and reaches none."""
        terms = self._responses.terms
        wiring = swing.wiring
        band, panels = self._responses.band(self._scenario.condition, model_order)
        heard = wiring.heard(channels, swing.readings, band.band_at)
        if swing.damage is not None:
            curves = band.curves(heard[:, 0], wiring.kind[channels])
            return Program(band, panels, swing.circuits, swing.damage, curves, terms.source_mw**-2)
        circuits = swing.circuits
        if terms.source_mw == np.inf:
            useful = useful_inputs(wiring, channels, swing.readings, band.band_at)
            unheard = unheard_tone(wiring, channels, swing.readings, useful, band)
            if unheard is not None:
                return unheard
            if not useful.all():
                heard = heard * useful
                circuits = band.curves(seen(wiring.damage[swing.rows], swing.readings) * useful)
        return MixProgram(band, panels, circuits, band.curves(heard, wiring.kind[channels]), terms)

    # Where the interpolation is too coarse

    def _refine(self, model_order: int) -> None:
        """Have the attack scenario start from a higher model order than this one from here on."""
        orders = self._responses.refined_orders
        orders[self._scenario] = max(orders.get(self._scenario, 0), model_order + 1)

    def _new_zero(self, omega: float, channels: np.ndarray, known: list[Zero]) -> Zero | None:
        """Return a new zero of all these channels near a frequency. No zero matters where the source has a limit."""
        responses = self._responses
        if responses.terms.source_mw < np.inf or time_is_up() or len(known) >= MOST_ZEROS:
            return None
        wiring = self._wiring
        zero = zero_near(omega, partial(responses.exactly, self._scenario), wiring.channels[channels], wiring.damage)
        return None if zero is None or np.isclose(zero.omega, [each.omega for each in known]).any() else zero

    def _tone_at(self, zero: Zero, monitors: Sequence[int]) -> Bounds | None:
        """Return what a tone does at a zero of the monitors' channels, if that is within a band."""
        for number, (low, high) in enumerate(self._responses.terms.bands):
            if low <= zero.omega.real / (2 * np.pi) <= high:
                tone = Drive(np.array([zero.omega.real]), np.array([number]), zero.mix[:, None])
                return self._of_one_tone(tone, monitors, is_unheard=zero.is_real)
        return None

    def _of_one_tone(self, tone: Drive, monitors: Sequence[int], *, is_unheard: bool) -> Bounds:
        """Return the lower bound of a tone. If it ``is_unheard``, the monitors read nothing of it but rounding."""
        readings = self._responses.exactly(self._scenario, tone.omega)
        damage = tone.rms(self._wiring.damage, readings)
        tone = tone.times(1 / damage.max())
        use = self._responses.use(self._scenario, readings, tone)
        if is_unheard:
            use[[*monitors, *deaf_buses(self._wiring, readings, tone)]] = 0
        signal = Signal(use, tones=self._tones(tone, np.ones(1), int(damage.argmax())))
        return Bounds(signal.damage(monitors), np.inf, signal)

    def _unproved(self, swing: Swing, mix: Mix, model_order: int, zeros: list[Zero], monitors: Sequence[int]) -> Bounds:
        """Return the lower bound alone, from the full equations, as even the highest model order proves nothing."""
        tones = self._signal(swing, mix, model_order, zeros).tones
        assert tones is not None
        signal = Signal(self._replay(Drive.of(tones)), tones=tones)
        return Bounds(signal.damage(monitors), np.inf, signal)

    # Signals

    def _signal(self, swing: Swing, mix: Mix, model_order: int, zeros: list[Zero]) -> Signal:
        """Return a mix as a signal that does a damage of 1, and remember it if it serves other monitors."""
        responses = self._responses
        drive = mix.drive
        cardinals = responses.band(self._scenario.condition, model_order).band.cardinals(drive.omega, drive.band)
        by_tone = np.abs((swing.circuits.values[mix.circuit] @ cardinals * drive.phasors).sum(axis=0)) ** 2
        damage = by_tone.sum()
        drive = self._uncancelled(drive, zeros).times(damage**-0.5)
        tones = self._tones(drive, by_tone / damage, swing.rows[mix.circuit])
        if not self._serves_other_monitors:
            return Signal(np.empty(0), tones=tones)

        if zeros:  # other buses' channels need not share them
            readings = responses.exactly(self._scenario, drive.omega)
        else:
            readings = responses.at_tones(self._scenario, model_order, swing, cardinals)
        use = responses.use(self._scenario, readings, drive)
        self._known_uses = [use, *self._known_uses[: KEPT_SIGNALS - 1]]
        replay = cache(partial(self._replay, drive))
        return Signal(use, replay=replay, refine=partial(self._refine, model_order), tones=tones)

    @staticmethod
    def _uncancelled(drive: Drive, zeros: list[Zero]) -> Drive:
        """Return the tones that the true source needs, to do what these do to the swing without the zeros."""
        return drive._replace(phasors=drive.response(cancelling(drive.omega, zeros))) if zeros else drive

    def _tones(self, drive: Drive, share: np.ndarray, row: int) -> Tones:
        phasors = drive.phasors.reshape(-1, len(self._responses.terms.injections), len(share))
        return Tones(drive.omega / (2 * np.pi), drive.band, phasors, share, int(self._wiring.branch[row]))

    def _replay(self, drive: Drive) -> np.ndarray:
        """Return what some tones use of each limit for a damage of 1, in the full equations."""
        readings = self._responses.exactly(self._scenario, drive.omega)
        damage = drive.rms(self._wiring.damage, readings).max()
        return self._responses.use(self._scenario, readings, drive.times(1 / damage))

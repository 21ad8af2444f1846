"""One case against any PMUs, on an interpolation that grows richer until the bounds hold in the full equations."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.cases import Case
from gridsec.impact.engine import Bounds, Signal
from gridsec.impact.oscillation.band import TOLERANCES
from gridsec.impact.oscillation.program import Mix, Program, TooCoarseError
from gridsec.impact.oscillation.responses import Responses, Swing
from gridsec.impact.oscillation.terms import Tones
from gridsec.impact.oscillation.wiring import seen
from gridsec.impact.oscillation.zeros import Zero, zero_cancelling, zero_near

KEPT_SIGNALS = 12

RICHEST = len(TOLERANCES) - 1

MOST_ZEROS = 8
"""Of one case. A source has one for each undamped swing that can absorb it, and that is rarely more than one."""


class OscillationAttack:
    """An :class:`~gridsec.impact.engine.Attack`. Its impacts are RMS values."""

    def __init__(self, responses: Responses, case: Case, watchable: Sequence[int] | None = None) -> None:
        self._responses, self._case, self._for_others = responses, case, watchable is None
        self._known: list[np.ndarray] = []

    def bound(
        self,
        monitors: Sequence[int],
        tolerance: float,
        *,
        enough: float = 0.0,
        too_much: float = np.inf,
        tests: float = np.inf,
    ) -> Bounds:
        responses, state = self._responses, self._case.state
        richness = responses.distrusted.get(self._case, 0) if self._for_others else 0
        wiring = responses.wiring(state)
        at = wiring.of(monitors)
        zeros: list[complex] = []
        if richness > RICHEST:
            raise GridsecError(
                "the PMUs see so little of a source that rounding hides what they read; place more PMUs, narrow "
                "the band, or limit the source with source_mw"
            )
        while True:
            band, panels = responses.band(state, richness)
            swing = responses.without_zeros(self._case, richness, zeros)
            if not len(swing.rows):
                return Bounds(0.0, 0.0, Signal(np.full(len(responses.exposure) + 1, np.inf)))
            channels = band.curves(seen(wiring.channels[at], swing.readings), wiring.metered[at])
            program = Program(band, panels, swing.circuits, swing.harm, channels, responses.terms.source_mw**-2)
            upper = np.inf
            try:
                if tests:
                    caps = wiring.caps(swing.rows, monitors) ** 2
                    upper = program.upper(caps, tolerance * (2 + tolerance), enough**2, too_much**2)
                elif program.best.damage < too_much**2:
                    program.improve()
            except TooCoarseError:
                zero = self._zero_near(program.faintest(), at, zeros)
                if zero and zero.is_harmless:
                    zeros.append(zero.omega)
                    continue
                if zero and (tone := self._tone_at(zero, monitors)) and tone.lower >= too_much:
                    return tone
                if richness < RICHEST and not responses.stop():
                    if self._for_others:
                        self._distrust(richness)
                    richness += 1
                    continue
                if not responses.stop():
                    return self._unproved(swing, program.best, richness, zeros, monitors)
            signal = self._signal(swing, program.best, richness, zeros)
            return Bounds(float(np.sqrt(program.best.damage)), float(np.sqrt(upper)), signal)

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        kept = max(len(monitors) - lost, 0)
        uses = [np.sort(use[list(monitors)])[:kept].max(initial=use[-1]) for use in self._known]
        least = min(uses, default=np.inf)
        return float(1 / least) if least else np.inf

    def _zero_near(self, omega: float, channels: np.ndarray, known: list[complex]) -> Zero | None:
        """Return a new frequency at which these channels all read 0. A limit on the source makes it no matter."""
        responses, wiring = self._responses, self._responses.wiring(self._case.state)
        if responses.terms.source_mw < np.inf or responses.stop() or len(known) >= MOST_ZEROS:
            return None
        zero = zero_near(omega, partial(responses.exactly, self._case), wiring.channels[channels], wiring.damage)
        return None if zero is None or np.isclose(zero.omega, known).any() else zero

    def _tone_at(self, zero: Zero, monitors: Sequence[int]) -> Bounds | None:
        """Return what a tone does at a zero of the monitors' channels, if that is within the band."""
        responses, wiring = self._responses, self._responses.wiring(self._case.state)
        omega = np.array([zero.omega.real])
        hz = omega / (2 * np.pi)
        if not responses.terms.band[0] <= hz[0] <= responses.terms.band[1]:
            return None
        readings = responses.exactly(self._case, omega)
        harm = np.abs(wiring.damage @ readings[:, 0]) ** 2
        mean_square = np.array([1 / harm.max()])
        use = responses.use(self._case, readings, omega, mean_square)
        if zero.is_real:
            use[list(monitors)] = 0
        signal = Signal(use, tones=Tones(hz, mean_square, np.ones(1), int(wiring.branch[harm.argmax()])))
        return Bounds(signal.damage(monitors), np.inf, signal)

    def _unproved(self, swing: Swing, mix: Mix, richness: int, zeros: list[complex], monitors: Sequence[int]) -> Bounds:
        """Return the lower bound alone, from the full equations, as even the richest interpolation proves nothing."""
        signal = self._signal(swing, mix, richness, zeros)
        use = self._replay(mix.omega, signal.tones.mean_square)
        signal = Signal(use, tones=signal.tones)
        return Bounds(signal.damage(monitors), np.inf, signal)

    def _signal(self, swing: Swing, mix: Mix, richness: int, zeros: list[complex]) -> Signal:
        responses, wiring = self._responses, self._responses.wiring(self._case.state)
        cardinals = responses.band(self._case.state, richness)[0].cardinals(mix.omega)
        harm = np.abs(swing.circuits.values[mix.circuit] @ cardinals) ** 2 * mix.mean_square
        mean_square = mix.mean_square * np.abs(zero_cancelling(mix.omega, zeros)) ** 2 / harm.sum()
        tones = Tones(
            mix.omega / (2 * np.pi), mean_square, harm / harm.sum(), int(wiring.branch[swing.rows[mix.circuit]])
        )
        if not self._for_others:
            return Signal(np.empty(0), tones=tones)
        readings = swing.readings[:, : len(cardinals)] @ cardinals
        if zeros:  # other buses' channels need not share them
            readings = responses.exactly(self._case, mix.omega)
        use = responses.use(self._case, readings, mix.omega, mean_square)
        self._known = [use, *self._known[: KEPT_SIGNALS - 1]]
        replay = cache(partial(self._replay, mix.omega, mean_square))
        return Signal(use, replay, partial(self._distrust, richness), tones)

    def _replay(self, omega: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
        wiring, readings = self._responses.wiring(self._case.state), self._responses.exactly(self._case, omega)
        damage = (np.abs(wiring.damage @ readings) ** 2 @ mean_square).max()
        return self._responses.use(self._case, readings, omega, mean_square / damage)

    def _distrust(self, richness: int) -> None:
        distrusted = self._responses.distrusted
        distrusted[self._case] = max(distrusted.get(self._case, 0), richness + 1)

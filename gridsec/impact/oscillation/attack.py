"""One case against any PMUs, on an interpolation that grows richer until the bounds hold in the full equations."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.cases import Case
from gridsec.impact.engine import Bounds, Signal
from gridsec.impact.oscillation.band import TOLERANCES
from gridsec.impact.oscillation.program import Mix, Program, TooCoarseError
from gridsec.impact.oscillation.responses import Responses
from gridsec.impact.oscillation.terms import Tones
from gridsec.impact.oscillation.wiring import seen

KEPT_SIGNALS = 12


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
        while True:
            if richness == len(TOLERANCES):
                raise GridsecError(
                    "the PMUs see so little of a source that rounding hides what they read; place more PMUs, narrow "
                    "the band, or limit the source with source_mw"
                )
            (band, panels), swing = responses.band(state, richness), responses.swing(self._case, richness)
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
                if not responses.stop():
                    if self._for_others:
                        self._distrust(richness)
                    richness += 1
                    continue
            return Bounds(
                float(np.sqrt(program.best.damage)), float(np.sqrt(upper)), self._signal(program.best, richness)
            )

    def known_lower(self, monitors: Sequence[int], lost: int = 0) -> float:
        kept = max(len(monitors) - lost, 0)
        uses = [np.sort(use[list(monitors)])[:kept].max(initial=use[-1]) for use in self._known]
        least = min(uses, default=np.inf)
        return float(1 / least) if least else np.inf

    def _signal(self, mix: Mix, richness: int) -> Signal:
        responses = self._responses
        swing, wiring = responses.swing(self._case, richness), responses.wiring(self._case.state)
        cardinals = responses.band(self._case.state, richness)[0].cardinals(mix.omega)
        harm = np.abs(swing.circuits.values[mix.circuit] @ cardinals) ** 2 * mix.mean_square
        mean_square = mix.mean_square / harm.sum()
        tones = Tones(
            mix.omega / (2 * np.pi), mean_square, harm / harm.sum(), int(wiring.branch[swing.rows[mix.circuit]])
        )
        if not self._for_others:
            return Signal(np.empty(0), tones=tones)
        use = wiring.use(swing.readings[:, : len(cardinals)] @ cardinals, mix.omega, mean_square)
        self._known = [use, *self._known[: KEPT_SIGNALS - 1]]
        replay = cache(partial(self._replay, mix.omega, mean_square))
        return Signal(use, replay, partial(self._distrust, richness), tones)

    def _replay(self, omega: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
        wiring, readings = self._responses.wiring(self._case.state), self._responses.exactly(self._case, omega)
        damage = (np.abs(wiring.damage @ readings) ** 2 @ mean_square).max()
        return wiring.use(readings, omega, mean_square / damage)

    def _distrust(self, richness: int) -> None:
        distrusted = self._responses.distrusted
        distrusted[self._case] = max(distrusted.get(self._case, 0), richness + 1)

"""Single tones at a few fixed frequencies: the quick signals of a forced oscillation.

A tone takes one solve of the full equations, where an attack takes one at each node of the interpolation. It needs no
interpolation at all, so it also holds against PMUs that are all but blind to it. With many PMUs, the best of these
tones mostly does nearly as much as the best mix. Each is of the first kind of injection alone, at a single bus.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridsec.dynamics.channels import meter
from gridsec.dynamics.sweep import Sweep
from gridsec.impact.engine import Signal
from gridsec.impact.forced.interpolation import ANGLE
from gridsec.impact.forced.loudness import Loudness, undetected
from gridsec.impact.forced.responses import Responses
from gridsec.impact.forced.wiring import FAINT

N_TONES = 8
"""The number of frequencies, which are shared evenly among the bands."""

FEWEST_IN_BAND = 3
"""One band of several has at least so many."""

SKETCHED = 6
"""How many random sums stand for the circuits that count."""

KEPT_BYTES = 100e6
"""The memory for how loud each source is at PMUs that were tried before."""


class QuickTones:
    """The tones of one operating condition."""

    def __init__(self, responses: Responses, condition: int) -> None:
        # The engine keeps its tones, so holding the responses themselves would make a reference cycle.
        terms = responses.terms
        self._wiring = wiring = responses.wiring(condition)
        self._gains = responses.gains[:, 0]
        self._sources = responses.sources_at(np.arange(len(self._gains)))[:, :: len(terms.injections)]
        self._source_mw = terms.source_mw
        self._root_weight = np.sqrt(terms.branch_weight.max())

        per_band = max(N_TONES // len(terms.bands), FEWEST_IN_BAND)
        omega = 2 * np.pi * np.concatenate([np.linspace(*band, per_band) for band in terms.bands])
        self._transfers = [responses.transfer(condition, each) for each in omega]
        self._response = Sweep(self._transfers).under(self._sources)
        # Over (tone, channel): the gain of a channel's frequency meter if it has one, and 0 outside its band.
        self._filters = np.where(wiring.kind == ANGLE, np.abs(meter(1j * omega))[:, None], 1.0)
        self._filters *= wiring.band == np.repeat(np.arange(len(terms.bands)), per_band)[:, None]

        # Over (tone, bus): the damage of a source of 1. It is a guess until that tone has been solved for.
        sums = np.random.default_rng(0).standard_normal((SKETCHED, wiring.damage.shape[0])) @ wiring.damage
        together = np.linalg.norm(self._response.read(sparse.csr_array(sums)), axis=1) / np.sqrt(SKETCHED)
        self._swings = np.minimum(together, self._gains * self._root_weight).astype(np.float32)
        self._loudness = Loudness(wiring, self._swings.shape, KEPT_BYTES)

    def scores(self, buses: np.ndarray, monitors: Sequence[int], lost: int) -> np.ndarray:
        """Return about the damage of each bus's best tone, or 0 if the time was up first."""
        by_monitor = self._loudness.at(monitors, self._listen)
        if by_monitor is None:
            return np.zeros(len(buses))
        return undetected(self._swings, by_monitor, lost, self._source_mw).max(axis=0)[buses].astype(float)

    def signal(self, bus: int, monitors: Sequence[int], lost: int) -> Signal | None:
        """Return the tone behind a bus's score, or None if it does no damage or the time is up."""
        by_monitor = self._loudness.at(monitors, self._listen)
        if by_monitor is None:
            return None
        wiring = self._wiring
        of_bus = [table[:, bus] for table in by_monitor]
        tone = int(undetected(self._swings[:, bus], of_bus, lost, self._source_mw).argmax())
        readings = self._transfers[tone].respond(self._sources[:, [bus]])[:, 0]
        # A faint flow may be rounding noise, so that much is taken off the damage and added to each channel.
        gain = self._gains[bus]
        damage = max(np.abs(wiring.damage @ readings).max(initial=0) - FAINT * gain * self._root_weight, 0)
        self._swings[tone, bus] = damage
        if not damage:
            return None
        heard = (np.abs(wiring.channels @ readings) + gain * wiring.trace) * self._filters[tone]
        use = np.zeros(len(self._gains) + 1)
        np.maximum.at(use, wiring.bus, heard)
        use[-1] = 1 / self._source_mw
        return Signal(use / damage)

    def _listen(self, channels: np.ndarray) -> np.ndarray:
        return np.abs(self._response.read(self._wiring.channels[channels])) * self._filters[:, channels, None]

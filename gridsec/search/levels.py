"""The descent for an engine whose signals come by the dozen: it aims well below the best set so far.

With many monitors, the next better set is only a little better. So it asks for a much better one, and bisects
towards the level where none is left. Only the last level's signals are put through the full equations.
"""

from collections.abc import Callable

import numpy as np

from gridsec.runtime.clock import OutOfTimeError
from gridsec.search.descent import MARGIN, Descent
from gridsec.search.prover import bounds_apart
from gridsec.search.solution import WorstCase
from gridsec.search.sweep import sweep

BOLDEST, NEAR = 4.0, 1.01
"""The factor below the best set at which to aim at most, and that within which bisecting no longer pays."""


class LevelDescent(Descent):
    """A :class:`Descent` that bisects."""

    _failed = 0.0
    """The highest level at which no set is left."""

    def _descend(self, over: Callable[[], bool]) -> tuple[WorstCase | None, bool]:
        shortlist, cover, hunted = self._prover.shortlist, self._cover, None
        if self._clock.remaining() == np.inf:
            self._prover.screen((), np.inf)  # the check of any set needs this work, and the ranking learns from it
        refuted: set[tuple[tuple[int, ...], float]] = set()
        while True:
            self._hope = self._least(hunted)
            self._show("searching", None)
            if over() and (self._best or hunted):
                return hunted, False
            top = self._hope / self._step
            low = max(self._failed, top / BOLDEST)
            level = top if top <= low * NEAR else float(np.sqrt(low * top))
            monitors = cover.guess(level, over) if level else None
            try:
                stop = over if self._best or hunted else None
                if monitors is None and (monitors := self._solve(level, stop)) is None:
                    if level < top:
                        self._failed = level
                        continue
                    if self._is_proved(level, stop):
                        return hunted, True
                    refuted.clear()
                    continue
            except OutOfTimeError:
                continue
            worst = sweep(shortlist, monitors, level * MARGIN, self._hope / self._rough)
            cover.add(worst.signals)
            if worst.lower * self._rough < self._hope:
                hunted = worst
            elif (monitors, level) in refuted:
                raise bounds_apart(worst.lower, worst.upper)
            else:
                refuted.add((monitors, level))

"""Down to the best monitors: the cover proposes a better set, and attacks refute it, until none is left."""

from collections.abc import Callable

import numpy as np

from gridsec.errors import GridsecError
from gridsec.runtime.clock import Clock, was_interrupted
from gridsec.runtime.progress import Report, silent
from gridsec.search.binary import OutOfTimeError
from gridsec.search.cover import Cover
from gridsec.search.prover import Prover, bounds_apart
from gridsec.search.shortlist import ROUGH
from gridsec.search.solution import Solution, WorstCase

SEARCHED = 0.7
"""The share of the tolerance that the search uses up. The rest is for the confirmation on a richer model."""

SEARCH_TIME, BOUND_TIME = 0.25, 0.08
"""Shares of the time left that go to looking for a set and to the lower bound, before the set is checked in full."""

FEWEST_PROBES = 4
"""However short the time: the first set is a blind guess, and the next few cost next to nothing."""

MARGIN = 1 + 1e-9
"""A signal must pass a level by this factor, so that rounding cannot bring back the set that it refuted."""


class Descent:
    """It keeps the best set that has been checked against every case."""

    def __init__(self, prover: Prover, cover: Cover, tolerance: float, clock: Clock, report: Report) -> None:
        self._prover, self._cover, self._clock, self._report = prover, cover, clock, report
        self._step = 1 + SEARCHED * tolerance
        self._rough = 1 + ROUGH * tolerance
        self._best: WorstCase | None = None
        self._lower, self._hope, self._bounded_at = 0.0, np.inf, 0.0
        prover.on_progress = lambda done: self._show("checking every attack", done)

    def run(self, start: tuple[int, ...] | None = None) -> Solution:
        """Descent until the bounds meet or the time is up. A ``start`` is kept unless another set is better."""
        if start is not None:
            self._keep(self._prover.verify(start))
        while True:
            over = self._clock.share(SEARCH_TIME)
            candidate, exhausted = self._descend(over)
            if not exhausted:
                self._raise_lower(self._clock.share(BOUND_TIME), least=0.3)
            if candidate is not None:
                too_much = candidate.lower * self._step if exhausted and candidate.lower and not over() else np.inf
                hurry = self._clock.remaining() < np.inf and (over() or self._best is None)
                self._keep(self._prover.verify(candidate.monitors, too_much, hurry=hurry))
            best = self._best
            assert best is not None
            if (
                best.upper <= self._lower * self._step * MARGIN**2
                or self._clock.expired()
                or (was_interrupted() and not exhausted)
            ):
                self._hope = best.upper
                self._show("done", 1.0)
                return Solution(best, min(self._lower, best.upper))

    def _keep(self, worst: WorstCase) -> None:
        self._cover.add(worst.uses)
        if self._best is None or (worst.upper, worst.lower) < (self._best.upper, self._best.lower):
            self._best = worst

    def _descend(self, over: Callable[[], bool]) -> tuple[WorstCase | None, bool]:
        """The set that looks best, if it beats the best so far, and whether no better one is left.

        A set is probed first. It is hunted once the local search has nothing better, as hunts cost more.
        """
        shortlist, cover, expired = self._prover.shortlist, self._cover, self._clock.expired
        probed = hunted = None
        n_listed, n_probes, refuted = 0, 0, set()
        while True:
            self._hope = self._least(hunted, probed)
            level = self._hope / self._step
            self._show("searching", None)
            if over() and (self._best or hunted or (probed and n_probes >= FEWEST_PROBES)):
                return probed or hunted, False
            monitors = cover.guess(level) if level else None
            if monitors is None and probed:
                worst, probed = shortlist.hunt(probed.monitors, self._least(hunted), expired), None
                cover.add(worst.uses)
                if worst.lower * self._rough < self._least(hunted):
                    hunted, n_listed = worst, len(shortlist)
                continue
            if monitors is None and hunted and n_listed < len(shortlist):
                probed, hunted = hunted, None  # a newly listed case may beat it
                continue
            try:
                monitors = monitors or (cover.solve(level, over if self._best or hunted else None) if level else None)
            except OutOfTimeError as error:
                if not over():
                    raise GridsecError(f"the set-cover solver stopped with '{error}'; try another tolerance") from error
                continue
            if monitors is None:
                self._lower = max(self._lower, level)
                return hunted, True
            worst = shortlist.probe(monitors, level * MARGIN, expired)
            cover.add(worst.uses)
            n_probes += 1
            if worst.lower < level * MARGIN:
                probed = worst
            elif (monitors, level) in refuted:  # rounding has kept its own signal from ruling it out
                raise bounds_apart(worst.lower, worst.upper)
            else:
                refuted.add((monitors, level))

    def _least(self, *unchecked: WorstCase | None) -> float:
        """The least impact that is proved, or that one of these sets seems to have."""
        seeming = [worst.lower * self._rough for worst in unchecked if worst]
        return min([self._best.upper if self._best else np.inf, *seeming])

    def _raise_lower(self, stop: Callable[[], bool], least: float = 0.0) -> None:
        end = self._clock.elapsed() + least
        self._lower = self._cover.lower_bound(self._lower, self._hope, lambda: stop() and self._clock.elapsed() > end)

    def _show(self, doing: str, done: float | None) -> None:
        if self._report is silent:
            return
        if done is None and self._clock.elapsed() > self._bounded_at + 2:
            self._raise_lower(lambda: True, least=0.2)
            self._bounded_at = self._clock.elapsed()
        proved = self._best and self._best.upper == self._hope
        upper = f"{'' if proved else 'about '}{self._hope:.5g}" if self._hope < np.inf else "not known yet"
        self._report(
            f"lower bound {self._lower:.5g}, upper bound {upper}: {doing}", done or 0, None if done is None else 1
        )

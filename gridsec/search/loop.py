"""Down to the best monitors: the cover proposes a better set, and attacks refute it, until none is left.

The descent for an engine whose signals come by the dozen: it aims well below the best set so far.

With many monitors, the next better set is only a little better. So it asks for a much better one, and bisects
towards the level where none is left. Only the last level's signals are put through the full equations.
"""

from collections.abc import Callable

import numpy as np

from gridsec.errors import GridsecError
from gridsec.runtime.deadline import Deadline, OutOfTimeError, was_interrupted
from gridsec.runtime.terminal import Report, silent
from gridsec.search.master import MasterProblem
from gridsec.search.separation import ROUGH, Solution, WorstCase, sweep
from gridsec.search.verification import Verifier, bounds_apart

SEARCHED, CONFIRMING = 0.7, 0.25
"""The share of the tolerance that the search uses up, and that which its signals may lose in the full equations."""

SEARCH_TIME, BOUND_TIME = 0.25, 0.08
"""Shares of the time left that go to looking for a set and to the lower bound, before the set is checked in full."""

AFTER_INTERRUPT = 0.5
"""Seconds for the lower bound after Ctrl-C."""

FEWEST_PROBES = 4
"""Unless the time is up altogether: the first set is a blind guess, and the next few cost next to nothing."""

NEARLY = 1.02
"""Within this factor of the lower bound, a higher one is put through the full equations only once its set has held."""

MARGIN = 1 + 1e-9
"""A signal must pass a level by this factor, so that rounding cannot bring back the set that it refuted."""


class ConstraintGeneration:
    """It keeps the best set that has been checked against every case."""

    def __init__(
        self, verifier: Verifier, master: MasterProblem, tolerance: float, deadline: Deadline, report: Report
    ) -> None:
        self._verifier, self._master, self._deadline, self._report = verifier, master, deadline, report
        self._step = 1 + SEARCHED * tolerance
        self._slack = CONFIRMING * tolerance / (1 + tolerance)
        self._rough = 1 + ROUGH * tolerance
        self._best: WorstCase | None = None
        self._dropped: WorstCase | None = None
        self._lower, self._hope, self._exhausted_at = 0.0, np.inf, 0.0
        self._seeming_lower, self._bounded_at = 0.0, 0.0
        verifier.on_progress = lambda done: self._show("checking every attack", done)

    def run(self, start: WorstCase | None = None) -> Solution:
        """Descent until the bounds meet or the time is up. A ``start`` is kept unless another set is better."""
        if start is not None:
            self._keep(start)
        checked = set()
        while True:
            over = self._deadline.share(SEARCH_TIME)
            candidate, exhausted = self._descend(over)
            if not exhausted:
                self._lower = self._master.lower_bound(self._lower, self._hope, self._bounding_time())
            if candidate is not None:
                # A set is dropped as soon as it proves worse than it seemed, but not twice.
                may_drop = exhausted and candidate.lower and not over() and candidate.monitors not in checked
                upper_cutoff = candidate.lower * self._step if may_drop else np.inf
                checked.add(candidate.monitors)
                hurry = self._deadline.remaining() < np.inf and (over() or self._best is None)
                self._keep(verified := self._verifier.verify(candidate.monitors, upper_cutoff, hurry=hurry))
                self._dropped = verified if upper_cutoff <= verified.lower < np.inf else None
            best = self._best
            assert best is not None
            if (
                best.upper <= self._exhausted_at * self._step * MARGIN**2
                or self._deadline.expired()
                or (was_interrupted() and not exhausted)
            ):
                return self._solution(best.confirmed())

    def _solution(self, best: WorstCase) -> Solution:
        """However short the time was, the worst signal gives some lower bound."""
        self._master.add(best.signals[-1:])
        self._lower, self._hope = self._master.lower_bound(self._lower, best.upper, lambda: True), best.upper
        self._seeming_lower = 0.0
        self._show("done", 1.0)
        return Solution(best, min(self._lower, best.upper))

    def _keep(self, worst: WorstCase) -> None:
        self._master.add(worst.signals)
        if self._best is None or (worst.upper, worst.lower) < (self._best.upper, self._best.lower):
            self._best = worst

    def _descend(self, over: Callable[[], bool]) -> tuple[WorstCase | None, bool]:
        """The set that looks best, if it beats the best so far, and whether no better one is left.

        A set is probed first. It is hunted once the local search has nothing better, as hunts cost more.
        """
        separation, master, expired = self._verifier.separation, self._master, self._deadline.expired
        # A set that was dropped is mostly still a good one, and so the level to start from.
        probed, hunted = self._dropped, None
        if probed and probed.lower * self._rough >= self._least():
            probed = None
        n_listed = n_probes = 0
        refuted: set[tuple[tuple[int, ...], float]] = set()
        while True:
            self._hope = self._least(hunted, probed)
            level = self._hope / self._step
            self._show("searching", None)
            if over() and (self._best or hunted or (probed and (n_probes >= FEWEST_PROBES or expired()))):
                return probed or hunted, False
            monitors = master.guess(level, over) if level else None
            if monitors is None and probed:
                worst, probed = separation.hunt(probed.monitors, self._least(hunted), expired), None
                master.add(worst.signals)
                if worst.lower * self._rough < self._least(hunted):
                    hunted, n_listed = worst, len(separation)
                continue
            if monitors is None and hunted and n_listed < len(separation):
                probed, hunted = hunted, None  # a newly listed case may beat it
                continue
            try:
                stop = over if self._best or hunted else None
                if monitors is None and (monitors := self._solve(level, stop)) is None:
                    if (hunted and level < NEARLY * self._lower) or self._is_proved(level, stop):
                        return hunted, True
                    refuted.clear()
                    continue
            except OutOfTimeError:
                continue
            if not over() and (signals := separation.glance(monitors, master.most_damage(monitors), over)):
                master.add(signals)
                continue
            worst = separation.probe(monitors, level * MARGIN, expired)
            master.add(worst.signals)
            n_probes += 1
            if worst.lower < level * MARGIN:
                probed = worst
            elif (monitors, level) in refuted:  # rounding has kept its own signal from ruling it out
                raise bounds_apart(worst.lower, worst.upper)
            else:
                refuted.add((monitors, level))

    def _solve(self, level: float, stop: Callable[[], bool] | None) -> tuple[int, ...] | None:
        return self._master.solve(level, stop) if level else None

    def _is_proved(self, level: float, stop: Callable[[], bool] | None) -> bool:
        """Whether the signals that leave no set at this level hold in the full equations. If not, a model misled."""
        if level == np.inf:
            raise GridsecError(
                "every set of monitors that may be chosen leaves some attack unseen and so without limit; "
                "allow more monitors or more candidates"
            )
        if (proved := self._master.confirm(level, self._slack, stop) if level else 0.0) is not None:
            self._lower, self._exhausted_at = max(self._lower, proved), max(self._exhausted_at, level)
        return proved is not None

    def _least(self, *unchecked: WorstCase | None) -> float:
        """The least impact that is proved, or that one of these sets seems to have."""
        seeming = [worst.lower * self._rough for worst in unchecked if worst]
        return min([self._best.upper if self._best else np.inf, *seeming])

    def _bounding_time(self) -> Callable[[], bool]:
        if was_interrupted():
            return Deadline(AFTER_INTERRUPT).expired
        return self._deadline.share(BOUND_TIME)

    def _show(self, doing: str, done: float | None) -> None:
        if self._report is silent:
            return
        if done is None and self._deadline.elapsed() > self._bounded_at + 2:
            glance = Deadline(min(0.2, self._deadline.remaining())).expired
            self._seeming_lower = self._master.lower_bound(self._seeming_lower, self._hope, glance, confirm=False)
            self._bounded_at = self._deadline.elapsed()
        lower = f"about {self._seeming_lower:.5g}" if self._seeming_lower > self._lower else f"{self._lower:.5g}"
        proved = self._best and self._best.upper == self._hope
        upper = f"{'' if proved else 'about '}{self._hope:.5g}" if self._hope < np.inf else "not known yet"
        self._report(f"lower bound {lower}, upper bound {upper}: {doing}", done or 0, None if done is None else 1)


BOLDEST, NEAR = 4.0, 1.01
"""The factor below the best set at which to aim at most, and that within which bisecting no longer pays."""


class BisectingGeneration(ConstraintGeneration):
    """A :class:`Descent` that bisects."""

    _failed = 0.0
    """The highest level at which no set is left."""

    def _descend(self, over: Callable[[], bool]) -> tuple[WorstCase | None, bool]:
        separation, master, hunted = self._verifier.separation, self._master, None
        if self._deadline.remaining() == np.inf:
            self._verifier.screen((), np.inf)  # the check of any set needs this work, and the ranking learns from it
        refuted: set[tuple[tuple[int, ...], float]] = set()
        while True:
            self._hope = self._least(hunted)
            self._show("searching", None)
            if over() and (self._best or hunted):
                return hunted, False
            top = self._hope / self._step
            low = max(self._failed, top / BOLDEST)
            level = top if top <= low * NEAR else float(np.sqrt(low * top))
            monitors = master.guess(level, over) if level else None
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
            worst = sweep(separation, monitors, level * MARGIN, self._hope / self._rough)
            master.add(worst.signals)
            if worst.lower * self._rough < self._hope:
                hunted = worst
            elif (monitors, level) in refuted:
                raise bounds_apart(worst.lower, worst.upper)
            else:
                refuted.add((monitors, level))

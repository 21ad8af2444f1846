"""Constraint generation: the main loop of the search for the monitors with the least impact.

The problem is  min over sets M  of  max over attack scenarios and signals  of  the damage that M does not detect.
Each signal that is known gives a *cut*, a constraint on M. The loop asks for a set below a *level*, which lies a little
under the least impact so far:

0. **Guess** a good first set, where the engine's quick signals make that pay. :mod:`.guessing` does so for PMUs.
1. **Solve the master problem** for a feasible set that keeps every known signal below the level.
2. **Separate**: look for an attack that does more against that set, and so refutes it.
3. **Add the cuts** of the signals that were found. A set that survives lowers the level. Back to step 1.
4. **Verify** the last set that has survived against every attack scenario, which proves an upper bound. If it is worse
   than it seemed, that gives further cuts, and a new round starts at step 1.
5. **Stop** when the master problem is infeasible just below a verified set. No set gets under that level, so the level
   is a lower bound, and the set is optimal within the tolerance.

Verification costs far more than the other steps, so a *round* repeats steps 1 to 3 until no better set is left, or
until its share of the time has passed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridsec.errors import GridsecError
from gridsec.notes import Note
from gridsec.runtime.deadline import Deadline, OutOfTimeError, was_interrupted
from gridsec.runtime.terminal import Report, silent
from gridsec.search.master import MasterProblem
from gridsec.search.separation import SEPARATION_SHARE, Effort, Solution, WorstCase
from gridsec.search.verification import PATIENT_TIME, Verifier, bounds_apart

NO_BOUNDED_SET = Note(
    "no_bounded_set",
    "every set of monitors that may be chosen leaves some attack unseen and so without limit",
    advice="allow more monitors or more candidates, or with PMUs limit the source with source_mw",
)

STEP_SHARE = 0.7
"""The share of the tolerance by which the level lies below the least impact so far."""

CONFIRMATION_SHARE = 0.25
"""The share of the tolerance that the signals of reduced models may lose in the full equations."""

MARGIN = 1 + 1e-9
"""A signal must pass a level by this factor, so that rounding cannot bring back the set that it refuted."""

NEAR_LOWER_BOUND = 1.02
"""Within this factor of the lower bound, a higher one is put through the full equations only once its set has held."""

ROUND_TIME = 0.25
"""The share of the time left that a round may take before its set is verified."""

LOWER_BOUND_TIME = 0.08
"""The share of the time left for the lower bound, after a round that was cut short."""

SECONDS_AFTER_INTERRUPT = 0.5
"""The time for the lower bound after Ctrl-C."""

FEWEST_TRIED = 4
"""Sets to try unless the time is up altogether: the first is a blind guess, and the next few cost next to nothing."""

ESTIMATE_INTERVAL = 2.0
"""Seconds between two estimates of the lower bound for the progress bar."""

ESTIMATE_SECONDS = 0.2
"""The most time for one such estimate."""


@dataclass
class Round:
    """The state of steps 1 to 3 between two verifications."""

    deadline: Deadline
    tentative: WorstCase | None = None
    """The best set that has survived a quick separation, and awaits a thorough one."""
    survivor: WorstCase | None = None
    """The best set that has survived a thorough separation."""
    n_shortlisted: int = 0
    """How many scenarios were on the shortlist when the survivor was examined."""
    n_tried: int = 0
    refuted: set[tuple[tuple[int, ...], float]] = field(default_factory=set)
    """Each set that has been refuted, with the level."""

    def refute(self, worst: WorstCase, level: float) -> None:
        """Record that a set does not meet a level. Raise if rounding has kept its cut from ruling it out before."""
        if (worst.monitors, level) in self.refuted:
            raise bounds_apart(worst.lower, worst.upper)
        self.refuted.add((worst.monitors, level))


class ConstraintGeneration:
    """One run of the algorithm above, with the level one step of the tolerance below the best set so far.

    ``spread_out`` gives a feasible set from the topology alone, for when there is no better one.
    """

    def __init__(
        self,
        verifier: Verifier,
        master: MasterProblem,
        spread_out: Callable[[], tuple[int, ...]],
        tolerance: float,
        deadline: Deadline,
        report: Report,
    ) -> None:
        self._master = master
        self._spread_out = spread_out
        self._separation = verifier.separation
        self._verifier = verifier
        self._deadline = deadline
        self._report = report

        self._step = 1 + STEP_SHARE * tolerance
        self._confirmation_slack = CONFIRMATION_SHARE * tolerance / (1 + tolerance)
        self._separation_error = 1 + SEPARATION_SHARE * tolerance

        self._best: WorstCase | None = None  # of the verified sets
        self._dropped: WorstCase | None = None  # the set whose verification has just been broken off
        self._verified: set[tuple[int, ...]] = set()
        self._blind: set[tuple[int, ...]] = set()  # the sets that were proposed with next to no cuts
        self._lower_bound = 0.0
        self._infeasible_level = 0.0  # the highest that has been confirmed in the full equations
        self._upper_estimate = np.inf  # the least impact that a set has, or seems to have
        self._lower_estimate = 0.0  # for the progress bar alone
        self._estimated_at = 0.0

    def run(self, start: WorstCase | None = None) -> Solution:
        """Return the best set once the bounds meet or the time is up. A verified ``start`` wins any tie."""
        if start is not None:
            self._keep(start)
        while True:
            current = self._start_round()
            is_infeasible = self._generate_cuts(current)  # steps 1 to 3
            if not is_infeasible:
                self._raise_lower_bound()
            if candidate := self._candidate(current, is_infeasible):
                self._verify(current, candidate, is_infeasible)  # step 4
            if self._is_finished(is_infeasible):  # step 5
                return self._solution()

    def _generate_cuts(self, current: Round) -> bool:
        """Repeat steps 1 to 3. Return True once the master problem is infeasible, and False if time ends the round."""
        while True:
            level = self._next_level(current)
            self._show("searching")
            if self._is_out_of_time(current):
                return False

            # Step 1: solve the master problem, by a local search for as long as that finds a set.
            monitors = self._master.solve_locally(level, current.deadline) if level else None
            if monitors is None and self._reexamine(current):
                continue
            # Until there is some set to return, only the end of all time stops the exact solver.
            deadline = current.deadline if self._best or current.survivor else self._deadline
            try:
                if monitors is None and level:
                    monitors = self._master.solve(level, deadline)
                if monitors is None:
                    if self._ends_round(current, level, deadline):
                        return True
                    continue
            except OutOfTimeError:
                continue

            if self._master.is_nearly_blind:
                self._blind.add(monitors)

            # Step 2: separate.
            worst = self._separate(current, monitors, level)

            # Step 3: add the cuts.
            self._master.add_cuts(worst.signals)

    # The level and the master problem

    def _start_round(self) -> Round:
        current = Round(self._deadline.share(ROUND_TIME))
        # A set that was dropped is mostly still a good one, and so gives the level to start from.
        if self._dropped and self._seeming_impact(self._dropped) < self._least_impact():
            current.tentative = self._dropped
        return current

    def _next_level(self, current: Round) -> float:
        """Return the impact that the next set must stay below."""
        self._upper_estimate = self._least_impact(current.survivor, current.tentative)
        return self._upper_estimate / self._step

    def _seeming_impact(self, unverified: WorstCase) -> float:
        return unverified.lower * self._separation_error

    def _least_impact(self, *unverified: WorstCase | None) -> float:
        """Return the least impact that is proved, or that one of these sets seems to have."""
        proved = self._best.upper if self._best else np.inf
        seeming = [self._seeming_impact(worst) for worst in unverified if worst]
        return min([proved, *seeming])

    def _is_out_of_time(self, current: Round) -> bool:
        """Return whether the round's time has passed, and there is a set worth returning."""
        if not current.deadline.expired():
            return False
        if self._best or current.survivor or self._deadline.expired():
            return True
        return current.tentative is not None and current.n_tried >= FEWEST_TRIED

    def _ends_round(self, current: Round, level: float, deadline: Deadline) -> bool:
        """Return whether a master problem that is infeasible at this level ends the round."""
        if current.survivor and level < NEAR_LOWER_BOUND * self._lower_bound:
            return True
        return self._confirm_infeasible(current, level, deadline)

    def _confirm_infeasible(self, current: Round, level: float, deadline: Deadline) -> bool:
        """Return whether the cuts that leave no set at this level hold in the full equations, and so give a bound."""
        if level == np.inf:
            raise GridsecError(NO_BOUNDED_SET, keywords=["candidates", "source_mw"])
        proved = self._master.confirm(level, self._confirmation_slack, deadline) if level else 0.0
        if proved is None:
            current.refuted.clear()  # a reduced model has misled, so a refuted set may rightly come back
            return False
        self._lower_bound = max(self._lower_bound, proved)
        self._infeasible_level = max(self._infeasible_level, level)
        return True

    # Separation

    def _separate(self, current: Round, monitors: tuple[int, ...], level: float) -> WorstCase:
        """Look for cuts against a set, with the least effort first. A set that survives becomes the tentative one."""
        if not current.deadline.expired():
            known_damage = self._master.most_damage(monitors)
            worst = self._separation.find_cuts(monitors, known_damage, Effort.MINIMAL, deadline=current.deadline)
            if worst.signals:
                return worst
        worst = self._separation.find_cuts(monitors, level * MARGIN, Effort.QUICK)
        current.n_tried += 1
        if worst.lower < level * MARGIN:
            current.tentative = worst
        else:
            current.refute(worst, level)
        return worst

    def _reexamine(self, current: Round) -> bool:
        """Take a closer look at the set that gives the level, before the exact solver is paid for.

        Return whether there was anything left to look at, in which case the level may have changed.
        """
        if current.tentative:
            to_beat = self._least_impact(current.survivor)
            worst = self._separation.find_cuts(current.tentative.monitors, to_beat, Effort.THOROUGH)
            self._master.add_cuts(worst.signals)
            current.tentative = None
            if self._seeming_impact(worst) < to_beat:
                self._accept(current, worst)
            return True
        if current.survivor and current.n_shortlisted < self._separation.n_shortlisted:
            # A scenario that has joined the shortlist since may refute it.
            current.tentative = current.survivor
            current.survivor = None
            return True
        return False

    def _accept(self, current: Round, survivor: WorstCase) -> None:
        current.survivor = survivor
        current.n_shortlisted = self._separation.n_shortlisted

    # Verification

    def _candidate(self, current: Round, is_infeasible: bool) -> WorstCase | None:
        """Return the set to verify after a round, if there is one."""
        candidate = current.tentative or current.survivor
        if not (self._best or is_infeasible) and (candidate is None or candidate.monitors in self._blind):
            return self._fallback()
        return candidate

    def _fallback(self) -> WorstCase:
        """Return the set to verify if the time runs out before the search has a better one."""
        return WorstCase(self._spread_out())

    def _verify(self, current: Round, candidate: WorstCase, is_infeasible: bool) -> None:
        """Check a set against every attack scenario."""
        is_late = current.deadline.expired()
        # A set is dropped as soon as it proves worse than it seemed, but not twice.
        may_drop = is_infeasible and candidate.lower and not is_late and candidate.monitors not in self._verified
        upper_cutoff = candidate.lower * self._step if may_drop else np.inf
        patience = current.deadline if is_late else self._deadline.share(PATIENT_TIME)
        self._verified.add(candidate.monitors)
        worst = self._verifier.verify(
            candidate.monitors, upper_cutoff, patience=patience, progress=self._show_verification
        )
        self._keep(worst)
        self._dropped = worst if upper_cutoff <= worst.lower < np.inf else None

    def _keep(self, verified: WorstCase) -> None:
        """Add a verified set's cuts, and make it the best set if it is better."""
        self._master.add_cuts(verified.signals)
        if self._best is None or (verified.upper, verified.lower) < (self._best.upper, self._best.lower):
            self._best = verified

    # The end

    def _raise_lower_bound(self) -> None:
        """Get what bound there is to be had quickly, from the cuts of a round that was cut short."""
        deadline = Deadline(SECONDS_AFTER_INTERRUPT) if was_interrupted() else self._deadline.share(LOWER_BOUND_TIME)
        self._lower_bound = self._master.lower_bound(self._lower_bound, self._upper_estimate, deadline)

    def _is_finished(self, is_infeasible: bool) -> bool:
        assert self._best is not None
        bounds_meet = self._best.upper <= self._infeasible_level * self._step * MARGIN**2
        return bounds_meet or self._deadline.expired() or (was_interrupted() and not is_infeasible)

    def _solution(self) -> Solution:
        assert self._best is not None
        best = self._best.confirmed()
        # However short the time was, the worst signal gives some lower bound.
        self._master.add_cuts(best.signals[-1:])
        self._lower_bound = max(self._lower_bound, min(self._master.unavoidable_damage(confirm=False), best.upper))
        self._upper_estimate = best.upper
        self._lower_estimate = 0.0
        self._show("done", 1.0)
        return Solution(best, min(self._lower_bound, best.upper))

    # The progress bar

    def _show_verification(self, done: float) -> None:
        self._show("checking every attack", done)

    def _show(self, activity: str, done: float | None = None) -> None:
        """Report both bounds, and the share of an activity that is ``done`` where that is known."""
        if self._report is silent:
            return
        if done is None and self._deadline.elapsed() > self._estimated_at + ESTIMATE_INTERVAL:
            moment = Deadline(min(ESTIMATE_SECONDS, self._deadline.remaining()))
            self._lower_estimate = self._master.lower_bound(
                self._lower_estimate, self._upper_estimate, moment, confirm=False
            )
            self._estimated_at = self._deadline.elapsed()

        if self._lower_estimate > self._lower_bound:
            lower = f"about {self._lower_estimate:.5g}"
        else:
            lower = f"{self._lower_bound:.5g}"
        if self._upper_estimate == np.inf:
            upper = "not known yet"
        elif self._best and self._best.upper == self._upper_estimate:
            upper = f"{self._upper_estimate:.5g}"
        else:
            upper = f"about {self._upper_estimate:.5g}"
        self._report(f"lower bound {lower}, upper bound {upper}: {activity}", done or 0, None if done is None else 1)

"""The steps of :mod:`.bisection` on a large grid, where an attack costs far more than a quick signal.

The search starts from the rough one of :mod:`.first_guess`, and solves attacks only against a set that no quick signal
refutes. What the rough search took also shows how much of a time limit to keep for a first upper bound.
"""

import numpy as np

from gridsec.runtime.deadline import Deadline, was_interrupted
from gridsec.search.bisection import ROUND_TIME, BisectingGeneration
from gridsec.search.first_guess import Guess, rough_search
from gridsec.search.loop import MARGIN, Round
from gridsec.search.separation import Effort, Separation, Solution, WorstCase

FEWEST_BUSES_FOR_A_GUESS = 200
"""On a smaller grid, an attack costs so little that a rough search saves nothing."""

GUESS_TIME = 0.5
"""The share of the time limit that the rough search may take."""

GUESSES_IN_RESERVE = 2.0
"""The first round also leaves so many times what the rough search took, which is about what a screening takes."""

GUESSES_FOR_A_ROUND = 5.0
"""With less time left than so many times what the rough search took, its set is verified before any round."""

FIRST_BOUND = 3.0
"""In a hurry, the first screening is content with this multiple of the worst damage that has been found."""


def guessing_pays(separation: Separation) -> bool:
    """Return whether to try quick signals against a set before any attack is solved."""
    return separation.strategy.in_bulk and len(separation.engine.exposure) >= FEWEST_BUSES_FOR_A_GUESS


class GuessingGeneration(BisectingGeneration):
    """Constraint generation that bisects on the level, from a first guess."""

    _guess: Guess
    _guess_seconds: float
    _setup_seconds: float
    """The time that had passed before the search began."""

    def run(self, start: WorstCase | None = None) -> Solution:
        if start is not None:
            self._keep(start)
        self._make_guess()
        return super().run()

    def _make_guess(self) -> None:
        self._show_guess(np.inf)
        self._setup_seconds = self._deadline.elapsed()
        left = self._deadline.remaining()
        deadline = Deadline(min(GUESS_TIME * (self._setup_seconds + left), left), grace=0.0)
        self._guess = rough_search(self._separation, self._master, self._spread_out(), deadline, self._show_guess)
        self._too_low = self._guess.too_low
        if self._master.is_confirmed:  # as all quick signals are, unlike those that the search was started with
            self._lower_bound = self._too_low
        self._guess_seconds = deadline.elapsed()

    def _show_guess(self, damage: float) -> None:
        self._upper_estimate = damage
        self._show("making a first guess")

    # The rounds

    def _start_round(self) -> Round:
        """Start the first round from the guess, if there is time for more than its verification."""
        if self._best:
            return super()._start_round()
        left = self._deadline.remaining()
        seconds = min(ROUND_TIME * left, left - GUESSES_IN_RESERVE * self._guess_seconds)
        current = Round(Deadline(seconds if left > GUESSES_FOR_A_ROUND * self._guess_seconds else 0.0, grace=0.0))
        if not current.deadline.expired():
            guessed = self._guess.worst
            self._show("searching")
            self._shortlist(guessed)
            worst = self._separation.find_cuts(guessed.monitors, self._guess.damage, Effort.BULK, upper_cutoff=np.inf)
            self._master.add_cuts(worst.signals)
            if worst.lower < np.inf:
                self._accept(current, worst)
        return current

    def _is_out_of_time(self, current: Round) -> bool:
        return current.deadline.expired()  # the guess is always there to return

    def _separate(self, current: Round, monitors: tuple[int, ...], level: float) -> WorstCase:
        quick = self._separation.find_cuts(monitors, level * MARGIN, Effort.MINIMAL_BULK)
        return quick if quick.signals else super()._separate(current, monitors, level)

    def _raise_lower_bound(self) -> None:
        if self._best:  # or else an upper bound is the better use of the time
            super()._raise_lower_bound()

    # Verification

    def _fallback(self) -> WorstCase:
        return self._guess.worst

    def _verify(self, current: Round, candidate: WorstCase, is_infeasible: bool) -> None:
        number = self._shortlist(candidate)
        if number is not None and not self._best and current.deadline.expired():
            self._screen_at_once(candidate.monitors, number)
        super()._verify(current, candidate, is_infeasible)

    def _shortlist(self, worst: WorstCase) -> int | None:
        """Put a set's worst scenario on the shortlist. Return its number, unless it has none or the time forbids."""
        if worst.scenario is None:
            return None
        number = self._separation.scenarios.number(worst.scenario)
        self._separation.shortlist([number])
        return number if self._separation.is_shortlisted(number) else None

    def _screen_at_once(self, monitors: tuple[int, ...], worst_number: int) -> None:
        """Get a first upper bound, as the time is short and no set has one yet."""
        # A limit does not count the setup and one attack. As a rule they are over at once, but here they matter.
        seconds = Deadline()
        worst, _ = self._separation.bound(WorstCase(monitors), worst_number, self._separation.tolerance, tests=0)
        if 0 < worst.lower < np.inf and not was_interrupted():
            with Deadline(self._deadline.remaining() + self._setup_seconds + seconds.elapsed()):
                self._verifier.screen(monitors, FIRST_BOUND * worst.lower, self._show_verification)

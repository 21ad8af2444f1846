"""One problem's attack sets, ready to be played against any monitors, with reduced models confirmed on richer ones."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.energy.plant import Plants
from gridsec.question.purchase import Purchase, check_losses
from gridsec.question.question import Problem
from gridsec.runtime.clock import Clock
from gridsec.runtime.progress import Report, silent
from gridsec.runtime.workers import Workers, one_thread
from gridsec.search.cases import Cases, drifting_islands, reached_islands
from gridsec.search.cover import Choice, Cover
from gridsec.search.descent import Found, Search
from gridsec.search.prover import Adversary
from gridsec.search.shortlist import Suspects, Verdict

AGREEMENT = 0.12
"""The share of the tolerance by which a richer model may differ. With the search's share it stays below 1."""

RICHEST = 3
"""Past this richness a reduced model holds all that rounding leaves of the response."""


class Outcome(NamedTuple):
    """A set of monitors with its proven bounds."""

    verdict: Verdict
    lower: float
    """No set that could be chosen does better."""
    model_error: float | None = None
    """How far a richer model differed on the worst attack; None where no model was reduced."""


class Contest:
    """Use it in a ``with`` block, which stops its workers. What one call learns speeds up the next."""

    def __init__(
        self,
        problem: Problem,
        n_attacked: int = 1,
        *,
        executor: Any = None,
        clock: Clock | None = None,
        report: Report = silent,
    ) -> None:
        self.problem, self.n_attacked = problem, problem.check_attack_sets(n_attacked)
        self.plants, self.clock, self.report = Plants(problem.game), clock or Clock(), report
        self.workers = Workers(executor, self.plants)
        self._adversaries: dict[tuple[int, int | None], Adversary] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(one_thread())
        self._stack.enter_context(self.workers)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def evaluate(self, monitors: Iterable[int]) -> Outcome:
        """The worst case against the buses at these positions."""
        chosen = tuple(sorted(monitors))
        check_losses(self.problem.scenario.lost_monitors, max(len(chosen), 1))

        def verify(richness: int) -> Found:
            adversary = self.adversary(richness)
            adversary.on_progress = lambda done: self.report("checking every attack", done, 1)
            verdict = adversary.verify(chosen, hurry=self.clock.remaining() < np.inf)
            return Found(verdict, verdict.lower)

        return self._confirmed(verify)

    def best(self, purchase: Purchase) -> Outcome:
        """The set with the least impact among those that may be chosen."""

        def search(richness: int) -> Found:
            found = self._search(self.adversary(richness), purchase.choice, purchase.start)
            return self._best_on_each_island(found, purchase.choice, richness)

        return self._confirmed(search)

    def highest_scoring(self, purchase: Purchase, scores: np.ndarray) -> Outcome:
        """The set with the highest total of these scores, by position; of tied sets, that with the least impact."""
        return self.best(purchase.highest_scoring(self.problem, scores))

    def adversary(self, richness: int = 0, island: int | None = None) -> Adversary:
        """The one that attacks anywhere, or on one island alone."""
        if (richness, island) not in self._adversaries:
            game, scenario, buses = self.problem.game, self.problem.scenario, self.problem.attackable
            if island is not None:
                buses = buses[game.network.island[buses] == island]
            cases = Cases(game, buses, min(self.n_attacked, len(buses)))
            suspects = Suspects(self.plants, cases, scenario.lost_monitors, scenario.tolerance, richness)
            self._adversaries[richness, island] = Adversary(suspects, self.workers, self.clock)
        return self._adversaries[richness, island]

    def _search(self, adversary: Adversary, choice: Choice, start: list[int], *, keep_start: bool = False) -> Found:
        game, scenario = self.problem.game, self.problem.scenario
        cover = Cover(choice, scenario.lost_monitors, start)
        for buses in drifting_islands(game, adversary.cases.buses):
            # A drift that no monitor sees does any damage at all, for no energy.
            use = np.zeros(game.network.n_buses + 1)
            use[buses] = np.inf
            cover.add([use])
        search = Search(adversary, cover, scenario.tolerance, self.clock, self.report)
        return search.run(choice.monitors(start) if keep_start else None)

    def _best_on_each_island(self, found: Found, choice: Choice, richness: int) -> Found:
        """The worst island alone decides the impact. Move the others' monitors to where they serve those best."""
        game, monitors = self.problem.game, found.verdict.monitors
        island = game.network.island
        if len(np.unique(island[list(monitors)])) < 2:
            return found
        for number in reached_islands(game, self.problem.attackable):
            inside = island[choice.candidates] == number
            chosen = np.isin(choice.candidates[inside], monitors)
            installed = choice.installed[island[choice.installed] == number]
            if (
                self.clock.expired()
                or not chosen.any()
                or chosen.sum() + len(installed) <= self.problem.scenario.lost_monitors
            ):
                continue
            prices = choice.prices[:, inside]
            local = Choice(installed, choice.candidates[inside], prices, prices[:, chosen].sum(axis=1))
            start = np.flatnonzero(chosen).tolist()
            better = self._search(self.adversary(richness, number), local, start, keep_start=True).verdict.monitors
            monitors = tuple(sorted([*better, *(bus for bus in monitors if island[bus] != number)]))
        if monitors != found.verdict.monitors:
            # An attack across islands may gain from the move, so the whole set is checked again.
            verdict = self.adversary(richness).verify(monitors)
            if verdict.upper <= max(
                found.verdict.upper, found.lower * (1 + (1 - 2 * AGREEMENT) * self.problem.scenario.tolerance)
            ):
                return Found(verdict, min(found.lower, verdict.upper))
        return found

    def _confirmed(self, solve: Callable[[int], Found]) -> Outcome:
        """Solve on ever richer models until the next one agrees, and widen the bounds by what is left."""
        for richness in range(RICHEST + 1):
            verdict, lower = solve(richness)
            if not self.plants.reduces(self.problem.attackable, richness) or not 0 < verdict.lower < np.inf:
                return Outcome(verdict, lower)
            rich_lower, rich_upper = self.adversary(richness).confirm(verdict)
            error = abs(rich_lower / verdict.lower - 1)
            if error <= AGREEMENT * self.problem.scenario.tolerance or self.clock.expired():
                widened = replace(verdict, lower=min(verdict.lower, rich_lower), upper=max(verdict.upper, rich_upper))
                return Outcome(widened, lower * min(1, rich_lower / verdict.lower), error)
        raise GridsecError(
            f"the reduced models do not settle: the richest two differ by {error:.2%}; raise tolerance above that"
        )

"""The entry to the search: all attack scenarios of one problem, ready to be played against any monitors."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from gridsec.impact.engine import AttackScenario, AttackScenarios, Engine, Signal, islands_to_watch
from gridsec.numbering import components
from gridsec.runtime.deadline import Deadline, time_is_up
from gridsec.runtime.settings import one_thread
from gridsec.runtime.terminal import Report, silent
from gridsec.runtime.workers import Workers
from gridsec.search.bisection import BisectingGeneration
from gridsec.search.feasible import FeasibleSet, check_losses
from gridsec.search.first_guess import spread_out
from gridsec.search.guessing import GuessingGeneration, guessing_pays
from gridsec.search.loop import CONFIRMATION_SHARE, STEP_SHARE, ConstraintGeneration
from gridsec.search.master import MasterProblem
from gridsec.search.separation import Effort, Separation, Solution, Strategy, WorstCase
from gridsec.search.target import TargetSearch
from gridsec.search.verification import PATIENT_TIME, Batch, Verifier, bounds_apart, worst_of_batch

CONDITIONS_IN_TASK = 32
"""Operating conditions that one worker bounds at a time, for an attack at one bus."""


class Search:
    """Evaluates and chooses sets of monitors. What one call learns speeds up the next.

    Use it in a ``with`` block, which enters its deadline and stops its workers. It knows buses by their positions.

    Parameters
    ----------
    attackable, n_attacked
        The buses that may be attacked, and how many of them at once.
    lost
        How many monitors may fail.
    tolerance
        The relative gap between the bounds at which a set counts as optimal.
    ends
        The two buses of each branch, from which the search makes a first guess.
    executor
        The user's executor or Dask client, if any.
    """

    def __init__(
        self,
        engine: Engine,
        attackable: np.ndarray,
        n_attacked: int,
        lost: int,
        tolerance: float,
        strategy: Strategy,
        ends: np.ndarray,
        *,
        executor: Any = None,
        deadline: Deadline | None = None,
        report: Report = silent,
    ) -> None:
        self.engine = engine
        self.attackable = attackable
        self.n_attacked = n_attacked
        self.lost = lost
        self.tolerance = tolerance
        self.strategy = strategy
        self.ends = ends
        self.deadline = deadline or Deadline()
        self.report = report
        warm_up = partial(_warm_up, int(attackable[0])) if strategy.in_bulk and len(attackable) else None
        self.workers = Workers(executor, engine, self.deadline, takes_part=True, warm_up=warm_up)
        self._island_of = _joined_islands(engine)
        self._verifiers: dict[int | None, Verifier] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(self.deadline)
        self._stack.enter_context(one_thread())
        self._stack.enter_context(self.workers)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    # Given monitors

    def evaluate(self, monitors: Iterable[int]) -> Solution:
        """Return the worst case against these monitors, with both bounds proved."""
        chosen = tuple(sorted(monitors))
        check_losses(self.lost, max(len(chosen), 1))
        verified = self.verifier().verify(
            chosen,
            patience=self.deadline.share(PATIENT_TIME),
            progress=lambda done: self.report("checking every attack", done, 1),
        )
        worst = verified.confirmed()
        return Solution(worst, worst.lower)

    def estimate(self, monitors: tuple[int, ...]) -> WorstCase:
        """Return the worst attack on these monitors that separation finds. It proves no upper bound."""
        verifier = self.verifier()
        return verifier.unwatched(monitors) or verifier.separation.find_cuts(monitors, np.inf, Effort.THOROUGH)

    def worst_at_each_bus(self, buses: list[int], monitors: tuple[int, ...], share: float) -> Iterator[WorstCase]:
        """Yield the worst case of an attack at each of these buses alone, until the time is up.

        Each is bounded to this ``share`` of the tolerance.
        """
        conditions = range(self.engine.n_conditions)
        groups = [conditions[start : start + CONDITIONS_IN_TASK] for start in conditions[::CONDITIONS_IN_TASK]]
        batches = []
        for bus in buses:
            for group in groups:
                scenarios = [AttackScenario((bus,), condition) for condition in group]
                batches.append(Batch(scenarios, monitors, self.lost, 0.0, share * self.tolerance))

        parts: list[WorstCase] = []  # of the present bus, one for each group
        for part in self.workers.map(worst_of_batch, batches):
            parts.append(part)
            if len(parts) < len(groups):
                continue
            worst = max(parts, key=lambda each: each.lower)
            worst = replace(worst, upper=max(each.upper for each in parts))
            parts = []
            if worst.upper > worst.lower * (1 + 2 * self.tolerance):
                if time_is_up():
                    return
                raise bounds_apart(worst.lower, worst.upper)
            yield worst

    # Choosing monitors

    def best(self, feasible: FeasibleSet, start: WorstCase | None = None, signals: Iterable[Signal] = ()) -> Solution:
        """Return the feasible set with the least impact, and all the signals that the search has met.

        ``start`` is a set that has been verified already, and ``signals`` are known from the beginning.
        """
        verifier = self.verifier()
        master = self._master(verifier, feasible)
        master.add_cuts(signals)
        found = self._optimise(verifier, master, start)
        return self._best_on_each_island(found, feasible)._replace(signals=tuple(master.signals))

    def cheapest(self, feasible: FeasibleSet, target: float) -> tuple[Solution, bool]:
        """Return the best of the cheapest sets that meet a target, and whether it is proved that none is cheaper.

        Raise :class:`~gridsec.search.target.UnreachableError` if no set meets it.
        """
        verifier = self.verifier()
        master = self._master(verifier, feasible)
        reached = TargetSearch(verifier, master, target, self.report).run()
        master.set_budget(reached.feasible.budgets[0], reached.feasible.start)
        found = self._optimise(verifier, master, reached.worst)
        moved = self._best_on_each_island(found, reached.feasible)
        if moved.worst.upper <= max(target, found.worst.upper):
            return moved, reached.is_cheapest
        return found, reached.is_cheapest

    def _master(self, verifier: Verifier, feasible: FeasibleSet) -> MasterProblem:
        """Return a master problem whose first cuts ask for a monitor on each island that needs one."""
        master = MasterProblem(feasible, self.lost, in_bulk=self.strategy.in_bulk)
        scenarios = verifier.scenarios
        for buses in islands_to_watch(self.engine, scenarios.buses, scenarios.sets.shape[1]):
            # This signal triggers any alarm on the island at once, and does any damage at all where there is none.
            use = np.zeros(len(self._island_of) + 1)
            use[buses] = np.inf
            master.add_cuts([Signal(use)])
        return master

    def _optimise(self, verifier: Verifier, master: MasterProblem, start: WorstCase | None) -> Solution:
        algorithm = BisectingGeneration if self.strategy.in_bulk else ConstraintGeneration
        is_by_score = len(master.feasible.budgets) > 1  # which leaves next to no choice
        if guessing_pays(verifier.separation) and not is_by_score:
            algorithm = GuessingGeneration
        spread = partial(self._spread_out, master)
        return algorithm(verifier, master, spread, self.tolerance, self.deadline, self.report).run(start)

    def _spread_out(self, master: MasterProblem) -> tuple[int, ...]:
        """Return a feasible set that is spread over the grid, and have the master problem go on from it."""
        feasible = master.feasible
        spread = partial(spread_out, feasible, self.ends, len(self._island_of))
        # The feasible set's own start has a monitor on each island that needs one, if only at its first bus.
        return master.start_at(spread([])) or feasible.monitors(spread(feasible.start))

    def _best_on_each_island(self, found: Solution, feasible: FeasibleSet) -> Solution:
        """Move each island's monitors to where they serve it best, as the worst island alone decides the impact."""
        monitors = found.worst.monitors
        if len(np.unique(self._island_of[list(monitors)])) < 2:
            return found
        exposed = self.attackable[self.engine.exposure[self.attackable] > 0]
        for island in np.unique(self._island_of[exposed]):
            monitors = self._moved_on_island(monitors, feasible, island)
        if monitors == found.worst.monitors:
            return found
        # An attack across islands may gain from the move, so the whole set is verified again.
        worst = self.verifier().verify(monitors)
        still_optimal = found.lower * (1 + (STEP_SHARE + CONFIRMATION_SHARE) * self.tolerance)
        if worst.upper <= max(found.worst.upper, still_optimal):
            return Solution(worst, min(found.lower, worst.upper))
        return found

    def _moved_on_island(self, monitors: tuple[int, ...], feasible: FeasibleSet, island: int) -> tuple[int, ...]:
        """Return the monitors, with those of one island at the best buses that cost no more."""
        is_inside = self._island_of[feasible.candidates] == island
        candidates = feasible.candidates[is_inside]
        is_chosen = np.isin(candidates, monitors)
        installed = feasible.installed[self._island_of[feasible.installed] == island]
        if self.deadline.expired() or not is_chosen.any() or is_chosen.sum() + len(installed) <= self.lost:
            return monitors
        prices = feasible.prices[:, is_inside]
        budgets = prices[:, is_chosen].sum(axis=1)
        local = FeasibleSet(installed, candidates, prices, budgets, np.flatnonzero(is_chosen).tolist())
        verifier = self.verifier(island)
        master = self._master(verifier, local)
        best = self._optimise(verifier, master, verifier.verify(local.monitors(local.start)))
        elsewhere = [bus for bus in monitors if self._island_of[bus] != island]
        return tuple(sorted([*best.worst.monitors, *elsewhere]))

    # The attack scenarios, and what is known of them

    def scenarios(self, island: int | None = None) -> AttackScenarios:
        """Return the attack scenarios of the whole grid, or those on one island alone."""
        buses = self.attackable
        if island is not None:
            buses = buses[self._island_of[buses] == island]
        n_attacked = min(self.n_attacked, len(buses))
        return AttackScenarios.of(buses, n_attacked, self.engine.exposure, self.engine.n_conditions)

    def verifier(self, island: int | None = None) -> Verifier:
        """Return the verifier of the whole grid's attack scenarios, or of one island's. Each is made once."""
        if island not in self._verifiers:
            scenarios = self.scenarios(island)
            separation = Separation(self.engine, scenarios, self.lost, self.tolerance, self.strategy, self.workers)
            self._verifiers[island] = Verifier(separation)
        return self._verifiers[island]

    def forget(self) -> None:
        """Drop what earlier calls have learnt, so that the next picks among ties as a new search would."""
        self._verifiers.clear()


def _warm_up(bus: int, engine: Engine) -> None:
    """Have an engine build what all attacks share, by scoring one."""
    engine.scores(AttackScenarios(np.array([[bus]]), engine.n_conditions), 0, (), 0)


def _joined_islands(engine: Engine) -> np.ndarray:
    """Return each bus's island. Islands of different operating conditions that share a bus count as one."""
    links = [np.column_stack([island.buses[:-1], island.buses[1:]]) for island in engine.islands]
    return components(np.vstack(links), len(engine.exposure))

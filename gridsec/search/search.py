"""All cases of one question, ready to be played against any monitors."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np

from gridsec.impact.engine import AttackScenario, AttackScenarios, Engine, Signal, islands_to_watch
from gridsec.numbering import components
from gridsec.runtime.deadline import Deadline, time_is_up
from gridsec.runtime.memory import level_memory
from gridsec.runtime.settings import one_thread
from gridsec.runtime.terminal import Report, silent
from gridsec.runtime.workers import Workers
from gridsec.search.feasible import FeasibleSet, check_losses
from gridsec.search.loop import CONFIRMING, SEARCHED, BisectingGeneration, ConstraintGeneration
from gridsec.search.master import MasterProblem
from gridsec.search.separation import Batch, Separation, Solution, Strategy, WorstCase, worst_of_batch
from gridsec.search.target import Target
from gridsec.search.verification import Verifier, bounds_apart

CONDITIONS_IN_TASK = 32
"""Operating conditions that one worker bounds at a time, for an attack at one bus."""

FINEST = 1e-5
"""The tolerance for a set that lies right at a target."""


class Search:
    """Use it in a ``with`` block, which stops its workers. What one call learns speeds up the next."""

    def __init__(
        self,
        engine: Engine,
        attackable: np.ndarray,
        n_attacked: int,
        lost: int,
        tolerance: float,
        strategy: Strategy,
        *,
        executor: Any = None,
        deadline: Deadline | None = None,
        report: Report = silent,
    ) -> None:
        self.engine, self.attackable, self.n_attacked = engine, attackable, n_attacked
        self.strategy = strategy
        self.lost, self.tolerance = lost, tolerance
        self.deadline, self.report = deadline or Deadline(), report
        self.workers = Workers(executor, engine, self.deadline.remaining, takes_part=True)
        self._island = _joined_islands(engine)
        self._verifiers: dict[int | None, Verifier] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(self.deadline)
        self._stack.enter_context(level_memory())
        self._stack.enter_context(one_thread())
        self._stack.enter_context(self.workers)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def evaluate(self, monitors: Iterable[int]) -> Solution:
        """The worst case against the buses at these positions."""
        chosen = tuple(sorted(monitors))
        check_losses(self.lost, max(len(chosen), 1))
        verifier = self.verifier()
        verifier.on_progress = lambda done: self.report("checking every attack", done, 1)
        worst = verifier.verify(chosen, hurry=self.deadline.remaining() < np.inf).confirmed()
        return Solution(worst, worst.lower)

    def estimate(self, monitors: tuple[int, ...]) -> WorstCase:
        """Return the worst attack on these monitors that a quick search finds. It proves no upper bound."""
        verifier = self.verifier()
        return verifier.unwatched(monitors) or verifier.separation.hunt(monitors, np.inf, time_is_up)

    def best(self, feasible: FeasibleSet, start: WorstCase | None = None, signals: Iterable[Signal] = ()) -> Solution:
        """Return the feasible set with the least impact, and all the signals that the search has met.

        ``start`` is a set that has been checked already, and ``signals`` are known from the beginning.
        """
        verifier = self.verifier()
        master = self._master(verifier, feasible)
        master.add(signals)
        found = self._descend(verifier, master, start)
        return self._best_on_each_island(found, feasible)._replace(signals=tuple(master.signals))

    def worst_at_each_bus(self, buses: list[int], monitors: tuple[int, ...], share: float) -> Iterator[WorstCase]:
        """Yield the worst case of an attack at each of these buses alone, until the time is up.

        Each is bounded to this ``share`` of the tolerance.
        """
        conditions = range(self.engine.n_conditions)
        groups = [conditions[start : start + CONDITIONS_IN_TASK] for start in conditions[::CONDITIONS_IN_TASK]]
        tolerance = share * self.tolerance
        batches = [
            Batch([AttackScenario((bus,), condition) for condition in group], monitors, self.lost, 0.0, tolerance)
            for bus in buses
            for group in groups
        ]
        parts: list[WorstCase] = []
        for part in self.workers.map(worst_of_batch, batches, time_is_up):
            parts.append(part)
            if len(parts) < len(groups):
                continue
            worst = replace(max(parts, key=lambda each: each.lower), upper=max(each.upper for each in parts))
            parts = []
            if worst.upper > worst.lower * (1 + 2 * self.tolerance):
                if time_is_up():
                    return
                raise bounds_apart(worst.lower, worst.upper)
            yield worst

    def cheapest(self, feasible: FeasibleSet, target: float) -> tuple[Solution, bool]:
        """The best of the cheapest sets that meet a target, and whether it is proved that no cheaper one does."""
        verifier, master = self.verifier(), self._master(self.verifier(), feasible)

        @cache
        def finer() -> Verifier:
            return Verifier(
                Separation(self.engine, verifier.scenarios, self.lost, FINEST, self.strategy),
                self.workers,
                self.deadline,
            )

        def report(price: float) -> None:
            self.report(f"no fewer or cheaper monitors than {price:g} will do: searching", 0, None)

        feasible, met, is_cheapest = Target(verifier, finer, master, target).reach(report)
        master.limit(feasible.budgets[0], feasible.start)
        found = self._descend(verifier, master, met)
        moved = self._best_on_each_island(found, feasible)
        return moved if moved.worst.upper <= max(target, found.worst.upper) else found, is_cheapest

    def scenarios(self, island: int | None = None) -> AttackScenarios:
        """Those that attack anywhere, or on one island alone."""
        buses = self.attackable if island is None else self.attackable[self._island[self.attackable] == island]
        return AttackScenarios.of(
            buses, min(self.n_attacked, len(buses)), self.engine.exposure, self.engine.n_conditions
        )

    def verifier(self, island: int | None = None) -> Verifier:
        """The one for those cases."""
        if island not in self._verifiers:
            separation = Separation(self.engine, self.scenarios(island), self.lost, self.tolerance, self.strategy)
            self._verifiers[island] = Verifier(separation, self.workers, self.deadline)
        return self._verifiers[island]

    def forget(self) -> None:
        """Drop what earlier calls have learnt, so that the next picks among ties as a new search would."""
        self._verifiers.clear()

    def _master(self, verifier: Verifier, feasible: FeasibleSet) -> MasterProblem:
        master = MasterProblem(feasible, self.lost, many=self.strategy.in_bulk)
        for buses in islands_to_watch(self.engine, verifier.scenarios.buses, verifier.scenarios.sets.shape[1]):
            # Where no monitor sees it, an attack does any damage at all.
            use = np.zeros(len(self._island) + 1)
            use[buses] = np.inf
            master.add([Signal(use)])
        return master

    def _descend(self, verifier: Verifier, master: MasterProblem, start: WorstCase | None = None) -> Solution:
        kind = BisectingGeneration if self.strategy.in_bulk else ConstraintGeneration
        descent = kind(verifier, master, self.tolerance, self.deadline, self.report)
        return descent.run(start)

    def _best_on_each_island(self, found: Solution, feasible: FeasibleSet) -> Solution:
        """The worst island alone decides the impact. Move the others' monitors to where they serve those best."""
        island, monitors = self._island, found.worst.monitors
        if len(np.unique(island[list(monitors)])) < 2:
            return found
        for number in np.unique(island[self.attackable[self.engine.exposure[self.attackable] > 0]]):
            inside = island[feasible.candidates] == number
            chosen = np.isin(feasible.candidates[inside], monitors)
            installed = feasible.installed[island[feasible.installed] == number]
            if self.deadline.expired() or not chosen.any() or chosen.sum() + len(installed) <= self.lost:
                continue
            prices, start = feasible.prices[:, inside], np.flatnonzero(chosen).tolist()
            local = FeasibleSet(installed, feasible.candidates[inside], prices, prices[:, chosen].sum(axis=1), start)
            verifier = self.verifier(number)
            better = self._descend(
                verifier, self._master(verifier, local), verifier.verify(local.monitors(start))
            ).worst.monitors
            monitors = tuple(sorted([*better, *(bus for bus in monitors if island[bus] != number)]))
        if monitors != found.worst.monitors:
            # An attack across islands may gain from the move, so the whole set is checked again.
            worst = self.verifier().verify(monitors)
            if worst.upper <= max(found.worst.upper, found.lower * (1 + (SEARCHED + CONFIRMING) * self.tolerance)):
                return Solution(worst, min(found.lower, worst.upper))
        return found


def _joined_islands(engine: Engine) -> np.ndarray:
    """Each bus's island, where those that share a bus in some state are one."""
    links = [np.column_stack([island.buses[:-1], island.buses[1:]]) for island in engine.islands]
    return components(np.vstack(links), len(engine.exposure))

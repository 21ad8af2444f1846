"""All cases of one question, ready to be played against any monitors."""

from collections.abc import Iterable
from contextlib import ExitStack
from functools import cache
from typing import Any, Self

import numpy as np

from gridsec.components import components
from gridsec.impact.cases import Cases
from gridsec.impact.engine import Engine, Signal, islands_to_watch
from gridsec.runtime.clock import Clock
from gridsec.runtime.memory import level_memory
from gridsec.runtime.progress import Report, silent
from gridsec.runtime.settings import one_thread
from gridsec.runtime.workers import Workers
from gridsec.search.choice import Choice, check_losses
from gridsec.search.cover import Cover
from gridsec.search.descent import CONFIRMING, SEARCHED, Descent
from gridsec.search.levels import LevelDescent
from gridsec.search.prover import Prover
from gridsec.search.shortlist import Shortlist
from gridsec.search.solution import Solution, WorstCase
from gridsec.search.target import Target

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
        *,
        executor: Any = None,
        clock: Clock | None = None,
        report: Report = silent,
    ) -> None:
        self.engine, self.attackable, self.n_attacked = engine, attackable, n_attacked
        self.lost, self.tolerance = lost, tolerance
        self.clock, self.report = clock or Clock(), report
        self.workers = Workers(executor, engine, self.clock.remaining, takes_part=True)
        engine.stop = self.clock.expired
        self._island = _joined_islands(engine)
        self._provers: dict[int | None, Prover] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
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
        prover = self.prover()
        prover.on_progress = lambda done: self.report("checking every attack", done, 1)
        worst = prover.verify(chosen, hurry=self.clock.remaining() < np.inf).confirmed()
        return Solution(worst, worst.lower)

    def best(self, choice: Choice, start: WorstCase | None = None, signals: list[Signal] | None = None) -> Solution:
        """The set with the least impact among those that may be chosen, of which ``start`` is one already checked.

        The search begins with the ``signals`` that are known, and leaves in that list all that it ends with.
        """
        prover, cover = self.prover(), self._cover(self.prover(), choice)
        cover.add(signals or ())
        found = self._descend(prover, cover, start)
        if signals is not None:
            signals[:] = cover.signals
        return self._best_on_each_island(found, choice)

    def cheapest(self, choice: Choice, target: float) -> tuple[Solution, bool]:
        """The best of the cheapest sets that meet a target, and whether it is proved that no cheaper one does."""
        prover, cover = self.prover(), self._cover(self.prover(), choice)

        @cache
        def finer() -> Prover:
            return Prover(Shortlist(self.engine, prover.cases, self.lost, FINEST), self.workers, self.clock)

        def report(price: float) -> None:
            self.report(f"no fewer or cheaper monitors than {price:g} will do: searching", 0, None)

        choice, met, is_cheapest = Target(prover, finer, cover, target).reach(report)
        cover.limit(choice.budgets[0], choice.start)
        found = self._descend(prover, cover, met)
        moved = self._best_on_each_island(found, choice)
        return moved if moved.worst.upper <= max(target, found.worst.upper) else found, is_cheapest

    def cases(self, island: int | None = None) -> Cases:
        """Those that attack anywhere, or on one island alone."""
        buses = self.attackable if island is None else self.attackable[self._island[self.attackable] == island]
        return Cases.of(buses, min(self.n_attacked, len(buses)), self.engine.exposure, self.engine.n_states)

    def prover(self, island: int | None = None) -> Prover:
        """The one for those cases."""
        if island not in self._provers:
            shortlist = Shortlist(self.engine, self.cases(island), self.lost, self.tolerance)
            self._provers[island] = Prover(shortlist, self.workers, self.clock)
        return self._provers[island]

    def forget(self) -> None:
        """Drop what earlier calls have learnt, so that the next picks among ties as a new search would."""
        self._provers.clear()

    def _cover(self, prover: Prover, choice: Choice) -> Cover:
        cover = Cover(choice, self.lost, many=self.engine.ranks_closely)
        for buses in islands_to_watch(self.engine, prover.cases.buses, prover.cases.sets.shape[1]):
            # Where no monitor sees it, an attack does any damage at all.
            use = np.zeros(len(self._island) + 1)
            use[buses] = np.inf
            cover.add([Signal(use)])
        return cover

    def _descend(self, prover: Prover, cover: Cover, start: WorstCase | None = None) -> Solution:
        kind = LevelDescent if self.engine.ranks_closely else Descent
        descent = kind(prover, cover, self.tolerance, self.clock, self.report)
        return descent.run(start)

    def _best_on_each_island(self, found: Solution, choice: Choice) -> Solution:
        """The worst island alone decides the impact. Move the others' monitors to where they serve those best."""
        island, monitors = self._island, found.worst.monitors
        if len(np.unique(island[list(monitors)])) < 2:
            return found
        for number in np.unique(island[self.attackable[self.engine.exposure[self.attackable] > 0]]):
            inside = island[choice.candidates] == number
            chosen = np.isin(choice.candidates[inside], monitors)
            installed = choice.installed[island[choice.installed] == number]
            if self.clock.expired() or not chosen.any() or chosen.sum() + len(installed) <= self.lost:
                continue
            prices, start = choice.prices[:, inside], np.flatnonzero(chosen).tolist()
            local = Choice(installed, choice.candidates[inside], prices, prices[:, chosen].sum(axis=1), start)
            prover = self.prover(number)
            better = self._descend(
                prover, self._cover(prover, local), prover.verify(local.monitors(start))
            ).worst.monitors
            monitors = tuple(sorted([*better, *(bus for bus in monitors if island[bus] != number)]))
        if monitors != found.worst.monitors:
            # An attack across islands may gain from the move, so the whole set is checked again.
            worst = self.prover().verify(monitors)
            if worst.upper <= max(found.worst.upper, found.lower * (1 + (SEARCHED + CONFIRMING) * self.tolerance)):
                return Solution(worst, min(found.lower, worst.upper))
        return found


def _joined_islands(engine: Engine) -> np.ndarray:
    """Each bus's island, where those that share a bus in some state are one."""
    links = [np.column_stack([island.buses[:-1], island.buses[1:]]) for island in engine.islands]
    return components(np.vstack(links), len(engine.exposure))

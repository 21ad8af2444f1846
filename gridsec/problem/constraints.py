"""What may be bought: from the user's keywords to the sets that the search may choose."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.engine import islands_to_watch, reached_islands
from gridsec.problem import arguments
from gridsec.problem.problem import Problem
from gridsec.search.feasible import FeasibleSet, check_losses, solve_cover

SCORE_DIGITS = 9
"""Scores that agree to this many digits of the largest are tied."""

SCORE_STEPS = 100_000
"""Under a budget, total scores are compared in whole steps, of which the largest score has this many."""


@dataclass(frozen=True, eq=False)
class PlacementConstraints:
    """A choice that is known to be possible, and what was assumed for it."""

    feasible: FeasibleSet
    priced: bool
    assumptions: tuple[str, ...] = ()
    max_impact: float | None = None
    to_watch: tuple[np.ndarray, ...] = ()
    """The buses of each island on which a monitor must be left, or the impact is infinite."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        n_monitors: int | None = None,
        n_attacked: int = 1,
        *,
        candidates: Iterable[Hashable] | None = None,
        installed: Iterable[Hashable] | None = None,
        cost: Mapping[Hashable, float] | None = None,
        budget: float | None = None,
        max_impact: float | None = None,
    ) -> "PlacementConstraints":
        """Check the keywords. A request that no set can meet is an error that says why.

        With ``max_impact`` the choice holds every set of the candidates.
        """
        problem.check_sensor()
        buses, lost = problem.buses, problem.scenario.lost_monitors
        held = np.array(buses.positions(() if installed is None else installed, "installed", distinct=False), dtype=int)
        allowed = buses.visible if candidates is None else buses.positions(candidates, "candidates", distinct=False)
        allowed = np.setdiff1d(allowed, held).astype(int)
        if not len(allowed) and not len(held):
            raise GridsecError("candidates is empty; name at least one bus")

        assumptions: list[str] = []
        priced, target = cost is not None or budget is not None, None
        if max_impact is not None:
            target = arguments.number("max_impact", max_impact)
            if n_monitors is not None or budget is not None:
                other = "budget" if n_monitors is None else "n_monitors"
                raise GridsecError(f"max_impact takes the place of {other}; give one of them")
            prices = np.ones(len(allowed))
            if priced:
                allowed, prices = _prices(problem, allowed, cost, candidates is not None, assumptions)
            most = float(prices.sum())
        elif priced:
            if cost is None or budget is None:
                raise GridsecError(
                    "cost and budget go together; give a price for each bus in cost, and the most to spend in budget"
                )
            if n_monitors is not None:
                raise GridsecError("budget takes the place of n_monitors; give one of them")
            allowed, prices = _prices(problem, allowed, cost, candidates is not None, assumptions)
            most = arguments.number("budget", budget, zero=True)
        else:
            prices = np.ones(len(allowed))
            most = _count(problem, n_monitors, allowed, held, assumptions)
        feasible = FeasibleSet(np.sort(held), allowed, prices[None], np.array([float(most)]), [])

        affordable = int(np.sum(np.cumsum(np.sort(prices)) <= feasible.room([])[0]))
        if priced and not affordable and len(allowed):
            cheapest = int(prices.argmin())
            raise GridsecError(
                f"budget is {most:g}, but the cheapest monitor, at bus {buses.describe([allowed[cheapest]])}, costs "
                f"{prices[cheapest]:g}; raise the budget"
            )
        check_losses(lost, affordable + len(held) if target is None else min(affordable + len(held), lost + 1))
        to_watch = islands_to_watch(problem.engine, problem.attackable, arguments.count("n_attacked", n_attacked))
        start = allowed[_watch_islands(problem, to_watch, feasible, priced)]
        # A price far above the budget would push the others below the integer solver's tolerance.
        fits = prices <= feasible.room([])[0]
        feasible = replace(
            feasible,
            candidates=allowed[fits],
            prices=prices[None, fits],
            start=np.searchsorted(allowed[fits], start).tolist(),
        )
        return cls(feasible, priced, tuple(assumptions), target, tuple(to_watch))

    def highest_scoring(self, problem: Problem, scores: np.ndarray) -> FeasibleSet:
        """Narrow the choice to the sets with the highest total score, among those that watch every island."""
        feasible = self.feasible
        scores = scores[feasible.candidates]
        scores = np.round(scores / (np.abs(scores).max(initial=0) or 1.0), SCORE_DIGITS)
        if self.priced:
            steps = np.round((scores - scores.min(initial=0)) * SCORE_STEPS)
        else:
            steps = np.unique(scores, return_inverse=True)[1] + 1.0  # with equal prices, the order alone decides
        start = solve_cover(feasible, *self.island_rows(problem), cost=-steps)
        assert start is not None
        prices, budgets = np.vstack([feasible.prices, -steps]), np.append(feasible.budgets, 0.5 - steps[start].sum())
        return replace(feasible, prices=prices, budgets=budgets, start=start)

    def island_rows(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """For each island that must be watched: which candidates are in it, and how many of them it takes."""
        feasible = self.feasible
        return _rows(list(self.to_watch), feasible.candidates, feasible.installed, problem.scenario.lost_monitors)


def _rows(
    islands: list[np.ndarray], candidates: np.ndarray, installed: np.ndarray, lost: int
) -> tuple[np.ndarray, np.ndarray]:
    hits = np.array([np.isin(candidates, buses) for buses in islands], dtype=bool)
    held = np.array([np.isin(installed, buses).sum() for buses in islands], dtype=int)
    return hits.reshape(len(islands), len(candidates)), np.maximum(lost + 1 - held, 0)


def _watch_islands(problem: Problem, islands: list[np.ndarray], feasible: FeasibleSet, priced: bool) -> list[int]:
    """The cheapest candidates that leave no attacked island unwatched."""
    lost = problem.scenario.lost_monitors
    hits, needed = _rows(islands, feasible.candidates, feasible.installed, lost)
    each = "a monitor" if not lost else f"{lost + 1} monitors, as {lost} may be lost"
    if bare := [buses for buses, row, need in zip(islands, hits, needed, strict=True) if row.sum() < need]:
        raise GridsecError(
            f"too few candidates on the island{'s' * (len(bare) > 1)} of buses {problem.describe_islands(bare)}: an "
            f"island that can be attacked needs {each}, or its impact is infinite; add candidates there, or leave its "
            "buses out of attackable"
        )
    start = _cheapest(feasible.prices[0], hits, needed)
    if feasible.room(start)[0] < 0:
        name = "budget" if priced else "n_monitors"
        raise GridsecError(
            f"{name} is {feasible.budgets[0]:g}, but each of the {len(islands)} islands needs {each}, or its impact is "
            f"infinite; raise {name} to {feasible.prices[0, start].sum():g}. The islands' buses: "
            f"{problem.describe_islands(islands)}"
        )
    return start


def _cheapest(prices: np.ndarray, hits: np.ndarray, needed: np.ndarray) -> list[int]:
    """The cheapest candidates with so many on each island, or with all that it has."""
    needed = np.minimum(needed, hits.sum(axis=1))
    if hits.sum(axis=0).max(initial=0) > 1:  # the islands of different states overlap
        every = FeasibleSet(np.empty(0, int), np.arange(len(prices)), prices[None], prices.sum(keepdims=True), [])
        return solve_cover(every, hits, needed, prices) or []
    by_price = np.argsort(prices, kind="stable")
    return [int(i) for row, need in zip(hits, needed, strict=True) for i in by_price[row[by_price]][:need]]


def _count(problem: Problem, n_monitors: Any, allowed: np.ndarray, held: np.ndarray, assumptions: list[str]) -> int:
    if n_monitors is None:
        reached, lost = reached_islands(problem.engine, problem.attackable), problem.scenario.lost_monitors
        free = np.setdiff1d(np.arange(len(problem.buses.labels)), held)
        rows = _rows([island.buses for island in reached], free, held, lost)
        lacking = len(_cheapest(np.ones(len(free)), *rows))
        n_monitors = min(max(lacking, 1), len(allowed))
        rule = f"{lost + 1} per island, as {lost} may be lost" if lost else "one per island"
        assumptions.append(
            f"{n_monitors} {'new ' * bool(len(held))}monitor{'s' * (n_monitors != 1)}{f': {rule}' if lacking else ''}; "
            "set n_monitors to change it."
        )
    n_monitors = arguments.count("n_monitors", n_monitors, least=0 if len(held) else 1)
    if n_monitors > len(allowed):
        raise GridsecError(f"n_monitors is {n_monitors}, but only {len(allowed)} buses can get a new monitor")
    return int(n_monitors)


def _prices(
    problem: Problem, allowed: np.ndarray, cost: Any, named: bool, assumptions: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The candidates that have a price, and their prices."""
    prices = arguments.per_bus("cost", cost, problem.buses, zero=True)[allowed]
    unpriced = np.isnan(prices)
    if unpriced.any():
        which = problem.buses.describe(allowed[unpriced])
        if named or unpriced.all():
            raise GridsecError(f"cost has no price for the candidate buses {which}; give each a price")
        assumptions.append(f"Buses with no price in cost get no monitor: {which}.")
    return allowed[~unpriced], prices[~unpriced]

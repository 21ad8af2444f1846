"""The placement constraints: from the user's keywords to the sets of monitors that the search may choose."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsec.errors import GridsecError, warn
from gridsec.impact.engine import islands_to_watch, reached_islands
from gridsec.notes import Note
from gridsec.problem import arguments
from gridsec.problem.problem import Problem
from gridsec.search.feasible import FeasibleSet, check_losses, solve_cover

SCORE_DIGITS = 9
"""Scores that agree to this many digits of the largest are tied."""

SCORE_STEPS = 100_000
"""Under a budget, total scores are compared in whole steps, of which the largest score has this many."""


@dataclass(frozen=True, eq=False)
class PlacementConstraints:
    """Which sets of monitors may be chosen. At least one such set leaves no attacked island unwatched."""

    feasible: FeasibleSet
    priced: bool
    """Whether monitors have prices, or are only counted."""
    assumptions: tuple[Note, ...] = ()
    max_impact: float | None = None
    """The target, if the fewest or cheapest monitors that meet one are sought."""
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
        """Check the keywords of :func:`gridsec.place_monitors`. If no set can meet them, the error says why.

        With ``max_impact``, every set of the candidates is feasible.
        """
        problem.check_sensor()
        held = _installed(problem, installed)
        allowed = np.setdiff1d(_sites(problem, candidates), held).astype(int)
        if not len(allowed) and not len(held):
            raise GridsecError("candidates is empty; name at least one bus")

        target = None if max_impact is None else arguments.number("max_impact", max_impact)
        _check_combination(n_monitors, cost, budget, target)
        priced = cost is not None
        prices = np.ones(len(allowed))
        assumptions: list[Note] = []
        if priced:
            allowed, prices, assumptions = _prices(problem, allowed, cost, must_have_price=candidates is not None)
        if target is not None:
            most = float(prices.sum())
        elif priced:
            most = arguments.number("budget", budget, zero=True)
        else:
            if n_monitors is None:
                assumptions = [_default_count(problem, allowed, held)]
                n_monitors = assumptions[0].facts["count"]
            most = _checked_count(n_monitors, allowed, held)
        feasible = FeasibleSet(np.sort(held), allowed, prices[None], np.array([float(most)]), [])

        lost = problem.scenario.lost_monitors
        most_monitors = _count_affordable(problem, feasible, priced) + len(held)
        check_losses(lost, most_monitors if target is None else min(most_monitors, lost + 1))
        to_watch = islands_to_watch(problem.engine, problem.attackable, arguments.count("n_attacked", n_attacked))
        start = allowed[_watch_islands(problem, to_watch, feasible, priced)]
        # A price far above the budget would push the others below the integer solver's tolerance.
        fits = prices <= feasible.room([])[0]
        start_positions = np.searchsorted(allowed[fits], start).tolist()
        feasible = replace(feasible, candidates=allowed[fits], prices=prices[None, fits], start=start_positions)
        return cls(feasible, priced, tuple(assumptions), target, tuple(to_watch))

    def highest_scoring(self, problem: Problem, scores: np.ndarray) -> FeasibleSet:
        """Return the feasible sets with the highest total score, among those that watch every island."""
        feasible = self.feasible
        scores = scores[feasible.candidates]
        scores = np.round(scores / (np.abs(scores).max(initial=0) or 1.0), SCORE_DIGITS)
        if self.priced:
            steps = np.round((scores - scores.min(initial=0)) * SCORE_STEPS)
        else:
            steps = np.unique(scores, return_inverse=True)[1] + 1.0  # with equal prices, the order alone decides
        start = solve_cover(feasible, *self.island_rows(problem), cost=-steps)
        assert start is not None
        # A further budget, on the negative score, admits only the sets that score as high as this one.
        prices = np.vstack([feasible.prices, -steps])
        budgets = np.append(feasible.budgets, 0.5 - steps[start].sum())
        return replace(feasible, prices=prices, budgets=budgets, start=start)

    def island_rows(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each island that must be watched, which candidates are on it and how many of them it takes."""
        lost = problem.scenario.lost_monitors
        return _island_rows(list(self.to_watch), self.feasible.candidates, self.feasible.installed, lost)


def _installed(problem: Problem, installed: Iterable[Hashable] | None) -> np.ndarray:
    """Return the buses that have a monitor already. By default, they are those with rows in ``channels``."""
    if installed is None:
        return np.array(problem.wired_buses, dtype=int)
    if isinstance(installed, Mapping) and installed:
        warn(
            Note(
                "installed_is_mapping",
                "installed is a mapping, of which only the buses count, so their monitors are taken to measure all.",
                advice="For PMUs that are wired to some circuits alone, pass it as channels.",
            )
        )
    return np.array(problem.buses.positions(installed, "installed", distinct=False), dtype=int)


def _sites(problem: Problem, candidates: Iterable[Hashable] | None) -> np.ndarray:
    """Return the buses that may get a monitor: those of the area that are among the candidates."""
    buses = problem.buses
    in_area = problem.area.sites(buses)
    if candidates is None:
        return in_area
    named = buses.positions(candidates, "candidates", distinct=False)
    sites = np.intersect1d(named, in_area)
    if named and not len(sites):
        raise GridsecError(
            f"none of the candidates is in the area ({problem.area.title(buses)}), and new monitors go only there; "
            "name candidates within it, or leave candidates out",
            keywords=["candidates", "area"],
        )
    return sites


def _check_combination(n_monitors: Any, cost: Any, budget: Any, target: float | None) -> None:
    """Refuse keywords that exclude each other, or one that lacks its partner."""
    if target is not None:
        if n_monitors is not None or budget is not None:
            other = "budget" if n_monitors is None else "n_monitors"
            message = f"max_impact takes the place of {other}; give one of them"
            raise GridsecError(message, keywords=["max_impact", other])
    elif (cost is None) != (budget is None):
        raise GridsecError(
            "cost and budget go together; give a price for each bus in cost, and the most to spend in budget",
            keywords=["cost", "budget"],
        )
    elif budget is not None and n_monitors is not None:
        raise GridsecError("budget takes the place of n_monitors; give one of them", keywords=["budget", "n_monitors"])


def _prices(
    problem: Problem, allowed: np.ndarray, cost: Any, *, must_have_price: bool
) -> tuple[np.ndarray, np.ndarray, list[Note]]:
    """Return the candidates that have a price, their prices, and a note on any that have none."""
    prices = arguments.per_bus("cost", cost, problem.buses, zero=True)[allowed]
    unpriced = np.isnan(prices)
    notes = []
    if unpriced.any():
        buses = problem.buses.describe(allowed[unpriced])
        if must_have_price or unpriced.all():
            message = f"cost has no price for the candidate buses {buses}; give each a price"
            raise GridsecError(message, keywords=["cost"])
        notes.append(Note("unpriced_buses", "Buses with no price in cost get no monitor: {buses}.", buses=buses))
    return allowed[~unpriced], prices[~unpriced], notes


def _default_count(problem: Problem, allowed: np.ndarray, held: np.ndarray) -> Note:
    """Return the note on how many monitors are assumed: enough for every attacked island. Its fact is ``count``."""
    lost = problem.scenario.lost_monitors
    islands = [island.buses for island in reached_islands(problem.engine, problem.attackable)]
    if not problem.area.is_whole:
        counted = problem.area.extent(problem.buses)
        islands = [buses for buses in islands if np.isin(buses, counted).any()]
    free = np.setdiff1d(np.arange(len(problem.buses.labels)), held)
    n_lacking = len(_cheapest(np.ones(len(free)), *_island_rows(islands, free, held, lost)))
    template = "{count} new {count:monitor|monitors}" if len(held) else "{count} {count:monitor|monitors}"
    if n_lacking:
        template += ": {per_island} per island, as {lost} may be lost" if lost else ": one per island"
    return Note(
        "default_n_monitors",
        template,
        advice="set n_monitors to change it.",
        count=min(max(n_lacking, 1), len(allowed)),
        per_island=lost + 1,
        lost=lost,
    )


def _checked_count(n_monitors: Any, allowed: np.ndarray, held: np.ndarray) -> int:
    count = arguments.count("n_monitors", n_monitors, least=0 if len(held) else 1)
    if count > len(allowed):
        message = f"n_monitors is {count}, but only {len(allowed)} buses can get a new monitor"
        raise GridsecError(message, keywords=["n_monitors"])
    return count


def _count_affordable(problem: Problem, feasible: FeasibleSet, priced: bool) -> int:
    """Return the most new monitors that the budget allows, and refuse a budget that allows none."""
    prices = feasible.prices[0]
    count = int(np.sum(np.cumsum(np.sort(prices)) <= feasible.room([])[0]))
    if priced and not count and len(prices):
        cheapest = int(prices.argmin())
        bus = problem.buses.describe([feasible.candidates[cheapest]])
        raise GridsecError(
            f"budget is {feasible.budgets[0]:g}, but the cheapest monitor, at bus {bus}, costs {prices[cheapest]:g}; "
            "raise the budget",
            keywords=["budget"],
        )
    return count


def _island_rows(
    islands: list[np.ndarray], candidates: np.ndarray, installed: np.ndarray, lost: int
) -> tuple[np.ndarray, np.ndarray]:
    hits = np.array([np.isin(candidates, buses) for buses in islands], dtype=bool)
    n_installed = np.array([np.isin(installed, buses).sum() for buses in islands], dtype=int)
    return hits.reshape(len(islands), len(candidates)), np.maximum(lost + 1 - n_installed, 0)


def _watch_islands(problem: Problem, islands: list[np.ndarray], feasible: FeasibleSet, priced: bool) -> list[int]:
    """Return the cheapest candidates that leave none of these islands unwatched."""
    lost = problem.scenario.lost_monitors
    hits, needed = _island_rows(islands, feasible.candidates, feasible.installed, lost)
    each_needs = f"{lost + 1} monitors, as {lost} may be lost" if lost else "a monitor"
    bare = [buses for buses, row, need in zip(islands, hits, needed, strict=True) if row.sum() < need]
    if bare:
        in_area = "" if problem.area.inside is None else ", which must be in area too"
        raise GridsecError(
            f"too few candidates on the {'islands' if len(bare) > 1 else 'island'} of buses "
            f"{problem.describe_islands(bare)}: an island that can be attacked needs {each_needs}, or its impact is "
            f"infinite; add candidates there{in_area}, or leave its buses out of attackable"
        )
    start = _cheapest(feasible.prices[0], hits, needed)
    if feasible.room(start)[0] < 0:
        name = "budget" if priced else "n_monitors"
        raise GridsecError(
            f"{name} is {feasible.budgets[0]:g}, but each of the {len(islands)} islands needs {each_needs}, or its "
            f"impact is infinite; raise {name} to {feasible.prices[0, start].sum():g}. The islands' buses: "
            f"{problem.describe_islands(islands)}",
            keywords=[name],
        )
    return start


def _cheapest(prices: np.ndarray, hits: np.ndarray, needed: np.ndarray) -> list[int]:
    """Return the cheapest candidates with as many on each island as it needs, or with all that it has."""
    needed = np.minimum(needed, hits.sum(axis=1))
    islands_overlap = hits.sum(axis=0).max(initial=0) > 1  # as those of different operating conditions can
    if islands_overlap:
        any_set = FeasibleSet(np.empty(0, int), np.arange(len(prices)), prices[None], prices.sum(keepdims=True), [])
        return solve_cover(any_set, hits, needed, prices) or []
    by_price = np.argsort(prices, kind="stable")
    chosen = []
    for row, need in zip(hits, needed, strict=True):
        chosen += by_price[row[by_price]][:need].tolist()
    return chosen

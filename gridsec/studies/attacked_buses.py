"""What an attack at each single bus can do against a placement's monitors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gridsec.impact.energy.plant import Case
from gridsec.placement.result import Placement
from gridsec.runtime.clock import Clock
from gridsec.runtime.progress import progress_bar
from gridsec.search.cases import Batch, bound_batch, unwatched_islands
from gridsec.search.search import Contest

TOLERANCE = 2e-3
"""Enough for a colour, and for a figure of three digits."""

LARGEST_BATCH = 32
"""Outages in one task, which the time limit cannot cut short."""

TIME_LIMIT = 20.0
"""Seconds that someone will wait for a map."""


def attacked_bus_study(
    placement: Placement, *, time_limit: float | None = TIME_LIMIT, executor: Any = None, progress: bool = False
) -> xr.Dataset:
    """Over ``bus``: ``attackable``, and the upper bound ``impact`` for an attack at that bus alone.

    The scenario is the placement's, with its outages and lost monitors. The impact is NaN at a bus that cannot be
    attacked, and at those that the time limit leaves out.
    """
    problem, buses = placement._problem, placement._problem.buses
    monitors = tuple(sorted(buses.positions(list(placement.buses), "monitors")))
    attackable = problem.attackable[problem.game.exposure[problem.attackable] > 0]
    impact = np.full(len(buses.labels), np.nan)
    for island in unwatched_islands(problem.game, problem.attackable, monitors, problem.scenario.lost_monitors):
        impact[np.intersect1d(attackable, island)] = np.inf
    # The worst attack comes first. The rest are shuffled, so that those done in time cover the whole grid.
    order = np.random.default_rng(0).permutation(attackable[np.isnan(impact[attackable])])
    worst = buses.positions(list(placement.worst_attack), "attacked")
    order = order[np.argsort(~np.isin(order, worst), kind="stable")].tolist()

    # With one attacked bus, the placement's own bound holds for each, and is the tighter one at the worst.
    ceiling = placement.impact if len(worst) == 1 else np.inf
    with progress_bar(progress) as report, Contest(problem, executor=executor, clock=Clock(time_limit)) as contest:
        for done, upper in enumerate(_upper_bounds(contest, order, monitors)):
            impact[order[done]] = min(upper, ceiling)
            report("an attack at each bus", done + 1, len(order))

    variables = {
        "impact": ("bus", impact[buses.visible], {"units": problem.unit or "1"}),
        "attackable": ("bus", np.isin(buses.visible, attackable)),
    }
    labels = buses.codec.encode(buses.labels_at(buses.visible))
    return xr.Dataset(variables, coords={"bus": labels}, attrs=problem.attrs("attacked_buses", tolerance=TOLERANCE))


def _upper_bounds(contest: Contest, order: list[int], monitors: tuple[int, ...]) -> Iterator[float]:
    """Each bus's worst over the outages, until the time is up. A batch bounds only its worst case closely."""
    outages, lost = [None, *range(len(contest.problem.outages))], contest.problem.scenario.lost_monitors
    groups = [outages[start : start + LARGEST_BATCH] for start in range(0, len(outages), LARGEST_BATCH)]
    batches = [
        Batch([Case((bus,), outage) for outage in group], monitors, lost, 0.0, TOLERANCE, 0)
        for bus in order
        for group in groups
    ]
    worst = 0.0
    for done, bounds in enumerate(contest.workers.map(bound_batch, batches, contest.clock.expired), 1):
        worst = max(worst, *(upper for _, upper in bounds))
        if done % len(groups) == 0:
            yield worst
            worst = 0.0

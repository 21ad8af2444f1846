"""What a single monitor achieves at each bus, beside the bus's centralities."""

from dataclasses import replace
from math import comb
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from gridsec.notes import Note
from gridsec.options import ScenarioKeywords
from gridsec.placement.centrality import CENTRALITIES, centrality
from gridsec.problem import arguments
from gridsec.problem.problem import Problem, result_attrs
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.terminal import Report, progress_bar
from gridsec.runtime.workers import Workers
from gridsec.search.feasible import check_losses
from gridsec.studies.datasets import bus_variables, gaps

MAX_PROVED_PAIRS = 20_000
"""Pairs of a monitor and an attack set on one island up to which every bus is proved by default."""

BEST_PROVED = 5
"""On a larger island, how many of the best buses are proved."""

BUSES_PER_TASK = 16
"""They share one search. The number does not depend on the workers, so no answer does."""

MAX_BETWEENNESS_BUSES = 10_000
"""Betweenness takes minutes at this size, and grows with its square."""


class _Task(NamedTuple):
    attackable: np.ndarray
    n_attacked: int
    monitors: np.ndarray
    prove: bool


@takes_scenario
def bus_study(
    network: Any,
    n_attacked: int = 1,
    *,
    prove_all: bool = False,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """The worst-case impact with one monitor at each bus in turn.

    On a grid of several islands, each island is studied alone: the attack stays on the monitor's island, and the gap
    is to that island's best bus.

    Parameters
    ----------
    prove_all
        Check every attack at every bus, however large the island. By default, past 20,000 such pairs only the five
        best buses are proved. The others get the worst attack that a search finds, so they are at least that bad.

    The other arguments are those of :func:`gridsec.place_monitors`.

    Returns
    -------
    ``impact``, ``gap``, ``proved``, ``island``, ``degree``, ``closeness`` and ``betweenness`` over ``bus``.

    Examples
    --------
    >>> import gridsec
    >>> round(float(gridsec.bus_study(gridsec.load("paper14")).gap.sel(bus=4)), 3)
    0.017
    """
    prove_all, progress = arguments.flag("prove_all", prove_all), arguments.flag("progress", progress)
    problem = Problem.of(network, scenario)
    problem.check_sensor()
    check_losses(problem.scenario.lost_monitors, 1)
    n_attacked = problem.check_attack_sets(n_attacked)
    with progress_bar(progress) as report, Workers(executor, problem) as workers:
        impact, proved = _impacts(problem, _island_tasks(problem, n_attacked, prove_all), workers, report)
        report("centralities", 0, None)
        return _dataset(problem, n_attacked, impact, proved)


def _island_tasks(problem: Problem, n_attacked: int, prove_all: bool) -> list[_Task]:
    """One for each island that an attack reaches. The others come to no harm."""
    visible, attackable = problem.buses.visible, problem.attackable
    island, tasks = problem.network.island, []
    for number in np.unique(island[attackable[problem.exposure[attackable] > 0]]):
        targets, monitors = attackable[island[attackable] == number], visible[island[visible] == number]
        attacked = min(n_attacked, len(targets))
        pairs = len(monitors) * comb(len(targets), attacked) * (1 + len(problem.outages))
        tasks.append(_Task(targets, attacked, monitors, prove_all or pairs <= MAX_PROVED_PAIRS))
    return tasks


def _impacts(problem: Problem, islands: list[_Task], workers: Workers, report: Report) -> tuple[np.ndarray, np.ndarray]:
    """Each bus's impact, and whether it is proved."""
    impact, proved = np.zeros(problem.network.n_buses), np.ones(problem.network.n_buses, dtype=bool)
    tasks = [
        island._replace(monitors=island.monitors[start : start + BUSES_PER_TASK])
        for island in islands
        for start in range(0, len(island.monitors), BUSES_PER_TASK)
    ]
    doing, tie = "a monitor at each bus", problem.scenario.tolerance / 2
    while tasks:
        report(doing, 0, len(tasks))
        for done, (task, found) in enumerate(zip(tasks, workers.map(_run, tasks), strict=True), 1):
            impact[task.monitors], proved[task.monitors] = found, task.prove
            report(doing, done, len(tasks))
        # A proof can only raise a figure, so another bus may then be among the best. One that merely ties is not.
        doing, tasks, standing = "proving the best buses", [], np.where(proved, impact, impact * (1 + tie))
        for island in islands:
            best = island.monitors[np.argsort(standing[island.monitors], kind="stable")[:BEST_PROVED]]
            tasks += [island._replace(monitors=np.array([bus]), prove=True) for bus in best[~proved[best]]]
    for island in islands:  # so that no bus without a proof comes out best by less than a tie
        sure, unsure = island.monitors[proved[island.monitors]], island.monitors[~proved[island.monitors]]
        impact[unsure] = np.maximum(impact[unsure], np.nextafter(impact[sure].min(), np.inf))
    return impact, proved


def _run(problem: Problem, task: _Task) -> list[float]:
    with replace(problem, attackable=task.attackable).search(task.n_attacked) as search:
        if task.prove:
            return [search.evaluate([bus]).worst.upper for bus in task.monitors.tolist()]
        return [search.estimate((bus,)).lower for bus in task.monitors.tolist()]


def _dataset(problem: Problem, n_attacked: int, impact: np.ndarray, proved: np.ndarray) -> xr.Dataset:
    buses = problem.buses
    shown = buses.visible
    impact, proved = impact[shown], proved[shown]
    island = np.unique(problem.network.island[shown], return_inverse=True)[1]
    least = np.array([impact[island == number].min() for number in range(island.max() + 1)])
    variables: dict[str, Any] = {
        **bus_variables(buses, shown),
        "island": ("bus", island),
        "impact": ("bus", impact, {"units": problem.unit or "1"}),
        "gap": ("bus", gaps(impact, least[island]), {"units": "1"}),
        "proved": ("bus", proved),
    }
    notices = []
    for name in CENTRALITIES:
        if too_slow := name == "betweenness" and len(shown) > MAX_BETWEENNESS_BUSES:
            notices.append(f"Betweenness is not computed past {MAX_BETWEENNESS_BUSES:,} buses.")
        scores = np.full(len(shown), np.nan) if too_slow else centrality(problem, name)[shown]
        variables[name] = ("bus", scores, {"units": "1"})
    if len(least) > 1:
        notices.append(
            f"Each of the {len(least)} islands is studied alone: the attack stays on the monitor's island, and the gap "
            "is to that island's best bus."
        )
    if not proved.all():
        notices.append(
            f"The best buses are proved. At the other {np.sum(~proved):,} the impact is that of the worst attack "
            "found, and may be higher; prove_all=True checks every attack there too."
        )
    attrs = result_attrs(problem, "bus_study", n_attacked=n_attacked, notices=map(Note, notices))
    return xr.Dataset(variables, attrs=attrs)

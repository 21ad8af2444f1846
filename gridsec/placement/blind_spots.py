"""What an attack at each single bus can do against given monitors, with all that a map of it needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gridsec.impact.cases import Case
from gridsec.impact.engine import unwatched_islands
from gridsec.placement.answer import Answer
from gridsec.question.wording import as_json, with_unit
from gridsec.runtime.clock import Clock
from gridsec.runtime.progress import progress_bar
from gridsec.search.batch import Batch, bound_batch
from gridsec.search.search import Search

TOLERANCE = 2e-3
"""Enough for a colour, and for a figure of three digits."""

LARGEST_BATCH = 32
"""Outages in one task, which the time limit cannot cut short."""

TIME_LIMIT = 20.0
"""Seconds that someone will wait for a map."""


def placement_map(
    placement: Answer, *, time_limit: float | None = TIME_LIMIT, executor: Any = None, progress: bool = False
) -> xr.Dataset:
    """Over ``bus``: ``attackable``, and the upper bound ``impact`` for an attack at that bus alone.

    The scenario is the placement's, with its outages and lost monitors. The impact is NaN at a bus that cannot be
    attacked, and at those that the time limit leaves out.
    """
    question, buses = placement._question, placement._question.buses
    monitors = tuple(sorted(buses.positions(list(placement.buses), "monitors")))
    attackable = question.attackable[question.exposure[question.attackable] > 0]
    impact = np.full(len(buses.labels), np.nan)
    for island in unwatched_islands(question.engine, question.attackable, monitors, question.scenario.lost_monitors):
        impact[np.intersect1d(attackable, island)] = np.inf
    # The worst attack comes first. The rest are shuffled, so that those done in time cover the whole grid.
    order = np.random.default_rng(0).permutation(attackable[np.isnan(impact[attackable])])
    worst = buses.positions(list(placement.worst_attack), "attacked")
    order = order[np.argsort(~np.isin(order, worst), kind="stable")].tolist()

    # With one attacked bus, the placement's own bound holds for each, and is the tighter one at the worst.
    ceiling = placement.impact if len(worst) == 1 else np.inf
    with progress_bar(progress) as report, question.search(executor=executor, clock=Clock(time_limit)) as search:
        for done, upper in enumerate(_upper_bounds(search, order, monitors)):
            impact[order[done]] = min(upper, ceiling)
            report("an attack at each bus", done + 1, len(order))

    marked = {
        "attackable": attackable,
        "monitor": monitors,
        "attacked": worst,
        "installed": buses.positions(list(placement.installed), "installed"),
        "lost": buses.positions(list(placement.worst_lost), "lost"),
    }
    variables = {
        "impact": ("bus", impact[buses.visible], {"units": question.unit or "1"}),
        "bus_name": ("bus", np.array(buses.names, dtype=str)[buses.visible]),
        **{name: ("bus", np.isin(buses.visible, members)) for name, members in marked.items()},
    }
    labels = buses.codec.encode(buses.labels_at(buses.visible))
    attrs = question.attrs("blind_spots", tolerance=TOLERANCE, status=placement.status, map=_drawing(placement))
    return xr.Dataset(variables, coords={"bus": labels}, attrs=attrs)


def _drawing(placement: Answer) -> str:
    """The points, hidden nodes included, the lines between them and the title, as JSON."""
    question, stopped = placement._question, placement.status == "time_limit"
    title = f"worst-case impact {'at most ' * stopped}{with_unit(placement.impact, placement.unit)}"
    out = [outage.branches.tolist() for outage in question.outages if outage.label == placement.worst_outage]
    return as_json(
        {
            "title": "no bound proved yet" if stopped and placement.impact == np.inf else title,
            **{axis: question.grid[axis].values.tolist() for axis in "xy"},
            "visible": question.buses.visible.tolist(),
            "ends": question.network.ends.tolist(),
            "out": out[0] if out else [],
        }
    )


def _upper_bounds(search: Search, order: list[int], monitors: tuple[int, ...]) -> Iterator[float]:
    """Each bus's worst over the outages, until the time is up. A batch bounds only its worst case closely."""
    states = range(len(search.engine.states))
    groups = [states[start : start + LARGEST_BATCH] for start in states[::LARGEST_BATCH]]
    batches = [
        Batch([Case((bus,), state) for state in group], monitors, search.lost, 0.0, TOLERANCE)
        for bus in order
        for group in groups
    ]
    worst = 0.0
    for done, bounds in enumerate(search.workers.map(bound_batch, batches, search.clock.expired), 1):
        worst = max(worst, *(upper for _, upper in bounds))
        if done % len(groups) == 0:
            yield worst
            worst = 0.0

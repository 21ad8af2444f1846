"""What an attack at each single bus can do against given monitors, with all that a map of it needs."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsec.impact.cases import Case
from gridsec.impact.engine import Engine, reached_islands
from gridsec.placement.answer import Answer
from gridsec.placement.oscillation import Oscillation, what_it_moves
from gridsec.plots.features import grid_features
from gridsec.question import arguments
from gridsec.question.attrs import result_attrs
from gridsec.question.question import Question
from gridsec.question.scenario import ScenarioKeywords, takes_scenario
from gridsec.question.wording import as_json, with_unit
from gridsec.runtime.clock import Clock
from gridsec.runtime.progress import progress_bar
from gridsec.search.batch import Batch, worst_loss
from gridsec.search.prover import bounds_apart
from gridsec.search.search import Search
from gridsec.search.solution import WorstCase

TOLERANCE = 2e-3
"""Enough for a colour, and for a figure of three digits."""

SHARE = 1 / 8
"""That of the tolerance to which a case is bounded. The rest is for its model's error."""

LARGEST_BATCH = 32
"""Outages in one task."""

TIME_LIMIT = 20.0
"""Seconds that someone will wait for a map."""

ALWAYS_WHOLE = 300
"""The map of up to so many buses has no time limit, and so no grey bus."""


@takes_scenario
def blind_spots(
    network: Any,
    monitors: Iterable[Hashable] = (),
    *,
    time_limit: float | None = None,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """The impact of an attack at each bus alone, against monitors at the given buses or against none.

    With ``sensor="pmu"``, no monitors and ``source_mw=1``, that is each bus's amplification: the most MW that a circuit
    swings for each MW of an oscillating load there.

    Parameters
    ----------
    time_limit
        Seconds after which the buses that are left get NaN.

    The other arguments are those of :func:`gridsec.place_monitors`.

    Returns
    -------
    A Dataset over ``bus`` with the proven upper bound ``impact``, which is NaN where the bus is not ``attackable``.
    With PMUs it also has the ``circuit`` that swings most, such as ``"line:7"``, the tone ``hz`` that carries most of
    that, and the source's RMS ``source_mw``. :func:`gridsec.plot` draws it as a map.

    Examples
    --------
    >>> import gridsec
    >>> spots = gridsec.blind_spots(gridsec.load("case9"), [], sensor="pmu", source_mw=1)
    >>> int(spots.impact.idxmax()), round(float(spots.impact.max()), 1)
    (0, 1.6)
    """
    seconds = arguments.time_limit(time_limit)
    question = Question.of(network, scenario)
    question.check_sensor()
    positions = tuple(sorted(question.buses.positions(monitors, "monitors")))
    found = _each_bus(question, positions, [], seconds, executor, arguments.flag("progress", progress))
    worst = max(found.values(), key=lambda each: each.upper, default=WorstCase(positions))
    title = f"largest impact {with_unit(worst.upper, question.unit)}" if found else "no bus was computed in time"
    return _dataset(question, found, worst, title, installed=[])


def placement_map(
    placement: Answer, *, time_limit: float | None = TIME_LIMIT, executor: Any = None, progress: bool = False
) -> xr.Dataset:
    """The blind spots of a placement, under its own scenario and with its own worst case."""
    question, worst, stopped = placement._question, placement._worst, placement.status == "time_limit"
    assert worst is not None
    assert worst.case is not None
    time_limit = None if len(question.buses.visible) <= ALWAYS_WHOLE and time_limit == TIME_LIMIT else time_limit
    coarse = replace(question, scenario=replace(question.scenario, tolerance=TOLERANCE / SHARE))
    found = _each_bus(coarse, worst.monitors, list(worst.case.attacked), time_limit, executor, progress)
    if len(worst.case.attacked) == 1:  # the placement's own bound holds for each, and is the tighter one at the worst
        found = {bus: replace(each, upper=min(each.upper, worst.upper)) for bus, each in found.items()}
    title = f"worst-case impact {'at most ' * stopped}{with_unit(placement.impact, placement.unit)}"
    title = "no bound proved yet" if stopped and placement.impact == np.inf else title
    result = _dataset(question, found, worst, title, question.buses.positions(list(placement.installed), "installed"))
    return result.assign_attrs(tolerance=TOLERANCE, status=placement.status)


def _exposed(question: Question) -> np.ndarray:
    return question.attackable[question.exposure[question.attackable] > 0]


def _each_bus(
    question: Question,
    monitors: tuple[int, ...],
    first: list[int],
    seconds: float | None,
    executor: Any,
    progress: bool,
) -> dict[int, WorstCase]:
    """Each bus's worst case, for as many as the time allows."""
    attackable = _exposed(question)
    found: dict[int, WorstCase] = {}
    engine = question.engine
    for island in reached_islands(engine, attackable):
        if island.needs_monitor and np.isin(monitors, island.buses).sum() <= question.scenario.lost_monitors:
            for bus in np.intersect1d(attackable, island.exposed).tolist():
                if engine.is_endless(case := Case((bus,), island.state), bus):
                    found[bus] = WorstCase(monitors, np.inf, np.inf, case, monitors)
    # The rest are shuffled, so that those done in time cover the whole grid.
    order = np.random.default_rng(0).permutation(np.setdiff1d(attackable, list(found)))
    order = order[np.argsort(~np.isin(order, first), kind="stable")].tolist()
    with progress_bar(progress) as report, question.search(executor=executor, clock=Clock(seconds)) as search:
        for done, (bus, worst) in enumerate(zip(order, _worst_cases(search, order, monitors), strict=False), 1):
            found[bus] = worst
            report("an attack at each bus", done, len(order))
    return found


def _worst_cases(search: Search, order: list[int], monitors: tuple[int, ...]) -> Iterator[WorstCase]:
    states, tolerance = range(search.engine.n_states), SHARE * search.tolerance
    groups = [states[start : start + LARGEST_BATCH] for start in states[::LARGEST_BATCH]]
    batches = [
        Batch([Case((bus,), state) for state in group], monitors, search.lost, 0.0, tolerance)
        for bus in order
        for group in groups
    ]
    parts: list[WorstCase] = []
    for part in search.workers.map(_worst_of, batches, search.clock.expired):
        if len(parts := [*parts, part]) == len(groups):
            worst, parts = replace(max(parts, key=lambda each: each.lower), upper=max(each.upper for each in parts)), []
            if worst.upper > worst.lower * (1 + 2 * search.tolerance):
                if search.clock.expired():
                    return
                raise bounds_apart(worst.lower, worst.upper)
            yield worst


def _worst_of(engine: Engine, batch: Batch) -> WorstCase:
    """Only the worst of the cases is bounded closely."""
    worst, upper = WorstCase(batch.monitors), 0.0
    for case in batch.cases:
        if worst.case and engine.stop():
            return worst
        attack = engine.attack(case, batch.monitors)
        bounds, left = worst_loss(attack, batch.monitors, batch.lost, batch.tolerance, engine.stop, enough=worst.lower)
        upper = max(upper, bounds.upper)
        if worst.case is None or bounds.lower > worst.lower:
            worst = WorstCase(batch.monitors, bounds.lower, np.inf, case, left, (bounds.signal,)).without_models()
    return replace(worst, upper=upper)


def _dataset(
    question: Question, found: dict[int, WorstCase], worst: WorstCase, title: str, installed: list[int]
) -> xr.Dataset:
    buses, unit = question.buses, {"units": question.unit or "1"}
    cases = [found.get(bus) for bus in buses.visible.tolist()]
    marked: dict[str, Any] = {
        "attackable": _exposed(question),
        "monitor": worst.monitors,
        "installed": installed,
        "attacked": worst.case.attacked if worst.case else (),
        "lost": [bus for bus in worst.monitors if worst.case and bus not in worst.left],
    }
    variables: dict[str, Any] = {
        "bus_name": ("bus", np.array(buses.names, dtype=str)[buses.visible]),
        "impact": ("bus", [each.upper if each else np.nan for each in cases], unit),
    }
    if question.scenario.sensor == "pmu":
        swings = [Oscillation.of(question, each) if each else None for each in cases]
        variables |= {
            "hz": ("bus", [each.hz if each else np.nan for each in swings], {"units": "Hz"}),
            "source_mw": ("bus", [each.source_mw if each else np.nan for each in swings], unit),
            "circuit": ("bus", np.array(["{}:{}".format(*each.circuit(question)) if each else "" for each in swings])),
        }
    variables |= {name: ("bus", np.isin(buses.visible, members)) for name, members in marked.items()}
    notices = question.sensor.notices(replace(worst, upper=np.inf), 0.0, optimal=False)
    attrs = result_attrs(question, "blind_spots", notices=notices, map=_drawing(question, worst, title))
    return xr.Dataset(variables, coords={"bus": buses.codec.encode(buses.labels_at(buses.visible))}, attrs=attrs)


def _drawing(question: Question, worst: WorstCase, title: str) -> str:
    """The points, hidden nodes included, the lines between them, and the worst oscillation on those, as JSON."""
    outage = question.outage(worst.case.state) if worst.case else None
    drawing = {
        "title": title,
        **{axis: question.grid[axis].values.tolist() for axis in "xy"},
        "visible": question.buses.visible.tolist(),
        "ends": question.network.ends.tolist(),
        "out": outage.branches.tolist() if outage else [],
        **grid_features(question.grid),
    }
    if oscillation := Oscillation.of(question, worst):
        swings, shares = what_it_moves(question, worst)
        drawing["oscillation"] = oscillation._asdict() | {
            "swings": [float(f"{mw:.4g}") for mw in swings],
            "shares": [[bus, float(f"{shares[bus]:.4g}")] for bus in worst.left],
        }
    return as_json(drawing)

"""The connection study: how much a load at a bus may oscillate, and whether the PMUs would see it."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack, cast

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import CHANNELS
from gridsec.errors import GridsecError, warn
from gridsec.grid.power_flow import NoOperatingPointError
from gridsec.grid.schema import as_json
from gridsec.impact.engine import remainders
from gridsec.impact.forced.connection import SiteFigures
from gridsec.notes import Note
from gridsec.options import FORCED_OSCILLATION, ScenarioKeywords
from gridsec.problem import arguments
from gridsec.problem.attrs import result_attrs
from gridsec.problem.circuit_labels import circuit_label
from gridsec.problem.conditions import unsolved_outage_notices
from gridsec.problem.new_load import LOAD_IN_FLAT_MODEL, new_load_notes, with_new_load
from gridsec.problem.new_power_flow import device_changes
from gridsec.problem.problem import Problem
from gridsec.problem.scenario import takes_scenario
from gridsec.problem.sensors import SENSORS
from gridsec.problem.sensors.base import Wirable
from gridsec.runtime.terminal import progress_bar
from gridsec.runtime.workers import Workers
from gridsec.search.feasible import check_losses
from gridsec.search.separation import WorstCase
from gridsec.search.verification import bounds_apart
from gridsec.studies.datasets import bus_variables
from gridsec.text.bands import bands_of
from gridsec.text.wording import circuit_key

SITES_PER_TASK = 32
"""So many sites share one interpolation over the band, unless each has a load and so a grid of its own."""

_SENSORS = [name for name, sensor in SENSORS.items() if sensor.threat == FORCED_OSCILLATION]

IMPLIED_KEYWORDS = {"sensor": _SENSORS[0]}
"""The scenario keywords that have another default here than on other functions."""

_OF_AN_ATTACK = ("attackable", "exposure", "source_mw")
"""The scenario keywords that say where an attacker is and how strong, which is what this study varies itself."""

ONE_BAND_AT_A_TIME = Note(
    "limits_by_band",
    "Each limit holds for one site that oscillates in one band. A load that uses several bands at once must keep the "
    "sum of its squared shares of their limits below 1.",
)

WEIGHTED_LIMITS = Note(
    "limits_with_weights",
    "max_swing_mw bounds each circuit's swing times the root of its weight, so a circuit whose weight is below 1 may "
    "swing more.",
    advice="To count some circuits in full and no others, use area or circuits in place of weight.",
)


class _Task(NamedTuple):
    """Some sites to study against the worst of some sets of PMUs."""

    sites: list[int]
    monitor_sets: list[tuple[int, ...]]
    load_mw: float


class _Entry(NamedTuple):
    """The figures of one site in one band, over all operating conditions. They are NaN if it has no power flow."""

    gain: float = np.nan
    hz: float = np.nan
    circuit: str = ""
    outage: str = ""
    state: str = ""
    undetected: float = np.nan
    is_tight: bool = True
    """Whether the bounds on ``undetected`` have met."""


class _Outcome(NamedTuple):
    """What a task has found, by site and band, and what it has left out."""

    entries: dict[tuple[int, int], _Entry]
    notices: list[Note]


@takes_scenario
def oscillation_limits(
    network: Any,
    buses: Iterable[Hashable],
    max_swing_mw: float,
    *,
    monitors: Iterable[Hashable] | None = None,
    load_mw: float = 0,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Find how much a load at each of some buses may oscillate in each band, and whether the PMUs would see it.

    This is the study behind an oscillation limit in a connection agreement, such as a data centre's. It takes the
    keywords of PMUs, with no need for ``sensor``. ``area`` and ``circuits`` say which circuits count. Every figure
    holds for any waveform within the band, and in all the operating conditions and outages that are asked for.

    Parameters
    ----------
    network
        A pandapower net, a networkx graph or a grid Dataset, or a mapping or a list of several operating conditions.
    buses
        The sites. Each is studied alone.
    max_swing_mw
        The RMS swing that no circuit may pass.
    monitors
        The buses that have a PMU. By default, those of ``channels``, or else none.
    load_mw
        A new load, which is added at each site in turn before the power flow is solved again. It changes nothing in
        the flat model.
    executor
        A ``concurrent.futures`` executor or a ``dask.distributed.Client``. By default, this machine's cores.
    progress
        Whether to show how many sites are done, on stderr.

    Returns
    -------
    xarray.Dataset
        Over ``bus`` and ``band``, which has the coordinates ``low_hz`` and ``high_hz``. ``limit_mw`` is the largest
        RMS that is proved to keep every circuit within ``max_swing_mw``. The tone ``hz`` and the ``circuit`` set it,
        under the ``outage`` and in the operating condition ``state`` where several are studied. With
        ``injection="pq"`` an RMS is that of active and reactive power together, √(P² + Q²).

        Given PMUs, ``detected_mw`` is the proven bound on the largest RMS that triggers no alarm, and ``policed`` says
        whether that is within the limit. Both figures are NaN at a site whose new load leaves no stable power flow.

    Examples
    --------
    >>> import gridsec
    >>> limits = gridsec.oscillation_limits(gridsec.load("case9"), [4], 10, monitors=[3], band=[(0.15, 1), (1, 3)])
    >>> limits.limit_mw.round(1).values.tolist(), limits.policed.values.tolist()
    ([[17.3, 14.3]], [[True, True]])
    """
    max_swing_mw = arguments.number("max_swing_mw", max_swing_mw)
    load_mw = arguments.number("load_mw", load_mw, zero=True)
    progress = arguments.flag("progress", progress)
    keywords, notices = _keywords(scenario, listens=monitors is not None or scenario.get("channels") is not None)
    problem = Problem.of(network, keywords, progress=progress)
    sites = problem.buses.positions(buses, "buses", distinct=False)
    if not sites:
        raise GridsecError("buses is empty; name at least one site")
    problem = replace(problem, attackable=np.sort(sites))
    problem.check_attack_sets(1)
    positions = problem.wired_buses if monitors is None else problem.buses.positions(monitors, "monitors")
    lost = problem.scenario.lost_monitors
    if positions:
        check_losses(lost, len(positions))
    monitor_sets = remainders(positions, lost) if positions else []

    of_load = new_load_notes(problem, load_mw) if load_mw else []
    if LOAD_IN_FLAT_MODEL in of_load:
        warn(LOAD_IN_FLAT_MODEL)
    size = 1 if load_mw else SITES_PER_TASK
    tasks = [_Task(sites[start : start + size], monitor_sets, load_mw) for start in range(0, len(sites), size)]
    entries: dict[tuple[int, int], _Entry] = {}
    with progress_bar(progress) as report, Workers(executor, problem, takes_part=True) as workers:
        for done, outcome in enumerate(workers.map(_run, tasks), 1):
            entries |= outcome.entries
            notices += outcome.notices
            for notice in outcome.notices:
                warn(notice)
            report("the limits at each site", done, len(tasks))
    if not entries:
        message = f"load_mw is more than any of these sites can take; lower it. {notices[-1]}"
        raise GridsecError(message, keywords=["load_mw"])

    notices += _notices(problem, entries, positions)
    asked = {"max_swing_mw": max_swing_mw, "load_mw": load_mw, "monitors": as_json(problem.buses.labels_at(positions))}
    attrs = result_attrs(problem, "oscillation_limits", notices, of_load, **asked)
    del attrs["source_mw"]
    return _dataset(problem, sites, entries, xr.Dataset(attrs=attrs), has_monitors=bool(positions))


def _keywords(scenario: Any, *, listens: bool) -> tuple[dict[str, Any], list[Note]]:
    """Return the keywords for a source of 1 at any bus, and a notice on those of the user's that play no part."""
    keywords = {**IMPLIED_KEYWORDS, **scenario}
    if keywords["sensor"] not in _SENSORS:
        raise GridsecError(
            f"sensor={keywords['sensor']!r} has no band and no alarm on an oscillation; leave sensor out",
            keywords=["sensor"],
        )
    unused = [name for name in _OF_AN_ATTACK if keywords.pop(name, None) is not None]
    for channel in CHANNELS:
        if not listens and keywords.get(channel.keyword) is None:
            keywords[channel.keyword] = np.inf  # so that no alarm is assumed
    template = "{names} {names:plays|play} no part here, as the source is at each site in turn, and may have any size."
    notices = [Note("keywords_without_effect", template, names=unused)] if unused else []
    return keywords | {"source_mw": 1.0}, notices


def _run(problem: Problem, task: _Task) -> _Outcome:
    notices = []
    if task.load_mw:
        facts: dict[str, Any] = {"bus": problem.buses.describe(task.sites), "load_mw": task.load_mw}
        try:
            loaded = with_new_load(problem, task.sites[0], task.load_mw)
        except NoOperatingPointError as error:
            template = "Bus {bus} has no limits, as with {load_mw:g} MW more there, {reason}."
            return _Outcome({}, [Note("load_not_supplied", template, reason=str(error.cause), **facts)])
        known = {(each.outage.label, each.key) for each in problem.omitted}
        further = [each for each in loaded.omitted if (each.outage.label, each.key) not in known]
        for notice in unsolved_outage_notices(further):
            template = "With {load_mw:g} MW more at bus {bus}: {note}"
            notices.append(Note("load_leaves_outages_unsolved", template, note=notice, **facts))
        changes = [change for grid in loaded.grids.values() for change in device_changes(grid)]
        if changes:
            template = "{load_mw:g} MW more at bus {bus} changes how a device is modelled: {changes}."
            notices.append(Note("devices_changed_by_load", template, changes=changes, **facts))
        problem = loaded

    found: dict[tuple[int, int], list[tuple[int, SiteFigures]]] = {}
    for site, condition, figures in _in_each_condition(problem, task):
        found.setdefault((site, figures.band), []).append((condition, figures))
    return _Outcome({key: _worst_of(problem, each) for key, each in found.items()}, notices)


def _in_each_condition(problem: Problem, task: _Task) -> Iterator[tuple[int, int, SiteFigures]]:
    """Yield each site, an operating condition that has it, and its figures there, with the branch among all grids'."""
    first_condition = 0
    for point in problem.points:
        sensor = cast(Wirable, problem.within(first_condition).problem.sensor)
        numbering = point.numbering
        monitor_sets = [numbering.nodes(monitors) for monitors in task.monitor_sets]
        nodes = numbering.nodes(task.sites)
        for figures in sensor.site_figures(point.conditions, nodes, monitor_sets, problem.scenario.tolerance):
            branch = int(numbering.rows[figures.branch]) if figures.branch >= 0 else -1
            for site in task.sites:
                if numbering.place[site] == figures.site:  # several sites may be one node here
                    yield site, first_condition + figures.condition, figures._replace(branch=branch)
        first_condition += len(point.conditions)


def _worst_of(problem: Problem, by_condition: Sequence[tuple[int, SiteFigures]]) -> _Entry:
    """Return the figures of one site and band that hold in all these operating conditions."""
    tolerance = problem.scenario.tolerance
    condition, worst = max(by_condition, key=lambda each: each[1].gain.lower)
    gain = max(figures.gain.upper for _, figures in by_condition)
    if gain > worst.gain.lower * (1 + 2 * tolerance):
        raise bounds_apart(worst.gain.lower, gain)
    lower, upper = np.max([figures.undetected for _, figures in by_condition], axis=0)
    outage = problem.outage(condition)
    circuit = circuit_label(problem.grid, problem.buses, problem.network.ends, worst.branch) if gain else None
    return _Entry(
        gain=gain,
        hz=worst.hz,
        circuit=circuit_key(circuit),
        outage=circuit_key(outage.label) if outage else "",
        state=str(problem.key(condition)),
        undetected=upper,
        is_tight=bool(upper <= lower * (1 + tolerance)),
    )


def _dataset(
    problem: Problem, sites: list[int], entries: dict[tuple[int, int], _Entry], asked: xr.Dataset, *, has_monitors: bool
) -> xr.Dataset:
    """Return the result, whose attributes are those of ``asked``."""
    bands = np.array(bands_of(asked), dtype=float)
    table = [[entries.get((site, band), _Entry()) for band in range(len(bands))] for site in sites]

    def over_sites(field: str) -> np.ndarray:
        return np.array([[getattr(entry, field) for entry in row] for row in table])

    dims = ("bus", "band")
    units = {"units": problem.unit or "1"}
    with np.errstate(divide="ignore"):
        limit = asked.attrs["max_swing_mw"] / over_sites("gain")
    variables: dict[str, Any] = {
        **bus_variables(problem.buses, np.array(sites)),
        "limit_mw": (dims, limit, units),
        "hz": (dims, over_sites("hz"), {"units": "Hz"}),
        "circuit": (dims, over_sites("circuit")),
    }
    if problem.scenario.outages:
        variables["outage"] = (dims, over_sites("outage"))
    if None not in problem.grids:
        variables["state"] = (dims, over_sites("state"))
    if has_monitors:
        variables["detected_mw"] = (dims, over_sites("undetected"), units)
        variables["policed"] = (dims, over_sites("undetected") <= limit)
    coords = {
        "band": [f"{low:g}-{high:g}" for low, high in bands],
        "low_hz": ("band", bands[:, 0], {"units": "Hz"}),
        "high_hz": ("band", bands[:, 1], {"units": "Hz"}),
    }
    return xr.Dataset(variables, coords, asked.attrs)


def _notices(problem: Problem, entries: dict[tuple[int, int], _Entry], monitors: list[int]) -> Iterator[Note]:
    """Yield what the reader of the limits should know."""
    if any(band for _, band in entries):
        yield ONE_BAND_AT_A_TIME
    if problem.is_weighted:
        yield WEIGHTED_LIMITS
    loose = sorted({site for (site, _), entry in entries.items() if not entry.is_tight})
    if loose:
        yield Note(
            "undetected_size_not_tight",
            "At {count:bus|buses} {buses}, the PMUs see so little of some oscillation that rounding hides what they "
            "read. detected_mw is a true bound there, but may be far too high.",
            count=len(loose),
            buses=problem.buses.describe(loose),
        )
    yield from problem.splitting_notices
    yield from problem.sensor_notices(WorstCase(tuple(monitors)))

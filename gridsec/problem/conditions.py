"""The operating conditions that a problem ranges over: each grid that the user gave, intact or with one circuit out.

Conditions that share their equations form one :class:`OperatingPoint`. In the flat model a grid and all its outages do.
Around a power flow, each outage needs a solution of its own, and so is an operating point by itself.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.conditions import FlatOutages, OperatingConditions, model_of
from gridsec.errors import GridsecError, raise_problems
from gridsec.grid.buses import Buses
from gridsec.grid.matching import matched
from gridsec.grid.power_flow import NoOperatingPointError
from gridsec.grid.union import Union
from gridsec.limits import MAX_SOLVED_BUSES
from gridsec.notes import Note
from gridsec.numbering import Numbering
from gridsec.problem.circuit_labels import CircuitLabel
from gridsec.problem.inputs import as_grid, is_net, refuse_unstable
from gridsec.problem.new_power_flow import check_follows_power_flow, device_changes, without_circuit
from gridsec.problem.outages import Outage, splitting, wanted_outages
from gridsec.problem.voltages import with_voltages
from gridsec.runtime.deadline import NO_DEADLINE, Deadline
from gridsec.runtime.terminal import progress_bar

Grids = Mapping[Hashable, xr.Dataset]
"""The user's grids by their keys, such as ``"summer"``. A single grid has the key None."""

NOT_REACHED = Note("outage_not_reached", "the time ran out")
"""The reason for leaving out an outage whose power flow was never begun."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One grid with one set of equations, and the operating conditions that those equations serve."""

    key: Hashable
    """The key that the user gave to this grid, or None if they gave only one."""
    grid: xr.Dataset
    conditions: OperatingConditions
    outages: tuple[Outage | None, ...]
    """The circuit that is out in each of the conditions, by its rows in this grid."""
    numbering: Numbering
    """Where its buses and branches are among those of all the user's grids."""

    def local(self, name: str, values: np.ndarray, buses: Buses) -> np.ndarray:
        """Return a keyword's values at the nodes here, from its values at the ``buses`` of all grids."""
        place = self.numbering.place
        origin = self.numbering.origin
        first_on_node = np.where(place >= 0, origin[place], np.arange(len(values)))
        differing = np.flatnonzero((values != values[first_on_node]) & ~buses.hidden)
        if len(differing):
            both = buses.describe([first_on_node[differing[0]], differing[0]])
            raise GridsecError(
                f"{name} differs between buses {both}, but they are one node in the operating condition {self.key!r}, "
                "joined by closed switches; give both the same value",
                keywords=[name],
            )
        return values[origin]

    def in_union(self, outage: Outage) -> Outage:
        """Return one of its outages by its rows among the branches of all grids."""
        return outage._replace(branches=self.numbering.rows[outage.branches])


class OmittedOutage(NamedTuple):
    """An outage that is not studied."""

    outage: Outage
    key: Hashable
    reason: str = ""
    """Why there is no stable operating point after it. Without a reason, it splits the grid."""

    @property
    def is_unreached(self) -> bool:
        """True if the time ran out before the outage's turn."""
        return isinstance(self.reason, Note) and self.reason.code == NOT_REACHED.code


def as_grids(network: Any, *, solve: bool = False) -> Grids:
    """Return the grids of one net, graph or grid, or of a mapping or a list of them."""
    if isinstance(network, list | tuple):
        network = dict(enumerate(network))
    elif is_net(network) or isinstance(network, xr.Dataset) or not isinstance(network, Mapping):
        return {None: as_grid(network, solve=solve)}
    if not network:
        raise GridsecError(
            "network holds no operating condition; give a net, or several such as {'summer': net_a, 'winter': net_b}"
        )
    grids = {}
    for key, each in network.items():
        with naming_condition(key):
            grids[key] = as_grid(each, solve=solve)
    return matched(grids)


def all_with_voltages(grids: Grids, keyword: str, value: str = "") -> Grids:
    """Return each grid around its power flow. The arguments are those of :func:`.voltages.with_voltages`."""
    linearised = {}
    for key, grid in grids.items():
        with naming_condition(key):
            linearised[key] = with_voltages(grid, keyword, value)
    return linearised


def most_loaded(grids: Grids) -> Hashable:
    """Return the key of the grid that sets the defaults. Ties go by the data, so their order does not matter."""

    def size(key: Hashable) -> list[float]:
        names = ("load", "susceptance", "transient_reactance", "inertia")
        return [float(grids[key][name].values.sum()) for name in names]

    return max(grids, key=size)


@contextmanager
def naming_condition(key: Hashable) -> Iterator[None]:
    """Have an error in this block say which of several grids it is about."""
    try:
        yield
    except GridsecError as error:
        if key is None:
            raise
        raise error.within(f"in the operating condition {key!r}, ") from None


def operating_points(
    grids: Grids,
    union: Union,
    wanted: str | Sequence[CircuitLabel] | None,
    *,
    may_creep: bool,
    deadline: Deadline = NO_DEADLINE,
    progress: bool = False,
) -> tuple[tuple[OperatingPoint, ...], tuple[OmittedOutage, ...]]:
    """Return the operating points of these grids with the ``wanted`` outages, and the outages that are left out.

    Each intact grid must be stable. If it ``may_creep``, a mode that hardly grows and does not oscillate is allowed.
    No outage's power flow is begun after the ``deadline``.
    """
    points: list[OperatingPoint] = []
    omitted: list[OmittedOutage] = []
    is_n_minus_1 = isinstance(wanted, str)
    for (key, grid), numbering in zip(grids.items(), union.numberings, strict=True):
        with naming_condition(key):
            model = model_of(grid)
            refuse_unstable(grid, list(model.problems(grid, must_decay=True, may_creep=may_creep)))
            intact = OperatingPoint(key, grid, OperatingConditions(model), (None,), numbering)
            if not wanted:
                points.append(intact)
                continue
            outages = wanted_outages(grid, model.network, wanted)
            outages, skipped = _without_splitting(intact, outages, may_skip=is_n_minus_1)
            own_points, unsolved = _with_outages(intact, outages, deadline, may_creep=may_creep, progress=progress)
            points += own_points
            omitted += [*skipped, *unsolved]
    return tuple(points), tuple(omitted)


def _without_splitting(
    intact: OperatingPoint, outages: list[Outage], *, may_skip: bool
) -> tuple[list[Outage], list[OmittedOutage]]:
    """Return the outages that leave every island in one piece, and those that do not."""
    splits = splitting(intact.grid, intact.conditions.intact.network, outages) if outages else []
    kept = [outage for outage, split in zip(outages, splits, strict=True) if not split]
    skipped = [outage for outage, split in zip(outages, splits, strict=True) if split]
    if skipped and not may_skip:
        raise GridsecError(
            Note(
                "outage_splits_grid",
                "outages: the loss of {circuits} splits the grid",
                advice="take it out of the net and study the parts as islands",
                circuits=[outage.description for outage in skipped],
            )
        )
    return kept, [OmittedOutage(intact.in_union(outage), intact.key) for outage in skipped]


def _with_outages(
    intact: OperatingPoint, outages: list[Outage], deadline: Deadline, *, may_creep: bool, progress: bool
) -> tuple[list[OperatingPoint], list[OmittedOutage]]:
    """Return the operating points of one grid with these outages, and the outages after which it has none."""
    grid = intact.grid
    if not outages:
        return [intact], []
    check_follows_power_flow(grid, "outages")
    if grid.attrs["operating_point"] == "flat":
        conditions = FlatOutages.of(grid, [(outage.branches, outage.share) for outage in outages])
        return [replace(intact, conditions=conditions, outages=(None, *outages))], []
    most = MAX_SOLVED_BUSES // grid.sizes["bus"]
    if len(outages) > most:
        too_many = Note(
            "too_many_power_flows",
            "outages: each of the {count:,} needs a power flow of its own, and on a grid of this size the limit is "
            "{most:,}",
            advice="name fewer, or use the flat model (operating_point='flat')",
            count=len(outages),
            most=most,
        )
        raise GridsecError(too_many, keywords=["operating_point"])
    points = [intact]
    unsolved = []
    with progress_bar(progress) as report:
        for done, outage in enumerate(outages):
            if deadline.expired():
                unsolved.append(OmittedOutage(intact.in_union(outage), intact.key, NOT_REACHED))
                continue
            report(f"the operating point after outage {done + 1} of {len(outages)}", done, len(outages))
            try:
                solved = without_circuit(grid, outage, may_creep=may_creep)
            except NoOperatingPointError as error:
                unsolved.append(OmittedOutage(intact.in_union(outage), intact.key, error.cause))
                continue
            alone = OperatingConditions(model_of(solved))
            points.append(replace(intact, grid=solved, conditions=alone, outages=(outage,)))
    return points, unsolved


def check_outages_stable(points: Sequence[OperatingPoint]) -> None:
    """Refuse the first outage in the flat model that leaves its grid unstable."""
    for point in points:
        for condition in point.conditions.doubtful():
            outage = point.outages[condition]
            assert outage is not None
            where = "the grid" if point.key is None else f"the operating condition {point.key!r}"
            problems = point.conditions[condition].problems(point.grid, must_decay=True)
            raise_problems(f"{where} without {outage.description}", list(problems))


def unsolved_outage_notices(omitted: Sequence[OmittedOutage]) -> tuple[Note, ...]:
    """Return a notice that lists every outage with no operating point, if there is any."""
    unsolved = [each for each in omitted if each.reason and not each.is_unreached]
    named = [f"{_named(outage, key)} ({reason})" for outage, key, reason in unsolved]
    if not named:
        return ()
    notice = Note(
        "outages_without_operating_point",
        "The answer does not cover these outages, as no operating point was found after them. They may be the most "
        "dangerous, so study them apart: {outages:{count}}.",
        outages=named,
        count=len(named),
    )
    return (notice,)


def outage_notices(points: Sequence[OperatingPoint], omitted: Sequence[OmittedOutage]) -> tuple[Note, ...]:
    """Return the notices on outages that are left out, and on those after which a device works in another way."""
    notices = list(unsolved_outage_notices(omitted))
    unreached = [_named(each.outage, each.key) for each in omitted if each.is_unreached]
    if unreached:
        template = "The time ran out before the operating point was found after {outages:4}, so no impact is proved."
        advice = "Name fewer outages, or allow more time."
        notices.append(Note("outages_not_reached", template, advice=advice, outages=unreached))
    changes = [
        f"{change} after the loss of {_named(point.outages[0], point.key)}"
        for point in points
        if point.outages[0]
        for change in device_changes(point.grid)
    ]
    if changes:
        template = "Some outages change how a device is modelled: {changes}."
        notices.append(Note("devices_changed_by_outages", template, changes=changes))
    return tuple(notices)


def _named(outage: Outage, key: Hashable) -> str:
    """Return words for an outage, with its grid where the user gave several."""
    return outage.description + ("" if key is None else f" in the operating condition {key!r}")

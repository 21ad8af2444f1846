"""The sets of equations that one question ranges over: the user's states, and each outage around a power flow."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.adapters.outage_flow import after_outage
from gridsec.dynamics.states import States, model_of
from gridsec.errors import GridsecError, listing, raise_problems
from gridsec.grid.labels import Buses
from gridsec.grid.matching import matched
from gridsec.grid.schema import has_own_model
from gridsec.grid.union import Union
from gridsec.limits import MAX_SOLVED_BUSES
from gridsec.numbering import Numbering
from gridsec.question.inputs import as_grid, is_net
from gridsec.question.outages import Outage, splitting, unknown_outage, wanted_outages

Grids = Mapping[Hashable, xr.Dataset]
"""The user's states by their keys. A single grid has the key None."""


@dataclass(frozen=True, eq=False)
class Part:
    """One grid at one operating point. In the flat model, its outages are further states of the same equations."""

    key: Hashable
    grid: xr.Dataset
    states: States
    outages: tuple[Outage | None, ...]
    """What is out in each of the states, by its rows in this grid."""
    numbering: Numbering

    def local(self, name: str, values: np.ndarray, buses: Buses) -> np.ndarray:
        """A keyword's values at the buses here, from those at the question's ``buses``."""
        place, origin = self.numbering.place, self.numbering.origin
        twins = np.where(place >= 0, origin[place], np.arange(len(values)))
        if len(differing := np.flatnonzero((values != values[twins]) & ~buses.hidden)):
            both = buses.describe([twins[differing[0]], differing[0]])
            raise GridsecError(
                f"{name} differs between buses {both}, but they are one node in the state {self.key!r}, joined by "
                "closed switches; give both the same value"
            )
        return values[origin]

    def in_question(self, outage: Outage) -> Outage:
        """One of its circuits, by its rows in the question's grid."""
        return outage._replace(branches=self.numbering.rows[outage.branches])


class OmittedOutage(NamedTuple):
    """An outage that is not studied. A ``reason`` says why it has no operating point; without, it splits the grid."""

    outage: Outage
    key: Hashable
    reason: str = ""


def as_grids(network: Any, *, solve: bool = False) -> Grids:
    """The grids of one net, graph or grid, or of a mapping or a list of them."""
    if isinstance(network, list | tuple):
        network = dict(enumerate(network))
    elif is_net(network) or isinstance(network, xr.Dataset) or not isinstance(network, Mapping):
        return {None: as_grid(network, solve=solve)}
    if not network:
        raise GridsecError("network holds no state; give a net, or several such as {'summer': net_a, 'winter': net_b}")
    grids = {}
    for key, each in network.items():
        with naming_state(key):
            grids[key] = as_grid(each, solve=solve)
    return matched(grids)


@contextmanager
def naming_state(key: Hashable) -> Iterator[None]:
    """Have an error say which of several states it is about."""
    try:
        yield
    except GridsecError as error:
        if key is None:
            raise
        raise GridsecError(f"in the state {key!r}, {error}") from None


def parts_of(
    grids: Grids, union: Union, wanted: str | Sequence[Any] | None, *, may_creep: bool
) -> tuple[tuple[Part, ...], tuple[OmittedOutage, ...]]:
    """The parts for these states with the ``wanted`` outages, once each intact state is known to be stable."""
    parts: list[Part] = []
    omitted: list[OmittedOutage] = []
    unknown = [] if wanted is None or isinstance(wanted, str) else list(wanted)
    for (key, grid), numbering in zip(grids.items(), union.numberings, strict=True):
        with naming_state(key):
            model = model_of(grid)
            raise_problems("the grid", list(model.problems(grid, must_decay=True, may_creep=may_creep)))
            intact = Part(key, grid, States(model), (None,), numbering)
            chosen, lacking = wanted_outages(grid, Buses(grid), model.network, wanted) if wanted else ([], [])
            unknown = [label for label in unknown if any(label is each for each in lacking)]
            parts += _with_outages(intact, _not_splitting(intact, chosen, omitted, isinstance(wanted, str)), omitted)
    if unknown:
        raise unknown_outage(unknown[0], union.grid, Buses(union.grid))
    return tuple(parts), tuple(omitted)


def _not_splitting(part: Part, chosen: list[Outage], omitted: list[OmittedOutage], may_skip: bool) -> list[Outage]:
    splits = splitting(part.grid, part.states.intact.network, chosen) if chosen else []
    skipped = [outage for outage, split in zip(chosen, splits, strict=True) if split]
    if skipped and not may_skip:
        raise GridsecError(
            f"outages: the loss of {listing(outage.description for outage in skipped)} splits the grid; "
            "take it out of the net and study the parts as islands"
        )
    omitted += [OmittedOutage(part.in_question(outage), part.key) for outage in skipped]
    return [outage for outage, split in zip(chosen, splits, strict=True) if not split]


def _with_outages(intact: Part, outages: list[Outage], omitted: list[OmittedOutage]) -> list[Part]:
    grid = intact.grid
    if not outages:
        return [intact]
    if has_own_model(grid):
        raise GridsecError(
            "outages cannot be studied with full dynamics or a model of your own, as each would need every device "
            "started anew; load the grid once for each outage and pass those as states, or use dynamics='classical'"
        )
    if grid.attrs["operating_point"] == "flat":
        states = States(intact.states.intact, [(outage.branches, outage.share) for outage in outages])
        return [replace(intact, states=states, outages=(None, *outages))]
    if len(outages) > (most := MAX_SOLVED_BUSES // grid.sizes["bus"]):
        raise GridsecError(
            f"outages: each of the {len(outages):,} needs a power flow of its own, and on a grid of this size the "
            f"limit is {most:,}; name fewer, or use the flat model (operating_point='flat')"
        )
    parts = [intact]
    for outage in outages:
        if isinstance(part := _solved(intact, outage), str):
            omitted.append(OmittedOutage(intact.in_question(outage), intact.key, part))
        else:
            parts.append(part)
    return parts


def _solved(intact: Part, outage: Outage) -> Part | str:
    """The grid around its power flow after an outage, or why it has no stable one."""
    if isinstance(grid := after_outage(intact.grid, outage.branches, outage.share), str):
        return grid
    model = model_of(grid)
    if next(model.problems(grid, must_decay=True), None):
        return "the grid is not stable at its power flow"
    return replace(intact, grid=grid, states=States(model), outages=(outage,))


def unstable_outage(parts: Sequence[Part]) -> tuple[str, list[str]] | None:
    """The first outage in the flat model that leaves its grid unstable, and its problems."""
    for part in parts:
        model, outages = part.states.intact, part.states.outages
        for i in model.doubtful_outages(outages) if outages else ():
            problems, outage = model.without(*outages[i]).problems(part.grid, must_decay=True), part.outages[i + 1]
            if outage and (found := list(problems)):
                where = "the grid" if part.key is None else f"the state {part.key!r}"
                return f"{where} without {outage.description}", found
    return None


def omission_notices(omitted: Sequence[OmittedOutage]) -> tuple[str, ...]:
    """A sentence that lists every outage with no operating point."""
    if not (unsolved := [each for each in omitted if each.reason]):
        return ()
    named = (
        f"{outage.description}{'' if key is None else f' in the state {key!r}'} ({reason})"
        for outage, key, reason in unsolved
    )
    return (
        "The answer does not cover these outages, as no operating point was found after them. They may be the most "
        f"dangerous, so study them apart: {listing(named, most=len(unsolved))}.",
    )
